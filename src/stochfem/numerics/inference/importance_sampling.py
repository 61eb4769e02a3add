"""Sampling a density of a few variables that is known but for a constant, by adaptive importance sampling."""

from collections.abc import Callable

import numpy as np
import scipy

from stochfem.core.arrays import Array

# A function from points, with the shape (points, variables), to the logarithm of the density at each.
LogDensity = Callable[[Array], Array]

# The proposal is Student's distribution with so few degrees of freedom that its tails are heavier than the target's.
_PROPOSAL_DOF = 4
_POINTS_PER_ROUND = 1024
_MOST_ROUNDS = 12
# The last sample has this many points for each that is asked for.
_OVERSAMPLING = 4
# A proposal suits the target if its effective sample size is this share of its points.
_GOOD_SHARE = 0.5
# Weights are flattened until this share is effective, before the next proposal is fitted to them.
_LEAST_SHARE = 0.05
# The steps of a Markov chain that each point takes if no proposal suited the target.
_CHAIN_STEPS = 60


def _normalised(log_weights: Array) -> Array:
    """Return the weights with the sum 1."""
    return np.asarray(scipy.special.softmax(log_weights))


def _effective_share(log_weights: Array) -> float:
    """Return the effective sample size of these weights, as a share of their number."""
    return float(1 / np.sum(_normalised(log_weights) ** 2) / len(log_weights))


def _weighted_sample(
    log_density: LogDensity, centre: Array, factor: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return Sobol' points of Student's distribution with this centre and Cholesky factor, and their log-weights."""
    uniform = scipy.stats.qmc.Sobol(len(centre) + 1, bits=30, rng=rng).random(count) + 2.0**-31
    chi_squared = scipy.special.chdtri(_PROPOSAL_DOF, uniform[:, -1:])
    standard = scipy.special.ndtri(uniform[:, :-1]) * np.sqrt(_PROPOSAL_DOF / chi_squared)
    log_proposal = -(_PROPOSAL_DOF + len(centre)) / 2 * np.log1p((standard**2).sum(axis=1) / _PROPOSAL_DOF)
    points = centre + standard @ factor.T
    return points, log_density(points) - log_proposal


def _fit_proposal(points: Array, log_weights: Array) -> tuple[Array, Array]:
    """Return the mean and the Cholesky factor of the covariance of the points, with flattened weights."""
    least_share = min(_LEAST_SHARE, np.isfinite(log_weights).mean() / 2)
    while _effective_share(log_weights) < least_share:
        log_weights = log_weights / 2
    weights = _normalised(log_weights)
    centre = weights @ points
    deviations = points - centre
    return centre, np.linalg.cholesky((weights * deviations.T) @ deviations)


def _resample(points: Array, log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return equally weighted points in a random order, by stratified resampling.

    The points are sorted into equally likely strips of the last variable, and within each by the one before. That
    spreads the chosen ones far more evenly than a random sample.
    """
    weights = _normalised(log_weights)
    by_last = np.argsort(points[:, -1])
    strips = np.floor(np.sqrt(count) * np.cumsum(weights[by_last]))
    order = by_last[np.lexsort([points[by_last, max(-2, -points.shape[1])], strips])]
    cumulative = np.cumsum(weights[order])
    chosen = np.searchsorted(cumulative, cumulative[-1] * (np.arange(count) + rng.random(count)) / count)
    return np.asarray(points[rng.permutation(order[chosen])])


def _move_by_chains(log_density: LogDensity, points: Array, rng: np.random.Generator) -> Array:
    """Return the points after Metropolis steps, which are differences of two other points (ter Braak, 2006)."""
    logs = log_density(points)
    for _ in range(_CHAIN_STEPS):
        differences = rng.permutation(points) - rng.permutation(points)
        # Steps of many lengths suit both the narrow and the wide parts of a curved density.
        proposed = points + 10 ** rng.uniform(-1, 0, (len(points), 1)) * differences
        proposed_logs = log_density(proposed)
        is_accepted = np.log(rng.random(len(points))) < proposed_logs - logs
        points = np.where(is_accepted[:, None], proposed, points)
        logs = np.where(is_accepted, proposed_logs, logs)
    return points


def sample_density(log_density: LogDensity, first_std: Array, count: int, rng: np.random.Generator) -> Array:
    """Return equally weighted points of a density, with the shape (count, variables). `count` is a power of two.

    The density must lie near the origin, with about the standard deviations `first_std`.
    """
    centre = np.zeros(len(first_std))
    factor = np.diag(first_std)
    for _ in range(_MOST_ROUNDS):
        points, log_weights = _weighted_sample(log_density, centre, factor, _POINTS_PER_ROUND, rng)
        if np.isfinite(log_weights).mean() < _LEAST_SHARE:
            # Nearly all points are impossible, so the density is far narrower than the proposal.
            factor = factor / 4
            continue
        centre, factor = _fit_proposal(points, log_weights)
        if _effective_share(log_weights) > _GOOD_SHARE:
            break
    points, log_weights = _weighted_sample(log_density, centre, factor, _OVERSAMPLING * count, rng)
    resampled = _resample(points, log_weights, count, rng)
    if _effective_share(log_weights) > 1 / _OVERSAMPLING:
        return resampled
    return _move_by_chains(log_density, resampled, rng)
