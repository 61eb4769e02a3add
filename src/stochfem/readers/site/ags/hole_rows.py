"""The entries that an AGS file has for each hole, in its group LOCA, or HOLE in AGS3."""

import math
from dataclasses import dataclass, field

from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.ags.columns import conversion_factor, hole_names, unit_of_lengths
from stochfem.readers.site.content import Aspect, Remark, Sheet
from stochfem.readers.site.lengths import PLACEHOLDER
from stochfem.readers.table_numbers import MISSING

# The names of the group that lists the holes, in AGS4 and in AGS3.
HOLE_GROUPS = ("LOCA", "HOLE")
# Two rows of one name are taken for two holes if they differ under a heading with one of these endings.
_PLACE_ENDINGS = ("NATE", "NATN", "GL", "LOCX", "LOCY", "LOCZ", "LAT", "LON")


@dataclass
class HoleEntries:
    """The filled cells of one hole by the endings of their headings, such as GL for LOCA_GL, and remarks on them."""

    group: str
    sheet: Sheet
    line: int
    cells: dict[str, str] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)

    def heading(self, ending: str) -> str:
        """Return the whole heading with this ending."""
        return f"{self.group}_{ending}"

    def remark(self, aspect: Aspect, text: str, is_fault: bool = False) -> None:
        """Add a remark on the hole, at its line."""
        self.remarks.append(Remark(aspect, text, self.line, is_fault))

    def length(self, ending: str, unit: str, aspect: Aspect | None = None) -> float | None:
        """Return a length in the given unit, or None. If it cannot be read, that is a fault in the given aspect."""
        if ending not in self.cells:
            return None
        heading = self.heading(ending)
        value = parse_ungrouped_number(self.cells[ending])
        own_unit = unit_of_lengths(self.sheet, heading)
        factor = conversion_factor(own_unit, unit)
        problems = [fault.text for fault in self.sheet.faults if fault.heading == heading]
        if value is None:
            problems.append(
                f"under {heading} '{self.cells[ending][:30]}' is not a number; correct it, or leave it blank"
            )
        elif math.isnan(factor):
            problems.append(f"{heading} is in '{own_unit}', which cannot be converted to '{unit}'; correct the units")
        elif not problems:
            return value * factor
        if aspect:
            self.remark(aspect, problems[0], is_fault=True)
        return None


def _differ(first: str, second: str) -> bool:
    """Return whether two cells differ, other than in how they write one number."""
    number = parse_ungrouped_number(first)
    return first != second and (number is None or number != parse_ungrouped_number(second))


def hole_entries(group: str, sheet: Sheet) -> dict[str, HoleEntries]:
    """Return the entries of each hole by its name. A word such as Null, or a marker such as -999, counts as a blank.

    The rows of one name are joined, unless they give different places. That, or a damaged row, is a fault of the hole.
    """
    holes: dict[str, HoleEntries] = {}
    for name, (line, cells) in zip(hole_names(sheet), sheet.rows, strict=True):
        hole = holes.setdefault(name, HoleEntries(group, sheet, line))
        for heading, cell in zip(sheet.headings, cells, strict=True):
            # A positive placeholder, such as 9999, may be a true coordinate on a local grid.
            is_marker = cell.startswith("-") and PLACEHOLDER.fullmatch(cell)
            if MISSING.fullmatch(cell) or is_marker or not heading.startswith(group):
                continue
            ending = heading.partition("_")[2]
            earlier = hole.cells.setdefault(ending, cell)
            if ending in _PLACE_ENDINGS and _differ(earlier, cell) and not hole.remarks:
                problem = (
                    f"it stands twice in {group}, with {heading} {earlier} in line {hole.line} and {cell} here, so its "
                    "readings cannot be told apart; rename one of the two holes in every group"
                )
                hole.remarks.append(Remark("depth", problem, line, is_fault=True))
    for fault in sheet.faults:
        if fault.cells:
            hole = holes.setdefault(fault.cells[0], HoleEntries(group, sheet, fault.line))
            hole.remarks.append(Remark("position", fault.text, fault.line, is_fault=True))
            hole.remarks.append(Remark("level", fault.text, fault.line, is_fault=True))
    return holes
