"""The one reader of users' tables, which finds columns of numbers by their headings.

It accepts any of the usual separators, decimal commas, a title above the headings, units in or under them, blank and
comment rows, Dakota's tabular files and xlsx sheets. What is ambiguous is refused, never guessed.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.cells import (
    FIXED_WIDTH,
    MAX_CELLS,
    SHEET_PREFIX,
    SPACES,
    NumberedRow,
    candidate_layouts,
    is_sheet,
)
from stochfem.readers.comment_rows import remove_comments
from stochfem.readers.decimal_marks import WholeTable
from stochfem.readers.fixed_width import align_with_header
from stochfem.readers.headings import Header, find_header, is_row_of_units, name_and_unit
from stochfem.readers.layouts import site_layouts
from stochfem.readers.preamble import preamble_notes
from stochfem.readers.row_labels import heading_rows, require_no_summary_rows, unlike_rows
from stochfem.readers.suspicious_values import find_cap, find_missing_markers, find_outliers
from stochfem.readers.table_numbers import MISSING, LocatedCell, cells_in_columns, cells_to_numbers, looks_numeric
from stochfem.readers.text_columns import text_columns
from stochfem.readers.units import usual_spelling


@dataclass(frozen=True)
class Table:
    """The columns that were read from a user's table, under the keys by which they were asked for."""

    path: Path
    columns: dict[str, Array]
    """The columns of numbers."""
    lines: list[int]
    """The line number of each row in the file."""
    units: dict[str, str]
    """The unit of each column for which the file states one."""
    unread: list[str]
    """The headings of the columns that were not asked for."""
    notes: list[str]
    """Sentences that tell the user which rows were left out."""
    texts: dict[str, Array] = field(default_factory=dict)
    """The columns that were asked for as text."""
    non_numbers: dict[int, str] = field(default_factory=dict)
    """Bounds, in the form >120, and words by their line, in the one column that may have them. It has NaN there."""
    sheet: str = ""
    """The name of the workbook's sheet, if the table is one."""
    unlike_lines: list[int] = field(default_factory=list)
    """In a sample, the lines whose labels or blanks are unlike those of the tests."""
    heading_lines: list[int] = field(default_factory=list)
    """The lines among the `non_numbers` that seem to be further rows of headings."""

    def select_rows(self, rows: Array) -> Self:
        """Return a table with only these rows, given as indices or as a mask."""
        columns = {key: values[rows] for key, values in self.columns.items()}
        texts = {key: cells[rows] for key, cells in self.texts.items()}
        return replace(self, columns=columns, texts=texts, lines=np.array(self.lines)[rows].tolist())

    def add_columns(self, columns: dict[str, Array]) -> Self:
        """Return a table that also has these columns of numbers, in place of any with the same keys."""
        return replace(self, columns=self.columns | columns)

    def with_markers_as_nan(self, keys: Collection[str], marks: Collection[float]) -> Self:
        """Return a table with NaN wherever the columns `keys` hold one of the missing-value markers `marks`."""
        cleared = {key: np.where(np.isin(self.columns[key], list(marks)), np.nan, self.columns[key]) for key in keys}
        return self.add_columns(cleared)

    def drop_rows_without(self, key: str) -> Self:
        """Return a table without the rows that have NaN in the column `key`, and with a note that lists them.

        An InputError is raised if no row is left, or if a row that is left has NaN in another column.
        """
        has_value = ~np.isnan(self.columns[key])
        if not has_value.any():
            raise self.too_few_rows_error(f"no row has a {key}; fill some in, or name another column")
        for other_key, values in self.columns.items():
            is_incomplete = has_value & np.isnan(values)
            if is_incomplete.any():
                row = int(is_incomplete.argmax())
                raise self.error(row, f"this row has a {key} but no {other_key}; add it, or remove the row")
        notes = list(self.notes)
        skipped = np.array(self.lines)[~has_value]
        if len(skipped):
            notes.append(f"{self.path.name}: skipped {len(skipped):,} without a reading ({named_rows(skipped)}).")
        return replace(self.select_rows(has_value), notes=notes)

    def error(self, row: int, problem: str) -> InputError:
        """Return an InputError that states a problem at the file and line of the row with this index."""
        return InputError(f"{self.path}:{self.lines[row]}: {problem}")

    def too_few_rows_error(self, problem: str) -> InputError:
        """Return an InputError that states a problem and then the notes on rows left out, which may be its cause."""
        return InputError(". ".join([f"{self.path}: {problem}", *(note.rstrip(".") for note in self.notes)]))

    def suspicious_value_cautions(
        self, key: str, about: str | None, declare: str, scores: Array | None = None
    ) -> list[Caution]:
        """Return cautions for the likely missing-value markers, a cap and the outliers in the column `key`.

        `about` is the output or field that the cautions concern. `declare` says how to declare markers, with {} for
        their list. `scores` holds each row's inputs as standard normal variables, for `find_outliers`.
        """
        values = self.columns[key]
        lines = np.array(self.lines)
        markers = find_missing_markers(values)
        cautions = []
        for marker in markers:
            caution = Cause.REPEATED_VALUE.caution(
                about,
                file=self.path.name,
                column=key,
                value=_with_all_digits(marker),
                rows=named_rows(lines[values == marker]),
                declare=declare.format(", ".join(map(_with_all_digits, markers))),
            )
            cautions.append(caution)
        cap = find_cap(values)
        if cap is not None and cap not in markers:
            caution = Cause.CAPPED_VALUE.caution(
                about,
                file=self.path.name,
                column=key,
                end="largest" if cap == np.nanmax(values) else "smallest",
                value=_with_all_digits(cap),
                rows=named_rows(lines[values == cap]),
            )
            cautions.append(caution)
        outliers = find_outliers(values, scores, markers)
        if len(outliers):
            caution = Cause.OUTLIER.caution(
                about,
                file=self.path.name,
                column=key,
                values=", ".join(map(_with_all_digits, values[outliers])),
                rows=named_rows(lines[outliers]),
            )
            cautions.append(caution)
        return cautions

    def unit_cautions(self, expected: Mapping[str, str | None], about: str | None = None) -> list[Caution]:
        """Return a caution for each column whose stated unit differs from the one that is expected for its key."""
        return [
            Cause.OTHER_UNIT.caution(about, file=self.path.name, column=key, found=self.units[key], unit=unit)
            for key, unit in expected.items()
            if unit and usual_spelling(self.units.get(key, unit)) not in (usual_spelling(unit), "-")
        ]


