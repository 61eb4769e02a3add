"""The runs of the error budget: a design's first points, on finer models and with the fields' truncated parts."""

import numpy as np
import scipy

from stochfem.analyses.context import UNCHANGED_MODEL, Context, ModelVariant, VariantView
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.protocols import HasMeshError, Refinable, effort_of, is_solid, locations_of, solve_with_gradients
from stochfem.models.runs import Runs
from stochfem.numerics.fields.truncated_part import truncated_variance

# The exact truncated variance takes the kernel between every two points, so it is not computed for more than this.
_MOST_GRADIENT_POINTS = 10_000
# If the drawn variance differs from the exact one by this factor, the exact one is only round-off.
_LARGEST_VARIANCE_RATIO = 4
# Two nodes match if they are closer than this share of the distance to the next node. They need not coincide, since the
# middle node of a quadratic side moves onto a curved boundary.
_NODE_TOLERANCE = 0.15
# A node is one of another mesh if they are closer than this share of the extent of the output's place.
_SAME_NODE = 1e-9


def _sampling_factor(problem: VariantView, densities: dict[str, list[tuple[Array, Array]]], pairs: int) -> float | None:
    """Return the ratio of the drawn to the exact std of one output's first-order change by the truncated parts.

    For each field, `densities` holds sets of points, each with the output's derivatives by the field's values there.
    The result is None if there are no points or too many, or if the ratio is not plausible.
    """
    gradients = {}
    for name, parts in densities.items():
        points, derivatives = map(np.concatenate, zip(*parts, strict=True))
        gradients[name] = points[:, problem.fields[name].axes], derivatives
    if not 0 < sum(len(derivatives) for _, derivatives in gradients.values()) <= _MOST_GRADIENT_POINTS:
        return None
    exact_variance = 0.0
    drawn_changes = np.zeros(pairs)
    for name, (points, derivatives) in gradients.items():
        kept_part = problem.fields[name].at(points)
        exact_variance += truncated_variance(problem.fields[name], points, derivatives, kept_part)
        for pair in range(pairs):
            drawn_changes[pair] += derivatives @ problem.truncated_parts(pair + 1)[name](points, kept_part)
    if not exact_variance > 0:
        return None
    ratio = np.mean(drawn_changes**2) / exact_variance
    return float(np.sqrt(ratio)) if 1 / _LARGEST_VARIANCE_RATIO < ratio < _LARGEST_VARIANCE_RATIO else None


def match_nodes(coarse: Array, fine: Array) -> Array | None:
    """Return the index of the fine mesh's node at each node of the coarse mesh, or None if one has no match.

    Nodes that coincide, on the two sides of a gap, are matched in their order.
    """
    places, place_of_node = np.unique(coarse, axis=0, return_inverse=True)
    place_of_node = place_of_node.ravel()
    fine_tree = scipy.spatial.KDTree(fine)
    distances, nearest = map(np.asarray, fine_tree.query(places))
    spacings = np.asarray(scipy.spatial.KDTree(places).query(places, k=2)[0])[:, 1]
    if (distances > _NODE_TOLERANCE * spacings).any():
        return None
    matches = nearest[place_of_node]
    for place in np.flatnonzero(np.bincount(place_of_node) > 1):
        coincident = sorted(fine_tree.query_ball_point(fine[nearest[place]], 0))
        if len(coincident) != np.sum(place_of_node == place):
            return None
        matches[place_of_node == place] = coincident
    return np.asarray(matches)


def share_nodes(own: Array, other: Array) -> tuple[Array, Array] | None:
    """Return the other mesh's index for each own node, and two own nodes that stand for it, or None for no match.

    A node that both meshes have stands for itself. For any other, the two nearest of those do, and its index is 0.
    """
    tolerance = _SAME_NODE * np.ptp(own, axis=0).max()
    shared = np.flatnonzero(scipy.spatial.KDTree(other).query(own)[0] <= tolerance)
    matches = match_nodes(own[shared], other) if len(shared) else None
    if matches is None:
        return None
    indices = np.zeros(len(own), dtype=int)
    indices[shared] = matches
    stand_ins = shared[scipy.spatial.KDTree(own[shared]).query(own, k=[1, min(2, len(shared))])[1]]
    stand_ins[shared] = shared[:, None]
    return indices, stand_ins


