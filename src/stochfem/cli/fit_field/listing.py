"""What files hold, and the command to try on them."""

import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.core.tables import Row, as_text, columns_of
from stochfem.readers.site.content import SiteFile
from stochfem.readers.site.files import site_file
from stochfem.readers.site.survey import likely_columns, numbers_of, sheets_of_table

_MOST_ROWS = 40


def _text(title: str, rows: list[Row]) -> str:
    more = f"\nand {len(rows) - _MOST_ROWS:,} more" if len(rows) > _MOST_ROWS else ""
    return f"\n{title}\n{as_text(columns_of(rows[:_MOST_ROWS]))}{more}"


def _site_parts(site: SiteFile) -> Iterator[str]:
    holes: list[Row] = [
        {"hole": name, "ground level": hole.level}
        | {key: None if at is None else f"{at:.10g}" for key, at in (("east", hole.east), ("north", hole.north))}
        for name, hole in site.holes.items()
    ]
    if holes:
        yield _text("Holes", holes)
    if geology := site.sheets.get("GEOL"):
        for heading in (heading for heading in ("GEOL_LEG", "GEOL_GEOL", "GEOL_GEO2") if any(geology.column(heading))):
            codes, words = geology.column(heading), geology.column("GEOL_DESC")
            strata: list[Row] = [
                {heading: code, "layers": count, "such as": " ".join(words[codes.index(code)].split())[:70]}
                for code, count in Counter(filter(None, codes)).items()
            ]
            yield _text(f"Strata, for --where {heading}=CODE", strata)


def _one_file(path: Path) -> tuple[list[str], list[str]]:
    """Its listing, and the options for the longest sheets in which two columns vary."""
    site, parts = site_file(path), []
    alike: dict[tuple[tuple[str, str], ...], list[str]] = {}
    sheets = (
        {name: one for name, one in site.sheets.items() if one.depth or site.hole}
        if site
        else dict(sheets_of_table(path, None))
    )
    for name, sheet in sheets.items():
        if name == "GEOL" or not (numbers := numbers_of(sheet)):
            continue
        rows: list[Row] = [
            {
                "column": one.place,
                "heading": one.heading,
                "unit": one.unit or None,
                "readings": one.count,
                "from": f"{one.least:.9g}",
                "to": f"{one.most:.9g}",
            }
            for one in numbers
        ]
        parts.append(
            _text(f"{'Group' if site else 'Sheet'} {name}" if name and not (site and site.hole) else "Columns", rows)
        )
        if columns := likely_columns(sheet, numbers):
            alike.setdefault(tuple(columns.items()), []).append(name)
    if not parts:
        raise InputError(f"{path}: it has no column of numbers to fit; give a table, an AGS4 file or a GEF file")
    best = max(alike, key=lambda guess: sum(len(sheets[name].rows) for name in alike[guess]), default=())
    words = [word for key, heading in best for word in ("--column", f"{key}={heading}")]
    if len(sheets) > 1 and not site:
        words += [word for name in alike.get(best, []) for word in ("--sheet", name)]
    if best and best[0][0] != "x":
        words += ["--trend", "y"]
    return [f"{path} holds:", *parts, *(_site_parts(site) if site else [])], words


def listing(paths: list[Path]) -> str:
    parts, options = zip(*map(_one_file, paths), strict=True)
    words = options[0] or ["--column", "depth=HEADING", "--column", "value=HEADING"]
    command = shlex.join(["stochfem", "fit-field", *map(str, paths), *words, "--error"])
    return "\n\n".join([*map("\n".join, parts), f"Check that these are the columns you want, and try:\n{command}"])
