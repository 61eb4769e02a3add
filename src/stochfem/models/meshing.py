"""The `mesh` section of a plane model."""

from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from stochfem.cautions import Cause, Caution
from stochfem.errors import InputError, within
from stochfem.fem.mesh import Mesh, rectangle, with_block
from stochfem.models.axis import Axis
from stochfem.readers.meshes import read_mesh
from stochfem.sections import Count, File, Interval, Name, Positive, Section

MAX_CELLS = 1_000_000


class Block(Section):
    noun: ClassVar[str] = "a block"

    x: Interval
    """Its sides, which must be lines of the mesh."""
    height: Positive
    cells: Count = 2
    """The number of cells over its height."""


class MeshSpec(Section):
    """A rectangle given by `x` and `y`, or a mesher's `file`. Written in short as the file's name."""

    noun: ClassVar[str] = "a mesh"

    x: Axis | None = None
    y: Axis | None = None
    blocks: dict[Name, Block] = Field(default_factory=dict)
    """Blocks bonded on top of the rectangle. Each is a region, and its upper face is the group `<name>.top`."""
    file: File | None = None
    """Gmsh 2.2 or 4.1 (.msh), or Abaqus (.inp)."""
    elements: Literal["linear", "quadratic"] | None = None
    """Default: linear for a rectangle, and for a file what it has."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for axis in ("x", "y"):
            self.one_of(axis, "file")
        if self.file and self.blocks:
            raise InputError("blocks stand on a rectangle; in a file, mesh them as regions", "blocks")
        return self

    def _rectangle(self, x: Axis, y: Axis) -> Mesh:
        if (cells := sum(x.cells) * (sum(y.cells) + sum(block.cells for block in self.blocks.values()))) > MAX_CELLS:
            raise InputError(f"{cells:,} cells are more than the {MAX_CELLS:,} that a mesh may have; grade it instead")
        mesh = rectangle(x.nodes(), y.nodes())
        for name, block in sorted(self.blocks.items()):
            with within("blocks", name):
                mesh = with_block(mesh, name, block.x, np.linspace(0, block.height, block.cells + 1)[1:])
        return mesh

    def build(self) -> Mesh:
        mesh = self._rectangle(self.x, self.y) if self.x and self.y else read_mesh(self.file or Path())
        if self.elements == "linear" and mesh.sides.shape[1] == 3:
            raise InputError(
                "the file has second-order cells; remove this key, or export the mesh with order 1", "elements"
            )
        return mesh.quadratic() if self.elements == "quadratic" else mesh


def mesh_cautions(mesh: Mesh) -> list[Caution]:
    points = mesh.points[np.unique(mesh.boundary[:, :2])]
    pairs = scipy.spatial.KDTree(points).query_pairs(mesh.tolerance, output_type="ndarray")
    if not len(pairs):
        return []
    x, y = points[pairs[0, 0]]
    return [Cause.UNJOINED_NODES.caution(pairs=len(pairs), x=x, y=y)]
