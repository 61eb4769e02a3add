"""The keys of a beam model."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Name, Number, Positive, Section, Value, one_or_more
from stochfem.models.base import ModelSpec, Output
from stochfem.models.protocols import (
    Refinable,
)

Direction = Literal["y", "rotation"]
# Hermite elements lose a digit for each doubling of their number.
MAX_CELLS = 2000
# An element shorter than the beam's length over this number would leave no digits for the others.
_MAX_LENGTH_RATIO = 2 * MAX_CELLS
# An evenly spaced node within this share of an element from a required node is dropped, to avoid a short element.
_SNAP_DISTANCE = 0.25


class BeamSupport(Section):
    """A support at one point of a beam."""

    noun: ClassVar[str] = "a support"

    at: Number
    """The x of the support."""
    fix: Annotated[list[Direction], one_or_more(Direction)]
    """The directions in which the beam cannot move there."""


class BeamLoad(Section):
    """A pressure on a stretch of a beam, or a force or a moment at a point."""

    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """A force per length, positive downwards."""
    force: Value | None = None
    """A force along y, so negative downwards."""
    moment: Value | None = None
    """A moment, positive anticlockwise."""
    at: Annotated[list[Number], one_or_more(float)] | None = None
    """The x of a force or a moment, or the [start, end] of a pressure, which by default covers the whole beam."""

    @model_validator(mode="after")
    def _check_kind_and_place(self) -> Self:
        """Raise an InputError unless the load is a pressure on a stretch, or a force or a moment at a point."""
        is_distributed = self.one_of("pressure", "force", "moment") == "pressure"
        if is_distributed and self.at is not None and (len(self.at) != 2 or self.at[0] >= self.at[1]):
            raise InputError("a pressure acts on a stretch; give [start, end] with the lower end first", "at")
        if not is_distributed and len(self.at or []) != 1:
            raise InputError("a force or a moment acts at a point; give 'at' with one number", "at")
        return self

    @property
    def formula(self) -> Formula:
        """The formula of the pressure, the force or the moment, whichever is given."""
        formula = self.pressure or self.force or self.moment
        assert formula is not None
        return formula


class BeamOutput(Output):
    """A displacement or an internal force of a beam."""

    displacement: Literal["y", "-y", "rotation", "-rotation"] | None = None
    """The direction of a displacement. A rotation is positive anticlockwise."""
    force: Literal["shear", "moment"] | None = None
    """The sagging moment, or the shear, which is its derivative. It is taken just left of `at`, or just right of 0."""
    at: Number | None = None
    """The x at which the value is taken."""
    mean: Interval | None = None
    """A stretch over which a displacement is averaged."""
    along: Interval | None = None
    """A stretch at whose nodes a displacement is taken as a vector."""

    @model_validator(mode="after")
    def _check_quantity_and_place(self) -> Self:
        """Raise an InputError unless the output has one quantity and one place, which for a force is a point."""
        quantity = self.one_of("displacement", "force")
        place = self.one_of("at", "mean", "along")
        if quantity == "force" and place != "at":
            raise InputError("a force is taken at a point; give 'at'", place)
        return self


class _Position(NamedTuple):
    """The x coordinates that a support, a load, an output or a break names, with its keys in the study."""

    keys: tuple[str | int, ...]
    coordinates: Any
    needs_node: bool


class BeamSpec(ModelSpec, Refinable):
    """A straight Euler-Bernoulli beam along x, with y upwards."""

    noun: ClassVar[str] = "a beam model"
    axes: ClassVar[int] = 1

    kind: Literal["beam"]
    length: Positive
    """The length of the beam, which starts at x = 0."""
    cells: Annotated[Count, Field(le=MAX_CELLS)] = 100
    """The number of equal elements. Supports, point loads and outputs of a force add nodes where they need one."""
    breaks: Annotated[list[Number], one_or_more(float)] = Field(default_factory=list)
    """The x of further nodes, such as those at which a formula for E, I or a pressure jumps."""
    E: Value
    """Young's modulus, taken at the centre of each element."""
    I: Value
    """The second moment of area, taken at the centre of each element."""
    supports: list[BeamSupport]
    loads: list[BeamLoad] = Field(min_length=1)
    outputs: dict[Name, BeamOutput] = Field(min_length=1)

    def refined(self, refinements: int, quadratic: bool) -> "BeamSpec":
        """Return a copy of the settings with the number of elements doubled so many times. `quadratic` is ignored."""
        return self.model_copy(update={"cells": self.cells * 2**refinements})

    def refinement_advice(self, refinements: int) -> str:
        """Return the text that tells a user which `cells` halves the elements so many times, up to the limit."""
        return f"'cells: {min(MAX_CELLS, self.cells * 2**refinements)}' under 'model'"

    def _positions(self) -> list[_Position]:
        """Return the position on the beam of every support, load, output and break."""
        positions = [_Position(("supports", i), [support.at], True) for i, support in enumerate(self.supports)]
        for i, load in enumerate(self.loads):
            positions.append(_Position(("loads", i), load.at or [], needs_node=load.pressure is None))
        for name, output in self.outputs.items():
            coordinates = output.mean or output.along or [output.at]
            positions.append(_Position(("outputs", name), coordinates, needs_node=output.force is not None))
        return positions + [_Position(("breaks", i), [x], True) for i, x in enumerate(self.breaks)]

    def _required_nodes(self) -> Array:
        """Return the sorted x of the beam's ends, and of its supports, point loads, outputs of a force and breaks.

        It raises an InputError if a position lies outside the beam, or if two of these nodes are too close.
        """
        positions = self._positions()
        for position in positions:
            if not all(0 <= x <= self.length for x in position.coordinates):
                raise InputError(f"this lies outside the beam; give x from 0 to {self.length:g}", *position.keys)
        at_nodes = [position for position in positions if position.needs_node]
        nodes = np.unique([0, self.length, *(x for position in at_nodes for x in position.coordinates)])
        too_close = np.flatnonzero(np.diff(nodes) < self.length / _MAX_LENGTH_RATIO)
        if len(too_close):
            left, right = nodes[too_close[0] : too_close[0] + 2].tolist()
            involved = [position for position in at_nodes if set(position.coordinates) & {left, right}]
            raise InputError(
                f"x = {left} and x = {right} are too close for an element between them; make them equal",
                *involved[-1].keys,
            )
        return nodes

    def nodes(self) -> Array:
        """Return the x of the nodes: evenly spaced, but with one moved to, or added at, each point that needs it."""
        required = self._required_nodes()
        even = np.linspace(0, self.length, self.cells + 1)
        distances = np.abs(even[:, None] - required).min(axis=1)
        return np.union1d(required, even[distances > _SNAP_DISTANCE * self.length / self.cells])

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.LINEAR_ELASTIC, Unchecked.SLENDER_BEAM]
