"""The check sample, which a study gets unasked and with which the results of its own methods are compared.

It is Monte Carlo, which misses no failure region, followed by subset simulation where too few samples fail.
"""

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.analyses.reliability.response import Response
from stochfem.analyses.reliability.subset import subset_simulation
from stochfem.analyses.reliability.wide_sample import check_with_wide_sample
from stochfem.numerics.designs.sampling import stream

# With this many failures Monte Carlo has a coefficient of variation of 0.1, and needs no subset simulation.
ENOUGH_FAILURES = 100
# The most random numbers that the Monte Carlo sample may draw, which limits its time among many variables.
_MOST_RANDOM_NUMBERS = 20_000_000


def monte_carlo_size(samples: int, variables: int) -> int:
    """Return the size of the Monte Carlo check sample: `samples`, or fewer if there are many variables."""
    return min(samples, _MOST_RANDOM_NUMBERS // max(1, variables))


def subset_level_size(samples: int) -> int:
    """Return the number of samples in each level of the subset simulation that follows a check sample of this size."""
    return max(2000, samples // 20)


def choose_check_estimate(by_monte_carlo: Estimate, by_subset: Estimate) -> tuple[str, Estimate]:
    """Return the method's name and the estimate of subset simulation, unless Monte Carlo's interval lies above its own.

    In that case subset simulation has missed a failure region, so Monte Carlo's name and estimate are returned.
    """
    if by_subset.interval and by_monte_carlo.interval and by_monte_carlo.interval[0] <= by_subset.interval[1]:
        return "subset", by_subset
    return "mc", by_monte_carlo


def run_check_sample(question: Question, response: Response) -> list[ReliabilityRecord]:
    """Return a record for each of an output's thresholds, by Monte Carlo or, for a rare event, subset simulation."""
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
            method, estimate = choose_check_estimate(estimate, subset_estimate)
        record = estimate.as_record(question, method, unsigned_threshold)
        if response.failed_runs:
            record = record.doubted(Doubt.FAILED_RUNS.stated(count="some", share=""))
        records.append(record)
    return records
