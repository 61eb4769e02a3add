"""Finding the row of headings in a table, and each wanted column in it."""

import re
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError, suggest
from stochfem.readers.cells import Rows, number

_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\]]*)\]|\(([^)]*)\)|\s/\s*(\S+))")
# The way in which a file was read, its row of headings, each key's column, and the rows after the headings.
Found = tuple[str, list[Any], dict[str, int], Rows]


class NoSuchColumn(InputError):
    pass


def name_and_unit(cell: Any) -> tuple[str, str]:
    """A heading's name and its unit."""
    text = " ".join(str(cell).lstrip("%#").split()).strip("'")
    match = _UNIT.fullmatch(text)
    return (match[1], match[2] or match[3] or match[4] or "") if match else (text, "")


def _positions(cells: list[Any], headings: Mapping[str, str]) -> dict[str, list[int]]:
    """The cells that match each heading: exactly if any does, else without a unit, else in any letter case."""
    spellings: list[dict[str, list[int]]] = [{}, {}, {}, {}]
    for i, cell in enumerate(cells):
        whole, name = " ".join(str(cell).lstrip("%#").split()), name_and_unit(cell)[0]
        # A cell that is exactly one heading is not another's in a different case.
        loose = [] if whole in headings.values() or name in headings.values() else [whole.lower(), name.lower()]
        for spelling, text in zip(spellings, [whole, name, *loose], strict=False):
            spelling.setdefault(text, []).append(i)
    found = {
        key: next(filter(None, map(dict.get, spellings, [name, name, name.lower(), name.lower()])), [])
        for key, name in headings.items()
    }
    return {key: places for key, places in found.items() if places}


def _only(path: Path, complete: list[Found]) -> Found:
    if len(complete) > 1:
        raise InputError(
            f"{path}: {' and '.join(found[0] for found in complete)} have these columns; name one under 'sheet'"
        )
    return complete[0]


def any_number(cell: Any) -> float | None:
    """Under whichever decimal mark reads it."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else None
    return by_point if (by_point := number(cell, ".")) is not None else number(cell, ",")


def _above_numbers(
    path: Path, headings: Mapping[str, str], places: dict[str, int], ways: Iterable[tuple[str, Rows]]
) -> Found:
    """The data start at the first row with a number in most of these places. There may be no headings above it."""
    complete: list[Found] = []
    for reading, rows in ways:
        first = list(islice(rows, 100))
        width = statistics.mode([len(cells) for _, cells in first[-20:]] or [0])
        wide = [k for k, (_, cells) in enumerate(first) if len(cells) > max(places.values())]
        counts = {k: sum(any_number(first[k][1][i]) is not None for i in places.values()) for k in wide}
        if width <= max(places.values()) or not any(counts.values()):
            continue
        start = next(k for k in wide if counts[k] == max(counts.values()))
        # Of the rows just above, the first has the names. A later one may have units, or lack a reading.
        while start - 1 in counts or (start and any(any_number(cell) is not None for cell in first[start - 1][1][:1])):
            start -= 1
        has_header = counts.get(start, 0) < max(counts.values()) and any(
            cell != "" and any_number(cell) is None for i, cell in enumerate(first[start][1]) if i in places.values()
        )
        header = first[start][1] if has_header else []
        named = {key: found[0] for key, found in _positions(header, headings).items()}
        header = header + [""] * (max(len(cells) for _, cells in first[start:]) - len(header))
        complete.append((reading, header, places | named, chain(first[start + has_header :], rows)))
        if not reading.startswith("sheet "):
            break
    if not complete:
        raise InputError(f"{path}: there is no column {max(places.values()) + 1} of numbers; count the columns from 1")
    return _only(path, complete)


def find_headings(
    path: Path,
    headings: Mapping[str, str],
    ways: Iterable[tuple[str, Rows]],
    optional: Collection[str],
    remedy: Callable[[str, str], str],
    by_position: bool = False,
) -> Found:
    """With `by_position`, a whole number that is no heading counts the columns from 1."""
    places = {key: int(name) - 1 for key, name in headings.items() if by_position and name.isdecimal() and int(name)}
    if places and all(key in places or key in optional for key in headings):
        return _above_numbers(path, headings, places, ways)
    complete, nearest = [], ((-1, 0, 0), 1, [""], {})  # type: ignore[var-annotated]
    for reading, rows in ways:
        for line, cells in islice(rows, 100):
            cells = cells[1:] if reading == " " and cells[0] in ("#", "%") else cells
            found = _positions(cells, headings)
            found = {key: [i] for key, i in places.items() if i < len(cells)} | found
            nearest = max(
                nearest, ((len(found), _names_in(cells), len(cells)), line, cells, found), key=lambda tried: tried[0]
            )
            # A title can hold a heading's word, but it is not followed by a row of numbers in the same columns.
            if all(key in found or key in optional for key in headings) and not (reading == " " and _is_prose(cells)):
                if twice := next((key for key, places in found.items() if len(places) > 1), None):
                    raise InputError(f"{path}:{line}: two columns are headed '{headings[twice]}'; rename one")
                complete.append((reading, cells, {key: places[0] for key, places in found.items()}, rows))
                break
        if complete and not reading.startswith("sheet "):
            break
    if complete:
        return _only(path, complete)
    _, line, cells, found = nearest
    name = next((name for key, name in headings.items() if key not in found and key not in optional), "")
    present = [str(cell) for cell in cells if cell != ""]
    if not present or all(number(cell, ".") is not None or number(cell, ",") is not None for cell in present):
        raise NoSuchColumn(
            f"{path}:{line}: the table has no headings; add a first row with {', '.join(headings.values())}"
        )
    key = next((key for key in headings if headings[key] == name), name)
    free = [str(cell) for i, cell in enumerate(cells) if cell != "" and [i] not in found.values()] or present
    likely = free[0] if len(free) == 1 else (get_close_matches(name, free, 1) or ["HEADING"])[0]
    raise NoSuchColumn(f"{path}:{line}: no column is headed '{name}'; {remedy(key, likely)}: {suggest(name, present)}")


def _names_in(cells: list[Any]) -> int:
    """How much a row looks like headings: its cells that have a letter and are no numbers, less those that are."""
    return sum(
        1 if re.search(r"[^\W\d]", text := str(cell)) and number(text, ".") is None else -1
        for cell in cells
        if cell != ""
    )


def _is_prose(cells: list[Any]) -> bool:
    """Whether words split at spaces come from a line that has another separator."""
    return any(re.search(r"[;,|]", name_and_unit(cell)[0]) for cell in cells)
