"""The keys of a plane and of a solid model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Name, Positive, Section, Value, one_or_more
from stochfem.models.base import Output
from stochfem.models.mesh_spec import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.solid_costs import Equations
from stochfem.models.zones import Zone, check_layers
from stochfem.readers.meshes import MESH_THE_VOLUME

Direction = Literal["x", "y", "z"]
Vector = Annotated[tuple[Value, ...], Field(min_length=2, max_length=3)]

_NO_Z = "this model is plane, with y upwards, so it has no z"


class Elastic(Zone):
    """An isotropic, linear elastic material, which fills a layer or a region."""

    E: Value
    """Young's modulus."""
    nu: Value
    """Poisson's ratio, between -1 and 0.5."""
    weight: Value | None = None
    """The weight of a unit volume, which acts downwards."""


class NodalSupport(Section):
    """A support on a mesh."""

    noun: ClassVar[str] = "a support"

    at: Place
    """The place whose nodes are supported."""
    fix: Annotated[list[Direction], one_or_more(Direction)]
    """The directions in which those nodes cannot move."""


def require_plane_supports(supports: Sequence[NodalSupport]) -> None:
    """Raise an InputError if one of a plane model's supports fixes the direction z."""
    for i, support in enumerate(supports):
        if "z" in support.fix:
            raise InputError(f"{_NO_Z}; fix x or y", "supports", i, "fix")


class ElasticLoad(Section):
    """A pressure or a traction on a part of the boundary, or a force at a point."""

    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """A force per area on the boundary, positive when it pushes inwards."""
    traction: Vector | None = None
    """A force per area on the boundary, as its components along the axes."""
    force: Vector | None = None
    """A force at a point, along the axes. In a plane model it is the total over the thickness or the full circle."""
    at: Place
    """The part of the boundary, or the point, on which the load acts."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `pressure`, `traction` and `force` is given."""
        self.one_of("pressure", "traction", "force")
        return self


class ElasticOutput(Output):
    """A displacement, a tilt or a stress, with the place at which it is taken."""

    displacement: Literal["x", "-x", "y", "-y", "z", "-z"] | None = None
    """The direction of a displacement. A settlement is `-y` in a plane model, and `-z` in a solid one."""
    tilt: Literal["x", "y"] | None = None
    """The horizontal axis along which a tilt is measured: the rise in the settlement per length, as of a footing. It is
    that of the plane, or the line, which best fits the settlements over the place `mean`."""
    stress: Literal["xx", "yy", "zz", "xy", "xz", "yz", "mises"] | None = None
    """The stress component, with tension positive. In an axisymmetric model zz is the hoop stress. At a point where
    cells meet, it is the mean over those cells."""
    at: Place | None = None
    """The point at which the value is taken."""
    mean: Place | None = None
    """The line or the surface over which a displacement or a tilt is averaged."""
    along: Place | None = None
    """The place at whose nodes a displacement is taken as a vector. Write `mesh` for all the nodes."""
    largest: Place | None = None
    """The line, the surface or the region at whose nodes the largest value is sought, after `scale` is applied."""

    @model_validator(mode="after")
    def _check_quantity_and_place(self) -> Self:
        """Raise an InputError unless the output has one quantity, and one place that suits that quantity."""
        quantity = self.one_of("displacement", "tilt", "stress")
        place = self.one_of("at", "mean", "along", "largest")
        if quantity == "tilt" and place != "mean":
            raise InputError("a tilt is taken over a surface or a line, such as a footing's top; give 'mean'", place)
        if quantity == "stress" and place in ("mean", "along"):
            raise InputError(
                "a stress is taken 'at' a point, or as the 'largest' over a place; give one of those", place
            )
        return self


