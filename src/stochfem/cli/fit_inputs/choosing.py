"""Choosing the columns that `stochfem fit-inputs` takes, and the names of their inputs."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stochfem.core.errors import InputError, suggest
from stochfem.core.formula import CONSTANTS
from stochfem.core.schema_blocks import RESERVED_NAMES
from stochfem.readers.headings import name_and_unit
from stochfem.readers.site.ags.results import TEST_RESULTS
from stochfem.readers.site.columns import heading_words as words
from stochfem.readers.site.columns.guess import guess_table_sheets
from stochfem.readers.site.columns.numeric import NumericColumn, numeric_columns
from stochfem.readers.site.columns.only_column import lone_heading
from stochfem.readers.site.columns.roles import Guesser, says
from stochfem.readers.site.content import Sheet, SiteFile
from stochfem.readers.site.soundings.quantities import CONE_QUANTITIES

# A pattern must hold in this share of the rows, which leaves room for gaps and for the start of each further series.
_NEARLY_ALL = 0.8
# The ends of headings that label a row, and the headings that do so if they stand alone.
_LABEL = re.compile(
    r"\b(id|identifier|no|nr|num|number|ref|reference|code|serial|year|date)$"
    r"|^(#|index|row|run|sample|specimen|test|batch|heat|lot|point|unnamed.*)$",
    re.IGNORECASE,
)
_POSITIONS = (words.DEPTH, words.LEVEL, words.X, words.EAST, words.NORTH)
_WORDS_OF_PLACE = ("sample", "specimen", "test", "top", "base", "mid", "from", "to", "of", "below", "ground", "bgl")
_UNITS_OF_PLACE = ("m", "ft", "mbgl", "m bgl", "mod", "mnap")
# The measured depths of like members differ by less than this factor.
_DIMENSION_SPREAD = 1.5


@dataclass(frozen=True)
class Choice:
    """A column to fit."""

    name: str
    """The name of its input."""
    column: str
    """The column's heading, or its position counted from 1."""
    sheets: list[str]


@dataclass
class Choices:
    """The columns to fit, and what the user should know of the others."""

    columns: list[Choice] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """The heading of each other column, with the reason in brackets."""
    without_headings: list[str] = field(default_factory=list)
    """The file, or the sheets, in which no headings were found."""

    def add(self, heading: str, column: str, sheets: list[str]) -> None:
        """Add a column, under a name that is made from its heading and that no other has."""
        taken = [choice.name for choice in self.columns]
        name = valid_name(heading)
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
        self.columns.append(Choice(next(free for free in (name, *numbered) if free not in taken), column, sheets))


def valid_name(heading: str) -> str:
    """Return a name for an input that is like a heading, such as `Yield_stress` for `Yield stress [MPa]`."""
    text = unicodedata.normalize("NFKC", name_and_unit(heading)[0])
    letters = "".join(letter if letter.isalnum() and f"x{letter}".isidentifier() else " " for letter in text)
    name = "_".join(letters.split())
    if not name.isidentifier():
        return f"column_{name}".rstrip("_")
    return f"{name}_" if name in (*RESERVED_NAMES, *CONSTANTS) else name


def named_columns(texts: list[str], sheets: list[str]) -> Choices:
    """Return the columns that are given to --column, each as NAME=HEADING or as a heading alone."""
    choices = Choices()
    for text in texts:
        name, equals, heading = (part.strip() for part in text.partition("="))
        if not name or (equals and not heading):
            raise InputError(f"--column {text}: write it as in --column fy=Yield")
        if equals and (not name.isidentifier() or name in RESERVED_NAMES):
            raise InputError(f"--column {text}: '{name}' cannot be an input's name; use one such as {valid_name(name)}")
        if equals and name in [choice.name for choice in choices.columns]:
            raise InputError(f"--column {text}: the name '{name}' is given twice; give each column its own")
        if (heading or name) in [choice.column for choice in choices.columns]:
            raise InputError(f"--column {text}: this column is given twice; give it once")
        if equals:
            choices.columns.append(Choice(name, heading, sheets))
        else:
            choices.add(name, name, sheets)
    return choices


def _is_plain_position(column: NumericColumn) -> bool:
    """Return whether a column with a position's word in its heading has no other, and spreads as no dimension does."""
    own_words = [word for word in words.as_words(column.heading).lower().split() if word not in _WORDS_OF_PLACE]
    is_length = column.unit.lower() in _UNITS_OF_PLACE or (not column.unit and says(words.DEPTH, column))
    is_narrow = says(words.DEPTH, column) and 0 < column.maximum < _DIMENSION_SPREAD * column.minimum
    return len(own_words) == 1 and is_length and not is_narrow


