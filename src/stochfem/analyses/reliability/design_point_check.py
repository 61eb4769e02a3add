"""A check on subset simulation, whose levels follow the response and so can pass by a mode that rises steeply.

Importance sampling at all the design points is too low if it misses a region, but seldom too high. So if it finds
clearly more than subset simulation, then that has missed a region. This works among any number of variables.
"""

from collections.abc import Callable
from dataclasses import replace

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, complement_interval
from stochfem.core.number_format import format_probability

# With this many failures Monte Carlo has a coefficient of variation of 0.1, and misses no region that matters.
ENOUGH_FAILURES = 100
# The search for the design points has this many restarts and probe directions, beside its probes on the axes.
CHECK_RESTARTS = 2
CHECK_PROBES = 4
# The check takes as many samples as a level of the subset simulation, but no more than this, which gives about 5 %.
_MOST_SAMPLES = 3000
# Subset simulation understates its error somewhat, so this factor must lie between the two intervals.
_DISAGREEMENT_FACTOR = 1.1

# A function that returns the estimate of importance sampling with a given number of samples.
ImportanceSampler = Callable[[int], Estimate]


def _finds_more(by_importance: Estimate, by_subset: Estimate) -> bool:
    """Return whether importance sampling finds clearly more on the event's rarer side than subset simulation."""
    if by_importance.interval is None or by_subset.interval is None or by_subset.pf is None:
        return False
    if by_subset.pf > 0.5:
        low, _ = complement_interval(by_importance.interval)
        _, high = complement_interval(by_subset.interval)
    else:
        low, _ = by_importance.interval
        _, high = by_subset.interval
    return low > _DISAGREEMENT_FACTOR * high


def check_with_design_points(
    by_subset: Estimate, samples: int, sampler: ImportanceSampler
) -> tuple[Estimate, Estimate | None]:
    """Return the estimate of subset simulation with the check's calls, and any higher one of importance sampling.

    If there is a higher one, the first has a doubt. `samples` is the size of a level. Nothing is checked if the first
    level has enough samples on either side.
    """
    pf = by_subset.pf
    if pf is None or min(pf, 1 - pf) * samples >= ENOUGH_FAILURES:
        return by_subset, None
    by_importance = sampler(min(samples, _MOST_SAMPLES))
    checked = replace(by_subset, calls=by_subset.calls + by_importance.calls)
    if not _finds_more(by_importance, by_subset):
        return checked, None
    doubt = Doubt.MISSED_DESIGN_POINT.stated(pf=format_probability(by_importance.pf or 0))
    return replace(checked, doubts=[*checked.doubts, doubt]), by_importance
