"""What every kind of model provides, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from stochfem.arrays import AXES, Array
from stochfem.cautions import Caution
from stochfem.errors import RunFailed, within
from stochfem.fields.field import FieldAtPoints, RandomField
from stochfem.fields.remainder import Remainder
from stochfem.formula import Formula
from stochfem.models.sketch import Bracket, Location, Sketch
from stochfem.sections import Factor, Section, formulas_in
from stochfem.slopes import pulled_back

# In a run's folder: what an external model printed, and how its program ended.
LOG, OUTCOME = "stochfem.log", ".stochfem.json"
# The end of such a folder's name until its program has ended.
ATTEMPT = ".attempt"


@dataclass(frozen=True)
class Sample:
    """The values for one run or, with a leading axis on every random one, for several.

    A field's entry in `values` holds its variables. `runs` is None for a single run, and an external model
    may keep that run's files in `folder`.
    """

    values: Mapping[str, Any]
    fields: Mapping[str, RandomField] = field(default_factory=dict)
    runs: int | None = None
    # A number that belongs to each run's point, for a model with noise of its own.
    seeds: Any = 0
    folder: Path | None = None
    # The names among `values` that no run changes.
    constants: Container[str] = ()
    # To be called before files are kept there for good. It stops the study if the model has been edited.
    confirm: Callable[[], None] = lambda: None
    # For the error budget: what the terms of these fields leave out. Such a sample has one run.
    remainders: Mapping[str, Remainder] = field(default_factory=dict)
    # Whether each field is at its mean, whatever its variables. With those at 0 it is at its median.
    at_means: bool = False
    # Gives what `Model.prepare` found.
    prepared: Callable[[], Mapping[str, Array]] = dict
    # Takes arrays that are no outputs, but that the report draws from a design's runs.
    keep: Callable[[Mapping[str, Array]], None] = lambda _: None

    def fixed_values(self, formulas: Iterable[Formula | None]) -> list[float]:
        """Those of the formulas that hold only numbers and constants."""
        return [float(f(self.values)) for f in formulas if f and all(name in self.constants for name in f.names)]


@dataclass(frozen=True)
class Effort:
    """The seconds of a usual core to build a model and to solve it, and the points at which it takes a field."""

    setup: float
    run: float
    points: int


@dataclass(frozen=True)
class Footprint:
    """Generous figures for the jobs' requests, known without building the model. Its fields come on top."""

    effort: Effort
    megabytes: float


class Gradient:
    """That of one output in one run, gathered from each place at which the model takes a value.

    `by_name` has a number for an input, and for a field an array over its variables. `densities` has, for a field, the
    points at which it was taken and the slope by its Gaussian at each.
    """

    def __init__(self, sample: Sample, scale: float = 1) -> None:
        self._sample, self._scale = sample, scale
        self.by_name: dict[str, Any] = {}
        self.densities: dict[str, list[tuple[Array, Array]]] = {}

    def add_named(self, name: str, slope: Any) -> None:
        self.by_name[name] = self.by_name.get(name, 0) + self._scale * slope

    def add_field(self, sites: "Sites", name: str, slopes: Array) -> None:
        """`slopes` are by the field's physical value at the sites."""
        kept = sites.kept(name, self._sample)
        slopes = np.ravel(slopes * kept.slopes(self._sample.values[name], sites.field(name, self._sample)))
        self.add_named(name, slopes @ kept.modes)
        self.densities.setdefault(name, []).append((sites.points, self._scale * slopes))

    def wants(self, *formulas: Formula | None) -> bool:
        """Whether any of them changes from run to run."""
        names = (name for formula in formulas if formula for name in formula.names)
        return any(name in self._sample.values and name not in self._sample.constants for name in names)

    def add(self, sites: "Sites", formula: Formula | None, slopes: Any, rows: Array | slice = slice(None)) -> None:
        """`slopes` are by the formula's value at each of these rows of the sites."""
        if formula is None or not self.wants(formula):
            return
        values = {
            name: value[rows] if np.ndim(value) else value
            for name, value in sites.values(formula, self._sample).items()
        }
        weights = slopes if np.ndim(slopes) else np.full(len(sites.points), slopes)
        for name, slope in pulled_back(formula, values, weights).items():
            if name in self._sample.fields:
                everywhere = np.zeros(len(sites.points))
                everywhere[rows] = slope
                self.add_field(sites, name, everywhere)
            elif name in self._sample.values:
                self.add_named(name, slope.sum())


def slope_key(output: str, name: str) -> str:
    """Under which a user's model gives a derivative."""
    return f"d{output}/d{name}"


Solved = tuple[Mapping[str, Any], dict[str, Gradient]]


