"""Estimates of the time and the memory that a model on a solid mesh takes, before that mesh is refined or built.

The factor of the matrix is counted by dissecting a box of the mesh's size and shape. The other coefficients were
measured on cubes, slabs and bars of every type of cell, with up to 300,000 unknowns.
"""

import math
from dataclasses import dataclass, replace

import scipy

from stochfem.models.protocols import Effort, Footprint, StageMemory
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.element_products import product_seconds
from stochfem.numerics.fem.frontal_work import FrontalWork, grid_work
from stochfem.numerics.fem.iterative_system import FEWEST_PIVOTS, planned_work
from stochfem.numerics.fem.mesh import Mesh

_GAUSS_POINTS = {"tetra": 1, "tetra10": 4, "hexahedron": 8, "hexahedron20": 27, "hexahedron27": 27}
# So many tetrahedra fill a hexahedron, and so many of their faces cover one of its faces.
_TETRAHEDRA_PER_BRICK = 6
_TRIANGLES_PER_FACE = 2
# A hexahedron with 20 nodes lacks half the nodes of one with 27, but only a quarter of those on a separator.
_SERENDIPITY_SHARE = 0.75

# A model that is built holds so many bytes for each cell, each Gauss point, and each number of the shape gradients.
_BYTES_PER_CELL = 1000
_BYTES_PER_POINT = 200
_BYTES_PER_GRADIENT = 20
# At each Gauss point, a run with its adjoint adds so many bytes, and the check of an elastic body's rotations so many.
_ELASTIC_RUN_BYTES_PER_POINT = 150
_FLOW_RUN_BYTES_PER_POINT = 400
_CHECK_BYTES_PER_POINT = 750
# A cell that a layer's boundary cuts has a whole matrix, of which so many copies exist at once.
_COPIES_OF_CUT_CELL = 8
# Cut cells are checked against a second model, whose mesh follows the layers and is about so many times as large.
_FOLLOWING_MESH_RATIO = 1.3
# A sparse LU factorisation takes so many times the memory of the Cholesky factor, and so many times as long. Its matrix
# is assembled from so many copies of the cells' matrices.
_LU_MEMORY_RATIO = 6
_LU_TIME_RATIO = 5
_COPIES_FOR_LU = 4

_BUILD_SECONDS_PER_CELL = 1e-5
_BUILD_SECONDS_PER_GRADIENT = 5e-8
# A run takes about so many solves with the factor, and as many products, for a field with a cov of 0.3 to 0.5.
_SOLVES_PER_RUN = 18


@dataclass(frozen=True)
class Equations:
    """What a model solves on its mesh."""

    unknowns_per_node: int
    has_lu: bool = False
    """Whether each run also factorises a matrix that is not symmetric."""
    layer_boundaries: int = 0
    """The number of boundaries between layers, each of which may cut a sheet of cells."""


