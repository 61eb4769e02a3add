"""The runs of the error budget: a design's first points, on finer models and with the fields' truncated parts."""

import numpy as np
import scipy

from stochfem.analyses.context import UNCHANGED_MODEL, Context, ModelVariant
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.protocols import HasMeshError, Refinable, locations_of, solve_with_gradients
from stochfem.models.runs import Runs
from stochfem.numerics.fields.truncated_part import truncated_variance

# The most points for `luck`, whose exact variance takes the kernel between every two.
_MOST_POINTS = 10_000


class BudgetRuns:
    """It solves what the store lacks. Points at which the model as written has no result are left out."""

    def __init__(self, context: Context) -> None:
        self.context = context
        design = context.design()
        self.x = design.x[design.runs.good]
        self.base = design.runs[design.runs.good]
        self._has_gradients = design.gradients is not None

    def runs(self, level: ModelVariant, count: int, share: slice = slice(None)) -> Runs:
        return self.context.solve_variant(level, self.base.ids[:count][share], self.x[:count][share])

    def converges_irregularly(self, output: str) -> bool:
        spec = self.context.spec
        return isinstance(spec, Refinable) and spec.converges_irregularly(output)

    def is_sure_to_converge(self, output: str) -> bool:
        model = self.context.problem.model
        return isinstance(model, HasMeshError) and model.is_sure_to_converge(output)

    def rows(self, pairs: int) -> Array:
        """The point of each pair. A small design's are used in turn."""
        return np.arange(pairs) % len(self.x)

    def pairs(self, level: ModelVariant, count: int, share: slice = slice(None)) -> Runs:
        """Each pair's two runs, one after the other."""
        marks, rows = (np.arange(1, count + 1)[share, None] * [1, -1]).ravel(), self.rows(count)[share].repeat(2)
        ids = self.base.ids[rows] + marks.astype(np.int64).view(np.uint64)
        return self.context.solve_variant(level, ids, np.column_stack([self.x[rows], marks]))

    def luck(self, pairs: int) -> dict[str, float]:
        """How many times more the first remainders move each output than all would, to first order at the means.

        The gradient gives both, the second exactly. That takes most of the sampling error out of the lost variance.
        """
        problem = self.context.variant(UNCHANGED_MODEL)
        if (
            not self._has_gradients
            or self.context.spec.traits.is_external
            or not pairs
            or any(len(names) > 1 for names, _ in problem.joint.field_blocks)
        ):
            return {}
        sample = problem.sample(
            problem.joint.means[None] if self.context.spec.traits.is_vectorised else problem.joint.means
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
                exact += truncated_variance(problem.fields[name], points, slopes, kept)
                drawn += [slopes @ problem.truncated_parts(mark + 1)[name](points, kept) for mark in range(pairs)]
            # Far from 1, the exact variance is only round-off.
            if exact > 0 and 0.25 < (ratio := np.mean(drawn**2) / exact) < 4:
                found[output] = float(np.sqrt(ratio))
        return found

    def components(self, level: ModelVariant) -> dict[str, Array]:
        """For each vector along a mesh, the finer one's components at the same nodes, if it has those nodes."""
        if self.context.spec.traits.is_external or not (written := locations_of(self.context.problem.model)):
            return {}
        finer = locations_of(self.context.variant(level).model)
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
