"""The keys of a collapse model."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Name, Number, Positive, Section, Value, one_or_more
from stochfem.models.base import Output, Traits
from stochfem.models.meshing import MeshedSpec, MeshSpec
from stochfem.models.places import Place
from stochfem.models.plane.spec import PlaneSupport
from stochfem.models.protocols import Effort, Footprint
from stochfem.models.zones import Zone, check_layers

MAX_TRIANGLES = 200_000
# Of the error budget's meshes.
MOST_FINER_CELLS = 45_000
_USUAL_CELLS = 2400
Quantity = Literal["safety", "bearing"]


class CollapseMesh(MeshSpec):
    """A `ground` profile above a `base`, or any mesh of a plane model."""

    ground: Annotated[list[tuple[Number, Number]], Field(min_length=2, max_length=500)] | None = None
    """The points [x, y] of the surface, from one side to the other."""
    base: Number | None = None
    """The level of the firm ground below it."""
    cells: Annotated[Count, Field(ge=200, le=MAX_TRIANGLES)] = _USUAL_CELLS
    """About how many triangles the ground gets."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for axis in ("x", "y"):
            self.one_of("ground", axis, "file")
        if self.blocks and not self.x:
            raise InputError("blocks stand on a rectangle; draw them in the ground or the file, as regions", "blocks")
        if self.ground is None:
            if self.base is not None or self.cells != _USUAL_CELLS:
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
        """From left to right, without repeated points, and without ends that have no soil under them."""
        points = np.array(self.ground)
        points = points[::-1] if points[0, 0] > points[-1, 0] else points
        points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
        if (points[:, 1] < self.base).any() or not (above := np.flatnonzero(points[:, 1] > self.base)).size:
            raise InputError(f"the ground must lie above the base, {self.base:g}; y is a level, so lower the base")
        points = points[max(0, above[0] - 1) : above[-1] + 2]
        run, rise = np.diff(points, axis=0).T
        back = (run < 0) | np.r_[False, (run[1:] == 0) & (run[:-1] == 0) & (rise[1:] * rise[:-1] < 0)]
        if run.any():
            back[[0, -1]] |= (run[[0, -1]] == 0) & (rise[[0, -1]] * [1, -1] < 0)
        if back.any() or not run.any():
            x, y = points[back.argmax() + 1] if len(back) else points[0]
            raise InputError(
                f"the ground turns back at ({x:.10g}, {y:.10g}); list the surface alone, from one side to the other"
            )
        if (bare := points[1:-1, 1] == self.base).any():
            raise InputError(f"there is no soil at x = {points[1:-1][bare][0, 0]:.10g}; lower the base")
        return np.asarray(points)


class MohrCoulomb(Zone):
    c: Value = Formula.parse("0")
    """The cohesion."""
    phi: Value = Formula.parse("0")
    """The angle of friction, in degrees."""
    weight: Value | None = None
    """The total weight of a unit volume."""

    @model_validator(mode="after")
    def _has_strength(self) -> Self:
        if not any(value.names or value({}) for value in (self.c, self.phi)):
            raise InputError("this material has no strength; give 'c' or 'phi' above 0, and a pond as 'water'")
        return self


_LEVELS: tuple[TypeAdapter[Any], ...] = (
    TypeAdapter(Value),
    TypeAdapter(Annotated[list[tuple[Number, Value]], Field(min_length=2, max_length=500)]),
)
Level = Value | list[tuple[Number, Value]]


def _level(data: Any) -> Any:
    return _LEVELS[isinstance(data, list)].validate_python(data)


def _dump_level(level: Any, info: SerializationInfo) -> Any:
    return _LEVELS[isinstance(level, list)].dump_python(level, mode="json", context=info.context)


