"""What each round of active learning leaves for the next round, and for the report."""

import math

from pydantic import Field

from stochfem.analyses.context import Round
from stochfem.core.records import Numbers, Real, Record


class RoundEstimate(Record):
    """One round's estimate of the probability of an event's rarer side, which is failure unless that is likely."""

    pf: Real
    """The probability by the kriging's mean."""
    low: Real
    """The probability if the kriging is moved two standard deviations away from the rarer side."""
    high: Real
    """The probability if the kriging is moved two standard deviations towards the rarer side."""
    misclassified_share: Real
    """The expected probability that the kriging puts on the wrong side of the limit state, divided by `pf`."""
    converged_rounds: int
    """The number of rounds in a row in which `misclassified_share` has been within its tolerance."""
    cov: Real = 0.0
    """The coefficient of variation of the sample from which the probabilities come."""

    def including_sampling_error(self) -> "RoundEstimate":
        """Return the estimate with `low` and `high` widened by two standard errors of its sample, and a `cov` of 0."""
        factor = math.exp(2 * min(self.cov, 1))
        return self.replaced(low=self.low / factor, high=min(1.0, self.high * factor), cov=0.0)

    def complement(self) -> "RoundEstimate":
        """Return the estimate of the opposite event, whose probability is 1 - pf."""
        return self.replaced(pf=1 - self.pf, low=1 - self.high, high=1 - self.low)


class Hyperparameters(Record):
    """The form and the parameters of one output's kriging, from which the next round's fit starts."""

    is_logarithmic: bool
    """Whether the kriging is fitted to the logarithm of the output."""
    is_gaussian: bool
    """Whether the kernel is the Gaussian one, and not Matern 5/2."""
    values: Numbers
    """The logarithms of the correlation lengths, of the trends' variances and of the noise's variance."""


class LearningRound(Round):
    """What one round of active learning leaves for the next."""

    runs: int
    """The number of runs that this round has seen, including the design's."""
    directions: Numbers
    """The directions that matter among many variables, as unit rows. There may be none."""
    hyperparameters: list[Hyperparameters]
    """The hyperparameters of each kriging."""
    estimates: list[RoundEstimate]
    """The estimate for each event."""
    has_explored: bool = False
    """Whether the exploration points, which follow the first converged round, have been proposed."""
    mode_directions: list[Numbers] = Field(default_factory=list)
    """The unit normals of the further failure modes that runs on the axes have found."""
    axis_rows: list[int] = Field(default_factory=list)
    """The positions, among all the runs, of those on the axes that have been no surprise. They are not fitted."""
    difference_rows: list[int] = Field(default_factory=list)
    """The positions of the runs that give the gradient at a surprise, which are fitted only once it is."""
    added: Numbers
    """The standard normal points that all rounds have added to the design, ending with those to be solved next."""
    batch: int
    """The number of points to be solved next. It is 0 once learning has finished."""


class LimitStateSlice(Record):
    """The runs and the learnt limit state, in the plane of the two directions that matter most to failure."""

    labels: list[str]
    """The names of the leading variables of each of the two directions."""
    points: Numbers
    """The runs projected onto the plane, with the shape (runs, 2)."""
    fails: Numbers
    """The value 1 for each run that fails, and 0 for each other."""
    design_size: int
    """The number of runs, at the start of `points`, that are the design's."""
    axes: list[Numbers]
    """The coordinates of a grid along each of the two directions."""
    excess: Numbers
    """A value at each point of that grid, which is positive where the kriging predicts failure."""


class LearningHistory(Record):
    """What the figures of active learning show."""

    runs: list[int]
    """The number of runs in each round."""
    estimates: list[list[RoundEstimate]]
    """The estimates by round and then by event. They are those of failure, even where that is the likelier side."""
    events: list[str]
    """The words for each event."""
    slice: LimitStateSlice | None
    """The limit state of the first event, if it can be drawn."""
