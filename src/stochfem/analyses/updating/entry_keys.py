"""The keys of one entry under `updating.measurements`, as a study writes them."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from stochfem.analyses.updating.measurements import ErrorPrior
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Count, File, Number, Positive, Section, Text, Value, as_list, one_or_more
from stochfem.numerics.probability.distribution_keys import InputDistribution, require_keys_of_its_kind
from stochfem.readers.bounds import split_bound
from stochfem.readers.site.selection import Condition, Marker

_TABLE_KEYS = ("column", "sheet", "where", "transform", "missing")
_NUMBER = TypeAdapter(Number)


class Column(Section):
    """A column of the table that holds the readings."""

    noun: ClassVar[str] = "a column of the table"

    column: Text
    """The heading of the column, or its position from 1."""


class ErrorDistribution(Section):
    """The distribution of a measurement error that is not known, and is inferred. It is written like an input's."""

    noun: ClassVar[str] = "an error's distribution"

    distribution: InputDistribution
    """The name of the distribution, which must have no negative values."""
    mean: Number | None = None
    """The mean of the error itself, never of its logarithm."""
    std: Positive | None = None
    """The standard deviation of the error itself, never of its logarithm."""
    cov: Positive | None = None
    """The coefficient of variation, in place of `std`."""
    lower: Number | None = None
    """The lower end of a uniform, loguniform, triangular or beta distribution."""
    mode: Number | None = None
    """The most likely value of a triangular distribution."""
    upper: Number | None = None
    """The upper end of a uniform, loguniform, triangular or beta distribution."""
    parameters: dict[Text, Number] | None = None
    """The parameters of a `scipy.NAME` distribution under SciPy's own names."""
    truncate: tuple[Number | None, Number | None] | None = None
    """The limits [lower, upper] at which the distribution is cut off; either may be null."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what messages call the section and its keys, or raise an InputError for another kind's keys."""
        if data.get("distribution") == "discrete":
            raise InputError("an error cannot be discrete; give it a continuous distribution", "distribution")
        require_keys_of_its_kind(data)
        return super().known_keys(data)

    def prior(self, is_relative: bool) -> ErrorPrior:
        """Return the distribution as a record, or raise an InputError if it is impossible or has negative values."""
        keys = self.given("mean", "std", "cov", "lower", "mode", "upper", "parameters")
        prior = ErrorPrior(
            distribution=self.distribution,
            parameters={key: getattr(self, key) for key in keys},
            truncate=self.truncate,
            is_relative=is_relative,
        )
        if prior.marginal().support[0] < 0:
            raise InputError(
                "an error is a std, and this distribution has negative values; use lognormal or loguniform, or cut it "
                "off with 'truncate: [0, null]'"
            )
        return prior


def _is_blank(item: Any) -> bool:
    """Return whether an item of a list stands for no value: null, or the NaN of an array."""
    return item is None or (isinstance(item, float) and math.isnan(item))


def _nested(data: Any, parse: Callable[[Any], Any], depth: int) -> Any:
    """Return an item, or lists of items up to this depth, with each item parsed. A blank item becomes None."""
    data = data.tolist() if hasattr(data, "tolist") else data
    if not isinstance(data, list | tuple | range):
        return None if _is_blank(data) else parse(data)
    if depth == 0:
        raise InputError("this is a list; give one number here")
    if not data:
        raise InputError("this list is empty; fill it in")
    items = []
    for i, item in enumerate(data):
        with within(i):
            items.append(_nested(item, parse, depth - 1))
    return items


def _number(data: Any) -> float:
    """Return a number, or raise an InputError."""
    try:
        return _NUMBER.validate_python(data)
    except ValueError as error:
        raise error.errors()[0]["ctx"]["error"] from None  # type: ignore[attr-defined]


def _typed_reading(data: Any) -> tuple[float, int]:
    """Return a typed reading as its number and its side: 1 for a bound such as '>120', -1 for '<5', or else 0."""
    sign, number = split_bound(data.strip() if isinstance(data, str) else data) or ("", data)
    return _number(number), {">": 1, "<": -1, "": 0}[sign]


def _parse_values(data: Any) -> list[Any]:
    """Return the typed readings as a list, or as a list of lists."""
    return list(_nested(as_list(data), _typed_reading, depth=2))


def _parse_per_reading(data: Any) -> Any:
    """Return a number, a list of numbers or a `Column`."""
    return Column.model_validate(data) if isinstance(data, Mapping) else _nested(data, _number, depth=1)


