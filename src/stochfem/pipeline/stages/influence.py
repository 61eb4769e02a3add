"""Maps of where on a structure each field matters to each output, from the gradients at the means."""

from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.models.base import Model
from stochfem.models.protocols import HasMesh, Refinable, solve_with_gradients
from stochfem.models.sample import Sample
from stochfem.models.sketch import Influence
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fields.coordinates import merge_close_coordinates
from stochfem.study.built import BuiltProblem

# A report shows at most this many maps, however many outputs and fields there are.
_MAX_MAPS = 12
# A map along a line has at most this many interval ends, which is enough for a smooth curve.
_MAX_INTERVAL_ENDS = 60


def _change_per_length(coordinates: Array, changes: Array) -> tuple[Array, Array]:
    """Spread changes at points on a line over equal intervals, and return their midpoints and the change per length.

    The intervals are longer than the gaps between the points, so that the curve is smooth.
    """
    places, place_of_point = np.unique(coordinates, return_inverse=True)
    sums = np.bincount(place_of_point, changes)
    end_count = int(np.clip(len(places) // 2, 2, _MAX_INTERVAL_ENDS))
    ends = np.linspace(places[0], places[-1], end_count)
    cumulative = np.interp(ends, places, np.cumsum(sums) - sums / 2)
    midpoints = (ends[1:] + ends[:-1]) / 2
    return midpoints, np.diff(cumulative) / np.diff(ends)


def _change_per_area(mesh: Mesh, points: Array, changes: Array) -> tuple[Array, Array]:
    """Spread changes at points over a mesh, and return the centre of each triangle and the change per area there.

    Each point counts for the cell with the nearest centroid. The triangles of one cell all get the same value.
    """
    cell_of_triangle = mesh.triangle_cells()
    corners = mesh.points[mesh.triangles()]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    centres = corners.mean(axis=1)
    cell_areas = np.bincount(cell_of_triangle, areas)
    first_moments = np.column_stack([np.bincount(cell_of_triangle, areas * axis) for axis in centres.T])
    centroids = first_moments / cell_areas[:, None]
    _, cell_of_point = scipy.spatial.KDTree(centroids).query(points)
    sums = np.bincount(np.asarray(cell_of_point), changes, len(cell_areas))
    return centres, (sums / cell_areas)[cell_of_triangle]


def _change_per_rectangle(boxes: Array, sums: Array) -> tuple[list[Array], Array]:
    """Spread each cell's change evenly over its box, of the shape (cells, 2, 2), and collect it on a grid.

    Return the grid's lines along both axes, which follow the grading of the mesh, and the change per area between them.
    """
    grid = []
    shares = []
    for lower, upper in boxes.transpose(1, 2, 0):
        ends = np.unique(merge_close_coordinates(np.r_[lower, upper][:, None]))
        # A mesh that follows no grid gets as many lines as a cube with its number of cells has.
        count = min(_MAX_INTERVAL_ENDS, 2 + round(len(sums) ** (1 / 3)))
        ends = ends if len(ends) <= _MAX_INTERVAL_ENDS else np.quantile(ends, np.linspace(0, 1, count))
        grid.append(ends)
        shares.append(np.diff(((ends - lower[:, None]) / (upper - lower)[:, None]).clip(0, 1)) / np.diff(ends))
    return grid, (shares[0].T * sums) @ shares[1]


def _spread(model: Model, sample: Sample, axes: list[int], points: Array, changes: Array) -> dict[str, Any] | None:
    """Return the keys of the `Influence` for changes at points of a field along these axes, or None if it has none."""
    if len(axes) == 1 or not isinstance(model, HasMesh):
        if not np.ptp(points[:, axes[0]]):
            return None
        places, values = _change_per_length(points[:, axes[0]], changes)
        return {"axis": AXES[axes[0]], "places": places, "values": values}
    mesh = model.mesh_of_run(sample)
    if mesh.axes == 2:
        places, values = _change_per_area(mesh, points, changes)
        return {"axis": None, "places": places, "values": values}
    sums, volumes = model.sum_by_cell(points, changes)
    if len(axes) == 3:
        return {"axis": None, "places": [], "values": sums / volumes}
    grid, values = _change_per_rectangle(mesh.cell_boxes[:, sorted(axes)], sums)
    names = [AXES[axis] for axis in sorted(axes)]
    return {"axis": None, "places": [], "grid": dict(zip(names, grid, strict=True)), "values": values}


def influence_maps(problem: BuiltProblem) -> list[Influence]:
    """Return, for each output and field, a map of the output's change if the field rises by one standard deviation.

    The change is given per length, area or volume, at the means. The list is empty unless the model is built in and
    has a mesh, and maps that are zero or not finite are left out.
    """
    if (
        not problem.spec.fields
        or not isinstance(problem.spec.model, Refinable)
        or problem.spec.model.traits.is_external
    ):
        return []
    maps = []
    sample = problem.sample(problem.joint.means)
    _, gradients = solve_with_gradients(problem.model, sample)
    for output, gradient in gradients.items():
        for name, parts in gradient.densities.items():
            field = problem.fields[name]
            points, derivatives = map(np.concatenate, zip(*parts, strict=True))
            _, std = field.gaussian_moments(points[:, field.axes])
            spread = _spread(problem.model, sample, field.axes, points, derivatives * std)
            if spread and spread["values"].any() and np.isfinite(spread["values"]).all():
                maps.append(Influence(output=output, field=name, **spread))
    return maps[:_MAX_MAPS]
