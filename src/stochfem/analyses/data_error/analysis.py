"""The analysis of the error that comes from fitting distributions to few data."""

from stochfem.analyses.assumptions.analysis import AssumptionKeys
from stochfem.analyses.assumptions.doubts import P
from stochfem.analyses.data_error.events import family_caution, with_data_error
from stochfem.analyses.data_error.lookup import read_range
from stochfem.analyses.data_error.records import DataErrors
from stochfem.analyses.data_error.task import DataErrorOnModelTask, DataErrorTask
from stochfem.analyses.error_budget.evidence import data_errors_of
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Analysis, ReportPart, Task
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.keys import ReliabilityKeys
from stochfem.analyses.reliability.questions import model_check_samples
from stochfem.analyses.reliability.records import EventModes, Mode
from stochfem.analyses.summary import Probability, Summary
from stochfem.core.cautions import Cause, Caution
from stochfem.core.schema_blocks import Section


class DataErrorKeys(Section):
    """The analysis has no key of its own. An input with `data` asks for it."""


class _Widening:
    """Widens the intervals of a summary's events one by one, and collects the cautions on their families."""

    def __init__(self, summary: Summary, errors: DataErrors, accepts_families: bool) -> None:
        self._summary = summary
        self._errors = errors
        self._accepts_families = accepts_families
        self.cautions: list[Caution] = []

    def of_event(self, quoted: P, event: EventModes, description: str | None, output: str | None) -> P:
        """Return a probability with its error from the data. Without a `description`, it raises no caution."""
        reading = read_range(self._errors, event, quoted, self._summary)
        quoted = with_data_error(quoted, reading)
        if reading and reading.is_worst_case and self._errors.has_dependence:
            quoted = quoted.doubted(Doubt.UNKNOWN_DATA_ERROR)
        decided = reading and family_caution(quoted, reading, description or "", output, self._errors.counts)
        if not decided:
            return quoted
        caution, is_unsafe = decided
        if description:
            self.cautions.append(caution)
        return quoted.doubted(Doubt.FAMILY_DECIDES) if is_unsafe and not self._accepts_families else quoted


def _mode_of(output: str, quoted: Probability) -> Mode:
    """Return the failure mode that one of an output's probabilities is for."""
    return Mode(output=output, side=quoted.side, threshold=quoted.threshold)


class DataErrorAnalysis(Analysis[DataErrorKeys]):
    """The analysis that puts the uncertainty of fitted distributions into the intervals of the probabilities.

    It comes before the error budget, which does the same for the moments, and gives the advice.
    """

    keys_type = DataErrorKeys
    work_types = (DataErrorTask, DataErrorOnModelTask)

    def tasks(self) -> list[Task]:
        """Return the one task, if an input is fitted to data."""
        if not self.setup.data_inputs:
            return []
        # The keys are those of the whole study.
        keys: Section = self.keys
        assert isinstance(keys, ReliabilityKeys)
        events = keys.events()
        uses_model = events and model_check_samples(self.setup) and not self.setup.model.traits.is_external
        return [DataErrorOnModelTask(events=events) if uses_model else DataErrorTask(events=events)]

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with wider intervals of its probabilities, and cautions where a family decides one."""
        errors = data_errors_of(findings)
        if not errors.counts:
            return summary
        keys: Section = self.keys
        assert isinstance(keys, AssumptionKeys)
        widening = _Widening(summary, errors, Cause.FAMILY_DECIDES.code in keys.accept)
        for name, output in summary.outputs.items():
            probabilities = [
                widening.of_event(
                    quoted, ([_mode_of(name, quoted)], None), f"{name} {quoted.side} {quoted.threshold:g}", name
                )
                for quoted in output.probabilities
            ]
            summary = summary.with_output(name, output.replaced(probabilities=probabilities))
        for name, system in summary.systems.items():
            modes = [_mode_of(quoted.output, quoted) for quoted in system.modes]
            whole = widening.of_event(system.probabilities[0], (modes, system.join), f"{name} fails", None)
            pairs = zip(system.modes, modes, strict=True)
            each = [widening.of_event(quoted, ([mode], None), None, None) for quoted, mode in pairs]
            systems = {**summary.systems, name: system.replaced(probabilities=[whole], modes=each)}
            summary = summary.replaced(systems=systems)
        return summary.with_cautions(widening.cautions)

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return nothing, since the tables and the figure of the error budget show this source with the others."""
        return ReportPart()
