"""Rule `fit`: a surrogate for each output, from the first runs of a design."""

from dataclasses import replace
from pathlib import Path

from stochfem.errors import InputError
from stochfem.stages.design import SolvedDesign, solved_design
from stochfem.stages.narx import fit_narx
from stochfem.store.files import read_json, write_json
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import Fitted, errors_of, write_surrogates
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate
from stochfem.surrogates.fitting import fit_surrogate
from stochfem.surrogates.vector import fit_vector


def reason_to_stop(design: SolvedDesign, policy: str, what: str = "runs") -> str | None:
    """Why the study cannot go on with these failed runs, if it cannot."""
    failed, count = int((~design.runs.good).sum()), len(design.runs)
    if not failed:
        return None
    if policy == "stop":
        again = "" if design.tabled else " and try them again with --retry-failed"
        remedy = f"Mend the cause{again}, or go on without them by writing 'failed_runs: drop' in the study."
    elif design.weights is not None:
        remedy = "A quadrature needs every node; mend the cause, or use a sampled design."
    elif count - failed < 3:
        remedy = "Too few are left to go on; mend the cause."
    else:
        return None
    return (
        f"{failed} of {count} {what} failed. The first: {next(iter(design.runs.failures.values())).rstrip('.')}. "
        f"{remedy}"
    )


def fit(round_folder: Path, points_file: Path) -> None:
    """The folder's name is the number of runs, or 0 for a whole grid or table."""
    task_folder = round_folder.parent
    problem, task = StoredProblem.of_task(task_folder), read_json(task_folder / "task.json")
    spec = validate(SurrogateSpec, task["surrogate"])
    options, narx = spec.options(task["level"]), None
    design = solved_design(points_file, slice(int(round_folder.name) or None))
    stopped, good = reason_to_stop(design, task["failed_runs"]), design.runs.good
    surrogates: dict[str, Fitted] = {}
    if spec.narx and not stopped:
        try:
            narx = fit_narx(problem, spec, design)
        except InputError as refusal:
            stopped = f"the NARX model cannot be fitted: {refusal}."
    for name in problem.spec.model.output_names if not stopped and options.method not in ("none", "narx") else []:
        y = design.runs.outputs[name][good]
        own = (
            replace(options, logarithm=False) if name in task["through_zero"] and options.logarithm is None else options
        )
        try:
            surrogates[name] = (fit_surrogate if y.ndim == 1 else fit_vector)(
                problem.joint, design.x[good], y, own, design.weights
            )
        except InputError as refusal:
            stopped = f"{name} cannot be fitted: {refusal}."

    def worst(key: str) -> float:
        return max((getattr(surrogate.error, key) or 0 for surrogate in surrogates.values()), default=0)

    # A round that another is sure to follow needs no cross-validation.
    error, growth = worst(task["stop_on"]), task["growth"]
    with_cv = (
        task["stop_on"] == "cv"
        or not growth
        or error <= growth["target_error"]
        or len(design.runs) == growth["largest"]
    )
    write_surrogates(round_folder / "surrogates.npz", problem.spec, problem.terms, surrogates, with_cv, narx)
    errors = {name: errors_of(surrogate, with_cv) for name, surrogate in surrogates.items()}
    write_json(
        round_folder / "error.json", {"runs": len(design.runs), "error": error, "outputs": errors, "stopped": stopped}
    )
