rule design:
    """Draw the points of a design."""
    input:
        fields=STORE / "{problem}/fields.npz",
    output:
        points=STORE / "{problem}/designs/{task}/points-{size}.npz",
    log:
        STORE / "{problem}/designs/{task}/points-{size}.log",
    localrule: True
    shell:
        stage("draw", "{output.points:q}")


rule solve:
    """Solve one batch of the points of a design, or of those that a round has proposed, unless the store has them."""
    input:
        fields_and_points=lambda wildcards: graph().design_points(receipt_of(wildcards)),
        same_points_with_gradients=lambda wildcards: graph().receipts_to_wait_for(receipt_of(wildcards)),
    output:
        receipt=STORE / "{problem}/{stage}/{task}/solved-{batch}.json",
    log:
        STORE / "{problem}/{stage}/{task}/solved-{batch}.log",
    wildcard_constraints:
        stage="designs|loops",
    threads: need("solve", "threads")
    resources:
        mem_mb=need("solve", "mem_mb"),
        runtime=need("solve", "runtime"),
    params:
        points=lambda wildcards: str(graph().points_to_solve(receipt_of(wildcards))),
    shell:
        stage("solve", "{output.receipt:q} {params.points:q}")
