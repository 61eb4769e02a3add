"""The sections that say which runs are solved: design and validation."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from stochfem.analyses.interface import MAX_DESIGN_VALUES
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Positive, Section, Whole, choice
from stochfem.numerics.designs.quadrature import GRIDS
from stochfem.numerics.designs.sampling import SAMPLERS
from stochfem.numerics.probability.polynomials import MAX_DEGREE

MAX_ROUNDS = 200
Degree = Annotated[Count, Field(le=MAX_DEGREE)]


class Design(Section):
    noun: ClassVar[str] = "a design"

    method: Annotated[str, choice(SAMPLERS, GRIDS)] = "sobol"
    size: Annotated[Count, Field(ge=3)] = 200
    seed: Whole = 0
    target_error: Positive | None = None
    """The design grows until every output's error is below this."""
    step: Count | None = None
    """The points added in each round. Default: `size`."""
    max_size: Count | None = None
    """Default: ten times `size`."""
    gradients: bool = False
    """Whether each run also gives its gradient, which `auto` and `bayes` use."""
    level: Degree | None = None
    """For a grid, the chaos degree that it must serve."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        method = str(data.get("method", "sobol"))
        sampled = [key for key in cls.model_fields if key != "level"]
        return f"a {method} design", ["method", "level", "seed"] if method in GRIDS else sampled

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method in GRIDS and self.level is None:
            raise InputError(f"a {self.method} design needs 'level', the chaos degree that it must serve; add it")
        if self.target_error is None and (given := self.given("step", "max_size")):
            raise InputError("only a design with a 'target_error' grows; add one, or remove this key", given[0])
        if self.max_size and self.max_size < self.size:
            raise InputError(f"this is below the starting size of {self.size}; raise it", "max_size")
        if self.target_error and (self.largest - self.size) / (self.step or self.size) > MAX_ROUNDS:
            raise InputError(f"the design would grow in over {MAX_ROUNDS} rounds; take a larger step", "step")
        return self

    @property
    def largest(self) -> int:
        return (self.max_size or 10 * self.size) if self.target_error else self.size

    @property
    def sizes(self) -> list[int]:
        """The sizes through which a sampled design may grow."""
        return [*range(self.size, self.largest, self.step or self.size), self.largest]

    def count(self, variables: int, largest: bool = False) -> int:
        """The number of points at the start, or at the end of all growth. Repeated nodes of a grid count."""
        return GRIDS[self.method][1](variables, self.level) if self.level else self.largest if largest else self.size

    def require_feasible(self, variables: int) -> None:
        points = self.count(variables, largest=True)
        if points * variables > MAX_DESIGN_VALUES:
            count = f"{points:,}" if points < 10**15 else f"about 1e{math.log10(points):.0f}"
            sparser = "smolyak, " if self.method == "quadrature" else ""
            cheaper = f"use {sparser}a lower level, or a sobol design with method: lar"
            raise InputError(
                f"{count} points in {variables} variables do not fit in memory (the limit is {MAX_DESIGN_VALUES:,} "
                f"values); {cheaper if self.level else 'use fewer points'}"
            )


class Validation(Section):
    noun: ClassVar[str] = "the validation"

    size: Whole = 0
    """Monte Carlo runs that no fit sees."""
    seed: Whole = 0

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.size == 1:
            raise InputError("one run has no variance to measure an error against; use 0, or 20 and more", "size")
        return self
