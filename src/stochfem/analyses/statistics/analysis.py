"""The analysis that every study gets: each output's distribution, and the error of its surrogate."""

from functools import partial
from typing import Annotated

from pydantic import Field

from stochfem.analyses.findings import Findings, Review
from stochfem.analyses.interface import Analysis, ReportPart, ReportSection, Task
from stochfem.analyses.reliability.local_probabilities import LocalProbabilities
from stochfem.analyses.sensitivity.groups import group_members
from stochfem.analyses.statistics import figures
from stochfem.analyses.statistics.cautions import (
    ERROR_NAMES,
    collapse_cautions,
    discrete_value_cautions,
    narx_cautions,
    output_cautions,
)
from stochfem.analyses.statistics.heavy_tails import without_unknown_shape
from stochfem.analyses.statistics.history_figures import trajectory_plots
from stochfem.analyses.statistics.mechanism_figures import mechanism_plots
from stochfem.analyses.statistics.records import CaseAnswers, Curves, NarxSummary, ScalarAnswers, Sobol, VectorAnswers
from stochfem.analyses.statistics.tables import narx_table, statistics_tables
from stochfem.analyses.statistics.task import StatisticsTask
from stochfem.analyses.statistics.vector_figures import VectorFigures, component_columns
from stochfem.analyses.summary import Bounds, Output, ScalarOutput, Summary, VectorOutput, varies
from stochfem.analyses.vtu import write_vtu
from stochfem.core.cautions import Cause
from stochfem.core.figures import Plot
from stochfem.core.filenames import unique_file_names
from stochfem.core.schema_blocks import Section, Share, Text, one_or_more
from stochfem.models.sketch import Location
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors

_USUAL_QUANTILES = [0.01, 0.025, 0.05, 0.5, 0.95, 0.975, 0.99]
_ON_ERRORS = (
    "Trust the validation error first, since no fit saw those runs. The cross-validation error repeats the whole fit "
    "without the runs that it predicts. The leave-one-out (LOO) error, Q2 and R2 do not repeat the choice of terms, "
    "so they can be too optimistic."
)


class StatisticsKeys(Section):
    """The keys of a study that choose among the statistics."""

    quantiles: Annotated[list[Share], one_or_more(float)] = _USUAL_QUANTILES
    """The probabilities, between 0 and 1, at which each output's quantiles are reported."""
    groups: dict[Text, Annotated[list[Text], Field(min_length=1), one_or_more(str)]] = Field(default_factory=dict)
    """Named sets of inputs, each of which also gets Sobol' indices as a whole. An input's name may hold a *."""


def _as_constant(answers: ScalarAnswers | VectorAnswers) -> ScalarAnswers | VectorAnswers:
    """Return the answers with a zero std and no indices, for an output whose runs differ only by round-off.

    The bending moment at a pin is such an output.
    """
    details = FitDetails(method="constant", terms=1, degree=0)
    error = MeasuredErrors(loo=None, cv=None, validation=None)
    constant = answers.replaced(std=0 * answers.std, skewness=None, kurtosis=None, surrogate=details, error=error)
    if answers.sobol:
        unknown = dict.fromkeys(answers.sobol.total)
        constant = constant.replaced(sobol=Sobol(first=unknown, total=unknown, modes={}, groups={}, interactions={}))
    return constant.replaced(intervals=None) if isinstance(constant, ScalarAnswers) else constant


def _distribution_figures(name: str, output: Output, curves: Curves, location: Location | None) -> list[Plot]:
    """Return the figures of an output's distribution, and of its surrogate against the runs."""
    plots = []
    where = ""
    if isinstance(output, VectorOutput):
        plots = VectorFigures(name, output, curves, location).plots()
        where = " at the component that varies most"
    elif curves.density:
        plots = [figures.density_plot(name, output, curves.density)]
    if curves.predicted:
        plots.append(figures.predicted_plot(name, output.unit, curves.predicted, where))
    return plots


