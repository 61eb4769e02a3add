"""Fitting copulas, against samples and densities from OpenTURNS."""

import numpy as np
import openturns as ot
import pytest
import scipy
from pytest import approx

from stochfem.numerics.inference.copula_fitting import CopulaFit, holm_significant, ranked_copulas, valid_correlations

RHO = ot.CorrelationMatrix([[1, 0.5**0.5], [0.5**0.5, 1]])
# Each has a tau of 0.5.
COPULAS = {
    "clayton": ot.ClaytonCopula(2),
    "gumbel": ot.GumbelCopula(2),
    "frank": ot.FrankCopula(5.7363),
    "gaussian": ot.NormalCopula(RHO),
    "student": ot.Student(3, [0, 0], [1, 1], RHO).getCopula(),
}
SIGNS = {0: [1, 1], 90: [-1, 1], 180: [-1, -1], 270: [1, -1]}


@pytest.mark.parametrize(
    ("family", "rotation"), [*((name, 0) for name in COPULAS), ("clayton", 90), ("gumbel", 180), ("gumbel", 270)]
)
def test_the_true_copula_ranks_first_with_the_likelihood_of_openturns(family, rotation):
    ot.RandomGenerator.SetSeed(1)
    sample = np.array(COPULAS[family].getSample(1000))
    best = ranked_copulas(sample * SIGNS[rotation])[0]
    assert (best.family, best.rotation) == (family, rotation)
    assert best.tau == approx(0.5 * np.prod(SIGNS[rotation]), abs=0.04)
    if family == "gumbel":
        ranks = scipy.stats.rankdata(sample, axis=0) / 1001
        logs = [np.sum(ot.GumbelCopula(1 / (1 - abs(best.tau) + d)).computeLogPDF(ranks)) for d in (0, -1e-3, 1e-3)]
        assert best.aic == approx(2 - 2 * max(logs))


@pytest.mark.parametrize(("family", "rotation"), [("clayton", 0), ("gumbel", 0), ("gumbel", 90), ("clayton", 270)])
def test_the_joint_tails_are_those_of_openturns(family, rotation):
    copula = COPULAS[family]
    expected = [copula.computeCDF([1e-3] * 2) / 1e-3, copula.computeSurvivalFunction([0.999] * 2) / 1e-3]
    fit = CopulaFit(family, 0.5 * np.prod(SIGNS[rotation]), None, rotation, 0)
    assert fit.joint_tails(1e-3) == approx(expected[:: SIGNS[rotation][0]], abs=0.005)


def test_holms_method_stops_at_the_first_test_that_fails():
    assert holm_significant(np.array([0.04, 0.012, 0.03, 0.016]), 0.05).tolist() == [False, True, False, True]


def test_correlations_become_positive_definite_and_a_missing_one_follows_from_its_links():
    chain = np.array([[1, 0.8, np.nan], [0.8, 1, -0.5], [np.nan, -0.5, 1]])
    assert valid_correlations(chain) == approx(np.nan_to_num(chain, nan=-0.4))
    rng = np.random.default_rng(0)
    for size in (3, 8, 30):
        upper = np.triu(rng.uniform(-1, 1, (size, size)), 1)
        matrix = valid_correlations(upper + upper.T + np.eye(size)).round(4)
        assert np.linalg.eigvalsh(matrix)[0] > 1e-4
