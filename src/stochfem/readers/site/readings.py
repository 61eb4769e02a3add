"""The readings that a selection takes from its files, in the field's coordinates and unit."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows, suggest, within
from stochfem.readers.site.content import Hole
from stochfem.readers.site.files import Wording, site_table
from stochfem.readers.site.selection import Selection, meets, require_met
from stochfem.readers.tables import Table

MAX_READINGS = 500_000


@dataclass(frozen=True)
class Readings:
    """`columns` has the value, and any coordinates and depth. `files` has each reading's place among `paths`."""

    columns: dict[str, Array]
    holes: Array
    lines: Array
    files: Array
    paths: list[Path]
    positions: dict[str, Hole]
    unit: str | None
    unread: list[str]
    cautions: list[Caution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def only(self, rows: Array) -> "Readings":
        columns = {key: values[rows] for key, values in self.columns.items()}
        return replace(self, columns=columns, holes=self.holes[rows], lines=self.lines[rows], files=self.files[rows])

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.paths[self.files[row]]}:{self.lines[row]}: {problem}")

    def named(self, rows: Array) -> dict[str, str]:
        """The `file` of the first of these readings, and the `rows` that they have in it."""
        files, lines = self.files[rows], self.lines[rows]
        return {"file": self.paths[files[0]].name, "rows": named_rows(lines[files == files[0]])}

    @property
    def name(self) -> str:
        return self.paths[0].name + (f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else "")


def _levelled(tables: list[Table], chosen: Selection, axes: list[str]) -> Iterator[Table]:
    """With the level from the depth. Levels of 0 for some holes and real ones for others would not go together."""
    has_levels = any(np.isfinite(table.columns["ground_level"]).any() for table in tables)
    for table in tables:
        if (depths := table.columns.get("depth")) is None or {"y", "z"} & set(table.columns):
            if chosen.ground_level is not None:
                raise InputError("this counts only with a depth; name that under 'columns'", "ground_level")
            yield table
            continue
        if np.nanmax(depths) <= 0 and np.nanmin(depths) < 0:
            raise InputError(f"{table.path}: every depth is negative, but depth runs downwards; name that column as y")
        levels = np.nan_to_num(table.columns["ground_level"]) if not has_levels else table.columns["ground_level"]
        up = "z" if "z" in axes and ("y" not in axes or "y" in chosen.columns) else "y"
        yield replace(
            table,
            columns=table.columns | {up: (levels if chosen.ground_level is None else chosen.ground_level) - depths},
        )


def _placed(table: Table, chosen: Selection) -> Table:
    """With x, and on a section each reading's `offset` to its left. A hole that has no place has NaN."""
    if chosen.holes:
        return replace(
            table,
            columns=table.columns | {"x": np.array([chosen.holes.get(name, np.nan) for name in table.texts["hole"]])},
        )
    if not chosen.section:
        return table
    start, end = np.array(chosen.section)
    east, north = table.columns["east"] - start[0], table.columns["north"] - start[1]
    cosine, sine = (end - start) / np.linalg.norm(end - start)
    return replace(
        table, columns=table.columns | {"x": east * cosine + north * sine, "offset": north * cosine - east * sine}
    )


def _chosen_rows(tables: list[Table], chosen: Selection) -> list[Table]:
    kept = [np.ones(len(table.lines), dtype=bool) for table in tables]
    if chosen.holes:
        names = np.unique(np.concatenate([table.texts["hole"] for table in tables])).tolist()
        for name in (name for name in chosen.holes if name not in names):
            raise InputError(f"there is no hole '{name}'; {suggest(name, names)}", "holes", name)
        kept = [~np.isnan(table.columns["x"]) for table in tables]
    for key, condition in chosen.where.items():
        if lacking := next((table for table in tables if key not in table.texts | table.columns), None):
            raise InputError(f"{lacking.path} has no {key}; name its column under 'columns'", "where", key)
        cells = [(table.texts | table.columns)[key] for table in tables]
        require_met(key, np.concatenate(cells), condition)
        is_on_value = key.lower() in ("value", chosen.columns.get("value", "").lower())
        for rows, table, own in zip(kept, tables, cells, strict=True):
            # A bound may well lie in a range of values.
            rows &= meets(key, own, condition) | (is_on_value & np.isin(table.lines, list(table.bounds)))
    if not any(rows.any() for rows in kept):
        raise InputError("no reading meets all of these; widen them", "where")
    return [table.only(rows) for table, rows in zip(tables, kept, strict=True) if rows.any()]


