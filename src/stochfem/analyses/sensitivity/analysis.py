"""The analysis of which inputs matter. It reports the surrogates' indices, and can check them on the model itself."""

from typing import Annotated, ClassVar

from pydantic import Field

from stochfem.analyses.context import Context, FailedRunPolicy
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import (
    MAX_DESIGN_VALUES,
    Analysis,
    Need,
    ReportPart,
    ReportSection,
    Task,
    TooManyFailedRuns,
    require_solvable,
)
from stochfem.analyses.sensitivity.figures import sensitivity_plots
from stochfem.analyses.sensitivity.information_figure import information_plot
from stochfem.analyses.sensitivity.sampled import pick_freeze_indices, sample_for_indices
from stochfem.analyses.sensitivity.tables import sensitivity_tables
from stochfem.analyses.statistics.records import CaseAnswers, SampledSobol
from stochfem.analyses.summary import ScalarOutput, Summary, varies
from stochfem.core.cautions import Cause
from stochfem.core.errors import InputError
from stochfem.core.records import Record
from stochfem.core.schema_blocks import Count, Section, Whole
from stochfem.numerics.probability.joint import Joint

_ON_INDICES = (
    "A first-order index is the share of the variance that an input explains alone; a total index adds its "
    "interactions. A field counts as one input, and so does a block of correlated inputs."
)


class Sensitivity(Section):
    """How the model itself is sampled for Sobol' indices."""

    noun: ClassVar[str] = "the sampled sensitivity"

    samples: Annotated[Count, Field(ge=16, le=2**21)] = 1024
    """The size of the base sample, rounded up to a power of two. The model is run samples x (inputs + 2) times."""
    seed: Whole = 0
    """The seed of the sample. Another seed gives other points."""

    @property
    def rounded_samples(self) -> int:
        """The size of the base sample, rounded up to a power of two."""
        return 1 << (self.samples - 1).bit_length()


class SensitivityKeys(Section):
    """The key of a study that asks for Sobol' indices on the model itself."""

    sensitivity: Sensitivity | None = None
    """Sobol' indices by sampling the model itself, as a check on the surrogate's."""


class SampledIndices(Record):
    """The result of the task `sensitivity`."""

    outputs: dict[str, SampledSobol]
    is_noisy: bool
    """Whether each run of the model has random numbers of its own."""
    failed: int
    """How many of its runs failed and were dropped."""


class SensitivityTask(Task):
    """The Sobol' indices of every scalar output, by sampling the model."""

    name: ClassVar[str] = "sensitivity"
    needs: ClassVar[tuple[Need, ...]] = (Need.MODEL,)
    label: ClassVar[str] = "sensitivity"
    resources: ClassVar[str] = "sensitivity"
    result_type: ClassVar[type[Record]] = SampledIndices

    samples: int
    seed: int

    @property
    def source(self) -> str:
        """The name under which its runs are stored. Each seed has points of its own."""
        return f"sensitivity-{self.seed}"

    def expected_runs(self, variables: int) -> int:
        """Return the number of runs if every variable had an index of its own."""
        return self.samples * (variables + 2)

    def _require_enough_runs(self, reasons: list[str], complete_samples: int, policy: FailedRunPolicy) -> None:
        """Raise TooManyFailedRuns unless the study drops failed runs and half of the samples are free of them."""
        if not reasons:
            return
        if policy == "stop":
            remedy = (
                "Fix the cause and try them again with --retry-failed, or go on without them by writing "
                "'failed_runs: drop' in the study."
            )
        elif 2 * complete_samples < self.samples:
            remedy = "Under half of the samples are left; fix the cause, or remove 'sensitivity'."
        else:
            return
        first = reasons[0].rstrip(".")
        raise TooManyFailedRuns(
            f"{len(reasons):,} runs for the sampled Sobol' indices failed. The first: {first}. {remedy}"
        )

    def compute(self, context: Context) -> SampledIndices:
        """Solve the sample, and return the indices from those of its rows in which no run failed."""
        joint = context.problem.joint
        with context.output_function() as function:
            sample = sample_for_indices(function, joint, self.samples, self.seed)
        reasons = function.failure_reasons
        self._require_enough_runs(reasons, int(sample.is_complete.sum()), context.failed_run_policy)
        indices = pick_freeze_indices(sample, joint, self.seed)
        return SampledIndices(outputs=indices, is_noisy=context.problem.has_noise, failed=len(reasons))


class SensitivityAnalysis(Analysis[SensitivityKeys]):
    """The analysis of which inputs cause each output's variance.

    The Sobol' indices of the surrogates are computed with the statistics. This analysis's own task samples the model.
    """

    keys_type = SensitivityKeys
    work_types = (SensitivityTask,)
    report_sections = (ReportSection("sensitivity", "Sensitivity", _ON_INDICES),)

    def check(self) -> None:
        """Raise an InputError if the study asks to sample a model that is only a table of runs."""
        if self.keys.sensitivity:
            require_solvable(self.setup.model, "sensitivity")

    def check_variables(self, joint: Joint) -> None:
        """Raise an InputError if the two sets of points of the sample would not fit in memory."""
        values = 2 * joint.size * (self.keys.sensitivity.rounded_samples if self.keys.sensitivity else 0)
        if values > MAX_DESIGN_VALUES:
            raise InputError(
                f"the sample's {values:,} values do not fit in memory (the limit is {MAX_DESIGN_VALUES:,} values); use "
                "fewer points",
                "sensitivity",
            )

    def tasks(self) -> list[Task]:
        """Return the task that samples the model, if the study asks for it."""
        settings = self.keys.sensitivity
        return [SensitivityTask(samples=settings.rounded_samples, seed=settings.seed)] if settings else []

    def estimated_runs(self, joint: Joint) -> int:
        """Return the exact number of runs in the sample."""
        return self.keys.sensitivity.rounded_samples * (len(joint.groups) + 2) if self.keys.sensitivity else 0

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with each scalar output's sampled indices, and with the cautions on them."""
        for result in findings.all(SampledIndices):
            for name, indices in result.outputs.items():
                summary = summary.with_output(name, summary.outputs[name].replaced(sampled_sobol=indices))
            if result.failed:
                failed = f"{result.failed} for the sampled Sobol' indices"
                summary = summary.with_cautions([Cause.DROPPED_RUNS.caution(failed=failed)])
            if result.is_noisy:
                summary = summary.with_cautions([Cause.NOISY_INDICES.caution()])
        return summary

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return the figures and tables of the indices, and the maps of where to measure a field next."""
        part = ReportPart(tables=sensitivity_tables(summary))
        for name, output in summary.outputs.items():
            curves = findings.one(CaseAnswers).curves[name]
            if varies(output):
                part.figures += sensitivity_plots(name, output, curves, dict(self.setup.units))
            places = output.next_observation if isinstance(output, ScalarOutput) else {}
            for field, best in places.items():
                if best.is_worthwhile and best.trusted:
                    observed = findings.pictures[field].observations
                    part.figures.append(information_plot(name, field, curves.information_maps[field], best, observed))
        return part
