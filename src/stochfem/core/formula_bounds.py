"""Interval arithmetic: bounds on all the values that a formula takes while its variables stay within given limits.

The bounds may be wider than the formula's true range where a variable occurs twice, but they are never narrower. So
they reveal a peak or a seam, however thin, that lies between the points at which the formula is evaluated.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.formula import COMPARISONS, CONSTANTS, Formula, operation_for_step

# These rise with each of their arguments, and are defined everywhere.
_RISING = {"Add", "UAdd", "min", "minimum", "max", "maximum", "clip", "exp", "tanh", "erf"}
# These have a domain that ends at -1 or at 1. Any other function that is not periodic turns or ends only at 0.
_ENDING_AT_ONE = {"log1p", "arcsin", "asin", "arccos", "acos", "arccosh", "arctanh"}
# Both sides of 0 count, since 1/x and the angle of a point jump there.
_BESIDE_ZERO = (-1e-300, 0)


class Bounds(NamedTuple):
    """A lower and an upper limit, each a number or an array. For a value that is known, both are the same object."""

    lower: Any
    upper: Any


def formula_bounds(formula: Formula, limits: Mapping[str, Bounds]) -> Bounds:
    """Return bounds on a formula's values for the given limits of its names. Values that are NaN are left out."""
    stack: list[Bounds] = []
    with np.errstate(all="ignore"):
        for kind, token, count in formula.steps:
            if kind == "number":
                stack.append(Bounds(token, token))
            elif kind == "name":
                stack.append(limits[token] if token in limits else Bounds(CONSTANTS[token], CONSTANTS[token]))
            else:
                stack[-count:] = [_step_bounds(token, operation_for_step(kind, token, {}), stack[-count:])]
    return stack[0]


def _step_bounds(name: str, function: Callable[..., Any], arguments: list[Bounds]) -> Bounds:
    """Return bounds on the result of one operator or function, from the bounds on its arguments."""
    lowers, uppers = zip(*arguments, strict=True)
    if all(lower is upper for lower, upper in arguments):
        value = function(*lowers)
        return Bounds(value, value)
    if name in _RISING:
        return Bounds(function(*lowers), function(*uppers))
    if name == "Sub":
        return Bounds(lowers[0] - uppers[1], uppers[0] - lowers[1])
    if name in COMPARISONS:
        difference = _step_bounds("Sub", np.subtract, arguments)
        return _extremes(function, [difference, Bounds(0.0, 0.0)], turning_points=(0,))
    if name in ("And", "Or"):
        return _step_bounds("min", function, [_truth(argument) for argument in arguments])
    if name == "where":
        return _either_branch(*arguments)
    if name in ("sin", "cos", "tan"):
        return _periodic_bounds(name, function, arguments[0])
    if name == "Mod":
        return _remainder_bounds(*arguments)
    if name == "Div":
        return _unbounded_where((lowers[1] < 0) & (uppers[1] >= 0), _extremes(function, arguments))
    if name == "Mult":
        return _extremes(function, arguments)
    return _extremes(function, arguments, turning_points=(-1, 1) if name in _ENDING_AT_ONE else _BESIDE_ZERO)


def _extremes(function: Callable[..., Any], arguments: list[Bounds], turning_points: tuple[float, ...] = ()) -> Bounds:
    """Return the range of a function that is monotonic in each argument between these values of that argument."""
    candidates = []
    for lower, upper in arguments:
        if lower is upper:
            candidates.append([lower])
        else:
            candidates.append([lower, upper, *(np.clip(point, lower, upper) for point in turning_points)])
    values = [function(*combination) for combination in product(*candidates)]
    return Bounds(reduce(np.fmin, values), reduce(np.fmax, values))


def _truth(test: Bounds) -> Bounds:
    """Return as 1 or 0 whether a value must be true, which is to differ from 0, and whether it may be."""
    must = (test.lower > 0) | (test.upper < 0)
    may = (test.lower != 0) | (test.upper != 0)
    return Bounds(1.0 * must, 1.0 * may)


def _either_branch(test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    """Return bounds on where(test, yes, no), which cover both branches unless the test is decided."""
    must, may = _truth(test)
    lower = np.fmin(np.where(may, yes.lower, np.nan), np.where(must, np.nan, no.lower))
    upper = np.fmax(np.where(may, yes.upper, np.nan), np.where(must, np.nan, no.upper))
    return Bounds(lower, upper)


def _unbounded_where(has_pole: Any, bounds: Bounds) -> Bounds:
    """Return the bounds, but infinite ones where the function has a pole."""
    return Bounds(np.where(has_pole, -np.inf, bounds.lower), np.where(has_pole, np.inf, bounds.upper))


def _periodic_bounds(name: str, function: Callable[..., Any], angle: Bounds) -> Bounds:
    """Return bounds on the sine, the cosine or the tangent of an angle."""

    def passes(phase: float, period: float) -> Any:
        """Return whether the angle's range holds the phase, or the phase plus a multiple of the period."""
        return np.floor((angle.upper - phase) / period) >= np.ceil((angle.lower - phase) / period)

    at_ends = _extremes(function, [angle])
    if name == "tan":
        return _unbounded_where(passes(np.pi / 2, np.pi), at_ends)
    crest = np.pi / 2 if name == "sin" else 0
    lower = np.where(passes(crest + np.pi, 2 * np.pi), -1, at_ends.lower)
    upper = np.where(passes(crest, 2 * np.pi), 1, at_ends.upper)
    return Bounds(lower, upper)


def _remainder_bounds(dividend: Bounds, divisor: Bounds) -> Bounds:
    """Return bounds on dividend % divisor, which lies between 0 and the divisor."""
    quotient = _step_bounds("Div", np.divide, [dividend, divisor])
    has_jump = np.floor(quotient.lower) != np.floor(quotient.upper)
    at_ends = _extremes(np.mod, [dividend, divisor])
    lower = np.where(has_jump, np.minimum(divisor.lower, 0), at_ends.lower)
    upper = np.where(has_jump, np.maximum(divisor.upper, 0), at_ends.upper)
    return Bounds(lower, upper)
