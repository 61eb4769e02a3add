"""The maps of an updated field, against Gaussian fields with linear readings."""

import numpy as np
import pytest
from helpers import study_of, summary_and_findings_of
from scipy import stats

from stochfem.analyses.field_maps import field_location
from stochfem.analyses.updating.field_maps import field_moments, posterior_moments
from stochfem.analyses.updating.records import Posterior
from stochfem.study.built import BuiltProblem

STRIP = {
    "kind": "plane",
    "mesh": {"x": {"breaks": [0, 10], "cells": 10}, "y": {"breaks": [0, 1], "cells": 1}},
    "materials": [{"E": "E", "nu": 0.3}],
    "supports": [{"at": "bottom", "fix": ["x", "y"]}],
    "loads": [{"pressure": 1, "at": "top"}],
    "outputs": {"sag": {"displacement": "-y", "at": [5, 1]}},
}


def problem_of(**field):
    keys = {"distribution": "normal", "mean": 10, "std": 2, "kernel": "exponential", "length": 3, "terms": 4} | field
    return BuiltProblem(study_of({"fields": {"E": keys | {"axes": ["x"]}}, "model": STRIP}))


@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_linear_readings_of_the_kept_terms_give_the_gaussian_closed_form(distribution):
    problem = problem_of(distribution=distribution)
    rng = np.random.default_rng(0)
    jacobian = 4 * rng.normal(size=(3, 4))
    covariance = np.linalg.inv(np.eye(4) + jacobian.T @ jacobian)
    centre = covariance @ jacobian.T @ [3, -5, 2]
    moments = field_moments(problem, "E", rng.multivariate_normal(centre, covariance, 40_000))
    nodes = field_location(problem, "E").points
    for x, found in ((moments.grid[0], moments.updated), (nodes[:, 0], moments.on_mesh)):
        modes = problem.fields["E"].modes(x[:, None])
        # The truncated part holds over a tenth of the variance, and keeps it.
        truncated = 1 - (modes**2).sum(axis=1)
        assert truncated.min() > 0.1
        mean = modes @ centre
        std = np.sqrt(((modes @ covariance) * modes).sum(axis=1) + truncated)
        sigma = np.sqrt(np.log(1.04))
        exact = stats.norm(10 + 2 * mean, 2 * std)
        if distribution == "lognormal":
            exact = stats.lognorm(sigma * std, scale=10 * np.exp(sigma * mean - sigma**2 / 2))
        assert found[0] == pytest.approx(exact.mean(), abs=0.03)
        assert found[1] == pytest.approx(exact.std(), rel=0.015)
    assert moments.prior == pytest.approx(np.outer([10, 2], np.ones(len(moments.grid[0]))))


@pytest.mark.parametrize("keys", [{"distribution": "gamma"}, {"observations": {"file": "E.csv", "error": 0.5}}])
def test_draws_of_the_prior_give_the_prior(tmp_path, monkeypatch, keys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "E.csv").write_text("x,value\n2,12\n7,9\n")
    field = problem_of(**keys).fields["E"]
    points = np.linspace(0, 10, 21)[:, None]
    mean, std = posterior_moments(field, np.random.default_rng(0).standard_normal((20_000, 4)), points)
    assert mean == pytest.approx(field.mean(points), abs=0.05)
    assert std == pytest.approx(2 * np.sqrt(field.exact_variance(points)), rel=0.025)


@pytest.mark.slow
def test_a_study_that_reads_its_field_gives_the_kriging_of_those_readings(tmp_path):
    (tmp_path / "gauges.py").write_text("def read(E):\n    return {'left': E[0], 'right': E[1]}\n")
    places = np.array([2.0, 5.0])
    values = np.array([12.5, 9.0])
    field = {"distribution": "normal", "mean": 10, "std": 2, "kernel": "gaussian", "length": 4, "domain": [0, 10]}
    study = {
        "fields": {"E": field | {"terms": 7}},
        "model": {"kind": "python", "function": "gauges.py:read", "outputs": ["left", "right"]}
        | {"points": {"E": [*places.tolist(), *np.linspace(0.1, 9.9, 15).tolist()]}},
        "design": {"size": 20},
        "surrogate": {"method": "ols", "degree": 1},
        "error_budget": False,
        "updating": {
            "measurements": [
                {"output": name, "values": [value], "error": 0.5}
                for name, value in zip(("left", "right"), values.tolist(), strict=True)
            ]
        },
    }
    moments = summary_and_findings_of(study, tmp_path)[1].one(Posterior).field_moments["E"]

    def covariance(x):
        return 4 * np.exp(-(((x[:, None] - places) / 4) ** 2))

    x = moments.grid[0]
    weights = covariance(x) @ np.linalg.inv(covariance(places) + 0.25 * np.eye(2))
    std = np.sqrt(4 - (weights * covariance(x)).sum(axis=1))
    assert (np.abs(moments.updated[0] - 10 - weights @ (values - 10)) < 0.1 * std).all()
    assert moments.updated[1] == pytest.approx(std, rel=0.05)
