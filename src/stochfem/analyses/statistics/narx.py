"""The answers of a NARX model: how well its simulations follow the validation runs, and the statistics of its peaks.

A simulation, or free run, predicts a whole history from the inputs and the excitation, with no solved value fed in.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.statistics.outputs import Answer, answers_from_runs
from stochfem.analyses.statistics.records import Diverged, NarxAnswers, Scatter, Trajectories, TrajectoryError
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.narx import NarxFit, time_frozen_prediction, trajectory_errors
from stochfem.numerics.surrogates.records import FitDetails

# The physical points of some runs, and every output there.
Histories = tuple[Array, Mapping[str, Array]]
# A function that gives the model's excitations at some points, from their standard normal and their physical values.
Excite = Callable[[Array, Array], Mapping[str, Array]]
# This many simulations are made at once, since each holds a whole excitation in memory.
_SIMULATIONS_AT_ONCE = 3000


@dataclass(frozen=True)
class NarxResults:
    """All that the simulations of a NARX model give."""

    outputs: dict[str, Answer]
    """The answers for the scalar outputs."""
    narx: NarxAnswers
    trajectories: Trajectories
    sample: dict[str, Array]
    """The inputs and the peaks from which probabilities are counted."""


def _sample_peaks(narx: NarxFit, excite: Excite, count: int) -> dict[str, Array] | None:
    """Return the inputs and the simulated peaks at new points, or None if the model cannot make their excitations."""
    joint = narx.standardised_variables.joint
    u = sobol([count], joint.size, stream(0, "free runs"))
    x = joint.physical(u)
    batches = []
    for rows in blocks(count, _SIMULATIONS_AT_ONCE):
        excitation = excite(u[rows], x[rows])
        if not set(excitation) >= set(narx.structure.excitation):
            return None
        batches.append(narx.predict(x[rows], excitation, histories=False))
    peaks = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return dict(zip(joint.names, x.T, strict=True)) | peaks


def _mean_and_median(errors: Array) -> TrajectoryError:
    """Return the mean and the median of the finite errors. Both are None if there are none."""
    finite = errors[np.isfinite(errors)]
    if not len(finite):
        return TrajectoryError(mean=None, median=None)
    return TrajectoryError(mean=finite.mean(), median=float(np.median(finite)))


def _trajectories_to_show(name: str, step: float, solved: Array, predicted: Array, frozen: Array) -> Trajectories:
    """Return the runs with the median peak, the largest peak and the worst prediction, and the error at each instant.

    The arrays have the shape (runs, times). `predicted` is by the NARX model, and `frozen` by a time-frozen chaos.
    """
    errors = np.nan_to_num(trajectory_errors(predicted, solved), nan=np.inf)
    by_peak = np.argsort(np.abs(solved).max(axis=1))
    shown = {
        "median peak": by_peak[len(by_peak) // 2],
        "largest peak": by_peak[-1],
        "worst prediction": errors.argmax(),
    }
    is_finite = np.isfinite(errors)
    variance = np.where(solved.var(axis=0) > 0, solved.var(axis=0), np.nan)
    return Trajectories(
        name=name,
        times=step * np.arange(solved.shape[1]),
        runs={
            title: {"simulator": solved[i], "PC-NARX": predicted[i], "time-frozen chaos": frozen[i]}
            for title, i in shown.items()
        },
        errors={
            "PC-NARX": ((predicted - solved)[is_finite] ** 2).sum(axis=0) / (is_finite.sum() or np.nan) / variance,
            "time-frozen chaos": np.mean((frozen - solved) ** 2, axis=0) / variance,
        },
    )


def _add_validation(answer: Answer, details: FitDetails, solved: Array, predicted: Array) -> Answer:
    """Return a peak's answer with the fit's details, and its errors in the validation runs that did not diverge."""
    answers, curves = answer
    is_finite = np.isfinite(predicted)
    error = answers.error.replaced(
        validation=relative_error(predicted[is_finite], solved[is_finite]) if is_finite.sum() > 1 else None,
        median_relative=_mean_and_median(np.abs(predicted / solved - 1)).median,
    )
    if is_finite.any():
        scatter = Scatter(solved=solved[is_finite], predicted=predicted[is_finite])
        curves = curves.replaced(predicted={"validation": scatter})
    return answers.replaced(surrogate=details, error=error), curves


def _chosen_terms(narx: NarxFit) -> dict[str, list[str]]:
    """Return the text of the terms in each fitted equation. A history that is the integral of another has none."""
    equations = narx.structure.equations.items()
    return {name: [term.text for term in equation] for name, equation in equations if not isinstance(equation, str)}


def simulate_narx(
    narx: NarxFit, design: Histories, validation: Histories, excite: Excite, count: int, levels: list[float]
) -> NarxResults:
    """Simulate the validation runs and `count` new points, and return the errors and the scalar outputs' statistics.

    If `excite` gives no excitation, the simulated validation runs take the place of the new points. A scalar output
    that is no peak of a history takes its statistics from the design's runs.
    """
    structure = narx.structure
    design_x, design_outputs = design
    x, solved = validation
    predicted = narx.predict(x, solved)
    sample = _sample_peaks(narx, excite, count)
    if sample is None:
        sample = dict(zip(narx.standardised_variables.joint.names, x.T, strict=True)) | predicted
    terms = _chosen_terms(narx)
    degree = narx.chaos.degrees.sum(axis=1).max()
    details = FitDetails(method="narx", terms=sum(map(len, terms.values())), degree=degree)

    outputs = {}
    for name, values in design_outputs.items():
        if values.ndim > 1:
            continue
        peaks = sample[name][np.isfinite(sample[name])] if name in structure.peaks else np.empty(0)
        is_simulated = len(peaks) > 1
        answers, curves = answers_from_runs(peaks if is_simulated else values, levels)
        outputs[name] = answers.replaced(solved_range=(values.min(), values.max())), curves
        # The peak of an excitation is sampled, not predicted.
        if is_simulated and structure.peaks[name] not in structure.excitation:
            outputs[name] = _add_validation(outputs[name], details, solved[name], predicted[name])

    errors = {name: trajectory_errors(predicted[name], solved[name]) for name in structure.equations if name in solved}
    # The figures show the first history that has a peak among the outputs, or else the first of all.
    shown = next((name for name in structure.peaks.values() if name in errors), next(iter(errors)))
    frozen = time_frozen_prediction(narx.standardised_variables, design_x, design_outputs[shown], x)
    narx_answers = NarxAnswers(
        terms=terms,
        trajectory_error={name: _mean_and_median(error) for name, error in errors.items()},
        watched=shown,
        time_frozen_error=trajectory_errors(frozen, solved[shown]).mean(),
        diverged=Diverged(validation=predicted["diverged"].sum(), sample=sample["diverged"].sum()),
        sample=len(sample["diverged"]),
    )
    trajectories = _trajectories_to_show(shown, structure.step, solved[shown], predicted[shown], frozen)
    scalar_sample = {name: values for name, values in sample.items() if values.ndim == 1}
    return NarxResults(outputs, narx_answers, trajectories, scalar_sample)
