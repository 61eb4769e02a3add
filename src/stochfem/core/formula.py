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

# The most characters in a formula, which bounds the work of Python's parser.
MAX_LENGTH = 20_000
# Names that users know from elsewhere. They are not accepted, but the error suggests the right one.
_FUNCTION_ALIASES = {"ln": "log", "lg": "log10", "tg": "tan", "if": "where"}
CONSTANTS = {"pi": np.pi}

_ONE_ARGUMENT_FUNCTIONS = (
    "sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan arcsin arccos arctan sinh cosh tanh "
    "arcsinh arccosh arctanh abs sign floor ceil radians degrees"
)
# The functions that a formula may call, each with its least and its greatest number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _ONE_ARGUMENT_FUNCTIONS.split()},
    **{name: (getattr(np, name), 1, 1) for name in ("asin", "acos", "atan")},
    **{name: (getattr(np, name), 2, 2) for name in ("arctan2", "atan2", "hypot", "power")},
    **dict.fromkeys(("minimum", "min"), (lambda *values: reduce(np.minimum, values), 2, 1000)),
    **dict.fromkeys(("maximum", "max"), (lambda *values: reduce(np.maximum, values), 2, 1000)),
    "erf": (lambda value: scipy.special.erf(value), 1, 1),
    "clip": (np.clip, 3, 3),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3, 3),
}


def _as_indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of a logical function that gives 1 or 0, and NaN wherever an argument is NaN.

    NaN must be kept, so that a failed run cannot pass for a safe one.
    """
    return lambda *values: np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))


# The operators, under the names of their classes in Python's `ast` module.
_OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Mod": np.mod,
    "USub": np.negative,
    "UAdd": np.positive,
    "Lt": _as_indicator(np.less),
    "LtE": _as_indicator(np.less_equal),
    "Gt": _as_indicator(np.greater),
    "GtE": _as_indicator(np.greater_equal),
    "Eq": _as_indicator(np.equal),
    "NotEq": _as_indicator(np.not_equal),
    "Not": _as_indicator(np.logical_not),
    "And": _as_indicator(lambda *values: reduce(np.logical_and, values)),
    "Or": _as_indicator(lambda *values: reduce(np.logical_or, values)),
}
COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")


def _scalar_power(base: float, exponent: float) -> float:
    """Return base**exponent. NumPy does the exponents -1, 0.5 and 2, which `math.pow` may not round correctly."""
    return float(np.power(base, exponent)) if exponent in (-1, 0.5, 2) else math.pow(base, exponent)


# NumPy has its own versions of these functions for some processors, with other last digits. `math` calls the C library.
_SAME_NAME = "cbrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan tan2 sinh cosh tanh"
_SCALAR_VERSIONS: dict[Callable[..., Any], Callable[..., float]] = {
    np.power: _scalar_power,
    **{getattr(np, name): getattr(math, name) for name in _SAME_NAME.split()},
    **{getattr(np, f"arc{name}"): getattr(math, f"a{name}") for name in _INVERSES.split()},
}
# Translates the dashes, dots and crosses of text pasted from a word processor or a PDF back to - and *.
PASTED_OPERATORS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
)
# The name of a variable or a function: any word but `and`, `or` and `not`.
_WORD = re.compile(r"(?<![\w.])(?!(?:and|or|not)\b)[^\W\d]\w*")

# One step of a formula in postfix order: (kind, token, count). The kind is "number", "name", "operator" or "call", the
# token is the number or the name, and the count is how many arguments the step takes from the stack.
Step = tuple[str, Any, int]


@dataclass(frozen=True)
class Formula:
    """An arithmetic expression. Two formulas are equal when they differ only in how they are typed."""

    text: str = field(compare=False)
    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Return the formula that a text describes, or raise an InputError that says why it cannot be read."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have {MAX_LENGTH:,} characters at most; split it with 'define'")
        text = _replace_pasted_operators(text)
        tree, words = _syntax_tree(text)
        steps = []
        pending_nodes = [tree]
        while pending_nodes:
            step, arguments = _read_node(pending_nodes.pop(), words)
            steps.append(step)
            pending_nodes.extend(arguments)
        return cls(text, tuple(reversed(steps)))

    @cached_property
    def names(self) -> list[str]:
        """The names that the formula reads, `pi` among them."""
        return list(dict.fromkeys(token for kind, token, _ in self.steps if kind == "name"))

    @property
    def calls(self) -> list[tuple[str, int]]:
        """The functions that the formula calls, each with its number of arguments."""
        return [(token, count) for kind, token, count in self.steps if kind == "call"]

    def names_by_operation(self) -> list[tuple[str, set[str]]]:
        """Return each operator and function that the formula applies, with the names on which its arguments depend."""
        stack: list[set[str]] = []
        operations = []
        for kind, token, count in self.steps:
            if count:
                stack[-count:] = [set().union(*stack[-count:])]
                operations.append((token, stack[-1]))
            else:
                stack.append({token} if kind == "name" else set())
        return operations

    def substituted(self, formulas: Mapping[str, "Formula"]) -> "Formula":
        """Return the formula with other formulas in the place of some of its names. Its text stays as it is."""
        steps: list[Step] = []
        for step in self.steps:
            kind, token, _ = step
            steps += formulas[token].steps if kind == "name" and token in formulas else [step]
        return Formula(self.text, tuple(steps))

    def check(self, names: list[str], functions: Mapping[str, int] | None = None) -> None:
        """Raise an InputError if the formula uses an unknown name or function, or a wrong number of arguments.

        `names` are the variables that it may use. `functions` are the fields that it may call beside the built-in
        functions, each with its number of arguments.
        """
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
                intended = _FUNCTION_ALIASES.get(name.lower(), name)
                raise InputError(f"'{name}' is not a known function; {suggest(intended, [*functions, *FUNCTIONS])}")
            if name in functions:
                least = most = functions[name]
            else:
                _, least, most = FUNCTIONS[name]
            if not least <= count <= most:
                raise InputError(f"'{name}' takes {least}{'' if least == most else ' or more'} arguments, not {count}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Return the formula's value for these values of its names. Arrays broadcast, and callables are functions."""
        if len(self.steps) == 1:
            kind, token, _ = self.steps[0]
            if kind == "number":
                return token
            if token in values:
                return values[token]
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, token, count in self.steps:
                if kind == "number":
                    stack.append(token)
                elif kind == "name":
                    stack.append(values[token] if token in values else CONSTANTS[token])
                else:
                    stack[-count:] = [operation_for_step(kind, token, values)(*stack[-count:])]
        return stack[0]

    def constant(self) -> float:
        """Return the value of a formula without variables, without NumPy's processor-specific functions.

        A number that goes into a problem's key must be computed in this way.
        """
        stack: list[float] = []
        for kind, token, count in self.steps:
            if kind == "number":
                stack.append(token)
            elif kind == "name":
                stack.append(CONSTANTS[token])
            else:
                stack[-count:] = [_scalar_value(operation_for_step(kind, token, {}), stack[-count:])]
        return stack[0]


