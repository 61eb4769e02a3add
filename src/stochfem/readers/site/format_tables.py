"""Taking the columns that a selection needs from the content of an AGS, GEF or BRO-XML file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, named_rows, suggest
from stochfem.readers.cells import MAX_CELLS, SHEET_PREFIX
from stochfem.readers.decimal_marks import WholeTable
from stochfem.readers.site.ags.columns import HOLE_HEADINGS, first_present
from stochfem.readers.site.ags.look_up import STRATA_GROUP, look_up_hole_or_stratum, look_up_related, own_heading
from stochfem.readers.site.ags.results import qualifier_headings
from stochfem.readers.site.column_matching import find_column, no_such_column
from stochfem.readers.site.content import Depths, Sheet, SiteFile
from stochfem.readers.site.selection import COLUMN_KEYS, Selection
from stochfem.readers.site.site_table import DEPTH_DOUBT, VALUE_TEXT, SiteTable, level_keys
from stochfem.readers.site.wording import Wording
from stochfem.readers.table_numbers import cells_to_numbers

# The number of the cone test's quantity that each of the user's headings stands for, or None.
Quantities = Mapping[str, int | None]


def _find_sheet(
    path: Path, site: SiteFile, name: str | None, headings: dict[str, str], quantities: Quantities, wording: Wording
) -> tuple[str, dict[str, int]]:
    """Return the name of the one sheet that has all the headings, and the index of each key's column in it."""
    if name and name not in site.sheets:
        raise InputError(f"{path} has no group '{name}'; {suggest(name, site.sheets)}")
    sheets = {name: site.sheets[name]} if name else site.sheets
    matches = {}
    for sheet_name, sheet in sheets.items():
        columns = {key: find_column(path, sheet, wanted, quantities.get(wanted)) for key, wanted in headings.items()}
        matches[sheet_name] = {key: column for key, column in columns.items() if column is not None}
    complete = [sheet_name for sheet_name, columns in matches.items() if len(columns) == len(headings)]
    if len(complete) > 1:
        raise InputError(f"{path}: the groups {' and '.join(complete)} have these columns; name one under 'sheet'")
    if complete:
        return complete[0], matches[complete[0]]
    with_value = [sheet_name for sheet_name, columns in matches.items() if "value" in columns]
    key = next(key for key in headings if not with_value or key not in matches[with_value[0]])
    searched = [sheets[with_value[0]]] if with_value else sheets.values()
    raise no_such_column(path, searched, key, headings[key], quantities.get(headings[key]), wording)


def _fault_notes(path: Path, site: SiteFile, name: str, headings: list[str]) -> list[str]:
    """Return a note on the faults in other sheets, or raise an InputError for one in these columns of this sheet."""
    sheet = site.sheets[name]
    depth_headings = [heading for heading in sheet.headings if heading.endswith(("_DPTH", "_TOP", "_BASE"))]
    for fault in sheet.faults:
        if fault.heading in (None, sheet.depth_heading, *headings, *depth_headings):
            raise InputError(f"{path}:{fault.line}: {fault.text}")
    damaged = {group: [fault.line for fault in other.faults] for group, other in site.sheets.items() if other.faults}
    if not damaged:
        return []
    rows = named_rows(line for lines in damaged.values() for line in lines)
    place = rows if site.only_hole else f"{', '.join(damaged)}, {rows}"
    return [f"{path.name}: passed over faults that do not touch these readings ({place})."]


def _numbers_and_texts(path: Path, sheet: Sheet, column: int) -> tuple[Array, Array]:
    """Return a column's numbers with NaN for the other cells, and the text of each cell that is no number or blank."""
    heading = sheet.headings[column]
    cells = [(line, heading, row[column]) for line, row in sheet.rows]
    numbers, non_numbers = cells_to_numbers(path, WholeTable(SHEET_PREFIX), cells, [heading], bounded=heading)
    # Several scans may share a line.
    texts = [non_numbers.get(line, "") if isinstance(cell, str) and cell else "" for line, _, cell in cells]
    return np.array(numbers, dtype=float), np.array(texts, dtype=object)


def _depths(path: Path, sheet: Sheet, column: int | None) -> Depths | None:
    """Return the depths in the column that the user names, or else those that the format gives the rows."""
    if column is None and sheet.depth_heading:
        column = sheet.headings.index(sheet.depth_heading)
    if column is None:
        return sheet.depths
    values, _ = _numbers_and_texts(path, sheet, column)
    return Depths(values, sheet.units[column] or "m", np.full(len(values), "", dtype=object))


