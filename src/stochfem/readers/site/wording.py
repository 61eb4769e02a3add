"""How errors on site data word their remedies, which differs between a study file and a command."""

from collections.abc import Callable
from dataclasses import dataclass

from stochfem.readers.tables import columns_key_remedy


@dataclass(frozen=True)
class Wording:
    """The phrases with which errors suggest remedies. The defaults suit a study file, and a command has its own."""

    column: Callable[[str, str], str] = columns_key_remedy
    """Returns the advice to name a column, given its key and a likely heading."""
    missing: str = "'missing: [{}]' to the observations"
    """What to add to declare missing-value markers, with {} for their list."""
    error: str = "give a measurement 'error'"
    """How to allow for a measurement error."""
    holes: str = "'holes: {{{}: 0}}', with the x of each"
    """How to place the holes, with {} for the name of one."""
    where: str = "'where: {{{}: \"{}\"}}'"
    """How to choose rows, with {} for a heading and for its value."""
    ground_level: str = "'ground_level: 0'"
    """How to count every hole's depths from one level."""
    solid_holes: str = "'holes: {{{}: [0, 0]}}', with the x and y of each"
    """How to place the holes in a solid, with {} for the name of one."""
    plane_holes: str = "give each its x alone"
    """What to do about holes that have an x and a y where no solid is."""
