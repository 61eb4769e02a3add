"""The sampler against the closed forms of a linear model with normal errors."""

import numpy as np
import pytest
from scipy import stats

from stochfem.numerics.inference.markov_chains import Chains, Particles
from stochfem.numerics.inference.sequential_monte_carlo import sample_exceedances, sample_posterior


@pytest.mark.parametrize(("variables", "readings"), [(12, 10), pytest.param(100, 10, marks=pytest.mark.slow)])
def test_evidence_and_a_rare_event_have_no_bias_among_many_informed_directions(variables, readings):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((readings, variables)) / variables**0.5 * np.geomspace(30, 2, readings)[:, None]
    values = matrix @ rng.standard_normal(variables) + rng.standard_normal(readings)

    def evaluate(u):
        model = u @ matrix.T
        log_likelihood = -np.sum((model - values) ** 2 + np.log(2 * np.pi), axis=1) / 2
        return Particles(u, log_likelihood, model, u.sum(axis=1))

    covariance = np.linalg.inv(np.eye(variables) + matrix.T @ matrix)
    threshold = np.sum(covariance @ matrix.T @ values) + 4.5 * covariance.sum() ** 0.5
    results = []
    for _ in range(10):
        chains = Chains(200, 25, rng)
        posterior, log_evidence = sample_posterior(evaluate, variables, chains)
        (event,) = sample_exceedances(evaluate, posterior.u, [threshold], chains)
        results.append([log_evidence, event.probability])
    log_evidence, probability = np.mean(results, axis=0)
    exact = stats.multivariate_normal(np.zeros(readings), np.eye(readings) + matrix @ matrix.T).logpdf(values)
    assert log_evidence == pytest.approx(exact, abs=0.15)
    assert probability == pytest.approx(stats.norm.sf(4.5), rel=0.25)
    assert posterior.u.std(axis=0) == pytest.approx(covariance.diagonal() ** 0.5, rel=0.15)


def test_narrow_modes_get_their_weights():
    def evaluate(u):
        return Particles(u, -(((u[:, 0] - 0.5) ** 2 - 1) ** 2) / 2e-4, u, np.zeros(len(u)))

    posterior, _ = sample_posterior(evaluate, 2, Chains(200, 50, np.random.default_rng(0)))
    densities = stats.norm.pdf([1.5, -0.5])
    assert np.mean(posterior.u[:, 0] > 0.5) == pytest.approx(densities[0] / densities.sum(), abs=0.04)
