"""Mistakes are refused with their line and remedy, and harmless differences change nothing."""

import json
import re

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import ROOT, STUDIES

from stochfem import InputError
from stochfem.cli import main
from stochfem.core.formula import Formula
from stochfem.study.cases import merge, read_cases
from stochfem.study.schema import json_schema

STUDY = """\
title: Désordre
inputs:
  E: {distribution: lognormal, mean: 2.1e11, std: 1e10}
  nu: {distribution: uniform, lower: 0.2, upper: 0.4}
  B: 10
fields:
  H: {distribution: normal, mean: 1, cov: 0.1, kernel: gaussian, length: 2, domain: [[0, 4]], terms: 3}
model:
  kind: formula
  outputs:
    y: E*nu + B*H(1)
design: {size: 30}
reliability:
  - {output: y, above: 1, samples: 1e6}
"""


def cases(folder, text, encoding="utf-8"):
    (folder / "dam.yaml").write_bytes(text.encode(encoding))
    return read_cases(folder / "dam.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("std: 1e10", "cv: 0.1", 3, "inputs.E.cv: 'cv' is not a key of a lognormal input; did you mean 'cov'?"),
        ("mean: 2.1e11", "log_mean: 26", 3, "the mean is exp(m + s**2/2)"),
        ("length: 2", "theta: 2", 7, "half the scale of fluctuation"),
        ("B*H(1)", "ln(B)", 11, "did you mean 'log'?"),
        ("std: 1e10", "std: -1", 3, "give a value above 0"),
        ("std: 1e10", "std: 1, cov: 1", 3, "both 'std' and 'cov'"),
        ("std: 1e10", "std: 1, std: 2", 3, "given twice"),
        ("std: 1e10", "cov: 10%", 3, "give a fraction"),
        ("std: 1e10", "cov: 0,1", 3, "write decimals with a point"),
        ("std: 1e10", "std:1e10", 3, "a colon and a space"),
        ("std: 1e10", "std: .nan", 3, "not a number"),
        (", std: 1e10", "", 3, "needs mean and std (or cov)"),
        ("2.1e11", "210 GPa", 3, "with no unit"),
        ("2.1e11", "-1", 3, "give a mean above 0"),
        ("lognormal", "lognormel", 3, "did you mean 'lognormal'"),
        ("1e10}", "1e10", 3, "close the bracket"),
        ("lower: 0.2, upper: 0.4", "lower: 0.4, upper: 0.2", 4, "swap them"),
        ("upper: 0.4", "upper: 0.4, truncate: [1, 2]", 4, "no probability lies between"),
        ("B*H(1)", "1·5*H(1)", 11, "may be a decimal or a product"),
        (
            "gaussian, length: 2, domain: [[0, 4]], terms: 3",
            "exponential, length: 2, domain: [[0, 4]], variance: 0.999999",
            7,
            "of the variance at most",
        ),
        ("  B: 10", "  E: 10", 5, "first on line 3"),
        ("  B: 10", "\tB: 10", 5, "not tabs"),
        ("  B: 10", "  B 2: 10", 5, "cannot be a name"),
        ("terms: 3", "terms: 3, variance: 0.9", 7, "keep one"),
        ("length: 2", "length: [2, 3]", 7, "the field has 1 axes"),
        ("[[0, 4]]", "[[4, 0]]", 7, "lower end first"),
        (" domain: [[0, 4]],", "", 7, "add 'domain'"),
        ("mean: 1,", "mean: 1 + nu,", 7, "'nu' is not known here"),
        ("kind: formula", "kind: formular", 9, "did you mean 'formula'"),
        ("E*nu", "E*Nu", 11, "did you mean 'nu'"),
        ("E*nu", "E^2", 11, "a**b"),
        ("E*nu", "E(nu)", 11, "is a * missing"),
        ("H(1)", "H", 11, "give the point"),
        ("design:", "desing:", 12, "did you mean 'design'"),
        ("size: 30", "size: 30.5", 12, "not a whole number"),
        ("size: 30", "size: 1e9", 12, "do not fit in memory"),
        ("size: 30", "method: quadrature, level: 40", 12, "115,856,201 points in 5 variables"),
        ("size: 30", "step: 30", 12, "only a design with a 'target_error' grows"),
        ("size: 30}", "size: 30}\nsurrogate: {method: ols, degree: 3}", 13, "56 terms, too many for least squares"),
        ("size: 30}", "size: 30}\ncorrelation: {kind: pearson, pairs: [[E, B, 0.5]]}", 13, "only with a field"),
        ("output: y", "output: Y", 14, "did you mean 'y'"),
        ("above: 1,", "", 14, "needs 'below' or 'above'"),
        ("above: 1,", "above: 1, methods: [FORM],", 14, "did you mean 'form'"),
        ("1e6}\n", "1e6}\nvariants:\n  a: {}\n  b: {design: {sise: 3}}", 17, "variants.b.design.sise"),
        ("1e6}\n", "1e6}\nvariants:\n  a: {inputs: {B: null}}", 11, "in variant 'a', 'B' is not known"),
        ("1e6}\n", "1e6}\nvariants:\n  figures: {}", 16, "choose another"),
        ("1e6}\n", "1e6}\nvariants:\n  ../up: {}", 16, "also its folder"),
    ],
)
def test_a_mistake_is_reported_with_its_line_before_any_solve(tmp_path, capsys, old, new, line, message):
    assert old in STUDY
    (tmp_path / "dam.yaml").write_text(STUDY.replace(old, new, 1), encoding="utf-8")
    assert main(["run", str(tmp_path / "dam.yaml"), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert f"dam.yaml:{line}: " in error
    assert message in error
    assert not (tmp_path / "out").exists()


def test_numbers_in_any_notation(tmp_path):
    study = cases(tmp_path, STUDY)[0].study
    assert (study.inputs["E"].mean, study.inputs["E"].std, study.reliability[0].samples) == (2.1e11, 1e10, 10**6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_study(tmp_path, encoding, newline):
    saved = STUDY.replace("\n", newline).replace("  B", "\xa0\xa0B")
    assert cases(tmp_path, saved, encoding)[0].study == cases(tmp_path, STUDY)[0].study


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("Désordre", "Other", True),
        ("size: 30", "size: 99", True),
        ("E*nu + B*H(1)", "(E * nu)+B*H(1.0)", True),
        ("B: 10", "B: {value: 1e1, unit: m}", True),
        ("terms: 3", "method: kl, terms: 3, unit: m", True),
        ("E*nu +", "E*nu -", False),
        ("B: 10", "B: 11", False),
        ("length: 2", "length: 3", False),
        ("std: 1e10", "cov: 1e10", False),
    ],
)
def test_the_key_follows_the_numbers_alone(tmp_path, old, new, same):
    assert (cases(tmp_path, STUDY.replace(old, new))[0].study.key() == cases(tmp_path, STUDY)[0].study.key()) is same


def test_variants_merge_maps_replace_lists_and_drop_counterparts(tmp_path):
    override = "{inputs: {E: {cov: 0.3}}, fields: {H: {variance: 0.9, std: 2}}, reliability: [], title: null}"
    study = cases(tmp_path, f"{STUDY}variants:\n  v: {override}")[1].study
    assert (study.inputs["E"].mean, study.inputs["E"].std, study.inputs["E"].cov) == (2.1e11, None, 0.3)
    assert (study.fields["H"].terms, study.fields["H"].cov, study.reliability, study.title) == (None, None, [], None)


def test_anchors_and_merges(tmp_path):
    text = STUDY.replace("E: {", "E: &steel {").replace("B: 10", "B: {<<: *steel, mean: 5}")
    given = cases(tmp_path, text)[0].study.inputs["B"]
    assert (given.mean, given.std) == (5, 1e10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases written out",
        ),
        ("a: &a [*a]", "refers to no finished"),
        ("a: " + "[" * 50 + "]" * 50, "nests deeper"),
        ("#" * 3_000_000, "larger than the limit"),
        ("", "not a study"),
    ],
    ids=["aliases", "cycle", "depth", "size", "empty"],
)
def test_limits_are_quick_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        cases(tmp_path, text)


