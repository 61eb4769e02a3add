"""The error with which a mesh represents the loads, the weights and the pore pressures.

A limit analysis takes a load as linear along an edge, the pore pressure as linear in a cell, and the weight as constant
in it. A bound is one for the real problem only on a mesh on which these approximations do not matter.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.collapse.discretisation import Discretisation, water_level
from stochfem.models.sample import EvaluationPoints, Sample

# A load is compared with its linear interpolation at these fractions of each edge.
_FRACTIONS_OF_EDGE = np.array([0.25, 0.5, 0.75])
# A weight that varies linearly by d over a height h changes the vertical stress by at most d h / 8.
_STRESS_PER_WEIGHT_AND_HEIGHT = 1 / 8
# The stresses vanish at the surface, so errors near it are judged at this share of the mesh's height below it.
_LEAST_DEPTH = 0.2


def _load_errors(discretisation: Discretisation, sample: Sample) -> Array:
    """Return for each cell the largest difference between a load on one of its edges and that load's interpolation."""
    mesh = discretisation.mesh
    errors = np.zeros(len(mesh.cell_boxes))
    weights_of_ends = np.column_stack([1 - _FRACTIONS_OF_EDGE, _FRACTIONS_OF_EDGE])
    for load in discretisation.loads:
        inner_points = weights_of_ends @ mesh.points[mesh.boundary[load.edges]]
        at_inner_points = EvaluationPoints(inner_points.reshape(-1, 2))
        for formula, _ in load.components():
            at_ends = np.broadcast_to(load.points(formula, sample), 2 * len(load.edges)).reshape(-1, 2)
            differences = at_inner_points(formula, sample) - (at_ends @ weights_of_ends.T).ravel()
            largest = np.abs(differences).reshape(len(load.edges), -1).max(axis=1)
            np.maximum.at(errors, mesh.boundary_sides[load.edges] // 3, largest)
    return errors


def _pore_pressure_errors(discretisation: Discretisation, local_points: Array, sample: Sample) -> Array:
    """Return for each cell the largest difference between the pore pressure and its interpolation from the corners."""
    mesh = discretisation.mesh
    water = discretisation.spec.water
    if water is None:
        return np.zeros(len(mesh.cell_boxes))
    at_nodes, at_points = (
        np.maximum(water_level(water, EvaluationPoints(points), sample) - points[:, 1], 0)
        for points in (mesh.points, discretisation.points)
    )
    interpolated = at_nodes[mesh.cells["triangle"]] @ local_points.T
    return np.asarray(water.weight * np.abs(at_points.reshape(interpolated.shape) - interpolated).max(axis=1))


def loading_errors(discretisation: Discretisation, local_points: Array, sample: Sample) -> Array:
    """Return each cell's error in the loading, as a share of the stresses that are typical there.

    `local_points` are those with which the discretisation was made.
    """
    soil = discretisation.soil(sample)
    body = discretisation.body
    weights = discretisation.properties(sample)[2]
    heights = np.diff(discretisation.mesh.cell_boxes[:, 1]).ravel()
    errors = _STRESS_PER_WEIGHT_AND_HEIGHT * np.ptp(weights, axis=1) * heights
    errors += _load_errors(discretisation, sample)
    errors += _pore_pressure_errors(discretisation, local_points, sample)
    depths = body.depths(local_points).max(axis=1).clip(_LEAST_DEPTH * np.ptp(body.mesh.box[1]))
    stresses = soil.driving_stress(body, depths)
    return np.asarray(np.divide(errors, stresses, out=np.zeros(len(errors)), where=stresses > 0))
