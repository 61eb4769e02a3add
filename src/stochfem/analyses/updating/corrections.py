"""The first-order correction of an updated probability for the mesh and for the truncation of the fields."""

import math

import numpy as np

from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95, beta_from_pf, pf_from_beta
from stochfem.analyses.reliability.quoted_probability import LARGEST_CORRECTION_ERROR
from stochfem.analyses.summary import Probability
from stochfem.analyses.updating.model_errors import SOURCES, Site, SiteErrors, Source, errors_at
from stochfem.analyses.updating.records import EventSensitivity
from stochfem.core.arrays import Array

# The derivatives come from a sample, and hold only for small changes. So a correction may be off by this share.
_FIRST_ORDER_ERROR = 0.25
_SOURCE_WORDS = {"mesh": "the mesh", "field": "the truncation of the fields"}


def _sum_by_output(terms: Array, sites: list[Site]) -> float:
    """Return the size of some terms together. Those of one output come from the same runs, and so add with signs."""
    _, outputs = np.unique([site.output for site in sites], return_inverse=True)
    return float(np.linalg.norm(np.bincount(outputs, terms)))


def _change_of_beta(beta: float, derivatives: Array, errors: SiteErrors, sites: list[Site]) -> tuple[float, float]:
    """Return what one source's errors add to beta, and the 95 % half-width of that.

    The bias moves the limit state. The scatter acts as a further random variable, which brings beta nearer to 0.
    """
    by_bias = float(derivatives @ errors.bias)
    spread = _sum_by_output(derivatives * errors.scatter, sites)
    by_scatter = (beta + by_bias) * (1 / math.hypot(1, spread) - 1)
    by_doubt = STANDARD_ERRORS_95 * _sum_by_output(derivatives * errors.doubt, sites)
    by_first_order = _FIRST_ORDER_ERROR * float(np.linalg.norm(_parts_by_sign(derivatives * errors.bias)))
    return by_bias + by_scatter, math.hypot(by_doubt, by_first_order, by_scatter)


def _parts_by_sign(terms: Array) -> Array:
    """Return the sum of the positive terms and that of the negative ones. They may cancel, but their errors do not."""
    return np.array([terms[terms > 0].sum(), terms[terms < 0].sum()])


def _with_changed_beta(event: Probability, change: float, half_width: float) -> Probability:
    """Return a probability whose beta is changed, and whose interval is widened by a half-width in beta."""
    assert event.beta is not None
    beta = event.beta + change
    interval = None
    if event.interval:
        above = math.hypot(max(0.0, beta_from_pf(event.interval[0]) - event.beta), half_width)
        below = math.hypot(max(0.0, event.beta - beta_from_pf(event.interval[1])), half_width)
        interval = (pf_from_beta(beta + above), pf_from_beta(beta - below))
    return event.replaced(pf=pf_from_beta(beta), beta=beta, interval=interval)


def uncorrected(event: Probability, evidence: Evidence) -> Probability:
    """Return a probability whose budget says that the errors of any mesh and fields are not measured."""
    parts = {source: None if getattr(evidence.sources, source) else 0.0 for source in SOURCES}
    return event.replaced(budget=event.budget.replaced(**parts))


def corrected(
    event: Probability, sensitivity: EventSensitivity, reading_sites: list[Site], evidence: Evidence
) -> Probability:
    """Return a probability that is corrected for each source whose error is known at every reading and threshold."""
    event = uncorrected(event, evidence)
    by_logarithm = np.array([*sensitivity.by_mode, *sensitivity.by_reading])
    if not event.pf or event.beta is None or not np.isfinite(by_logarithm).all():
        return event
    beta = event.beta
    derivatives = -by_logarithm * event.pf * math.sqrt(2 * math.pi) * math.exp(beta**2 / 2)
    sites = [*map(Site.of_mode, sensitivity.modes), *reading_sites]
    changes: dict[Source, float] = {}
    half_width = 0.0
    for source in SOURCES:
        errors = errors_at(sites, source, evidence)
        if getattr(evidence.sources, source) and errors.is_measured.all():
            changes[source], own_half_width = _change_of_beta(beta, derivatives, errors, sites)
            half_width = math.hypot(half_width, own_half_width)
    if not changes:
        return event
    words = " and ".join(_SOURCE_WORDS[source] for source in changes)
    budget = event.budget.replaced(**{str(source): change for source, change in changes.items()})
    event = _with_changed_beta(event, sum(changes.values()), half_width)
    event = event.replaced(
        budget=budget, basis=f"{event.basis}{'; it is' if event.doubt_codes else ','} corrected for {words}"
    )
    return event if half_width < LARGEST_CORRECTION_ERROR else event.doubted(Doubt.UNCERTAIN_CORRECTION)
