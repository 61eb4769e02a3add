"""The cautions on layers that share cells of a flow model, where a laminate does not stand for them well."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.models.flow.boundaries import Boundaries
from stochfem.models.flow.materials import PorousMaterials
from stochfem.models.layers import stands_level
from stochfem.models.place_cautions import PLACE_WORDS
from stochfem.models.places import Place
from stochfem.models.sample import Sample
from stochfem.models.zones import LAYERED
from stochfem.numerics.fem.facets import FacetRule, facet_rule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.seepage import Seepage

# A place that covers this share of a facet covers all of it, but for rounding.
_WHOLE_FACET = 0.999
# Layers with the inclination s pass up to s^2 times their contrast too much water through a level cell. This much is
# allowed, which is as large as the error of a mean that draws a caution in the error budget.
_LEAK = 0.02
# A barrier has no cell of its own unless it is about two cells thick. A permeable layer needs only one.
_THIN_BARRIER = 2
_THIN_AQUIFER = 1
# Mixing layers in a cell misleads only if their conductivities differ by more than these factors: where the place of a
# discharge ends inside that cell, where a thin layer crosses it obliquely, and where a thin layer sets a lifetime. At
# the second factor, a barrier in irregular tetrahedra passes up to 1.5 % too much water.
_CONTRAST_AT_RIM = 2
_CONTRAST_OF_OBLIQUE_LAYER = 3
_CONTRAST_OF_THIN_LAYER = 10


def cells_at_rim(mesh: Mesh, rule: FacetRule, place: Place) -> Array:
    """Return the cells in whose sides the rule of a discharge's place ends between nodes.

    In a solid mesh only its upper and lower ends count, since a vertical rim takes the same part of every layer.
    """
    if mesh.axes == 3:
        box = place.box(mesh.axes)
        box[:-1] = [-np.inf, np.inf]
        rule = facet_rule(mesh, rule.facets, box)
    is_partly_covered = rule.sizes < _WHOLE_FACET * facet_rule(mesh, rule.facets).sizes
    return np.asarray(mesh.side_cells[mesh.among(mesh.sides, rule.facets[is_partly_covered])])


def _ground_ends(body: Seepage, sides: Array) -> Array:
    """Return the level of those of some boundary sides that face down, and up, within two cells of each cell.

    The shape is (2, cells), and the level is infinite where no such side is near.
    """
    mesh = body.mesh
    rule = facet_rule(mesh, sides)
    normals = np.column_stack(
        [np.bincount(rule.point_facets, rule.weights * n, len(rule.facets)) for n in rule.normals.T]
    )
    first_pairs = np.flatnonzero(np.diff(body.pair_cells, prepend=-1))
    ends = []
    for sign in (-1, 1):
        nodes = rule.facets[sign * normals[:, -1] > np.linalg.norm(normals[:, :-1], axis=1)]
        outermost = np.full(len(mesh.points), -np.inf)
        outermost[nodes] = sign * mesh.points[nodes, -1]
        # The level passes to the cells at those nodes, and through their other nodes to the next cells.
        by_cell = np.maximum.reduceat(outermost[body.pair_nodes], first_pairs)
        np.maximum.at(outermost, body.pair_nodes, by_cell[body.pair_cells])
        by_cell = np.maximum.reduceat(outermost[body.pair_nodes], first_pairs)
        ends.append(sign * np.where(np.isfinite(by_cell), by_cell, np.inf))
    return np.array(ends)


class _Contrasts(NamedTuple):
    """The ratios between the conductivities of the layers that share cells in one run."""

    by_cell: Array
    """The largest in each cell."""
    oblique: float
    """The largest where a thin layer crosses cells that do not follow it."""
    thin: float
    """The largest where there is any thin layer."""


class _MixedCells:
    """The search for layers that the cells of a flow model mix too coarsely."""

    def __init__(self, boundaries: Boundaries, materials: PorousMaterials) -> None:
        body = self._body = boundaries.body
        self._materials = materials
        layered_cells = body.cells[materials.zoning.rows[LAYERED]]
        self._is_level = stands_level(body.mesh)[layered_cells]
        self._ends = _ground_ends(body, body.mesh.boundary)[:, layered_cells]
        # The first or the last layer is a barrier only where a head drives water through it, as through a river's bed.
        self._ends_with_head = _ground_ends(body, boundaries.head_sides)[:, layered_cells]

    def contrasts(self, sample: Sample) -> _Contrasts:
        """Return the contrasts in one run."""
        zoning = self._materials.zoning
        mixed = self._materials.mixed_points(sample)
        rows = mixed.layered_rows
        contrasts = mixed.contrasts()
        by_cell = np.ones(len(self._body.mesh.cell_boxes))
        np.maximum.at(by_cell, self._body.cells[mixed.rows], contrasts)
        most_permeable = mixed.tensors[:, -1].argmax(axis=0)
        is_thin = zoning.thin_layers(sample, _THIN_BARRIER)[:, rows].any(axis=0)
        is_thin_aquifer = zoning.thin_layers(sample, _THIN_AQUIFER, self._ends)[most_permeable, rows]
        behind_head = zoning.thin_layers(sample, _THIN_BARRIER, self._ends_with_head)[:, rows]
        behind_head[most_permeable, np.arange(len(rows))] = False
        is_steep = (zoning.inclinations(sample)[:, rows] ** 2).sum(axis=0) * contrasts > _LEAK
        is_oblique = ~self._is_level[rows] | zoning.changes_cells(sample)[rows] | is_steep
        misleads = (is_oblique & (is_thin | behind_head.any(axis=0))) | (~self._is_level[rows] & is_thin_aquifer)
        return _Contrasts(
            by_cell, contrasts[misleads].max(initial=1), contrasts[is_thin | is_thin_aquifer].max(initial=1)
        )


def layer_cautions(
    boundaries: Boundaries,
    materials: PorousMaterials,
    samples: Sequence[Sample],
    rim_cells: Mapping[str, Array],
    lifetimes: Sequence[str],
) -> Iterator[Caution]:
    """Yield the cautions on discharges that end in mixed cells, on thin layers that leak, and on mixed lifetimes.

    `rim_cells` has the `cells_at_rim` of each discharge. `lifetimes` names the outputs that are lifetimes: a laminate
    passes the right amount of water, but at one speed for all of its layers.
    """
    if not any(zone.bottom for zone in materials.materials) or LAYERED not in materials.zoning.points:
        return
    mixed_cells = _MixedCells(boundaries, materials)
    runs = []
    for sample in samples:
        with suppress(RunFailed):
            runs.append(mixed_cells.contrasts(sample))
    shape = PLACE_WORDS[materials.axes - 1]["shape"]
    for name, cells in rim_cells.items():
        contrast = max((run.by_cell[cells].max(initial=1) for run in runs), default=1)
        if contrast > _CONTRAST_AT_RIM:
            yield Cause.SPLIT_CELL.caution(name, name=name, shape=shape, contrast=contrast)
    contrast = max((run.oblique for run in runs), default=1)
    if contrast > _CONTRAST_OF_OBLIQUE_LAYER:
        yield Cause.OBLIQUE_LAYER.caution(contrast=contrast)
    contrast = max((run.thin for run in runs), default=1)
    if contrast > _CONTRAST_OF_THIN_LAYER:
        why = f"and the water has one speed in cells whose layers differ in K by a factor of {contrast:.0f}"
        yield from (Cause.MIXED_CELL.caution(name, name=name, why=why) for name in lifetimes)
