"""Reading one file of site data as a table, with the hole of each reading and what is known of that hole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError, suggest
from stochfem.readers.cells import MAX_BYTES
from stochfem.readers.headings import name_and_unit
from stochfem.readers.site.ags import HOLE_HEADING, is_hole_or_stratum_heading, look_up_hole_or_stratum, read_ags
from stochfem.readers.site.content import Hole, SiteFile
from stochfem.readers.site.gef import read_gef
from stochfem.readers.site.selection import COLUMN_KEYS, Selection
from stochfem.readers.tables import Table, columns_key_remedy, read_table
from stochfem.readers.text import decode, read_bytes
from stochfem.readers.workbooks import ZIP_SIGNATURE


@dataclass(frozen=True)
class Wording:
    """The phrases with which errors suggest remedies. The defaults suit a study file, and a command has its own."""

    column: Callable[[str, str], str] = columns_key_remedy
    """Returns the advice to name a column, given its key and a likely heading."""
    missing: str = "'missing: [{}]' to the observations"
    """What to add to declare missing-value markers, with {} for their list."""
    error: str = "give a measurement 'error'"
    """How to allow for a measurement error."""
    holes: str = "'holes: {{{}: 0}}', with the x of each"
    """How to place the holes, with {} for the name of one."""


def read_site_file(path: Path) -> SiteFile | None:
    """Return the content of an AGS4 or GEF file, or None for any other file, such as a CSV table or a workbook."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        return None
    text = decode(data)
    return read_ags(path, text) or read_gef(path, text)


def _looked_up_headings(site: SiteFile | None, selection: Selection) -> list[str]:
    """Return the headings under `where` that belong to an AGS4 file's holes or strata, and not to its readings."""
    if site is None:
        return []
    return [heading for heading in selection.where if is_hole_or_stratum_heading(site, heading)]


def _headings_to_read(site: SiteFile | None, selection: Selection, axes: list[str]) -> dict[str, str]:
    """Return the heading to look for under each key: the user's `columns`, the defaults, and those under `where`.

    By default a column is headed by its key. A heading under `where` is its own key.
    """
    named = {str(key): heading for key, heading in selection.columns.items() if key in axes or key not in AXES}
    default_keys = ["value"] if site else ["value", *axes, "hole"]
    if selection.section and not site:
        default_keys += ["east", "north"]
    replaced_keys = {heading.lower() for heading in named.values()}
    if selection.holes or selection.section:
        replaced_keys.add("x")
    if "depth" in named:
        replaced_keys |= {"y", "z"}
    headings = {key: key for key in default_keys if key not in replaced_keys}
    if site and not site.only_hole:
        headings["hole"] = HOLE_HEADING
    looked_up = _looked_up_headings(site, selection)
    filtered_by = {key: key for key in selection.where if key not in COLUMN_KEYS and key not in looked_up}
    return headings | named | filtered_by


def _unread_depth_heading(table: Table, site: SiteFile | None, selection: Selection) -> str | None:
    """Return the heading of a column of depths that the file has but that was not read as such, or None."""
    unread = [name_and_unit(heading)[0] for heading in (*table.unread, *selection.where)]
    if site is None:
        return next((name for name in unread if name.lower() == "depth"), None)
    for sheet in site.sheets.values():
        holds_table = any(line == table.lines[0] for line, _ in sheet.rows)
        if holds_table and sheet.depth_heading in unread:
            return sheet.depth_heading
    return None


