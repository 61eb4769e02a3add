"""What a finished run prints."""

import csv
from collections import Counter
from pathlib import Path

from stochfem.cautions import Cause, caution_lines
from stochfem.planning.plan import Plan
from stochfem.replication.comparison import UNEXPLAINED
from stochfem.report.words import as_text
from stochfem.store.changes import Changes


def _case(plan: Plan, name: str, compared: bool) -> str:
    published = plan.store.published(name)
    pages = [published.page, published.comparison] if compared and published.comparison.is_file() else [published.page]
    dropped = [
        Cause.DROPPED_VARIANT.caution(folder=variant.path)
        for variant in published.inner()
        if f"{name}/{variant.path.name}" not in plan.cases
    ]
    lines = [as_text(name, published.summary.read()), f"Report: {' and '.join(map(str, pages))}"]
    return "\n  ".join(lines + caution_lines(dropped))


def outcome(plan: Plan, names: list[str], complete: bool = True) -> str:
    """The answers of the cases, with the paths of their reports. After a failed run, only those up to date."""
    parts = []
    for name in names:
        summary, case_file = plan.store.published(name).summary.path, plan.store.case(name).tasks.path
        if summary.is_file() and (complete or summary.stat().st_mtime >= case_file.stat().st_mtime):
            parts.append(_case(plan, name, compared=any(other.startswith(f"{name}/") for other in names)))
    return "\n\n".join(parts)


def edit_notes(plan: Plan) -> list[str]:
    return caution_lines([], [f"{name} is solved again, since {edits} changed." for name, edits in plan.edits.items()])


def corrected(plan: Plan, changes: Changes) -> list[str]:
    """Why stored runs are not used."""
    keys = {problem.folder.key for problem in changes.wrong}
    names = [name for name, case in plan.cases.items() if case.problem in keys]
    return caution_lines([Cause.CORRECTED_RUNS.caution(cases=", ".join(names))] if names else []) + edit_notes(plan)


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
