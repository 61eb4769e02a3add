"""SciPy's distributions in a study, by name or frozen, and parameters that are formulas of the constants."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import yaml
from helpers import NORMAL, study_of, summary_of
from scipy import stats

import stochfem
from stochfem.report.inputs import input_rows
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import read_cases

FIELD = {"kernel": "gaussian", "length": 1, "domain": [0, 1], "terms": 4}
GEV = {"distribution": "scipy.genextreme", "parameters": {"c": -0.1, "loc": 25, "scale": 4}}
PLAIN_NUMBERS = """
inputs:
  L: 2
  a: {distribution: weibull, mean: 40e3, std: 8e3, truncate: [null, 70e3]}
  b: {distribution: triangular, lower: -1, mode: 0, upper: 2}
  c: {distribution: discrete, values: [1, 2], probabilities: [0.25, 0.75], unit: m}
fields:
  E: {distribution: beta, mean: L, cov: 0.1, lower: 0, upper: 5, truncate: [1, null], kernel: gaussian, length: 1,
      domain: [0, 1]}
model: {kind: formula, outputs: {y: a + b + c + E(0.5)}}
"""


def with_input(entry, y="X", **keys):
    entry = yaml.safe_load(entry) if isinstance(entry, str) else entry
    return {"inputs": {"k": 2, "R": NORMAL, "X": entry}, "model": {"kind": "formula", "outputs": {"y": y}}} | keys


def with_field(entry):
    return {"inputs": {"k": 2}, "fields": {"F": entry | FIELD}, "model": {"kind": "formula", "outputs": {"y": "F(0)"}}}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{distribution: genextreme}", "X.distribution: .* write 'scipy.genextreme'"),
        ("{distribution: scipy.weibull}", "did you mean 'scipy.weibull_min'"),
        ("{distribution: scipy.genextrem}", "X.distribution: .* did you mean 'scipy.genextreme'"),
        ("{distribution: scipy.describe}", "not a continuous distribution"),
        ("{distribution: scipy.poisson}", "is discrete"),
        ("{distribution: scipy.gamma}", "needs a;"),
        ("{distribution: scipy.gamma, a: 2}", "write 'parameters: {a: ...}'"),
        ("{distribution: scipy.gamma, parameters: {a: 2, b: 1}}", "X.parameters.b: .* it has a, loc, scale"),
        ("{distribution: scipy.gamma, parameters: {a: -2}}", "not defined for a = -2"),
        ("{distribution: scipy.norm, parameters: {scale: 0}}", "X.parameters.scale: .* above 0"),
        ("{distribution: scipy.norm, parameters: {loc: inf}}", "X.parameters.loc: .* finite"),
        ("{distribution: scipy.norm, mean: 1, std: 1}", "X.mean: .* takes no 'mean'"),
        ("{distribution: normal, parameters: {loc: 1}}", "only for a scipy.NAME"),
        ("{distribution: scipy.cauchy}", r"no finite variance .*truncate: \[LOWER, UPPER\]"),
        ("{distribution: scipy.cauchy, truncate: [null, 9]}", "its lower tail"),
        ("{distribution: scipy.pareto, parameters: {b: 2}}", r"truncate: \[null, UPPER\]"),
        ("{distribution: normal, mean: 2*R, std: 1}", "X.mean: 'R' is random"),
        ("{distribution: normal, mean: 1, std: 1, truncate: [0, kk]}", r"X.truncate\[2\]: .* did you mean 'k'"),
        ("{distribution: normal, mean: 1, std: 1 - k}", "X.std: .* above 0"),
        ("{distribution: normal, mean: 1/(k - 2), std: 1}", "is inf with these constants"),
        ("{distribution: normal, mean: 20-30, std: 1}", "not a number"),
        (stats.gamma, "a whole family"),
        (stats.poisson(2), "is discrete"),
        (stats.norm([1, 2]), "holds 2 values"),
        (stats.Normal(), "class StandardNormal cannot be stored"),
        (stats.rv_histogram(([1, 2], [0, 1, 2])), "class rv_histogram cannot be stored"),
        (type("Own", (type(stats.norm),), {})(name="norm")(), "class Own cannot be stored"),
    ],
)
def test_a_mistake_in_a_distribution_is_explained(entry, message):
    with pytest.raises(stochfem.InputError, match=message):
        study_of(with_input(entry)).joint()


def test_plain_numbers_keep_the_key_that_earlier_versions_gave_them():
    assert study_of(PLAIN_NUMBERS).key() == "f355964f1a366a18"


def test_a_study_without_a_family_of_scipy_does_not_import_them():
    script = (
        "import sys, yaml; from stochfem.study import built, schema, validation;"
        "built.BuiltProblem(validation.validate(schema.Study, yaml.safe_load(sys.stdin))).cautions();"
        "import stochfem.analyses.statistics.task; assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], input=PLAIN_NUMBERS, text=True, check=True)


def test_every_way_to_write_a_distribution_has_one_key():
    ways = [
        stats.gamma(2, 0, 3),
        stats.gamma(scale=np.float32(3), a=2),
        {"distribution": stats.gamma(2, scale=3), "unit": "m"},
        "{distribution: scipy.stats.gamma, parameters: {scale: 3, a: 2}}",
        "{distribution: scipy.gamma, parameters: {a: k, loc: 0, scale: k + 1}}",
    ]
    assert len({study_of(with_input(way)).key() for way in ways}) == 1
    assert study_of(with_input(stats.gamma(2, 3))).key() != study_of(with_input(ways[0])).key()


@pytest.mark.parametrize(
    ("formulas", "numbers"),
    [
        ("normal, mean: 3*k, cov: k/10, truncate: [k, null]", "normal, mean: 6, cov: 0.2, truncate: [2, null]"),
        ("triangular, lower: -k, mode: k/2, upper: k**2", "triangular, lower: -2, mode: 1, upper: 4"),
        ("discrete, values: [1, k], probabilities: [1/4, 3/4]", "discrete, values: [1, 2], probabilities: [.25, .75]"),
        ("scipy.truncnorm, parameters: {a: -k, b: .inf}", "scipy.truncnorm, parameters: {a: -2, b: inf}"),
    ],
)
def test_a_formula_gives_the_distribution_of_its_value_also_after_storing(formulas, numbers):
    study = study_of(with_input(f"{{distribution: {formulas}}}"))
    expected = study_of(with_input(f"{{distribution: {numbers}}}"))
    for copy in (study, study_of(study.plain()), pickle.loads(pickle.dumps(study))):
        assert copy.joint().marginals == expected.joint().marginals
        assert copy.key() == expected.key()


def test_a_constant_that_only_a_distribution_uses_is_not_unused():
    for study in (
        with_input("{distribution: normal, mean: k, std: 1}", "X + R"),
        with_field({"distribution": "normal", "mean": 1, "std": "k"}),
    ):
        assert not BuiltProblem(study_of(study)).cautions()


def cases_of(study, folder):
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return read_cases(folder / "study.yaml")


def test_a_variant_of_the_constant_has_another_distribution_and_key(tmp_path):
    study = with_input("{distribution: gumbel, mean: 10*k, cov: 0.1}", variants={"high": {"inputs": {"k": 3}}})
    base, high = (case.study for case in cases_of(study, tmp_path))
    assert high.inputs["X"].marginal().moments == pytest.approx((30, 3))
    assert high.key() != base.key()


@pytest.mark.parametrize(
    "study",
    [
        with_input("{distribution: normal, mean: k, std: 1}"),
        with_field({"distribution": "gamma", "mean": 9, "std": "k"}),
    ],
)
def test_a_finer_model_cannot_change_a_constant_of_a_distribution(study, tmp_path):
    with pytest.raises(stochfem.InputError, match=r"inputs.k: .* uses this"):
        cases_of(study | {"error_budget": {"finer": [{"inputs": {"k": 1}}]}}, tmp_path)


def test_a_field_has_its_scipy_marginal_and_passes_through_its_observations(tmp_path):
    field = BuiltProblem(study_of(with_field(GEV))).fields["F"].at(np.array([[0.5]]))
    assert field.physical(np.array([2.0])) == pytest.approx(stats.genextreme.ppf(stats.norm.cdf(2), -0.1, 25, 4))
    (tmp_path / "tests.csv").write_text("x,value\n0.2,31\n0.9,24\n")
    observed = BuiltProblem(study_of(with_field(GEV | {"observations": {"file": "tests.csv"}}), tmp_path)).fields["F"]
    assert observed.mean(np.array([[0.2], [0.9]])) == pytest.approx([31, 24], rel=1e-5)


def test_the_table_of_inputs_shows_scipys_parameters():
    assert input_rows(study_of(with_input(GEV)))[-1]["parameters"] == "c -0.1, loc 25, scale 4"


def test_a_default_fit_takes_the_own_polynomials_and_survives_a_pickle():
    exact = stats.genextreme(0.2, 25, 4)
    inputs = pickle.loads(pickle.dumps(stochfem.Inputs({"v": exact})))
    x = inputs.sample(16)
    surrogate = pickle.loads(pickle.dumps(stochfem.fit(inputs, x, x[:, 0] ** 2)))
    assert surrogate.polynomials == ["stieltjes"]
    assert surrogate.std**2 == pytest.approx(exact.moment(4) - exact.moment(2) ** 2, rel=1e-7)
    assert surrogate.predict([[30]]) == pytest.approx(900)


def test_a_fit_warns_of_a_tail_too_heavy_for_its_std():
    inputs = stochfem.Inputs({"v": stats.t(3)})
    x = inputs.sample(32)
    with pytest.warns(UserWarning, match="orders below 3"):
        stochfem.fit(inputs, x, x[:, 0], "lar")


@pytest.mark.slow
def test_an_output_quotes_only_the_moments_that_its_tail_allows(tmp_path, monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 20_000)
    outputs = {"linear": "X", "square": "X**2", "bounded": "1/X", "other": "R"}
    study = with_input("{distribution: scipy.pareto, parameters: {b: 5}}", design={"size": 64})
    summary = summary_of(study | {"model": {"kind": "formula", "outputs": outputs}}, tmp_path)
    linear, square, bounded, other = summary.outputs.values()
    assert [caution.about for caution in summary.cautions if caution.code == "heavy_tail"] == ["square"]
    assert square.intervals.std is square.budget.std.interval is None
    assert linear.skewness is linear.kurtosis is linear.intervals.kurtosis is None
    assert linear.budget.std.interval[0] < stats.pareto.std(5) < linear.budget.std.interval[1]
    assert bounded.kurtosis and other.kurtosis


@pytest.mark.slow
def test_a_run_takes_frozen_distributions_and_its_result_opens_again(tmp_path):
    study = with_input(stats.gumbel_r(25, 4), "X + F(0)", design={"size": 32}, error_budget=False)
    study["fields"] = {"F": {"distribution": "scipy.uniform", "parameters": {"scale": "k"}} | FIELD}
    stochfem.run(study, tmp_path, cores=1)
    result = pickle.loads(pickle.dumps(stochfem.load(tmp_path / "study")))
    assert result.surrogate("y").mean == pytest.approx(25 + 4 * np.euler_gamma + 1, rel=2e-3)
    assert result.field("F")([0], result.runs)[:, 0] == pytest.approx(result.runs["y"] - result.runs["X"])
