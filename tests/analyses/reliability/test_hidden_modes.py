"""Failure modes that the response does not lead to. Each method finds them, or says that it is not to be trusted.

The modes are independent planes in standard normal variables, so that their union has a closed form.
"""

import numpy as np
import pytest
import yaml
from helpers import NORMAL, summary_of
from scipy import stats
from scipy.special import ndtr

import stochfem
from stochfem.analyses.reliability.axes import axes_of, with_component_axes
from stochfem.analyses.reliability.output_methods import run_reliability_methods
from stochfem.analyses.reliability.records import CHECK, Mode, Question
from stochfem.analyses.reliability.system_methods import run_system_methods
from stochfem.api.fitting import joint_of

# A steady silo at one end of a soil layer, and a variable stockpile at the other.
YARD = """
inputs:
  silo: {distribution: lognormal, mean: 200e3, cov: 0.05}
  pile: {distribution: lognormal, mean: 90e3, cov: 0.35}
fields:
  E: {distribution: lognormal, mean: 20e6, cov: 0.1, kernel: matern32, length: [6, 4]}
model:
  kind: plane
  mesh: {x: {breaks: [0, 24], cells: 12}, y: {breaks: [-4, 0], cells: 3}, elements: quadratic}
  materials: [{E: E, nu: 0.3}]
  supports: [{at: bottom, fix: [x, y]}, {at: left, fix: x}, {at: right, fix: x}]
  loads: [{pressure: silo, at: {group: top, x: [0, 4]}}, {pressure: pile, at: {group: top, x: [20, 24]}}]
  outputs: {s: {displacement: -y, largest: top}, b: {displacement: -y, at: [24, 0]}}
error_budget: false
"""


def union(*betas):
    return 1 - np.prod(ndtr(np.array(betas)))


def diagonal(u):
    return u.sum(axis=1) / np.sqrt(u.shape[1])


def normals(count):
    return joint_of(stochfem.Inputs({f"x{i}": NORMAL for i in range(count)}))


def on_model(methods, **keys):
    return Question(side="above", thresholds=[0], methods=methods, using="model", samples=3000, **keys)


def assert_right(record, pf):
    """Assert that the record is trusted, and within three standard errors and 5 % of pf on the rarer side."""
    assert record.trusted, record.doubts
    assert record.pf == pytest.approx(pf, abs=3 * record.cov * record.pf + 0.05 * min(pf, 1 - pf))


HIDDEN = {
    "one input": lambda u: np.maximum(diagonal(u[:, 2:]) - 4.5, 100 * (-u[:, 0] - 4)),
    "two inputs": lambda u: np.maximum(diagonal(u[:, 2:]) - 4.5, 100 * (diagonal(u[:, :2]) - 4)),
}


@pytest.mark.parametrize("is_cheap", [True, False])
@pytest.mark.parametrize("name", HIDDEN)
def test_among_many_variables_a_steep_mode_is_found_or_the_result_is_doubted(name, is_cheap):
    question = on_model(["form", "importance", "subset"])
    form, importance, subset = run_reliability_methods(question, HIDDEN[name], normals(40), list(range(40)), is_cheap)
    assert form.beta == pytest.approx(4, abs=1e-3)
    assert_right(importance, union(4, 4.5))
    assert not subset.trusted


def test_the_check_sample_gives_the_probability_with_a_steep_mode():
    (record,) = run_reliability_methods(on_model([CHECK]), HIDDEN["one input"], normals(40), list(range(40)), True)
    assert_right(record, union(4, 4.5))


def test_each_component_of_a_vector_is_followed():
    def vector(u):
        return np.column_stack([diagonal(u[:, :20]) - 4.5, 100 * (diagonal(u[:, 20:]) - 4)])

    joint = normals(40)
    mode = Mode(output="y", side="above", threshold=0)
    axes = with_component_axes(axes_of(joint, {}, False), vector, mode, 1e-4)
    question = on_model(["importance"])
    (record,) = run_reliability_methods(
        question, lambda u: vector(u).max(axis=1), joint, list(range(40)), False, axes=axes
    )
    assert_right(record, union(4, 4.5))


def test_the_axis_of_a_correlated_input_takes_the_others_along():
    """Given one of two standard normal variables, the other's most probable value is the correlation times that."""
    joint = joint_of(
        stochfem.Inputs({"a": NORMAL, "b": NORMAL}, correlation={"kind": "pearson", "pairs": [["a", "b", 0.6]]})
    )
    assert joint.physical(axes_of(joint, {}, False).rows[:2]) == pytest.approx(np.array([[1, 0.6], [0.6, 1]]))


def far_side_pf():
    """Return P(a < -4 and b - 3 a > 8) by quadrature. The side a > 1 adds under 1e-28."""
    a = np.linspace(-9, -4, 5001)
    return np.trapezoid(stats.norm.pdf(a) * ndtr(-8 - 3 * a), a)