class Model(ABC):
    """Made from a `ModelSpec` and the study's `Variables`, with an InputError for a mistake that only then shows."""

    # How many random runs `prepare` takes. With none it is not called.
    draws = 0

    # Whether each run has random numbers of its own.
    has_noise = False

    @abstractmethod
    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """The outputs by name. Raises RunFailed when there is no result; a NaN counts as a failure too."""

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """For one run: the outputs, and the gradients of those that have one."""
        return self.solve(sample), {}

    def prepare(self, means: Sample, draws: Sequence[Sample]) -> dict[str, Array]:
        """What all the runs share, such as a mesh. It is found once, and stored with the fields."""
        return {}

    def brackets(self, sample: Sample) -> dict[str, Bracket]:
        """Strict bounds on the outputs of a run, if the model `has_bounds`."""
        return {}

    def require_runnable(self) -> None:
        """Refuse a model that this machine cannot run. Stored runs need no such check."""
        return

    def ignored(self, names: list[str]) -> list[str]:
        """For an external model: those of these inputs and fields that are sure not to reach it."""
        return []

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """`samples` are a few runs, for what depends on the values. The first is at the means."""
        return []

    def sketch(self, sample: Sample) -> Sketch | None:
        """The structure in one run, if the model has one to draw."""
        return None

    def excitation(self, sample: Sample) -> Mapping[str, Array]:
        """The outputs that drive a dynamic model, for several runs and without solving it, if it can give them."""
        return {}

    def locations(self) -> dict[str, Location]:
        """For each output that is a vector."""
        return {}

    def is_bounded(self, output: str) -> bool:
        """Whether it is sure to have a limit as the cells shrink."""
        return False

    def round_off(self, sample: Sample) -> dict[str, float]:
        """For each output whose kind it knows, the size of a change that is only rounding."""
        return {}

    def effort(self, halvings: int = 0, quadratic: bool = False) -> Effort | None:
        """That of `ModelSpec.finer`, from its unknowns. None if there is no such model, or if it is too large."""
        return None if halvings or quadratic else Effort(0, 1e-3, 100)

    def field_box(self, name: str) -> Array | None:
        """The default domain of a field, shape (axes, 2)."""
        return None

    def cell_sizes(self, name: str) -> Array | None:
        """The largest distance along each axis over which the mesh cannot follow a field."""
        return None


class Variables(Protocol):
    """The names that a study defines: its inputs, and the axes of each field where it states them."""

    @property
    def input_names(self) -> list[str]: ...

    @property
    def constants(self) -> dict[str, float]: ...

    @property
    def discrete(self) -> dict[str, list[float]]: ...

    @property
    def field_axes(self) -> dict[str, list[int] | None]: ...


class Output(Section):
    """What the outputs of the built-in models and of a command have in common."""

    noun: ClassVar[str] = "an output"

    scale: Factor = 1
    """A factor, such as 1000 or 1/86400, for another unit or a sign."""


def scaled(outputs: Mapping[str, Output], results: Mapping[str, Any]) -> Mapping[str, Any]:
    return {
        name: results[name] if output.scale == 1 else output.scale * results[name] for name, output in outputs.items()
    }


