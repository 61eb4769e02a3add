"""Index sets by brute force, paths against scikit-learn, and errors against refitting."""

import itertools
import math

import numpy as np
import pytest
from scipy import special
from sklearn.linear_model import lars_path, orthogonal_mp

from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.greedy import _backward_order, greedy_order
from stochfem.numerics.chaos.indices import count_terms, hyperbolic_indices
from stochfem.numerics.chaos.lar import lar_fits, lar_order
from stochfem.numerics.chaos.lasso import lasso_path
from stochfem.numerics.chaos.least_squares import NestedFits, fit_rows
from stochfem.numerics.probability.polynomials import HERMITE, jacobi, laguerre


def multi_indices(terms, variables):
    alpha = np.zeros((len(terms), variables), dtype=int)
    np.add.at(alpha, (np.arange(len(terms))[:, None], terms.variables), terms.degrees)
    return alpha


@pytest.mark.parametrize(("degree", "q", "rank"), [*itertools.product([1, 4, 6], [0.4, 0.75, 1.0], [None, 2])])
def test_index_sets_match_their_definition(degree, q, rank):
    expected = {
        alpha
        for alpha in itertools.product(range(degree + 1), repeat=4)
        if sum(a**q for a in alpha) <= degree**q + 1e-9 and np.count_nonzero(alpha) <= (rank or 4)
    }
    dense = multi_indices(hyperbolic_indices(4, degree, q, rank), 4)
    assert set(map(tuple, dense)) == expected
    assert len(dense) == count_terms(4, degree, q, rank) == len(expected)


def test_counts_need_no_enumeration():
    assert count_terms(39, 5) == 1_086_008
    assert count_terms(500, 12) == math.comb(512, 12)
    assert (count_terms(10, 3, 0.75), count_terms(10, 3, 0.4)) == (76, 31)


def test_terms_are_products_of_scipys_hermite_polynomials():
    terms = hyperbolic_indices(3, 4)
    u = np.random.default_rng(0).standard_normal((3, 7))
    alpha = multi_indices(terms, 3)[:, :, None]
    expected = (special.eval_hermitenorm(alpha, u) / np.sqrt(special.factorial(alpha))).prod(axis=1)
    assert term_values([HERMITE] * 3, terms, u) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_fast_evaluation_is_the_plain_sum(seed):
    rng = np.random.default_rng(seed)
    families = [HERMITE, jacobi(1, 1), laguerre(3), HERMITE, jacobi(2, 5), HERMITE]
    every = hyperbolic_indices(6, 5)
    terms = every[[0, *rng.choice(np.arange(1, len(every)), 3**seed, replace=False)]]
    coefficients = rng.standard_normal(len(terms))
    points = rng.uniform(-1.5, 1.5, (6, 3000))
    expected = coefficients @ term_values(families, terms, points)
    assert Expansion(families, terms, coefficients)(points) == pytest.approx(expected)


