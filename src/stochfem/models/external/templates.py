"""Text with placeholders, from which a solver's input is filled for each run.

They are `{{ E }}`, `{{ 2*E : .4e }}`, `{{ E[3] }}`, and `{{ for E }} ... {{ end }}` over a field's points.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError, RunFailed, suggest
from stochfem.core.formula import PASTED_OPERATORS, Formula
from stochfem.models.sample import EvaluationPoints
from stochfem.readers.text import decode, read_bytes

# CalculiX reads no more characters of a number.
WIDTH = 20
# A template is held in memory, once as it is and once filled.
MAX_BYTES = 500_000_000
# A `for` or an `end` that has a line to itself takes that line with it.
_TAG = re.compile(r"^[ \t]*\{\{\s*(for\s+\w+|end)\s*\}\}[ \t]*(?:\n|\Z)|\{\{([^\n]*?)\}\}", re.MULTILINE)
# A formula of integers, `point` and `cores` gives an integer. A literal with a decimal point does not.
_INTEGER_FORMULA = re.compile(r"(?:\s|[-+%()]|\*(?!\s*\*)|\b(?:\d+|point|cores)\b)+")
_INDEXED = re.compile(r"(\w+)\s*\[\s*(\d+)\s*\]")


def deck_number(value: float) -> str:
    """Return a number as text of at most WIDTH characters: exact if that fits, or else with the digits that do."""
    exact = repr(value)
    if len(exact) <= WIDTH:
        return exact
    texts = (f"{value:.{digits}e}" for digits in range(15, 0, -1))
    return next(text for text in texts if len(text) <= WIDTH)


def _format_value(value: Any, style: str) -> str:
    """Return a number in the format `style`, or an array's numbers separated by commas."""
    if isinstance(value, np.ndarray | list) and np.ndim(value):
        return ", ".join(_format_value(item, style) for item in value)
    if not math.isfinite(value):
        raise RunFailed("a value for a template is not a finite number; check the formula of its placeholder")
    if style.endswith("d") or (not style and isinstance(value, int)):
        return format(round(value), style)
    return format(value, style) if style else deck_number(float(value))


@dataclass(frozen=True)
class _Placeholder:
    """One `{{ formula : style }}` of a template."""

    formula: Formula
    style: str
    is_integer: bool

    def text(self, values: Mapping[str, Any]) -> str:
        """Return the formula's value at these inputs, as formatted text."""
        return self._formatted(self.formula(values))

    def _formatted(self, value: Any) -> str:
        """Return a value of the formula as text."""
        return _format_value(int(value) if self.is_integer and math.isfinite(value) else value, self.style)

    def texts(self, values: Mapping[str, Any], count: int) -> list[str]:
        """Return the text at each of so many points. A value that differs among them has the shape (points, 1)."""
        value = self.formula(values)
        if np.ndim(value) < 2:
            return [self._formatted(value)] * count
        return list(map(self._formatted, value[:, 0].tolist() if value.shape[1] == 1 else value))


@dataclass(frozen=True)
class _Loop:
    """The texts and placeholders between `{{ for field }}` and `{{ end }}`."""

    field: str
    parts: list[Any]


