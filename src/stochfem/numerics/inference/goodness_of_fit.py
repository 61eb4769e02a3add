"""Whether a sample contradicts the distribution that was fitted to it: the Anderson-Darling test.

The p-value comes from a parametric bootstrap. Samples are drawn from the fit, censored and rounded like the real one,
and fitted again, so that the p-value allows for the fitted parameters, the bounds and the rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.inference.fitting import DataFit, without_warnings
from stochfem.numerics.inference.likelihood import Likelihood
from stochfem.numerics.inference.search import refitted

SIGNIFICANCE = 0.01
"""A family is rejected if its p-value is no larger than this. It is low since a study tests several inputs."""
MOST_JUDGED = 500
"""No real quantity follows a family exactly, so thousands of values reject every one. A larger sample is therefore
judged by this many of its values, evenly spaced in rank."""

# Samples are simulated in batches, until enough of them fit worse than the real one (Besag and Clifford, 1991).
_BATCH = 100
_MOST_BATCHES = 5
_ENOUGH_WORSE = 50
# Probabilities are kept this far from 0 and 1, and a narrower range of them than the second number is a point.
_LEAST_PROBABILITY = 1e-13
_LEAST_WIDTH = 1e-8
_TURNBULL_ITERATIONS = 2000
_TURNBULL_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Rejection:
    """The result of the Anderson-Darling test of a fit."""

    statistic: float
    """A^2, less the part that tied values cause."""
    p_value: float
    """The share of the samples from the fitted distribution that fit their own distributions as badly."""
    count: int
    """The number of values that were judged, which is at most `MOST_JUDGED`."""

    @property
    def is_rejected(self) -> bool:
        """Whether the sample contradicts the family at the level `SIGNIFICANCE`."""
        return self.p_value <= SIGNIFICANCE


def plotting_positions(values: Array, sides: Array | None = None) -> Array:
    """Return an estimate of P(X <= x) at each measured value that assumes no family, and NaN at each bound.

    Without bounds it is Hazen's (i - 1/2) / n. With them it is the middle of the step of Turnbull's estimate, which is
    that of Kaplan and Meier if all the bounds are on one side.
    """
    sides = np.zeros(len(values)) if sides is None else sides
    order = np.lexsort((sides, values))
    sides = sides[order]
    is_measured = sides == 0
    # Probability lies on the measured values, and beyond a bound only where no other value could take it.
    is_last = np.append(sides[1:] < 0, True)
    is_first = np.append(True, sides[:-1] > 0)
    masses = (is_measured | (sides > 0) & is_last | (sides < 0) & is_first) / len(sides)
    for _ in range(_TURNBULL_ITERATIONS):
        from_lower_bounds = np.divide(1, np.cumsum(masses[::-1])[::-1], out=np.zeros(len(sides)), where=sides > 0)
        from_upper_bounds = np.divide(1, np.cumsum(masses), out=np.zeros(len(sides)), where=sides < 0)
        shares = np.cumsum(from_lower_bounds) + np.cumsum(from_upper_bounds[::-1])[::-1]
        previous = masses
        masses = (is_measured + masses * shares) / len(sides)
        if np.abs(masses - previous).max() < _TURNBULL_TOLERANCE:
            break
    positions = np.empty(len(sides))
    positions[order] = np.where(is_measured, np.cumsum(masses) - masses / 2, np.nan)
    return positions


def anderson_darling(probabilities: Array, sides: Array) -> Array:
    """Return A^2 = n * integral of (G(u) - u)^2 / (u (1 - u)) du for each row of the probabilities u = F(x).

    G is the empirical distribution function of u, in which a bound is spread evenly over the probabilities on its
    side. Without bounds this is the usual statistic.
    """
    rows, count = probabilities.shape
    order = np.argsort(probabilities, axis=1)
    u = np.clip(np.take_along_axis(probabilities, order, axis=1), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    sides = np.take_along_axis(sides, order, axis=1)
    is_lower = (sides > 0) & (1 - u > _LEAST_WIDTH)
    is_upper = (sides < 0) & (u > _LEAST_WIDTH)
    zeros = np.zeros((rows, 1))

    def of_passed(terms: Array) -> Array:
        """Return the mean of the terms of the values below each gap between two values, counting others as 0."""
        return np.asarray(np.hstack([zeros, np.cumsum(terms, axis=1)]) / count)

    # In each gap G(u) - u is linear, and these are its values when extended to u = 0 and to u = 1.
    at_zero = of_passed(np.where(is_lower, -u / (1 - u), 1))
    at_one = of_passed(np.ones_like(u)) + of_passed((is_upper / u)[:, ::-1])[:, ::-1] - 1
    start = np.hstack([zeros + _LEAST_PROBABILITY, u])
    end = np.hstack([u, zeros + 1 - _LEAST_PROBABILITY])
    width = end - start
    integrals = at_zero**2 * np.log1p(width / start) + at_one**2 * np.log1p(width / (1 - end))
    return np.asarray(count * (integrals - (at_one - at_zero) ** 2 * width).sum(axis=1))


def _censoring_limits(values: Array, sides: Array, count: int, generator: np.random.Generator) -> Array:
    """Return `count` rows of the limit above which each test of a sample would have given only a lower bound.

    A lower bound is its own limit. Any other test gets one above its value, from the Kaplan-Meier estimate of the
    limits' distribution (Davison and Hinkley, 1997, section 3.5).
    """
    order = np.lexsort((sides, values))
    at_risk = np.arange(len(values), 0, -1)
    survival = np.cumprod(1 - (sides[order] > 0) / at_risk)
    levels = survival * generator.random((count, len(values)))
    limits = np.empty(levels.shape)
    limits[:, order] = np.append(values[order], np.inf)[np.searchsorted(-survival, -levels)]
    return np.where(sides > 0, values, limits)


def _share_of_ties(probabilities: Array, sides: Array) -> Array:
    """Return the part of each row's A^2 that its tied values cause, by making one large step of several small ones.

    For t ties among n values at the probability u it is about t (t^2 - 1) / (12 n^2 u (1 - u)).
    """
    count = probabilities.shape[1]
    # Bounds get distinct numbers above 1, so that they are tied with nothing.
    u = np.sort(np.where(sides == 0, probabilities, 2 + np.arange(count)), axis=1)
    ranks = np.arange(count)
    first = np.maximum.accumulate(np.where(np.diff(u, prepend=-1) != 0, ranks, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.diff(u, append=-1) != 0, ranks, count)[:, ::-1], axis=1)[:, ::-1]
    # Far in a tail the formula fails, and there the ties' share of the ranks stands for u.
    middle = (first + last + 1) / (2 * count)
    variances = np.maximum(u * (1 - u), middle * (1 - middle))
    return np.asarray((((last - first + 1) ** 2 - 1) / variances).sum(axis=1) / (12 * count**2))


def _statistics(sample: Likelihood, parameters: Array, values: Array, sides: Array) -> Array:
    """Return the test's statistic for each row of parameters, values and sides. Ties alone are no misfit."""
    probabilities, _ = sample.tails(parameters, values)
    return np.asarray(anderson_darling(probabilities, sides) - _share_of_ties(probabilities, sides))


