"""scikit-fem's bases on a Mesh, one per type of cell, with shape functions numbered as the mesh's nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.mesh import CORNERS, Mesh

# For each type of cell, its element and the degree that its Gauss rule integrates (2 x 2 points for a bilinear cell)
_ELEMENTS = {
    "triangle": ("ElementTriP1", 2),
    "triangle6": ("ElementTriP2", 4),
    "quad": ("ElementQuad1", 3),
    "quad8": ("ElementQuadS2", 5),
    "quad9": ("ElementQuad2", 5),
}


def _geometry(kind: str, nodes: Array) -> Any:
    """A scikit-fem mesh of unconnected cells, from their nodes' coordinates, shape (cells, nodes, 2)."""
    import skfem

    n = CORNERS[kind]
    corners = np.ascontiguousarray(nodes[:, :n].transpose(2, 1, 0).reshape(2, -1))
    straight = (skfem.MeshTri1 if n == 3 else skfem.MeshQuad1)(corners, np.arange(corners.shape[1]).reshape(n, -1))
    if nodes.shape[1] == n:
        return straight
    if kind == "quad8":
        centres = nodes[:, 4:].sum(axis=1) / 2 - nodes[:, :4].sum(axis=1) / 4
        nodes = np.concatenate([nodes, centres[:, None]], axis=1)
    curved = (skfem.MeshTri2 if n == 3 else skfem.MeshQuad2).from_mesh(straight)
    locations = curved.doflocs.copy()
    locations[:, curved.dofs.element_dofs] = nodes.transpose(2, 1, 0)
    return replace(curved, doflocs=locations)


@dataclass(frozen=True)
class Probe:
    """The shape functions of one cell at one point: `values` (nodes,) and `gradients` (2, nodes)."""

    cell: int
    nodes: Array
    values: Array
    gradients: Array


@dataclass(frozen=True)
class Gauges:
    """Points, each in one of the `cells`. The sparse matrices take nodal values to the value and its slopes there."""

    points: Array
    cells: Array
    values: Any
    along_x: Any
    along_y: Any

    @classmethod
    def of(cls, mesh: Mesh, points: Array, cells: Array, blocks: list[tuple[Array, Array]]) -> "Gauges":
        """Each block has some points' nodes, shape (points, nodes), and their shapes and slopes (3, points, nodes)."""
        rows = np.repeat(np.arange(len(points)), np.concatenate([np.full(*own.shape) for own, _ in blocks]))
        columns = np.concatenate([nodes.ravel() for nodes, _ in blocks])
        entries, shape = np.hstack([shapes.reshape(3, -1) for _, shapes in blocks]), (len(points), len(mesh.points))
        return cls(points, cells, *(scipy.sparse.csr_array((own, (rows, columns)), shape=shape) for own in entries))


class Elements:
    """The cells of one type. `first` is the number of the first among all the mesh's cells.

    `dx`, shape (cells, points), is the area that a Gauss point stands for or, if `revolved`, its ring about x = 0.
    """

    def __init__(self, mesh: Mesh, kind: str, first: int, revolved: bool) -> None:
        import skfem

        element, degree = _ELEMENTS[kind]
        self.nodes, self.first, self._corners = mesh.cells[kind], first, CORNERS[kind]
        # Each cell about its own origin, so that map coordinates cost no digits.
        self._origins = mesh.points[self.nodes[:, 0]]
        self._local = mesh.points[self.nodes] - self._origins[:, None]
        self.basis = skfem.CellBasis(_geometry(kind, self._local), getattr(skfem, element)(), intorder=degree)
        self.points = np.moveaxis(np.asarray(self.basis.global_coordinates()), 0, -1) + self._origins[:, None]
        self.dx: Array = self.basis.dx * 2 * np.pi * self.points[..., 0] if revolved else self.basis.dx
        if self.nodes.shape[1] > self._corners and (folded := self.basis.mapping.detDF(self.basis.X) <= 0).any():
            x, y = self.points[folded][0]
            raise InputError(
                f"a curved cell folds over itself near ({x:.8g}, {y:.8g}); use smaller cells there, or straight sides"
            )
        # scikit-fem keeps the Jacobians, which on a large mesh take more room than the shape functions.
        getattr(self.basis.mapping, "_cache", {}).clear()

    def _shapes(self, reference: Array) -> tuple[Array, Array]:
        """The values (nodes,) and the slopes (2, nodes) at a point of the reference cell."""
        shapes = [self.basis.elem.lbasis(reference, i) for i in range(self.nodes.shape[1])]
        return np.array([shape[0] for shape in shapes]), np.array([shape[1] for shape in shapes]).T

    def at_nodes(self, chosen: Array) -> tuple[Array, Array, Array]:
        """For the chosen nodes of each cell, a mask like `nodes`: the cell's row, the node's, and the shapes there.

        A corner that is collapsed or straight has no slopes, and is left out.
        """
        slopes = np.array([self._shapes(reference)[1] for reference in self.basis.elem.doflocs])
        cells, own = np.nonzero(chosen)
        jacobians = slopes[own] @ self._local[cells]
        sound = np.linalg.det(jacobians) > 1e-2 * self.basis.dx[cells].sum(axis=1)
        gradients = np.linalg.solve(jacobians[sound], slopes[own[sound]]).swapaxes(0, 1)
        return cells[sound], own[sound], np.concatenate([np.eye(len(slopes))[None, own[sound]], gradients])

    def probe(self, index: int, point: Array) -> Probe | None:
        """The shape functions of a cell at a point, or None if the point lies outside it."""
        nodes, reference = self._local[index], self.basis.elem.doflocs[: self._corners].mean(axis=0)
        for _ in range(30):
            values, slopes = self._shapes(reference)
            inverse = np.linalg.pinv(slopes @ nodes)
            step = (point - self._origins[index] - values @ nodes) @ inverse
            if np.abs(step).max() < 1e-12:
                farthest = reference.sum() if self._corners == 3 else reference.max()
                inside = reference.min() > -1e-4 and farthest < 1 + 1e-4
                return Probe(self.first + index, self.nodes[index], values, inverse @ slopes) if inside else None
            reference = np.clip(reference + step, -1, 2)
        return None


