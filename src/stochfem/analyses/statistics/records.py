"""The records of the statistics: those of summary.json, and the further arrays for figures and for corrections."""

from pydantic import Field

from stochfem.analyses.error_budget.records import QuantileCurve
from stochfem.core.records import Ends, Numbers, Real, Record
from stochfem.models.collapse.failures import MechanismSummary
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors

# A smaller share of the variance would be printed as 0 %.
_LEAST_VARIANCE_REMOVED = 0.005


class RunCounts(Record):
    """How many runs of the model a case rests on."""

    design: int
    """The number of runs in the design, with any that failed."""
    validation: int
    """The number of validation runs, with any that failed."""
    failed: int
    """How many of the design's and the validation runs failed."""
    added: int | None = None
    """The number of runs that were added to those at rare values of discrete inputs, with any that failed."""
    error_budget: int | None = None
    """The number of further runs that the error budget made."""
    target_error: float | None = None
    """The error at which a growing design was to stop."""
    target_met: bool | None = None
    """Whether the surrogates reached that error."""

    @property
    def failed_share(self) -> float:
        """The share of the design's and the validation runs that failed."""
        return self.failed / (self.design + self.validation)


class Moments(Record):
    """The moments and the quantiles of a scalar output."""

    mean: Real
    std: Real
    skewness: float | None
    kurtosis: float | None
    """The kurtosis, which is 3 for a normal distribution."""
    quantiles: dict[str, Real]
    """The quantile at each level, such as "0.95"."""


class Shares(Record):
    """Sobol' indices by input. A field counts as one input, and so does a block of correlated inputs."""

    first: dict[str, float | None]
    """The first-order index: the share of the variance that each input explains alone."""
    total: dict[str, float | None]
    """The total index, which adds all of the input's interactions."""


class ShareIntervals(Record):
    """The 95 % intervals of the first-order and the total Sobol' indices, by input."""

    first: dict[str, Ends]
    total: dict[str, Ends]


class GroupShares(Record):
    """The Sobol' indices of a group of inputs, taken as one."""

    first: float | None
    total: float | None
    sum_of_first: float | None
    """The sum of the members' own first-order indices, which leaves out their interactions with each other."""


class DependentShares(Record):
    """The Sobol' indices of one input x that is correlated with others."""

    first: Real
    """Var E[y | x] / Var y, which includes the effect of the other inputs as far as x predicts them."""
    total: Real
    """E Var[y | all the others] / Var y, which holds only the part of x that the others cannot predict."""


class Sobol(Shares):
    """The Sobol' indices of a surrogate. A field counts as one input, and so does a block of correlated inputs."""

    modes: dict[str, float | None]
    """The total index of each variable of a field. Correlated fields get equal parts of their shared mode's index."""
    groups: dict[str, GroupShares]
    """The indices of each group of inputs that the study names."""
    interactions: dict[str, Real]
    """The index of each set of interacting inputs, whose names are joined like a:b."""
    dependent: dict[str, DependentShares] | None = None
    """The indices of each single input of a correlated block. Only a scalar output has them."""

    def joined_modes(self) -> dict[str, float | None]:
        """Return the total index of each mode. One that correlated fields share is named like `c[1]+phi[1]`."""
        block_of_field = {field: block.split("+") for block in self.total for field in block.split("+")}
        joined: dict[str, float | None] = {}
        for variable, part in self.modes.items():
            field, _, number = variable.partition("[")
            block = block_of_field.get(field, [field])
            joined["+".join(f"{member}[{number}" for member in block)] = part and part * len(block)
        return joined


class SampledSobol(Shares):
    """The Sobol' indices from sampling the model itself, with no surrogate."""

    intervals: ShareIntervals
    calls: int
    """The number of runs in the sample."""
    seed: int


class Intervals(Record):
    """The 95 % intervals of the statistics, from the surrogate's error or from the size of the sample."""

    mean: Ends | None
    std: Ends | None
    """The interval of the std. Under the caution `heavy_tail` it is null, and so is the interval of the mean."""
    skewness: Ends | None
    kurtosis: Ends | None
    quantiles: dict[str, Ends]
    sobol: ShareIntervals | None = None


class RoundErrors(MeasuredErrors):
    """The errors of the surrogate in one round of a growing design."""

    runs: int
    """The size of the design in that round."""


class Answers(Record):
    """What is known of the runs and the surrogate of any output."""

    solved_range: Ends
    """The least and the largest value among the runs."""
    surrogate: FitDetails
    """How the surrogate was fitted."""
    error: MeasuredErrors
    """The errors of the surrogate."""
    sobol: Sobol | None
    history: list[RoundErrors] | None = None
    """The errors at each size through which the design has grown."""


class Borehole(Record):
    """The best place for a borehole, which measures a field all down one vertical line."""

    x: float | None = None
    """Its x, unless the field is the same at every x."""
    y: float | None = None
    """Its y in the plan of a solid, unless the field is the same at every y."""
    variance_removed: float
    """The expected share of the output's variance that the borehole would remove."""


class NextObservation(Record):
    """Where one exact measurement of a field would remove the largest expected share of the output's variance."""

    at: list[float]
    """The coordinates of the best point."""
    variance_removed: float
    """The expected share of the output's variance that a measurement there would remove."""
    borehole: Borehole | None = None
    """The best borehole, for a field that varies both in plan and with depth, or over the plan of a solid."""
    trusted: bool = True
    """Whether the field keeps enough terms for this output. If not, the best place may lie elsewhere."""

    @property
    def is_worthwhile(self) -> bool:
        """Whether the measurement would remove enough of the variance to be reported."""
        return self.variance_removed > _LEAST_VARIANCE_REMOVED


