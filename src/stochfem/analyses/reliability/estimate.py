"""The estimate of a failure probability that every reliability method returns."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.core.records import Ends

# A 95 % interval reaches this many standard errors to either side.
STANDARD_ERRORS_95 = 1.96
# With a larger coefficient of variation, the ends of the 95 % interval differ by over a factor of 3.
_LARGEST_TRUSTED_COV = 0.3


def beta_from_pf(pf: float) -> float:
    """Return the reliability index -Phi^-1(pf)."""
    return float(-scipy.special.ndtri(pf))


def pf_from_beta(beta: float) -> float:
    """Return the failure probability Phi(-beta)."""
    return float(scipy.special.ndtr(-beta))


def complement_interval(interval: Ends) -> Ends:
    """Return the interval of 1 - p, given the interval of a probability p."""
    low, high = interval
    return 1 - high, 1 - low


@dataclass(frozen=True)
class Sampling:
    """How many samples a sampling method takes, and the random generator from which it draws them."""

    samples: int
    rng: np.random.Generator


@dataclass(frozen=True)
class SecondOrder:
    """What SORM adds to an estimate: pf by both formulas, and the principal curvatures at the nearest design point."""

    breitung: float
    hohenbichler: float
    curvatures: list[float]


@dataclass(frozen=True)
class Estimate:
    """A failure probability with its reliability index, beta = -Phi^-1(pf). Either is None if it is not known."""

    pf: float | None
    beta: float | None
    calls: int
    """The number of points at which the response was evaluated."""
    cov: float | None = None
    """The coefficient of variation of a sampled pf."""
    interval: Ends | None = None
    """The 95 % interval of a sampled pf."""
    converged: bool = True
    doubts: list[StatedDoubt] = field(default_factory=list)
    """The reasons not to trust the result."""
    failures: int | None = None
    """The number of samples that fail, in crude Monte Carlo."""
    second_order: SecondOrder | None = None

    @classmethod
    def from_pf(cls, pf: float, calls: int, **other_fields: Any) -> "Estimate":
        """Return the estimate with this pf and the beta that follows from it. A pf of 0 or 1 has no beta."""
        # Adding 0.0 turns -0.0 into 0.0.
        beta = beta_from_pf(pf) + 0.0 if 0 < pf < 1 else None
        return cls(pf, beta, calls, **other_fields)

    @classmethod
    def with_lognormal_interval(cls, pf: float, cov: float, calls: int, doubts: list[StatedDoubt]) -> "Estimate":
        """Return a sampled estimate with a lognormal 95 % interval, and with a further doubt if its cov is large.

        The lognormal distribution suits a product of estimates, and a sum of skewed weights.
        """
        factor = math.exp(STANDARD_ERRORS_95 * math.sqrt(math.log1p(cov**2)))
        if cov > _LARGEST_TRUSTED_COV:
            doubts = [*doubts, Doubt.LARGE_SAMPLING_ERROR.stated(cov=cov)]
        interval = (pf / factor, min(1.0, pf * factor))
        return cls.from_pf(min(pf, 1.0), calls, cov=cov, interval=interval, doubts=doubts)

    @classmethod
    def without_result(cls, calls: int, *doubts: StatedDoubt) -> "Estimate":
        """Return an unconverged estimate that has neither pf nor beta, with the doubts that say why."""
        return cls(None, None, calls, converged=False, doubts=list(doubts))

    def complement(self) -> "Estimate":
        """Return the estimate of the opposite event, whose probability is 1 - pf.

        Where failure is likely, the methods estimate the probability of survival, which keeps its digits.
        """
        if self.pf is None:
            return self
        return replace(
            self,
            pf=1 - self.pf,
            beta=None if self.beta is None else -self.beta,
            cov=self.cov * self.pf / (1 - self.pf) if self.cov is not None and self.pf < 1 else None,
            interval=complement_interval(self.interval) if self.interval else None,
        )

    def as_record(self, question: Question, method: str, threshold: float) -> ReliabilityRecord:
        """Return the estimate as a record for the summary, labelled with its event, method and source of values."""
        assert self.converged or self.doubts, "a method that does not converge must say why"
        record = ReliabilityRecord(
            side=question.side,
            threshold=threshold,
            method=method,
            using=question.using,
            pf=self.pf,
            beta=self.beta,
            cov=self.cov,
            interval=self.interval,
            calls=self.calls,
            converged=self.converged,
            doubts=[],
            trusted=True,
        ).doubted(*self.doubts)
        if self.failures is not None:
            record = record.replaced(failures=self.failures)
        if self.second_order:
            record = record.replaced(**vars(self.second_order))
        return record