class StatisticsAnalysis(Analysis[StatisticsKeys]):
    """The analysis of each output's moments, quantiles and density, and of its surrogate's error.

    It comes first in the table of analyses, since it makes the summary's entry for each output.
    """

    keys_type = StatisticsKeys
    summary_keys = NarxSummary
    work_types = (StatisticsTask,)
    report_sections = (
        ReportSection("statistics", "Quantiles and probabilities"),
        ReportSection("surrogate", "The surrogates", _ON_ERRORS),
    )

    def check_variables(self, joint: Joint) -> None:
        """Raise an InputError if a group names no input, or splits a set of correlated inputs."""
        group_members(joint, self.keys.groups)

    def tasks(self) -> list[Task]:
        """Return the one task that computes the statistics of all the outputs."""
        task = StatisticsTask(
            quantiles=self.keys.quantiles,
            groups=self.keys.groups,
            narx_samples=self.setup.narx_samples,
            has_grown=self.setup.target_error is not None,
        )
        return [task]

    def _output_entry(self, name: str, answers: ScalarAnswers | VectorAnswers, review: Review) -> Output:
        """Return an output's entry in the summary, with its unit and any strict bounds."""
        least, largest = answers.solved_range
        if largest - least < review.round_off.get(name, 0):
            answers = _as_constant(answers)
        output_type = VectorOutput if isinstance(answers, VectorAnswers) else ScalarOutput
        output = output_type(**answers.stated_fields(), unit=self.setup.units.get(name), reliability=[])
        bounds = review.brackets.get(name)
        return output.replaced(bounds=Bounds(lower=bounds.lower, upper=bounds.upper)) if bounds else output

    def _add_run_counts(self, summary: Summary, answers: CaseAnswers) -> Summary:
        """Return the summary with the counts of the runs, and with cautions for dropped runs and a missed target."""
        runs = answers.runs
        cautions = [Cause.DROPPED_RUNS.caution(failed=runs.failed)] if runs.failed else []
        target = self.setup.target_error
        if target:
            runs = runs.replaced(target_error=target, target_met=answers.error <= target)
        if target and not runs.target_met:
            measure = ERROR_NAMES[self.setup.stop_on]
            cautions.append(
                Cause.TARGET_MISSED.caution(target=target, runs=runs.design, measure=measure, error=answers.error)
            )
        return summary.replaced(runs=runs).with_cautions(cautions)

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with an entry for each output, and with the cautions on the surrogates."""
        answers = findings.one(CaseAnswers)
        summary = self._add_run_counts(summary, answers)
        summary = summary.with_cautions(list(discrete_value_cautions(answers, findings.review)))
        for name, output_answers in answers.outputs.items():
            output = self._output_entry(name, output_answers, findings.review)
            cautions = list(collapse_cautions(name, findings.review, answers))
            cautions += output_cautions(name, output, answers, findings.review.smoother_mesh)
            if isinstance(output, ScalarOutput):
                output = without_unknown_shape(output, answers.heavy_tails.get(name))
            summary = summary.with_output(name, output).with_cautions(cautions)
        if answers.narx:
            cautions = narx_cautions(answers.narx, answers.runs.validation)
            summary = summary.replaced(narx=answers.narx).with_cautions(cautions)
        return summary

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return the figures and tables of the distributions and the surrogates, and a VTU file for each vector."""
        answers = findings.one(CaseAnswers)
        part = ReportPart(tables=statistics_tables(summary))
        if findings.review.sketch:
            part.figures += mechanism_plots(findings.review.sketch, answers.failures)
        if answers.trajectories:
            part.figures += trajectory_plots(answers.trajectories, dict(self.setup.units))
        if answers.narx:
            part.tables.append(narx_table(answers.narx))
        probabilities = {local.output: local.columns() for local in findings.all(LocalProbabilities)}
        for (name, output), file_stem in zip(summary.outputs.items(), unique_file_names(summary.outputs), strict=True):
            curves = answers.curves[name]
            location = findings.review.locations.get(name)
            if isinstance(output, VectorOutput):
                arrays = component_columns(output, curves) | probabilities.get(name, {})
                part.files[f"{file_stem}.vtu"] = partial(write_vtu, arrays=arrays, location=location)
            if varies(output):
                part.figures += _distribution_figures(name, output, curves, location)
            if varies(output) and output.history and summary.runs.target_error:
                part.figures.append(figures.growth_plot(name, output.history, summary.runs.target_error))
        return part
