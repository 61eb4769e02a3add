"""Kriging along an oblique direction, and the quadratic that is fitted to gradients."""

import numpy as np
import pytest
from scipy import optimize

from stochfem.numerics.surrogates.gradient_quadratic import fit_with_held_out_values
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


def test_more_gradients_than_variables_give_a_quadratic_whose_linear_term_follows_a_setting():
    rng = np.random.default_rng(0)
    hessian = rng.standard_normal((8, 8))
    hessian += hessian.T
    linear, by_setting = rng.standard_normal((2, 8))
    z = rng.standard_normal((30, 8))
    settings = rng.standard_normal((30, 1))
    gradients = linear + settings * by_setting + z @ hessian
    quadratic, held_out = fit_with_held_out_values(z, settings, gradients[..., None])

    def exact(points):
        return np.sum(points * (linear + settings * by_setting + points @ hessian / 2), axis=1)

    expected = exact(z) - exact(np.tile(z.mean(axis=0), (30, 1)))
    assert quadratic(z, settings)[:, 0] == pytest.approx(expected, abs=0.01 * expected.std())
    assert held_out[:, 0] == pytest.approx(expected, abs=0.01 * expected.std())