class BudgetRuns:
    """The runs of the error budget, which are solved when they are asked for and are not stored.

    `x` and `base` are the design's points and their uncorrected runs, without the points at which those failed.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        design = context.design()
        self.x = design.x[design.runs.good]
        self.base = design.runs[design.runs.good]
        self._has_gradients = design.gradients is not None

    def solve_runs(self, level: ModelVariant, count: int, share: slice = slice(None)) -> Runs:
        """Return the runs of a finer model at the design's first `count` points, or at one job's share of them."""
        return self.context.solve_variant(level, self.base.ids[:count][share], self.x[:count][share])

    def pair_rows(self, pairs: int) -> Array:
        """Return the row of the design at which each pair is solved. A small design's rows are used over again."""
        return np.arange(pairs) % len(self.x)

    def solve_pairs(self, level: ModelVariant, count: int, share: slice = slice(None)) -> Runs:
        """Return the runs of the first `count` pairs: each with its truncated part added, and then subtracted."""
        marks = (np.arange(1, count + 1)[share, None] * [1, -1]).ravel()
        rows = self.pair_rows(count)[share].repeat(2)
        ids = self.base.ids[rows] + marks.astype(np.int64).view(np.uint64)
        return self.context.solve_variant(level, ids, np.column_stack([self.x[rows], marks]))

    def converges_irregularly(self, output: str) -> bool:
        """Return whether the model says that an output's mesh error falls unevenly, as that of a stress does."""
        spec = self.context.spec
        return isinstance(spec, Refinable) and spec.converges_irregularly(output)

    def is_sure_to_converge(self, output: str) -> bool:
        """Return whether the model says that an output has a limit as the cells shrink."""
        problem = self.context.problem
        model = problem.model
        return isinstance(model, HasMeshError) and model.is_sure_to_converge(output, problem.sample(self.x[0]))

    def sampling_factors(self, pairs: int) -> dict[str, float]:
        """Return how many times more the drawn truncated parts move each output than all realisations would.

        The gradient at the means gives both to first order, and the second exactly. Dividing by this factor takes most
        of the sampling error out of the lost variance. An output is left out where the factor cannot be computed.
        """
        problem = self.context.variant(UNCHANGED_MODEL)
        traits = self.context.spec.traits
        if not self._has_gradients or traits.is_external or not pairs:
            return {}
        has_correlated_fields = any(len(names) > 1 for names, _ in problem.joint.field_blocks)
        if has_correlated_fields:
            return {}
        # This job has asked for no memory, and a larger solid would be solved in vain.
        effort = effort_of(problem.model) if is_solid(problem.model) else None
        if effort and effort.points > _MOST_GRADIENT_POINTS:
            return {}
        sample = problem.sample(problem.joint.means[None] if traits.is_vectorised else problem.joint.means)
        try:
            _, gradients = solve_with_gradients(problem.model, sample)
        except RunFailed:
            return {}
        factors = {name: _sampling_factor(problem, gradient.densities, pairs) for name, gradient in gradients.items()}
        return {name: factor for name, factor in factors.items() if factor is not None}

    def matching_components(self, level: ModelVariant) -> dict[str, Array]:
        """Return for each vector output the indices of a finer model's components at the study's own nodes.

        An output is left out if its components have no locations, or the finer mesh lacks one of those nodes.
        """
        if self.context.spec.traits.is_external:
            return {}
        coarse = locations_of(self.context.problem.model)
        if not coarse:
            return {}
        fine = locations_of(self.context.variant(level).model)
        matches = {name: match_nodes(coarse[name].points, fine[name].points) for name in coarse if name in fine}
        return {name: indices for name, indices in matches.items() if indices is not None}

    def shared_components(self, level: ModelVariant) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return `matching_components` for a mesh that may lack some of the study's nodes, and their stand-ins."""
        own = locations_of(self.context.problem.model)
        other = locations_of(self.context.variant(level).model)
        shares = {name: share_nodes(own[name].points, other[name].points) for name in own}
        matched = {name: share for name, share in shares.items() if share}
        return {name: share[0] for name, share in matched.items()}, {name: share[1] for name, share in matched.items()}
