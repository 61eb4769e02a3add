"""The runs of the error budget: a design's first points, on finer models and with what the fields leave out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.analyses.error_budget.schedule import WRITTEN, Level
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.base import Model
from stochfem.models.protocols import HasMeshError, Refinable, locations_of, solve_with_gradients
from stochfem.models.runs import Runs
from stochfem.models.sample import Sample
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.remainder import Remainder, lost_variance
from stochfem.pipeline.solver import Solver
from stochfem.store.contents import FailedRun
from stochfem.store.designs import read_design
from stochfem.store.layout import BudgetFolder, PointsFile
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import BudgetTask
from stochfem.study.built import BuiltProblem

# The most points for `luck`, whose exact variance takes the kernel between every two.
_MOST_POINTS = 10_000


class LevelProblem(StoredProblem):
    """It has the fields of the problem as written. A further variable, if there is one, numbers a signed remainder."""

    for_budget = True

    def __init__(self, written: StoredProblem, task: BudgetTask, level: Level) -> None:
        if level.override is None or task.finer is None:
            super().__init__(written.folder, written.task, task.settings)
        else:
            folder = written.folder.store.problem(task.finer[level.override])
            super().__init__(folder, settings=task.finer_settings[level.override])
        self._written, self._level = written, level
        self._drawn: tuple[int, dict[str, Remainder]] = 0, {}

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        if self._level == WRITTEN:
            return self._written.model
        if self._level.override is not None:
            return self.spec.build_model()
        assert isinstance(self.spec.model, Refinable)
        finer = self.spec.model.refined(self._level.refinements, self._level.quadratic)
        return self.spec.model_copy(update={"model": finer}).build_model()

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        return self._written.fields

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        if self._level.override is None:
            return self._written.prepared
        own = BuiltProblem(self.spec)
        own.fields = self.fields
        return own.prepared

    @cached_property
    def terms(self) -> dict[str, int]:
        return self._written.terms

    def remainders(self, mark: int) -> dict[str, Remainder]:
        if self._drawn[0] != abs(mark):
            drawn: dict[str, Remainder] = {}
            for names, factor in self.joint.field_blocks:
                fields = [self.fields[name] for name in names]
                drawn |= zip(names, Remainder.draw(fields, factor, stream(abs(mark), names[0])), strict=True)
            self._drawn = abs(mark), drawn
        return {name: one if mark > 0 else one.opposite() for name, one in self._drawn[1].items()}

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        if x.shape[-1] == self.joint.size:
            return super().sample(x, seeds)
        mark = int(x.flat[-1])
        # A model with noise of its own has the same as in the run without a remainder.
        seed = (int(np.ravel(seeds)[0]) - mark) % 2**64
        sample = super().sample(x[..., :-1], seed if x.ndim == 1 else np.array([seed], dtype=np.uint64))
        return replace(sample, remainders=self.remainders(mark))


class BudgetRuns:
    """It solves what the store lacks. Points at which the model as written has no result are left out."""

    def __init__(self, folder: BudgetFolder, points: PointsFile) -> None:
        self.task = folder.task.read()
        self.written = StoredProblem(folder.problem, settings=self.task.settings)
        # Of the runs that were asked for, by the name of their level and then by id.
        self.failed_runs: dict[str, dict[int, FailedRun]] = {}
        design, self._source = read_design(points, self.task.size), points.design.task.read().source
        self.is_stopped = design.reason_to_stop(self.task.failed_runs) is not None
        self.x, self.base = design.x[design.runs.good], design.runs[design.runs.good]
        self.solved, self._has_gradients = 0, design.gradients is not None
        self._levels: dict[Level, LevelProblem] = {}

    def problem(self, level: Level) -> LevelProblem:
        if level not in self._levels:
            self._levels[level] = LevelProblem(self.written, self.task, level)
        return self._levels[level]

    def forget(self, level: Level) -> None:
        """Frees its memory."""
        self._levels.pop(level, None)

    def _source_of(self, level: Level) -> str:
        if level.override is None:
            return f"{BudgetTask.source}-{level.name}"
        # A study of the finer model finds these runs, unless its fields could take their domain from another mesh.
        if self.written.spec.fields and isinstance(self.written.spec.model, Refinable):
            return f"{BudgetTask.source}-{self.written.folder.key}"
        return self._source

    def _stored(self, level: Level, ids: Array, x: Array) -> Runs:
        lengths = self.base.usual_lengths() if level == WRITTEN else None
        # A study of the finer model will want the gradients that this one wants.
        with Solver(self.problem(level), self._source_of(level), keep_gradients=self._has_gradients) as solver:
            runs = solver.named(ids, x, lengths=lengths)
        self.failed_runs.setdefault(level.name, {}).update(solver.failed_runs)
        self.solved += solver.solved
        return runs

    def runs(self, level: Level, count: int, share: slice = slice(None)) -> Runs:
        return self._stored(level, self.base.ids[:count][share], self.x[:count][share])

    def converges_irregularly(self, output: str) -> bool:
        spec = self.written.spec.model
        return isinstance(spec, Refinable) and spec.converges_irregularly(output)

    def is_sure_to_converge(self, output: str) -> bool:
        model = self.written.model
        return isinstance(model, HasMeshError) and model.is_sure_to_converge(output)

    def rows(self, pairs: int) -> Array:
        """The point of each pair. A small design's are used in turn."""
        return np.arange(pairs) % len(self.x)

    def pairs(self, level: Level, count: int, share: slice = slice(None)) -> Runs:
        """Each pair's two runs, one after the other."""
        marks, rows = (np.arange(1, count + 1)[share, None] * [1, -1]).ravel(), self.rows(count)[share].repeat(2)
        ids = self.base.ids[rows] + marks.astype(np.int64).view(np.uint64)
        return self._stored(level, ids, np.column_stack([self.x[rows], marks]))

    def luck(self, pairs: int) -> dict[str, float]:
        """How many times more the first remainders move each output than all would, to first order at the means.

        The gradient gives both, the second exactly. That takes most of the sampling error out of the lost variance.
        """
        problem = self.problem(WRITTEN)
        if not self._has_gradients or problem.spec.model.traits.is_external or not pairs or problem.spec.field_links():
            return {}
        sample = problem.sample(
            problem.joint.means[None] if problem.spec.model.traits.is_vectorised else problem.joint.means
        )
        try:
            gradients, found = solve_with_gradients(problem.model, sample)[1], {}
        except RunFailed:
            return {}
        for output, gradient in gradients.items():
            taken = {}
            for name, parts in gradient.densities.items():
                points, slopes = map(np.concatenate, zip(*parts, strict=True))
                taken[name] = points[:, problem.fields[name].axes], slopes
            if not 0 < sum(len(slopes) for _, slopes in taken.values()) <= _MOST_POINTS:
                continue
            exact, drawn = 0.0, np.zeros(pairs)
            for name, (points, slopes) in taken.items():
                kept = problem.fields[name].at(points)
                exact += lost_variance(problem.fields[name], points, slopes, kept)
                drawn += [slopes @ problem.remainders(mark + 1)[name](points, kept) for mark in range(pairs)]
            # Far from 1, the exact variance is only round-off.
            if exact > 0 and 0.25 < (ratio := np.mean(drawn**2) / exact) < 4:
                found[output] = float(np.sqrt(ratio))
        return found

    def components(self, level: Level) -> dict[str, Array]:
        """For each vector along a mesh, the finer one's components at the same nodes, if it has those nodes."""
        if self.written.spec.model.traits.is_external or not (written := locations_of(self.written.model)):
            return {}
        finer = locations_of(self.problem(level).model)
        found = {name: _matches(at.points, finer[name].points) for name, at in written.items() if name in finer}
        return {name: rows for name, rows in found.items() if rows is not None}


def _matches(coarse: Array, fine: Array) -> Array | None:
    """Nodes that coincide, on the two sides of a gap, are matched in their order."""
    places, which = np.unique(coarse, axis=0, return_inverse=True)
    tree, which = scipy.spatial.KDTree(fine), which.ravel()
    distances, nearest = map(np.asarray, tree.query(places))
    # The middle node of a quadratic side moves onto the curve.
    if (distances > 0.15 * np.asarray(scipy.spatial.KDTree(places).query(places, k=2)[0])[:, 1]).any():
        return None
    rows = nearest[which]
    for place in np.flatnonzero(np.bincount(which) > 1):
        twins = sorted(tree.query_ball_point(fine[nearest[place]], 0))
        if len(twins) != np.sum(which == place):
            return None
        rows[which == place] = twins
    return np.asarray(rows)
