"""An event's updated probability, with its interval and its sensitivity to errors of the model."""

import math

import numpy as np
import scipy

from stochfem.analyses.error_budget.records import Parts
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95, beta_from_pf, pf_from_beta
from stochfem.analyses.summary import Probability
from stochfem.analyses.updating.density import Event, PosteriorDensity
from stochfem.analyses.updating.readings import NOTHING_GIVEN
from stochfem.analyses.updating.records import EventSensitivity
from stochfem.analyses.updating.replicas import REPLICAS, SampledEvent
from stochfem.core.arrays import Array

# A derivative is the change from a shift by this share of the quantity's spread in the event.
_SHIFT_SHARE = 0.15
# So many points of the posterior are reweighted for it.
_REWEIGHTED_POINTS = 8000
# The runs that a surrogate was checked with are then fitted too. That is taken to leave this share of their error.
_SHARE_OF_CHECKED_ERROR = 0.5


def _by_modes(event: Event, values: Array) -> Array:
    """Return the derivative of ln pf by each mode's output, from the values of those outputs at points of the event."""
    excesses = event.excesses(values)
    if not event.join:
        # With the median excess for a shift, the formula is exact for an exponential tail.
        return np.asarray(event.signs * math.log(2) / max(np.median(excesses), 1e-300))
    derivatives = np.zeros(len(event.modes))
    for i, own in enumerate(excesses.T):
        shifted = excesses.copy()
        shift = 2 * _SHIFT_SHARE * np.median(own[own > 0]) if (own > 0).any() else 0
        shifted[:, i] -= shift
        if shift:
            derivatives[i] = -np.log(np.mean(event.joined(shifted) > 0)) / shift
    return np.asarray(event.signs * derivatives)


def _by_quantities(density: PosteriorDensity, in_event: Array, posterior: Array) -> Array:
    """Return the derivative of ln pf by each measured quantity, by reweighting the points for a small shift of it.

    A quantity with a bound is shifted towards that bound, since no weight can bring back the points beyond it.
    """
    likelihood = density.likelihood
    count = len(likelihood.quantities)
    directions = np.ones(count)
    directions[likelihood.quantity_of[likelihood.signs > 0]] = -1
    samples = [(*density.measured(points), points[:, density.variables :]) for points in (in_event, posterior)]
    shifts = _SHIFT_SHARE * directions * samples[0][0].std(axis=0)
    derivatives = np.zeros(count)
    for i in np.flatnonzero(shifts).tolist():
        changes = []
        for means, stds, v in samples:
            own = likelihood.of_one_quantity(i)
            before = own.log(means[:, [i]], stds[:, [i]], v)
            after = own.log(means[:, [i]] + shifts[i], stds[:, [i]], v)
            changes.append(scipy.special.logsumexp(after - before) - np.log(len(means)))
        derivatives[i] = (changes[0] - changes[1]) / shifts[i]
    return derivatives


def sensitivity_and_error(
    density: PosteriorDensity, event: Event, sampled: SampledEvent, posterior: Array, checked_error: float
) -> tuple[EventSensitivity, float]:
    """Return the derivatives of ln pf by the model's values, and the standard error of ln pf from the surrogate.

    That error follows from the stds at points of the event, and from a share of the last runs' `checked_error`.
    """
    quantity_of = density.likelihood.quantity_of
    by_modes = np.zeros(len(event.modes))
    by_quantities = np.zeros(len(density.likelihood.quantities))
    error = 0.0
    if 0 < sampled.probability < 1:
        values, stds = density.responses.predictor(NOTHING_GIVEN, event.columns)(sampled.points[:, : density.variables])
        by_modes = _by_modes(event, values)
        by_quantities = _by_quantities(density, sampled.points, density.some_of(posterior, _REWEIGHTED_POINTS))
        measured_stds = density.measured(sampled.points)[1]
        # If the surrogate is off by its std s, the share s / (sqrt(2 pi) scale) of the event's points is not in it.
        doubtful_share = scipy.special.ndtr(-event.joined(event.excesses(values) / np.maximum(stds, 1e-300))).mean()
        of_readings = by_quantities * np.median(measured_stds, axis=0)
        error = math.hypot(
            math.sqrt(2 * math.pi) * doubtful_share, *of_readings, _SHARE_OF_CHECKED_ERROR * checked_error
        )
    by_reading = (by_quantities / np.bincount(quantity_of))[quantity_of]
    record = EventSensitivity(
        modes=event.modes, join=event.join, by_mode=by_modes.tolist(), by_reading=by_reading.tolist()
    )
    return record, error


def quoted_probability(event: Event, sampled: SampledEvent, surrogate_error: float, basis: str) -> Probability:
    """Return the probability of an event with its interval, still without any doubt.

    `surrogate_error` is the standard error of ln pf. A system is quoted as a margin that lies below 0.
    """
    pf = sampled.probability
    beta = None
    budget = Parts(mesh=None, field=None, surrogate=None, sampling=None)
    if pf == 0:
        interval = (0.0, sampled.upper_bound)
    elif pf == 1:
        # If none of n independent points lies outside, the 95 % interval of that probability ends at 3.7 / n.
        interval = (1 - 3.7 / len(sampled.points), 1.0)
    else:
        beta = beta_from_pf(pf)
        # This factor turns a change of ln pf into one of beta.
        to_beta = pf * math.sqrt(2 * math.pi) * math.exp(beta**2 / 2)
        student = scipy.special.stdtrit(REPLICAS - 1, 0.975)
        half_width = to_beta * math.hypot(student * sampled.cov, STANDARD_ERRORS_95 * surrogate_error)
        interval = (pf_from_beta(beta + half_width), pf_from_beta(beta - half_width))
        budget = budget.replaced(surrogate=to_beta * surrogate_error, sampling=to_beta * sampled.cov)
    return Probability(
        side="below" if event.join else event.modes[0].side,
        threshold=0 if event.join else event.modes[0].threshold,
        pf=pf,
        beta=beta,
        interval=interval,
        budget=budget,
        trusted=True,
        basis=basis,
        method="subset",
        using="surrogate",
    )
