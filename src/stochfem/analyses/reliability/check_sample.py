"""The check sample, which a study gets unasked and with which the results of its own methods are compared.

It is Monte Carlo, which misses no failure region, followed by subset simulation where too few samples fail. Importance
sampling takes the place of that if it finds a further mode.
"""

from collections.abc import Callable
from functools import partial

from stochfem.analyses.reliability.design_point_check import (
    ENOUGH_FAILURES,
    ImportanceSampler,
    check_with_design_points,
    finds_more,
)
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.analyses.reliability.response import Response
from stochfem.analyses.reliability.subset import subset_simulation
from stochfem.analyses.reliability.wide_sample import check_with_wide_sample
from stochfem.numerics.designs.sampling import stream

# The most random numbers that the Monte Carlo sample may draw, which limits its time among many variables.
_MOST_RANDOM_NUMBERS = 20_000_000


def monte_carlo_size(samples: int, variables: int) -> int:
    """Return the size of the Monte Carlo check sample: `samples`, or fewer if there are many variables."""
    return min(samples, _MOST_RANDOM_NUMBERS // max(1, variables))


def subset_level_size(samples: int) -> int:
    """Return the number of samples in each level of the subset simulation that follows a check sample of this size."""
    return max(2000, samples // 20)


def _rules_out(by_monte_carlo: Estimate, estimate: Estimate) -> bool:
    """Return whether Monte Carlo's whole interval has more on the event's rarer side than the estimate's interval."""
    if estimate.interval is None or by_monte_carlo.interval is None:
        return True
    if (estimate.pf or 0) > 0.5:
        return by_monte_carlo.interval[1] < estimate.interval[0]
    return by_monte_carlo.interval[0] > estimate.interval[1]


def choose_check_estimate(
    by_monte_carlo: Estimate, by_subset: Estimate, samples: int, sampler: ImportanceSampler
) -> tuple[str, Estimate]:
    """Return the name and the estimate of subset simulation, or those of a method that finds a region which it missed.

    Importance sampling also takes its place if only subset simulation has a doubt, and does not find more. `samples` is
    the size of a level of the subset simulation.
    """
    method = "subset"
    estimate = by_subset
    _, by_importance = check_with_design_points(by_subset, samples, sampler)
    if by_importance:
        is_surer = bool(by_subset.doubts) and not by_importance.doubts and not finds_more(by_subset, by_importance)
        if is_surer or finds_more(by_importance, by_subset):
            method = "importance"
            estimate = by_importance
    if _rules_out(by_monte_carlo, estimate):
        return "mc", by_monte_carlo
    return method, estimate


def run_check_sample(
    question: Question, response: Response, sampler: Callable[[float, int], Estimate]
) -> list[ReliabilityRecord]:
    """Return a record for each of an output's thresholds, by Monte Carlo or, for a rare event, subset simulation.

    `sampler` gives the estimate of importance sampling for a signed threshold and a number of samples.
    """
    thresholds = [question.sign * threshold for threshold in question.thresholds]
    samples = monte_carlo_size(question.samples_for("mc"), response.variables)
    by_monte_carlo = monte_carlo(response, thresholds, Sampling(samples, stream(0, "check")))
    rare_thresholds = []
    for threshold, estimate in dict(zip(thresholds, by_monte_carlo, strict=True)).items():
        failures = estimate.failures or 0
        if min(failures, samples - failures) < ENOUGH_FAILURES:
            rare_thresholds.append(threshold)
    sampling = Sampling(subset_level_size(samples), stream(0, "rare check"))
    by_subset = {}
    if rare_thresholds:
        by_subset = dict(zip(rare_thresholds, subset_simulation(response, rare_thresholds, sampling), strict=True))
    records = []
    for unsigned_threshold, threshold, estimate in zip(question.thresholds, thresholds, by_monte_carlo, strict=True):
        method = "mc"
        if threshold in by_subset:
            subset_estimate = check_with_wide_sample(by_subset[threshold], response, threshold, sampling)
            method, estimate = choose_check_estimate(
                estimate, subset_estimate, sampling.samples, partial(sampler, threshold)
            )
        record = estimate.as_record(question, method, unsigned_threshold)
        if response.failed_runs:
            record = record.doubted(Doubt.FAILED_RUNS.stated(count="some", share=""))
        records.append(record)
    return records
