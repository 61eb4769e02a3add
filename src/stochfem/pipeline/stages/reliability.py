"""Rules `reliability`, `model_reliability` and `sensitivity`. The last two choose their own points as they go."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from stochfem.analyses.findings import OutputReliability, Sensitivities
from stochfem.analyses.reliability.against_runs import held_against_runs
from stochfem.analyses.reliability.checks import EXTRAPOLATES
from stochfem.analyses.reliability.problem import Slope
from stochfem.analyses.reliability.records import Mode, Question, ReliabilityRecord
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
from stochfem.analyses.sensitivity.sampled import indices_of, sample_for_indices
from stochfem.core.arrays import Array
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit, VectorFit
from stochfem.pipeline.solver import model_function
from stochfem.store.contents import FailedRun, FailedRunList
from stochfem.store.designs import SolvedDesign, read_design
from stochfem.store.layout import (
    AnswersFolder,
    ModelReliabilityFolder,
    PointsFile,
    ReliabilityFolder,
    SensitivityFolder,
    failed_runs_beside,
)
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import read_fits
from stochfem.store.tasks import ReliabilityTask, SensitivityTask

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
    return lambda u: fit.at_scores(u[:, fit.active])


def _on_fits(task: ReliabilityTask, fits: dict[str, Fit], design: SolvedDesign, joint: Joint) -> OutputReliability:
    def held(record: ReliabilityRecord, output: str) -> ReliabilityRecord:
        solved = None if design.tabled or design.weights is not None else design.good()[1][output]
        return held_against_runs(record, solved, fits[output].error.held_out)

    def of_output(question: Question, output: str) -> list[ReliabilityRecord]:
        return [held(record, output) for record in on_surrogate(question, fits[output])]

    def whole(modes: list[list[ReliabilityRecord]]) -> list[ReliabilityRecord]:
        functions = [_of_surrogate(fits[mode.output], mode) for mode in task.question.modes]
        pairs = zip(task.question.modes, modes, strict=True)
        doubts = [f"for {m.output}, {d}" for m, own in pairs for d in held(own[0].replaced(doubts=[]), m.output).doubts]
        if task.question.join == "all" and not system_on_sample(task.question, design.good()[1])[0].failures:
            doubts.append(f"no run of the design fails in every mode, so {EXTRAPOLATES}")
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


def reliability(path: Path, points_path: Path) -> None:
    """On the chaos, on the free runs of a NARX model, or else on the runs of the design."""
    folder = ReliabilityFolder(path)
    joint, task = StoredProblem(folder.problem).joint, folder.task.read()
    answered = AnswersFolder.of(folder.problem, task.answers)
    answers, fits = answered.result.read(), read_fits(answered.surrogates).outputs
    question, output, sample = task.question, task.output, answers.sample
    if answers.stopped:
        folder.result.write(OutputReliability(output=output, records=[]))
        return
    design = read_design(PointsFile(points_path), folder.problem.last_round(task.growth).size)
    if fits:
        found = _on_fits(task, fits, design, joint)
        if task.against:
            needed = {name: fit for name, fit in fits.items() if name in (output, task.against)}
            sample = fragility_sample(needed, joint, question.seed)
    elif sample:
        found = _on_runs(output, question, sample)
    else:
        sample = dict(zip(joint.names, design.x.T, strict=True)) | design.runs.outputs
        found = _on_runs(output, question.replaced(using="runs"), sample)
    if task.against:
        records = with_fragility(found.records, question, sample[output], task.against, sample[task.against])
        found = found.replaced(records=records)
    folder.result.write(found)


def model_reliability(path: Path) -> None:
    folder = ModelReliabilityFolder(path)
    task = folder.task.read()
    problem = StoredProblem(folder.problem, settings=task.settings)
    question, cheap, joint = task.question, problem.spec.model.traits.is_cheap, problem.joint
    with model_function(problem, task.source, question.gradients) as function:

        def slope_of(output: str) -> Slope | None:
            return partial(function.gradient, output) if question.gradients else None

        def of_output(own: Question, output: str) -> list[ReliabilityRecord]:
            return on_model(own, lambda u: function(u)[output], joint, cheap, slope_of(output))

        def of_mode(mode: Mode) -> Function:
            return lambda u: worst(function(u)[mode.output], mode.sign)

        if question.join:
            slopes = [slope_of(mode.output) for mode in question.modes]
            functions = list(map(of_mode, question.modes))
            whole = partial(assess_system, question, functions, joint.size, cheap, slopes=slopes)
            found = _as_system(task.output, question, of_output, whole)
        else:
            found = OutputReliability(output=task.output, records=of_output(question, task.output))
    failed_runs_beside(folder.result.path).write(FailedRunList(runs={"reliability": function.failed_runs}))
    folder.result.write(found)


def _reason_to_stop(failed: list[FailedRun], complete: int, task: SensitivityTask) -> str | None:
    """Return why the sampled indices cannot be given, if they cannot. `complete` samples have no failed run."""
    if not failed:
        return None
    if task.failed_runs == "stop":
        remedy = (
            "Mend the cause and try them again with --retry-failed, or go on without them by writing "
            "'failed_runs: drop' in the study."
        )
    elif 2 * complete < task.samples:
        remedy = "Under half of the samples are left; mend the cause, or remove 'sensitivity'."
    else:
        return None
    first = failed[0].reason.rstrip(".")
    return f"{len(failed):,} runs for the sampled Sobol' indices failed. The first: {first}. {remedy}"


def sensitivity(path: Path) -> None:
    folder = SensitivityFolder(path)
    task = folder.task.read()
    problem = StoredProblem(folder.problem, settings=task.settings)
    with model_function(problem, task.source) as function:
        sample = sample_for_indices(function, problem.joint, task.samples, task.seed)
    failed = function.failed_runs
    stopped = _reason_to_stop(failed, int(sample.is_complete.sum()), task)
    indices = {} if stopped else indices_of(sample, problem.joint, task.seed)
    failed_runs_beside(folder.result.path).write(FailedRunList(runs={"sensitivity": failed}))
    folder.result.write(Sensitivities(outputs=indices, is_noisy=problem.has_noise, failed=len(failed), stopped=stopped))
