"""The stages of the rules `design` and `solve`: drawing the points of a design, and solving the model at them."""

from pathlib import Path

import numpy as np

from stochfem.numerics.designs.quadrature import GRIDS
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.pipeline.solver import Solver
from stochfem.pipeline.stages.analysis import solve_proposed
from stochfem.store.contents import BatchCounts, Points
from stochfem.store.designs import points_to_add, reuse_stored_points
from stochfem.store.layout import PointsFile, Receipt, RoundFile
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import DesignTask


def draw_points(task: DesignTask, joint: Joint, size: int) -> Points:
    """Return the points of a design: `size` sampled ones, or all the nodes of a quadrature grid with their weights."""
    if task.level:
        make_grid = GRIDS[task.method][0]
        gauss_rule = StandardisedVariables.choose(joint, task.polynomials).gauss_rule
        u, weights = make_grid(gauss_rule, joint.size, task.level)
        return Points(u=u, x=joint.physical(u), weights=weights)
    u = SAMPLERS[task.method](task.sizes or [size], joint.size, stream(task.seed, task.purpose))
    return Points(u=u, x=joint.physical(u))


def _table_points(problem: StoredProblem, keep_gradients: bool) -> Points:
    """Return the points and outputs of a problem whose model is a table of runs, and if asked their gradients."""
    problem.require_unchanged()
    table = problem.table_runs
    points = Points(x=table.x, lines=np.array(table.lines, np.uint64), outputs=table.outputs)
    return points.replaced(gradients=table.gradients) if keep_gradients else points


def draw(path: Path) -> None:
    """Write a design's points to the file `path`, whose name gives their number. A table's are read, not drawn."""
    points_file = PointsFile(path)
    problem = StoredProblem(points_file.design.problem)
    task = points_file.design.task.read()
    if task.method == "table":
        points = _table_points(problem, task.gradients)
    else:
        points = draw_points(task, problem.joint, points_file.size)
        if not task.level:
            points = reuse_stored_points(points_file, points)
    points_file.content.write(points)


def _solve_design(receipt: Receipt, points_file: PointsFile) -> BatchCounts:
    """Solve a receipt's share of a design's points and of its added points, and return how many were solved."""
    points = points_file.content.read()
    task = receipt.design.task.read()
    problem = StoredProblem(receipt.design.problem, settings=task.settings)
    assert points.u is not None
    added_u, added_x = points_to_add(points_file, task, points.x[: receipt.rows.stop])
    u = np.concatenate([points.u[receipt.rows], added_u[receipt.added_rows]])
    x = np.concatenate([points.x[receipt.rows], added_x[receipt.added_rows]])
    with Solver(problem, task.source, batch=receipt.label) as solver:
        runs = solver.runs_at(u, x, task.gradients)
    return BatchCounts(solved=solver.solved, reused=len(runs) - solver.solved, failed=len(runs.failures))


def solve(path: Path, points: Path) -> None:
    """Solve one batch of the points in a design's file or in a round's, and write its receipt to `path`."""
    receipt = Receipt(path)
    counts = solve_proposed(receipt, RoundFile(points)) if receipt.loop else _solve_design(receipt, PointsFile(points))
    print(", ".join(f"{count} {label}" for label, count in counts))
    receipt.counts.write(counts)
