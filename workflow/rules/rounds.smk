checkpoint next_round:
    """Look at the runs so far, and propose further points or finish: for a growing design, active learning and updating."""
    input:
        fields=STORE / "{problem}/fields.npz",
        receipts=lambda wildcards: graph().runs_before(round_of(wildcards)),
        errors_of_the_fit=lambda wildcards: graph().fit_before(round_of(wildcards)),
    output:
        proposals=STORE / "{problem}/loops/{task}/round-{number}.npz",
    log:
        STORE / "{problem}/loops/{task}/round-{number}.log",
    localrule: True
    params:
        points=lambda wildcards: graph().points(round_of(wildcards).loop),
    shell:
        stage("next_round", "{output.proposals:q} {params.points:q}")
