"""Model `building`: a hysteretic shear building under a synthetic ground motion, in SI units."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Name, Number, Positive, Section, Value
from stochfem.models.base import Model, ModelSpec, Output, Traits, Variables, scaled
from stochfem.models.protocols import HasExcitation, HasLocations, MayLackGradients
from stochfem.models.sample import Sample, require_between
from stochfem.models.sketch import Location
from stochfem.numerics.dynamics.building import STATES, Building
from stochfem.numerics.dynamics.ground_motion import Motion

Quantity = Literal["ground", "drift", "velocity", "hysteretic"]
MAX_TIMES = 100_000
_RANGES = {"slope": (-np.inf, np.inf), "damping": (0, 1)}


class Storey(Section):
    noun: ClassVar[str] = "a storey"

    mass: Value
    """That of the floor above it."""
    stiffness: Value
    yield_drift: Value
    hardening: Value = Formula.parse("0.1")
    """The stiffness after yielding, over the elastic one. With 1 the storey is linear."""


class GroundMotion(Section):
    noun: ClassVar[str] = "a ground motion"

    intensity: Value
    """The expected Arias intensity, in m/s."""
    duration: Value
    """The time from 5 to 95 % of it."""
    middle: Value
    """The time at 45 % of it."""
    frequency: Value
    """The filter's, in Hz, at that time."""
    slope: Value
    """Its change, in Hz a second."""
    damping: Value
    """The filter's damping ratio."""


class BuildingOutput(Output):
    history: Quantity | None = None
    peak: Quantity | None = None
    """The largest absolute value."""
    storey: Count = 1

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.one_of("history", "peak")
        return self


class BuildingSpec(ModelSpec, MayLackGradients):
    noun: ClassVar[str] = "a building model"

    kind: Literal["building"]
    storeys: list[Storey] = Field(min_length=1, max_length=200)
    """From the ground up."""
    damping: Value
    """The damping ratio of the first elastic mode."""
    exponent: Annotated[Number, Field(ge=1, le=20)] = 2
    """The sharpness of yielding in the Bouc-Wen law."""
    ground: GroundMotion
    time: Positive = 30
    step: Annotated[Positive, Field(le=0.02)] = 0.01
    """The time between the values of a history."""
    substeps: Annotated[Count, Field(le=100)] = 2
    """Runge-Kutta steps within each."""
    outputs: dict[Name, BuildingOutput] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 10 <= self.time / self.step <= MAX_TIMES:
            raise InputError(f"a history must have from 10 to {MAX_TIMES:,} steps; change 'time' or 'step'", "time")
        for name, output in self.outputs.items():
            if output.storey > len(self.storeys):
                raise InputError(
                    f"there are only {len(self.storeys)} storeys; count from 1 at the ground", "outputs", name, "storey"
                )
        return self

    def why_no_gradients(self, variables: Variables) -> str:
        return "each run has noise of its own, so no output is a function of the inputs; use another model"

    def check_names(self, variables: Variables) -> None:
        if variables.field_axes:
            raise InputError("a building takes no fields; give each storey its own input")
        super().check_names(variables)

    @property
    def traits(self) -> Traits:
        """Noisy runs, of which as many are solved together as have histories that fit in memory."""
        runs_at_once = max(1, int(20_000_000 * self.step / self.time / (len(self.outputs) + 4)))
        return Traits(is_vectorised=True, is_noisy=True, runs_per_job=250, runs_at_once=runs_at_once)


def _values(section: Section, key: str, sample: Sample, lower: float = 0, upper: float = np.inf) -> Array:
    formula: Formula = getattr(section, key)
    values = np.broadcast_to(formula(sample.values), sample.runs or 1)
    require_between(key, formula, values, sample, lower, upper)
    return values


class BuildingModel(Model, HasExcitation, HasLocations):
    def __init__(self, spec: BuildingSpec, variables: Variables) -> None:
        self.spec, self.times = spec, spec.step * np.arange(round(spec.time / spec.step) + 1)

    def _ground(self, sample: Sample) -> Array:
        """Shape (runs, times). Each run draws its own noise."""
        ground = self.spec.ground
        parameters = np.array(
            [_values(ground, key, sample, *_RANGES.get(key, ())) for key in GroundMotion.model_fields]
        )
        require_between("duration over middle", ground.duration, parameters[1] / parameters[2], sample, 0.01, 1000)
        seeds = np.broadcast_to(sample.seeds, parameters.shape[1]).tolist()
        return np.array(
            [
                Motion(*row).acceleration(self.times, np.random.default_rng(seed))
                for row, seed in zip(parameters.T.tolist(), seeds, strict=True)
            ]
        )

    def excitation(self, sample: Sample) -> Mapping[str, Array]:
        outputs = {name: output for name, output in self.spec.outputs.items() if output.history == "ground"}
        return scaled(outputs, dict.fromkeys(outputs, self._ground(sample)))

    def building(self, sample: Sample) -> Building:
        def stacked(key: str, *bounds: float) -> Array:
            return np.array([_values(storey, key, sample, *bounds) for storey in self.spec.storeys])

        damping, hardening = _values(self.spec, "damping", sample, -1e-300, 1), stacked("hardening", -1e-300, 1 + 1e-12)
        return Building(
            stacked("mass"), stacked("stiffness"), stacked("yield_drift"), hardening, damping, self.spec.exponent
        )

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        spec, building = self.spec, self.building(sample)
        if (needed := building.fastest_rate().max() * spec.step / 2) > spec.substeps:
            raise RunFailed(
                f"the building is too stiff for its time step; raise 'substeps' to {np.ceil(2 * needed):.0f}"
            )
        places = {
            name: (str(output.history or output.peak), output.storey - 1) for name, output in spec.outputs.items()
        }
        wanted = sorted({place for place in places.values() if place[0] != "ground"})
        ground = self._ground(sample)
        states = [(STATES.index(quantity), storey) for quantity, storey in wanted]
        solved = dict(
            zip(wanted, building.respond(np.ascontiguousarray(ground.T), spec.step, spec.substeps, states), strict=True)
        )
        histories = {name: solved[place].T if place in solved else ground for name, place in places.items()}
        peaks = {name: np.abs(values).max(axis=1) for name, values in histories.items() if spec.outputs[name].peak}
        return scaled(spec.outputs, histories | peaks)

    def locations(self) -> dict[str, Location]:
        place = Location(points=self.times[:, None] * [1, 0], axis="time")
        return {name: place for name, output in self.spec.outputs.items() if output.history}
