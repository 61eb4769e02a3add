"""SciPy's families as marginals, against closed forms and against QUADPACK's integrals of their densities."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont

from stochfem.core.errors import InputError
from stochfem.numerics.probability.copula import pearson
from stochfem.numerics.probability.parameters import marginal, truncated
from stochfem.numerics.probability.polynomials import family_for
from stochfem.numerics.probability.scipy_families import shape_names

U = np.array([-8, -5, -2, -0.3, 0.01, 1, 4, 8.0])
BELOW = special.ndtr(U)
ABOVE = special.ndtr(-U)
MINUS_LOG_BELOW = -special.log_ndtr(U)
# SciPy finds these densities by a quadrature of its own, which fails in the tails.
REFUSED = ("levy_stable", "studentized_range")


def of(name, *shapes, **others):
    return marginal(f"scipy.{name}", {"parameters": dict(zip(shape_names(name), shapes, strict=True)) | others})


@pytest.mark.parametrize(
    ("name", "shapes", "quantiles"),
    [
        ("genextreme", [-0.1], np.expm1(-0.1 * np.log(MINUS_LOG_BELOW)) / 0.1),
        ("fisk", [3], (BELOW / ABOVE) ** (1 / 3)),
        ("kappa4", [0, 0], -np.log(MINUS_LOG_BELOW)),
        ("burr", [10, 4], np.expm1(MINUS_LOG_BELOW / 4) ** -0.1),
        ("rice", [0], np.sqrt(-2 * special.log_ndtr(-U))),
        ("pearson3", [-2], 1 - MINUS_LOG_BELOW),
        ("powerlaw", [0.2], BELOW**5),
        ("dweibull", [0.5], np.sign(U) * np.log(2 * np.minimum(BELOW, ABOVE)) ** 2),
        ("triang", [0.2], np.where(BELOW < 0.2, np.sqrt(0.2 * BELOW), 1 - np.sqrt(0.8 * ABOVE))),
        ("cauchy", [], np.sign(U) / np.tan(np.pi * np.minimum(BELOW, ABOVE))),
    ],
)
def test_quantiles_match_closed_forms_in_both_tails(name, shapes, quantiles):
    assert of(name, *shapes).from_normal(U) == pytest.approx(quantiles, rel=1e-7, abs=0)


def integrated_tail(name, shapes, x, side, step):
    """The density's integral beyond x, in pieces that double in length."""
    end = of(name, *shapes).support[side > 0]
    frozen = getattr(stats, name)(*shapes)

    def density(z):
        return 0 if z == end else frozen.pdf(z)

    total = 0
    while x != end:
        following = end if step >= abs(end - x) else x + side * step
        piece = abs(integrate.quad(density, x, following, epsabs=0, epsrel=1e-7)[0])
        total += piece
        if piece < 1e-7 * total:
            break
        x = following
        step *= 2
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), [case for case in distcont if case[0] not in REFUSED])
def test_every_family_is_right_at_eight_standard_deviations(name, shapes):
    distribution = of(name, *shapes)
    for side in (-1, 1):
        # Next to a finite end other than 0, the floats are too far apart for a small probability.
        end = distribution.support[side > 0]
        u = side * np.array([8.0, 6, 4, 2])
        u = u[~np.isclose(distribution.from_normal(u), end, rtol=1e-8, atol=0)][:1]
        (x,) = distribution.from_normal(u)
        assert distribution.to_normal(np.array([x])) == pytest.approx(u, abs=1e-6)
        step = 10 * abs(x - distribution.from_normal(0.99 * u)[0])
        with warnings.catch_warnings(action="ignore"):
            probability = integrated_tail(name, shapes, x, side, step)
        assert probability == pytest.approx(special.ndtr(-abs(u[0])), rel=1e-5, abs=0)


def test_a_family_with_an_inaccurate_density_is_refused():
    with pytest.raises(InputError, match="its density is not accurate"):
        of("tukeylambda", -0.1).from_normal(U)


def test_random_shapes_give_ascending_quantiles_that_map_back():
    rng = np.random.default_rng(0)
    u = np.linspace(-8, 8, 501)
    for name in ("gamma", "t", "weibull_min", "lognorm", "dgamma", "invgauss", "skewnorm", "fisk"):
        distribution = of(name, math.exp(rng.uniform(-1.5, 3)), scale=10 ** rng.uniform(-9, 9))
        x = distribution.from_normal(u)
        assert (np.diff(x) > 0).all()
        assert distribution.to_normal(x) == pytest.approx(u, abs=1e-7)


def test_a_circular_distribution_takes_one_turn_around_its_location():
    distribution = of("vonmises", 2, loc=3)
    assert distribution.support == (3 - np.pi, 3 + np.pi)
    angles = distribution.from_normal(special.ndtri((np.arange(4000) + 0.5) / 4000))
    assert np.cos(angles - 3).mean() == pytest.approx(special.i1(2) / special.i0(2), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "shape"), [("t", 3), ("t", 2.05), ("pareto", 2.1), ("genextreme", -0.35), ("genextreme", 0.3)]
)
def test_moments_match_scipys_closed_forms_however_heavy_the_tail(name, shape):
    exact = getattr(stats, name)(shape, 5, 2)
    assert of(name, shape, loc=5, scale=2).moments == pytest.approx((exact.mean(), exact.std()), rel=1e-6)


def test_a_truncation_gives_a_heavy_tail_its_moments():
    assert of("t", 2).moments[1] == math.inf
    assert truncated(of("cauchy"), -1e4, 1e4).moments[1] ** 2 == pytest.approx(1e4 / math.atan(1e4) - 1, rel=1e-7)
    assert truncated(of("pareto", 1), None, 100).moments[0] == pytest.approx(math.log(100) / 0.99, rel=1e-7)
    # A Pareto distribution that is cut from below is one again.
    assert truncated(of("pareto", 2.1), 3, None).moments[1] == pytest.approx(stats.pareto.std(2.1, 0, 3), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "shapes", "polynomials"),
    [
        ("genextreme", [0.2], "stieltjes"),
        ("logistic", [], "stieltjes"),
        ("weibull_min", [0.6], "stieltjes"),
        ("gamma", [2], "laguerre"),
        ("beta", [2, 3], "jacobi"),
        ("norm", [], "hermite"),
        ("weibull_min", [0.4], "hermite"),
        ("dweibull", [0.6], "hermite"),
        ("lognorm", [0.2], "hermite"),
        ("genextreme", [-0.01], "hermite"),
        ("t", [100], "hermite"),
    ],
)
def test_own_polynomials_are_taken_where_carlemans_condition_holds(name, shapes, polynomials):
    assert family_for(of(name, *shapes), "native").name == polynomials


def test_the_logistic_polynomials_have_their_known_recurrence():
    """They are continuous Hahn polynomials, with b^2 = 3 k^4 / (4 k^2 - 1) for a variance of 1."""
    k = np.arange(1, 21)
    assert family_for(of("logistic"), "native").b[k] ** 2 == pytest.approx(3 * k**4 / (4 * k**2 - 1), rel=1e-7)


def test_pearsons_correlation_of_two_lognormals_has_its_closed_form():
    exact = math.expm1(0.6 * 0.5) / math.sqrt(math.expm1(0.25) * math.expm1(1))
    assert pearson(0.6, of("lognorm", 0.5), of("lognorm", 1)) == pytest.approx(exact, rel=1e-8)
