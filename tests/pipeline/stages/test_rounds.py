"""The loop of rounds, with a loop of the test's own that bisects a constant."""

from typing import ClassVar

import numpy as np
import pytest
import yaml
from helpers import NORMAL, run_stage, summary_of

from stochfem import InputError
from stochfem.analyses.context import Proposal, Round
from stochfem.analyses.interface import Loop, Need
from stochfem.analyses.table import WORK_TYPES
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.stages.context import StoredContext
from stochfem.store.layout import LoopFolder
from stochfem.store.tasks import AnalysisJob, DesignPart

MODEL = """
def f(x, width, E):
    with open("calls", "a") as calls:
        calls.write(f"{x} {width}\\n")
    return width**2 - 2 + x
"""
STUDY = {
    "inputs": {"x": NORMAL | {"std": "spread"}, "width": 1.5, "level": 3, "spread": 1},
    "fields": {"E": NORMAL | {"mean": "level", "kernel": "gaussian", "length": 1, "terms": 1, "domain": [0, 1]}},
    "model": {"kind": "python", "function": "model.py:f", "outputs": "y", "points": {"E": [0.5]}},
    "design": {"size": 4},
    "surrogate": {"method": "none"},
}
ORIGIN = np.zeros((1, 2))


class Interval(Round):
    low: float
    high: float


class Bisection(Loop):
    name: ClassVar[str] = "bisection"
    needs: ClassVar[tuple[Need, ...]] = (Need.FIRST_RUNS, Need.MODEL)
    round_type: ClassVar[type[Round]] = Interval

    def next_round(self, context, previous, number):
        low = previous.low if previous else 1
        high = previous.high if previous else 2
        if previous:
            is_too_wide = context.solve(previous.proposals[0]).outputs["y"][0] > 0
            if is_too_wide:
                high = (low + high) / 2
            else:
                low = (low + high) / 2
        proposals = [Proposal(u=ORIGIN, given={"width": (low + high) / 2})] if number < 6 else []
        return Interval(low=low, high=high, proposals=proposals)


@pytest.fixture
def loop(tmp_path, monkeypatch):
    """Return the loop's folder, and the points file of the solved design."""
    monkeypatch.setitem(WORK_TYPES, Bisection.name, Bisection)
    (tmp_path / "model.py").write_text(MODEL)
    summary_of(yaml.safe_dump(STUDY), tmp_path)
    (tmp_path / "calls").unlink()
    plan = Plan([tmp_path / "study.yaml"], tmp_path / "results")
    (design,) = plan.designs(plan.cases["study"])
    folder = LoopFolder.of(design.problem, "0" * 16)
    folder.task.write(AnalysisJob(work=Bisection(), failed_runs="stop", start=DesignPart(design=design.name, size=4)))
    return folder, plan.points(design).path


def test_proposed_points_override_a_constant_and_are_each_solved_once(tmp_path, loop):
    folder, points = loop

    def compute_and_solve(file):
        run_stage("next_round", file.path, points)
        run_stage("solve", folder.receipt(file.number, file.number + 1, 0, 1).path, file.path)
        return file.content(Interval).read()

    for _ in range(2):
        *_, (_, last) = folder.rounds(read_round=compute_and_solve)
        assert last.low < np.sqrt(2) < last.high == last.low + 2**-6
        assert len((tmp_path / "calls").read_text().splitlines()) == 6
    # The first width is the study's own, so its run is a plain one.
    assert "bisection" in folder.problem.sources()
    assert len(list(folder.rounds(max_runs=2))) == 3


@pytest.mark.parametrize(
    ("name", "message"), [("z", "not a constant"), ("level", "a field uses"), ("spread", "distribution uses")]
)
def test_only_a_constant_that_no_distribution_uses_can_be_overridden(loop, name, message):
    folder, points = loop
    with pytest.raises(InputError, match=message):
        StoredContext(folder, [points]).solve(Proposal(u=ORIGIN, given={name: 7}))
