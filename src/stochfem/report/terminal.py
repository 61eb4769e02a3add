"""Answers as tables for a terminal. Every cell is plain text, so nothing of the user's is read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stochfem.analyses.summary import Grade, Summary
from stochfem.core.cautions import Caution, caution_lines
from stochfem.report.overview import glance, system_lines

_STYLES: dict[Grade, str] = {"good": "green", "care": "yellow", "bad": "red"}
# Of one kind of caution, this many are printed. The reports have all.
_MOST_ALIKE = 4
Cells = Sequence[str | tuple[str, Grade]]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _table(headings: Sequence[str], rows: Iterable[Cells]) -> str:
    """In a file or a pipe no cell is wrapped. A column that is empty is left out."""
    cells = [[(cell, None) if isinstance(cell, str) else cell for cell in row] for row in rows]
    used = [i for i in range(len(headings)) if any(row[i][0] for row in cells)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1), collapse_padding=True)
    for i in used:
        table.add_column(headings[i], overflow="fold")
    for row in cells:
        table.add_row(*(Text(_printable(text), _STYLES[mark] if mark else "") for text, mark in (row[i] for i in used)))
    console = Console(width=None if sys.stdout.isatty() else 300, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def _labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def case_text(name: str, summary: Summary) -> str:
    seen = glance(summary)
    outputs = [
        (_labelled(line.name, line.unit), line.mean, line.std, line.drivers, (line.verdict, line.mark))
        for line in seen.outputs
    ]
    lines = [_printable(f"{name}: {summary.title}" if summary.title else name)]
    lines.append(_table(("Output", "Mean", "Std", "Drivers", "Verdict"), outputs))
    if seen.events:
        events: list[Cells] = [
            (e.event, e.pf, e.interval, e.beta, ("yes", "good") if e.trusted else ("no", "bad"), e.basis)
            for e in seen.events
        ]
        lines += ["", _table(("Event", "Pf", "95 % interval", "Beta", "Trusted", "Basis"), events)]
    lines.append(f"Verdict: {seen.verdict.text}.")
    return "\n".join(lines + [remark for line in seen.outputs for remark in line.remarks] + seen.remarks)


def studies_text(summaries: Mapping[str, Summary]) -> str:
    """One row for each output, with its first event, and one for each system."""
    rows: list[Cells] = []
    for name, summary in summaries.items():
        seen = glance(summary)
        for i, line in enumerate(seen.outputs):
            events = [event for event in seen.events if event.event.split()[0] == line.name]
            event = events[0] if events else None
            chance = (
                f"{event.pf} {event.event.partition(' ')[2]}{'' if event.trusted else ', in doubt'}" if event else ""
            )
            head = "" if i else name, _labelled(line.name, line.unit)
            rows.append((*head, line.mean, line.std, chance, (line.verdict, line.mark)))
        for system, own in summary.systems.items():
            event = system_lines(system, own)[0]
            rows.append(("", system, "", "", f"{event.pf}{'' if event.trusted else ', in doubt'}", ""))
        if seen.verdict.grade != "good":
            rows.append(("", "", "", "", "", (seen.verdict.text, seen.verdict.grade)))
    return _table(("Study", "Output", "Mean", "Std", "Pf", "Verdict"), rows)


def cautions_text(by_case: Mapping[str, list[Caution]]) -> str:
    """Each kind once. A caution that several cases share is printed once, with their names."""
    cases: dict[Caution, list[str]] = {}
    for name, cautions in by_case.items():
        for caution in cautions:
            cases.setdefault(caution, []).append(name)
    shown = []
    for code in dict.fromkeys(caution.code for caution in cases):
        alike = [caution for caution in cases if caution.code == code]
        for caution in alike[:_MOST_ALIKE]:
            first, *others = cases[caution]
            where = f"{first}{f' and {len(others)} more' if others else ''}: " if len(by_case) > 1 else ""
            shown.append(caution.replaced(text=where + caution.text))
        if rest := len(alike[_MOST_ALIKE:]):
            shown.append(alike[0].replaced(text=f"The reports have {rest} more of this kind."))
    return "\n".join(map(_printable, caution_lines(shown)))
