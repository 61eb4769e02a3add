import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from stochfem.numerics.designs.quadrature import smolyak_grid, smolyak_size, tensor_grid
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.polynomials import HERMITE


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_design_is_seeded_finite_normal_and_keeps_its_points_as_it_grows(method):
    def draw(sizes, seed=1):
        return SAMPLERS[method](sizes, 3, stream(seed, "design"))

    small = draw([50])
    large = draw([50, 73, 2000])
    assert small.shape == (50, 3)
    assert np.array_equal(small, large[:50])
    assert not np.isin(draw([50], seed=2), small).any()
    assert all(stats.kstest(column, "norm").pvalue > 0.001 for column in large.T)


def test_a_latin_hypercube_fills_every_stratum_also_after_doubling():
    points = special.ndtr(SAMPLERS["lhs"]([20, 40], 4, stream(0, "design")))
    for size in (20, 40):
        assert (np.arange(size) == np.sort((points[:size] * size).astype(int), axis=0).T).all()


def hermite_rule(_, count):
    return HERMITE.gauss_rule(count)


@pytest.mark.parametrize(
    ("grid", "variables", "level"), [*itertools.product([tensor_grid, smolyak_grid], [1, 2, 4], [1, 3])]
)
def test_a_grid_integrates_monomials_of_twice_its_level(grid, variables, level):
    nodes, weights = grid(hermite_rule, variables, level)
    for powers in itertools.product(range(2 * level + 2), repeat=variables):
        if sum(powers) <= 2 * level + 1:
            exact = math.prod(stats.norm.moment(power) for power in powers)
            assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(("level", "printed", "distinct"), [(2, 231, 221), (3, 1771, 1581), (4, 10626, 8761)])
def test_smolyak_costs_are_those_of_sudrets_lecture(level, printed, distinct):
    assert smolyak_size(10, level) == printed
    assert len(smolyak_grid(hermite_rule, 10, level)[0]) == distinct
