"""Derivatives: exact ones of a formula, and central differences of any function that acts point by point."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.formula import CONSTANTS, Formula, operation_for_step

# The step of a central difference, as a fraction of the argument's scale. It leaves about nine correct digits.
_RELATIVE_STEP = 1e-6


def _selection_derivatives(y: Any, *arguments: Any) -> list[Any]:
    """Return the derivatives of min, max or clip: 1 for the argument that equals the result y, and 0 for the others.

    If several arguments equal y, only the first has the derivative 1.
    """
    derivatives = []
    is_unmatched = True
    for argument in arguments:
        derivatives.append(1.0 * ((argument == y) & is_unmatched))
        is_unmatched = is_unmatched & (argument != y)
    return derivatives


def _power_derivatives(y: Any, a: Any, b: Any) -> list[Any]:
    """Return the derivatives of y = a**b with respect to a and to b."""
    return [np.where(b == 0, 0, b * np.power(a, b - 1.0)), np.where(y == 0, 0, y * np.log(a))]


# For each operator and function: its derivatives with respect to its arguments, given the result y and the arguments.
# Whatever is not listed, such as `floor` or a comparison, is piecewise constant and has the derivative 0.
_DERIVATIVE_RULES: dict[str, Callable[..., Sequence[Any]]] = {
    "Add": lambda y, a, b: (1, 1),
    "Sub": lambda y, a, b: (1, -1),
    "Mult": lambda y, a, b: (b, a),
    "Div": lambda y, a, b: (np.divide(1, b), -y / b),
    "Mod": lambda y, a, b: (1, -np.floor(np.divide(a, b))),
    "USub": lambda y, a: (-1,),
    "UAdd": lambda y, a: (1,),
    **dict.fromkeys(("Pow", "power"), _power_derivatives),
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
    **dict.fromkeys(("minimum", "min", "maximum", "max", "clip"), _selection_derivatives),
    "erf": lambda y, a: (2 / np.sqrt(np.pi) * np.exp(-(a**2)),),
    "where": lambda y, test, yes, no: (0, 1.0 * (test != 0), 1.0 * (test == 0)),
}


def central_differences(function: Callable[..., Any], arguments: Sequence[Any], scales: Sequence[Any]) -> list[Array]:
    """Return the derivatives of an elementwise function with respect to each argument, by central differences.

    The step is a millionth of the argument's entry in `scales`, or of 1 where that is not positive.
    """
    derivatives = []
    for i, scale in enumerate(scales):
        step = _RELATIVE_STEP * np.where(scale > 0, scale, 1)
        ahead = function(*arguments[:i], arguments[i] + step, *arguments[i + 1 :])
        behind = function(*arguments[:i], arguments[i] - step, *arguments[i + 1 :])
        derivatives.append((np.asarray(ahead) - behind) / (2 * step))
    return derivatives


def _forward_sweep(formula: Formula, values: Mapping[str, Any]) -> tuple[list[Any], list[list[int]]]:
    """Evaluate a formula, and return the result of every step and the indices of the steps that are its operands."""
    results: list[Any] = []
    operands: list[list[int]] = []
    stack: list[int] = []
    for kind, token, count in formula.steps:
        step_operands = [stack.pop() for _ in range(count)][::-1]
        if count:
            result = operation_for_step(kind, token, values)(*(results[i] for i in step_operands))
        elif kind == "number":
            result = np.float64(token)
        else:
            result = values.get(token, CONSTANTS.get(token))
        stack.append(len(results))
        results.append(result)
        operands.append(step_operands)
    return results, operands


def formula_adjoints(
    formula: Formula, values: Mapping[str, Any], weight: Any, called: Callable[..., Sequence[Any]] | None = None
) -> dict[str, Any]:
    """Return, for each name in a formula, `weight` times the derivative of the formula with respect to that name.

    This is reverse-mode differentiation at `values`: one sweep forwards and one backwards. A name that enters only
    through a piecewise constant function is left out. If the formula calls a function that is among `values`, such as
    a field, `called(name, adjoint, *arguments)` must return that function's derivatives with respect to its arguments.
    """
    if len(formula.steps) == 1:
        return dict.fromkeys(formula.names, weight)
    name_adjoints: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        results, operands = _forward_sweep(formula, values)
        step_adjoints = {len(results) - 1: weight}
        for i, (kind, token, count) in reversed(list(enumerate(formula.steps))):
            adjoint = step_adjoints.get(i)
            if adjoint is None:
                continue
            if kind == "name":
                name_adjoints[token] = name_adjoints.get(token, 0) + adjoint
            if not count:
                continue
            arguments = [results[k] for k in operands[i]]
            if kind == "call" and token in values and called:
                derivatives = called(token, adjoint, *arguments)
            elif token in _DERIVATIVE_RULES:
                derivatives = _DERIVATIVE_RULES[token](results[i], *arguments)
            else:
                continue
            # Zero times NaN or infinity must be zero here: a branch that is not taken may hold NaN, and a constant
            # branch may be the argument of a function whose derivative is infinite.
            for k, derivative in zip(operands[i], derivatives, strict=False):
                step_adjoints[k] = np.where((adjoint == 0) | (derivative == 0), 0, adjoint * derivative)
    return name_adjoints
