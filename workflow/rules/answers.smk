ANSWERS = layout.AnswersFolder.of(PROBLEM, "{task}")
RELIABILITY = layout.ReliabilityFolder.of(PROBLEM, "{task}")
MODEL_RELIABILITY = layout.ModelReliabilityFolder.of(PROBLEM, "{task}")
SENSITIVITY = layout.SensitivityFolder.of(PROBLEM, "{task}")


rule answers:
    """Errors, moments, quantiles, densities and Sobol' indices."""
    input:
        lambda wildcards: graph().inputs(folder(layout.AnswersFolder, wildcards)),
    output:
        ANSWERS.result.path,
        ANSWERS.surrogates,
    log:
        ANSWERS.log,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
        points=lambda wildcards: graph().points(folder(layout.AnswersFolder, wildcards)),
    shell:
        stage("answers", "{params.folder:q} {params.points:q}")


rule reliability:
    """Failure probabilities on the surrogate."""
    input:
        lambda wildcards: graph().inputs(folder(layout.ReliabilityFolder, wildcards)),
    output:
        RELIABILITY.result.path,
    log:
        RELIABILITY.log,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=subpath(output[0], parent=True),
        points=lambda wildcards: graph().points(folder(layout.ReliabilityFolder, wildcards)),
    shell:
        stage("reliability", "{params.folder:q} {params.points:q}")


rule model_reliability:
    """Failure probabilities on the model itself."""
    input:
        PROBLEM.fields,
    output:
        MODEL_RELIABILITY.result.path,
    log:
        MODEL_RELIABILITY.log,
    conda:
        ENVIRONMENT
    threads: need("model_reliability", "threads")
    resources:
        mem_mb=need("model_reliability", "mem_mb"),
        runtime=need("model_reliability", "runtime"),
    params:
        folder=subpath(output[0], parent=True),
    shell:
        stage("model_reliability", "{params.folder:q}")


rule sensitivity:
    """Sobol' indices by sampling the model itself."""
    input:
        PROBLEM.fields,
    output:
        SENSITIVITY.result.path,
    log:
        SENSITIVITY.log,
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