class ElasticSpec(MeshedSpec):
    """The keys that plane and solid models share."""

    if TYPE_CHECKING:
        # A solid model has these only as constants.
        analysis: str | None
        thickness: float
    mesh: MeshSpec
    materials: list[Elastic] = Field(min_length=1)
    """The materials: layers from the top down, and materials that fill a `region`."""
    supports: list[NodalSupport]
    loads: list[ElasticLoad] = Field(default_factory=list)
    outputs: dict[Name, ElasticOutput] = Field(min_length=1)

    @property
    def equations(self) -> Equations:
        """What the model solves. A boundary between layers is taken to cut cells unless it is one of a box's breaks."""
        breaks = self.mesh.z.breaks if self.mesh.z else []
        bottoms = [material.bottom for material in self.materials if material.bottom]
        cutting = sum(1 for bottom in bottoms if bottom.names or bottom({}) not in breaks)
        return Equations(self.unknowns_per_node, layer_boundaries=cutting)

    def _may_have_cut_cells(self) -> bool:
        """Return whether a boundary between layers is anything but a number that lies on a line of the mesh."""
        bottoms = [material.bottom for material in self.materials if material.bottom]
        if not bottoms or any(bottom.names for bottom in bottoms):
            return bool(bottoms)
        mesh = self.mesh.build()
        low, high = mesh.cell_boxes[:, -1].T
        return any(np.minimum(bottom({}) - low, high - bottom({})).max() > mesh.tolerance for bottom in bottoms)

    def converges_irregularly(self, output: str) -> bool:
        """Return whether an output's mesh error need not fall steadily.

        That is so for a stress or a largest value, and for every output if a boundary cuts cells, since it cuts each
        finer mesh at another place.
        """
        return bool(self.outputs[output].given("stress", "largest")) or self._may_have_cut_cells()

    @model_validator(mode="after")
    def _check_layers_and_loads(self) -> Self:
        """Raise an InputError if the layers are inconsistent, or if there is neither a load nor a weight."""
        with within("materials"):
            check_layers(self.materials)
        if not self.loads and not any(material.weight for material in self.materials):
            raise InputError("nothing loads the structure; add 'loads', or a 'weight' to a material")
        for i, load in enumerate(self.loads):
            for key in load.given("traction", "force"):
                if len(getattr(load, key)) != self.axes:
                    remedy = f"give those along {'x and y' if self.axes == 2 else 'x, y and z'}"
                    raise InputError(f"in {self.noun} this has {self.axes} components; {remedy}", "loads", i, key)
        return self


class PlaneSpec(ElasticSpec):
    """Linear elasticity in plane strain, in plane stress or in a body of revolution, with y upwards."""

    noun: ClassVar[str] = "a plane model"
    unknowns_per_node: ClassVar[int] = 2

    kind: Literal["plane"]
    analysis: Literal["strain", "stress", "axisymmetric"] | None = None
    """Plane strain, plane stress, or axisymmetric with x as the radius. The default is the type of an Abaqus file's
    elements, or else plane strain."""
    thickness: Positive = 1.0
    """The thickness across the plane. It matters only to point forces."""

    def identity(self) -> dict[str, Any]:
        """Return the settings that form the key of the stored runs, without `analysis` if that is 'strain'.

        Stating the default then keeps the runs. That is safe, since a mesh file of another analysis is refused.
        """
        return {key: value for key, value in super().identity().items() if (key, value) != ("analysis", "strain")}

    def require_axes(self, mesh_axes: int) -> None:
        """Raise an InputError unless the mesh is plane."""
        if mesh_axes == 3:
            raise InputError("this mesh has three dimensions; write 'kind: solid', or give a plane mesh", "mesh")

    @model_validator(mode="after")
    def _check_directions(self) -> Self:
        """Raise an InputError if a support or an output names the direction z."""
        require_plane_supports(self.supports)
        for name, output in self.outputs.items():
            if output.displacement in ("z", "-z"):
                raise InputError(f"{_NO_Z}; a settlement is '-y'", "outputs", name, "displacement")
            if output.tilt == "y":
                raise InputError("in a plane model y points upwards, so a tilt is along 'x'", "outputs", name, "tilt")
            if output.stress in ("xz", "yz"):
                raise InputError("a plane model has no such shear stress; its own is 'xy'", "outputs", name, "stress")
        return self

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.LINEAR_ELASTIC, Unchecked.SMALL_DISPLACEMENTS, Unchecked.TWO_DIMENSIONS]


class SolidSpec(ElasticSpec):
    """Linear elasticity in three dimensions, with z upwards."""

    noun: ClassVar[str] = "a solid model"
    axes: ClassVar[int] = 3
    unknowns_per_node: ClassVar[int] = 3

    kind: Literal["solid"]
    if not TYPE_CHECKING:
        analysis: ClassVar[None] = None
        thickness: ClassVar[float] = 1.0

    def require_axes(self, mesh_axes: int) -> None:
        """Raise an InputError unless the mesh is solid."""
        if mesh_axes == 2:
            remedy = "add its axis 'z'" if self.mesh.x else MESH_THE_VOLUME
            raise InputError(
                f"a solid model needs a mesh in three dimensions; {remedy}, or write 'kind: plane'", "mesh"
            )

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.LINEAR_ELASTIC, Unchecked.SMALL_DISPLACEMENTS, Unchecked.BOUNDED_BODY]
