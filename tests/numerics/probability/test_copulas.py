"""The copulas, against OpenTURNS and against the closed forms of their distribution functions (Nelsen, 2006)."""

from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.copula_families import copula_block

ARCHIMEDEAN = ["clayton", "gumbel", "frank"]
FAMILIES = [*ARCHIMEDEAN, "student", "gaussian"]
DOF = 3.5


def block_of(family, tau, size=2, rotation=0, order=None):
    return copula_block(family, tau, DOF, rotation, range(size), order)


def peer(family, tau, size=2):
    """OpenTURNS' copula. An Archimedean one takes our parameter, so its own tau is a check of that."""
    if family in ARCHIMEDEAN:
        theta = block_of(family, abs(tau)).copula.theta
        return getattr(ot, f"{family.title()}Copula")(np.copysign(theta, tau))
    kendall = ot.CorrelationMatrix((tau + (1 - tau) * np.eye(size)).tolist())
    matrix = ot.NormalCopula.GetCorrelationFromKendallCorrelation(kendall)
    return ot.StudentCopula(DOF, matrix) if family == "student" else ot.NormalCopula(matrix)


@pytest.mark.parametrize(
    ("family", "tau", "size"),
    [
        *product(FAMILIES, [0.005, 0.3, 0.7], [2]),
        *product(["frank", "student", "gaussian"], [-0.4], [2]),
        *product(["student", "gaussian"], [-0.1, 0.5], [4]),
    ],
)
def test_tau_the_density_and_the_conditional_distribution_are_those_of_openturns(family, tau, size):
    block = block_of(family, tau, size)
    other = peer(family, tau, size)
    u = np.random.default_rng(0).standard_normal((20, size))
    z = block.to_dependent(u)
    assert other.getKendallTau()[0, 1] == pytest.approx(tau, rel=1e-6)
    assert block.log_density(z) == pytest.approx(np.ravel(other.computeLogPDF(ndtr(z))), abs=1e-8)
    conditional = [other.computeConditionalCDF(p[-1], p[:-1]) for p in ndtr(z)]
    assert ndtr(u[:, -1]) == pytest.approx(conditional, abs=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_has_the_probability_that_openturns_gives(family):
    z = block_of(family, 0.5).to_dependent(sobol([2**15], 2, stream(0, "test")))
    other = peer(family, 0.5)
    assert np.mean((z < ndtri(0.05)).all(axis=1)) == pytest.approx(other.computeCDF([0.05] * 2), rel=0.02)
    assert np.mean((z > ndtri(0.95)).all(axis=1)) == pytest.approx(other.computeCDF([0.95] * 2) - 0.9, rel=0.02)


def distribution_function(family, theta, p):
    if family == "clayton":
        return (sum(each**-theta for each in p) - len(p) + 1) ** (-1 / theta)
    if family == "gumbel":
        return (-(sum((-each.ln()) ** theta for each in p) ** (1 / theta))).exp()
    factors = [(-theta * each).exp() - 1 for each in p]
    return -(1 + np.prod(factors) / ((-theta).exp() - 1) ** (len(p) - 1)).ln() / theta


def derivative(family, theta, p, count):
    """The distribution function's derivative by its first so many arguments, by differences with many digits."""
    step = Decimal("1e-32")
    total = 0
    for signs in product([1, -1], repeat=count):
        moved = [each + sign * step for each, sign in zip(p, signs, strict=False)] + p[count:]
        total += int(np.prod(signs)) * distribution_function(family, theta, moved)
    return total / (2 * step) ** count


@pytest.mark.parametrize(("family", "tau", "size"), list(product(ARCHIMEDEAN, [1e-6, 0.5, 0.95], [2, 4])))
def test_both_tails_agree_with_the_closed_form_in_many_digits(family, tau, size):
    block = block_of(family, tau, size)
    for first, last in product([-8, 8], repeat=2):
        z = block.to_dependent(np.array([first, 0.3, -0.6, last] if size == 4 else [first, last]))
        with localcontext(prec=40 * size + 40):
            theta = Decimal(block.copula.theta)
            p = [Decimal(ndtr(each)) if each < 0 else 1 - Decimal(ndtr(-each)) for each in z]
            below = derivative(family, theta, p, size - 1) / derivative(family, theta, p[:-1], size - 1)
            tail = float(min(below, 1 - below))
            log_density = float(derivative(family, theta, p, size).ln())
        assert tail == pytest.approx(ndtr(-8), rel=1e-8, abs=0)
        assert block.log_density(z) == pytest.approx(log_density, abs=1e-9)


@pytest.mark.parametrize(("family", "tau", "size"), list(product(FAMILIES, [1e-9, 0.5, 0.95], [2, 3, 10])))
def test_the_way_back_is_accurate_to_8_and_all_is_finite_beyond(family, tau, size):
    rng = np.random.default_rng(1)
    block = block_of(family, tau, size, rotation=180)
    u = rng.uniform(-8, 8, (1200, size)) * min(1, np.sqrt(3 / size))
    assert np.abs(block.to_independent(block.to_dependent(u)) - u).max() < (1e-8 if family == "student" else 1e-12)
    far = rng.choice([-40, -37, -20, 0, 20, 37, 40], (5, 20, size))
    assert np.isfinite([block.to_dependent(far), block.to_independent(far)]).all()
    assert np.isfinite(block.log_density(far)).sum(axis=1).tolist() == [20] * 5


@pytest.mark.parametrize("family", FAMILIES)
def test_the_jacobian_has_the_determinant_that_the_density_implies(family):
    block = block_of(family, 0.6, 3, rotation=180)
    u = 2 * np.random.default_rng(2).standard_normal((10, 3))
    z = block.to_dependent(u)
    jacobians = np.stack([block.gradients_by_independent(z, np.tile(row, (10, 1))) for row in np.eye(3)], axis=1)
    expected = stats.norm.logpdf(u).sum(axis=1) - stats.norm.logpdf(z).sum(axis=1) - block.log_density(z)
    assert np.log(np.linalg.det(jacobians)) == pytest.approx(expected, abs=1e-6)
    assert np.triu(jacobians, 1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize(("rotation", "reflected"), [(90, [1, 0]), (180, [1, 1]), (270, [0, 1])])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_rotation_reflects_the_variables_that_vinecopula_does(family, rotation, reflected, order):
    tau = 0.5 if rotation == 180 else -0.5
    block = block_of(family, tau, rotation=rotation, order=order)
    z = block.to_dependent(sobol([1024], 2, stream(0, "test")))
    p = ndtr(z[:20, np.argsort(block.columns)])
    expected = peer(family, 0.5).computeLogPDF(np.where(reflected, 1 - p, p))
    assert block.log_density(z[:20]) == pytest.approx(np.ravel(expected), abs=1e-8)
    assert stats.kendalltau(*z.T).statistic == pytest.approx(tau, abs=0.01)
