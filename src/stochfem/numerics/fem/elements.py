"""Shape functions and Gauss points on a Mesh, from one scikit-fem basis for each type of cell.

The shape functions are numbered as the mesh's nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_shares import ReferenceCell
from stochfem.numerics.fem.mesh import CORNERS, Mesh

# For each type of cell, its element and the degree that its Gauss rule integrates (2 x 2 points for a bilinear cell).
_ELEMENTS = {
    "triangle": ("ElementTriP1", 2),
    "triangle6": ("ElementTriP2", 4),
    "quad": ("ElementQuad1", 3),
    "quad8": ("ElementQuadS2", 5),
    "quad9": ("ElementQuad2", 5),
}
# A corner whose Jacobian is under this fraction of the cell's area is collapsed or straight, and has no gradients.
_DEGENERATE_JACOBIAN = 1e-2
# Newton's method for a point's reference coordinates needs a few steps if the point is in the cell, so one that has
# not converged after this many lies outside.
_MAX_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-12
# A point this far outside a cell, in reference coordinates, counts as inside, since its coordinates may be rounded.
_OUTSIDE_TOLERANCE = 1e-4
# A curved cell can bulge beyond the box around its nodes, so the search for a point widens the box by this fraction.
_BOX_MARGIN = 0.1
# Cells that are joined give a point the same shape functions. If they differ by more than this, a gap lies between.
_GAP_THRESHOLD = 0.1


def _unconnected_skfem_mesh(kind: str, coordinates: Array) -> Any:
    """Return a scikit-fem mesh whose cells share no nodes, from the nodes' coordinates, shape (cells, nodes, 2)."""
    import skfem

    corner_count = CORNERS[kind]
    corners = np.ascontiguousarray(coordinates[:, :corner_count].transpose(2, 1, 0).reshape(2, -1))
    linear_type = skfem.MeshTri1 if corner_count == 3 else skfem.MeshQuad1
    straight = linear_type(corners, np.arange(corners.shape[1]).reshape(corner_count, -1))
    if coordinates.shape[1] == corner_count:
        return straight
    if kind == "quad8":
        # A ninth node at this place gives the cell the same geometry as its eight nodes do.
        centres = coordinates[:, 4:].sum(axis=1) / 2 - coordinates[:, :4].sum(axis=1) / 4
        coordinates = np.concatenate([coordinates, centres[:, None]], axis=1)
    quadratic_type = skfem.MeshTri2 if corner_count == 3 else skfem.MeshQuad2
    curved = quadratic_type.from_mesh(straight)
    locations = curved.doflocs.copy()
    locations[:, curved.dofs.element_dofs] = coordinates.transpose(2, 1, 0)
    return replace(curved, doflocs=locations)


@dataclass(frozen=True)
class Probe:
    """The shape functions of one cell at one point: `values`, shape (nodes,), and `gradients`, shape (2, nodes)."""

    cell: int
    nodes: Array
    values: Array
    gradients: Array


@dataclass(frozen=True)
class OutputOperators:
    """Sparse matrices that map nodal values to the value and its derivatives along x and y at some `points`.

    Each point is evaluated in one of the `cells`. A point that several cells share is listed once for each of them.
    """

    points: Array
    cells: Array
    values: Any
    along_x: Any
    along_y: Any

    @classmethod
    def assemble(cls, mesh: Mesh, points: Array, cells: Array, groups: list[tuple[Array, Array]]) -> "OutputOperators":
        """Return the operators for points whose shape functions are given in groups, in the order of the points.

        A group holds the nodes of its points' cells, shape (points, nodes), and the shape functions with their two
        derivatives, shape (3, points, nodes).
        """
        nodes_per_point = np.concatenate([np.full(len(nodes), nodes.shape[1]) for nodes, _ in groups])
        rows = np.repeat(np.arange(len(points)), nodes_per_point)
        columns = np.concatenate([nodes.ravel() for nodes, _ in groups])
        all_entries = np.hstack([shapes.reshape(3, -1) for _, shapes in groups])
        shape = (len(points), len(mesh.points))
        matrices = [scipy.sparse.csr_array((entries, (rows, columns)), shape=shape) for entries in all_entries]
        return cls(points, cells, *matrices)


