"""What a finished run prints."""

import csv
from collections import Counter
from pathlib import Path

from stochfem.planning.plan import Plan
from stochfem.report.words import as_text
from stochfem.stages.replication import UNEXPLAINED
from stochfem.store.files import read_json


def outcome(plan: Plan, names: list[str], complete: bool = True) -> str:
    """The answers of the cases, with the paths of their reports. After a failed run, only those up to date."""
    parts = []
    for name in names:
        summary = plan.results / name / "summary.json"
        if summary.is_file() and (complete or summary.stat().st_mtime >= plan.case_file(name).stat().st_mtime):
            pages = [summary.with_name("report.html"), summary.with_name("variants.html")]
            shown = pages if f"{name}/" in "".join(names) and pages[1].is_file() else pages[:1]
            parts.append(f"{as_text(name, read_json(summary))}\n  Report: {' and '.join(map(str, shown))}")
            parts[-1] += "".join(
                f"\n  Warning: {found.parent} is from a variant that the study no longer has, and is not updated."
                for found in sorted(summary.parent.glob("*/summary.json"))
                if f"{name}/{found.parent.name}" not in plan.cases
            )
    return "\n\n".join(parts)


def replication_outcome(table: Path) -> str:
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    counts = Counter(row["status"] for row in rows)
    lines = [
        f"\n{table}: {counts['agrees']} values agree, {counts['differs']} differ, and "
        f"{counts['shown'] + counts['context']} are only shown."
    ]
    lines += [
        f"  Warning: {row['study']}/{row['variant']}: {row['quantity']} is {row['computed']}, "
        f"where {row['source']} has {row['published']}; {UNEXPLAINED}."
        for row in rows
        if row["note"].endswith(UNEXPLAINED)
    ]
    return "\n".join(lines)
