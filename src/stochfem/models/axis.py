"""The keys `breaks`, `cells` and `grading`, which place the nodes along one axis of a rectangular mesh."""

from itertools import pairwise
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Number, Positive, Section, one_or_more
from stochfem.numerics.fem.boxes import graded_axis

# A coordinate names a node if it is nearer to it than this share of the axis's length.
_SAME_COORDINATE = 1e-6


class Axis(Section):
    """One axis of a rectangular mesh, as stretches that are each divided into cells."""

    noun: ClassVar[str] = "an axis of a mesh"

    breaks: list[Number] = Field(min_length=2)
    """The coordinates at which the stretches begin and end, ascending. Each becomes a line of the mesh."""
    cells: Annotated[list[Count], one_or_more(int)]
    """The number of cells in each stretch."""
    grading: Annotated[list[Positive], one_or_more(float)] | None = None
    """The length of each stretch's last cell divided by that of its first. The default, 1, gives equal cells."""

    @model_validator(mode="after")
    def _check_stretches(self) -> Self:
        """Raise an InputError unless the breaks ascend, and `cells` and `grading` have a value for each stretch."""
        if any(first >= second for first, second in pairwise(self.breaks)):
            raise InputError("the breaks do not ascend; list them from the lowest to the highest", "breaks")
        stretches = len(self.breaks) - 1
        for key in self.given("cells", "grading"):
            if len(getattr(self, key)) != stretches:
                raise InputError(f"{len(self.breaks)} breaks make {stretches} stretches; give a value for each", key)
        return self

    def nodes(self) -> Array:
        """Return the coordinates of the nodes along this axis, ascending."""
        return graded_axis(self.breaks, self.cells, self.grading or [1] * len(self.cells))

    def coarsened(self, kept: list[float]) -> Self:
        """Return the axis with its cells merged in pairs, but not across a break or a node at a `kept` coordinate.

        Between two such nodes, an odd cell joins a pair in the middle, and a single cell stays as it is.
        """
        nodes = self.nodes()
        distances = np.abs(nodes[:, None] - [*self.breaks, *kept]).min(axis=1)
        remaining = [0]
        for first, last in pairwise(np.flatnonzero(distances <= _SAME_COORDINATE * np.ptp(nodes))):
            pairs, odd = divmod(int(last - first), 2)
            steps = np.full(max(pairs, 1), 2 if pairs else 0)
            steps[pairs // 2] += odd
            remaining += list(first + np.cumsum(steps))
        keys = {"breaks": nodes[remaining].tolist(), "cells": [1] * (len(remaining) - 1), "grading": None}
        return self.model_copy(update=keys)

    def shares_a_cell_with(self, coarser: Self) -> bool:
        """Return whether one of this axis's cells is also a cell of its `coarsened` axis."""
        return bool((np.diff(np.searchsorted(self.nodes(), coarser.breaks)) == 1).any())
