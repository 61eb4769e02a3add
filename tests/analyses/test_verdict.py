"""One rule gives the verdict that the terminal, the index and the report show."""

import pytest
from helpers import DATA, NORMAL, summary_of, uniform

from stochfem.analyses.verdict import case_verdict, output_verdict
from stochfem.report.pages import index_page, notebook_view
from stochfem.report.terminal import case_text, studies_text
from stochfem.store.layout import Published

GRADES = ["good", "care", "bad"]
LINEAR = {"inputs": {"a": NORMAL}, "model": {"kind": "formula", "outputs": {"y": "2*a"}}, "design": {"size": 8}}


def views(summary):
    return (
        case_text("study", summary),
        index_page({"study": summary}, {"study": {}}, [], False),
        notebook_view(summary, {}),
    )


def test_an_exact_fit_is_accurate_in_every_view(tmp_path):
    summary = summary_of(LINEAR | {"reliability": [{"output": "y", "above": 2}]}, tmp_path)
    assert (summary.outputs["y"].verdict.doubts, summary.verdict.grade) == ([], "good")
    assert all(summary.verdict.text in view for view in views(summary))


@pytest.mark.parametrize("as_system", [False, True])
def test_a_probability_in_doubt_reaches_every_view(tmp_path, as_system):
    """A uniform input cannot reach the threshold, so no sample fails."""
    event = {"output": "y", "above": 3}
    entry = {"name": "wall", "any": [event]} if as_system else event
    summary = summary_of(LINEAR | {"inputs": {"a": uniform(0, 1)}, "reliability": [entry]}, tmp_path)
    (quoted,) = (summary.systems["wall"] if as_system else summary.outputs["y"]).probabilities
    assert not quoted.trusted
    assert set(quoted.doubt_codes) & {"no_sample_fails", "no_level_fails"}
    assert summary.verdict.grade == "care"
    assert as_system or summary.outputs["y"].verdict.grade == "care"
    assert all(summary.verdict.text in view for view in (*views(summary), studies_text({"study": summary})))


@pytest.mark.slow
@pytest.mark.parametrize("runs", [6, 9, 14, 40])
def test_a_vector_is_never_judged_better_than_a_scalar_that_it_holds(tmp_path, runs):
    source = "from math import exp\ndef f(a, b): return {'tip': 1000 * exp(a * b), 'shape': [50 * a, exp(a * b), b]}"
    (tmp_path / "model.py").write_text(source)
    model = {"kind": "python", "function": "model.py:f", "outputs": ["tip", "shape"]}
    study = {"inputs": {"a": uniform(0, 1), "b": uniform(0, 2)}, "model": model, "design": {"size": runs}}
    tip, shape = summary_of(study, tmp_path).outputs.values()
    assert shape.holds == ["tip"]
    assert set(tip.verdict.doubts) <= set(shape.verdict.doubts)
    assert GRADES.index(shape.verdict.grade) >= GRADES.index(tip.verdict.grade)


def test_a_fair_verdict_without_a_caution_says_why(tmp_path):
    """The best line through a + 0.05 (a^2 - 1) leaves 2 x 0.05^2 = 0.5 % of the variance."""
    model = {"kind": "formula", "outputs": {"y": "10 + a + 0.05*(a*a - 1)"}}
    surrogate = {"method": "ols", "degree": 1, "logarithm": False}
    summary = summary_of(LINEAR | {"model": model, "design": {"size": 256}, "surrogate": surrogate}, tmp_path)
    verdict = summary.outputs["y"].verdict
    assert (verdict.doubts, summary.cautions) == (["coarse_fit"], [])
    assert verdict.reason in case_text("study", summary)


@pytest.mark.parametrize("case", ["format_1/results/bar", "release_2/results/rod", "release_2/results/footing"])
def test_the_rule_judges_the_summaries_of_earlier_releases(case):
    summary = Published(DATA / case).summary.read()
    worst = max(GRADES.index(output_verdict(name, summary).grade) for name in summary.outputs)
    assert GRADES.index(case_verdict(summary).grade) >= max(worst, bool(summary.warnings))


@pytest.mark.parametrize("formula", ["a", "max(a, 8 * (b - 2.9) + 4)", "where(b > 3, 9, a)"])
def test_an_event_and_its_complement_are_trusted_alike(tmp_path, formula):
    """The second and third have a region of failure that the response does not lead to."""
    asked = {"output": "y", "methods": ["mc", "importance", "subset"], "using": "model", "samples": 3000}
    study = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": {"kind": "formula", "outputs": {"y": formula}}}
    study |= {"design": {"size": 8}, "surrogate": {"method": "none"}}
    records = (
        summary_of(study | {"reliability": [asked | {"above": 4}, asked | {"below": 4}]}, tmp_path)
        .outputs["y"]
        .reliability
    )
    above, below = ([record.trusted for record in records if record.side == side] for side in ("above", "below"))
    assert above == below
