"""Rule `answers`: errors, moments, quantiles, density, indices and effects of every output."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.answers.outputs import Answer, from_runs, from_surrogate, from_vector
from stochfem.arrays import Array
from stochfem.stages.design import SolvedDesign, solved_design
from stochfem.stages.fit import reason_to_stop
from stochfem.stages.narx import narx_answers
from stochfem.stages.rounds import rounds
from stochfem.store.files import read_json, write_arrays
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import Fitted, errors_of, read_narx, read_surrogates, write_surrogates
from stochfem.surrogates.fitting import is_constant
from stochfem.surrogates.scalar import relative_error
from stochfem.surrogates.sobol import group_members
from stochfem.surrogates.vector import VectorSurrogate

# The most points of a scatter plot.
_SHOWN = 2000


def _good(design: SolvedDesign, output: str) -> tuple[Array, Array]:
    good = design.runs.good
    return design.x[good], design.runs.outputs[output][good]


def _predicted(surrogate: Fitted, sets: dict[str, tuple[Array, Array]]) -> dict[str, Any]:
    """Solved and predicted values for a scatter plot; of a vector, at the component that varies the most."""
    found = {}
    for label, (x, y) in sets.items():
        shown = slice(None, None, -(-len(y) // _SHOWN))
        pair = y[shown], surrogate.predict(x[shown])
        found[label] = dict(
            zip(
                ("solved", "predicted"),
                pair if y.ndim == 1 else (p[:, np.argmax(surrogate.std)] for p in pair),
                strict=True,
            )
        )
    return found


def _answer(surrogate: Fitted | None, sets: dict[str, tuple[Array, Array]], task: dict[str, Any]) -> Answer:
    y, levels = sets["design"][1], task["quantiles"]
    if surrogate is None:
        summary, details = from_runs(y, levels)
    else:
        if "validation" in sets and not is_constant(sets["validation"][1]):
            held_out = relative_error(surrogate.predict(sets["validation"][0]), sets["validation"][1])
            surrogate.error = replace(surrogate.error, validation=held_out)
        groups = group_members(surrogate._germs.joint, task["groups"])
        summary, details = (
            from_vector(surrogate)
            if isinstance(surrogate, VectorSurrogate)
            else from_surrogate(surrogate, levels, groups)
        )
        summary |= {"surrogate": surrogate.details, "error": errors_of(surrogate)}
        details["predicted"] = _predicted(surrogate, sets)
    return summary | {"solved_range": [y.min(), y.max()]}, details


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
    narx, summaries, details = read_narx(fits[-1] / "surrogates.npz"), {}, {}
    for name in [] if stopped or narx else problem.spec.model.output_names:
        sets = {"design": _good(design, name)} | ({"validation": _good(validation, name)} if validation else {})
        summaries[name], details[name] = _answer(surrogates.get(name), sets, task)
        if task["growth"]["target_error"]:
            summaries[name]["history"] = _history(fits, validation, name)
    write_surrogates(folder / "surrogates.npz", problem.spec, problem.terms, surrogates, with_cv=True, narx=narx)
    counts = {
        "design": len(design.runs),
        "validation": len(validation.runs) if validation else 0,
        "failed": sum(int((~part.runs.good).sum()) for part in (design, validation) if part),
    }
    content = {"stopped": stopped, "runs": counts, "error": outcome["error"], "outputs": summaries, "details": details}
    if narx and validation and not stopped:
        content |= narx_answers(problem, narx, design, validation, task)
    write_arrays(folder / "answers.npz", content)
