"""The summary of a case, put together by its analyses in turn."""

from collections.abc import Sequence
from typing import Any

from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Analysis
from stochfem.analyses.statistics.records import RunCounts
from stochfem.analyses.summary import Summary
from stochfem.analyses.table import WholeSummary
from stochfem.analyses.verdict import with_verdicts
from stochfem.core.cautions import Caution


def empty_summary(study: str, variant: str | None, title: str | None, cautions: list[Caution]) -> WholeSummary:
    """Return the summary of a case before any analysis has added to it."""
    return WholeSummary(
        study=study,
        variant=variant,
        title=title,
        runs=RunCounts(design=0, validation=0, failed=0),
        fields={},
        outputs={},
        cautions=cautions,
        warnings=[],
    )


def summarise(start: WholeSummary, analyses: Sequence[Analysis[Any]], findings: Findings) -> WholeSummary:
    """Return the summary with the answers of every analysis, and with the verdicts that follow from their doubts."""
    summary: Summary = start.replaced(fields=findings.fields).with_cautions(findings.review.cautions)
    if findings.review.fitted_inputs:
        summary = summary.replaced(fitted_inputs=findings.review.fitted_inputs)
    for analysis in analyses:
        summary = analysis.summarise(summary, findings)
    summary = with_verdicts(summary).replaced(warnings=[caution.text for caution in summary.cautions])
    assert isinstance(summary, WholeSummary)
    return summary
