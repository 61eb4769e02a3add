"""The test of a fitted family, against SciPy and its own level."""

import numpy as np
import pytest
import scipy
from pytest import approx

from stochfem.numerics.inference.fitting import fit_distribution
from stochfem.numerics.inference.goodness_of_fit import MOST_JUDGED, anderson_darling, plotting_positions, rejection


def test_the_statistic_and_the_p_value_are_scipys():
    x = np.random.default_rng(3).lognormal(0, 0.25, 40)
    result = rejection(fit_distribution("lognormal", x))
    expected = scipy.stats.goodness_of_fit(scipy.stats.lognorm, x, known_params={"loc": 0}, n_mc_samples=499, rng=0)
    assert result.statistic == approx(expected.statistic)
    assert result.p_value == approx(expected.pvalue, abs=0.12)
    assert rejection(fit_distribution("lognormal", 1e9 * x[::-1])).p_value == result.p_value


def test_the_statistic_with_bounds_is_its_integral():
    u = np.random.default_rng(0).random((6, 1))
    sides = np.array([[1], [0], [-1], [0], [1], [-1]])
    grid = (np.arange(100_000) + 0.5) / 100_000
    spread = np.select([sides > 0, sides < 0], [(grid - u) / (1 - u), grid / u], grid >= u).clip(0, 1).mean(axis=0)
    assert anderson_darling(u.T, sides.T) == approx(6 * np.mean((spread - grid) ** 2 / grid / (1 - grid)), rel=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_the_plotting_positions_halve_the_steps_of_kaplan_and_meier(side):
    rng = np.random.default_rng(0)
    x = rng.random(30)
    is_bound = rng.random(30) < 0.4
    cdf = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(x, is_bound)).cdf
    expected = np.where(is_bound, np.nan, (cdf.evaluate(x) + cdf.evaluate(x - 1e-9)) / 2)
    positions = plotting_positions(side * x, side * is_bound)
    assert (positions if side > 0 else 1 - positions) == approx(expected, abs=1e-6, nan_ok=True)


def test_many_values_reject_a_clear_misfit_and_not_a_trivial_one():
    u = np.random.default_rng(0).standard_normal(20_000)
    trivial = rejection(fit_distribution("normal", np.exp(0.04 * u)))
    assert scipy.stats.normaltest(np.exp(0.04 * u)).pvalue < 1e-6
    assert (trivial.is_rejected, trivial.count) == (False, MOST_JUDGED)
    assert rejection(fit_distribution("normal", np.exp(0.3 * u))).is_rejected


def test_rounding_hides_neither_two_populations_nor_an_outlier():
    x = np.round(np.random.default_rng(0).normal(30, 2, 60))
    assert not rejection(fit_distribution("normal", x)).is_rejected
    assert rejection(fit_distribution("normal", x + 15 * (np.arange(60) % 2))).is_rejected
    assert rejection(fit_distribution("normal", np.append(x, 60))).is_rejected


@pytest.mark.slow
@pytest.mark.parametrize(("step", "limit"), [(0.5, np.inf), (1e-9, 0.5)])
def test_the_right_family_is_rejected_at_about_the_level(step, limit):
    """Of 150 samples, 7.5 are expected, and 1 to 16 have a probability of 99.8 %."""
    samples = np.round(np.random.default_rng(0).standard_normal((150, 50)) / step) * step
    fits = [fit_distribution("normal", np.minimum(x, limit), 1 * (x > limit)) for x in samples]
    assert 1 <= sum(rejection(fit).p_value <= 0.05 for fit in fits) <= 16
