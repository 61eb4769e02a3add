"""The readings that a selection takes from its files, in the field's coordinates and unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError, named_rows, suggest, within
from stochfem.readers.cells import cell_as_number
from stochfem.readers.site.content import Hole
from stochfem.readers.site.coordinates import (
    add_levels,
    add_x,
    far_hole_cautions,
    ground_level_notes,
    hole_positions,
    joined_column,
    joined_hole_names,
    projection_notes,
)
from stochfem.readers.site.files import Wording, read_site_table
from stochfem.readers.site.selection import Selection, meets_condition, require_values_present
from stochfem.readers.tables import Table

# The most readings that a field takes, which bounds the time and memory of conditioning on them.
MAX_READINGS = 500_000


@dataclass(frozen=True)
class Readings:
    """Measured values from one or more files, each with its coordinates, its hole and its place in its file."""

    columns: dict[str, Array]
    """The `value`, and the coordinates and the `depth` where all the files give them."""
    sides: Array
    """On which side of its `value` each true value lies: 1 above a lower bound, -1 below an upper bound, or else 0."""
    holes: Array
    """The name of each reading's hole."""
    lines: Array
    """The line number of each reading in its file."""
    files: Array
    """The index of each reading's file in `paths`."""
    paths: list[Path]
    positions: dict[str, Hole]
    """The east and north of the holes that have them."""
    unit: str | None
    """The unit of the values, if a file states it and they are not transformed."""
    unread: list[str]
    """The headings of the first file's columns that were not read."""
    cautions: list[Caution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def select_rows(self, rows: Array) -> "Readings":
        """Return only the readings with these indices, in that order."""
        columns = {key: values[rows] for key, values in self.columns.items()}
        return replace(
            self,
            columns=columns,
            sides=self.sides[rows],
            holes=self.holes[rows],
            lines=self.lines[rows],
            files=self.files[rows],
        )

    def points(self, axes: list[str]) -> Array:
        """Return the readings' coordinates along these axes, with shape (readings, axes)."""
        return np.column_stack([self.columns[axis] for axis in axes])

    def error(self, row: int, problem: str) -> InputError:
        """Return an InputError that states a problem at the file and line of the reading with this index."""
        return InputError(f"{self.paths[self.files[row]]}:{self.lines[row]}: {problem}")

    def file_and_rows(self, rows: Array) -> dict[str, str]:
        """Return texts for a message: the `file` of the first of these readings, and the `rows` they have in it."""
        files = self.files[rows]
        lines = self.lines[rows]
        return {"file": self.paths[files[0]].name, "rows": named_rows(lines[files == files[0]])}

    @property
    def name(self) -> str:
        """The files as a message names them, such as `a.gef` or `a.gef and 2 more`."""
        return self.paths[0].name + (f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else "")


def _filter_rows(tables: list[Table], selection: Selection) -> list[Table]:
    """Return the tables with only the rows that the selection's `holes` and `where` take, and without empty tables.

    An InputError is raised for a hole, a column or a listed value that does not occur, and if no row is left.
    """
    masks = [np.ones(len(table.lines), dtype=bool) for table in tables]
    if selection.holes:
        names = np.unique(joined_hole_names(tables)).tolist()
        for name in selection.holes:
            if name not in names:
                raise InputError(f"there is no hole '{name}'; {suggest(name, names)}", "holes", name)
        masks = [~np.isnan(table.columns["x"]) for table in tables]
    for key, condition in selection.where.items():
        columns = []
        for table in tables:
            all_columns = table.texts | table.columns
            if key not in all_columns:
                raise InputError(f"{table.path} has no {key}; name its column under 'columns'", "where", key)
            columns.append(all_columns[key])
        require_values_present(key, np.concatenate(columns), condition)
        is_on_value = key.lower() in ("value", selection.columns.get("value", "").lower())
        for mask, table, cells in zip(masks, tables, columns, strict=True):
            # The value behind a bound such as >120 may well meet the condition, so its row is not dropped silently.
            is_bound = is_on_value & np.isin(table.lines, list(table.bounds))
            mask &= meets_condition(key, cells, condition) | is_bound
    if not any(mask.any() for mask in masks):
        raise InputError("no reading meets all of these; widen them", "where")
    return [table.select_rows(mask) for table, mask in zip(tables, masks, strict=True) if mask.any()]


def _with_bounds_as_values(table: Table, selection: Selection) -> Table:
    """Return the table with the number of each bound such as >120 as its value, and with a column `side`.

    That column is as `Readings.sides`. A bound that `missing` lists is left without a value.
    """
    values = table.columns["value"].copy()
    sides = np.zeros(len(values))
    for row, line in enumerate(table.lines):
        bound = table.bounds.get(line)
        if bound and bound not in selection.missing:
            values[row] = cell_as_number(bound.lstrip("<>=≤≥"))
            sides[row] = 1 if bound[0] in ">≥" else -1
    return table.add_columns({"value": values, "side": sides})


def _value_and_coordinates(table: Table) -> dict[str, Array]:
    """Return the table's columns `value`, `depth`, x, y and z, as far as it has them."""
    return {key: table.columns[key] for key in ("value", "depth", *AXES) if key in table.columns}


def _keep_rows_with_values(table: Table) -> Table:
    """Return the table without the rows that have no value, or raise an InputError if another lacks a coordinate."""
    columns = table.columns
    has_value = ~np.isnan(columns["value"])
    levels = columns.get("z", columns.get("y"))
    faults = []
    if "offset" in columns:
        faults.append((np.isnan(columns["offset"]), "no position; place the holes by name, or leave this one out"))
    if "depth" in columns and levels is not None:
        lacks_level = np.isnan(levels) & ~np.isnan(columns["depth"])
        faults.append(
            (lacks_level, "no ground level, though others have; add it, leave the hole out, or give one for all")
        )
    for is_faulty, problem in faults:
        holes = table.texts["hole"][is_faulty & has_value]
        if len(holes):
            raise InputError(f"{table.path}: the hole {holes[0]} has {problem}")
    # The other columns, such as a hole's position, may have blanks.
    checked = replace(table, columns=_value_and_coordinates(table)).drop_rows_without("value")
    return replace(table.select_rows(has_value), notes=checked.notes)


def _read_selected_tables(selection: Selection, axes: list[str], wording: Wording) -> list[Table]:
    """Return a table of the selected readings, with their coordinates, for each file and sheet that has any."""
    sheets: list[str | None] = [*selection.sheet] if selection.sheet else [None]
    tables = [read_site_table(path, sheet, selection, axes, wording) for path in selection.file for sheet in sheets]
    tables = [add_x(table, selection) for table in add_levels(tables, selection, axes)]
    tables = _filter_rows(tables, selection)
    tables = [_with_bounds_as_values(table, selection) for table in tables]
    with_values = [table for table in tables if not np.isnan(table.columns["value"]).all()]
    # If no table has a value, the first of them raises the error that says so.
    tables = [_keep_rows_with_values(table) for table in with_values or tables]
    count = sum(len(table.lines) for table in tables)
    if count > MAX_READINGS:
        raise InputError(f"{count:,} readings are over the limit of {MAX_READINGS:,}; take fewer holes or depths")
    return tables


def _transformed_values(table: Table, selection: Selection, constants: Mapping[str, float]) -> Array:
    """Return the table's values after the selection's `transform`, or as they are if it has none."""
    transform = selection.transform
    if transform is None:
        return table.columns["value"]
    variables = {**constants, **_value_and_coordinates(table)}
    with within("transform"):
        transform.check(list(variables))
        if "value" not in transform.names:
            raise InputError("this does not use 'value'; write it as in value*1000/15")
    values = transform(variables)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise table.error(row, f"the transform gives no number for {table.columns['value'][row]:g}; leave that out")
    return np.asarray(values)


def _normalise_unit(unit: str) -> str:
    """Return a unit in a form for comparison: in lower case, and with Pa for N/m2, as AGS4 writes kN/m2 for kPa."""
    return re.sub(r"n/m(\^?2|²)$", "pa", unit.lower())


def _require_consistent_units(tables: list[Table]) -> None:
    """Raise an InputError if the files state different units, or give depths in cm or mm along with ground levels."""
    for key in ("value", "depth"):
        with_unit = [table for table in tables if table.units.get(key, "-") != "-"]
        for table in with_unit[1:]:
            first = with_unit[0]
            if _normalise_unit(table.units[key]) != _normalise_unit(first.units[key]):
                raise InputError(
                    f"{table.path} gives the {key} in {table.units[key]}, and {first.path.name} in "
                    f"{first.units[key]}; convert one of them"
                )
    depth_unit = tables[0].units.get("depth")
    if depth_unit in ("cm", "mm") and np.nan_to_num(joined_column(tables, "ground_level")).any():
        raise InputError(f"{tables[0].path}: the depths are in {depth_unit}, but levels are not; convert them")


def read_site(
    chosen: Selection,
    axes: list[str],
    wording: Wording,
    about: str | None = None,
    unit: str | None = None,
    constants: Mapping[str, float] | None = None,
) -> Readings:
    """Read the measured values that a selection takes from its files, with those of the `axes` that all files give.

    `about` and `unit` are the field's name and unit, for the cautions. The selection's transform may use `constants`.
    """
    tables = _read_selected_tables(chosen, axes, wording)
    _require_consistent_units(tables)
    cautions = []
    file_unit = None
    with_unit = [table for table in tables if "value" in table.units]
    if with_unit and not chosen.transform:
        file_unit = with_unit[0].units["value"]
    if unit and file_unit and _normalise_unit(unit) != _normalise_unit(file_unit):
        cautions += with_unit[0].unit_cautions({"value": unit}, about)
    for table in tables:
        cautions += table.suspicious_value_cautions("value", about, wording.missing)
    if chosen.section:
        cautions += far_hole_cautions(tables, chosen.section, about)
    columns = {"value": np.concatenate([_transformed_values(table, chosen, constants or {}) for table in tables])}
    for key in (*axes, "depth"):
        if all(key in table.columns for table in tables):
            columns[key] = joined_column(tables, key)
    notes = [note for table in tables for note in table.notes]
    return Readings(
        columns=columns,
        sides=joined_column(tables, "side").astype(int),
        holes=joined_hole_names(tables),
        lines=np.concatenate([table.lines for table in tables]),
        files=np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
        paths=[table.path for table in tables],
        positions=hole_positions(tables),
        unit=file_unit,
        unread=tables[0].unread,
        cautions=cautions,
        notes=notes + projection_notes(tables) + ground_level_notes(tables, chosen),
    )
