"""The parts of a formula whose zeros tell where along a member it may jump, kink or have a narrow peak.

A formula jumps or kinks where a comparison, `abs`, `min` or the like switches. A smooth one can have a narrow feature,
as exp(-((x - a) / w)**2) has, only near a zero of the argument of a nonlinear operation.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from stochfem.core.formula import Formula, Step

# A part of a formula, as its steps in postfix order.
_Part = tuple[Step, ...]

_COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")
_SUMS = ("Add", "Sub", "USub", "UAdd")
_LOGICAL = ("And", "Or", "Not", "where")
_QUARTER_TURN: _Part = (("number", np.pi / 2, 0),)


class Switch(NamedTuple):
    """A part of a formula, at whose zeros a panel of the quadrature must end."""

    formula: Formula
    is_periodic: bool
    """Whether every whole number counts as a zero does."""


def _combined(operator: str, first: _Part, second: _Part) -> _Part:
    """Return the part that applies an operator to two others."""
    return (*first, *second, ("operator", operator, 2))


def _uses(part: _Part, names: Collection[str]) -> bool:
    """Return whether a part of a formula reads any of the names."""
    return any(kind == "name" and token in names for kind, token, _ in part)


def _jumps_and_kinks(operation: str, operands: list[_Part]) -> Iterator[tuple[_Part, bool]]:
    """Yield the parts at whose zeros an operation is not smooth, each with whether it is periodic."""
    if operation in _COMPARISONS:
        yield _combined("Sub", *operands), False
    elif operation in ("abs", "sign"):
        yield operands[0], False
    elif operation in ("floor", "ceil"):
        yield operands[0], True
    elif operation == "Mod":
        yield _combined("Div", *operands), True
    elif operation == "clip":
        for bound in operands[1:]:
            yield _combined("Sub", operands[0], bound), False
    elif operation in ("min", "minimum", "max", "maximum"):
        extreme_so_far = operands[0]
        for operand in operands[1:]:
            yield _combined("Sub", extreme_so_far, operand), False
            extreme_so_far = (*extreme_so_far, *operand, ("call", operation, 2))


def _peaks(operation: str, operands: list[_Part], coordinates: Collection[str]) -> Iterator[tuple[_Part, bool]]:
    """Yield the parts near whose zeros a smooth operation may vary fast, each with whether it is periodic."""
    if operation in ("sin", "cos", "tan"):
        yield _combined("Div", operands[0], _QUARTER_TURN), True
    elif operation == "Div":
        yield operands[1], False
    elif operation == "Mult" and not all(_uses(operand, coordinates) for operand in operands):
        return
    elif operation not in (*_SUMS, *_LOGICAL):
        for operand in operands:
            yield operand, False


def switches_of(formula: Formula, coordinates: Collection[str], fields: Collection[str]) -> list[Switch]:
    """Return the switches of a formula in which these coordinates and fields vary, with the inner ones first.

    Each is continuous between the zeros of those before it. Peaks are not sought in a part that holds a field, since
    the field's own panels follow it.
    """
    parts = []
    stack: list[_Part] = []
    for step in formula.steps:
        _, operation, count = step
        operands = [stack.pop() for _ in range(count)][::-1]
        stack.append((*(inner for operand in operands for inner in operand), step))
        if not count:
            continue
        sharp = list(_jumps_and_kinks(operation, operands))
        parts += sharp or [peak for peak in _peaks(operation, operands, coordinates) if not _uses(peak[0], fields)]
    varying = [(part, is_periodic) for part, is_periodic in parts if _uses(part, [*coordinates, *fields])]
    return [Switch(Formula(formula.text, part), is_periodic) for part, is_periodic in varying]