def _require_bounds_declared(table: Table, chosen: Selection, wording: Wording) -> None:
    bounds = {line: table.bounds[line] for line in table.lines if line in table.bounds}
    if lines := [line for line, bound in bounds.items() if bound not in chosen.missing]:
        marks = dict.fromkeys([*chosen.missing, *bounds.values()])
        listed = wording.missing.format(", ".join(json.dumps(mark, ensure_ascii=False) for mark in marks))
        instead = ", in place of the present list" if chosen.missing else ""
        raise InputError(
            f"{table.path}:{lines[0]}: '{bounds[lines[0]]}' is no reading but a bound ({named_rows(lines)}); write "
            f"your estimate there, or leave such rows out, which biases the rest: add {listed}{instead}"
        )


def _complete(table: Table) -> Table:
    """The rows that have a reading, each of which needs its place."""
    columns, has_value = table.columns, ~np.isnan(table.columns["value"])
    up = columns.get("z", columns.get("y"))
    lacks = {}
    if "offset" in columns:
        lacks["no position; place the holes by name, or leave this one out"] = np.isnan(columns["offset"])
    if "depth" in columns and up is not None:
        lacks["no ground level, though others have; add it, leave the hole out, or give one for all"] = np.isnan(
            up
        ) & ~np.isnan(columns["depth"])
    for what, rows in lacks.items():
        if (rows & has_value).any():
            raise InputError(f"{table.path}: the hole {table.texts['hole'][(rows & has_value).argmax()]} has {what}")
    needed = replace(table, columns={key: columns[key] for key in ("value", "depth", *AXES) if key in columns})
    return replace(table.only(has_value), notes=needed.readings_of("value").notes)


def _transformed(table: Table, chosen: Selection, constants: Mapping[str, float]) -> Array:
    if chosen.transform is None:
        return table.columns["value"]
    known = {**constants, **{key: table.columns[key] for key in ("value", "depth", *AXES) if key in table.columns}}
    with within("transform"):
        chosen.transform.check(list(known))
        if "value" not in chosen.transform.names:
            raise InputError("this does not use 'value'; write it as in value*1000/15")
    if not np.isfinite(values := chosen.transform(known)).all():
        row = int(np.argmin(np.isfinite(values)))
        raise table.error(row, f"the transform gives no number for {table.columns['value'][row]:g}; leave that out")
    return np.asarray(values)


def _offsets(tables: list[Table]) -> Iterator[str]:
    places = {
        name: f"{name} at x = {x:.4g}"
        + (f", {abs(offset):.3g} to the {'left' if offset >= 0 else 'right'}" if abs(offset) >= 0.005 else "")
        for table in tables
        if "offset" in table.columns
        for name, x, offset in zip(
            table.texts["hole"], table.columns["x"].round(6), table.columns["offset"].round(6), strict=True
        )
    }
    if places:
        yield f"Projected on the section, with each hole's offset: {'; '.join(places.values())}."


def _unlevelled(tables: list[Table], chosen: Selection) -> Iterator[str]:
    is_known = chosen.ground_level is not None or any(np.isfinite(t.columns["ground_level"]).any() for t in tables)
    if not is_known and "depth" in tables[0].columns and len({name for t in tables for name in t.texts["hole"]}) > 1:
        yield "No ground level is given, so every hole starts at 0. A table's column of them is named as ground_level."


def _far_holes(tables: list[Table], section: Sequence[Sequence[float]], about: str | None) -> Iterator[Caution]:
    offsets = np.abs(np.concatenate([table.columns["offset"] for table in tables]))
    if offsets.max() > max(
        np.linalg.norm(np.diff(section, axis=0)), np.ptp(np.concatenate([t.columns["x"] for t in tables]))
    ):
        name = np.concatenate([table.texts["hole"] for table in tables])[offsets.argmax()]
        yield Cause.FAR_FROM_SECTION.caution(about, name=name, offset=offsets.max())


def _spelt(unit: str) -> str:
    """AGS4 writes kN/m2 for kPa."""
    return re.sub(r"n/m(\^?2|²)$", "pa", unit.lower())


def _require_same_units(tables: list[Table]) -> None:
    for key in ("value", "depth"):
        stated = [table for table in tables if table.units.get(key, "-") != "-"]
        for other in (table for table in stated if _spelt(table.units[key]) != _spelt(stated[0].units[key])):
            raise InputError(
                f"{other.path} gives the {key} in {other.units[key]}, and {stated[0].path.name} in "
                f"{stated[0].units[key]}; convert one of them"
            )


