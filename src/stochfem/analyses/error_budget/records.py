"""The records of the error budget: what its runs have shown, and what a summary says of each source of error."""

from typing import Literal

from pydantic import Field

from stochfem.core.records import Ends, Numbers, Record

Source = Literal["mesh", "field", "surrogate", "sampling", "data"]


class RunChanges(Record):
    """How one output would change in some runs if one source of error were removed."""

    base: Numbers
    """The uncorrected output, with the shape (runs, components)."""
    changes: Numbers
    """What is added to `base`, with the shape (cases, runs, components).

    The mesh has one case, the exact solution. The fields have two, with their truncated part added and subtracted.
    """
    alternatives: list[Numbers]
    """Other versions of `changes`, each with one uncertain assumption at the end of its 95 % range."""


class MeshChanges(RunChanges):
    """How one output would change in some runs if the mesh were infinitely fine."""

    order: Numbers
    """The order of convergence of each component, or NaN where it could not be observed."""
    divergent: Numbers
    """A 1 for each component that has no limit as the cells shrink, and a 0 for the others."""
    locks: bool
    """Whether quadratic cells alone remove most of the error, as they do when linear cells lock."""
    from_bounds: bool = False
    """Whether the changes follow from a limit analysis's strict bounds alone, since no finer mesh was solved."""
    is_unconfirmed: bool = False
    """Whether the output may be singular and still changes, on too few meshes to show whether it has a limit."""
    singular_places: str | None = None
    """For a map of which only a small part has no limit, the words for how many components those are, and where."""


class OutputChanges(Record):
    """How the mesh and the truncation of the fields change one output. A source that was not measured is None."""

    mesh: MeshChanges | None = None
    field: RunChanges | None = None
    components: Numbers | None = None
    """The indices of the components of a long map that the changes are kept for. By default they are for all."""
    extremes: MeshChanges | None = None
    """For a user's map, how the mesh changes its least and its largest value, among all the components on each mesh."""

    def for_events(self) -> "OutputChanges":
        """Return the changes that decide an event. A map fails at its peak, which a mean over a coarse cell hides."""
        return self.replaced(mesh=self.extremes) if self.mesh and self.extremes else self

    @property
    def is_divergent(self) -> bool:
        """Whether a component of the output has no limit as the cells shrink."""
        return bool(self.mesh and self.mesh.divergent.any())

    @property
    def is_unconfirmed(self) -> bool:
        """Whether the output may have no limit, which too few meshes were solved to show."""
        return bool(self.mesh and self.mesh.is_unconfirmed)


class MeasuredChanges(Record):
    """The result of the task `budget`: the changes of every output, by its name."""

    outputs: dict[str, OutputChanges] = Field(default_factory=dict)
    runs: int = 0
    """The number of runs that the budget solved."""
    troubles: list[str] = Field(default_factory=list)
    """The reasons why runs that were meant to measure a source of error did not."""
    mesh_remedy: str | None = None
    """What to write in the study for a better mesh, if the choice does not depend on the size of the error."""


class QuantileCurve(Record):
    """The quantiles of an output at the probabilities Phi(u), for some values of a standard normal variable u."""

    size: int
    """The size of the sample from which the quantiles were taken."""
    u: Numbers
    least: Numbers
    """The quantiles of a vector's least component. For a scalar, they are the same as `largest`."""
    largest: Numbers
    """The quantiles of a vector's largest component, or of a scalar."""


class Parts(Record):
    """What each source of error adds to an answer. One that was not measured is null, and one that is absent is 0."""

    mesh: float | None
    """The signed correction that leads from your mesh to the exact solution."""
    field: float | None
    """The signed correction that leads from the truncated fields to the whole ones."""
    surrogate: float | None
    """The standard error that comes from the surrogate."""
    sampling: float | None
    """The standard error that comes from the finite size of a sample."""
    data: float | None = 0.0
    """The standard error that comes from fitting the inputs' distributions to few data."""

    @property
    def correction(self) -> float:
        """The sum of the corrections for the mesh and for the truncation of the fields, as far as they are known."""
        return (self.mesh or 0) + (self.field or 0)


class Estimate(Parts):
    """The best estimate of a mean or a standard deviation, with what each source of error adds to it."""

    best: float | None
    """The estimate for the exact solution with the whole fields. It is null if the output does not converge."""
    interval: Ends | None
    """The 95 % interval of the best estimate. It covers only the sources that were measured.

    It is null if the output does not converge, or rests on a broken assumption.
    """


class Budget(Record):
    """The error budget of an output's mean and standard deviation."""

    mean: Estimate
    std: Estimate
    order: float | None
    """The observed order at which the model's own cells converge."""
    largest: Source | None
    """The source of error that matters most, for the moments or for a probability."""
    change: str | None = None
    """What to write in the study to shrink the largest source or, for `data`, how many more tests would help."""
    component: int | None = None
    """The number, counted from 1, of the vector's component that this budget is for. It has the worst errors."""
    negligible: bool | None = None
    """Whether the corrections and the intervals of the mean and the std are too small to matter, in every component."""
