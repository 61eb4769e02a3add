rule design:
    """Draw the points of a design."""
    input:
        lambda wildcards: GRAPH.fields(wildcards.design),
    output:
        RESULTS / "{design}/points-{size}.npz",
    log:
        RESULTS / "{design}/points-{size}.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("draw", "{output:q}")


rule solve:
    """Solve those points of one batch that the store lacks."""
    input:
        points=lambda wildcards: GRAPH.points(wildcards.design),
        fields=lambda wildcards: GRAPH.fields(wildcards.design),
    output:
        RESULTS / "{design}/solved-{rows}.json",
    log:
        RESULTS / "{design}/solved-{rows}.log",
    conda:
        ENVIRONMENT
    threads: need("solve", "threads")
    resources:
        mem_mb=need("solve", "mem_mb"),
        runtime=need("solve", "runtime"),
    shell:
        stage("solve", "{output:q} {input.points:q}")
