"""Reading the range of an event's reliability index at the value that is quoted for it."""

from dataclasses import dataclass

import numpy as np

from stochfem.analyses.data_error.records import LARGEST_BETA, BetaRange, DataErrors, EventRange, RivalBetas
from stochfem.analyses.reliability.estimate import beta_from_pf
from stochfem.analyses.reliability.records import EventModes
from stochfem.analyses.statistics.cautions import poor_fit_caution
from stochfem.analyses.summary import Probability, Summary
from stochfem.core.arrays import Array

# A function shows how an event depends on the inputs only if its own index is within this of the quoted method's.
_LARGEST_DISAGREEMENT = 0.5


@dataclass(frozen=True)
class Reading:
    """The range of one event's index."""

    low: float
    high: float
    by_input: dict[str, float]
    """The mean squared change of the index that each input causes alone."""
    rivals: list[tuple[RivalBetas, float]]
    """Each rival family, with the index that it gives."""
    is_worst_case: bool = False


def _read_at_beta(betas: BetaRange, beta: float) -> Reading:
    """Return the range at the threshold whose index with the fitted distributions is `beta`."""
    is_possible = np.abs(betas.fitted) < LARGEST_BETA

    def read(values: Array) -> float:
        return float(np.interp(beta, betas.fitted[is_possible], values[is_possible]))

    def read_index(values: Array) -> float:
        """Return an index as `beta` plus its change, which also holds somewhat beyond the ends of the series."""
        return beta + read(values - betas.fitted)

    by_input = {name: read(values) for name, values in betas.by_input.items()}
    rivals = [(rival, read_index(rival.betas)) for rival in betas.rivals]
    return Reading(read_index(betas.low), read_index(betas.high), by_input, rivals)


def _read_at_own_threshold(event: EventRange) -> Reading:
    """Return the range at the event's own threshold, for an event whose quoted probability is 0 or 1."""
    betas = event.betas
    i = event.own_threshold
    by_input = {name: float(values[i]) for name, values in betas.by_input.items()}
    return Reading(betas.low[i], betas.high[i], by_input, [(rival, rival.betas[i]) for rival in betas.rivals])


def _worst_case(errors: DataErrors, beta: float) -> Reading:
    """Return the widest range that any one input gives, if it decides the event alone."""
    readings = [_read_at_beta(betas, beta) for betas in errors.worst_cases]
    return Reading(
        low=min(reading.low for reading in readings),
        high=max(reading.high for reading in readings),
        by_input={name: square for reading in readings for name, square in reading.by_input.items()},
        rivals=[rival for reading in readings for rival in reading.rivals],
        is_worst_case=True,
    )


def _has_the_event_right(candidate: EventRange, quoted: Probability, summary: Summary) -> bool:
    """Return whether the function that a range was computed on agrees with the method that gave the probability."""
    outputs = [mode.output for mode in candidate.modes]
    if candidate.is_on_chaos and any(poor_fit_caution(name, summary.outputs[name]) for name in outputs):
        return False
    own_beta = float(candidate.betas.fitted[candidate.own_threshold])
    if quoted.beta is not None:
        return abs(own_beta - (quoted.beta - quoted.budget.correction)) <= _LARGEST_DISAGREEMENT
    low, high = quoted.interval or (0, 1)
    return beta_from_pf(high) - _LARGEST_DISAGREEMENT <= own_beta <= beta_from_pf(low) + _LARGEST_DISAGREEMENT


def read_range(errors: DataErrors, event: EventModes, quoted: Probability, summary: Summary) -> Reading | None:
    """Return the range of an event's index from the data, or None if the event has no probability."""
    if quoted.pf is None or (quoted.beta is None and quoted.interval is None):
        return None
    for candidate in errors.events:
        if (candidate.modes, candidate.join) == event and _has_the_event_right(candidate, quoted, summary):
            if quoted.beta is None:
                return _read_at_own_threshold(candidate)
            return _read_at_beta(candidate.betas, quoted.beta)
    if quoted.beta is not None:
        return _worst_case(errors, quoted.beta)
    assert quoted.interval
    return _worst_case(errors, beta_from_pf(quoted.interval[0 if quoted.pf else 1]))
