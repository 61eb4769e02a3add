"""Fields of any distribution, separable kernels, and fields that are correlated."""

import numpy as np
import pytest
import scipy
from helpers import NORMAL, model_function, study_of, summary_of

from stochfem.core.errors import InputError
from stochfem.numerics.fields.truncated_part import TruncatedPart
from stochfem.study.built import BuiltProblem

SMOOTH = {"kernel": "gaussian", "length": 4, "domain": [0, 10], "terms": 12}
CORRELATED = {"kind": "copula", "pairs": [["a", "b", -0.6]]}


def study(fields, outputs, **keys):
    fields = {name: SMOOTH | field for name, field in fields.items()}
    return {"fields": fields, "model": {"kind": "formula", "outputs": outputs}, **keys}


@pytest.mark.parametrize(
    ("field", "distribution"),
    [
        ({"distribution": "uniform", "lower": 2, "upper": 5}, scipy.stats.uniform(2, 3)),
        ({"distribution": "gamma", "mean": "2 + x", "std": 2}, scipy.stats.gamma(25 / 4, scale=4 / 5)),
        (
            {"distribution": "beta", "mean": 30, "std": 6, "lower": 10, "upper": 50},
            scipy.stats.beta(*[91 / 18] * 2, 10, 40),
        ),
        (NORMAL | {"mean": "x/3", "truncate": [0, None]}, scipy.stats.truncnorm(-1, np.inf, 1)),
    ],
)
def test_a_point_has_the_stated_distribution(field, distribution):
    built = BuiltProblem(study_of(study({"a": field}, {"y": "a(3)"})))
    points = np.array([[3.0], [0.5], [9.0]])
    at = built.fields["a"].at(points)
    xi = np.random.default_rng(0).standard_normal((20, 12))
    assert at(xi)[:, 0] == pytest.approx(distribution.ppf(scipy.special.ndtr(xi @ at.modes[0])), rel=1e-4)
    assert built.fields["a"].mean(points)[0] == pytest.approx(distribution.mean(), rel=1e-4)


def test_an_observed_field_passes_through_its_readings(tmp_path):
    (tmp_path / "site.csv").write_text("x,value\n3,4.5\n7,2.2\n")
    field = {"distribution": "triangular", "lower": 2, "mode": 3, "upper": 5, "observations": "site.csv"}
    joint, outputs = model_function(study_of(study({"a": field}, {"y": "a(3)"}), tmp_path))
    assert outputs(np.ones((1, joint.size)))["y"] == pytest.approx(4.5, rel=1e-4)
    with pytest.raises(InputError, match="not inside the field's range"):
        model_function(study_of(study({"a": field | {"upper": 4}}, {"y": "a(3)"}), tmp_path))


@pytest.mark.parametrize("kernel", ["exponential", "matern32"])
def test_a_separable_kernel_and_its_truncated_part(kernel):
    keys = {"kernel": kernel, "separable": True, "length": [4, 1], "domain": [[0, 10], [0, 3]]}
    field = BuiltProblem(study_of(study({"a": NORMAL | keys}, {"y": "a(1, 1)"}))).fields["a"]
    points = np.array([[1, 1], [5, 2], [2, 1.2]])
    rng = np.random.default_rng(0)
    along = np.exp(-1) if kernel == "exponential" else (1 + 3**0.5) * np.exp(-(3**0.5))
    assert field.kernel(points, points)[0, 1] == pytest.approx(along**2)
    kept = field.at(points)
    drawn = [TruncatedPart.draw([field], np.eye(1), rng)[0](points, kept) for _ in range(800)]
    assert np.cov(np.transpose(drawn)) + kept.modes @ kept.modes.T == pytest.approx(
        field.kernel(points, points), abs=0.04
    )


def test_correlated_fields_are_one_block_and_the_budget_restores_their_truncated_part(tmp_path):
    rough = NORMAL | {"kernel": "exponential", "terms": 3}
    keys = {"inputs": {"z": NORMAL}, "correlation": CORRELATED, "design": {"size": 40}}
    summary = summary_of(study({"a": rough, "b": rough | {"terms": 2}}, {"y": "a(3) + b(3) + z/10"}, **keys), tmp_path)
    output = summary.outputs["y"]
    assert list(output.sobol.total) == ["z", "a+b"] and summary.fields["b"].terms == 3
    assert output.std < 0.85 and output.budget.std.best == pytest.approx(np.sqrt(2 - 1.2 + 0.01), rel=0.04)


def test_a_pearson_correlation_holds_at_each_point():
    field = {"distribution": "lognormal", "mean": "1 + x", "cov": 0.6}
    joint, outputs = model_function(
        study_of(
            study({"a": field, "b": field}, {"y": "a(3)", "w": "b(3)"}, correlation=CORRELATED | {"kind": "pearson"})
        )
    )
    values = outputs(joint.physical(np.random.default_rng(0).standard_normal((100_000, joint.size))))
    assert np.corrcoef(values["y"], values["w"])[0, 1] == pytest.approx(-0.6, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fields": {"a": SMOOTH | NORMAL, "b": SMOOTH | NORMAL | {"length": 2}}}, "the same 'length'"),
        ({"inputs": {"b": NORMAL}}, "only with a field"),
    ],
)
def test_what_cannot_be_correlated(keys, words):
    with pytest.raises(InputError, match=words):
        model_function(study_of(study({"a": NORMAL}, {"y": "a(3)"}, correlation=CORRELATED) | keys))
