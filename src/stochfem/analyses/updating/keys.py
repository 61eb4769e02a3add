"""The key `updating` of a study file: the measurements on the structure.

An entry is read when the study is validated. A `Measurement` then takes its place in all that is stored, so no job
needs the table, and a changed table is another task.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from stochfem.analyses.updating.entry_keys import MeasurementSpec
from stochfem.analyses.updating.entry_values import MAX_READINGS, read_measurement
from stochfem.analyses.updating.measurements import Measurement
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Section, Whole, one_or_more

# The one key of the stored form of an entry.
_STORED_KEY = "read"


def _parse_entry(data: Any, info: ValidationInfo) -> Measurement:
    """Return an entry with its numbers read, from the form in which a study writes it or the store keeps it."""
    if isinstance(data, Measurement):
        return data
    if isinstance(data, Mapping) and isinstance(data.get(_STORED_KEY), Mapping):
        return Measurement.model_validate(data[_STORED_KEY])
    return read_measurement(MeasurementSpec.model_validate(data, context=info.context))


def _dump_entry(measurement: Measurement) -> Any:
    """Return the stored form of an entry."""
    return {_STORED_KEY: measurement.model_dump(mode="json", exclude_defaults=True)}


_Entry = Annotated[
    Measurement, PlainValidator(_parse_entry, json_schema_input_type=MeasurementSpec), PlainSerializer(_dump_entry)
]


class UpdatingSpec(Section):
    """The measurements on the structure, by which the inputs, the outputs and the probabilities are updated."""

    noun: ClassVar[str] = "updating"

    measurements: Annotated[list[_Entry], Field(min_length=1, max_length=MAX_READINGS), one_or_more(MeasurementSpec)]
    """The readings of the outputs, and the bounds that the outputs are known to have kept."""
    max_runs: Annotated[Count, Field(le=2000)] = 200
    """The most runs that updating adds to those of the design."""
    seed: Whole = 0
    """The seed of the sampler's random numbers."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section as it is, or raise an InputError if it is the bare list of the measurements."""
        if isinstance(data, list):
            raise InputError("this is a list; put it under the key 'measurements'")
        return data

    @model_validator(mode="after")
    def _require_within_limit(self) -> "UpdatingSpec":
        """Raise an InputError if the entries have too many readings between them."""
        count = sum(len(measurement.values) for measurement in self.measurements)
        if count > MAX_READINGS:
            raise InputError(f"{count:,} readings are over the limit of {MAX_READINGS:,}; keep fewer", "measurements")
        return self


class UpdatingKeys(Section):
    """The key of a study that asks for Bayesian updating."""

    updating: UpdatingSpec | None = None
    """Measurements on the structure, which give updated inputs, predictions and probabilities. Default: none."""

    @property
    def measurements(self) -> list[Measurement]:
        """The study's measurements. The list is empty if it does not update."""
        return self.updating.measurements if self.updating else []

    @property
    def notes_on_readings(self) -> list[str]:
        """The sentences that say which rows of the tables of readings were left out, or taken as bounds."""
        return list(dict.fromkeys(note for measurement in self.measurements for note in measurement.notes))

    def cautions_on_readings(self, units: Mapping[str, str]) -> list[Caution]:
        """Return the cautions on the tables of readings, given the unit of each output that has one."""
        cautions = [caution for entry in self.measurements for caution in entry.table_cautions(units.get(entry.output))]
        return list(dict.fromkeys(cautions))
