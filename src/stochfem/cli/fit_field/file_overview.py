"""The overview that `stochfem fit-field` prints when no column is named: what the files hold, and a command to try."""

import argparse
from collections import Counter
from pathlib import Path

from stochfem.cli.fit_field.guesses import Columns, format_guesses, table_guesses
from stochfem.cli.fit_field.suggestion import Guess, suggested_command
from stochfem.cli.fit_field.without_positions import fit_inputs_advice
from stochfem.core.errors import InputError
from stochfem.core.tables import Row, as_text, columns_of
from stochfem.readers.site.ags.results import LOG_GROUPS
from stochfem.readers.site.columns.guess import guess_table_sheets
from stochfem.readers.site.columns.numeric import NumericColumn, numeric_columns
from stochfem.readers.site.columns.roles import NoPositions, NothingToFit
from stochfem.readers.site.content import Sheet, SiteFile
from stochfem.readers.site.files import Contents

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
    """Return a text table for each kind of stratum code in an AGS file, with each code's count and a description."""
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


def _no_readings_error(path: Path, site: SiteFile | None) -> InputError:
    """Return the error for a file that has no column of readings, which says what it has instead."""
    if site is None or site.only_hole:
        return InputError(f"{path}: it has no column of numbers to fit; give a table, or an AGS, GEF or BRO-XML file")
    for name, sheet in site.sheets.items():
        if sheet.faults and name not in LOG_GROUPS:
            return InputError(f"{path}:{sheet.faults[0].line}: {sheet.faults[0].text}")
    groups = ", ".join(name for name, sheet in site.sheets.items() if sheet.rows) or "all empty"
    return InputError(
        f"{path}: it holds logs and descriptions, but no readings of a test at a depth (its groups are {groups}); give "
        "the file with the results of the field or laboratory tests, or for a stratum's base add "
        "'--column value=GEOL_BASE'"
    )


def _sheets_of_readings(site: SiteFile) -> dict[str, Sheet]:
    """Return the sheets of a file that may hold readings: a sounding's scans, or AGS groups of tests with depths."""
    return {
        name: sheet
        for name, sheet in site.sheets.items()
        if site.only_hole or (sheet.depths and name not in LOG_GROUPS)
    }


def _describe_file(path: Path, site: SiteFile | None, options: argparse.Namespace) -> tuple[str, list[Guess]]:
    """Return the text that lists a file's columns, holes and strata, and the guesses at a command for it."""
    sheets = _sheets_of_readings(site) if site else dict(guess_table_sheets(path))
    all_columns = {name: numeric_columns(sheet) for name, sheet in sheets.items()}
    columns: Columns = {name: each for name, each in all_columns.items() if each}
    if not columns:
        raise _no_readings_error(path, site)
    parts = [f"{path} holds:", *(_column_table(name, site, each) for name, each in columns.items())]
    if site is None:
        try:
            return "\n".join(parts), table_guesses(sheets, columns)
        except NothingToFit as reason:
            alone = argparse.Namespace(**vars(options) | {"data": [path]})
            advice = fit_inputs_advice(alone) if isinstance(reason, NoPositions) else ""
            return "\n".join([*parts, f"\nNo field can be fitted to this, since {reason}.{advice}"]), []
    parts += _hole_tables(site) + _strata_tables(site)
    guesses = format_guesses(site, columns)
    if not guesses:
        parts.append("\nNone of these is a usual test result. If one is, name it as in --column value=HEADING.")
    return "\n".join(parts), guesses


def describe_files(options: argparse.Namespace, contents: Contents) -> str:
    """Return a text that lists what each file holds, and ends with a command that runs or with why none would.

    `contents` holds the files as they have been read. An InputError is raised if none of them has readings.
    """
    descriptions = []
    guesses: list[Guess] = []
    errors = []
    paths = []
    for path, site in zip(options.data, contents.values(), strict=True):
        try:
            description, own_guesses = _describe_file(path, site, options)
        except InputError as error:
            errors.append(error)
            description, own_guesses = str(error), []
        descriptions.append(description)
        guesses += [guess for guess in own_guesses if guess not in guesses]
        # An AGS file without test results may still describe the holes.
        paths += [path] if own_guesses or (site and not site.only_hole) else []
    if len(errors) == len(descriptions):
        raise InputError(f"{errors[0]}{fit_inputs_advice(options)}")
    if guesses:
        try:
            command = suggested_command(guesses, paths, options, contents)
            descriptions.append(f"Check that these are the columns you want, and try:\n{command}")
        except InputError as error:
            descriptions.append(f"No field can be fitted to this as it stands. {error}")
    return "\n\n".join(descriptions)
