"""Derivatives: exact ones of a formula, and those of any function that acts point by point."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.formula import CONSTANTS, Formula, function_of

_STEP = 1e-6


def _chosen(y: Any, *values: Any) -> list[Any]:
    """Of equal values, the first takes the slope."""
    slopes, is_open = [], True
    for value in values:
        slopes.append(1.0 * ((value == y) & is_open))
        is_open = is_open & (value != y)
    return slopes


def _power(y: Any, a: Any, b: Any) -> list[Any]:
    return [np.where(b == 0, 0, b * np.power(a, b - 1.0)), np.where(y == 0, 0, y * np.log(a))]


# The slopes by each argument, from the result y and the arguments. What is not here is flat between its steps.
_RULES: dict[str, Callable[..., Sequence[Any]]] = {
    "Add": lambda y, a, b: (1, 1),
    "Sub": lambda y, a, b: (1, -1),
    "Mult": lambda y, a, b: (b, a),
    "Div": lambda y, a, b: (np.divide(1, b), -y / b),
    "Mod": lambda y, a, b: (1, -np.floor(np.divide(a, b))),
    "USub": lambda y, a: (-1,),
    "UAdd": lambda y, a: (1,),
    **dict.fromkeys(("Pow", "power"), _power),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y**2),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (np.divide(1, a),),
    "log10": lambda y, a: (1 / (a * np.log(10)),),
    "log2": lambda y, a: (1 / (a * np.log(2)),),
    "log1p": lambda y, a: (np.exp(-y),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y**2,),
    **dict.fromkeys(("arcsin", "asin"), lambda y, a: (1 / np.cos(y),)),
    **dict.fromkeys(("arccos", "acos"), lambda y, a: (-1 / np.sin(y),)),
    **dict.fromkeys(("arctan", "atan"), lambda y, a: (1 / (1 + a**2),)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y**2,),
    "arcsinh": lambda y, a: (1 / np.cosh(y),),
    "arccosh": lambda y, a: (1 / np.sinh(y),),
    "arctanh": lambda y, a: (np.cosh(y) ** 2,),
    "abs": lambda y, a: (np.sign(a),),
    "radians": lambda y, a: (np.pi / 180,),
    "degrees": lambda y, a: (180 / np.pi,),
    **dict.fromkeys(("arctan2", "atan2"), lambda y, a, b: (b / np.hypot(a, b) ** 2, -a / np.hypot(a, b) ** 2)),
    "hypot": lambda y, a, b: (a / y, b / y),
    **dict.fromkeys(("minimum", "min", "maximum", "max", "clip"), _chosen),
    "erf": lambda y, a: (2 / np.sqrt(np.pi) * np.exp(-(a**2)),),
    "where": lambda y, test, yes, no: (0, 1.0 * (test != 0), 1.0 * (test == 0)),
}


def pointwise(function: Callable[..., Any], arguments: Sequence[Any], scales: Sequence[Any]) -> list[Array]:
    """The slopes by each argument, to about nine digits, by central differences over a millionth of its scale."""
    slopes = []
    for i, scale in enumerate(scales):
        step = _STEP * np.where(scale > 0, scale, 1)
        ahead, behind = (function(*arguments[:i], arguments[i] + side * step, *arguments[i + 1 :]) for side in (1, -1))
        slopes.append((np.asarray(ahead) - behind) / (2 * step))
    return slopes


def pulled_back(
    formula: Formula, values: Mapping[str, Any], weight: Any, called: Callable[..., Sequence[Any]] | None = None
) -> dict[str, Any]:
    """`weight` times the formula's slope by each name in it, in one sweep forwards and one backwards.

    For a function among `values`, `called(name, weight, *arguments)` gives the slopes by its arguments.
    """
    if len(formula.steps) == 1:
        return dict.fromkeys(formula.names, weight)
    results: list[Any] = []
    stack: list[int] = []
    operands: list[list[int]] = []
    with np.errstate(all="ignore"):
        for kind, value, count in formula.steps:
            operands.append([stack.pop() for _ in range(count)][::-1])
            if count:
                results.append(function_of(kind, value, values)(*(results[i] for i in operands[-1])))
            else:
                results.append(np.float64(value) if kind == "number" else values.get(value, CONSTANTS.get(value)))
            stack.append(len(results) - 1)
        weights, found = {len(results) - 1: weight}, dict[str, Any]()
        for i, (kind, value, count) in reversed(list(enumerate(formula.steps))):
            own, arguments = weights.get(i), [results[k] for k in operands[i]]
            if own is not None and kind == "name":
                found[value] = found.get(value, 0) + own
            elif own is not None and count:
                if kind == "call" and value in values and called:
                    slopes = called(value, own, *arguments)
                else:
                    slopes = _RULES[value](results[i], *arguments) if value in _RULES else ()
                # A branch that is not taken may hold what is no number, and a flat one may lie under an infinite slope.
                for k, slope in zip(operands[i], slopes, strict=False):
                    weights[k] = np.where((own == 0) | (slope == 0), 0, own * slope)
    return found
