"""The values of the readings that a selection takes: markers, bounds, units and the transform."""

import json
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows, within
from stochfem.readers.bounds import bound_texts, split_bound
from stochfem.readers.cells import cell_as_number, parse_number
from stochfem.readers.site.selection import NeedsKeys, Selection
from stochfem.readers.site.site_table import VALUE_TEXT, SiteTable
from stochfem.readers.site.wording import Wording
from stochfem.readers.table_numbers import mark_remedy
from stochfem.readers.units import usual_spelling

# The transform's direction at a bound is found by moving the value outwards by this fraction of itself.
_RELATIVE_STEP = 1e-3
# A message lists at most this many different texts.
_MAX_LISTED = 8
# What laboratories write for a soil that has no plastic limit.
_NON_PLASTIC = re.compile(r"n/?p|non.?plastic", re.IGNORECASE)
# What drillers write for ground that was too strong for a test: a refusal, or "unable to penetrate".
_BEYOND_RANGE = re.compile(r"ref\b|refus|utp|too (stiff|hard|strong)", re.IGNORECASE)


def parse_bound(text: str) -> tuple[float, int] | None:
    """Return the number of a bound such as >120 and its side, 1 for a lower bound and -1 for an upper one, or None."""
    sign, number = split_bound(text) or ("", "")
    limit = parse_number(number, ".")
    return None if limit is None else (limit, 1 if sign == ">" else -1)


def _is_declared(text: str, selection: Selection) -> bool:
    """Return whether the selection lists a text under `missing`, whatever its blanks and its letter case."""
    for marker in selection.missing:
        if isinstance(marker, str) and (text in bound_texts(marker) or marker.lower().split() == text.lower().split()):
            return True
    return False


def _require_no_words(table: SiteTable, selection: Selection, wording: Wording) -> None:
    """Raise an InputError if a value is a text that is no bound and is not declared as missing."""
    texts = table.texts[VALUE_TEXT]
    undeclared = [text for text in dict.fromkeys(texts) if text and not _is_declared(text, selection)]
    words = [text for text in undeclared if not parse_bound(text)]
    if not words:
        return
    lines = np.array(table.lines)[np.isin(texts, words)]
    markers = [*selection.missing, *words[:_MAX_LISTED]]
    declaration = wording.missing.format(", ".join(json.dumps(marker, ensure_ascii=False) for marker in markers))
    fault = f"{table.path}:{lines[0]}: the value '{words[0][:40]}' is not a number ({named_rows(lines)})"
    if lines[0] in table.heading_lines:
        raise InputError(
            f"{fault}, and its row seems to be headings; if it starts another table, move that to a file or sheet of "
            "its own, and if the rows above it are no results, delete them"
        )
    remedy = None if _BEYOND_RANGE.search(words[0]) else mark_remedy(words[0])
    if remedy and 2 * len(lines) > len(table.lines):
        raise InputError(f"{fault}; {remedy}")
    remedy = remedy or "write a number or, if the result was beyond the range of the test, a bound such as >50"
    problem = f"{fault}; {remedy}. If there is no reading, add {declaration}"
    # Any other word may stand for a very soft or a very strong soil, which should not be left out unasked.
    if all(map(_NON_PLASTIC.fullmatch, words)):
        raise NeedsKeys(problem, {"missing": markers})
    raise InputError(problem)


def with_bounds_as_values(table: SiteTable, selection: Selection, wording: Wording) -> SiteTable:
    """Return the table with the number of each bound such as >120 as its value, and with a column `side`.

    That column is as `Readings.sides`. Whatever `missing` lists is left without a value.
    """
    _require_no_words(table, selection, wording)
    texts = table.texts[VALUE_TEXT]
    values = table.columns["value"].copy()
    sides = np.zeros(len(values))
    for text in set(texts):
        bound = parse_bound(text)
        if bound and not _is_declared(text, selection):
            values[texts == text], sides[texts == text] = bound
    return table.add_columns({"value": values, "side": sides})


def left_out_bound_cautions(table: SiteTable, about: str | None) -> list[Caution]:
    """Return a caution if the key `missing` has dropped readings that are bounds, such as >120 or a refusal."""
    texts = table.texts[VALUE_TEXT]
    bounds = [text for text in set(texts) if parse_bound(text) or _BEYOND_RANGE.match(text)]
    rows = np.flatnonzero(np.isin(texts, bounds) & np.isnan(table.columns["value"]))
    if not len(rows):
        return []
    named = named_rows(np.array(table.lines)[rows])
    return [Cause.BOUNDS_LEFT_OUT.caution(about, file=table.path.name, rows=named, bound=texts[rows[0]])]


