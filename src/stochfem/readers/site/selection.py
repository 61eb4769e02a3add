"""The keys that say which readings of a site to take, and where they lie."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_serializer, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Number, Section, Text, Value, listed, one_or_more
from stochfem.readers.headings import any_number
from stochfem.readers.spellings import TableFile
from stochfem.readers.tables import BOUND

Column = Literal["x", "y", "z", "value", "depth", "hole", "ground_level", "east", "north"]


def _condition(data: Any) -> Any:
    if not isinstance(data, dict):
        return TypeAdapter(Annotated[list[Text], Field(min_length=1)]).validate_python(listed(data))
    if not data or set(data) - {"from", "to"}:
        raise InputError("write a range as {from: 0, to: 8}, or a set of values as [201, 202]")
    ends = TypeAdapter(Range).validate_python(data)
    if ends.get("from", -np.inf) > ends.get("to", np.inf):
        raise InputError("'from' is above 'to'; swap them")
    return ends


def _mark(data: Any) -> float | str:
    is_bound = isinstance(data, str) and BOUND.fullmatch(data.strip())
    return "".join(data.split()) if is_bound else TypeAdapter(Number).validate_python(data)


def _as_numbers(cells: Array) -> Array:
    if cells.dtype.kind == "f":
        return cells
    distinct, places = np.unique(cells, return_inverse=True)
    return np.array([any_number(str(cell)) for cell in distinct], dtype=float)[places]


# A range has `from` and `to`. A set of values is written as its list.
Range = dict[Literal["from", "to"], Number]
Condition = Annotated[
    Range | list[Text],
    PlainValidator(_condition, json_schema_input_type=Range | list[Text | float] | Text | float),
    PlainSerializer(lambda value: value),
]
Mark = Annotated[float | str, PlainValidator(_mark, json_schema_input_type=float | str)]


def meets(key: str, cells: Array, condition: Range | list[str]) -> Array:
    """Which cells do. A set matches by text in any letter case, or by number."""
    numbers = _as_numbers(cells)
    if isinstance(condition, dict):
        if np.isnan(numbers).all():
            raise InputError(f"{key} holds no numbers, so it has no range; list its values", "where", key)
        return np.asarray((numbers >= condition.get("from", -np.inf)) & (numbers <= condition.get("to", np.inf)))
    wanted = np.array(condition)
    by_text = np.isin(np.char.lower(cells.astype(str)), np.char.lower(wanted))
    return np.asarray(by_text | np.isin(numbers, _as_numbers(wanted)))


def require_met(key: str, cells: Array, condition: Range | list[str]) -> None:
    """A value that no row has is most likely a slip."""
    for value in condition if isinstance(condition, list) else []:
        if not meets(key, cells, [value]).any():
            known = filter(None, np.unique(cells).astype(str))
            raise InputError(f"no reading has the {key} '{value}'; {suggest(value, known)}", "where", key)


class Selection(Section):
    file: Annotated[list[TableFile], Field(min_length=1, max_length=1000), one_or_more(str)]
    """A table, an AGS4 file or a GEF file; or a list of them."""
    columns: dict[Column, Text] = Field(default_factory=dict)
    """The heading, or else the position from 1, of a column that is not headed by that word."""
    sheet: Annotated[list[Text], one_or_more(str)] = Field(default_factory=list)
    """The sheet of a workbook or the group of an AGS4 file, or a list. Default: the only one with these columns."""
    ground_level: Number | None = None
    """The level from which depth is counted. Default: each hole's in the file, else 0."""
    holes: dict[Text, Number] = Field(default_factory=dict)
    """The holes to take, each with its x."""
    section: tuple[tuple[Number, Number], tuple[Number, Number]] | None = None
    """Two points [east, north]. A hole's x is its distance from the first, along the line through both."""
    where: dict[Text, Condition] = Field(default_factory=dict)
    """For a column or a heading: {from, to}, or a list of values."""
    transform: Value | None = None
    """A formula of `value`, `depth` and the coordinates, which gives the field's value."""
    missing: Annotated[list[Mark], one_or_more(float | str)] = Field(default_factory=list)
    """Values that stand for a missing reading, such as -9999, and bounds to leave out, such as '>120'."""

    @model_serializer(mode="wrap")
    def _one_stands_alone(self, dump: Any) -> Any:
        """A list of one has the key of the runs that the item alone has."""
        return {
            key: value[0] if key in ("file", "sheet") and len(value) == 1 else value
            for key, value in dump(self).items()
        }

    @model_validator(mode="after")
    def _one_way_to_place(self) -> Self:
        if self.section and self.holes:
            raise InputError(
                "'holes' places them already; keep one, and choose holes for a section by 'where'", "section"
            )
        if self.section and self.section[0] == self.section[1]:
            raise InputError("the two points are the same; give both ends of the section", "section")
        if "x" in self.columns and (self.section or self.holes):
            raise InputError("the holes give x already; remove this column", "columns", "x")
        for key in ("file", "sheet"):
            if len(set(getattr(self, key))) < len(getattr(self, key)):
                raise InputError(f"a {key} is listed twice; list it once", key)
        return self
