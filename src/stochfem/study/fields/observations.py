"""Measured values of a field, from a user's table."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Positive
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.probability.marginals import Marginal
from stochfem.readers.site.files import Wording
from stochfem.readers.site.readings import Readings, distinct, read_site
from stochfem.readers.site.selection import Selection

_WORDING = Wording()


@dataclass(frozen=True)
class Observations:
    """Points, values and the standard deviations of their measurement errors, in the order of the `readings`."""

    points: Array
    values: Array
    errors: Array
    readings: Readings
    cautions: list[Caution]

    def require_possible(self, laws: list[Marginal]) -> None:
        for row, (value, law) in enumerate(zip(self.values, laws, strict=True)):
            if not law.support[0] < value < law.support[1]:
                raise self.readings.error(
                    row,
                    f"{value:g} is not inside the field's range, {law.support[0]:g} to {law.support[1]:g}; widen "
                    f"that, or if it marks a missing reading add {_WORDING.missing.format(value)}",
                )

    def require_within_reach(self, mean: Array, std: Array) -> None:
        """A value such as 1e30 would leave no digits for the others, so a caution is not enough."""
        if (beyond := np.abs(self.values - mean) > 1e8 * std).any():
            values, named = (
                ", ".join(f"{value:.10g}" for value in np.unique(self.values[beyond])[:5]),
                self.readings.named(beyond),
            )
            raise InputError(
                f"{named['file']}: the field cannot come near {values} ({named['rows']}); check the unit, or if it "
                f"marks a missing reading add {_WORDING.missing.format(values)}"
            )


class ObservationsSpec(Selection):
    """Written in short as the file's name."""

    noun: ClassVar[str] = "the observations"

    error: Positive | None = None
    """The standard deviation of the measurement error, in the field's unit."""
    error_cov: Positive | None = None
    """The same as a share of each measured value."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str | list) else data

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        if self.error:
            self.one_of("error", "error_cov")
        if self.error_cov and self.error_cov > 1:
            raise InputError(f"this is a share; for {self.error_cov:g} % write {self.error_cov / 100:g}", "error_cov")
        return self

    def _lacking(self, axis: str, readings: Readings) -> InputError:
        if axis == "x" and len(set(readings.positions.values())) > 1:
            first, *_, last = dict.fromkeys(f"[{h.east:.10g}, {h.north:.10g}]" for h in readings.positions.values())
            return InputError(
                f"{readings.name}: the holes have positions, but no x; give the line along which x runs, as in "
                f"'section: [{first}, {last}]'; or place them by {_WORDING.holes.format(readings.holes[0])}; or for "
                "a field of depth alone write 'axes: [y]'"
            )
        remedy = _WORDING.column(axis, next(iter(readings.unread), "HEADING"))
        if axis == "x" and not any(one.lower() == "x" for one in readings.unread):
            holes = _WORDING.holes.format(readings.holes[0])
            remedy += f"; or place the holes by {holes}; or for a field of depth alone write 'axes: [y]'"
        elif axis != "x":
            remedy += ", or a column of depths by 'columns: {depth: ...}'"
        listed = f". The other columns are {', '.join(readings.unread[:30])}" if readings.unread else ""
        return InputError(f"{readings.name}: no column is headed '{axis}'; {remedy}{listed}")

    def read(
        self, field: str, axes: list[int], positive: bool, unit: str | None, constants: dict[str, float]
    ) -> Observations:
        """Where dense readings repeat a place, their average settles it."""
        names = [AXES[axis] for axis in axes]
        readings = read_site(self, names, _WORDING, field, unit, constants)
        for axis in (axis for axis in names if axis not in readings.columns):
            raise self._lacking(axis, readings)
        cautions = list(readings.cautions)
        if "x" not in names and len(holes := np.unique(readings.holes)) > 1 and "depth" in self.columns:
            cautions.append(Cause.HOLES_AS_ONE.caution(field, name=field, count=len(holes)))
        is_exact = not (self.error or self.error_cov) and len(readings.lines) <= MAX_UNAVERAGED_READINGS
        readings = distinct(readings, names, positive, is_exact, _WORDING)
        points, values = np.column_stack([readings.columns[axis] for axis in names]), readings.columns["value"]
        errors = np.abs(values) * self.error_cov if self.error_cov else np.full(len(values), self.error or 0.0)
        return Observations(points, values, errors, readings, cautions)
