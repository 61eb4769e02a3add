"""Reading the points and the runs of a design from the store."""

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
from stochfem.numerics.designs.discrete_values import added_points
from stochfem.store.contents import Points
from stochfem.store.files import DAMAGE
from stochfem.store.layout import PointsFile, Receipt
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore
from stochfem.store.tasks import DesignTask, gradient_source, trace_source


def _read_solved_runs(folder: Path, ids: Array) -> Runs:
    """Return the runs with these ids from a source's folder, or raise StudyStopped if some are not there.

    Inside a job they are waited for, since a network disk may show another host's files late.
    """
    for _ in attempts_within(file_wait_seconds()):
        store = RunStore(folder)
        rows = store.rows(ids)
        if (rows >= 0).all():
            return store.runs[rows]
        refresh_folder_cache(folder.parent)
    raise StudyStopped(
        f"{np.sum(rows < 0):,} solved runs can no longer be read from {folder}; run the same command again, which "
        "solves only those"
    )


def _table_as_design(points: Points) -> SolvedDesign:
    """Return a table of runs as a solved design, in which a line that lacks an output is a failed run."""
    assert points.lines is not None
    runs = checked_runs(points.lines, points.outputs, vectorised=True)
    failures = {line: f"line {line} of the table lacks an output" for line in runs.failures}
    return SolvedDesign(points.x, replace(runs, failures=failures), gradients=points.gradients)


def read_gradients(folder: Path, runs: Runs, shape: tuple[int, ...]) -> dict[str, Array]:
    """Return each output's stored gradients at these runs, with the shape (runs, variables) and NaN in failed runs."""
    stored = _read_solved_runs(folder, runs.ids[runs.good]).outputs
    gradients = {name: np.full(shape, np.nan) for name in runs.outputs}
    for name, values in stored.items():
        # If every gradient has failed, the stored values have no second axis.
        gradients[name][runs.good] = values[:, None] if values.ndim == 1 else values
    return gradients


def points_to_add(points_file: PointsFile, task: DesignTask, x: Array) -> tuple[Array, Array]:
    """Return the points that are added to a design's first points x, as standard normal and as physical values."""
    if not task.adds_rare_values:
        return x[:0], x[:0]
    joint = StoredProblem(points_file.design.problem).joint
    u = added_points(joint, x, task.seed, task.purpose)
    return u, joint.physical(u)


def read_design(points_file: PointsFile, size: int) -> SolvedDesign:
    """Return the first `size` points of a design with their stored runs, or all of them if `size` is 0."""
    points = points_file.content.read()
    if points.u is None:
        return _table_as_design(points)
    first = slice(size or None)
    u = points.u[first]
    x = points.x[first]
    task = points_file.design.task.read()
    problem = points_file.design.problem
    runs = _read_solved_runs(problem.runs(task.source), point_ids(u)).requiring_lengths()
    if task.gradients:
        gradients = read_gradients(problem.runs(gradient_source(task.source)), runs, x.shape)
        return SolvedDesign(x, runs, u, gradients=gradients)
    weights = None if points.weights is None else points.weights[first]
    added_u, added_x = points_to_add(points_file, task, x)
    added = None
    if len(added_u):
        added_runs = _read_solved_runs(problem.runs(task.source), point_ids(added_u))
        lengths = runs.usual_lengths() if runs.good.any() else None
        added = SolvedDesign(added_x, added_runs.requiring_lengths(lengths), added_u)
    return SolvedDesign(x, runs, u, weights, added=added)


def read_traces(points_file: PointsFile, ids: Array) -> dict[str, Array]:
    """Return the arrays that a design's runs kept beside their outputs, with a row for each of `ids` that has any."""
    source = trace_source(points_file.design.task.read().source)
    store = RunStore(points_file.design.problem.runs(source))
    rows = store.rows(ids)
    stored_rows = rows[rows >= 0]
    return store.runs[stored_rows].outputs if len(stored_rows) else {}


def _points_in_common(task: DesignTask, other: DesignTask) -> int | None:
    """Return how many first points two sampled designs share, or None if they are the same sequence throughout.

    Two Latin hypercubes agree only as far as they have grown through the same sizes.
    """
    if task.source != other.source:
        return 0
    if task.sizes is None or other.sizes is None:
        return None
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(task.sizes, other.sizes, strict=False))
    return max((size for size, _ in shared), default=0)


def reuse_stored_points(points_file: PointsFile, drawn: Points) -> Points:
    """Return newly drawn points, with the first ones replaced by those that were stored earlier for the same sequence.

    Another version of NumPy or SciPy may draw other points, or map the same u to other physical values. The stored runs
    would then no longer belong to the design.
    """
    assert drawn.u is not None
    task = points_file.design.task.read()
    u = drawn.u.copy()
    x = drawn.x.copy()
    reused = 0
    for earlier in points_file.design.problem.points_files():
        with contextlib.suppress(FileNotFoundError, *DAMAGE):
            shared = _points_in_common(task, earlier.design.task.read())
            count = min(len(x), earlier.size, len(x) if shared is None else shared)
            if count <= reused:
                continue
            stored = earlier.content.read()
            if stored.u is not None:
                u[:count] = stored.u[:count]
                x[:count] = stored.x[:count]
                reused = count
    return Points(u=u, x=x)


def broken_receipts(points_file: PointsFile, task: DesignTask) -> list[Receipt]:
    """Return the design's receipts for which the store lacks a run or a gradient that was asked for.

    That happens after damage to the store, or after `stochfem clean --delete`.
    """
    receipts = points_file.design.receipts()
    if not receipts:
        return []
    points = points_file.content.read()
    if points.u is None:
        return []
    problem = points_file.design.problem
    ids = point_ids(points.u)
    store = RunStore(problem.runs(task.source))
    is_lost = store.rows(ids) < 0
    if task.gradients:
        is_good = np.isin(ids, store.runs.ids[store.runs.good], kind="sort")
        gradient_store = RunStore(problem.runs(gradient_source(task.source)))
        is_lost |= is_good & (gradient_store.rows(ids) < 0)
    is_added_lost = {}
    for size in {receipt.rows.stop for receipt in receipts}:
        added_u, _ = points_to_add(points_file, task, points.x[:size])
        is_added_lost[size] = store.rows(point_ids(added_u)) < 0
    return [
        receipt
        for receipt in receipts
        if is_lost[receipt.rows].any() or is_added_lost[receipt.rows.stop][receipt.added_rows].any()
    ]
