"""`snakemake replication`: no published value may start to differ, and the studies meet their other targets."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT
from scipy.special import ndtri

pytestmark = pytest.mark.slow


def snakemake(folder, *words):
    line = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", *words]
    # The papers' values are those of the models as written.
    line += ["--config", "error_budget=false"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replication")
    snakemake(folder, "replication")
    return folder / "results"


def summary(results, case):
    return json.loads((results / case / "summary.json").read_text())


def output(results, case):
    return next(iter(summary(results, case)["outputs"].values()))


def test_every_difference_has_its_cause_and_the_manual_has_the_count(results):
    table = pd.read_csv(results / "replication.csv")
    differing = table[table["status"] == "differs"]
    assert differing[differing["note"].str.contains("cause unknown")].to_dict("records") == []
    tails = differing[differing["quantity"].str.match("pf|beta")]
    assert set(tails["study"] + "/" + tails["variant"]) <= {"frame/sparse"}
    doubted = [r for r in output(results, "frame/sparse")["reliability"] if not r["trusted"]]
    assert len(doubted) >= len(tails)
    counts = table["status"].value_counts()
    for page in ("README.md", "docs/replication.md"):
        assert f"{counts['agrees']} agree and {counts['differs']} differ" in " ".join((ROOT / page).read_text().split())


def test_plain_snakemake_then_has_nothing_to_do_and_the_report_builds(results):
    assert "Nothing to be done" in snakemake(results.parent).stderr
    snakemake(results.parent, "--report", "report.html")
    assert "The probability density of an output" in (results.parent / "report.html").read_text()


# An independent solution of each problem: mean and std in mm, skewness, kurtosis.
@pytest.mark.parametrize(
    ("case", "moments"),
    [
        ("truss", (79.401, 11.084, 0.49, 3.46)),
        ("frame", (20.83, 6.45)),
        ("beam/terms_3", (2.809, 0.359, 0.41, 3.29)),
        ("beam/terms_30", (2.828, 0.497, 0.53, 3.50)),
        ("beam/terms_50", (2.829, 0.460, 0.49, 3.41)),
        ("beam/terms_70", (2.829, 0.438, 0.48, 3.43)),
        ("beam/terms_500", (2.829, 0.213, 0.26, 3.16)),
    ],
)
def test_moments(results, case, moments):
    found = output(results, case)
    tolerances = {"mean": 0.005 * moments[0], "std": 0.02 * moments[1], "skewness": 0.05, "kurtosis": 0.15}
    for (key, tolerance), expected in zip(tolerances.items(), moments, strict=False):
        assert found[key] * (1000 if key in ("mean", "std") else 1) == pytest.approx(expected, abs=tolerance)


def test_the_truss_indices_and_its_tail(results):
    pairs = {("E1", "A1"): 0.371, ("P3", "P4"): 0.078, ("P2", "P5"): 0.0375, ("E2", "A2"): 0.0126, ("P1", "P6"): 0.0048}
    found = output(results, "truss")
    assert found["sobol"]["total"] == pytest.approx(
        {name: share for pair, share in pairs.items() for name in pair}, abs=0.01
    )
    for using in ("model", "surrogate"):
        betas = [r["beta"] for r in found["reliability"] if (r["method"], r["using"]) == ("importance", using)]
        assert betas == pytest.approx([1.716, 2.373, 2.964, 3.987, 4.851], abs=0.03)


def test_what_the_boreholes_are_worth(results):
    for case, mean, std, share in (("interface", 20.1, 4.3, 0.01), ("interface/unconditional", 20.5, 5.0, 0.23)):
        found = output(results, case)
        assert 1000 * found["mean"] == pytest.approx(mean, rel=0.025)
        assert 1000 * found["std"] == pytest.approx(std, rel=0.05)
        assert found["sobol"]["total"]["I"] == pytest.approx(share, abs=0.01)


def test_the_aquifers_surrogate_is_called_poor(results):
    small, large = output(results, "aquifer"), output(results, "aquifer/runs_1000")
    assert "The surrogate of lifetime is poor" in (results / "aquifer" / "report.html").read_text()
    assert large["error"]["validation"] < 0.7 * small["error"]["validation"]
    assert set(sorted(small["sobol"]["total"], key=small["sobol"]["total"].get)[-4:]) == {
        "phi_D4",
        "phi_L1b",
        "phi_C3ab",
        "phi_L1a",
    }


def test_narx_on_runs_that_played_no_part_in_any_choice(results):
    narx, peak, direct = (
        summary(results, "seismic")["narx"],
        output(results, "seismic"),
        output(results, "seismic/direct"),
    )
    assert narx["trajectory_error"]["u1"]["mean"] < 0.01 < 1 < narx["time_frozen_error"]
    assert narx["diverged"] == {"validation": 0, "sample": 0}
    assert peak["error"]["median_relative"] < 0.03
    for ours, theirs in zip(peak["reliability"], direct["reliability"], strict=True):
        assert ours["pf"] == pytest.approx(theirs["pf"], rel=3 * (ours["cov"] + theirs["cov"]))


# The values of Sudret (2015) and Blatman and Sudret (2011), or of an independent solution where they print none.
@pytest.mark.parametrize(
    ("study", "mean", "std"),
    [
        ("footing", 3.274e6, 1.426e6),
        ("footing_correlated", 3.254e6, 1.341e6),
        ("two_layer", 98.15e-3, 20.88e-3),
        ("foundation", 70.5e-3, 13.5e-3),
        ("beam", 2.827e-3, 0.361e-3),
    ],
)
def test_mean_and_std(results, study, mean, std):
    assert output(results, study)["mean"] == pytest.approx(mean, rel=0.005)
    assert output(results, study)["std"] == pytest.approx(std, rel=0.02)


@pytest.mark.parametrize(
    ("study", "reference", "papers_surrogate"),
    [
        ("footing", -ndtri([0.1695, 0.0530, 0.01643, 0.00522]), [0.96, 1.62, 2.13, 2.56]),
        ("footing_correlated", -ndtri([0.1517, 0.0386, 0.00904, 0.00202]), [1.03, 1.77, 2.37, 2.88]),
        ("two_layer", [1.06, 2.18, 3.65, 3.90], [1.06, 2.18, 3.66, 3.90]),
    ],
)
def test_sampled_probabilities(results, study, reference, papers_surrogate):
    records = [r for r in output(results, study)["reliability"] if (r["method"], r["using"]) == ("mc", "surrogate")]
    for record, beta, theirs in zip(records, reference, papers_surrogate, strict=True):
        assert record["beta"] == pytest.approx(beta, abs=abs(theirs - beta) + (0.1 if beta > 3.7 else 0.05))
        assert record["interval"][0] < record["pf"] < record["interval"][1]


@pytest.mark.parametrize(
    ("study", "linear_shares"),
    [
        ("foundation", {1: 0.54, 3: 0.28, 5: 0.08, 6: 0.02, 9: 0.02, 2: 0, 4: 0, 7: 0, 8: 0}),
        ("beam", {1: 0.90, 3: 0.08, 2: 0, 4: 0}),
    ],
)
def test_indices_by_mode(results, study, linear_shares):
    modes = output(results, study)["sobol"]["modes"]
    for mode, share in linear_shares.items():
        assert share - 0.01 <= modes[f"E[{mode}]"] <= share + (0.03 if share else 0.01)


def test_the_beams_higher_moments(results):
    assert output(results, "beam")["skewness"] == pytest.approx(0.41, abs=0.05)
    assert output(results, "beam")["kurtosis"] == pytest.approx(3.28, abs=0.15)
