"""The errors of the mesh and of the fields in updating, and broken assumptions, against normal posteriors."""

import numpy as np
import pytest
from helpers import NORMAL, summary_of
from scipy.special import ndtri

from stochfem.analyses.updating.model_errors import posterior_shift
from stochfem.analyses.updating.records import ComparedReading


def reading(std, error, side=None, value=0.0):
    return ComparedReading(
        output="y",
        component=None,
        given={},
        side=side,
        value=value,
        error=error,
        prior_mean=0,
        prior_std=1,
        mean=0,
        std=std,
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_shift_bounds_that_of_a_linear_model_and_is_exact_for_one_variable(seed):
    rng = np.random.default_rng(seed)
    variables = 1 + seed % 4
    jacobian = np.abs(rng.normal(size=(6, variables))) if variables == 1 else rng.normal(size=(6, variables))
    errors = np.exp(rng.normal(size=6))
    changes = np.abs(rng.normal(size=6))
    covariance = np.linalg.inv(np.eye(variables) + jacobian.T @ (jacobian / errors[:, None] ** 2))
    score = jacobian.T @ (changes / errors**2)
    exact = np.sqrt(score @ covariance @ score)
    stds = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
    shift = posterior_shift(list(map(reading, stds, errors)), changes)
    assert shift == pytest.approx(exact) if variables == 1 else shift >= exact


def test_only_a_bound_that_cuts_the_posterior_counts():
    near, far = (posterior_shift([reading(1, 0, "above", value)], np.array([0.5])) for value in (-1, -6))
    assert near == pytest.approx(0.5)
    assert far < 1e-3


def updated(folder, model, measurements, **keys):
    folder.mkdir(exist_ok=True)
    study = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": model, "design": {"size": 16}}
    summary = summary_of(study | {"updating": {"measurements": measurements}} | keys, folder)
    return summary, [caution.code for caution in summary.cautions]


def stepped(folder, at_reading, at_event, **keys):
    """The model's y and g are too large by these amounts, which vanish as the step h does."""
    model = {"kind": "formula", "outputs": {"y": f"a + {at_reading}*h**2", "g": f"a + b + {at_event}*h**2"}}
    study = {
        "inputs": {"a": NORMAL, "b": NORMAL, "h": 1},
        "error_budget": {"finer": [{"inputs": {"h": 0.5}}, {"inputs": {"h": 0.25}}]},
        "reliability": [{"output": "g", "above": 3}],
    }
    return updated(folder, model, [{"output": "y", "values": [0.5] * 4, "error": 1}], **study | keys)


@pytest.mark.slow
def test_small_errors_are_corrected_in_the_probability(tmp_path):
    summary, codes = stepped(tmp_path, at_reading=-0.1, at_event=0.2)
    (event,) = summary.updated.outputs["g"].probabilities
    # The exact posterior of a has the mean 0.4 and the variance 0.2.
    assert event.budget.mesh == pytest.approx((0.2 + 0.08) / np.sqrt(1.2), rel=0.25)
    assert -ndtri(event.interval[1]) < 2.6 / np.sqrt(1.2) < -ndtri(event.interval[0])
    assert event.trusted and summary.updated.trusted
    assert "mesh_error_at_readings" not in codes and "uncorrected_prediction" not in codes


@pytest.mark.slow
def test_a_large_error_in_a_prediction_leaves_the_posterior_alone(tmp_path):
    summary, codes = stepped(tmp_path, at_reading=0, at_event=0.5)
    assert "uncorrected_prediction" in codes
    assert [output.trusted for output in summary.updated.outputs.values()] == [True, False]


def bar(folder, cells, error, **keys):
    """A bar of unit length hangs by its weight. At a third of its length, linear cells miss part of the movement."""
    model = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 0.2], "cells": 1}, "y": {"breaks": [0, 1], "cells": cells}, "elements": "linear"},
        "materials": [{"E": 1000, "nu": 0, "weight": "2 + 0.2*a + 0*b"}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "outputs": {"y": {"displacement": "-y", "at": [0.1, 1 / 3], "scale": 1000}},
    }
    return updated(folder, model, [{"output": "y", "values": [5 / 9], "error": error}], **keys)


