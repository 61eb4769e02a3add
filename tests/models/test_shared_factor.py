"""Solid and flow models that iterate from the factor at the means, against the same models solved directly."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import study_of

from stochfem.study.built import BuiltProblem

MESH = {axis: {"breaks": [0, 2, 4], "cells": [2, 2]} for axis in "xyz"}
FIELDS = {"c": {"distribution": "lognormal", "mean": 1, "cov": 0.5, "kernel": "gaussian", "length": 2, "terms": 6}}
INPUTS = {"level": {"distribution": "uniform", "lower": 1.2, "upper": 2.8}}
FOOTING = {
    "kind": "solid",
    "mesh": MESH | {"blocks": {"pad": {"x": [0, 2], "y": [0, 2], "height": 1, "cells": 1}}},
    "materials": [
        {"E": "2e6 * c", "nu": 0.45, "bottom": "level"},
        {"E": 1e7, "nu": "0.1 * level"},
        {"E": 3e10, "nu": 0.2, "region": "pad"},
    ],
    "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
    "loads": [{"pressure": 1e4, "at": "pad.top"}],
    "outputs": {"w": {"displacement": "-z", "at": [0, 0, 5]}, "s": {"stress": "zz", "at": [0.5, 0.5, 3.5]}},
}
AQUITARD = {
    "kind": "flow",
    "mesh": MESH,
    "materials": [{"K": "1e-3 * c", "bottom": 2}, {"K": "1e-11 * c**2", "anisotropy": "0.1 * level", "angle": 20}],
    "boundaries": [{"head": 12, "at": "top"}, {"head": 10, "at": "bottom"}],
    "outputs": {"h": {"value": "head", "at": [1, 1, 1]}, "q": {"value": "discharge", "at": "bottom"}},
}
models = pytest.mark.parametrize("model", [FOOTING, AQUITARD], ids=["footing", "aquitard"])


def iterating(model):
    """A problem so small would be factorised in each run, unless that is made to seem expensive."""
    problem = BuiltProblem(study_of({"inputs": INPUTS, "fields": FIELDS, "model": model}))
    problem.model.body.system.steps_per_factorisation = 1000
    return problem, problem.joint.physical(np.random.default_rng(0).standard_normal((3, problem.joint.size)))


@models
def test_the_iteration_agrees_with_a_factorisation_to_the_models_round_off(model):
    problem, points = iterating(model)
    for x in points:
        sample = problem.sample(x)
        iterated = problem.model.solve(sample)
        assert not problem.model.body.system.is_factorised
        round_off = problem.model.round_off(sample)
        direct = problem.model.solve(replace(sample, means=lambda: None))
        assert problem.model.body.system.is_factorised
        assert all(abs(iterated[name] - direct[name]) <= round_off[name] for name in direct)


@models
def test_small_differences_of_iterated_runs_give_the_adjoint_gradient(model):
    problem, (x, direction, _) = iterating(model)
    _, gradients = problem.solve_with_gradients(problem.sample(x))
    above, below = (problem.model.solve(problem.sample(x + step * direction)) for step in (1e-5, -1e-5))
    assert not problem.model.body.system.is_factorised
    for name, gradient in gradients.items():
        assert (above[name] - below[name]) / 2e-5 == pytest.approx(gradient @ direction, rel=1e-4, abs=0)


@models
def test_a_run_is_the_same_whatever_was_solved_before(model):
    problem, points = iterating(model)
    for x in points:
        last = problem.model.solve(problem.sample(x))
    fresh, _ = iterating(model)
    assert fresh.model.solve(fresh.sample(points[-1])) == last


def test_a_run_is_solved_though_the_model_fails_at_the_means():
    problem, points = iterating(FOOTING | {"materials": [{"E": "abs(level - 2) - 0.01", "nu": 0.3}]})
    points[0, 0] = 2.5
    assert problem.model.solve(problem.sample(points[0]))["w"] > 0
