"""Splitting an Abaqus input file into cards: each keyword with its parameters and its rows of data."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.readers.abaqus.labels import as_written, unquoted, without_blanks
from stochfem.readers.raw_mesh import MAX_BYTES
from stochfem.readers.text import decode, read_bytes

_KEYWORD_LINE = re.compile(r"^[ \t]*\*(?!\*)(.*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
# A keyword's line that ends in a comma goes on in the next, if that holds parameters and not data.
_CONTINUATION = re.compile(r"\n([^*\n=]*=.*|\s*(?:gen|int|uns)[a-z]*\s*(?:,.*)?$)", re.IGNORECASE | re.MULTILINE)
# A line that holds only whole numbers, as nearly all the lines of elements and sets do.
_PLAIN_INTEGERS = re.compile(r"((?: *[0-9]{1,12} *,)* *[0-9]{1,12})[ ,]*")
# The keywords of the mesh that can take their rows from another file.
_KEYWORDS_WITH_INPUT = ("INCLUDE", "NODE", "ELEMENT")
# More files or deeper nesting than this is taken for a loop of includes.
_MAX_FILES = 1000
_MAX_NESTING = 30


def _split_fields(line: str) -> list[str]:
    """Return the comma-separated fields of a line, without quotes. A comma inside quotes does not separate."""
    if '"' not in line:
        return [part.strip() for part in line.split(",")]
    fields = []
    match = _FIELD.match(line)
    while match:
        fields.append(unquoted(match[0]))
        if match.end() == len(line):
            break
        match = _FIELD.match(line, match.end() + 1)
    return fields


def _data_fields(line: str) -> list[str]:
    """Return the fields of a data line without the empty ones at its end. A comment has none."""
    fields = [] if line.lstrip().startswith("**") else _split_fields(line)
    while fields and not fields[-1]:
        fields.pop()
    return fields


@dataclass
class Card:
    """One keyword of an input file, with its parameters and the data lines under it."""

    location: str
    """The file and the line, for messages."""
    display_name: str
    """The keyword in capitals with its spaces, for messages."""
    keyword: str
    """The keyword in capitals without spaces, which Abaqus ignores."""
    parameters: dict[str, str]
    """The value of each parameter, under its name in capitals without spaces."""
    data_texts: list[str] = field(default_factory=list)
    """The data lines, in several pieces if they go on in an included file."""

    def error(self, problem: str) -> InputError:
        """Return an InputError that names this card's file, line and keyword, followed by the problem."""
        return InputError(f"{self.location}: *{self.display_name} {problem}")

    def options(self, *known: str) -> dict[str, str]:
        """Return the parameters under their full names, or raise an InputError for one that is not among `known`.

        Abaqus accepts the first letters of a name in place of the whole.
        """
        options = {}
        for written, value in self.parameters.items():
            full_names = [written] if written in known else [name for name in known if name.startswith(written)]
            if len(full_names) != 1:
                raise self.error(f"has the parameter {written}, which is not read; write the mesh without it")
            options[full_names[0]] = value
        return options

    def rows(self) -> Iterator[list[str]]:
        """Yield the fields of each data line, without comments, blank lines and the empty fields at a line's end."""
        for text in self.data_texts:
            yield from filter(None, map(_data_fields, text.split("\n")))

    def integer_rows(self) -> Iterator[list[int]]:
        """Yield the `rows` as whole numbers, or raise an InputError for a field that is none."""
        for text in self.data_texts:
            for line in text.split("\n"):
                plain = _PLAIN_INTEGERS.fullmatch(line)
                row = list(map(int, plain[1].split(",")) if plain else map(self.parse_integer, _data_fields(line)))
                if row:
                    yield row

    def _unreadable_field_error(self, text: str, expected: str) -> InputError:
        """Return the error for a field that holds this text in place of what is `expected`, such as "a number"."""
        if text.startswith("<"):
            return self.error(f"uses {text} of *PARAMETER, which is not read; write its value in its place")
        return self.error(f"has '{text[:30]}' where {expected} belongs; separate the values by commas")

    def parse_floats(self, fields: Iterable[str], count: int) -> list[float]:
        """Return the first `count` fields as finite numbers, with 0 for any that is empty or missing."""
        values = [0.0] * count
        for i, text in zip(range(count), fields, strict=False):
            try:
                values[i] = float(text.replace("D", "e").replace("d", "e") or 0)
            except ValueError:
                values[i] = math.nan
            if not math.isfinite(values[i]):
                raise self._unreadable_field_error(text, "a number")
        return values

    def parse_integer(self, text: str, default: int | None = None) -> int:
        """Return a field as a whole number, or `default` if it is empty. Anything else raises an InputError."""
        if not text and default is not None:
            return default
        if not re.fullmatch(r"[+-]?[0-9]{1,12}", text):
            raise self._unreadable_field_error(text, "a whole number")
        return int(text)

    def parse_range(self, row: list[str]) -> tuple[int, int, int]:
        """Return the first label, the last label and the step in a row that generates labels. The default step is 1."""
        first, last, step = [*row, "", ""][:3]
        return self.parse_integer(first), self.parse_integer(last), self.parse_integer(step, 1)


