"""Shape functions and Gauss points on a Mesh, from one scikit-fem mesh and basis for each type of cell.

The shape functions are numbered as the mesh's nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array, box_text, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_shares import ReferenceCell
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.skfem_meshes import SKFEM_MESHES

# A corner whose Jacobian is under this fraction of the cell's size is collapsed or straight, and has no gradients.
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


def _unconnected_skfem_mesh(cell_type: CellType, coordinates: Array) -> Any:
    """Return a scikit-fem mesh whose cells share no nodes, from the nodes' coordinates, shape (cells, nodes, axes)."""
    import skfem

    linear_class, quadratic_class = (getattr(skfem, name) for name in SKFEM_MESHES[cell_type.quadratic_kind])
    corner_count = cell_type.corner_count
    corners = coordinates[:, np.argsort(cell_type.skfem_numbers[:corner_count])]
    points = np.ascontiguousarray(corners.T.reshape(cell_type.axes, -1))
    straight = linear_class(points, np.arange(points.shape[1]).reshape(corner_count, -1))
    if cell_type.is_linear:
        return straight
    curved = quadratic_class.from_mesh(straight)
    # Nodes at the centres, which a cell may lack, are put where they give it the same geometry.
    to_complete_cell, _ = cell_type.shapes(curved.elem.doflocs)
    locations = curved.doflocs.copy()
    locations[:, curved.dofs.element_dofs] = (to_complete_cell @ coordinates).T
    return replace(curved, doflocs=locations)


@dataclass(frozen=True)
class Probe:
    """The shape functions of one cell at one point: `values`, shape (nodes,), and `gradients`, shape (axes, nodes)."""

    cell: int
    nodes: Array
    values: Array
    gradients: Array


@dataclass(frozen=True)
class OutputOperators:
    """Sparse matrices that map nodal values to the value and its derivative along each axis at some `points`.

    Each point is evaluated in one of the `cells`. A point that several cells share is listed once for each of them.
    """

    points: Array
    cells: Array
    values: Any
    derivatives: list[Any]

    @classmethod
    def assemble(cls, mesh: Mesh, points: Array, cells: Array, groups: list[tuple[Array, Array]]) -> "OutputOperators":
        """Return the operators for points whose shape functions are given in groups, in the order of the points.

        A group holds the nodes of its points' cells, shape (points, nodes), and the shape functions with their
        derivatives, shape (1 + axes, points, nodes).
        """
        nodes_per_point = np.concatenate([np.full(len(nodes), nodes.shape[1]) for nodes, _ in groups])
        rows = np.repeat(np.arange(len(points)), nodes_per_point)
        columns = np.concatenate([nodes.ravel() for nodes, _ in groups])
        all_entries = np.hstack([shapes.reshape(1 + mesh.axes, -1) for _, shapes in groups])
        shape = (len(points), len(mesh.points))
        matrices = [scipy.sparse.csr_array((entries, (rows, columns)), shape=shape) for entries in all_entries]
        return cls(points, cells, matrices[0], matrices[1:])

    def gradients(self, nodal_vectors: Array) -> Array:
        """Return the gradient of a field of vectors, indexed by the point, the coordinate and the component."""
        return np.stack([derivative @ nodal_vectors for derivative in self.derivatives], axis=1)


