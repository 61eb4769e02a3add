"""The keys `breaks`, `cells` and `grading`, which place the nodes along one axis of a rectangular mesh."""

from itertools import pairwise
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Number, Positive, Section, one_or_more
from stochfem.numerics.fem.boxes import graded_axis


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
