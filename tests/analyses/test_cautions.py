"""What is valid but probably not meant, or not to be trusted, is said."""

import numpy as np
import pytest
import yaml
from helpers import study_of

from stochfem.analyses.reliability.cross_checks import add_cross_check_doubts
from stochfem.analyses.summary import ScalarOutput
from stochfem.cli import main
from stochfem.study.built import BuiltProblem

SOIL = """\
inputs:
  q: {distribution: gumbel, mean: 100, cov: 0.1}
fields:
  E: {distribution: lognormal, mean: 10, cov: 0.3, kernel: gaussian, length: 20, observations: {file: bh.csv}}
model:
  kind: plane
  mesh: {x: {breaks: [0, 8], cells: 4}, y: {breaks: [-4, 0], cells: 4}}
  materials:
    - {E: E, nu: 0.3, bottom: -2}
    - {E: 50, nu: 0.3}
  supports:
    - {at: bottom, fix: [x, y]}
  loads:
    - {pressure: q, at: top}
  outputs: {s: {displacement: -y, at: [0, 0]}}
"""


def check(folder, capsys, old="", new="", value=12):
    (folder / "bh.csv").write_text(f"x,y,value\n1,-1,{value}\n")
    (folder / "soil.yaml").write_text(SOIL.replace(old, new))
    status = main(["check", str(folder / "soil.yaml")])
    return status, "".join(capsys.readouterr())


def test_a_sound_study_has_no_warning_and_a_stray_observation_has(tmp_path, capsys):
    status, printed = check(tmp_path, capsys)
    assert status == 0
    assert "Warning" not in printed
    assert "(stray_observation)" in check(tmp_path, capsys, value=120)[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nu: 0.3", "nu: 0.5", "soil.yaml:9: model.materials[1].nu: "),
        ("at: top", "at: {y: -2}", "soil.yaml:14: model.loads[1].at: this lies inside the mesh"),
        ("bh.csv", "bh.csv, error_cov: 10", "for 10 % write 0.1"),
        ("model:", "variants: {v: {fields: {E: {observation: null}}}}\nmodel:", "did you mean 'observations'?"),
    ],
)
def test_a_mistake_that_shows_on_building_has_its_line(tmp_path, capsys, old, new, message):
    status, printed = check(tmp_path, capsys, old, new)
    assert status == 2
    assert message in printed


def test_a_conditioned_field_keeps_its_variance_by_default(tmp_path):
    (tmp_path / "o.csv").write_text("x,value\n" + "".join(f"{x + 0.5},10\n" for x in range(10)))
    field = yaml.safe_load("{distribution: normal, mean: 10, std: 2, kernel: exponential, length: 20, domain: [0, 10]}")
    study = {"fields": {"E": field | {"observations": "o.csv"}}, "model": {"kind": "formula", "outputs": {"e": "E(5)"}}}
    modes = BuiltProblem(study_of(study, tmp_path)).fields["E"].at(np.array([[5.0]])).modes
    # The field is Markov, so only its two neighbours count.
    assert np.linalg.norm(modes) == pytest.approx(2 * np.tanh(0.5 / 20) ** 0.5, rel=0.03)


def judged(*records):
    """Which of these records are trusted, beside an exact surrogate."""
    common = {"side": "above", "threshold": 3, "beta": 3, "cov": None, "calls": 1}
    common |= {"converged": True, "doubts": [], "trusted": True}
    output = ScalarOutput(
        mean=0,
        std=1,
        skewness=0,
        kurtosis=3,
        quantiles={},
        intervals=None,
        solved_range=(-9, 9),
        error={"loo": None, "cv": 1e-9, "validation": None},
        surrogate={"method": "lar", "terms": 2, "degree": 1},
        sobol=None,
        unit=None,
        reliability=[common | dict(zip(("method", "using", "pf", "interval"), r, strict=True)) for r in records],
    )
    return [record.trusted for record in add_cross_check_doubts(output, output.reliability, 0)]


def test_methods_that_disagree_are_doubted():
    sampled = ("importance", "model", 1e-3, [0.9e-3, 1.1e-3])
    assert judged(sampled, ("form", "model", 7e-4, None)) == [True, True]
    assert judged(sampled, ("subset", "model", 1e-4, [0.7e-4, 1.4e-4])) == [True, False]
    assert judged(sampled, ("mc", "surrogate", 3e-3, [2.9e-3, 3.1e-3])) == [True, False]


def test_fit_field_spares_a_table_and_names_the_columns_that_it_ignores(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = enumerate(np.random.default_rng(0).normal(10, 1, 12))
    (tmp_path / "a.csv").write_text("x,Level,value\n" + "".join(f"{x},-{x % 3},{value}\n" for x, value in rows))
    (tmp_path / "mine.csv").write_text("mine")
    assert main(["fit-field", "a.csv", "--kernel", "exponential", "--plot", "mine.png"]) == 0
    assert "without the columns Level" in capsys.readouterr().err
    assert (tmp_path / "mine.csv").read_text() == "mine"
    assert (tmp_path / "mine_variogram.csv").exists()