def _parse_error(data: Any) -> Any:
    """Return a number, a list or lists of numbers, a `Column` or an `ErrorDistribution`."""
    if isinstance(data, Mapping):
        return (Column if "column" in data else ErrorDistribution).model_validate(data)
    return _nested(data, _number, depth=2)


_Item = float | str | None
_Values = Annotated[Any, PlainValidator(_parse_values, json_schema_input_type=float | str | list[_Item | list[_Item]])]
_Errors = float | list[float | list[float | None] | None]
_Error = Annotated[Any, PlainValidator(_parse_error, json_schema_input_type=_Errors | Column | ErrorDistribution)]
_Given = Annotated[Any, PlainValidator(_parse_per_reading, json_schema_input_type=float | list[float | None] | Column)]
_Component = Annotated[Any, PlainValidator(_parse_per_reading, json_schema_input_type=Count | list[Count] | Column)]


class MeasurementSpec(Section):
    """Readings of one output, typed or from a table, or bounds that the output is known to have kept."""

    noun: ClassVar[str] = "a measurement"

    output: Text
    """The name of the output that was measured."""
    values: _Values | None = None
    """The readings: repeated ones of a scalar, or one for each component of a vector, or several such lists."""
    file: Annotated[list[File], Field(min_length=1, max_length=1000), one_or_more(str)] | None = None
    """The table with one reading to a row, in place of `values`, or a list of tables."""
    column: Text | None = None
    """The heading of the table's column of readings, or its position from 1."""
    sheet: Annotated[list[Text], one_or_more(str)] | None = None
    """The sheet of a workbook, or a list. Default: the only one with this column."""
    where: dict[Text, Condition] | None = None
    """Conditions that the table's rows must meet: under a column's heading, a range {from, to} or a list."""
    transform: Value | None = None
    """A formula of `value` that turns a reading in the table into the output's value, as for a change of unit."""
    missing: Annotated[list[Marker], one_or_more(float | str)] | None = None
    """The numbers or words that stand for a missing reading in the table, such as -999."""
    above: Number | None = None
    """A value that the output is known to have exceeded, in place of readings."""
    below: Number | None = None
    """A value that the output is known to have stayed below, in place of readings."""
    error: _Error | None = None
    """The std of each reading, in the output's unit: a number, a list, a column, or a distribution to infer it."""
    error_cov: _Error | None = None
    """The std as a fraction of each reading, in place of `error`. Write 0.1 for 10 %."""
    component: _Component | None = None
    """The component of a vector that was measured, counted from 1: a number, a list or a column."""
    given_values: dict[Text, _Given] = Field(default_factory=dict, alias="given")
    """The values that constants or random inputs had during the readings: each a number, a list or a column."""

    @classmethod
    def remedy_for(cls, key: str, known: list[str]) -> str:
        """Return the advice for an unknown key. Other programs have other names for the error and for a unit."""
        if key in ("std", "sigma", "noise", "cov"):
            return "write the std of a reading as 'error', or as a fraction of the reading as 'error_cov'"
        if key in ("scale", "factor", "unit"):
            return "give the readings in the output's unit; for a table, write 'transform: value * 1e-3'"
        return super().remedy_for(key, known)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError unless the entry has one kind of readings, and only keys that go with that kind."""
        bounds = self.given("above", "below")
        if not bounds and not self.given("values", "file"):
            raise InputError("a measurement needs 'values', 'file', 'above' or 'below'; add one")
        self.one_of("values", "file", *bounds[:1])
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise InputError("no value is above the one and below the other; swap them", "below")
        if self.given("error", "error_cov"):
            self.one_of("error", "error_cov")
        if self.file:
            self._check_table_keys()
        else:
            for key in self.given(*_TABLE_KEYS):
                raise InputError("this is only for a 'file'; remove it, and type the values as they are meant", key)
        return self

    def _check_table_keys(self) -> None:
        """Raise an InputError if a table's column is not named, or a file or a sheet is listed twice."""
        if self.column is None:
            raise InputError("'column' is missing; add the heading of the readings, or their position from 1")
        for key, items in (("file", [path.resolve() for path in self.file or ()]), ("sheet", self.sheet or [])):
            if len(set(items)) < len(items):
                raise InputError(f"a {key} is listed twice; list it once", key)
