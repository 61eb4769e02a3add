"""The places at which a model reads a formula of position: the cells or facets, and the integration points in them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import RunFailed
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.places import Place
from stochfem.models.sample import Sample
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.subdivision import cell_sizes

# The weights of a quadratic edge's nodes in its mean, by Simpson's rule.
_SIMPSON_WEIGHTS = [1 / 6, 1 / 6, 2 / 3]
# The corners of a triangle and of a tetrahedron as those of a collapsed quadrilateral or hexahedron.
_REPEATED_CORNERS = {(2, 3): [0, 1, 2, 2], (3, 4): [0, 1, 2, 2, 3, 3, 3, 3]}


class Averaging(Enum):
    """The uniform values between which the effect of a quantity lies, if that quantity varies within a cell.

    A member's value names them, as statistics of `SteepCells`.
    """

    AMOUNT = ("mean",)
    """A load, a weight, a head or a porosity acts by its mean."""
    MODULUS = ("harmonic_mean", "mean")
    """A modulus or a conductivity acts in series, in parallel or in between (the bounds of Reuss and Voigt)."""
    RIGIDITY = ("harmonic_mean",)
    """The parts of a beam's element bend in series."""
    STRENGTH = ("lowest", "mean")
    """A slip surface may follow the weakest soil, however thin that is."""
    GEOMETRY = ("lowest", "highest")
    """A narrow trench in a layer's bottom, or a turn of the bedding, may act as if it filled the cell."""

    @property
    def is_relative(self) -> bool:
        """Whether the quantity is judged by its ratios, since a small value of it has a large effect."""
        return self not in (Averaging.AMOUNT, Averaging.GEOMETRY)


# The keys of materials that are no amounts.
_AVERAGING_BY_KEY = {
    **dict.fromkeys(("E", "K", "anisotropy"), Averaging.MODULUS),
    **dict.fromkeys(("c", "phi"), Averaging.STRENGTH),
    **dict.fromkeys(("bottom", "angle"), Averaging.GEOMETRY),
}


class MaterialPoints(Protocol):
    """The points at which a model evaluates its materials, each with its cell and the size that it stands for."""

    points: Array
    cells: Array
    sizes: Array


class IntegrationRule(NamedTuple):
    """Some cells, faces or edges, both called cells here, with the points at which a model reads a formula for them."""

    corners: Array
    """The coordinates of each cell's 2, 4 or 8 corners, with the shape (axes, corners, cells)."""
    nodes: Array
    """The numbers of those corners, with the shape (cells, corners). Cells that share one are neighbours."""
    points: Array
    cells: Array
    """The cell of each point. A node is listed once for each of its cells."""
    weights: Array
    """The length, the area or the volume that each point stands for."""
    is_nodal: bool = False
    """Whether the points are nodes. A jump is then spread over a cell, even if it lies on a line of the mesh."""


@dataclass(frozen=True)
class FormulaUse:
    """One formula of a model, with the rule by which the model integrates it."""

    label: str
    """The words that name it in a caution, such as 'E of material 2'."""
    formula: Formula
    averaging: Averaging
    rule: IntegrationRule


@runtime_checkable
class HasMeanFormula(Protocol):
    """The moments of a field, where the study may give its mean as a formula."""

    @property
    def mean_formula(self) -> Formula | None:
        """The formula of the mean, in the coordinates and the study's constants."""


def _uses_coordinate(formula: Formula, sample: Sample) -> bool:
    """Return whether a formula itself uses a coordinate whose name no input has taken."""
    return any(name in AXES and name not in sample.values for name in formula.names)


def varying_means(formula: Formula, sample: Sample) -> dict[str, Formula]:
    """Return by name the formula of the mean of each field in this formula, if that mean varies with position."""
    means: dict[str, Formula] = {}
    for name in formula.names:
        moments = sample.fields[name].moments if name in sample.fields else None
        if isinstance(moments, HasMeanFormula) and moments.mean_formula:
            means[name] = moments.mean_formula
    return {name: mean for name, mean in means.items() if _uses_coordinate(mean, sample)}


def varies_with_position(formula: Formula, sample: Sample) -> bool:
    """Return whether a formula uses a coordinate, or a field whose mean does."""
    return _uses_coordinate(formula, sample) or bool(varying_means(formula, sample))


