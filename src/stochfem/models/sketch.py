"""A model as arrays to draw. Points and nodal vectors have shape (points, 2)."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from pydantic import Field

from stochfem.arrays import Array
from stochfem.records import Numbers, Record


class NodalMap(Record):
    title: str
    values: Numbers
    logarithmic: bool = False
    output: str | None = None
    """The output whose unit the values have."""


class Sketch(Record):
    """The structure, with its response in one run."""

    points: Numbers
    edges: Numbers
    triangles: Numbers | None = None
    marks: dict[str, Numbers] = Field(default_factory=dict)
    """Sets of points, by their label in the legend."""
    loads: Numbers | None = None
    displacements: Numbers | None = None
    maps: list[NodalMap] = Field(default_factory=list)


class Location(Record):
    """Where the components of a vector lie. It has `cells` and `triangles` if it covers a whole mesh."""

    points: Numbers
    axis: str | None = None
    """What the first coordinate is, where it is not x."""
    cells: dict[str, Numbers] | None = None
    triangles: Numbers | None = None


def support_marks(fixed: Array, directions: Sequence[str]) -> dict[str, Array]:
    """The points of each kind of support, from a mask of shape (points, directions)."""
    kinds = np.unique(fixed[fixed.any(axis=1)], axis=0)
    return {
        f"held in {', '.join(compress(directions, held))}": np.flatnonzero((fixed == held).all(axis=1))
        for held in kinds
    }