def _with_all_digits(value: float) -> str:
    """Return the shortest text that reads back as exactly this number, such as `-999` or `0.125`."""
    return repr(float(value)).removesuffix(".0")


def columns_key_remedy(key: str, heading: str) -> str:
    """Return the advice to name a column's heading under `columns` in the study file."""
    return f"name it, as in 'columns: {{{key}: \"{heading}\"}}'"


def rows_under_header(path: Path, header: Header, columns: Mapping[str, int]) -> tuple[list[NumberedRow], list[str]]:
    """Return the rows under the header without ruled lines, repeated headers and comments, and notes on the comments.

    In a table whose columns are aligned by spaces, each row's words are put under their headings.
    """
    rows = []
    for line, row in header.rows:
        is_ruled_line = not "".join(map(str, row)).strip("-=|:+ ")
        if row != header.cells and not is_ruled_line:
            rows.append((line, row))
        if len(rows) * len(columns) > MAX_CELLS:
            raise InputError(f"{path}: the table has over {MAX_CELLS:,} values, which is the limit; use fewer rows")
    rows, notes = remove_comments(path, len(header.cells), columns, rows)
    if header.layout == SPACES and all(header.cells):
        aligned = align_with_header(header.cells, [row for _, row in rows])
        rows = [(line, cells) for (line, _), cells in zip(rows, aligned, strict=True)]
    return rows, notes


def _is_unit_row(cells: list[Any]) -> bool:
    """Return whether the cells are units: none looks numeric, and they are not all blanks or words such as n/a."""
    # A dash is the unit of a dimensionless column.
    return not looks_numeric(cells) and not all(MISSING.fullmatch(cell) and cell != "-" for cell in cells)


def _is_known_unit(cell: str, row: list[Any]) -> bool:
    """Return whether a cell is a usual unit. A dash beside a specimen's name or number is a missing value."""
    judged = row if cell == "-" else [cell]
    return all(is_row_of_units([str(each)]) for each in judged)


def split_off_units(
    header: Header, columns: Mapping[str, int], rows: list[NumberedRow], is_sample: bool = False
) -> tuple[dict[str, str], list[NumberedRow]]:
    """Return the units that stand in the headings or in rows just under them, and the remaining rows.

    A sample's one column has no other beside it to tell a unit from a first result such as `broken`, so the unit must
    be a usual one.
    """
    units = {}
    for key, i in columns.items():
        _, unit = name_and_unit(header.cells[i])
        if unit:
            units[key] = unit
    for k, (_, row) in enumerate(rows):
        cells = cells_in_columns(row, columns)
        if not _is_unit_row(cells) or (is_sample and len(cells) == 1 and not _is_known_unit(cells[0], row)):
            return units, rows[k:]
        units |= {key: cell.strip("[]()") for key, cell in zip(columns, cells, strict=True) if cell}
    return units, []