class Cells:
    """All the cells of a mesh. `points` are their Gauss points, and `cells` gives the cell of each."""

    def __init__(self, mesh: Mesh, revolved: bool = False) -> None:
        firsts = np.cumsum([0, *map(len, mesh.cells.values())]).tolist()
        self.mesh, self.revolved = mesh, revolved
        self.parts = [Elements(mesh, kind, first, revolved) for kind, first in zip(mesh.cells, firsts, strict=False)]
        self.areas = np.concatenate([part.basis.dx.ravel() for part in self.parts])
        self.points = np.concatenate([part.points.reshape(-1, 2) for part in self.parts])
        self.cells = np.concatenate(
            [np.repeat(part.first + np.arange(len(part.nodes)), part.points.shape[1]) for part in self.parts]
        )

    def by_part(self, values: Array) -> list[Array]:
        """Values at the Gauss points, for each type of cell."""
        return np.split(values, np.cumsum([part.basis.dx.size for part in self.parts])[:-1])

    @cached_property
    def volumes(self) -> Any:
        """The sparse matrix that takes a source at the Gauss points to the nodes."""
        blocks = []
        for part in self.parts:
            dx = part.dx
            entries = np.array([np.asarray(shape[0]) * dx for shape in part.basis.basis])
            rows, columns = np.broadcast_arrays(part.nodes.T[:, :, None], np.arange(dx.size).reshape(dx.shape))
            blocks.append(
                scipy.sparse.coo_array(
                    (entries.ravel(), (rows.ravel(), columns.ravel())), shape=(len(self.mesh.points), dx.size)
                )
            )
        return scipy.sparse.hstack(blocks, format="csr")

    def gauges_at(self, point: Array) -> Gauges:
        """One in each cell that holds the point."""
        found = probes(self.mesh, self.parts, point)
        blocks = [(probe.nodes[None], np.vstack([probe.values, probe.gradients])[:, None]) for probe in found]
        return Gauges.of(self.mesh, np.tile(point, (len(found), 1)), np.array([probe.cell for probe in found]), blocks)

    def gauges_on(self, nodes: Array, cells: Array) -> Gauges:
        """One for each of these nodes in each of these cells that has it."""
        points, numbers, blocks = [], [], []
        for part in self.parts:
            chosen = np.isin(part.nodes, nodes) & np.isin(part.first + np.arange(len(part.nodes)), cells)[:, None]
            rows, own, shapes = part.at_nodes(chosen)
            points.append(self.mesh.points[part.nodes[rows, own]])
            numbers.append(part.first + rows)
            blocks.append((part.nodes[rows], shapes))
        return Gauges.of(self.mesh, np.concatenate(points), np.concatenate(numbers), blocks)

    def shapes_at(self, point: Array) -> Array:
        """Every node's shape function at a point."""
        found = probes(self.mesh, self.parts, point)
        first, *others = (np.bincount(probe.nodes, probe.values, minlength=len(self.mesh.points)) for probe in found)
        if any(np.abs(other - first).max() > 0.1 for other in others):
            raise InputError(
                f"the point ({point[0]:g}, {point[1]:g}) lies on a gap in the mesh, which has two sides; move it a "
                "little into one"
            )
        return first


def probes(mesh: Mesh, parts: list[Elements], point: Array) -> list[Probe]:
    """A probe in each cell that holds the point."""
    low, high = np.moveaxis(mesh.cell_boxes, -1, 0)
    margin = 0.1 * (high - low)
    near = np.flatnonzero(((point >= low - margin) & (point <= high + margin)).all(axis=1))
    tried = [part.probe(int(i), point) for part in parts for i in near - part.first if 0 <= i < len(part.nodes)]
    found = [probe for probe in tried if probe]
    if not found:
        (left, right), (bottom, top) = mesh.box
        x, y = mesh.points[np.linalg.norm(mesh.points - point, axis=1).argmin()]
        raise InputError(
            f"the point ({point[0]:g}, {point[1]:g}) lies outside the mesh; move it onto the structure, which spans "
            f"x from {left:g} to {right:g} and y from {bottom:g} to {top:g}, "
            f"and whose nearest node is [{x:.10g}, {y:.10g}]"
        )
    return found
