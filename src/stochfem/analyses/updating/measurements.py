"""An entry under `updating.measurements` with its numbers read, and the readings that it stands for."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from stochfem.analyses.reliability.records import Side
from stochfem.analyses.updating.readings import Given, Reading, Readings
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, within
from stochfem.core.records import Record
from stochfem.numerics.probability.distribution_keys import stated_marginal
from stochfem.numerics.probability.marginals import Marginal


class ErrorPrior(Record):
    """The prior distribution of a measurement error that is inferred."""

    distribution: str
    parameters: dict[str, Any]
    truncate: tuple[float | None, float | None] | None = None
    is_relative: bool = False
    """Whether the error is a fraction of each reading."""

    def marginal(self) -> Marginal:
        """Return the distribution, after any truncation."""
        return stated_marginal(self.distribution, self.parameters, self.truncate, "error")


class Measurement(Record):
    """The readings of one output. Each list has one item for each reading."""

    output: str
    values: list[float]
    sides: list[Side | None]
    """For each bound, the side of its value on which the output lay."""
    errors: list[float]
    """The std of each reading, or its factor on the inferred error."""
    given: dict[str, list[float]] = Field(default_factory=dict)
    """The value of each given input or constant during each reading."""
    components: list[int] | None = None
    """The component of each reading, counted from 1, if the study names them."""
    positions: list[int] | None = None
    """The position of each typed value in its list, counted from 0. For a vector, that is its component."""
    list_length: int | None = None
    """The length of each list of typed values, with its nulls."""
    has_several_lists: bool = False
    """Whether the typed values are a list of lists."""
    error_prior: ErrorPrior | None = None
    source: str | None = None
    """The column and the file in words, if the readings are from a table."""
    unit: str | None = None
    """The unit that the table states."""
    cautions: list[Caution] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    constants: dict[str, float] = Field(default_factory=dict)
    """The study's own value of each constant under `given`."""

    def for_task(self, constants: Mapping[str, float]) -> "Measurement":
        """Return the measurement with the study's constants, and without the remarks that change no number."""
        # Every field is set, so that the task's hash is the same for a study as it is written and as it is stored.
        kept = {key: value for key, value in self if key not in ("unit", "cautions", "notes")}
        own = {name: constants[name] for name in self.given if name in constants}
        return Measurement.model_validate(kept | {"constants": own})

    def table_cautions(self, unit: str | None) -> list[Caution]:
        """Return the cautions on the table of readings, given the unit that the study states for the output."""
        if not unit or not self.unit:
            return self.cautions
        # The readers of site files are loaded only for a study that has a table of readings.
        from stochfem.readers.site.values import normalise_unit

        if normalise_unit(unit) == normalise_unit(self.unit):
            return self.cautions
        caution = Cause.OTHER_UNIT.caution(file=self.source, column=self.output, found=self.unit, unit=unit)
        remedy = "Convert the readings, as by 'transform: value * 1e-3', or correct 'units' in the study."
        return [*self.cautions, caution.replaced(remedy=remedy)]

    def extreme_given(self) -> list[dict[str, float]]:
        """Return the given values during those readings in which one of them is least or largest."""
        indices = {values.index(pick(values)) for values in self.given.values() for pick in (min, max)}
        return [{name: values[index] for name, values in self.given.items()} for index in sorted(indices)]

    def given_in(self, index: int) -> Given:
        """Return the values that are given during one reading, except those that equal the study's own constants."""
        pairs = [(name, values[index]) for name, values in sorted(self.given.items())]
        return tuple((name, value) for name, value in pairs if self.constants.get(name) != value)


def _scalar_components(measurement: Measurement) -> list[int | None]:
    """Return None for each reading of a scalar, or raise an InputError if they are written as those of a vector."""
    output = measurement.output
    if measurement.components and max(measurement.components) > 1:
        raise InputError(f"{output} is one number, and has no components; remove this key", "component")
    if measurement.has_several_lists and measurement.list_length != 1 and not measurement.components:
        raise InputError(f"{output} is one number; write its repeated readings as one plain list", "values")
    return [None] * len(measurement.values)


def _vector_components(measurement: Measurement, length: int) -> list[int | None]:
    """Return the component of each reading of a vector, from 0, or raise an InputError if they do not fit it."""
    output = measurement.output
    if measurement.components:
        largest = max(measurement.components)
        if largest > length:
            problem = f"{output} has {length:,} components, and so no component {largest:,}; count them from 1"
            raise InputError(problem, "component")
        return [component - 1 for component in measurement.components]
    if measurement.source:
        raise InputError(
            f"{output} has {length:,} components; say which was measured, as in 'component: 1', or name the column "
            "that does, as in 'component: {column: gauge}'",
            "file",
        )
    if measurement.positions is None:
        return [None] * len(measurement.values)
    if measurement.list_length != length:
        raise InputError(
            f"{output} has {length:,} components, and a list here has {measurement.list_length:,}; give one value for "
            "each, with null where there is none, or choose some by 'component', counted from 1",
            "values",
        )
    return list(measurement.positions)


def _error_name(measurements: list[Measurement], index: int) -> str | None:
    """Return the name of a measurement's inferred error, or None. It has the entry's number where that is needed."""
    measurement = measurements[index]
    if measurement.error_prior is None:
        return None
    name = f"{'relative ' if measurement.error_prior.is_relative else ''}error of {measurement.output}"
    namesakes = [other for other in measurements if other.error_prior and other.output == measurement.output]
    return f"{name} ({index + 1})" if len(namesakes) > 1 else name


def error_units(measurements: list[Measurement], units: Mapping[str, str]) -> dict[str, str]:
    """Return the unit of each inferred error that has one, given those of the outputs."""
    of_errors = {}
    for i, measurement in enumerate(measurements):
        name = _error_name(measurements, i)
        if name and measurement.error_prior and not measurement.error_prior.is_relative and measurement.output in units:
            of_errors[name] = units[measurement.output]
    return of_errors


def readings_of(measurements: list[Measurement], lengths: Mapping[str, int]) -> Readings:
    """Return the readings one by one, or raise an InputError where they do not fit the outputs' `lengths`."""
    entries = []
    error_priors = {}
    for i, measurement in enumerate(measurements):
        length = lengths[measurement.output]
        with within("updating", "measurements", i):
            components = _scalar_components(measurement) if length == 1 else _vector_components(measurement, length)
        error_name = _error_name(measurements, i)
        if error_name and measurement.error_prior:
            error_priors[error_name] = measurement.error_prior.marginal()
        for k, component in enumerate(components):
            reading = Reading(
                output=measurement.output,
                value=measurement.values[k],
                error=measurement.errors[k],
                component=component,
                side=measurement.sides[k],
                given=measurement.given_in(k),
                inferred_error=error_name,
            )
            entries.append(reading)
    return Readings(entries, error_priors)
