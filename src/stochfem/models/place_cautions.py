"""Cautions for a place that is given by coordinates, and does not match the nodes, edges or cells of the mesh."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.models.places import Place
from stochfem.numerics.fem.edges import length_through_cells
from stochfem.numerics.fem.mesh import Mesh

# A small mismatch changes the results little. These shares of a line's length, of one edge's length and of a box's
# area may be lost without a caution.
_LINE_TOLERANCE = 1e-3
_EDGE_TOLERANCE = 0.05
_BOX_TOLERANCE = 0.1


def line_cautions(mesh: Mesh, place: Place, label: str) -> Iterator[Caution]:
    """Yield a caution if part of a line runs through cells, since only its part along their edges is used."""
    if place.group in mesh.groups:
        return
    through_cells = length_through_cells(mesh, place.box)
    along_edges = place.boundary_rule(mesh).length + place.interior_rule(mesh).length if through_cells else 0
    if through_cells > _LINE_TOLERANCE * along_edges:
        yield Cause.OFF_THE_EDGES.caution(what=label, through=through_cells, along=along_edges)


def constraint_cautions(mesh: Mesh, place: Place, label: str, is_fixed: Array) -> Iterator[Caution]:
    """Yield cautions if the line of a support or a prescribed head runs through cells, or ends between two nodes.

    `is_fixed` marks the nodes that this constraint, or another one like it, fixes.
    """
    yield from line_cautions(mesh, place, label)
    for rule in (place.boundary_rule(mesh), place.interior_rule(mesh)):
        has_free_node = ~is_fixed[rule.edges].all(axis=1)
        for edge, asked_length in zip(rule.edges[has_free_node], rule.lengths[has_free_node], strict=True):
            points = mesh.points[edge]
            fixed_points = points[is_fixed[edge]]
            fixed_length = np.linalg.norm(np.ptp(fixed_points, axis=0)) if len(fixed_points) else 0
            lost_length = asked_length - fixed_length
            if lost_length > _EDGE_TOLERANCE * np.linalg.norm(points[1] - points[0]):
                x, y = points[:2].mean(axis=0)
                yield Cause.ENDS_BETWEEN_NODES.caution(what=label, x=x, y=y, lost=lost_length)
                return


def box_cautions(mesh: Mesh, place: Place, label: str, cell_areas: Array) -> Iterator[Caution]:
    """Yield a caution if the whole cells that stand for a box cover an area that differs much from the box."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    overlaps = np.minimum(high, place.box[:, 1]) - np.maximum(low, place.box[:, 0])
    shares_in_box = (overlaps / (high - low)).clip(0).prod(1)
    if place.group in mesh.regions:
        shares_in_box *= np.isin(np.arange(len(shares_in_box)), mesh.regions[place.group])
    asked_area = shares_in_box @ cell_areas
    wrong_area = np.abs(place.cell_mask(mesh) - shares_in_box) @ cell_areas
    if asked_area and wrong_area > _BOX_TOLERANCE * asked_area:
        yield Cause.BOX_CUTS_CELLS.caution(what=label, asked=asked_area, amiss=wrong_area)
