"""The keys of a frame."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Name, Number, Positive, Section, Text, Value, one_or_more
from stochfem.models.base import EXACT_AND_VECTORISED, ModelSpec, Output, Traits

Direction = Literal["x", "y", "rotation"]
Nodes = Annotated[list[Text], one_or_more(str)]
MAX_NODES = 500


class FrameSection(Section):
    noun: ClassVar[str] = "a section"

    theory: Literal["bar", "euler-bernoulli", "timoshenko"]
    """A bar is pinned at both ends; the others are joined rigidly."""
    E: Value
    A: Value
    I: Value | None = None
    nu: Value | None = None
    """Poisson's ratio, for the shear modulus of a Timoshenko member."""
    shear_factor: Positive = 5 / 6
    members: list[Annotated[list[Text], Field(min_length=2)]]
    """Lists of nodes. A member joins each node of a list to the next."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"bar": [], "euler-bernoulli": ["I"], "timoshenko": ["I", "nu"]}[self.theory]
        for key in ("I", "nu"):
            if (key in needed) != (getattr(self, key) is not None):
                remedy = f"needs '{key}'; add it" if key in needed else f"does not use '{key}'; remove it"
                raise InputError(f"a {self.theory} section {remedy} or change the theory", key)
        return self


class FrameSupport(Section):
    noun: ClassVar[str] = "a support"

    at: Nodes
    fix: Annotated[list[Direction], one_or_more(Direction)]


class FrameLoad(Section):
    noun: ClassVar[str] = "a load"

    force: tuple[Value, Value] | None = None
    moment: Value | None = None
    """Anticlockwise."""
    pressure: Value | None = None
    """Force per length across members, towards the right of the way in which `at` lists their nodes."""
    at: Nodes
    """The nodes that each take the force or moment, or those between which the pressure acts."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.one_of("force", "moment", "pressure") == "pressure" and len(self.at) < 2:
            raise InputError("a pressure acts on members; list the nodes along them", "at")
        # A chain of members may end where it starts.
        nodes = self.at if self.pressure is None else self.at[1:]
        if len(set(nodes)) < len(nodes):
            raise InputError("a node is listed twice; list it once", "at")
        return self


class FrameOutput(Output):
    displacement: Literal["x", "-x", "y", "-y", "rotation", "-rotation"] | None = None
    force: Literal["axial", "shear", "moment"] | None = None
    """At the first node of `at`: the tension, the moment that is sagging when that node is on the left, or its slope.
    """
    at: Nodes
    """One node for a displacement; the two ends of a member for a force."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if len(self.at) != (1 if self.one_of("displacement", "force") == "displacement" else 2):
            raise InputError("give one node for a displacement, and the two ends of a member for a force", "at")
        return self


class FrameSpec(ModelSpec):
    noun: ClassVar[str] = "a frame model"
    axes: ClassVar[int] = 2

    kind: Literal["frame"]
    nodes: dict[Text, tuple[Number, Number]] = Field(min_length=2, max_length=MAX_NODES)
    sections: dict[Text, FrameSection] = Field(min_length=1)
    supports: list[FrameSupport]
    loads: list[FrameLoad] = Field(min_length=1)
    outputs: dict[Name, FrameOutput] = Field(min_length=1)

    @property
    def traits(self) -> Traits:
        """Exact runs, whose time grows with the cube of the number of unknowns."""
        unknowns = 3 * len(self.nodes)
        in_four_seconds = int(4 / (1e-8 * unknowns**2 + 3e-11 * unknowns**3))
        return replace(EXACT_AND_VECTORISED, bulk_samples=min(1_000_000, in_four_seconds))
