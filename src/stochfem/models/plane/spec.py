"""The keys of a plane model."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Name, Positive, Section, Value, one_or_more
from stochfem.models.base import Output
from stochfem.models.mesh_spec import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.zones import Zone, check_layers

Direction = Literal["x", "y"]


class Elastic(Zone):
    """An isotropic, linear elastic material, which fills a layer or a region."""

    E: Value
    """Young's modulus."""
    nu: Value
    """Poisson's ratio, between -1 and 0.5."""
    weight: Value | None = None
    """The weight of a unit volume, which acts downwards."""


class PlaneSupport(Section):
    """A support on a plane mesh."""

    noun: ClassVar[str] = "a support"

    at: Place
    """The place whose nodes are supported."""
    fix: Annotated[list[Direction], one_or_more(Direction)]
    """The directions in which those nodes cannot move."""


class PlaneLoad(Section):
    """A pressure or a traction on a stretch of the boundary, or a force at a point."""

    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """A force per area on the boundary, positive when it pushes inwards."""
    traction: tuple[Value, Value] | None = None
    """A force per area on the boundary, as its components along x and y."""
    force: tuple[Value, Value] | None = None
    """A force at a point, along x and y. It is the total over the thickness, or over the full circle."""
    at: Place
    """The stretch of the boundary, or the point, on which the load acts."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `pressure`, `traction` and `force` is given."""
        self.one_of("pressure", "traction", "force")
        return self


class PlaneOutput(Output):
    """A displacement or a stress, with the place at which it is taken."""

    displacement: Literal["x", "-x", "y", "-y"] | None = None
    """The direction of a displacement. A settlement is `-y`."""
    stress: Literal["xx", "yy", "xy", "zz", "mises"] | None = None
    """The stress component, with tension positive. In an axisymmetric model zz is the hoop stress. At a point where
    cells meet, it is the mean over those cells."""
    at: Place | None = None
    """The point at which the value is taken."""
    mean: Place | None = None
    """The line over which a displacement is averaged."""
    along: Place | None = None
    """The place at whose nodes a displacement is taken as a vector. Write `mesh` for all the nodes."""
    largest: Place | None = None
    """The line or the region at whose nodes the largest value is sought, after `scale` is applied."""

    @model_validator(mode="after")
    def _check_quantity_and_place(self) -> Self:
        """Raise an InputError unless the output has one quantity, and one place that suits that quantity."""
        quantity = self.one_of("displacement", "stress")
        place = self.one_of("at", "mean", "along", "largest")
        if quantity == "stress" and place in ("mean", "along"):
            raise InputError(
                "a stress is taken 'at' a point, or as the 'largest' over a place; give one of those", place
            )
        return self


class PlaneSpec(MeshedSpec):
    """Linear elasticity in plane strain, in plane stress or in a body of revolution, with y upwards."""

    noun: ClassVar[str] = "a plane model"
    unknowns_per_node: ClassVar[int] = 2

    kind: Literal["plane"]
    analysis: Literal["strain", "stress", "axisymmetric"] | None = None
    """Plane strain, plane stress, or axisymmetric with x as the radius. The default is the type of an Abaqus file's
    elements, or else plane strain."""
    thickness: Positive = 1.0
    """The thickness across the plane. It matters only to point forces."""
    mesh: MeshSpec
    materials: list[Elastic] = Field(min_length=1)
    """The materials: layers from the top down, and materials that fill a `region`."""
    supports: list[PlaneSupport]
    loads: list[PlaneLoad] = Field(default_factory=list)
    outputs: dict[Name, PlaneOutput] = Field(min_length=1)

    def _may_have_cut_cells(self) -> bool:
        """Return whether a boundary between layers is anything but a number that lies on a line of the mesh."""
        bottoms = [material.bottom for material in self.materials if material.bottom]
        if not bottoms or any(bottom.names for bottom in bottoms):
            return bool(bottoms)
        mesh = self.mesh.build()
        low, high = mesh.cell_boxes[:, 1].T
        return any(np.minimum(bottom({}) - low, high - bottom({})).max() > mesh.tolerance for bottom in bottoms)

    def converges_irregularly(self, output: str) -> bool:
        """Return whether an output's mesh error need not fall steadily.

        That is so for a stress or a largest value, and for every output if a boundary cuts cells, since it cuts each
        finer mesh at another place.
        """
        return bool(self.outputs[output].given("stress", "largest")) or self._may_have_cut_cells()

    def identity(self) -> dict[str, Any]:
        """Return the settings that form the key of the stored runs, without `analysis` if that is 'strain'.

        Stating the default then keeps the runs. That is safe, since a mesh file of another analysis is refused.
        """
        return {key: value for key, value in super().identity().items() if (key, value) != ("analysis", "strain")}

    @model_validator(mode="after")
    def _check_layers_and_loads(self) -> Self:
        """Raise an InputError if the layers are inconsistent, or if there is neither a load nor a weight."""
        with within("materials"):
            check_layers(self.materials)
        if not self.loads and not any(material.weight for material in self.materials):
            raise InputError("nothing loads the structure; add 'loads', or a 'weight' to a material")
        return self

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.LINEAR_ELASTIC, Unchecked.SMALL_DISPLACEMENTS, Unchecked.TWO_DIMENSIONS]
