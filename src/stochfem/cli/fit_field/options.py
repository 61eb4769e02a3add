"""Converting the options of `stochfem fit-field` to the keys of a field's `observations`."""

import argparse
import csv
import shlex
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import parse_number
from stochfem.readers.site.selection import COLUMN_KEYS
from stochfem.readers.site.wording import Wording

# Remedies name the command's options, and not the keys of a study file.
WORDING = Wording(
    column=lambda key, heading: f"name it, as in --column {shlex.quote(f'{key}={heading}')}",
    missing="--missing='{}'",
    error="add --error",
    where="--where '{}={}'",
    ground_level="--ground-level 0",
    solid_holes="--hole {}=X,Y",
    plane_holes="add --solid xyz, or give each its x alone, with a point before any decimals",
)


def _key_value_pairs(flag: str, texts: list[str], example: str) -> list[tuple[str, str]]:
    """Return each KEY=VALUE given to an option as a pair, or raise an InputError that shows the example."""
    pairs = []
    for text in texts:
        # A hole's name may hold an =, and so may a heading, which stands on the other side.
        key, _, value = text.rpartition("=") if flag == "--hole" else text.partition("=")
        if not key or not value:
            raise InputError(f"{flag} {text}: write it as in {flag} {example}")
        pairs.append((key.strip(), value.strip()))
    return pairs


def _parse_where(texts: list[str]) -> dict[str, Any]:
    """Return the --where options by key: `depth=0:8` as a range {from, to}, and `soil=a,b` as a list of values."""
    conditions: dict[str, Any] = {}
    for key, value in _key_value_pairs("--where", texts, "depth=0:8, or --where GEOL_LEG=201,202"):
        is_range = ":" in value
        if key in conditions and (is_range or isinstance(conditions[key], dict)):
            raise InputError(f"--where {key}: it has a range, and so can stand only once")
        if is_range:
            low, high = value.split(":", 1)
            conditions[key] = {end: text for end, text in (("from", low), ("to", high)) if text}
        else:
            conditions.setdefault(key, []).extend(item.strip() for item in value.split(","))
    return conditions


def _parse_markers(text: str) -> list[float | str]:
    """Return the comma-separated items of one --missing option, as numbers where they are numbers.

    A comma does not separate inside double quotes, or in a bound that stands alone, such as <0,5.
    """
    items = [text] if split_bound(text) else next(csv.reader([text], skipinitialspace=True), [])
    markers = []
    for item in items:
        value = parse_number(item, ".")
        markers.append(item if value is None else value)
    return markers


def observation_keys(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options as the keys of a field's `observations` in a study file, without those that are not given."""
    columns = dict(_key_value_pairs("--column", options.column, "value=Su"))
    for key in columns:
        if key not in COLUMN_KEYS:
            raise InputError(f"--column {key}: write one of {', '.join(COLUMN_KEYS)}, then = and the heading")
    if options.section and len(options.section) != 4:
        raise InputError("--section: give both ends, as EAST,NORTH,EAST,NORTH")
    holes = _key_value_pairs("--hole", options.hole, "BH1=12.5")
    keys = {
        "file": list(map(str, options.data)),
        "columns": columns,
        "sheet": options.sheet,
        "ground_level": options.ground_level,
        "holes": {name: place.split(",") if "," in place else place for name, place in holes},
        "section": options.section and [options.section[:2], options.section[2:]],
        "where": _parse_where(options.where),
        "transform": options.transform,
        "missing": [marker for text in options.missing for marker in _parse_markers(text)],
    }
    return {key: value for key, value in keys.items() if value or value == 0}
