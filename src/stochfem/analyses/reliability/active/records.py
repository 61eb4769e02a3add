"""What each round of learning leaves for the next, and for the report."""

import math

from stochfem.analyses.context import Round
from stochfem.core.records import Numbers, Real, Record


class Belief(Record):
    """Of the rarer side of one event, after some runs. The bounds take the kriging two stds either way."""

    pf: Real
    low: Real
    high: Real
    wrong: Real
    """The expected probability that is on the wrong side, over that of the rarer side."""
    calm: int
    """For how many rounds in a row that has been small."""
    cov: Real = 0.0
    """Of the sample from which the probabilities come."""

    def widened(self) -> "Belief":
        """With bounds that allow for that sample too."""
        factor = math.exp(2 * min(self.cov, 1))
        return self.replaced(low=self.low / factor, high=min(1.0, self.high * factor), cov=0.0)

    def complement(self) -> "Belief":
        return self.replaced(pf=1 - self.pf, low=1 - self.high, high=1 - self.low)


class Hyperparameters(Record):
    logarithm: bool
    smooth: bool
    values: Numbers


class LearningRound(Round):
    """What one round of active learning leaves for the next."""

    runs: int
    directions: Numbers
    fits: list[Hyperparameters]
    beliefs: list[Belief]
    has_looked: bool = False
    """Whether the lookouts have been sent."""
    added: Numbers
    """The scores of every point that was added, with those that are to be solved next."""
    batch: int
    """How many those are."""


class Slice(Record):
    """The runs, and the limit state where the margin is 0, in the plane of the two strongest directions."""

    labels: list[str]
    points: Numbers
    fails: Numbers
    design: int
    axes: list[Numbers]
    margin: Numbers


class Learning(Record):
    runs: list[int]
    beliefs: list[list[Belief]]
    """By round and event, and of failure itself."""
    events: list[str]
    slice: Slice | None
