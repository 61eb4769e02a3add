"""`stochfem.fit` and what is read from a chaos, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import NORMAL, fit_of, ishigami, uniform
from scipy import stats

import stochfem
from stochfem.analyses.sensitivity.effects import univariate_effects
from stochfem.analyses.statistics import samples as statistics
from stochfem.api.fitting import joint_of
from stochfem.numerics.surrogates.measures import relative_error

ISHIGAMI = stochfem.Inputs(dict.fromkeys(["x1", "x2", "x3"], uniform(-np.pi, np.pi)))
V1 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2
V2 = 49 / 8
V13 = 0.01 * np.pi**8 * 8 / 225
VARIANCE = V1 + V2 + V13


def held_out(pce, inputs, function):
    x = inputs.sample(5000, "mc", seed=99)
    return relative_error(pce.predict(x), function(x))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lar"},
        {"method": "lar", "selection": "kfold", "degree": 12},
        {"method": "lasso", "degree": [10, 12]},
        {"method": "omp", "degree": 12},
        {"method": "stepwise", "degree": 12, "rank": 2},
        {"method": "ols", "q": 0.75},
    ],
    ids=str,
)
def test_every_regression_gives_ishigamis_indices(options):
    x = ISHIGAMI.sample(250)
    pce = stochfem.fit(ISHIGAMI, x, ishigami(x), **options)
    indices = pce.sobol()
    assert (pce.mean, pce.std) == pytest.approx((3.5, VARIANCE**0.5), rel=5e-3)
    assert indices.first == pytest.approx({"x1": V1 / VARIANCE, "x2": V2 / VARIANCE, "x3": 0}, abs=5e-3)
    assert indices.total["x3"] == pytest.approx(V13 / VARIANCE, abs=5e-3)
    assert indices.second["x1", "x3"] == pytest.approx(V13 / VARIANCE, abs=5e-3)
    assert indices.group(["x1", "x3"]) == pytest.approx((1 - V2 / VARIANCE,) * 2, abs=5e-3)
    assert pce.error.r2 >= pce.error.q2 >= 1 - pce.error.loo


def test_ishigami_reaches_the_published_error_with_150_runs():
    designs = [ISHIGAMI.sample(150, seed=seed) for seed in range(5)]
    errors = [held_out(stochfem.fit(ISHIGAMI, x, ishigami(x), "lar"), ISHIGAMI, ishigami) for x in designs]
    assert np.median(errors) < 1e-10


def test_projection_on_gauss_nodes_and_on_a_sample():
    inputs = stochfem.Inputs({"a": NORMAL})
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    exact = np.exp(0.125), np.sqrt(np.exp(0.25) * np.expm1(0.25))
    pce = stochfem.fit(inputs, nodes, np.exp(nodes / 2), degree=10, weights=weights)
    assert (pce.mean, pce.std) == pytest.approx(exact, rel=1e-9)
    x = inputs.sample(4096)
    pce = stochfem.fit(inputs, x, np.exp(x / 2), "projection", degree=3)
    assert (pce.mean, pce.std) == pytest.approx(exact, rel=0.02)


def test_native_polynomials_are_exact_for_a_polynomial_of_the_input():
    inputs = stochfem.Inputs({"a": {"distribution": "gumbel", "mean": 5, "std": 1}, "b": uniform(1, 2)})
    x = inputs.sample(40)

    def function(x):
        return x[:, 0] ** 2 * x[:, 1]

    errors = {
        kind: held_out(stochfem.fit(inputs, x, function(x), "ols", degree=3, polynomials=kind), inputs, function)
        for kind in ("native", "classical", "hermite")
    }
    assert errors["native"] < 1e-24 < 1e-9 < errors["classical"] < errors["hermite"] < 0.05


@pytest.mark.parametrize("scale", [1e-13, 1.0, 1e150])
def test_no_result_depends_on_units(scale):
    inputs = stochfem.Inputs(dict.fromkeys("ab", uniform(1, 2)))
    x = inputs.sample(30)
    pce = stochfem.fit(inputs, x, scale * (x[:, 0] + 2 * x[:, 1]))
    assert pce.sobol().first == pytest.approx({"a": 0.2, "b": 0.8})
    assert pce.std == pytest.approx(scale * (5 / 12) ** 0.5, rel=1e-12, abs=0)


def test_round_off_is_called_constant():
    inputs = stochfem.Inputs(dict.fromkeys("ab", uniform(1, 2)))
    x = inputs.sample(100)
    y = 192.53 * x.sum(axis=1) / x.sum(axis=1)
    assert np.ptp(y) > 0
    pce = stochfem.fit(inputs, x, y)
    assert (pce.mean, pce.std, pce.sobol().total) == (pytest.approx(192.53), 0, {"a": None, "b": None})


def test_a_sum_of_39_inputs_never_builds_a_million_candidates():
    inputs = stochfem.Inputs({f"x{i}": NORMAL for i in range(39)})
    x = inputs.sample(500)
    pce = stochfem.fit(inputs, x, x.sum(axis=1), "lar", degree={"max": 5})
    assert list(pce.sobol().total.values()) == pytest.approx([1 / 39] * 39)
    assert pce.details["candidates"] == 40
    with pytest.raises(stochfem.InputError, match=r"1,086,008 terms.*GB.*max: 5"):
        stochfem.fit(inputs, x, x.sum(axis=1), "lar", degree=5)
    with pytest.raises(
        stochfem.InputError, match=r"820 terms, too many for least squares on 500 runs; use about 1,640"
    ):
        stochfem.fit(inputs, x, x.sum(axis=1), "ols", degree=2)


def test_a_small_q_waits_for_its_first_interaction():
    inputs = stochfem.Inputs(dict.fromkeys("abc", NORMAL))
    x = inputs.sample(100)
    pce = stochfem.fit(inputs, x, x[:, 2] + x[:, 0] * x[:, 1], "lar", q=0.4)
    assert pce.sobol().second["a", "b"] == pytest.approx(0.5)


def test_correlated_inputs_count_as_one_and_their_effects_are_conditional_means():
    inputs = stochfem.Inputs(dict.fromkeys("abc", NORMAL), {"kind": "copula", "pairs": [["a", "c", 0.6]]})
    x = inputs.sample(60)
    pce = fit_of(joint_of(inputs), x, x[:, 0] * x[:, 2] + x[:, 1], method="lar")
    assert pce.sobol().first == pytest.approx({"a+c": 1.36 / 2.36, "b": 1 / 2.36})
    effects = univariate_effects(pce)
    for name in "ac":
        assert effects[name][1] == pytest.approx(0.6 * (effects[name][0] ** 2 - 1), abs=1e-9)
    assert effects["b"][1] == pytest.approx(effects["b"][0], abs=1e-9)


def test_a_dataframe_is_matched_by_name_and_bad_data_is_refused():
    x = ISHIGAMI.sample(40)
    frame = pd.DataFrame(x, columns=ISHIGAMI.names)[["x3", "x1", "x2"]].assign(note="text")
    pce = stochfem.fit(ISHIGAMI, frame, ishigami(x), "lar", degree=4)
    assert np.array_equal(pce.predict(frame), stochfem.fit(ISHIGAMI, x, ishigami(x), "lar", degree=4).predict(x))
    for points, y, message in [
        (frame.drop(columns="x2"), ishigami(x), "no column 'x2'"),
        (x.T, ishigami(x), "one row per run"),
        (x * 2, ishigami(x), r"row \d+: x\d = .* outside"),
        (x, np.r_[ishigami(x)[:-1], np.nan], "row 40: y is not finite"),
    ]:
        with pytest.raises(stochfem.InputError, match=message):
            stochfem.fit(ISHIGAMI, points, y)


def test_sample_statistics_are_scipys():
    y = np.random.default_rng(0).gamma(4, size=5000)
    described = statistics.sample_moments(y, [0.5])
    assert (described.std, described.skewness) == pytest.approx((y.std(ddof=1), stats.skew(y)))
    assert described.kurtosis == pytest.approx(stats.kurtosis(y, fisher=False))
    bandwidth = 0.9 * min(y.std(ddof=1), stats.iqr(y) / 1.34) * len(y) ** -0.2
    x, density = statistics.density(y)
    assert density == pytest.approx(stats.gaussian_kde(y, bandwidth / y.std(ddof=1))(x), abs=1e-4)
    low, high = statistics.bootstrap_intervals(y, [], np.random.default_rng(1)).mean
    assert high - low == pytest.approx(2 * 1.96 * stats.sem(y), rel=0.1)


@pytest.mark.filterwarnings("error")
def test_a_prediction_in_another_unit_warns_and_one_at_a_bound_does_not():
    distributions = {"E": {"distribution": "lognormal", "mean": 2e11, "cov": 0.3}, "t": uniform(1, 2)}
    inputs = stochfem.Inputs(distributions | {"w": {"distribution": "exponential", "mean": 1}})
    x = inputs.sample(20)
    surrogate = stochfem.fit(inputs, x, x[:, 1] + x[:, 2], "ols", degree=1)
    assert surrogate.predict([[2e11, 1, 0], [5e11, 2, 9]]) == pytest.approx([1, 11])
    with pytest.warns(UserWarning, match="E = 200 lies far out"):
        surrogate.predict([[2e11, 1.5, 1], [200, 1.5, 1]])


def test_an_exact_logarithm_of_few_runs_holds_far_beyond_them():
    inputs = stochfem.Inputs({"c": {"distribution": "lognormal", "mean": 20, "cov": 0.2}})
    x = inputs.sample(8)
    far = np.array([8.5, 46])
    assert stochfem.fit(inputs, x, np.round(np.pi * x[:, 0], 8)).predict(far) == pytest.approx(np.pi * far, rel=1e-6)