class CellBlock:
    """All the cells of one type in a mesh, with their shape functions and Gauss points.

    `first` and `first_point` are the numbers of the block's first cell and first Gauss point among all the mesh's, and
    `nodes` holds each cell's nodes. `points`, shape (cells, points, 2), are the Gauss points. `dx`, shape (cells,
    points), is the area that each stands for or, if `revolved`, the volume of its ring about x = 0.
    """

    def __init__(self, mesh: Mesh, kind: str, first: int, first_point: int, revolved: bool) -> None:
        import skfem

        element, degree = _ELEMENTS[kind]
        self.nodes = mesh.cells[kind]
        self.first = first
        self.first_point = first_point
        self.revolved = revolved
        self.kind = kind
        self._corner_count = CORNERS[kind]
        # Each cell has its first node as its origin, so that large map coordinates cost no digits.
        self._origins = mesh.points[self.nodes[:, 0]]
        self.local_coordinates = mesh.points[self.nodes] - self._origins[:, None]
        geometry = _unconnected_skfem_mesh(kind, self.local_coordinates)
        self.basis = skfem.CellBasis(geometry, getattr(skfem, element)(), intorder=degree)
        self.points = np.moveaxis(np.asarray(self.basis.global_coordinates()), 0, -1) + self._origins[:, None]
        self.dx: Array = self.basis.dx * 2 * np.pi * self.points[..., 0] if revolved else self.basis.dx
        if self.nodes.shape[1] > self._corner_count:
            self._require_unfolded()
        # scikit-fem keeps the Jacobians, which on a large mesh take more memory than the shape functions.
        getattr(self.basis.mapping, "_cache", {}).clear()

    def _require_unfolded(self) -> None:
        """Raise an InputError if the Jacobian of a curved cell is not positive at one of its Gauss points."""
        is_folded = self.basis.mapping.detDF(self.basis.X) <= 0
        if is_folded.any():
            x, y = self.points[is_folded][0]
            raise InputError(
                f"a curved cell folds over itself near ({x:.8g}, {y:.8g}); use smaller cells there, or straight sides"
            )

    @cached_property
    def reference(self) -> ReferenceCell:
        """The reference cell, which integrates over a part of a cell."""
        return ReferenceCell(self.kind, self.basis)

    @cached_property
    def upright_axes(self) -> Array:
        """For each cell, the axis of the reference cell (0 or 1) that is nearer to the vertical."""
        _, derivatives = self._reference_shapes(self.basis.elem.doflocs.mean(axis=0))
        axes = derivatives @ self.local_coordinates
        return np.asarray((np.abs(axes[..., 1]) / np.linalg.norm(axes, axis=2)).argmax(axis=1))

    def gauss_point_numbers(self, rows: Array) -> Array:
        """Return the numbers among all the mesh's of these cells' Gauss points, shape (cells, points)."""
        count = self.dx.shape[1]
        return np.asarray(self.first_point + count * rows[:, None] + np.arange(count))

    def shape_values(self) -> list[Array]:
        """Return, for each node of a cell, its shape function at the Gauss points, shape (cells, points)."""
        return [np.asarray(function[0]) for function in self.basis.basis]

    def shape_gradients(self) -> list[Array]:
        """Return, for each node of a cell, its shape function's gradient at the Gauss points, (2, cells, points)."""
        return [function[0].grad for function in self.basis.basis]

    def _reference_shapes(self, reference_point: Array) -> tuple[Array, Array]:
        """Return the shape functions (nodes,) and their derivatives (2, nodes) at a point of the reference cell."""
        functions = [self.basis.elem.lbasis(reference_point, i) for i in range(self.nodes.shape[1])]
        values = np.array([function[0] for function in functions])
        derivatives = np.array([function[1] for function in functions]).T
        return values, derivatives

    def shapes_at_nodes(self, is_chosen: Array) -> tuple[Array, Array, Array]:
        """Return the row and the column in `nodes` of each chosen node of a cell, and the cell's shape functions there.

        `is_chosen` is a mask with the shape of `nodes`. The shape functions come with their derivatives along x and y,
        shape (3, chosen, nodes). A corner that is collapsed or straight has no derivatives, and is left out.
        """
        derivatives = np.array([self._reference_shapes(node)[1] for node in self.basis.elem.doflocs])
        cells, local_nodes = np.nonzero(is_chosen)
        jacobians = derivatives[local_nodes] @ self.local_coordinates[cells]
        is_regular = np.linalg.det(jacobians) > _DEGENERATE_JACOBIAN * self.basis.dx[cells].sum(axis=1)
        local_nodes = local_nodes[is_regular]
        values = np.eye(len(derivatives))[None, local_nodes]
        gradients = np.linalg.solve(jacobians[is_regular], derivatives[local_nodes]).swapaxes(0, 1)
        return cells[is_regular], local_nodes, np.concatenate([values, gradients])

    def probe(self, index: int, point: Array) -> Probe | None:
        """Return the shape functions of the block's cell `index` at a point, or None if the point lies outside it."""
        coordinates = self.local_coordinates[index]
        reference_point = self.basis.elem.doflocs[: self._corner_count].mean(axis=0)
        for _ in range(_MAX_NEWTON_STEPS):
            values, derivatives = self._reference_shapes(reference_point)
            inverse_jacobian = np.linalg.pinv(derivatives @ coordinates)
            step = (point - self._origins[index] - values @ coordinates) @ inverse_jacobian
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                farthest = reference_point.sum() if self._corner_count == 3 else reference_point.max()
                if reference_point.min() > -_OUTSIDE_TOLERANCE and farthest < 1 + _OUTSIDE_TOLERANCE:
                    return Probe(self.first + index, self.nodes[index], values, inverse_jacobian @ derivatives)
                return None
            reference_point = np.clip(reference_point + step, -1, 2)
        return None


