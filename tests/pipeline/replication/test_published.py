"""`snakemake` on one of the papers' problems, as in a clone. The slow test of the replication has all the rest.

The expected values are those of Sudret (2015) and Blatman and Sudret (2011), or of an independent solution where the
papers print none; docs/replication.md gives the readings and the tolerances.
"""

import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT, model_function, shipped


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in ("Snakefile", "config", "envs", "profiles", "workflow"):
        (folder / name).symlink_to(ROOT / name)
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--config", "studies=[config/studies/foundation.yaml]"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return folder / "results"


def test_footing_at_the_means():
    joint, outputs = model_function(shipped("footing"))
    assert outputs(joint.means[None])["capacity"] == pytest.approx(2.98012e6, rel=1e-5)


@pytest.mark.slow
def test_the_foundations_mean_and_std(results):
    found = json.loads((results / "foundation" / "summary.json").read_text())["outputs"]["settlement"]
    assert found["mean"] == pytest.approx(70.5e-3, rel=0.005)
    assert found["std"] == pytest.approx(13.5e-3, rel=0.02)


@pytest.mark.slow
def test_runs_and_figures(results):
    runs = pd.read_csv(results / "foundation" / "runs.csv")
    assert list(runs) == [*(f"E[{k}]" for k in range(1, 39)), "settlement", "status"]
    names = {
        path.stem.removesuffix("_E").removesuffix("_settlement") for path in results.glob("foundation/figures/*.png")
    }
    assert names >= {"mesh", "deformed", "eigenvalues", "modes", "discretisation_error", "realisations"}
    assert names >= {"predicted", "density", "sobol", "mode_indices", "effects"}
