"""Where a lifetime in a solid mesh may be infinite, and where it jumps too close to an output.

Without dispersion the lifetime is infinite on a streamline that ends where the water stands still, and it jumps between
layers along which the water flows. A plane mesh is refined often enough for the error budget to see both.
"""

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from stochfem.core.arrays import Array, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.models.flow.boundaries import Boundaries
from stochfem.models.flow.materials import TRANSPORT
from stochfem.models.flow.outputs import NodalOperator, Response
from stochfem.models.flow.wells import incidence
from stochfem.models.zones import MaterialShare
from stochfem.numerics.fem.conductivity import DIAGONAL
from stochfem.numerics.fem.seepage import Seepage

# The water stands still near a node if the fluxes around it add up to less than this share of their sizes. The share
# is about 0.64 where a flow divides at a wall, and 0 between two wells.
_ALIGNED_FLUX = 0.7
# The nodal lifetimes swing beside a jump, by about a quarter as much at each further cell. So a change across the flow
# of this share of an output, within one cell, moves that output by some per cent from up to two cells away.
_JUMP = 0.2
# Within one material, a formula counts as layered where neighbouring cells differ by this factor. A field that the
# cells resolve changes by far less.
_CONTRAST = 3
# A node with less than this weight in an output is in it only by round-off.
_ROUND_OFF = 1e-6


def weighted_nodes(operator: NodalOperator) -> Array:
    """Return the nodes on which an output depends."""
    return operator.nodes if operator.weights is None else operator.nodes[np.abs(operator.weights) > _ROUND_OFF]


def lies_on_a_wall(boundaries: Boundaries, parts: Array) -> bool:
    """Return whether a row of nodes lies within one impermeable side, along which water may flow into a corner."""
    mesh = boundaries.body.mesh
    walls = mesh.boundary[~boundaries.is_open[mesh.boundary].all(axis=1)]
    part_nodes, wall_nodes = (
        incidence(np.arange(len(rows)).repeat(rows.shape[1]), rows.ravel(), (len(rows), len(mesh.points)))
        for rows in (parts, walls)
    )
    return bool(((part_nodes @ wall_nodes.T).data == parts.shape[1]).any())


def has_stagnation(boundaries: Boundaries, flux: Array) -> bool:
    """Return whether the water stands still near some node at which none enters or leaves."""
    body = boundaries.body

    def around_nodes(values: Array) -> Array:
        """Return the sum of some values at the Gauss points over the cells of each node."""
        return np.bincount(body.pair_nodes, np.bincount(body.cells, values)[body.pair_cells], len(body.mesh.points))

    net_flux = np.linalg.norm([around_nodes(component) for component in flux], axis=0)
    is_still = net_flux < _ALIGNED_FLUX * around_nodes(np.linalg.norm(flux, axis=0))
    return bool((is_still & ~boundaries.is_open).any())


def _cells_at(body: Seepage, nodes: Array) -> Array:
    """Return for each cell whether it has one of these nodes."""
    return np.asarray(np.bincount(body.pair_cells, np.isin(body.pair_nodes, nodes)) > 0)


def _contact_nodes(body: Seepage, shares: Sequence[MaterialShare], properties: Array) -> Array:
    """Return the nodes whose cells hold more than one material in a run, or differ greatly in K over the porosity."""
    counts = np.zeros(len(body.mesh.points), dtype=int)
    for part in shares:
        rows = part.rows[part.share > 0] if np.ndim(part.share) else part.rows
        counts[np.unique(body.pair_nodes[np.isin(body.pair_cells, body.cells[rows])])] += 1
    conductivity = properties[DIAGONAL[body.mesh.axes]].sum(axis=0)
    speeds = (np.bincount(body.cells, conductivity) / np.bincount(body.cells, properties[TRANSPORT][0]))[
        body.pair_cells
    ]
    fastest = np.zeros(len(counts))
    np.maximum.at(fastest, body.pair_nodes, speeds)
    return np.union1d(np.flatnonzero(counts > 1), body.pair_nodes[fastest[body.pair_nodes] > _CONTRAST * speeds])


def _changes_across_flow(body: Seepage, response: Response) -> Array:
    """Return at each Gauss point how much the lifetime changes over its cell at right angles to the flow."""
    flux = response.flow.flux
    direction = flux / np.maximum(np.linalg.norm(flux, axis=0), 1e-300)
    gradient = body.gradient(response.nodal["lifetime"])
    across = gradient - direction * (direction * gradient).sum(axis=0)
    return np.asarray(np.linalg.norm(across * np.diff(body.mesh.cell_boxes)[body.cells, :, 0].T, axis=0))


def jump_cautions(
    body: Seepage,
    shares: Sequence[MaterialShare],
    operators: Mapping[str, NodalOperator],
    means: Container[str],
    response: Response,
) -> Iterator[Caution]:
    """Yield a caution for each lifetime that in one run is taken under two cells from a jump between materials.

    Those of the outputs that are `means` draw none if they reach the contact, since the swings then cancel.
    """
    if not operators:
        return
    contact = _contact_nodes(body, shares, response.properties)
    changes = _changes_across_flow(body, response)
    for name, operator in operators.items():
        own = weighted_nodes(operator)
        if name in means and np.isin(own, contact).any():
            continue
        nearby = body.pair_nodes[_cells_at(body, own)[body.pair_cells]]
        is_near = _cells_at(body, np.intersect1d(nearby, contact))[body.cells]
        jumps = body.points[is_near & (changes > _JUMP * np.abs(response.nodal["lifetime"][own]).mean())]
        if len(jumps):
            nearest = np.linalg.norm(jumps - body.mesh.points[own].mean(axis=0), axis=1).argmin()
            yield Cause.LIFETIME_JUMP.caution(name, name=name, point=point_text(jumps[nearest], 3))
