"""The values of a map on another mesh, taken to the nodes or the cells of the study's own.

A node takes the value at the same node, and a cell the mean of its children. Where a coarser mesh has no such value, a
component differs from the study's own as the nearest nodes do, or as its parent cell does.
"""

from collections.abc import Callable

import numpy as np
import scipy

from stochfem.analyses.error_budget.runs import match_nodes, share_nodes
from stochfem.core.arrays import Array
from stochfem.models.sketch import Location

# A function of some runs on the other mesh, and of the same runs on the study's own, each shaped (runs, components).
Transfer = Callable[[Array, Array], Array]
# A cell's children have their centre within this share of its diagonal from its own. On a curved side they differ.
_CENTRE_TOLERANCE = 0.15
# Coordinates are the same if they agree to this many decimals of the mesh's extent.
_DECIMALS = 9


def _cell_boxes(location: Location) -> tuple[Array, Array]:
    """Return the least and the largest coordinates of each cell, with the cells listed type by type."""
    coordinates = [location.points[nodes.astype(int)] for nodes in (location.cells or {}).values()]
    lower = np.concatenate([points.min(axis=1) for points in coordinates])
    upper = np.concatenate([points.max(axis=1) for points in coordinates])
    return lower, upper


def _parents_in_grid(coarse_lower: Array, fine_centres: Array) -> Array:
    """Return the coarse cell that holds each fine one, if both meshes are rectangular grids, and else any cells."""
    coarse_keys = np.zeros(len(coarse_lower), dtype=np.int64)
    fine_keys = np.zeros(len(fine_centres), dtype=np.int64)
    for lower, centres in zip(coarse_lower.T, fine_centres.T, strict=True):
        lines, numbers = np.unique((lower / np.ptp(fine_centres)).round(_DECIMALS), return_inverse=True)
        coarse_keys = coarse_keys * len(lines) + numbers
        fine_keys = fine_keys * len(lines) + np.searchsorted(lines, centres / np.ptp(fine_centres)) - 1
    order = np.argsort(coarse_keys)
    return np.asarray(order[np.searchsorted(coarse_keys[order], fine_keys).clip(max=len(order) - 1)])


def _averaging(parents: Array, count: int) -> "scipy.sparse.csr_array":
    """Return the matrix that gives each of so many parents the mean of its children."""
    weights = 1 / np.bincount(parents, minlength=count)[parents]
    return scipy.sparse.csr_array((weights, (parents, np.arange(len(parents)))), shape=(count, len(parents)))


def parent_cells(coarse: Location, fine: Location) -> Array | None:
    """Return the coarse map's component for each of the fine map's, or None if the cells are not nested."""
    lower, upper = _cell_boxes(coarse)
    fine_centres = np.mean(_cell_boxes(fine), axis=0)
    # Refinement lists the children of each cell together, whereas a box has its cells in rows.
    in_turn = np.arange(len(fine_centres)) * len(lower) // len(fine_centres)
    coarse_components = np.arange(len(lower)) if coarse.order is None else coarse.order.astype(int)
    diagonals = np.linalg.norm(upper - lower, axis=1)[np.argsort(coarse_components)]
    for listed in (_parents_in_grid(lower, fine_centres), in_turn):
        parents = coarse_components[listed if fine.order is None else listed[np.argsort(fine.order)]]
        offsets = _averaging(parents, len(lower)) @ fine.component_points - coarse.component_points
        reaches = np.linalg.norm(fine.component_points - coarse.component_points[parents], axis=1)
        is_centred = np.linalg.norm(offsets, axis=1) <= _CENTRE_TOLERANCE * diagonals
        if is_centred.all() and (reaches <= diagonals[parents]).all() and len(np.unique(parents)) == len(lower):
            return np.asarray(parents)
    return None


def _transfer_of_cells(own: Location, other: Location) -> Transfer | None:
    """Return the transfer of a map over cells, or None if the cells are not nested."""
    own_count = len(own.component_points)
    other_count = len(other.component_points)
    is_finer = other_count >= own_count
    parents = parent_cells(own, other) if is_finer else parent_cells(other, own)
    if parents is None:
        return None
    means = _averaging(parents, min(own_count, other_count))
    if is_finer:
        return lambda values, _: np.asarray((means @ values.T).T)
    return lambda values, own_values: np.asarray(own_values + (values - (means @ own_values.T).T)[:, parents])


def map_transfer(own: Location, other: Location) -> Transfer | None:
    """Return the transfer of a map from another mesh to the study's own, or None if the two do not match."""
    if own.on == "cells":
        return _transfer_of_cells(own, other)
    if len(other.points) >= len(own.points):
        matches = match_nodes(own.points, other.points)
        return None if matches is None else lambda values, _: values[:, matches]
    shared = share_nodes(own.points, other.points)
    if shared is None:
        return None
    indices, stand_ins = shared
    return lambda values, own_values: own_values + (values[:, indices] - own_values)[:, stand_ins].mean(axis=2)
