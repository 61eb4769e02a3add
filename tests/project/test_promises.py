"""What was written against a release, and what was stored with one, keeps working."""

import json
import shutil

import pandas as pd
import pytest
from helpers import DATA, ROOT, command
from surface import surface

import stochfem

STORED = DATA / "format_1"


def test_nothing_promised_is_gone_and_nothing_is_promised_by_accident():
    promised, present = set(json.loads((ROOT / "tests" / "promised.json").read_text())), set(surface())
    assert promised - present == set()
    assert present - promised == set(), "add these lines to promised.json if they are meant to stay for good"


def test_results_of_format_1_load_and_predict():
    result = stochfem.load(STORED / "results" / "bar")
    assert result.summary["format"] == 1
    for name in ("stretch", "margin"):
        surrogate = result.surrogate(name)
        assert surrogate.mean == result.summary["outputs"][name]["mean"]
        assert surrogate.sobol().total == pytest.approx(result.summary["outputs"][name]["sobol"]["total"])
        assert surrogate.predict(result.runs) == pytest.approx(result.runs[name].to_numpy(), abs=0.1 * surrogate.std)
    assert result.surrogate("stretch").details["logarithm"]
    assert result.surrogate("shape").predict(result.runs)[:, -1] == pytest.approx(
        result.runs["stretch"].to_numpy(), rel=0.02
    )


def test_results_of_format_1_resume_with_no_solve(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    done = command("run", "bar.yaml", "block.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Solved 0 new runs" in done.stdout
    assert not (tmp_path / "calls").exists()
    for study in ("bar", "block"):
        now, then = (pd.read_csv(folder / "results" / study / "runs.csv") for folder in (tmp_path, STORED))
        pd.testing.assert_frame_equal(now, then)