@pytest.mark.slow
def test_a_coarse_mesh_spoils_precise_readings_and_leaves_the_prior_alone(tmp_path):
    events = {"reliability": [{"output": "y", "above": 0.51}]}
    summary, codes = bar(tmp_path / "coarse", 2, 0.01, **events)
    assert "mesh_error_at_readings" in codes
    assert not summary.updated.trusted and "updated answers in doubt" in summary.verdict.text
    assert "model_error_at_readings" in summary.updated.outputs["y"].probabilities[0].doubt_codes
    prior, _ = bar(tmp_path / "coarse", 2, 0.01, updating=None, **events)
    assert prior.outputs == summary.outputs

    summary, codes = bar(tmp_path / "fine", 20, 0.01)
    assert summary.updated.trusted and not codes
    assert summary.updated.inputs["a"].mean == pytest.approx(0, abs=0.04)


@pytest.mark.slow
def test_a_reading_under_a_point_force_is_not_trusted(tmp_path):
    def codes_at(height):
        model = {
            "kind": "plane",
            "mesh": {"x": {"breaks": [0, 2], "cells": 2}, "y": {"breaks": [0, 1], "cells": 2}},
            "materials": [{"E": 1000, "nu": 0}],
            "supports": [{"at": "bottom", "fix": ["x", "y"]}],
            "loads": [{"force": [0, "-1 - 0.1*a + 0*b"], "at": [1, 1]}],
            "outputs": {"y": {"displacement": "-y", "at": [1, height], "scale": 1000}},
        }
        return updated(tmp_path / str(height), model, [{"output": "y", "values": 1, "error": 2}])[1]

    assert "reading_without_limit" in codes_at(1)
    assert "reading_without_limit" not in codes_at(0.5)


@pytest.mark.slow
def test_a_truncated_field_spoils_a_precise_reading(tmp_path):
    def codes_with(error):
        field = NORMAL | {"mean": 10, "kernel": "exponential", "length": 1, "terms": 3}
        model = {
            "kind": "beam",
            "length": 1,
            "cells": 20,
            "E": 1,
            "I": 1,
            "supports": [{"at": 0, "fix": ["y", "rotation"]}],
            "loads": [{"pressure": "q"}],
            "outputs": {"y": {"force": "moment", "at": 0.9, "scale": -20}},
        }
        return updated(tmp_path, model, [{"output": "y", "values": 1, "error": error}], inputs={}, fields={"q": field})[
            1
        ]

    assert "field_error_at_readings" in codes_with(0.01)
    assert "field_error_at_readings" not in codes_with(1)


@pytest.mark.slow
def test_a_prior_from_data_reaches_the_verdict(tmp_path):
    model = {"kind": "formula", "outputs": {"y": "a + b"}}
    inputs = {"a": {"distribution": "normal", "data": [-1, 0.2, 0.4, 1.1, -0.5, 0]}, "b": NORMAL}
    keys = {"reliability": [{"output": "y", "above": 1}]}
    measurements = [{"output": "y", "values": 0, "error": 1}]
    summary, codes = updated(tmp_path, model, measurements, inputs=inputs, **keys)
    (event,) = summary.updated.outputs["y"].probabilities
    assert "fitted_prior" in codes and "data_error_left_out" in summary.verdict.doubts
    assert event.budget.data is None
    assert "fitted_prior" not in updated(tmp_path, model, measurements, **keys)[1]


@pytest.mark.slow
def test_a_table_in_another_unit_puts_only_the_updated_answers_in_doubt(tmp_path):
    (tmp_path / "m.csv").write_text("y [mm]\n0.2\n0.4\n")
    arguments = (
        tmp_path,
        {"kind": "formula", "outputs": {"y": "a + b"}},
        {"output": "y", "file": "m.csv", "column": "y", "error": 1},
    )
    summary, codes = updated(*arguments, units={"y": "m"})
    assert codes == ["other_unit"] and not summary.updated.trusted
    assert summary.outputs["y"].verdict.grade == "good"
    summary, codes = updated(*arguments, units={"y": "m"}, accept="other_unit")
    assert not codes and summary.updated.trusted


@pytest.mark.slow
def test_the_error_under_a_load_that_the_budget_lacks_is_not_taken_for_zero(tmp_path):
    def codes_with(load):
        model = {"kind": "formula", "outputs": {"y": "load*(5 + a)*(1 + 1e-3*h**2)"}}
        keys = {
            "inputs": {"a": NORMAL, "h": 1, "load": load},
            "error_budget": {"finer": [{"inputs": {"h": 0.5}}, {"inputs": {"h": 0.25}}]},
        }
        return updated(tmp_path, model, [{"output": "y", "values": 10, "error": 1, "given": {"load": 2}}], **keys)[1]

    assert "unmeasured_at_readings" in codes_with(1e-3)
    assert not codes_with(1)
