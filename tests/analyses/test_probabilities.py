"""When a failure probability is trusted: the checks against samples, the design's runs and the other methods."""

import numpy as np
import pytest
from helpers import NORMAL, summary_of, uniform
from scipy.special import ndtr

from stochfem.analyses.reliability.cross_checks import contradictions
from stochfem.analyses.reliability.design_checks import design_doubts
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.monte_carlo import estimate_from_counts
from stochfem.analyses.reliability.records import Question
from stochfem.numerics.surrogates.records import CrossValidation

NO_FIT = {"design": {"size": 400}, "surrogate": {"method": "none"}}


def on_model(formula, inputs, **entry):
    entry = {"output": "g", "below": 0, "methods": ["form", "sorm"], "using": ["model"]} | entry
    return {"inputs": inputs, "model": {"kind": "formula", "outputs": {"g": formula}}, "reliability": [entry]} | NO_FIT


def test_a_sample_of_a_cheap_model_confirms_form_for_a_rare_event(tmp_path):
    output = summary_of(on_model("7 - a - b", {"a": NORMAL, "b": NORMAL}), tmp_path).outputs["g"]
    assert [record.trusted for record in (*output.reliability, *output.probabilities)] == [True] * 3
    assert output.probabilities[0].interval[0] < ndtr(-7 / 2**0.5) < output.probabilities[0].interval[1]


def test_a_sample_finds_the_mode_that_form_misses(tmp_path):
    inputs = {f"a{i}": NORMAL for i in range(40)}
    first, second = (f"({' + '.join(list(inputs)[half::2])})/sqrt(20)" for half in (0, 1))
    output = summary_of(on_model(f"min(4.4 - {first}, 100*(3.5 - {second}))", inputs, restarts=0), tmp_path).outputs[
        "g"
    ]
    assert [(record.trusted, record.pf < 1e-5) for record in output.reliability] == [(False, True)] * 2
    assert output.probabilities[0].pf == pytest.approx(ndtr(-3.5) + ndtr(-4.4), rel=0.25)


@pytest.mark.parametrize("value", ["float(f'{a:.4g}')", "round(a, 0)", "a + 0.3 * math.sin(1e7 * a * b)"])
def test_form_widens_its_step_for_a_rounded_or_noisy_solver_and_stays_unconfirmed(tmp_path, value):
    (tmp_path / "m.py").write_text(f"import math\ndef f(a, b): return {value} - b")
    study = on_model("", {"a": NORMAL | {"mean": 1500, "std": 120}, "b": NORMAL | {"mean": 1000, "std": 90}})
    summary = summary_of(study | {"model": {"kind": "python", "function": "m.py:f", "outputs": "g"}}, tmp_path)
    for record in summary.outputs["g"].reliability:
        assert (record.beta, record.trusted) == (pytest.approx(500 / 150, abs=0.03), False)
        assert any("no sample confirms" in doubt for doubt in record.doubts)
    assert "untrusted_probability" not in [caution.code for caution in summary.cautions]


def test_a_small_error_overall_proves_nothing_at_a_threshold(tmp_path):
    (tmp_path / "m.py").write_text("import math\ndef f(a, b): return 1000 * max(a, 0)**3 + math.sin(9 * b)")
    study = {
        "inputs": {"a": uniform(-1, 1), "b": uniform(-1, 1)},
        "model": {"kind": "python", "function": "m.py:f", "outputs": "y"},
        "surrogate": {"method": "lar", "degree": 6},
        "reliability": [{"output": "y", "below": -0.8}, {"output": "y", "above": 300}],
    }
    output = summary_of(study, tmp_path).outputs["y"]
    assert output.error.cv < 1e-3
    assert [record.trusted for record in output.probabilities] == [False, True]
    assert "wrong side" in output.reliability[0].doubts[0]


def test_the_share_of_the_runs_that_fail_doubts_a_wrong_probability_and_seldom_a_right_one():
    rng = np.random.default_rng(0)
    question = Question(side="above", thresholds=[2], methods=["mc"], using="surrogate")
    right, wrong = (estimate_from_counts(count, 10**6).as_record(question, "mc", 2) for count in (22_750, 1000))
    trusted = np.zeros(2)
    for y in rng.standard_normal((200, 400, 1)):
        held_out = CrossValidation(error=1e-3, solved=y, predicted=y + 0.03 * rng.standard_normal(y.shape))
        trusted += [not design_doubts(record, y, held_out) for record in (right, wrong)]
    assert trusted[0] >= 196
    assert trusted[1] <= 10


@pytest.mark.parametrize(
    ("using", "other_using", "other_failures", "is_contradicted"),
    [
        ("model", "model", 5000, True),
        ("model", "model", 1500, True),
        ("model", "model", 1250, False),
        ("model", "model", 200, False),
        ("surrogate", "surrogate", 5000, True),
        ("surrogate", "model", 5000, True),
        ("surrogate", "model", 1500, False),
        ("surrogate", "model", 200, True),
        ("model", "surrogate", 5000, False),
    ],
)
def test_methods_contradict_each_other_alike_for_pf_and_its_complement(
    using, other_using, other_failures, is_contradicted
):
    """The check must give one answer for an event and for its complement, since they share their limit state."""
    samples = 10**6

    def counted(source, failures):
        question = Question(side="above", thresholds=[0], methods=["mc"], using=source)
        return estimate_from_counts(failures, samples).as_record(question, "mc", 0)

    rare = [counted(using, 1000), counted(other_using, other_failures)]
    likely = [counted(using, samples - 1000), counted(other_using, samples - other_failures)]
    expected = [Doubt.CONTRADICTED.code] if is_contradicted else []
    for records in (rare, likely):
        assert [doubt.code for doubt in contradictions(records[0], records)] == expected