def _scalar_value(function: Callable[..., Any], arguments: list[float]) -> float:
    """Return a NumPy function's value for scalar arguments, computed by its counterpart in `math` if it has one."""
    with np.errstate(all="ignore"):
        try:
            scalar_function: Callable[..., Any] = _SCALAR_VERSIONS.get(function, function)
            return float(scalar_function(*arguments))
        except (ValueError, OverflowError):
            # Where `math` raises an error, a formula gives NumPy's NaN or infinity.
            return float(function(*arguments))


def operation_for_step(kind: str, name: str, values: Mapping[str, Any]) -> Callable[..., Any]:
    """Return the function that an operator or a call applies. A callable in `values` comes before a built-in one."""
    if kind == "operator":
        return _OPERATORS[name]
    return values.get(name) or FUNCTIONS[name][0]


def _replace_pasted_operators(text: str) -> str:
    """Return a formula's text with typographic minus and multiplication signs replaced by - and *.

    An InputError is raised for a raised dot that may be a decimal point, and for any other symbol outside ASCII.
    """
    ambiguous_dot = re.search(r"(?<![\w.])\d+[\u00b7\u22c5]\d+(?![\d.]|\s*(?:\^|\*\*))", text)
    if ambiguous_dot:
        raise InputError(f"'{ambiguous_dot[0]}' may be a decimal or a product; write it with . or *")
    text = text.translate(PASTED_OPERATORS)
    symbol = re.search(r"[^\w\s\x20-\x7e]|[\u00b2\u00b3\u00b9\u2070-\u207f]", text)
    if symbol:
        symbol_name = unicodedata.name(symbol[0], "unnamed").lower()
        raise InputError(
            f"'{text[:80]}' has the character {symbol[0]!r} ({symbol_name}); type it anew with + - * / **, and give "
            "no unit"
        )
    return text


def _syntax_tree(text: str) -> tuple[ast.expr, list[str]]:
    """Return Python's syntax tree of a formula, and the words for which the names `_0`, `_1`, ... in it stand.

    The words are replaced before Python reads them, so that a keyword such as `lambda` or `yield` can name an input.
    """
    words = list(dict.fromkeys(_WORD.findall(text)))
    placeholders = {word: f"_{index}" for index, word in enumerate(words)}
    source = _WORD.sub(lambda match: placeholders[match[0]], " ".join(text.split()))
    try:
        if "#" in source:
            raise SyntaxError
        return ast.parse(source, mode="eval").body, words
    except (SyntaxError, ValueError):
        raise InputError(
            f"cannot read '{text[:80]}' as a number or a formula; check its brackets, write every * and give no unit"
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("this formula is nested too deeply; split it with 'define'") from None


def _read_node(node: ast.expr, words: list[str]) -> tuple[Step, list[ast.expr]]:
    """Return the step for one node of the syntax tree, and the nodes that are its arguments.

    An InputError is raised for any syntax that a formula may not use.
    """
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
            # A chain such as a < b < c means (a < b) and (b < c).
            operator = ast.And()
            links = zip([left, *others], tests, others, strict=False)
            arguments = [ast.Compare(first, [test], [second]) for first, test, second in links]
        case ast.UnaryOp(op=operator, operand=operand):
            arguments = [operand]
        case ast.BoolOp(op=operator, values=arguments):
            pass
        case _:
            operator = node
            arguments = []
    if type(operator).__name__ not in _OPERATORS:
        raise InputError("a formula may hold only numbers, names, + - * / ** %, comparisons and the listed functions")
    return ("operator", type(operator).__name__, len(arguments)), arguments
