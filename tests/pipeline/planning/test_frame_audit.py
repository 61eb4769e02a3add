"""Stored runs of a frame are set aside if the model gives other numbers today, and only then."""

import numpy as np
import pytest
import yaml
from helpers import solve_at, uniform

from stochfem.models.frame.model import FrameModel
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.solver import Solver
from stochfem.store.problems import StoredProblem

STUDY = {
    "inputs": {"q": uniform(0, 20)},
    "model": {
        "kind": "frame",
        "nodes": {"a": [0, 0], "b": [4, 0]},
        "sections": {"s": {"theory": "euler-bernoulli", "E": 1e6, "A": 1, "I": 1, "members": [["a", "b"]]}},
        "supports": [{"at": "a", "fix": ["x", "y", "rotation"]}],
        "loads": [{"pressure": "where(x < 1, q, 0)", "at": ["a", "b"]}],
        "outputs": {"root": {"force": "moment", "at": ["a", "b"]}, "tip": {"force": "moment", "at": ["b", "a"]}},
    },
}


@pytest.mark.parametrize(
    ("output", "errors", "is_wrong"),
    [
        ("root", [0, 0, 0], False),
        ("root", [0.1, 0.1, 0.1], True),
        # This run has neither the smallest output nor the largest.
        ("root", [0, 0.1, 0], True),
        # The moment at the free end is zero, and so differs from its stored value by all of its round-off.
        ("tip", [1e-14, -1e-14, 1e-14], False),
    ],
)
def test_runs_from_before_the_last_correction(tmp_path, monkeypatch, output, errors, is_wrong):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY))
    plan = Plan([tmp_path / "study.yaml"], tmp_path / "results")
    find_changes(plan, False).apply(plan.store)
    folder = plan.store.problem(plan.cases["study"].problem)

    def earlier_solve(model, sample):
        """Return the moments that statics gives, with the errors."""
        q = sample.values["q"]
        outputs = {"root": -q / 2, "tip": 0 * q}
        return outputs | {output: outputs[output] + np.array(errors)}

    with monkeypatch.context() as patch, Solver(StoredProblem(folder), "design") as solver:
        patch.setattr(FrameModel, "solve", earlier_solve)
        solve_at(solver, 1, 2, 3)
    folder.audit.path.write_text('{"corrections": 1}')
    changes = find_changes(Plan([tmp_path / "study.yaml"], tmp_path / "results"), False)
    assert bool(changes.with_wrong_runs) == is_wrong
