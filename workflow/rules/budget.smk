BUDGET = layout.BudgetFolder.of(PROBLEM, "{task}")


rule schedule:
    """Try a finer mesh on two points, and choose the runs of the error budget."""
    input:
        lambda wildcards: graph().schedule(folder(layout.BudgetFolder, wildcards)),
    output:
        BUDGET.schedule.path,
    log:
        BUDGET.schedule.path.with_suffix(".log"),
    conda:
        ENVIRONMENT
    threads: need("error_budget", "threads")
    resources:
        mem_mb=need("error_budget", "mem_mb"),
        runtime=need("error_budget", "runtime"),
    params:
        points=budget_points,
    shell:
        stage("schedule", "{output:q} {params.points:q}")


rule solve_again:
    """Solve one batch of those runs: on finer meshes, and with what the fields' terms leave out."""
    input:
        BUDGET.schedule.path,
    output:
        BUDGET.receipt("{k}", "{n}").path,
    log:
        BUDGET.receipt("{k}", "{n}").path.with_suffix(".log"),
    conda:
        ENVIRONMENT
    threads: need("error_budget", "threads")
    resources:
        mem_mb=need("error_budget", "mem_mb"),
        runtime=need("error_budget", "runtime"),
    params:
        points=budget_points,
    shell:
        stage("solve_again", "{output:q} {params.points:q}")


rule budget:
    """How the mesh and the cut fields change each output."""
    input:
        lambda wildcards: graph().budget(folder(layout.BudgetFolder, wildcards)),
    output:
        BUDGET.result.path,
    log:
        BUDGET.log,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        points=budget_points,
    shell:
        stage("budget", "{output:q} {params.points:q}")
