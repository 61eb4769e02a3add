"""Telling the positions, the results and the holes among the columns of a plain table."""

import re

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.columns import heading_words as words
from stochfem.readers.site.columns.numeric import NumericColumn, cells_at, readings_in, uses_decimal_commas
from stochfem.readers.site.content import Sheet
from stochfem.readers.table_numbers import MISSING

# Fewer values cannot determine a mean, a variance and a length.
MIN_VALUES = 8
# A pattern must hold in this share of the rows, which leaves room for the start of each further hole.
_NEARLY_ALL = 0.8
_UNITS_OF_POSITION = ("m", "ft")


class NothingToFit(InputError):
    """No command could fit a field to a table. The message is the reason as a clause: "it has no column of ..."."""


class NoPositions(NothingToFit):
    """A table has no depths or coordinates, so its values can only be taken as separate tests."""


class UnusableResults(NothingToFit):
    """A table does hold results at positions. Of the reasons for a workbook's sheets, this is the one to give."""


def says(pattern: re.Pattern[str], column: NumericColumn) -> bool:
    """Return whether a column's heading has one of the pattern's words."""
    return bool(pattern.search(words.as_words(column.heading)))


class Guesser:
    """Tells what the numeric columns of a plain table hold, from their headings and their values."""

    def __init__(self, sheet: Sheet, columns: list[NumericColumn]) -> None:
        self.sheet = sheet
        self.columns = columns
        has_decimal_commas = uses_decimal_commas(sheet)
        self.values = {column: readings_in(cells_at(sheet, column.position), has_decimal_commas) for column in columns}

    def headed(self, *patterns: re.Pattern[str]) -> list[NumericColumn]:
        """Return the columns whose headings match any of the patterns."""
        return [column for column in self.columns if any(says(pattern, column) for pattern in patterns)]

    def steps(self, column: NumericColumn) -> Array:
        """Return the differences between a column's successive values."""
        values = self.values[column]
        return np.diff(values[~np.isnan(values)])

    def is_serial(self, column: NumericColumn) -> bool:
        """Return whether a column counts the rows: it rises by 1 in nearly all of them."""
        return column.count > 2 and bool(np.mean(self.steps(column) == 1) > _NEARLY_ALL)

    def are_layers(self, top: NumericColumn, base: NumericColumn) -> bool:
        """Return whether intervals are layers: most start where the one before ends, unlike samples.

        The steps of a dynamic probe do so too, but they are many and of one length.
        """
        tops = self.values[top]
        bases = self.values[base]
        lengths = (bases - tops).round(6)
        are_steps = len(tops) >= MIN_VALUES and np.mean(lengths == np.nanmedian(lengths)) > _NEARLY_ALL
        return bool(2 * np.sum(tops[1:] == bases[:-1]) >= len(tops) - 1 and not are_steps)

    def words_among(self, column: NumericColumn) -> list[tuple[int, str]]:
        """Return the line and the text of each cell in a column that is no reading and no mark for a missing one."""
        cells = zip(self.sheet.rows, cells_at(self.sheet, column.position), self.values[column], strict=True)
        return [
            (row[0], str(cell)) for row, cell, value in cells if np.isnan(value) and not MISSING.fullmatch(str(cell))
        ]

    def vertical(self) -> tuple[str, NumericColumn] | None:
        """Return the key, `depth` or `y`, and the column that give the readings' height, or None if none does."""
        others = self.headed(words.OTHER_POSITION, words.GROUND_LEVEL, words.BASE)
        depths = self.headed(words.DEPTH) or [c for c in self.headed(words.TOP) if len(c.heading.split()) == 1]
        depths = [column for column in depths if column not in others]
        if depths:
            column = max(depths, key=lambda c: (c.distinct_count > 1, not says(words.TOP, c), c.distinct_count))
            return "y" if column.maximum <= 0 and column.minimum < 0 else "depth", column
        levels = [column for column in self.headed(words.LEVEL) if column not in others and column.distinct_count > 1]
        if not levels:
            return None
        # Beside a y, a z is the vertical axis. Alone, it is a depth if it grows down the rows from 0 or more.
        column = max(levels, key=lambda c: (c.heading.lower() == "z", c.heading.lower() != "y", c.distinct_count))
        is_lone_z = column.heading.lower() == "z" and not self.headed(words.X)
        is_depth = is_lone_z and column.minimum >= 0 and np.mean(self.steps(column) > 0) > 0.5
        return "depth" if is_depth else "y", column

    def unnamed_position(self) -> tuple[str, NumericColumn] | None:
        """Return a column that is sorted like a position, and has a unit of length or no heading, with its key."""
        for column in self.columns:
            steps = self.steps(column)
            may_be_position = column.unit in _UNITS_OF_POSITION or not any(self.sheet.headings)
            is_sorted = len(steps) > 0 and max(np.mean(steps > 0), np.mean(steps < 0)) > _NEARLY_ALL
            is_counter = self.is_serial(column) and len(self.columns) > 2
            if may_be_position and is_sorted and not is_counter:
                return "depth" if column.minimum >= 0 and steps.sum() > 0 else "y", column
        return None

    def coordinates(self) -> dict[str, NumericColumn]:
        """Return the columns that place the readings by their keys, the vertical one first, or raise NothingToFit."""
        vertical = self.vertical()
        coordinates = dict([vertical] if vertical else [])
        x, east, north = (self.headed(pattern)[:1] for pattern in (words.X, words.EAST, words.NORTH))
        y = [column for column in self.columns if column.heading.lower() == "y" and column not in coordinates.values()]
        if vertical and x and y and vertical[0] == "y":
            return {"z": vertical[1], "x": x[0], "y": y[0]}
        if x and y:
            x, east, north = [], x, y
        if x and (vertical or x[0].distinct_count > 1):
            coordinates["x"] = x[0]
        elif east and north and vertical and (self.hole_heading() or "depth" in coordinates):
            coordinates |= {"east": east[0], "north": north[0]}
        elif east and north and max(east[0].distinct_count, north[0].distinct_count) > 1:
            coordinates = {"z" if key == "y" else key: column for key, column in coordinates.items()}
            coordinates |= {"x": east[0], "y": north[0]}
        unnamed = None if coordinates else self.unnamed_position()
        if not coordinates and not unnamed:
            raise NoPositions(
                "it has no column of depths or coordinates; add one, or name it if it is there, as in --column "
                "depth=HEADING"
            )
        return dict([unnamed]) if unnamed else coordinates

    def results(self, coordinates: dict[str, NumericColumn]) -> list[NumericColumn]:
        """Return the columns that may hold results of tests, the likeliest first."""
        places = (words.DEPTH, words.LEVEL, words.X, words.EAST, words.NORTH, words.GROUND_LEVEL, words.HOLE)
        ends = [column for column in self.headed(words.TOP, words.BASE) if not says(words.RESULTS[0], column)]
        excluded = {*coordinates.values(), *self.headed(*places, words.NO_RESULT), *ends}
        # A cone's results may be headed CPT qc, like a column of holes.
        excluded -= {*self.headed(words.RESULTS[0])} & {*self.headed(words.HOLE)} - {*self.headed(words.NO_RESULT)}

        def rank(column: NumericColumn) -> tuple[bool, ...]:
            """Return a key that is largest for a column that can be fitted, is a known result, and is clean."""
            can_be_fitted = column.count >= MIN_VALUES and column.distinct_count > 1
            kinds = [says(pattern, column) for pattern in words.RESULTS]
            return can_be_fitted, *kinds, bool(column.unit), not self.words_among(column)

        results = [column for column in self.columns if column not in excluded]
        results = [column for column in results if column.unit or not self.is_serial(column)]
        return sorted(results, key=lambda column: (rank(column), column.count), reverse=True)

    def hole_heading(self) -> str | None:
        """Return the heading of the column that names the holes, if there is one."""
        measured = {column.heading for column in self.columns if column.unit or np.nansum(self.values[column] % 1)}
        for heading in self.sheet.headings:
            is_hole = words.HOLE.search(words.as_words(heading)) and not words.DEPTH.search(heading)
            if is_hole and heading not in measured and self.sheet.headings.count(heading) == 1:
                return heading
        return None

    def name(self, column: NumericColumn) -> str:
        """Return how a user can name a column: by its heading if no other column has it, or else by its position."""
        is_unique = column.heading and self.sheet.headings.count(column.heading) == 1
        return column.heading if is_unique else str(column.position)
