"""Of the runs that release 1 stored, those that were wrong are solved again, and the others stay."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, command


@pytest.mark.slow
def test_only_wrong_runs_are_solved_again(tmp_path):
    shutil.copytree(DATA / "format_1_corrected", tmp_path, dirs_exist_ok=True)
    studies = ["barrier.yaml", "holes.yaml", "pier.yaml"]
    done = command("run", *studies, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "gave other numbers for barrier, holes," in done.stderr
    assert "Solved 12 new runs" in done.stdout
    barrier, holes, pier = (pd.read_csv(tmp_path / "results" / name[:-5] / "runs.csv") for name in studies)
    assert barrier["q"].to_numpy() == pytest.approx(1 / (2 - barrier["t"] + barrier["t"] / 1e-3))
    assert holes["y"].to_numpy() - holes["a"].to_numpy() == pytest.approx(np.full(6, 13))
    assert pier["sink"].to_numpy() == pytest.approx(30 / pier["E"])
    assert command("clean", cwd=tmp_path).stdout.count("6 runs") == 2
