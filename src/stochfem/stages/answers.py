"""Rule `answers`: errors, moments, quantiles, density, indices and effects of every output."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from stochfem.analysis import statistics
from stochfem.analysis.fitting import cross_validate, is_constant
from stochfem.analysis.sobol import group_members, univariate_effects
from stochfem.analysis.surrogate import Surrogate, relative_error, score_function
from stochfem.arrays import Array
from stochfem.designs.sampling import stream
from stochfem.stages.design import SolvedDesign, solved_design
from stochfem.stages.files import read_json, write_arrays
from stochfem.stages.fit import options_of, reason_to_stop
from stochfem.stages.problem import StoredProblem
from stochfem.stages.rounds import rounds
from stochfem.stages.surrogates import errors_of, read_surrogates, write_surrogates

SAMPLES = 1_000_000
# The most points of a scatter plot.
_SHOWN = 2000


def _good(design: SolvedDesign, output: str) -> tuple[Array, Array]:
    good = design.runs.good
    return design.x[good], design.runs.outputs[output][good]


def _from_runs(y: Array, levels: list[float]) -> tuple[dict[str, Any], dict[str, Any]]:
    y = y * 0 + y[0] if is_constant(y) else y
    summary = statistics.describe(y, levels) | {
        "intervals": statistics.bootstrap_intervals(y, levels, stream(0, "bootstrap")),
        "surrogate": {"method": "none", "terms": None, "degree": None},
        "error": dict.fromkeys(("loo", "cv", "validation")),
        "sobol": None,
    }
    return summary, {"density": statistics.density(y) if summary["std"] else None}


def _from_surrogate(
    surrogate: Surrogate, levels: list[float], groups: dict[str, list[str]]
) -> tuple[dict[str, Any], dict[str, Any]]:
    columns, function = score_function(surrogate)
    y = statistics.sample(function, len(columns), SAMPLES, stream(0, "statistics"))
    indices = surrogate.sobol()
    summary = statistics.describe(y, levels) | {
        "mean": surrogate.mean,
        "std": surrogate.std,
        "surrogate": surrogate.details,
        "error": errors_of(surrogate),
        "sobol": {
            "first": indices.first,
            "total": indices.total,
            "modes": indices.modes,
            "groups": {
                group: dict(zip(("first", "total"), indices.group(members), strict=True))
                | {"sum_of_first": sum(indices.first[member] or 0 for member in members) if surrogate.std else None}
                for group, members in groups.items()
            },
            "interactions": {":".join(names): share for names, share in indices.interactions.items()},
        },
    }
    details = {
        "density": statistics.density(y) if surrogate.std else None,
        "effects": univariate_effects(surrogate._expansion, surrogate._germs),
    }
    return summary, details


def _history(folders: list[Path], validation: SolvedDesign | None, output: str) -> list[dict[str, Any]]:
    """The errors of each round of a growing design."""
    history = []
    for folder in folders:
        outcome = read_json(folder / "error.json")
        entry = {"runs": outcome["runs"]} | {
            key: outcome["outputs"][output][key] for key in ("loo", "cv", "validation")
        }
        if validation:
            x, y = _good(validation, output)
            entry["validation"] = relative_error(read_surrogates(folder / "surrogates.npz")[output].predict(x), y)
        history.append(entry)
    return history


def answers(folder: Path, points_file: Path, validation_file: Path | None = None) -> None:
    problem, task = StoredProblem.of_task(folder), read_json(folder / "task.json")
    fits = list(rounds(problem.folder, task["growth"]))
    design = solved_design(points_file, slice(int(fits[-1].name) or None))
    validation = solved_design(validation_file, slice(task["validation"]["size"])) if validation_file else None
    outcome = read_json(fits[-1] / "error.json")
    stopped = outcome["stopped"] or (validation and reason_to_stop(validation, task["failed_runs"], "validation runs"))
    surrogates = {} if stopped else read_surrogates(fits[-1] / "surrogates.npz")
    summaries, details = {}, {}
    for name in [] if stopped else problem.spec.model.output_names:
        x, y = _good(design, name)
        if name not in surrogates:
            summaries[name], details[name] = _from_runs(y, task["quantiles"])
        else:
            surrogate, sets = (
                surrogates[name],
                {"design": (x, y)} | ({"validation": _good(validation, name)} if validation else {}),
            )
            if surrogate.std and surrogate.error.cv is None and design.weights is None:
                cv = cross_validate(problem.joint, x, y, options_of(fits[-1].parent))
                surrogate.error = replace(surrogate.error, _cross_validate=lambda cv=cv: cv)  # type: ignore[misc]
            if validation and not is_constant(sets["validation"][1]):
                held_out = relative_error(surrogate.predict(sets["validation"][0]), sets["validation"][1])
                surrogate.error = replace(surrogate.error, validation=held_out)
            summaries[name], details[name] = _from_surrogate(
                surrogate, task["quantiles"], group_members(problem.joint, task["groups"])
            )
            details[name]["predicted"] = {
                label: {"solved": solved[shown], "predicted": surrogate.predict(points[shown])}
                for label, (points, solved) in sets.items()
                for shown in [slice(None, None, -(-len(solved) // _SHOWN))]
            }
            if task["growth"]["target_error"]:
                summaries[name]["history"] = _history(fits, validation, name)
        summaries[name]["solved_range"] = [float(y.min()), float(y.max())]
    write_surrogates(folder / "surrogates.npz", problem.spec, problem.terms, surrogates, with_cv=True)
    counts = {
        "design": len(design.runs),
        "validation": len(validation.runs) if validation else 0,
        "failed": sum(int((~part.runs.good).sum()) for part in (design, validation) if part),
    }
    content = {"stopped": stopped, "runs": counts, "error": outcome["error"], "outputs": summaries, "details": details}
    write_arrays(folder / "answers.npz", content)