def _parse_keyword_line(location: str, line: str) -> Card:
    """Return the card, still without data, for a keyword line such as `Element, type=CPE4` (without its *)."""
    keyword, *fields = _split_fields(line)
    parameters = {}
    for text in filter(None, fields):
        name, _, value = as_written(text).partition("=")
        parameters["".join(name.split()).upper()] = unquoted(value)
    words = keyword.upper().split()
    return Card(location, " ".join(words), "".join(words), parameters)


class Deck:
    """The `cards` of an input file, with its included files put in place, and all its `files`, the main one first."""

    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.files: list[Path] = []
        self._read_file(path, [])

    def _find_included_file(self, card: Card, name: str, including_file: Path) -> Path:
        """Return the path of a file that a card names, or raise an InputError if there is none.

        It is sought beside the main file, as Abaqus does, and then beside the including file. A deck from Windows may
        write the name with backslashes and in another letter case. A name with blanks is also sought without them.
        """
        for spelling, folder in product((name, without_blanks(name)), (self.files[0].parent, including_file.parent)):
            path = folder / spelling.replace("\\", "/")
            try:
                if path.is_file():
                    return path
                matches = [other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()]
            except (OSError, ValueError):
                continue
            if len(matches) == 1:
                return matches[0]
        raise card.error(f"names the file '{name}', which is not there; put it beside {self.files[0].name}")

    def _read_file(self, path: Path, open_files: list[Path]) -> None:
        """Append the cards of a file and of those that it includes. `open_files` is the chain that includes it."""
        self.files.append(path)
        text = decode(read_bytes(path, MAX_BYTES))
        line = 1
        counted_until = 0
        position = 0
        match = _KEYWORD_LINE.search(text)
        while match:
            self._add_data(text[position : match.start()])
            line += text.count("\n", counted_until, match.start())
            counted_until = match.start()
            keyword_line, position = _join_continuations(text, match)
            card = _parse_keyword_line(f"{path}:{line}", keyword_line)
            if card.keyword != "INCLUDE":
                self.cards.append(card)
            if card.keyword in _KEYWORDS_WITH_INPUT:
                self._include(card, [*open_files, path.resolve()])
            match = _KEYWORD_LINE.search(text, position)
        self._add_data(text[position:])

    def _add_data(self, text: str) -> None:
        """Append data lines to the latest card. Text before the first card is dropped."""
        if self.cards:
            self.cards[-1].data_texts.append(text)

    def _include(self, card: Card, open_files: list[Path]) -> None:
        """Read the file that a card names by INPUT=, if it names one. A loop of includes raises an InputError."""
        name = next((value for key, value in card.parameters.items() if key and "INPUT".startswith(key)), None)
        if name is None:
            if card.keyword == "INCLUDE":
                raise card.error("names no file; add INPUT=")
            return
        path = self._find_included_file(card, name, open_files[-1])
        if path.resolve() in open_files or len(open_files) > _MAX_NESTING or len(self.files) > _MAX_FILES:
            raise card.error(f"reads {path.name} again and again; remove the file from itself")
        self._read_file(path, open_files)


def _join_continuations(text: str, match: re.Match[str]) -> tuple[str, int]:
    """Return a matched keyword line joined with the lines that continue it, and the position in `text` after them."""
    keyword_line = match[1]
    position = match.end()
    while keyword_line.rstrip().endswith(","):
        continuation = _CONTINUATION.match(text, position)
        if not continuation:
            break
        keyword_line += continuation[1]
        position = continuation.end()
    return keyword_line, position


@cache
def _has_includes(path: Path, *stamp: int) -> bool:
    """Return whether an input file includes others. `stamp`, its size and time, serves only as the cache's key."""
    return len(Deck(path).files) > 1


def included_files(path: Path) -> list[Path]:
    """Return every other file that an Abaqus input file includes, directly or through another."""
    status = path.stat()
    if not _has_includes(path, status.st_size, status.st_mtime_ns):
        return []
    # The list itself is not cached, since an included file may have changed what it includes.
    return Deck(path).files[1:]
