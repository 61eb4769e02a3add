"""Cautions for a place that is given by coordinates, and does not match the nodes, facets or cells of the mesh."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.models.places import Place
from stochfem.numerics.fem.cell_types import SUBTRIANGLES
from stochfem.numerics.fem.facets import FacetRule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.sections import contains, size_through_cells, triangle_areas

# A small mismatch changes the results little. These shares of a line or a surface, of one facet and of a box may be
# lost without a caution.
_LINE_TOLERANCE = 1e-3
_FACET_TOLERANCE = 0.05
_BOX_TOLERANCE = 0.1
# The part of a line that lies in a solid mesh is found from this many points along it.
_POINTS_ALONG_LINE = 10_000
# The words for a place and for its size in a caution, by the number of its dimensions.
PLACE_WORDS = {
    1: {"shape": "line", "size": "a length"},
    2: {"shape": "surface", "size": "an area"},
    3: {"shape": "box", "size": "a volume"},
}


def _length_in_solid(mesh: Mesh, box: Array) -> float:
    """Return the length within a solid mesh of a line, which is given as a box that is flat along two axes."""
    start, end = np.where((box[:, 0] < box[:, 1])[:, None], box.clip(mesh.box[:, :1], mesh.box[:, 1:]), box).T
    fractions = (np.arange(_POINTS_ALONG_LINE)[:, None] + 0.5) / _POINTS_ALONG_LINE
    return float(np.linalg.norm(end - start) * contains(mesh, start + fractions * (end - start)).mean())


def off_mesh_cautions(mesh: Mesh, place: Place, label: str) -> Iterator[Caution]:
    """Yield a caution if part of a line or a surface runs through cells, since only its part between them is used."""
    if place.group in mesh.groups:
        return
    box = place.box(mesh.axes)
    dimension = int(np.count_nonzero(np.diff(box)))
    if mesh.axes == 3 and dimension == 1:
        along = place.line_rule(mesh).size
        through = _length_in_solid(mesh, box) - along
    else:
        through = size_through_cells(mesh, box)
        along = place.boundary_rule(mesh).size + place.interior_rule(mesh).size if through else 0
    if through > _LINE_TOLERANCE * along:
        yield Cause.OFF_THE_EDGES.caution(what=label, through=through, along=along, **PLACE_WORDS[dimension])


def underside_cautions(mesh: Mesh, place: Place, label: str, rule: FacetRule, is_fixed: Array) -> Iterator[Caution]:
    """Yield a caution if a patch that is given only in plan lies on the underside of a solid as well as on its top.

    `rule` is the patch's, and `is_fixed` marks the nodes at which a load has no effect.
    """
    if mesh.axes == 2 or place.group or place.z or not np.diff(place.box(3)).all():
        return
    plan_areas = rule.weights * rule.normals[:, 2]
    is_free = ~is_fixed[rule.facets[rule.point_facets]].all(axis=1)
    above = plan_areas.clip(0).sum()
    below = -plan_areas[is_free].clip(None, 0).sum()
    if min(above, below) > _BOX_TOLERANCE * rule.size:
        yield Cause.TOP_AND_BOTTOM.caution(what=label, above=above, below=below)


def _whole_and_fixed_sizes(mesh: Mesh, rule: FacetRule, is_fixed: Array) -> tuple[Array, Array]:
    """Return the size of each edge or face of a rule, and that of its part between fixed nodes."""
    if rule.pieces.shape[1] == 2:
        pieces = rule.facets[:, [[0, 1]] if mesh.is_linear else [[0, 2], [2, 1]]]
        sizes = np.linalg.norm(np.diff(mesh.points[pieces], axis=2)[:, :, 0], axis=2)
    else:
        pieces = rule.facets[:, SUBTRIANGLES[mesh.side_kind]]
        sizes = triangle_areas(mesh.points[pieces].reshape(-1, 3, 3)).reshape(pieces.shape[:2])
    return sizes.sum(axis=1), (sizes * is_fixed[pieces].all(axis=2)).sum(axis=1)


def constraint_cautions(mesh: Mesh, place: Place, label: str, is_fixed: Array) -> Iterator[Caution]:
    """Yield cautions if the place of a support or a prescribed head runs through cells, or ends between nodes.

    `is_fixed` marks the nodes that this constraint, or another one like it, fixes.
    """
    yield from off_mesh_cautions(mesh, place, label)
    rules = [(place.boundary_rule(mesh), mesh.axes - 1), (place.interior_rule(mesh), mesh.axes - 1)]
    for rule, dimension in [*rules, (place.line_rule(mesh), 1)]:
        whole_sizes, fixed_sizes = _whole_and_fixed_sizes(mesh, rule, is_fixed)
        lost_sizes = rule.sizes - fixed_sizes
        is_lost = ~is_fixed[rule.facets].all(axis=1) & (lost_sizes > _FACET_TOLERANCE * whole_sizes)
        if is_lost.any():
            point = point_text(mesh.points[rule.facets[is_lost.argmax()]].mean(axis=0))
            lost = lost_sizes[is_lost].sum()
            yield Cause.ENDS_BETWEEN_NODES.caution(what=label, point=point, lost=lost, **PLACE_WORDS[dimension])
            return


def box_cautions(mesh: Mesh, place: Place, label: str, cell_sizes: Array) -> Iterator[Caution]:
    """Yield a caution if the whole cells that stand for a box cover an area or a volume that differs much from it."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    lower, upper = place.box(mesh.axes).T
    shares_in_box = ((np.minimum(high, upper) - np.maximum(low, lower)) / (high - low)).clip(0).prod(1)
    if place.group in mesh.regions:
        shares_in_box *= np.isin(np.arange(len(shares_in_box)), mesh.regions[place.group])
    asked = shares_in_box @ cell_sizes
    amiss = np.abs(place.cell_mask(mesh) - shares_in_box) @ cell_sizes
    if asked and amiss > _BOX_TOLERANCE * asked:
        yield Cause.BOX_CUTS_CELLS.caution(what=label, asked=asked, amiss=amiss, size=PLACE_WORDS[mesh.axes]["size"])
