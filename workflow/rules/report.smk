report: "../report/workflow.rst"


CASE = STORE.case("{case}")
PUBLISHED = STORE.published("{case}")


rule runs:
    """The inputs and outputs of every run, and the list of those that failed in the design."""
    input:
        lambda wildcards: graph().inputs(STORE.case(wildcards.case)),
    output:
        PUBLISHED.runs,
    log:
        CASE.log("runs"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=lambda wildcards: str(STORE.case(wildcards.case).path),
        points=lambda wildcards: graph().points(STORE.case(wildcards.case)),
    shell:
        stage("list_runs", "{params.folder:q} {params.points:q}")


rule report:
    """The summary, figures, tables and page of one case. It adds the later stages' failed runs to the list."""
    input:
        lambda wildcards: graph().report(wildcards.case),
        PUBLISHED.runs,
    output:
        summary=PUBLISHED.summary.path,
        page=report(PUBLISHED.page, caption="../report/page.rst", category="{case}"),
        surrogates=PUBLISHED.surrogates,
        figures=report(
            directory(PUBLISHED.figures),
            patterns=["{name}.png"],
            caption="../report/figure.rst",
            category="{case}",
        ),
        tables=directory(PUBLISHED.tables),
    log:
        CASE.log("report"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=lambda wildcards: str(STORE.case(wildcards.case).path),
        points=lambda wildcards: graph().points(STORE.case(wildcards.case)),
    shell:
        stage("report", "{params.folder:q} {params.points:q}")


rule compare:
    """A study's variants side by side. Its figures join those of the base case."""
    input:
        lambda wildcards: graph().compare(wildcards.study),
    output:
        STORE.published("{study}").comparison,
    log:
        STORE.case("{study}").log("compare"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folders=lambda wildcards: [str(STORE.case(name).path) for name in graph().cases_of(wildcards.study)],
    shell:
        stage("compare", "{params.folders:q}")


rule index:
    """Every study at a glance."""
    input:
        indexed,
    output:
        RESULTS / "index.html",
    log:
        STORE.log("index"),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        stage("index", "{output:q}")
