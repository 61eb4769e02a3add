"""The one reader of users' tables: columns of numbers, found by their headings.

It takes any of the usual separators, decimal commas, a title above the headings, units in or under them, blank and
comment rows, Dakota's tabular files and xlsx sheets. What is ambiguous is refused, never guessed.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.cells import MAX_CELLS, Rows, Word, number, readings
from stochfem.readers.fixed_width import in_columns
from stochfem.readers.headings import find_headings, name_and_unit
from stochfem.readers.suspects import markers, outliers
from stochfem.readers.workbooks import Uncomputed

_MISSING = re.compile(
    r"|[+-]?nan|[+-]?inf(inity)?|n/?a|#.*|null|none|[-\u2013\u2014]+|\?|fail(ed)?|error", re.IGNORECASE
)
# A spreadsheet's own mark of an error, such as #N/A, is no comment.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0_]+[!?]$|#+$)")
# A reading beyond the range of its instrument.
BOUND = re.compile(r"([<>]=?|[≤≥])\s*[-+]?[\d.,]+")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Columns under the keys that were asked for, the line of each row, the stated units, and the `unread` headings.

    `notes` say what was left out.
    """

    path: Path
    columns: dict[str, Array]
    lines: list[int]
    units: dict[str, str]
    unread: list[str]
    notes: list[str]
    texts: dict[str, Array] = field(default_factory=dict)
    """The columns that were asked for as text."""
    bounds: dict[int, str] = field(default_factory=dict)
    """By line, cells such as >120 in the column that may have them. The column has NaN there."""

    def only(self, rows: Array) -> "Table":
        columns, texts = ({key: cells[rows] for key, cells in some.items()} for some in (self.columns, self.texts))
        return replace(self, columns=columns, texts=texts, lines=np.array(self.lines)[rows].tolist())

    def with_missing(self, keys: Collection[str], marks: Collection[float]) -> "Table":
        """With NaN wherever these columns hold one of the marks."""
        cleared = {key: np.where(np.isin(self.columns[key], list(marks)), np.nan, self.columns[key]) for key in keys}
        return replace(self, columns=self.columns | cleared)

    def readings_of(self, key: str) -> "Table":
        """Without the rows that have no value in this column. Those that have one need all the others."""
        kept = ~np.isnan(self.columns[key])
        if not kept.any():
            raise self.too_few(f"no row has a {key}; fill some in, or name another column")
        for other, values in self.columns.items():
            if (lacking := kept & np.isnan(values)).any():
                raise self.error(
                    int(lacking.argmax()), f"this row has a {key} but no {other}; add it, or remove the row"
                )
        lines, notes = np.array(self.lines), list(self.notes)
        if not kept.all():
            notes.append(f"{self.path.name}: skipped {np.sum(~kept):,} without a reading ({named_rows(lines[~kept])}).")
        return replace(self.only(kept), notes=notes)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {problem}")

    def too_few(self, problem: str) -> InputError:
        """With what was left out, which may be the cause."""
        return InputError(". ".join([f"{self.path}: {problem}", *(note.rstrip(".") for note in self.notes)]))

    def suspect_values(self, key: str, about: str | None, declare: str, scores: Array | None = None) -> list[Caution]:
        """Cautions for the likely markers and outliers in a column. `declare` takes the list of markers."""
        values, lines, found = self.columns[key], np.array(self.lines), []
        for value in (marks := markers(values)):
            found.append(
                Cause.REPEATED_VALUE.caution(
                    about,
                    file=self.path.name,
                    column=key,
                    value=_exact(value),
                    rows=named_rows(lines[values == value]),
                    declare=declare.format(", ".join(map(_exact, marks))),
                )
            )
        if len(far := outliers(values, scores, marks)):
            listed = ", ".join(map(_exact, values[far]))
            found.append(
                Cause.OUTLIER.caution(
                    about, file=self.path.name, column=key, values=listed, rows=named_rows(lines[far])
                )
            )
        return found

    def unit_cautions(self, expected: Mapping[str, str | None], about: str | None = None) -> list[Caution]:
        return [
            Cause.OTHER_UNIT.caution(about, file=self.path.name, column=key, found=self.units[key], unit=unit)
            for key, unit in expected.items()
            if unit and self.units.get(key, unit) not in (unit, "-")
        ]


