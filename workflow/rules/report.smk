report: "../report/workflow.rst"


rule runs:
    """The inputs and outputs of every run, and the list of those that failed."""
    input:
        unpack(lambda wildcards: GRAPH.runs(wildcards.case)),
        case=RESULTS / ".store/cases/{case}/case.json",
    output:
        RESULTS / "{case}/runs.csv",
    log:
        RESULTS / ".store/cases/{case}/runs.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("list_runs", "{output:q} {input.case:q} {input.points:q}")


rule report:
    """The summary, figures, tables and page of one case."""
    input:
        stored=lambda wildcards: GRAPH.results(wildcards.case),
        case=RESULTS / ".store/cases/{case}/case.json",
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
        RESULTS / ".store/cases/{case}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("report", "{output.summary:q} {input.case:q}")


rule compare:
    """A study's variants side by side. Its figures join those of the base case."""
    input:
        summaries=lambda wildcards: [GRAPH.path(name, "summary.json") for name in GRAPH.cases_of(wildcards.study)],
        stored=lambda wildcards: [file for name in GRAPH.cases_of(wildcards.study) for file in GRAPH.results(name)],
        cases=lambda wildcards: [PLAN.case_file(name) for name in GRAPH.cases_of(wildcards.study)],
    output:
        RESULTS / "{study}/variants.html",
    log:
        RESULTS / ".store/cases/{study}/compare.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("compare", "{output:q} {input.cases:q}")


rule index:
    """Every study at a glance."""
    input:
        indexed,
    output:
        RESULTS / "index.html",
    log:
        RESULTS / ".store/index.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("index", "{output:q}")
