"""Reading the files of a selection as tables, with the hole of each reading and what is known of that hole."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.cells import MAX_BYTES
from stochfem.readers.headings import NoSuchColumn
from stochfem.readers.site.ags import read_ags
from stochfem.readers.site.ags.pooling import with_pooled_holes
from stochfem.readers.site.column_matching import cone_quantity
from stochfem.readers.site.content import Hole, SiteFile
from stochfem.readers.site.format_tables import read_format_table
from stochfem.readers.site.plain_tables import read_plain_table
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import SiteTable, level_keys
from stochfem.readers.site.soundings.bro_xml import read_bro_xml
from stochfem.readers.site.soundings.gef import read_gef
from stochfem.readers.site.wording import Wording
from stochfem.readers.text import decode, read_bytes
from stochfem.readers.workbooks import ZIP_SIGNATURE

# The content of each file that has been read, which is None for a plain table.
Contents = dict[Path, SiteFile | None]


def read_site_file(path: Path) -> SiteFile | None:
    """Return the content of an AGS, GEF or BRO-XML file, or None for any other, such as a CSV table or a workbook."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        return None
    from_xml = read_bro_xml(path, data)
    if from_xml:
        return from_xml
    text = decode(data)
    return read_ags(path, text) or read_gef(path, text)


def _single_hole_name(path: Path, sheet: str | None, site: SiteFile | None, selection: Selection) -> str:
    """Return the name of the hole for a table whose rows name none.

    It is the sheet's name if the sheets are the holes, and the file's name if `holes` uses that. Otherwise it is the
    name that the file gives its one sounding, or failing that the file's name without its suffix.
    """
    if sheet and (len(selection.sheet) > 1 or sheet in selection.holes):
        return sheet if len(selection.file) == 1 else f"{path.stem} {sheet}"
    for name in (path.name, path.stem):
        if name in selection.holes:
            return name
    return site.only_hole if site and site.only_hole else path.stem


def _hole_names(table: SiteTable, sheet: str | None, site: SiteFile | None, selection: Selection) -> Array:
    """Return the name of each row's hole. A blank cell continues the hole above it."""
    names = table.texts.get("hole")
    if names is None or not any(names):
        return np.full(len(table.lines), _single_hole_name(table.path, sheet, site, selection))
    last_named_row = np.maximum.accumulate(np.arange(len(names)) * (names != ""))
    return np.asarray(names[last_named_row])


def _hole_columns(table: SiteTable) -> dict[str, Array]:
    """Return the columns `ground_level`, `east` and `north` for every row, with NaN where they are not known.

    A blank takes the first value that the table gives for the same hole, or else what the file says of that hole.
    """
    names = table.texts["hole"]
    blank = np.full(len(names), np.nan)
    columns = {key: table.columns.get(key, blank).copy() for key in ("ground_level", "east", "north")}
    for name in np.unique(names):
        hole = table.holes.get(name, Hole())
        in_hole = names == name
        for key, stated in (("ground_level", hole.level), ("east", hole.east), ("north", hole.north)):
            values = columns[key]
            known = values[in_hole & ~np.isnan(values)]
            values[in_hole & np.isnan(values)] = known[0] if len(known) else stated
    return columns


def _with_holes(table: SiteTable, sheet: str | None, site: SiteFile | None, selection: Selection) -> SiteTable:
    """Return the table with the name, the ground level and the position of each row's hole."""
    names = _hole_names(table, sheet, site, selection)
    holes = dict.fromkeys(np.unique(names), site.holes[site.only_hole]) if site and site.only_hole else table.holes
    # A table may name its datum in the unit of its ground levels, as in mOD.
    datum = re.fullmatch(r"m\s*(\w{2,})", table.units.get("ground_level", ""))
    if site is None and datum and not re.match("et(er|re)", datum[1]):
        holes = dict.fromkeys(np.unique(names), Hole(datum=datum[1]))
    # A coordinate that is blank in every row counts as absent.
    columns = {key: values for key, values in table.columns.items() if key == "value" or np.isfinite(values).any()}
    table = replace(table, columns=columns, texts=table.texts | {"hole": names}, holes=holes)
    return table.add_columns(_hole_columns(table))


def _without_void_depths(table: SiteTable) -> SiteTable:
    """Return the table without the readings that have no depth, if it needs one, and with a note that names them."""
    if "depth" not in table.columns or level_keys(table.is_in_solid) & set(table.columns):
        return table
    is_void = np.isnan(table.columns["depth"]) & table.has_reading()
    if not is_void.any():
        return table
    if is_void.sum() == table.has_reading().sum():
        raise InputError(f"{table.path}: no reading has a number for its depth; fill them in, or name another column")
    rows = named_rows(np.array(table.lines)[is_void])
    note = f"{table.path.name}: skipped {is_void.sum():,} with a reading but no depth ({rows})."
    return replace(table.select_rows(~is_void), notes=[*table.notes, note])


def read_site_tables(
    selection: Selection, axes: list[str], wording: Wording, contents: Contents, is_in_solid: bool
) -> list[SiteTable]:
    """Read each file and sheet of a selection as a table of all its readings. No rows are filtered out yet.

    A table always has the columns `value`, `ground_level`, `east` and `north`, and the texts `hole` and those that
    `where` names. Files that are not yet among the `contents` are added to them.
    """
    for path in selection.file:
        if path not in contents:
            contents[path] = read_site_file(path)
    all_contents = [(path, contents[path]) for path in selection.file]
    sites = [(path, site) for path, site in all_contents if site]
    quantities = {wanted: cone_quantity(sites, wanted) for wanted in (*selection.columns.values(), *selection.where)}
    ags_sites = [(path, site) for path, site in sites if not site.only_hole]
    sheets: list[str | None] = [*selection.sheet] if selection.sheet else [None]
    tables = []
    lacking: dict[str, NoSuchColumn] = {}
    for path, sheet in product(selection.file, sheets):
        site = contents[path]
        if site is None:
            table = read_plain_table(path, sheet, selection, axes, wording, is_in_solid)
        elif site.only_hole:
            table = read_format_table([(path, site)], sheet, selection, axes, quantities, wording, is_in_solid)
        else:
            others = [pair for pair in ags_sites if pair[0] != path]
            site = with_pooled_holes(site, [other for _, other in others])
            try:
                table = read_format_table(
                    [(path, site), *others], sheet, selection, axes, quantities, wording, is_in_solid
                )
            except NoSuchColumn as error:
                lacking.setdefault(path.name, error)
                continue
        # A solid takes the holes' positions as they are, unless they are placed in another way.
        lacks_plan = is_in_solid and axes != ["z"] and not selection.holes and not {"x", "y"} & set(table.columns)
        uses_positions = bool(selection.section) or (lacks_plan and (site is not None or "east" in table.columns))
        table = replace(table, is_in_solid=is_in_solid, uses_positions=uses_positions)
        tables.append(_without_void_depths(_with_holes(table, sheet, site, selection)))
    for name, refusal in lacking.items():
        if not tables or len(sheets) > 1:
            raise refusal
        tables[0].notes.append(f"{name} does not have these columns, so only its holes and strata are used.")
    return tables