def _exact(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _numbers(path: Path, reading: str, cells: list[tuple[int, str, Any]], may_lack: Collection[str]) -> list[float]:
    """The number in each (line, heading, cell). The cells that only one decimal mark can read settle the others."""
    pairs = [
        (number(cell, "."), number(cell, ",") if "," in cell or cell[-4:-3] == "." else None)
        if isinstance(cell, str)
        else (float(cell) if type(cell) in (int, float) else None, None)
        for _, _, cell in cells
    ]
    points = any(
        a is not None and b is None and isinstance(c, str) and "." in c
        for (a, b), (*_, c) in zip(pairs, cells, strict=True)
    )
    commas = any(a is None and b is not None for a, b in pairs)
    torn = [cell for (a, b), (*_, cell) in zip(pairs, cells, strict=True) if None not in (a, b) and a != b]
    if not (points or commas) and torn:
        points = all("." in cell for cell in torn)
        commas = all("," in cell for cell in torn) and reading == ";"
    values = []
    for (line, heading, cell), (by_point, by_comma) in zip(cells, pairs, strict=True):
        if None not in (by_point, by_comma) and by_point != by_comma:
            if points == commas:
                raise InputError(
                    f"{path}:{line}: '{cell}' under '{heading}' may be {by_point:g} or {by_comma:g}; save the table "
                    "with one decimal mark and no thousands separators"
                )
            by_point = by_point if points else by_comma
        value = by_comma if by_point is None else by_point
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"{path}:{line}: under '{heading}' the formula {cell[:40]} was saved without its value; open the "
                "workbook in a spreadsheet, and save it again"
            )
        if value is None and not (heading in may_lack and _MISSING.fullmatch(str(cell))):
            what = "the cell is empty" if cell == "" else f"'{str(cell)[:40]}' is not a number"
            if BOUND.match(str(cell)) or re.fullmatch(r"[\d.,]+\+", str(cell)):
                what += ", but a bound, and leaving such rows out would bias the rest"
            raise InputError(f"{path}:{line}: under '{heading}' {what}; write a plain number, or remove the row")
        values.append(np.nan if value is None else value)
    return values


def under_columns(key: str, heading: str) -> str:
    return f"name it, as in 'columns: {{{key}: \"{heading}\"}}'"


def _has_numbers(cells: list[Any]) -> bool:
    return any(
        not isinstance(cell, str) or isinstance(cell, Uncomputed) or re.match(r"[^\w\[(]*\d(?!/|0\^)", cell)
        for cell in cells
    )


def _picked(row: list[Any], columns: Mapping[str, int]) -> list[Any]:
    return [row[i] if i < len(row) else "" for i in columns.values()]


def _body(path: Path, header: list[Any], columns: Mapping[str, int], rows: Rows) -> list[tuple[int, list[Any]]]:
    """The rows under the headings, but for rules and the headings again."""
    body = []
    for line, row in rows:
        if row != header and "".join(map(str, row)).strip("-=|:+ "):
            body.append((line, row))
        if len(body) * len(columns) > MAX_CELLS:
            raise InputError(f"{path}: the table has over {MAX_CELLS:,} values, which is the limit; use fewer rows")
    return body


