"""Marginals against scipy.stats, copulas against closed forms, and polynomials against their definition."""

import numpy as np
import pytest
from helpers import NORMAL
from scipy import integrate, stats

from stochfem import InputError, Inputs
from stochfem.numerics.probability.copula import copula_parameter, pearson
from stochfem.numerics.probability.parameters import marginal, truncated
from stochfem.numerics.probability.polynomials import family_for

MOMENTS = {"mean": 100, "std": 20}
WEIBULL = marginal("weibull", MOMENTS)
DISTRIBUTIONS = {
    "normal": (marginal("normal", {"mean": -5, "cov": 0.2}), stats.norm(-5, 1)),
    "lognormal": (marginal("lognormal", MOMENTS), stats.lognorm(np.log(1.04) ** 0.5, scale=100 / 1.04**0.5)),
    "uniform": (marginal("uniform", {"lower": 0, "upper": 3}), stats.uniform(0, 3)),
    "triangular": (marginal("triangular", {"lower": 0, "mode": 1, "upper": 4}), stats.triang(0.25, 0, 4)),
    "ramp": (marginal("triangular", {"lower": 0, "mode": 0, "upper": 4}), stats.triang(0, 0, 4)),
    "beta": (marginal("beta", {"mean": 30, "std": 3, "lower": 0, "upper": 45}), stats.beta(98 / 3, 49 / 3, 0, 45)),
    "gumbel": (marginal("gumbel", MOMENTS), stats.gumbel_r(90.99893585, 15.59393602)),
    "weibull": (WEIBULL, stats.weibull_min(WEIBULL.shape, scale=WEIBULL.scale)),
    "gamma": (marginal("gamma", MOMENTS), stats.gamma(25, scale=4)),
    "exponential": (marginal("exponential", {"mean": 2}), stats.expon(scale=2)),
    "truncated": (truncated(marginal("normal", {"mean": 1, "std": 1}), 0, None), stats.truncnorm(-1, np.inf, 1, 1)),
    "far tail": (truncated(marginal("normal", {"mean": 0, "std": 1}), 6, 7), stats.truncnorm(6, 7)),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_marginal_agrees_with_scipy_in_both_tails(name):
    ours, theirs = DISTRIBUTIONS[name]
    u = np.array([0.1, 1, 3, 5, 9, 20])
    assert ours.moments == pytest.approx((theirs.mean(), theirs.std()), rel=1e-6)
    assert ours.from_normal(-u[:5]) == pytest.approx(theirs.ppf(stats.norm.sf(u[:5])), rel=1e-7, abs=1e-12)
    assert ours.from_normal(u[:4]) == pytest.approx(theirs.isf(stats.norm.sf(u[:4])), rel=1e-7)
    if np.isinf(ours.support[1]):
        assert theirs.sf(ours.from_normal(u)) == pytest.approx(stats.norm.sf(u), rel=1e-6, abs=0)
    assert np.isfinite(ours.from_normal(np.array([-37.0, 37.0]))).all()


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_normal_values_round_trip_and_the_bulk_inverse_agrees(name):
    distribution = DISTRIBUTIONS[name][0]
    u = np.random.default_rng(0).uniform(-5, 5, 2000)
    assert distribution.to_normal(distribution.from_normal(u)) == pytest.approx(u, abs=1e-6)
    assert distribution.from_normal_in_bulk(u) == pytest.approx(
        distribution.from_normal(u), abs=1e-6 * distribution.moments[1]
    )


def test_parameters_from_moments():
    lognormal = marginal("lognormal", {"mean": 500, "std": 270})
    gumbel = DISTRIBUTIONS["gumbel"][0]
    assert (lognormal.log_mean, lognormal.log_std) == pytest.approx((6.08667, 0.50585), abs=1e-5)
    assert lognormal.from_normal(np.zeros(1)) == pytest.approx(439.95, abs=0.005)
    assert gumbel.from_normal(np.array([9.0])) == pytest.approx(771.33, abs=0.005)
    assert WEIBULL.moments == pytest.approx((100, 20))
    assert marginal("uniform", {"mean": 0.3, "cov": 0.15}).moments == pytest.approx((0.3, 0.045))


def test_nataf_matches_the_closed_form_for_lognormals():
    first = marginal("lognormal", {"mean": 1, "cov": 0.5})
    second = marginal("lognormal", {"mean": 7, "cov": 1.2})
    exact = np.log1p(0.6 * 0.5 * 1.2) / (first.log_std * second.log_std)
    assert copula_parameter("pearson", 0.6, first, second) == pytest.approx(exact, rel=1e-9)


def test_the_footings_correlation_in_its_three_forms():
    c = marginal("lognormal", {"mean": 20e3, "cov": 0.25})
    phi = DISTRIBUTIONS["beta"][0]
    parameter = copula_parameter("spearman", -0.5, c, phi)
    assert parameter == pytest.approx(-0.51764, abs=1e-5)
    # Sudret (2015) prints -0.512.
    assert pearson(parameter, c, phi) == pytest.approx(-0.512, abs=0.0015)


@pytest.mark.parametrize(("kind", "measure"), [("spearman", stats.spearmanr), ("pearson", stats.pearsonr)])
def test_a_sample_has_the_stated_correlation(kind, measure):
    given = {"a": {"distribution": "gumbel", **MOMENTS}, "b": NORMAL, "c": {"distribution": "exponential", "mean": 1}}
    x = Inputs(given, {"kind": kind, "pairs": [["c", "a", 0.6]]}).sample(2**15)
    assert measure(x[:, 0], x[:, 2])[0] == pytest.approx(0.6, abs=0.002)
    assert measure(x[:, 0], x[:, 1])[0] == pytest.approx(0, abs=0.002)


def test_impossible_correlations_are_refused():
    with pytest.raises(InputError, match=r"least eigenvalue -0\.0136"):
        Inputs(dict.fromkeys("abc", NORMAL), {"kind": "spearman", "pairs": [["a", "b", 0.7], ["a", "c", 0.7]]})
    wide = {"distribution": "lognormal", "mean": 1, "std": 1}
    with pytest.raises(InputError, match=r"lowest reachable value is -0\.5;"):
        Inputs(dict.fromkeys("ab", wide), {"kind": "pearson", "pairs": [["a", "b", -0.8]]})


FAMILIES = {
    "normal": "hermite",
    "uniform": "legendre",
    "beta": "jacobi",
    "gamma": "laguerre",
    "exponential": "laguerre",
}


@pytest.mark.parametrize("name", [name for name in DISTRIBUTIONS if name != "lognormal"])
def test_polynomials_are_orthonormal_under_scipys_density(name):
    distribution, reference = DISTRIBUTIONS[name]
    family = family_for(distribution, "native")
    assert family.name == FAMILIES.get(name, "stieltjes")

    def products(t):
        values = np.r_[1, family.table(np.array([t]), 6)[:, 0]]
        return (
            np.outer(values, values)
            * reference.pdf(distribution.moments[0] + distribution.moments[1] * t)
            * distribution.moments[1]
        )

    ends = np.clip((np.array(distribution.support) - distribution.moments[0]) / distribution.moments[1], -12, 70)
    gram = integrate.quad_vec(products, *ends, epsabs=1e-7, points=[-1, 0, 1, 3, 8])[0]
    assert gram == pytest.approx(np.eye(7), abs=1e-5)


def test_gauss_rule_is_numpys():
    nodes, weights = family_for(DISTRIBUTIONS["normal"][0], "classical").gauss_rule(9)
    expected = np.polynomial.hermite_e.hermegauss(9)
    assert nodes == pytest.approx(expected[0], abs=1e-13)
    assert weights == pytest.approx(expected[1] / expected[1].sum())
