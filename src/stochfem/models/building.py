"""Model `building`: a hysteretic shear building under a synthetic ground motion, in SI units."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.assumptions import Unchecked
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Name, Number, Positive, Section, Value
from stochfem.models.base import Model, ModelSpec, Output, Traits, Variables, scaled
from stochfem.models.protocols import HasCautions, HasExcitation, HasLocations, MayLackGradients
from stochfem.models.sample import JUST_ABOVE_ONE, JUST_BELOW_ZERO, Sample, require_between
from stochfem.models.sketch import Location
from stochfem.numerics.dynamics.building import STATES, Building
from stochfem.numerics.dynamics.ground_motion import Motion

Quantity = Literal["ground", "drift", "velocity", "hysteretic"]
MAX_TIMES = 100_000
# The most values of histories that the runs which are solved together may hold. They take 160 MB.
_MAX_VALUES_IN_MEMORY = 20_000_000
# The Runge-Kutta method is stable while a step, times the building's fastest rate, stays below this.
_STABLE_STEP = 2
# The analysis must cover this share of the motion's Arias intensity, since its strong phase ends there by definition.
_STRONG_PHASE_END = 0.95
# A halved time step may change a peak by this share, as the mesh may change a mean in the error budget.
_TIME_STEP_ERROR = 0.02
# The ranges of those keys of a ground motion that need not simply be positive.
_GROUND_RANGES = {"slope": (-np.inf, np.inf), "damping": (0, 1)}


class Storey(Section):
    """One storey of a shear building, with the floor above it."""

    noun: ClassVar[str] = "a storey"

    mass: Value
    """The mass of the floor above the storey, in kg."""
    stiffness: Value
    """The elastic shear stiffness, in N/m."""
    yield_drift: Value
    """The drift at which the storey yields, in m."""
    hardening: Value = Formula.parse("0.1")
    """The stiffness after yielding divided by the elastic one. With 1 the storey is linear."""


class GroundMotion(Section):
    """A synthetic ground acceleration: white noise that is filtered by an oscillator, and modulated in time."""

    noun: ClassVar[str] = "a ground motion"

    intensity: Value
    """The expected Arias intensity, in m/s."""
    duration: Value
    """The time in which the Arias intensity grows from 5 to 95 % of its total, in s."""
    middle: Value
    """The time at which the Arias intensity reaches 45 % of its total, in s."""
    frequency: Value
    """The filter's frequency at the time `middle`, in Hz."""
    slope: Value
    """The rate at which the filter's frequency changes, in Hz per second."""
    damping: Value
    """The filter's damping ratio."""


class BuildingOutput(Output):
    """The history or the peak of the ground's acceleration, or of a storey's response."""

    history: Quantity | None = None
    """The quantity whose value at every time step is the output."""
    peak: Quantity | None = None
    """The quantity whose largest absolute value is the output."""
    storey: Count = 1
    """The number of the storey, counted from 1 at the ground."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        """Raise an InputError unless exactly one of `history` and `peak` is given."""
        self.one_of("history", "peak")
        return self


class BuildingSpec(ModelSpec, MayLackGradients):
    """A shear building with Bouc-Wen hysteresis under a synthetic ground motion, in SI units."""

    noun: ClassVar[str] = "a building model"

    kind: Literal["building"]
    storeys: list[Storey] = Field(min_length=1, max_length=200)
    """The storeys, from the ground up."""
    damping: Value
    """The damping ratio of the first elastic mode."""
    exponent: Annotated[Number, Field(ge=1, le=20)] = 2
    """The exponent of the Bouc-Wen model. A larger one makes the yielding sharper."""
    ground: GroundMotion
    time: Positive = 30
    """The length of the analysis, in s."""
    step: Annotated[Positive, Field(le=0.02)] = 0.01
    """The time between the values of a history, in s."""
    substeps: Annotated[Count, Field(le=100)] = 2
    """The number of Runge-Kutta steps within each `step`."""
    outputs: dict[Name, BuildingOutput] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_steps_and_storeys(self) -> Self:
        """Raise an InputError for too few or too many time steps, or for an output of a storey that does not exist."""
        if not 10 <= self.time / self.step <= MAX_TIMES:
            raise InputError(f"a history must have from 10 to {MAX_TIMES:,} steps; change 'time' or 'step'", "time")
        for name, output in self.outputs.items():
            if output.storey > len(self.storeys):
                raise InputError(
                    f"there are only {len(self.storeys)} storeys; count from 1 at the ground", "outputs", name, "storey"
                )
        return self

    def why_no_gradients(self, variables: Variables) -> str:
        """Return the reason why a building never has gradients, which is the noise of its ground motion."""
        return "each run has noise of its own, so no output is a function of the inputs; use another model"

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if the study has a field, or if a formula uses a name that the study does not define."""
        if variables.field_axes:
            raise InputError("a building takes no fields; give each storey its own input")
        super().check_names(variables)

    @property
    def traits(self) -> Traits:
        """The traits of noisy runs, of which as many are solved together as have histories that fit in memory."""
        # Four more histories allow for the ground motion and for working copies.
        histories = len(self.outputs) + 4
        runs_at_once = max(1, int(_MAX_VALUES_IN_MEMORY * self.step / self.time / histories))
        return Traits(is_vectorised=True, is_noisy=True, runs_per_job=250, runs_at_once=runs_at_once)

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.SHEAR_BUILDING]


def _checked_values(section: Section, key: str, sample: Sample, lower: float = 0, upper: float = np.inf) -> Array:
    """Return the value of a section's key in each run, or raise RunFailed if one is not between the limits."""
    formula: Formula = getattr(section, key)
    values = np.broadcast_to(formula(sample.values), sample.runs or 1)
    require_between(key, formula, values, sample, lower, upper)
    return values


