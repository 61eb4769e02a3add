"""Late results, stale handles and files that show late."""

import errno
import io
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import NORMAL, study_of

from stochfem.core import network_files as patience
from stochfem.models.runs import Runs
from stochfem.models.sample import Sample
from stochfem.readers.tables import read_table
from stochfem.store.files import is_whole, read_arrays, read_json, write_arrays, write_text
from stochfem.store.runs import RunStore

IDS = np.arange(3, dtype=np.uint64)
X = np.zeros((3, 1))


def runs_of(*values):
    y = np.array(values, dtype=float)
    return Runs(IDS, {"y": y}, dict.fromkeys(np.flatnonzero(np.isnan(y)).tolist(), "failed"))


def stored_values(folder):
    store = RunStore(folder)
    return store.runs[store.rows(IDS)].outputs["y"].tolist()


@pytest.mark.parametrize("repeat", range(8))
def test_the_first_good_run_of_a_point_counts_whatever_the_files_are_called(tmp_path, repeat):
    survivor, second = RunStore(tmp_path), RunStore(tmp_path)
    second.add_to_journal(runs_of(1, np.nan, 1), X)
    survivor.add_to_journal(runs_of(2, 2, np.nan), X)
    assert stored_values(tmp_path) == [1, 2, 1]
    survivor.close()
    second.close()
    assert stored_values(tmp_path) == [1, 2, 1]
    assert not RunStore(tmp_path).runs.failures
    RunStore(tmp_path).forget_failures()
    assert stored_values(tmp_path) == [1, 2, 1]


def test_two_attempts_at_one_point_share_no_folder_and_give_one_value(tmp_path):
    (tmp_path / "solver.py").write_text(
        "import os, time\n"
        "open('mine', 'x').write(str(os.getpid()))\n"
        "open(f'../{os.getpid()}.started', 'w')\n"
        "while sum(name.endswith('started') for name in os.listdir('..')) < 2: time.sleep(0.01)\n"
        "print('y =', open('mine').read())"
    )
    model = {"kind": "command", "run": [sys.executable, "solver.py"], "copy": "solver.py", "timeout": 60}
    study = study_of({"inputs": {"x": NORMAL}, "model": model | {"outputs": {"y": {"pattern": "= (.*)"}}}}, tmp_path)
    folder, values = tmp_path / "folders" / "run", []

    def attempt():
        values.append(study.build_model().solve(Sample({"x": 1.0}, folder=folder))["y"])

    threads = [threading.Thread(target=attempt) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert values == [int((folder / "mine").read_text())] * 2
    assert [path for path in folder.parent.iterdir() if path.is_dir()] == [folder]


class StaleFile(io.BytesIO):
    def read(self, *_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    write = read


@pytest.fixture(params=["open", "read"])
def flaky(request, monkeypatch):
    """Each file and folder has a stale handle the first time, as it is opened or as it is read."""
    seen, really_open, really_list = set(), Path.open, Path.iterdir

    def opened(path, mode="r", *arguments, **options):
        if (key := (path.suffix if "w" in mode else path, mode)) in seen:
            return really_open(path, mode, *arguments, **options)
        seen.add(key)
        return StaleFile(b"0" * 99) if request.param == "read" else StaleFile().read()

    def listed(path):
        if path in seen:
            return really_list(path)
        seen.add(path)
        return StaleFile().read()

    monkeypatch.setattr(Path, "open", opened)
    monkeypatch.setattr(Path, "iterdir", listed)
    return seen


def test_a_stale_handle_is_never_damage(tmp_path, flaky):
    RunStore(tmp_path / "runs").add(runs_of(1, 2, 3), X)
    assert stored_values(tmp_path / "runs") == [1, 2, 3]
    (store := RunStore(tmp_path / "journal")).add_to_journal(runs_of(4, 5, 6), X)
    assert stored_values(tmp_path / "journal") == [4, 5, 6]
    store.close()
    write_arrays(tmp_path / "a.npz", {"x": X})
    assert is_whole(tmp_path / "a.npz")
    write_text(tmp_path / "a.csv", "x\n1\n")
    assert read_table(tmp_path / "a.csv", {"x": "x"}).columns["x"] == [1]


def test_a_job_waits_for_a_file_that_shows_late(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        read_json(tmp_path / "a.json")
    monkeypatch.setattr(patience, "_in_job", True)
    threading.Timer(0.1, write_text, [tmp_path / "a.json", '{"format": 1}']).start()
    threading.Timer(0.3, write_arrays, [tmp_path / "a.npz", {"x": 2}]).start()
    assert (read_json(tmp_path / "a.json")["format"], read_arrays(tmp_path / "a.npz")["x"]) == (1, 2)
