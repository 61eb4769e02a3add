"""The cautions on layers that share cells of a flow model, where a laminate does not stand for them well."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.models.flow.materials import PorousMaterials
from stochfem.models.place_cautions import PLACE_WORDS
from stochfem.models.places import Place
from stochfem.models.sample import Sample
from stochfem.numerics.fem.facets import FacetRule, facet_rule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.seepage import Seepage

# A place that covers this share of a facet covers all of it, but for rounding.
_WHOLE_FACET = 0.999
# A cell is level if each of its corners lies within this share of its height from its top or its bottom. Layers are
# level if their inclination is at most this.
_LEVEL = 0.01
# Mixing layers in a cell misleads only if their conductivities differ by more than these factors: where the place of a
# discharge ends inside that cell, and where a thin layer crosses it.
_CONTRAST_AT_RIM = 2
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


def _is_level(mesh: Mesh) -> Array:
    """Return for each cell whether it has corners only at its top and its bottom, as in a grid or an extruded mesh."""
    low, high = mesh.cell_boxes[mesh.side_cells, -1].T[..., None]
    levels = mesh.points[mesh.sides[:, : mesh.side_type.corner_count], -1]
    is_between = np.minimum(levels - low, high - levels) > _LEVEL * (high - low)
    return np.asarray(np.bincount(mesh.side_cells, is_between.any(axis=1)) == 0)


def _largest_contrast(contrast_in_run: Callable[[Sample], float], samples: Sequence[Sample]) -> float:
    """Return the largest value of a contrast over those samples whose runs do not fail, and at least 1."""
    largest = 1.0
    for sample in samples:
        with suppress(RunFailed):
            largest = max(largest, contrast_in_run(sample))
    return largest


def _contrast_at_points(materials: PorousMaterials, is_chosen: Array, sample: Sample) -> float:
    """Return the largest ratio between the conductivities of layers that share one of the chosen points in a run."""
    mixed = materials.mixed_points(sample)
    return mixed.contrast(is_chosen[mixed.rows])


def _thin_layer_contrast(materials: PorousMaterials, sample: Sample) -> float:
    """Return the largest ratio of conductivities in a cell that holds part of a thin layer."""
    mixed = materials.mixed_points(sample)
    return mixed.contrast(materials.zoning.has_thin_layer(sample)[mixed.layered_rows])


def _oblique_layer_contrast(materials: PorousMaterials, in_level_cell: Array, sample: Sample) -> float:
    """Return the largest ratio of conductivities in a cell that a thin layer crosses obliquely, and may leak."""
    mixed = materials.mixed_points(sample)
    is_inclined = np.linalg.norm(materials.zoning.inclinations(sample)[:, mixed.layered_rows], axis=0) > _LEVEL
    is_thin = materials.zoning.has_thin_layer(sample)[mixed.layered_rows]
    return mixed.contrast(is_thin & (~in_level_cell[mixed.rows] | is_inclined))


def layer_cautions(
    body: Seepage,
    materials: PorousMaterials,
    samples: Sequence[Sample],
    rim_cells: Mapping[str, Array],
    lifetimes: Sequence[str],
) -> Iterator[Caution]:
    """Yield the cautions on discharges that end in mixed cells, on thin layers that leak, and on mixed lifetimes.

    `rim_cells` has the `cells_at_rim` of each discharge. `lifetimes` names the outputs that are lifetimes: a laminate
    passes the right amount of water, but at one speed for all of its layers.
    """
    shape = PLACE_WORDS[body.mesh.axes - 1]["shape"]
    for name, cells in rim_cells.items():
        if len(cells):
            contrast = _largest_contrast(partial(_contrast_at_points, materials, np.isin(body.cells, cells)), samples)
            if contrast > _CONTRAST_AT_RIM:
                yield Cause.SPLIT_CELL.caution(name, name=name, shape=shape, contrast=contrast)
    in_level_cell = _is_level(body.mesh)[body.cells]
    contrast = _largest_contrast(partial(_oblique_layer_contrast, materials, in_level_cell), samples)
    if contrast > _CONTRAST_OF_THIN_LAYER:
        yield Cause.OBLIQUE_LAYER.caution(contrast=contrast)
    contrast = _largest_contrast(partial(_thin_layer_contrast, materials), samples) if lifetimes else 1
    if contrast > _CONTRAST_OF_THIN_LAYER:
        why = f"and the water has one speed in cells whose layers differ in K by a factor of {contrast:.0f}"
        yield from (Cause.MIXED_CELL.caution(name, name=name, why=why) for name in lifetimes)
