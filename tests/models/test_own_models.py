"""Each example, and failed runs, through the commands that a user types."""

import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import Project, command, need_calculix, uniform

import stochfem
from stochfem.cli import main
from stochfem.cli.new import examples


def start(folder, monkeypatch, like):
    monkeypatch.chdir(folder)
    assert main(["new", "mine", "--like", like]) == 0


def run(folder):
    done = command("run", "mine.yaml", cwd=folder)
    assert done.returncode == 0, done.stderr
    return stochfem.load(folder / "results" / "mine")


@pytest.mark.parametrize("like", examples())
@pytest.mark.slow
def test_every_example_can_be_copied_and_checked(tmp_path, monkeypatch, capsys, like):
    if like in ("calculix", "corbel"):
        need_calculix()
    start(tmp_path, monkeypatch, like)
    study = tmp_path / "mine.yaml"
    study.write_text(
        re.sub(r"(base: [-\d.]+).*", r"\1, cells: 200}", study.read_text()).replace(", gradients: true", "")
    )
    assert main(["check", "mine.yaml"]) == 0
    assert "mine.yaml is valid" in capsys.readouterr().out
    assert main(["new", "mine", "--like", like]) == 2
    assert not (tmp_path / "results").exists()


def test_check_echoes_both_parametrisations_and_the_value_at_the_means(tmp_path, monkeypatch, capsys):
    start(tmp_path, monkeypatch, "starter")
    main(["check", "mine.yaml"])
    printed = capsys.readouterr().out
    assert f"log_std {np.log1p(0.08**2) ** 0.5:.6g}" in printed
    assert f"deflection = {4e3 * 8 / (3 * 210e9 * 0.05e-3 / 12):.7g}" in printed
    assert "mine: 160 runs" in printed


@pytest.mark.slow
def test_calculix_against_the_closed_form(tmp_path, monkeypatch, capsys):
    need_calculix()
    start(tmp_path, monkeypatch, "calculix")
    result = run(tmp_path)
    capsys.readouterr()
    assert main(["design", "mine.yaml"]) == 0
    points = pd.read_csv(io.StringIO(capsys.readouterr().out))
    exact = points["P"] / 0.25**2 * (1 / points.filter(like="at point")).sum(axis=1)
    assert result.runs["shortening"].to_numpy() == pytest.approx(exact.to_numpy(), rel=2e-6)
    assert result.summary["outputs"]["shortening"]["mean"] == pytest.approx(
        500e3 / 0.0625 * 4 * 1.0225 / 30e9, rel=0.003
    )


@pytest.mark.slow
def test_the_python_example_and_predict(tmp_path, monkeypatch, capsys):
    start(tmp_path, monkeypatch, "python")
    result = run(tmp_path)
    outputs = result.summary["outputs"]
    assert outputs["capacity"]["mean"] - outputs["margin"]["mean"] == pytest.approx(450e3, rel=0.005)
    assert outputs["capacity"]["sobol"]["total"]["load"] < 1e-3
    result.runs.iloc[:5, ::-1].drop(columns=["capacity", "margin"]).to_csv(
        "points.csv", sep=";", decimal=",", index=False
    )
    capsys.readouterr()
    assert main(["predict", "results/mine", "points.csv"]) == 0
    predicted = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert predicted["capacity"].to_numpy() == pytest.approx(result.runs["capacity"][:5].to_numpy(), rel=0.005)


