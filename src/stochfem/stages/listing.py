"""Rule `runs`: runs.csv, and the list of failed runs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.models.base import LOG
from stochfem.planning.plan import results_of
from stochfem.report.tables import Listing, write_csv
from stochfem.stages.design import SolvedDesign, solved_design
from stochfem.stages.rounds import last_round
from stochfem.store.files import read_json, replacing
from stochfem.store.problems import StoredProblem


def _columns(problem: StoredProblem, design: SolvedDesign) -> dict[str, Any]:
    missing = np.full(len(design.runs), np.nan)
    outputs = {name: design.runs.outputs.get(name, missing) for name in problem.spec.model.output_names}
    return (
        dict(zip(problem.joint.names, design.x.T, strict=True))
        | {name: values for name, values in outputs.items() if values.ndim == 1}
        | {"status": np.where(design.runs.good, "ok", "failed")}
    )


def list_runs(runs_file: Path, case_file: Path, points_file: Path, validation_file: Path | None = None) -> None:
    case = read_json(case_file)
    problem = StoredProblem(results_of(case_file) / case["problem"])
    designs = {
        "design": solved_design(points_file, slice(int(last_round(problem.folder, case["growth"]).name) or None))
    }
    if validation_file:
        designs["validation"] = solved_design(validation_file, slice(case["study"]["validation"]["size"]))
    failed = []
    for label, design in designs.items():
        for row in np.flatnonzero(~design.runs.good):
            point_id = int(design.runs.ids[row])
            log = problem.run_folder(point_id) / LOG
            entry = {"failed run": f"{label} {row + 1}", "why it failed": design.runs.failures[point_id]}
            entry["log file"] = os.path.relpath(log, runs_file.parent) if log.exists() else ""
            failed.append(entry | dict(zip(problem.joint.names, design.x[row].tolist(), strict=True)))
    tables = {
        "failed_runs.csv": Listing.of_rows("", "", "", failed).columns,
        "validation_runs.csv": _columns(problem, designs["validation"]) if validation_file else {},
        runs_file.name: _columns(problem, designs["design"]),
    }
    for name, columns in tables.items():
        runs_file.with_name(name).unlink(missing_ok=True)
        if columns:
            with replacing(runs_file.with_name(name)) as file:
                write_csv(file, columns)
