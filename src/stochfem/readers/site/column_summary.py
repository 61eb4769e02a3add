"""Summarising the columns of a file of site data, and guessing which of them to use, before the user names any."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from stochfem.readers.cells import SHEET_PREFIX, is_sheet
from stochfem.readers.layouts import site_layouts
from stochfem.readers.site import heading_words as words
from stochfem.readers.site.column_roles import MIN_VALUES, Guesser, NothingToFit, UnusableResults, says
from stochfem.readers.site.content import Sheet
from stochfem.readers.site.numeric_columns import NumericColumn, numeric_columns
from stochfem.readers.site.table_sheets import guess_sheet
from stochfem.readers.table_numbers import WORD_REMEDY

__all__ = [
    "MIN_VALUES",
    "NothingToFit",
    "NumericColumn",
    "UnusableResults",
    "guess_columns",
    "guess_table_sheets",
    "mending_options",
    "numeric_columns",
]


def guess_table_sheets(path: Path) -> Iterator[tuple[str, Sheet]]:
    """Yield the name and the content of each sheet with numbers in a workbook, or "" and that of a text table."""
    layouts, aligned = site_layouts(path)
    for layout, rows in layouts:
        sheet = guess_sheet(path, layout, rows, has_header=bool(aligned and aligned.header))
        if sheet is None:
            continue
        if not is_sheet(layout):
            yield "", sheet
            return
        yield layout.removeprefix(SHEET_PREFIX), sheet


def _require_fit_possible(guesser: Guesser, position: NumericColumn, results: list[NumericColumn]) -> None:
    """Raise NothingToFit if a table describes layers, or if even its likeliest result cannot be fitted."""
    pairs = pairwise(guesser.columns)
    if any(top == position and says(words.BASE, base) and guesser.are_layers(top, base) for top, base in pairs):
        raise NothingToFit(
            "it is a log of layers, each from one depth to another, and has no readings at points; give the file with "
            "the results of the tests"
        )
    if not results:
        raise NothingToFit(
            "it has positions, but no column that looks like the result of a test; give the file with the results, or "
            "name their column as in --column value=HEADING"
        )
    value = results[0]
    name = f"'{value.heading}'" if value.heading else f"column {value.position}"
    count = np.sum(~np.isnan(guesser.values[value] + guesser.values[position]))
    if count < MIN_VALUES:
        raise UnusableResults(f"it has only {count} of the {MIN_VALUES} readings of {name} that a fit needs; add more")
    for line, word in guesser.words_among(value):
        raise UnusableResults(f"row {line} has '{word[:40]}' among the readings of {name}; {WORD_REMEDY}")
    if value.distinct_count == 1:
        raise UnusableResults(f"every reading of {name} is {value.minimum:g}; use a constant input, not a field")


def guess_columns(sheet: Sheet, columns: list[NumericColumn]) -> dict[str, str]:
    """Return a guess at the study's `columns` for a plain table, as key: heading, or raise NothingToFit.

    The first entry is a coordinate, under `depth`, `y`, `z` or `x`, and the second is the `value`. Further coordinates
    and the hole's name, position and ground level may follow.
    """
    guesser = Guesser(sheet, columns)
    coordinates = guesser.coordinates()
    results = guesser.results(coordinates)
    first_key, position = next(iter(coordinates.items()))
    _require_fit_possible(guesser, position, results)
    chosen = {first_key: position, "value": results[0]} | coordinates
    ground_levels = guesser.headed(words.GROUND_LEVEL)
    if first_key == "depth" and ground_levels:
        chosen["ground_level"] = ground_levels[0]
    guess = {key: guesser.name(column) for key, column in chosen.items()}
    hole = guesser.hole_heading()
    if not hole and "east" in chosen:
        # Holes without names are told apart by their positions.
        hole = guesser.name(max(chosen["east"], chosen["north"], key=lambda column: column.distinct_count))
    return guess | {"hole": hole} if hole else guess


def mending_options(sheet: Sheet, columns: list[NumericColumn], guess: dict[str, str]) -> list[str]:
    """Return the further options of `fit-field` without which the result of `guess_columns` would be refused.

    They leave out readings that lack a coordinate, and start all holes at 0 if only some have a ground level.
    """
    guesser = Guesser(sheet, columns)
    by_name = {guesser.name(column): column for column in columns}
    values = {key: guesser.values[by_name[name]] for key, name in guess.items() if key != "hole"}
    has_value = ~np.isnan(values["value"])
    options = []
    for key in ("depth", "x", "y", "z"):
        if key in values and np.isnan(values[key][has_value]).any():
            options += ["--where", f"{key}={np.floor(np.nanmin(values[key])):.0f}:"]
    if "ground_level" in values and guess.get("hole") in sheet.headings:
        holes = np.array(list(map(str, sheet.column(guess["hole"]))))
        holes = holes[np.maximum.accumulate(np.arange(len(holes)) * (holes != ""))]
        if set(holes[has_value]) - set(holes[~np.isnan(values["ground_level"])]):
            options += ["--ground-level", "0"]
    return options
