"""The stage of the rule `runs`, which writes the tables of a case's runs and the list of those that failed."""

import os
from pathlib import Path

import numpy as np

from stochfem.analyses.context import SolvedDesign
from stochfem.analyses.findings import Findings
from stochfem.analyses.updating.records import Posterior
from stochfem.core.tables import Columns, Row, columns_of, write_csv
from stochfem.store.contents import FailedRun
from stochfem.store.designs import read_design
from stochfem.store.files import replacing
from stochfem.store.layout import CaseFolder, PointsFile, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import CaseTasks


def _run_table(problem: StoredProblem, design: SolvedDesign) -> Columns:
    """Return the columns of runs.csv: each variable, each scalar output, and whether the run is `ok` or `failed`."""
    missing = np.full(len(design.runs), np.nan)
    outputs = {name: design.runs.outputs.get(name, missing) for name in problem.spec.model.output_names}
    variables = dict(zip(problem.joint.names, design.x.T, strict=True))
    scalar_outputs = {name: values for name, values in outputs.items() if values.ndim == 1}
    return variables | scalar_outputs | {"status": np.where(design.runs.good, "ok", "failed")}


def _write_or_remove(path: Path, columns: Columns) -> None:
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
    """Write a case's failed_runs.csv, with each run's label, reason, log and point, or remove it if none failed."""
    store = problem.folder.store
    published = store.published(case.name)
    rows: list[Row] = []
    for label, run in failed.items():
        log = os.path.relpath(store.results / run.log, published.path) if run.log else ""
        variables = dict(zip(problem.joint.names, run.x, strict=True))
        rows.append({"failed run": label, "why it failed": run.reason, "log file": log, **variables})
    _write_or_remove(published.failed_runs, columns_of(rows))


def _read_designs(problem: StoredProblem, case: CaseTasks, points: tuple[Path, ...]) -> dict[str, SolvedDesign]:
    """Return a case's solved design at its final size, and any validation set, under `design` and `validation`.

    The runs at rare discrete values that were added to either are under `added` and `added to validation`.
    """
    final_size = problem.folder.fits(case.growth)[-1].size
    designs = {"design": read_design(PointsFile(points[0]), final_size)}
    if case.validation:
        designs["validation"] = read_design(PointsFile(points[1]), case.validation.size)
    for label, stage in (("added", "design"), ("added to validation", "validation")):
        added = designs[stage].added if stage in designs else None
        if added:
            designs[label] = added
    return designs


def list_runs(path: Path, *points: Path) -> None:
    """Write runs.csv and the tables of validation, added and failed runs for the case whose stored folder is `path`.

    `points` are the points files of its design and of any validation set. A table with no rows is not written.
    """
    folder = CaseFolder(path)
    case = folder.tasks.read()
    published = folder.store.published(folder.name)
    problem = StoredProblem(folder.store.problem(case.problem))
    designs = _read_designs(problem, case, points)
    _write_failed_runs(problem, case, _failed_in_designs(problem, designs))
    _write_or_remove(published.validation_runs, _run_table(problem, designs["validation"]) if case.validation else {})
    _write_or_remove(published.added_runs, _run_table(problem, designs["added"]) if "added" in designs else {})
    _write_or_remove(published.runs, _run_table(problem, designs["design"]))


def list_posterior(store: Store, case: CaseTasks, findings: Findings) -> None:
    """Write posterior.csv with the columns of runs.csv and any inferred errors, or remove it if nothing is updated."""
    columns: Columns = {}
    for posterior in findings.all(Posterior):
        variables = dict(zip(posterior.variables, posterior.x.T, strict=True))
        outputs = {name: posterior.scalars[name] for name in case.study.model.output_names if name in posterior.scalars}
        columns = variables | outputs | {"status": np.full(len(posterior.x), "ok")} | posterior.errors
    _write_or_remove(store.published(case.name).posterior, columns)


def list_all_failed_runs(store: Store, case: CaseTasks, points: tuple[Path, ...]) -> None:
    """Write the list of failed runs again, with those of the stages that follow the design."""
    later = _failed_in_later_stages(store, case)
    if later or store.published(case.name).failed_runs.exists():
        problem = StoredProblem(store.problem(case.problem))
        designs = _read_designs(problem, case, points)
        _write_failed_runs(problem, case, _failed_in_designs(problem, designs) | later)
