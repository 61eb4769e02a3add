"""The inputs of a run, their values at points of a model, and the gradient of an output with respect to them.

In all the models, a name such as `d_forces` holds the derivatives of one output with respect to the forces.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.derivatives import formula_adjoints
from stochfem.core.errors import RunFailed
from stochfem.core.formula import Formula
from stochfem.numerics.fields.field import FieldAtPoints, RandomField
from stochfem.numerics.fields.truncated_part import TruncatedPart

# `require_between` excludes the ends of its range. These lie just outside 0 and 1, for ranges that include them.
JUST_BELOW_ZERO = -1e-300
JUST_ABOVE_ONE = 1 + 1e-12


@dataclass(frozen=True)
class Sample:
    """The values of the inputs for one run, or for several runs along a leading axis of every random value."""

    values: Mapping[str, Any]
    """The value of each input and constant. A field's entry holds the random variables of its expansion."""
    fields: Mapping[str, RandomField] = field(default_factory=dict)
    runs: int | None = None
    """The number of runs, or None for a single run without the leading axis."""
    seeds: Any = 0
    """A seed for each run, for a model that draws random numbers of its own."""
    folder: Path | None = None
    """The folder in which an external model may keep this run's files."""
    constants: Container[str] = ()
    """The names among `values` that are the same in every run."""
    confirm: Callable[[], None] = lambda: None
    """A check to call before files are kept in `folder`. It stops the study if the model has been edited."""
    truncated_parts: Mapping[str, TruncatedPart] = field(default_factory=dict)
    """The part that each field's expansion leaves out, where the error budget adds it to a single run."""
    at_means: bool = False
    """Whether each field takes its mean, whatever its variables are. Variables of 0 would give its median."""
    prepared: Callable[[], Mapping[str, Array]] = dict
    """A function that returns the result of `NeedsPreparation.prepare`."""
    keep: Callable[[Mapping[str, Array]], None] = lambda _: None
    """A function that stores arrays which are no outputs, but which the report draws from a design's runs."""
    override: Callable[[Formula, Array, Any], Any] | None = None
    """A function of a formula, some points and its values there, which returns the values that a trial run takes."""
    means: "Callable[[], Sample | None]" = lambda: None
    """A function that returns the sample with every variable at its mean, which is always the same object."""

    def constant_values(self, formulas: Iterable[Formula | None]) -> list[float]:
        """Return the values of those formulas that hold only numbers and constants, and skip the others."""
        return [
            float(formula(self.values))
            for formula in formulas
            if formula and all(name in self.constants for name in formula.names)
        ]


def at_rows(values: Any, rows: Array | slice) -> Any:
    """Return these rows of an array, or a scalar unchanged, since a scalar holds for every row."""
    return values[rows] if np.ndim(values) else values


class EvaluationPoints:
    """Fixed points, with the shape (points, axes), at which formulas of inputs, fields and coordinates are evaluated.

    The modes of each field at these points are computed once, and its values once for each sample.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self._expansions: dict[str, FieldAtPoints] = {}
        self._latest_values: dict[str, tuple[Sample, Array]] = {}

    def expansion(self, name: str, sample: Sample) -> FieldAtPoints:
        """Return the named field's truncated expansion at these points, which is the same in every run."""
        if name not in self._expansions:
            random_field = sample.fields[name]
            self._expansions[name] = random_field.at(self.points[:, random_field.axes])
        return self._expansions[name]

    def field_values(self, name: str, sample: Sample) -> Array:
        """Return the named field's physical values at these points for a sample."""
        random_field = sample.fields[name]
        if sample.at_means:
            return random_field.mean(self.points[:, random_field.axes])
        if name not in self._latest_values or self._latest_values[name][0] is not sample:
            expansion = self.expansion(name, sample)
            truncated_part = None
            if name in sample.truncated_parts:
                truncated_part = sample.truncated_parts[name](self.points[:, random_field.axes], expansion)
            self._latest_values[name] = (sample, expansion(sample.values[name], truncated_part))
        return self._latest_values[name][1]

    def arguments(self, formula: Formula, sample: Sample) -> dict[str, Any]:
        """Return by name the coordinates of these points, and the values there of the formula's inputs and fields."""
        arguments: dict[str, Any] = dict(zip(AXES, self.points.T, strict=False))
        for name in formula.names:
            if name in sample.fields:
                arguments[name] = self.field_values(name, sample)
            elif name in sample.values:
                value = sample.values[name]
                arguments[name] = value if sample.runs is None else np.reshape(value, (-1, 1))
        return arguments

    def __call__(self, formula: Formula, sample: Sample) -> Any:
        """Return a formula's values at these points. They broadcast to the shape (points,) or (runs, points)."""
        values = formula(self.arguments(formula, sample))
        return sample.override(formula, self.points, values) if sample.override else values


