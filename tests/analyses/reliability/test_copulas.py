"""Whole studies with a copula. For a union of a > t and b > t, pf = 1 - C(p, p), where OpenTURNS gives C."""

import numpy as np
import openturns as ot
import pytest
from helpers import NORMAL, study_of, summary_of
from scipy import stats

from stochfem.analyses.reliability.axes import axes_of

GUMBEL = {"family": "gumbel", "inputs": ["a", "b"], "tau": 0.5}


def study_with(names="ab", copula=GUMBEL, **keys):
    outputs = {"ya": "a", "yb": "b", "both": "a + 2*b"}
    study = {"inputs": dict.fromkeys(names, NORMAL), "copulas": [copula], "error_budget": False}
    return study | {"model": {"kind": "formula", "outputs": outputs}, "design": {"size": 30}} | keys


def test_each_axis_leads_to_the_most_probable_extreme_of_its_input():
    joint = study_of(study_with(copula=GUMBEL | {"family": "clayton"})).joint()
    axes = axes_of(joint, {}, is_cheap=True)
    angles = np.linspace(0, 2 * np.pi, 2000)
    circle = joint.physical(3.7 * np.column_stack([np.cos(angles), np.sin(angles)]))
    reached = joint.physical(3.7 * axes.rows)[range(4), [joint.names.index(name) for name in axes.names]]
    assert reached == pytest.approx([*circle.max(axis=0), *circle.min(axis=0)], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "subset", "mc"])
def test_a_system_has_the_probability_of_the_copula(tmp_path, method):
    modes = [{"output": "ya", "above": 3}, {"output": "yb", "above": 3}]
    questions = [{"name": kind + "_of", kind: modes, "methods": [method], "using": "model"} for kind in ("any", "all")]
    summary = summary_of(study_with(reliability=questions), tmp_path)
    union = 1 - ot.GumbelCopula(2).computeCDF([stats.norm.cdf(3)] * 2)
    for name, exact in (("any_of", union), ("all_of", 2 * stats.norm.sf(3) - union)):
        (event,) = summary.systems[name].probabilities
        assert event.pf == pytest.approx(exact, rel=0.25)


@pytest.mark.slow
def test_form_and_the_indices_are_the_same_in_any_order(tmp_path_factory):
    question = {"output": "both", "above": 5, "methods": ["form"], "using": "model"}
    rotated = GUMBEL | {"tau": -0.5, "rotation": 90}
    swapped = rotated | {"inputs": ["b", "a"], "rotation": 270}
    summaries = [
        summary_of(study_with(names, copula, reliability=[question]), tmp_path_factory.mktemp("study"))
        for names, copula in (("ab", rotated), ("ba", swapped))
    ]
    one, other = (summary.outputs["both"] for summary in summaries)
    first, second = ([record.pf for record in each.reliability if record.method == "form"] for each in (one, other))
    assert first[0] == pytest.approx(second[0], rel=1e-4)
    for name in "ab":
        assert one.sobol.dependent[name].first == pytest.approx(other.sobol.dependent[name].first, abs=1e-6)
        assert one.sobol.dependent[name].total == pytest.approx(other.sobol.dependent[name].total, abs=0.005)
    codes = {assumption.code for assumption in summaries[0].assumptions}
    assert codes & {"gaussian_copula", "stated_copulas"} == {"stated_copulas"}
