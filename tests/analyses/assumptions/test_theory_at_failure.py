"""A built-in model's theory is checked where each event happens, and at the extreme values of discrete inputs."""

import numpy as np
import pytest
from helpers import study_of, summary_of
from scipy.stats import norm

from stochfem.analyses.assumptions.failure_region import FailureRegion
from stochfem.analyses.assumptions.task import TheoryAtFailureTask
from stochfem.study.built import BuiltProblem

SWAY = {"output": "sway", "above": 15}


def gumbel(mean):
    return {"distribution": "gumbel", "mean": mean, "cov": 0.3}


def column(axial_force, *reliability, **keys):
    """A cantilever that buckles under 1.3e6. Its sway has a mean of 12.7 and a cov of 6 %, and grows by P / 1.3e6."""
    return {
        "inputs": {
            "H": {"distribution": "normal", "mean": 5e3, "cov": 0.05},
            "P": axial_force,
            "E": {"distribution": "lognormal", "mean": 210e9, "cov": 0.03},
        },
        "model": {
            "kind": "frame",
            "nodes": {"a": [0, 0], "b": [0, 4]},
            "sections": {"s": {"theory": "euler-bernoulli", "E": "E", "A": 5e-3, "I": 4e-5, "members": [["a", "b"]]}},
            "supports": [{"at": "a", "fix": ["x", "y", "rotation"]}],
            "loads": [{"force": ["H", "-P"], "at": "b"}],
            "outputs": {
                "sway": {"displacement": "x", "at": "b", "scale": 1000},
                "N": {"force": "axial", "at": ["a", "b"]},
            },
        },
        "design": {"size": 30},
        "reliability": [entry | {"samples": 100_000} for entry in reliability],
        **keys,
    }


def is_doubted(event):
    return "broken_assumption" in event.doubt_codes


def test_an_effect_that_is_small_beside_the_output_but_not_beside_its_scatter_doubts_the_probability_alone(tmp_path):
    """An amplification of 3 % is 0.6 standard deviations, and raises pf from 1.4e-3 to 9.7e-3."""
    summary = summary_of(column(gumbel(40e3), SWAY), tmp_path)
    sway = summary.outputs["sway"]
    (event,) = sway.probabilities
    assert (event.doubt_codes, event.trusted, event.interval) == (["broken_assumption"], False, None)
    assert sway.verdict.text == "Accurate, but a probability is in doubt"
    (caution,) = summary.cautions
    assert caution.code == "second_order"
    assert "design point (H = 5" in caution.text


@pytest.mark.slow
@pytest.mark.parametrize(("load", "accept"), [(2e3, []), (40e3, ["second_order"])])
def test_an_effect_that_hardly_moves_beta_or_is_accepted_leaves_the_probability_trusted(load, accept, tmp_path):
    summary = summary_of(column(gumbel(load), SWAY, accept=accept), tmp_path)
    assert summary.outputs["sway"].probabilities[0].trusted
    assert summary.cautions == []
    assert [assumption.code for assumption in summary.assumptions if assumption.accepted] == accept


def test_the_tail_of_an_input_that_the_linear_output_ignores_is_checked(tmp_path):
    """The median load adds 0.15 % to the sway. One load in 30 adds 6 %, which is over a standard deviation."""
    load = {"distribution": "lognormal", "mean": 15e3, "std": 110e3}
    summary = summary_of(column(load, SWAY, surrogate={"method": "none"}, accept=["large_cov"]), tmp_path)
    assert is_doubted(summary.outputs["sway"].probabilities[0])


@pytest.mark.slow
def test_a_system_is_doubted_only_for_a_mode_that_matters_to_it(tmp_path):
    """The axial force is the same in second order, and is below -70e3 with a probability of 0.02."""
    crushing = {"output": "N", "below": -70e3}
    near = {"name": "near", "any": [SWAY, crushing]}
    far = {"name": "far", "any": [SWAY | {"above": 18}, crushing]}
    both = {"name": "both", "all": [SWAY | {"above": 13}, crushing]}
    systems = summary_of(column(gumbel(40e3), near, far, both), tmp_path).systems
    assert [is_doubted(mode) for mode in systems["near"].modes] == [True, False]
    assert [is_doubted(systems[name].probabilities[0]) for name in ("near", "far", "both")] == [True, False, True]


@pytest.mark.parametrize(("rare_load", "words"), [(1500e3, ["0.864 times"]), (800e3, ["1.62 times"]), (30e3, [])])
def test_a_rare_value_of_a_discrete_input_is_checked(rare_load, words):
    """Euler's load is pi^2 E I / (4 L^2) = 1.295e6."""
    load = {"distribution": "discrete", "values": [20e3, rare_load], "probabilities": [0.98, 0.02]}
    cautions = BuiltProblem(study_of(column(load))).cautions()
    assert [caution.code for caution in cautions] == ["second_order"] * len(words)
    assert all(word in caution.text for word, caution in zip(words, cautions, strict=True))


def test_an_aquifer_is_doubted_only_for_the_event_in_which_it_becomes_unconfined(tmp_path):
    """Q is about 10 (15 - h2). So 85 needs a river below the aquifer's top at 10, and 45 does not."""
    study = {
        "inputs": {
            "K": {"distribution": "lognormal", "mean": 1e-4, "cov": 0.1},
            "h2": {"distribution": "normal", "mean": 12.8, "std": 2, "truncate": [0, None]},
        },
        "model": {
            "kind": "flow",
            "mesh": {"x": {"breaks": [0, 100], "cells": 20}, "y": {"breaks": [0, 10], "cells": 4}},
            "materials": [{"K": "K"}],
            "boundaries": [{"at": "left", "head": 15}, {"at": "right", "head": "h2"}],
            "outputs": {"Q": {"value": "discharge", "at": "right", "scale": 1e6}},
        },
        "design": {"size": 40},
        "reliability": [{"output": "Q", "above": [45, 85], "samples": 100_000}],
    }
    summary = summary_of(study, tmp_path)
    assert [is_doubted(event) for event in summary.outputs["Q"].probabilities] == [False, True]
    assert "not_saturated" in [caution.code for caution in summary.cautions]


def test_only_a_model_with_a_theory_to_check_gets_the_task():
    frame = column(gumbel(40e3), SWAY)
    formula = frame | {"model": {"kind": "formula", "outputs": {"sway": "H * P / E"}}}
    for study, count in ((frame, 1), (formula, 0), (column(gumbel(40e3)), 0)):
        tasks = [task for analysis in study_of(study).analyses() for task in analysis.tasks()]
        assert sum(isinstance(task, TheoryAtFailureTask) for task in tasks) == count


@pytest.mark.parametrize("beta", [-3, 1, 3, 5])
def test_a_plane_limit_state_has_its_design_point_and_moves_by_the_change(beta):
    normal = np.array([0.6, 0.8, 0])
    region = FailureRegion(lambda u: u @ normal - beta, 3)
    assert region.design_points(0)[0] == pytest.approx(beta * normal, abs=0.3)
    assert region.beta_shift(0, 0.1) == pytest.approx(0.1, abs=0.02)


def test_two_opposite_failure_regions_have_a_design_point_each():
    region = FailureRegion(lambda u: np.abs(u[:, 0]) - 3, 2)
    assert sorted(point[0] for point in region.design_points(0)) == pytest.approx([-3, 3], abs=0.05)
    assert region.probability(0) == pytest.approx(2 * norm.sf(3), rel=0.3)
