"""A design that grows after an upgrade keeps its stored points."""

import numpy as np
import pytest
from helpers import NORMAL, Project

from stochfem.numerics.probability.joint import Joint
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.stages import design

STUDY = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": {"kind": "formula", "outputs": {"y": "a*b"}}}


def draw_design(project, **keys):
    """Plan the study with these keys for its design, and return the points that the stage `draw` writes."""
    project.write(design=keys)
    plan = Plan([project.folder / "study.yaml"], project.results)
    find_changes(plan, retry_failed=False).apply(plan.store)
    points = plan.points(*plan.sizes)
    design.draw(points.path)
    return points.content.read()


@pytest.mark.parametrize("method", ["sobol", "halton", "mc", "lhs"])
def test_stored_points_stay_when_the_stream_and_the_quantiles_change(tmp_path, monkeypatch, method):
    project = Project(tmp_path, STUDY)
    growing = {"method": method, "size": 10, "step": 10, "target_error": 1e-3}
    first = draw_design(project, **growing, max_size=20)
    physical = Joint.physical
    monkeypatch.setattr(design, "stream", lambda *_: np.random.default_rng(99))
    monkeypatch.setattr(Joint, "physical", lambda joint, u: physical(joint, u) + 1e-3)
    second = draw_design(project, **growing, max_size=40)
    assert np.array_equal(second.u[:20], first.u)
    assert np.array_equal(second.x[:20], first.x)
    assert len(np.unique(second.x)) == 80
    assert not np.isin(draw_design(project, **growing, max_size=20, seed=1).x, first.x).any()
