"""The `observations` section of a field, and the measured values that it reads from the user's files."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Positive
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.bounded_readings import BoundedReadings, bounded_readings
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.marginals import Marginal
from stochfem.readers.site.distinct import missing_remedy, reading_text, sorted_distinct_readings
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.wording import Wording

if TYPE_CHECKING:
    from stochfem.readers.site.readings import Readings

# How messages write a remedy as keys of the study file.
_WORDING = Wording()
# A value that is this many standard deviations from the mean would leave too few digits for the other values.
_MAX_DEVIATION = 1e8
# The most values and the most headings that a message lists.
_MAX_LISTED_VALUES = 5
_MAX_LISTED_COLUMNS = 30


@dataclass(frozen=True)
class Observations:
    """The measured values of a field, in the order of the `readings` that they come from."""

    points: Array
    """The coordinates along the field's axes, with the shape (observations, axes)."""
    values: Array
    errors: Array
    """The standard deviation of each value's measurement error, which is 0 for an exact value."""
    readings: "Readings"
    cautions: list[Caution]
    """The cautions that arose when the files were read."""

    @property
    def sides(self) -> Array:
        """1 for each value that is only a lower bound, -1 for each upper bound, and 0 for each measured value."""
        return self.readings.sides

    def least_sizes(self, deviations: Array) -> Array:
        """Return the size of each value's deviation from a mean. It is 0 for a bound that this mean would keep."""
        return np.where(self.sides == 0, np.abs(deviations), np.maximum(self.sides * deviations, 0))

    def with_pseudo_observations(self, field: RandomField) -> BoundedReadings:
        """Return these as readings of the field's unit-variance Gaussian, with pseudo-observations for the bounds."""
        values, errors = field.standardised(self.points, self.values, self.errors)
        return bounded_readings(field.kernel, self.points, values, errors, self.sides)

    def require_in_support(self, distributions: list[Marginal]) -> None:
        """Raise an InputError if a value lies at or beyond an end of the field's distribution at its point.

        A bound may lie beyond the end at which it says nothing.
        """
        for row, (value, side, distribution) in enumerate(zip(self.values, self.sides, distributions, strict=True)):
            lower, upper = distribution.support
            if (value <= lower and side <= 0) or (value >= upper and side >= 0):
                raise self.readings.error(
                    row,
                    f"{reading_text(value, side)} is not inside the field's range, {lower:g} to {upper:g}; widen that, "
                    f"or {missing_remedy(value, side, _WORDING)}",
                )

    def require_no_huge_values(self, mean: Array, std: Array) -> None:
        """Raise an InputError if a value, such as 1e30, is so far from the mean that it would swamp the others."""
        is_huge = self.least_sizes(self.values - mean) > _MAX_DEVIATION * std
        for row in np.flatnonzero(is_huge & (self.sides != 0)):
            bound = reading_text(self.values[row], self.sides[row])
            raise self.readings.error(int(row), f"the field cannot come near {bound}; check the unit, or delete it")
        if is_huge.any():
            values = ", ".join(f"{value:.10g}" for value in np.unique(self.values[is_huge])[:_MAX_LISTED_VALUES])
            place = self.readings.file_and_rows(is_huge)
            raise InputError(
                f"{place['file']}: the field cannot come near {values} ({place['rows']}); check the unit, or if it "
                f"marks a missing reading add {_WORDING.missing.format(values)}"
            )


def _missing_axis_error(axis: str, readings: "Readings") -> InputError:
    """Return the InputError, with its remedies, for readings that have no coordinate along one of the field's axes."""
    if axis == "x" and len(set(readings.positions.values())) > 1:
        positions = [f"[{hole.east:.10g}, {hole.north:.10g}]" for hole in readings.positions.values()]
        first, *_, last = dict.fromkeys(positions)
        return InputError(
            f"{readings.name}: the holes have positions, but no x; give the line along which x runs, as in "
            f"'section: [{first}, {last}]'; or place them by {_WORDING.holes.format(readings.holes[0])}; or for "
            "a field of depth alone write 'axes: [y]'"
        )
    remedy = _WORDING.column(axis, next(iter(readings.unread), "HEADING"))
    if axis != "x":
        remedy += ", or a column of depths by 'columns: {depth: ...}'"
    elif not any(heading.lower() == "x" for heading in readings.unread):
        holes = _WORDING.holes.format(readings.holes[0])
        remedy += f"; or place the holes by {holes}; or for a field of depth alone write 'axes: [y]'"
    if readings.unread:
        remedy += f". The other columns are {', '.join(readings.unread[:_MAX_LISTED_COLUMNS])}"
    return InputError(f"{readings.name}: no column is headed '{axis}'; {remedy}")