class ModelSpec(Section):
    """The `model` section of a study."""

    # Part of the store's key. Raise it when all the kind's numbers change; see planning/audit.py for when some do.
    revision: ClassVar[int] = 1
    # How many coordinates its formulas may use.
    axes: ClassVar[int] = 0
    # Whether it is solved on a plane mesh.
    meshed: ClassVar[bool] = False
    # Whether it has cells that `finer` can halve; and whether it solves its equations exactly.
    refinable: ClassVar[bool] = False
    exact: ClassVar[bool] = False
    # Whether it gives strict bounds at the means. There a field has its mean, and not its median.
    has_bounds: ClassVar[bool] = False
    # Whether it runs the user's own code, whose runs may be slow and may leave files.
    external: ClassVar[bool] = False
    # Whether its runs may bring gradients unasked, which are then kept.
    offers_gradients: ClassVar[bool] = False
    # Whether each run draws noise of its own, so that its outputs are no function of the inputs alone.
    seeded: ClassVar[bool] = False
    # FORM's default step, in standard deviations; it must be large beside the rounding of the outputs.
    difference_step: ClassVar[float] = 1e-4
    # Keys that change no result, and keys that only read the files of a finished run.
    running_keys: ClassVar[tuple[str, ...]] = ()
    reading_keys: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:
        # Each kind declares its own, first among its keys.
        kind: str
    outputs: Any

    @property
    def vectorised(self) -> bool:
        """Whether `solve` takes many runs at once."""
        return False

    @property
    def cheap(self) -> bool:
        """Whether bulk samples are quicker to solve again than to store."""
        return self.vectorised

    @property
    def bulk_samples(self) -> int:
        """How many runs of a cheap model take a few seconds."""
        return 200_000

    def why_no_gradients(self, variables: Variables) -> str | None:
        """The reason and a remedy, if it is sure to have none."""
        if isinstance(self.outputs, dict) and all(getattr(output, "along", None) for output in self.outputs.values()):
            return "a vector has no gradient, and every output is one; add a scalar output"
        return None

    def is_rough(self, output: str) -> bool:
        """Whether its error depends on where in a cell it is taken."""
        return False

    def finer(self, halvings: int, quadratic: bool) -> "ModelSpec":
        """For a `refinable` model."""
        raise NotImplementedError

    def finer_line(self, halvings: int) -> str:
        """What to write in the study to get that model."""
        raise NotImplementedError

    def footprint(self, finest: bool = False) -> Footprint:
        """With `finest`, that of the largest model that the error budget may take."""
        return Footprint(Effort(5, 1e-3 if self.cheap else 0.05, 20_000), 400)

    @property
    def runs_at_once(self) -> int:
        """The most runs of a vectorised model between two writes to the store."""
        return 100_000

    @property
    def batch_runs(self) -> int:
        """The fewest runs that are worth a job of their own."""
        return 50_000 if self.vectorised else 25

    @property
    def threads(self) -> int:
        """The cores that one run uses."""
        return 1

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in super().identity().items() if key not in self.running_keys}

    def tables(self) -> list[Path]:
        """The files that count in the key by their text, however that is saved."""
        return []

    @property
    def output_names(self) -> list[str]:
        return list(self.outputs)

    def check_names(self, variables: Variables) -> None:
        known = [*variables.input_names, *variables.field_axes, *AXES[: self.axes]]
        for keys, formula in formulas_in(self):
            with within(*keys):
                formula.check(known)


class Sites:
    """Fixed points, shape (points, axes), at which formulas of inputs, fields and coordinates are evaluated."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self._fields: dict[str, FieldAtPoints] = {}
        self._last: dict[str, tuple[Sample, Array]] = {}

    def kept(self, name: str, sample: Sample) -> FieldAtPoints:
        if name not in self._fields:
            self._fields[name] = sample.fields[name].at(self.points[:, sample.fields[name].axes])
        return self._fields[name]

    def field(self, name: str, sample: Sample) -> Array:
        if sample.at_means:
            return sample.fields[name].mean(self.points[:, sample.fields[name].axes])
        if name not in self._last or self._last[name][0] is not sample:
            kept, added = self.kept(name, sample), None
            if name in sample.remainders:
                added = sample.remainders[name](self.points[:, sample.fields[name].axes], kept)
            self._last[name] = sample, kept(sample.values[name], added)
        return self._last[name][1]

    def values(self, formula: Formula, sample: Sample) -> dict[str, Any]:
        values: dict[str, Any] = dict(zip(AXES, self.points.T, strict=False))
        for name in formula.names:
            if name in sample.fields:
                values[name] = self.field(name, sample)
            elif name in sample.values:
                values[name] = sample.values[name] if sample.runs is None else np.reshape(sample.values[name], (-1, 1))
        return values

    def __call__(self, formula: Formula, sample: Sample) -> Any:
        """The formula's value, in a shape that broadcasts to (points,) for one run and (runs, points) for several."""
        return formula(self.values(formula, sample))


def require_between(
    key: str, formula: Formula, values: Any, sample: Sample, lower: float, upper: float = np.inf
) -> None:
    """Fail a run in which a material value leaves its physical range."""
    least, most = (values, values) if isinstance(values, float) else (np.min(values), np.max(values))
    if least > lower and most < upper:
        return
    # A range that includes an end is given with that end a hair outside.
    low, high = round(lower, 9) + 0.0, round(upper, 9)
    allowed = (
        f"{'at least' if lower < low else 'above'} {low:g}" if upper == np.inf else f"between {low:g} and {high:g}"
    )
    fields = [name for name in formula.names if name in sample.fields]
    if fields and (low, high) == (0, np.inf):
        remedy = f"give the field {fields[0]} 'distribution: lognormal', or bound the formula with max(...)"
    elif fields and high < np.inf:
        margin = (high - low) / 100
        remedy = f"truncate the field, or bound it, as in 'clip({formula.text}, {low + margin:g}, {high - margin:g})'"
    elif high < np.inf and any(name in sample.values for name in formula.names):
        remedy = "check its inputs, which are fractions and not percentages; bound a random one with 'truncate'"
    elif any(name in sample.values for name in formula.names):
        remedy = "check its inputs; bound a random one with 'truncate', or make it lognormal or uniform"
    else:
        remedy = "correct it"
    raise RunFailed(
        f"{key} ({formula.text}) is {most if least > lower else least:.4g}, but must be {allowed}; {remedy}"
    )
