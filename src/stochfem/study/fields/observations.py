"""Measured values of a field, from a user's table."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.arrays import Array
from stochfem.cautions import Cause, Caution
from stochfem.errors import InputError, named_rows
from stochfem.models.base import AXES
from stochfem.probability.marginals import Marginal
from stochfem.readers.spellings import TableFile
from stochfem.readers.tables import Table, read_table
from stochfem.sections import Number, Positive, Section, Text, one_or_more

MAX_OBSERVATIONS = 5000
_DECLARE = "'missing: [{}]' to the observations"


@dataclass(frozen=True)
class Observations:
    """Points, values and the standard deviations of their measurement errors, in an order that is not the file's."""

    points: Array
    values: Array
    errors: Array
    lines: Array
    cautions: list[Caution]
    notes: list[str]


def observations_of(
    table: Table,
    axes: list[str],
    positive: bool,
    exact: bool,
    remedy: str = "give a measurement 'error'",
    declare: str = _DECLARE,
) -> tuple[Array, Array, Array]:
    """Points, values and their lines in the file. If `exact`, repeats merge and contradictions are refused."""
    points, values = np.column_stack([table.columns[axis] for axis in axes]), table.columns["value"]
    if len(values) > MAX_OBSERVATIONS:
        raise InputError(
            f"{table.path}: {len(values):,} observations are over the limit of {MAX_OBSERVATIONS:,}; thin them"
        )
    if positive and values.min() <= 0:
        row = int(np.argmax(values <= 0))
        rows, value = named_rows(np.array(table.lines)[values == values[row]]), f"{values[row]:g}"
        raise table.error(
            row,
            f"a lognormal field cannot take the value {value} of {rows}; correct it, use a normal field, or if it "
            f"marks a missing reading add {declare.format(value)}",
        )
    order = np.lexsort([values, *points.T[::-1]])
    repeats = np.flatnonzero((np.diff(points[order], axis=0) == 0).all(axis=1)) if exact else np.zeros(0, dtype=int)
    for first, second in np.sort([order[repeats], order[repeats + 1]], axis=0).T:
        if values[first] != values[second]:
            raise table.error(
                second,
                f"rows {table.lines[first]} and {table.lines[second]} give different values ({values[first]:g} and "
                f"{values[second]:g}) at one location; keep one, or {remedy}",
            )
    order = np.delete(order, repeats)
    return points[order], values[order], np.array(table.lines)[order]


class ObservationsSpec(Section):
    """Written in short as the file's name."""

    noun: ClassVar[str] = "the observations"

    file: TableFile
    columns: dict[Literal["x", "y", "z", "value"], Text] = Field(default_factory=dict)
    """The table's heading for a coordinate or the value, where it is not that word."""
    sheet: Text | None = None
    """The sheet of a workbook. Default: the only one with these columns."""
    error: Positive | None = None
    """The standard deviation of the measurement error, in the field's unit."""
    error_cov: Positive | None = None
    """The same as a share of each measured value."""
    missing: Annotated[list[Number], one_or_more(float)] = Field(default_factory=list)
    """Values that stand for a missing reading, such as -9999."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        if self.error:
            self.one_of("error", "error_cov")
        if self.error_cov and self.error_cov > 1:
            raise InputError(f"this is a share; for {self.error_cov:g} % write {self.error_cov / 100:g}", "error_cov")
        return self

    def read(self, field: str, axes: list[int], box: Array, positive: bool, unit: str | None) -> Observations:
        names = [AXES[axis] for axis in axes]
        headings: dict[Any, str] = {key: key for key in (*names, "value")}
        table = read_table(
            self.file,
            headings | {k: v for k, v in self.columns.items() if k in headings},
            self.sheet,
            may_lack=headings,
        )
        table = table.with_missing(["value"], self.missing).readings_of("value")
        points, values, lines = observations_of(table, names, positive, exact=not (self.error or self.error_cov))
        cautions = table.unit_cautions({"value": unit}, about=field)
        cautions += table.suspect_values("value", field, _DECLARE)
        if outside := int(((points < box[:, 0]) | (points > box[:, 1])).any(axis=1).sum()):
            cautions.append(
                Cause.OBSERVATIONS_OUTSIDE.caution(
                    field, outside=outside, count=len(values), file=self.file.name, box=box.tolist()
                )
            )
        errors = np.abs(values) * self.error_cov if self.error_cov else np.full(len(values), self.error or 0.0)
        return Observations(points, values, errors, lines, cautions, table.notes)

    def require_possible(self, observed: Observations, laws: list[Marginal]) -> None:
        for value, law, line in zip(observed.values, laws, observed.lines, strict=True):
            if not law.support[0] < value < law.support[1]:
                raise InputError(
                    f"{self.file}: {value:g} in row {line} is not inside the field's range, {law.support[0]:g} to "
                    f"{law.support[1]:g}; widen that, or if it marks a missing reading add {_DECLARE.format(value)}"
                )

    def require_within_reach(self, observed: Observations, mean: Array, std: Array) -> None:
        """A value such as 1e30 would leave no digits for the others, so a caution is not enough."""
        beyond = np.abs(observed.values - mean) > 1e8 * std
        if beyond.any():
            values = ", ".join(f"{value:.10g}" for value in np.unique(observed.values[beyond])[:5])
            raise InputError(
                f"{self.file}: the field cannot come near {values} ({named_rows(observed.lines[beyond])}); check the "
                f"unit, or if it marks a missing reading add {_DECLARE.format(values)}"
            )
