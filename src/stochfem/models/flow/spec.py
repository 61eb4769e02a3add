"""The keys of a flow model."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.arrays import AXES
from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Name, Section, Value
from stochfem.models.base import Output, Variables
from stochfem.models.mesh_spec import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.solid_costs import Equations
from stochfem.models.zones import Zone, check_layers


class Porous(Zone):
    """A porous material, which fills a layer or a region."""

    K: Value
    """The hydraulic conductivity along the bedding. In a solid mesh it holds in both directions along it."""
    anisotropy: Value = Formula.parse("1")
    """The conductivity across the bedding, divided by K. For a level bedding, the vertical over the horizontal."""
    angle: Value = Formula.parse("0")
    """The angle in degrees at which the bedding rises: from x towards y, or in a solid mesh from x towards z."""
    direction: Value | None = None
    """In a solid mesh, the direction in plan in which the bedding rises, in degrees from x towards y. Default: 0."""
    porosity: Value | None = None
    """The porosity, as a fraction. An output of the lifetime needs it."""
    dispersivity: Value = Formula.parse("0")
    """The dispersivity along the flow, which is a length. It affects only the lifetime."""
    transverse: Value = Formula.parse("0.1")
    """The dispersivity across the flow, divided by that along it. It affects only the lifetime."""
    diffusion: Value = Formula.parse("0")
    """The coefficient of molecular diffusion in the pores. It affects only the lifetime."""


class Boundary(Section):
    """A boundary condition: a prescribed head, a prescribed inflow, or a pumped well."""

    noun: ClassVar[str] = "a boundary"

    head: Value | None = None
    """The prescribed hydraulic head."""
    inflow: Value | None = None
    """The volume of water that enters, per area and time."""
    pumping: Value | None = None
    """The volume of water that a well takes out per time, which its place yields in proportion to the horizontal K."""
    at: Place
    """The place at which the condition holds. A head or a pumped well may also lie inside the mesh."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `head`, `inflow` and `pumping` is given."""
        self.one_of("head", "inflow", "pumping")
        return self


class FlowOutput(Output):
    """A head, a lifetime or a discharge, with the place at which it is taken."""

    value: Literal["head", "lifetime", "discharge"]
    """The quantity. The lifetime is the mean time until the water leaves the domain. A discharge is the water that
    leaves through a boundary, or that crosses a line or a surface inside along +x, +y or +z."""
    at: Place | None = None
    """The point of a head or a lifetime, or the line, the surface or the well through which a discharge passes."""
    mean: Place | None = None
    """The region, the box, the surface or the line over which the value is averaged."""
    along: Place | None = None
    """The place at whose nodes the value is taken as a vector. Write `mesh` for all the nodes."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        """Raise an InputError unless the output has exactly one place, which for a discharge is `at`."""
        place = self.one_of("at", "mean", "along")
        if place != "at" and self.value == "discharge":
            raise InputError("a discharge passes through a line or a surface; give 'at'", place)
        return self


class FlowSpec(MeshedSpec):
    """Steady groundwater flow in a plane, about an axis or in space, with the lifetime of the water."""

    noun: ClassVar[str] = "a flow model"
    axes: ClassVar[int] = 3

    kind: Literal["flow"]
    analysis: Literal["plane", "axisymmetric"] | None = None
    """For a plane mesh: plane, or axisymmetric with x as the radius. The default is the type of an Abaqus file's
    elements, or plane."""
    mesh: MeshSpec
    materials: list[Porous] = Field(min_length=1)
    """The materials: layers from the top down, and materials that fill a `region`."""
    boundaries: list[Boundary] = Field(min_length=1)
    """The heads, inflows and pumped wells. No water passes elsewhere. Where two heads meet, the later one holds."""
    outputs: dict[Name, FlowOutput] = Field(min_length=1)

    @property
    def has_lifetime(self) -> bool:
        """Whether any output is a lifetime, for which a second equation must be solved."""
        return any(output.value == "lifetime" for output in self.outputs.values())

    @property
    def equations(self) -> Equations:
        """What the model solves. The equation of a lifetime is not symmetric."""
        return Equations(self.unknowns_per_node, has_lu=self.has_lifetime)

    @property
    def coordinates(self) -> list[str]:
        """The names of the mesh's coordinates. For a mesh from a file, this reads the file."""
        return list(AXES[: self.mesh.axis_count()])

    def converges_irregularly(self, output: str) -> bool:
        """Return whether an output is a lifetime in a solid mesh, whose few finer meshes may not smooth its jumps."""
        return self.outputs[output].value == "lifetime" and self.mesh.axis_count() == 3

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if a formula uses an unknown name. On a file's mesh, z is checked once that is read."""
        self.check_formulas(variables, AXES if self.mesh.file else self.coordinates)

    def require_axes(self, mesh_axes: int) -> None:
        """Raise an InputError if a key is given that suits only a mesh with another number of axes."""
        if mesh_axes == 3 and self.analysis:
            raise InputError("this is for a plane mesh, but the mesh has three dimensions; remove this key", "analysis")
        for i, material in enumerate(self.materials):
            if mesh_axes == 2 and material.direction:
                problem = "this is for a solid mesh; remove it, and turn the bedding in the plane with 'angle'"
                raise InputError(problem, "materials", i, "direction")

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
        is_solid = self.mesh.axis_count() == 3
        return [Unchecked.STEADY_SATURATED_FLOW, Unchecked.BOUNDED_BODY if is_solid else Unchecked.TWO_DIMENSIONS]
