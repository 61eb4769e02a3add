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

MAX_BYTES = 2_000_000
MAX_DEPTH = 32
# Counted with every alias written out.
MAX_VALUES = 500_000
_GIVEN = "# This study was given to stochfem.run. Its paths start from "
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    data: Any = None
    lines: dict[Keys, int] = field(default_factory=dict)

    @property
    def _given_from(self) -> str | None:
        _, mark, rest = self.text.rpartition(f"\n{_GIVEN}")
        with contextlib.suppress(ValueError):
            return str(json.loads(rest)) if mark else None
        return None

    @property
    def folder(self) -> Path:
        """Where its paths start."""
        return Path(self._given_from or self.path.parent)

    def nearest(self, keys: Keys) -> Keys:
        """The longest start of `keys` that the file has."""
        return next((keys[:n] for n in range(len(keys), 0, -1) if keys[:n] in self.lines), ())

    def error(self, problem: str, *keys: str | int) -> InputError:
        place = self.path.stem if self._given_from else f"{self.path}:{self.lines.get(self.nearest(keys), 1)}"
        return InputError(f"{place}: {InputError(problem, *keys)}")


def given_text(text: str, folder: Path) -> str:
    """For a study that was given in Python, and whose file therefore lies among the results."""
    return f"{text}\n{_GIVEN}{json.dumps(str(folder.absolute()))}\n"


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path, self.events = path, events
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def refuse(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.path}:{_line(event)}: {problem}")

    def value(self, event: Any, keys: Keys) -> Any:
        self.lines.setdefault(keys, _line(event))
        if len(keys) > MAX_DEPTH:
            raise self.refuse(event, f"the file nests deeper than the limit of {MAX_DEPTH} levels; check its brackets")
        before, value = self.count, None
        self.count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(
                    event, f"*{event.anchor} refers to no finished &{event.anchor} above it; quote it if it is text"
                )
            value, size = self.anchors[str(event.anchor)]
            self.count += size
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, (*keys, i)) for i, item in enumerate(self.until(yaml.SequenceEndEvent))]
        else:
            value = self.mapping(keys)
        if self.count > MAX_VALUES:
            raise self.refuse(event, f"with its aliases written out the file has over {MAX_VALUES:,} values; use fewer")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = value, self.count - before
        return value

    def until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self.events), end):
            yield event

    def mapping(self, keys: Keys) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for event in self.until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a word; put quotes around text that starts with a bracket")
            place = (*keys, event.value)
            if event.value in result:
                first = self.lines[place]
                raise self.refuse(
                    event, str(InputError(f"this key is given twice, first on line {first}; keep one", *place))
                )
            self.lines[place] = _line(event)
            result[event.value] = self.value(next(self.events), place)
        merged = result.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise InputError(f"{self.path}:{self.lines[*keys, '<<']}: '<<' merges a map; give an alias of one")
            result |= {key: value for key, value in other.items() if key not in result}
        return result


def _syntax_error(path: Path, text: str, error: Any) -> InputError:
    mark, opened = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    if mark is None:
        return InputError(f"{path}: this is not a text file; save the study as YAML text")
    line, lines = mark.line, text.split("\n")
    remedy = "check the indentation and brackets, and put quotes around text that holds ': ', ' #' or '{{'"
    if any(row.lstrip(" ").startswith("\t") for row in lines[line : line + 1]):
        remedy = "indent with spaces, not tabs"
    elif opened and opened.line < line and any(word in str(error.context) for word in ("flow", "quoted", "simple key")):
        line, remedy = (
            opened.line,
            "close the bracket or quote that opens here, and follow each key with a colon and a space",
        )
    return InputError(f"{path}:{line + 1}: not valid YAML ({error.problem}); {remedy}")


def read_document(path: Path) -> Document:
    text = decode(read_bytes(path, MAX_BYTES))
    try:
        builder = _Builder(path, yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
        roots = []
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent) and (root := builder.value(event, ())) is not None:
                roots.append(root)
                if len(roots) > 1:
                    raise builder.refuse(event, "a second YAML document starts here; remove the '---' before it")
    except yaml.YAMLError as error:
        raise _syntax_error(path, text, error) from None
    return Document(path, text, roots[0] if roots else None, builder.lines)
