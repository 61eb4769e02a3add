"""The error from few data, against the exact intervals of normal theory and against closed forms for each draw."""

import re

import numpy as np
import pytest
from helpers import summary_of
from scipy import optimize, stats

from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.inference.fitting import fit_distribution
from stochfem.numerics.inference.parameter_draws import draw_parameters

ENDS = (0.975, 0.025)
SAMPLED = {"methods": ["importance"], "samples": 20000}


def readings(count, mean=100.0, std=10.0, seed=0):
    """Normal values whose most likely mean and std are exactly these."""
    values = stats.norm.ppf((np.random.default_rng(seed).permutation(count) + 0.5) / count)
    return mean + std * values / values.std()


def from_data(values, family="normal"):
    return {"distribution": family, "data": {"values": np.asarray(values).tolist()}}


def study(inputs, formula, **keys):
    return {"inputs": inputs, "model": {"kind": "formula", "outputs": {"y": formula}}, "design": {"size": 40}} | keys


def exact_beta_interval(count, beta):
    """The confidence interval of (mean - threshold) / std, from the noncentral t distribution."""
    t = beta * np.sqrt(count - 1)
    bracket = beta + np.array([-9, 9]) / count**0.5
    return [optimize.brentq(lambda b, p=p: stats.nct.cdf(t, count - 1, b * count**0.5) - p, *bracket) for p in ENDS]


def beta_interval(event):
    return stats.norm.isf(event.interval[::-1])


def posterior(count, mean, std, rng, size=200_000):
    """Draws of the mean and the std of a normal distribution, whose quantiles are the confidence limits."""
    stds = std * np.sqrt(count / rng.chisquare(count - 1, size))
    return mean + stds * rng.standard_normal(size) / count**0.5, stds


def codes(summary):
    return [caution.code for caution in summary.cautions]


@pytest.mark.parametrize(("count", "beta"), [(10, 3.1), (100, 3.1), (15, -2.0), (30, 0.3), (30, 5.5)])
def test_one_normal_input_has_the_intervals_of_student_and_of_the_noncentral_t(tmp_path, count, beta):
    event = {"output": "y", "below": 100 - 10 * beta} | SAMPLED
    output = summary_of(study({"r": from_data(readings(count))}, "r", reliability=event), tmp_path).outputs["y"]
    exact = exact_beta_interval(count, beta)
    assert beta_interval(output.probabilities[0]) == pytest.approx(exact, abs=0.05 * np.ptp(exact))
    mean = stats.t.interval(0.95, count - 1, 100, 10 / np.sqrt(count - 1))
    std = 10 * np.sqrt(count / stats.chi2.ppf([0.975, 0.025], count - 1))
    assert output.budget.mean.interval == pytest.approx(mean, abs=0.05 * np.ptp(mean))
    assert output.budget.std.interval == pytest.approx(std, abs=0.05 * np.ptp(std))
    assert output.budget.largest == "data"


@pytest.mark.parametrize("unused", [2, 7])
def test_unused_inputs_leave_the_interval_within_a_tenth_of_beta(tmp_path, unused):
    inputs = {f"r{unused}": from_data(readings(10))}
    inputs |= {f"z{i}": {"distribution": "normal", "mean": 0, "std": 1} for i in range(unused)}
    event = {"output": "y", "below": 69} | SAMPLED
    output = summary_of(study(inputs, f"r{unused}", reliability=event), tmp_path).outputs["y"]
    assert beta_interval(output.probabilities[0]) == pytest.approx(exact_beta_interval(10, 3.1), abs=0.1)


@pytest.mark.parametrize(("load_std", "beta", "count"), [(10, 4.75, 10), (30, 3.1, 10)])
def test_a_stated_load_narrows_the_interval_as_the_closed_form_says(tmp_path, load_std, beta, count):
    margin = beta * (100 + load_std**2) ** 0.5
    inputs = {"r": from_data(readings(count)), "s": {"distribution": "normal", "mean": 100 - margin, "std": load_std}}
    output = summary_of(study(inputs, "r - s", reliability={"output": "y", "below": 0} | SAMPLED), tmp_path).outputs[
        "y"
    ]
    means, stds = posterior(count, 100, 10, np.random.default_rng(0))
    exact = np.quantile((means - 100 + margin) / np.hypot(stds, load_std), [0.025, 0.975])
    assert beta_interval(output.probabilities[0]) == pytest.approx(exact, abs=0.07 * np.ptp(exact))
    std = np.quantile(np.hypot(stds, load_std), [0.025, 0.975])
    assert output.budget.std.interval == pytest.approx(std, abs=0.07 * np.ptp(std))