class Template:
    """A parsed text with placeholders, which raises an InputError that names `place` if one is wrong.

    `names` are those of the inputs, and `sites` the points of each field. `numbers` holds the numbers that a mesh
    gives the points of some fields, and the others count from 1. The attribute `used` holds the inputs and fields that
    a placeholder reads.
    """

    def __init__(
        self,
        text: str,
        place: str,
        names: list[str],
        sites: Mapping[str, EvaluationPoints],
        numbers: Mapping[str, Array] | None = None,
        encoding: str = "utf-8",
    ) -> None:
        self._names = names
        self._sites = sites
        self._on_mesh = set(numbers or ())
        self._numbers = {name: 1 + np.arange(len(each.points)) for name, each in sites.items()} | dict(numbers or {})
        self.encoding = encoding
        self.used: set[str] = set()
        # The inputs that are used within a loop, where their names would otherwise mean the point's number or place.
        self.hidden_names: set[str] = set()
        self._parts: list[Any] = []
        self._loop: _Loop | None = None
        position = 0
        for tag in _TAG.finditer(text):
            self._open_parts.append(text[position : tag.start()])
            position = tag.end()
            try:
                self._add_tag((tag[1] or tag[2]).strip())
            except InputError as error:
                raise InputError(f"{place}:{text.count(chr(10), 0, tag.start()) + 1}: {error}") from None
        if self._loop:
            raise InputError(f"{place}: '{{{{ for {self._loop.field} }}}}' is never closed; add '{{{{ end }}}}'")
        self._parts.append(text[position:])

    @classmethod
    def of_file(
        cls,
        path: Path,
        names: list[str],
        sites: Mapping[str, EvaluationPoints],
        numbers: Mapping[str, Array] | None = None,
    ) -> "Template":
        """Read and parse a template file.

        A legacy code page passes through unchanged; a byte-order mark and Windows line ends do not.
        """
        data = read_bytes(path, MAX_BYTES)
        encoding = "utf-8"
        text = decode(data)
        if b"\0" not in data[:400] and data.decode(errors="ignore").encode() != data:
            text = decode(data.decode("latin-1").encode())
            encoding = "latin-1"
        return cls(text, str(path), names, sites, numbers, encoding)

    @property
    def _open_parts(self) -> list[Any]:
        """The list to which the parser appends: that of the open loop, or else that of the whole template."""
        return self._loop.parts if self._loop else self._parts

    def _add_tag(self, tag: str) -> None:
        """Parse the text between one pair of double braces: the start or the end of a loop, or a placeholder."""
        match = re.fullmatch(r"for\s+(\w+)", tag)
        if tag == "end" and self._loop:
            self._loop = None
        elif match:
            if match[1] not in self._sites or self._loop:
                raise InputError(f"a loop runs over one field and holds no other; {suggest(match[1], self._sites)}")
            self._loop = _Loop(match[1], [])
            self._parts.append(self._loop)
        else:
            self._open_parts.append(self._parse_placeholder(tag))

    def _parse_placeholder(self, tag: str) -> _Placeholder:
        """Return the placeholder for a text such as `2*E : .4e`, or raise an InputError if it is wrong."""
        expression, _, style = (part.strip() for part in tag.partition(":"))
        if not re.fullmatch(r"[<>^]?[+ #0-]*\d{0,2}(\.\d{1,2})?[eEfFgG]?|[<>^]?\d{0,3}d", style):
            raise InputError(f"'{style}' is not a number format; write one like .6e, 10.3f or d")
        for name, index in _INDEXED.findall(expression):
            if name not in self._sites or int(index) not in self._numbers[name]:
                numbering = "have the mesh's numbers" if name in self._on_mesh else "count from 1"
                raise InputError(f"{name}[{index}] is not a field at one of its points; they {numbering}")
        formula = Formula.parse(_INDEXED.sub(r"_\1(\2)", expression))
        variables = [*self._names, *self._sites]
        own_names = ["cores", *(["point", *AXES] if self._loop else [])]
        formula.check([*variables, *own_names], {f"_{name}": 1 for name in self._sites})
        if self._loop:
            self._require_same_points(self._loop.field, formula)
            self.hidden_names |= set(formula.names) & set(variables) & {"point", *AXES}
        self.used |= {*formula.names, *(name.removeprefix("_") for name, _ in formula.calls)} & set(variables)
        # An input may be called point or cores too, and is then no count.
        is_integer = bool(_INTEGER_FORMULA.fullmatch(expression.translate(PASTED_OPERATORS))) and set(
            variables
        ).isdisjoint(formula.names)
        return _Placeholder(formula, style, is_integer)

    def _require_same_points(self, field: str, formula: Formula) -> None:
        """Raise an InputError if a formula in the loop over a field reads a field on the mesh at other points."""
        for name in self._on_mesh.intersection(formula.names):
            if not np.array_equal(self._sites[name].points, self._sites[field].points):
                raise InputError(
                    f"{name} is taken at other points than {field}, over which this loop runs; give both the same "
                    f"'points', or give {name} a loop of its own"
                )

    def _fill_parts(self, parts: list[Any], values: dict[str, Any]) -> str:
        """Return the joined text of these literal texts, placeholders and loops."""
        pieces = []
        for part in parts:
            if isinstance(part, _Loop):
                pieces.append(self._fill_loop(part, values))
            elif isinstance(part, _Placeholder):
                pieces.append(part.text(values))
            else:
                pieces.append(part)
        return "".join(pieces)

    def _fill_loop(self, loop: _Loop, values: dict[str, Any]) -> str:
        """Return a loop's text, filled once for each point of its field.

        Inside the loop, every field that has as many points stands for its value at the point.
        """
        points = self._sites[loop.field].points
        fields = [name for name, sites in self._sites.items() if len(sites.points) == len(points)]
        position = dict(zip(AXES, points.T[:, :, None], strict=True)) | {"point": self._numbers[loop.field][:, None]}
        values = position | values | {name: np.reshape(values[name], (-1, 1)) for name in fields}
        count = len(points)
        columns = [[part] * count if isinstance(part, str) else part.texts(values, count) for part in loop.parts]
        return "".join(chain.from_iterable(zip(*columns, strict=True)))

    def fill(self, values: Mapping[str, Any]) -> str:
        """Return the text with every placeholder replaced, for these values of the inputs and fields."""

        def value_at(name: str, number: float) -> Any:
            """Return a field's value at the point with this number."""
            return values[name][np.argmax(self._numbers[name] == number)]

        indexed = {f"_{name}": partial(value_at, name) for name in self._sites}
        return self._fill_parts(self._parts, {**values, **indexed})
