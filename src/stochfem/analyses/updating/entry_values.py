"""Turning an entry under `updating.measurements` into a `Measurement`, with each key's value for every reading."""

from typing import Any, Protocol

from stochfem.analyses.reliability.records import Side
from stochfem.analyses.updating.entry_keys import Column, ErrorDistribution, MeasurementSpec
from stochfem.analyses.updating.measurements import Measurement
from stochfem.core.errors import InputError, within

# The most readings of a study. Every stored task holds them all, and the summary lists them.
MAX_READINGS = 5000
_SIDES: dict[int, Side | None] = {1: "above", -1: "below", 0: None}
_NO_TABLE = "only a 'file' has columns; type the numbers here"


class Source(Protocol):
    """The readings of an entry: typed ones, the rows of a table, or bounds."""

    values: list[float]
    sides: list[int]
    """1 for each value that the output exceeded, -1 for each that it stayed below, and 0 for each measured value."""

    def spread(self, setting: Any, by_list: bool = False) -> list[float]:
        """Return a key's list or column as one number for each reading.

        With `by_list`, an item of a plain list belongs to a whole list of typed readings, not to a position in each.
        """

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an InputError that states a problem with one reading."""

    def description(self) -> dict[str, Any]:
        """Return the fields of a `Measurement` that say where the readings come from."""


class _TypedReadings:
    """The readings under `values`."""

    def __init__(self, typed: list[Any]) -> None:
        self._is_nested = any(isinstance(item, list) for item in typed)
        self._lists = typed if self._is_nested else [typed]
        for i, items in enumerate(self._lists):
            if not isinstance(items, list):
                raise InputError("the other items are lists; write this one as a list too", "values", i)
            if len(items) != len(self._lists[0]):
                problem = f"this list has {len(items):,} values, and the first has {len(self._lists[0]):,}"
                raise InputError(f"{problem}; write null where there is no reading", "values", i)
        self._places = [(i, k) for i, items in enumerate(self._lists) for k, item in enumerate(items) if item]
        if not self._places:
            raise InputError("every value is null; give a reading", "values")
        self.values = [self._lists[i][k][0] for i, k in self._places]
        self.sides = [self._lists[i][k][1] for i, k in self._places]

    def _as_lists(self, setting: list[Any], by_list: bool) -> list[list[Any]]:
        """Return a key's list in the shape of the lists of readings, or raise an InputError if it has another."""
        count = len(self._lists)
        length = len(self._lists[0])
        if any(isinstance(item, list) for item in setting):
            if (
                not self._is_nested
                or [len(item) if isinstance(item, list) else 0 for item in setting] != [length] * count
            ):
                raise InputError("these lists have another shape than 'values'; give one number for each reading")
            return setting
        is_by_list = by_list and self._is_nested
        expected = count if is_by_list else length
        if len(setting) != expected:
            holder = "each list under 'values'" if self._is_nested and not by_list else "'values'"
            problem = f"this list has {len(setting):,} items, and {holder} has {expected:,}"
            raise InputError(f"{problem}; give as many, or one number for all")
        return [[item] * length for item in setting] if is_by_list else [setting] * count

    def spread(self, setting: Any, by_list: bool = False) -> list[float]:
        """Return a key's list as one number for each reading."""
        if isinstance(setting, Column):
            raise InputError(_NO_TABLE)
        lists = self._as_lists(setting, by_list)
        numbers = [lists[i][k] for i, k in self._places]
        if None in numbers:
            raise self.error_at(numbers.index(None), "this has null; give a number")
        return numbers

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an InputError that states a problem with one reading, and gives its position."""
        i, k = self._places[index]
        return InputError(f"for value {k + 1}{f' of list {i + 1}' if self._is_nested else ''}, {problem}")

    def description(self) -> dict[str, Any]:
        """Return the position of each reading in its list, and the shape of the lists."""
        positions = [k for _, k in self._places]
        return {"positions": positions, "list_length": len(self._lists[0]), "has_several_lists": self._is_nested}


class _Bounds:
    """The bounds under `above` and `below`, repeated for each of the components that the entry lists."""

    def __init__(self, spec: MeasurementSpec) -> None:
        self._limits = [(value, side) for value, side in ((spec.above, 1), (spec.below, -1)) if value is not None]
        self._components: list[Any] = spec.component if isinstance(spec.component, list) else [None]
        self.values = [value for _ in self._components for value, _ in self._limits]
        self.sides = [side for _ in self._components for _, side in self._limits]

    def spread(self, setting: Any, by_list: bool = False) -> list[float]:
        """Return the list of components with one for each bound. No other key of a bound may be a list."""
        if isinstance(setting, Column):
            raise InputError(_NO_TABLE)
        if setting is not self._components or None in setting:
            raise InputError("a bound takes one number here; write an entry for each, or bounds as 'values', like '>0'")
        return [component for component in setting for _ in self._limits]

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an InputError that states a problem with a bound."""
        return InputError(problem)

    def description(self) -> dict[str, Any]:
        """Return nothing, since bounds have neither positions nor a file."""
        return {}


