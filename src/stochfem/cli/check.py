"""`stochfem check`: validate a study, list its inputs, solve it once, and estimate its cost."""

import argparse
import contextlib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.cli.check_cost import Measurements, Stopwatch, cost_lines, estimate_cost
from stochfem.cli.check_gradients import gradient_lines
from stochfem.core.activity import activity
from stochfem.core.arrays import Array
from stochfem.core.cautions import caution_lines
from stochfem.core.errors import InputError, RunFailed, StudyStopped, within
from stochfem.core.figures import save
from stochfem.core.number_format import format_duration
from stochfem.core.processes import available_megabytes
from stochfem.core.tables import as_text, columns_of, format_cell
from stochfem.models.base import LOG
from stochfem.models.protocols import HasRunTable, HasSketch, NeedsPreparation, ShowsOwnMesh, is_solid
from stochfem.models.runs import checked_runs
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint
from stochfem.pipeline.jobs.meter import showing_activity
from stochfem.pipeline.planning.checks import Checker
from stochfem.pipeline.planning.memory import require_case_fits
from stochfem.report.case_tables import structure_tables
from stochfem.report.figures.bodies import own_mesh_plot
from stochfem.report.figures.structure import model_figures
from stochfem.report.inputs import copula_rows, correlation_rows, field_rows, input_rows
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case, read_cases
from stochfem.study.schema import Study

# The number of lines from the end of a failed run's log that are shown.
_LOG_LINES = 10
# A built-in model whose first run is quicker than this is timed again, since that run includes the setting up.
_QUICK_RUN_SECONDS = 1
# A vectorised model is timed on this many points at once.
_TIMED_POINTS = 100
# Active learning mostly needs fewer runs than this, so a larger design would be the main cost.
_LARGE_DESIGN_FOR_ACTIVE = 50


def _failure_message(failure: RunFailed, folder: Path) -> str:
    """Return the message for a failed run at the means, with the end of its log and the folder of any files."""
    log = folder / LOG
    log_lines = log.read_text(errors="replace").splitlines()[-_LOG_LINES:] if log.exists() else []
    message = "\n  ".join([f"the model fails at the means: {failure}", *log_lines])
    return f"{message}\nIts files are in {folder}" if any(folder.iterdir()) else message


def _solve_at_means(problem: BuiltProblem) -> tuple[dict[str, Array], float]:
    """Solve the model once at the means, and return its outputs and the seconds that it took.

    Each output has a first axis of length 1. If the run fails, StudyStopped is raised and the run's files are kept.
    """
    is_vectorised = problem.spec.model.traits.is_vectorised
    folder = Path(tempfile.mkdtemp(prefix="stochfem-check-"))
    means = problem.joint.means
    sample = replace(problem.sample(means[None] if is_vectorised else means), at_means=True, folder=folder)
    stopwatch = Stopwatch()
    try:
        with activity("solving the model at the means"):
            runs = checked_runs(np.zeros(1, dtype=np.uint64), problem.model.solve(sample), is_vectorised)
        if runs.failures:
            raise RunFailed(runs.failures[0])
    except RunFailed as failure:
        message = _failure_message(failure, folder)
        if not any(folder.iterdir()):
            folder.rmdir()
        raise StudyStopped(message) from None
    seconds = stopwatch.wall_seconds() if problem.spec.model.traits.is_external else stopwatch.seconds()
    shutil.rmtree(folder)
    return runs.outputs, seconds


def _check_readings(cases: list[Case], base_outputs: dict[str, Array]) -> None:
    """Raise an InputError if the readings of a case with the base case's model do not fit the sizes of its outputs."""
    lengths = {name: values.size for name, values in base_outputs.items()}
    for case in cases:
        if case.study.measurements and case.study.key() == cases[0].study.key():
            with case.located():
                case.study.check_outputs(lengths)


