rule published:
    """Each published value beside ours. No other rule reads the published values."""
    input:
        summaries=[GRAPH.path(name, "summary.json") for name in PLAN.cases],
        published=[path for path in sorted(ROOT.glob("config/published/*.yaml")) if path.stem in PLAN.cases],
    output:
        RESULTS / "replication.csv",
    log:
        RESULTS / ".store/replication.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("replication", "{output:q} {input.published:q}")
