"""Users' formulas: parsed against a whitelist and run on arrays, never handed to `eval`."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from stochfem.core.errors import InputError, suggest

MAX_LENGTH = 20_000
_OTHER_SPELLINGS = {"ln": "log", "lg": "log10", "tg": "tan", "if": "where"}
CONSTANTS = {"pi": np.pi}

_UNARY = (
    "sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan arcsin arccos arctan sinh cosh tanh "
    "arcsinh arccosh arctanh abs sign floor ceil radians degrees"
)
# name: (function, least and most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _UNARY.split()},
    **{name: (getattr(np, name), 1, 1) for name in ("asin", "acos", "atan")},
    **{name: (getattr(np, name), 2, 2) for name in ("arctan2", "atan2", "hypot", "power")},
    **dict.fromkeys(("minimum", "min"), (lambda *values: reduce(np.minimum, values), 2, 1000)),
    **dict.fromkeys(("maximum", "max"), (lambda *values: reduce(np.maximum, values), 2, 1000)),
    "erf": (lambda value: scipy.special.erf(value), 1, 1),
    "clip": (np.clip, 3, 3),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3, 3),
}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test as 1 or 0. NaN stays NaN, so that a failed run cannot pass for a safe one."""
    return lambda *values: np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))


_OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Mod": np.mod,
    "USub": np.negative,
    "UAdd": np.positive,
    "Lt": _truth(np.less),
    "LtE": _truth(np.less_equal),
    "Gt": _truth(np.greater),
    "GtE": _truth(np.greater_equal),
    "Eq": _truth(np.equal),
    "NotEq": _truth(np.not_equal),
    "Not": _truth(np.logical_not),
    "And": _truth(lambda *values: reduce(np.logical_and, values)),
    "Or": _truth(lambda *values: reduce(np.logical_or, values)),
}


def _scalar_power(base: float, exponent: float) -> float:
    """Return the power. NumPy rounds a reciprocal, a square root and a square correctly, which `math.pow` may not."""
    return float(np.power(base, exponent)) if exponent in (-1, 0.5, 2) else math.pow(base, exponent)


# NumPy has its own versions of these functions for some processors, with other last digits. `math` calls the C library.
_SAME_NAME = "cbrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan tan2 sinh cosh tanh"
_SCALAR_VERSIONS: dict[Callable[..., Any], Callable[..., float]] = {
    np.power: _scalar_power,
    **{getattr(np, name): getattr(math, name) for name in _SAME_NAME.split()},
    **{getattr(np, f"arc{name}"): getattr(math, f"a{name}") for name in _INVERSES.split()},
}
# What a word processor or a PDF makes of these operators.
PASTED = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
)
_WORD = re.compile(r"(?<![\w.])(?!(?:and|or|not)\b)[^\W\d]\w*")

# One step of a stack machine: (number | name | operator | call, its value, how many arguments it takes).
Step = tuple[str, Any, int]


