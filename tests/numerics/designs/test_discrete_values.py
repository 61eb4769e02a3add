"""The runs that are added at rare discrete values, their weights, and fits to runs that lack a value."""

import numpy as np
import pytest
from helpers import uniform

import stochfem
from stochfem.api.fitting import joint_of
from stochfem.numerics.designs.discrete_values import added_points, missing_values, run_weights


def discrete(values, probabilities=None):
    keys = {"distribution": "discrete", "values": list(values)}
    return keys | {"probabilities": probabilities} if probabilities else keys


RARE = stochfem.Inputs({"n": discrete([1, 2, 3]), "k": discrete([0, 1], [0.998, 0.002]), "x": uniform(1, 2)})
# For y = x^2 / n: E[x^4] = 31/5, E[1/n^2] = 49/108, E[x^2] = 7/3 and E[1/n] = 11/18.
STD_OF_Y = np.sqrt(31 / 5 * 49 / 108 - (7 / 3 * 11 / 18) ** 2)


def with_added(inputs, size):
    joint = joint_of(inputs)
    x = inputs.sample(size, seed=1)
    return np.vstack([x, joint.physical(added_points(joint, x, 1, "design"))])


def test_an_even_sample_gets_no_added_runs_and_no_weights():
    inputs = stochfem.Inputs({"a": discrete([0, 1]), "b": discrete([1, 2, 3]), "c": discrete(range(500))})
    x = with_added(inputs, 64)
    assert len(x) == 64
    assert not missing_values(joint_of(inputs), x, 64)
    assert np.ptp(run_weights(joint_of(RARE), RARE.sample(64, seed=1))) == 0


def test_the_weights_give_a_rare_value_its_probability_back():
    x = with_added(RARE, 100)
    assert 5 <= x[:, 1].sum() <= 10
    assert np.average(x[:, 1], weights=run_weights(joint_of(RARE), x)) == pytest.approx(0.002, rel=0.1)


def test_added_runs_are_limited_and_what_they_cannot_cover_is_missing():
    inputs = stochfem.Inputs({f"k{i}": discrete([0, 1], [1 - 1e-6, 1e-6]) for i in range(14)})
    x = with_added(inputs, 8)
    assert len(x) == 8 + 10
    assert [missing.values for missing in missing_values(joint_of(inputs), x, 8)] == [[[1]]] * 4


def test_among_many_values_only_those_far_from_every_run_are_missing():
    joint = joint_of(stochfem.Inputs({"n": discrete([*range(50), 100])}))
    x = np.delete(np.arange(50.0), [7, 20, 21])[:, None]
    (missing,) = missing_values(joint, x, len(x))
    assert missing.values == [[100]]
    assert missing.probability == pytest.approx(1 / 51)


@pytest.mark.parametrize("method", ["auto", "lar", "bayes", "ols", "omp"])
@pytest.mark.parametrize("runs_at_value", [0, 1])
def test_an_output_that_does_not_use_a_rare_input_is_fitted_exactly(method, runs_at_value):
    x = RARE.sample(40, seed=1)
    x[:runs_at_value, 1] = 1
    with pytest.warns(UserWarning, match="No run with"):
        fit = stochfem.fit(RARE, x, x[:, 2] ** 2 / x[:, 0], method, degree={"max": 4})
    assert fit.std == pytest.approx(STD_OF_Y, rel=1e-4)
    assert fit.sobol().total["k"] < 1e-6


@pytest.mark.parametrize("method", ["lar", "bayes", "ols", "projection"])
def test_no_term_is_fitted_in_an_input_that_never_varied(method):
    inputs = stochfem.Inputs({"a": uniform(0, 1), "b": uniform(0, 1)})
    x = inputs.sample(20)
    x[:, 1] = 0.9
    with pytest.warns(UserWarning, match="b is the same in every run"):
        fit = stochfem.fit(inputs, x, np.exp(x[:, :1] * np.arange(1, 9) / 8), method, degree=3)
    assert fit.sobol(aggregated=True).total["b"] == 0


def test_two_distinct_values_give_a_straight_line():
    inputs = stochfem.Inputs({"a": uniform(0, 1), "b": uniform(0, 1)})
    x = inputs.sample(20)
    x[:, 1] = np.tile([0.2, 0.7], 10)
    fit = stochfem.fit(inputs, x, x[:, 0] + x[:, 1] ** 2, "bayes")
    assert fit.predict([0, 0.45]) == pytest.approx((0.2**2 + 0.7**2) / 2, abs=1e-5)
