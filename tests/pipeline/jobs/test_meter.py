"""The counts of the progress meter, and its estimate of the time left."""

from types import SimpleNamespace

import pytest

from stochfem.core.activity import activity, listening
from stochfem.pipeline.jobs import meter as meter_module
from stochfem.pipeline.jobs.meter import ProgressMeter, _occasional_lines
from stochfem.store.layout import Store
from stochfem.store.progress import ActivityFile, JobCounts


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.progress.mkdir(parents=True)
    return store


@pytest.fixture
def clock(monkeypatch):
    """Return the meter's clock, which moves only when a test sets its `seconds`."""
    clock = SimpleNamespace(seconds=1000.0)
    monkeypatch.setattr(meter_module, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    return clock


@pytest.fixture
def meter(store, clock):
    """Return a meter for a study with two unsolved batches of 50 runs, called `a` and `b`."""
    graph = SimpleNamespace(store=store, unsolved_batches=lambda names: {"a": 50, "b": 50})
    return ProgressMeter(graph, ["study"])


def report(store, batch, done, expected, for_budget=False):
    """Write the counts of one job, as its solver would."""
    counts = JobCounts(batch=batch, done=done, expected=expected, for_budget=for_budget)
    (store.progress / f"{batch}.json").write_text(counts.model_dump_json())


def test_steps_and_runs_count_alike(store, meter):
    assert meter.progress() == (0, "starting, 0 of 100 new runs solved")
    meter.read_log_line("6 of 8 steps (75%) done\n")
    meter.read_log_line("Finished jobid: 3\n")
    report(store, "a", done=25, expected=50)
    assert meter.progress() == (0.5, "6 of 8 steps done, 25 of 100 new runs solved")


def test_runs_that_a_batch_finds_in_the_store_leave_the_total(store, meter):
    report(store, "a", done=0, expected=10)
    assert "0 of 60 new runs" in meter.progress()[1]


def test_the_time_left_follows_from_the_rate_since_the_first_counts(store, meter, clock):
    # The wait before the first counts, for the fields and the imports, says nothing about the rate.
    meter.progress()
    clock.seconds += 500
    report(store, "a", done=10, expected=50)
    assert "left" not in meter.progress()[1]
    clock.seconds += 1
    report(store, "a", done=11, expected=50)
    assert "left" not in meter.progress()[1]
    # 30 runs in 15 s leave 30 s for the other 60.
    clock.seconds += 14
    report(store, "a", done=40, expected=50)
    assert meter.progress()[1].endswith("about 30 s of solves left")
    report(store, "a", done=50, expected=50)
    report(store, "b", done=50, expected=50)
    assert meter.progress()[1].endswith("100 of 100 new runs solved")


def test_the_final_count_has_the_last_reports_and_sets_the_error_budget_apart(store, meter):
    with meter:
        report(store, "a", done=1200, expected=1200)
    assert meter.solved_runs_text() == "Solved 1,200 new runs."
    report(store, None, done=12, expected=12, for_budget=True)
    meter.progress()
    assert meter.solved_runs_text() == "Solved 1,200 new runs. The error budget took 12."


def test_a_job_is_named_by_its_innermost_activity_once_it_has_taken_long(store, meter, clock):
    with listening(ActivityFile(store).write), activity("preparing"):
        assert ";" not in meter.progress()[1]
        clock.seconds += 3
        with activity("adapting the mesh (round 2 of 5)"):
            assert meter.progress()[1].endswith("solved; adapting the mesh (round 2 of 5)")
        assert meter.progress()[1].endswith("solved; preparing")
    assert ";" not in meter.progress()[1]


def test_without_a_terminal_a_new_stage_is_printed_at_once_and_its_rounds_seldom(clock, capsys):
    with _occasional_lines() as show:
        for seconds, line in [(600, "1; a (round 1)"), (20, "1; a (round 2)"), (20, "1; b"), (300, "2; b")]:
            clock.seconds += seconds
            show(0, line)
        clock.seconds += 100
        show(0, "3; b")
    assert capsys.readouterr().err.splitlines() == ["1; a (round 1)", "1; b", "3; b"]