def _rounded_alike(simulated: Array, measured: Array) -> Array:
    """Return simulated values that are rounded as the real ones seem to be.

    A value that occurs twice among the real ones stands for all that are nearer to it than to any other, up to half
    the coarsest step of rounding.
    """
    distinct, counts = np.unique(measured, return_counts=True)
    if len(distinct) < 2 or counts.max() < 2:
        return simulated
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    coarsest_step = np.minimum(gaps[:-1], gaps[1:])[counts > 1].max()
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, simulated)
    is_rounded = (counts[nearest] > 1) & (np.abs(simulated - distinct[nearest]) <= coarsest_step / 2)
    return np.where(is_rounded, distinct[nearest], simulated)


def _simulated_samples(fit: DataFit, sample: Likelihood, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return the values and the sides of a batch of samples from the fit, censored and rounded like the real one."""
    values = fit.marginal.from_normal_in_bulk(generator.standard_normal((_BATCH, len(sample.values))))
    sides = np.zeros(values.shape)
    for side in (1, -1):
        if (sample.sides == side).any():
            limits = side * _censoring_limits(side * sample.values, side * sample.sides, _BATCH, generator)
            is_censored = (side * values > side * limits) & (sides == 0)
            values = np.where(is_censored, limits, values)
            sides[is_censored] = side
    return np.where(sides == 0, _rounded_alike(values, sample.values[sample.sides == 0]), values), sides


def _judged_sample(likelihood: Likelihood) -> Likelihood:
    """Return the sorted sample, of which a large one keeps `MOST_JUDGED` values that are evenly spaced in rank."""
    order = np.lexsort((likelihood.values, likelihood.sides))
    if len(order) > MOST_JUDGED:
        order = order[((np.arange(MOST_JUDGED) + 0.5) * len(order) / MOST_JUDGED).astype(int)]
    return replace(likelihood, values=likelihood.values[order], sides=likelihood.sides[order])


def rejection(fit: DataFit) -> Rejection:
    """Return the Anderson-Darling test of a fit. The same sample always gives the same p-value."""
    sample = _judged_sample(fit.likelihood)
    worse = 0
    total = 0
    with without_warnings():
        statistic = _statistics(sample, fit.parameters[None], sample.values[None], sample.sides[None])[0]
        # With one seed for all, its chance error would shift the test's level for every sample of this size alike.
        generator = np.random.default_rng(round(1000 * abs(np.nan_to_num(statistic))))
        for _ in range(_MOST_BATCHES if (sample.sides == 0).any() else 0):
            values, sides = _simulated_samples(fit, sample, generator)
            parameters = refitted(sample, fit.parameters, values, sides)
            statistics = _statistics(sample, parameters, values, sides)
            # A sample that has no fit would not have been tested, and so does not count.
            worse += int((statistics >= statistic).sum())
            total += int(np.isfinite(statistics).sum())
            if worse >= _ENOUGH_WORSE:
                break
    return Rejection(float(statistic), float((worse + 1) / (total + 1)), len(sample.values))
