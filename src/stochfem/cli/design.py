"""`stochfem design`: write a study's points as CSV, for a user who runs the model outside stochfem."""

import argparse
import sys

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.tables import Column, write_csv
from stochfem.models.protocols import HasRunTable, ReadsFieldsAtPoints
from stochfem.pipeline.planning.plan import design_task
from stochfem.pipeline.stages.design import draw_points
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case, read_cases


def _design_columns(case: Case) -> dict[str, Column]:
    """Return the columns of the case's design: its variables, any field values, and an empty one for each output."""
    study = case.study
    model = study.model
    problem = BuiltProblem(study)
    with case.located():
        joint = problem.joint
        with within("design"):
            study.design.require_feasible(joint.size)
        with within("model"):
            points_by_field = model.sites(study) if isinstance(model, ReadsFieldsAtPoints) else {}
    x = draw_points(design_task(study), joint, study.design.size).x
    if not study.design.level:
        x = x[: study.design.size]
    columns: dict[str, Column] = dict(zip(joint.names, x.T, strict=True))
    for name, points in points_by_field.items():
        field_values = points.field_values(name, problem.sample(x))
        columns |= {f"{name} at point {k + 1}": values for k, values in enumerate(field_values.T)}
    columns |= dict.fromkeys(model.output_names, [None] * len(x))
    headings = model.run_table().columns if isinstance(model, HasRunTable) else {}
    return {headings.get(name, name): values for name, values in columns.items()}


def main(options: argparse.Namespace) -> None:
    """Write the design of the chosen variant as CSV, to a new file or to standard output."""
    cases = {case.variant or "base": case for case in read_cases(options.study, table_may_be_missing=True)}
    if options.variant not in cases:
        raise InputError(f"'{options.variant}' is not a variant; {suggest(options.variant, cases)}")
    case = cases[options.variant]
    columns = _design_columns(case)
    if options.out is None:
        sys.stdout.flush()
        write_csv(sys.stdout.buffer, columns)
        return
    if options.out.exists():
        raise InputError(f"{options.out} exists already, and may hold results; choose another file")
    with options.out.open("wb") as file:
        write_csv(file, columns)
    point_count = len(next(iter(columns.values())))
    outputs = ", ".join(case.study.model.output_names)
    print(
        f"Wrote {point_count:,} points to {options.out}. Run your model at each point, fill in {outputs}, and use the "
        "file as a model of the kind 'table'."
    )
