"""The likelihood of readings with bounds agrees with exact references, and simulated values follow the field."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from stochfem.numerics.fields.estimation import FieldData, Likelihood
from stochfem.numerics.fields.imputation import completed
from stochfem.numerics.fields.intervals import FieldIntervals, profile_intervals
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.rival_distribution import as_lognormal, as_normal

INDEPENDENT = np.log([1e-3])


def profile(count, length, seed=0, lower=-np.inf, upper=np.inf):
    """Return a field with mean 10, std 2 and an exponential kernel, read at steps of 1 between two limits."""
    points = np.arange(count, dtype=float)[:, None]
    factor = np.linalg.cholesky(Kernel("exponential", np.array([length]))(points, points))
    values = 10 + 2 * factor @ np.random.default_rng(seed).standard_normal(count)
    sides = (values > upper).astype(int) - (values < lower)
    return FieldData(points, values.clip(lower, upper), np.ones((count, 1)), sides=sides)


def exact_likelihood(data, correlation, mean, std):
    """Return the density of the measured values times the conditional probability of the bounds."""
    measured, bound = data.sides == 0, data.sides != 0
    among_measured = correlation[np.ix_(measured, measured)]
    weights = np.linalg.solve(among_measured, correlation[np.ix_(measured, bound)]).T
    covariance = correlation[np.ix_(bound, bound)] - weights @ correlation[np.ix_(measured, bound)]
    u = (data.values - mean) / std
    sides = data.sides[bound]
    beyond = stats.multivariate_normal(cov=covariance * np.outer(sides, sides), seed=0, abseps=1e-4)
    density = stats.multivariate_normal(cov=among_measured).pdf(u[measured]) / std ** measured.sum()
    return density * beyond.cdf(sides * (weights @ u[measured] - u[bound]))


@pytest.mark.parametrize("error_logit", [-12, -1])
def test_the_likelihood_is_scipys_with_the_mean_integrated_out(error_logit):
    data = profile(14, 3, 3, lower=7.5, upper=np.linspace(10.5, 11.5, 14))
    assert {-1, 1} < set(data.sides)
    fit = Likelihood(data, True, True).fit("exponential", np.array([np.log(3), error_logit]))
    field = Kernel("exponential", fit.lengths)(data.points, data.points)
    correlation = (1 - fit.error_share) * field + fit.error_share * np.eye(14)
    std = np.sqrt(fit.variance)
    means = fit.coefficients[0] + std * np.sqrt(fit.unit_covariance[0, 0]) * np.linspace(-5, 5, 11)
    densities = np.array(
        [[exact_likelihood(data, correlation, mean, std * k) for mean in means] for k in (0.9, 1, 1.1)]
    )
    smaller, exact, larger = np.log(integrate.trapezoid(densities, means))
    assert fit.log_likelihood == pytest.approx(exact, abs=0.02)
    assert exact > max(smaller, larger)
    assert fit.coefficients[0] == pytest.approx(np.average(means, weights=densities[1]), abs=0.02)


@pytest.mark.parametrize("count", [300, 900])
def test_independent_readings_give_scipys_censored_fit(count):
    data = profile(count, 1e-3, lower=7, upper=np.linspace(10, 12, count))
    sample = stats.CensoredData(
        data.values[data.sides == 0], left=data.values[data.sides < 0], right=data.values[data.sides > 0]
    )
    fit = Likelihood(data, True, False).fit("exponential", INDEPENDENT)
    # The restricted likelihood gives a std that is larger by about 1 / (2 n).
    assert [fit.coefficients[0], np.sqrt(fit.variance)] == pytest.approx(stats.norm.fit(sample), rel=1 / count)


def test_the_intervals_of_independent_readings_end_where_the_exact_profile_drops_by_1_92():
    data = profile(150, 1e-3, upper=10.5)
    measured, bounds = data.values[data.sides == 0], data.values[data.sides > 0]

    def loss(mean, std):
        return -stats.norm.logpdf(measured, mean, std).sum() - stats.norm.logsf(bounds, mean, std).sum()

    likelihood = Likelihood(data, True, False)
    likelihood.bounds[:] = INDEPENDENT
    intervals = profile_intervals(likelihood, "exponential", INDEPENDENT)
    least = optimize.minimize(lambda both: loss(*both), [10, 2]).fun
    drops = []
    for end in (np.min, np.max):
        drops.append(
            optimize.minimize_scalar(lambda std, end=end: loss(end(intervals.coefficients), std), bounds=(1, 4)).fun
        )
        drops.append(
            optimize.minimize_scalar(lambda mean, end=end: loss(mean, end(intervals.stds)), bounds=(8, 12)).fun
        )
    assert np.array(drops) - least == pytest.approx(1.92, abs=0.3)


def test_bounds_that_say_nothing_leave_the_fit_of_the_measured_values():
    data = profile(40, 3, upper=11)
    idle = replace(data, values=np.where(data.is_bound, -1e30, data.values))
    result, expected = (
        Likelihood(each, True, False).fit("exponential", np.ones(1)) for each in (idle, data.measured())
    )
    for name in ("log_likelihood", "variance", "coefficients", "unit_covariance", "degrees_of_freedom"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=1e-4)


def test_blocks_give_nearly_the_fit_of_all_the_readings_at_once(monkeypatch):
    data = profile(600, 5, upper=11)
    _, result = Likelihood(data, True, False).maximise("exponential")
    monkeypatch.setattr("stochfem.numerics.fields.vecchia.MAX_EXACT_POINTS", 600)
    _, expected = Likelihood(data, True, False).maximise("exponential")
    for name in ("lengths", "variance", "coefficients", "unit_covariance"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=0.05)


@pytest.mark.parametrize("count", [400, 1200])
def test_simulated_values_keep_the_bounds_and_complete_a_sample_of_the_field(count):
    data = profile(count, 5, lower=7, upper=11)
    fit = Likelihood(data, True, False).fit("exponential", np.log([5]))
    values = completed(data, replace(fit, coefficients=np.array([10]), variance=4)).values
    assert (np.sign(values - data.values) == data.sides).all()
    # The steps of this field's autoregression are independent and standard normal.
    u = (values - 10) / 2
    steps = (u[1:] - np.exp(-1 / 5) * u[:-1]) / np.sqrt(1 - np.exp(-2 / 5))
    assert stats.kstest(steps, "norm").pvalue > 0.01
    # The values behind the bounds are as rough as the true ones, within three standard errors.
    result, expected = (np.diff(each)[data.is_bound[1:]].std() for each in (values, profile(count, 5).values))
    assert result == pytest.approx(expected, rel=3 / np.sqrt(data.is_bound.sum()))


def test_a_normal_and_a_lognormal_field_correspond_by_their_moments():
    centre = np.array([1, 0.5])
    lognormal = FieldIntervals(np.ones((1, 2)), np.array([[2, 0.4], [2, -0.4]]), np.array([0.3, 50]))
    coefficients, stds = as_normal(lognormal, centre)
    at_centre = stats.lognorm(0.3, scale=np.exp(2.2))
    assert [coefficients[0] @ centre, stds[0]] == pytest.approx([at_centre.mean(), at_centre.std()])
    assert [*coefficients[1], stds[1]] == [np.inf, -np.inf, np.inf]
    back = as_lognormal(replace(lognormal, coefficients=coefficients[:1], stds=stds[:1]), centre)
    assert [*back[0][0], *back[1]] == pytest.approx([2, 0.4, 0.3])
