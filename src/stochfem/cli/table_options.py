"""What the commands that fit to a table share: the options that choose its rows, and where their messages go."""

import csv
import sys
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import parse_number
from stochfem.readers.site.wording import Wording

# Remedies name the command's options, and not the keys of a study file.
TABLE_WORDING = Wording(missing="--missing='{}'", where="--where '{}={}'")


def print_to_stderr(*lines: str) -> None:
    """Print messages to standard error, so that standard output holds only the YAML block."""
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def require_files(paths: list[Path]) -> None:
    """Raise an InputError if one of the files does not exist."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: cannot be read, since there is no such file; check the path")


def key_value_pairs(flag: str, texts: list[str], example: str) -> list[tuple[str, str]]:
    """Return each KEY=VALUE given to an option as a pair, or raise an InputError that shows the example."""
    pairs = []
    for text in texts:
        # A hole's name may hold an =, and so may a heading, which stands on the other side.
        key, _, value = text.rpartition("=") if flag == "--hole" else text.partition("=")
        if not key or not value:
            raise InputError(f"{flag} {text}: write it as in {flag} {example}")
        pairs.append((key.strip(), value.strip()))
    return pairs


def parse_where(texts: list[str]) -> dict[str, Any]:
    """Return the --where options by key: `depth=0:8` as a range {from, to}, and `soil=a,b` as a list of values."""
    conditions: dict[str, Any] = {}
    for key, value in key_value_pairs("--where", texts, "depth=0:8, or --where GEOL_LEG=201,202"):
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


def parse_missing(texts: list[str]) -> list[float | str]:
    """Return the items of all the --missing options."""
    return [marker for text in texts for marker in _parse_markers(text)]
