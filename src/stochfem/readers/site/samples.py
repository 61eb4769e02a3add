"""One column of any table or site file as a sample of separate tests, which need no positions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.site.coordinates import add_coordinates
from stochfem.readers.site.files import Contents, read_site_tables
from stochfem.readers.site.filtering import filter_rows
from stochfem.readers.site.sample_checks import (
    blank_label_cautions,
    correlation_cautions,
    repeated_test_cautions,
    summary_row_cautions,
)
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import SiteTable, joined_column
from stochfem.readers.site.values import (
    bound_notes,
    left_out_bound_cautions,
    normalise_unit,
    require_one_quantity,
    require_one_unit,
    transformed,
    with_bounds_as_values,
)
from stochfem.readers.site.wording import Wording

# The most values of a sample. They fix a distribution to about 1 % of its std, and every stored task holds them all.
MAX_VALUES = 20_000
# What messages call values that are typed in the study.
_TYPED = "the typed list"

# The file, the sheet and the line of a value. Values of two columns that have the same one come from the same test.
RowKey = tuple[Path, str, int]


@dataclass(frozen=True)
class MeasuredSample:
    """The values of one column, in the order of their files and rows."""

    values: Array
    sides: Array
    """On which side of its value each true value lies: 1 above a lower bound, -1 below an upper bound, or else 0."""
    rows: list[RowKey]
    """Where each value stands. The list is empty for values that are typed in the study."""
    heading: str
    """What messages call the column."""
    unit: str | None
    """The unit of the values, if a file states it and they are not transformed."""
    untransformed: Array
    """The values as the file gives them."""
    cautions: list[Caution]
    notes: list[str]

    @property
    def source(self) -> str:
        """The column and the files in words, such as `Yield in a.csv and 2 more`."""
        if not self.rows:
            return _TYPED
        first, *others = dict.fromkeys(path for path, _, _ in self.rows)
        return f"{self.heading} in {first.name}" + (f" and {len(others)} more" if others else "")

    def place(self, indices: Array) -> tuple[str, str]:
        """Return the `file:line` of the first of these values, and the words for all their rows in that table."""
        rows = [self.rows[i] for i in indices]
        path, sheet, line = rows[0]
        return f"{path}:{line}", named_rows(row[2] for row in rows if row[:2] == (path, sheet))


def _heading(selection: Selection) -> str:
    """Return what messages call the column of values."""
    heading = selection.columns.get("value", "value")
    return f"column {heading}" if heading.isdecimal() else heading


def _require_condition_columns(tables: list[SiteTable], selection: Selection) -> None:
    """Raise an InputError if a table lacks a column such as `depth`, on which `where` sets a condition."""
    for table in tables:
        for key in selection.where:
            if key not in table.columns and key not in table.texts:
                headings = ", ".join(table.unread) or "none"
                raise InputError(f"{table.path} has no column '{key}'; its other headings are {headings}", "where", key)


def _require_within_limit(count: int) -> None:
    """Raise an InputError if a sample has too many values."""
    if count > MAX_VALUES:
        raise InputError(f"{count:,} values are over the limit of {MAX_VALUES:,}; keep a random choice of them")


def _rows_with_values(tables: list[SiteTable]) -> tuple[list[SiteTable], list[str]]:
    """Return the tables that have values, each without its other rows, and a note on any table that has none."""
    is_empty = [bool(np.isnan(table.columns["value"]).all()) for table in tables]
    notes = [f"{table.path.name} has no value." for table, empty in zip(tables, is_empty, strict=True) if empty]
    kept = []
    # If no table has a value, the first of them raises the error that says so.
    for table in [table for table, empty in zip(tables, is_empty, strict=True) if not empty] or tables:
        values = table.columns["value"]
        checked = replace(table, columns={"value": values}).drop_rows_without("value")
        kept.append(replace(table.select_rows(~np.isnan(values)), notes=checked.notes))
    _require_within_limit(sum(len(table.lines) for table in kept))
    return kept, notes


def _value_cautions(table: SiteTable, heading: str, about: str | None, wording: Wording) -> list[Caution]:
    """Return the cautions on a table's suspicious values that are no bounds."""
    measured = table.select_rows(table.columns["side"] == 0)
    measured = measured.add_columns({heading: measured.columns["value"]})
    cautions = measured.suspicious_value_cautions(heading, about, wording.missing)
    return cautions + summary_row_cautions(measured, heading, about)


def read_sample(
    selection: Selection,
    wording: Wording,
    about: str | None = None,
    unit: str | None = None,
    constants: Mapping[str, float] | None = None,
    contents: Contents | None = None,
) -> MeasuredSample:
    """Read the column that a selection names as its `value`. Equal values are separate tests, so all are kept.

    The other arguments are those of `read_site`.
    """
    heading = _heading(selection)
    markers = [marker for marker in selection.missing if not isinstance(marker, str)]
    tables = read_site_tables(selection, [], wording, {} if contents is None else contents, is_in_solid=False)
    tables = [table.with_markers_as_nan(["value"], markers) for table in tables]
    tables, _ = add_coordinates(tables, selection, [])
    _require_condition_columns(tables, selection)
    plain_tables = [table for table in tables if not table.holes]
    tables, filter_notes = filter_rows(tables, selection)
    cautions = [caution for table in plain_tables for caution in blank_label_cautions(table, selection, about)]
    require_one_quantity(tables, wording)
    tables = [with_bounds_as_values(table, selection, wording) for table in tables]
    cautions += [caution for table in tables for caution in left_out_bound_cautions(table, about)]
    tables, empty_notes = _rows_with_values(tables)
    require_one_unit(tables)

    with_unit = [table for table in tables if table.units.get("value", "-") != "-" and not selection.transform]
    file_unit = with_unit[0].units["value"] if with_unit else None
    if unit and file_unit and normalise_unit(unit) != normalise_unit(file_unit):
        cautions += replace(with_unit[0], units={heading: file_unit}).unit_cautions({heading: unit}, about)
    cautions += [caution for table in tables for caution in _value_cautions(table, heading, about, wording)]
    cautions += repeated_test_cautions(tables, about)
    notes = [note for table in tables for note in (*table.notes, *bound_notes(table))]

    untransformed = joined_column(tables, "value")
    tables = [transformed(table, selection, constants or {}) for table in tables]
    sample = MeasuredSample(
        values=joined_column(tables, "value"),
        sides=joined_column(tables, "side").astype(int),
        rows=[(table.path, table.sheet, line) for table in tables for line in table.lines],
        heading=heading,
        unit=file_unit,
        untransformed=untransformed,
        cautions=cautions,
        notes=notes + filter_notes + empty_notes,
    )
    return replace(sample, cautions=cautions + correlation_cautions(untransformed, sample.source, about))


def typed_sample(typed: list[tuple[float, int]], about: str) -> MeasuredSample:
    """Return values that are typed in a study, each with its side, as the sample of the input `about`."""
    _require_within_limit(len(typed))
    values = np.array([value for value, _ in typed], dtype=float)
    sides = np.array([side for _, side in typed], dtype=int)
    lines = list(range(1, len(typed) + 1))
    table = SiteTable(Path(_TYPED), {"value": values, "side": sides}, lines, {}, [], [])
    cautions = _value_cautions(table, about, about, Wording(missing="nothing, but delete {} from the list"))
    return MeasuredSample(
        values, sides, [], about, None, values, cautions + correlation_cautions(values, _TYPED, about), []
    )