@pytest.mark.slow
def test_a_design_run_by_hand_comes_back_as_a_table(tmp_path, monkeypatch):
    start(tmp_path, monkeypatch, "table")
    shipped = pd.read_csv("strut_runs.csv")
    assert main(["design", "mine.yaml", "--out", "strut_runs.csv"]) == 2
    (tmp_path / "strut_runs.csv").unlink()
    assert main(["design", "mine.yaml", "--out", "strut_runs.csv"]) == 0
    runs = pd.read_csv("strut_runs.csv")
    runs["Buckling load"] = np.pi**3 * runs["E"] * runs["d"] ** 4 / 64 / (1.5 * runs["k"]) ** 2
    assert runs.to_numpy() == pytest.approx(shipped.to_numpy(), rel=2e-4)
    runs.loc[3, "Buckling load"] = np.nan
    runs.to_csv("strut_runs.csv", index=False)
    (tmp_path / "mine.yaml").write_text((tmp_path / "mine.yaml").read_text() + "failed_runs: drop\n")
    summary = run(tmp_path).summary
    exact = np.pi**3 * 70e9 * (0.03**4 + 6 * 0.03**2 * 0.0005**2) / 64 / 1.5**2 / 0.7
    assert summary["outputs"]["load"]["mean"] == pytest.approx(exact, rel=1e-3)
    assert "line 5 of the table" in (tmp_path / "results" / "mine" / "failed_runs.csv").read_text()


SOLVER = """
import os, sys
x = float(sys.argv[1])
with open({calls!r}, "a") as calls:
    calls.write(".")
if x < 0.1 and not os.path.exists({mended!r}):
    sys.exit("x is too small")
print("root =", abs(x - 0.1) ** 0.5, "twice =", 2 * x)
"""


@pytest.mark.slow
def test_failed_runs_stop_the_study_and_nothing_is_run_twice(tmp_path):
    calls, mended = tmp_path / "calls", tmp_path / "mended"
    (tmp_path / "solver.py").write_text(SOLVER.format(calls=str(calls), mended=str(mended)))
    model = {"kind": "command", "run": [sys.executable, "-S", "solver.py", "{{ x }}"], "copy": "solver.py"}
    study = {"inputs": {"x": uniform(0, 1)}, "design": {"size": 32}, "surrogate": {"method": "lar", "degree": 3}}
    project = Project(tmp_path, study | {"reliability": [{"output": "y", "above": 5}]})
    project.run(status=1, model=model | {"outputs": {"y": {"pattern": r"root = (\S+)"}}})
    runs, failed = (pd.read_csv(project.results / "study" / name) for name in ("runs.csv", "failed_runs.csv"))
    assert ((runs["status"] == "failed") == (runs["x"] < 0.1)).all()
    assert f"{len(failed)} of 32 runs failed" in project.done.stderr
    assert (failed["x"] < 0.1).all()
    assert (project.results / "study" / failed["log file"][0]).read_text() == "x is too small\n"
    assert not (project.results / "study" / "summary.json").exists()

    project.run(failed_runs="drop", model=model | {"outputs": {"y": {"pattern": r"twice = (\S+)"}}})
    assert len(calls.read_text()) == 32
    assert "biased" in project.done.stdout
    (record,) = project.summary()["outputs"]["y"]["reliability"]
    assert not record["trusted"]
    assert record["interval"][1] >= len(failed) / 32

    mended.touch()
    project.run("--retry-failed")
    assert len(calls.read_text()) == 32 + len(failed)
    assert project.summary()["runs"]["failed"] == 0
    assert project.summary()["outputs"]["y"]["mean"] == pytest.approx(1)
    assert not (project.results / "study" / "failed_runs.csv").exists()


@pytest.mark.slow
def test_a_vectorised_function_fails_only_where_it_must(tmp_path):
    (tmp_path / "model.py").write_text("def f(x):\n    assert x.min() > 0.1\n    return (x - 0.1) ** 0.5")
    model = {"kind": "python", "function": "model.py:f", "outputs": "y", "vectorized": True}
    project = Project(tmp_path, {"inputs": {"x": uniform(0, 1)}, "model": model, "design": {"size": 40}})
    project.run(status=1)
    runs = pd.read_csv(project.results / "study" / "runs.csv")
    assert runs["y"].to_numpy() == pytest.approx(((runs["x"] - 0.1) ** 0.5).to_numpy(), nan_ok=True)
