"""The types of cell: their nodes in the order of VTK, their edges and sides, and their shape functions.

The corners of a cell come first. A quadratic cell then has a node on each edge, and may have one at the centre of each
face and of the cell itself. The reference cell is the unit simplex, square or cube.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array

# Each of these lists some parts of a cell, such as its edges, by the numbers of their corners.
Parts = tuple[tuple[int, ...], ...]


class Shape(NamedTuple):
    """The geometry that the linear and the quadratic types of one kind of cell share."""

    corners: Parts
    """The reference coordinates of each corner."""
    edges: Parts
    sides: Parts
    """The edges of a plane cell, anticlockwise, or the faces of a solid one, anticlockwise as seen from outside."""
    centres: Parts = ()
    """The faces and the cell itself, if the complete quadratic type has nodes at their centres."""


_TRIANGLE_EDGES = ((0, 1), (1, 2), (2, 0))
_QUAD_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
_HEXAHEDRON_FACES = ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (2, 3, 7, 6), (0, 3, 2, 1), (4, 5, 6, 7))
_VERTEX = Shape(corners=((),), edges=(), sides=())
_LINE = Shape(corners=((0,), (1,)), edges=((0, 1),), sides=((0,), (1,)))
_TRIANGLE = Shape(corners=((0, 0), (1, 0), (0, 1)), edges=_TRIANGLE_EDGES, sides=_TRIANGLE_EDGES)
_QUAD = Shape(corners=((0, 0), (1, 0), (1, 1), (0, 1)), edges=_QUAD_EDGES, sides=_QUAD_EDGES, centres=((0, 1, 2, 3),))
_TETRAHEDRON = Shape(
    corners=((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    edges=(*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3)),
    sides=((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
)
_HEXAHEDRON = Shape(
    corners=tuple((*corner, z) for z in (0, 1) for corner in _QUAD.corners),
    edges=(*_QUAD_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)),
    sides=_HEXAHEDRON_FACES,
    centres=(*_HEXAHEDRON_FACES, tuple(range(8))),
)


@dataclass(frozen=True)
class CellType:
    """One type of cell, such as the tetrahedron with ten nodes."""

    shape: Shape
    node_count: int
    element_name: str
    """The name of its element in scikit-fem."""
    gauss_degree: int
    """The degree of the polynomials that its Gauss rule integrates. It is 3 for two points along each axis."""
    side_kind: str
    """The name of the type of its sides."""
    quadratic_kind: str
    """The name of the complete quadratic type of its shape."""

    @property
    def axes(self) -> int:
        """The number of its dimensions."""
        return len(self.shape.corners[0])

    @property
    def corner_count(self) -> int:
        """The number of its corners."""
        return len(self.shape.corners)

    @property
    def is_linear(self) -> bool:
        """Whether it has nodes only at its corners."""
        return self.node_count == self.corner_count

    @property
    def is_simplex(self) -> bool:
        """Whether it is a line, a triangle or a tetrahedron."""
        return self.corner_count == self.axes + 1

    @cached_property
    def node_corners(self) -> Parts:
        """For each node, the corners in whose middle it lies."""
        corners = tuple((corner,) for corner in range(self.corner_count))
        return (*corners, *self.shape.edges, *self.shape.centres)[: self.node_count]

    @cached_property
    def reference_nodes(self) -> Array:
        """The reference coordinates of the nodes, shape (nodes, axes)."""
        corners = np.array(self.shape.corners)
        return np.array([corners[list(between)].mean(axis=0) for between in self.node_corners])

    def _nodes_of(self, parts: Parts, part_type: "CellType") -> Array:
        """Return the cell's nodes on each of some edges or faces, in the order of that part's own type."""
        numbers = {frozenset(between): node for node, between in enumerate(self.node_corners)}
        return np.array(
            [[numbers[frozenset(part[i] for i in between)] for between in part_type.node_corners] for part in parts]
        )

    @cached_property
    def sides(self) -> Array:
        """The nodes of each side, shape (sides, nodes of a side)."""
        return self._nodes_of(self.shape.sides, CELL_TYPES[self.side_kind])

    @cached_property
    def edges(self) -> Array:
        """The nodes of each edge: its two ends, and then its middle if the cell is quadratic."""
        return self._nodes_of(self.shape.edges, CELL_TYPES["line" if self.is_linear else "line3"])

    @cached_property
    def element(self) -> Any:
        """The element of scikit-fem, which numbers the nodes of a hexahedron in another order."""
        import skfem

        return getattr(skfem, self.element_name)()

    @cached_property
    def skfem_numbers(self) -> Array:
        """The number of each node in scikit-fem's element."""
        is_same = (self.reference_nodes[:, None] == self.element.doflocs).all(axis=2)
        return np.asarray(is_same.argmax(axis=1))

    def shapes(self, reference_points: Array) -> tuple[Array, Array]:
        """Return the shape functions (..., nodes) and their derivatives (..., axes, nodes) at points (..., axes)."""
        leading_shape = reference_points.shape[:-1]
        coordinates = reference_points.reshape(-1, self.axes).T
        functions = [self.element.lbasis(coordinates, number) for number in self.skfem_numbers]
        values = np.stack([value for value, _ in functions], axis=-1)
        derivatives = np.stack([derivative.T for _, derivative in functions], axis=-1)
        return (
            values.reshape(*leading_shape, self.node_count),
            derivatives.reshape(*leading_shape, self.axes, self.node_count),
        )


