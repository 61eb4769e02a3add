"""What the budget's runs show, and what a summary says of each source of error."""

from typing import Literal

from pydantic import Field

from stochfem.core.records import Ends, Numbers, Record

Source = Literal["mesh", "field", "surrogate", "sampling"]


class Shift(Record):
    """How one source changes some runs. `base` has shape (runs, components), and `changes` (cases, runs, components).

    The mesh has one case, the exact solution. A field has two, with its remainder added and taken away.
    """

    base: Numbers
    changes: Numbers
    alternatives: list[Numbers]
    """The changes with one uncertain assumption each at the end of its 95 % range."""


class MeshShift(Shift):
    order: Numbers
    """For each component. NaN where it could not be observed."""
    endless: Numbers
    """1 for each component that has no limit."""
    locks: bool
    """Whether quadratic cells alone remove most of the error."""
    from_bounds: bool = False
    """No finer mesh was solved."""


class Shifts(Record):
    """None stands for a source that was not measured."""

    mesh: MeshShift | None = None
    field: Shift | None = None

    @property
    def is_endless(self) -> bool:
        """Whether a component has no limit as the cells shrink."""
        return bool(self.mesh and self.mesh.endless.any())


class Measured(Record):
    outputs: dict[str, Shifts] = Field(default_factory=dict)
    runs: int = 0
    troubles: list[str] = Field(default_factory=list)
    """Why runs that were meant to measure a source did not."""


class Spread(Record):
    """Quantiles at normal scores: of an output or, for a vector, of its least and its largest component."""

    size: int
    """Of the sample."""
    scores: Numbers
    least: Numbers
    largest: Numbers


class Parts(Record):
    """A source that was not measured is null, and one that does not exist is 0."""

    mesh: float | None
    """A signed correction, like `field`."""
    field: float | None
    surrogate: float | None
    """A standard error, like `sampling`."""
    sampling: float | None

    @property
    def correction(self) -> float:
        """The sum of the corrections for the mesh and for the truncation of the fields, as far as they are known."""
        return (self.mesh or 0) + (self.field or 0)


class Estimate(Parts):
    best: float | None
    """For the exact solution with the whole field. It is null where the output does not converge."""
    interval: Ends | None
    """It holds that value at 95 %, as far as the sources were measured."""


class Budget(Record):
    mean: Estimate
    std: Estimate
    order: float | None
    """The observed order at which the model's own cells converge."""
    largest: Source | None
    change: str | None = None
    """What to write in the study to shrink the largest source."""
    component: int | None = None
    """Of a vector, the one with the worst budget, from 1."""
    negligible: bool | None = None
    """Whether the corrections and the intervals of the mean and the std are too small to matter, in every component."""
