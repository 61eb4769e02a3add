"""The `mesh` section of the models on a plane mesh, and the base of those models' settings."""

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
from stochfem.numerics.fem.joints import MeshLocations, find_joints
from stochfem.numerics.fem.mesh import Mesh, rectangle, with_block
from stochfem.numerics.fem.refinement import refined
from stochfem.readers.abaqus.cards import included_files
from stochfem.readers.meshes import read_mesh

MAX_CELLS = 1_000_000
# The most unknowns of a mesh that the error budget refines. Such a model takes about 2 GB.
MAX_REFINED_UNKNOWNS = 300_000


def is_linear(mesh: Mesh) -> bool:
    """Return whether a mesh has linear cells, whose sides have no middle node."""
    return bool(mesh.sides.shape[1] == 2)


class Block(Section):
    """A rectangular block, such as a footing, that is bonded on top of a rectangular mesh."""

    noun: ClassVar[str] = "a block"

    x: Interval
    """The x of its left and its right side, which must be lines of the mesh."""
    height: Positive
    """The height of the block above the top of the rectangular mesh."""
    cells: Count = 2
    """The number of cells over its height."""


class MeshSpec(Section):
    """A mesh: a rectangle that is given by `x` and `y`, or a mesher's `file`. In short: the file's name."""

    noun: ClassVar[str] = "a mesh"

    x: Axis | None = None
    """The cells of a rectangle along x."""
    y: Axis | None = None
    """The cells of a rectangle along y, which points upwards."""
    blocks: dict[Name, Block] = Field(default_factory=dict)
    """Blocks bonded on top of the rectangle. Each is a region, and its upper face is the group `<name>.top`."""
    file: File | None = None
    """A mesh file of Gmsh 2.2 or 4.1 (.msh), or of Abaqus (.inp)."""
    elements: Literal["linear", "quadratic"] | None = None
    """The order of the elements. By default a rectangle has linear ones, and a file keeps its own."""
    refine: Annotated[Whole, Field(le=9)] = 0
    """The number of times that every cell is halved in each direction."""
    cuts: list[Place] = Field(default_factory=list)
    """Places where the mesh has an intended gap, such as a sheet pile. This declares a gap, and does not make one."""

    @model_serializer(mode="wrap")
    def _serialise(self, dump: Any, info: SerializationInfo) -> Any:
        """Return the section as plain data, adjusted to what changes the results if it is for the key of the runs.

        That key leaves out the cuts, which change no number, and adds the digests of the files that a deck includes.
        """
        data = dump(self)
        if info.context:
            data.pop("cuts", None)
            if self.file and self.file.suffix.lower() == ".inp":
                included = included_files(self.file)
                if included:
                    data["included"] = [file_digest(path) for path in included]
        return data

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the keys of a mesh that is written in short, as a file's name."""
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        """Raise an InputError unless the mesh is either a rectangle, or a file without blocks."""
        for axis in ("x", "y"):
            self.one_of(axis, "file")
        if self.file and self.blocks:
            raise InputError("blocks stand on a rectangle; in a file, mesh them as regions", "blocks")
        return self

    def _rectangle_with_blocks(self, x: Axis, y: Axis) -> Mesh:
        """Return the rectangular mesh on these axes with the blocks on its top, unless it has too many cells."""
        cells = sum(x.cells) * (sum(y.cells) + sum(block.cells for block in self.blocks.values()))
        if cells > MAX_CELLS:
            raise InputError(f"{cells:,} cells are more than the {MAX_CELLS:,} that a mesh may have; grade it instead")
        mesh = rectangle(x.nodes(), y.nodes())
        for name, block in sorted(self.blocks.items()):
            with within("blocks", name):
                mesh = with_block(mesh, name, block.x, np.linspace(0, block.height, block.cells + 1)[1:])
        return mesh

    def _unrefined_mesh(self) -> Mesh:
        """Return the rectangle or the file's mesh, before `refine` and `elements` are applied."""
        mesh = self._rectangle_with_blocks(self.x, self.y) if self.x and self.y else read_mesh(self.file or Path())
        if self.elements == "linear" and not is_linear(mesh):
            raise InputError(
                "the file has second-order cells; remove this key, or export the mesh with order 1", "elements"
            )
        return mesh

    def estimated_size(self) -> tuple[int, int]:
        """Return about how many cells and how many nodes the mesh will have, without refining it."""
        mesh = self._unrefined_mesh()
        cells = len(mesh.cell_boxes) * 4**self.refine
        nodes = len(mesh.points) * 4**self.refine
        if self.elements == "quadratic" and is_linear(mesh):
            nodes *= 4
        return cells, nodes

    def build(self) -> Mesh:
        """Return the mesh, refined and with the order of elements that the study asks for."""
        mesh = self._unrefined_mesh()
        cells = len(mesh.cell_boxes) * 4**self.refine
        if self.refine and cells > MAX_CELLS:
            raise InputError(f"this makes {cells:,} cells, but a mesh may have {MAX_CELLS:,}; give less", "refine")
        for _ in range(self.refine):
            mesh = refined(mesh)
        if self.elements == "quadratic":
            mesh = mesh.quadratic()
        if not self.blocks:
            return mesh
        # The group `top` keeps only the edges that no block covers.
        top = mesh.groups["top"]
        uncovered = replace(top, edges=top.edges[mesh.among(top.edges, mesh.boundary)])
        return replace(mesh, groups={**mesh.groups, "top": uncovered})

    def _outside_cuts(self, mesh: Mesh, spots: MeshLocations) -> MeshLocations:
        """Return those of the given points of gaps that none of the declared `cuts` covers."""
        for cut in self.cuts:
            spots = spots[~cut.covers(mesh, spots)]
        return spots

    def _require_gaps_at_cuts(self, mesh: Mesh, gaps: MeshLocations) -> None:
        """Raise an InputError if a declared cut lies neither at one of these gaps nor on the mesh's boundary."""
        for i, cut in enumerate(self.cuts):
            with within("cuts", i):
                if not cut.covers(mesh, gaps).any() and not len(cut.boundary_rule(mesh).points):
                    raise InputError(
                        "the mesh has no gap here, and 'cuts' only declares one; make it in the mesher (in Gmsh: the "
                        "Crack plugin, or a thin slot), or remove this place"
                    )

    def check_joints(self, mesh: Mesh) -> list[Caution]:
        """Return cautions for parts of the mesh that touch without being properly joined, outside the declared cuts.

        It raises an InputError if parts overlap, or touch with nodes that do not match.
        """
        if mesh.origin.is_checked or not (self.file or self.blocks or self.cuts):
            return []
        if self.refine:
            return self.model_copy(update={"refine": 0}).check_joints(self._unrefined_mesh())
        joints = find_joints(mesh)
        self._require_gaps_at_cuts(mesh, joints.mismatched + joints.doubled + joints.pointwise)
        mismatched = self._outside_cuts(mesh, joints.mismatched)
        doubled = self._outside_cuts(mesh, joints.doubled)
        hinges = self._outside_cuts(mesh, joints.pointwise)
        if len(mismatched):
            remedy = "mesh them as one (in Gmsh: Coherence or BooleanFragments; in Abaqus/CAE: merge the instances)"
            if self.blocks:
                remedy = "give the blocks equal cells"
            raise InputError(
                f"parts of the mesh touch with nodes that do not match, {_extent_in_words(mismatched)}, so nothing "
                f"passes between them; {remedy}, or if a gap is meant, add "
                f"'cuts: [{_enclosing_place(mismatched + doubled + hinges)}]'"
            )
        if len(joints.overlapping):
            raise InputError(
                f"cells lie on top of each other {_extent_in_words(joints.overlapping)}; mesh that area once (in Gmsh: "
                "BooleanFragments, or a hole for the inner surface)"
            )
        cautions = []
        for cause, spots in ((Cause.UNJOINED_NODES, doubled), (Cause.POINT_JOINT, hinges)):
            if len(spots):
                cautions.append(cause.caution(where=_extent_in_words(spots), cut=_enclosing_place(spots)))
        return cautions


