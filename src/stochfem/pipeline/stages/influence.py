"""Where on a structure each field matters to each output, from the gradients at the means."""

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.models.protocols import HasPlaneMesh, Refinable, solve_with_gradients
from stochfem.models.sketch import Influence
from stochfem.numerics.fem.mesh import Mesh
from stochfem.study.built import BuiltProblem

_MOST = 12


def _along(coordinates: Array, changes: Array) -> tuple[Array, Array]:
    """Per length, in stretches that are longer than the gaps between the points."""
    places, which = np.unique(coordinates, return_inverse=True)
    sums = np.bincount(which, changes)
    ends = np.linspace(places[0], places[-1], int(np.clip(len(places) // 2, 2, 60)))
    return (ends[1:] + ends[:-1]) / 2, np.diff(np.interp(ends, places, np.cumsum(sums) - sums / 2)) / np.diff(ends)


def _over(mesh: Mesh, points: Array, changes: Array) -> tuple[Array, Array]:
    """Per area, in each triangle of the mesh."""
    cells = mesh.triangle_cells()
    corners = mesh.points[mesh.triangles()]
    areas, centres = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2, corners.mean(axis=1)
    totals = np.bincount(cells, areas)
    middles = np.column_stack([np.bincount(cells, areas * axis) for axis in centres.T]) / totals[:, None]
    sums = np.bincount(np.asarray(scipy.spatial.KDTree(middles).query(points)[1]), changes, len(totals))
    return centres, (sums / totals)[cells]


def influences(problem: BuiltProblem) -> list[Influence]:
    if not problem.spec.fields or not isinstance(problem.spec.model, Refinable):
        return []
    found, sample = [], problem.sample(problem.joint.means)
    for output, gradient in solve_with_gradients(problem.model, sample)[1].items():
        for name, parts in gradient.densities.items():
            field, (points, slopes) = problem.fields[name], map(np.concatenate, zip(*parts, strict=True))
            changes = slopes * field.gaussian_moments(points[:, field.axes])[1]
            if len(field.axes) > 1 and isinstance(problem.model, HasPlaneMesh):
                axis, (places, values) = None, _over(problem.model.plane_mesh(sample), points, changes)
            elif np.ptp(points[:, field.axes[0]]):
                axis, (places, values) = AXES[field.axes[0]], _along(points[:, field.axes[0]], changes)
            else:
                continue
            if values.any() and np.isfinite(values).all():
                found.append(Influence(output=output, field=name, places=places, axis=axis, values=values))
    return found[:_MOST]
