ACTIVE = layout.ActiveFolder.of(PROBLEM, "{task}")
LEARNT = ACTIVE.round("{number}").receipt("{k}", "{n}")


checkpoint active_round:
    """Learn from the runs so far, and choose the next."""
    input:
        lambda wildcards: graph().active_round(folder(layout.ActiveFolder, wildcards).round(wildcards.n)),
    output:
        ACTIVE.round("{n}").path,
    log:
        ACTIVE.round("{n}").path.with_suffix(".log"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        points=active_points,
    shell:
        stage("learn", "{output:q} {params.points:q}")


rule active_solve:
    """Solve one share of a round's points."""
    output:
        LEARNT.path,
    log:
        LEARNT.path.with_suffix(".log"),
    conda:
        ENVIRONMENT
    threads: need("solve", "threads")
    resources:
        mem_mb=need("solve", "mem_mb"),
        runtime=need("solve", "runtime"),
    shell:
        stage("solve_chosen", "{output:q}")


rule active:
    """Failure probabilities from the last round. For a quick model it does all the rounds too."""
    input:
        lambda wildcards: graph().active(folder(layout.ActiveFolder, wildcards), int(wildcards.size)),
    output:
        ACTIVE.result("{size}").path,
    log:
        ACTIVE.result("{size}").path.with_suffix(".log"),
    conda:
        ENVIRONMENT
    threads: need("solve", "threads")
    resources:
        mem_mb=need("model_reliability", "mem_mb"),
        runtime=need("model_reliability", "runtime"),
    params:
        points=active_points,
    shell:
        stage("active", "{output:q} {params.points:q}")
