"""The keys of a collapse model."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter, model_validator

from stochfem.core.arrays import Array
from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Name, Number, Positive, Section, Value, one_or_more
from stochfem.models.base import Output, Traits
from stochfem.models.elasticity.spec import NodalSupport, require_plane_supports
from stochfem.models.mesh_spec import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.protocols import Effort, Footprint
from stochfem.models.zones import Zone, check_layers

MAX_TRIANGLES = 200_000
# The most triangles of a mesh that the error budget refines. One solve on it takes about half a minute.
MAX_REFINED_TRIANGLES = 45_000
# The default number of triangles of a ground, to which the estimates of time refer.
DEFAULT_TRIANGLES = 2400
Quantity = Literal["safety", "bearing"]
QUANTITY_NAMES = {"safety": "the factor of safety", "bearing": "the bearing pressure"}


def relative_work(cells: float) -> float:
    """Return the time of a cone programme on so many triangles, divided by that on the default number."""
    return float((cells / DEFAULT_TRIANGLES) ** 1.25)


def _require_no_overhang(profile: Array) -> None:
    """Raise an InputError if a ground profile, listed from left to right, turns back or has no width."""
    run, rise = np.diff(profile, axis=0).T
    is_vertical = run == 0
    reverses_vertically = is_vertical[1:] & is_vertical[:-1] & (rise[1:] * rise[:-1] < 0)
    turns_back = (run < 0) | np.r_[False, reverses_vertically]
    if run.any():
        # A vertical face at an end must have the soil beside it: it rises at the left, and falls at the right.
        turns_back[0] |= is_vertical[0] & (rise[0] < 0)
        turns_back[-1] |= is_vertical[-1] & (rise[-1] > 0)
    if turns_back.any() or not run.any():
        x, y = profile[turns_back.argmax() + 1] if len(turns_back) else profile[0]
        raise InputError(
            f"the ground turns back at ({x:.10g}, {y:.10g}); list the surface alone, from one side to the other"
        )


class CollapseMesh(MeshSpec):
    """A `ground` profile above a `base`, which is meshed for you, or any mesh of a plane model."""

    ground: Annotated[list[tuple[Number, Number]], Field(min_length=2, max_length=500)] | None = None
    """The points [x, y] of the ground's surface, from one side to the other."""
    base: Number | None = None
    """The level y of the firm stratum at which the soil ends."""
    cells: Annotated[Count, Field(ge=200, le=MAX_TRIANGLES)] = DEFAULT_TRIANGLES
    """The approximate number of triangles into which the ground is divided."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        """Raise an InputError unless the mesh is a valid ground, a rectangle or a file, with only that kind's keys."""
        for axis in ("x", "y"):
            self.one_of("ground", axis, "file")
        if self.z:
            raise InputError("a collapse model is in plane strain; remove this key", "z")
        if self.blocks and not self.x:
            raise InputError("blocks stand on a rectangle; draw them in the ground or the file, as regions", "blocks")
        if self.ground is None:
            if self.base is not None or self.cells != DEFAULT_TRIANGLES:
                raise InputError("this belongs to 'ground'; remove it", "cells" if self.base is None else "base")
            return self
        if self.cuts or self.elements:
            raise InputError("a ground is meshed for you; remove this key", "cuts" if self.cuts else "elements")
        if self.base is None:
            raise InputError("'base' is missing; add the level y at which the soil ends")
        with within("ground"):
            self.profile()
        return self

    def profile(self) -> Array:
        """Return the ground's points from left to right, without repeats and without ends that have no soil below.

        It raises an InputError if the ground overhangs, lies below the base, or touches the base between its ends.
        """
        points = np.array(self.ground)
        if points[0, 0] > points[-1, 0]:
            points = points[::-1]
        is_new = np.r_[True, np.diff(points, axis=0).any(axis=1)]
        points = points[is_new]
        above_base = np.flatnonzero(points[:, 1] > self.base)
        if (points[:, 1] < self.base).any() or not above_base.size:
            raise InputError(f"the ground must lie above the base, {self.base:g}; y is a level, so lower the base")
        points = points[max(0, above_base[0] - 1) : above_base[-1] + 2]
        _require_no_overhang(points)
        for x, y in points[1:-1]:
            if y == self.base:
                raise InputError(f"there is no soil at x = {x:.10g}; lower the base")
        return np.asarray(points)


