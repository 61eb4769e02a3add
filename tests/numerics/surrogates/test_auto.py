"""The Bayesian chaos, the automatic choice, honest errors, intervals and vector outputs."""

import numpy as np
import pytest
from helpers import NORMAL, fit_of, model_function, shipped, uniform
from scipy import optimize, stats

import stochfem
from stochfem.analyses.reliability.surrogate_estimates import surrogate_error_factors
from stochfem.analyses.statistics.outputs import scalar_fit_answers
from stochfem.api.fitting import joint_of
from stochfem.numerics.chaos.bayes import Posterior
from stochfem.numerics.chaos.expansion import term_values
from stochfem.numerics.chaos.product_prior import Evidence, Features
from stochfem.numerics.probability.polynomials import HERMITE, jacobi
from stochfem.numerics.surrogates import fitting
from stochfem.numerics.surrogates.measures import relative_error

FAMILIES = [HERMITE, jacobi(1, 1), HERMITE, HERMITE]
FEATURES = Features.from_degrees(FAMILIES, {2: 3, 1: 4}, {0: 2, 3: 1})
RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-1.5, 1.5, (4, 25))
PRIORS = RNG.uniform(0.01, 1.5, 10)


def lognormal(mean, cov):
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


def test_the_covariance_is_the_sum_over_all_terms_and_the_leading_ones_come_first():
    terms, variances = FEATURES.leading_terms(PRIORS, 1000)
    assert len(terms) == 4 * 5 * 4
    psi = term_values(FAMILIES, terms, POINTS)
    table = FEATURES.table(POINTS)
    assert FEATURES.covariance(PRIORS, table, table) == pytest.approx(psi.T * variances @ psi)
    assert FEATURES.leading_terms(PRIORS, 15)[1] == pytest.approx([1, *np.sort(variances[1:])[::-1][:14]])


def test_the_evidence_has_its_gradient():
    evidence = Evidence(FEATURES, FEATURES.table(POINTS), np.sin(POINTS.sum(axis=0)))
    parameters = np.r_[np.linspace(-2, -0.5, 8), 0.4, -4]
    numerical = optimize.approx_fprime(parameters, lambda p: evidence(p)[0], 1e-6)
    assert evidence(parameters)[1] == pytest.approx(numerical, abs=1e-4)


def test_the_expansion_is_the_posterior_mean_and_the_draws_have_its_covariance():
    y = np.sin(POINTS[0] + POINTS[1] * POINTS[2])
    posterior = Posterior.fit(FAMILIES, POINTS, (y - y.mean()) / y.std(), 2)
    probes = RNG.uniform(-1.5, 1.5, (4, 200))
    expansion, variances = posterior.expansion(probes, 0)
    assert expansion(probes) == pytest.approx(posterior(probes), abs=1e-7)
    psi = term_values(FAMILIES, expansion.terms, POINTS) * variances[:, None]
    exact = variances - np.einsum("ij,ji->i", psi, np.linalg.solve(posterior.cholesky @ posterior.cholesky.T, psi.T))
    assert posterior.draws(expansion.terms, variances, 20_000, RNG).var(axis=0) == pytest.approx(
        exact / exact.sum(), rel=0.05, abs=1e-6
    )


def test_auto_needs_a_fraction_of_lars_runs_on_the_truss():
    truss = shipped("truss")
    inputs = stochfem.Inputs(truss.plain()["inputs"])
    _, outputs = model_function(truss)
    x = inputs.sample(100)
    points = inputs.sample(5000, "mc")
    y = outputs(x)["deflection"]
    exact = outputs(points)["deflection"]
    auto, lar = (stochfem.fit(inputs, x, y, method) for method in ("auto", "lar"))
    error, lars = (relative_error(pce.predict(points), exact) for pce in (auto, lar))
    assert error < 5e-5 < lars / 5
    assert error / 3 < auto.error.cv < 5 * error
    assert [entry["outcome"] for entry in auto.details["tried"]].count("chosen") == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fit_of_the_logarithm_answers_for_the_output_itself(sign):
    inputs = stochfem.Inputs({"a": lognormal(2, 0.5), "b": lognormal(3, 0.3), "idle": NORMAL})
    x = inputs.sample(30)
    pce = stochfem.fit(inputs, x, sign * x[:, 0] * x[:, 1])
    variance = 1.25 * 1.09 - 1
    assert pce.details["logarithm"]
    assert (pce.mean, pce.std) == pytest.approx((6 * sign, 6 * variance**0.5), rel=1e-6)
    assert pce.sobol().first == pytest.approx({"a": 0.25 / variance, "b": 0.09 / variance, "idle": 0}, abs=1e-6)
    assert pce.predict([4, 5, 0]) == pytest.approx(20 * sign)


def test_the_exponential_of_an_interaction_has_its_closed_form_indices():
    inputs = stochfem.Inputs(dict.fromkeys("ab", NORMAL))
    x = inputs.sample(30)
    c = 0.15
    pce = stochfem.fit(inputs, x, np.exp(c * x[:, 0] * x[:, 1]), "lar", degree=2, logarithm=True)
    mean_square = 1 / (1 - c**2)
    variance = (1 - 4 * c**2) ** -0.5 - 1 / (1 - c**2)
    # What interactions add to an exponential is sampled.
    assert (pce.mean, pce.std) == pytest.approx((mean_square**0.5, variance**0.5), rel=5e-3)
    assert pce.sobol().first["a"] == pytest.approx(((1 - 2 * c**2) ** -0.5 - mean_square) / variance, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: np.tanh(a * b) + 0.2 * c,
        lambda a, b, c: np.maximum(a, b) + np.abs(c),
        lambda a, b, c: np.log1p(b) / (1 + a**2) + c,
    ],
    ids=["saturating", "kinks", "long tails"],
)
def test_auto_is_never_much_worse_than_lar(function):
    distributions = {
        "a": {"distribution": "gumbel", "mean": 1, "cov": 0.4},
        "b": {"distribution": "gamma", "mean": 1, "cov": 0.7},
        "c": NORMAL,
    }
    inputs = stochfem.Inputs(distributions)
    x = inputs.sample(80)
    points = inputs.sample(20_000, "mc")
    errors = [
        relative_error(stochfem.fit(inputs, x, function(*x.T), m).predict(points), function(*points.T))
        for m in ("auto", "lar")
    ]
    assert errors[0] < 2 * errors[1]


