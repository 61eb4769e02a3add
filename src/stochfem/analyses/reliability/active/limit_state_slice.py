"""A plane through the standard normal space, in which the learnt limit state and the runs can be drawn."""

import numpy as np

from stochfem.analyses.reliability.active.events import Event, SolvedRuns
from stochfem.analyses.reliability.active.learner import Learner
from stochfem.analyses.reliability.active.records import LimitStateSlice
from stochfem.analyses.reliability.regions import RegionSample
from stochfem.core.arrays import Array, grid_points
from stochfem.numerics.designs.sampling import stream

# The samples in each level of the subset simulation from which the plane is chosen.
_SAMPLES = 2000
# The grid has this many points each way, and extends so many standard deviations beyond the runs.
_GRID_SIZE = 90
_GRID_BORDER = 0.7


def _most_telling_plane(region: RegionSample) -> Array:
    """Return two unit rows along which the region's second moments differ most from those of the standard normal."""
    if region.u.shape[1] == 2:
        return np.eye(2)
    second_moments = (region.u.T * region.weights / region.probability) @ region.u
    values, vectors = np.linalg.eigh(second_moments)
    strongest = np.argsort(-np.abs(values - 1))[:2]
    return np.asarray(vectors[:, strongest].T)


def _direction_label(direction: Array, names: list[str]) -> str:
    """Return the names of up to three variables that have the largest parts in a direction, separated by commas."""
    squares = direction**2
    largest = np.argsort(-squares)[:3]
    return ", ".join(names[i] for i in largest if squares[i] >= 0.2 * squares.max())


def slice_limit_state(learner: Learner, event: Event, runs: SolvedRuns) -> LimitStateSlice | None:
    """Return the runs and the event's learnt limit state, in the plane of the two directions that matter most to it.

    The result is None if there is only one variable, or if the kriging never reaches the event's rarer side.
    """
    region = learner.sample_rarer_side(event, 0, _SAMPLES, stream(0, "slice"))
    if runs.joint.size < 2 or not region.probability:
        return None
    plane = _most_telling_plane(region)
    points = runs.u @ plane.T
    axes = [np.linspace(column.min() - _GRID_BORDER, column.max() + _GRID_BORDER, _GRID_SIZE) for column in points.T]
    excess = learner.event_excess(event, grid_points(axes) @ plane)
    return LimitStateSlice(
        labels=[_direction_label(direction, runs.joint.names) for direction in plane],
        points=points,
        fails=runs.fails(event).astype(float),
        design_size=runs.design_size,
        axes=axes,
        excess=-excess if event.is_likely else excess,
    )
