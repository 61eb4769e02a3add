"""The analysis of how likely failure is."""

from collections.abc import Mapping

from stochfem.analyses.error_budget.evidence import evidence_of
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import MAX_DESIGN_VALUES, Analysis, ReportPart, ReportSection, Task, require_solvable
from stochfem.analyses.maps import Maps
from stochfem.analyses.reliability.active.figures import learning_plots
from stochfem.analyses.reliability.active.task import ActiveLearning, ActiveLearningTask
from stochfem.analyses.reliability.axes import most_axis_runs
from stochfem.analyses.reliability.cross_checks import describe_event, untrusted_caution
from stochfem.analyses.reliability.figures import exceedance_plot, reliability_plot
from stochfem.analyses.reliability.fragility_figure import fragility_curves, fragility_plot
from stochfem.analyses.reliability.keys import Reliability, ReliabilityKeys
from stochfem.analyses.reliability.local_probabilities import (
    LocalProbabilities,
    LocalProbabilitiesTask,
    local_probability_plot,
)
from stochfem.analyses.reliability.output_methods import DESIGN_POINT_METHODS
from stochfem.analyses.reliability.output_summary import summarise_output_events
from stochfem.analyses.reliability.questions import checks_surrogate_on_axes, questions
from stochfem.analyses.reliability.records import ACTIVE, DEFAULT_SAMPLES, ReliabilityRecord
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.reliability.system_summary import summarise_system
from stochfem.analyses.reliability.tables import reliability_tables
from stochfem.analyses.reliability.tasks import (
    CheckedSurrogateReliabilityTask,
    ModelReliabilityTask,
    SurrogateReliabilityTask,
)
from stochfem.analyses.summary import Output, Summary, VectorOutput, varies
from stochfem.core.errors import InputError, suggest, within
from stochfem.core.figures import Plot
from stochfem.numerics.probability.joint import Joint

# Subset simulation keeps about this many numbers beside each point of a level.
_NUMBERS_PER_POINT = 5


def _add_fragility_unit(record: ReliabilityRecord, units: Mapping[str, str]) -> ReliabilityRecord:
    """Return the record with the unit of the measure against which its fragility curve is drawn, if it has one."""
    if record.fragility is None:
        return record
    return record.replaced(fragility=record.fragility.replaced(unit=units.get(record.fragility.against)))


def _output_records(output: str, results: list[OutputReliability], is_check: bool) -> list[ReliabilityRecord]:
    """Return the records of an output's own events: those that the study asked for, or those that check them."""
    chosen = [result for result in results if (result.output, result.join, result.is_check) == (output, None, is_check)]
    return [record for result in chosen for record in result.records]


def _output_figures(name: str, output: Output) -> list[Plot]:
    """Return the figures of an output's fragility curves, and of pf and beta if it has several thresholds."""
    plots = []
    fragilities = fragility_curves(output)
    if fragilities:
        plots.append(fragility_plot(name, fragilities))
    events = [event for event in output.probabilities if event.pf]
    if len(events) > len({event.side for event in events}):
        plots.append(exceedance_plot(name, output.unit, events))
    records = [record for record in output.reliability if record.beta is not None]
    if len({record.threshold for record in records}) > 1:
        plots.append(reliability_plot(name, output.unit, records))
    return plots


