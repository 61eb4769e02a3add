"""The runs of a design, as the stages after the solves read them."""

import contextlib
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from stochfem.analyses.context import SolvedDesign
from stochfem.core.arrays import Array
from stochfem.core.errors import StudyStopped
from stochfem.core.network_files import attempts_within, file_wait_seconds, refresh_folder_cache
from stochfem.models.runs import Runs, checked_runs, point_ids
from stochfem.store.contents import Points
from stochfem.store.files import DAMAGE
from stochfem.store.layout import PointsFile, Receipt
from stochfem.store.runs import RunStore
from stochfem.store.tasks import DesignTask, gradient_source, trace_source


def _stored(folder: Path, ids: Array) -> Runs:
    for _ in attempts_within(file_wait_seconds()):
        rows = (store := RunStore(folder)).rows(ids)
        if (rows >= 0).all():
            return store.runs[rows]
        refresh_folder_cache(folder.parent)
    raise StudyStopped(
        f"{np.sum(rows < 0):,} solved runs can no longer be read from {folder}; run the same command again, which "
        "solves only those"
    )


def read_design(points_file: PointsFile, size: int) -> SolvedDesign:
    """The first runs of a design, or for the size 0 all of them."""
    points, first = points_file.content.read(), slice(size or None)
    if points.u is None:
        assert points.lines is not None
        runs = checked_runs(points.lines, points.outputs, vectorised=True)
        failures = {line: f"line {line} of the table lacks an output" for line in runs.failures}
        return SolvedDesign(points.x, replace(runs, failures=failures), gradients=points.gradients)
    task, ids = points_file.design.task.read(), point_ids(points.u[first])
    runs = _stored(points_file.design.problem.runs(task.source), ids).of_lengths()
    if not task.gradients:
        return SolvedDesign(
            points.x[first], runs, points.u[first], None if points.weights is None else points.weights[first]
        )
    found = _stored(points_file.design.problem.runs(gradient_source(task.source)), ids[runs.good]).outputs
    gradients = {name: np.full(points.x[first].shape, np.nan) for name in runs.outputs}
    for name, slopes in found.items():
        # Where every one has failed, they have no second axis.
        gradients[name][runs.good] = slopes[:, None] if slopes.ndim == 1 else slopes
    return SolvedDesign(points.x[first], runs, points.u[first], gradients=gradients)


def read_traces(points_file: PointsFile, ids: Array) -> dict[str, Array]:
    """Those of these runs that have one."""
    store = RunStore(points_file.design.problem.runs(trace_source(points_file.design.task.read().source)))
    rows = store.rows(ids)
    return store.runs[rows[rows >= 0]].outputs if (rows >= 0).any() else {}


def _points_in_common(task: DesignTask, other: DesignTask) -> int | None:
    """How many first points two sampled designs share, or None if all. A Latin hypercube's depend on its sizes."""
    if task.source != other.source:
        return 0
    if task.sizes is None or other.sizes is None:
        return None
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(task.sizes, other.sizes, strict=False))
    return max((size for size, _ in shared), default=0)


def with_stored_points(points_file: PointsFile, drawn: Points) -> Points:
    """A sampled design with the points that were stored before in place of its first ones.

    Another version of NumPy or SciPy may draw others, or map the same scores to other values.
    """
    assert drawn.u is not None
    task, u, x, taken = points_file.design.task.read(), drawn.u.copy(), drawn.x.copy(), 0
    for earlier in points_file.design.problem.points_files():
        with contextlib.suppress(FileNotFoundError, *DAMAGE):
            shared = _points_in_common(task, earlier.design.task.read())
            count = min(len(x), earlier.size, len(x) if shared is None else shared)
            if count > taken and (stored := earlier.content.read()).u is not None:
                u[:count], x[:count], taken = stored.u[:count], stored.x[:count], count
    return Points(u=u, x=x)


def broken_receipts(points_file: PointsFile, task: DesignTask) -> list[Receipt]:
    """The design's receipts for which the store lacks a run, as after damage or `stochfem clean --delete`."""
    receipts = points_file.design.receipts()
    if not receipts or (u := points_file.content.read().u) is None:
        return []
    problem, ids = points_file.design.problem, point_ids(u)
    lost = (store := RunStore(problem.runs(task.source))).rows(ids) < 0
    if task.gradients:
        is_good = np.isin(ids, store.runs.ids[store.runs.good], kind="sort")
        lost |= is_good & (RunStore(problem.runs(gradient_source(task.source))).rows(ids) < 0)
    return [receipt for receipt in receipts if np.any(lost[receipt.rows])]