def _source_of(spec: MeasurementSpec) -> Source:
    """Return an entry's readings, and read them if they are in a table."""
    if spec.file:
        # The readers of site files are loaded only for a study that has a table of readings.
        from stochfem.analyses.updating.entry_table import TableReadings

        return TableReadings(spec)
    return _Bounds(spec) if spec.values is None else _TypedReadings(spec.values)


def _for_each_reading(source: Source, setting: Any, by_list: bool = False) -> list[float]:
    """Return a key's number, list or column as one number for each reading."""
    if setting is None:
        raise InputError("this has no value; give a number")
    return [setting] * len(source.values) if isinstance(setting, float) else source.spread(setting, by_list)


def _refuse_first(source: Source, setting: Any, problems: list[str | None]) -> None:
    """Raise an InputError for the first reading that has a problem. One number for all the readings names none."""
    for index, problem in enumerate(problems):
        if problem:
            raise InputError(problem) if isinstance(setting, float) else source.error_at(index, problem)


def _error_problem(error: float, is_bound: bool, is_relative: bool) -> str | None:
    """Return what is wrong with the stated error of a reading, or None."""
    if error < 0 or (error == 0 and not is_bound):
        return f"the error is {error:g}, and must be above 0; give the std of the reading, with the model's own error"
    if is_relative and error >= 1:
        return f"{error:g} is {100 * error:g} % of the reading; give a fraction below 1, such as 0.1 for 10 %"
    return None


def _errors(spec: MeasurementSpec, source: Source) -> dict[str, Any]:
    """Return the fields of a `Measurement` that describe its errors."""
    keys = spec.given("error", "error_cov")
    if not keys:
        if 0 in source.sides:
            raise InputError("'error' is missing; add the std of a reading, or 'error_cov' for a fraction of it")
        return {"errors": [0.0] * len(source.values)}
    setting = getattr(spec, keys[0])
    is_relative = keys[0] == "error_cov"
    scales = [abs(value) if is_relative else 1.0 for value in source.values]
    with within(keys[0]):
        if 0 in scales:
            raise source.error_at(scales.index(0), "the reading is 0, and a fraction of that is no error; give 'error'")
        if isinstance(setting, ErrorDistribution):
            return {"errors": scales, "error_prior": setting.prior(is_relative)}
        errors = _for_each_reading(source, setting)
        pairs = zip(errors, source.sides, strict=True)
        _refuse_first(source, setting, [_error_problem(error, side != 0, is_relative) for error, side in pairs])
    return {"errors": [error * scale for error, scale in zip(errors, scales, strict=True)]}


def _components(source: Source, setting: Any) -> list[int]:
    """Return the component of each reading, or raise an InputError for one that is no whole number from 1."""
    numbers = _for_each_reading(source, setting)
    problems = [
        None if number >= 1 and number.is_integer() else f"{number:g} is no component; count them 1, 2, 3"
        for number in numbers
    ]
    _refuse_first(source, setting, problems)
    return [int(number) for number in numbers]


def read_measurement(spec: MeasurementSpec) -> Measurement:
    """Return an entry's readings with the error, the component and the given values of each."""
    source = _source_of(spec)
    if len(source.values) > MAX_READINGS:
        remedy = "choose some rows by 'where'" if spec.file else "keep fewer"
        raise InputError(f"{len(source.values):,} readings are over the limit of {MAX_READINGS:,}; {remedy}")
    fields = _errors(spec, source)
    if spec.component is not None:
        with within("component"):
            fields["components"] = _components(source, spec.component)
    given = {}
    for name, setting in spec.given_values.items():
        with within("given", name):
            # Adding 0 turns -0.0 into 0.0.
            given[name] = [value + 0.0 for value in _for_each_reading(source, setting, by_list=True)]
    sides = [_SIDES[side] for side in source.sides]
    return Measurement(
        output=spec.output, values=source.values, sides=sides, given=given, **fields, **source.description()
    )
