"""`stochfem design`: the points of a study, for runs that are made by hand."""

import argparse
import sys

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.tables import Column, write_csv
from stochfem.models.protocols import HasRunTable, ReadsFieldsAtPoints
from stochfem.pipeline.planning.plan import design_task
from stochfem.pipeline.stages.design import draw_points
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import read_cases


def main(options: argparse.Namespace) -> None:
    cases = {case.variant or "base": case for case in read_cases(options.study, before_the_runs=True)}
    if options.variant not in cases:
        raise InputError(f"'{options.variant}' is not a variant; {suggest(options.variant, cases)}")
    study = cases[options.variant].study
    problem, model = BuiltProblem(study), study.model
    with cases[options.variant].located():
        joint = problem.joint
        with within("design"):
            study.design.require_feasible(joint.size)
        with within("model"):
            sites = model.sites(study) if isinstance(model, ReadsFieldsAtPoints) else {}
    x = draw_points(design_task(study), joint, study.design.size).x
    if not study.design.level:
        x = x[: study.design.size]
    columns: dict[str, Column] = dict(zip(joint.names, x.T, strict=True))
    for name, points in sites.items():
        columns |= {
            f"{name} at point {k + 1}": values for k, values in enumerate(points.field(name, problem.sample(x)).T)
        }
    columns |= dict.fromkeys(model.output_names, [None] * len(x))
    headings = model.run_table().columns if isinstance(model, HasRunTable) else {}
    columns = {headings.get(name, name): values for name, values in columns.items()}
    if options.out is None:
        sys.stdout.flush()
        return write_csv(sys.stdout.buffer, columns)
    if options.out.exists():
        raise InputError(f"{options.out} exists already, and may hold results; choose another file")
    with options.out.open("wb") as file:
        write_csv(file, columns)
    print(
        f"Wrote {len(x):,} points to {options.out}. Fill in {', '.join(model.output_names)}, and use it as a "
        "table model."
    )
