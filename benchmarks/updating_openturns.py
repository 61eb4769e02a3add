"""The runs that OpenTURNS' random walk on the model needs for the posterior's means and stds.

    python benchmarks/updating_openturns.py [NAME ...]

The walk is in standard normal space, and starts at the prior's median. Its steps have the reference's own covariance
times 2.38² over the number of variables, for which no run is counted. OpenTURNS adapts their size during the burn-in.
"""

import common  # noqa: F401  # isort: skip

import sys

import numpy as np
import openturns as ot
from updating import FEW_INPUTS, PROBLEMS, TARGETS
from updating_reference import Problem, Reference, reference

CHAINS = 10
CHAINS_NEEDED = 9
BURN_IN = 100
# The lengths at which the chains are judged, with the burn-in. Each is about 1.4 times the one before.
LENGTHS = [350, 500, 700, 1000, 1400, 2000, 2800, 4000, 5600, 8000, 11_000, 16_000, 23_000, 32_000]


def random_walk(problem: Problem, truth: Reference) -> ot.RandomWalkMetropolisHastings:
    size = problem.size
    # OpenTURNS takes no infinite logarithm for a point that a bound rules out.
    log_density = ot.PythonFunction(size, 1, lambda u: np.maximum(problem.log_density(np.array([u])), -1e300))
    support = ot.Interval([-10.0] * size, [10.0] * size)
    steps = ot.Normal([0.0] * size, ot.CovarianceMatrix(2.38**2 / size * (truth.covariance + truth.covariance.T) / 2))
    sampler = ot.RandomWalkMetropolisHastings(log_density, support, [0.0] * size, steps)
    sampler.setBurnIn(BURN_IN)
    return sampler


def meets_targets(problem: Problem, truth: Reference, u: np.ndarray) -> bool:
    return all(
        abs(values.mean() - truth.means[name]) <= TARGETS["mean"] * truth.stds[name]
        and abs(values.std() / truth.stds[name] - 1) <= TARGETS["std"]
        for name, values in problem.quantities(u).items()
    )


def runs_needed(problem: Problem) -> str:
    """Return the runs of the first length at which enough chains meet the targets. Predictions are not counted."""
    truth = reference(problem)
    runs_per_step = len({tuple(entry.get("given", {}).items()) for entry in problem.measurements})
    ot.RandomGenerator.SetSeed(0)
    samplers = [random_walk(problem, truth) for _ in range(CHAINS)]
    chains = np.empty((CHAINS, 0, problem.size))
    for length in LENGTHS:
        further = [np.array(sampler.getSample(length - chains.shape[1])) for sampler in samplers]
        chains = np.concatenate([chains, further], axis=1)
        good = sum(meets_targets(problem, truth, chain[BURN_IN:]) for chain in chains)
        if good >= CHAINS_NEEDED:
            return f"{runs_per_step * length:,}"
    return f"over {runs_per_step * LENGTHS[-1]:,}, where {good} of {CHAINS} chains meet the targets"


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name, problem in PROBLEMS.items() if problem.size <= FEW_INPUTS]:
        print(f"{name}: {runs_needed(PROBLEMS[name])}", flush=True)