def bound_notes(table: SiteTable) -> list[str]:
    """Return a note that lists the rows whose readings are bounds, if there are any."""
    rows = np.flatnonzero(table.columns["side"])
    if not len(rows):
        return []
    share = f"{len(rows):,} of {len(table.lines):,}"
    example = table.texts[VALUE_TEXT][rows[0]]
    named = named_rows(np.array(table.lines)[rows])
    return [f"{table.path.name}: took {share} readings as bounds, such as {example} ({named})."]


def require_one_quantity(tables: list[SiteTable], wording: Wording) -> None:
    """Raise an InputError if the rows say that their values are of different things, or in different units."""
    for heading in dict.fromkeys(heading for table in tables for heading in table.qualifiers):
        columns = [table.texts[heading][table.has_reading()] for table in tables if heading in table.qualifiers]
        cells = np.concatenate(columns).tolist()
        commonest_first = [cell for cell, _ in Counter(filter(None, cells)).most_common()]
        kinds: dict[float | str, str] = {}
        for cell in commonest_first:
            kinds.setdefault(cell_as_number(cell) or cell.lower(), cell)
        names = list(kinds.values())
        if len(names) > 1:
            listed = ", ".join(names[:_MAX_LISTED]) + (", ..." if len(names) > _MAX_LISTED else "")
            raise NeedsKeys(
                f"{tables[0].path}: these values are of different things, since {heading} is {listed}; choose one, as "
                f"in {wording.where.format(heading, names[0])}",
                {"where": {heading: [names[0]]}},
            )


def normalise_unit(unit: str) -> str:
    """Return a unit in a form for comparison: in its usual spelling, and in lower case."""
    return usual_spelling(unit).lower()


def require_one_unit(tables: list[SiteTable]) -> None:
    """Raise an InputError if the files state different units for the values."""
    with_unit = [table for table in tables if table.units.get("value", "-") != "-"]
    for table in with_unit[1:]:
        first = with_unit[0]
        if normalise_unit(table.units["value"]) != normalise_unit(first.units["value"]):
            raise InputError(
                f"{table.path} gives the value in {table.units['value']}, and {first.path.name} in "
                f"{first.units['value']}; convert one of them"
            )


def value_and_coordinates(table: SiteTable) -> dict[str, Array]:
    """Return the table's columns `value`, `depth`, x, y and z, as far as it has them."""
    return {key: table.columns[key] for key in ("value", "depth", *AXES) if key in table.columns}


def _ground_levels(table: SiteTable, selection: Selection) -> Array | float:
    """Return the ground level of each reading, for a transform, or raise an InputError if one is not known."""
    if selection.ground_level is not None:
        return selection.ground_level
    levels = table.columns["ground_level"]
    for name in table.texts["hole"][np.isnan(levels)]:
        raise InputError(
            f"{table.path}: the hole {name} has no ground level; add it, name its column as ground_level, or write "
            "the level as a number here",
            "transform",
        )
    return levels


def transformed(table: SiteTable, selection: Selection, constants: Mapping[str, float]) -> SiteTable:
    """Return the table with its values after the selection's `transform`, if it has one.

    Where the transform decreases, a lower bound becomes an upper one. Where it is flat, a bound becomes a plain value.
    """
    transform = selection.transform
    if transform is None:
        return table
    variables = {**constants, **value_and_coordinates(table)}
    if selection.transforms_with_ground_level and "ground_level" not in constants:
        variables["ground_level"] = _ground_levels(table, selection)
    with within("transform"):
        transform.check(list(variables))
        if "value" not in transform.names:
            raise InputError("this does not use 'value'; write it as in value*1000/15")
    raw = table.columns["value"]
    values = np.asarray(transform(variables))
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise table.error(row, f"the transform gives no number for {raw[row]:g}; leave that out")
    steps = table.columns["side"] * _RELATIVE_STEP * np.where(raw == 0, 1, np.abs(raw))
    beyond = np.asarray(transform(variables | {"value": raw + steps}))
    return table.add_columns({"value": values, "side": np.sign(np.nan_to_num(beyond - values))})
