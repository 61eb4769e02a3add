"""Posteriors against closed forms and quadrature, and the cases in which they must not be trusted."""

import numpy as np
import pytest
from helpers import summary_of
from scipy import stats

from stochfem.analyses.updating import replicas

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
GRID = np.linspace(-9, 9, 180_001)


def updated(folder, names, outputs, measurements, events=(), **keys):
    """The answers under `updated`, and the codes of the study's own cautions. The named inputs are standard normal."""
    study = {
        "inputs": dict.fromkeys(names, NORMAL) | keys.pop("inputs", {}),
        "model": {"kind": "formula", "outputs": outputs},
        "design": {"size": 10},
        "surrogate": {"method": "ols", "degree": 1},
        "reliability": [event | {"samples": 1000} for event in events],
        "updating": {"measurements": measurements} | keys.pop("updating", {}),
    }
    summary = summary_of(study | keys, folder)
    return summary.updated, [caution.code for caution in summary.cautions if caution.about is None]


def reading(output, values, error, **keys):
    return {"output": output, "values": np.ravel(values).tolist(), "error": error, **keys}


def by_quadrature(likelihood):
    """The mean, the std and the log evidence of one standard normal input, given its likelihood on `GRID`."""
    weights = stats.norm.pdf(GRID) * likelihood * (GRID[1] - GRID[0])
    mean = np.average(GRID, weights=weights)
    return mean, np.average((GRID - mean) ** 2, weights=weights) ** 0.5, np.log(weights.sum())


def assert_moments(answer, mean, std):
    assert answer.mean == pytest.approx(mean, abs=0.1 * std)
    assert answer.std == pytest.approx(std, rel=0.1)


def assert_probability(answer, pf):
    assert answer.pf == pytest.approx(pf, rel=0.25)
    assert answer.trusted


def test_a_linear_model_has_the_normal_posterior(tmp_path):
    values = [1.2, 1.6]
    event = {"output": "g", "above": 4}
    result, codes = updated(tmp_path, "abc", {"y": "a + 2*b", "g": "a + c"}, [reading("y", values, 0.5)], [event])
    row = np.array([1, 2, 0])
    covariance = np.linalg.inv(np.eye(3) + 8 * np.outer(row, row))
    mean = covariance @ row * sum(values) / 0.25
    for i, name in enumerate("abc"):
        assert_moments(result.inputs[name], mean[i], covariance[i, i] ** 0.5)
    prediction = stats.norm(mean[0], (covariance[0, 0] + 1) ** 0.5)
    assert_moments(result.outputs["g"], prediction.mean(), prediction.std())
    assert_probability(result.outputs["g"].probabilities[0], prediction.sf(4))
    evidence = stats.multivariate_normal([0, 0], 5 + 0.25 * np.eye(2)).logpdf(values)
    assert result.log_evidence == pytest.approx(evidence, abs=0.1)
    assert [answer.informed for answer in result.inputs.values()] == [True, True, False]
    assert result.trusted
    assert result.calls <= 40
    assert not codes


def test_a_posterior_far_out_in_the_prior_is_right_and_says_so(tmp_path):
    result, codes = updated(tmp_path, "a", {"y": "a"}, [reading("y", 5, 0.2)])
    assert_moments(result.inputs["a"], 5 / 1.04, 0.2 / 1.04**0.5)
    assert result.log_evidence == pytest.approx(stats.norm(0, 1.04**0.5).logpdf(5), abs=0.2)
    assert result.trusted
    assert codes == ["far_from_prior"]


def test_a_mode_behind_a_kink_that_the_design_does_not_reach_is_found(tmp_path):
    result, _ = updated(tmp_path, "a", {"y": "max(a, -4*a - 10)"}, [reading("y", 3.2, 0.15)])
    mean, std, log_evidence = by_quadrature(stats.norm.pdf(np.maximum(GRID, -4 * GRID - 10), 3.2, 0.15))
    assert_moments(result.inputs["a"], mean, std)
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.2)


@pytest.mark.slow
def test_a_way_to_fail_that_shows_only_far_out_is_found(tmp_path):
    event = {"output": "g", "above": 4}
    result, _ = updated(tmp_path, "ab", {"y": "a", "g": "max(a, 3*b - 7.5)"}, [reading("y", 1, 1)], [event])
    pf = 1 - stats.norm.cdf(4, 0.5, 0.5**0.5) * stats.norm.cdf(11.5 / 3)
    assert_probability(result.outputs["g"].probabilities[0], pf)