class Gradient:
    """The gradient of one output in one run, summed over all the places at which the model uses an input or a field.

    Every contribution is multiplied by `scale`, which is the output's factor.
    """

    def __init__(self, sample: Sample, scale: float = 1) -> None:
        self._sample = sample
        self._scale = scale
        # The derivative with respect to each input, and for a field an array of those with respect to its variables.
        self.by_name: dict[str, Any] = {}
        # For each field, pairs of some points and the derivatives with respect to its Gaussian field at those points.
        self.densities: dict[str, list[tuple[Array, Array]]] = {}

    def add_named(self, name: str, derivative: Any) -> None:
        """Add a derivative with respect to the named input, or to the variables of the named field."""
        self.by_name[name] = self.by_name.get(name, 0) + self._scale * derivative

    def add_field(self, points: EvaluationPoints, name: str, d_values: Array) -> None:
        """Add the gradient by a field's variables, given the derivatives by its physical values at the points."""
        expansion = points.expansion(name, self._sample)
        values = points.field_values(name, self._sample)
        d_gaussian = np.ravel(d_values * expansion.derivatives(self._sample.values[name], values))
        self.add_named(name, d_gaussian @ expansion.modes)
        self.densities.setdefault(name, []).append((points.points, self._scale * d_gaussian))

    def any_is_random(self, *formulas: Formula | None) -> bool:
        """Return whether any of the formulas uses a random input or a field, and so contributes to the gradient."""
        names = (name for formula in formulas if formula for name in formula.names)
        return any(name in self._sample.values and name not in self._sample.constants for name in names)

    def add_formula(
        self, points: EvaluationPoints, formula: Formula | None, d_values: Any, rows: Array | slice = slice(None)
    ) -> None:
        """Add the gradient by a formula's inputs and fields, given the derivatives by its values at the points.

        `d_values` covers only the given `rows` of the points. A formula that is None or constant adds nothing.
        """
        if formula is None or not self.any_is_random(formula):
            return
        arguments = {name: at_rows(value, rows) for name, value in points.arguments(formula, self._sample).items()}
        if not np.ndim(d_values):
            d_values = np.full(len(points.points), d_values)
        for name, d_argument in formula_adjoints(formula, arguments, d_values).items():
            if name in self._sample.fields:
                at_all_points = np.zeros(len(points.points))
                at_all_points[rows] = d_argument
                self.add_field(points, name, at_all_points)
            elif name in self._sample.values:
                self.add_named(name, d_argument.sum())


def derivative_key(output: str, name: str) -> str:
    """Return the key, such as 'dy/dE', under which a user's model gives an output's derivative by an input."""
    return f"d{output}/d{name}"


# The outputs of one run, and the gradients of those outputs that have one.
Solved = tuple[Mapping[str, Any], dict[str, Gradient]]


def require_between(
    key: str, formula: Formula, values: Any, sample: Sample, lower: float, upper: float = np.inf
) -> None:
    """Raise RunFailed unless all the values of the formula under `key` lie strictly between `lower` and `upper`."""
    if isinstance(values, float):
        smallest = largest = values
    else:
        smallest = np.min(values)
        largest = np.max(values)
    if smallest > lower and largest < upper:
        return
    # Rounding turns JUST_BELOW_ZERO and JUST_ABOVE_ONE into 0 and 1, and adding 0.0 removes the sign of -0.0.
    shown_lower = round(lower, 9) + 0.0
    shown_upper = round(upper, 9)
    if upper != np.inf:
        allowed = f"between {shown_lower:g} and {shown_upper:g}"
    elif lower < shown_lower:
        allowed = f"at least {shown_lower:g}"
    else:
        allowed = f"above {shown_lower:g}"
    wrong_value = largest if smallest > lower else smallest
    remedy = _range_remedy(formula, sample, shown_lower, shown_upper)
    raise RunFailed(f"{key} ({formula.text}) is {wrong_value:.4g}, but must be {allowed}; {remedy}")


def _range_remedy(formula: Formula, sample: Sample, lower: float, upper: float) -> str:
    """Return advice on how to keep a formula's values between `lower` and `upper` in every run."""
    fields = [name for name in formula.names if name in sample.fields]
    uses_inputs = any(name in sample.values for name in formula.names)
    if fields and (lower, upper) == (0, np.inf):
        return f"give the field {fields[0]} 'distribution: lognormal', or bound the formula with max(...)"
    if fields and upper < np.inf:
        margin = (upper - lower) / 100
        return f"truncate the field, or bound it, as in 'clip({formula.text}, {lower + margin:g}, {upper - margin:g})'"
    if uses_inputs and upper < np.inf:
        return "check its inputs, which are fractions and not percentages; bound a random one with 'truncate'"
    if uses_inputs:
        return "check its inputs; bound a random one with 'truncate', or make it lognormal or uniform"
    return "correct it"
