"""Text with placeholders: `{{ E }}`, `{{ 2*E : .4e }}`, `{{ E[3] }}`, and `{{ for E }} ... {{ end }}` over a field's
points.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES
from stochfem.core.errors import InputError, RunFailed, suggest
from stochfem.core.formula import PASTED_OPERATORS, Formula
from stochfem.models.sample import EvaluationPoints
from stochfem.readers.text import decode, read_bytes

# CalculiX reads no more of a number.
WIDTH = 20
MAX_BYTES = 500_000_000
# A `for` or an `end` that has a line to itself takes that line with it.
_TAG = re.compile(r"^[ \t]*\{\{\s*(for\s+\w+|end)\s*\}\}[ \t]*(?:\n|\Z)|\{\{([^\n]*?)\}\}", re.MULTILINE)
# A formula that counts. A literal with a point or an exponent asks for a real number.
_WHOLE = re.compile(r"(?:\s|[-+%()]|\*(?!\s*\*)|\b(?:\d+|point|cores)\b)+")
_INDEXED = re.compile(r"(\w+)\s*\[\s*(\d+)\s*\]")


def deck_number(value: float) -> str:
    """The shortest text that gives the number back, or else as many digits as fit."""
    texts = (repr(value), *(f"{value:.{digits}e}" for digits in range(15, 0, -1)))
    return next(text for text in texts if len(text) <= WIDTH)


def _written(value: Any, style: str) -> str:
    if np.ndim(value):
        return ", ".join(_written(item, style) for item in value)
    if not np.isfinite(value):
        raise RunFailed("a value for a template is not a finite number; check the formula of its placeholder")
    if style.endswith("d") or (not style and isinstance(value, int)):
        return format(round(value), style)
    return format(value, style) if style else deck_number(float(value))


@dataclass(frozen=True)
class _Placeholder:
    formula: Formula
    style: str
    is_whole: bool

    def text(self, values: Mapping[str, Any]) -> str:
        value = self.formula(values)
        return _written(int(value) if self.is_whole and np.isfinite(value) else value, self.style)


@dataclass(frozen=True)
class _Loop:
    field: str
    parts: list[Any]


class Template:
    """`names` are those of the inputs. `used` are the inputs and fields that a placeholder reads."""

    def __init__(
        self, text: str, place: str, names: list[str], sites: Mapping[str, EvaluationPoints], encoding: str = "utf-8"
    ) -> None:
        self._names, self._sites, self.encoding = names, sites, encoding
        self.used: set[str] = set()
        self._parts: list[Any] = []
        self._loop: _Loop | None = None
        position = 0
        for tag in _TAG.finditer(text):
            (self._loop.parts if self._loop else self._parts).append(text[position : tag.start()])
            position = tag.end()
            try:
                self._add((tag[1] or tag[2]).strip())
            except InputError as error:
                raise InputError(f"{place}:{text.count(chr(10), 0, tag.start()) + 1}: {error}") from None
        if self._loop:
            raise InputError(f"{place}: '{{{{ for {self._loop.field} }}}}' is never closed; add '{{{{ end }}}}'")
        self._parts.append(text[position:])

    @classmethod
    def of_file(cls, path: Path, names: list[str], sites: Mapping[str, EvaluationPoints]) -> "Template":
        """A legacy code page passes through unchanged; a byte-order mark and Windows line ends do not."""
        data, encoding = read_bytes(path, MAX_BYTES), "utf-8"
        text = decode(data)
        if b"\0" not in data[:400] and data.decode(errors="ignore").encode() != data:
            text, encoding = decode(data.decode("latin-1").encode()), "latin-1"
        return cls(text, str(path), names, sites, encoding)

    def _add(self, tag: str) -> None:
        if tag == "end" and self._loop:
            self._loop = None
        elif match := re.fullmatch(r"for\s+(\w+)", tag):
            if match[1] not in self._sites or self._loop:
                raise InputError(f"a loop runs over one field and holds no other; {suggest(match[1], self._sites)}")
            self._loop = _Loop(match[1], [])
            self._parts.append(self._loop)
        else:
            (self._loop.parts if self._loop else self._parts).append(self._placeholder(tag))

    def _placeholder(self, tag: str) -> _Placeholder:
        expression, _, style = (part.strip() for part in tag.partition(":"))
        if not re.fullmatch(r"[<>^]?[+ #0-]*\d{0,2}(\.\d{1,2})?[eEfFgG]?|[<>^]?\d{0,3}d", style):
            raise InputError(f"'{style}' is not a number format; write one like .6e, 10.3f or d")
        for name, index in _INDEXED.findall(expression):
            if name not in self._sites or not 1 <= int(index) <= len(self._sites[name].points):
                raise InputError(f"{name}[{index}] is not a field at one of its points; they count from 1")
        formula = Formula.parse(_INDEXED.sub(r"_\1(\2)", expression))
        own = [*self._names, *self._sites]
        names = [*own, "cores", *(["point", *AXES] if self._loop else [])]
        formula.check(names, {f"_{name}": 1 for name in self._sites})
        self.used |= {*formula.names, *(name.removeprefix("_") for name, _ in formula.calls)} & set(own)
        # An input may be called point or cores too, and is then no count.
        is_whole = bool(_WHOLE.fullmatch(expression.translate(PASTED_OPERATORS))) and set(own).isdisjoint(formula.names)
        return _Placeholder(formula, style, is_whole)

    def _filled(self, parts: list[Any], values: dict[str, Any]) -> str:
        pieces = []
        for part in parts:
            if isinstance(part, _Loop):
                for i, point in enumerate(self._sites[part.field].points.tolist()):
                    here = {
                        name: values[name][i] for name, sites in self._sites.items() if self._shares(sites, part.field)
                    }
                    local = dict(zip(AXES, point, strict=True)) | {"point": i + 1} | values | here
                    pieces.append(self._filled(part.parts, local))
            else:
                pieces.append(part if isinstance(part, str) else part.text(values))
        return "".join(pieces)

    def _shares(self, sites: EvaluationPoints, field: str) -> bool:
        return len(sites.points) == len(self._sites[field].points)

    def fill(self, values: Mapping[str, Any]) -> str:
        indexed = {f"_{name}": lambda index, name=name: values[name][int(index) - 1] for name in self._sites}
        return self._filled(self._parts, {**values, **indexed})
