"""Known parameters are recovered from simulated data."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import study_of
from scipy import stats
from scipy.linalg import null_space

from stochfem.cli import main
from stochfem.core.arrays import grid_points
from stochfem.numerics.fields.estimation import FieldData, Likelihood
from stochfem.numerics.fields.intervals import profile_intervals
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.model_selection import estimate
from stochfem.study.built import BuiltProblem


def simulate(seed, kernel, lengths, count, extent):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, extent, (count, len(lengths)))
    matrix = Kernel(kernel, np.array(lengths, dtype=float))(points, points)
    return points, np.linalg.cholesky(matrix + 1e-10 * np.eye(count)) @ rng.standard_normal(count)


def fit_field(folder, capsys, points, values, *words):
    header = ",".join("xyz"[: points.shape[1]]) + ",Su [kPa]"
    np.savetxt(folder / "holes.csv", np.column_stack([points, values]), delimiter=",", header=header, comments="")
    assert (
        main(["fit-field", str(folder / "holes.csv"), "--column", "value=Su", "--plot", str(folder / "v.png"), *words])
        == 0
    )
    printed = capsys.readouterr()
    return yaml.safe_load(printed.out)["fields"]["E"], printed.err


def test_the_likelihood_is_scipys():
    points, values = simulate(0, "matern32", [2, 5], 30, 10)
    trend = np.column_stack([np.ones(30), points[:, 1]])
    data = FieldData(points, values, trend)
    fit = Likelihood(data, isotropic=False, with_error=True).fit("matern32", np.array([0.5, 1.2, -1]))
    matrix = (1 - fit.error_share) * Kernel("matern32", fit.lengths)(points, points) + fit.error_share * np.eye(30)
    # The restricted likelihood is that of the contrasts which no trend changes.
    free = null_space(trend.T)
    contrasts = stats.multivariate_normal(cov=fit.variance * free.T @ matrix @ free).logpdf(values @ free)
    assert fit.log_likelihood == pytest.approx(contrasts - np.linalg.slogdet(trend.T @ trend)[1] / 2)


def test_blocks_come_close_to_the_whole_likelihood(monkeypatch):
    points = np.column_stack([np.repeat([0, 7, 20], 300), np.tile(np.arange(300) * 0.03, 3)])
    values = np.linalg.cholesky(Kernel("exponential", np.array([15, 0.8]))(points, points)) @ np.random.default_rng(
        0
    ).standard_normal(900)

    def drop():
        likelihood = Likelihood(FieldData(points, values, np.ones((900, 1))), False, False, np.array([15, 0.8]))
        near, far = (likelihood.fit("exponential", np.log(lengths)) for lengths in ([15, 0.8], [8, 1.2]))
        return near.variance, near.log_likelihood - far.log_likelihood

    in_blocks = drop()
    monkeypatch.setattr("stochfem.numerics.fields.vecchia.MAX_EXACT_POINTS", 900)
    assert in_blocks == pytest.approx(drop(), rel=0.1)


def evenly_spaced(axes, lengths):
    """Return simulated readings with a measurement error, at every combination of the coordinates."""
    points = grid_points(axes)
    matrix = Kernel("exponential", np.array(lengths))(points, points) + 0.05 * np.eye(len(points))
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(0).standard_normal(len(points))
    return FieldData(points, values, np.ones((len(points), 1)))


def estimate_of(data):
    return estimate(data, ["normal"], ["exponential"], False, True, [], lambda _: None)


@pytest.mark.parametrize(
    ("axes", "lengths"),
    [
        pytest.param([np.array([0.0, 10, 20]), 0.1 * np.arange(40)], [15, 0.8], id="few soundings"),
        pytest.param([np.array([0.0, 10, 20, 30]), 0.1 * np.arange(110)], [15, 0.8], id="soundings"),
        pytest.param([0.1 * np.arange(21), 0.1 * np.arange(21)], [0.4, 0.4], id="square grid"),
        pytest.param([0.1 * np.arange(250).repeat(2)], [2.0], id="profile read twice"),
    ],
)
def test_a_fit_is_independent_of_round_off_row_order_and_origin(axes, lengths):
    data = evenly_spaced(axes, lengths)
    rng = np.random.default_rng(1)
    points = (data.points + 512_345.6) * (1 + 3e-16 * rng.standard_normal(data.points.shape))
    values = data.values * (1 + 1e-15 * rng.standard_normal(len(points)))
    changed = replace(data, points=points, values=values).take(rng.permutation(len(points)))
    expected = estimate_of(data)
    result = estimate_of(changed)
    assert result.fit.lengths == pytest.approx(expected.fit.lengths, rel=1e-4)
    assert result.fit.variance == pytest.approx(expected.fit.variance, rel=1e-4)
    assert result.intervals.lengths == pytest.approx(expected.intervals.lengths, rel=1e-3)


def test_a_fit_in_blocks_is_near_the_maximum_of_the_exact_likelihood(monkeypatch):
    data = evenly_spaced([np.array([0.0, 10, 20, 30]), 0.1 * np.arange(110)], [15, 0.8])
    fit = estimate_of(data).fit
    parameters = np.log([*fit.lengths, fit.error_share / (1 - fit.error_share)])
    monkeypatch.setattr("stochfem.numerics.fields.vecchia.MAX_EXACT_POINTS", len(data.values))
    exact = Likelihood(data, isotropic=False, with_error=True)
    maximum = exact.maximise_from("exponential", parameters, near=1e-4)[1].log_likelihood
    # The log-likelihood falls by 1/2 at one standard error from its maximum.
    assert maximum - exact.fit("exponential", parameters).log_likelihood < 1 / 2


def test_a_coordinate_that_varies_only_by_round_off_is_no_axis(tmp_path, capsys):
    levels, values = simulate(0, "exponential", [2], 40, 30)
    x = 12.3 * (1 + 1e-15 * np.random.default_rng(1).standard_normal(40))
    block, _ = fit_field(tmp_path, capsys, np.column_stack([x, levels]), values, "--kernel", "exponential")
    assert block["axes"] == ["y"]


def test_a_lognormal_field_at_map_coordinates_is_recovered_and_its_block_runs(tmp_path, capsys):
    points, gaussian = simulate(1, "matern52", [12, 2], 300, [150, 25])
    block, errors = fit_field(tmp_path, capsys, points + np.array([5e5, 5.7e6]), 40 * np.exp(0.5 * gaussian))
    assert (block["distribution"], block["kernel"]) == ("lognormal", "matern52")
    assert block["length"] == pytest.approx([12, 2], rel=0.15)
    assert (block["mean"], block["std"]) == pytest.approx((45.33, 24.15), rel=0.25)
    assert "Warning" not in errors
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
    block["domain"] = [[5e5, 5e5 + 150], [5.7e6, 5.7e6 + 25]]
    study = study_of({"fields": {"E": block}, "model": {"kind": "formula", "outputs": {"y": "E(5e5, 5.7e6)"}}})
    assert len(study.fields["E"].check_and_read_observations("E", study.build_model(), {}).values) == 300


def test_a_measurement_error_is_recovered(tmp_path, capsys):
    points, gaussian = simulate(2, "gaussian", [4], 300, 100)
    values = 3 * gaussian + 0.5 * np.random.default_rng(0).standard_normal(300)
    block, _ = fit_field(tmp_path, capsys, points, values, "--error", "--kernel", "gaussian")
    assert (block["length"], block["observations"]["error"]) == pytest.approx((4, 0.5), rel=0.15)


def test_the_intervals_cover_the_truth():
    covered = []
    for seed in range(60):
        points, values = simulate(seed, "exponential", [3], 80, 100)
        likelihood = Likelihood(FieldData(points, 5 + 2 * values, np.ones((80, 1))), isotropic=True, with_error=False)
        result = profile_intervals(likelihood, "exponential", likelihood.maximise("exponential")[0])
        covered.append(
            [
                min(a) <= truth <= max(a)
                for a, truth in ((result.lengths[0], 3), (result.coefficients[:, 0], 5), (result.stds, 2))
            ]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.08)


@pytest.mark.parametrize(("length", "message"), [(0.01, "too far apart"), (3000, "span too little")])
def test_it_says_when_the_data_cannot_fix_a_length(tmp_path, capsys, length, message):
    points = np.arange(25.0)[:, None]
    matrix = Kernel("exponential", np.array([length]))(points, points)
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(3).standard_normal(25)
    assert message in fit_field(tmp_path, capsys, points, values, "--kernel", "exponential")[1]


def test_from_a_listing_to_a_block_with_a_trend_that_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    depths = np.arange(600) * 0.02
    rough = np.linalg.cholesky(Kernel("exponential", np.array([0.3]))(depths[:, None], depths[:, None]))
    su = np.exp(3 + 0.15 * depths + 0.2 * rough @ np.random.default_rng(0).standard_normal(600))
    np.savetxt("cone.csv", np.column_stack([depths, su]), delimiter=";", header="Tiefe [m];Su [kPa]", comments="")
    assert main(["fit-field", "cone.csv"]) == 0
    words = [*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--kernel", "exponential"]
    assert main([word for word in words if word not in ("--trend", "y")]) == 0
    assert "unfitted_trend" in capsys.readouterr().err
    assert main([*words, "--ground-level", "10"]) == 0
    printed = capsys.readouterr()
    assert "Warning" not in printed.err
    problem = BuiltProblem(
        study_of(yaml.safe_load(printed.out) | {"model": {"kind": "formula", "outputs": {"e": "E(4)"}}})
    )
    field = problem.fields["E"]
    assert field.moments(np.array([[10], [0]]))[0] == pytest.approx(np.exp([3.02, 4.52]), rel=0.2)
    assert field.kernel.lengths == pytest.approx([0.3], rel=0.5)
    assert field.mean(np.array([[4.0]])) == pytest.approx(su[300], rel=0.03)


@pytest.mark.slow
def test_a_trend_in_the_depth_below_an_uneven_ground(tmp_path, capsys):
    x = np.repeat([-10.0, 0, 15, 30], 15)
    depth = np.tile(np.arange(15) * 0.6 + 0.3, 4)
    level = np.repeat([44.0, 52, 47, 47], 15)
    su = 15 + 3 * depth + np.random.default_rng(0).standard_normal(60)
    table = np.column_stack([x, depth, level, su])
    np.savetxt(tmp_path / "cpt.csv", table, delimiter=",", header="x,depth,GL,value", comments="")
    words = ["fit-field", str(tmp_path / "cpt.csv"), "--column", "ground_level=GL", "--plot", str(tmp_path / "v.png")]
    words += ["--kernel", "exponential", "--distribution", "normal", "--trend"]
    assert main([*words, "y"]) == 0
    assert "a clear trend along depth" in capsys.readouterr().err
    assert main([*words, "depth"]) == 0
    printed = capsys.readouterr()
    assert "clear trend" not in printed.err
    field = yaml.safe_load(printed.out)["fields"]["E"] | {"terms": 3}
    built = BuiltProblem(study_of({"fields": {"E": field}, "model": {"kind": "formula", "outputs": {"y": "E(0, 45)"}}}))
    means, stds = built.fields["E"].moments(np.array([[-10, 42], [-5, 46], [0, 44], [40, 42.0]]))
    assert (means, stds[0]) == (pytest.approx([21, 21, 39, 30], abs=0.7), pytest.approx(1, rel=0.25))
