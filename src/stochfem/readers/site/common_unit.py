"""Bringing the depths, ground levels and positions of several tables to one unit of length."""

import numpy as np

from stochfem.core.errors import InputError
from stochfem.readers.site.lengths import metres_per
from stochfem.readers.site.site_table import SiteTable

_NOUNS = {"depth": "depths", "ground_level": "ground levels", "east": "positions"}


def _stated_units(table: SiteTable, keys: list[str]) -> dict[str, str]:
    """Return the unit of each of these columns for which the file states one."""
    return {key: table.units[key] for key in keys if table.units.get(key, "-") != "-"}


def _require_unit_of_levels(table: SiteTable, keys: list[str]) -> None:
    """Raise an InputError for depths in cm or mm under ground levels with no unit, since levels are never in those."""
    units = _stated_units(table, keys)
    has_levels = "ground_level" in keys and np.nan_to_num(table.columns["ground_level"]).any()
    if has_levels and "ground_level" not in units and units.get("depth") in ("cm", "mm"):
        raise InputError(
            f"{table.path}: the depths are in {units['depth']}, but the ground levels have no unit; add it to their "
            "heading, as in Level [m]"
        )


def factors_to_common_unit(tables: list[SiteTable], keys: list[list[str]]) -> tuple[list[dict[str, float]], list[str]]:
    """Return the factors that bring each table's columns `keys` to a common unit, and a note unless all are metres.

    Lengths that all have one unit keep it, and get no factor. Otherwise they are converted to metres.
    """
    all_units = [_stated_units(table, own_keys) for table, own_keys in zip(tables, keys, strict=True)]
    # For each different unit, by its size in metres or else its name, the words that say where it first occurs.
    occurrences: dict[float | str, str] = {}
    for table, own_keys, units in zip(tables, keys, all_units, strict=True):
        _require_unit_of_levels(table, own_keys)
        for key, unit in units.items():
            occurrence = f"{table.path.name} gives the {_NOUNS[key]} in {unit}"
            occurrences.setdefault(metres_per(unit) or unit.lower(), occurrence)
    summary = ", and ".join(occurrences.values())
    if len(occurrences) < 2:
        notes = [] if set(occurrences) <= {1} else [f"{summary}, and the field's coordinates keep that unit."]
        return [{} for _ in tables], notes
    if any(isinstance(unit, str) for unit in occurrences):
        raise InputError(f"{summary}; write them all in one unit, such as m")
    factors = [{key: metres_per(unit) or 1 for key, unit in units.items()} for units in all_units]
    return factors, [f"{summary}, so all lengths are converted to metres."]
