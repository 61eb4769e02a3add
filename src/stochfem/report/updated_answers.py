"""The updated answers beside the prior's, as the cells of the tables with which a case's page begins."""

from dataclasses import dataclass, replace

from stochfem.analyses.summary import Probability, Summary
from stochfem.analyses.updating.records import UpdatedSummary
from stochfem.analyses.updating.tables import prior_probability
from stochfem.core.tables import format_cell
from stochfem.report.overview import EventLine, OutputLine, Overview, event_line
from stochfem.report.updated_overview import UpdatedLine, prediction_line, updated_heading


@dataclass(frozen=True)
class UpdatedAnswers:
    """The rows of the updated probabilities and predictions, each with the prior's row."""

    heading: str
    events: list[tuple[EventLine, EventLine | None]]
    predictions: list[tuple[UpdatedLine, bool, OutputLine]]
    """For each output: its prediction, whether that is trusted, and its prior."""
    remarks: list[str]


def _event_lines(summary: Summary, name: str, event: Probability) -> tuple[EventLine, EventLine | None]:
    """Return the row of an updated probability of the named output or system, and that of its prior."""
    prior = prior_probability(summary, name, event)
    line = event_line(name, event)
    if name in summary.systems:
        line = replace(line, event=name)
    return line, event_line(name, prior) if prior else None


def updated_answers(summary: Summary, prior: Overview) -> UpdatedAnswers | None:
    """Return the rows of a case's updated answers, or None if its study does not update."""
    updated = summary.updated if isinstance(summary, UpdatedSummary) else None
    if updated is None:
        return None
    events = [(name, event) for name, output in updated.outputs.items() for event in output.probabilities]
    events += [(name, event) for name, system in updated.systems.items() for event in system.probabilities]
    predictions = []
    for line in prior.outputs:
        output = updated.outputs.get(line.name)
        if output:
            predictions.append((prediction_line(line.name, output, line.unit), output.trusted, line))
    remarks = ["The predictions have nothing given and no measurement error, and no correction for a mesh."]
    uninformed = [name for group in (updated.inputs, updated.fields) for name in group if not group[name].informed]
    if uninformed:
        remarks.append(f"The readings did not inform {', '.join(uninformed)}.")
    log_evidence = format_cell(round(updated.log_evidence, 1), 8) or "unknown"
    remarks.append(f"Updating learnt from {updated.calls:,} runs, and the logarithm of the evidence is {log_evidence}.")
    if summary.cautions:
        remarks.append("These verdicts allow for the cautions below, some of which may concern only the prior.")
    lines = [_event_lines(summary, name, event) for name, event in events]
    return UpdatedAnswers(updated_heading(updated), lines, predictions, remarks)