def rule_on_segments(ends: Array, nodes: Array, points: Array, weights: Array) -> IntegrationRule:
    """Return the rule for segments that each have the same number of consecutive points.

    `ends` has the shape (segments, 2, axes), and `nodes` the shape (segments, 2).
    """
    cells = np.arange(len(ends)).repeat(len(points) // len(ends))
    return IntegrationRule(ends.T, nodes, points, cells, weights)


def _corners_of(cell_type: CellType, nodes: Array) -> Array:
    """Return the 2, 4 or 8 corners of cells of one type. A triangle or a tetrahedron repeats some."""
    count = cell_type.corner_count
    return nodes[:, _REPEATED_CORNERS.get((cell_type.axes, count), slice(count))]


def _corner_nodes(mesh: Mesh) -> Array:
    """Return the 4 or 8 corners of each cell of a mesh."""
    return np.concatenate([_corners_of(CELL_TYPES[kind], cells) for kind, cells in mesh.cells.items()])


def _rule_in_cells(mesh: Mesh, material_points: MaterialPoints, cells: Array) -> IntegrationRule:
    """Return the rule by which a model integrates its materials over these cells, whose numbers ascend."""
    nodes = _corner_nodes(mesh)[cells]
    rows = np.isin(material_points.cells, cells)
    return IntegrationRule(
        corners=np.ascontiguousarray(mesh.points[nodes].T),
        nodes=nodes,
        points=material_points.points[rows],
        cells=np.searchsorted(cells, material_points.cells[rows]),
        weights=material_points.sizes[rows],
    )


def _rule_at_nodes(mesh: Mesh, corner_nodes: Array, nodes: Array, shares: Any) -> IntegrationRule:
    """Return the rule for a value that is interpolated in each cell between `nodes`, with these shares in its mean."""
    corners = np.ascontiguousarray(mesh.points[corner_nodes].T)
    cells = np.arange(len(nodes)).repeat(nodes.shape[1])
    weights = np.outer(cell_sizes(corners), shares).ravel()
    return IntegrationRule(corners, corner_nodes, mesh.points[nodes.ravel()], cells, weights, is_nodal=True)


def _rule_on_boundary(mesh: Mesh, place: Place) -> IntegrationRule:
    """Return the Gauss rule on the boundary at a place, which may end inside a facet."""
    rule = place.boundary_rule(mesh)
    points_per_piece = len(rule.points) // len(rule.pieces)
    nodes = _corners_of(mesh.side_type, rule.facets[rule.point_facets[::points_per_piece]])
    pieces = np.arange(len(rule.pieces)).repeat(points_per_piece)
    return IntegrationRule(rule.pieces.T, nodes, rule.points, pieces, rule.weights)


def _rule_between_nodes(mesh: Mesh, place: Place, facets: Array) -> IntegrationRule:
    """Return the rule for a value that is interpolated on those of the facets whose nodes all lie at a place.

    A place in a solid mesh that holds no whole facet may be a line, so its edges are taken.
    """
    nodes = place.nodes_or_empty(mesh)
    facet_type = mesh.side_type
    facets = facets[np.isin(facets, nodes).all(axis=1)]
    if mesh.axes == 3 and not len(facets):
        facet_type = CELL_TYPES[facet_type.side_kind]
        facets = mesh.edges[np.isin(mesh.edges, nodes).all(axis=1)]
    is_quadratic_edge = facet_type is CELL_TYPES["line3"]
    shares = _SIMPSON_WEIGHTS if is_quadratic_edge else np.full(facet_type.node_count, 1 / facet_type.node_count)
    return _rule_at_nodes(mesh, _corners_of(facet_type, facets), facets, shares)


def _filled_cells(zoning: Zoning, material: int, point_cells: Array, samples: Sequence[Sample]) -> Array:
    """Return the numbers of the cells of which a material fills a part in one of the samples."""
    is_filled = np.zeros(len(point_cells), dtype=bool)
    for sample in samples:
        with suppress(RunFailed):
            for part in zoning.shares(sample):
                if part.material == material:
                    is_filled[part.rows] |= part.share > 0
    return np.unique(point_cells[is_filled])


def uses_on_mesh(
    spec: Any, mesh: Mesh, material_points: MaterialPoints, zoning: Zoning, samples: Sequence[Sample]
) -> Iterator[FormulaUse]:
    """Yield each formula of a model on a mesh that varies with position and is read at many points."""
    for keys, formula in formulas_in(spec):
        if not varies_with_position(formula, samples[0]):
            continue
        averaging = Averaging.AMOUNT
        match keys:
            case ("materials", int(i), str(key)):
                label = f"'{key}' of material {i + 1}"
                averaging = _AVERAGING_BY_KEY.get(key, averaging)
                if key == "bottom":
                    cells = np.flatnonzero(zoning.possible_cells([i]))
                else:
                    cells = _filled_cells(zoning, i, material_points.cells, samples)
                rule = _rule_in_cells(mesh, material_points, cells)
            case ("loads", int(i), "pressure" | "traction" as key, *_):
                label = f"the {key} of load {i + 1}"
                # Limit analysis needs a load that is linear along each edge, so it reads it at the ends.
                if spec.kind == "collapse":
                    rule = _rule_between_nodes(mesh, spec.loads[i].at, mesh.boundary)
                else:
                    rule = _rule_on_boundary(mesh, spec.loads[i].at)
            case ("boundaries", int(i), "inflow"):
                label = f"the inflow of boundary {i + 1}"
                rule = _rule_on_boundary(mesh, spec.boundaries[i].at)
            case ("boundaries", int(i), "head"):
                label = f"the head of boundary {i + 1}"
                rule = _rule_between_nodes(mesh, spec.boundaries[i].at, mesh.facets)
            case ("water", *_):
                label = "the water's level"
                rule = _rule_at_nodes(mesh, _corner_nodes(mesh), mesh.cells["triangle"], np.full(3, 1 / 3))
            case _:
                continue
        if len(rule.points):
            yield FormulaUse(label, formula, averaging, rule)
