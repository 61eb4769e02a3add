rule fit:
    """Fit a surrogate for each output to the first {size} runs of a design."""
    input:
        points=lambda wildcards: graph().fitted_points(fit_of(wildcards)),
        receipts=lambda wildcards: graph().fitted_runs(fit_of(wildcards)),
    output:
        surrogates=STORE / "{problem}/fits/{task}/{size}/surrogates.npz",
        errors=STORE / "{problem}/fits/{task}/{size}/error.json",
    log:
        STORE / "{problem}/fits/{task}/{size}/fit.log",
    threads: need("fit", "threads")
    resources:
        mem_mb=need("fit", "mem_mb"),
        runtime=need("fit", "runtime"),
    params:
        folder=subpath(output.surrogates, parent=True),
    shell:
        stage("fit", "{params.folder:q} {input.points:q}")
