"""An input's test results with the distribution that was fitted to them.

A study is fitted once, when it is validated. The record then takes the place of the key `data` in all that is stored,
so no job and no stored surrogate needs the table or the optimiser.
"""

import json
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from stochfem.core.cautions import Caution
from stochfem.core.digests import digest
from stochfem.core.errors import InputError
from stochfem.core.records import Record
from stochfem.numerics.inference.fitting import DataFit, ImpossibleValue, fit_distribution
from stochfem.readers.site.distinct import missing_remedy
from stochfem.study.input_data import WORDING, DataSpec

if TYPE_CHECKING:
    from stochfem.readers.site.samples import MeasuredSample

# The one key of the stored form of `data`.
STORED_KEY = "fitted"
# So many fits are remembered, since the variants of a study mostly repeat those of its base.
_REMEMBERED_FITS = 256

Limits = tuple[float | None, float | None]


def _with_numbers(keys: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Return a distribution's keys with each of SciPy's parameters converted."""
    if "parameters" not in keys:
        return dict(keys)
    return {**keys, "parameters": {name: convert(value) for name, value in keys["parameters"].items()}}


# The keys of a distribution. A parameter of SciPy may be infinite, which JSON can hold only as text.
_Keys = Annotated[
    dict[str, Any],
    AfterValidator(lambda keys: _with_numbers(keys, float)),
    PlainSerializer(lambda keys: _with_numbers(keys, lambda value: value if math.isfinite(value) else str(value))),
]


class FittedData(Record):
    """A sample, and the most likely distribution of one family for it."""

    family: str
    fixed: _Keys
    """The parameters that the study fixes."""
    limits: Limits
    """The limits of any truncation."""
    values: list[float]
    """The values in ascending order, so that the order of the rows changes nothing."""
    sides: list[int]
    """1 for each value that is only a lower bound, -1 for each upper bound, and 0 for each measured value."""
    stated: _Keys
    """The keys with which a study would state the fitted distribution."""
    source: str
    """The column and the file in words."""
    unit: str | None = None
    """The unit that the file states."""
    cautions: list[Caution] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    paired_with: list[str] = Field(default_factory=list)
    """The other inputs that are read from the same rows."""
    constants: list[str] = Field(default_factory=list)
    """The constants that the transform of the values uses."""

    @property
    def bound_count(self) -> int:
        """The number of values that are only bounds."""
        return len(self.sides) - self.sides.count(0)

    @property
    def sample_digest(self) -> str:
        """A hash of all that the fit follows from."""
        return digest([self.family, self.fixed, self.limits, self.values, self.sides])

    def fit_again(self) -> DataFit:
        """Return the fit as this machine's optimiser finds it, which may differ from `stated` in the last digits."""
        return _fit(
            self.family, json.dumps(self.fixed, sort_keys=True), self.limits, tuple(self.values), tuple(self.sides)
        )


@lru_cache(maxsize=_REMEMBERED_FITS)
def _fit(family: str, given: str, limits: Limits, values: tuple[float, ...], sides: tuple[int, ...]) -> DataFit:
    """Return the most likely distribution of a family. `given` holds the fixed parameters as JSON."""
    lower, upper = limits
    ends = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
    return fit_distribution(family, np.array(values), np.array(sides), json.loads(given), ends)


def _impossible_value_error(sample: "MeasuredSample", index: int, problem: str) -> InputError:
    """Return the error for a value that the family cannot take, with its file and all the rows that have it."""
    if not sample.rows:
        return InputError(problem, "data", "values", index)
    side = sample.sides[index]
    place, rows = sample.place(np.flatnonzero((sample.values == sample.values[index]) & (sample.sides == side)))
    remedy = missing_remedy(sample.untransformed[index], side, WORDING)
    return InputError(f"{place}: under {sample.heading} ({rows}), {problem}; or {remedy}", "data")


def fitted_data(sample: "MeasuredSample", family: str, given: Mapping[str, Any], limits: Limits) -> FittedData:
    """Return a sample with its fit, or raise an InputError that names the file and any row at fault."""
    order = np.lexsort([sample.sides, sample.values])
    # Adding 0 turns -0.0 into 0.0.
    values = (sample.values[order] + 0.0).tolist()
    sides = sample.sides[order].tolist()
    try:
        fit = _fit(family, json.dumps(given, sort_keys=True), limits, tuple(values), tuple(sides))
    except ImpossibleValue as error:
        raise _impossible_value_error(sample, int(order[error.index]), error.problem) from None
    except InputError as error:
        if error.keys:
            raise
        # The notes name the rows that were skipped, which may be why there are too few values.
        sentences = [f"{sample.source}: {error.problem}", *(note.rstrip(".") for note in sample.notes)]
        raise InputError(". ".join(sentences), "data") from None
    return FittedData(
        family=family,
        fixed=dict(given),
        limits=limits,
        values=values,
        sides=sides,
        stated=fit.stated,
        source=sample.source,
        unit=sample.unit,
        cautions=sample.cautions,
        notes=sample.notes,
    )


def _parse_data(data: Any, info: ValidationInfo) -> DataSpec | FittedData:
    """Return the key `data` as a study writes it, or as the store keeps it."""
    if isinstance(data, FittedData):
        return data
    if isinstance(data, Mapping) and isinstance(data.get(STORED_KEY), Mapping):
        return FittedData.model_validate(data[STORED_KEY])
    return DataSpec.model_validate(data, context=info.context)


def _dump_data(data: FittedData, info: SerializationInfo) -> Any:
    """Return the sample's digest and the fitted parameters for `Section.identity`, and otherwise the whole record.

    The parameters are part of the key of the runs, so no run can be taken for one of another distribution.
    """
    if info.context:
        return digest([data.sample_digest, data.stated])
    return {STORED_KEY: data.model_dump(mode="json", exclude_defaults=True)}


# The type of the key `data`. It holds a `DataSpec` only until the study's constants are known.
Data = Annotated[
    DataSpec | FittedData, PlainValidator(_parse_data, json_schema_input_type=DataSpec), PlainSerializer(_dump_data)
]
