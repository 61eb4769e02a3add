"""The mean and the std of a random field in physical units, from draws of the posterior."""

from contextlib import suppress

import numpy as np

from stochfem.analyses.context import ProblemView
from stochfem.analyses.field_maps import field_location, on_location
from stochfem.analyses.field_summary import physical_moments, picture_grid, section_grids
from stochfem.analyses.updating.records import FieldMoments
from stochfem.core.arrays import AXES, Array, blocks, grid_points
from stochfem.core.errors import InputError, RunFailed
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.field import RandomField

# A map takes about so many values of the field in all, and so many at once.
_VALUES_PER_MAP = 20_000_000
_VALUES_AT_ONCE = 2_000_000
# However large the mesh, its map rests on so many draws, which give a std to about 2 %.
_FEWEST_DRAWS = 1000
# The best informed point of a solid is sought on a grid with so many points along each axis.
_SEARCHED_POINTS = 9


def posterior_moments(field: RandomField, xi: Array, points: Array) -> Array:
    """Return the mean and the std of the whole field at some points, from draws xi of its variables.

    The truncated part is no variable of the model, so it keeps its prior. Each draw gets its own value of that part.
    """
    xi = xi[: max(_FEWEST_DRAWS, _VALUES_PER_MAP // len(points))]
    truncated = stream(0, "truncated part of a posterior").standard_normal(len(xi))
    truncated = (truncated - truncated.mean()) / truncated.std()
    moments = np.empty((2, len(points)))
    for rows in blocks(len(points), _VALUES_AT_ONCE // len(xi)):
        at_points = field.at(points[rows])
        whole_variance = field.gaussian_moments(points[rows])[1] ** 2 * field.exact_variance(points[rows])
        truncated_std = np.sqrt(np.maximum(whole_variance - (at_points.modes**2).sum(axis=1), 0))
        values = at_points.physical(at_points.offset + xi @ at_points.modes.T + np.outer(truncated, truncated_std))
        moments[:, rows] = values.mean(axis=0), values.std(axis=0)
    return moments


def _best_informed_point(field: RandomField, xi: Array) -> list[float]:
    """Return the point at which the readings have removed most of the underlying Gaussian field's variance."""
    edges = np.linspace(field.box[:, 0], field.box[:, 1], _SEARCHED_POINTS + 1).T
    points = grid_points(list((edges[:, 1:] + edges[:, :-1]) / 2))
    _, modes = field.unit_modes(points)
    removed = ((modes @ (np.eye(field.terms) - np.atleast_2d(np.cov(xi.T)))) * modes).sum(axis=1)
    return list(points[removed.argmax()])


def field_moments(problem: ProblemView, name: str, xi: Array) -> FieldMoments:
    """Return a field's moments on the grid of its figures and on the model's mesh, from draws xi of its variables."""
    field = problem.fields[name]
    grid = picture_grid(field, None)
    through = _best_informed_point(field, xi) if len(grid) == 3 else None
    sections = section_grids([AXES[axis] for axis in field.axes], grid, through)
    points = np.concatenate([grid_points(section) for section in sections])
    on_mesh = None
    # As in the prior, a field whose formulas fail at a node has no map on the mesh.
    with suppress(InputError, RunFailed), np.errstate(all="ignore"):
        location = field_location(problem, name)
        if location:
            on_mesh = on_location(field, location, 2, lambda inside: posterior_moments(field, xi, inside))
    return FieldMoments(
        grid=grid,
        through=through,
        prior=physical_moments(field, points, field.at(points), field.exact_variance(points)),
        updated=posterior_moments(field, xi, points),
        on_mesh=on_mesh,
    )
