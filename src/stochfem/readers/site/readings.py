"""The readings that a selection takes from its files, in the field's coordinates and unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError, named_rows, suggest
from stochfem.readers.site.content import Hole
from stochfem.readers.site.coordinates import (
    add_coordinates,
    ground_level_notes,
    hole_positions,
)
from stochfem.readers.site.files import Contents, read_site_tables
from stochfem.readers.site.filtering import filter_rows
from stochfem.readers.site.place_checks import place_cautions_and_notes, require_sound_holes
from stochfem.readers.site.plan import far_hole_cautions, plan_notes
from stochfem.readers.site.selection import NeedsKeys, Selection
from stochfem.readers.site.site_table import SiteTable, joined_column, joined_hole_names
from stochfem.readers.site.values import (
    bound_notes,
    left_out_bound_cautions,
    normalise_unit,
    require_one_quantity,
    require_one_unit,
    transformed,
    value_and_coordinates,
    with_bounds_as_values,
)
from stochfem.readers.site.wording import Wording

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


def _keep_rows_with_values(table: SiteTable, selection: Selection, wording: Wording) -> SiteTable:
    """Return the table without the rows that have no value, or raise an InputError if another lacks a coordinate."""
    columns = table.columns
    has_value = ~np.isnan(columns["value"])
    with_values = table.select_rows(has_value)
    require_sound_holes(with_values, selection, wording)

    def unlisted(name: str) -> str:
        """Return the words for a hole that the file's list of holes lacks, which is most likely a misspelt one."""
        return f" (it is not listed; {suggest(name, table.holes)})" if table.holes and name not in table.holes else ""

    if table.uses_positions:
        for name in table.texts["hole"][has_value & np.isnan(columns["x"])]:
            remedy = "place the holes by name, or leave this one out"
            if np.isnan(columns["x"]).all():
                remedy = (
                    "if the table has their coordinates, name its columns 'east' and 'north'; or place them by name"
                )
            raise InputError(f"{table.path}: the hole {name} has no position{unlisted(name)}; {remedy}")
    if table.level_axis:
        for name in table.texts["hole"][has_value & np.isnan(columns[table.level_axis]) & ~np.isnan(columns["depth"])]:
            raise NeedsKeys(
                f"{table.path}: the hole {name} has no ground level{unlisted(name)}, though others have; add it, "
                f"leave the hole out, or count all depths from one level by {wording.ground_level}",
                {"ground_level": 0},
            )
    # The other columns, such as a hole's position, may have blanks.
    checked = replace(table, columns=value_and_coordinates(table)).drop_rows_without("value")
    return replace(with_values, notes=checked.notes)


def _without_repeats(tables: list[SiteTable]) -> list[SiteTable]:
    """Return the tables without the readings that an earlier one has too, as a final issue repeats a draft."""
    if len(tables) == 1:
        return tables
    earlier: set[tuple[object, ...]] = set()
    distinct: list[SiteTable] = []
    for table in tables:
        keys = list(
            zip(table.texts["hole"], table.columns["side"], *value_and_coordinates(table).values(), strict=True)
        )
        is_new = np.array([key not in earlier for key in keys])
        earlier.update(keys)
        if not is_new.all():
            note = f"{table.path.name}: skipped {np.sum(~is_new):,} readings that an earlier file or sheet has too."
            (table if is_new.any() else distinct[-1]).notes.append(note)
        if is_new.any():
            distinct.append(table.select_rows(is_new))
    return distinct


def _tables_with_values(
    tables: list[SiteTable], selection: Selection, wording: Wording
) -> tuple[list[SiteTable], list[str]]:
    """Return the tables with only their rows that have a value, and a note that names any hole which has none."""
    with_values = [table for table in tables if not np.isnan(table.columns["value"]).all()]
    # If no table has a value, the first of them raises the error that says so.
    kept = [_keep_rows_with_values(table, selection, wording) for table in with_values or tables]
    count = sum(len(table.lines) for table in kept)
    if count > MAX_READINGS:
        raise InputError(f"{count:,} readings are over the limit of {MAX_READINGS:,}; take fewer holes or depths")
    empty_holes = np.setdiff1d(joined_hole_names(tables), joined_hole_names(kept))
    return kept, [f"There is no reading in {', '.join(empty_holes)}."] if len(empty_holes) else []


