FIT = layout.FitFolder.of(PROBLEM, "{task}").round("{size}")
ROUND = layout.RoundsFolder.of(PROBLEM, "{task}").round("{size}")


rule fit:
    """Fit a surrogate for each output."""
    input:
        unpack(lambda wildcards: graph().fit(folder(layout.FitFolder, wildcards), int(wildcards.size))),
    output:
        FIT.surrogates,
        FIT.outcome.path,
    log:
        FIT.log,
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
        unpack(lambda wildcards: graph().fit(folder(layout.RoundsFolder, wildcards), int(wildcards.size))),
    output:
        ROUND.surrogates,
        ROUND.outcome.path,
    log:
        ROUND.log,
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
