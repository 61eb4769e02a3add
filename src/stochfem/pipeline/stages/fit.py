"""Rule `fit`: a surrogate for each output, from the first runs of a design."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.analyses.context import FitOutcome, Fits, SolvedDesign
from stochfem.core.errors import InputError
from stochfem.numerics.surrogates.gradients import with_gradients
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.store.designs import read_design
from stochfem.store.layout import FitAtSize, PointsFile
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import write_fits
from stochfem.store.tasks import FitTask
from stochfem.study.built import no_gradients


def _fitted(problem: StoredProblem, task: FitTask, design: SolvedDesign) -> tuple[Fits, str | None]:
    """The fits, or the reason why there are none."""
    if reason := design.reason_to_stop(task.failed_runs):
        return Fits(), reason
    if design.gradients and not any(np.isfinite(slopes).all(axis=1).any() for slopes in design.gradients.values()):
        return Fits(), f"{no_gradients(problem.spec)}. The runs are kept."
    options, (x, outputs) = task.surrogate.options(task.level), design.good()
    if options.method == "none":
        return Fits(), None
    if task.surrogate.narx:
        try:
            return Fits(narx=task.surrogate.fit_narx(problem.joint, x, outputs)), None
        except InputError as refusal:
            return Fits(), f"the NARX model cannot be fitted: {refusal}."
    fits = {}
    for name in problem.spec.model.output_names:
        own = replace(options, logarithm=False) if name in task.through_zero and options.logarithm is None else options
        try:
            fits[name] = fit_output(problem.joint, x, outputs[name], own, design.weights)
            if design.gradients is not None:
                slopes = design.gradients[name][design.runs.good]
                fits[name] = with_gradients(fits[name], problem.joint, x, outputs[name], slopes, own)
        except InputError as refusal:
            return Fits(), f"{name} cannot be fitted: {refusal}."
    return Fits(fits), None


def fit(path: Path, points_path: Path) -> None:
    folder = FitAtSize(path)
    problem, task = StoredProblem(folder.fit.problem), folder.fit.task.read()
    design = read_design(PointsFile(points_path), folder.size)
    fits, stopped = _fitted(problem, task, design)
    error = max((getattr(fit.error, task.stop_on) or 0 for fit in fits.outputs.values()), default=0)
    # A round that another is sure to follow needs no cross-validation.
    is_last = task.target is None or error <= task.target.error or len(design.runs) == task.target.largest
    with_cv = is_last or task.stop_on == "cv"
    write_fits(folder.surrogates, problem.spec, problem.terms, fits, with_cv)
    errors = {name: fit.error.measured(with_cv) for name, fit in fits.outputs.items()}
    folder.outcome.write(FitOutcome(runs=len(design.runs), error=error, outputs=errors, stopped=stopped))
