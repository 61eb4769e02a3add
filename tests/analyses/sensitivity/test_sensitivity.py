"""Sobol' indices, univariate effects and the value of a measurement, against closed forms."""

import numpy as np
import pytest
from helpers import NORMAL, fit_of, model_function, study_of

from stochfem.analyses.sensitivity.effects import univariate_effects
from stochfem.analyses.sensitivity.groups import group_members
from stochfem.analyses.sensitivity.indices import sobol_from_fit
from stochfem.analyses.sensitivity.sampled import pick_freeze_indices, sample_for_indices
from stochfem.analyses.sensitivity.value_of_information import Candidates, next_observation
from stochfem.core.errors import InputError
from stochfem.study.built import BuiltProblem

INPUTS = {"inputs": dict.fromkeys(["a1", "a2", "b"], NORMAL)}
CORRELATED = INPUTS | {"correlation": {"kind": "copula", "pairs": [["a1", "b", 0.6]]}}
# Its three terms have the variances 1, 4 and 9.
POLYNOMIAL = "a1 + 2*a2 + 3*a1*b"
FIRST = {"a1": 1 / 14, "a2": 4 / 14, "b": 0}
TOTAL = {"a1": 10 / 14, "a2": 4 / 14, "b": 9 / 14}


def formula_study(formula, keys):
    return study_of(keys | {"model": {"kind": "formula", "outputs": {"y": formula}}})


def exact_fit(formula, keys, degree=2):
    """Return the chaos of a formula that is a polynomial of this degree."""
    joint, outputs = model_function(formula_study(formula, keys))
    x = joint.physical(np.random.default_rng(0).standard_normal((100, joint.size)))
    return fit_of(joint, x, outputs(x)["y"], method="ols", degree=degree)


def test_the_indices_of_a_polynomial_are_the_shares_of_its_terms():
    sobol = sobol_from_fit(exact_fit(POLYNOMIAL, INPUTS), {"pair": ["a1", "b"]})
    assert sobol.first == pytest.approx(FIRST)
    assert sobol.total == pytest.approx(TOTAL)
    assert sobol.interactions == pytest.approx({"a1:b": 9 / 14})
    assert dict(sobol.groups["pair"]) == pytest.approx({"first": 10 / 14, "total": 10 / 14, "sum_of_first": 1 / 14})


@pytest.mark.parametrize("failing_runs", [0, 5])
def test_the_sampled_indices_hold_the_exact_ones_even_if_some_runs_fail(failing_runs):
    joint, outputs = model_function(formula_study(POLYNOMIAL, INPUTS))

    def function(u):
        y = outputs(joint.physical(u))["y"]
        return {"y": np.where(np.arange(len(y)) < failing_runs, np.nan, y)}

    sampled = pick_freeze_indices(sample_for_indices(function, joint, 4096, 0), joint, 0)["y"]
    assert sampled.calls == 4096 * (3 + 2)
    assert sampled.first == pytest.approx(FIRST, abs=0.04)
    assert sampled.total == pytest.approx(TOTAL, abs=0.04)
    for name, (low, high) in sampled.intervals.total.items():
        assert low < TOTAL[name] < high


def test_the_indices_of_correlated_inputs_in_a_sum():
    """For y = a + 2 b and the correlation r, E[y | a] = (1 + 2 r) a and Var[y | b] = 1 - r^2."""
    indices = sobol_from_fit(exact_fit("a1 + 2*b + 0*a2", CORRELATED), {}).dependent["a1"]
    variance = 1 + 4 + 4 * 0.6
    assert indices.first == pytest.approx(2.2**2 / variance)
    assert indices.total == pytest.approx((1 - 0.6**2) / variance, rel=0.01)


def test_the_effect_of_a_correlated_input_is_the_conditional_mean():
    """For the correlation r, E[a b | b] - E[a b] = r (b^2 - 1)."""
    fit = exact_fit("a1*b + 0*a2", CORRELATED)
    effects = univariate_effects(fit)
    b, effect = effects["b"]
    assert effect == pytest.approx(0.6 * (b**2 - 1))
    assert "a2" not in effects


def test_a_group_matches_wildcards_and_cannot_split_correlated_inputs():
    joint, _ = model_function(formula_study(POLYNOMIAL, CORRELATED))
    assert group_members(joint, {"all": ["a*", "b"]}) == {"all": ["a1+b", "a2"]}
    with pytest.raises(InputError, match="'b' is correlated"):
        group_members(joint, {"part": ["a*"]})
    with pytest.raises(InputError, match="'c' is not a random input"):
        group_members(joint, {"none": ["c"]})


@pytest.mark.parametrize("power", [1, 2])
def test_a_reading_of_a_gaussian_field_removes_a_power_of_its_correlation(power):
    """A reading with the correlation r removes the share r^2 of the variance of G, and r^4 of that of G^2."""
    keys = {"fields": {"G": NORMAL | {"kernel": "gaussian", "length": 1, "terms": 6, "domain": [0, 1]}}}
    formula = f"G(0.3)**{power}"
    field = BuiltProblem(formula_study(formula, keys)).fields["G"]
    candidates = Candidates.on_grid(field, lambda points: points[:, 0] < 0.85, field.box, [11])
    best, information = next_observation(exact_fit(formula, keys), "G", candidates)
    correlations = field.kernel(candidates.points, np.array([[0.3]]))[:, 0]
    assert information.shares[:9] == pytest.approx(correlations[:9] ** (2 * power), abs=1e-3)
    assert np.isnan(information.shares[9:]).all()
    assert (best.at[0], best.variance_removed) == pytest.approx((0.3, 1), abs=1e-3)