class InformationMap(Record):
    """The expected share of an output's variance that one measurement of a field would remove, at each place."""

    axes: list[str]
    grid: list[Numbers]
    shares: Numbers
    """The share for each point of the grid, with NaN outside the soil."""
    boreholes: Numbers | None = None
    """The share for a borehole at each point of the grid's horizontal axes, with NaN outside a solid."""


class ScalarAnswers(Answers, Moments):
    """The uncorrected statistics of a scalar output."""

    intervals: Intervals | None
    samples: int | None = None
    """The size of the sample, if the statistics come from runs and not from a polynomial chaos."""
    next_observation: dict[str, NextObservation] = Field(default_factory=dict)
    """The best place to measure each field next."""


class VectorAnswers(Answers):
    """The uncorrected statistics of a vector output. Its Sobol' indices are shares of the summed variance."""

    components: int
    mean: Numbers
    std: Numbers
    skewness: None
    kurtosis: None
    quantiles: dict[str, Real] = Field(max_length=0)
    holds: list[str] = Field(default_factory=list)
    """The scalar outputs that are one of its components, up to a factor. Its verdict is no better than theirs."""


class Scatter(Record):
    """The solved and the predicted value of one output in some runs."""

    solved: Numbers
    predicted: Numbers


class Curves(Record):
    """The arrays of one output that are not in the summary, but are needed for its figures and its corrections."""

    density: tuple[Numbers, Numbers] | None = None
    """Some values of a scalar output, and its probability density at each."""
    quantile_curve: QuantileCurve | None = None
    """The quantiles from which the error budget corrects a probability."""
    variance_beyond_runs: float | None = None
    """With discrete inputs, the share of a scalar's variance that it would lose if it were cut to the runs' range."""
    errors: Numbers | None = None
    """The surrogate's error in each component of a vector, over that component's variance."""
    effects: dict[str, tuple[Numbers, Numbers]] = Field(default_factory=dict)
    """The univariate effect of each leading input, as its values x and E[y | x] - E[y]."""
    information_maps: dict[str, InformationMap] = Field(default_factory=dict)
    """The value of one more measurement of each field, at every place."""
    predicted: dict[str, Scatter] = Field(default_factory=dict)
    """The predictions of the runs of the `design`, and of any for `validation`."""
    first: dict[str, Numbers] = Field(default_factory=dict)
    """The first-order index of each leading input, in each component of a vector."""
    total: dict[str, Numbers] = Field(default_factory=dict)
    """The total index of each leading input, in each component of a vector. Both are NaN where they are not known."""


class TrajectoryError(Record):
    """A history's mean squared error over its variance in time, among the validation runs that did not diverge."""

    mean: float | None
    median: float | None


class Diverged(Record):
    """How many of a NARX model's simulations diverged, among the validation runs and in its sample."""

    validation: int
    sample: int


class NarxAnswers(Record):
    """The terms of a NARX model, and how well its simulations follow the validation runs."""

    terms: dict[str, list[str]]
    """The terms that were chosen for each history's equation."""
    trajectory_error: dict[str, TrajectoryError]
    watched: str
    """The name of the history that the figures show."""
    time_frozen_error: Real
    """The mean error in that history of a separate polynomial chaos for each instant, as a comparison."""
    diverged: Diverged
    sample: int
    """The number of simulations from which the statistics of the peaks are taken."""


class Trajectories(Record):
    """A few validation runs of one history with their predictions, and the error at each instant."""

    name: str
    times: Numbers
    runs: dict[str, dict[str, Numbers]]
    """The history by the title of each run, and then by the method that gave it."""
    errors: dict[str, Numbers]
    """The relative error at each instant, by method."""


class NarxSummary(Record):
    """The key that a NARX model adds to the summary."""

    narx: NarxAnswers | None = None


class FitChecks(Record):
    """What is known of a surrogate's error where the design has no run."""

    error_on_formulas: float | None
    """The relative error on a large sample of a model of formulas."""
    has_untested_degree: bool
    """Whether a continuous input has so few distinct values that a higher degree in it would go unnoticed."""
    ridge_run_share: float | None
    """For a ridge, the largest share that a single run has of the runs' variance."""


class ValuesNotRun(Record):
    """The values of a discrete input, or the pairs of values of two, at which the design has no good run."""

    names: list[str]
    values: list[list[float]]
    probability: float


class HeavyTail(Record):
    """The input or field from which an output inherits a tail that falls only like a power."""

    source: str
    source_index: float
    """The source's tail index: the order from which its moments are infinite."""
    index: float
    """The output's own tail index."""


class CaseAnswers(Record):
    """The result of the task `answers`: what a design and its last fit give."""

    runs: RunCounts
    good_runs: int
    """The number of the design's runs that did not fail."""
    error: Real
    """The largest error among the outputs, by the measure on which a growing design stops."""
    outputs: dict[str, ScalarAnswers | VectorAnswers] = Field(default_factory=dict)
    curves: dict[str, Curves] = Field(default_factory=dict)
    checks: dict[str, FitChecks] = Field(default_factory=dict)
    heavy_tails: dict[str, HeavyTail] = Field(default_factory=dict)
    failed_added_runs: int = 0
    """How many of the runs that were added at rare values of discrete inputs failed."""
    values_not_run: list[ValuesNotRun] = Field(default_factory=list)
    narx: NarxAnswers | None = None
    trajectories: Trajectories | None = None
    sample: dict[str, Numbers] = Field(default_factory=dict)
    """The inputs and the peaks of a NARX model's simulations."""
    failures: dict[str, MechanismSummary] = Field(default_factory=dict)
    """The collapse mechanisms of each output of a limit analysis."""