SYSTEMS = {
    "two sides each": ("all", lambda u: abs(u[:, 0]) - 3, lambda u: abs(u[:, 1]) - 2.5, 4 * ndtr(-3) * ndtr(-2.5)),
    "far side": (
        "all",
        lambda u: np.maximum(u[:, 0] - 1, 20 * (-u[:, 0] - 4)),
        lambda u: u[:, 1] - 3 * u[:, 0] - 8,
        far_side_pf(),
    ),
    "series": ("any", HIDDEN["one input"], lambda u: abs(u[:, 1]) - 4.2, union(4, 4.5, 4.2, 4.2)),
    "likely series": ("any", lambda u: 3 - abs(u[:, 0]), lambda u: 2.5 - u[:, 1], 1 - 2 * ndtr(-3) * ndtr(-2.5)),
    "likely parallel": ("all", lambda u: 4 - u[:, 0], lambda u: 4.2 - u[:, 1], 1 - union(4, 4.2)),
}


@pytest.mark.parametrize("method", ["importance", CHECK])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_is_sampled_at_all_its_design_points_and_on_its_rarer_side(name, method):
    join, first, second, pf = SYSTEMS[name]
    modes = [Mode(output=output, side="above", threshold=0) for output in "ab"]
    question = on_model([method], modes=modes, join=join)
    (record,) = run_system_methods(question, [first, second], axes_of(normals(4), {}, True), True, [])
    assert_right(record, pf)


def learnt(folder, formula, max_runs=300, **keys):
    study = {
        "model": {"kind": "formula", "outputs": {"y": formula}},
        "design": {"size": 6},
        "surrogate": {"method": "none"},
        "error_budget": False,
        "reliability": [{"output": "y", "above": 0, "methods": ["active"], "max_runs": max_runs}],
    }
    return summary_of(study | keys, folder).outputs["y"].reliability[0]


@pytest.mark.slow
def test_active_learning_is_not_trusted_until_it_has_run_the_axes(tmp_path):
    inputs = {"a": NORMAL, "b": NORMAL}
    whole = learnt(tmp_path, "a + b - 3", inputs=inputs)
    cut_short = learnt(tmp_path, "a + b - 3", whole.calls - 7, inputs=inputs)
    assert_right(whole, ndtr(-3 / np.sqrt(2)))
    assert cut_short.doubt_codes == ["modes_not_sought"]
    assert cut_short.pf == whole.pf


@pytest.mark.slow
def test_active_learning_finds_a_second_weak_place_of_a_field(tmp_path):
    field = {"distribution": "normal", "mean": 0, "std": 1, "kernel": "gaussian", "length": 3, "domain": [0, 20]}
    design = {"size": 10, "gradients": True}
    record = learnt(tmp_path, "max(f(1) - 4.5, 4 * (-f(17) - 4))", fields={"f": field | {"terms": 24}}, design=design)
    assert record.trusted
    assert record.pf == pytest.approx(union(4, 4.5), rel=0.15)


@pytest.mark.slow
def test_active_learning_finds_the_second_load_under_a_largest_settlement(tmp_path):
    """The settlement under the stockpile is smooth, so SORM gives its probability. The silo adds 3 % to that."""
    entries = [
        {"output": "s", "above": 0.05, "methods": ["active"]},
        {"output": "b", "above": 0.05, "methods": ["sorm"], "using": "model"},
    ]
    keys = {"design": {"size": 10, "gradients": True}, "surrogate": {"method": "none"}, "reliability": entries}
    outputs = summary_of(yaml.safe_load(YARD) | keys, tmp_path).outputs
    (record,) = outputs["s"].reliability
    assert record.trusted
    assert record.pf == pytest.approx(outputs["b"].reliability[0].pf, rel=0.15)
    assert record.calls < 130


@pytest.mark.slow
@pytest.mark.parametrize(("pile", "has_second_mode"), [({"mean": 25e3, "cov": 2}, True), ({"cov": 0.1}, False)])
def test_a_built_in_model_is_run_to_find_a_mode_that_its_surrogate_lacks(tmp_path, pile, has_second_mode):
    """The first stockpile exceeds 230 kPa with a probability of 0.9 %, but the silo governs every run of the design."""
    study = yaml.safe_load(YARD)
    study["inputs"]["pile"] |= pile
    study["inputs"]["E"] = {"distribution": "lognormal", "mean": 20e6, "cov": 0.1}
    del study["fields"]
    study |= {"design": {"size": 30}, "reliability": [{"output": "s", "above": 0.0388, "samples": 100_000}]}
    (record,) = summary_of(study, tmp_path).outputs["s"].reliability
    assert record.doubt_codes == (["mode_beyond_the_runs"] if has_second_mode else [])
