rule answers:
    """Errors, moments, quantiles, densities and Sobol' indices."""
    input:
        unpack(lambda wildcards: GRAPH.task(f"{wildcards.problem}/answers/{wildcards.task}")),
    output:
        RESULTS / "{problem}/answers/{task}/answers.npz",
        RESULTS / "{problem}/answers/{task}/surrogates.npz",
    log:
        RESULTS / "{problem}/answers/{task}/answers.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("answers", "{params.folder:q} {input.points:q}")


rule reliability:
    """Failure probabilities on the surrogate."""
    input:
        unpack(lambda wildcards: GRAPH.task(f"{wildcards.problem}/reliability/{wildcards.task}")),
    output:
        RESULTS / "{problem}/reliability/{task}/result.json",
    log:
        RESULTS / "{problem}/reliability/{task}/reliability.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("reliability", "{params.folder:q} {input.points:q}")


rule model_reliability:
    """Failure probabilities on the model itself."""
    input:
        RESULTS / "{problem}/fields.npz",
    output:
        RESULTS / "{problem}/model_reliability/{task}/result.json",
    log:
        RESULTS / "{problem}/model_reliability/{task}/reliability.log",
    conda:
        ENVIRONMENT
    threads: need("model_reliability", "threads")
    resources:
        mem_mb=need("model_reliability", "mem_mb"),
        runtime=need("model_reliability", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("reliability", "{params.folder:q}")


rule sensitivity:
    """Sobol' indices by sampling the model itself."""
    input:
        RESULTS / "{problem}/fields.npz",
    output:
        RESULTS / "{problem}/sensitivity/{task}/result.json",
    log:
        RESULTS / "{problem}/sensitivity/{task}/sensitivity.log",
    conda:
        ENVIRONMENT
    threads: need("sensitivity", "threads")
    resources:
        mem_mb=need("sensitivity", "mem_mb"),
        runtime=need("sensitivity", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("sensitivity", "{params.folder:q}")