class MohrCoulomb(Zone):
    """A Mohr-Coulomb soil, which fills a layer or a region."""

    c: Value = Formula.parse("0")
    """The cohesion."""
    phi: Value = Formula.parse("0")
    """The angle of friction, in degrees."""
    weight: Value | None = None
    """The total weight of a unit volume, with its pore water."""

    @model_validator(mode="after")
    def _check_strength(self) -> Self:
        """Raise an InputError if both `c` and `phi` are the number 0."""
        if not any(formula.names or formula({}) for formula in (self.c, self.phi)):
            raise InputError("this material has no strength; give 'c' or 'phi' above 0, and a pond as 'water'")
        return self


# A water level is written either as one formula or as a list of points.
Level = Value | list[tuple[Number, Value]]
_AS_FORMULA: TypeAdapter[Any] = TypeAdapter(Value)
_AS_POINTS: TypeAdapter[Any] = TypeAdapter(Annotated[list[tuple[Number, Value]], Field(min_length=2, max_length=500)])


def _parse_level(data: Any) -> Any:
    """Return a water level of the study file as a formula or, if it is a list, as pairs of an x and a formula."""
    adapter = _AS_POINTS if isinstance(data, list) else _AS_FORMULA
    return adapter.validate_python(data)


def _dump_level(level: Any, info: SerializationInfo) -> Any:
    """Return a parsed water level as plain data, for a file or for the key of the stored runs."""
    adapter = _AS_POINTS if isinstance(level, list) else _AS_FORMULA
    return adapter.dump_python(level, mode="json", context=info.context)


class Water(Section):
    """The water table, below which the pore pressure is hydrostatic. In short: its level."""

    noun: ClassVar[str] = "the water"

    level: Annotated[Any, PlainValidator(_parse_level, json_schema_input_type=Level), PlainSerializer(_dump_level)]
    """The level y of the water: a number, an input, a formula of x, or points [x, y] beyond which it stays level."""
    weight: Positive = 9.81
    """The weight of a unit volume of water. The default is in kN/m3."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the keys of a water table that is written in short, as its level."""
        return data if isinstance(data, dict) or data is None else {"level": data}

    @model_validator(mode="after")
    def _check_order_of_points(self) -> Self:
        """Raise an InputError unless the x of the level's points strictly ascend or strictly descend."""
        if isinstance(self.level, list):
            steps = np.diff([x for x, _ in self.level])
            if not ((steps > 0).all() or (steps < 0).all()):
                raise InputError("list the points from one side to the other, each at another x", "level")
        return self

    def level_terms(self, x: Array) -> list[tuple[Formula, Array]]:
        """Return pairs of a formula and its weights at these x, whose weighted sum is the water level there."""
        if not isinstance(self.level, list):
            return [(self.level, np.ones(len(x)))]
        knots, formulas = zip(*sorted(self.level, key=lambda point: point[0]), strict=True)
        hat_functions = [np.interp(x, knots, unit_vector) for unit_vector in np.eye(len(knots))]
        return list(zip(formulas, hat_functions, strict=True))


class Footing(Section):
    """A rigid strip footing on level ground, which sinks without tilting or sliding."""

    noun: ClassVar[str] = "the footing"

    x: Interval
    """The x of its left and its right edge."""
    rough: bool = True
    """Whether the soil sticks to the footing. If not, it slides freely."""


class Surcharge(Section):
    """A pressure or a traction on a stretch of the boundary."""

    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """A force per area on the boundary, positive when it pushes inwards."""
    traction: tuple[Value, Value] | None = None
    """A force per area on the boundary, as its components along x and y."""
    at: Place
    """The stretch of the boundary on which the load acts."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `pressure` and `traction` is given."""
        self.one_of("pressure", "traction")
        return self


