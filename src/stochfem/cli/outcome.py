"""The text that is printed when the workflow has finished: the answers, the reports' paths and the cautions."""

import csv
from collections import Counter
from pathlib import Path

from stochfem.analyses.summary import Summary
from stochfem.core.cautions import Cause, Caution, caution_lines
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.replication.comparison import UNEXPLAINED
from stochfem.report.terminal import case_text, cautions_text, studies_text


def _report_paths_text(plan: Plan, name: str, has_variants: bool) -> str:
    """Return the lines that say where a case's report is, and any comparison of variants and list of failed runs."""
    published = plan.store.published(name)
    text = f"Report: {published.page}"
    if has_variants and published.comparison.is_file():
        text += f" and {published.comparison}"
    if published.failed_runs.is_file():
        text += f"\nFailed runs: {published.failed_runs}"
    return text


def _case_cautions(plan: Plan, name: str, summary: Summary) -> list[Caution]:
    """Return the summary's cautions, and one for each folder of a variant that the study no longer has."""
    variant_folders = plan.store.published(name).subfolders()
    dropped = [variant for variant in variant_folders if f"{name}/{variant.path.name}" not in plan.cases]
    return summary.cautions + [Cause.DROPPED_VARIANT.caution(folder=variant.path) for variant in dropped]


def _current_summaries(plan: Plan, names: list[str], complete: bool) -> dict[str, Summary]:
    """Return the published summaries of the named cases. Unless the workflow is `complete`, stale ones are left out."""
    summaries: dict[str, Summary] = {}
    for name in names:
        summary_file = plan.store.published(name).summary
        if not summary_file.path.is_file():
            continue
        tasks_path = plan.store.case(name).tasks.path
        if complete or summary_file.path.stat().st_mtime >= tasks_path.stat().st_mtime:
            summaries[name] = summary_file.read()
    return summaries


def outcome(plan: Plan, names: list[str], complete: bool = True, brief: bool = False) -> str:
    """Return the text for the terminal with the answers of the named cases, followed by their cautions.

    If the workflow is not `complete`, only the cases that are up to date are shown. With `brief`, the answers are one
    table of all the studies, without their variants.
    """
    summaries = _current_summaries(plan, names, complete)
    parts = []
    if brief and summaries:
        parts.append(studies_text({name: summary for name, summary in summaries.items() if not summary.variant}))
    else:
        with_variants = {name.partition("/")[0] for name in names if "/" in name}
        for name, summary in summaries.items():
            parts.append(f"{case_text(name, summary)}\n{_report_paths_text(plan, name, name in with_variants)}")
    parts.append(cautions_text({name: _case_cautions(plan, name, summary) for name, summary in summaries.items()}))
    return "\n\n".join(filter(None, parts))


def replication_outcome(table: Path) -> str:
    """Return a text that counts the published values in replication.csv that agree and differ.

    It ends with a caution for each difference that has no known cause.
    """
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    counts = Counter(row["status"] for row in rows)
    tally = (
        f"\n{table}: {counts['agrees']} values agree, {counts['differs']} differ, and "
        f"{counts['shown'] + counts['context']} are shown without a test."
    )
    unexplained = [
        Cause.UNEXPLAINED_DIFFERENCE.caution(case=f"{row['study']}/{row['variant']}", **row)
        for row in rows
        if row["note"].endswith(UNEXPLAINED)
    ]
    return "\n  ".join([tally, *caution_lines(unexplained)])
