"""The content of an AGS, GEF or BRO-XML file, in a form that is the same for all of them."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from stochfem.core.arrays import Array
from stochfem.readers.cells import NumberedRow

# What a fit may need to know of a hole: its position in plan, how far its readings lie to the side of that, its ground
# level, or the depths of its readings.
Aspect = Literal["position", "drift", "level", "depth"]


class Remark(NamedTuple):
    """Something that a file says about one aspect of a hole, and that stochfem cannot use."""

    aspect: Aspect
    text: str
    """The cause and the remedy, as in `LOCA_GL is 'tbc', which is not a number; correct it, or leave it blank`."""
    line: int | None = None
    is_fault: bool = False
    """Whether the hole is refused where the aspect is needed. Otherwise it draws a caution there."""
    from_depth: float | None = None
    """The depth in metres from which it holds, if it does not hold for all the readings."""


class Stretch(NamedTuple):
    """A straight part of an inclined hole, from `top` metres along the hole down to the next part."""

    top: float
    dip: float
    """The angle below the horizontal, in degrees."""
    bearing: float | None
    """The direction in plan, in degrees clockwise from north, if it is known."""


@dataclass(frozen=True)
class Hole:
    """The position and the ground level of a borehole or a sounding, as far as they are known."""

    east: float | None = None
    north: float | None = None
    level: float | None = None
    grid: str = ""
    """The name of the coordinate system of `east` and `north`, if the file gives one."""
    datum: str = ""
    """The name of the datum of `level`, if the file gives one."""
    stretches: tuple[Stretch, ...] = ()
    """The course of an inclined hole, along which its depths are measured. A vertical hole has none."""
    final_depth: float | None = None
    """The length of the hole in metres."""
    remarks: tuple[Remark, ...] = ()


class Fault(NamedTuple):
    """A part of a sheet that cannot be read. It is refused only if it is needed."""

    line: int
    text: str
    """The cause and the remedy."""
    heading: str | None = None
    """The one column that it spoils, or None for a whole row."""
    cells: tuple[str, ...] = ()
    """What could be read of a whole row."""


class Depths(NamedTuple):
    """The depth along the hole of each row of a sheet, with NaN where it is not known."""

    values: Array
    unit: str
    doubts: Array
    """For each row, why its depth may be wrong and what to do about it, or else an empty text."""


@dataclass(frozen=True)
class Sheet:
    """One table in a file of site data: a group of an AGS file, the scans of a sounding, or a user's table."""

    header_line: int
    headings: list[str]
    units: list[str]
    rows: list[NumberedRow]
    depth_heading: str | None = None
    """The heading of the column that gives the depth, if the format says which that is."""
    quantities: list[int | None] = field(default_factory=list)
    """GEF's quantity number of each column of a cone test, by which the columns of several files are matched."""
    depths: Depths | None = None
    """The depths, in a format in which they follow from several columns."""
    faults: list[Fault] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """What the user is told if the column with this heading is read."""

    def unit(self, heading: str) -> str:
        """Return the unit under a heading, or "" if there is none or no such heading."""
        return self.units[self.headings.index(heading)] if heading in self.headings else ""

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
    """The tables and the holes of an AGS, GEF or BRO-XML file, each under its name."""

    sheets: dict[str, Sheet]
    holes: dict[str, Hole]
    only_hole: str | None = None
    """The name of the file's one hole, in a format whose rows name none (GEF and BRO-XML)."""
    notes: list[str] = field(default_factory=list)
    position_unit: str = "m"
    level_unit: str = "m"
    code_joiner: str = ""
    """The character that joins several codes in one cell, as in the type CP+RC, if the format has one."""
