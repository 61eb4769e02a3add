"""Kriging along an oblique direction, and kriging with gradients."""

import numpy as np
import pytest
from scipy import optimize

from stochfem.numerics.surrogates.gradient_kriging import fit_gradient_kriging
from stochfem.numerics.surrogates.kriging import Kriging, negative_log_posterior


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_the_gradient_by_a_direction_is_that_of_differences_for_several_columns(is_gaussian):
    z = np.random.default_rng(0).standard_normal((15, 3))
    data = (z, np.column_stack([np.sin(z).sum(axis=1), np.cos(z[:, 0])]), np.array([0, 1, 1]), is_gaussian)
    start = np.array([0.5, 1, -1, -2, -3, -2, -5, 0.3, -0.5, 0.2])
    expected = optimize.approx_fprime(start, lambda p: negative_log_posterior(p, *data)[0], 1e-6)
    assert negative_log_posterior(start, *data)[1] == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_the_direction_of_a_ridge_function_is_found():
    rng = np.random.default_rng(0)
    direction = np.array([1, -1, 1, 0.5]) / 3.25**0.5
    z, others = rng.standard_normal((2, 50, 4))
    groups = np.arange(4)
    plain = Kriging.fit(z, np.tanh(2 * z @ direction), groups, False, None, 25)
    oblique = Kriging.fit(z, np.tanh(2 * z @ direction), groups, False, plain.start_with_further_direction(), 50)
    (fitted,) = oblique.prior.directions
    assert abs(fitted @ direction) == pytest.approx(np.linalg.norm(fitted), rel=1e-3)
    assert oblique.misfit < plain.misfit
    assert np.median(np.abs(oblique.mean(others) - np.tanh(2 * others @ direction))) < 0.01


def test_thirty_gradients_predict_a_curved_response_in_a_hundred_variables_with_an_honest_std():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((100, 6)) * 0.25 / np.arange(1, 101)[:, None]

    def response(u, settings):
        terms = np.exp(u @ rows + 0.2 * settings)
        return terms.sum(axis=1, keepdims=True), (terms @ rows.T)[..., None]

    u, settings = np.hsplit(rng.standard_normal((30, 101)), [100])
    kriging = fit_gradient_kriging(u, settings, *response(u, settings))
    u, settings = np.hsplit(rng.standard_normal((500, 101)), [100])
    exact, _ = response(u, settings)
    means, stds = kriging(u, settings)
    assert np.median(np.abs(means - exact)) < 0.01 * exact.std()
    assert 0.3 < np.median(np.abs(means - exact) / stds) < 1.5
