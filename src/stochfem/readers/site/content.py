"""What a file of site data holds, whatever its format."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from stochfem.readers.cells import Rows


@dataclass(frozen=True)
class Hole:
    east: float | None = None
    north: float | None = None
    level: float | None = None


@dataclass(frozen=True)
class Sheet:
    """A group of an AGS4 file, or the columns of a GEF file. `depth` is the heading that gives it, if one does."""

    line: int
    headings: list[str]
    units: list[str]
    rows: list[tuple[int, list[Any]]]
    depth: str | None = None

    def column(self, heading: str) -> list[Any]:
        """Blank where there is no such heading."""
        if heading not in self.headings:
            return [""] * len(self.rows)
        place = self.headings.index(heading)
        return [cells[place] for _, cells in self.rows]


@dataclass(frozen=True)
class SiteFile:
    """`hole` is the name of the only one, in a format whose rows name none."""

    sheets: dict[str, Sheet]
    holes: dict[str, Hole]
    hole: str | None = None
    notes: list[str] = field(default_factory=list)

    def ways(self, wanted: str | None) -> Iterator[tuple[str, Rows]]:
        """As `readings` gives a workbook."""
        for name, sheet in self.sheets.items():
            if wanted in (None, name):
                header = [f"{h} [{unit}]" if unit else h for h, unit in zip(sheet.headings, sheet.units, strict=True)]
                yield f"sheet {name}", iter([(sheet.line, header), *sheet.rows])
