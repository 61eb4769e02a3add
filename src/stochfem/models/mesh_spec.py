"""The `mesh` section of the models on a mesh, and the base of those models' settings."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, SerializationInfo, model_serializer, model_validator

from stochfem.core.arrays import AXES
from stochfem.core.cautions import Caution
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Count, File, Interval, Name, Positive, Section, Whole, formulas_in, instances_in
from stochfem.models.axis import Axis
from stochfem.models.base import ModelSpec
from stochfem.models.mesh_costs import comparable_sizes, plane_footprint
from stochfem.models.mesh_joints import joint_cautions
from stochfem.models.places import Place
from stochfem.models.protocols import Footprint, HasFootprint, Refinable
from stochfem.models.solid_costs import Equations, SolidSize, solid_footprint
from stochfem.numerics.fem.boxes import box_mesh, with_block
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.refinement import refined, with_linear_cells, with_quadratic_cells
from stochfem.readers.meshes import other_files, read_mesh

MAX_CELLS = 1_000_000


class _UnrefinedSize(NamedTuple):
    """What the estimates of time and memory need to know of a mesh."""

    cells: int
    nodes: int
    is_linear: bool
    solid: SolidSize | None
    axes: int

    @classmethod
    def of(cls, mesh: Mesh) -> "_UnrefinedSize":
        """Return the size of this mesh."""
        solid = SolidSize.of_dissected_mesh(mesh) if mesh.axes == 3 and not mesh.origin.unsolvable else None
        return cls(sum(map(len, mesh.cells.values())), len(mesh.points), mesh.is_linear, solid, mesh.axes)


# The sizes of the meshes that have been read, by `is_own` and the digests of their files.
_sizes_of_files: dict[tuple[object, ...], _UnrefinedSize] = {}


class Block(Section):
    """A rectangular block, such as a footing, that is bonded on top of a rectangle or a box."""

    noun: ClassVar[str] = "a block"

    x: Interval
    """The x of its left and its right side, which must be lines of the mesh."""
    y: Interval | None = None
    """On a box, the y of its front and its back, which must be lines of the mesh."""
    height: Positive
    """The height of the block above the top of the rectangle or the box."""
    cells: Count = 2
    """The number of cells over its height."""


class MeshSpec(Section):
    """A mesh: a rectangle of `x` and `y`, a box that also has `z`, or a mesher's `file`. In short: the file's name."""

    noun: ClassVar[str] = "a mesh"
    # Whether it is for a user's own model, whose mesh may be a line, and in any format that meshio reads.
    is_own: ClassVar[bool] = False

    x: Axis | None = None
    """The cells of a rectangle or a box along x."""
    y: Axis | None = None
    """The cells along y, which points upwards in a rectangle."""
    z: Axis | None = None
    """The cells of a box along z, which points upwards."""
    blocks: dict[Name, Block] = Field(default_factory=dict)
    """Blocks bonded on top of the rectangle or box. Each is a region, and its upper face is the group `<name>.top`."""
    file: File | None = None
    """A mesh file of Gmsh 2.2 or 4.1 (.msh), or of Abaqus (.inp)."""
    elements: Literal["linear", "quadratic"] | None = None
    """The order of the elements. By default a rectangle or a box has linear ones, and a file keeps its own."""
    refine: Annotated[Whole, Field(le=9)] = 0
    """The number of times that every cell is halved in each direction."""
    cuts: list[Place] = Field(default_factory=list)
    """Places where the mesh has an intended gap, such as a sheet pile. This declares a gap, and does not make one."""
    # The error budget sets this to solve a file's second-order cells with linear elements, which a study may not.
    _is_made_linear: bool = PrivateAttr(default=False)

    @model_serializer(mode="wrap")
    def _serialise(self, dump: Any, info: SerializationInfo) -> Any:
        """Return the section as plain data, adjusted to what changes the results if it is for the key of the runs.

        That key leaves out the cuts, which change no number, and adds the digests of the mesh's other files.
        """
        data = dump(self)
        if info.context:
            data.pop("cuts", None)
            included = other_files(self.file) if self.file else []
            if included:
                data["included"] = [file_digest(path) for path in included]
        return data

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the keys of a mesh that is written in short, as a file's name."""
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        """Raise an InputError unless the mesh is a rectangle or a box with blocks to suit, or a file without blocks."""
        is_line = self.is_own and not self.given("y", "z")
        for axis in ["x"] if is_line else ["x", "y", *self.given("z")]:
            self.one_of(axis, "file")
        if (self.file or is_line) and self.blocks:
            raise InputError("blocks stand on a rectangle or a box; in a file, mesh them as regions", "blocks")
        for name, block in self.blocks.items():
            if self.z and not block.y:
                raise InputError("a block on a box needs 'y: [front, back]'; add it", "blocks", name)
        return self

    def _grid_with_blocks(self) -> Mesh:
        """Return the rectangle or the box with the blocks on its top, unless it has too many cells."""
        axes: list[Axis] = [getattr(self, name) for name in self.given(*AXES)]
        *plan_cells, layers = (sum(axis.cells) for axis in axes)
        cells = math.prod(plan_cells) * (layers + max((block.cells for block in self.blocks.values()), default=0))
        if cells > MAX_CELLS:
            raise InputError(f"{cells:,} cells are more than the {MAX_CELLS:,} that a mesh may have; grade it instead")
        mesh = box_mesh(*(axis.nodes() for axis in axes))
        for name, block in sorted(self.blocks.items()):
            with within("blocks", name):
                if block.y and not self.z:
                    raise InputError("on a rectangle y points upwards; remove this key, and give the 'height'", "y")
                ranges = [block.x, block.y] if block.y else [block.x]
                mesh = with_block(mesh, name, ranges, np.linspace(0, block.height, block.cells + 1)[1:])
        return mesh

    def _unrefined_mesh(self) -> Mesh:
        """Return the rectangle, the box or the file's mesh, before `refine` and `elements` are applied."""
        mesh = self._grid_with_blocks() if self.x else read_mesh(self.file or Path(), self.is_own)
        if mesh.origin.unsolvable and (self.refine or self.elements or self._is_made_linear):
            raise InputError(f"'refine' and 'elements' cannot change this mesh: {mesh.origin.unsolvable}")
        if self.elements == "linear" and not mesh.is_linear:
            raise InputError(
                "the file has second-order cells; remove this key, or export the mesh with order 1", "elements"
            )
        return mesh

    def _unrefined_size(self) -> _UnrefinedSize:
        """Return the size of the mesh before `refine` and `elements` are applied. A file is read only once for this."""
        if not self.file:
            return _UnrefinedSize.of(self._unrefined_mesh())
        key = (self.is_own, *map(file_digest, (self.file, *other_files(self.file))))
        if key not in _sizes_of_files:
            _sizes_of_files[key] = _UnrefinedSize.of(self._unrefined_mesh())
        return _sizes_of_files[key]

    def axis_count(self) -> int:
        """Return the number of the mesh's axes. For a mesh from a file, this reads the file."""
        return self._unrefined_size().axes if self.file else len(self.given(*AXES))

    def estimated_size(self) -> tuple[int, int]:
        """Return about how many cells and how many nodes a line or a plane mesh will have, without refining it."""
        cells, nodes, is_linear, _, axes = self._unrefined_size()
        if self.elements == "quadratic" and is_linear:
            nodes *= 2**axes
        children = 2 ** (axes * self.refine)
        return cells * children, nodes * children

    def _box_size(self, x: Axis, y: Axis, z: Axis) -> SolidSize:
        """Return the size of a box without building it. The cells of its blocks count as spread over its top."""
        plan_cells = (sum(x.cells), sum(y.cells))
        layers = float(sum(z.cells))
        for block in self.blocks.values() if max(plan_cells) <= MAX_CELLS else ():
            spans = ((x.nodes(), block.x), (y.nodes(), block.y or (0, 0)))
            layers += block.cells * math.prod(float(np.mean((low <= at) & (at <= high))) for at, (low, high) in spans)
        return SolidSize("hexahedron", (*plan_cells, layers))

    def solid_size(self) -> SolidSize | None:
        """Return the size that a solid mesh will have, without refining it, or None if the mesh is plane."""
        if self.x and self.y:
            size = self._box_size(self.x, self.y, self.z) if self.z else None
        else:
            size = self._unrefined_size().solid if self.file else None
        return size and size.finer(2**self.refine, self.elements == "quadratic")

    def build(self) -> Mesh:
        """Return the mesh, refined and with the order of elements that the study asks for."""
        mesh = self._unrefined_mesh()
        cells = len(mesh.cell_boxes) * 2 ** (mesh.axes * self.refine)
        if self.refine and cells > MAX_CELLS:
            raise InputError(f"this makes {cells:,} cells, but a mesh may have {MAX_CELLS:,}; give less", "refine")
        for remaining in reversed(range(self.refine)):
            mesh = refined(mesh, linear=self._is_made_linear and not remaining)
        if self._is_made_linear:
            mesh = replace(with_linear_cells(mesh), origin=replace(mesh.origin, is_checked=True))
        if self.elements == "quadratic":
            mesh = with_quadratic_cells(mesh)
        if not self.blocks:
            return mesh
        # The group `top` keeps only the facets that no block covers.
        top = mesh.groups["top"]
        uncovered = replace(top, facets=top.facets[mesh.among(top.facets, mesh.boundary)])
        return replace(mesh, groups={**mesh.groups, "top": uncovered})

    def made_linear(self) -> Self:
        """Return the mesh with linear elements, even if its file has second-order cells."""
        linear = self.model_copy(update={"elements": None})
        linear._is_made_linear = True  # noqa: SLF001
        return linear

    def coarsened(self, kept: dict[str, list[float]]) -> Self:
        """Return the mesh with one `refine` less, or else the box with its cells merged in pairs along each axis.

        The box keeps its nodes at its breaks, at the sides of its blocks, and at the `kept` coordinates of each axis.
        """
        if self.refine:
            return self.model_copy(update={"refine": self.refine - 1})
        keys = {}
        for axis in self.given(*AXES):
            sides = [side for block in self.blocks.values() for side in getattr(block, axis, None) or ()]
            keys[axis] = getattr(self, axis).coarsened(kept.get(axis, []) + sides)
        blocks = {name: b.model_copy(update={"cells": max(1, b.cells // 2)}) for name, b in self.blocks.items()}
        return self.model_copy(update=keys | {"blocks": blocks})

    def is_merged_everywhere_in(self, coarser: Self) -> bool:
        """Return whether every cell of a box is longer along every axis in its `coarsened` box."""
        axes = self.given(*AXES)
        shares_a_cell = any(getattr(self, axis).shares_a_cell_with(getattr(coarser, axis)) for axis in axes)
        return not shares_a_cell and all(block.cells > 1 for block in self.blocks.values())

    def check_joints(self, mesh: Mesh) -> list[Caution]:
        """Return cautions for parts of the mesh that touch without being properly joined, outside the declared cuts.

        It raises an InputError if parts overlap, or touch with nodes that do not match.
        """
        if mesh.origin.is_checked or not (self.file or self.blocks or self.cuts):
            return []
        if self.refine or (self.elements == "quadratic" and mesh.axes == 3):
            return self.model_copy(update={"refine": 0, "elements": None}).check_joints(self._unrefined_mesh())
        return joint_cautions(mesh, self.cuts, bool(self.blocks))


class MeshedSpec(ModelSpec, Refinable, HasFootprint):
    """The base of the settings of every model on a mesh."""

    axes: ClassVar[int] = 2
    unknowns_per_node: ClassVar[int] = 1

    if TYPE_CHECKING:
        mesh: MeshSpec

    def require_axes(self, mesh_axes: int) -> None:
        """Raise an InputError unless this kind of model can be solved on a mesh with so many axes."""
        if mesh_axes > self.axes:
            remedy = "remove 'z'" if self.mesh.z else "mesh a section in the x-y plane"
            raise InputError(f"{self.noun} needs a plane mesh, but this one is solid; {remedy}", "mesh")

    @model_validator(mode="after")
    def _check_axes_of_grid(self) -> Self:
        """Raise an InputError if the mesh is a rectangle or a box, and this kind of model needs the other."""
        if self.mesh.x:
            self.require_axes(3 if self.mesh.z else 2)
        return self

    @property
    def equations(self) -> Equations:
        """What the model solves on its mesh, as far as that decides its time and memory."""
        return Equations(self.unknowns_per_node)

    def footprint(self, finest: bool = False) -> Footprint:
        """Return estimates of time and memory from the size of the mesh, or of the finest refined one if asked."""
        size = self.mesh.solid_size()
        if size is None:
            _, nodes = self.mesh.estimated_size()
            return plane_footprint(nodes, self.unknowns_per_node, finest)
        others = tuple(solid_footprint(each, self.equations) for each in self.solid_sizes().values() if each != size)
        return replace(solid_footprint(size, self.equations), finer=others)

    def longest_map(self) -> int:
        """Return about how many nodes the mesh has if an output is taken along all of it, and else 0."""
        if all(self.outputs[name].along != Place(group="mesh") for name in self.mapped_outputs):
            return 0
        return self.footprint().unknowns // self.unknowns_per_node

    def solid_sizes(self) -> dict[tuple[int, bool], SolidSize]:
        """Return the `comparable_sizes` of a solid mesh. Only a box and a refined mesh have a coarser one."""
        own = self.mesh.solid_size()
        assert own
        has_coarser = (self.mesh.refine or not self.mesh.file) and own.cells <= MAX_CELLS
        coarser = self.refined(-1, quadratic=False).mesh.solid_size() if has_coarser else None
        return comparable_sizes(own, coarser, self.equations)

    def _named_coordinates(self) -> dict[str, list[float]]:
        """Return for each axis of a solid the coordinates of the model's places, and of its layers' given levels."""
        places = [place for _, place in instances_in(self, Place)]
        named = {axis: [value for place in places for value in getattr(place, axis) or ()] for axis in AXES}
        named["z"] += [level({}) for keys, level in formulas_in(self) if keys[-1] == "bottom" and not level.names]
        return named

    def refined(self, refinements: int, quadratic: bool) -> Self:
        """Return a copy of the settings with the cells halved so many times, and with quadratic elements if asked."""
        mesh = self.mesh.coarsened(self._named_coordinates()) if refinements < 0 else self.mesh
        keys = {"refine": mesh.refine + max(0, refinements), "elements": "quadratic" if quadratic else mesh.elements}
        return self.model_copy(update={"mesh": mesh.model_copy(update=keys)})

    def with_linear_elements(self) -> Self:
        """Return a copy of the settings with linear elements."""
        return self.model_copy(update={"mesh": self.mesh.made_linear()})

    def refinement_advice(self, refinements: int) -> str:
        """Return the text that tells a user which `refine` halves the cells so many more times."""
        return f"'refine: {self.mesh.refine + refinements}' under 'model.mesh'"
