"""Rule `runs`: runs.csv, and the list of failed runs."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.report.tables import write_csv
from stochfem.stages.design import SolvedDesign, solved_design
from stochfem.stages.files import read_json, replacing
from stochfem.stages.plan import results_of
from stochfem.stages.problem import StoredProblem
from stochfem.stages.rounds import last_round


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
    failed: dict[str, list[Any]] = {}
    for label, design in designs.items():
        for row in np.flatnonzero(~design.runs.good):
            entry = {"set": label, "run": row + 1, "reason": design.runs.failures[int(design.runs.ids[row])]}
            # The blank keeps these headings apart from inputs of the same names.
            for key, value in [*entry.items(), *zip(problem.joint.names, design.x[row].tolist(), strict=True)]:
                failed.setdefault(f"{key} " if key in entry and isinstance(value, float) else key, []).append(value)
    tables = {
        "failed_runs.csv": failed,
        "validation_runs.csv": _columns(problem, designs["validation"]) if validation_file else {},
        runs_file.name: _columns(problem, designs["design"]),
    }
    for name, columns in tables.items():
        runs_file.with_name(name).unlink(missing_ok=True)
        if columns:
            with replacing(runs_file.with_name(name)) as file:
                write_csv(file, columns)
