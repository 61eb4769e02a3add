"""The tasks `reliability` and `model_reliability`: failure probabilities on the surrogates, and on the model itself."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

from stochfem.analyses.context import Context, SolvedDesign
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.reliability.against_runs import held_against_runs
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.problem import Slope
from stochfem.analyses.reliability.records import APPROXIMATIONS, RELIABILITY_SOURCE, Mode, Question, ReliabilityRecord
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.reliability.sources import (
    fragility_sample,
    on_model,
    on_sample,
    on_surrogate,
    system_on_sample,
    with_fragility,
    worst,
)
from stochfem.analyses.reliability.systems import assess_system
from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.analyses.statistics.task import StatisticsTask
from stochfem.core.arrays import Array
from stochfem.core.records import Record
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit, VectorFit

Function = Callable[[Array], Array]


def _as_system(
    name: str,
    question: Question,
    of_mode: Callable[[Question, str], list[ReliabilityRecord]],
    whole: Callable[..., list[ReliabilityRecord]],
) -> OutputReliability:
    modes = [OutputReliability(output=m.output, records=of_mode(question.of_mode(m), m.output)) for m in question.modes]
    return OutputReliability(
        output=name, records=whole([mode.records for mode in modes]), join=question.join, modes=modes
    )


def _of_surrogate(fit: Fit, mode: Mode) -> Function:
    if isinstance(fit, VectorFit):
        return partial(fit.extreme, sign=mode.sign)
    return lambda u: fit.predict_from_normal(u[:, fit.active])


def _on_fits(
    task: "SurrogateReliabilityTask", fits: dict[str, Fit], design: SolvedDesign, joint: Joint
) -> OutputReliability:
    def held(record: ReliabilityRecord, output: str) -> ReliabilityRecord:
        solved = None if design.is_table or design.weights is not None else design.good()[1][output]
        return held_against_runs(record, solved, fits[output].error.held_out)

    def of_output(question: Question, output: str) -> list[ReliabilityRecord]:
        return [held(record, output) for record in on_surrogate(question, fits[output])]

    def whole(modes: list[list[ReliabilityRecord]]) -> list[ReliabilityRecord]:
        functions = [_of_surrogate(fits[mode.output], mode) for mode in task.question.modes]
        pairs = zip(task.question.modes, modes, strict=True)
        doubts = [
            doubt.on_mode(mode.output)
            for mode, records in pairs
            for doubt in held(records[0].replaced(doubts=[], doubt_codes=[]), mode.output).stated_doubts()
        ]
        if task.question.join == "all" and not system_on_sample(task.question, design.good()[1])[0].failures:
            doubts.append(Doubt.NO_RUN_FAILS_IN_ALL.stated())
        return [one.doubted(*doubts) for one in assess_system(task.question, functions, joint.size, True, modes)]

    if task.question.join:
        return _as_system(task.output, task.question, of_output, whole)
    return OutputReliability(output=task.output, records=of_output(task.question, task.output))


def _on_runs(name: str, question: Question, sample: Mapping[str, Array]) -> OutputReliability:
    if not question.join:
        return OutputReliability(output=name, records=on_sample(question, sample[name]))
    return _as_system(
        name, question, lambda own, output: on_sample(own, sample[output]), lambda _: system_on_sample(question, sample)
    )


class SurrogateReliabilityTask(Task):
    """The probabilities of one output or system on the surrogates, or on the runs where there are none."""

    name: ClassVar[str] = "reliability"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    builds_on: ClassVar[tuple[type[Task], ...]] = (StatisticsTask,)
    result_type: ClassVar[type[Record]] = OutputReliability

    output: str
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
            result = _on_fits(self, fits, design, joint)
            if self.against:
                needed = {name: fit for name, fit in fits.items() if name in (self.output, self.against)}
                sample = fragility_sample(needed, joint, self.question.seed)
        elif sample:
            result = _on_runs(self.output, self.question, sample)
        else:
            sample = dict(zip(joint.names, design.x.T, strict=True)) | design.runs.outputs
            result = _on_runs(self.output, self.question.replaced(using="runs"), sample)
        if self.against:
            measure = sample[self.against]
            records = with_fragility(result.records, self.question, sample[self.output], self.against, measure)
            result = result.replaced(records=records)
        return result.replaced(is_check=self.question.is_check)


class ModelReliabilityTask(Task):
    """The probabilities of one output or system on the model itself, by methods that choose their points as they go."""

    name: ClassVar[str] = "model_reliability"
    needs: ClassVar[tuple[Need, ...]] = (Need.MODEL,)
    label: ClassVar[str] = "reliability"
    resources: ClassVar[str] = "model_reliability"
    result_type: ClassVar[type[Record]] = OutputReliability

    output: str
    question: Question

    @property
    def source(self) -> str:
        """The name under which its runs are stored, which all the reliability methods share."""
        return RELIABILITY_SOURCE

    def expected_runs(self, variables: int) -> int:
        """Return a generous count: a search for design points, and eight levels of any sample."""
        is_sampled = not set(self.question.methods) <= set(APPROXIMATIONS)
        return 500 + 50 * variables + (8 * (self.question.samples or 10_000) if is_sampled else 0)

    def compute(self, context: Context) -> OutputReliability:
        """Run each method on the model, and return their results."""
        question = self.question
        is_cheap = context.spec.traits.is_cheap
        joint = context.problem.joint
        with context.output_function(question.gradients) as function:

            def gradient_of(output: str) -> Slope | None:
                return partial(function.gradient, output) if question.gradients else None

            def assess_output(event: Question, output: str) -> list[ReliabilityRecord]:
                return on_model(event, lambda u: function(u)[output], joint, is_cheap, gradient_of(output))

            def response_of(mode: Mode) -> Function:
                return lambda u: worst(function(u)[mode.output], mode.sign)

            if question.join:
                gradients = [gradient_of(mode.output) for mode in question.modes]
                responses = [response_of(mode) for mode in question.modes]
                whole = partial(assess_system, question, responses, joint.size, is_cheap, slopes=gradients)
                result = _as_system(self.output, question, assess_output, whole)
            else:
                result = OutputReliability(output=self.output, records=assess_output(question, self.output))
        return result.replaced(is_check=question.is_check)
