"""Discrete and loguniform inputs, and the indices of correlated ones, against closed forms."""

import numpy as np
import pytest
from helpers import NORMAL, study_of, summary_of
from scipy import stats

import stochfem
from stochfem.core.errors import InputError

BOLTS = {"distribution": "discrete", "values": [4, 2, 3], "probabilities": [0.3, 0.2, 0.5]}
SOIL = {"distribution": "loguniform", "lower": 1e-9, "upper": 1e-5}
STUDY = {
    "inputs": {"n": BOLTS, "k": SOIL, "a": NORMAL},
    "model": {"kind": "formula", "outputs": {"y": "12/n + log10(k) + a"}},
}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 50_000)


@pytest.mark.parametrize(
    "keys",
    [
        {"design": {"size": 40}},
        {"design": {"size": 40, "method": "lhs"}, "surrogate": {"method": "bayes"}},
        {"design": {"size": 80}, "surrogate": {"method": "ols", "degree": 4}},
        {"design": {"method": "smolyak", "level": 3}, "surrogate": {"method": "projection"}},
    ],
)
def test_moments_indices_and_a_probability(tmp_path, keys):
    entry = {"output": "y", "above": 2, "methods": ["mc", "subset"]}
    output = summary_of(STUDY | keys | {"reliability": [entry]}, tmp_path).outputs["y"]
    variances = {"n": 1.09, "k": 4 / 3, "a": 1}
    assert (output.mean, output.std**2) == pytest.approx((4.1 - 7, sum(variances.values())), rel=1e-3)
    assert output.sobol.total == pytest.approx({key: v / output.std**2 for key, v in variances.items()}, abs=1e-3)
    margins = 2 - np.array([[3], [6], [4]]) - (np.arange(400) + 0.5) / 100 + 9
    exact = np.array(BOLTS["probabilities"]) @ stats.norm.sf(margins).mean(axis=1)
    assert [record.pf for record in output.reliability] == pytest.approx([exact] * 2, rel=0.2)


def test_a_product_over_four_decades_is_fitted_by_its_logarithm():
    inputs = stochfem.Inputs({"n": BOLTS, "k": SOIL})
    x = inputs.sample(64)
    assert np.unique(x[:, 0], return_counts=True)[1] == pytest.approx([12.8, 32, 19.2], abs=1)
    pce = stochfem.fit(inputs, x, x.prod(axis=1))
    distribution = stats.loguniform(1e-9, 1e-5)
    assert (pce.mean, pce.std**2) == pytest.approx(
        (3.1 * distribution.mean(), 10.1 * distribution.moment(2) - (3.1 * distribution.mean()) ** 2), rel=2e-3, abs=0
    )
    with pytest.raises(InputError, match="none of its 'values'"):
        stochfem.fit(inputs, x + np.array([0.5, 0]), x[:, 1])


def test_a_function_gets_whole_values_as_integers_and_a_table_of_them_draws_no_caution(tmp_path):
    (tmp_path / "m.py").write_text("def f(n, k, a): return sum(range(n)) + a + 0 * k")
    model = {"kind": "python", "function": "m.py:f", "outputs": "y"}
    assert summary_of(STUDY | {"model": model, "design": {"size": 30}}, tmp_path).outputs["y"].mean == pytest.approx(
        3.5
    )
    rows = [f"{n},{k},{a},{n + a}\n" for n, k, a in stochfem.Inputs(STUDY["inputs"]).sample(150, "mc")]
    (tmp_path / "t.csv").write_text("n,k,a,y\n" + "".join(rows))
    assert summary_of(STUDY | {"model": {"kind": "table", "file": "t.csv", "outputs": "y"}}, tmp_path).cautions == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reliability": [{"output": "y", "above": 1, "methods": ["form"]}]}, "form follows gradients, and 'n' is"),
        ({"design": {"gradients": True}}, "'n' is discrete"),
        ({"correlation": {"kind": "copula", "pairs": [["a", "n", 0.5]]}}, "'n' is discrete"),
        ({"inputs": STUDY["inputs"] | {"n": BOLTS | {"probabilities": [30, 20, 50]}}}, "add up to 100"),
        ({"inputs": STUDY["inputs"] | {"n": BOLTS | {"values": [1, 2]}}}, "one for each"),
        ({"inputs": STUDY["inputs"] | {"n": BOLTS | {"values": [1, 2, 1]}}}, "listed twice"),
        ({"inputs": STUDY["inputs"] | {"k": SOIL | {"lower": 0}}}, "above 0"),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        study_of(STUDY | keys).joint()


@pytest.mark.parametrize("order", ["abc", "cba"])
def test_the_indices_of_correlated_inputs_depend_on_no_order(tmp_path, order):
    study = {
        "inputs": dict.fromkeys(order, NORMAL),
        "correlation": {"kind": "copula", "pairs": [["a", "b", 0.9]]},
        "model": {"kind": "formula", "outputs": {"y": "a + c"}},
        "design": {"size": 20},
    }
    indices = summary_of(study, tmp_path).outputs["y"].sobol.dependent
    assert [indices["a"].first, indices["b"].first, indices["b"].total] == pytest.approx([0.5, 0.405, 0], abs=1e-9)
    assert indices["a"].total == pytest.approx(0.095, abs=0.001)
