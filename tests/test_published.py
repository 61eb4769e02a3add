"""`snakemake` on five of the papers' problems. The slow test of the replication has all the rest.

The expected values are those of Sudret (2015) and Blatman and Sudret (2011), or of an independent solution where the
papers print none; docs/replication.md gives the readings and the tolerances.
"""

import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT, model_function, shipped
from scipy.special import ndtri


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in ("Snakefile", "config", "envs", "profiles", "workflow"):
        (folder / name).symlink_to(ROOT / name)
    files = [
        f"config/studies/{name}.yaml" for name in ("footing", "footing_correlated", "two_layer", "foundation", "beam")
    ]
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--config", f"studies={files}"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return folder / "results"


def output(results, study):
    (found,) = json.loads((results / study / "summary.json").read_text())["outputs"].values()
    return found


def test_footing_at_the_means():
    joint, outputs = model_function(shipped("footing"))
    assert outputs(joint.means[None])["capacity"] == pytest.approx(2.98012e6, rel=1e-5)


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
        assert share - 0.01 <= modes[f"E[{mode}]"] <= share + 0.01 + 0.02 * bool(share)


def test_the_beams_higher_moments(results):
    assert output(results, "beam")["skewness"] == pytest.approx(0.41, abs=0.05)
    assert output(results, "beam")["kurtosis"] == pytest.approx(3.28, abs=0.15)


def test_runs_and_figures(results):
    runs = pd.read_csv(results / "foundation" / "runs.csv")
    assert list(runs) == [*(f"E[{k}]" for k in range(1, 39)), "settlement", "status"]
    names = {
        path.stem.removesuffix("_E").removesuffix("_settlement") for path in results.glob("foundation/figures/*.png")
    }
    assert names >= {"mesh", "deformed", "eigenvalues", "modes", "discretisation_error", "realisations"}
    assert names >= {"predicted", "density", "sobol", "mode_indices", "effects"}
