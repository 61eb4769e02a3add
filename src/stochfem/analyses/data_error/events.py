"""The probabilities with the error from few data in their intervals, and the caution that a family decides one."""

import math

from stochfem.analyses.assumptions.doubts import P
from stochfem.analyses.data_error.lookup import Reading
from stochfem.analyses.data_error.records import LARGEST_BETA
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95, beta_from_pf, pf_from_beta
from stochfem.analyses.summary import Probability
from stochfem.core.cautions import Cause, Caution
from stochfem.core.number_format import format_probability

# The family decides a probability if a rival family changes it by this factor, and takes it out of its interval.
_DECIDING_FACTOR = 10
# A family that makes failure less likely counts only if so few values of a sample would be expected in the event.
_FAR_BEYOND_THE_DATA = 0.005
_WORST_CASE_WORDS = "; its error from few data is the largest that one input could cause"
# A smaller probability is not worth printing.
_LEAST_PRINTED_PF = 1e-15


def _pf(beta: float) -> float:
    """Return the probability of an index, which is exactly 0 from `LARGEST_BETA` on."""
    return 0.0 if beta >= LARGEST_BETA else pf_from_beta(beta)


def with_data_error(event: P, reading: Reading | None) -> P:
    """Return a probability with the range from the data in its budget and, as an independent error, in its interval."""
    if reading is None:
        return event.replaced(budget=event.budget.replaced(data=None))
    if reading.is_worst_case:
        event = event.replaced(basis=event.basis + _WORST_CASE_WORDS)
    if event.beta is None:
        assert event.interval
        low, high = event.interval
        interval = (min(low, _pf(reading.high)), max(high, _pf(reading.low)))
        return event.replaced(budget=event.budget.replaced(data=None), interval=interval)
    below = max(0.0, event.beta - reading.low)
    above = max(0.0, reading.high - event.beta)
    event = event.replaced(budget=event.budget.replaced(data=(below + above) / (2 * STANDARD_ERRORS_95)))
    if event.interval is None or event.beta is None:
        return event
    low, high = event.interval
    least_beta = event.beta - math.hypot(below, beta_from_pf(high) - event.beta)
    largest_beta = event.beta + math.hypot(above, beta_from_pf(low) - event.beta)
    return event.replaced(interval=(_pf(largest_beta), _pf(least_beta)))


def _is_decided_by(event: Probability, rival_pf: float, count: int) -> bool:
    """Return whether a rival family's probability differs by an order of magnitude, and lies outside the interval."""
    if event.pf is None or event.interval is None or event.interval[0] <= rival_pf <= event.interval[1]:
        return False
    quoted, rival = (1 - event.pf, 1 - rival_pf) if event.pf > 0.5 else (event.pf, rival_pf)
    if rival_pf < event.pf and count * quoted > _FAR_BEYOND_THE_DATA:
        return False
    return max(quoted, rival) > _DECIDING_FACTOR * min(quoted, rival)


def _probability_words(pf: float) -> str:
    """Return a probability as text, or words for one that is next to nothing."""
    return format_probability(pf) if pf >= _LEAST_PRINTED_PF else "practically 0"


def family_caution(
    event: Probability, reading: Reading, description: str, output: str | None, counts: dict[str, int]
) -> tuple[Caution, bool] | None:
    """Return the caution that the choice of a family decides an event, or None if it does not.

    With the caution comes whether the stated family is on the unsafe side, since a rival makes failure more likely.
    """
    rival_pfs = [(rival, _pf(beta)) for rival, beta in reading.rivals]
    deciding = [(rival, pf) for rival, pf in rival_pfs if _is_decided_by(event, pf, counts[rival.input])]
    if not deciding or event.pf is None:
        return None
    rival, rival_pf = max(deciding, key=lambda entry: entry[1])
    caution = Cause.FAMILY_DECIDES.caution(
        output,
        event=description,
        count=counts[rival.input],
        input=rival.input,
        rival=rival.family,
        stated=rival.stated_family,
        would="could" if reading.is_worst_case else "would",
        rival_pf=_probability_words(rival_pf),
        pf=_probability_words(event.pf),
    )
    return caution, rival_pf > event.pf
