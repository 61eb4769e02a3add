"""Rules `reliability`, `model_reliability` and `sensitivity`. The last two choose their own points as they go."""

from functools import partial
from pathlib import Path

from stochfem.answers.sampled_sobol import sampled_indices
from stochfem.reliability.against_runs import held_against_runs
from stochfem.reliability.sources import fragility_sample, on_model, on_sample, on_surrogate, with_fragility
from stochfem.solver import model_function
from stochfem.store.designs import read_design
from stochfem.store.layout import (
    AnswersFolder,
    ModelReliabilityFolder,
    PointsFile,
    ReliabilityFolder,
    SensitivityFolder,
)
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import read_fits
from stochfem.summary.assembly import OutputReliability, Sensitivities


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
        solved = None if design.tabled or design.weights is not None else design.good()[1][output]
        records = [
            held_against_runs(one, solved, fits[output].error.held_out) for one in on_surrogate(question, fits[output])
        ]
        if task.against:
            needed = {name: fit for name, fit in fits.items() if name in (output, task.against)}
            sample = fragility_sample(needed, joint, question.seed)
    elif sample:
        records = on_sample(question, sample[output])
    else:
        sample = dict(zip(joint.names, design.x.T, strict=True)) | design.runs.outputs
        records = on_sample(question.replaced(using="runs"), sample[output])
    if task.against:
        records = with_fragility(records, question, sample[output], task.against, sample[task.against])
    folder.result.write(OutputReliability(output=output, records=records))


def model_reliability(path: Path) -> None:
    folder = ModelReliabilityFolder(path)
    problem, task = StoredProblem(folder.problem), folder.task.read()
    question, cheap = task.question, problem.spec.model.cheap
    with model_function(problem, task.source, question.gradients) as function:
        slope = partial(function.gradient, task.output) if question.gradients else None
        records = on_model(question, lambda u: function(u)[task.output], problem.joint, cheap, slope)
    folder.result.write(OutputReliability(output=task.output, records=records))


def sensitivity(path: Path) -> None:
    folder = SensitivityFolder(path)
    problem, task = StoredProblem(folder.problem), folder.task.read()
    with model_function(problem, task.source) as function:
        indices = sampled_indices(function, problem.joint, task.samples, task.seed)
    folder.result.write(Sensitivities(outputs=indices))
