"""Fitting a family to a sample, against closed forms, SciPy's own fits and invariants."""

import numpy as np
import pytest
import scipy
from pytest import approx

from stochfem.core.errors import InputError
from stochfem.numerics.inference.fitting import ImpossibleValue, fit_distribution, plausible_rivals

X = np.random.default_rng(1).lognormal(3, 0.25, 40)
LIMIT = np.quantile(X, 0.7)
ENDS = {"lower": 0.0, "upper": 60.0}


def test_the_closed_forms():
    assert fit_distribution("normal", X).stated == approx({"mean": X.mean(), "std": X.std()})
    assert fit_distribution("lognormal", X).parameters == approx([np.log(X).std(), np.exp(np.log(X).mean())])
    for family in ("uniform", "loguniform"):
        assert fit_distribution(family, X).stated == approx({"lower": X.min(), "upper": X.max()})
    assert fit_distribution("scipy.laplace", X).parameters == approx(scipy.stats.laplace.fit(X))


def test_the_closed_forms_with_lower_bounds():
    values = np.minimum(X, LIMIT)
    sides = 1 * (X > LIMIT)
    assert fit_distribution("exponential", values, sides).stated["mean"] == approx(values.sum() / 28, rel=1e-5)
    upper = X.min() + (LIMIT - X.min()) * 40 / 28
    assert fit_distribution("uniform", values, sides).stated == approx({"lower": X.min(), "upper": upper}, rel=1e-5)


@pytest.mark.parametrize("family", ["normal", "gumbel", "weibull", "gamma"])
def test_bounds_on_both_sides_give_scipys_fit(family):
    sides = 1 * (X > LIMIT) - 1 * (X < 16)
    values = np.clip(X, 16, LIMIT)
    fit = fit_distribution(family, values, sides)
    data = scipy.stats.CensoredData(values[sides == 0], left=values[sides < 0], right=values[sides > 0])
    expected = list(fit.likelihood.family.fit(data, **{f"f{key}": 0 for key in fit.likelihood.fixed}))
    assert fit.parameters == approx([value for value in expected if value], rel=1e-3)


def test_a_truncated_normal_has_the_samples_moments():
    """This holds for the most likely member of any exponential family."""
    kept = X[X > 17]
    assert fit_distribution("normal", kept, limits=(17, np.inf)).marginal.moments == approx(
        (kept.mean(), kept.std()), rel=1e-4
    )


def test_no_mode_of_a_triangle_is_more_likely():
    fit = fit_distribution("triangular", X, given=ENDS)
    assert fit.likelihood.log(fit.parameters[None]) >= fit.likelihood.log(np.linspace(0, 1, 999)[:, None]).max()


@pytest.mark.parametrize(
    ("family", "given"),
    [("lognormal", {"cov": 0.1}), ("weibull", {"cov": 0.1}), ("gamma", {"cov": 0.1}), ("gumbel", {"std": 4.0})],
)
def test_a_stated_key_is_kept_and_the_mean_is_the_most_likely(family, given):
    fit = fit_distribution(family, X, given=given)
    mean, std = fit.marginal.moments
    assert {"cov": std / mean, "std": std}[next(iter(given))] == approx(next(iter(given.values())))
    assert fit.likelihood.log(fit.parameters * np.array([[1], [0.999], [1.001]])).argmax() == 0
    assert all(rival.given == given for rival in plausible_rivals(fit))


@pytest.mark.parametrize("family", ["weibull", "gamma", "gumbel", "scipy.genextreme", "scipy.lognorm", "scipy.gamma"])
@pytest.mark.parametrize("unit", [2.1e11, 1e-9])
def test_the_fit_is_the_same_in_any_unit_and_order(family, unit):
    u = np.array([-3.0, 0, 3])
    fit = fit_distribution(family, X)
    other = fit_distribution(family, unit * X[::-1])
    assert other.marginal.from_normal(u) / unit == approx(fit.marginal.from_normal(u), rel=1e-6)
    by_scipy = fit.likelihood.family.fit(X, **{f"f{key}": 0 for key in fit.likelihood.fixed})
    assert fit.likelihood.log(fit.parameters[None]) >= fit.likelihood.family.logpdf(X, *by_scipy).sum() - 1e-7


@pytest.mark.parametrize(
    ("family", "values", "reason"),
    [
        ("scipy.weibull_min", 5 + np.random.default_rng(0).weibull(0.7, 30), "nears the least value"),
        ("scipy.lognorm", 60 - X, "run off"),
        ("scipy.expon", X, "nears the least value"),
    ],
)
def test_a_likelihood_without_a_maximum_is_refused_with_a_remedy_that_works(family, values, reason):
    with pytest.raises(InputError, match=reason + r".*parameters: \{loc: 0\}"):
        fit_distribution(family, values)
    assert fit_distribution(family, values, given={"parameters": {"loc": 0}}).stated["parameters"]["loc"] == 0


@pytest.mark.parametrize(
    ("family", "values", "given", "message"),
    [
        ("normal", X[:3], {}, "at least 4 measured values, and has 3"),
        ("normal", np.full(9, 0.3), {}, "all 9 measured values are 0.3"),
        ("scipy.vonmises", X, {}, "periodic"),
        ("scipy.erlang", X, {}, "whole number"),
        ("discrete", X, {}, "cannot be fitted"),
        ("lognormal", X, {"mean": 20}, "only 'cov' can"),
        ("beta", X, {"lower": 0}, "give both 'lower' and 'upper'"),
        ("normal", X, {"mean": 20, "std": 1}, "none is left to fit"),
        ("scipy.t", X, {"parameters": {"dof": 4}}, "did you mean 'df'"),
        ("scipy.t", X, {"parameters": {"df": -4}}, "allows no t distribution"),
    ],
)
def test_what_cannot_be_fitted_is_refused(family, values, given, message):
    with pytest.raises(InputError, match=message):
        fit_distribution(family, values, given=given)


@pytest.mark.parametrize(
    ("family", "value", "keys"),
    [
        ("lognormal", 0, {}),
        ("loguniform", -1, {}),
        ("beta", 60, {"given": ENDS}),
        ("normal", 1, {"limits": (2, np.inf)}),
        ("scipy.rayleigh", 1, {"given": {"parameters": {"loc": 2}}}),
    ],
)
def test_an_impossible_value_is_named_by_its_index(family, value, keys):
    with pytest.raises(ImpossibleValue) as error:
        fit_distribution(family, np.insert(X, 7, value), **keys)
    assert error.value.index == 7


def test_rivals_fall_away_as_the_sample_grows():
    large = np.random.default_rng(0).lognormal(3, 0.25, 5000)
    assert "gamma" in [rival.family for rival in plausible_rivals(fit_distribution("lognormal", large[:15]))]
    assert plausible_rivals(fit_distribution("lognormal", large)) == []
