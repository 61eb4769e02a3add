"""Systems of failure modes, against the bivariate normal distribution."""

import numpy as np
import pytest
from helpers import NORMAL, study_of, summary_of
from scipy import stats
from scipy.special import ndtr

from stochfem.analyses.reliability.planes import probability_beyond_planes
from stochfem.analyses.reliability.system_summary import _system_beta_change
from stochfem.analyses.reliability.tables import reliability_tables
from stochfem.core.errors import InputError
from stochfem.report.terminal import case_text

METHODS = ["mc", "form", "sorm", "importance", "subset", "active"]
EVENTS = [{"output": "tilt", "above": 2.5e-6}, {"output": "force", "below": -2e6}]
BOTH = stats.multivariate_normal.cdf([-2.5, -2], cov=[[1, 0.6], [0.6, 1]])


def study(*entries, **keys):
    model = {"kind": "formula", "outputs": {"tilt": "1e-6*a", "force": "-1e6*(0.6*a + 0.8*b)"}}
    return {"inputs": {"a": NORMAL, "b": NORMAL}, "model": model, "reliability": list(entries), **keys}


@pytest.mark.parametrize(("join", "pf"), [("any", ndtr(-2.5) + ndtr(-2) - BOTH), ("all", BOTH)])
def test_every_method_joins_modes_whatever_their_units(tmp_path, join, pf):
    entry = {"name": "wall", join: EVENTS, "methods": METHODS, "using": ["model", "surrogate"], "samples": 20_000}
    summary = summary_of(study(entry, design={"size": 10}), tmp_path)
    system = summary.systems["wall"]
    assert len(system.reliability) == 11
    for record in system.reliability:
        assert record.pf == pytest.approx(pf, rel=0.03 + 3 * (record.cov or 0)), record.method
        assert record.trusted or record.using == "surrogate"
    assert system.probabilities[0].trusted
    assert [mode.pf for mode in system.modes] == pytest.approx(ndtr([-2.5, -2]), rel=0.05)
    assert not summary.outputs["tilt"].reliability
    assert not summary.cautions
    assert f"wall, by {join} of:" in case_text("study", summary)
    quoted = next(listing for listing in reliability_tables(summary) if listing.name == "probabilities")
    assert quoted.columns["output"] == ["wall", "wall: tilt", "wall: force"]


def test_a_surrogate_is_doubted_for_the_modes_that_matter_to_the_system(tmp_path):
    likely = {"output": "tilt", "above": 1e-6}
    remote = {"output": "force", "below": -6e6}
    entries = {"name": "near", "any": [likely, remote]}, {"name": "far", "any": [remote, likely | {"above": 4e-6}]}
    systems = summary_of(study(*entries, design={"size": 30}), tmp_path).systems
    assert systems["near"].reliability[0].trusted
    assert "for tilt" in systems["far"].reliability[0].doubts[0]


def test_without_a_surrogate_the_runs_are_counted(tmp_path):
    entry = {"name": "wall", "all": [{"output": "tilt", "above": 0}, {"output": "force", "below": 0}]}
    summary = summary_of(study(entry, design={"size": 1024}, surrogate={"method": "none"}), tmp_path)
    assert summary.systems["wall"].reliability[0].pf == pytest.approx(0.25 + np.arcsin(0.6) / (2 * np.pi), abs=0.01)


def test_planes_that_leave_no_common_region_or_that_coincide():
    normals = np.array([[1.0, 0], [-1, 0]])
    assert probability_beyond_planes(normals, np.array([2.0, 2]), "all") == 0
    assert probability_beyond_planes(normals, np.array([2.0, 2]), "any") == pytest.approx(2 * ndtr(-2))
    assert probability_beyond_planes(abs(normals), np.array([5.0, 4]), "all") == pytest.approx(ndtr(-5), rel=0.03)


@pytest.mark.parametrize("join", ["any", "all"])
def test_identical_modes_pass_their_correction_on(join):
    assert _system_beta_change(join, 3.5, np.full(2, 3.5), np.full(2, -0.3)) == pytest.approx(-0.3, rel=0.15)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"any": EVENTS}, "needs a 'name'"),
        ({"name": "tilt", "any": EVENTS}, "an output has this name"),
        ({"name": "wall", "any": [{"output": "tlit", "above": 1}]}, "did you mean 'tilt'"),
        ({"name": "wall", "any": EVENTS, "below": 0}, "thresholds in its events"),
        ({"output": "tilt", "above": 1, "max_runs": 10}, "for the method active"),
    ],
)
def test_likely_mistakes_are_refused(entry, message):
    with pytest.raises(InputError, match=message):
        study_of(study(entry))