@pytest.mark.slow
def test_a_survived_proof_load_cuts_the_resistance_and_leaves_the_load_random(tmp_path):
    survived = {"output": "g", "above": 0, "given": {"s": 3}}
    result, _ = updated(tmp_path, "rs", {"g": "4 + r - s"}, [survived], [{"output": "g", "below": 0}])
    mean, std, log_evidence = by_quadrature(GRID > -1)
    assert_moments(result.inputs["r"], mean, std)
    assert_moments(result.inputs["s"], 0, 1)
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.05)
    pf = np.average(stats.norm.sf(4 + GRID), weights=stats.norm.pdf(GRID) * (GRID > -1))
    assert_probability(result.outputs["g"].probabilities[0], pf)


@pytest.mark.slow
def test_an_event_that_a_proof_load_rules_out_takes_few_runs(tmp_path):
    survived = {"output": "g", "above": 0, "given": {"s": 3}}
    event = {"output": "g", "below": 0}
    result, _ = updated(tmp_path, "r", {"g": "4 + r - s"}, [survived], [event], inputs={"s": 1})
    (answer,) = result.outputs["g"].probabilities
    assert answer.pf == 0
    assert answer.interval[1] < 1e-8
    assert answer.trusted
    assert result.calls <= 50


@pytest.mark.slow
def test_an_inferred_error_has_the_posterior_of_quadrature(tmp_path):
    values = np.array([0.3, 0.9, 0.5, 1.1, 0.4, 0.8])
    prior = {"distribution": "uniform", "lower": 0.05, "upper": 1}
    result, _ = updated(tmp_path, "a", {"y": "a"}, [reading("y", values, prior)])
    errors = np.linspace(0.05, 1, 400)
    weights = [stats.multivariate_normal(np.zeros(6), 1 + error**2 * np.eye(6)).pdf(values) for error in errors]
    mean = np.average(errors, weights=weights)
    assert_moments(result.errors["error of y"], mean, np.average((errors - mean) ** 2, weights=weights) ** 0.5)
    assert result.log_evidence == pytest.approx(np.log(np.mean(weights)), abs=0.1)


@pytest.mark.slow
def test_readings_at_many_given_times_share_their_runs(tmp_path):
    times = np.linspace(1, 8, 12)
    values = np.exp(0.2) * (1 - np.exp(-times / 4))
    measurement = reading("y", values, 0.05, given={"t": times.tolist()})
    result, _ = updated(tmp_path, "a", {"y": "exp(a / 4) * (1 - exp(-t / 4))"}, [measurement], inputs={"t": 30})
    model = np.outer(np.exp(GRID / 4), 1 - np.exp(-times / 4))
    mean, std, _ = by_quadrature(stats.norm.pdf(model, values, 0.05).prod(axis=1))
    assert_moments(result.inputs["a"], mean, std)
    assert result.trusted
    assert result.calls <= 60


@pytest.mark.slow
def test_systems_of_independent_modes_follow_from_their_modes(tmp_path):
    modes = [{"output": "y", "above": 2}, {"output": "h", "above": 2.2}]
    events = [{"name": "series", "any": modes}, {"name": "parallel", "all": modes}]
    result, _ = updated(tmp_path, "ab", {"y": "a", "h": "b"}, [reading("y", 1, 1)], events)
    first, second = stats.norm.sf(2, 0.5, 0.5**0.5), stats.norm.sf(2.2)
    assert_probability(result.systems["series"].probabilities[0], first + second - first * second)
    assert_probability(result.systems["parallel"].probabilities[0], first * second)


@pytest.mark.slow
def test_gradients_give_the_posterior_of_forty_variables_in_fewer_runs_than_that(tmp_path):
    names = [f"x{i}" for i in range(40)]
    row = 1 / np.arange(1, 41)
    formula = f"exp(0.2 * ({' + '.join(f'{name} / {i + 1}' for i, name in enumerate(names))}))"
    result, _ = updated(tmp_path, names, {"y": formula}, [reading("y", 1.4, 0.05)], surrogate={"method": "none"})
    norm = np.linalg.norm(row)
    mean, std, _ = by_quadrature(stats.norm.pdf(np.exp(0.2 * norm * GRID), 1.4, 0.05))
    assert_moments(result.inputs["x0"], mean / norm, (1 - (1 - std**2) / norm**2) ** 0.5)
    assert result.trusted
    assert result.calls < 40


