"""A fitted field agrees with its own readings, and an instrument's smoothing does not pass for the soil's."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import DATA, study_of
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from stochfem.cli import main
from stochfem.cli.fit_field.cautions import estimate_cautions
from stochfem.numerics.fields.estimation import FieldData, Likelihood
from stochfem.numerics.fields.filters import likeliest_smoothing
from stochfem.numerics.fields.kernels import KERNELS, SMOOTHNESS, Kernel
from stochfem.numerics.fields.model_selection import estimate
from stochfem.numerics.fields.smoothing import smoothed_covariance
from stochfem.numerics.fields.variogram import contradiction
from stochfem.study.built import BuiltProblem
from stochfem.study.fields.cautions import field_cautions

CONE = ["fit-field", str(DATA / "cases" / "smooth-cone" / "cone.csv"), "--column", "depth=depth"]
CONE += ["--column", "value=qc", "--trend", "y", "--error"]
# Each filter, with the std of its weights. The increments of interpolated values are those of a moving average.
FILTERS = {
    "moving average": (lambda values: uniform_filter1d(values, 7), 2),
    "gaussian": (lambda values: gaussian_filter1d(values, 3.0), 3),
    "interpolated": (lambda values: np.interp(np.arange(len(values)) / 7, np.arange(len(values[::7])), values[::7]), 2),
    "repeated": (lambda values: values[np.arange(len(values)) // 4 * 4], 0),
}


def soil(kernel, length, count, profiles=1):
    """Return independent profiles of a field of unit variance, one in each row, read at steps of 1."""
    points = np.arange(count, dtype=float)[:, None]
    factor = np.linalg.cholesky(Kernel(kernel, np.array([length]))(points, points) + 1e-10 * np.eye(count))
    return np.random.default_rng(0).standard_normal((profiles, count)) @ factor.T


def data_of(profiles):
    """Return these profiles as independent holes."""
    holes, levels = np.indices(np.atleast_2d(profiles).shape, dtype=float)
    return FieldData(levels.reshape(-1, 1), profiles.ravel(), np.ones((profiles.size, 1)), holes.ravel())


def estimate_of(data, kernels=("exponential",), with_error=False):
    return estimate(data, ["normal"], kernels, False, with_error, [0], lambda _: None)


@pytest.mark.parametrize("kernel", SMOOTHNESS)
def test_the_smoothed_covariance_is_the_kernel_averaged_over_the_filter(kernel):
    offsets = np.linspace(-2, 2, 4001)
    weights = np.exp(-(offsets**2) / (4 * 0.2**2))
    for across, along in [(0, 0), (0, 0.3), (0.5, 1)]:
        expected = np.average(KERNELS[kernel](np.hypot(across, along + offsets)), weights=weights)
        assert smoothed_covariance(kernel, across**2, along**2, 0.2) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("length", [1, 25])
def test_a_right_field_passes_the_check_and_one_with_a_third_of_the_std_fails(length):
    profiles = soil("exponential", length, 60, 100)
    fit = Likelihood(data_of(profiles[0]), True, False).fit("exponential", np.log([length]))
    # At a rate of 1 %, more than 4 false alarms in 100 have a probability of 0.003.
    assert sum(bool(contradiction(data_of(each), replace(fit, variance=1))) for each in profiles) <= 4
    assert all(contradiction(data_of(each), replace(fit, variance=1 / 9)) for each in profiles[:10])


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_is_recognised(name):
    smooth, std = FILTERS[name]
    smoothing = likeliest_smoothing(data_of(smooth(soil("exponential", 15, 160)[0])[15:-15]))
    assert smoothing.filter_std == pytest.approx(std, rel=0.15)
    assert min(smoothing.gains.values()) > 3


@pytest.mark.slow
@pytest.mark.parametrize("name", FILTERS)
def test_the_soil_behind_a_filter_is_recovered(name):
    profiles = np.array([FILTERS[name][0](each) for each in soil("exponential", 12, 330, 4)])[:, 15:-15]
    field = estimate_of(data_of(profiles.round(3)), list(KERNELS))
    assert field.smoothing
    assert not estimate_cautions(field, ["y"])
    # The holes span 100 lengths, so the standard errors are about 7 % for the std and 17 % for the length.
    assert np.sqrt(field.fit.field_variance) == pytest.approx(1, rel=0.15)
    assert field.fit.lengths == pytest.approx([12], rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["gaussian", "matern32", "matern52"])
def test_a_smooth_soil_keeps_its_kernel(kernel):
    values = soil(kernel, 8, 200)[0] + 0.002 * np.random.default_rng(1).standard_normal(200)
    field = estimate_of(data_of(values), list(KERNELS), with_error=True)
    assert (field.fit.kernel, field.smoothing) == (kernel, None)
    assert field.fit.lengths == pytest.approx([8], rel=0.25)
    assert not estimate_cautions(field, ["y"])


@pytest.mark.slow
def test_a_gaussian_soil_without_noise_keeps_its_std():
    field = estimate_of(data_of(soil("gaussian", 6, 200, 2)), ["gaussian"])
    assert np.sqrt(field.fit.field_variance) == pytest.approx(1, rel=0.2)
    assert not estimate_cautions(field, ["y"])


@pytest.mark.slow
def test_a_smoothed_fit_is_independent_of_round_off_row_order_and_origin():
    data = data_of(uniform_filter1d(soil("exponential", 10, 100, 2), 5))
    rng = np.random.default_rng(1)
    points = (0.02 * data.points + 512_345.6) * (1 + 3e-16 * rng.standard_normal(data.points.shape))
    expected = estimate_of(data).fit
    result = estimate_of(replace(data, points=points).take(rng.permutation(len(points)))).fit
    assert expected.filter_std > 0
    assert result.lengths == pytest.approx(0.02 * expected.lengths, rel=1e-4)
    assert result.field_variance == pytest.approx(expected.field_variance, rel=1e-4)


LEVELS = np.arange(50)
CAUSES = {
    "a clear trend": lambda values: values + 0.3 * LEVELS,
    "a step near y = 19.5": lambda values: values + 5 * (LEVELS >= 20),
    "different means": lambda values: values + np.array([[-2], [0], [2]]),
    "as large at the highest y": lambda values: values * (1 + LEVELS / 10),
    "outliers": lambda values: values + 15 * np.eye(3, 50, 20),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_feature_that_no_stationary_field_has_is_named(cause):
    field = estimate_of(data_of(CAUSES[cause](soil("exponential", 1, 50, 3))))
    assert cause in estimate_cautions(field, ["y"])[0].text


@pytest.mark.slow
def test_a_smoothed_cone_gives_the_scatter_of_its_readings_and_its_block_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(CONE) == 0
    printed = capsys.readouterr()
    assert "Warning" not in printed.err
    block = yaml.safe_load(printed.out)
    depths, values = np.loadtxt(CONE[1], delimiter=",", skiprows=1).T
    scatter = np.std(np.log(values) - np.polyval(np.polyfit(depths, np.log(values), 1), depths))
    # Both the filter and the fitted trend take some of the soil's scatter out of the readings.
    assert scatter < block["fields"]["E"]["cov"] < 1.3 * scatter
    study = study_of(block | {"model": {"kind": "formula", "outputs": {"e": "E(-4)"}}})
    spec = study.fields["E"]
    model = study.build_model()
    observed = spec.check_and_read_observations("E", model, {})
    cautions = field_cautions("E", spec, BuiltProblem(study).fields["E"], observed, model)
    assert not {"contradicted_kernel", "stray_observation"} & {caution.code for caution in cautions}


@pytest.mark.slow
def test_a_forced_kernel_that_the_readings_contradict_gets_no_intervals(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*CONE, "--kernel", "gaussian", "--distribution", "lognormal"]) == 0
    printed = capsys.readouterr()
    assert "contradicted_fit" in printed.err
    assert not re.search(r"[\d.]+ to [\d.]+", printed.out)
    assert "the readings themselves have a cov of 0.26" in printed.out


def test_unfitted_noise_does_not_pass_for_a_field_of_enormous_variance():
    """The field's std is 8 and the noise's 5, so no fit may have a std far above their joint 9.4."""
    rng = np.random.default_rng(6)
    points = np.arange(300.0)[:, None]
    field = 8 * np.linalg.cholesky(np.exp(-np.abs(points - points.T) / 20)) @ rng.standard_normal(300)
    data = FieldData(points, 40 + field + 5 * rng.standard_normal(300), np.ones((300, 1)))
    fit = estimate(data, ["normal"], ["exponential", "matern52"], False, False, [0], lambda _: None).fit
    assert np.sqrt(fit.variance) == pytest.approx(9.4, rel=0.4)


@pytest.mark.slow
def test_many_readings_in_several_holes_need_no_matrix_of_their_number_squared():
    """Each hole is an autoregressive series, which has an exponential kernel of length 0.5 and a std of 1."""
    decay = np.exp(-0.02 / 0.5)
    noise = np.random.default_rng(0).standard_normal((25, 2000))
    values = lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise).ravel()
    depths = np.tile(0.02 * np.arange(2000), 25)[:, None]
    data = FieldData(depths, values, np.ones((50_000, 1)), np.repeat(np.arange(25), 2000))
    fit = estimate(data, ["normal"], ["exponential"], False, True, [], lambda _: None).fit
    assert (fit.lengths[0], fit.variance) == pytest.approx((0.5, 1), rel=0.15)
