"""The keys of a frame model."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Name, Number, Positive, Section, Text, Value, formulas_in, one_or_more
from stochfem.models.base import EXACT_AND_VECTORISED, ModelSpec, Output, Traits
from stochfem.models.protocols import HasNotes

Direction = Literal["x", "y", "rotation"]
Nodes = Annotated[list[Text], one_or_more(str)]
# The stiffness matrices are dense, so the time grows with the cube of the number of nodes.
MAX_NODES = 500
# The shear area of a rectangle, as a share of its area.
_RECTANGLE_SHEAR_FACTOR = 5 / 6
# The usual time in which a formula of position is integrated along one member in one run.
_SECONDS_PER_INTEGRAL = 5e-6


class FrameSection(Section):
    """A cross-section and its material, with the members that have it."""

    noun: ClassVar[str] = "a section"

    theory: Literal["bar", "euler-bernoulli", "timoshenko"]
    """The theory of the members. A bar is pinned at both ends, and the others are joined rigidly except at `hinges`."""
    E: Value
    """Young's modulus. Like A, I and nu, it may vary along a member, as a field or a formula of x and y."""
    A: Value
    """The area of the cross-section."""
    I: Value | None = None
    """The second moment of area, for a member that bends."""
    nu: Value | None = None
    """Poisson's ratio, for the shear modulus of a Timoshenko member."""
    shear_factor: Positive = _RECTANGLE_SHEAR_FACTOR
    """The shear area of a Timoshenko member, as a share of A."""
    members: list[Annotated[list[Text], Field(min_length=2)]]
    """Lists of nodes. A member joins each node of a list to the next."""

    @model_validator(mode="after")
    def _check_keys_of_theory(self) -> Self:
        """Raise an InputError unless `I` and `nu` are given exactly where the theory needs them."""
        needed = {"bar": [], "euler-bernoulli": ["I"], "timoshenko": ["I", "nu"]}[self.theory]
        for key in ("I", "nu"):
            if (key in needed) != (getattr(self, key) is not None):
                remedy = f"needs '{key}'; add it" if key in needed else f"does not use '{key}'; remove it"
                raise InputError(f"a {self.theory} section {remedy} or change the theory", key)
        return self


class FrameSupport(Section):
    """A support at one or more nodes of a frame."""

    noun: ClassVar[str] = "a support"

    at: Nodes
    """The names of the supported nodes."""
    fix: Annotated[list[Direction], one_or_more(Direction)]
    """The directions in which those nodes cannot move."""


class FrameLoad(Section):
    """A force or a moment at nodes, or a pressure on members."""

    noun: ClassVar[str] = "a load"

    force: tuple[Value, Value] | None = None
    """A force, as its components along x and y."""
    moment: Value | None = None
    """A moment, positive anticlockwise."""
    pressure: Value | None = None
    """A force per length across members. It acts towards the right, as one walks along the nodes of `at`."""
    at: Nodes
    """The nodes that each take the force or moment, or those between which the pressure acts."""

    @model_validator(mode="after")
    def _check_kind_and_nodes(self) -> Self:
        """Raise an InputError unless the load is of one kind, and lists enough nodes and none of them twice."""
        if self.one_of("force", "moment", "pressure") == "pressure" and len(self.at) < 2:
            raise InputError("a pressure acts on members; list the nodes along them", "at")
        # A chain of members may end where it starts.
        nodes = self.at if self.pressure is None else self.at[1:]
        if len(set(nodes)) < len(nodes):
            raise InputError("a node is listed twice; list it once", "at")
        return self


class FrameOutput(Output):
    """The displacement of a node, or a force at the end of a member."""

    displacement: Literal["x", "-x", "y", "-y", "rotation", "-rotation"] | None = None
    """The direction of a node's displacement. A rotation is positive anticlockwise."""
    force: Literal["axial", "shear", "moment"] | None = None
    """The force in a member at the first node of `at`. Tension is positive, and so is a moment that is sagging when
    that node is on the left. The shear is the derivative of that moment along the member."""
    at: Nodes
    """One node for a displacement, or the two ends of a member for a force."""

    @model_validator(mode="after")
    def _check_node_count(self) -> Self:
        """Raise an InputError unless the output is a displacement with one node, or a force with two."""
        needed = 1 if self.one_of("displacement", "force") == "displacement" else 2
        if len(self.at) != needed:
            raise InputError("give one node for a displacement, and the two ends of a member for a force", "at")
        return self


class FrameSpec(ModelSpec, HasNotes):
    """A linear elastic plane frame or truss, of members between named nodes."""

    noun: ClassVar[str] = "a frame model"
    axes: ClassVar[int] = 2

    kind: Literal["frame"]
    nodes: dict[Text, tuple[Number, Number]] = Field(min_length=2, max_length=MAX_NODES)
    """The coordinates [x, y] of each node, by its name."""
    sections: dict[Text, FrameSection] = Field(min_length=1)
    """The cross-sections by name, each with its members."""
    hinges: Annotated[list[Nodes], one_or_more(str)] = Field(default_factory=list)
    """The hinges. A node's name releases every member that ends there, and a pair [c, d] releases only the end c of
    the member between c and d."""
    supports: list[FrameSupport]
    loads: list[FrameLoad] = Field(min_length=1)
    outputs: dict[Name, FrameOutput] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_hinges(self) -> Self:
        """Raise an InputError unless each hinge is a node or a pair of nodes."""
        for i, hinge in enumerate(self.hinges):
            if len(hinge) not in (1, 2):
                raise InputError(
                    "a hinge is a node, as in 'hinges: [b, c]', or the end b of one member, as in 'hinges: [[b, c]]'",
                    "hinges",
                    i,
                )
        return self

    def notes(self) -> list[str]:
        """Return a note for each section with a `shear_factor` that its theory does not use."""
        return [
            f"Section '{name}' has no shear strain, so its 'shear_factor' has no effect. It needs 'theory: timoshenko'."
            for name, section in self.sections.items()
            if section.theory != "timoshenko" and section.shear_factor != _RECTANGLE_SHEAR_FACTOR
        ]

    def _integral_count(self) -> int:
        """Return the number of members along which a formula of position is integrated, once for each formula."""
        chains = [(section, chain) for section in self.sections.values() for chain in section.members]
        pressures = [(load.pressure, load.at) for load in self.loads]
        return sum(
            len(nodes) - 1
            for part, nodes in [*chains, *pressures]
            for _, formula in formulas_in(part)
            if not {"x", "y"}.isdisjoint(formula.names)
        )

    @property
    def traits(self) -> Traits:
        """The traits of exact, vectorised runs, whose time grows with the cube of the number of unknowns."""
        unknowns = 3 * len(self.nodes)
        seconds_per_run = 1e-8 * unknowns**2 + 3e-11 * unknowns**3 + _SECONDS_PER_INTEGRAL * self._integral_count()
        runs_in_four_seconds = int(4 / seconds_per_run)
        return replace(EXACT_AND_VECTORISED, bulk_samples=min(1_000_000, runs_in_four_seconds))

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.LINEAR_ELASTIC, Unchecked.SLENDER_BEAM, Unchecked.STABLE_MEMBERS]
