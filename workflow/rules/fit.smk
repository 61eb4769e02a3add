rule fit:
    """Fit a surrogate for each output."""
    input:
        unpack(lambda wildcards: GRAPH.fit(wildcards.fit, int(wildcards.size))),
    output:
        RESULTS / "{fit}/{size}/surrogates.npz",
        RESULTS / "{fit}/{size}/error.json",
    log:
        RESULTS / "{fit}/{size}/fit.log",
    conda:
        ENVIRONMENT
    threads: need("fit", "threads")
    resources:
        mem_mb=need("fit", "mem_mb"),
        runtime=need("fit", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("fit", "{params.folder:q} {input.points:q}")


checkpoint fit_round:
    """The same for the first runs of a growing design. Its error decides whether another round follows."""
    input:
        unpack(lambda wildcards: GRAPH.fit(wildcards.rounds, int(wildcards.size))),
    output:
        RESULTS / "{rounds}/{size}/surrogates.npz",
        RESULTS / "{rounds}/{size}/error.json",
    log:
        RESULTS / "{rounds}/{size}/fit.log",
    conda:
        ENVIRONMENT
    threads: need("fit", "threads")
    resources:
        mem_mb=need("fit", "mem_mb"),
        runtime=need("fit", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("fit", "{params.folder:q} {input.points:q}")