def _read_selected_columns(
    path: Path, sheet: str | None, site: SiteFile | None, selection: Selection, axes: list[str], wording: Wording
) -> Table:
    """Read the columns that a selection needs from one file.

    A column of depths that the user has not named is read too, if the field needs a level (y or z) that the file does
    not give, or if the readings are chosen by stratum.
    """
    if site and sheet and sheet not in site.sheets:
        raise InputError(f"{path} has no group '{sheet}'; {suggest(sheet, site.sheets)}")

    def read(headings: dict[str, str]) -> Table:
        """Read the file's columns with these headings. Those that the user has not named may be absent."""
        return read_table(
            path,
            headings,
            sheet,
            optional=[key for key in headings if key in COLUMN_KEYS and key not in (*selection.columns, "value")],
            may_lack=headings,
            remedy=wording.column,
            texts=[key for key in headings if key == "hole" or key not in COLUMN_KEYS],
            ways=site.layouts(sheet) if site else None,
            by_position=True,
            bounded="value",
        )

    headings = _headings_to_read(site, selection, axes)
    table = read(headings)
    lacks_level = ("y" in axes or "z" in axes) and "y" not in table.columns and "z" not in table.columns
    is_by_stratum = any(heading.startswith("GEOL") for heading in _looked_up_headings(site, selection))
    if "depth" in table.columns or not (lacks_level or is_by_stratum):
        return table
    depth_heading = _unread_depth_heading(table, site, selection)
    return read(headings | {"depth": depth_heading}) if depth_heading else table


def _single_hole_name(path: Path, sheet: str | None, site: SiteFile | None, selection: Selection) -> str:
    """Return the name of the hole for a table whose rows name none.

    It is the sheet's name if the sheets are the holes, and the file's name if `holes` uses that. Otherwise it is the
    name in a GEF header, or failing that the file's name without its suffix.
    """
    if sheet and (len(selection.sheet) > 1 or sheet in selection.holes):
        return sheet if len(selection.file) == 1 else f"{path.stem} {sheet}"
    for name in (path.name, path.stem):
        if name in selection.holes:
            return name
    return site.only_hole if site and site.only_hole else path.stem


def _hole_names(table: Table, sheet: str | None, site: SiteFile | None, selection: Selection) -> Array:
    """Return the name of each row's hole. A blank cell continues the hole above it."""
    names = table.texts.get("hole")
    if names is None or not any(names):
        return np.full(len(table.lines), _single_hole_name(table.path, sheet, site, selection))
    last_named_row = np.maximum.accumulate(np.arange(len(names)) * (names != ""))
    return np.asarray(names[last_named_row])


def _hole_columns(table: Table, site: SiteFile | None, names: Array) -> dict[str, Array]:
    """Return the columns `ground_level`, `east` and `north` for every row, with NaN where they are not known.

    A blank takes the first value that the table gives for the same hole, or else what the AGS4 or GEF file says of it.
    """
    blank = np.full(len(names), np.nan)
    columns = {key: table.columns.get(key, blank).copy() for key in ("ground_level", "east", "north")}
    for name in np.unique(names):
        hole = site.holes.get(site.only_hole or name, Hole()) if site else Hole()
        in_hole = names == name
        for key, stated in (("ground_level", hole.level), ("east", hole.east), ("north", hole.north)):
            values = columns[key]
            known = values[in_hole & ~np.isnan(values)]
            values[in_hole & np.isnan(values)] = known[0] if len(known) else stated
    return columns


def read_site_table(path: Path, sheet: str | None, selection: Selection, axes: list[str], wording: Wording) -> Table:
    """Read one file or sheet of site data as a table of all its readings, with declared markers replaced by NaN.

    The table always has the columns `value`, `ground_level`, `east` and `north`, and the texts `hole` and those that
    `where` names. No rows are filtered out yet.
    """
    site = read_site_file(path)
    table = _read_selected_columns(path, sheet, site, selection, axes, wording)
    names = _hole_names(table, sheet, site, selection)
    texts = table.texts | {"hole": names}
    notes = table.notes
    if site:
        notes = site.notes + notes
        for heading in _looked_up_headings(site, selection):
            texts[heading] = look_up_hole_or_stratum(path, site, heading, names, table.columns.get("depth"))
    # A coordinate that is blank in every row counts as absent.
    columns = {key: values for key, values in table.columns.items() if key == "value" or np.isfinite(values).any()}
    table = replace(table, columns=columns | _hole_columns(table, site, names), texts=texts, notes=notes)
    markers = [marker for marker in selection.missing if not isinstance(marker, str)]
    return table.with_markers_as_nan(["value"], markers)
