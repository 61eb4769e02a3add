"""The overview that `stochfem fit-field` prints when no column is named: what the files hold, and a command to try."""

import shlex
from collections import Counter
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.core.tables import Row, as_text, columns_of
from stochfem.readers.site.column_summary import NumericColumn, guess_columns, guess_table_sheets, numeric_columns
from stochfem.readers.site.content import Sheet, SiteFile
from stochfem.readers.site.files import read_site_file

# A longer table, or a longer description of a stratum, is cut short to fit a terminal.
_MAX_ROWS = 40
_MAX_DESCRIPTION_LENGTH = 70


def _titled_table(title: str, rows: list[Row]) -> str:
    """Return a blank line, a title and the first rows as aligned text, with the count of any rows left out."""
    last_line = f"\nand {len(rows) - _MAX_ROWS:,} more" if len(rows) > _MAX_ROWS else ""
    return f"\n{title}\n{as_text(columns_of(rows[:_MAX_ROWS]))}{last_line}"


def _hole_tables(site: SiteFile) -> list[str]:
    """Return a list of one text table of the holes' ground levels and positions, or an empty list without holes."""
    rows: list[Row] = []
    for name, hole in site.holes.items():
        east = None if hole.east is None else f"{hole.east:.10g}"
        north = None if hole.north is None else f"{hole.north:.10g}"
        rows.append({"hole": name, "ground level": hole.level, "east": east, "north": north})
    return [_titled_table("Holes", rows)] if rows else []


def _strata_tables(site: SiteFile) -> list[str]:
    """Return a text table for each kind of stratum code in an AGS4 file, with each code's count and a description."""
    geology = site.sheets.get("GEOL")
    if geology is None:
        return []
    descriptions = geology.column("GEOL_DESC")
    tables = []
    for heading in ("GEOL_LEG", "GEOL_GEOL", "GEOL_GEO2"):
        codes = geology.column(heading)
        rows: list[Row] = []
        for code, count in Counter(filter(None, codes)).items():
            example = " ".join(descriptions[codes.index(code)].split())
            rows.append({heading: code, "layers": count, "such as": example[:_MAX_DESCRIPTION_LENGTH]})
        if rows:
            tables.append(_titled_table(f"Strata, for --where {heading}=CODE", rows))
    return tables


def _column_table(sheet_name: str, site: SiteFile | None, columns: list[NumericColumn]) -> str:
    """Return a text table of one sheet's numeric columns, with their units, counts and ranges."""
    if not sheet_name or (site and site.only_hole):
        title = "Columns"
    else:
        title = f"Group {sheet_name}" if site else f"Sheet {sheet_name}"
    rows: list[Row] = [
        {
            "column": column.position,
            "heading": column.heading,
            "unit": column.unit or None,
            "readings": column.count,
            "from": f"{column.minimum:.9g}",
            "to": f"{column.maximum:.9g}",
        }
        for column in columns
    ]
    return _titled_table(title, rows)


def _suggested_options(sheets: dict[str, Sheet], guesses: dict[str, dict[str, str]], is_workbook: bool) -> list[str]:
    """Return the command-line words for the guess at the columns that covers the most rows, or none without a guess.

    `guesses` has the result of `guess_columns` for each sheet. For a workbook, the words also name the sheets.
    """
    sheets_by_guess: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, guess in guesses.items():
        if guess:
            sheets_by_guess.setdefault(tuple(guess.items()), []).append(name)
    if not sheets_by_guess:
        return []
    best = max(sheets_by_guess, key=lambda guess: sum(len(sheets[name].rows) for name in sheets_by_guess[guess]))
    words = []
    for key, heading in best:
        words += ["--column", f"{key}={heading}"]
    if is_workbook and len(sheets) > 1:
        for name in sheets_by_guess[best]:
            words += ["--sheet", name]
    coordinate_key, _ = best[0]
    if coordinate_key != "x":
        words += ["--trend", "y"]
    return words


def _describe_file(path: Path) -> tuple[str, list[str]]:
    """Return the text that lists a file's columns, holes and strata, and the command-line options suggested for it."""
    site = read_site_file(path)
    if site:
        sheets = {name: sheet for name, sheet in site.sheets.items() if sheet.depth_heading or site.only_hole}
    else:
        sheets = dict(guess_table_sheets(path))
    tables = []
    guesses = {}
    for name, sheet in sheets.items():
        columns = numeric_columns(sheet)
        if columns and name != "GEOL":
            tables.append(_column_table(name, site, columns))
            guesses[name] = guess_columns(sheet, columns)
    if not tables:
        raise InputError(f"{path}: it has no column of numbers to fit; give a table, an AGS4 file or a GEF file")
    if site:
        tables += _hole_tables(site) + _strata_tables(site)
    return "\n".join([f"{path} holds:", *tables]), _suggested_options(sheets, guesses, is_workbook=site is None)


def describe_files(paths: list[Path]) -> str:
    """Return a text that lists what each file holds, and ends with a `fit-field` command guessed from the first."""
    descriptions, options = zip(*map(_describe_file, paths), strict=True)
    words = options[0] or ["--column", "depth=HEADING", "--column", "value=HEADING"]
    command = shlex.join(["stochfem", "fit-field", *map(str, paths), *words, "--error"])
    return "\n\n".join([*descriptions, f"Check that these are the columns you want, and try:\n{command}"])