@pytest.mark.slow
def test_a_load_test_from_zero_is_right_after_studies_with_absurd_loads_and_readings(tmp_path):
    def load_test(values, loads):
        inputs = {"q": {"distribution": "lognormal", "mean": 1, "cov": 0.2}}
        measurement = reading("y", values, 0.02, given={"q": loads})
        return updated(tmp_path, "a", {"y": "q * exp(a / 5)"}, [measurement], inputs=inputs)[0]

    load_test([1.1], [1000])
    load_test([1100], [1])
    result = load_test([0.001, 0.55, 1.1], [0, 0.5, 1])
    model = np.outer(np.exp(GRID / 5), [0.5, 1])
    weights = stats.norm.pdf(model, [0.55, 1.1], 0.02).prod(axis=1)
    assert_moments(result.inputs["a"], *by_quadrature(weights)[:2])
    mean, square = (np.average(model[:, 1] ** power, weights=weights * stats.norm.pdf(GRID)) for power in (1, 2))
    assert_moments(result.outputs["y"], mean, (1.04 * square - mean**2) ** 0.5)
    assert result.trusted


def test_a_prediction_that_is_always_zero_is_confirmed(tmp_path):
    measurement = reading("y", 11, 0.2, given={"load": 2})
    result, _ = updated(tmp_path, "a", {"y": "load * (5 + a)"}, [measurement], inputs={"load": 0})
    assert_moments(result.inputs["a"], 0.5 / 1.01, 0.1 / 1.01**0.5)
    assert result.trusted


@pytest.mark.parametrize(
    "measurement",
    [
        reading("y", [1, 1.1, 2.5], 0.1),
        pytest.param(reading("y", 1000, 1), marks=pytest.mark.slow),
        pytest.param(reading("y", -1, 0.1), marks=pytest.mark.slow),
        pytest.param(
            reading("y", [500, 510], {"distribution": "lognormal", "mean": 20, "cov": 1}), marks=pytest.mark.slow
        ),
        pytest.param({"output": "y", "below": -1}, marks=pytest.mark.slow),
    ],
)
def test_readings_that_no_input_explains_are_not_trusted(tmp_path, measurement):
    result, codes = updated(tmp_path, "a", {"y": "exp(a / 3)"}, [measurement])
    assert codes == ["unexplained_readings"]
    assert not result.trusted
    assert result.calls <= 50


def test_too_few_runs_leave_the_posterior_unconfirmed(tmp_path):
    event = {"output": "y", "above": 1.5}
    result, codes = updated(tmp_path, "a", {"y": "a"}, [reading("y", 1, 0.3)], [event], updating={"max_runs": 4})
    assert codes == ["unconfirmed_posterior"]
    assert not result.trusted
    assert result.outputs["y"].probabilities[0].doubt_codes == ["posterior_in_doubt"]


def test_a_table_gives_the_posterior_of_its_surrogate_without_trust(tmp_path):
    rows = np.random.default_rng(0).standard_normal((30, 2))
    np.savetxt(tmp_path / "runs.csv", np.c_[rows, rows @ [1, 2]], delimiter=",", header="a,b,y", comments="")
    study = {
        "inputs": {"a": NORMAL, "b": NORMAL},
        "model": {"kind": "table", "file": "runs.csv", "outputs": ["y"]},
        "updating": {"measurements": [reading("y", 3, 0.5, given={"b": 1})]},
    }
    summary = summary_of(study, tmp_path)
    assert_moments(summary.updated.inputs["a"], 0.8, 0.2**0.5)
    assert not summary.updated.trusted
    assert "posterior_from_table" in [caution.code for caution in summary.cautions]


@pytest.mark.slow
def test_runs_without_a_result_in_the_posterior_take_its_trust(tmp_path):
    result, codes = updated(tmp_path, "a", {"y": "sqrt(2 + a)"}, [reading("y", 0.1, 0.2)], failed_runs="drop")
    assert "failed_posterior_runs" in codes
    assert not result.trusted


@pytest.mark.slow
def test_a_ridge_too_thin_for_the_sampler_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(replicas, "_LAST_EFFORT", 1)
    result, codes = updated(tmp_path, "abc", {"y": "a + b**2 / 2 + c"}, [reading("y", 1, 2e-5)])
    assert codes == ["unconverged_sampler"]
    assert not result.trusted


@pytest.mark.slow
def test_a_std_that_a_few_draws_decide_is_not_trusted(tmp_path):
    result, codes = updated(tmp_path, "ab", {"y": "a", "g": "exp(2.5 * b)"}, [reading("y", 1, 0.3)])
    assert codes == ["long_posterior_tail"]
    assert result.outputs["y"].trusted
    assert not result.outputs["g"].trusted


@pytest.mark.slow
def test_an_event_behind_a_constant_output_is_not_called_impossible(tmp_path):
    outputs = {"y": "a", "g": "max(0, b + c - 6.5)"}
    result, _ = updated(tmp_path, "abc", outputs, [reading("y", 1, 0.3)], [{"output": "g", "above": 0}])
    assert result.outputs["g"].probabilities[0].doubt_codes == ["flat_event"]