class CollapseOutput(Output):
    """A factor of safety, or a footing's bearing pressure."""

    # `MeshedModel` reads these keys, which an output of collapse does not have.
    mean: ClassVar[None] = None
    along: ClassVar[None] = None

    value: Quantity
    """`safety` is the factor of safety on c and tan(phi). `bearing` is the footing's mean pressure at collapse."""


class CollapseSpec(MeshedSpec):
    """The collapse of a slope or of a footing in plane strain, by finite element limit analysis."""

    noun: ClassVar[str] = "a collapse model"
    # `MeshedModel` reads this key, which a collapse model does not have.
    analysis: ClassVar[None] = None

    kind: Literal["collapse"]
    mesh: CollapseMesh
    materials: list[MohrCoulomb] = Field(min_length=1)
    """The soils: layers from the top down, and soils that fill a `region`."""
    water: Water | None = None
    footing: Footing | None = None
    supports: list[NodalSupport] = Field(default_factory=list)
    """The supported stretches of the boundary. By default the bottom is fixed, and the sides are on rollers."""
    loads: Annotated[list[Surcharge], one_or_more(Surcharge)] = Field(default_factory=list)
    outputs: dict[Name, CollapseOutput] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_layers_and_outputs(self) -> Self:
        """Raise an InputError for inconsistent layers, a bearing without a footing, or a safety without any load."""
        with within("materials"):
            check_layers(self.materials)
        require_plane_supports(self.supports)
        is_loaded = bool(self.loads) or any(material.weight for material in self.materials)
        for name, output in self.outputs.items():
            if output.value == "bearing" and not self.footing:
                raise InputError("this is a footing's pressure; add 'footing: {x: [left, right]}'", "outputs", name)
            if output.value == "safety" and not is_loaded:
                raise InputError("nothing loads the ground; give a material 'weight', or add 'loads'", "outputs", name)
        return self

    @property
    def quantities(self) -> list[Quantity]:
        """The distinct quantities, 'safety' or 'bearing', that the outputs ask for."""
        return list(dict.fromkeys(output.value for output in self.outputs.values()))

    def programmes(self, quantity: Quantity) -> float:
        """Return about how many cone programmes a quantity takes. With friction, a factor of safety is iterated."""
        has_friction = any(material.phi.names or material.phi({}) for material in self.materials)
        return 2.5 if quantity == "safety" and has_friction else 1

    @property
    def traits(self) -> Traits:
        """The traits of slow runs, whose results have only the few digits of an optimiser's tolerance."""
        return Traits(difference_step=0.05, runs_per_job=3)

    def footprint(self, finest: bool = False) -> Footprint:
        """Return estimates of time and memory from the number of triangles, of the finest refined mesh if asked.

        Adapting the mesh, or computing the strict bounds, takes as long as some tens of solves.
        """
        # A quadrilateral of the user's own mesh becomes four triangles.
        cells = self.mesh.cells * 4**self.mesh.refine if self.mesh.ground else 4 * self.mesh.estimated_size()[0]
        cells = max(cells, min(4**2 * cells, MAX_REFINED_TRIANGLES)) if finest else min(cells, MAX_TRIANGLES)
        solve_seconds = 0.7 * (cells / DEFAULT_TRIANGLES) ** 1.35
        effort = Effort(setup=50 * solve_seconds, run=4 * len(self.quantities) * solve_seconds, points=3 * cells)
        return Footprint(effort, megabytes=0.05 * cells)

    def refinement_advice(self, refinements: int) -> str:
        """Return the text that tells a user how to refine: by more `cells` for a ground, and else by `refine`.

        A ground's further cells go where the soil fails, which does far more than halving all the cells.
        """
        if not self.mesh.ground:
            return super().refinement_advice(min(refinements, 2))
        cells = min(self.mesh.cells * 2 * (refinements + 1), MAX_TRIANGLES // 4**self.mesh.refine)
        return f"'cells: {cells}' under 'model.mesh'"

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        on_footing = [Unchecked.FOOTING_IN_PLACE] if self.footing else []
        return [Unchecked.ASSOCIATED_FLOW, *on_footing, Unchecked.TWO_DIMENSIONS]
