"""`stochfem.run`, as a script or a notebook calls it."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, command, uniform

import stochfem

MODEL = """
import os, time
def f(a):
    open("calls", "a").write(".")
    while os.path.getsize("calls") == 5 and os.environ.get("PAUSE"):
        time.sleep(0.05)
    return 2 * a / (a > 0)
"""
STUDY = {
    "inputs": {"a": uniform(np.float64(0), np.int64(1))},
    "model": {"kind": "python", "function": {"file": Path("model.py"), "name": "f"}, "outputs": ("y",)},
    "design": {"size": 8},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (STUDY | {"model": STUDY["model"] | {"function": abs}}, {}, r"model.function: .*'model.py:abs'"),
        (STUDY | {"design": {"sise": 8}}, {"name": "dam"}, r"^dam: design.sise: .*did you mean 'size'"),
        (STUDY | {"title": {1, 2}}, {}, "a set cannot"),
        (STUDY, {"name": "../up"}, "cannot be a folder's name"),
        (STUDY, {"cores": 0}, "cores"),
        ("missing.yaml", {}, "missing.yaml"),
        ([STUDY], {}, "give the path"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(study, options, message):
    with pytest.raises(stochfem.InputError, match=message):
        stochfem.run(study, **options)
    assert not Path("results").exists()


@pytest.mark.slow
def test_an_interrupt_loses_no_run_and_a_stopped_study_says_why(monkeypatch):
    def interrupt():
        while not Path("calls").exists() or Path("calls").stat().st_size < 5:
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setenv("PAUSE", "1")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        stochfem.run(STUDY, cores=1)
    signal.signal(signal.SIGINT, before)
    result = stochfem.run(STUDY, cores=1)
    assert (result.surrogate("y").mean, Path("calls").stat().st_size) == (pytest.approx(1), 9)
    assert "Every stored run is in use" in command("clean", "--delete", cwd=Path()).stdout
    with pytest.raises(stochfem.StudyStopped, match=r"4 of 8 runs failed\. The first: ZeroDivisionError"):
        stochfem.run(STUDY | {"inputs": {"a": uniform(-1, 1)}})


def test_a_result_of_release_1_shows_itself():
    result = stochfem.load(DATA / "format_1" / "results" / "bar")
    assert "stretch" in result._repr_html_()
    assert "largest std" in result.surrogate("shape")._repr_html_()
    with pytest.raises(stochfem.InputError, match="not a variant"):
        result.variant("other")


@pytest.mark.slow
def test_a_result_stays_its_own_after_the_next_run():
    def scaled_by(k):
        study = {
            "inputs": {"x": uniform(0, 2), "k": k},
            "model": {"kind": "formula", "outputs": {"w": "k * x"}},
            "design": {"size": 8},
            "variants": {"double": {"inputs": {"k": 2 * k}}},
        }
        return stochfem.run(study, cores=1)

    first = scaled_by(1)
    picture = first.figures["density_w"]
    before = picture.read_bytes()
    second = scaled_by(100)
    for result, k in ((first, 1), (first.variant("double"), 2), (second, 100), (second.variant("double"), 200)):
        assert result.surrogate("w").mean == pytest.approx(k)
        assert result.runs["w"].tolist() == pytest.approx((k * result.runs["x"]).tolist())
    assert picture.read_bytes() == before != second.figures["density_w"].read_bytes()
