rule published:
    """Each published value beside ours. No other rule reads the published values."""
    input:
        summaries=[STORE.published(name).summary.path for name in PLAN.cases],
        published=[path for path in sorted(ROOT.glob("config/published/*.yaml")) if path.stem in PLAN.cases],
    output:
        table=RESULTS / "replication.csv",
        page=RESULTS / "replication.html",
    log:
        STORE.log("replication"),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("replication", "{output.table:q} {input.published:q}")
