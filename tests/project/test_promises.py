"""What was written against a release, and what was stored with one, keeps working."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, command
from surface import surface

import stochfem
from stochfem.store.files import read_arrays

STORED, SECOND = DATA / "format_1", DATA / "release_2"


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


def test_results_of_release_2_load_and_predict():
    footing, rod = (stochfem.load(SECOND / "results" / name) for name in ("footing", "rod"))
    prandtl = (2 + np.pi) * footing.runs["c"] + footing.runs["q"]
    assert footing.surrogate("qu").predict(footing.runs) == pytest.approx(prandtl.to_numpy(), rel=0.06)
    assert footing.summary["outputs"]["qu"]["budget"]["mean"]["best"] == pytest.approx(20 * (2 + np.pi) + 5, rel=0.01)
    assert rod.surrogate("force").mean == pytest.approx(2 / np.log(3))
    assert rod.surrogate("y").predict(rod.runs) == pytest.approx(rod.runs["y"].to_numpy(), rel=1e-3)
    assert rod.summary["systems"]["either"]["modes"][1]["pf"] == pytest.approx(np.log(3 / 2.95) / np.log(3), rel=0.1)
    assert "either" in rod._repr_html_()


def solved_points(folder):
    """Those of each source of runs, once for each time that they were solved."""
    sources = (folder / "results").glob(".store/*/runs/*")
    return {
        source.relative_to(folder): sorted(
            i for path in source.glob("*.npz") for i in read_arrays(path, ["ids"])["ids"]
        )
        for source in sources
    }


@pytest.mark.slow
def test_results_of_release_2_resume_with_no_point_solved_again(tmp_path):
    shutil.copytree(SECOND, tmp_path, dirs_exist_ok=True)
    done = command("run", "rod.yaml", "footing.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    now, then = solved_points(tmp_path), solved_points(SECOND)
    # Further runs of active learning keep the gradients that the model gives with them.
    assert {source.name for source in now.keys() ^ then.keys()} <= {"reliability-gradients"}
    for source in then:
        points = now[source]
        # A later release may choose other points to learn from.
        assert points == then[source] or (source.name == "reliability" and len(set(points)) == len(points))
    for study in ("rod", "footing"):
        pd.testing.assert_frame_equal(
            *(pd.read_csv(top / "results" / study / "runs.csv") for top in (tmp_path, SECOND))
        )
    (tmp_path / "area.txt").write_text("4")
    assert "area.txt" in command("run", "rod.yaml", "--", "--dry-run", cwd=tmp_path).stderr
