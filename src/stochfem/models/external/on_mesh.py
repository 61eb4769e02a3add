"""What a `python` or a `command` model has if its study names a `mesh`."""

from functools import cached_property
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import within
from stochfem.models.external.spec import RunsUserCode, UserCodeModel
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.own_mesh import NodesOrCells, OwnMesh, OwnMeshSpec
from stochfem.models.own_mesh_sketch import own_mesh_sketch
from stochfem.models.protocols import HasDomain, HasLocations, ShowsOwnMesh
from stochfem.models.sample import EvaluationPoints
from stochfem.models.sketch import Location, Sketch
from stochfem.readers.meshes import other_files


class RunsOnOwnMesh(RunsUserCode):
    """The settings of a user's own code that has a mesh."""

    mesh: OwnMeshSpec

    @property
    def mapped_outputs(self) -> list[str]:
        """The names of the outputs under `maps`."""
        return list(self.maps)

    def longest_map(self) -> int:
        """Return the number of components of the longest output under `maps`."""
        return max((len(self.points_of_mesh(on)) for on in set(self.maps.values())), default=0)

    def own_mesh(self) -> OwnMesh:
        """Build the mesh and return it."""
        with within("mesh"):
            return OwnMesh(self.mesh)

    def points_of_mesh(self, on: NodesOrCells) -> Array:
        """Return the nodes or the cell centres, in the order in which the user's code gets a field's values there."""
        return self.own_mesh().points(on)

    def default_axes(self) -> list[int]:
        """Return the axes of the mesh, along which a field varies unless it states others."""
        return list(range(self.own_mesh().mesh.axes))

    def without_keyed_files(self, uses: list[FileUse]) -> list[FileUse]:
        """Return the uses without those of the mesh's files, or of any other file that the key of the runs covers."""
        file = self.mesh.file
        files: list[Path] = [file, *other_files(file)] if file else []
        keyed = {str(located(path)) for path in files}
        return [use for use in super().without_keyed_files(uses) if use.path not in keyed]  # type: ignore[safe-super]


class OwnMeshModel(UserCodeModel, HasDomain, HasLocations, ShowsOwnMesh):
    """A model that was built from `RunsOnOwnMesh` settings."""

    spec: RunsOnOwnMesh
    sites: dict[str, EvaluationPoints]

    @cached_property
    def own_mesh(self) -> OwnMesh:
        """The mesh, with the order and the numbers of its file."""
        return self.spec.own_mesh()

    def field_box(self, name: str) -> Array:
        """Return the box around the mesh, and around any points that the study lists for the field."""
        mesh = self.own_mesh.mesh
        corners = mesh.box.T
        if name in self.sites and self.spec.points[name].mesh is None:
            corners = np.vstack([corners, self.sites[name].points[:, : mesh.axes]])
        return np.column_stack([corners.min(axis=0), corners.max(axis=0)])

    def cell_sizes(self, name: str) -> Array | None:
        """Return the largest distance along each axis between the points at which the model takes a field.

        A function is taken to be asked at two points or more along a cell. For listed points this is not known.
        """
        mesh = self.own_mesh.mesh
        sizes: Array = np.ptp(mesh.cell_boxes, axis=2).max(axis=0)
        if name not in self.spec.points:
            return sizes / 2
        on = self.spec.points[name].mesh
        if on is None:
            return None
        return sizes / 2 if on == "nodes" and not mesh.is_linear else sizes

    def mesh_sketch(self) -> Sketch:
        """Return the mesh with its named subdomains and boundaries."""
        return own_mesh_sketch(self.own_mesh.mesh)

    def field_location(self, name: str) -> Location | None:
        """Return the cells for a field that is read at their centres, None for listed points, and else the nodes."""
        on = self.spec.points[name].mesh if name in self.spec.points else "nodes"
        return self.own_mesh.location(on) if on else None

    def locations(self) -> dict[str, Location]:
        """Return the nodes or the cells over which each output under `maps` lies."""
        return {name: self.own_mesh.location(on) for name, on in self.spec.maps.items()}
