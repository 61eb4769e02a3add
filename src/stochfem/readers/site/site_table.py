"""One file or sheet of site data as a table of readings, with what is known of their holes."""

from dataclasses import dataclass, field

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.site.content import Hole
from stochfem.readers.tables import Table

# The keys of two columns of text, which no heading is likely to equal. The first holds each value that is no plain
# number, such as >120 or NP. The second says why a row's depth is in doubt.
VALUE_TEXT = "(text of the value)"
DEPTH_DOUBT = "(doubt on the depth)"


def level_keys(is_in_solid: bool) -> set[str]:
    """Return the keys of the columns that may hold levels."""
    return {"z"} if is_in_solid else {"y", "z"}


@dataclass(frozen=True)
class SiteTable(Table):
    """A table of readings. Its rows name their holes in the column of text `hole`."""

    holes: dict[str, Hole] = field(default_factory=dict)
    """What an AGS, GEF or BRO-XML file says of each hole. It is empty for a plain table."""
    qualifiers: list[str] = field(default_factory=list)
    """The columns of text that say what each value is. They must be the same in all the rows that are taken."""
    code_joiner: str = ""
    """The character that joins several codes in one cell, if the format has one."""
    level_axis: str = ""
    """The axis, y or z, whose column has been computed from the depths, if one has."""
    is_in_solid: bool = False
    """Whether the readings are for a field in three dimensions, where x and y lie in plan and z is the level."""
    uses_positions: bool = False
    """Whether the holes are placed by their east and north."""

    def has_reading(self) -> Array:
        """Return a mask of the rows that have a value, a bound or some other text in its place."""
        return np.asarray(~np.isnan(self.columns["value"]) | (self.texts[VALUE_TEXT] != ""))


def joined_column(tables: list[SiteTable], key: str) -> Array:
    """Return one column of numbers from all the tables, joined end to end."""
    return np.concatenate([table.columns[key] for table in tables])


def joined_hole_names(tables: list[SiteTable]) -> Array:
    """Return the name of the hole for every row of all the tables."""
    return np.concatenate([table.texts["hole"] for table in tables])
