"""The updated answers in brief, as the table cells that the terminal and the index show."""

from dataclasses import dataclass, replace

import numpy as np

from stochfem.analyses.summary import Summary
from stochfem.analyses.updating.records import Updated, UpdatedInput, UpdatedOutput, UpdatedSummary
from stochfem.core.tables import format_cell
from stochfem.report.overview import EventLine, event_line

# At most this many inputs are listed: those whose distributions have changed most. The report has them all.
_MAX_LISTED_INPUTS = 8


@dataclass(frozen=True)
class UpdatedLine:
    """The row of one input, field, error or output in the table of updated answers, as text."""

    name: str
    mean: str
    std: str
    remark: str


@dataclass(frozen=True)
class UpdatedOverview:
    """All that is shown first about the updated answers."""

    heading: str
    lines: list[UpdatedLine]
    events: list[EventLine]


def _input_line(name: str, entry: UpdatedInput) -> UpdatedLine:
    """Return the row of an input or an inferred error, with its prior's mean and std."""
    prior = f"prior {format_cell(entry.prior_mean, 3)}, std {format_cell(entry.prior_std, 2)}"
    return UpdatedLine(name, format_cell(entry.mean), format_cell(entry.std, 2), prior)


def _input_lines(updated: Updated) -> list[UpdatedLine]:
    """Return the rows of the inputs, the fields and the errors. Those that were not informed share one."""
    informed = [name for name, entry in updated.inputs.items() if entry.informed]
    listed = sorted(informed, key=lambda name: -updated.inputs[name].change)[:_MAX_LISTED_INPUTS]
    lines = [_input_line(name, updated.inputs[name]) for name in informed if name in listed]
    if len(informed) > len(listed):
        lines.append(UpdatedLine(f"{len(informed) - len(listed):,} more inputs", "", "", "see the report"))
    for name, field in updated.fields.items():
        if field.informed:
            lines.append(
                UpdatedLine(name, "", "", f"{100 * field.variance_left:.0f} % of the field's variance is left")
            )
    others = [name for group in (updated.inputs, updated.fields) for name in group if not group[name].informed]
    if others:
        names = ", ".join(others) if len(others) <= _MAX_LISTED_INPUTS else f"{len(others):,} inputs"
        lines.append(UpdatedLine(names, "", "", "not informed by the readings"))
    return lines + [_input_line(name, entry) for name, entry in updated.errors.items()]


def prediction_line(name: str, output: UpdatedOutput, unit: str | None) -> UpdatedLine:
    """Return the row of a prediction. For a vector, it gives the range."""
    label = f"{name} [{unit}]" if unit else name
    remark = "prediction" if output.trusted else "prediction, in doubt"
    if isinstance(output.mean, list):
        mean = f"{format_cell(min(output.mean), 3)} to {format_cell(max(output.mean), 3)}"
        return UpdatedLine(label, mean, f"up to {format_cell(float(np.max(output.std)), 2)}", remark)
    return UpdatedLine(label, format_cell(output.mean), format_cell(float(np.max(output.std)), 2), remark)


def updated_heading(updated: Updated) -> str:
    """Return the heading of the updated answers, which counts the readings and says if they are in doubt."""
    count = len(updated.readings)
    return f"Updated by {count:,} reading{'' if count == 1 else 's'}{'' if updated.trusted else ', in doubt'}"


def updated_overview(summary: Summary) -> UpdatedOverview | None:
    """Return the rows of a case's updated answers, or None if its study does not update."""
    updated = summary.updated if isinstance(summary, UpdatedSummary) else None
    if updated is None:
        return None
    lines = _input_lines(updated)
    lines += [prediction_line(name, output, summary.outputs[name].unit) for name, output in updated.outputs.items()]
    events = [event_line(name, event) for name, output in updated.outputs.items() for event in output.probabilities]
    for name, system in updated.systems.items():
        events += [replace(event_line(name, event), event=name) for event in system.probabilities]
    return UpdatedOverview(updated_heading(updated), lines, events)
