"""Finding the columns that a user names in AGS, GEF and BRO-XML files."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from stochfem.core.errors import InputError, suggest
from stochfem.readers.headings import NoSuchColumn, name_and_unit
from stochfem.readers.site.content import Sheet, SiteFile
from stochfem.readers.site.soundings.quantities import CONE_QUANTITIES
from stochfem.readers.site.wording import Wording


def _columns_with_heading(sheet: Sheet, wanted: str) -> list[int]:
    """Return the columns that have a heading, with or without its unit. Another letter case counts if none has."""
    spellings = []
    for heading, unit in zip(sheet.headings, sheet.units, strict=True):
        text = " ".join(heading.split())
        spellings.append({text, f"{text} [{unit}]", name_and_unit(text)[0]})
    exact = [i for i, texts in enumerate(spellings) if wanted in texts]
    return exact or [i for i, texts in enumerate(spellings) if wanted.lower() in map(str.lower, texts)]


def _own_column(path: Path, sheet: Sheet, wanted: str) -> int | None:
    """Return the index of the column with this heading, or at this position from 1, or None if the sheet has none."""
    columns = _columns_with_heading(sheet, wanted)
    if len(columns) > 1:
        raise InputError(f"{path}:{sheet.header_line}: two columns are headed '{wanted}'; name one by its position")
    if columns:
        return columns[0]
    is_position = wanted.isdecimal() and 0 < int(wanted) <= len(sheet.headings)
    return int(wanted) - 1 if is_position else None


def cone_quantity(sites: Iterable[tuple[Path, SiteFile]], wanted: str) -> int | None:
    """Return the number of the cone test's quantity that a heading or a position stands for, if it stands for one.

    The first file that has such a column decides. Failing that, the heading may be a quantity's name or symbol.
    """
    for path, site in sites:
        for sheet in site.sheets.values():
            column = _own_column(path, sheet, wanted) if sheet.quantities else None
            if column is not None:
                return sheet.quantities[column]
    for number, quantity in CONE_QUANTITIES.items():
        if wanted.lower() in (quantity.name, quantity.symbol.lower()):
            return number
    return None


def find_column(path: Path, sheet: Sheet, wanted: str, quantity: int | None) -> int | None:
    """Return the index of the column that a user names, or None. In a cone test, any `quantity` decides."""
    own = _own_column(path, sheet, wanted)
    if not any(sheet.quantities) or (own is not None and sheet.quantities[own] == quantity):
        return own
    if quantity is None:
        # A position means nothing in another file, unless a quantity number confirms it.
        return None if wanted.isdecimal() else own
    return sheet.quantities.index(quantity) if quantity in sheet.quantities else None


def no_such_column(
    path: Path, sheets: Iterable[Sheet], key: str, wanted: str, quantity: int | None, wording: Wording
) -> NoSuchColumn:
    """Return the error for a column that none of a file's sheets has."""
    if quantity is not None:
        name = CONE_QUANTITIES[quantity].name if quantity in CONE_QUANTITIES else f"quantity {quantity}"
        return NoSuchColumn(f"{path}: no column holds the {name}, for which '{wanted}' stands; leave this file out")
    headings = list(dict.fromkeys(heading for sheet in sheets for heading in sheet.headings))
    likely = get_close_matches(wanted, headings, 1) or ["HEADING"]
    remedy = wording.column(key, likely[0])
    return NoSuchColumn(f"{path}: no column is headed '{wanted}'; {remedy}: {suggest(wanted, headings)}")
