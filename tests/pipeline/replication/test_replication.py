"""`snakemake replication`, with every variant of every paper. `make test-release` runs it before each release."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, model_function, shipped, snakemake
from helpers import first_output as output
from helpers import stored_summary as summary
from scipy.special import ndtri
from scipy.stats import qmc

import stochfem

pytestmark = pytest.mark.release


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replication")
    snakemake(folder, "replication")
    return folder / "results"


def test_every_difference_has_its_cause_and_the_manual_has_the_count(results):
    table = pd.read_csv(results / "replication.csv")
    differing = table[table["status"] == "differs"]
    assert differing[differing["note"].str.contains("cause unknown")].to_dict("records") == []
    tails = differing[differing["quantity"].str.match("pf|beta")]
    assert set(tails["study"] + "/" + tails["variant"]) <= {"frame/sparse"}
    doubted = [r for r in output(results, "frame/sparse")["reliability"] if not r["trusted"]]
    # The paper's reference values for the frame at 5, 6, 7 and 8 cm are the four that differ.
    assert {0.05, 0.06, 0.07, 0.08} <= {record["threshold"] for record in doubted}
    counts = table["status"].value_counts()
    for page in ("README.md", "docs/replication.md"):
        assert f"{counts['agrees']} agree and {counts['differs']} differ" in " ".join((ROOT / page).read_text().split())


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


def test_the_footing_on_an_uncertain_interface_against_direct_solves(results):
    for variant in (None, "unconditional"):
        joint, solve = model_function(shipped("interface", variant))
        solved = solve(joint.physical(ndtri(qmc.Sobol(joint.size, seed=1).random(256))))["settlement"]
        answers = output(results, f"interface/{variant or ''}")
        assert answers["mean"] == pytest.approx(solved.mean(), rel=0.01)
        assert answers["std"] == pytest.approx(solved.std(), rel=0.08)


def test_the_aquifers_errors_are_those_on_new_runs(results):
    """The stand-in's surrogates are poor, and must say by how much."""
    joint, solve = model_function(shipped("aquifer"))
    x = joint.physical(np.random.default_rng(7).standard_normal((300, joint.size)))
    solved = solve(x)["lifetime"]
    for case in ("aquifer", "aquifer/runs_1000"):
        error = np.mean((stochfem.load(results / case).surrogate("lifetime").predict(x) - solved) ** 2) / solved.var()
        assert error / 2 < output(results, case)["error"]["validation"] < 2 * error
        assert output(results, case)["verdict"]["grade"] == "bad"


def test_narx_on_runs_that_played_no_part_in_any_choice(results):
    narx, peak, direct = (
        summary(results, "seismic")["narx"],
        output(results, "seismic"),
        output(results, "seismic/direct"),
    )
    assert narx["trajectory_error"]["u1"]["mean"] < narx["time_frozen_error"] / 10
    for ours, theirs in zip(peak["reliability"], direct["reliability"], strict=True):
        assert ours["pf"] == pytest.approx(theirs["pf"], rel=3 * (ours["cov"] + theirs["cov"]))
