"""Whether the mesh can follow a place that is given by coordinates. What it cannot follow draws a caution."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.models.places import Place
from stochfem.numerics.fem.edges import length_through_cells
from stochfem.numerics.fem.mesh import Mesh

# The share of an edge, and of a box, that may be lost without a word.
_OF_AN_EDGE = 0.05
_OF_A_BOX = 0.1


def line_cautions(mesh: Mesh, place: Place, what: str) -> Iterator[Caution]:
    """For a place that is read or held along the edges of cells."""
    if place.group in mesh.groups:
        return
    through = length_through_cells(mesh, place.box)
    along = place.on_boundary(mesh).length + place.inside(mesh).length if through else 0
    if through > 1e-3 * along:
        yield Cause.OFF_THE_EDGES.caution(what=what, through=through, along=along)


def held_cautions(mesh: Mesh, place: Place, what: str, held: Array) -> Iterator[Caution]:
    """For a support or a head. `held` marks the nodes that it, or another like it, holds."""
    yield from line_cautions(mesh, place, what)
    for rule in (place.on_boundary(mesh), place.inside(mesh)):
        loose = ~held[rule.edges].all(axis=1)
        for edge, length in zip(rule.edges[loose], rule.lengths[loose], strict=True):
            nodes = mesh.points[edge]
            reached = np.linalg.norm(np.ptp(nodes[held[edge]], axis=0)) if held[edge].any() else 0
            if length - reached > _OF_AN_EDGE * np.linalg.norm(nodes[1] - nodes[0]):
                x, y = nodes[:2].mean(axis=0)
                yield Cause.ENDS_BETWEEN_NODES.caution(what=what, x=x, y=y, lost=length - reached)
                return


def box_cautions(mesh: Mesh, place: Place, what: str, areas: Array) -> Iterator[Caution]:
    """For a place that takes whole cells, which have the given areas."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    shares = ((np.minimum(high, place.box[:, 1]) - np.maximum(low, place.box[:, 0])) / (high - low)).clip(0).prod(1)
    if place.group in mesh.regions:
        shares *= np.isin(np.arange(len(shares)), mesh.regions[place.group])
    asked, amiss = shares @ areas, np.abs(place.cells(mesh) - shares) @ areas
    if asked and amiss > _OF_A_BOX * asked:
        yield Cause.BOX_CUTS_CELLS.caution(what=what, asked=asked, amiss=amiss)