def _solve_with_given(study: Study, problem: BuiltProblem, given: dict[str, float]) -> None:
    """Raise an InputError if the model has no result with these given values, and the other inputs at their means."""
    changed = BuiltProblem(study.with_constants(study.changed_constants(given)))
    changed.fields = problem.fields
    x = np.array([given.get(name, mean) for name, mean in zip(problem.joint.names, problem.joint.means, strict=True)])
    is_vectorised = study.model.traits.is_vectorised
    try:
        results = changed.model.solve(changed.sample(x[None] if is_vectorised else x))
        reason = checked_runs(np.zeros(1, dtype=np.uint64), results, is_vectorised).failures.get(0)
    except RunFailed as failure:
        reason = str(failure)
    if reason:
        listed = " and ".join(f"{name} = {value:g}" for name, value in given.items())
        raise InputError(f"the model fails with {listed}: {reason.rstrip('.')}; correct these values, or their units")


def _check_given_values(case: Case, problem: BuiltProblem, run_seconds: float) -> None:
    """Raise an InputError if a quick built-in model fails at the extremes of a measurement's given values."""
    is_slow = run_seconds >= _QUICK_RUN_SECONDS or isinstance(problem.model, NeedsPreparation)
    if is_slow or case.study.model.traits.is_external:
        return
    for i, measurement in enumerate(case.study.measurements):
        with case.located(), within("updating", "measurements", i, "given"):
            for given in measurement.extreme_given():
                _solve_with_given(case.study, problem, given)


def _seconds_per_run(problem: BuiltProblem, first_run_seconds: float) -> float:
    """Return the time of a typical run. A quick built-in model is timed again; for any other, the first run counts."""
    traits = problem.spec.model.traits
    if is_solid(problem.model) or isinstance(problem.model, NeedsPreparation):
        # Such a model is prepared for the means, where its iteration starts from the answer.
        u = stream(0, "check").standard_normal((1, problem.joint.size))
        stopwatch = Stopwatch()
        with contextlib.suppress(RunFailed), activity("timing a random run"):
            problem.model.solve(problem.sample(problem.joint.physical(u)[0]))
        return max(first_run_seconds, stopwatch.seconds())
    if traits.is_external or (first_run_seconds >= _QUICK_RUN_SECONDS and not traits.is_vectorised):
        return first_run_seconds
    means = problem.joint.means
    count = _TIMED_POINTS if traits.is_vectorised else 1
    sample = problem.sample(np.tile(means, (count, 1)) if traits.is_vectorised else means)
    # The first such run also evaluates the fields' modes, so with fields the second one is timed.
    for _ in range(2 if problem.fields else 1):
        stopwatch = Stopwatch()
        with contextlib.suppress(RunFailed):
            problem.model.solve(sample)
    return stopwatch.seconds() / count


def _print_outputs(outputs: dict[str, Array]) -> None:
    """Print the outputs of the run at the means: the value of a scalar, and the size and range of a vector."""
    print("\nAt the means of the inputs:")
    for name, (values,) in outputs.items():
        if values.ndim:
            print(f"  {name} = {len(values):,} values from {format_cell(values.min())} to {format_cell(values.max())}")
        else:
            print(f"  {name} = {format_cell(values, 7)}")


def _print_inputs(study: Study, problem: BuiltProblem, measured: Measurements) -> None:
    """Print the tables of the inputs, dependence and fields, and then the notes and cautions that need no run."""
    with measured.timing("fields"):
        random_fields = problem.fields
    fields = [
        {**row, "terms": random_fields[name].terms, "variance kept": random_fields[name].variance_kept}
        for name, row in field_rows(study).items()
    ]
    for rows in (input_rows(study), correlation_rows(study), copula_rows(study), fields):
        if rows:
            print(f"\n{as_text(columns_of(rows))}")
    with measured.timing("preparation"):
        _ = problem.prepared
    with measured.timing("review"), activity("examining the model at the means"):
        cautions = [*problem.cautions(), *study.cautions_on_readings(study.all_units)]
    cautions = [caution for caution in cautions if caution.code not in study.accept]
    lines = caution_lines(cautions, [*problem.notes(), *study.notes_on_readings])
    if lines:
        print("", *lines, sep="\n")