def missing_solid_axis_error(axis: str, readings: "Readings", wording: Wording) -> InputError:
    """Return the InputError, with its remedies, for readings that lack a coordinate of a field in a solid."""
    remedy = wording.column(axis, next(iter(readings.unread), "HEADING"))
    if axis == "z":
        remedy += ", or name a column of depths as depth. In a solid, z is the level and y lies in plan"
    else:
        holes = wording.solid_holes.format(readings.holes[0])
        remedy += f"; or name the columns east and north; or place the holes by {holes}"
    if readings.unread:
        remedy += f". The other columns are {', '.join(readings.unread[:_MAX_LISTED_COLUMNS])}"
    return InputError(f"{readings.name}: no column is headed '{axis}'; {remedy}")


class ObservationsSpec(Selection):
    """Measured values on which the field is conditioned. The short form is the name of the file."""

    noun: ClassVar[str] = "the observations"

    error: Positive | None = None
    """The standard deviation of the measurement error, in the field's unit. Default: the values are exact."""
    error_cov: Positive | None = None
    """The standard deviation of the measurement error as a fraction of each value, in place of `error`."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, in which a file's name or a list of names stands under `file`."""
        return {"file": data} if isinstance(data, str | list) else data

    @model_validator(mode="after")
    def _check_error_keys(self) -> Self:
        """Raise an InputError if both `error` and `error_cov` are given, or if `error_cov` is above 1."""
        if self.error:
            self.one_of("error", "error_cov")
        if self.error_cov and self.error_cov > 1:
            problem = f"this is a fraction; for {self.error_cov:g} % write {self.error_cov / 100:g}"
            raise InputError(problem, "error_cov")
        return self

    def read(
        self,
        field: str,
        axes: list[int],
        positive: bool,
        unit: str | None,
        constants: dict[str, float],
        is_in_solid: bool = False,
    ) -> Observations:
        """Read the files, and return the observations of the named field with their coordinates along its `axes`.

        With `positive`, a value that is not above 0 raises an InputError. So do different exact values at one point,
        unless the readings are so many that they will be averaged. With `is_in_solid`, x and y lie in plan.
        """
        # The readers of site files are loaded only for a study that has observations.
        from stochfem.readers.site.readings import read_site

        axis_names = [AXES[axis] for axis in axes]
        readings = read_site(self, axis_names, _WORDING, field, unit, constants, is_in_solid=is_in_solid)
        for axis in axis_names:
            if axis not in readings.columns:
                if is_in_solid:
                    raise missing_solid_axis_error(axis, readings, _WORDING)
                raise _missing_axis_error(axis, readings)
        cautions = list(readings.cautions)
        is_profile = axis_names == ["z"] if is_in_solid else "x" not in axis_names and "depth" in self.columns
        if is_profile:
            hole_count = len(np.unique(readings.holes))
            if hole_count > 1:
                cautions.append(Cause.HOLES_AS_ONE.caution(field, name=field, count=hole_count))
        is_exact = not (self.error or self.error_cov) and len(readings.lines) <= MAX_UNAVERAGED_READINGS
        readings = sorted_distinct_readings(readings, axis_names, positive, is_exact, _WORDING)
        points = np.column_stack([readings.columns[axis] for axis in axis_names])
        values = readings.columns["value"]
        errors = np.abs(values) * self.error_cov if self.error_cov else np.full(len(values), self.error or 0.0)
        return Observations(points, values, errors, readings, cautions)
