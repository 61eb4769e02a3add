"""What a finished run prints."""

import csv
from collections import Counter
from pathlib import Path

from stochfem.analyses.summary import Summary
from stochfem.core.cautions import Cause, Caution, caution_lines
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.replication.comparison import UNEXPLAINED
from stochfem.report.terminal import case_text, cautions_text, studies_text


def _pages(plan: Plan, name: str, compared: bool) -> str:
    published = plan.store.published(name)
    pages = [published.page, published.comparison] if compared and published.comparison.is_file() else [published.page]
    failed = f"\nFailed runs: {published.failed_runs}" if published.failed_runs.is_file() else ""
    return f"Report: {' and '.join(map(str, pages))}{failed}"


def _cautions(plan: Plan, name: str, summary: Summary) -> list[Caution]:
    inner = plan.store.published(name).inner()
    dropped = [variant for variant in inner if f"{name}/{variant.path.name}" not in plan.cases]
    return summary.cautions + [Cause.DROPPED_VARIANT.caution(folder=variant.path) for variant in dropped]


def outcome(plan: Plan, names: list[str], complete: bool = True, brief: bool = False) -> str:
    """The answers of the cases, and then their cautions. After a failed run, only those that are up to date."""
    summaries = {}
    for name in names:
        summary, case_file = plan.store.published(name).summary, plan.store.case(name).tasks.path
        if summary.path.is_file() and (complete or summary.path.stat().st_mtime >= case_file.stat().st_mtime):
            summaries[name] = summary.read()
    if brief and summaries:
        parts = [studies_text({name: summary for name, summary in summaries.items() if not summary.variant})]
    else:
        compared = {name.partition("/")[0] for name in names if "/" in name}
        parts = [f"{case_text(name, one)}\n{_pages(plan, name, name in compared)}" for name, one in summaries.items()]
    parts.append(cautions_text({name: _cautions(plan, name, summary) for name, summary in summaries.items()}))
    return "\n\n".join(filter(None, parts))


def replication_outcome(table: Path) -> str:
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    counts = Counter(row["status"] for row in rows)
    tally = (
        f"\n{table}: {counts['agrees']} values agree, {counts['differs']} differ, and "
        f"{counts['shown'] + counts['context']} are only shown."
    )
    unexplained = [
        Cause.UNEXPLAINED_DIFFERENCE.caution(case=f"{row['study']}/{row['variant']}", **row)
        for row in rows
        if row["note"].endswith(UNEXPLAINED)
    ]
    return "\n  ".join([tally, *caution_lines(unexplained)])
