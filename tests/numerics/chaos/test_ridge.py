"""Kriging with an oblique direction, against quadrature; and the automatic choice on a resonance."""

import numpy as np
import pytest
from scipy import optimize

import stochfem
from stochfem.numerics.chaos import ridge
from stochfem.numerics.chaos.expansion import term_values
from stochfem.numerics.surrogates.measures import relative_error

POINTS = np.random.default_rng(0).standard_normal((2, 30))
Y = np.tanh(POINTS[0] - POINTS[1]) + 0.2 * POINTS[0]
PARAMETERS = np.array([-1.5, -2, 0.4, -0.3, -5])


def test_the_negative_log_posterior_has_its_gradient():
    objective = ridge._negative_log_posterior  # noqa: SLF001
    numerical = optimize.approx_fprime(PARAMETERS, lambda p: objective(p, POINTS, Y)[0], 1e-7)
    assert objective(PARAMETERS, POINTS, Y)[1] == pytest.approx(numerical, abs=1e-3)


def test_the_projection_and_the_mean_square_are_those_of_gauss_quadrature():
    fit = ridge.Ridge.from_parameters(PARAMETERS, POINTS, Y)
    nodes, weights = np.polynomial.hermite_e.hermegauss(90)
    grid = np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    expansion = fit.projection(20, None)[0]
    values = fit(grid)
    assert len(expansion.terms) > 10
    exact = term_values(expansion.families, expansion.terms, grid) @ (weights * values)
    assert expansion.coefficients == pytest.approx(exact, abs=1e-8)
    assert fit.mean_square() == pytest.approx(weights @ values**2)


def test_auto_follows_a_resonance_better_than_lar():
    covs = {"mass": 0.1, "stiffness": 0.2, "damping": 0.3, "speed": 0.08}
    inputs = stochfem.Inputs({name: {"distribution": "lognormal", "mean": 1, "cov": cov} for name, cov in covs.items()})

    def amplitude(x):
        ratio = 0.85 * x[:, 3] * np.sqrt(x[:, 0] / x[:, 1])
        return 1 / np.hypot(1 - ratio**2, 0.3 * x[:, 2] * ratio)

    x = inputs.sample(100)
    points = inputs.sample(20_000, "mc")
    auto, lar = (stochfem.fit(inputs, x, amplitude(x), method) for method in ("auto", "lar"))
    errors = [relative_error(fit.predict(points), amplitude(points)) for fit in (auto, lar)]
    assert auto.details["method"] == "ridge"
    assert errors[0] < min(errors[1] / 3, 3 * auto.error.cv)
    assert auto.std == pytest.approx(amplitude(points).std(), rel=0.05)
