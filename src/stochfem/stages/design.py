"""Rules `design` and `solve`, and the runs of a design as later stages read them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.designs.quadrature import GRIDS
from stochfem.designs.sampling import SAMPLERS, stream
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint
from stochfem.solver import Solver, checked
from stochfem.store.files import read_arrays, read_json, write_arrays, write_json
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import Runs


def draw_points(task: dict[str, Any], joint: Joint, size: int) -> tuple[Array, Array | None]:
    """The scores of a design, and the weights of a grid."""
    if task["method"] in GRIDS:
        return GRIDS[task["method"]][0](Germs.choose(joint, task["polynomials"]).gauss_rule, joint.size, task["level"])
    return SAMPLERS[task["method"]](
        task.get("sizes") or [size], joint.size, stream(task["seed"], task["purpose"])
    ), None


def draw(points_file: Path) -> None:
    """Write the points of a design. The file is named `points-<size>.npz`; a grid or a table has the size 0."""
    problem, task = StoredProblem.of_task(points_file.parent), read_json(points_file.parent / "task.json")
    if task["method"] == "table":
        problem.require_unchanged()
        table = problem.table_runs
        return write_arrays(
            points_file, {"x": table.x, "lines": np.array(table.lines, np.uint64), "outputs": table.outputs}
        )
    u, weights = draw_points(task, problem.joint, int(points_file.stem.removeprefix("points-")))
    write_arrays(points_file, {"u": u, "x": problem.joint.physical(u), "weights": weights})


@dataclass(frozen=True)
class SolvedDesign:
    """Physical points with their runs and, for a grid, their weights. `solved` counts the runs that were new."""

    x: Array
    runs: Runs
    weights: Array | None
    solved: int
    tabled: bool = False


def solved_design(points_file: Path, rows: slice, batch: str | None = None) -> SolvedDesign:
    """Whatever the store lacks, as after damage to a file, is solved now."""
    points, task = read_arrays(points_file), read_json(points_file.parent / "task.json")
    if task["method"] == "table":
        runs = checked(points["lines"], points["outputs"], vectorised=True)
        failures = {line: f"line {line} of the table lacks an output" for line in runs.failures}
        return SolvedDesign(points["x"], replace(runs, failures=failures), None, 0, tabled=True)
    with Solver(StoredProblem.of_task(points_file.parent), task["source"], batch=batch) as solver:
        runs = solver.stored(points["u"][rows], points["x"][rows])
    return SolvedDesign(
        points["x"][rows], runs, None if points["weights"] is None else points["weights"][rows], solver.solved
    )


def solve(receipt: Path, points_file: Path) -> None:
    """The receipt `solved-<start>-<stop>-<k>-<n>.json` stands for every n-th point from start + k up to stop.

    Taking every n-th point shares out the new ones evenly, wherever the stored ones lie.
    """
    start, stop, batch, batches = map(int, receipt.stem.split("-")[1:])
    done = solved_design(points_file, slice(start + batch, stop or None, batches), "/".join(receipt.parts[-4:]))
    counts = {"solved": done.solved, "reused": len(done.runs) - done.solved, "failed": len(done.runs.failures)}
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
    write_json(receipt, counts)
