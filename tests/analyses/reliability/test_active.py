"""Active learning, against closed forms."""

import numpy as np
import pytest
from helpers import NORMAL, summary_of
from scipy import optimize, stats
from scipy.special import ndtr

from stochfem.numerics.surrogates.kriging import negative_log_posterior


def study(outputs, *entries, inputs=None, size=6):
    """Return a study of these formulas, with a small design and active learning for each entry."""
    return {
        "inputs": inputs or {"a": NORMAL, "b": NORMAL},
        "model": {"kind": "formula", "outputs": outputs},
        "design": {"size": size},
        "surrogate": {"method": "none"},
        "reliability": [{"methods": ["active"], **entry} for entry in entries],
    }


def learnt(folder, formula, inputs=None, **entry):
    """Return the records of active learning for an output y that is given by this formula."""
    return summary_of(study({"y": formula}, {"output": "y", **entry}, inputs=inputs), folder).outputs["y"].reliability


def assert_right(record, pf, runs):
    """Assert that the record is trusted, is within 12 % of pf, and took no more than so many runs."""
    assert record.trusted, record.doubts
    assert record.pf == pytest.approx(pf, rel=0.12)
    assert record.calls <= runs


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_the_gradient_of_the_posterior_is_that_of_finite_differences(is_gaussian):
    z = np.random.default_rng(0).standard_normal((15, 3))
    length_groups = np.array([0, 1, 1])
    start = np.array([0.5, 1, -1, -2, -3, -2, -5.0])
    data = (z, np.sin(z).sum(axis=1), length_groups, is_gaussian)
    expected = optimize.approx_fprime(start, lambda p: negative_log_posterior(p, *data)[0], 1e-6)
    assert negative_log_posterior(start, *data)[1] == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_thresholds_share_their_runs_and_the_likely_side_is_learnt_as_well(tmp_path):
    far, near, likely = learnt(tmp_path, "1e-9 * exp(0.3*a + 0.4*b)", above=(1e-9 * np.exp([2.5, 1, -1.5])).tolist())
    assert_right(far, ndtr(-5), 40)
    assert_right(near, ndtr(-2), 40)
    assert 1 - likely.pf == pytest.approx(ndtr(-3), rel=0.12)
    assert far.calls == near.calls
    assert far.using == "model"


def test_a_steep_mode_that_the_first_runs_do_not_show_is_found(tmp_path):
    (record,) = learnt(tmp_path, "minimum(4.5 - a, 5*(3.5 + (a + b)/sqrt(2)))", below=0)
    assert_right(record, ndtr(-3.5) + ndtr(-4.5), 90)


def test_at_its_limit_it_gives_bounds_and_no_trust(tmp_path):
    (record,) = learnt(tmp_path, "3 + sin(2*a) - b", below=0, max_runs=10)
    t = np.linspace(-8, 8, 1601)
    assert (record.calls, record.converged, record.trusted) == (16, False, False)
    assert record.interval[0] < 0.01 * stats.norm.pdf(t) @ ndtr(-3 - np.sin(2 * t)) < record.interval[1]
    assert "max_runs" in record.doubts[0]


def test_a_threshold_out_of_reach_is_no_trusted_zero(tmp_path):
    (record,) = learnt(tmp_path, "2 + sin(a)", below=0, max_runs=30)
    assert not record.trusted
    assert record.pf < 1e-4


def test_runs_without_a_result_are_failures_and_are_doubted_only_where_they_decide(tmp_path):
    (deep,) = learnt(tmp_path, "3 - a + 0*sqrt(3.3 - a)", below=0)
    assert_right(deep, ndtr(-3), 50)
    (deciding,) = learnt(tmp_path, "4 - a + 0*sqrt(2.5 + b)", below=0, max_runs=40)
    assert deciding.pf > ndtr(-2.5) / 2
    assert any("no result" in doubt for doubt in deciding.doubts)


def test_a_discrete_input(tmp_path):
    inputs = {"n": {"distribution": "discrete", "values": [2, 3, 4], "probabilities": [0.2, 0.5, 0.3]}, "a": NORMAL}
    (record,) = learnt(tmp_path, "n - a", inputs, below=0)
    assert_right(record, ndtr([-2, -3, -4]) @ [0.2, 0.5, 0.3], 40)


@pytest.mark.slow
def test_among_many_variables_it_learns_along_the_gradients(tmp_path):
    names = [f"x{i}" for i in range(36)]
    formula = f"({' + '.join(names)})/6"
    many = study(
        {"y": f"{formula} + 0.1*({formula})**3"}, {"output": "y", "above": 10.4}, inputs=dict.fromkeys(names, NORMAL)
    )
    many["design"]["gradients"] = True
    assert_right(summary_of(many, tmp_path).outputs["y"].reliability[0], ndtr(-4), 70)


@pytest.mark.parametrize(
    "formula",
    [
        "where(a < 3.5, 3 - a, -1e300)",
        "where(a > -2.5, 3 - a, 1e30)",
        "1e200 * (3 - a)",
        "1e-300 * (3 - a)",
    ],
)
def test_values_near_the_limits_of_floating_point_are_learnt_like_others(tmp_path, formula):
    (record,) = learnt(tmp_path, f"({formula}) + 0*b", below=0)
    assert_right(record, ndtr(-3), 40)