# The names are those of meshio. Only a user's own model may have a mesh of lines, whose sides are vertices.
CELL_TYPES = {
    "vertex": CellType(_VERTEX, 1, "", 0, "", "vertex"),
    "line": CellType(_LINE, 2, "ElementLineP1", 3, "vertex", "line3"),
    "line3": CellType(_LINE, 3, "ElementLineP2", 5, "vertex", "line3"),
    "triangle": CellType(_TRIANGLE, 3, "ElementTriP1", 2, "line", "triangle6"),
    "triangle6": CellType(_TRIANGLE, 6, "ElementTriP2", 4, "line3", "triangle6"),
    "quad": CellType(_QUAD, 4, "ElementQuad1", 3, "line", "quad9"),
    "quad8": CellType(_QUAD, 8, "ElementQuadS2", 5, "line3", "quad9"),
    "quad9": CellType(_QUAD, 9, "ElementQuad2", 5, "line3", "quad9"),
    "tetra": CellType(_TETRAHEDRON, 4, "ElementTetP1", 1, "triangle", "tetra10"),
    "tetra10": CellType(_TETRAHEDRON, 10, "ElementTetP2", 2, "triangle6", "tetra10"),
    "hexahedron": CellType(_HEXAHEDRON, 8, "ElementHex1", 3, "quad", "hexahedron27"),
    "hexahedron20": CellType(_HEXAHEDRON, 20, "ElementHexS2", 5, "quad8", "hexahedron27"),
    "hexahedron27": CellType(_HEXAHEDRON, 27, "ElementHex2", 5, "quad9", "hexahedron27"),
}
# The number of corners of each type of cell of which a plane or a solid mesh may consist.
CORNERS = {kind: cell_type.corner_count for kind, cell_type in CELL_TYPES.items() if cell_type.axes > 1}
# The linear type that has the shape of each complete quadratic one.
LINEAR_KINDS = {cell_type.quadratic_kind: kind for kind, cell_type in CELL_TYPES.items() if cell_type.is_linear}
# The triangles between its nodes into which each type of plane cell, or of a solid cell's face, is divided.
SUBTRIANGLES = {
    "triangle": [(0, 1, 2)],
    "triangle6": [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "quad8": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 6), (4, 6, 7)],
    "quad9": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}
