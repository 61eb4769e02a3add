"""The cautions on what a study may write without an error, although a mistake is far more likely than an intention."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import place_text
from stochfem.core.formula import Formula, Step
from stochfem.core.schema_blocks import formulas_in
from stochfem.study.schema import Problem

# A coefficient of variation of this size or more is usually meant as a percentage.
_SUSPICIOUS_COV = 3
_TRIGONOMETRIC_FUNCTIONS = ("sin", "cos", "tan")
# An angle is written with these operators, as in 45 + phi/2. A phase, such as omega*t, has a product.
_OPERATORS_OF_AN_ANGLE = ("Add", "Sub", "USub", "Div")
_DEGREES = ("deg", "degree", "degrees", "\N{DEGREE SIGN}")
_FULL_TURN_IN_RADIANS = 2 * np.pi
_FULL_TURN_IN_DEGREES = 360


def large_cov_cautions(problem: Problem) -> Iterator[Caution]:
    """Yield a caution for each input or field whose `cov` looks like a percentage."""
    for name, section in {**problem.inputs, **problem.fields}.items():
        cov = getattr(section, "cov", None) or 0
        if cov >= _SUSPICIOUS_COV:
            about = name if name in problem.fields else None
            yield Cause.LARGE_COV.caution(about, name=name, cov=cov, percent=100 * cov, meant=cov / 100)


def hidden_coordinate_cautions(problem: Problem, field_axes: Mapping[str, list[int]]) -> Iterator[Caution]:
    """Yield a caution for each input or field that has the name of a coordinate, where a formula could mean either."""
    if set(AXES).isdisjoint([*problem.inputs, *problem.fields]):
        return
    model_coordinates = problem.model.coordinates
    formulas = [(keys, formula, model_coordinates) for keys, formula in formulas_in(problem.model, ("model",))]
    for name, field in problem.fields.items():
        coordinates = [AXES[axis] for axis in field_axes[name]]
        formulas += [
            (keys, formula, coordinates) for keys, formula in formulas_in(field.mean, ("fields", name, "mean"))
        ]
    for name in (*problem.inputs, *problem.fields):
        places = [keys for keys, formula, coordinates in formulas if name in coordinates and name in formula.names]
        if places:
            yield Cause.HIDDEN_NAME.caution(name=name, where=place_text(places[0]), meaning=f"the coordinate {name}")


def _only_argument(steps: tuple[Step, ...], call: int) -> Formula:
    """Return the argument of the step at the index `call`, which is a function of one argument."""
    start = call
    missing_values = 1
    while missing_values:
        start -= 1
        missing_values += steps[start][2] - 1
    return Formula("", steps[start:call])


def _is_angle_of(argument: Formula, inputs: Mapping[str, Any]) -> bool:
    """Return whether a formula is a plain sum of numbers and inputs, some of which may be divided."""
    return all(
        kind == "number" or token in (inputs if kind == "name" else _OPERATORS_OF_AN_ANGLE)
        for kind, token, _ in argument.steps
    )


def degree_cautions(problem: Problem, inputs: Mapping[str, Any]) -> Iterator[Caution]:
    """Yield a caution for each formula that takes the sine, cosine or tangent of what looks like degrees.

    `inputs` has many values of each random input. An angle looks like degrees if it is more than a full turn in
    radians in nearly all of them, and less than one in degrees. So does an input whose `unit` says so.
    """
    in_degrees = [name for name, entry in problem.inputs.items() if (entry.unit or "").lower() in _DEGREES]
    for keys, formula in formulas_in(problem.model, ("model",)):
        for i, (kind, function, _) in enumerate(formula.steps):
            if kind != "call" or function not in _TRIGONOMETRIC_FUNCTIONS or function in problem.fields:
                continue
            argument = _only_argument(formula.steps, i)
            if not _is_angle_of(argument, inputs):
                continue
            low, median, high = np.quantile(np.abs(argument(inputs)), [0.05, 0.5, 0.95])
            is_labelled = argument.steps[-1][1] in in_degrees
            if is_labelled or (low > _FULL_TURN_IN_RADIANS and high <= _FULL_TURN_IN_DEGREES):
                yield Cause.ANGLE_IN_DEGREES.caution(where=place_text(keys), function=function, angle=median)
                break
