"""The 95 % intervals that come from a surrogate's own error.

A replicate is a random change of the fitted coefficients, of the size of the measured error. Each statistic is computed
again for every replicate, and its interval follows from how much it changes.
"""

from collections.abc import Sequence

import numpy as np

from stochfem.analyses.statistics.records import Intervals, ShareIntervals
from stochfem.analyses.statistics.samples import sample_moments
from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.exponential import mean_products
from stochfem.numerics.surrogates.scalar import STUDENT_FACTOR, ScalarFit
from stochfem.numerics.surrogates.sobol import involved_groups
from stochfem.numerics.surrogates.training import sample_standardised

# The replicates are compared at as many points as give this many values of the terms, within the range below.
_MOST_TERM_VALUES = 20_000_000
_POINTS_RANGE = (4000, 20_000)
# The sampling error of the quantiles comes from this many batches of the sample, with Student's t for that number.
_BATCHES = 10
_BATCH_STUDENT_FACTOR = 2.26


def _interval_around(value: Array | float, changes: Array, below: Array | float, above: Array | float) -> Array:
    """Return the two ends of a value's 95 % interval along a last axis, given its change in each replicate.

    The half-width is Student's factor times the changes' root mean square. `below` and `above` widen each side further.
    """
    half_width = STUDENT_FACTOR * np.sqrt(np.mean(changes**2, axis=0))
    return np.stack([value - half_width - below, value + half_width + above], axis=-1)


def _shape_statistics(y: Array, levels: Sequence[float]) -> Array:
    """Return a sample's skewness, kurtosis and quantiles, in one array."""
    moments = sample_moments(y, levels)
    return np.array([moments.skewness, moments.kurtosis, *moments.quantiles.values()], dtype=float)


def _shape_intervals(sample: Array, y: Array, changes: Array, levels: Sequence[float]) -> Array:
    """Return the intervals of the `sample`'s skewness, kurtosis and quantiles, with one row for each.

    y is a smaller sample of the surrogate, and `changes` holds its changes, with the shape (points, replicates).
    """
    replicates = np.array([_shape_statistics(y + change, levels) for change in changes.T])
    batches = np.array([_shape_statistics(batch, levels) for batch in np.array_split(sample, _BATCHES)])
    sampling_error = _BATCH_STUDENT_FACTOR * batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    shape_changes = replicates - _shape_statistics(y, levels)
    return _interval_around(_shape_statistics(sample, levels), shape_changes, sampling_error, sampling_error)


def _project_changes(expansion: Expansion, points: Array, changes: Array) -> Array:
    """Return each replicate's changes of the output as changes of the coefficients, shape (replicates, terms)."""
    projected = mean_products(expansion, expansion.terms, points, changes).T
    # One far point can swell the projection on a long-tailed input's polynomials past the size of the change itself.
    sizes = np.sqrt(np.mean(changes**2, axis=0))
    norms = np.linalg.norm(projected[:, 1:], axis=1)
    projected[:, 1:] *= (sizes / np.maximum(norms, np.maximum(sizes, 1e-300)))[:, None]
    return projected


def _conversion_error(expansion: Expansion, points: Array, y: Array) -> float:
    """Return the share of the variance by which the chaos of a fitted logarithm's exponential may be off.

    That chaos is itself truncated and sampled, so it is compared with the exponential's own values y at some points.
    """
    missed_share = np.mean(((expansion(points) - y) / expansion.std) ** 2)
    return float(2 * missed_share + 0.03 * np.sqrt(missed_share))


def _sobol_intervals(fit: ScalarFit, term_variances: Array, conversion_error: float) -> ShareIntervals:
    """Return the intervals of the first-order and the total Sobol' indices.

    `term_variances` holds the variance of each term but the constant, with a first row for the fit and one for each
    replicate. The terms that the surrogate lacks may hold a share of the variance as large as its error, and may belong
    to any input.
    """
    joint = fit.standardised_variables.joint
    error = fit.measured_error

    def index_intervals(is_counted: Array) -> dict[str, tuple[float, float]]:
        """Return the interval of each input's index, given which terms count towards it, shape (terms, inputs)."""
        shares = term_variances @ is_counted / term_variances.sum(axis=1)[:, None]
        indices = shares[0]
        below = error * indices + conversion_error
        above = error * (1 - indices) + conversion_error
        ends = _interval_around(indices, shares[1:] - indices, below, above)
        return dict(zip(joint.groups, ends.clip(0, 1).tolist(), strict=True))

    is_involved = involved_groups(fit.orthonormal.terms[1:], joint)
    is_alone = is_involved & (is_involved.sum(axis=1, keepdims=True) == 1)
    return ShareIntervals(first=index_intervals(is_alone), total=index_intervals(is_involved))


def surrogate_intervals(fit: ScalarFit, sample: Array, levels: Sequence[float]) -> Intervals | None:
    """Return the 95 % intervals of the moments, quantiles and Sobol' indices, or None if the fit has no replicates.

    `sample` is the sample of the surrogate from which the skewness, the kurtosis and the quantiles were taken.
    """
    coefficient_changes = fit.draws()
    if coefficient_changes is None:
        return None
    expansion = fit.orthonormal
    count = int(np.clip(_MOST_TERM_VALUES // len(expansion.terms), *_POINTS_RANGE))
    points = sample_standardised(fit.standardised_variables, count)
    y, changes = fit.values_and_changes(coefficient_changes, points)
    conversion_error = 0.0
    if fit.logarithm:
        coefficient_changes = _project_changes(expansion, points, changes)
        conversion_error = _conversion_error(expansion, points, y)
    elif fit.standardised_variables.is_dependent:
        coefficient_changes = fit.basis.coefficients(coefficient_changes.T).T
        # An error is twice as large a share of the variance as of the std.
        conversion_error = 2 * fit.basis.quadrature_error(fit.expansion)

    mean_error = conversion_error * expansion.std / 2
    mean = _interval_around(expansion.mean, coefficient_changes[:, 0], mean_error, mean_error)

    coefficients = np.vstack([expansion.coefficients, expansion.coefficients + coefficient_changes])
    term_variances = (coefficients[:, 1:] / expansion.std) ** 2
    std_changes = np.sqrt(term_variances.sum(axis=1)[1:]) - 1
    # The terms that the surrogate lacks can only add to the variance.
    by_missing_terms = np.sqrt(1 + fit.measured_error) - 1
    std_factors = _interval_around(1, std_changes, conversion_error / 2, by_missing_terms + conversion_error / 2)

    skewness, kurtosis, *quantiles = _shape_intervals(sample, y, changes, levels).tolist()
    return Intervals(
        mean=mean.tolist(),
        std=(expansion.std * std_factors.clip(0)).tolist(),
        skewness=skewness,
        kurtosis=kurtosis,
        quantiles=dict(zip(map(repr, levels), quantiles, strict=True)),
        sobol=_sobol_intervals(fit, term_variances, conversion_error),
    )
