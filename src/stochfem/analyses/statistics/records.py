"""The answers for one output, and the further numbers that only its figures use."""

from pydantic import Field

from stochfem.analyses.error_budget.records import Spread
from stochfem.core.records import Ends, Numbers, Real, Record
from stochfem.models.collapse.failures import MechanismSummary
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors


class RunCounts(Record):
    design: int
    validation: int
    failed: int
    error_budget: int | None = None
    """The further runs that it rests on."""
    target_error: float | None = None
    target_met: bool | None = None

    @property
    def failed_share(self) -> float:
        return self.failed / (self.design + self.validation)


class Moments(Record):
    mean: Real
    std: Real
    skewness: float | None
    kurtosis: float | None
    """That of a normal law is 3."""
    quantiles: dict[str, Real]
    """By level."""


class Shares(Record):
    """Sobol' indices by input. A field counts as one input, and so does a block of correlated inputs."""

    first: dict[str, float | None]
    total: dict[str, float | None]


class ShareIntervals(Record):
    first: dict[str, Ends]
    total: dict[str, Ends]


class GroupShares(Record):
    first: float | None
    total: float | None
    sum_of_first: float | None


class DependentShares(Record):
    first: Real
    """Var E[y | x] / Var y"""
    total: Real
    """E Var[y | all the others] / Var y"""


class Sobol(Shares):
    modes: dict[str, float | None]
    """The total index of each variable of a field."""
    groups: dict[str, GroupShares]
    interactions: dict[str, Real]
    """By the inputs' names, joined like a:b."""
    dependent: dict[str, DependentShares] | None = None
    """For a scalar, those of each input of a correlated block."""


class SampledSobol(Shares):
    """By sampling the model itself."""

    intervals: ShareIntervals
    calls: int
    seed: int


class Intervals(Record):
    """At 95 %."""

    mean: Ends
    std: Ends
    skewness: Ends | None
    kurtosis: Ends | None
    quantiles: dict[str, Ends]
    sobol: ShareIntervals | None = None


class RoundErrors(MeasuredErrors):
    """In one round of a growing design."""

    runs: int


class Answers(Record):
    solved_range: Ends
    """The least and the largest value among the runs."""
    surrogate: FitDetails
    error: MeasuredErrors
    sobol: Sobol | None
    history: list[RoundErrors] | None = None


class Borehole(Record):
    x: float
    variance_removed: float


class NextObservation(Record):
    """Where one exact measurement of a field would remove the largest expected share of the output's variance."""

    at: list[float]
    variance_removed: float
    borehole: Borehole | None = None
    """The same for a plane field that is measured all down one line."""
    trusted: bool = True
    """False where the field keeps too few terms for the output, since the best place may then lie elsewhere."""

    @property
    def is_worthwhile(self) -> bool:
        return self.variance_removed > 0.005


class WorthMap(Record):
    """That share at each point of a grid, with NaN outside the soil; and for each x, that of a borehole."""

    axes: list[str]
    grid: list[Numbers]
    shares: Numbers
    boreholes: Numbers | None = None


class ScalarAnswers(Answers, Moments):
    intervals: Intervals | None
    samples: int | None = None
    """The size of the sample, where no chaos gives the statistics."""
    next_observation: dict[str, NextObservation] = Field(default_factory=dict)


class VectorAnswers(Answers):
    """Its Sobol' indices are shares of the variance summed over the components."""

    components: int
    mean: Numbers
    std: Numbers
    skewness: None
    kurtosis: None
    quantiles: dict[str, Real] = Field(max_length=0)
    holds: list[str] = Field(default_factory=list)
    """The scalar outputs that are one of its components, up to a factor. Its verdict is no better than theirs."""


class Scatter(Record):
    solved: Numbers
    predicted: Numbers


class Curves(Record):
    density: tuple[Numbers, Numbers] | None = None
    spread: Spread | None = None
    errors: Numbers | None = None
    """For a vector, the surrogate's error in each component, over that one's variance."""
    effects: dict[str, tuple[Numbers, Numbers]] = Field(default_factory=dict)
    worth: dict[str, WorthMap] = Field(default_factory=dict)
    predicted: dict[str, Scatter] = Field(default_factory=dict)
    """For the design's runs and for the validation runs."""
    first: dict[str, Numbers] = Field(default_factory=dict)
    """For a vector, the leading inputs' indices in each component."""
    total: dict[str, Numbers] = Field(default_factory=dict)


class TrajectoryError(Record):
    mean: float | None
    median: float | None


class Diverged(Record):
    validation: int
    sample: int


class NarxAnswers(Record):
    terms: dict[str, list[str]]
    trajectory_error: dict[str, TrajectoryError]
    watched: str
    """The history that the figures show."""
    time_frozen_error: Real
    diverged: Diverged
    sample: int


class Trajectories(Record):
    """Some validation runs of one history and the error at each instant, each by the method that predicts it."""

    name: str
    times: Numbers
    runs: dict[str, dict[str, Numbers]]
    errors: dict[str, Numbers]


class NarxSummary(Record):
    """The key that a NARX model adds to the summary."""

    narx: NarxAnswers | None = None


class CaseAnswers(Record):
    """The result of the task `answers`: what a design and its last fit give."""

    runs: RunCounts
    good_runs: int
    """The number of the design's runs that did not fail."""
    error: Real
    """The largest error among the outputs, by the measure on which a growing design stops."""
    outputs: dict[str, ScalarAnswers | VectorAnswers] = Field(default_factory=dict)
    curves: dict[str, Curves] = Field(default_factory=dict)
    narx: NarxAnswers | None = None
    trajectories: Trajectories | None = None
    sample: dict[str, Numbers] = Field(default_factory=dict)
    """For a NARX model, the inputs and the peaks of its simulations."""
    failures: dict[str, MechanismSummary] = Field(default_factory=dict)
    """For limit analysis, the collapse mechanisms of each output."""