def problem(seed, runs=60):
    u = np.random.default_rng(seed).standard_normal((4, runs))
    y = np.exp(0.4 * u[0] - 0.3 * u[1] * u[2]) + np.sin(u[3])
    psi = term_values([HERMITE] * 4, hyperbolic_indices(4, 4), u)
    centred = (psi[1:] - psi[1:].mean(axis=1, keepdims=True)).T
    return psi, (y - y.mean()) / y.std(), centred / np.linalg.norm(centred, axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_lar_order_is_scikit_learns(seed):
    psi, y, normalised = problem(seed)
    _, expected, path = lars_path(normalised, y, method="lar", max_iter=40)
    # scikit-learn leaves the LAR path at the first coefficient that crosses zero.
    crossings = np.flatnonzero((path[:, 1:] * path[:, :-1] < 0).any(axis=0))
    steps = crossings[0] if len(crossings) else len(expected)
    assert steps >= 8
    assert [row - 1 for row in lar_order(psi, y)][:steps] == expected[:steps]


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_lar_path_follows_efrons_equations(seed):
    psi, y, x = problem(seed)
    residual = y.copy()
    active = [int(np.abs(x.T @ y).argmax())]
    while len(active) < 45:
        c = x.T @ residual
        top = np.abs(c[active]).mean()
        direction = np.linalg.pinv(x[:, active].T) @ np.sign(c[active])
        with np.errstate(all="ignore"):
            steps = np.array([(top - c) / (1 - x.T @ direction), (top + c) / (1 + x.T @ direction)])
        steps[:, active] = np.inf
        steps = np.where(steps > 0, steps, np.inf).min(axis=0)
        residual -= steps.min() * direction
        active.append(int(steps.argmin()))
    assert [row - 1 for row in lar_order(psi, y)][:45] == active
    rows = lar_fits(psi, y)[1][1:46]
    assert [row - 1 for row in rows] == active[: len(rows)]


@pytest.mark.parametrize("seed", range(4))
def test_a_screened_path_finds_the_terms_of_the_whole_path(seed):
    rng = np.random.default_rng(seed)
    psi = np.vstack([np.ones(300), rng.standard_normal((1500, 300))])
    y = 0.85 ** np.arange(120) @ psi[1:121]
    y /= y.std()
    fits, rows = lar_fits(psi, y, max_steps=100)
    whole = fit_rows(psi, y, np.array([0, *itertools.islice(lar_order(psi, y), 100)]))
    assert len(set(rows)) == 101
    assert len(set(rows) & set(whole.rows.tolist())) >= 85
    assert fits.loo[100] < 2 * whole.loo


@pytest.mark.parametrize("seed", range(5))
def test_lasso_path_with_its_drops_is_scikit_learns(seed):
    psi, y, normalised = problem(seed)
    path = lars_path(normalised, y, method="lasso", max_iter=55)[2]
    expected = [set(np.flatnonzero(np.abs(between) > 1e-12) + 1) for between in (path[:, 1:] + path[:, :-1]).T]
    assert any(len(after) < len(before) for before, after in itertools.pairwise(expected))
    assert list(map(set, itertools.islice(lasso_path(psi, y), len(expected)))) == expected


def test_omp_is_scikit_learns():
    psi, y, normalised = problem(0)
    expected = np.flatnonzero(orthogonal_mp(normalised, y, n_nonzero_coefs=30)) + 1
    assert set(itertools.islice(greedy_order(psi, y), 30)) == set(expected)


def test_stepwise_sweeps_match_refitting():
    psi, y, _ = problem(1)

    def residual(rows):
        return np.linalg.lstsq(psi[[0, *rows]].T, y)[1][0]

    rows = list(itertools.islice(greedy_order(psi, y, by_gain=True), 10))
    for k, row in enumerate(rows):
        assert row == min(set(range(1, len(psi))) - set(rows[:k]), key=lambda j: residual([*rows[:k], j]))
    fits = NestedFits(y, 11)
    fits.extend(psi[[0, *rows]])
    ranked = [rows[position - 1] for position in _backward_order(fits, 11)]
    for k in range(10, 1, -1):
        assert ranked[k - 1] == min(ranked[:k], key=lambda j: residual([r for r in ranked[:k] if r != j]))


def test_fast_leave_one_out_is_refitting():
    psi, y, _ = problem(2)
    fits = NestedFits(y, 30)
    runs = len(y)
    for block in (psi[:7], psi[7:8], psi[8:30]):
        assert fits.extend(block)
    for size in (1, 8, 19, 30):
        a = psi[:size].T
        left_out = [y[i] - a[i] @ np.linalg.lstsq(np.delete(a, i, 0), np.delete(y, i))[0] for i in range(runs)]
        correction = runs / (runs - size) * (1 + np.trace(np.linalg.inv(a.T @ a / runs)) / runs)
        chosen = fits.selection(range(30), size)
        assert chosen.loo == pytest.approx(np.mean(np.square(left_out)))
        assert chosen.corrected_loo == pytest.approx(chosen.loo * correction)
        assert chosen.coefficients == pytest.approx(np.linalg.lstsq(a, y)[0], abs=1e-10)


def test_dependent_terms_are_noticed():
    psi, y, _ = problem(0)
    psi[5] = psi[2] - 3 * psi[4]
    assert fit_rows(psi, y, np.arange(8)) is None
    assert not {2, 4, 5} <= set(lar_order(psi, y))
