"""The readings of an entry under `updating.measurements` that stand in a table, one to a row."""

import math
from typing import Any

from stochfem.analyses.updating.entry_keys import Column, MeasurementSpec
from stochfem.core.cautions import Cause
from stochfem.core.errors import InputError
from stochfem.readers.site.files import Contents, read_site_tables
from stochfem.readers.site.samples import RowKey, read_sample
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import VALUE_TEXT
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
        self._contents: Contents = {}
        self._selection = Selection.model_construct(
            file=spec.file or [],
            columns={"value": str(spec.column)},
            sheet=spec.sheet or [],
            where=spec.where or {},
            transform=spec.transform,
            missing=spec.missing or [],
        )
        self._sample = read_sample(self._selection, _WORDING, contents=self._contents)
        self.values: list[float] = self._sample.values.tolist()
        self.sides: list[int] = self._sample.sides.tolist()

    def _cells(self, heading: str) -> dict[RowKey, tuple[float, str]]:
        """Return each row's number in another column, or NaN, with any text that stands in its place."""
        selection = self._selection.model_copy(update={"columns": {"value": heading}})
        markers = [marker for marker in selection.missing if not isinstance(marker, str)]
        cells = {}
        for table in read_site_tables(selection, [], _WORDING, self._contents, is_in_solid=False):
            numbers = table.with_markers_as_nan(["value"], markers).columns["value"].tolist()
            for line, number, text in zip(table.lines, numbers, table.texts[VALUE_TEXT], strict=True):
                cells[table.path, table.sheet, line] = (number, text)
        return cells

    def spread(self, setting: Any, by_list: bool = False) -> list[float]:
        """Return the number that another column has in the row of each reading. Other rows may hold anything there."""
        if not isinstance(setting, Column):
            raise InputError("a table's rows may change, so a list cannot follow them; name a column: {column: load}")
        heading = setting.column
        cells = self._cells(heading)
        numbers = []
        for index, row in enumerate(self._sample.rows):
            number, text = cells.get(row, (math.nan, ""))
            if text:
                raise self.error_at(
                    index,
                    f"'{text[:40]}' under {heading} is not a number; write one, such as the days since the start for a "
                    "date. For a gauge's name, give each gauge an entry of its own, and choose its rows by 'where'",
                )
            if math.isnan(number):
                problem = f"this row has a reading but no number under {heading}; add it, or remove the row"
                raise self.error_at(index, problem)
            numbers.append(number)
        return numbers

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an InputError that states a problem at the file and the line of one reading."""
        path, _, line = self._sample.rows[index]
        return InputError(f"{path}:{line}: {problem}")

    def description(self) -> dict[str, Any]:
        """Return the table's name and unit, with the reader's cautions and notes."""
        cautions = [caution for caution in self._sample.cautions if caution.code not in _CAUTIONS_ON_A_SAMPLE]
        sample = self._sample
        return {"source": sample.source, "unit": sample.unit, "cautions": cautions, "notes": sample.notes}