class BuildingModel(Model, HasCautions, HasExcitation, HasLocations):
    """A shear building that starts from rest, and is integrated in time for many runs at once."""

    def __init__(self, spec: BuildingSpec, variables: Variables) -> None:
        self.spec = spec
        self.times = spec.step * np.arange(round(spec.time / spec.step) + 1)

    def _motions(self, sample: Sample) -> list[Motion]:
        """Return the parameters of each run's ground motion."""
        ground = self.spec.ground
        parameters = {
            key: _checked_values(ground, key, sample, *_GROUND_RANGES.get(key, ())) for key in GroundMotion.model_fields
        }
        ratio = parameters["duration"] / parameters["middle"]
        require_between("duration over middle", ground.duration, ratio, sample, 0.01, 1000)
        return [Motion(*run_parameters) for run_parameters in np.array(list(parameters.values())).T.tolist()]

    def _ground_accelerations(self, sample: Sample) -> Array:
        """Return the ground's acceleration with the shape (runs, times). Each run draws its noise from its seed."""
        motions = self._motions(sample)
        seeds = np.broadcast_to(sample.seeds, len(motions)).tolist()
        accelerations = []
        for motion, seed in zip(motions, seeds, strict=True):
            accelerations.append(motion.acceleration(self.times, np.random.default_rng(seed)))
        return np.array(accelerations)

    def excitation(self, sample: Sample) -> Mapping[str, Array]:
        """Return those outputs that are the history of the ground's acceleration, without solving the building."""
        outputs = {name: output for name, output in self.spec.outputs.items() if output.history == "ground"}
        return scaled(outputs, dict.fromkeys(outputs, self._ground_accelerations(sample)))

    def _storey_values(self, key: str, sample: Sample, lower: float = 0, upper: float = np.inf) -> Array:
        """Return one key of all the storeys with the shape (storeys, runs), checked to lie between the limits."""
        return np.array([_checked_values(storey, key, sample, lower, upper) for storey in self.spec.storeys])

    def _building(self, sample: Sample) -> Building:
        """Return the building with the masses, stiffnesses, hysteresis and damping of the sample's runs."""
        damping = _checked_values(self.spec, "damping", sample, JUST_BELOW_ZERO, 1)
        hardening = self._storey_values("hardening", sample, JUST_BELOW_ZERO, JUST_ABOVE_ONE)
        mass = self._storey_values("mass", sample)
        stiffness = self._storey_values("stiffness", sample)
        yield_drift = self._storey_values("yield_drift", sample)
        return Building(mass, stiffness, yield_drift, hardening, damping, self.spec.exponent)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return each output's history, with the shape (runs, times), or its peak in each run."""
        spec = self.spec
        building = self._building(sample)
        fewest_substeps = building.fastest_rate().max() * spec.step / _STABLE_STEP
        if fewest_substeps > spec.substeps:
            raise RunFailed(
                f"the building is too stiff for its time step; raise 'substeps' to {np.ceil(2 * fewest_substeps):.0f}"
            )
        histories = self._histories(building, self._ground_accelerations(sample), spec.step)
        results = {}
        for name, history in histories.items():
            results[name] = np.abs(history).max(axis=1) if spec.outputs[name].peak else history
        return scaled(spec.outputs, results)

    def _histories(self, building: Building, ground: Array, step: float) -> dict[str, Array]:
        """Return the history behind each output, under ground accelerations of the shape (runs, times) at this step."""
        # The quantity and the storey's index of each output.
        sources = {name: (str(out.history or out.peak), out.storey - 1) for name, out in self.spec.outputs.items()}
        recorded = sorted({(quantity, storey) for quantity, storey in sources.values() if quantity != "ground"})
        states = [(STATES.index(quantity), storey) for quantity, storey in recorded]
        responses = building.respond(np.ascontiguousarray(ground.T), step, self.spec.substeps, states)
        return {
            name: responses[recorded.index(source)].T if source in recorded else ground
            for name, source in sources.items()
        }

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on an analysis that ends before the motion does, and on a time step that is too long."""
        values = {name: np.array([sample.values[name] for sample in samples]) for name in samples[0].values}
        runs = Sample(values, runs=len(samples), seeds=np.arange(len(samples)))
        cautions: list[Caution] = []
        with suppress(RunFailed):
            share = np.median([motion.share_of_intensity(self.spec.time) for motion in self._motions(runs)])
            if share < _STRONG_PHASE_END:
                cautions.append(Cause.SHORT_RECORD.caution(time=self.spec.time, percent=100 * share))
            cautions += self._time_step_cautions(runs)
        return cautions

    def _time_step_cautions(self, runs: Sample) -> Iterator[Caution]:
        """Yield a caution for each output whose peak changes, on average over these runs, with half the time step."""
        building = self._building(runs)
        ground = self._ground_accelerations(runs)
        half_times = np.linspace(0, self.times[-1], 2 * len(self.times) - 1)
        same_ground = np.array([np.interp(half_times, self.times, record) for record in ground])
        finer_histories = self._histories(building, same_ground, self.spec.step / 2)
        for name, history in self._histories(building, ground, self.spec.step).items():
            peaks = np.abs(history).max(axis=1)
            finer_peaks = np.abs(finer_histories[name]).max(axis=1)
            change = np.mean(np.abs(peaks / finer_peaks - 1))
            if change > _TIME_STEP_ERROR:
                yield Cause.COARSE_TIME_STEP.caution(name, name=name, percent=100 * change)

    def locations(self) -> dict[str, Location]:
        """Return the times of the values of each output that is a history."""
        times = Location(points=self.times[:, None] * [1, 0], axis="time")
        return {name: times for name, output in self.spec.outputs.items() if output.history}
