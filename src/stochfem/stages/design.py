"""Rules `design` and `solve`, and the runs of a design as later stages read them."""

from dataclasses import dataclass
from pathlib import Path

from stochfem.arrays import Array
from stochfem.designs.quadrature import GRIDS
from stochfem.designs.sampling import SAMPLERS, stream
from stochfem.probability.germs import Germs
from stochfem.stages.files import read_arrays, read_json, write_arrays, write_json
from stochfem.stages.problem import StoredProblem
from stochfem.stages.solver import Solver
from stochfem.stages.store import Runs


def draw(points_file: Path) -> None:
    """Write the points of a design. The file is named `points-<size>.npz`, and a grid's size is 0."""
    problem, task = StoredProblem.of_task(points_file.parent), read_json(points_file.parent / "task.json")
    joint, size, weights = problem.joint, int(points_file.stem.removeprefix("points-")), None
    if task["method"] in GRIDS:
        u, weights = GRIDS[task["method"]][0](
            Germs.choose(joint, task["polynomials"]).gauss_rule, joint.size, task["level"]
        )
    else:
        u = SAMPLERS[task["method"]](task.get("sizes") or [size], joint.size, stream(task["seed"], task["purpose"]))
    write_arrays(points_file, {"u": u, "x": joint.physical(u), "weights": weights})


@dataclass(frozen=True)
class SolvedDesign:
    """Physical points with their runs and, for a grid, their weights. `solved` counts the runs that were new."""

    x: Array
    runs: Runs
    weights: Array | None
    solved: int


def solved_design(points_file: Path, rows: slice) -> SolvedDesign:
    """Whatever the store lacks, as after damage to a file, is solved now."""
    points, task = read_arrays(points_file), read_json(points_file.parent / "task.json")
    solver = Solver(StoredProblem.of_task(points_file.parent), task["source"])
    runs = solver.stored(points["u"][rows], points["x"][rows])
    return SolvedDesign(
        points["x"][rows], runs, None if points["weights"] is None else points["weights"][rows], solver.solved
    )


def solve(receipt: Path, points_file: Path) -> None:
    """The receipt `solved-<start>-<stop>-<k>-<n>.json` stands for every n-th point from start + k up to stop.

    Taking every n-th point shares out the new ones evenly, wherever the stored ones lie.
    """
    start, stop, batch, batches = map(int, receipt.stem.split("-")[1:])
    done = solved_design(points_file, slice(start + batch, stop or None, batches))
    counts = {"solved": done.solved, "reused": len(done.runs) - done.solved, "failed": len(done.runs.failures)}
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
    write_json(receipt, counts)
