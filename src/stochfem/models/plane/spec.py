"""The keys of a plane model."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Name, Positive, Section, Value, one_or_more
from stochfem.models.base import Output
from stochfem.models.meshing import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.zones import Zone, check_layers

Direction = Literal["x", "y"]


class Elastic(Zone):
    E: Value
    nu: Value
    weight: Value | None = None
    """The weight of a unit volume, which acts downwards."""


class PlaneSupport(Section):
    noun: ClassVar[str] = "a support"

    at: Place
    fix: Annotated[list[Direction], one_or_more(Direction)]


class PlaneLoad(Section):
    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """Force per area on a boundary, pushing inwards."""
    traction: tuple[Value, Value] | None = None
    """Force per area on a boundary, along x and y."""
    force: tuple[Value, Value] | None = None
    """A force at a point, along x and y, over the whole thickness or the full circle."""
    at: Place

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.one_of("pressure", "traction", "force")
        return self


class PlaneOutput(Output):
    displacement: Literal["x", "-x", "y", "-y"] | None = None
    stress: Literal["xx", "yy", "xy", "zz", "mises"] | None = None
    """Tension is positive, and zz is the hoop stress if axisymmetric. Where cells meet, the mean over them."""
    at: Place | None = None
    """A point."""
    mean: Place | None = None
    """Edges over which a displacement is averaged."""
    along: Place | None = None
    """The nodes at which a displacement is taken as a vector; `mesh` for all."""
    largest: Place | None = None
    """The line or the region at whose nodes the largest value is sought, after `scale`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        quantity, place = self.one_of("displacement", "stress"), self.one_of("at", "mean", "along", "largest")
        if quantity == "stress" and place in ("mean", "along"):
            raise InputError(
                "a stress is taken 'at' a point, or as the 'largest' over a place; give one of those", place
            )
        return self


class PlaneSpec(MeshedSpec):
    noun: ClassVar[str] = "a plane model"
    per_node: ClassVar[int] = 2

    kind: Literal["plane"]
    analysis: Literal["strain", "stress", "axisymmetric"] | None = None
    """With x as the radius if axisymmetric. Default: that of an Abaqus file's elements, else strain."""
    thickness: Positive = 1.0
    """It matters only to point forces."""
    mesh: MeshSpec
    materials: list[Elastic] = Field(min_length=1)
    supports: list[PlaneSupport]
    loads: list[PlaneLoad] = Field(default_factory=list)
    outputs: dict[Name, PlaneOutput] = Field(min_length=1)

    def converges_irregularly(self, output: str) -> bool:
        return bool(self.outputs[output].given("stress", "largest"))

    def identity(self) -> dict[str, Any]:
        """The usual analysis keeps its key whether or not it is stated. A deck with another is refused."""
        return {key: value for key, value in super().identity().items() if (key, value) != ("analysis", "strain")}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        with within("materials"):
            check_layers(self.materials)
        if not self.loads and not any(material.weight for material in self.materials):
            raise InputError("nothing loads the structure; add 'loads', or a 'weight' to a material")
        return self
