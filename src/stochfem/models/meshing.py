"""The `mesh` section of a plane model."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SerializationInfo, model_serializer, model_validator

from stochfem.core.cautions import Cause, Caution
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Count, File, Interval, Name, Positive, Section, Whole
from stochfem.models.axis import Axis
from stochfem.models.base import ModelSpec
from stochfem.models.places import Place
from stochfem.models.protocols import Effort, Footprint, HasFootprint, Refinable
from stochfem.numerics.fem.joints import Spots, find_joints
from stochfem.numerics.fem.mesh import Mesh, rectangle, with_block
from stochfem.numerics.fem.refinement import refined
from stochfem.readers.abaqus.cards import included_files
from stochfem.readers.meshes import read_mesh

MAX_CELLS = 1_000_000
# Of the error budget's meshes. Such a model takes about 2 GB.
MOST_UNKNOWNS = 300_000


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
    refine: Annotated[Whole, Field(le=9)] = 0
    """How many times every cell is halved each way."""
    cuts: list[Place] = Field(default_factory=list)
    """Places where the mesh has a gap that is meant, such as a sheet pile."""

    @model_serializer(mode="wrap")
    def _with_includes(self, dump: Any, info: SerializationInfo) -> Any:
        """For the key of the runs: the cuts change no number, and the files that a deck includes do."""
        dumped = dump(self)
        if info.context:
            dumped.pop("cuts", None)
            if self.file and self.file.suffix.lower() == ".inp" and (included := included_files(self.file)):
                dumped["included"] = [file_digest(path) for path in included]
        return dumped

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

    def _given(self) -> Mesh:
        mesh = self._rectangle(self.x, self.y) if self.x and self.y else read_mesh(self.file or Path())
        if self.elements == "linear" and mesh.sides.shape[1] == 3:
            raise InputError(
                "the file has second-order cells; remove this key, or export the mesh with order 1", "elements"
            )
        return mesh

    def counts(self) -> tuple[int, int]:
        """About how many cells and nodes `build` gives."""
        given, times = self._given(), 4**self.refine
        is_raised = self.elements == "quadratic" and given.sides.shape[1] == 2
        return len(given.cell_boxes) * times, len(given.points) * times * (4 if is_raised else 1)

    def build(self) -> Mesh:
        mesh = self._given()
        if self.refine and (cells := len(mesh.cell_boxes) * 4**self.refine) > MAX_CELLS:
            raise InputError(f"this makes {cells:,} cells, but a mesh may have {MAX_CELLS:,}; give less", "refine")
        for _ in range(self.refine):
            mesh = refined(mesh)
        mesh = mesh.quadratic() if self.elements == "quadratic" else mesh
        if not self.blocks:
            return mesh
        # The edges of `top` are those that no block covers.
        top = mesh.groups["top"]
        return replace(
            mesh, groups={**mesh.groups, "top": replace(top, edges=top.edges[mesh.among(top.edges, mesh.boundary)])}
        )

    def _undeclared(self, mesh: Mesh, spots: Spots) -> Spots:
        for cut in self.cuts:
            spots = spots[~cut.covers(mesh, spots)]
        return spots

    def check_joints(self, mesh: Mesh) -> list[Caution]:
        """Refuses pieces that overlap or do not match, and returns the cautions for others that are not joined."""
        if not (self.file or self.blocks or self.cuts):
            return []
        if self.refine:
            return self.model_copy(update={"refine": 0}).check_joints(self._given())
        joints = find_joints(mesh)
        for i, cut in enumerate(self.cuts):
            with within("cuts", i):
                found = joints.mismatched + joints.doubled + joints.pointwise
                if not cut.covers(mesh, found).any() and not len(cut.on_boundary(mesh).points):
                    raise InputError(
                        "the mesh has no gap here, and 'cuts' only declares one; make it in the mesher (in Gmsh: the "
                        "Crack plugin, or a thin slot), or remove this place"
                    )
        if len(mismatched := self._undeclared(mesh, joints.mismatched)):
            joining = "mesh them as one (in Gmsh: Coherence or BooleanFragments; in Abaqus/CAE: merge the instances)"
            raise InputError(
                f"parts of the mesh touch with nodes that do not match, {_where(mismatched)}, so nothing passes "
                f"between them; {'give the blocks equal cells' if self.blocks else joining}, or if a gap is meant, add "
                f"'cuts: [{_box(mismatched + self._undeclared(mesh, joints.doubled + joints.pointwise))}]'"
            )
        if len(joints.overlapping):
            raise InputError(
                f"cells lie on top of each other {_where(joints.overlapping)}; mesh that area once (in Gmsh: "
                "BooleanFragments, or a hole for the inner surface)"
            )
        cautions = []
        if len(doubled := self._undeclared(mesh, joints.doubled)):
            cautions.append(Cause.UNJOINED_NODES.caution(where=_where(doubled), cut=_box(doubled)))
        if len(pointwise := self._undeclared(mesh, joints.pointwise)):
            cautions.append(Cause.POINT_JOINT.caution(where=_where(pointwise), cut=_box(pointwise)))
        return cautions


class MeshedSpec(ModelSpec, Refinable, HasFootprint):
    """A model on a plane mesh."""

    axes: ClassVar[int] = 2
    # The unknowns of a node.
    per_node: ClassVar[int] = 1

    if TYPE_CHECKING:
        mesh: MeshSpec

    def footprint(self, finest: bool = False) -> Footprint:
        """Measured on grids of 40,000 to 500,000 nodes. Flow with a lifetime costs a node as much as elasticity."""
        nodes = self.mesh.counts()[1]
        if finest:
            nodes = max(nodes, min(64 * nodes, MOST_UNKNOWNS // self.per_node))
        return Footprint(Effort(5 + 1e-4 * nodes, 1e-3 + 1e-5 * nodes, 6 * nodes), 0.011 * nodes)

    def refined(self, refinements: int, quadratic: bool) -> Self:
        keys = {"refine": self.mesh.refine + refinements, "elements": "quadratic" if quadratic else self.mesh.elements}
        return self.model_copy(update={"mesh": self.mesh.model_copy(update=keys)})

    def refinement_advice(self, refinements: int) -> str:
        return f"'refine: {self.mesh.refine + refinements}' under 'model.mesh'"


def _where(spots: Spots) -> str:
    first, last = (f"({x:.8g}, {y:.8g})" for x, y in spots.distinct().points[[0, -1]])
    return f"at {first}" if first == last else f"from {first} to {last}"


def _box(spots: Spots) -> str:
    """The place that holds the spots, as a study file has it."""
    ranges = [dict.fromkeys(f"{end:.10g}" for end in (axis.min(), axis.max())) for axis in spots.points.T]
    x, y = (f"[{', '.join(ends)}]" if len(ends) > 1 else next(iter(ends)) for ends in ranges)
    return f"{{x: {x}, y: {y}}}"
