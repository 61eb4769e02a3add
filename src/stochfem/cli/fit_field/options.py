"""The command's options as the keys of a field's `observations`."""

import argparse
import csv
import shlex
from typing import Any, get_args

from stochfem.core.errors import InputError
from stochfem.readers.cells import number
from stochfem.readers.site.files import Wording
from stochfem.readers.site.selection import Column
from stochfem.readers.tables import BOUND

WORDING = Wording(
    column=lambda key, heading: f"name it, as in --column {shlex.quote(f'{key}={heading}')}",
    missing="--missing='{}'",
    error="add --error",
)


def _pairs(flag: str, texts: list[str], example: str) -> list[tuple[str, str]]:
    pairs = [text.rpartition("=") if flag == "--hole" else text.partition("=") for text in texts]
    for text, (key, _, value) in zip(texts, pairs, strict=True):
        if not key or not value:
            raise InputError(f"{flag} {text}: write it as in {flag} {example}")
    return [(key.strip(), value.strip()) for key, _, value in pairs]


def _where(texts: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in _pairs("--where", texts, "depth=0:8, or --where GEOL_LEG=201,202"):
        if key in found and (":" in value or isinstance(found[key], dict)):
            raise InputError(f"--where {key}: it has a range, and so can stand only once")
        ends = {end: text for end, text in zip(("from", "to"), value.split(":", 1), strict=False) if text}
        found[key] = ends if ":" in value else [*found.get(key, []), *map(str.strip, value.split(","))]
    return found


def _marks(text: str) -> list[float | str]:
    """Commas part them, but for that of a bound which stands alone or in double quotes."""
    marks = [text] if BOUND.fullmatch(text) else next(csv.reader([text], skipinitialspace=True), [])
    return [mark if (value := number(mark, ".")) is None else value for mark in marks]


def observation_keys(options: argparse.Namespace) -> dict[str, Any]:
    columns = dict(_pairs("--column", options.column, "value=Su"))
    for key in set(columns) - set(get_args(Column)):
        raise InputError(f"--column {key}: write one of {', '.join(get_args(Column))}, then = and the heading")
    if options.section and len(options.section) != 4:
        raise InputError("--section: give both ends, as EAST,NORTH,EAST,NORTH")
    keys = {
        "file": list(map(str, options.data)),
        "columns": columns,
        "sheet": options.sheet,
        "ground_level": options.ground_level,
        "holes": dict(_pairs("--hole", options.hole, "BH1=12.5")),
        "section": options.section and [options.section[:2], options.section[2:]],
        "where": _where(options.where),
        "transform": options.transform,
        "missing": [mark for text in options.missing for mark in _marks(text)],
    }
    return {key: value for key, value in keys.items() if value or value == 0}