def _extent_in_words(spots: MeshLocations) -> str:
    """Return where some points lie, as 'at (x, y)' or as 'from (x, y) to (x, y)'."""
    first, last = (f"({x:.8g}, {y:.8g})" for x, y in spots.distinct().points[[0, -1]])
    return f"at {first}" if first == last else f"from {first} to {last}"


def _enclosing_place(spots: MeshLocations) -> str:
    """Return the smallest box around some points as a study file writes it, such as '{x: [0, 2], y: 1}'."""
    ranges = []
    for coordinates in spots.points.T:
        lower = f"{coordinates.min():.10g}"
        upper = f"{coordinates.max():.10g}"
        ranges.append(lower if lower == upper else f"[{lower}, {upper}]")
    return f"{{x: {ranges[0]}, y: {ranges[1]}}}"


class MeshedSpec(ModelSpec, Refinable, HasFootprint):
    """The base of the settings of every model on a plane mesh."""

    axes: ClassVar[int] = 2
    unknowns_per_node: ClassVar[int] = 1

    if TYPE_CHECKING:
        mesh: MeshSpec

    def footprint(self, finest: bool = False) -> Footprint:
        """Return estimates of time and memory from the number of nodes, of the finest refined mesh if asked.

        The coefficients were measured on grids of 40,000 to 500,000 nodes. A node costs as much in flow with a
        lifetime as in elasticity.
        """
        _, nodes = self.mesh.estimated_size()
        if finest:
            # Allow for three refinements, each with four times the nodes.
            nodes = max(nodes, min(4**3 * nodes, MAX_REFINED_UNKNOWNS // self.unknowns_per_node))
        effort = Effort(setup=5 + 1e-4 * nodes, run=1e-3 + 1e-5 * nodes, points=6 * nodes)
        return Footprint(effort, megabytes=0.011 * nodes)

    def refined(self, refinements: int, quadratic: bool) -> Self:
        """Return a copy of the settings with `mesh.refine` raised so much, and with quadratic elements if asked."""
        keys = {"refine": self.mesh.refine + refinements, "elements": "quadratic" if quadratic else self.mesh.elements}
        return self.model_copy(update={"mesh": self.mesh.model_copy(update=keys)})

    def refinement_advice(self, refinements: int) -> str:
        """Return the text that tells a user which `refine` halves the cells so many more times."""
        return f"'refine: {self.mesh.refine + refinements}' under 'model.mesh'"
