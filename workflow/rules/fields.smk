REVIEW = layout.ReviewFolder.of(PROBLEM, "{task}")


rule fields:
    """Discretise a problem's random fields."""
    output:
        PROBLEM.fields,
    log:
        PROBLEM.log,
    conda:
        ENVIRONMENT
    threads: need("fields", "threads")
    resources:
        mem_mb=need("fields", "mem_mb"),
        runtime=need("fields", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("fields", "{params.folder:q}")


rule review:
    """Look for likely slips in a problem, and sketch its model at the means."""
    input:
        PROBLEM.fields,
    output:
        REVIEW.result.path,
    log:
        REVIEW.log,
    conda:
        ENVIRONMENT
    threads: need("fields", "threads")
    resources:
        mem_mb=need("fields", "mem_mb"),
        runtime=need("fields", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("review", "{params.folder:q}")
