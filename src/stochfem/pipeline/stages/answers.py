"""Rule `answers`: errors, moments, quantiles, density, indices and effects of every output."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from stochfem.analyses.findings import CaseAnswers
from stochfem.analyses.sensitivity.groups import group_members
from stochfem.analyses.sensitivity.value_of_information import Candidates, next_observation
from stochfem.analyses.statistics.narx import free_runs
from stochfem.analyses.statistics.outputs import Answer, Solved, from_fit, from_runs, validated
from stochfem.analyses.statistics.records import RoundErrors
from stochfem.analyses.summary import RunCounts
from stochfem.core.arrays import Array
from stochfem.models.collapse.failures import Failures
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasBounds, HasExcitation, HasPlaneMesh
from stochfem.models.runs import point_ids
from stochfem.numerics.limit_analysis.triangles import areas_of
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.store.designs import SolvedDesign, read_design, read_traces
from stochfem.store.layout import AnswersFolder, PointsFile, Round
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import Fits, read_fits, write_fits
from stochfem.store.tasks import AnswersTask

# The runs of the `design` and, if there are any, those for `validation`.
Designs = dict[str, SolvedDesign]


def _sets(designs: Designs, output: str) -> dict[str, Solved]:
    return {
        label: (some.x[some.runs.good], some.runs.outputs[output][some.runs.good]) for label, some in designs.items()
    }


def _round_errors(done: Round, output: str, held_out: Solved | None) -> RoundErrors:
    outcome, validation = done.outcome.read(), None
    if held_out:
        validation = relative_error(read_fits(done.surrogates).outputs[output].predict(held_out[0]), held_out[1])
    errors = outcome.outputs[output]
    return RoundErrors(runs=outcome.runs, loo=errors.loo, cv=errors.cv, validation=validation)


def _answer(name: str, fits: Fits, designs: Designs, task: AnswersTask, rounds: list[Round]) -> Answer:
    sets = _sets(designs, name)
    if (fit := fits.outputs.get(name)) is None:
        return from_runs(sets["design"][1], task.quantiles)
    found, curves = from_fit(fit, sets, task.quantiles, group_members(fit.germs.joint, task.groups))
    if task.growth.target_error:
        found = found.replaced(history=[_round_errors(done, name, sets.get("validation")) for done in rounds])
    return found, curves


def _with_outputs(found: CaseAnswers, outputs: dict[str, Answer]) -> CaseAnswers:
    return found.replaced(
        outputs={name: answer[0] for name, answer in outputs.items()},
        curves={name: answer[1] for name, answer in outputs.items()},
    )


def _with_narx(
    found: CaseAnswers, problem: StoredProblem, narx: NarxFit, designs: Designs, task: AnswersTask
) -> CaseAnswers:
    def excite(u: Array, x: Array) -> Mapping[str, Array]:
        if not isinstance(problem.model, HasExcitation):
            return {}
        return problem.model.excitation(problem.sample(x, point_ids(u)))

    runs = free_runs(
        narx, designs["design"].good(), designs["validation"].good(), excite, task.free_runs, task.quantiles
    )
    return _with_outputs(found, runs.outputs).replaced(
        narx=runs.narx, trajectories=runs.trajectories, sample=runs.sample
    )


def _candidates(problem: StoredProblem, name: str) -> Candidates:
    """A field of both axes of a mesh can be measured only inside it."""
    field = problem.fields[name]
    if (
        supports(problem.spec.model, HasPlaneMesh)
        and len(field.axes) == 2
        and isinstance(model := problem.model, HasPlaneMesh)
    ):
        return Candidates.of(field, lambda points: model.contains(points[:, np.argsort(field.axes)]))
    return Candidates.of(field, lambda points: np.ones(len(points), dtype=bool))


def _with_next_observations(problem: StoredProblem, fits: Fits, outputs: dict[str, Answer]) -> dict[str, Answer]:
    """The formula needs Hermite polynomials of the fields' variables."""
    candidates, found = cache(partial(_candidates, problem)), dict(outputs)
    columns = [column for own in problem.joint.fields.values() for column in own]
    for name, fit in fits.outputs.items():
        if not columns or not isinstance(fit, ScalarFit) or not fit.std:
            continue
        if all(fit.germs.families[i].name == "hermite" for i in columns):
            fields = [field for field in problem.fields if not np.isnan(candidates(field).variances).all()]
            each = {field: next_observation(fit, field, candidates(field)) for field in fields}
            found[name] = (
                outputs[name][0].replaced(next_observation={field: one[0] for field, one in each.items()}),
                outputs[name][1].replaced(worth={field: one[1] for field, one in each.items()}),
            )
    return found


def _failures(problem: StoredProblem, points: PointsFile, design: SolvedDesign) -> dict[str, Failures]:
    if not isinstance(problem.model, HasPlaneMesh):
        return {}
    traces, areas = read_traces(points, design.runs.ids), areas_of(problem.model.plane_mesh(problem.at_means()))
    names = [name for name in problem.spec.model.output_names if f"{name} flow" in traces]
    return {name: Failures.of(name, traces, areas) for name in names}


def answers(path: Path, points_path: Path, validation_path: Path | None = None) -> None:
    folder = AnswersFolder(path)
    problem, task = StoredProblem(folder.problem), folder.task.read()
    rounds = list(folder.problem.rounds(task.growth))
    outcome, fits = rounds[-1].outcome.read(), read_fits(rounds[-1].surrogates)
    designs, stopped = {"design": read_design(PointsFile(points_path), rounds[-1].size)}, outcome.stopped
    if validation_path and task.validation:
        designs["validation"] = read_design(PointsFile(validation_path), task.validation.size)
        stopped = stopped or designs["validation"].reason_to_stop(task.failed_runs, "validation runs")
    counts = RunCounts(
        design=len(designs["design"].runs),
        validation=task.validation.size if task.validation else 0,
        failed=sum(design.failed for design in designs.values()),
    )
    found = CaseAnswers(
        stopped=stopped, runs=counts, good_runs=counts.design - designs["design"].failed, error=outcome.error
    )
    if stopped:
        fits = Fits()
    elif fits.narx:
        found = _with_narx(found, problem, fits.narx, designs, task)
    else:
        if task.validation:
            fits = Fits(
                {name: validated(fit, *_sets(designs, name)["validation"]) for name, fit in fits.outputs.items()}
            )
        names = problem.spec.model.output_names
        outputs = {name: _answer(name, fits, designs, task, rounds) for name in names}
        found = _with_outputs(found, _with_next_observations(problem, fits, outputs))
        if supports(problem.spec.model, HasBounds):
            found = found.replaced(failures=_failures(problem, PointsFile(points_path), designs["design"]))
    write_fits(folder.surrogates, problem.spec, problem.terms, fits)
    folder.result.write(found)
