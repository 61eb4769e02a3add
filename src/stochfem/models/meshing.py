"""The `mesh` section of a plane model."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from stochfem.errors import InputError, within
from stochfem.fem.mesh import Mesh, rectangle, with_block
from stochfem.keys import Count, Interval, Name, Positive, Section
from stochfem.models.axis import Axis

MAX_CELLS = 1_000_000


class Block(Section):
    noun: ClassVar[str] = "a block"

    x: Interval
    """Its sides, which must be lines of the mesh."""
    height: Positive
    cells: Count = 2
    """The number of cells over its height."""


class MeshSpec(Section):
    noun: ClassVar[str] = "a mesh"

    x: Axis
    y: Axis
    blocks: dict[Name, Block] = Field(default_factory=dict)
    """Blocks bonded on top of the rectangle. Each is a region, and its upper face is the group `<name>.top`."""
    elements: Literal["linear", "quadratic"] | None = None
    """Default: linear."""

    def build(self) -> Mesh:
        if (cells := sum(self.x.cells) * sum(self.y.cells)) > MAX_CELLS:
            raise InputError(f"{cells:,} cells are more than the {MAX_CELLS:,} that a mesh may have; grade it instead")
        mesh = rectangle(self.x.nodes(), self.y.nodes())
        for name, block in sorted(self.blocks.items()):
            with within("blocks", name):
                mesh = with_block(mesh, name, block.x, np.linspace(0, block.height, block.cells + 1)[1:])
        return mesh.quadratic() if self.elements == "quadratic" else mesh
