"""The runs that updating learns from: the design's first ones, and those that its rounds have proposed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.context import Context, Proposal
from stochfem.analyses.updating.coordinates import Coordinates
from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.analyses.updating.responses import physical_points
from stochfem.core.arrays import Array
from stochfem.models.runs import Runs

# The time of a kriging grows with the cube of its runs. So it takes the first of the design's runs, a few for each
# variable within these limits, and the latest of the added ones.
_DESIGN_RUNS_PER_VARIABLE = 3
_DESIGN_RUNS_LIMITS = (100, 400)
_MOST_ADDED_RUNS = 250
# A run of an earlier loop is left out if one of its standard normal variables is this large.
_FARTHEST_REUSED = 6.5
# Gradients are used among more variables than this. Among fewer, a kriging of the values alone needs few runs.
_MOST_VARIABLES_WITHOUT_GRADIENTS = 10


def wants_gradients(context: Context) -> bool:
    """Return whether the runs are solved with their gradients, where the model has them."""
    return context.problem.joint.size > _MOST_VARIABLES_WITHOUT_GRADIENTS


def _is_among(context: Context, given: Given, givens: Sequence[Given]) -> bool:
    """Return whether each of some given values lies within those that the study itself uses for that name."""
    at_means = context.problem.at_means().values
    for name, value in given:
        used = [float(at_means[name]), *(dict(other)[name] for other in givens if name in dict(other))]
        if not min(used) <= value <= max(used):
            return False
    return True


def reusable_proposals(context: Context, givens: Sequence[Given]) -> list[Proposal]:
    """Return the points of earlier loops. `givens` are the measurements' sets of given values.

    A mistaken measurement may have led far out in the prior, or to absurd given values. Such runs would spoil the
    krigings, and are left out.
    """
    earlier = [proposal for proposal in context.earlier_proposals() if _is_among(context, given_of(proposal), givens)]
    kept = [proposal.replaced(u=proposal.u[np.abs(proposal.u).max(axis=1) < _FARTHEST_REUSED]) for proposal in earlier]
    return [proposal for proposal in kept if len(proposal.u)]


def given_of(proposal: Proposal) -> Given:
    """Return the values that are given in a proposal's runs."""
    return tuple(sorted(proposal.given.items()))


@dataclass(frozen=True)
class SolvedRuns:
    """The good runs, in the coordinates of the krigings."""

    coordinates: Coordinates
    z: Array
    outputs: dict[str, Array]
    gradients: dict[str, Array]
    """The gradients of some scalar outputs by the random variables' coordinates, with NaN in a run that has none."""
    from_design: int
    """How many of the runs, which come first, are the design's. The others follow in the order of their rounds."""

    @property
    def lengths(self) -> dict[str, int]:
        """The number of components of each output."""
        return {name: values[0].size for name, values in self.outputs.items()}


def _latest_by_kind(proposals: Sequence[Proposal]) -> tuple[list[Proposal], Array]:
    """Return the latest points as one proposal for each set of given values, and each point's number among all."""
    points = [(given_of(proposal), proposal.gradients, u) for proposal in proposals for u in proposal.u]
    numbers: dict[tuple[Given, bool], list[int]] = {}
    for number in range(len(points))[-_MOST_ADDED_RUNS:]:
        numbers.setdefault(points[number][:2], []).append(number)
    joined = [
        Proposal(u=np.array([points[number][2] for number in own]), given=dict(given), gradients=gradients)
        for (given, gradients), own in numbers.items()
    ]
    return joined, np.array([number for own in numbers.values() for number in own], dtype=int)


def solved_runs(context: Context, proposals: Sequence[Proposal], givens: Sequence[Given]) -> SolvedRuns:
    """Return the runs of the design and of these proposals. `givens` are the measurements' sets of given values."""
    problem = context.problem
    joint = problem.joint
    design = context.design()
    assert design.u is not None
    first = slice(int(np.clip(_DESIGN_RUNS_PER_VARIABLE * joint.size, *_DESIGN_RUNS_LIMITS)))
    added, numbers = _latest_by_kind(proposals)
    point_sets = [(design.u[first], NOTHING_GIVEN), *((proposal.u, given_of(proposal)) for proposal in added)]
    at_means = problem.at_means()
    constants = {name: float(value) for name, value in at_means.values.items() if name in at_means.constants}
    coordinates = Coordinates(joint, problem.fields, constants, [*givens, *map(given_of, proposals)])
    runs = Runs.joined([design.runs[first], *map(context.solve, added)])
    z = np.concatenate([coordinates(u, given) for u, given in point_sets])
    # Discrete inputs may repeat a point, which would make a kriging look better than it is.
    design_count = len(design.u[first])
    in_order = np.r_[np.arange(design_count), design_count + np.argsort(numbers)]
    good = in_order[runs.good[in_order]]
    rows = good[np.sort(np.unique(z[good], axis=0, return_index=True)[1])]
    gradients = {}
    if wants_gradients(context):
        parts = [{name: values[first] for name, values in (design.gradients or {}).items()}]
        parts += [context.gradients(proposal) if proposal.gradients else {} for proposal in added]
        factors = [coordinates.derivatives(u, physical_points(joint, u, given)) for u, given in point_sets]
        for name in runs.outputs:
            pairs = zip(parts, factors, strict=True)
            gradients[name] = np.concatenate([part.get(name, np.nan) * factor for part, factor in pairs])[rows]
    return SolvedRuns(coordinates, z[rows], runs[rows].outputs, gradients, int(np.sum(rows < design_count)))
