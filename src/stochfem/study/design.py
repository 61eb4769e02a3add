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

# The most rounds in which a design may grow.
MAX_ROUNDS = 200
# Without a `max_size`, a design may grow to this many times its starting size.
_DEFAULT_GROWTH = 10
Degree = Annotated[Count, Field(le=MAX_DEGREE)]


class Design(Section):
    """The experimental design: the points at which the model is run to fit the surrogate."""

    noun: ClassVar[str] = "a design"

    method: Annotated[str, choice(SAMPLERS, GRIDS)] = "sobol"
    """How the points are chosen: as a sample (sobol, halton, lhs, mc), or as a grid (quadrature, smolyak)."""
    size: Annotated[Count, Field(ge=3)] = 200
    """The number of points of a sample, or the number at the start if it grows to a `target_error`."""
    seed: Whole = 0
    """The seed of the random numbers. Another seed gives another sample."""
    target_error: Positive | None = None
    """The design grows until the surrogate's error is below this share of the variance, for every output."""
    step: Count | None = None
    """The number of points that a growing design adds in each round. Default: `size`."""
    max_size: Count | None = None
    """The number of points at which a growing design stops, whatever its error. Default: ten times `size`."""
    gradients: bool = False
    """Whether each run also gives the derivatives of its outputs, which the surrogates `auto` and `bayes` use."""
    level: Degree | None = None
    """The level of a grid, which is the highest degree of polynomial chaos that can be computed on it."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what messages call this design, and the keys that its method accepts."""
        method = str(data.get("method", "sobol"))
        if method in GRIDS:
            return f"a {method} design", ["method", "level", "seed"]
        return f"a {method} design", [key for key in cls.model_fields if key != "level"]

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError if a grid has no level, or if the keys for growth contradict each other."""
        if self.method in GRIDS and self.level is None:
            raise InputError(f"a {self.method} design needs 'level', the highest degree of the chaos; add it")
        growth_keys = self.given("step", "max_size")
        if self.target_error is None and growth_keys:
            raise InputError("only a design with a 'target_error' grows; add one, or remove this key", growth_keys[0])
        if self.max_size and self.max_size < self.size:
            raise InputError(f"this is below the starting size of {self.size}; raise it", "max_size")
        if self.target_error and (self.largest - self.size) / (self.step or self.size) > MAX_ROUNDS:
            raise InputError(f"the design would grow in over {MAX_ROUNDS} rounds; take a larger step", "step")
        return self

    @property
    def largest(self) -> int:
        """The most points that a sampled design can have, which is `size` unless it grows."""
        if not self.target_error:
            return self.size
        return self.max_size or _DEFAULT_GROWTH * self.size

    @property
    def sizes(self) -> list[int]:
        """The sizes through which a sampled design may grow, from `size` to the largest."""
        return [*range(self.size, self.largest, self.step or self.size), self.largest]

    def count(self, variables: int, largest: bool = False) -> int:
        """Return the number of points at the start or, with `largest`, after all growth.

        The number for a grid depends on the number of `variables`, and includes repeated nodes.
        """
        if self.level:
            _, count_nodes = GRIDS[self.method]
            return count_nodes(variables, self.level)
        return self.largest if largest else self.size

    def require_feasible(self, variables: int) -> None:
        """Raise an InputError if the design's points, in this many variables, would not fit in memory."""
        points = self.count(variables, largest=True)
        if points * variables <= MAX_DESIGN_VALUES:
            return
        count = f"{points:,}" if points < 10**15 else f"about 1e{math.log10(points):.0f}"
        remedy = "use fewer points"
        if self.level:
            sparser_grid = "smolyak, " if self.method == "quadrature" else ""
            remedy = f"use {sparser_grid}a lower level, or a sobol design with method: lar"
        raise InputError(
            f"{count} points in {variables} variables do not fit in memory (the limit is {MAX_DESIGN_VALUES:,} "
            f"values); {remedy}"
        )


class Validation(Section):
    """Further Monte Carlo runs that are left out of the fit, and are used to measure the surrogate's error."""

    noun: ClassVar[str] = "the validation"

    size: Whole = 0
    """The number of validation runs. Use 0 for none, or else 20 or more."""
    seed: Whole = 0
    """The seed of the random numbers. Another seed gives other points."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        """Raise an InputError if there is exactly one validation run."""
        if self.size == 1:
            raise InputError("one run has no variance to measure an error against; use 0, or at least 20", "size")
        return self