def _positions(tables: list[Table]) -> dict[str, Hole]:
    found: dict[str, Hole] = {}
    for table in tables:
        for name, row in zip(*np.unique(table.texts["hole"], return_index=True), strict=True):
            east, north = float(table.columns["east"][row]), float(table.columns["north"][row])
            if np.isfinite(east + north) and found.setdefault(name, Hole(east, north)) != Hole(east, north):
                raise InputError(f"{table.path}: another file has a hole {name} at another place; rename one of them")
    return found


def read_site(
    chosen: Selection,
    axes: list[str],
    wording: Wording,
    about: str | None = None,
    unit: str | None = None,
    constants: Mapping[str, float] | None = None,
) -> Readings:
    """With those of the `axes` that all the files give. `about` and `unit` are the field's."""
    sheets: list[str | None] = [*chosen.sheet] if chosen.sheet else [None]
    tables = [site_table(path, sheet, chosen, axes, wording) for path in chosen.file for sheet in sheets]
    tables = _chosen_rows([_placed(table, chosen) for table in _levelled(tables, chosen, axes)], chosen)
    for table in tables:
        _require_bounds_declared(table, chosen, wording)
    tables = list(map(_complete, [table for table in tables if not np.isnan(table.columns["value"]).all()] or tables))
    if (count := sum(len(table.lines) for table in tables)) > MAX_READINGS:
        raise InputError(f"{count:,} readings are over the limit of {MAX_READINGS:,}; take fewer holes or depths")
    _require_same_units(tables)
    found_unit, cautions = next((table.units["value"] for table in tables if "value" in table.units), None), []
    if unit and found_unit and not chosen.transform and _spelt(unit) != _spelt(found_unit):
        cautions += next(table for table in tables if "value" in table.units).unit_cautions({"value": unit}, about)
    if tables[0].units.get("depth") in ("cm", "mm") and any(
        np.nan_to_num(t.columns["ground_level"]).any() for t in tables
    ):
        raise InputError(
            f"{tables[0].path}: the depths are in {tables[0].units['depth']}, but levels are not; convert them"
        )
    for table in tables:
        cautions += table.suspect_values("value", about, wording.missing)
    if chosen.section:
        cautions += _far_holes(tables, chosen.section, about)
    columns = {"value": np.concatenate([_transformed(table, chosen, constants or {}) for table in tables])}
    for axis in (axis for axis in (*axes, "depth") if all(axis in table.columns for table in tables)):
        columns[axis] = np.concatenate([table.columns[axis] for table in tables])
    return Readings(
        columns,
        np.concatenate([table.texts["hole"] for table in tables]),
        np.concatenate([table.lines for table in tables]),
        np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
        [table.path for table in tables],
        _positions(tables),
        None if chosen.transform else found_unit,
        tables[0].unread,
        cautions,
        [*(note for table in tables for note in table.notes), *_offsets(tables), *_unlevelled(tables, chosen)],
    )


def distinct(readings: Readings, axes: list[str], positive: bool, exact: bool, wording: Wording) -> Readings:
    """In an order that is not the file's. If `exact`, repeats merge and contradictions are refused."""
    points, values = np.column_stack([readings.columns[axis] for axis in axes]), readings.columns["value"]
    if positive and values.min() <= 0:
        row = int(np.argmax(values <= 0))
        rows, value = readings.named(values == values[row])["rows"], f"{values[row]:g}"
        raise readings.error(
            row,
            f"a lognormal field cannot take the value {value} of {rows}; correct it, use a normal field, or if it "
            f"marks a missing reading add {wording.missing.format(value)}",
        )
    order = np.lexsort([values, *points.T[::-1]])
    repeats = np.flatnonzero((np.diff(points[order], axis=0) == 0).all(axis=1)) if exact else np.zeros(0, dtype=int)
    for first, second in np.sort([order[repeats], order[repeats + 1]], axis=0).T:
        if values[first] != values[second]:
            file = readings.files[first]
            elsewhere = "" if file == readings.files[second] else f" of {readings.paths[file].name}"
            raise readings.error(
                second,
                f"rows {readings.lines[first]}{elsewhere} and {readings.lines[second]} give different values "
                f"({values[first]:g} and {values[second]:g}) at one location; keep one, or {wording.error}",
            )
    return readings.only(np.delete(order, repeats))