def _value_cautions(
    tables: list[SiteTable], file_unit: str | None, unit: str | None, about: str | None, wording: Wording
) -> list[Caution]:
    """Return a caution if the files' unit is not the field's, and others on suspicious values that are no bounds."""
    cautions = []
    if unit and file_unit and normalise_unit(unit) != normalise_unit(file_unit):
        first = next(table for table in tables if "value" in table.units)
        cautions += first.unit_cautions({"value": unit}, about)
    for table in tables:
        measured = table.select_rows(table.columns["side"] == 0)
        cautions += measured.suspicious_value_cautions("value", about, wording.missing)
    return cautions


def read_site(
    chosen: Selection,
    axes: list[str],
    wording: Wording,
    about: str | None = None,
    unit: str | None = None,
    constants: Mapping[str, float] | None = None,
    contents: Contents | None = None,
    is_in_solid: bool = False,
) -> Readings:
    """Read the measured values that a selection takes from its files, with those of the `axes` that all files give.

    `about` and `unit` are the field's name and unit, for the cautions. The selection's transform may use `constants`.
    A caller that reads the same files several times passes one dictionary as `contents`, which keeps them.
    With `is_in_solid`, x and y lie in plan and z is the level.
    """
    if "y" in chosen.axes_of_holes and not is_in_solid:
        raise InputError(f"a hole has an x and a y only in a solid; {wording.plane_holes}", "holes")
    markers = [marker for marker in chosen.missing if not isinstance(marker, str)]
    tables = read_site_tables(chosen, axes, wording, {} if contents is None else contents, is_in_solid)
    tables = [table.with_markers_as_nan(["value"], markers) for table in tables]
    tables, unit_notes = add_coordinates(tables, chosen, axes)
    tables, filter_notes = filter_rows(tables, chosen)
    require_one_quantity(tables, wording)
    tables = [with_bounds_as_values(table, chosen, wording) for table in tables]
    cautions = [caution for table in tables for caution in left_out_bound_cautions(table, about)]
    tables, empty_hole_notes = _tables_with_values(tables, chosen, wording)
    require_one_unit(tables)
    positions = hole_positions(tables)
    tables = _without_repeats(tables)

    file_units = [table.units["value"] for table in tables if "value" in table.units and not chosen.transform]
    file_unit = file_units[0] if file_units else None
    cautions += _value_cautions(tables, file_unit, unit, about, wording)
    place_cautions, place_notes = place_cautions_and_notes(tables, chosen, axes, wording, about)
    cautions += place_cautions
    if chosen.section and not is_in_solid:
        cautions += far_hole_cautions(tables, chosen.section, about)
    notes = [note for table in tables for note in (*table.notes, *bound_notes(table))]
    notes += unit_notes + filter_notes + empty_hole_notes + place_notes
    notes += plan_notes(tables, chosen) + ground_level_notes(tables, chosen)

    tables = [transformed(table, chosen, constants or {}) for table in tables]
    wanted = ["value", *axes] if is_in_solid and "z" not in axes else ["value", *axes, "depth"]
    keys = [key for key in wanted if all(key in table.columns for table in tables)]
    return Readings(
        columns={key: joined_column(tables, key) for key in keys},
        sides=joined_column(tables, "side").astype(int),
        holes=joined_hole_names(tables),
        lines=np.concatenate([table.lines for table in tables]),
        files=np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables]),
        paths=[table.path for table in tables],
        positions=positions,
        unit=file_unit,
        unread=tables[0].unread,
        cautions=cautions,
        notes=notes,
    )
