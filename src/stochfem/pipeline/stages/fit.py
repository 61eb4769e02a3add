"""The stage of the rule `fit`, which fits a surrogate for each output to the first runs of a design."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.analyses.context import FitOutcome, Fits, SolvedDesign
from stochfem.core.activity import activity
from stochfem.core.errors import InputError
from stochfem.numerics.surrogates.gradients import refit_with_gradients
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.store.designs import read_design
from stochfem.store.layout import FitAtSize, PointsFile
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import write_fits
from stochfem.store.tasks import FitTask
from stochfem.study.built import no_gradients_message


def _lacks_gradients(design: SolvedDesign) -> bool:
    """Return whether a design asks for gradients, yet no run has a complete one for any output."""
    if not design.gradients:
        return False
    return not any(np.isfinite(gradients).all(axis=1).any() for gradients in design.gradients.values())


def _fit_surrogates(problem: StoredProblem, task: FitTask, design: SolvedDesign) -> tuple[Fits, str | None]:
    """Return the fitted surrogates and None, or no surrogates and the reason why the study must stop."""
    reason = design.reason_to_stop(task.failed_runs)
    if reason:
        return Fits(), reason
    if _lacks_gradients(design):
        return Fits(), f"{no_gradients_message(problem.spec)}. The runs are kept."
    options = task.surrogate.options(task.level)
    x, outputs = design.good_with_added()
    if options.method == "none":
        return Fits(), None
    if task.surrogate.narx:
        try:
            return Fits(narx=task.surrogate.fit_narx(problem.joint, x, outputs)), None
        except InputError as error:
            return Fits(), f"the NARX model cannot be fitted: {error}."
    fits = {}
    names = problem.spec.model.output_names
    for number, name in enumerate(names, 1):
        output_options = options
        if name in task.through_zero and options.logarithm is None:
            output_options = replace(options, logarithm=False)
        try:
            with activity(f"fitting the surrogate of {name} (output {number} of {len(names)})"):
                surrogate = fit_output(problem.joint, x, outputs[name], output_options, design.weights)
                if design.gradients is not None:
                    gradients = design.gradients[name][design.runs.good]
                    surrogate = refit_with_gradients(
                        surrogate, problem.joint, x, outputs[name], gradients, output_options
                    )
            fits[name] = surrogate
        except InputError as error:
            return Fits(), f"{name} cannot be fitted: {error}."
    return Fits(fits), None


def fit(path: Path, points_path: Path) -> None:
    """Fit surrogates to the first runs of a design, and write them and their errors into the folder `path`.

    The folder's name is the number of those runs.
    """
    folder = FitAtSize(path)
    problem = StoredProblem(folder.fit.problem)
    task = folder.fit.task.read()
    design = read_design(PointsFile(points_path), folder.size)
    fits, stopped = _fit_surrogates(problem, task, design)
    error = max((getattr(fit.error, task.stop_on) or 0 for fit in fits.outputs.values()), default=0)
    # If the design is sure to grow further, this fit needs no cross-validation.
    is_last = task.target is None or error <= task.target.error or len(design.runs) == task.target.largest
    with_cv = is_last or task.stop_on == "cv"
    write_fits(folder.surrogates, problem.spec, problem.terms, fits, with_cv)
    errors = {name: fit.error.as_record(with_cv) for name, fit in fits.outputs.items()}
    folder.outcome.write(FitOutcome(runs=len(design.runs), error=error, outputs=errors, stopped=stopped))
