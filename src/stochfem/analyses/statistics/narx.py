"""The answers of a NARX model: how well its free runs follow the validation runs, and the statistics of its peaks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.statistics.outputs import Answer, from_runs
from stochfem.analyses.statistics.records import Diverged, NarxAnswers, Scatter, Trajectories, TrajectoryError
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.narx import NarxFit, time_frozen_prediction, trajectory_errors
from stochfem.numerics.surrogates.records import FitDetails

# The physical points of some runs, and every output there.
Histories = tuple[Array, Mapping[str, Array]]
# The model's excitations, from the scores and the physical values of some points.
Excite = Callable[[Array, Array], Mapping[str, Array]]


@dataclass(frozen=True)
class FreeRuns:
    """`outputs` are the scalar ones. `sample` holds the inputs and the peaks from which probabilities are counted."""

    outputs: dict[str, Answer]
    narx: NarxAnswers
    trajectories: Trajectories
    sample: dict[str, Array]


def _sampled_peaks(narx: NarxFit, excite: Excite, count: int) -> dict[str, Array] | None:
    """The inputs and the peaks of new points, if the model can make their excitations."""
    joint = narx.standardised_variables.joint
    u, parts = sobol([count], joint.size, stream(0, "free runs")), []
    x = joint.physical(u)
    for rows in blocks(count, 3000):
        excitation = excite(u[rows], x[rows])
        if not set(excitation) >= set(narx.structure.excitation):
            return None
        parts.append(narx.predict(x[rows], excitation, histories=False))
    peaks = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return dict(zip(joint.names, x.T, strict=True)) | peaks


def _typical(errors: Array) -> TrajectoryError:
    finite = errors[np.isfinite(errors)]
    if not len(finite):
        return TrajectoryError(mean=None, median=None)
    return TrajectoryError(mean=finite.mean(), median=float(np.median(finite)))


def _trajectories(name: str, step: float, solved: Array, predicted: Array, frozen: Array) -> Trajectories:
    """The runs with the median and the largest peak and the worst error, and the error at each instant."""
    errors = np.nan_to_num(trajectory_errors(predicted, solved), nan=np.inf)
    by_peak, sound = np.argsort(np.abs(solved).max(axis=1)), np.isfinite(errors)
    shown = {
        "median peak": by_peak[len(by_peak) // 2],
        "largest peak": by_peak[-1],
        "worst prediction": errors.argmax(),
    }
    variance = np.where(solved.var(axis=0) > 0, solved.var(axis=0), np.nan)
    return Trajectories(
        name=name,
        times=step * np.arange(solved.shape[1]),
        runs={
            title: {"simulator": solved[i], "PC-NARX": predicted[i], "time-frozen chaos": frozen[i]}
            for title, i in shown.items()
        },
        errors={
            "PC-NARX": ((predicted - solved)[sound] ** 2).sum(axis=0) / (sound.sum() or np.nan) / variance,
            "time-frozen chaos": np.mean((frozen - solved) ** 2, axis=0) / variance,
        },
    )


def _predicted(answer: Answer, details: FitDetails, solved: Array, predicted: Array) -> Answer:
    """The answer for a peak, with how well it is predicted in the validation runs."""
    (answers, curves), sound = answer, np.isfinite(predicted)
    error = answers.error.replaced(
        validation=relative_error(predicted[sound], solved[sound]) if sound.sum() > 1 else None,
        median_relative=_typical(np.abs(predicted / solved - 1)).median,
    )
    if sound.any():
        curves = curves.replaced(predicted={"validation": Scatter(solved=solved[sound], predicted=predicted[sound])})
    return answers.replaced(surrogate=details, error=error), curves


def free_runs(
    narx: NarxFit, design: Histories, validation: Histories, excite: Excite, count: int, levels: list[float]
) -> FreeRuns:
    """The peaks are those of `count` new points or, where `excite` gives no excitation, of the validation runs."""
    structure, (x, solved), (fitted_x, fitted) = narx.structure, validation, design
    predicted = narx.predict(x, solved)
    sample = (
        _sampled_peaks(narx, excite, count)
        or dict(zip(narx.standardised_variables.joint.names, x.T, strict=True)) | predicted
    )
    terms = {
        name: [term.text for term in equation]
        for name, equation in structure.equations.items()
        if not isinstance(equation, str)
    }
    details = FitDetails(
        method="narx", terms=sum(map(len, terms.values())), degree=narx.chaos.degrees.sum(axis=1).max()
    )
    outputs = {}
    for name, values in fitted.items():
        if values.ndim > 1:
            continue
        peaks = sample[name][np.isfinite(sample[name])] if name in structure.peaks else values[:0]
        answers, curves = from_runs(peaks if len(peaks) > 1 else values, levels)
        outputs[name] = answers.replaced(solved_range=(values.min(), values.max())), curves
        # The peak of an excitation is sampled, not predicted.
        if len(peaks) > 1 and structure.peaks[name] not in structure.excitation:
            outputs[name] = _predicted(outputs[name], details, solved[name], predicted[name])
    errors = {name: trajectory_errors(predicted[name], solved[name]) for name in structure.equations if name in solved}
    watched = next((name for name in structure.peaks.values() if name in errors), next(iter(errors)))
    frozen = time_frozen_prediction(narx.standardised_variables, fitted_x, fitted[watched], x)
    report = NarxAnswers(
        terms=terms,
        trajectory_error={name: _typical(error) for name, error in errors.items()},
        watched=watched,
        time_frozen_error=trajectory_errors(frozen, solved[watched]).mean(),
        diverged=Diverged(validation=predicted["diverged"].sum(), sample=sample["diverged"].sum()),
        sample=len(sample["diverged"]),
    )
    trajectories = _trajectories(watched, structure.step, solved[watched], predicted[watched], frozen)
    return FreeRuns(
        outputs, report, trajectories, {name: values for name, values in sample.items() if values.ndim == 1}
    )
