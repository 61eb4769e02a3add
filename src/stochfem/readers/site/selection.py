"""The keys of the study file that say which readings of a site to take, and where they lie."""

from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_serializer, model_validator

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Number, Section, Text, Value, as_list, one_or_more
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import cell_as_number, holds_number
from stochfem.readers.text_digests import TableFile

# The keys under `columns`, which say what a column holds.
ColumnKey = Literal["x", "y", "z", "value", "depth", "hole", "ground_level", "east", "north"]
COLUMN_KEYS: tuple[str, ...] = get_args(ColumnKey)
Range = dict[Literal["from", "to"], Number]


class NeedsKeys(InputError):
    """A refusal of a selection that further keys would mend. A suggested command adds them by itself."""

    def __init__(self, problem: str, further_keys: dict[str, Any] | None = None) -> None:
        super().__init__(problem)
        self.further_keys = further_keys or {}


def _parse_condition(data: Any) -> Any:
    """Return a condition under `where` as a checked range {from, to}, or as a list of the accepted values as text."""
    if not isinstance(data, dict):
        return TypeAdapter(Annotated[list[Text], Field(min_length=1)]).validate_python(as_list(data))
    if not data or set(data) - {"from", "to"}:
        raise InputError("write a range as {from: 0, to: 8}, or a set of values as [201, 202]")
    ends = TypeAdapter(Range).validate_python(data)
    if ends.get("from", -np.inf) > ends.get("to", np.inf):
        raise InputError("'from' is above 'to'; swap them")
    return ends


def _parse_marker(data: Any) -> float | str:
    """Return an item of `missing`: a bound such as '> 120' without its spaces, a word such as NP, or else a number."""
    if isinstance(data, str) and split_bound(data.strip()):
        return "".join(data.split())
    if isinstance(data, str) and not holds_number(data) and data.strip():
        return data.strip()
    return TypeAdapter(Number).validate_python(data)


def _parse_hole_place(data: Any) -> float | tuple[float, float]:
    """Return an entry of `holes`, which is a hole's x or its [x, y]."""
    if not isinstance(data, list | tuple):
        return TypeAdapter(Number).validate_python(data)
    if len(data) != 2:
        raise InputError("give the hole's x, or in a solid its [x, y]; its level comes from 'ground_level'")
    return TypeAdapter(tuple[Number, Number]).validate_python(data)


HolePlace = Annotated[
    float | tuple[float, float],
    PlainValidator(_parse_hole_place, json_schema_input_type=Number | tuple[Number, Number]),
    PlainSerializer(lambda value: value),
]
Condition = Annotated[
    Range | list[Text],
    PlainValidator(_parse_condition, json_schema_input_type=Range | list[Text | float] | Text | float),
    PlainSerializer(lambda value: value),
]
Marker = Annotated[float | str, PlainValidator(_parse_marker, json_schema_input_type=float | str)]


def _as_numbers(cells: Array) -> Array:
    """Return an array of cells as floats, with NaN for text that is not a number."""
    if cells.dtype.kind == "f":
        return cells
    distinct, inverse = np.unique(cells, return_inverse=True)
    return np.array([cell_as_number(str(cell)) for cell in distinct], dtype=float)[inverse]


def meets_condition(key: str, cells: Array, condition: Range | list[str]) -> Array:
    """Return a mask of the cells that lie in a range, ends included, or that equal one of a list of values.

    A listed value matches as text in any letter case, or as a number. `key` names the column in an error.
    """
    numbers = _as_numbers(cells)
    if isinstance(condition, dict):
        if np.isnan(numbers).all():
            raise InputError(f"{key} holds no numbers, so it has no range; list its values", "where", key)
        return np.asarray((numbers >= condition.get("from", -np.inf)) & (numbers <= condition.get("to", np.inf)))
    wanted = np.array(condition)
    by_text = np.isin(np.char.lower(cells.astype(str)), np.char.lower(wanted))
    return np.asarray(by_text | np.isin(numbers, _as_numbers(wanted)))


