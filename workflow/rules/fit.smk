checkpoint fit:
    """Fit a surrogate to the first runs of a design. Its error decides whether a growing design goes on."""
    input:
        unpack(lambda wildcards: GRAPH.fit(wildcards.fit, int(wildcards.size))),
    output:
        RESULTS / "{fit}/{size}/surrogates.npz",
        RESULTS / "{fit}/{size}/error.json",
    log:
        RESULTS / "{fit}/{size}/fit.log",
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("fit", "{params.folder:q} {input.points:q}")