def test_formulas_follow_pythons_arithmetic_and_names_mean_the_inputs():
    a = np.array([0.5, 2.0, 5.0])
    values = {"lambda": a, "E": 3.0, "pi": 4.0, "gamma": 2.0, "σ": 1e3}
    formula = Formula.parse(
        "-lambda**2/E + pi*gamma - 1e-3*σ + where(1 < lambda <= 2 or not lambda > 1, 1, max(lambda, 7))"
    )
    formula.check(list(values))
    assert formula(values) == pytest.approx(-(a**2) / 3 + 7 + [1, 1, 7])
    assert Formula.parse("+".join(["x"] * 900))({"x": 2.0}) == 1800
    assert Formula.parse("9**9**9")({}) == np.inf
    assert np.isnan(Formula.parse("where(sqrt(x) > 1, 1, 0)")({"x": -1.0}))


@pytest.mark.parametrize(
    "text",
    [
        "x.real",
        "open(x)",
        "__import__(x)",
        "x[0]",
        "'a'",
        "[x]",
        "lambda: 1",
        "(y := 1)",
        "exp",
        "-" * 9000 + "x",
        "1j",
    ],
)
def test_a_formula_reaches_nothing_but_its_inputs(text):
    with pytest.raises(InputError):
        Formula.parse(text).check(["x"])


def test_the_generated_schema_is_current_and_admits_the_shipped_studies():
    schema = json.loads((ROOT / "workflow" / "schemas" / "study.schema.json").read_text())
    assert schema == json_schema(), "run: make schema"

    class Loader(yaml.SafeLoader):
        """Reads 2.1e11 as a number, as the YAML 1.2 of editors does."""

    Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"-?[\d.]+e-?\d+$"), list("-0123456789"))
    for path in STUDIES.glob("*.yaml"):
        jsonschema.validate(yaml.load(path.read_text(), Loader), schema)


def test_a_variant_adds_to_a_mesh_that_is_written_as_its_file():
    assert merge({"mesh": "part.msh"}, {"mesh": {"refine": 1}}) == {"mesh": {"file": "part.msh", "refine": 1}}
    assert merge({"mesh": "part.msh"}, {"mesh": {"x": 1, "y": 2}}) == {"mesh": {"x": 1, "y": 2}}
