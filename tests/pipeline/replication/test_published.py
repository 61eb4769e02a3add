"""`snakemake` on the base cases of some of the papers' problems. `make test-release` has all the rest.

The expected values are those of Sudret (2015) and Blatman and Sudret (2011), or of an independent solution where the
papers print none; docs/replication.md gives the readings and the tolerances.
"""

import pandas as pd
import pytest
from helpers import first_output as output
from helpers import model_function, shipped, snakemake
from scipy.special import ndtri

PAPERS = ["footing", "footing_correlated", "two_layer", "foundation", "beam", "truss"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    snakemake(folder, studies=PAPERS)
    return folder / "results"


def test_footing_at_the_means():
    joint, outputs = model_function(shipped("footing"))
    assert outputs(joint.means[None])["capacity"] == pytest.approx(2.98012e6, rel=1e-5)


@pytest.mark.slow
def test_runs_and_figures(results):
    runs = pd.read_csv(results / "foundation" / "runs.csv")
    assert list(runs) == [*(f"E[{k}]" for k in range(1, 39)), "settlement", "status"]
    names = {
        path.stem.removesuffix("_E").removesuffix("_settlement") for path in results.glob("foundation/figures/*.png")
    }
    assert names >= {"mesh", "deformed", "eigenvalues", "modes", "discretisation_error", "realisations"}
    assert names >= {"predicted", "density", "sobol", "mode_indices", "effects"}


@pytest.mark.slow
def test_the_truss_indices_and_its_tail(results):
    pairs = {("E1", "A1"): 0.371, ("P3", "P4"): 0.078, ("P2", "P5"): 0.0375, ("E2", "A2"): 0.0126, ("P1", "P6"): 0.0048}
    found = output(results, "truss")
    assert found["sobol"]["total"] == pytest.approx(
        {name: share for pair, share in pairs.items() for name in pair}, abs=0.01
    )
    for using in ("model", "surrogate"):
        betas = [r["beta"] for r in found["reliability"] if (r["method"], r["using"]) == ("importance", using)]
        assert betas == pytest.approx([1.716, 2.373, 2.964, 3.987, 4.851], abs=0.03)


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
@pytest.mark.slow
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
@pytest.mark.slow
def test_sampled_probabilities(results, study, reference, papers_surrogate):
    records = [r for r in output(results, study)["reliability"] if (r["method"], r["using"]) == ("mc", "surrogate")]
    for record, beta, theirs in zip(records, reference, papers_surrogate, strict=True):
        assert record["beta"] == pytest.approx(beta, abs=abs(theirs - beta) + (0.1 if beta > 3.7 else 0.05))


@pytest.mark.parametrize(
    ("study", "linear_shares"),
    [
        ("foundation", {1: 0.54, 3: 0.28, 5: 0.08, 6: 0.02, 9: 0.02, 2: 0, 4: 0, 7: 0, 8: 0}),
        ("beam", {1: 0.90, 3: 0.08, 2: 0, 4: 0}),
    ],
)
@pytest.mark.slow
def test_indices_by_mode(results, study, linear_shares):
    modes = output(results, study)["sobol"]["modes"]
    for mode, share in linear_shares.items():
        assert share - 0.01 <= modes[f"E[{mode}]"] <= share + (0.03 if share else 0.01)


@pytest.mark.slow
def test_the_beams_higher_moments(results):
    assert output(results, "beam")["skewness"] == pytest.approx(0.41, abs=0.05)
    assert output(results, "beam")["kurtosis"] == pytest.approx(3.28, abs=0.15)


@pytest.mark.slow
def test_plain_snakemake_then_has_nothing_to_do_and_the_report_builds(results):
    assert "Nothing to be done" in snakemake(results.parent, studies=PAPERS).stderr
    snakemake(results.parent, "--report", "report.html", studies=PAPERS)
    assert "The probability density of an output" in (results.parent / "report.html").read_text()
