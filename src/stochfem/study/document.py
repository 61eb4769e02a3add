"""A YAML file as plain maps and lists, with the line of every key.

Scalars stay text, apart from null: the schema decides what is a number. So `2.1e11` is read the same under every
version of YAML, and a title such as `1.10` or a name such as `no` stays as it was typed.
"""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Keys
from stochfem.readers.text import decode, read_bytes

# These limits are far beyond any real study, and stop a faulty file from exhausting the memory or the stack.
MAX_BYTES = 2_000_000
MAX_DEPTH = 32
# The values are counted with every alias written out.
MAX_VALUES = 500_000
# A study that is given in Python is saved among the results, with this last line and the folder as a JSON string.
_FOLDER_COMMENT = "# This study was given to stochfem.run. Its paths start from "
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Document:
    """A YAML file that has been read, with the line of each value for error messages."""

    path: Path
    text: str
    data: Any = None
    """The content as nested dicts, lists, strings and None."""
    lines: dict[Keys, int] = field(default_factory=dict)
    """The line of each value, counted from 1, by the keys that lead to it."""

    @property
    def _folder_in_comment(self) -> str | None:
        """The folder that `with_folder_comment` wrote into the text, or None for an ordinary study file."""
        _, comment, rest = self.text.rpartition(f"\n{_FOLDER_COMMENT}")
        with contextlib.suppress(ValueError):
            return str(json.loads(rest)) if comment else None
        return None

    @property
    def folder(self) -> Path:
        """The folder from which the study's relative paths start."""
        return Path(self._folder_in_comment or self.path.parent)

    def existing_prefix(self, keys: Keys) -> Keys:
        """Return the longest leading part of `keys` that leads to a value in the file."""
        for length in range(len(keys), 0, -1):
            if keys[:length] in self.lines:
                return keys[:length]
        return ()

    def error(self, problem: str, *keys: str | int) -> InputError:
        """Return an InputError for the value at `keys`, whose message starts with the file and the line.

        A study that was given in Python has no file of the user's, so only its name is shown.
        """
        line = self.lines.get(self.existing_prefix(keys), 1)
        place = self.path.stem if self._folder_in_comment else f"{self.path}:{line}"
        return InputError(f"{place}: {InputError(problem, *keys)}")


def with_folder_comment(text: str, folder: Path) -> str:
    """Return a study's text with a last comment that records the folder from which its paths start.

    A study that is given in Python needs this, since its file is saved among the results.
    """
    return f"{text}\n{_FOLDER_COMMENT}{json.dumps(str(folder.absolute()))}\n"


def _line_number(event: Any) -> int:
    """Return the line, counted from 1, on which an event of the YAML parser starts."""
    return int(event.start_mark.line) + 1


class _DataBuilder:
    """Builds dicts, lists and strings from the events of the YAML parser, and records the line of each."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.lines: dict[Keys, int] = {}
        # The value of each anchor (&name), and the number of values in it.
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.value_count = 0

    def error_at(self, event: Any, problem: str) -> InputError:
        """Return an InputError whose message starts with the file and the line of the event."""
        return InputError(f"{self.path}:{_line_number(event)}: {problem}")

    def read_root(self) -> Any:
        """Return the value of the file's only YAML document, or None if the file is empty."""
        root = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self.read_value(event, ())
            if value is None:
                continue
            if root is not None:
                raise self.error_at(event, "a second YAML document starts here; remove the '---' before it")
            root = value
        return root

    def read_value(self, event: Any, keys: Keys) -> Any:
        """Return the scalar, list or map that starts with this event, and to which `keys` lead."""
        self.lines.setdefault(keys, _line_number(event))
        if len(keys) > MAX_DEPTH:
            problem = f"the file nests deeper than the limit of {MAX_DEPTH} levels; check its brackets"
            raise self.error_at(event, problem)
        count_before = self.value_count
        self.value_count += 1
        if isinstance(event, yaml.AliasEvent):
            value = self.read_alias(event)
        elif isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in _NULLS
            value = None if is_null else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            items = self.events_until(yaml.SequenceEndEvent)
            value = [self.read_value(item, (*keys, i)) for i, item in enumerate(items)]
        else:
            value = self.read_map(keys)
        if self.value_count > MAX_VALUES:
            problem = f"with its aliases written out the file has over {MAX_VALUES:,} values; use fewer"
            raise self.error_at(event, problem)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = (value, self.value_count - count_before)
        return value

    def read_alias(self, event: Any) -> Any:
        """Return the value to which an alias (*name) refers, and add its size to the count of values."""
        if event.anchor not in self.anchors:
            problem = f"*{event.anchor} refers to no finished &{event.anchor} above it; quote it if it is text"
            raise self.error_at(event, problem)
        value, size = self.anchors[event.anchor]
        self.value_count += size
        return value

    def events_until(self, end: type) -> Iterator[Any]:
        """Yield the parser's next events, up to and without the first one of the type `end`."""
        event = next(self.events)
        while not isinstance(event, end):
            yield event
            event = next(self.events)

    def read_map(self, keys: Keys) -> dict[str, Any]:
        """Return the map that has just started, with any maps under YAML's merge key `<<` merged into it."""
        result: dict[str, Any] = {}
        for event in self.events_until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error_at(event, "a key must be a word; put quotes around text that starts with a bracket")
            place = (*keys, event.value)
            if event.value in result:
                problem = f"this key is given twice, first on line {self.lines[place]}; keep one"
                raise self.error_at(event, str(InputError(problem, *place)))
            self.lines[place] = _line_number(event)
            result[event.value] = self.read_value(next(self.events), place)
        merged = result.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise InputError(f"{self.path}:{self.lines[*keys, '<<']}: '<<' merges a map; give an alias of one")
            result |= {key: value for key, value in other.items() if key not in result}
        return result


def _syntax_error(path: Path, text: str, error: Any) -> InputError:
    """Return an InputError for an error of the YAML parser, with the likeliest line and remedy."""
    problem_mark = getattr(error, "problem_mark", None)
    if problem_mark is None:
        return InputError(f"{path}: this is not a text file; save the study as YAML text")
    line = problem_mark.line
    # The parser notices an unclosed bracket or quote only on a later line. This mark is where it was opened.
    opening_mark = getattr(error, "context_mark", None)
    may_be_unclosed = any(word in str(error.context) for word in ("flow", "quoted", "simple key"))
    remedy = "check the indentation and brackets, and put quotes around text that holds ': ', ' #' or '{{'"
    if any(row.lstrip(" ").startswith("\t") for row in text.split("\n")[line : line + 1]):
        remedy = "indent with spaces, not tabs"
    elif opening_mark and opening_mark.line < line and may_be_unclosed:
        line = opening_mark.line
        remedy = "close the bracket or quote that opens here, and follow each key with a colon and a space"
    return InputError(f"{path}:{line + 1}: not valid YAML ({error.problem}); {remedy}")


def read_document(path: Path) -> Document:
    """Read a YAML file, and return its text, its data and its line numbers. Invalid YAML raises an InputError."""
    text = decode(read_bytes(path, MAX_BYTES))
    try:
        builder = _DataBuilder(path, yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
        data = builder.read_root()
    except yaml.YAMLError as error:
        raise _syntax_error(path, text, error) from None
    return Document(path, text, data, builder.lines)
