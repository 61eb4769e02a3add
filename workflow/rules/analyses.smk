# Each type of task in stochfem/analyses/table.py gets a rule of its own name: answers, sensitivity, reliability,
# checked_reliability, model_reliability, active, budget, theory_at_failure, bounds_at_failure, updating and so on.
# An input that a task does not need is empty.
for task_type in TASK_TYPES:

    rule:
        name:
            task_type.name
        input:
            fields=STORE / "{problem}/fields.npz",
            receipts=lambda wildcards: graph().runs(task_of(wildcards)),
            surrogates=lambda wildcards: graph().surrogates(task_of(wildcards)),
            earlier_results=lambda wildcards: graph().earlier_results(task_of(wildcards)),
            last_round=lambda wildcards: graph().last_round(task_of(wildcards)),
            scheduled_runs=lambda wildcards: graph().scheduled_runs(task_of(wildcards)),
        output:
            result=STORE / "{problem}/{stage}/{task}/result.npz",
        log:
            STORE / "{problem}/{stage}/{task}/result.log",
        wildcard_constraints:
            stage=task_type.name,
        localrule: task_type.is_light()
        threads: task_need("threads", task_type.is_light())
        resources:
            mem_mb=task_need("mem_mb", task_type.is_light()),
            runtime=task_need("runtime", task_type.is_light()),
        params:
            points=lambda wildcards: graph().points(task_of(wildcards)),
        shell:
            stage("compute", "{output.result:q} {params.points:q}")


rule schedule:
    """Choose the runs of a task that has them solved by parallel jobs, such as the error budget."""
    input:
        fields=STORE / "{problem}/fields.npz",
        receipts=lambda wildcards: graph().runs(task_of(wildcards)),
        task_with_the_same_points=lambda wildcards: graph().result_with_same_points(task_of(wildcards)),
    output:
        schedule=STORE / "{problem}/{stage}/{task}/schedule.npz",
    log:
        STORE / "{problem}/{stage}/{task}/schedule.log",
    wildcard_constraints:
        stage=SCHEDULED,
    threads: task_need("threads")
    resources:
        mem_mb=task_need("mem_mb"),
        runtime=task_need("runtime"),
    params:
        points=lambda wildcards: graph().points(task_of(wildcards)),
    shell:
        stage("schedule", "{output.schedule:q} {params.points:q}")


rule solve_again:
    """Solve every {n}-th of the scheduled runs, from number {k}."""
    input:
        schedule=STORE / "{problem}/{stage}/{task}/schedule.npz",
    output:
        receipt=STORE / "{problem}/{stage}/{task}/solved-{k}-{n}.json",
    log:
        STORE / "{problem}/{stage}/{task}/solved-{k}-{n}.log",
    wildcard_constraints:
        stage=SCHEDULED,
    threads: task_need("threads")
    resources:
        mem_mb=task_need("mem_mb"),
        runtime=task_need("runtime"),
    params:
        points=lambda wildcards: graph().points(task_of(wildcards)),
    shell:
        stage("solve_again", "{output.receipt:q} {params.points:q}")