def require_values_present(key: str, cells: Array, condition: Range | list[str]) -> None:
    """Raise an InputError if a condition lists a value that no cell has, which is most likely a typing mistake."""
    if not isinstance(condition, list):
        return
    for value in condition:
        if not meets_condition(key, cells, [value]).any():
            known = filter(None, np.unique(cells).astype(str))
            raise InputError(f"no reading has the {key} '{value}'; {suggest(value, known)}", "where", key)


class Selection(Section):
    """The files that hold measured values, which of their readings to take, and where those lie."""

    file: Annotated[list[TableFile], Field(min_length=1, max_length=1000), one_or_more(str)]
    """The file with the measured values, or a list of files. Each is a table, or an AGS, GEF or BRO-XML file."""
    columns: dict[ColumnKey, Text] = Field(default_factory=dict)
    """The heading, or the position from 1, of each column that is not headed by its key, as in {value: Su}."""
    sheet: Annotated[list[Text], one_or_more(str)] = Field(default_factory=list)
    """The sheet of a workbook or the group of an AGS file, or a list. Default: the only one with these columns."""
    ground_level: Number | None = None
    """The level from which depth is counted. Default: the ground level that the file gives each hole, or else 0."""
    holes: dict[Text, HolePlace] = Field(default_factory=dict)
    """The holes to take, each with its x, as in {BH1: 0, BH2: 12.5}, or in a solid with its [x, y]."""
    section: tuple[tuple[Number, Number], tuple[Number, Number]] | None = None
    """The two ends, each as [east, north], of the line along which x runs from the first. A plane model gets the
    holes projected onto it, and in a solid y runs to its left. Default for a solid: x is east, and y is north.
    """
    where: dict[Text, Condition] = Field(default_factory=dict)
    """Conditions that the readings must meet: under a column's key or heading, a range {from, to} or a list."""
    transform: Value | None = None
    """A formula of `value`, `depth`, `ground_level` and the coordinates that gives the field's value."""
    missing: Annotated[list[Marker], one_or_more(float | str)] = Field(default_factory=list)
    """The numbers or words that stand for a missing reading, such as -9999, and any bounds to leave out."""

    @property
    def axes_of_holes(self) -> list[str]:
        """The axes along which `holes` places the holes: none, x, or x and y."""
        return list(AXES[: max(map(np.size, self.holes.values()), default=0)])

    @property
    def transforms_with_ground_level(self) -> bool:
        """Whether the `transform` uses the ground level, as it does to turn the depth of a stratum into a level."""
        return self.transform is not None and "ground_level" in self.transform.names

    def named_columns(self, axes: list[str]) -> dict[str, str]:
        """Return the headings under `columns` by their keys, without those of axes that the field does not have."""
        return {str(key): heading for key, heading in self.columns.items() if key in axes or key not in AXES}

    @model_serializer(mode="wrap")
    def _unwrap_single_items(self, dump: Any) -> Any:
        """Return the serialised keys with a list of one file or sheet replaced by that item.

        This form enters the key of the stored runs, which would change if the list were kept.
        """
        return {
            key: value[0] if key in ("file", "sheet") and len(value) == 1 else value
            for key, value in dump(self).items()
        }

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Raise an InputError if x is given in two ways, the section has no length, or a file or sheet is repeated."""
        if self.section and self.holes:
            raise InputError(
                "'holes' places them already; keep one, and choose holes for a section by 'where'", "section"
            )
        if self.section and self.section[0] == self.section[1]:
            raise InputError("the two points are the same; give both ends of the section", "section")
        if "x" in self.columns and (self.section or self.holes):
            raise InputError("the holes give x already; remove this column", "columns", "x")
        if "y" in self.columns and "y" in self.axes_of_holes:
            raise InputError("the holes give y already; remove this column, or name a level as z", "columns", "y")
        for name, place in self.holes.items():
            if np.size(place) < len(self.axes_of_holes):
                raise InputError("other holes have an [x, y]; give this one both too", "holes", name)
        for key in ("file", "sheet"):
            if len(set(getattr(self, key))) < len(getattr(self, key)):
                raise InputError(f"a {key} is listed twice; list it once", key)
        return self