def _print_table_size(problem: BuiltProblem) -> None:
    """Print how many runs the file of a `table` model has, and how many of them lack an output."""
    runs = problem.table_runs
    failed = len(checked_runs(np.arange(len(runs.x)), runs.outputs, vectorised=True).failures)
    lacking = f", of which {failed:,} lack an output" if failed else ""
    print(f"\nThe table has {len(runs.x):,} runs{lacking}; nothing needs to be solved.")


def _show_structure(problem: BuiltProblem, units: dict[str, str], picture: Path | None) -> None:
    """Print the tables of a structure's loads and materials, and draw it in the file `picture` if one is given."""
    if picture and isinstance(problem.model, ShowsOwnMesh):
        save(own_mesh_plot(problem.model.mesh_sketch()), picture)
        print(f"\nThe mesh is drawn in {picture}.")
    if not isinstance(problem.model, HasSketch):
        return
    sketch = problem.model.sketch(problem.at_means())
    for table in structure_tables(sketch):
        print(f"\n{as_text(table.columns)}")
    if picture:
        save(model_figures(sketch, units).mesh(), picture)
        print(f"\nThe structure is drawn in {picture}.")


def _case_for_gradient_test(cases: list[Case]) -> Case:
    """Return the first case that asks for gradients and has the same problem as the base case, or else the base."""
    for case in cases:
        if case.study.design.gradients and case.study.key() == cases[0].study.key():
            return case
    return cases[0]


def _print_gradient_test(case: Case, problem: BuiltProblem) -> None:
    """Test the model's gradients if the case asks for them, and print the result or any advice."""
    with case.located():
        lines = gradient_lines(case.study, problem)
    if lines:
        print("", *lines, sep="\n")


def _print_costs(cases: list[Case], joints: list[Joint], base_problem: BuiltProblem, measured: Measurements) -> None:
    """Print the time of one run, and then the number of runs and the total time for each case."""
    study = cases[0].study
    if study.design.size > _LARGE_DESIGN_FOR_ACTIVE and any("active" in entry.methods for entry in study.reliability):
        print(
            f"\nNote: the method 'active' starts from all {study.design.size} runs of the design. If runs are "
            "expensive, give the design a small 'size'."
        )
    print(f"\nOne run takes {format_duration(measured.run_seconds)}. If no runs are stored yet, the study needs:")
    problems = {study.key(): base_problem}
    for case, joint in zip(cases, joints, strict=True):
        problem = problems.setdefault(case.study.key(), BuiltProblem(case.study))
        cost = estimate_cost(case.study, problem, joint, base_problem.model, measured)
        print(*cost_lines(case, cost), sep="\n")


@showing_activity()
def main(options: argparse.Namespace) -> None:
    """Validate every case of the study, and print the base case's inputs, its run at the means and the costs."""
    cases = read_cases(options.study)
    checker = Checker()
    for case in cases:
        require_case_fits(case, {}, available_megabytes())
    joints = [checker.check(case) for case in cases]
    for case, joint in zip(cases, joints, strict=True):
        require_case_fits(case, {name: len(columns) for name, columns in joint.fields.items()}, available_megabytes())
    study = cases[0].study
    problem = BuiltProblem(study)
    if options.plot and not isinstance(problem.model, HasSketch | ShowsOwnMesh):
        raise InputError(f"a {study.model.kind} model has no structure to draw; leave out --plot")
    print(f"{options.study} is valid.")
    measured = Measurements()
    _print_inputs(study, problem, measured)
    if isinstance(study.model, HasRunTable):
        _print_table_size(problem)
        _print_gradient_test(cases[0], problem)
        return
    outputs, first_run_seconds = _solve_at_means(problem)
    _check_readings(cases, outputs)
    _check_given_values(cases[0], problem, first_run_seconds)
    measured.run_seconds = _seconds_per_run(problem, first_run_seconds)
    measured.output_sizes = [values.size for values in outputs.values()]
    _print_outputs(outputs)
    _show_structure(problem, study.units, options.plot)
    _print_gradient_test(_case_for_gradient_test(cases), problem)
    _print_costs(cases, joints, problem, measured)
