"""The `breaks`, `cells` and `grading` that mesh one axis."""

from itertools import pairwise
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Number, Positive, Section, one_or_more
from stochfem.numerics.fem.mesh import graded_axis


class Axis(Section):
    noun: ClassVar[str] = "an axis of a mesh"

    breaks: list[Number] = Field(min_length=2)
    """The ends of the stretches, ascending. Each is a line of the mesh."""
    cells: Annotated[list[Count], one_or_more(int)]
    """The number of cells in each stretch."""
    grading: Annotated[list[Positive], one_or_more(float)] | None = None
    """For each stretch, the length of its last cell over that of its first. Default 1."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(first >= second for first, second in pairwise(self.breaks)):
            raise InputError("the breaks do not ascend; list them from the lowest to the highest", "breaks")
        for key in self.given("cells", "grading"):
            if len(getattr(self, key)) != len(self.breaks) - 1:
                raise InputError(
                    f"{len(self.breaks)} breaks make {len(self.breaks) - 1} stretches; give a value for each", key
                )
        return self

    def nodes(self) -> Array:
        return graded_axis(self.breaks, self.cells, self.grading or [1] * len(self.cells))
