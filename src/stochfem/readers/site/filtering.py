"""Choosing the rows that a selection's `holes` and `where` take, and naming every hole that is thereby lost."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.readers.cells import holds_number
from stochfem.readers.site.selection import Range, Selection, meets_condition, require_values_present
from stochfem.readers.site.site_table import VALUE_TEXT, SiteTable, joined_hole_names


def _holes_with_readings(tables: list[SiteTable], masks: list[Array]) -> list[str]:
    """Return the names of the holes that have a reading among the masked rows, in the order of the files."""
    names = [table.texts["hole"][mask & table.has_reading()] for table, mask in zip(tables, masks, strict=True)]
    return list(dict.fromkeys(np.concatenate(names).tolist()))


def _cells(table: SiteTable, key: str) -> Array:
    """Return the column on which a condition is set, or raise an InputError if the table lacks it."""
    all_columns = table.texts | table.columns
    if key not in all_columns:
        raise InputError(f"{table.path} has no {key}; name its column under 'columns'", "where", key)
    return all_columns[key]


def _codes(table: SiteTable, key: str) -> list[Array]:
    """Return a column, and then the first, second and further codes of its cells that join several, as in CP+RC."""
    cells = _cells(table, key)
    if not table.code_joiner or key == "hole" or key in table.columns:
        return [cells]
    distinct, inverse = np.unique(cells.astype(str), return_inverse=True)
    # The + in a number such as 1e+3 joins nothing.
    parts: list[list[str]] = [[] if holds_number(cell) else cell.split(table.code_joiner) for cell in distinct.tolist()]
    count = max(map(len, parts))
    codes = [np.array([each[k].strip() if k < len(each) else "" for each in parts])[inverse] for k in range(count)]
    return [cells, *codes] if count > 1 else [cells]


def _condition_masks(
    tables: list[SiteTable], selection: Selection, key: str, condition: Range | list[str]
) -> list[Array]:
    """Return, for each table, a mask of the rows that meet one condition."""
    columns = [[_cells(table, key)] if isinstance(condition, dict) else _codes(table, key) for table in tables]
    require_values_present(key, np.concatenate([cells for each in columns for cells in each]), condition)
    is_on_value = key.lower() in ("value", selection.columns.get("value", "").lower())
    masks = []
    for table, each in zip(tables, columns, strict=True):
        mask = np.any([meets_condition(key, cells, condition) for cells in each], axis=0)
        # The value behind a bound such as >120 may well meet the condition, so its row is kept.
        masks.append(mask | (is_on_value & (table.texts[VALUE_TEXT] != "")))
    return masks


def _lost_hole_notes(tables: list[SiteTable], before: list[Array], after: list[Array], key: str) -> list[str]:
    """Return notes that name the holes which have readings before a condition and none after it.

    Holes that have no entry under the condition's heading are named apart, since the file may just be incomplete.
    """
    kept = set(_holes_with_readings(tables, after))
    lost = [name for name in _holes_with_readings(tables, before) if name not in kept]
    entries = [~np.isin(_cells(table, key).astype(str), ("", "nan")) for table in tables]
    with_entry = set(_holes_with_readings(tables, entries))
    failing = [name for name in lost if name in with_entry]
    blank = [name for name in lost if name not in with_entry]
    notes = [f"The condition on {key} leaves out every reading of {', '.join(failing)}."] if failing else []
    if blank:
        notes.append(f"The file gives no {key} for the readings of {', '.join(blank)}, so they are left out.")
    without_entry = [was_taken & ~has_entry for was_taken, has_entry in zip(before, entries, strict=True)]
    in_part = [name for name in _holes_with_readings(tables, without_entry) if name in kept]
    if in_part and key != "value":
        notes.append(f"The file gives no {key} for some readings of {', '.join(in_part)}, so those are left out.")
    return notes


def filter_rows(tables: list[SiteTable], selection: Selection) -> tuple[list[SiteTable], list[str]]:
    """Return the tables with only the rows that `holes` and `where` take, and notes on the holes that are left out.

    Tables without a row are dropped. An InputError is raised for a hole, a column or a listed value that does not
    occur, and if no row is left.
    """
    masks = [np.ones(len(table.lines), dtype=bool) for table in tables]
    notes = []
    if selection.holes:
        names = np.unique(joined_hole_names(tables)).tolist()
        for name in selection.holes:
            if name not in names:
                raise InputError(f"there is no hole '{name}'; {suggest(name, names)}", "holes", name)
        unlisted = [name for name in _holes_with_readings(tables, masks) if name not in selection.holes]
        if unlisted:
            axes = " or ".join(selection.axes_of_holes)
            notes.append(f"No {axes} is given for {', '.join(unlisted)}, whose readings are left out.")
        masks = [~np.isnan(table.columns["x"]) for table in tables]
    for key, condition in selection.where.items():
        meeting = _condition_masks(tables, selection, key, condition)
        narrowed = [mask & other for mask, other in zip(masks, meeting, strict=True)]
        notes += _lost_hole_notes(tables, masks, narrowed, key)
        masks = narrowed
    if not any(mask.any() for mask in masks):
        raise InputError("no reading meets all of these; widen them", "where")
    return [table.select_rows(mask) for table, mask in zip(tables, masks, strict=True) if mask.any()], notes