@pytest.mark.parametrize("size", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_a_sum_of_inputs_from_data(tmp_path, size):
    inputs = {f"r{i}": from_data(readings(12, seed=i)) for i in range(size)}
    threshold = 100 * size - 31 * size**0.5
    keys = {"reliability": {"output": "y", "below": threshold} | SAMPLED}
    output = summary_of(study(inputs, " + ".join(inputs), **keys), tmp_path).outputs["y"]
    means, stds = posterior(12, 100, 10, np.random.default_rng(0), (size, 100_000))
    exact = np.quantile((means.sum(axis=0) - threshold) / np.linalg.norm(stds, axis=0), [0.025, 0.975])
    low, high = beta_interval(output.probabilities[0])
    assert low == pytest.approx(exact[0], abs=0.12 * np.ptp(exact))
    assert high == pytest.approx(max(exact[1], 3.1), abs=0.12 * np.ptp(exact))
    assert all(name in output.budget.change for name in list(inputs)[: 2 if size == 2 else 0])


def test_a_series_system_and_its_modes(tmp_path):
    inputs = {"a": from_data(readings(10)), "b": from_data(readings(10, seed=1))}
    system = {"name": "either", "any": [{"output": "y", "below": 70}, {"output": "z", "below": 70}]} | SAMPLED
    keys = {"model": {"kind": "formula", "outputs": {"y": "a", "z": "b"}}, "reliability": system}
    either = summary_of(study(inputs, "a") | keys, tmp_path).systems["either"]
    means, stds = posterior(10, 100, 10, np.random.default_rng(0), (2, 100_000))
    exact = np.quantile(stats.norm.ppf(stats.norm.sf(70, means, stds).prod(axis=0)), [0.025, 0.975])
    assert beta_interval(either.probabilities[0]) == pytest.approx(exact, abs=0.07 * np.ptp(exact))
    assert beta_interval(either.modes[1]) == pytest.approx(exact_beta_interval(10, 3), abs=0.15)


@pytest.mark.parametrize(
    "correlation", [0.99, pytest.param(0.6, marks=pytest.mark.slow), pytest.param(-0.6, marks=pytest.mark.slow)]
)
def test_an_input_from_data_that_is_correlated_with_a_stated_one(tmp_path, correlation):
    inputs = {"r": from_data(readings(12)), "s": {"distribution": "normal", "mean": 0, "std": 10}}
    margin = 3.1 * (200 + 200 * correlation) ** 0.5
    keys = {"correlation": {"kind": "copula", "pairs": [["r", "s", correlation]]}}
    keys["reliability"] = {"output": "y", "below": 100 - margin} | SAMPLED
    output = summary_of(study(inputs, "r + s", **keys), tmp_path).outputs["y"]
    means, stds = posterior(12, 100, 10, np.random.default_rng(0))
    total_stds = np.sqrt(stds**2 + 100 + 20 * correlation * stds)
    exact = np.quantile((means - 100 + margin) / total_stds, [0.025, 0.975])
    assert beta_interval(output.probabilities[0]) == pytest.approx(exact, abs=0.08 * np.ptp(exact))
    std = np.quantile(total_stds, [0.025, 0.975])
    assert output.budget.std.interval == pytest.approx(std, abs=0.1 * np.ptp(std))


def test_pairs_from_the_same_specimens_have_the_interval_of_their_sums(tmp_path):
    first = readings(20)
    second = 0.8 * (first - 100) + 0.6 * (readings(20, seed=3) - 100) + 100
    (tmp_path / "pairs.csv").write_text("a,b\n" + "\n".join(f"{a},{b}" for a, b in zip(first, second, strict=True)))
    inputs = {name: {"distribution": "normal", "data": {"file": "pairs.csv", "column": name}} for name in "ab"}
    keys = {"correlation": {"kind": "copula", "pairs": [["a", "b", float(np.corrcoef(first, second)[0, 1])]]}}
    output = summary_of(study(inputs, "a + b", **keys), tmp_path).outputs["y"]
    exact = stats.t.interval(0.95, 19, 200, stats.sem(first + second))
    assert output.budget.mean.interval == pytest.approx(exact, abs=0.06 * np.ptp(exact))


def test_an_output_that_does_not_depend_on_the_data_has_no_such_error(tmp_path):
    inputs = {"r": from_data(readings(10)), "s": {"distribution": "normal", "mean": 50, "std": 10}}
    keys = {"model": {"kind": "formula", "outputs": {"y": "r", "z": "s"}}, "reliability": {"output": "z", "above": 70}}
    summary = summary_of(study(inputs, "r") | keys, tmp_path)
    output = summary.outputs["z"]
    assert (output.budget.mean.data, output.budget.std.data, output.probabilities[0].budget.data) == pytest.approx(
        (0, 0, 0), abs=1e-9
    )
    assert [caution.about for caution in summary.cautions] == ["y"]
    assert summary.outputs["y"].verdict.text == "Limited by the data"


@pytest.mark.parametrize("keys", [{"surrogate": {"method": "none"}, "design": {"size": 2000}}, {"error_budget": False}])
def test_the_moments_cover_the_data_without_a_surrogate_and_with_the_budget_off(tmp_path, keys):
    output = summary_of(study({"r": from_data(readings(10))}, "2 * r") | keys, tmp_path).outputs["y"]
    exact = stats.t.interval(0.95, 9, 200, 20 / 3)
    assert output.budget.mean.interval == pytest.approx(exact, abs=0.05 * np.ptp(exact))


def test_a_function_of_the_user_is_not_run_for_it_and_a_vector_has_intervals(tmp_path):
    (tmp_path / "m.py").write_text("def f(r):\n    return {'y': r, 'v': [r, 3 * r]}\n")
    keys = {"model": {"kind": "python", "function": "m.py:f", "outputs": ["y", "v"]}, "design": {"size": 12}}
    keys["reliability"] = {"output": "v", "above": 345}
    summary = summary_of(study({"r": from_data(readings(10))}, "r") | keys, tmp_path)
    assert not summary.runs.error_budget
    vector = summary.outputs["v"]
    factor = [1, 3][vector.budget.component - 1]
    assert vector.budget.mean.interval == pytest.approx(
        stats.t.interval(0.95, 9, 100 * factor, 10 * factor / 3), rel=0.01
    )
    assert beta_interval(vector.probabilities[0]) == pytest.approx(exact_beta_interval(10, 1.5), abs=0.1)


def test_without_a_surrogate_that_has_the_event_the_interval_is_that_of_the_worst_case(tmp_path):
    (tmp_path / "m.py").write_text("def f(r, s):\n    return s + 100 * (r < 70)\n")
    inputs = {"r": from_data(readings(10)), "s": {"distribution": "normal", "mean": 0, "std": 1}}
    keys = {"model": {"kind": "python", "function": "m.py:f", "outputs": "y", "vectorized": True}}
    keys["reliability"] = {"output": "y", "above": 50, "using": ["model"], "samples": 200_000}
    (event,) = summary_of(study(inputs, "r") | keys, tmp_path).outputs["y"].probabilities
    assert beta_interval(event) == pytest.approx(exact_beta_interval(10, 3), abs=0.15)
    assert "largest that one input could cause" in event.basis


def test_an_event_beyond_a_fitted_bound_is_not_called_impossible(tmp_path):
    inputs = {"r": from_data(np.linspace(0, 1, 10), "uniform")}
    (event,) = (
        summary_of(study(inputs, "r", reliability={"output": "y", "above": 1.05}), tmp_path).outputs["y"].probabilities
    )
    fit = fit_distribution("uniform", np.linspace(0, 1, 10))
    loc, scale = draw_parameters(fit.likelihood, fit.parameters, 1024, stream(1, "test")).T
    assert event.interval[1] == pytest.approx(np.quantile(stats.uniform.sf(1.05, loc, scale), 0.975), rel=0.15)


def test_the_advised_tests_halve_the_exact_interval(tmp_path):
    output = summary_of(study({"r": from_data(readings(15))}, "r"), tmp_path).outputs["y"]
    further = int(re.fullmatch(r"about (\d+) more tests of r would halve the interval", output.budget.change)[1])

    def width(count):
        return np.ptp(np.sqrt((count - 1) / stats.chi2.ppf([0.975, 0.025], count - 1)))

    assert width(15 + further) / width(15) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("threshold", "accept", "is_warned", "is_trusted"),
    [(85, [], False, True), (55, [], True, False), (55, ["family_decides"], False, True)],
)
def test_the_family_decides_only_far_beyond_the_data(tmp_path, threshold, accept, is_warned, is_trusted):
    keys = {"reliability": {"output": "y", "below": threshold, "using": ["model"]} | SAMPLED, "accept": accept}
    summary = summary_of(study({"r": from_data(readings(30), "lognormal")}, "r", **keys), tmp_path)
    assert ("family_decides" in codes(summary)) == is_warned
    assert summary.outputs["y"].probabilities[0].trusted == is_trusted
