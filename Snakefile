# Finite element studies under uncertainty: from study files to figures, tables and reports.

from snakemake.utils import min_version

min_version("9.20")


include: "workflow/rules/common.smk"
include: "workflow/rules/fields.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/rounds.smk"
include: "workflow/rules/analyses.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/replication.smk"


rule all:
    """The base case of each study."""
    default_target: True
    input:
        case_files(variants=False),
        RESULTS / "index.html",


rule variants:
    """Every study with all its variants, and the figures that compare them."""
    input:
        case_files(variants=True),
        RESULTS / "index.html",


rule replication:
    """The same with the studies under `replication_only`, and the comparison with the published values."""
    input:
        case_files(variants=True, everything=True),
        RESULTS / "index.html",
        RESULTS / "replication.csv",
