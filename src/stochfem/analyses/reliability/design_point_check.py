"""A check on subset simulation, whose levels follow the response and so can pass by a mode that rises steeply.

Importance sampling at all the design points is too low if it misses a region, but seldom too high. So if it finds
clearly more than subset simulation, then that has missed a region. If it finds clearly less, one of the two is wrong.
This works among any number of variables.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate
from stochfem.core.number_format import format_probability

# With this many failures Monte Carlo has a coefficient of variation of 0.1, and misses no region that matters.
ENOUGH_FAILURES = 100
# The search for the design points has this many restarts and probe directions, beside its probes on the axes.
CHECK_RESTARTS = 2
CHECK_PROBES = 4
# The check takes as many samples as a level of the subset simulation, but no more than this, which gives about 5 %.
_MOST_SAMPLES = 3000
# Two estimates that differ by less than this factor agree, however narrow their intervals are.
_NOTABLE_FACTOR = 1.25

# A function that returns the estimate of importance sampling with a given number of samples.
ImportanceSampler = Callable[[int], Estimate]


def _rarer_side(estimate: Estimate, is_likely: bool) -> Estimate:
    """Return the estimate as it is, or that of survival if failure `is_likely`."""
    return estimate.complement() if is_likely else estimate


def finds_more(first: Estimate, second: Estimate) -> bool:
    """Return whether the first sample finds notably more on the event's rarer side, beyond what chance explains."""
    is_likely = (second.pf or 0) > 0.5
    first = _rarer_side(first, is_likely)
    second = _rarer_side(second, is_likely)
    if not first.pf or first.interval is None or second.interval is None:
        return False
    if not second.pf:
        return first.interval[0] > second.interval[1]
    chance = math.hypot(math.log(first.pf / first.interval[0]), math.log(second.interval[1] / second.pf))
    return math.log(first.pf / second.pf) > max(chance, math.log(_NOTABLE_FACTOR))


def check_with_design_points(
    by_subset: Estimate, samples: int, sampler: ImportanceSampler
) -> tuple[Estimate, Estimate | None]:
    """Return the estimate of subset simulation with the check's calls and any doubt, and the check's own estimate.

    `samples` is the size of a level. There is no check if the first level has enough samples on either side.
    """
    pf = by_subset.pf
    if pf is None or min(pf, 1 - pf) * samples >= ENOUGH_FAILURES:
        return by_subset, None
    by_importance = sampler(min(samples, _MOST_SAMPLES))
    checked = replace(by_subset, calls=by_subset.calls + by_importance.calls)
    other_pf = format_probability(by_importance.pf or 0)
    doubts = list(by_subset.doubts)
    if finds_more(by_importance, by_subset):
        doubts.append(Doubt.MISSED_DESIGN_POINT.stated(pf=other_pf))
    elif not by_importance.doubts and finds_more(by_subset, by_importance):
        doubts.append(Doubt.SAMPLES_DISAGREE.stated(pf=other_pf))
    return replace(checked, doubts=doubts), by_importance
