"""Rule `runs`: runs.csv, and the list of failed runs."""

import os
from pathlib import Path

import numpy as np

from stochfem.analyses.context import SolvedDesign
from stochfem.core.tables import Columns, Row, columns_of, write_csv
from stochfem.store.contents import FailedRun
from stochfem.store.designs import read_design
from stochfem.store.files import replacing
from stochfem.store.layout import CaseFolder, PointsFile, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import CaseTasks


def _columns(problem: StoredProblem, design: SolvedDesign) -> Columns:
    missing = np.full(len(design.runs), np.nan)
    outputs = {name: design.runs.outputs.get(name, missing) for name in problem.spec.model.output_names}
    return (
        dict(zip(problem.joint.names, design.x.T, strict=True))
        | {name: values for name, values in outputs.items() if values.ndim == 1}
        | {"status": np.where(design.runs.good, "ok", "failed")}
    )


def _write(path: Path, columns: Columns) -> None:
    """Write a table, or remove the file if the table is empty."""
    path.unlink(missing_ok=True)
    if columns:
        with replacing(path) as file:
            write_csv(file, columns)


def _failed_in_designs(problem: StoredProblem, designs: dict[str, SolvedDesign]) -> dict[str, FailedRun]:
    """Return the failed runs by labels such as `design 7`, whose number is the row in the design's table."""
    failed = {}
    for stage, design in designs.items():
        for row in np.flatnonzero(~design.runs.good):
            point_id = int(design.runs.ids[row])
            failed[f"{stage} {row + 1}"] = problem.failed_run(point_id, design.x[row], design.runs.failures[point_id])
    return failed


def _failed_in_later_stages(store: Store, case: CaseTasks) -> dict[str, FailedRun]:
    """Return the failed runs of the stages that choose their own points, by labels such as `active learning 3`."""
    by_stage: dict[str, dict[str, FailedRun]] = {}
    for name in case.jobs:
        for stage, runs in store.problem(case.problem).job(name).failed_runs.read().failed_runs.items():
            # Two events may have asked for the same point.
            by_stage.setdefault(stage, {}).update({run.model_dump_json(): run for run in runs})
    return {f"{stage} {number}": run for stage, runs in by_stage.items() for number, run in enumerate(runs.values(), 1)}


def _write_failed_runs(problem: StoredProblem, case: CaseTasks, failed: dict[str, FailedRun]) -> None:
    store = problem.folder.store
    published = store.published(case.name)
    rows: list[Row] = [
        {
            "failed run": label,
            "why it failed": run.reason,
            "log file": os.path.relpath(store.results / run.log, published.path) if run.log else "",
            **dict(zip(problem.joint.names, run.x, strict=True)),
        }
        for label, run in failed.items()
    ]
    _write(published.failed_runs, columns_of(rows))


def _designs(problem: StoredProblem, case: CaseTasks, points: tuple[Path, ...]) -> dict[str, SolvedDesign]:
    designs = {"design": read_design(PointsFile(points[0]), problem.folder.fits(case.growth)[-1].size)}
    if case.validation:
        designs["validation"] = read_design(PointsFile(points[1]), case.validation.size)
    return designs


def list_runs(path: Path, *points: Path) -> None:
    """Write the tables of the design and of any validation set, whose points are in these files."""
    folder = CaseFolder(path)
    case = folder.tasks.read()
    published = folder.store.published(folder.name)
    problem = StoredProblem(folder.store.problem(case.problem))
    designs = _designs(problem, case, points)
    _write_failed_runs(problem, case, _failed_in_designs(problem, designs))
    _write(published.validation_runs, _columns(problem, designs["validation"]) if case.validation else {})
    _write(published.runs, _columns(problem, designs["design"]))


def list_all_failed_runs(store: Store, case: CaseTasks, points: tuple[Path, ...]) -> None:
    """Write the list of failed runs again, with those of the stages that follow the design."""
    later = _failed_in_later_stages(store, case)
    if later or store.published(case.name).failed_runs.exists():
        problem = StoredProblem(store.problem(case.problem))
        _write_failed_runs(problem, case, _failed_in_designs(problem, _designs(problem, case, points)) | later)