def _reason_to_leave_out(guesser: Guesser, column: NumericColumn, conditions: Collection[str]) -> str | None:
    """Return why a column of numbers holds no results of tests, or None if it may."""
    steps = guesser.steps(column)
    if column.heading.lower() in conditions:
        return "it chooses the rows"
    if column.heading.isdecimal():
        return "a heading that is a whole number would be taken for a value, so add a letter to it"
    if column.distinct_count == 1:
        return f"always {column.minimum:g}"
    is_sorted = max(np.mean(steps > 0), np.mean(steps < 0)) > _NEARLY_ALL
    # A depth may be that of a beam or of snow, so a word in the heading does not make a position.
    is_placed = is_sorted or guesser.hole_heading() or (len(guesser.columns) > 1 and _is_plain_position(column))
    if any(says(pattern, column) for pattern in _POSITIONS) and is_placed:
        return "a position"
    is_even = np.isclose(steps, np.median(steps), rtol=1e-6, atol=0)
    if is_sorted and len(steps) > 1 and (is_even.all() or (is_even.mean() > _NEARLY_ALL and not column.unit)):
        return "it counts the rows"
    is_whole = not np.nansum(guesser.values[column] % 1)
    if is_whole and not column.unit and (says(_LABEL, column) or column.heading == guesser.hole_heading()):
        return "a label"
    return None


def _wanted_sheets(path: Path, sheets: dict[str, Sheet], wanted: list[str]) -> dict[str, Sheet]:
    """Return the first of the wanted sheets, with which the others are pooled, or all if none is wanted."""
    if not wanted or list(sheets) == [""]:
        return sheets
    for name, sheet in sheets.items():
        if name.lower() == wanted[0].lower():
            return {name: sheet}
    raise InputError(f"{path}: it has no sheet '{wanted[0]}' with numbers; {suggest(wanted[0], sheets)}")


def table_columns(path: Path, sheets: list[str], conditions: Collection[str]) -> Choices:
    """Return the columns of a table or a workbook that may hold results. Those with `conditions` choose the rows."""
    choices = Choices()
    only_heading = lone_heading(path)
    if only_heading:
        choices.add(only_heading, only_heading, sheets)
        return choices
    all_sheets = dict(guess_table_sheets(path))
    for name, sheet in _wanted_sheets(path, all_sheets, sheets).items():
        guesser = Guesser(sheet, numeric_columns(sheet))
        numeric = {column.position: column for column in guesser.columns}
        own_sheets = sheets or ([name] if len(all_sheets) > 1 else [])
        if not any(sheet.headings):
            choices.without_headings.append(f"Sheet {name}" if name else path.name)
        for position, heading in enumerate(sheet.headings, 1):
            reason: str | None = "not numbers"
            if position in numeric:
                reason = _reason_to_leave_out(guesser, numeric[position], [key.lower() for key in conditions])
            if not reason:
                choices.add(heading or str(position), guesser.name(numeric[position]), own_sheets)
            elif heading or position in numeric:
                choices.left_out.append(f"{heading or f'column {position}'} ({reason})")
    return choices


def site_columns(path: Path, site: SiteFile, sheets: list[str]) -> Choices:
    """Return the usual results of tests in an AGS, GEF or BRO-XML file."""
    choices = Choices(left_out=["all but the usual results of tests"])
    for sheet in _wanted_sheets(path, site.sheets, [] if site.only_hole else sheets).values():
        for column in numeric_columns(sheet):
            quantity = CONE_QUANTITIES.get(sheet.quantities[column.position - 1] or 0) if sheet.quantities else None
            if quantity and quantity.is_result:
                choices.add(quantity.name, quantity.name, sheets)
            elif column.heading in TEST_RESULTS:
                choices.add(column.heading, column.heading, sheets)
    return choices


def has_positions(path: Path) -> bool:
    """Return whether a table seems to have a column of depths or coordinates, from which a field could be fitted."""
    for _, sheet in guess_table_sheets(path):
        guesser = Guesser(sheet, numeric_columns(sheet))
        if any(column.distinct_count > 1 for column in guesser.headed(*_POSITIONS)) and len(guesser.columns) > 1:
            return True
    return False