class Water(Section):
    """Written in short as its level."""

    noun: ClassVar[str] = "the water"

    level: Annotated[Any, PlainValidator(_level, json_schema_input_type=Level), PlainSerializer(_dump_level)]
    """A number, an input or a formula of x; or points [x, y], beyond which it stays level."""
    weight: Positive = 9.81
    """That of a unit volume."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return data if isinstance(data, dict) or data is None else {"level": data}

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if isinstance(self.level, list):
            steps = np.diff([x for x, _ in self.level])
            if not ((steps > 0).all() or (steps < 0).all()):
                raise InputError("list the points from one side to the other, each at another x", "level")
        return self

    def parts(self, x: Array) -> list[tuple[Formula, Array]]:
        """Formulas, and the weight of each in the level at these x."""
        if not isinstance(self.level, list):
            return [(self.level, np.ones(len(x)))]
        places, levels = zip(*sorted(self.level, key=lambda point: point[0]), strict=True)
        return [(level, np.interp(x, places, hat)) for level, hat in zip(levels, np.eye(len(places)), strict=True)]


class Footing(Section):
    noun: ClassVar[str] = "the footing"

    x: Interval
    """Its edges. It is rigid, and sinks without tilting or sliding."""
    rough: bool = True
    """Whether the soil sticks to it, or slides freely."""


class Surcharge(Section):
    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """Force per area on a boundary, pushing inwards."""
    traction: tuple[Value, Value] | None = None
    """Force per area on a boundary, along x and y."""
    at: Place

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.one_of("pressure", "traction")
        return self


class CollapseOutput(Output):
    mean: ClassVar[None] = None
    along: ClassVar[None] = None

    value: Quantity
    """The factor of safety on c and tan(phi), or the footing's mean pressure at collapse."""


class CollapseSpec(MeshedSpec):
    noun: ClassVar[str] = "a collapse model"
    analysis: ClassVar[None] = None

    kind: Literal["collapse"]
    mesh: CollapseMesh
    materials: list[MohrCoulomb] = Field(min_length=1)
    water: Water | None = None
    footing: Footing | None = None
    supports: list[PlaneSupport] = Field(default_factory=list)
    """Default: the bottom is fixed, and the sides are on rollers."""
    loads: Annotated[list[Surcharge], one_or_more(Surcharge)] = Field(default_factory=list)
    outputs: dict[Name, CollapseOutput] = Field(min_length=1)

    def footprint(self, finest: bool = False) -> Footprint:
        """Making the mesh, or the strict bounds, takes as long as some tens of solves."""
        cells = self.mesh.cells * 4**self.mesh.refine if self.mesh.ground else 4 * self.mesh.counts()[0]
        cells = max(cells, min(16 * cells, MOST_FINER_CELLS)) if finest else min(cells, MAX_TRIANGLES)
        solve = 0.7 * (cells / _USUAL_CELLS) ** 1.35
        return Footprint(Effort(50 * solve, 4 * len(self.quantities) * solve, 3 * cells), 0.05 * cells)

    def refinement_advice(self, refinements: int) -> str:
        """Cells that go where the soil fails do far more than halving them all."""
        if not self.mesh.ground:
            return super().refinement_advice(min(refinements, 2))
        cells = min(self.mesh.cells * 2 * (refinements + 1), MAX_TRIANGLES // 4**self.mesh.refine)
        return f"'cells: {cells}' under 'model.mesh'"

    @property
    def quantities(self) -> list[Quantity]:
        return list(dict.fromkeys(output.value for output in self.outputs.values()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        with within("materials"):
            check_layers(self.materials)
        for name, output in self.outputs.items():
            if output.value == "bearing" and not self.footing:
                raise InputError("this is a footing's pressure; add 'footing: {x: [left, right]}'", "outputs", name)
            if output.value == "safety" and not self.loads and not any(one.weight for one in self.materials):
                raise InputError("nothing loads the ground; give a material 'weight', or add 'loads'", "outputs", name)
        return self

    @property
    def traits(self) -> Traits:
        """Slow runs, whose results have only the few digits of an optimiser's tolerance."""
        return Traits(difference_step=0.05, runs_per_job=3)
