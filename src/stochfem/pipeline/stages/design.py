"""Rules `design` and `solve`."""

from pathlib import Path

import numpy as np

from stochfem.numerics.designs.quadrature import GRIDS
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.pipeline.solver import Solver
from stochfem.pipeline.stages.analysis import solve_proposed
from stochfem.store.contents import BatchCounts, Points
from stochfem.store.designs import with_stored_points
from stochfem.store.layout import PointsFile, Receipt, RoundFile
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import DesignTask


def draw_points(task: DesignTask, joint: Joint, size: int) -> Points:
    if task.level:
        u, weights = GRIDS[task.method][0](
            StandardisedVariables.choose(joint, task.polynomials).gauss_rule, joint.size, task.level
        )
        return Points(u=u, x=joint.physical(u), weights=weights)
    u = SAMPLERS[task.method](task.sizes or [size], joint.size, stream(task.seed, task.purpose))
    return Points(u=u, x=joint.physical(u))


def draw(path: Path) -> None:
    points_file = PointsFile(path)
    problem, task = StoredProblem(points_file.design.problem), points_file.design.task.read()
    if task.method == "table":
        problem.require_unchanged()
        table = problem.table_runs
        points = Points(x=table.x, lines=np.array(table.lines, np.uint64), outputs=table.outputs)
        points = points.replaced(gradients=table.gradients) if task.gradients else points
    elif task.level:
        points = draw_points(task, problem.joint, points_file.size)
    else:
        points = with_stored_points(points_file, draw_points(task, problem.joint, points_file.size))
    points_file.content.write(points)


def _solve_design(receipt: Receipt, points_file: PointsFile) -> BatchCounts:
    """Solve a receipt's share of a design's points, and return how many were solved."""
    points = points_file.content.read()
    task = receipt.design.task.read()
    problem = StoredProblem(receipt.design.problem, settings=task.settings)
    assert points.u is not None
    with Solver(problem, task.source, batch=receipt.label) as solver:
        runs = solver.stored(points.u[receipt.rows], points.x[receipt.rows], task.gradients)
    return BatchCounts(solved=solver.solved, reused=len(runs) - solver.solved, failed=len(runs.failures))


def solve(path: Path, points: Path) -> None:
    """Solve one batch of the points in a design's file or in a round's, and write its receipt to `path`."""
    receipt = Receipt(path)
    counts = solve_proposed(receipt, RoundFile(points)) if receipt.loop else _solve_design(receipt, PointsFile(points))
    print(", ".join(f"{count} {what}" for what, count in counts))
    receipt.counts.write(counts)
