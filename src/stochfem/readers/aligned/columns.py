"""The columns of a printed table, and the heading and the unit of each.

A strip is a range of places in which some line has a word. Blanks that run down the whole table separate the strips.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise

from stochfem.readers.aligned.lines import NUMBER, PHRASE, WORD, Shape, mask_of
from stochfem.readers.cells import split_into_words
from stochfem.readers.headings import StackedHeading, is_row_of_units, name_and_unit

_UNIT_AFTER_NAME = re.compile(r"\S [\[(]")
_BOUND_SIGNS = re.compile(r"[<>≤≥]=?")


@dataclass(frozen=True)
class Column:
    """The places that a column takes up, and those of its heading and its values, which are 0 if it has none."""

    start: int
    end: int
    heading_mask: int
    value_mask: int

    def joined(self, right: "Column") -> "Column":
        """Return one column made of this and the next."""
        return Column(self.start, right.end, self.heading_mask | right.heading_mask, self.value_mask | right.value_mask)

    def cell(self, text: str) -> str:
        """Return the part of a line that lies in this column."""
        return text[self.start : self.end].strip()

    @property
    def is_flush_right(self) -> bool:
        """Whether the heading and the values end at the same place."""
        return self.heading_mask.bit_length() == self.value_mask.bit_length()

    @property
    def is_flush_left(self) -> bool:
        """Whether the heading and the values start at the same place."""
        return bool(self.heading_mask & self.value_mask & 1 << self.start)


def _places_of_words(texts: Iterable[str]) -> int:
    """Return the places in which any of the lines has a word."""
    mask = 0
    for text in texts:
        for word in WORD.finditer(text):
            mask |= mask_of(*word.span())
    return mask


def _strips(heading_mask: int, value_mask: int) -> list[Column]:
    """Return each strip as a column of its own."""
    spans = [match.span() for match in re.finditer("1+", f"{heading_mask | value_mask:b}"[::-1])]
    return [Column(*span, heading_mask & mask_of(*span), value_mask & mask_of(*span)) for span in spans]


def _pair_headings_with_values(strips: list[Column]) -> list[Column]:
    """Return the strips with each heading joined to the values beside it, if all of them pair off in order.

    That is so where the headings stand at the left of wide columns, and the numbers at the right.
    """
    columns = []
    rest = iter(strips)
    for strip in rest:
        if not (strip.heading_mask and strip.value_mask):
            partner = next(rest, None)
            if not partner or (partner.heading_mask and partner.value_mask):
                return strips
            if bool(partner.heading_mask) == bool(strip.heading_mask):
                return strips
            strip = strip.joined(partner)
        columns.append(strip)
    return columns


def is_units(text: str) -> bool:
    """Return whether a line is a row of units. A unit that follows its name, as in `Su [kPa]`, does not count."""
    return is_row_of_units([word.split()[0] for word in split_into_words(text) if word])


class Body:
    """The distinct shapes of a table's rows, from which its columns follow once the lines of headings are known."""

    def __init__(self, shapes: Collection[Shape]) -> None:
        self._texts = [shape.text for shape in shapes]
        self._value_mask = _places_of_words(self._texts)

    def _cells(self, column: Column) -> set[str]:
        """Return the shapes of a column's cells that are not blank."""
        return {column.cell(text) for text in self._texts} - {""}

    def is_numeric(self, column: Column) -> bool:
        """Return whether any of a column's cells is a number."""
        return any(map(NUMBER.fullmatch, self._cells(column)))

    def _continues(self, left: Column, right: Column, headings: list[str]) -> bool:
        """Return whether a strip continues the cells of the one before it, as in `very soft`, `BH 3` and `> 120`."""
        if left.value_mask and all(map(_BOUND_SIGNS.fullmatch, self._cells(left))):
            return True
        if right.start - left.end > 1:
            return False
        if not left.value_mask and not right.value_mask:
            return True
        # Text without a heading may change the meaning of the number after it, as in `50 / 75`.
        if not left.heading_mask and not self.is_numeric(left):
            return True
        if not right.value_mask and any(_UNIT_AFTER_NAME.match(text, left.end - 1) for text in headings[:1]):
            return True
        is_further_word = bool(left.value_mask) and not right.heading_mask
        return is_further_word and not (self.is_numeric(left) and self.is_numeric(right))

    def _join_words_of_cells(self, strips: list[Column], headings: list[str]) -> list[Column]:
        """Return the strips with those joined that hold the words of one cell."""
        columns = strips[:1]
        for strip in strips[1:]:
            if self._continues(columns[-1], strip, headings):
                columns[-1] = columns[-1].joined(strip)
            else:
                columns.append(strip)
        return columns

    def _has_two_numbers_in_a_cell(self, column: Column) -> bool:
        """Return whether a column is really several, which no blanks separate all the way down."""
        for cell in self._cells(column):
            is_number = [bool(NUMBER.fullmatch(word)) for word in cell.split()]
            if any(map(all, pairwise(is_number))) or (any(is_number) and len(PHRASE.findall(cell)) > 1):
                return True
        return False

    def columns(self, headings: list[str]) -> list[Column] | None:
        """Return the columns under these lines of headings, or None unless the rows and the headings keep to them."""
        strips = _strips(_places_of_words(headings), self._value_mask)
        if headings:
            strips = _join_words_of_headings(self._join_words_of_cells(strips, headings), headings)
        columns = _pair_headings_with_values(strips)
        if any(map(self._has_two_numbers_in_a_cell, columns)):
            return None
        if not headings:
            return columns
        return columns if self._has_a_heading_each(columns, headings) else None

    def _has_a_heading_each(self, columns: list[Column], headings: list[str]) -> bool:
        """Return whether the headings stand over their own values, one to a column.

        Only a first column or one of text may lack a heading, and only if no heading lacks its values.
        """
        cells = [column.cell(text) for column in columns for text in headings]
        has_two_headings = any("  " in re.sub(r"\s+[\[(]", "", cell) for cell in cells)
        has_stray_unit = any(_UNIT_AFTER_NAME.match(headings[0], column.start - 2) for column in columns[1:])
        if has_two_headings or (has_stray_unit and not is_units(headings[0])):
            return False
        without_heading = [column for column in columns if not column.heading_mask]
        if not without_heading:
            return True
        is_shifted = not all(column.value_mask for column in columns)
        has_word_for_each = any(len(text.split()) == len(columns) for text in headings)
        is_shared = has_word_for_each and any(" " in name_and_unit(cell)[0] for cell in cells)
        has_bare_numbers = any(self.is_numeric(column) for column in without_heading if column != columns[0])
        return not (is_shifted or is_shared or has_bare_numbers)