def _without_comments(
    path: Path, header: list[Any], columns: Mapping[str, int], body: list[tuple[int, list[Any]]]
) -> tuple[list[tuple[int, list[Any]]], list[str]]:
    """A row that starts with # is a comment, unless all the rows with numbers do, as when it starts their labels."""

    def unmarked(row: list[Any]) -> list[Any]:
        """The mark may stand apart, or before the first cell."""
        if row[0] == "#" and (len(row) > len(header) or (isinstance(row[0], Word) and 0 in columns.values())):
            return row[1:]
        if 0 not in columns.values() or not isinstance(row[0], str):
            return row
        bare = row[0].lstrip("# ")
        return [Word.at(bare, row[0].span) if isinstance(row[0], Word) else bare, *row[1:]]

    def reads_as_data(row: list[Any]) -> bool:
        bare = unmarked(row)
        texts = [str(cell) for cell in _picked(bare, columns) if cell != ""]
        numbers = all(number(text, ".") is not None or number(text, ",") is not None for text in texts)
        return numbers and bool(texts) and len(bare) <= len(header) and len(texts) >= min(2, len(columns))

    marked = {line for line, row in body if _COMMENT.match(str(row[0]))}
    like_data = {line for line, row in body if line in marked and reads_as_data(row)}
    comments, rows = marked, body
    if like_data and not any(_has_numbers(row) for line, row in body if line not in marked):
        comments = {line for line, row in body if line not in like_data and not _has_numbers(_picked(row, columns))}
        comments &= marked
        # Among such rows, a second mark strikes one out.
        struck = {line for line, row in body if re.match(r"#\s*#", " ".join(map(str, row[: 1 + (row[0] == "#")])))}
        comments |= struck if like_data - struck else set()
        rows = [(line, unmarked(row) if line in marked else row) for line, row in body]
    notes = []
    if left_out := comments & like_data:
        notes.append(
            f"{path.name}: took {len(left_out):,} for comments that would read as data, since they start with # "
            f"({named_rows(left_out)})."
        )
    return [(line, row) for line, row in rows if line not in comments], notes


def read_table(
    path: Path,
    headings: Mapping[str, str],
    sheet: str | None = None,
    optional: Collection[str] = (),
    may_lack: Collection[str] = (),
    remedy: Callable[[str, str], str] = under_columns,
    texts: Collection[str] = (),
    ways: Iterable[tuple[str, Rows]] | None = None,
    by_position: bool = False,
    bounded: str | None = None,
) -> Table:
    """The columns with these headings (key: heading).

    One in `optional` may be absent, and one in `may_lack` has NaN for a blank.
    `remedy` is for a key whose heading is not there, and is given a heading that may be meant. The keys in `texts` are
    not read as numbers. `ways` stand in for the `readings` of a file in another format. The column `bounded`
    may hold bounds.
    """
    ways = readings(path, sheet) if ways is None else ways
    reading, header, every, rows = find_headings(path, headings, ways, optional, remedy, by_position)
    columns = {key: i for key, i in every.items() if key not in texts}
    words: dict[str, list[str]] = {key: [] for key in every if key in texts}
    units = {key: unit for key, i in columns.items() if (unit := name_and_unit(header[i])[1])}
    body, notes = _without_comments(path, header, columns, _body(path, header, columns, rows))
    if reading == " " and all(header):
        placed = in_columns(header, [row for _, row in body])
        body = [(line, cells) for (line, _), cells in zip(body, placed, strict=True)]
    lines: list[int] = []
    cells: list[tuple[int, str, Any]] = []
    bounds: dict[int, str] = {}
    for line, row in body:
        wanted = _picked(row, columns)
        if (
            not lines
            and not _has_numbers(wanted)
            and not all(_MISSING.fullmatch(cell) and cell != "-" for cell in wanted)
        ):
            units |= {key: cell.strip("[]()") for key, cell in zip(columns, wanted, strict=True) if cell}
            continue
        if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in row[:2]):
            raise InputError(f"{path}:{line}: this row is a summary of the others, not data; remove it")
        if not reading.startswith("sheet ") and (len(row) > len(header) or (reading == " " and len(row) < len(header))):
            raise InputError(
                f"{path}:{line}: this row has {len(row)} cells under {len(header)} headings; fill or quote its cells, "
                "and separate columns by semicolons if decimals have commas"
            )
        lines.append(line)
        for key, own in words.items():
            own.append(str(row[every[key]]) if every[key] < len(row) else "")
        for key, cell in zip(columns, wanted, strict=True):
            if is_bound := key == bounded and BOUND.fullmatch(str(cell)):
                bounds[line] = "".join(cell.split())
            cells.append((line, headings[key], "" if is_bound else cell))
    if not lines:
        raise InputError(f"{path}: there is no row of numbers under the headings; add the data")
    lacking = {headings[key] for key in may_lack if key in headings}
    values = np.reshape(_numbers(path, reading, cells, lacking), (len(lines), -1))
    unread = [str(cell) for i, cell in enumerate(header) if i not in every.values() and cell != ""]
    as_text = {key: np.array(own) for key, own in words.items()}
    return Table(path, dict(zip(columns, values.T, strict=True)), lines, units, unread, notes, as_text, bounds)
