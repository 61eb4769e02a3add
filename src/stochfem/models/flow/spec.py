"""The keys of a flow model."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Name, Section, Value
from stochfem.models.base import Output
from stochfem.models.mesh_spec import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.solid_costs import Equations
from stochfem.models.zones import Zone, check_layers


class Porous(Zone):
    """A porous material, which fills a layer or a region."""

    K: Value
    """The hydraulic conductivity along the first principal direction."""
    anisotropy: Value = Formula.parse("1")
    """The conductivity across the first principal direction, divided by K."""
    angle: Value = Formula.parse("0")
    """The angle of the first principal direction, in degrees anticlockwise from x."""
    porosity: Value | None = None
    """The porosity, as a fraction. An output of the lifetime needs it."""
    dispersivity: Value = Formula.parse("0")
    """The dispersivity along the flow, which is a length. It affects only the lifetime."""
    transverse: Value = Formula.parse("0.1")
    """The dispersivity across the flow, divided by that along it. It affects only the lifetime."""
    diffusion: Value = Formula.parse("0")
    """The coefficient of molecular diffusion in the pores. It affects only the lifetime."""


class Boundary(Section):
    """A boundary condition: a prescribed head, or a prescribed inflow."""

    noun: ClassVar[str] = "a boundary"

    head: Value | None = None
    """The prescribed hydraulic head."""
    inflow: Value | None = None
    """The volume of water that enters, per area and time."""
    at: Place
    """The place at which the condition holds. A head may also lie inside the mesh, as in a drain or a well."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `head` and `inflow` is given."""
        self.one_of("head", "inflow")
        return self


class FlowOutput(Output):
    """A head, a lifetime or a discharge, with the place at which it is taken."""

    value: Literal["head", "lifetime", "discharge"]
    """The quantity. The lifetime is the mean time until the water leaves the domain. A discharge is the water that
    leaves through a boundary, or that crosses a line inside along +x or +y."""
    at: Place | None = None
    """The point of a head or a lifetime, or the line through which a discharge passes."""
    mean: Place | None = None
    """The region, the box or the line over which the value is averaged."""
    along: Place | None = None
    """The place at whose nodes the value is taken as a vector. Write `mesh` for all the nodes."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        """Raise an InputError unless the output has exactly one place, which for a discharge is `at`."""
        place = self.one_of("at", "mean", "along")
        if place != "at" and self.value == "discharge":
            raise InputError("a discharge passes through a line; give 'at'", place)
        return self


class FlowSpec(MeshedSpec):
    """Steady groundwater flow in a plane or about an axis, with the lifetime of the water."""

    noun: ClassVar[str] = "a flow model"

    kind: Literal["flow"]
    analysis: Literal["plane", "axisymmetric"] | None = None
    """Plane, or axisymmetric with x as the radius. The default is the type of an Abaqus file's elements, or plane."""
    mesh: MeshSpec
    materials: list[Porous] = Field(min_length=1)
    """The materials: layers from the top down, and materials that fill a `region`."""
    boundaries: list[Boundary] = Field(min_length=1)
    """The prescribed heads and inflows. No water passes elsewhere. Where two heads meet, the later one holds."""
    outputs: dict[Name, FlowOutput] = Field(min_length=1)

    @property
    def has_lifetime(self) -> bool:
        """Whether any output is a lifetime, for which a second equation must be solved."""
        return any(output.value == "lifetime" for output in self.outputs.values())

    @property
    def equations(self) -> Equations:
        """What the model solves. The equation of a lifetime is not symmetric."""
        return Equations(self.unknowns_per_node, has_lu=self.has_lifetime)

    def identity(self) -> dict[str, Any]:
        """Return the settings that form the key of the stored runs, without `analysis` if that is 'plane'.

        Stating the default then keeps the runs. That is safe, since a mesh file of another analysis is refused.
        """
        return {key: value for key, value in super().identity().items() if (key, value) != ("analysis", "plane")}

    @model_validator(mode="after")
    def _check_materials_and_heads(self) -> Self:
        """Raise an InputError for inconsistent layers, a lifetime without a porosity, or a model without any head."""
        with within("materials"):
            check_layers(self.materials)
            for i, material in enumerate(self.materials):
                if self.has_lifetime and material.porosity is None:
                    raise InputError("a lifetime needs 'porosity'; add it", i)
        if not any(boundary.head for boundary in self.boundaries):
            raise InputError("the flow has no solution unless a head is given somewhere; add one", "boundaries")
        return self

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.STEADY_SATURATED_FLOW, Unchecked.TWO_DIMENSIONS]
