"""Whatever ranks the inputs is the same in every order of the inputs, the fields and the correlated pairs."""

import numpy as np
import pytest
from helpers import summary_of

from stochfem.report.overview import _influential_inputs_text

FIELD = {
    "distribution": "normal",
    "mean": 0,
    "std": 1,
    "kernel": "gaussian",
    "length": 8,
    "domain": [0, 10],
    "terms": 2,
}
PAIRS = [["a", "b"], ["b", "c"], ["a", "c"], ["c", "d"], ["f", "g"], ["g", "h"]]
# A chaos of degree 2 is exact for this, in any order.
OUTPUT = "a + 2*b - c*d + e*a + f(2) + 2*g(7) + f(9)*h(1) + e*g(3)"


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 20_000)
    monkeypatch.setattr("stochfem.analyses.statistics.intervals._POINTS_RANGE", (2000, 2000))


def shuffled_study(correlations, rng):
    pairs = [[*rng.permutation(pair).tolist(), value] for pair, value in zip(PAIRS, correlations, strict=True)]
    normal = {"distribution": "normal", "mean": 1, "std": 0.7}
    return {
        "inputs": dict.fromkeys(rng.permutation(list("abcde")).tolist(), normal),
        "fields": dict.fromkeys(rng.permutation(list("fgh")).tolist(), FIELD),
        "correlation": {"kind": "copula", "pairs": [pairs[i] for i in rng.permutation(len(pairs))]},
        "model": {"kind": "formula", "outputs": {"y": OUTPUT}},
        "design": {"size": 100},
        "surrogate": {"method": "ols", "degree": 2},
        "groups": {"scalars": list("abcde")},
        "reliability": [{"output": "y", "above": 8, "methods": ["form"], "using": "model"}],
        "error_budget": False,
    }


def by_set(shares):
    """Return shares under names in which the members of a block, and the parts of an interaction, are sorted."""
    return {
        ":".join(sorted("+".join(sorted(part.split("+"))) for part in name.split(":"))): share
        for name, share in shares.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_every_ranking_is_the_same_in_another_order(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    correlations = rng.uniform(-0.45, 0.45, len(PAIRS)).tolist()
    studies = [shuffled_study(correlations, rng) for _ in range(2)]
    assert list(studies[0]["fields"]) != list(studies[1]["fields"])
    one, other = (summary_of(study, tmp_path_factory.mktemp("study")).outputs["y"] for study in studies)
    for key in ("first", "total", "modes", "interactions"):
        assert by_set(getattr(one.sobol, key)) == pytest.approx(by_set(getattr(other.sobol, key)))
    assert one.sobol.groups["scalars"].total == pytest.approx(other.sobol.groups["scalars"].total)
    for name, shares in one.sobol.dependent.items():
        assert shares.first == pytest.approx(other.sobol.dependent[name].first)
        assert shares.total == pytest.approx(other.sobol.dependent[name].total, abs=0.005)
    for name, place in one.next_observation.items():
        assert place.at == pytest.approx(other.next_observation[name].at)
        assert place.variance_removed == pytest.approx(other.next_observation[name].variance_removed)
    factors, other_factors = (by_set(output.reliability[0].importance_factors) for output in (one, other))
    assert factors == pytest.approx(other_factors, abs=0.005)


@pytest.mark.parametrize("names", [("c", "phi"), ("phi", "c")])
def test_two_correlated_fields_drive_an_output_as_one_input(tmp_path, names):
    """The second mode is odd about the middle of the domain, and so is zero there."""
    study = {
        "fields": dict.fromkeys(names, FIELD),
        "correlation": {"kind": "pearson", "pairs": [["c", "phi", -0.7]]},
        "model": {"kind": "formula", "outputs": {"sum": "c(5) + phi(5)"}},
        "design": {"size": 16},
        "surrogate": {"method": "lar"},
        "error_budget": False,
    }
    sobol = summary_of(study, tmp_path).outputs["sum"].sobol
    assert _influential_inputs_text(sobol) == f"{names[0]}[1]+{names[1]}[1] 100 %"
