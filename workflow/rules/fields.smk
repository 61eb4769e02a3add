rule fields:
    """Discretise a problem's random fields."""
    output:
        fields=STORE / "{problem}/fields.npz",
    log:
        STORE / "{problem}/fields.log",
    threads: need("fields", "threads")
    resources:
        mem_mb=need("fields", "mem_mb"),
        runtime=need("fields", "runtime"),
    params:
        folder=subpath(output.fields, parent=True),
    shell:
        stage("fields", "{params.folder:q}")


rule review:
    """Look for likely mistakes in a problem, and sketch its model at the means."""
    input:
        fields=STORE / "{problem}/fields.npz",
    output:
        review=STORE / "{problem}/review/{task}/review.npz",
    log:
        STORE / "{problem}/review/{task}/review.log",
    threads: need("review", "threads")
    resources:
        mem_mb=need("review", "mem_mb"),
        runtime=need("review", "runtime"),
    params:
        folder=subpath(output.review, parent=True),
    shell:
        stage("review", "{params.folder:q}")
