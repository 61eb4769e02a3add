"""One file of site data as a table, with the hole of each reading and what is known of that hole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError, suggest
from stochfem.readers.cells import MAX_BYTES
from stochfem.readers.headings import name_and_unit
from stochfem.readers.site.ags import HOLE, looked_up, read_ags
from stochfem.readers.site.content import Hole, SiteFile
from stochfem.readers.site.gef import read_gef
from stochfem.readers.site.selection import Column, Selection
from stochfem.readers.tables import Table, read_table, under_columns
from stochfem.readers.text import decode, read_bytes

_OF_A_HOLE = ("ground_level", "east", "north")


@dataclass(frozen=True)
class Wording:
    """How remedies are put: for a study file, or for a command."""

    column: Callable[[str, str], str] = under_columns
    missing: str = "'missing: [{}]' to the observations"
    error: str = "give a measurement 'error'"
    holes: str = "'holes: {{{}: 0}}', with the x of each"


def site_file(path: Path) -> SiteFile | None:
    """None for a table."""
    if (data := read_bytes(path, MAX_BYTES)).startswith(b"PK\3\4"):
        return None
    return read_ags(path, text := decode(data)) or read_gef(path, text)


def _is_looked_up(site: SiteFile | None, key: str) -> bool:
    return bool(
        site and key[:4] in ("GEOL", "LOCA") and key[:4] in site.sheets and key in site.sheets[key[:4]].headings
    )


def _headings(site: SiteFile | None, chosen: Selection, axes: list[str]) -> dict[str, str]:
    """By key. A heading under `where` is its own key."""
    named = {str(key): heading for key, heading in chosen.columns.items() if key in axes or key not in AXES}
    usual = ["value"] if site else ["value", *axes, "hole", *(["east", "north"] if chosen.section else [])]
    usual = [key for key in usual if key != "x" or not (chosen.holes or chosen.section)]
    headings = {key: key for key in usual if key not in map(str.lower, named.values())}
    if site and not site.hole:
        headings["hole"] = HOLE
    if "depth" in named:
        headings = {key: heading for key, heading in headings.items() if key not in ("y", "z")}
    asked = {key: key for key in chosen.where if key not in get_args(Column) and not _is_looked_up(site, key)}
    return headings | named | asked


def _table(
    path: Path, sheet: str | None, site: SiteFile | None, chosen: Selection, axes: list[str], wording: Wording
) -> Table:
    """A column of depths is sought where none of levels is found or named, or where strata are chosen."""
    if site and sheet and sheet not in site.sheets:
        raise InputError(f"{path} has no group '{sheet}'; {suggest(sheet, site.sheets)}")

    def read(headings: dict[str, str]) -> Table:
        optional = [key for key in headings if key in get_args(Column) and key not in (*chosen.columns, "value")]
        texts = [key for key in headings if key == "hole" or key not in get_args(Column)]
        ways = site.ways(sheet) if site else None
        return read_table(path, headings, sheet, optional, headings, wording.column, texts, ways, True, "value")

    table = read(headings := _headings(site, chosen, axes))
    lacks_level = bool({"y", "z"} & set(axes)) and not {"y", "z"} & set(table.columns)
    by_stratum = any(site and _is_looked_up(site, key) and key.startswith("GEOL") for key in chosen.where)
    if "depth" in table.columns or not (lacks_level or by_stratum):
        return table
    unread = [name_and_unit(cell)[0] for cell in (*table.unread, *chosen.where)]
    known: list[str | None] = [name for name in unread if name.lower() == "depth"]
    if site:
        known = [one.depth for one in site.sheets.values() if any(line == table.lines[0] for line, _ in one.rows)]
    depth = next((name for name in known if name in unread), None)
    return read(headings | {"depth": depth}) if depth else table


def _hole_names(table: Table, sheet: str | None, site: SiteFile | None, chosen: Selection) -> Array:
    """A file of one hole also goes by its own name. A blank cell continues the hole above."""
    if "hole" in table.texts and any(names := table.texts["hole"]):
        return np.asarray(names[np.maximum.accumulate(np.arange(len(names)) * (names != ""))])
    if sheet and (len(chosen.sheet) > 1 or sheet in chosen.holes):
        return np.full(len(table.lines), sheet if len(chosen.file) == 1 else f"{table.path.stem} {sheet}")
    own = [name for name in (table.path.name, table.path.stem) if name in chosen.holes]
    return np.full(len(table.lines), own[0] if own else (site and site.hole) or table.path.stem)


def _of_holes(table: Table, site: SiteFile | None, names: Array) -> dict[str, Array]:
    """Each reading's ground level and position, or NaN. A table may give them in a hole's first row alone."""
    found = {key: table.columns.get(key, np.full(len(names), np.nan)).copy() for key in _OF_A_HOLE}
    for name in np.unique(names):
        hole, rows = site.holes.get(site.hole or name, Hole()) if site else Hole(), names == name
        for values, stated in zip(found.values(), (hole.level, hole.east, hole.north), strict=True):
            known = values[rows & ~np.isnan(values)]
            values[rows & np.isnan(values)] = known[0] if len(known) else stated
    return found


def site_table(path: Path, sheet: str | None, chosen: Selection, axes: list[str], wording: Wording) -> Table:
    """With the texts `hole` and those under `where`, and the columns of `_OF_A_HOLE`."""
    table = _table(path, sheet, site := site_file(path), chosen, axes, wording)
    texts = table.texts | {"hole": (names := _hole_names(table, sheet, site, chosen))}
    if site:
        depths = table.columns.get("depth")
        texts |= {key: looked_up(path, site, key, names, depths) for key in chosen.where if _is_looked_up(site, key)}
    # A coordinate that no row has is no column.
    columns = {key: some for key, some in table.columns.items() if key == "value" or np.isfinite(some).any()}
    notes = [*(site.notes if site else []), *table.notes]
    table = replace(table, columns=columns | _of_holes(table, site, names), texts=texts, notes=notes)
    return table.with_missing(["value"], [mark for mark in chosen.missing if not isinstance(mark, str)])