def _wants_depth(selection: Selection, axes: list[str], looked_up: list[str], is_in_solid: bool) -> bool:
    """Return whether the depths are needed: for a level that no column gives, or by a condition or the transform."""
    named = selection.named_columns(axes)
    levels = level_keys(is_in_solid)
    needs_level = bool(levels & set(axes)) and not levels & set(named)
    is_by_stratum = any(heading.upper().startswith(STRATA_GROUP) for heading in looked_up)
    is_named = "depth" in (*named, *selection.where, *(selection.transform.names if selection.transform else ()))
    return needs_level or is_by_stratum or is_named


def _text_columns(
    path: Path, site: SiteFile, sheet: Sheet, filters: list[str], quantities: Quantities
) -> dict[str, Array]:
    """Return the cells under each heading of `where`, which may stand in the sheet or in a related group."""
    texts = {}
    for key in filters:
        column = find_column(path, sheet, key, quantities.get(key))
        cells = look_up_related(site, sheet, key.upper()) if column is None else [row[column] for _, row in sheet.rows]
        if cells is None:
            headings = [heading for each in site.sheets.values() for heading in each.headings]
            raise InputError(f"{path} has no heading '{key}'; {suggest(key, dict.fromkeys(headings))}", "where", key)
        texts[key] = np.array(list(map(str, cells)))
    return texts


def _named_columns(path: Path, site: SiteFile, sheet: Sheet, columns: dict[str, int]) -> SiteTable:
    """Return a sheet's columns with these indices as a table, except the depth, with the holes and the qualifiers."""
    value_heading = sheet.headings[columns["value"]]
    if not sheet.rows:
        raise InputError(f"{path}: there is no row under {value_heading}; name another column, or leave this file out")
    if len(sheet.rows) * len(columns) > MAX_CELLS:
        raise InputError(f"{path}: the table has over {MAX_CELLS:,} values, which is the limit; use fewer rows")
    related = {heading: look_up_related(site, sheet, heading) for heading in qualifier_headings(value_heading)}
    texts = {heading: cells for heading, cells in related.items() if cells is not None}
    qualifiers = list(texts)
    hole_heading = sheet.headings[columns["hole"]] if "hole" in columns else first_present(sheet, *HOLE_HEADINGS)
    texts["hole"] = np.array(list(map(str, sheet.column(hole_heading))))
    numbers = {}
    units = {"ground_level": site.level_unit, "east": site.position_unit}
    for key, column in columns.items():
        if key in ("depth", "hole"):
            continue
        numbers[key], non_numbers = _numbers_and_texts(path, sheet, column)
        if key == "value":
            texts[VALUE_TEXT] = non_numbers
        if sheet.units[column]:
            units[key] = sheet.units[column]
    own_notes = [f"{path.name}: {sheet.notes[value_heading]}"] if value_heading in sheet.notes else []
    return SiteTable(
        path=path,
        columns=numbers,
        lines=[line for line, _ in sheet.rows],
        units=units,
        unread=[heading for i, heading in enumerate(sheet.headings) if i not in columns.values()],
        notes=site.notes + own_notes,
        texts=texts,
        holes=site.holes,
        qualifiers=qualifiers,
        code_joiner=site.code_joiner,
    )


def read_format_table(
    sites: list[tuple[Path, SiteFile]],
    sheet_name: str | None,
    selection: Selection,
    axes: list[str],
    quantities: Quantities,
    wording: Wording,
    is_in_solid: bool,
) -> SiteTable:
    """Return the columns that a selection needs from one sheet of a file, with the depths if they are needed.

    The file is the first of the `sites`. The others may describe its holes and strata.
    """
    path, site = sites[0]
    conditions = [key for key in selection.where if key not in COLUMN_KEYS]
    looked_up = [key for key in conditions if any(own_heading(each, key) for _, each in sites)]
    filters = [key for key in conditions if key not in looked_up]
    headings = {"value": "value"} | selection.named_columns(axes)
    name, columns = _find_sheet(path, site, sheet_name, headings, quantities, wording)
    sheet = site.sheets[name]
    fault_notes = _fault_notes(path, site, name, [*filters, *(sheet.headings[i] for i in columns.values())])
    table = _named_columns(path, site, sheet, columns)
    texts = table.texts | _text_columns(path, site, sheet, filters, quantities)
    wants_depth = _wants_depth(selection, axes, looked_up, is_in_solid)
    depths = _depths(path, sheet, columns.get("depth")) if wants_depth else None
    if depths:
        if np.isnan(depths.values).all():
            raise InputError(f"{path}: no row under {headings['value']} has a number for its depth; fill them in")
        table = replace(table.add_columns({"depth": depths.values}), units=table.units | {"depth": depths.unit})
        texts[DEPTH_DOUBT] = depths.doubts
    for key in looked_up:
        unit = table.units.get("depth", "m")
        texts[key] = look_up_hole_or_stratum(sites, key, texts["hole"], table.columns.get("depth"), unit)
    return replace(table, texts=texts, notes=table.notes + fault_notes)