@dataclass(frozen=True)
class Formula:
    """An arithmetic expression. Two formulas are equal when they differ only in how they are typed."""

    text: str = field(compare=False)
    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have {MAX_LENGTH:,} characters at most; split it with 'define'")
        if dotted := re.search(r"(?<![\w.])\d+[\u00b7\u22c5]\d+(?![\d.]|\s*(?:\^|\*\*))", text):
            raise InputError(f"'{dotted[0]}' may be a decimal or a product; write it with . or *")
        text = text.translate(PASTED)
        if odd := re.search(r"[^\w\s\x20-\x7e]|[\u00b2\u00b3\u00b9\u2070-\u207f]", text):
            called = unicodedata.name(odd[0], "unnamed").lower()
            raise InputError(
                f"'{text[:80]}' has the character {odd[0]!r} ({called}); type it anew with + - * / **, and give no unit"
            )
        # Words are numbered before Python reads them, so that `lambda` or `yield` can name an input.
        words = list(dict.fromkeys(_WORD.findall(text)))
        numbers = {word: f"_{index}" for index, word in enumerate(words)}
        source = _WORD.sub(lambda match: numbers[match[0]], " ".join(text.split()))
        try:
            if "#" in source:
                raise SyntaxError
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(
                f"cannot read '{text[:80]}' as a number or a formula; check its brackets, write every * and "
                "give no unit"
            ) from None
        except (RecursionError, MemoryError):
            raise InputError("this formula is nested too deeply; split it with 'define'") from None
        steps, pending = [], [tree]
        while pending:
            step, arguments = _read_node(pending.pop(), words)
            steps.append(step)
            pending.extend(arguments)
        return cls(text, tuple(reversed(steps)))

    @cached_property
    def names(self) -> list[str]:
        """The names that the formula reads, `pi` among them."""
        return list(dict.fromkeys(value for kind, value, _ in self.steps if kind == "name"))

    @property
    def calls(self) -> list[tuple[str, int]]:
        """The functions that the formula calls, each with its number of arguments."""
        return [(value, count) for kind, value, count in self.steps if kind == "call"]

    def check(self, names: list[str], functions: Mapping[str, int] | None = None) -> None:
        """Refuse a name outside `names`, or a call outside the whitelist and `functions` (name: arguments)."""
        functions = functions or {}
        for name in self.names:
            if name in functions:
                raise InputError(f"'{name}' is a field; give the point at which to take it, as in {name}(0.5)")
            if name not in names and name not in CONSTANTS:
                raise InputError(f"'{name}' is not known here; {suggest(name, [*names, *CONSTANTS])}")
        for name, count in self.calls:
            if name in names:
                raise InputError(f"'{name}' is an input, not a function; is a * missing after it?")
            if name not in functions and name not in FUNCTIONS:
                meant = _OTHER_SPELLINGS.get(name.lower(), name)
                raise InputError(f"'{name}' is not a known function; {suggest(meant, [*functions, *FUNCTIONS])}")
            least, most = (functions[name],) * 2 if name in functions else FUNCTIONS[name][1:]
            if not least <= count <= most:
                raise InputError(f"'{name}' takes {least}{'' if least == most else ' or more'} arguments, not {count}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value, broadcast over arrays. A callable among `values` serves as a function."""
        kind, value, _ = self.steps[0]
        if len(self.steps) == 1 and (kind == "number" or value in values):
            return value if kind == "number" else values[value]
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, value, count in self.steps:
                if kind == "number":
                    stack.append(value)
                elif kind == "name":
                    stack.append(values[value] if value in values else CONSTANTS[value])
                else:
                    stack[-count:] = [function_of(kind, value, values)(*stack[-count:])]
        return stack[0]

    def constant(self) -> float:
        """Return the value of a formula without variables, without NumPy's processor-specific functions.

        A number that goes into a problem's key must be computed in this way.
        """
        stack: list[float] = []
        for kind, value, count in self.steps:
            if kind == "number":
                stack.append(value)
            elif kind == "name":
                stack.append(CONSTANTS[value])
            else:
                stack[-count:] = [_scalar_value(function_of(kind, value, {}), stack[-count:])]
        return stack[0]


def _scalar_value(function: Callable[..., Any], arguments: list[float]) -> float:
    with np.errstate(all="ignore"):
        try:
            scalar_function: Callable[..., Any] = _SCALAR_VERSIONS.get(function, function)
            return float(scalar_function(*arguments))
        except (ValueError, OverflowError):
            # Where `math` raises an error, a formula gives NumPy's NaN or infinity.
            return float(function(*arguments))


def function_of(kind: str, name: str, values: Mapping[str, Any]) -> Callable[..., Any]:
    return _OPERATORS[name] if kind == "operator" else values.get(name) or FUNCTIONS[name][0]


def _read_node(node: ast.expr, words: list[str]) -> tuple[Step, list[ast.expr]]:
    """The step for one node of the syntax tree, and the nodes that give its arguments."""
    operator: ast.AST
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
            return ("number", float(number), 0), []
        case ast.Name(id=word):
            return ("name", words[int(word[1:])], 0), []
        case ast.Call(func=ast.Name(id=word), args=[_, *_] as arguments, keywords=[]):
            return ("call", words[int(word[1:])], len(arguments)), arguments
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as a**b, not a^b")
        case ast.Tuple():
            raise InputError("a comma stands outside a function's brackets; write decimals with a point")
        case ast.BinOp(left=left, op=operator, right=right) | ast.Compare(left, [operator], [right]):
            arguments = [left, right]
        case ast.Compare(left=left, ops=tests, comparators=others):
            operator = ast.And()
            arguments = [
                ast.Compare(a, [test], [b]) for a, test, b in zip([left, *others], tests, others, strict=False)
            ]
        case ast.UnaryOp(op=operator, operand=operand):
            arguments = [operand]
        case ast.BoolOp(op=operator, values=arguments):
            pass
        case _:
            operator, arguments = node, []
    if type(operator).__name__ not in _OPERATORS:
        raise InputError("a formula may hold only numbers, names, + - * / ** %, comparisons and the listed functions")
    return ("operator", type(operator).__name__, len(arguments)), arguments
