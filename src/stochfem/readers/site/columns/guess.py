"""Guessing which columns of a plain table hold the positions and a test result."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from stochfem.readers.cells import SHEET_PREFIX, is_sheet
from stochfem.readers.layouts import site_layouts
from stochfem.readers.site.columns import heading_words as words
from stochfem.readers.site.columns.numeric import NumericColumn
from stochfem.readers.site.columns.roles import MIN_VALUES, Guesser, NothingToFit, UnusableResults, says
from stochfem.readers.site.columns.table_sheets import guess_sheet
from stochfem.readers.site.content import Sheet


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
