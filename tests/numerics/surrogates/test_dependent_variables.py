"""Surrogates under copulas, against sums over a fine grid that is weighted by OpenTURNS' density of the copula."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import NORMAL, fit_of
from scipy import stats

import stochfem
from stochfem.analyses.sensitivity.correlated_inputs import correlated_input_indices
from stochfem.analyses.sensitivity.effects import univariate_effects
from stochfem.api.fitting import joint_of

GRID = np.linspace(-6, 6, 241)
A, B = np.meshgrid(GRID, GRID, indexing="ij")
CLAYTON = {"family": "clayton", "inputs": ["b", "a"], "tau": -1 / 3, "rotation": 90}


@pytest.fixture(scope="module")
def weights():
    """The probability of each point (a, b) of the grid. Clayton's theta is 1, and the rotation reflects b."""
    points = stats.norm.cdf(np.column_stack([-B.ravel(), A.ravel()]))
    density = np.reshape(ot.ClaytonCopula(1).computePDF(points), A.shape) * np.exp(-(A**2 + B**2) / 2)
    return density / density.sum()


def variance(weights, y):
    return np.sum(weights * y**2) - np.sum(weights * y) ** 2


def inputs_with(names, *copulas):
    return stochfem.Inputs(dict.fromkeys(names, NORMAL), copulas=[CLAYTON, *copulas])


@pytest.mark.parametrize("method", ["lar", "ols"])
def test_a_polynomial_of_the_inputs_has_exact_moments_and_indices(weights, method):
    inputs = inputs_with("cab")
    x = inputs.sample(50)
    c, a, b = x.T
    surrogate = pickle.loads(pickle.dumps(stochfem.fit(inputs, x, a + b**2 + c * a * b, method, degree=3)))
    parts = [variance(weights, A + B**2), np.sum(weights * A * B) ** 2, variance(weights, A * B)]
    assert surrogate.details["dependent_variables"]
    assert surrogate.mean == pytest.approx(1, abs=1e-4)
    assert surrogate.std**2 == pytest.approx(sum(parts), rel=1e-4)
    indices = surrogate.sobol()
    shares = [indices.first["a+b"], indices.first["c"], indices.second["c", "a+b"]]
    assert shares == pytest.approx(np.array(parts) / sum(parts), abs=1e-4)


@pytest.mark.parametrize("names", ["abcd", "dbca"])
def test_single_inputs_have_the_indices_and_effects_of_their_conditional_distributions(weights, names):
    """The second copula is the first again, so that a product of c and d has a mean and a variance that are known."""
    inputs = inputs_with(names, CLAYTON | {"inputs": ["d", "c"]})
    x = inputs.sample(80)
    a, b, c, d = (x[:, names.index(name)] for name in "abcd")
    fit = fit_of(joint_of(inputs), x, a + b**2 * c * d, method="lar", degree=4)
    product_mean = np.sum(weights * A * B)
    product_variance = variance(weights, A * B)
    y = A + B**2 * product_mean
    total_variance = variance(weights, y) + product_variance * np.sum(weights * B**4)
    indices = correlated_input_indices(fit)
    effects = univariate_effects(fit)
    for name, other_axis in (("a", 1), ("b", 0)):
        marginal = weights.sum(axis=other_axis)
        effect = (weights * y).sum(axis=other_axis) / marginal - np.sum(weights * y)
        assert indices[name].first == pytest.approx(marginal @ effect**2 / total_variance, abs=2e-3)
        assert effects[name][1] == pytest.approx(np.interp(effects[name][0], GRID, effect), abs=0.02)
    mean_of_a = (weights * A).sum(axis=0) / weights.sum(axis=0)
    assert indices["a"].total == pytest.approx(np.sum(weights * (A - mean_of_a) ** 2) / total_variance, abs=0.01)


def test_an_output_of_one_input_of_a_copula_is_predicted_from_all_its_normal_variables():
    inputs = inputs_with("cab")
    joint = joint_of(inputs)
    x = inputs.sample(30)
    fit = fit_of(joint, x, x[:, 2] ** 2, method="lar", degree=2)
    u = np.random.default_rng(0).standard_normal((5, 3))
    assert fit.predict_from_normal(u[:, fit.active]) == pytest.approx(joint.physical(u)[:, 2] ** 2)


@pytest.mark.parametrize("components", [2, 40])
def test_each_component_of_a_vector_has_exact_moments(weights, components):
    inputs = inputs_with("ab")
    x = inputs.sample(40)
    shares = np.linspace(0, 1, components)
    y = x[:, :1] + shares * x[:, 1:] + shares**2 * x[:, :1] * x[:, 1:]
    surrogate = stochfem.fit(inputs, x, y, "lar", degree=2)
    exact = [A + share * B + share**2 * A * B for share in shares]
    assert surrogate.mean == pytest.approx([np.sum(weights * each) for each in exact], abs=1e-4)
    assert surrogate.std**2 == pytest.approx([variance(weights, each) for each in exact], rel=1e-4)


def test_a_few_runs_with_gradients_give_the_moments(weights):
    inputs = inputs_with("ab")
    x = inputs.sample(8)
    y = np.sin(x[:, 0] / 2) + x[:, 0] * x[:, 1]
    gradients = np.column_stack([np.cos(x[:, 0] / 2) / 2 + x[:, 1], x[:, 0]])
    surrogate = stochfem.fit(inputs, x, y, gradients=gradients)
    assert surrogate.details["gradients"] == "used"
    assert surrogate.std**2 == pytest.approx(variance(weights, np.sin(A / 2) + A * B), rel=0.01)


@pytest.mark.parametrize("method", ["auto", "bayes"])
def test_a_kink_does_not_run_wild_where_extremes_occur_together(method):
    inputs = stochfem.Inputs(
        {"a": NORMAL, "b": NORMAL}, copulas=[{"family": "gumbel", "inputs": ["a", "b"], "tau": 0.9}]
    )

    def model(x):
        return np.maximum(x[:, 0], 0.3 + 0.5 * x[:, 1])

    x = inputs.sample(80)
    assert stochfem.fit(inputs, x, model(x), method).std == pytest.approx(model(inputs.sample(2**14)).std(), rel=0.1)


def test_least_squares_still_fits_inputs_that_almost_move_together():
    inputs = stochfem.Inputs({"a": NORMAL, "b": NORMAL}, copulas=[CLAYTON | {"tau": -0.99}])
    x = inputs.sample(80)
    assert stochfem.fit(inputs, x, x[:, 0] ** 2, "ols", degree=8).std == pytest.approx(np.sqrt(2))