@dataclass(frozen=True)
class SolidSize:
    """The size of a solid mesh, as that of a box with about as many nodes and as large a factor."""

    kind: str
    """The type of its cells."""
    bricks: tuple[float, ...]
    """The number of hexahedra along each axis of the box. Six tetrahedra count as one."""
    factor_ratio: float = 1
    """The size of the mesh's factor over that of the box's."""

    @classmethod
    def of_mesh(cls, mesh: Mesh) -> "SolidSize":
        """Return the size of the square slab that has as many cells as a mesh, and as many sides on its boundary."""
        [(kind, cells)] = mesh.cells.items()
        is_simplex = CELL_TYPES[kind].is_simplex
        volume = len(cells) / (_TETRAHEDRA_PER_BRICK if is_simplex else 1)
        surface = len(mesh.boundary_sides) / (_TRIANGLES_PER_FACE if is_simplex else 1)

        def excess_surface(width: float) -> float:
            return 2 * width**2 + 4 * volume / width - surface

        width = volume ** (1 / 3)
        if excess_surface(width) < 0:
            width = scipy.optimize.brentq(excess_surface, width, math.sqrt(surface))
        return cls(kind, (width, width, volume / width**2))

    @classmethod
    def of_dissected_mesh(cls, mesh: Mesh) -> "SolidSize":
        """Return the size of a mesh with the true size of its factor, which takes a second for 100,000 cells."""
        size = cls.of_mesh(mesh)
        work = planned_work(list(mesh.cells.values()), mesh.points, mesh.axes)
        return replace(size, factor_ratio=work.peak_bytes / size.box_work(mesh.axes).peak_bytes)

    def finer(self, divisions: float, quadratic: bool = False) -> "SolidSize":
        """Return the size with so many times the cells along each axis, and with quadratic cells if asked."""
        cell_type = CELL_TYPES[self.kind]
        kind = cell_type.quadratic_kind if quadratic and cell_type.is_linear else self.kind
        return replace(self, kind=kind, bricks=tuple(divisions * count for count in self.bricks))

    @property
    def cells(self) -> float:
        """The number of cells."""
        return math.prod(self.bricks) * (_TETRAHEDRA_PER_BRICK if CELL_TYPES[self.kind].is_simplex else 1)

    @property
    def points(self) -> float:
        """The number of Gauss points."""
        return self.cells * _GAUSS_POINTS[self.kind]

    @property
    def gradient_values(self) -> float:
        """The number of values of the shape functions' gradients at all the Gauss points."""
        return 3 * self.points * CELL_TYPES[self.kind].node_count

    @property
    def _intervals(self) -> list[float]:
        """The number of intervals between nodes along each axis."""
        return [count * (1 if CELL_TYPES[self.kind].is_linear else 2) for count in self.bricks]

    @property
    def nodes(self) -> float:
        """The number of nodes."""
        if self.kind == "hexahedron20":
            return math.prod(count + 1 for count in self.bricks) * (1 + sum(n / (n + 1) for n in self.bricks))
        return math.prod(count + 1 for count in self._intervals)

    def box_work(self, unknowns_per_node: int) -> FrontalWork:
        """Return the counts of the box's factorisation."""
        share = _SERENDIPITY_SHARE if self.kind == "hexahedron20" else 1
        return grid_work(self._intervals, share * unknowns_per_node, FEWEST_PIVOTS)


def solid_effort(size: SolidSize, equations: Equations) -> Effort:
    """Return the time to build a model and factorise it at the means, and the time of a usual run after that."""
    work = size.box_work(equations.unknowns_per_node)
    factorisation = size.factor_ratio**1.5 * work.factorisation_seconds
    building = _BUILD_SECONDS_PER_CELL * size.cells + _BUILD_SECONDS_PER_GRADIENT * size.gradient_values
    half_step = size.factor_ratio * work.solve_seconds + product_seconds(size.cells, size.points)
    run = _SOLVES_PER_RUN * half_step + equations.has_lu * _LU_TIME_RATIO * factorisation
    return Effort(setup=building + factorisation, run=run, points=round(size.points))


def solid_footprint(size: SolidSize, equations: Equations) -> Footprint:
    """Return the time and the memory of a model on a solid mesh."""
    work = size.box_work(equations.unknowns_per_node)
    factor = size.factor_ratio * work.factor_bytes
    built = _BYTES_PER_CELL * size.cells + _BYTES_PER_POINT * size.points + _BYTES_PER_GRADIENT * size.gradient_values
    cut_cells = equations.layer_boundaries * size.cells / size.bricks[-1]
    cell_matrix = 8 * (equations.unknowns_per_node * CELL_TYPES[size.kind].node_count) ** 2
    is_elastic = equations.unknowns_per_node > 1
    run_bytes = size.points * (_ELASTIC_RUN_BYTES_PER_POINT if is_elastic else _FLOW_RUN_BYTES_PER_POINT)
    held = built + run_bytes + _COPIES_OF_CUT_CELL * cut_cells * cell_matrix
    # Beside a run's own arrays, there are either the fronts of a factorisation, or the factor and what follows it.
    factorising = size.factor_ratio * work.peak_bytes
    lu = _LU_MEMORY_RATIO * factor + _COPIES_FOR_LU * size.cells * cell_matrix if equations.has_lu else 0
    solving = held + max(factorising, factor + lu)
    rotations = _CHECK_BYTES_PER_POINT * size.points if is_elastic else 0
    second_model = _FOLLOWING_MESH_RATIO * (built + run_bytes + factorising) if cut_cells else 0
    checking = max(solving, held + factor + max(rotations, second_model))
    return Footprint(
        solid_effort(size, equations),
        megabytes=checking / 1e6,
        unknowns=round(equations.unknowns_per_node * size.nodes),
        stages=StageMemory(building=built / 1e6, solving=solving / 1e6),
    )
