"""The key `data` of an input: the test results to which its distribution is fitted."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import File, Number, Section, Text, Value, as_list, one_or_more
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import holds_number
from stochfem.readers.site.selection import Condition, Marker, Selection
from stochfem.readers.site.wording import Wording

if TYPE_CHECKING:
    from stochfem.readers.site.samples import MeasuredSample


def _column_remedy(key: str, heading: str) -> str:
    """Return the advice for a column that a table lacks, which is that of the values or one under `where`."""
    return f"name it, as in 'column: \"{heading}\"'" if key == "value" else "correct its heading under 'where'"


# How messages write a remedy as keys of `data`.
WORDING = Wording(column=_column_remedy, missing="'missing: [{}]' to its 'data'")


def _parse_typed_value(data: Any) -> tuple[float, int]:
    """Return an item of `values` as its number and its side: 1 for a bound such as '>120', -1 for '<5', or else 0."""
    sign, number = split_bound(data.strip() if isinstance(data, str) else data) or ("", data)
    if isinstance(number, float) and np.isnan(number):
        raise InputError("this is not a number; leave the missing values out")
    return TypeAdapter(Number).validate_python(number), {">": 1, "<": -1, "": 0}[sign]


def _is_file_name(item: Any) -> bool:
    """Return whether an item of the short form names a file, and is not a typed value."""
    return isinstance(item, Path) or (isinstance(item, str) and not holds_number(item) and not split_bound(item))


_TypedValue = Annotated[tuple[float, int], PlainValidator(_parse_typed_value, json_schema_input_type=float | str)]


class DataSpec(Section):
    """The test results to which an input's distribution is fitted. The short form is a file's name, or the values."""

    noun: ClassVar[str] = "the data"

    file: Annotated[list[File], Field(min_length=1, max_length=1000), one_or_more(str)] | None = None
    """The file with the results, or a list of files. Each is a table, or an AGS, GEF or BRO-XML file."""
    column: Text | None = None
    """The heading of the column of results, or its position from 1. Default: the only column of numbers."""
    sheet: Annotated[list[Text], one_or_more(str)] = Field(default_factory=list)
    """The sheet of a workbook or the group of an AGS file, or a list. Default: the only one with this column."""
    where: dict[Text, Condition] = Field(default_factory=dict)
    """Conditions that the rows must meet: under a column's heading, a range {from, to} or a list."""
    transform: Value | None = None
    """A formula of `value` and the constants that gives the input's value, as for a change of unit."""
    missing: Annotated[list[Marker], one_or_more(float | str)] = Field(default_factory=list)
    """The numbers or words that stand for a missing result, such as -999, and any bounds to leave out."""
    values: Annotated[list[_TypedValue], one_or_more(float | str)] | None = None
    """The results themselves, in place of a file. A bound is written in quotes, as in '>120'."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, in which names stand under `file` and numbers under `values`."""
        if isinstance(data, Mapping):
            return data
        if hasattr(data, "shape"):
            if sum(size > 1 for size in data.shape) > 1:
                raise InputError(f"this has the shape {data.shape}; give one column of it")
            data = np.ravel(data)
        items = as_list(data)
        return {"file" if items and all(map(_is_file_name, items)) else "values": items}

    @classmethod
    def remedy_for(cls, key: str, known: list[str]) -> str:
        """Return the advice for an unknown key. A change of unit is written as a transform."""
        if key in ("scale", "factor", "unit"):
            return "to change the unit write 'transform: value * 1e6', and put the label 'unit' beside 'data'"
        return super().remedy_for(key, known)

    @model_validator(mode="after")
    def _require_file_or_values(self) -> Self:
        """Raise an InputError unless there are either typed values alone, or files and sheets that differ."""
        if self.one_of("file", "values") == "values":
            for key in ("column", "sheet", "where", "transform", "missing"):
                if getattr(self, key):
                    raise InputError("this is only for a 'file'; remove it, and type the values as they are meant", key)
        for key, items in (("file", [path.resolve() for path in self.file or ()]), ("sheet", self.sheet)):
            if len(set(items)) < len(items):
                raise InputError(f"a {key} is listed twice; list it once", key)
        return self

    def read(self, name: str, unit: str | None, constants: Mapping[str, float]) -> "MeasuredSample":
        """Return the results for the input of this name and unit, in the order in which they are given."""
        # The readers of site files are loaded only for a study that has data.
        from stochfem.readers.site.columns.only_column import only_column
        from stochfem.readers.site.files import read_site_file
        from stochfem.readers.site.samples import read_sample, typed_sample

        if not self.file:
            return typed_sample(self.values or [], name)
        first = self.file[0]
        contents = {first: read_site_file(first)}
        column = self.column or only_column(first, contents[first], self.sheet, self.where)
        selection = Selection.model_construct(
            file=self.file,
            columns={"value": column},
            sheet=self.sheet,
            where=self.where,
            transform=self.transform,
            missing=self.missing,
        )
        sample = read_sample(selection, WORDING, name, unit, constants, contents)
        if self.column:
            return sample
        return replace(sample, notes=[f"{name} is fitted to '{sample.heading}' in {first.name}.", *sample.notes])