class CellBlock:
    """All the cells of one type in a mesh, with their shape functions and Gauss points.

    `first` and `first_point` are the numbers of the block's first cell and first Gauss point among all the mesh's, and
    `nodes` holds each cell's nodes. `points`, shape (cells, points, axes), are the Gauss points. `sizes`, shape (cells,
    points), is the area or the volume that each stands for. `dx` is the same or, if `revolved`, the volume of the
    point's ring about x = 0. The shape functions there are `values`, shape (points, nodes), and their `gradients` have
    the shape (cells, points, axes, nodes).
    """

    def __init__(self, mesh: Mesh, kind: str, first: int, first_point: int, revolved: bool) -> None:
        import skfem

        self.nodes = mesh.cells[kind]
        self.first = first
        self.first_point = first_point
        self.revolved = revolved
        self.kind = kind
        self.cell_type = CELL_TYPES[kind]
        # Each cell has its first node as its origin, so that large map coordinates cost no digits.
        self._origins = mesh.points[self.nodes[:, 0]]
        self.local_coordinates = mesh.points[self.nodes] - self._origins[:, None]
        geometry = _unconnected_skfem_mesh(self.cell_type, self.local_coordinates)
        basis = skfem.CellBasis(geometry, self.cell_type.element, intorder=self.cell_type.gauss_degree)
        # The Gauss rule of the reference cell.
        self.reference_points: Array = basis.X.T
        self.reference_weights: Array = basis.W
        self.values, _ = self.cell_type.shapes(self.reference_points)
        self.points: Array = self.values @ self.local_coordinates + self._origins[:, None]
        self.sizes: Array = basis.dx
        self.dx: Array = self.sizes * 2 * np.pi * self.points[..., 0] if revolved else self.sizes
        self.gradients = np.empty((*self.points.shape, self.cell_type.node_count))
        for node, number in enumerate(self.cell_type.skfem_numbers):
            self.gradients[..., node] = np.moveaxis(basis.basis[number][0].grad, 0, -1)
        if not self.cell_type.is_linear:
            self._require_unfolded(basis.mapping.detDF(basis.X))
        # scikit-fem keeps the Jacobians, which on a large mesh take more memory than the shape functions.
        getattr(basis.mapping, "_cache", {}).clear()

    def _require_unfolded(self, jacobians: Array) -> None:
        """Raise an InputError if the Jacobian of a curved cell is not positive at one of its Gauss points."""
        is_folded = jacobians <= 0
        if is_folded.any():
            place = point_text(self.points[is_folded][0])
            raise InputError(
                f"a curved cell folds over itself near {place}; use smaller cells there, or straight sides"
            )

    @cached_property
    def reference(self) -> ReferenceCell:
        """The reference cell, which integrates over a part of a cell."""
        return ReferenceCell(self.kind, self.reference_points, self.reference_weights)

    @cached_property
    def upright_axes(self) -> Array:
        """For each cell, the axis of the reference cell that is nearest to the vertical."""
        _, derivatives = self.cell_type.shapes(self.cell_type.reference_nodes.mean(axis=0))
        axes = derivatives @ self.local_coordinates
        return np.asarray((np.abs(axes[..., -1]) / np.linalg.norm(axes, axis=2)).argmax(axis=1))

    def gauss_point_numbers(self, rows: Array) -> Array:
        """Return the numbers among all the mesh's of these cells' Gauss points, shape (cells, points)."""
        count = self.dx.shape[1]
        return np.asarray(self.first_point + count * rows[:, None] + np.arange(count))

    def shapes_at_nodes(self, is_chosen: Array) -> tuple[Array, Array, Array]:
        """Return the row and the column in `nodes` of each chosen node of a cell, and the cell's shape functions there.

        `is_chosen` is a mask with the shape of `nodes`. The shape functions come with their derivatives along each
        axis, shape (1 + axes, chosen, nodes). A corner that is collapsed or straight has none, and is left out.
        """
        _, derivatives = self.cell_type.shapes(self.cell_type.reference_nodes)
        cells, local_nodes = np.nonzero(is_chosen)
        jacobians = derivatives[local_nodes] @ self.local_coordinates[cells]
        is_regular = np.linalg.det(jacobians) > _DEGENERATE_JACOBIAN * self.sizes.sum(axis=1)[cells]
        local_nodes = local_nodes[is_regular]
        values = np.eye(len(derivatives))[None, local_nodes]
        gradients = np.linalg.solve(jacobians[is_regular], derivatives[local_nodes]).swapaxes(0, 1)
        return cells[is_regular], local_nodes, np.concatenate([values, gradients])

    def probes(self, rows: Array, point: Array) -> list[Probe]:
        """Return the shape functions at a point in each of these cells of the block that contains it."""
        cell_type = self.cell_type
        coordinates = self.local_coordinates[rows]
        targets = (point - self._origins[rows])[:, None]
        reference_points = np.tile(cell_type.reference_nodes[: cell_type.corner_count].mean(axis=0), (len(rows), 1))
        for _ in range(_MAX_NEWTON_STEPS):
            values, derivatives = cell_type.shapes(reference_points)
            inverse_jacobians = np.linalg.pinv(derivatives @ coordinates)
            steps = ((targets - values[:, None] @ coordinates) @ inverse_jacobians)[:, 0]
            has_converged = np.abs(steps).max(axis=1) < _NEWTON_TOLERANCE
            if has_converged.all():
                break
            reference_points = np.clip(reference_points + steps, -1, 2)
        farthest = reference_points.sum(axis=1) if cell_type.is_simplex else reference_points.max(axis=1)
        is_inside = (reference_points.min(axis=1) > -_OUTSIDE_TOLERANCE) & (farthest < 1 + _OUTSIDE_TOLERANCE)
        return [
            Probe(self.first + int(rows[i]), self.nodes[rows[i]], values[i], inverse_jacobians[i] @ derivatives[i])
            for i in np.flatnonzero(has_converged & is_inside)
        ]


