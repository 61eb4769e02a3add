"""The range of a reliability index if one input from data decides the event alone.

An event that also depends on other inputs has a narrower range, to the first order. So this is the range to give where
no surrogate shows how the event depends on the inputs.
"""

from collections.abc import Iterator

import numpy as np

from stochfem.analyses.data_error.distributions import DRAWS, normal_scores
from stochfem.analyses.data_error.probabilities import rival_records
from stochfem.analyses.data_error.records import LARGEST_BETA, BetaRange
from stochfem.analyses.data_error.scenarios import RANGE_ENDS, Scenarios

_BETAS = np.linspace(-8, 8, 33)


def worst_cases(scenarios: Scenarios) -> Iterator[BetaRange]:
    """Yield the range for the upper tail of each input from data, and that for its lower tail."""
    for name, possible in scenarios.possible.items():
        for sign in (1, -1):
            thresholds = possible.fit.marginal.from_normal(sign * _BETAS)
            betas = np.clip(sign * normal_scores(*possible.tails(thresholds)), -LARGEST_BETA, LARGEST_BETA)
            drawn = betas[1 : 1 + DRAWS]
            low, high = np.quantile(drawn, RANGE_ENDS, axis=0)
            by_input = {name: np.mean((drawn - _BETAS) ** 2, axis=0)}
            rivals = rival_records(scenarios, name, betas[1 + DRAWS :])
            yield BetaRange(fitted=_BETAS, low=low, high=high, by_input=by_input, rivals=rivals)