def _join_words_of_headings(strips: list[Column], headings: list[str]) -> list[Column]:
    """Return the strips with each word of a heading that has no values under it joined to the rest of that heading.

    A word that is one space from both neighbours goes with a number, as in `Pore 2`, or else to the side towards which
    both are aligned, if there is one.
    """
    columns = list(strips)
    for i in reversed(range(len(columns))):
        word = columns[i]
        if word.value_mask:
            continue
        left = columns[i - 1] if i else None
        right = columns[i + 1] if i + 1 < len(columns) else None
        joins_left = left is not None and left.heading_mask.bit_length() == word.start - 1
        joins_right = right is not None and bool(right.heading_mask >> word.end + 1 & 1)
        if left and right and joins_left and joins_right:
            is_numbered = right.cell(headings[0]).isdecimal()
            is_number = word.cell(headings[0]).isdecimal()
            joins_left = is_number or (not is_numbered and left.is_flush_left and right.is_flush_left)
            joins_right = is_numbered or (not is_number and left.is_flush_right and right.is_flush_right)
        if joins_left != joins_right:
            first = i - 1 if joins_left else i
            columns[first : first + 2] = [columns[first].joined(columns[first + 1])]
    return columns


def heading_cells(columns: list[Column], headings: list[str]) -> list[str]:
    """Return each column's heading, with its lines joined and the unit from a row of units put in brackets."""
    rows = [[column.cell(text) for column in columns] for text in headings]
    units = rows.pop() if len(rows) > 1 and is_row_of_units(rows[-1]) else [""] * len(columns)
    cells = []
    for *parts, unit in zip(*rows, units, strict=True):
        name = " ".join(filter(None, parts))
        if name and unit:
            name += f" [{unit[1:-1] if unit[0] + unit[-1] in ('()', '[]') else unit}]"
        cells.append(StackedHeading.of(name, parts))
    return list(cells)