class Cells:
    """All the cells of a mesh, with their shape functions and Gauss points.

    `parts` holds a block for each type of cell. `points`, shape (points, 2), lists the Gauss points of all the blocks,
    `areas` the area that each stands for, and `cells` the cell in which each lies.
    """

    def __init__(self, mesh: Mesh, revolved: bool = False) -> None:
        self.mesh = mesh
        self.revolved = revolved
        self.parts: list[CellBlock] = []
        for kind, first in mesh.first_cell_numbers().items():
            first_point = sum(block.dx.size for block in self.parts)
            self.parts.append(CellBlock(mesh, kind, first, first_point, revolved))
        self.areas = np.concatenate([block.basis.dx.ravel() for block in self.parts])
        self.points = np.concatenate([block.points.reshape(-1, 2) for block in self.parts])
        self.cells = np.concatenate(
            [np.repeat(block.first + np.arange(len(block.nodes)), block.points.shape[1]) for block in self.parts]
        )

    def split_by_block(self, values: Array) -> list[Array]:
        """Split values at all the Gauss points, along their first axis, into one array for each type of cell."""
        return np.split(values, np.cumsum([block.basis.dx.size for block in self.parts])[:-1])

    @cached_property
    def load_matrix(self) -> Any:
        """The sparse matrix, shape (nodes, Gauss points), that turns a load per unit volume into nodal loads."""
        matrices = []
        for block in self.parts:
            dx = block.dx
            entries = np.array([values * dx for values in block.shape_values()])
            rows, columns = np.broadcast_arrays(block.nodes.T[:, :, None], np.arange(dx.size).reshape(dx.shape))
            shape = (len(self.mesh.points), dx.size)
            matrices.append(scipy.sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape))
        return scipy.sparse.hstack(matrices, format="csr")

    def operators_at_point(self, point: Array) -> OutputOperators:
        """Return the output operators at a point, with one row for each cell that contains the point."""
        cell_probes = probes(self.mesh, self.parts, point)
        groups = [(probe.nodes[None], np.vstack([probe.values, probe.gradients])[:, None]) for probe in cell_probes]
        points = np.tile(point, (len(cell_probes), 1))
        cells = np.array([probe.cell for probe in cell_probes])
        return OutputOperators.assemble(self.mesh, points, cells, groups)

    def operators_at_nodes(self, nodes: Array, cells: Array) -> OutputOperators:
        """Return the output operators at these nodes, with one row for each of these cells that has such a node."""
        points = []
        cell_numbers = []
        groups = []
        for block in self.parts:
            is_chosen_cell = np.isin(block.first + np.arange(len(block.nodes)), cells)
            rows, local_nodes, shapes = block.shapes_at_nodes(np.isin(block.nodes, nodes) & is_chosen_cell[:, None])
            points.append(self.mesh.points[block.nodes[rows, local_nodes]])
            cell_numbers.append(block.first + rows)
            groups.append((block.nodes[rows], shapes))
        return OutputOperators.assemble(self.mesh, np.concatenate(points), np.concatenate(cell_numbers), groups)

    def shapes_at(self, point: Array) -> Array:
        """Return the value of every node's shape function at a point, shape (nodes,).

        Raise an InputError if the point lies outside the mesh, or on a gap whose two sides have different nodes.
        """
        node_count = len(self.mesh.points)
        cell_probes = probes(self.mesh, self.parts, point)
        first, *others = (np.bincount(probe.nodes, probe.values, minlength=node_count) for probe in cell_probes)
        if any(np.abs(other - first).max() > _GAP_THRESHOLD for other in others):
            raise InputError(
                f"the point ({point[0]:g}, {point[1]:g}) lies on a gap in the mesh, which has two sides; move it a "
                "little into one"
            )
        return first


def probes(mesh: Mesh, blocks: list[CellBlock], point: Array) -> list[Probe]:
    """Return the shape functions at a point in each cell that contains it, or raise an InputError if none does."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    margin = _BOX_MARGIN * (high - low)
    nearby_cells = np.flatnonzero(((point >= low - margin) & (point <= high + margin)).all(axis=1))
    attempts = []
    for block in blocks:
        attempts += [block.probe(int(i), point) for i in nearby_cells - block.first if 0 <= i < len(block.nodes)]
    cell_probes = [probe for probe in attempts if probe]
    if not cell_probes:
        (left, right), (bottom, top) = mesh.box
        x, y = mesh.points[np.linalg.norm(mesh.points - point, axis=1).argmin()]
        raise InputError(
            f"the point ({point[0]:g}, {point[1]:g}) lies outside the mesh; move it onto the structure, which spans "
            f"x from {left:g} to {right:g} and y from {bottom:g} to {top:g}, "
            f"and whose nearest node is [{x:.10g}, {y:.10g}]"
        )
    return cell_probes
