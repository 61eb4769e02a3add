"""Reading the numbers and the lengths in a column of an AGS group."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.content import Sheet
from stochfem.readers.site.lengths import metres_per

# The heading that names the hole in AGS4, and in AGS3.
HOLE_HEADINGS = ("LOCA_ID", "HOLE_ID")


def first_present(sheet: Sheet, *headings: str) -> str:
    """Return the first of these headings that a group has, or "" if it has none of them."""
    return next((heading for heading in headings if heading in sheet.headings), "")


def hole_names(sheet: Sheet) -> list[str]:
    """Return the name of the hole in each row of a group."""
    return sheet.column(first_present(sheet, *HOLE_HEADINGS))


def numbers(sheet: Sheet, heading: str) -> Array:
    """Return the numbers under a heading, with NaN for every cell that holds none."""
    cells = sheet.column(heading)
    by_cell = {cell: parse_ungrouped_number(cell) for cell in set(cells)}
    return np.array([by_cell[cell] for cell in cells], dtype=float)


def unit_of_lengths(sheet: Sheet, heading: str, standard: str = "m") -> str:
    """Return the unit of the lengths under a heading, which is the `standard` one if the file leaves it blank."""
    unit = sheet.unit(heading)
    return standard if unit in ("", "-") else unit


def conversion_factor(unit: str, wanted: str) -> float:
    """Return the factor from one unit of length to another, or NaN if they differ and one of them is not known."""
    if unit == wanted:
        return 1
    return (metres_per(unit) or np.nan) / (metres_per(wanted) or np.nan)


def lengths(sheet: Sheet, heading: str, unit: str, standard: str = "m") -> Array:
    """Return the lengths under a heading in the given unit, with NaN where they are not known."""
    return numbers(sheet, heading) * conversion_factor(unit_of_lengths(sheet, heading, standard), unit)
