"""Rule `runs`: runs.csv, and the list of failed runs."""

import os
from pathlib import Path

import numpy as np

from stochfem.models.base import LOG
from stochfem.report.tables import Columns, Row, columns_of, write_csv
from stochfem.store.designs import SolvedDesign, read_design
from stochfem.store.files import replacing
from stochfem.store.layout import CaseFolder, PointsFile
from stochfem.store.problems import StoredProblem


def _columns(problem: StoredProblem, design: SolvedDesign) -> Columns:
    missing = np.full(len(design.runs), np.nan)
    outputs = {name: design.runs.outputs.get(name, missing) for name in problem.spec.model.output_names}
    return (
        dict(zip(problem.joint.names, design.x.T, strict=True))
        | {name: values for name, values in outputs.items() if values.ndim == 1}
        | {"status": np.where(design.runs.good, "ok", "failed")}
    )


def _failures(problem: StoredProblem, label: str, design: SolvedDesign, folder: Path) -> list[Row]:
    rows: list[Row] = []
    for row in np.flatnonzero(~design.runs.good):
        point_id = int(design.runs.ids[row])
        log = problem.run_folder(point_id) / LOG
        rows.append(
            {
                "failed run": f"{label} {row + 1}",
                "why it failed": design.runs.failures[point_id],
                "log file": os.path.relpath(log, folder) if log.exists() else "",
                **dict(zip(problem.joint.names, design.x[row].tolist(), strict=True)),
            }
        )
    return rows


def list_runs(path: Path, points_path: Path, validation_path: Path | None = None) -> None:
    folder = CaseFolder(path)
    case, published = folder.tasks.read(), folder.store.published(folder.name)
    problem = StoredProblem(folder.store.problem(case.problem))
    designs = {"design": read_design(PointsFile(points_path), problem.folder.last_round(case.growth).size)}
    if validation_path and case.validation:
        designs["validation"] = read_design(PointsFile(validation_path), case.validation.size)
    failed = [row for label, design in designs.items() for row in _failures(problem, label, design, published.path)]
    tables = {
        published.failed_runs: columns_of(failed),
        published.validation_runs: _columns(problem, designs["validation"]) if case.validation else {},
        published.runs: _columns(problem, designs["design"]),
    }
    for file_path, columns in tables.items():
        file_path.unlink(missing_ok=True)
        if columns:
            with replacing(file_path) as file:
                write_csv(file, columns)
