"""The keys of a flow model."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Name, Section, Value
from stochfem.models.base import Output
from stochfem.models.meshing import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.zones import Zone, check_layers

_ZERO, _ONE = Formula.parse("0"), Formula.parse("1")


class Porous(Zone):
    K: Value
    """The hydraulic conductivity along the first principal direction."""
    anisotropy: Value = _ONE
    """The conductivity across that direction, over K."""
    angle: Value = _ZERO
    """That direction, in degrees anticlockwise from x."""
    porosity: Value | None = None
    """Needed for the lifetime, like the next three."""
    dispersivity: Value = _ZERO
    transverse: Value = Formula.parse("0.1")
    """The dispersivity across the flow, over that along it."""
    diffusion: Value = _ZERO
    """The coefficient of molecular diffusion in the pores."""


class Boundary(Section):
    noun: ClassVar[str] = "a boundary"

    head: Value | None = None
    inflow: Value | None = None
    """Water that enters, per area and time."""
    at: Place

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.one_of("head", "inflow")
        return self


class FlowOutput(Output):
    value: Literal["head", "lifetime", "discharge"]
    """A discharge is the water that leaves through a boundary, or crosses a line inside along +x or +y."""
    at: Place | None = None
    mean: Place | None = None
    """A region or a box, over whose cells the value is averaged; or edges."""
    along: Place | None = None
    """The nodes at which the value is taken as a vector; `mesh` for all."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (place := self.one_of("at", "mean", "along")) != "at" and self.value == "discharge":
            raise InputError("a discharge passes through a line; give 'at'", place)
        return self


class FlowSpec(MeshedSpec):
    noun: ClassVar[str] = "a flow model"

    kind: Literal["flow"]
    analysis: Literal["plane", "axisymmetric"] | None = None
    """With x as the radius if axisymmetric. Default: that of an Abaqus file's elements, else plane."""
    mesh: MeshSpec
    materials: list[Porous] = Field(min_length=1)
    boundaries: list[Boundary] = Field(min_length=1)
    """No water passes elsewhere. Where heads meet, the later one holds."""
    outputs: dict[Name, FlowOutput] = Field(min_length=1)

    @property
    def has_lifetime(self) -> bool:
        return any(output.value == "lifetime" for output in self.outputs.values())

    def identity(self) -> dict[str, Any]:
        """The usual analysis keeps its key whether or not it is stated. A deck with another is refused."""
        return {key: value for key, value in super().identity().items() if (key, value) != ("analysis", "plane")}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        with within("materials"):
            check_layers(self.materials)
            for i, material in enumerate(self.materials):
                if self.has_lifetime and material.porosity is None:
                    raise InputError("a lifetime needs 'porosity'; add it", i)
        if not any(boundary.head for boundary in self.boundaries):
            raise InputError("the flow has no solution unless a head is given somewhere; add one", "boundaries")
        return self
