"""An output read from the files that a solver left: by a pattern, or from CSV or JSON."""

import json
import re
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed, suggest
from stochfem.core.network_files import retry_file_access
from stochfem.core.schema_blocks import Text
from stochfem.models.base import LOG, Output
from stochfem.readers.tables import read_table
from stochfem.readers.text import decode, read_bytes

# A result file is read whole, so it must fit into a job's memory.
MAX_BYTES = 2_000_000_000
# Fortran drops the letter from an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")


def inside_run_folder(name: str) -> str:
    """Return a file name unchanged, or raise an InputError if it leads out of the run's folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).name:
        raise InputError(f"'{name}' is not inside the run's folder; give a plain file name")
    return name


def _parse_number(text: str) -> float:
    """Return the number in a text, in Fortran's notations too, or raise RunFailed if it is none."""
    match = _FORTRAN.fullmatch(text.strip())
    if not match or (match[3] and "." not in match[1]):
        raise RunFailed(f"'{text[:40]}' is not a number")
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


def _with_bare_exponent(number: str, after: str) -> str:
    """Return a matched number with the exponent that follows it without a letter, if the text `after` has one.

    A pattern that is written for 1.5E-03 stops short of the exponent in Fortran's 1.5-100.
    """
    exponent = re.match(r"[+-]\d{3}(?![\d.])", after)
    return number + exponent[0] if exponent and re.fullmatch(r"\s*[+-]?\d?\.\d+", number) else number


def _is_part_of_number(before: str, number: str, after: str) -> bool:
    """Return whether a match lacks the sign, digits or exponent that stand `before` or `after` it in the text."""
    if re.fullmatch(r"[+-]?\d{3}", number) and re.search(r"\.\d+[+-]\d{3}$", before + number):
        return True
    number_goes_on_before = r"\d[eEdD]\Z" if number.startswith(("+", "-")) else r"(?:(?<!-)-|\d\.?|\d[eEdD]\+?)\Z"
    number_goes_on_after = r"\d|[eEdD][+-]?\d" if "." in number else r"\.?\d|[eEdD][+-]?\d"
    lacks_start = number[:1].strip() and re.search(number_goes_on_before, before)
    lacks_end = number[-1:].strip() and re.match(number_goes_on_after, after)
    return bool(lacks_start or lacks_end)


class Reading(Output):
    file: Text = "stdout"
    """A file in the run's folder, or `stdout` for what the program printed."""
    pattern: Text | None = None
    """A regular expression whose one group is the number. ^ and $ match at each line.

    For a map, a second group `(?P<point>...)` may hold the number of the node or the element.
    """
    column: Text | None = None
    """The heading of a column in a table."""
    key: Text | None = None
    """The way to a number or a list in a JSON file, such as results.tip.0"""
    point: Text | None = None
    """For a map that is read by `column` or `key`, the column or the key with the numbers of the nodes or elements."""
    take: Literal["only", "first", "last", "max", "min", "mean", "all"] = "only"
    """Which of several values counts. With `only`, values that differ fail the run; `all` gives a vector."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError unless there is one valid way to read the output: a pattern, a column or a key."""
        self.one_of("pattern", "column", "key")
        inside_run_folder(self.file)
        try:
            pattern = re.compile(self.pattern or "")
        except re.error as error:
            raise InputError(
                f"this is not a regular expression ({error}); correct it, and put it in single quotes", "pattern"
            ) from None
        if self.pattern and self.point:
            raise InputError(r"in a pattern, capture the number as (?P<point>\d+), and remove this key", "point")
        has_point = "point" in pattern.groupindex
        if pattern.groups > 1 + has_point:
            raise InputError("put only the number in brackets; write other groups as (?:...)", "pattern")
        return self

    @property
    def has_numbers(self) -> bool:
        """Whether each value is read with the number of its node or element."""
        return bool(self.point) or re.compile(self.pattern or "").groups == 2

    def _read_by_pattern(self, path: Path) -> list[list[float]]:
        """Return the values that the pattern matches in a file, and then any numbers of their points.

        Without such numbers, only the first or the last match is read if `take` says so.
        """
        text = decode(read_bytes(path, MAX_BYTES))
        matches = list(re.finditer(str(self.pattern), text, re.MULTILINE))
        if not matches:
            raise RunFailed(f"the pattern matches nothing in {self.file}")
        pattern = matches[0].re
        if self.has_numbers:
            point_group = pattern.groupindex["point"]
            value_group = 1 if point_group == 2 else 2
            return [self._numbers_in(text, matches, group) for group in (value_group, point_group)]
        if self.take == "first":
            matches = matches[:1]
        elif self.take == "last":
            matches = matches[-1:]
        return [self._numbers_in(text, matches, pattern.groups)]

    def _numbers_in(self, text: str, matches: list[re.Match[str]], group: int) -> list[float]:
        """Return the number in one group of each match, or raise RunFailed if that is only part of a number."""
        values = []
        for match in matches:
            start, end = match.span(group)
            number = text[start:end]
            if _is_part_of_number(text[max(0, start - 30) : start], number, text[end : end + 3]):
                raise RunFailed(
                    f"the pattern takes only '{number}' of a longer number in {self.file}; capture it with (\\S+)"
                )
            values.append(_parse_number(_with_bare_exponent(number, text[end : end + 5])))
        return values

    def _read_by_key(self, path: Path, key: str) -> list[float]:
        """Return as a list the number or numbers that a dotted key leads to in a JSON file."""
        try:
            value = json.loads(decode(read_bytes(path, MAX_BYTES)))
        except json.JSONDecodeError as error:
            raise RunFailed(f"{self.file} is not JSON ({error})") from None
        is_plain_key = isinstance(value, dict) and key in value
        parts = [key] if is_plain_key else key.split(".")
        for part in parts:
            listed = {str(i): item for i, item in enumerate(value)} if isinstance(value, list) else {}
            entries = value if isinstance(value, dict) else listed
            if part not in entries:
                raise RunFailed(f"{self.file} has no '{part}'; {suggest(part, entries)}")
            value = entries[part]
        return [_parse_number(str(item)) for item in (value if isinstance(value, list) else [value])]

    def path(self, folder: Path) -> Path:
        """Return the path of the file to read, in this run's folder."""
        return folder / (LOG if self.file == "stdout" else self.file)

    def columns(self, folder: Path) -> list[Array]:
        """Return the unscaled values in a run's folder, and then any numbers of their points, or raise RunFailed."""
        path = self.path(folder)
        if not retry_file_access(path.is_file):
            raise RunFailed(f"the program wrote no {self.file}")
        try:
            if self.column:
                headings = {"value": self.column} | ({"point": self.point} if self.point else {})
                table = read_table(path, headings, remedy=lambda *_: "check 'column'")
                return [table.columns[name] for name in headings]
            if self.pattern:
                return list(map(np.array, self._read_by_pattern(path)))
            return [np.array(self._read_by_key(path, key)) for key in (self.key, self.point) if key]
        except InputError as error:
            raise RunFailed(str(error).replace(f"{folder}/", "")) from None

    def read(self, folder: Path) -> Any:
        """Return the output's scaled value, or its vector, from a run's folder. Raise RunFailed if it has none."""
        values = self.columns(folder)[0]
        if not len(values) or (self.take == "only" and np.ptp(values)):
            raise RunFailed(
                f"{self.file} has {len(values)} values for it; say which with 'take: last', first, max, min or all"
            )
        values = self.scale * values
        choices = {"all": values, "last": values[-1], "max": values.max(), "min": values.min(), "mean": values.mean()}
        return choices.get(self.take, values[0])
