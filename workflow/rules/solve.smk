POINTS = layout.DesignFolder.of(PROBLEM, "{task}").points("{size}")
RECEIPT = POINTS.design.receipt("{batch}")


rule design:
    """Draw the points of a design."""
    input:
        PROBLEM.fields,
    output:
        POINTS.path,
    log:
        POINTS.log,
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("draw", "{output:q}")


rule solve:
    """Solve those points of one batch that the store lacks."""
    input:
        unpack(lambda wildcards: graph().solve(folder(layout.DesignFolder, wildcards))),
    output:
        RECEIPT.path,
    log:
        RECEIPT.log,
    conda:
        ENVIRONMENT
    threads: need("solve", "threads")
    resources:
        mem_mb=need("solve", "mem_mb"),
        runtime=need("solve", "runtime"),
    shell:
        stage("solve", "{output:q} {input.points:q}")
