rule published:
    """Set each published value beside ours. No other rule reads the published values."""
    input:
        summaries=[RESULTS / name / "summary.json" for name in PLAN.cases],
        published=[path for path in sorted(ROOT.glob("config/published/*.yaml")) if path.stem in PLAN.cases],
    output:
        table=RESULTS / "replication.csv",
        page=RESULTS / "replication.html",
    log:
        STORE / "replication.log",
    localrule: True
    shell:
        stage("replication", "{output.table:q} {input.published:q}")
