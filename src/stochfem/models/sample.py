"""What a model is given for a run, and how a gradient finds its way back to that."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.derivatives import pulled_back
from stochfem.core.errors import RunFailed
from stochfem.core.formula import Formula
from stochfem.numerics.fields.field import FieldAtPoints, RandomField
from stochfem.numerics.fields.remainder import Remainder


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
    # Gives what `NeedsPreparation.prepare` found.
    prepared: Callable[[], Mapping[str, Array]] = dict
    # Takes arrays that are no outputs, but that the report draws from a design's runs.
    keep: Callable[[Mapping[str, Array]], None] = lambda _: None

    def fixed_values(self, formulas: Iterable[Formula | None]) -> list[float]:
        """Those of the formulas that hold only numbers and constants."""
        return [float(f(self.values)) for f in formulas if f and all(name in self.constants for name in f.names)]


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
