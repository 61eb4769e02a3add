"""`stochfem check`: validate a study, echo its inputs, solve it once, and estimate its cost."""

import argparse
import contextlib
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.cli.check_cost import cost_line
from stochfem.cli.check_gradients import gradient_lines
from stochfem.core.cautions import caution_lines
from stochfem.core.errors import InputError, RunFailed, StudyStopped
from stochfem.core.figures import save
from stochfem.core.number_format import duration
from stochfem.core.tables import as_text, columns_of, short
from stochfem.models.base import LOG
from stochfem.models.protocols import HasRunTable, HasSketch
from stochfem.models.runs import checked_runs
from stochfem.pipeline.planning.checks import Checker
from stochfem.report.case_tables import structure_tables
from stochfem.report.figures.structure import ModelFigures
from stochfem.report.inputs import correlation_rows, field_rows, input_rows
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case, read_cases


def _solve_once(problem: BuiltProblem) -> float:
    """Prints the outputs at the means, and returns the seconds that a run takes."""
    spec, folder = problem.spec.model, Path(tempfile.mkdtemp(prefix="stochfem-check-"))
    means = problem.joint.means
    sample = replace(problem.sample(means[None] if spec.traits.is_vectorised else means), at_means=True, folder=folder)
    began = time.perf_counter()
    try:
        runs = checked_runs(np.zeros(1, dtype=np.uint64), problem.model.solve(sample), spec.traits.is_vectorised)
        if runs.failures:
            raise RunFailed(runs.failures[0])
    except RunFailed as failure:
        log = (folder / LOG).read_text(errors="replace").splitlines()[-10:] if (folder / LOG).exists() else []
        message = "\n  ".join([f"the model fails at the means: {failure}", *log])
        if any(folder.iterdir()):
            message += f"\nIts files are in {folder}"
        else:
            folder.rmdir()
        raise StudyStopped(message) from None
    seconds = time.perf_counter() - began
    shutil.rmtree(folder)
    if not spec.traits.is_external and (seconds < 1 or spec.traits.is_vectorised):
        count = 100 if spec.traits.is_vectorised else 1
        usual = problem.sample(np.tile(means, (count, 1)) if spec.traits.is_vectorised else means)
        # The first such run also evaluates the fields' modes.
        for _ in range(2 if problem.fields else 1):
            began = time.perf_counter()
            with contextlib.suppress(RunFailed):
                problem.model.solve(usual)
        seconds = (time.perf_counter() - began) / count
    print("\nAt the means:")
    for name, (values,) in runs.outputs.items():
        shown = (
            f"{len(values):,} values from {short(values.min())} to {short(values.max())}"
            if values.ndim
            else short(values, 7)
        )
        print(f"  {name} = {shown}")
    return seconds


def _show_structure(problem: BuiltProblem, units: dict[str, str], picture: Path | None) -> None:
    if not isinstance(problem.model, HasSketch):
        return
    sketch = problem.model.sketch(problem.at_means())
    for listing in structure_tables(sketch):
        print(f"\n{as_text(listing.columns)}")
    if picture:
        save(ModelFigures(sketch, units).mesh(), picture)
        print(f"\nThe structure is drawn in {picture}.")


def _show_gradients(case: Case, problem: BuiltProblem) -> None:
    with case.located():
        if lines := gradient_lines(case.study, problem):
            print("", *lines, sep="\n")


def main(options: argparse.Namespace) -> None:
    cases, checker = read_cases(options.study), Checker()
    joints = [checker.check(case) for case in cases]
    problem = BuiltProblem(cases[0].study)
    if options.plot and not isinstance(problem.model, HasSketch):
        raise InputError(f"a {problem.spec.model.kind} model has no structure to draw; leave out --plot")
    print(f"{options.study} is valid.")
    study = cases[0].study
    fields = [
        {**row, "terms": problem.fields[name].terms, "variance kept": problem.fields[name].variance_kept}
        for name, row in field_rows(study).items()
    ]
    for rows in (input_rows(study), correlation_rows(study), fields):
        if rows:
            print(f"\n{as_text(columns_of(rows))}")
    if remarks := caution_lines(problem.cautions(), problem.notes()):
        print("", *remarks, sep="\n")
    if isinstance(problem.spec.model, HasRunTable):
        runs = problem.table_runs
        failed = len(checked_runs(np.arange(len(runs.x)), runs.outputs, vectorised=True).failures)
        lacking = f", of which {failed:,} lack an output" if failed else ""
        print(f"\nThe table has {len(runs.x):,} runs{lacking}; nothing needs to be solved.")
        _show_gradients(cases[0], problem)
        return
    seconds = _solve_once(problem)
    _show_structure(problem, study.units, options.plot)
    # A variant that asks for gradients is tested if it has the base's model.
    _show_gradients(
        next((c for c in cases if c.study.design.gradients and c.study.key() == study.key()), cases[0]), problem
    )
    if study.design.size > 50 and any("active" in entry.methods for entry in study.reliability):
        print(
            f"\nNote: active starts from the design's {study.design.size} runs. For few runs, give it a small 'size'."
        )
    print(f"\nOne run takes {duration(seconds)}. Without any stored runs:")
    problems = {study.key(): problem}
    for case, joint in zip(cases, joints, strict=True):
        own = problems.setdefault(case.study.key(), BuiltProblem(case.study))
        print(cost_line(case, own, joint, seconds))
