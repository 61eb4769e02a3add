"""The mesh of a user's own model, with its nodes and cells in the order and with the numbers of its file."""

from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.core.schema_blocks import File
from stochfem.models.mesh_spec import MeshSpec
from stochfem.models.own_mesh_costs import OwnMeshSize
from stochfem.models.sketch import Location
from stochfem.numerics.fem.mesh import Listing, Mesh
from stochfem.numerics.fem.skfem_meshes import to_skfem

NodesOrCells = Literal["nodes", "cells"]


class OwnMeshSpec(MeshSpec):
    """The mesh of your own model: a line of `x`, a rectangle, a box, or a `file`. In short: the file's name."""

    is_own: ClassVar[bool] = True

    file: File | None = None
    """A mesh file of Gmsh (.msh) or Abaqus (.inp), or one that meshio reads, such as .vtu, .xdmf, .med or .bdf."""

    def check_joints(self, mesh: Mesh) -> list[Caution]:
        """Return the cautions on a mesh's joints, unless it is a line or its deck joins parts by ties or contact."""
        return [] if mesh.axes == 1 or mesh.origin.ignored else super().check_joints(mesh)

    @property
    def keeps_file_numbers(self) -> bool:
        """Whether the mesh has the cells of a file, and all its nodes."""
        return bool(self.file) and not self.refine and not self._is_made_linear

    def can_be_merged(self) -> bool:
        """Return whether the mesh has a coarser one, in which every cell is longer along every axis."""
        return bool(self.refine) or (not self.file and self.is_merged_everywhere_in(self.coarsened({})))

    def size_for_costs(self) -> OwnMeshSize:
        """Return the size from which the time and the memory of a run are estimated, without refining the mesh."""
        return OwnMeshSize.of(self._unrefined_mesh()).halved(self.refine)


class OwnMesh:
    """The mesh of a user's own model, as that model sees it.

    A node that no cell uses is left out. A mesh without a file, or a refined one, is numbered from 1.
    """

    def __init__(self, spec: OwnMeshSpec) -> None:
        self.spec = spec
        self.mesh: Mesh = spec.build()

    def listing(self, on: NodesOrCells) -> Listing:
        """Return the order and the numbers of the nodes or the cells. Nodes that were added follow the file's."""
        count = len(self.mesh.points) if on == "nodes" else sum(map(len, self.mesh.cells.values()))
        if not self.spec.keeps_file_numbers:
            return Listing(np.arange(count), 1 + np.arange(count))
        order, labels, left_out = self.mesh.origin.listings[on]
        added = np.arange(count - len(order))
        first_free_label = np.r_[labels, left_out].max() + 1
        return Listing(np.r_[order, len(order) + added], np.r_[labels, first_free_label + added], left_out)

    def points(self, on: NodesOrCells) -> Array:
        """Return the nodes or the centres of the cells in the file's order, shape (points, axes)."""
        return self.location(on).component_points

    def labels(self, on: NodesOrCells) -> Array:
        """Return the file's own numbers of the nodes or the cells, in its order."""
        return self.listing(on).labels

    def location(self, on: NodesOrCells) -> Location:
        """Return the location of a vector with a component for each node or each cell, in the file's order."""
        node_order = self.listing("nodes").order
        node_positions = np.argsort(node_order)
        return Location(
            points=self.mesh.points[node_order],
            cells={kind: node_positions[nodes] for kind, nodes in self.mesh.cells.items()},
            triangles=node_positions[self.mesh.triangles()] if self.mesh.axes == 2 else None,
            on=on,
            order=np.argsort(self.listing("cells").order),
        )

    @cached_property
    def _converted(self) -> tuple[Any, Array]:
        """The mesh of scikit-fem, and the row of each of its nodes in `points`."""
        return to_skfem(self.mesh, self.listing("nodes").order, self.listing("cells").order)

    def skfem(self) -> Any:
        """Return the mesh of scikit-fem, with named boundaries and subdomains. It can be pickled.

        Its cells, and the nodes of a first-order mesh, are in the file's order. Mixed types raise an InputError.
        """
        return self._converted[0]

    def skfem_nodes(self) -> Array:
        """Return for each column of `skfem().doflocs` its row in `points`, or -1 for a centre that the file lacks."""
        return self._converted[1]