class ReliabilityAnalysis(Analysis[ReliabilityKeys]):
    """The analysis that runs each method, compares their results, and gives one probability for each event."""

    keys_type = ReliabilityKeys
    work_types = (
        SurrogateReliabilityTask,
        CheckedSurrogateReliabilityTask,
        ModelReliabilityTask,
        ActiveLearningTask,
        ActiveLearning,
        LocalProbabilitiesTask,
    )
    report_sections = (ReportSection("reliability", "Reliability, method by method"),)

    def _check_names(self, entry: Reliability, earlier: list[Reliability]) -> None:
        """Raise an InputError if an entry names an unknown output or measure, or gives a system a name in use."""
        outputs = self.setup.model.output_names
        for k, mode in enumerate(entry.modes):
            if mode.output not in outputs:
                place = (entry.join, k) if entry.join else ()
                raise InputError(f"'{mode.output}' is not an output; {suggest(mode.output, outputs)}", *place, "output")
        if entry.name in outputs:
            raise InputError("an output has this name; give the system another", "name")
        namesakes = [other for other in earlier if entry.name and other.name == entry.name]
        if any((other.join, other.modes) != (entry.join, entry.modes) for other in namesakes):
            raise InputError("another system has this name; choose a new one", "name")
        peaks = self.setup.narx_peaks
        measures = [*self.setup.random_inputs, *(outputs if peaks is None else peaks)]
        if entry.against not in (None, *measures):
            raise InputError(f"'{entry.against}' cannot be a measure; {suggest(entry.against, measures)}", "against")
        if peaks is not None and "surrogate" in entry.using and any(mode.output not in peaks for mode in entry.modes):
            raise InputError("a NARX model gives probabilities of its 'peaks'; list this output there", "output")

    def _check_methods(self, entry: Reliability) -> None:
        """Raise an InputError if one of an entry's methods cannot work with the surrogate, the model or the inputs."""
        has_no_chaos = self.setup.surrogate_method in ("none", "narx")
        if has_no_chaos and "surrogate" in entry.using and set(entry.methods_except_active) - {"mc"}:
            raise InputError("without a chaos there is only mc; use that, or add 'using: [model]'", "methods")
        if self.setup.model.traits.is_noisy and entry.runs_the_model and entry.methods != ["mc"]:
            raise InputError(
                "each run of this model has noise of its own, which only mc can follow; use that", "methods"
            )
        for method in entry.methods:
            if method in DESIGN_POINT_METHODS and self.setup.discrete_inputs:
                discrete = self.setup.discrete_inputs[0]
                raise InputError(
                    f"{method} follows gradients, and '{discrete}' is discrete; use mc, subset or active", "methods"
                )

    def check(self) -> None:
        """Raise an InputError for the first entry that contradicts the rest of the study."""
        for i, entry in enumerate(self.keys.reliability):
            with within("reliability", i):
                self._check_names(entry, self.keys.reliability[:i])
                self._check_methods(entry)
            if entry.runs_the_model:
                require_solvable(self.setup.model, "reliability")

    def check_variables(self, joint: Joint) -> None:
        """Raise an InputError if a level of subset simulation would not fit in memory."""
        most = MAX_DESIGN_VALUES // (joint.size + _NUMBERS_PER_POINT)
        for i, entry in enumerate(self.keys.reliability):
            if "subset" in entry.methods and (entry.samples or 0) > most:
                with within("reliability", i, "samples"):
                    raise InputError(
                        f"subset simulation keeps a level in memory, which holds {most:,} samples of {joint.size} "
                        "variables; give fewer, such as 10000, and mc an entry of its own"
                    )

    def tasks(self) -> list[Task]:
        """Return a task for each entry and each source of values, and one for each sample that checks them."""
        tasks: list[Task] = []
        is_checked = checks_surrogate_on_axes(self.setup)
        surrogate_task = CheckedSurrogateReliabilityTask if is_checked else SurrogateReliabilityTask
        for entry, question in questions(self.keys.reliability, self.setup):
            if question.methods == [ACTIVE]:
                learning = ActiveLearning(output=entry.subject, question=question, batch=entry.batch)
                tasks.append(ActiveLearningTask(learning=learning, max_runs=entry.max_runs))
            elif question.using == "model":
                tasks.append(ModelReliabilityTask(output=entry.subject, question=question))
            else:
                tasks.append(surrogate_task(output=entry.subject, question=question, against=entry.against))
        return tasks + self._local_tasks()

    def _local_tasks(self) -> list[Task]:
        """Return a task for each mapped output that has events. Its own events come before those in systems."""
        entries = sorted(self.keys.reliability, key=lambda entry: entry.join is not None)
        modes = dict.fromkeys(mode for entry in entries for mode in entry.modes)
        events = {name: [mode for mode in modes if mode.output == name] for name in self.setup.model.mapped_outputs}
        return [LocalProbabilitiesTask(output=name, events=own) for name, own in events.items() if own]

    def estimated_runs(self, joint: Joint) -> int:
        """Return the usual number of runs of the methods on the model, such as 20 gradients for a design point."""
        axis_runs = most_axis_runs(joint)
        runs = sum(min(entry.max_runs, 60 + axis_runs) for entry in self.keys.reliability if ACTIVE in entry.methods)
        for entry in self.keys.reliability:
            if entry.methods_except_active and "surrogate" in entry.using and checks_surrogate_on_axes(self.setup):
                runs += axis_runs
            if "model" not in entry.using:
                continue
            samples = entry.samples or DEFAULT_SAMPLES
            events = len(entry.modes)
            if set(DESIGN_POINT_METHODS) & set(entry.methods):
                runs += events * 20 * (joint.size + 1)
            by_method = {
                "mc": samples,
                "subset": 4 * samples,
                "importance": events * samples,
                "sorm": events * joint.size**2,
            }
            runs += sum(by_method.get(method, 0) for method in entry.methods)
        return runs

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with each method's result, the probability to quote for each event, and the systems."""
        results = findings.all(OutputReliability)
        evidence = evidence_of(findings, self.setup)
        for name, output in summary.outputs.items():
            asked = _output_records(name, results, is_check=False)
            asked = [_add_fragility_unit(record, self.setup.units) for record in asked]
            checks = _output_records(name, results, is_check=True)
            events = summarise_output_events(name, output, asked, checks, evidence)
            output = output.replaced(reliability=events.records, probabilities=events.quoted)
            cautions = [
                untrusted_caution(name, describe_event(name, record), record, events.quoted)
                for record in events.needing_caution
            ]
            summary = summary.with_output(name, output).with_cautions(cautions)
        for name in dict.fromkeys(result.output for result in results if result.join):
            system, cautions = summarise_system(name, summary.outputs, results, evidence)
            summary = summary.replaced(systems={**summary.systems, name: system}).with_cautions(cautions)
        return summary

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return the figures and tables of the probabilities, and the figures of active learning."""
        part = ReportPart(tables=reliability_tables(summary))
        for name, output in summary.outputs.items():
            if varies(output):
                part.figures += _output_figures(name, output)
        for local in findings.all(LocalProbabilities):
            output = summary.outputs[local.output]
            if isinstance(output, VectorOutput) and varies(output):
                maps = Maps(findings.review.locations.get(local.output), output.components)
                part.figures.append(local_probability_plot(local, output, maps))
        results = findings.all(OutputReliability)
        for name in dict.fromkeys(result.output for result in results):
            histories = [result.learning for result in results if result.output == name and result.learning]
            part.figures += learning_plots(name, histories)
        return part
