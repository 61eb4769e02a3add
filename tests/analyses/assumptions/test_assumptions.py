"""A broken assumption reaches the verdict, the intervals and `trusted`, and one that is not checked is stated."""

import pytest
import yaml
from helpers import NORMAL, study_of, summary_of

from stochfem.analyses.assumptions.doubts import with_doubts
from stochfem.analyses.verdict import with_verdicts
from stochfem.core.assumptions import ASSUMPTION_BY_CODE
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError
from stochfem.report.terminal import case_text

DAM = yaml.safe_load("""
inputs: {K: {distribution: lognormal, mean: 1, cov: 0.3}}
model:
  kind: flow
  mesh: {x: {breaks: [0, 30], cells: 30}, y: {breaks: [0, 1, 8, 10], cells: [2, 14, 2]}}
  materials: [{K: K}]
  boundaries: [{at: {x: 0, y: [0, 8]}, head: 8}, {at: {x: 30, y: [0, 1]}, head: 1}]
  outputs: {Q: {value: discharge, at: {x: 30, y: [0, 1]}}}
design: {size: 8}
error_budget: false
reliability: [{output: Q, above: 2, samples: 10000}]
""")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two exact outputs with an event each, and the system of both."""
    events = [{"output": "u", "above": 1}, {"output": "v", "above": 1}]
    entries = [entry | {"samples": 10000} for entry in (*events, {"name": "both", "any": events})]
    model = {"kind": "formula", "outputs": {"u": "a", "v": "a + b"}}
    study = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": model, "design": {"size": 16}, "reliability": entries}
    return summary_of(study, tmp_path_factory.mktemp("sound"))


def with_caution(summary, code, about=None, **keys):
    caution = Caution(code=code, about=about, text="", remedy="", **keys)
    return with_verdicts(with_doubts(summary.with_cautions([caution])))


@pytest.mark.parametrize("code", [code for code in ASSUMPTION_BY_CODE if code != "value_not_run"])
def test_every_broken_assumption_reaches_every_answer(sound, code):
    assert sound.verdict.grade == "good"
    summary = with_caution(sound, code)
    keeps_intervals = ASSUMPTION_BY_CODE[code].is_on_resolution
    system = summary.systems["both"]
    events = [*system.probabilities, *system.modes]
    for output in summary.outputs.values():
        assert (output.verdict.text, output.verdict.doubts[0]) == ("In doubt", code)
        assert (output.budget.mean.interval is not None) == keeps_intervals
        events += output.probabilities
    for event in events:
        assert (event.trusted, event.doubt_codes) == (False, ["broken_assumption"])
        assert (event.interval is not None) == keeps_intervals
    assert f"accept: [{code}]" in case_text("study", summary)


@pytest.mark.parametrize("scope", [{"about": "v"}, {"affects": ["v"]}])
def test_an_output_that_is_not_affected_keeps_its_answers(sound, scope):
    summary = with_caution(sound, "not_saturated", **scope)
    assert summary.outputs["u"] == sound.outputs["u"]
    assert [mode.trusted for mode in summary.systems["both"].modes] == [True, False]
    assert not summary.systems["both"].probabilities[0].trusted


def test_a_value_that_the_design_lacks_puts_only_the_surrogate_s_probabilities_in_doubt(sound):
    output = with_caution(sound, "value_not_run").outputs["u"]
    assert output.verdict.text == "In doubt"
    assert [(record.using, record.trusted) for record in output.reliability] == [("surrogate", False)]
    assert [(event.using, event.trusted) for event in output.probabilities] == [("model", True)]


def test_a_caution_that_is_on_no_assumption_leaves_the_answers(sound):
    assert with_caution(sound, "unused_input").outputs == sound.outputs


def test_an_unconfined_dam_is_in_doubt_until_the_study_accepts_that(tmp_path):
    summary = summary_of(DAM, tmp_path)
    assert summary.outputs["Q"].verdict.text == "In doubt"
    assert not summary.outputs["Q"].probabilities[0].trusted
    assert "±" not in case_text("dam", summary)
    accepted = summary_of(DAM | {"accept": "not_saturated"}, tmp_path)
    assert (accepted.cautions, accepted.outputs["Q"].probabilities[0].trusted) == ([], True)
    assert [assumption.code for assumption in accepted.assumptions if assumption.accepted] == ["not_saturated"]
    assert "not_saturated" in case_text("dam", accepted)


def test_the_remedy_for_an_unconfined_dam_gives_about_dupuit_s_discharge(tmp_path):
    """Q = K (8^2 - 1^2) / (2 x 30), by Dupuit. His parabola lies somewhat below the real water table."""
    materials = [{"K": "1e-4*K", "bottom": "sqrt(64 - 2.1*x)"}, {"K": "K"}]
    summary = summary_of(DAM | {"model": DAM["model"] | {"materials": materials}, "reliability": []}, tmp_path)
    assert summary.cautions == []
    assert summary.outputs["Q"].mean == pytest.approx(1.05, rel=0.08)


def test_only_a_caution_on_an_assumption_can_be_accepted():
    with pytest.raises(InputError, match="not_saturated"):
        study_of(DAM | {"accept": ["not_saturate"]})
    with pytest.raises(InputError, match="poor_surrogate"):
        study_of(DAM | {"accept": ["poor_surrogate"]})


def test_a_study_states_the_assumptions_that_it_relies_on_and_no_others(sound, tmp_path):
    of_formula = {assumption.code for assumption in sound.assumptions}
    of_flow = {assumption.code for assumption in summary_of(DAM, tmp_path).assumptions}
    assert "stated_distributions" in of_formula
    assert of_flow - of_formula == {"steady_saturated_flow", "two_dimensions", "no_hidden_mode"}
    assert not of_flow & {"gaussian_copula", "stationary_field"}
