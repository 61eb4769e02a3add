"""The tasks that give failure probabilities on the surrogates, and on the model itself."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

from stochfem.analyses.context import Context, OutputFunction, SolvedDesign
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.reliability.axes import Axes, axes_of, with_component_axes
from stochfem.analyses.reliability.design_checks import design_doubts
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.failure_counts import (
    count_output_failures,
    count_system_failures,
    is_system_failure,
    worst_component,
)
from stochfem.analyses.reliability.fragility import add_fragility, sample_surrogates
from stochfem.analyses.reliability.output_methods import run_reliability_methods
from stochfem.analyses.reliability.records import (
    APPROXIMATIONS,
    DEFAULT_SAMPLES,
    RELIABILITY_SOURCE,
    Mode,
    Question,
    ReliabilityRecord,
)
from stochfem.analyses.reliability.response import GradientFunction, PointFunction
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.reliability.surrogate_estimates import run_methods_on_surrogate, surrogate_function
from stochfem.analyses.reliability.surrogate_mode_check import SurrogateModeCheck
from stochfem.analyses.reliability.system_methods import run_system_methods
from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.analyses.statistics.task import StatisticsTask
from stochfem.core.arrays import Array
from stochfem.core.records import Record
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit


def _mode_results(
    question: Question, output_result: Callable[[str, Question], OutputReliability]
) -> list[OutputReliability]:
    """Return the result of each of a system's modes by itself, from a function of an output's name and a question."""
    return [output_result(mode.output, question.for_mode(mode)) for mode in question.modes]


def _axes_for_question(name: str, question: Question, axes: Axes, outputs: Callable[[str, Array], Array]) -> Axes:
    """Return the axes with those of the components of the question's vectors. Monte Carlo needs none."""
    if question.methods == ["mc"]:
        return axes
    for mode in question.modes or [Mode(output=name, side=question.side, threshold=question.thresholds[0])]:
        axes = with_component_axes(axes, partial(outputs, mode.output), mode, question.step)
    return axes


def _result_on_surrogates(
    name: str, question: Question, fits: dict[str, Fit], design: SolvedDesign, axes: Axes
) -> OutputReliability:
    """Return the probabilities of an output or a system on the surrogates, checked against the design's runs."""
    _, solved_outputs = design.good()
    # The points of a table or of a quadrature do not follow the distribution of the inputs.
    is_random_sample = not design.is_table and design.weights is None

    def doubts_from_design(record: ReliabilityRecord, output: str) -> list[StatedDoubt]:
        sample = solved_outputs[output] if is_random_sample else None
        return design_doubts(record, sample, fits[output].error.held_out)

    def output_result(output: str, output_question: Question) -> OutputReliability:
        """Return one output's probabilities on its surrogate, with the doubts from the design's runs."""
        records = run_methods_on_surrogate(output_question, fits[output], axes)
        records = [record.doubted(*doubts_from_design(record, output)) for record in records]
        return OutputReliability(output=output, records=records)

    if not question.join:
        return output_result(name, question)
    modes = _mode_results(question, output_result)
    doubts: list[StatedDoubt] = []
    for mode in modes:
        doubts += [doubt.for_mode(mode.output) for doubt in doubts_from_design(mode.records[0], mode.output)]
    if question.join == "all" and not is_system_failure(solved_outputs, question.modes, "all").any():
        doubts.append(Doubt.NO_RUN_FAILS_IN_ALL.stated())
    functions = [surrogate_function(fits[mode.output], mode.sign) for mode in question.modes]
    records_by_mode = [mode.records for mode in modes]
    records = run_system_methods(question, functions, axes, is_cheap=True, records_by_mode=records_by_mode)
    records = [record.doubted(*doubts) for record in records]
    return OutputReliability(output=name, records=records, join=question.join, modes=modes)


def _result_on_sample(name: str, question: Question, sample: Mapping[str, Array]) -> OutputReliability:
    """Return the probabilities of an output or a system, by counting the failures in an existing sample."""
    if not question.join:
        return OutputReliability(output=name, records=count_output_failures(question, sample[name]))
    modes = _mode_results(question, partial(_result_on_sample, sample=sample))
    records = [count_system_failures(question, sample)]
    return OutputReliability(output=name, records=records, join=question.join, modes=modes)


def _result_on_model(
    name: str, question: Question, model: OutputFunction, joint: Joint, is_cheap: bool, axes: Axes
) -> OutputReliability:
    """Return the probabilities of an output or a system, by running the question's methods on the model itself."""

    def output_function(output: str, sign: int) -> PointFunction:
        return lambda u: worst_component(model(u)[output], sign)

    def gradient_function(output: str) -> GradientFunction | None:
        return partial(model.gradient, output) if question.gradients else None

    if not question.join:
        function = output_function(name, question.sign)
        columns = list(range(joint.size))
        records = run_reliability_methods(question, function, joint, columns, is_cheap, gradient_function(name), axes)
        return OutputReliability(output=name, records=records)
    modes = _mode_results(question, partial(_result_on_model, model=model, joint=joint, is_cheap=is_cheap, axes=axes))
    functions = [output_function(mode.output, mode.sign) for mode in question.modes]
    gradients = [gradient_function(mode.output) for mode in question.modes]
    records_by_mode = [mode.records for mode in modes]
    records = run_system_methods(question, functions, axes, is_cheap, records_by_mode, gradients)
    return OutputReliability(output=name, records=records, join=question.join, modes=modes)


