"""Converting the options of `stochfem fit-field` to the keys of a field's `observations`."""

import argparse
import shlex
from dataclasses import replace
from typing import Any

from stochfem.cli.table_options import TABLE_WORDING, key_value_pairs, parse_missing, parse_where
from stochfem.core.errors import InputError
from stochfem.readers.site.selection import COLUMN_KEYS

# Remedies name the command's options, and not the keys of a study file.
WORDING = replace(
    TABLE_WORDING,
    column=lambda key, heading: f"name it, as in --column {shlex.quote(f'{key}={heading}')}",
    error="add --error",
    ground_level="--ground-level 0",
    solid_holes="--hole {}=X,Y",
    plane_holes="add --solid xyz, or give each its x alone, with a point before any decimals",
)


def observation_keys(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options as the keys of a field's `observations` in a study file, without those that are not given."""
    columns = dict(key_value_pairs("--column", options.column, "value=Su"))
    for key in columns:
        if key not in COLUMN_KEYS:
            raise InputError(f"--column {key}: write one of {', '.join(COLUMN_KEYS)}, then = and the heading")
    if options.section and len(options.section) != 4:
        raise InputError("--section: give both ends, as EAST,NORTH,EAST,NORTH")
    holes = key_value_pairs("--hole", options.hole, "BH1=12.5")
    keys = {
        "file": list(map(str, options.data)),
        "columns": columns,
        "sheet": options.sheet,
        "ground_level": options.ground_level,
        "holes": {name: place.split(",") if "," in place else place for name, place in holes},
        "section": options.section and [options.section[:2], options.section[2:]],
        "where": parse_where(options.where),
        "transform": options.transform,
        "missing": parse_missing(options.missing),
    }
    return {key: value for key, value in keys.items() if value or value == 0}