def require_fitting_rows(path: Path, header: Header, rows: list[NumberedRow]) -> None:
    """Raise an InputError if a row has so many or so few cells that it is unclear under which headings they belong."""
    width = len(header.cells)
    may_be_longer = is_sheet(header.layout)
    may_be_shorter = header.layout != SPACES
    for line, row in rows:
        if (len(row) > width and not may_be_longer) or (len(row) < width and not may_be_shorter):
            raise InputError(
                f"{path}:{line}: this row has {len(row)} cells under {width} headings; fill or quote its cells, "
                "and separate columns by semicolons if decimals have commas"
            )


def _located_cells(
    rows: list[NumberedRow], columns: Mapping[str, int], headings: Mapping[str, str]
) -> list[LocatedCell]:
    """Return the wanted cells row by row, each with its line and its heading."""
    names = [headings[key] for key in columns]
    return [(line, *pair) for line, row in rows for pair in zip(names, cells_in_columns(row, columns), strict=True)]


def read_table(
    path: Path,
    headings: Mapping[str, str],
    sheet: str | None = None,
    optional: Collection[str] = (),
    may_lack: Collection[str] = (),
    remedy: Callable[[str, str], str] = columns_key_remedy,
    texts: Collection[str] = (),
    by_position: bool = False,
    bounded: str | None = None,
    is_sample: bool = False,
    ranged: Collection[str] = (),
) -> Table:
    """Read the columns with these headings from a text file or a workbook. `headings` maps each key to its heading.

    A column whose key is in `optional` may be absent, one in `may_lack` has NaN for a blank, and one in `texts` is not
    read as numbers. The column with the key `bounded` may hold bounds and words. `by_position` is for site data:
    a heading may then be a column's number from 1, and a table of fixed width may have prose around it.
    `remedy(key, likely_heading)` words the advice for a missing column. `is_sample` is for tests without positions.
    The texts in `ranged` will be compared as numbers, so they are freed of thousands separators.
    """
    layouts, aligned = site_layouts(path, sheet) if by_position else (candidate_layouts(path, sheet), None)
    header = find_header(path, headings, layouts, optional, remedy, by_position)
    number_columns = {key: i for key, i in header.columns.items() if key not in texts}
    rows, notes = rows_under_header(path, header, number_columns)
    if aligned and header.layout == FIXED_WIDTH:
        notes += aligned.notes + preamble_notes(path, aligned.preamble)
    elif by_position:
        notes += preamble_notes(path, header.preamble)
    units, rows = split_off_units(header, number_columns, rows, is_sample)
    if not rows:
        raise InputError(f"{path}: there is no row of numbers under the headings; add the data")
    require_no_summary_rows(path, rows, number_columns.values(), by_position, is_sample)
    require_fitting_rows(path, header, rows)
    whole = WholeTable(header.layout, rows, is_strict=is_sample)
    cells = _located_cells(rows, number_columns, headings)
    headings_with_blanks = {headings[key] for key in may_lack if key in headings}
    numbers, non_numbers = cells_to_numbers(path, whole, cells, headings_with_blanks, headings.get(bounded or ""))
    values = np.reshape(numbers, (len(rows), -1))
    sheet_name = header.layout.removeprefix(SHEET_PREFIX) if is_sheet(header.layout) else ""
    labels = text_columns(path, sheet_name, rows, {key: i for key, i in header.columns.items() if key in texts})
    labels |= {key: list(map(whole.without_ambiguity, labels[key])) for key in ranged if key in labels}
    return Table(
        path=path,
        columns=dict(zip(number_columns, values.T, strict=True)),
        lines=[line for line, _ in rows],
        units=units,
        unread=[str(cell) for i, cell in enumerate(header.cells) if i not in header.columns.values() and cell != ""],
        notes=notes,
        texts={key: np.array(cells) for key, cells in labels.items()},
        non_numbers=non_numbers,
        sheet=sheet_name,
        unlike_lines=unlike_rows(rows, number_columns[bounded]) if is_sample and bounded else [],
        heading_lines=heading_rows(header.cells, rows, non_numbers),
    )