class SurrogateReliabilityTask(Task):
    """The probabilities of one output or system on the surrogates, or on the runs where there are none."""

    name: ClassVar[str] = "reliability"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    builds_on: ClassVar[tuple[type[Task], ...]] = (StatisticsTask,)
    result_type: ClassVar[type[Record]] = OutputReliability

    output: str
    """The name of the output, or of the system."""
    question: Question
    against: str | None
    """The input or the output against which fragility curves are drawn."""

    def compute(self, context: Context) -> OutputReliability:
        """Return the probabilities from the chaos, from a NARX model's simulations, or else from the design's runs."""
        joint = context.problem.joint
        fits = context.surrogates().outputs
        design = context.design()
        sample = context.earlier(CaseAnswers).sample
        if fits:
            axes = axes_of(joint, context.problem.fields, is_cheap=True)
            axes = _axes_for_question(
                self.output, self.question, axes, lambda name, u: fits[name].predict(joint.physical(u))
            )
            result = _result_on_surrogates(self.output, self.question, fits, design, axes)
            if self.against:
                needed = {name: fit for name, fit in fits.items() if name in (self.output, self.against)}
                sample = sample_surrogates(needed, joint, self.question.seed)
        elif sample:
            result = _result_on_sample(self.output, self.question, sample)
        else:
            sample = dict(zip(joint.names, design.x.T, strict=True)) | design.runs.outputs
            result = _result_on_sample(self.output, self.question.replaced(using="runs"), sample)
        if self.against:
            measure = sample[self.against]
            records = [add_fragility(record, sample[self.output], self.against, measure) for record in result.records]
            result = result.replaced(records=records)
        return result.replaced(is_check=self.question.is_check)


class CheckedSurrogateReliabilityTask(SurrogateReliabilityTask):
    """The probabilities on the surrogates, with a few runs of a built-in model in search of a mode that they lack."""

    name: ClassVar[str] = "checked_reliability"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES, Need.MODEL)
    label: ClassVar[str] = "reliability"
    resources: ClassVar[str] = "model_reliability"

    @property
    def source(self) -> str:
        """The name under which its runs are stored, which all the reliability methods share."""
        return RELIABILITY_SOURCE

    def expected_runs(self, variables: int) -> int:
        """Return a generous count of the runs, which also allows for the time of sampling the surrogates."""
        return 500 + 2 * variables

    def compute(self, context: Context) -> OutputReliability:
        """Return the probabilities on the surrogates, with a doubt where the model has a further mode."""
        result = super().compute(context)
        _, solved_outputs = context.design().good()
        axes = axes_of(context.problem.joint, context.problem.fields, is_cheap=False)
        with context.output_function() as model:
            check = SurrogateModeCheck(model, context.surrogates().outputs, solved_outputs, axes)
            return check.checked(self.question, result)


class ModelReliabilityTask(Task):
    """The probabilities of one output or system on the model itself, by methods that choose their points as they go."""

    name: ClassVar[str] = "model_reliability"
    needs: ClassVar[tuple[Need, ...]] = (Need.MODEL,)
    label: ClassVar[str] = "reliability"
    resources: ClassVar[str] = "model_reliability"
    result_type: ClassVar[type[Record]] = OutputReliability

    output: str
    """The name of the output, or of the system."""
    question: Question

    @property
    def source(self) -> str:
        """The name under which its runs are stored, which all the reliability methods share."""
        return RELIABILITY_SOURCE

    def expected_runs(self, variables: int) -> int:
        """Return a generous count of the runs: a search for design points, and eight levels of any sample."""
        is_sampled = not set(self.question.methods) <= set(APPROXIMATIONS)
        return 500 + 50 * variables + (8 * (self.question.samples or DEFAULT_SAMPLES) if is_sampled else 0)

    def compute(self, context: Context) -> OutputReliability:
        """Run each method on the model, and return their results."""
        is_cheap = context.spec.traits.is_cheap
        joint = context.problem.joint
        axes = axes_of(joint, context.problem.fields, is_cheap)
        with context.output_function(self.question.gradients) as model:
            axes = _axes_for_question(self.output, self.question, axes, lambda name, u: model(u)[name])
            result = _result_on_model(self.output, self.question, model, joint, is_cheap, axes)
        return result.replaced(is_check=self.question.is_check)
