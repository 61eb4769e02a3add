"""The content of an AGS4 or GEF file, in a form that is the same for both."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from stochfem.readers.cells import SHEET_PREFIX, NumberedRow, Rows


@dataclass(frozen=True)
class Hole:
    """The position and the ground level of a borehole or a sounding, as far as they are known."""

    east: float | None = None
    north: float | None = None
    level: float | None = None


@dataclass(frozen=True)
class Sheet:
    """One table in a file of site data: a group of an AGS4 file, the scans of a GEF file, or a user's table."""

    header_line: int
    headings: list[str]
    units: list[str]
    rows: list[NumberedRow]
    depth_heading: str | None = None
    """The heading of the column that gives the depth, if the format says which that is."""

    def column(self, heading: str) -> list[Any]:
        """Return the cells under a heading, or "" for every row if there is no such heading."""
        if heading not in self.headings:
            return [""] * len(self.rows)
        index = self.headings.index(heading)
        return [cells[index] for _, cells in self.rows]

    def filled_count(self, heading: str) -> int:
        """Return how many of the text cells under a heading are not blank."""
        return sum(map(bool, self.column(heading)))


@dataclass(frozen=True)
class SiteFile:
    """The tables and the holes of an AGS4 or GEF file, each under its name."""

    sheets: dict[str, Sheet]
    holes: dict[str, Hole]
    only_hole: str | None = None
    """The name of the file's one hole, in a format whose rows name none (GEF)."""
    notes: list[str] = field(default_factory=list)

    def layouts(self, wanted: str | None) -> Iterator[tuple[str, Rows]]:
        """Yield the sheet `wanted`, or every sheet for None, as a name and rows that `read_table` can read.

        The first row has the headings, each with its unit in brackets.
        """
        for name, sheet in self.sheets.items():
            if wanted in (None, name):
                pairs = zip(sheet.headings, sheet.units, strict=True)
                header = [f"{heading} [{unit}]" if unit else heading for heading, unit in pairs]
                yield SHEET_PREFIX + name, iter([(sheet.header_line, header), *sheet.rows])
