"""What a file of site data holds: its columns of numbers, its holes and its strata."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stochfem.readers.cells import readings
from stochfem.readers.headings import any_number, name_and_unit
from stochfem.readers.site.content import Sheet

_DEPTH = re.compile(r"depth|dpth|diepte|tiefe|profond|profundidad|penetration", re.IGNORECASE)
_LEVEL = re.compile(r"^[yz]$|level|elev", re.IGNORECASE)
_OF_A_HOLE = {
    key: re.compile(words, re.IGNORECASE)
    for key, words in {
        "x": "^(x|chainage)$",
        "east": "^east",
        "north": "^north",
        "ground_level": r"^ground|^gl$",
    }.items()
}
_HOLE = re.compile(r"hole|^loca|boring|sounding|^(bh|cpt)\b", re.IGNORECASE)
_STRENGTH = re.compile(
    r"^(q_?(net|[ct])|[sc]_?u|value)\b|_(QNET|RES|IVAN|CU|NVAL|VNPK|PPEN)$|cone|conus|tip|strength", re.IGNORECASE
)


@dataclass(frozen=True)
class Numbers:
    """A column that holds some."""

    place: int
    heading: str
    unit: str
    count: int
    distinct: int
    least: float
    most: float


def numbers_of(sheet: Sheet) -> list[Numbers]:
    found = []
    for i, (heading, unit) in enumerate(zip(sheet.headings, sheet.units, strict=True)):
        cells = [row[i] for _, row in sheet.rows if i < len(row) and row[i] != ""]
        values = [value for value in map(any_number, cells) if value is not None]
        if len(values) > len(cells) / 2:
            found.append(Numbers(i + 1, heading, unit, len(values), len(set(values)), min(values), max(values)))
    return found


def sheets_of_table(path: Path, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    """The headings are the first row without numbers among those above the data that are as wide."""
    for reading, rows in readings(path, wanted):
        first = list(islice(rows, 100))
        filled = [
            k for k, (_, cells) in enumerate(first) if len(cells) > 1 and any(any_number(c) is not None for c in cells)
        ]
        if not filled:
            continue
        width = Counter(len(first[k][1]) for k in filled).most_common(1)[0][0]
        start = next(k for k, (_, cells) in enumerate(first) if len(cells) >= width)
        line, cells = first[start]
        below = first[filled[-1]][1]
        has_header = start not in filled or any(
            cell != "" and any_number(cell) is None and any_number(under) is not None
            for cell, under in zip(cells, below, strict=False)
        )
        names, units = zip(*(name_and_unit(cell) if has_header else ("", "") for cell in cells), strict=True)
        if has_header and not any(units) and start + 1 < len(first) and start + 1 not in filled:
            start += 1
            units = tuple(str(cell).strip("[]()") for cell in [*first[start][1], *[""] * len(names)][: len(names)])
        name = reading.removeprefix("sheet ") if reading.startswith("sheet ") else ""
        yield name, Sheet(line, list(names), list(units), [*first[start + has_header :], *rows])
        if not name:
            return


def likely_columns(sheet: Sheet, numbers: list[Numbers]) -> dict[str, str]:
    """A guess at the keys of `columns`, or nothing."""

    def named(one: Numbers) -> str:
        return one.heading if one.heading and sheet.headings.count(one.heading) == 1 else str(one.place)

    if len(varying := [one for one in numbers if one.distinct > 3]) < 2:
        return {}
    depths = [one for one in varying if one.heading == sheet.depth] or [
        one for one in varying if _DEPTH.search(one.heading)
    ]
    levels = [one for one in varying if _LEVEL.search(one.heading)]
    place = max(depths or levels or varying[:1], key=lambda one: one.distinct)
    of_holes = {
        key: one for key, words in _OF_A_HOLE.items() for one in numbers if words.search(one.heading) and one != place
    }
    others = [one for one in varying if one not in (place, *depths, *of_holes.values())] or varying[-1:]
    value = max(others, key=lambda one: (bool(_STRENGTH.search(one.heading)), bool(one.unit), one.count))
    key = "x" if place.heading.lower() == "x" else "depth" if place.least >= 0 and (depths or not levels) else "y"
    holes = [heading for heading in sheet.headings if _HOLE.search(heading) and heading != "LOCA_ID"]
    found = {key: named(place), "value": named(value)}
    if holes and not sheet.depth:
        found["hole"] = holes[0]
    return found | {key: named(one) for key, one in of_holes.items()} if key == "depth" and not sheet.depth else found
