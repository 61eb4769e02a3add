"""The readings of an entry under `updating.measurements` that stand in a table, one to a row."""

from typing import Any

from stochfem.analyses.updating.entry_keys import Column, MeasurementSpec
from stochfem.core.cautions import Cause
from stochfem.core.errors import InputError
from stochfem.core.formula import Formula
from stochfem.readers.site.files import Contents
from stochfem.readers.site.samples import MeasuredSample, read_sample
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.wording import Wording

# These cautions take the values for a sample of one population, which a series over time or load is not. Updating
# compares each reading with the model instead.
_CAUTIONS_ON_A_SAMPLE = {cause.code for cause in (Cause.CORRELATED_VALUES, Cause.OUTLIER, Cause.CAPPED_VALUE)}


def _column_remedy(key: str, heading: str) -> str:
    """Return the advice for a column that a table lacks, which is one of numbers or one under `where`."""
    return f"name it, as in 'column: \"{heading}\"'" if key == "value" else "correct its heading under 'where'"


_WORDING = Wording(column=_column_remedy, missing="'missing: [{}]' to the measurement")


class TableReadings:
    """The readings in one column of a table. The entry's other columns are matched to them row by row."""

    def __init__(self, spec: MeasurementSpec) -> None:
        self._spec = spec
        self._contents: Contents = {}
        self._sample = self._read(str(spec.column), spec.where or {}, spec.transform)
        self.values: list[float] = self._sample.values.tolist()
        self.sides: list[int] = self._sample.sides.tolist()

    def _read(self, heading: str, where: dict[str, Any], transform: Formula | None = None) -> MeasuredSample:
        """Return the numbers in one column of the rows that meet some conditions."""
        selection = Selection.model_construct(
            file=self._spec.file or [],
            columns={"value": heading},
            sheet=self._spec.sheet or [],
            where=where,
            transform=transform,
            missing=self._spec.missing or [],
        )
        return read_sample(selection, _WORDING, contents=self._contents)

    def spread(self, setting: Any, by_list: bool = False) -> list[float]:
        """Return the number that another column has in the row of each reading."""
        if not isinstance(setting, Column):
            raise InputError(
                "a table's rows may change, so a list cannot follow them; name a column, as {column: load}"
            )
        heading = setting.column
        # A condition on `value` is one on the readings, and not on this column.
        where = {key: condition for key, condition in (self._spec.where or {}).items() if key != "value"}
        other = self._read(heading, where)
        by_row = {
            row: float(value)
            for row, value, side in zip(other.rows, other.values, other.sides, strict=True)
            if not side
        }
        for index, row in enumerate(self._sample.rows):
            if row not in by_row:
                problem = f"this row has a reading but no number under {other.heading}; add it, or remove the row"
                raise self.error_at(index, problem)
        return [by_row[row] for row in self._sample.rows]

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an InputError that states a problem at the file and the line of one reading."""
        path, _, line = self._sample.rows[index]
        return InputError(f"{path}:{line}: {problem}")

    def description(self) -> dict[str, Any]:
        """Return the table's name and unit, with the reader's cautions and notes."""
        cautions = [caution for caution in self._sample.cautions if caution.code not in _CAUTIONS_ON_A_SAMPLE]
        sample = self._sample
        return {"source": sample.source, "unit": sample.unit, "cautions": cautions, "notes": sample.notes}
