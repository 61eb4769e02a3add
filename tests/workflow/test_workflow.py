"""The real workflow, with its solves counted."""

import shutil

import numpy as np
import pytest
from helpers import Project, uniform

import stochfem

BEAM = """
inputs:
  q: {distribution: gumbel, mean: 2, cov: 0.2}
  E: {distribution: lognormal, mean: 5, cov: 0.1}
model:
  kind: beam
  length: 2
  cells: 10
  E: E
  I: 1
  supports: [{at: 0, fix: [y, rotation]}]
  loads: [{pressure: q}]
  outputs: {tip: {displacement: -y, at: 2}}
design: {size: 200}
surrogate: {method: lar, degree: 2}
"""


@pytest.mark.slow
def test_only_what_is_new_is_solved(tmp_path):
    project = Project(tmp_path / "it's a {folder}", BEAM, name="my beam")
    assert project.run("--cores", 2) == 200
    assert len(list(project.results.glob(".store/*/designs/*/solved-*.json"))) == 2
    files = {path: path.stat().st_mtime_ns for path in (project.results / project.name).rglob("*")}
    first, runs = project.summary(), (project.results / project.name / "runs.csv").read_text()

    assert project.run() == 0
    assert "Verdict" in project.done.stdout
    assert files == {path: path.stat().st_mtime_ns for path in files}

    alone = Project(tmp_path / "alone", BEAM, name="my beam")
    alone.run("--cores", 1)
    assert alone.summary() == first
    assert (alone.results / alone.name / "runs.csv").read_text() == runs

    changes = {
        "title": "<b>&=1+1",
        "surrogate": {"method": "ols", "degree": 2},
        "reliability": [{"output": "tip", "above": 1}],
    }
    assert project.run(**changes) == 0
    tip = project.summary()["outputs"]["tip"]
    assert (tip["surrogate"]["method"], tip["reliability"][0]["threshold"]) == ("ols", 1)
    page = (project.results / project.name / "report.html").read_text()
    assert "&lt;b&gt;&amp;=1+1" in page
    assert "<b>" not in page

    assert project.run(design={"size": 217}) == 17
    assert (project.results / project.name / "runs.csv").read_text().startswith(runs)

    shutil.rmtree(project.results / ".snakemake")
    model = project.study["model"]
    assert project.run(model=model | {"I": 2}) == 217
    assert project.summary()["outputs"]["tip"]["mean"] == pytest.approx(first["outputs"]["tip"]["mean"] / 2, rel=1e-3)

    shutil.rmtree(project.results / ".snakemake")
    assert project.run(model=model) == 0
    assert project.summary()["outputs"]["tip"]["mean"] == pytest.approx(first["outputs"]["tip"]["mean"], rel=1e-3)


@pytest.mark.slow
def test_several_outputs_variants_and_loading(tmp_path):
    study = {
        "inputs": {"a": uniform(1, 2), "b": uniform(1, 2), "idle": uniform(0, 1), "k": 2},
        "model": {
            "kind": "formula",
            "outputs": {"flat": "192.53*(a+b)/(a+b)", "tiny": "1e-13*(a+k*b)", "rough": "sin(90*a*b)", "Tiny": "a"},
        },
        "units": {"tiny": "=$x^$"},
        "design": {"size": 50},
        "surrogate": {"method": "lar", "degree": 2},
        "reliability": [{"output": "tiny", "below": 0}, {"output": "flat", "above": 1}],
        "variants": {"plain": {"design": {"size": 70}, "surrogate": {"method": "none"}}},
    }
    project = Project(tmp_path, study)
    assert project.run() == 70
    outputs, warnings = project.summary()["outputs"], project.summary()["warnings"]
    assert outputs["flat"]["sobol"]["first"] == {"a": None, "b": None, "idle": None}
    assert outputs["flat"]["reliability"][0]["pf"] == 1
    assert outputs["tiny"]["sobol"]["total"] == pytest.approx({"a": 0.2, "b": 0.8, "idle": 0})
    assert outputs["tiny"]["reliability"][0]["interval"] == pytest.approx([0, 1 - 0.025**1e-6])
    folder = project.results / "study"
    for message in ("flat is constant", "surrogate of rough is poor", "none of the 1,000,000 samples"):
        assert all(
            message in text for text in (project.done.stdout, " ".join(warnings), (folder / "report.html").read_text())
        )
    assert [(caution["code"], caution["about"]) for caution in project.summary()["cautions"]][:2] == [
        ("unused_input", None),
        ("constant_output", "flat"),
    ]
    assert "'=$x^$" in (folder / "tables" / "statistics.csv").read_text()
    assert (folder / "figures" / "variants_density_tiny.png").exists()
    names = [str(path).lower() for path in folder.rglob("*")]
    assert len(set(names)) == len(names)
    assert (folder / "figures" / "density_Tiny-2.png").exists()
    for figure in (folder / "figures").glob("*.png"):
        assert figure.with_suffix(".pdf").exists()
        assert (folder / "tables" / f"{figure.stem}.csv").exists()

    result = stochfem.load(folder)
    assert list(result.runs) == ["a", "b", "idle", "flat", "tiny", "rough", "Tiny", "status"]
    assert len(result.runs) == 50
    assert result.surrogate("tiny").predict(result.runs) == pytest.approx(
        result.runs["tiny"].to_numpy(), rel=1e-12, abs=0
    )
    assert result.surrogate("rough").error.cv == outputs["rough"]["error"]["cv"]
    plain = stochfem.load(folder / "plain")
    low, high = plain.summary["outputs"]["tiny"]["intervals"]["mean"]
    assert low < 4.5e-13 < high
    assert plain.summary["outputs"]["tiny"]["std"] == pytest.approx(
        np.std(plain.runs["tiny"], ddof=1), rel=1e-12, abs=0
    )
