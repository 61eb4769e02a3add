"""Telling the rows of a printed table from the text around it, by where their numbers stand.

Only a line's shape counts, which is the line with 0 for every digit. A long table has few shapes, so this is quick.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, pairwise

from stochfem.readers.table_numbers import MISSING

_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
# A number or a bound in a shape. A comma counts only between digits, since elsewhere it separates columns.
NUMBER = re.compile(r"[<>≤≥]?=?[-+\u2212\u2013]?(?:0+(?:[.,]0+)*\.?|\.0+)(?:[eEdD][-+]?0+)?\+?")
# Words with single spaces between them.
PHRASE = re.compile(r"\S+(?: \S+)*")
WORD = re.compile(r"\S+")
# The colon or the equals sign of `key : value`, but not that of a time or of a bound.
_KEY_AND_VALUE = re.compile(r"(?<!0):|:(?!0)|(?<![<>N])=")
_SEPARATOR_BESIDE_NUMBER = re.compile(r"0\s*[;|]|0\s*,(?!0)|[;|]\s*[-+]?0")
_PROSE_WORD = re.compile(r"[^\W\d]{3}[^0]*")


def mask_of(start: int, end: int) -> int:
    """Return the places from `start` up to `end` in a line as the bits of a number, which & and | then combine."""
    return (1 << end) - (1 << start)


def is_ruled(text: str) -> bool:
    """Return whether a line is blank, or is only a rule such as ------."""
    return not text.strip("-=_|:+*~\u2500\u2550 ")


@dataclass(frozen=True, eq=False)
class Shape:
    """Where the words and the numbers of a line stand."""

    text: str
    words: list[re.Match[str]]
    number_count: int
    """The count of its numbers, without whole ones that are part of a text, such as the 2 of `Pore 2`."""
    number_mask: int
    """The places of those numbers."""
    is_statement: bool
    """Whether the line has the form `key : value`."""

    @classmethod
    def of(cls, text: str) -> "Shape":
        """Return the shape for a line in which every digit is 0."""
        numbers: list[re.Match[str]] = []
        for phrase in PHRASE.finditer(text):
            follows_text = False
            for word in WORD.finditer(text, *phrase.span()):
                if not NUMBER.fullmatch(word[0]):
                    follows_text = follows_text or word[0] not in "<>≤≥"
                elif not follows_text or not word[0].isdecimal():
                    numbers.append(word)
        # In a row of the table, a colon can only be in a remark after the numbers.
        separator = _KEY_AND_VALUE.search(text)
        is_statement = separator is not None and not (numbers and numbers[0].start() < separator.start())
        if is_statement:
            numbers = []
        mask = sum(mask_of(*number.span()) for number in numbers)
        return cls(text, list(WORD.finditer(text)), len(numbers), mask, is_statement)

    @property
    def is_full_row(self) -> bool:
        """Whether the line has several numbers, and no separator of a CSV file beside one."""
        return self.number_count > 1 and not self.has_separator

    @property
    def has_separator(self) -> bool:
        """Whether a comma, a semicolon or a bar stands beside a number."""
        return bool(_SEPARATOR_BESIDE_NUMBER.search(self.text))

    def is_row(self, number_mask: int) -> bool:
        """Return whether the line is a row of a table that has its numbers in the places `number_mask`.

        A row has a number there, and no word of prose there before it.
        """
        is_number = [bool(NUMBER.fullmatch(word[0])) for word in self.words]
        has_lone_number = self.number_count or is_number[0] or any(map(all, pairwise(is_number)))
        if self.is_statement or not has_lone_number:
            return False
        for word, is_this_number in zip(self.words, is_number, strict=True):
            if mask_of(*word.span()) & number_mask:
                if is_this_number:
                    return True
                if _PROSE_WORD.fullmatch(word[0]) and not MISSING.fullmatch(word[0]):
                    return False
        return is_number[0]


@dataclass(frozen=True, slots=True)
class Line:
    """A line of a file that is neither blank nor a rule, with spaces in place of its tabs."""

    number: int
    text: str
    shape: Shape

    @property
    def is_comment(self) -> bool:
        """Whether the line starts with #."""
        return self.shape.words[0][0].startswith("#")


def read_lines(texts: Iterable[str]) -> list[Line]:
    """Return the lines that are neither blank nor rules, numbered from 1. Lines of one shape share that object."""
    shapes: dict[str, Shape] = {}
    lines = []
    for number, raw_text in enumerate(texts, 1):
        text = raw_text.replace("\f", "").expandtabs().rstrip()
        if not is_ruled(text):
            shape_text = text.translate(_DIGITS_TO_ZERO)
            if shape_text not in shapes:
                shapes[shape_text] = Shape.of(shape_text)
            lines.append(Line(number, text, shapes[shape_text]))
    return lines


def longest_run_of_numbers(lines: list[Line]) -> list[Line]:
    """Return the successive lines with numbers among which most have several. Comments are passed over."""
    runs = groupby((line for line in lines if not line.is_comment), lambda line: line.shape.number_count > 0)
    with_numbers = [list(run) for has_numbers, run in runs if has_numbers]
    # Of equal runs the last is taken, since the text above a table has more numbers than that below.
    return max(with_numbers[::-1], key=lambda run: sum(line.shape.number_count > 1 for line in run), default=[])