class Cells:
    """All the cells of a mesh, with their shape functions and Gauss points.

    `parts` holds a block for each type of cell. `points`, shape (points, axes), lists the Gauss points of all the
    blocks, `sizes` the area or the volume that each stands for, and `cells` the cell in which each lies.
    """

    def __init__(self, mesh: Mesh, revolved: bool = False) -> None:
        self.mesh = mesh
        self.revolved = revolved
        self.parts: list[CellBlock] = []
        for kind, first in mesh.first_cell_numbers().items():
            first_point = sum(block.dx.size for block in self.parts)
            self.parts.append(CellBlock(mesh, kind, first, first_point, revolved))
        self.sizes = np.concatenate([block.sizes.ravel() for block in self.parts])
        self.points = np.concatenate([block.points.reshape(-1, mesh.axes) for block in self.parts])
        self.cells = np.concatenate(
            [np.repeat(block.first + np.arange(len(block.nodes)), block.points.shape[1]) for block in self.parts]
        )

    def split_by_block(self, values: Array) -> list[Array]:
        """Split values at all the Gauss points, along their first axis, into one array for each type of cell."""
        return np.split(values, np.cumsum([block.dx.size for block in self.parts])[:-1])

    @cached_property
    def load_matrix(self) -> Any:
        """The sparse matrix, shape (nodes, Gauss points), that turns a load per unit volume into nodal loads."""
        matrices = []
        for block in self.parts:
            dx = block.dx
            entries = block.values.T[:, None] * dx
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
                f"the point {point_text(point, 6)} lies on a gap in the mesh, which has two sides; move it a little "
                "into one"
            )
        return first


def probes(mesh: Mesh, blocks: list[CellBlock], point: Array) -> list[Probe]:
    """Return the shape functions at a point in each cell that contains it, or raise an InputError if none does."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    margin = _BOX_MARGIN * (high - low)
    nearby_cells = np.flatnonzero(((point >= low - margin) & (point <= high + margin)).all(axis=1))
    cell_probes = []
    for block in blocks:
        rows = nearby_cells - block.first
        cell_probes += block.probes(rows[(rows >= 0) & (rows < len(block.nodes))], point)
    if not cell_probes:
        nearest = mesh.points[np.linalg.norm(mesh.points - point, axis=1).argmin()]
        raise InputError(
            f"the point {point_text(point, 6)} lies outside the mesh; move it onto the structure, which spans "
            f"{box_text(mesh.box)}, and whose nearest node is [{point_text(nearest, 10)[1:-1]}]"
        )
    return cell_probes
