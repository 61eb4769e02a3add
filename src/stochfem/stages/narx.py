"""The rules `fit` and `answers` for `method: narx`."""

from typing import Any

import numpy as np

from stochfem.answers.outputs import from_runs
from stochfem.arrays import Array, blocks
from stochfem.designs.sampling import sobol, stream
from stochfem.probability.germs import Germs
from stochfem.stages.design import SolvedDesign
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import point_ids
from stochfem.study.surrogate import SurrogateSpec
from stochfem.surrogates.narx import Narx, fit_histories, time_frozen, trajectory_errors
from stochfem.surrogates.scalar import relative_error


def _good(design: SolvedDesign) -> tuple[Array, dict[str, Array]]:
    return design.x[design.runs.good], design.runs[design.runs.good].outputs


def fit_narx(problem: StoredProblem, spec: SurrogateSpec, design: SolvedDesign) -> Narx:
    assert spec.narx is not None
    joint, degree = problem.joint, max(spec.degree.each or [spec.degree.max]) if spec.degree else 2
    parameters = sorted(map(joint.names.index, spec.narx.parameters or joint.names))
    germs = Germs.choose(joint, spec.polynomials or "classical")
    return fit_histories(germs, *_good(design), spec.narx.structure(), parameters, degree, spec.narx.tolerance)


def _free_runs(problem: StoredProblem, narx: Narx, count: int) -> dict[str, Array] | None:
    """The inputs and the peaks of new points, if the model can make their excitations."""
    u, parts = sobol([count], problem.joint.size, stream(0, "free runs")), []
    x = problem.joint.physical(u)
    for rows in blocks(count, 3000):
        excitation = problem.model.excitation(problem.sample(x[rows], point_ids(u[rows])))
        if not set(excitation) >= set(narx._structure.excitation):
            return None
        parts.append(narx.predict(x[rows], excitation, histories=False))
    return dict(zip(problem.joint.names, x.T, strict=True)) | {
        key: np.concatenate([p[key] for p in parts]) for key in parts[0]
    }


def _middle(values: Array, how: Any) -> float | None:
    return float(how(values[np.isfinite(values)])) if np.isfinite(values).any() else None


def _trajectories(
    narx: Narx, design: SolvedDesign, x: Array, name: str, solved: Array, predicted: Array
) -> dict[str, Any]:
    """The runs with the median and the largest peak and the worst error, and the error at each instant."""
    fitted_x, fitted = _good(design)
    frozen, errors = (
        time_frozen(narx._germs, fitted_x, fitted[name], x),
        np.nan_to_num(trajectory_errors(predicted, solved), nan=np.inf),
    )
    by_peak, sound = np.argsort(np.abs(solved).max(axis=1)), np.isfinite(errors)
    shown = {
        "median peak": by_peak[len(by_peak) // 2],
        "largest peak": by_peak[-1],
        "worst prediction": errors.argmax(),
    }
    variance = np.where(solved.var(axis=0) > 0, solved.var(axis=0), np.nan)
    return {
        "name": name,
        "times": narx._structure.step * np.arange(solved.shape[1]),
        "runs": {
            title: {"simulator": solved[i], "PC-NARX": predicted[i], "time-frozen chaos": frozen[i]}
            for title, i in shown.items()
        },
        "errors": {
            "PC-NARX": ((predicted - solved)[sound] ** 2).sum(axis=0) / (sound.sum() or np.nan) / variance,
            "time-frozen chaos": np.mean((frozen - solved) ** 2, axis=0) / variance,
        },
        "frozen_error": float(trajectory_errors(frozen, solved).mean()),
    }


def narx_answers(
    problem: StoredProblem, narx: Narx, design: SolvedDesign, validation: SolvedDesign, task: dict[str, Any]
) -> dict[str, Any]:
    """`outputs` and `details` for the scalar outputs, `narx` for the histories, and the `sample` of the peaks."""
    structure, (x, solved) = narx._structure, _good(validation)
    predicted = narx.predict(x, solved)
    sample = (
        _free_runs(problem, narx, task["free_runs"]) or dict(zip(problem.joint.names, x.T, strict=True)) | predicted
    )
    errors = {name: trajectory_errors(predicted[name], solved[name]) for name in structure.equations if name in solved}
    watched = next((name for name in structure.peaks.values() if name in errors), next(iter(errors)))
    trajectories = _trajectories(narx, design, x, watched, solved[watched], predicted[watched])
    terms = {
        name: [term.text for term in equation]
        for name, equation in structure.equations.items()
        if not isinstance(equation, str)
    }
    outputs, details = {}, {}
    for name, values in _good(design)[1].items():
        if values.ndim > 1:
            continue
        peaks = sample[name][np.isfinite(sample[name])] if name in structure.peaks else values[:0]
        outputs[name], details[name] = from_runs(peaks if len(peaks) > 1 else values, task["quantiles"])
        outputs[name]["solved_range"] = [values.min(), values.max()]
        # The peak of an excitation is sampled, not predicted.
        if len(peaks) > 1 and structure.peaks[name] not in structure.excitation:
            sound = np.isfinite(predicted[name])
            pair = {"solved": solved[name][sound], "predicted": predicted[name][sound]}
            outputs[name]["surrogate"] = {
                "method": "narx",
                "terms": sum(map(len, terms.values())),
                "degree": int(narx._chaos.degrees.sum(axis=1).max()),
            }
            outputs[name]["error"] |= {
                "validation": relative_error(pair["predicted"], pair["solved"]) if sound.sum() > 1 else None,
                "median_relative": _middle(np.abs(predicted[name] / solved[name] - 1), np.median),
            }
            details[name] |= {"predicted": {"validation": pair} if sound.any() else None}
    report = {
        "terms": terms,
        "trajectory_error": {
            name: {"mean": _middle(e, np.mean), "median": _middle(e, np.median)} for name, e in errors.items()
        },
        "watched": watched,
        "time_frozen_error": trajectories.pop("frozen_error"),
        "diverged": {"validation": int(predicted["diverged"].sum()), "sample": int(sample["diverged"].sum())},
        "sample": len(sample["diverged"]),
    }
    scalars = {name: values for name, values in sample.items() if values.ndim == 1}
    return {"outputs": outputs, "details": details | {":trajectories": trajectories}, "narx": report, "sample": scalars}
