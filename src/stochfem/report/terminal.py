"""Answers as tables for a terminal. Every cell is plain text, so nothing of the user's is read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stochfem.analyses.summary import Grade, Summary
from stochfem.core.cautions import Caution, caution_lines, group_by_code
from stochfem.report.overview import EventLine, case_overview, system_lines
from stochfem.report.updated_overview import updated_overview

_COLOURS: dict[Grade, str] = {"good": "green", "care": "yellow", "bad": "red"}
# The most cautions of one code that are printed. The reports have them all.
_MAX_CAUTIONS_PER_CODE = 4
# The width of a table in a file or a pipe, which is so large that no cell is wrapped.
_UNWRAPPED_WIDTH = 300
_EVENT_HEADINGS = ("Pf", "95 % interval", "Beta", "Trusted", "Computed by")
# The cells of one row. Each is a text, or a text with the grade that decides its colour.
Cells = Sequence[str | tuple[str, Grade]]


def _printable(text: str) -> str:
    """Return the text with a space in place of each control character, so that it cannot disturb the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _styled_cell(cell: str | tuple[str, Grade]) -> Text:
    """Return a cell as printable text for the library `rich`, in the colour of its grade if it has one."""
    if isinstance(cell, str):
        return Text(_printable(cell))
    text, grade = cell
    return Text(_printable(text), _COLOURS[grade])


def _format_table(headings: Sequence[str], rows: Iterable[Cells]) -> str:
    """Return the rows as a table in text, without the columns that are empty in every row."""
    styled_rows = [[_styled_cell(cell) for cell in row] for row in rows]
    used_columns = [i for i in range(len(headings)) if any(row[i].plain for row in styled_rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1), collapse_padding=True)
    for i in used_columns:
        table.add_column(headings[i], overflow="fold")
    for row in styled_rows:
        table.add_row(*(row[i] for i in used_columns))
    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED_WIDTH, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def _name_with_unit(name: str, unit: str) -> str:
    """Return `name [unit]`, or the name alone if the unit is empty."""
    return f"{name} [{unit}]" if unit else name


def _event_cells(line: EventLine) -> Cells:
    """Return the cells of one event's row in the table of probabilities."""
    trusted: tuple[str, Grade] = ("yes", "good") if line.trusted else ("no", "bad")
    return line.event, line.pf, line.interval, line.beta, trusted, line.basis


def _updated_lines(summary: Summary) -> list[str]:
    """Return the tables of the updated answers, each after a blank line, or nothing if the study does not update."""
    updated = updated_overview(summary)
    if updated is None:
        return []
    rows = [(line.name, line.mean, line.std, line.remark) for line in updated.lines]
    lines = [
        "",
        f"{updated.heading}. The answers above are the prior's.",
        _format_table(("Updated", "Mean", "Std", ""), rows),
    ]
    if updated.events:
        lines += ["", _format_table(("Updated event", *_EVENT_HEADINGS), map(_event_cells, updated.events))]
    return lines


def case_text(name: str, summary: Summary) -> str:
    """Return the text for one case: its title, the tables of outputs and probabilities, the verdict and the remarks."""
    overview = case_overview(summary)
    output_rows = [
        (_name_with_unit(line.name, line.unit), line.mean, line.std, line.influential_inputs, (line.verdict, line.mark))
        for line in overview.outputs
    ]
    lines = [_printable(f"{name}: {summary.title}" if summary.title else name)]
    lines.append(_format_table(("Output", "Mean", "Std", "Most influential inputs", "Verdict"), output_rows))
    if overview.events:
        lines += ["", _format_table(("Event", *_EVENT_HEADINGS), map(_event_cells, overview.events))]
    lines += _updated_lines(summary)
    lines.append(f"Verdict: {overview.verdict.text}.")
    lines += [remark for line in overview.outputs for remark in line.remarks]
    return "\n".join(lines + overview.remarks)


def _with_doubt(text: str, event: EventLine) -> str:
    """Return the text, followed by ", in doubt" if the event's probability is not trusted."""
    return text if event.trusted else f"{text}, in doubt"


def _first_event_text(output: str, events: list[EventLine]) -> str:
    """Return the output's first probability with its event, as in `1.2e-3 above 0.04`, or "" if it has none."""
    for event in events:
        name, _, condition = event.event.partition(" ")
        if name == output:
            return _with_doubt(f"{event.pf} {condition}", event)
    return ""


def _study_rows(name: str, summary: Summary) -> list[Cells]:
    """Return a study's rows in the table of all studies: its outputs, its systems, and its verdict unless good."""
    overview = case_overview(summary)
    rows: list[Cells] = []
    for i, line in enumerate(overview.outputs):
        study_cell = name if i == 0 else ""
        output_cell = _name_with_unit(line.name, line.unit)
        probability = _first_event_text(line.name, overview.events)
        rows.append((study_cell, output_cell, line.mean, line.std, probability, (line.verdict, line.mark)))
    for system_name, system in summary.systems.items():
        event = system_lines(system_name, system)[0]
        rows.append(("", system_name, "", "", _with_doubt(event.pf, event), ""))
    updated = updated_overview(summary)
    for event in updated.events[:1] if updated else []:
        rows.append(("", f"Updated: {event.event}", "", "", _with_doubt(event.pf, event), ""))
    if overview.verdict.grade != "good":
        rows.append(("", "", "", "", "", (overview.verdict.text, overview.verdict.grade)))
    return rows


def studies_text(summaries: Mapping[str, Summary]) -> str:
    """Return one table for several studies, with a row for each output and its first event, and for each system."""
    rows = [row for name, summary in summaries.items() for row in _study_rows(name, summary)]
    return _format_table(("Study", "Output", "Mean", "Std", "Pf", "Verdict"), rows)


def _case_prefix(names: list[str]) -> str:
    """Return the words that say which cases a caution is from, such as `dam: ` or `dam and 2 more: `."""
    first, *others = names
    return f"{first} and {len(others)} more: " if others else f"{first}: "


def cautions_text(by_case: Mapping[str, list[Caution]]) -> str:
    """Return the cautions of several cases as text, grouped by code, with the first few of each code.

    A caution that several cases share is printed once, after the name of the first of them.
    """
    cases_by_caution: dict[Caution, list[str]] = {}
    for name, cautions in by_case.items():
        for caution in cautions:
            cases_by_caution.setdefault(caution, []).append(name)
    shown = []
    for group in group_by_code(cases_by_caution).values():
        for caution in group[:_MAX_CAUTIONS_PER_CODE]:
            prefix = _case_prefix(cases_by_caution[caution]) if len(by_case) > 1 else ""
            shown.append(caution.replaced(text=prefix + caution.text))
        omitted = len(group) - _MAX_CAUTIONS_PER_CODE
        if omitted > 0:
            shown.append(group[0].replaced(text=f"The reports have {omitted} more of this kind."))
    return "\n".join(map(_printable, caution_lines(shown)))
