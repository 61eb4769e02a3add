report: "../report/workflow.rst"


rule runs:
    """List the inputs and outputs of every run, and the runs that failed in the design."""
    input:
        case=lambda wildcards: graph().case_file(wildcards.case),
        fitted_design=lambda wildcards: graph().case_runs(wildcards.case),
    output:
        runs=RESULTS / "{case}/runs.csv",
    log:
        STORE / "cases/{case}/runs.log",
    localrule: True
    params:
        folder=lambda wildcards: str(PLAN.store.case(wildcards.case).path),
        points=lambda wildcards: graph().case_points(wildcards.case),
    shell:
        stage("list_runs", "{params.folder:q} {params.points:q}")


# None of this rule's inputs may wait for a round. While one does, Snakemake ignores the others, and would not see that
# the case has changed.
rule report:
    """Write the summary, figures, tables and page of one case, and add the later stages' failed runs to the list."""
    input:
        case=lambda wildcards: graph().case_file(wildcards.case),
        results_of_the_analyses=lambda wildcards: graph().findings(wildcards.case),
        runs=RESULTS / "{case}/runs.csv",
    output:
        summary=RESULTS / "{case}/summary.json",
        page=report(RESULTS / "{case}/report.html", caption="../report/page.rst", category="{case}"),
        surrogates=RESULTS / "{case}/surrogates.npz",
        figures=report(
            directory(RESULTS / "{case}/figures"),
            patterns=["{name}.png"],
            caption="../report/figure.rst",
            category="{case}",
        ),
        tables=directory(RESULTS / "{case}/tables"),
    log:
        STORE / "cases/{case}/report.log",
    localrule: True
    params:
        folder=lambda wildcards: str(PLAN.store.case(wildcards.case).path),
        points=lambda wildcards: graph().case_points(wildcards.case),
    shell:
        stage("report", "{params.folder:q} {params.points:q}")


rule compare:
    """Set a study's variants side by side. The figures join those of the base case."""
    input:
        summaries=lambda wildcards: graph().files_to_compare(wildcards.study),
    output:
        page=RESULTS / "{study}/variants.html",
    log:
        STORE / "cases/{study}/compare.log",
    localrule: True
    params:
        folders=lambda wildcards: [str(PLAN.store.case(name).path) for name in graph().cases_of(wildcards.study)],
    shell:
        stage("compare", "{params.folders:q}")


rule index:
    """Write the page that shows every study at a glance."""
    input:
        summaries=lambda wildcards: graph().targets(cases_asked_for()),
        replication=lambda wildcards: [RESULTS / "replication.csv"] if ENGINE.is_asked_for("replication") else [],
    output:
        page=RESULTS / "index.html",
    log:
        STORE / "index.log",
    localrule: True
    shell:
        stage("index", "{output.page:q}")