def test_cv_sees_through_selection_and_costs_nothing_until_it_is_read(monkeypatch):
    inputs = stochfem.Inputs({f"x{i}": NORMAL for i in range(40)})
    calls = []
    original = fitting.held_out_folds
    monkeypatch.setattr(fitting, "held_out_folds", lambda *arguments: calls.append(1) or original(*arguments))
    pce = stochfem.fit(inputs, inputs.sample(60), RNG.standard_normal(60), "lar", degree=2)
    assert not calls
    assert pce.error.loo < 0.8 < pce.error.cv == pce.error.cv
    assert len(calls) == 1


@pytest.mark.parametrize("method", ["bayes", "lar"])
def test_intervals_cover_the_closed_forms(method, monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 20_000)
    weights = np.array([0.25, 0.2, 0.15, 0.1, 0.05])
    covered = []
    inputs = stochfem.Inputs({f"x{i}": NORMAL for i in range(5)})
    exact = stats.lognorm(np.linalg.norm(weights))
    points = inputs.sample(2**15)
    for seed in range(8):
        x = inputs.sample(40, "lhs", seed)
        y = np.exp(x @ weights)
        pce = fit_of(joint_of(inputs), x, y, method=method, degree={"max": 4}, q=1)
        intervals = scalar_fit_answers(pce, y, [0.95], {})[0].intervals
        pf = np.mean(pce.predict(points) > exact.ppf(0.99))
        pairs = [
            (intervals.mean, exact.mean()),
            (intervals.std, exact.std()),
            (intervals.quantiles["0.95"], exact.ppf(0.95)),
        ]
        pairs += [(intervals.sobol.first["x0"], np.expm1(weights[0] ** 2) / np.expm1(weights @ weights))]
        pairs += [(pf * np.array(surrogate_error_factors(pce, 1, exact.ppf(0.99), False)), 0.01)]
        covered += [low <= truth <= high for (low, high), truth in pairs]
        assert np.ptp(intervals.mean) < 2 * pce.error.cv**0.5 * exact.std()
    assert np.mean(covered) >= 0.85


def test_a_vector_has_the_moments_and_indices_of_each_component():
    inputs = stochfem.Inputs(dict.fromkeys("ab", uniform(-1, 1)))
    t = np.linspace(0, 1, 3000)
    x = inputs.sample(40)

    def function(x):
        a, b = x.T[:, :, None]
        return 5 + t + a * t + b * t * (1 - t) + a * b * np.sin(9 * t)

    pce = stochfem.fit(inputs, x, function(x))
    parts = t**2 / 3, (t - t**2) ** 2 / 3, np.sin(9 * t) ** 2 / 9
    assert pce.details["principal_components"] == 3
    assert np.allclose(pce.mean, 5 + t)
    assert np.allclose(pce.std**2, sum(parts))
    assert np.allclose(pce.predict([[0.3, -0.9]]), function(np.array([[0.3, -0.9]])))
    total = pce.sobol().total["b"]
    assert np.isnan(total[0])
    assert np.allclose(total[1:], (parts[1] + parts[2])[1:] / sum(parts)[1:])
    assert pce.sobol(aggregated=True).first["a"] == pytest.approx(parts[0].sum() / sum(parts).sum())
    assert pce.error.cv < 1e-12


@pytest.mark.parametrize("copies", [1, 20])
def test_a_small_component_is_fitted_and_judged_on_its_own_scale(copies):
    inputs = stochfem.Inputs(dict.fromkeys("abc", uniform(-1, 1)))
    x = inputs.sample(60)
    a, b, c = x.T
    y = np.column_stack([1e4 * (a + 0.02 * np.sin(40 * b))] * copies + [b * c, 1e-17 * np.sin(99 * a), 0 * a])
    fit = fit_of(joint_of(inputs), x, y, method="lar", q=1)
    assert fit.std[copies] == pytest.approx(1 / 3, rel=0.02)
    assert fit.error.as_record().worst < 2e-3
    y[:, copies] = np.sin(99 * c)
    error = fit_of(joint_of(inputs), x, y, method="lar", q=1).error.as_record()
    assert (error.cv < 0.02, error.worst > 0.5, error.worst_component) == (True, True, copies + 1)


def test_an_error_far_above_cv_is_said_to_lie_in_a_tail():
    """The response has a pole past the runs. On a bounded domain the same response has no tail."""

    def tail_and_ratio(distribution):
        inputs = stochfem.Inputs({"a": distribution, "b": distribution, "c": distribution})
        x = inputs.sample(60)
        points = inputs.sample(200_000, "mc")
        y, exact = (p[:, 2] / np.hypot(2.4 - p[:, 0] / p[:, 1], 0.1) for p in (x, points))
        pce = stochfem.fit(inputs, x, y)
        return pce.error.tail, relative_error(pce.predict(points), exact) / pce.error.cv

    tail, ratio = tail_and_ratio(lognormal(1, 0.13))
    assert tail > 0.6 and ratio > 3
    tail, ratio = tail_and_ratio(uniform(0.9, 1.1))
    assert tail < 0.6 and ratio < 3
