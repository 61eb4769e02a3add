"""However a stage ends, its job gives an exit status and at most one line for the user."""

import errno
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from stochfem.core.errors import InputError, StudyStopped
from stochfem.pipeline.jobs import stage


@pytest.fixture
def run_as_stage(monkeypatch):
    """Return a function that runs another function as the stage `fit`, and gives the job's exit status."""
    # A real job marks its process as one that waits for missing files, which would slow the later tests.
    monkeypatch.setattr(stage, "begin_job", lambda: None)

    def run(function):
        monkeypatch.setitem(sys.modules, "stochfem.pipeline.stages.fit", SimpleNamespace(fit=function))
        return stage.run_stage("fit", "fits/200", "points.npz")

    return run


def raising(error):
    def function(*paths):
        raise error

    return function


def test_a_stage_gets_its_paths_and_logs_its_time_and_memory(run_as_stage, capsys):
    paths = []
    assert run_as_stage(lambda *arguments: paths.extend(arguments)) == 0
    assert paths == [Path("fits/200"), Path("points.npz")]
    log, messages = capsys.readouterr()
    assert "time: " in log
    assert "peak memory: " in log
    assert messages == ""


@pytest.mark.parametrize(
    ("error", "phrases", "logs_traceback"),
    [
        (InputError("the mesh has no cells"), ["the mesh has no cells"], False),
        (StudyStopped("3 runs failed.\nFix the cause."), ["3 runs failed. Fix the cause."], False),
        (OSError(errno.ENOSPC, "No space left"), ["No space left", "run the same command again"], True),
        (MemoryError(), ["'fit' ran out of memory", "give it more"], False),
        (KeyError("x"), ["a fault in stochfem", "'fit' of fits/200", "KeyError('x')"], True),
    ],
)
def test_an_error_becomes_one_line_and_status_1(run_as_stage, capsys, error, phrases, logs_traceback):
    assert run_as_stage(raising(error)) == 1
    log, messages = capsys.readouterr()
    (message,) = messages.splitlines()
    assert message.startswith("stochfem: ")
    for phrase in phrases:
        assert phrase in message
    assert ("Traceback" in log) == logs_traceback
    assert "stochfem: " in log


def test_an_interrupt_is_silent_and_has_the_status_that_shells_give_it(run_as_stage, capsys):
    assert run_as_stage(raising(KeyboardInterrupt())) == 130
    assert capsys.readouterr() == ("", "")
