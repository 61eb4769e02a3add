"""PC-NARX: time histories from a difference equation whose coefficients are a chaos of the inputs.

An equation gives a history's increment as a sum of terms, each a formula of histories at lags such as `v(1)`. LAR picks
the terms on the strongest runs. The coefficients of all runs then come from one least-squares problem, since collinear
terms must cancel, which they do not when each coefficient is fitted alone. Prediction is in free run, from rest.
Histories have shape (runs, times).
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.formula import Formula
from stochfem.numerics.chaos.expansion import term_values
from stochfem.numerics.chaos.indices import Terms, hyperbolic_indices
from stochfem.numerics.chaos.lar import lar_order
from stochfem.numerics.probability.germs import Germs

MAX_LAG = 20
# A prediction has diverged once it is this many times the largest value of any run that was fitted.
_DIVERGED = 30


@dataclass(frozen=True)
class Structure:
    """`equations` go in order. Each is a list of candidate terms, or the name of the history that it integrates."""

    excitation: list[str]
    equations: dict[str, list[Formula] | str]
    peaks: dict[str, str]
    step: float


def _lagged(history: Array, lag: float) -> Array:
    """Before its start a history is zero."""
    return np.pad(history, (int(lag), 0))[: len(history)]


def _triangle(terms: list[Formula], run: Mapping[str, Array], name: str) -> Array:
    """R of [terms, increment] = Q R for one run, scaled by the increments: all that least squares needs of the run."""
    lags, increments = {key: partial(_lagged, history) for key, history in run.items()}, np.diff(run[name], prepend=0)
    columns = np.column_stack([*(np.broadcast_to(term(lags), len(increments)) for term in terms), increments])[1:]
    if not np.isfinite(columns).all():
        raise InputError(f"a term of {name} is not a number in some run; remember that every history starts at 0")
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    return np.asarray(triangle / (np.linalg.norm(increments) or 1))


def _least_squares(matrix: Array, target: Array) -> Array:
    scales = np.linalg.norm(matrix, axis=0)
    scales[scales == 0] = 1
    return np.asarray(np.linalg.lstsq(matrix / scales, target, rcond=1e-13)[0] / scales)


def select_terms(triangles: list[Array], tolerance: float) -> list[int]:
    """The fewest terms whose mean relative residual is within the tolerance, or 1.5 times that of all the terms."""

    def score(chosen: list[int]) -> float:
        residuals = [r[:, -1] - r[:, chosen] @ _least_squares(r[:, chosen], r[:, -1]) for r in triangles]
        return float(np.mean([residual @ residual for residual in residuals]))

    everything = list(range(triangles[0].shape[1] - 1))
    limit, found = max(tolerance, 1.5 * score(everything)), []
    for r in triangles:
        # Mirrored rows have mean zero, so LAR, which centres its candidates, takes these as they are.
        mirrored = np.concatenate([r, -r]).T
        order = [row - 1 for row in lar_order(np.vstack([np.ones(2 * len(r)), mirrored[:-1]]), mirrored[-1])]
        order += [k for k in everything if k not in order]
        chosen = next(order[:count] for count in range(1, len(order) + 1) if score(order[:count]) <= limit)
        while len(chosen) > 1:
            error, shorter = min((score(fewer := [k for k in chosen if k != dropped]), fewer) for dropped in chosen)
            if error > limit:
                break
            chosen = shorter
        found.append(sorted(chosen))
    return min(found, key=lambda chosen: (len(chosen), score(chosen)))


@dataclass(frozen=True, eq=False)
class NarxFit:
    """`coefficients[name]` has a row for each term of that equation and a column for each term of the chaos.

    A history that passes its entry in `limits` has diverged.
    """

    germs: Germs
    chaos: Terms
    structure: Structure
    coefficients: dict[str, Array]
    limits: dict[str, float]

    def predict(self, points: Array, excitation: Mapping[str, Any], histories: bool = True) -> dict[str, Array]:
        """The peaks and, unless `histories` is False, every history, under excitations of shape (points, times).

        A prediction that has diverged is NaN throughout.
        """
        structure = self.structure
        given = {
            name: np.ascontiguousarray(np.atleast_2d(excitation[name]).T, dtype=float) for name in structure.excitation
        }
        psi = term_values(self.germs.families, self.chaos, self.germs.from_physical(points))
        coefficients = {name: matrix @ psi for name, matrix in self.coefficients.items()}
        (times, _), rest = next(iter(given.values())).shape, np.zeros(len(points))
        past = {name: deque([rest] * (MAX_LAG + 1), maxlen=MAX_LAG + 1) for name in (*given, *structure.equations)}
        lags: dict[str, Callable[[float], Array]] = {name: partial(_recent, values) for name, values in past.items()}
        largest = {name: np.abs(given[name]).max(axis=0) if name in given else rest for name in past}
        kept = {name: np.zeros((times, len(points))) for name in structure.equations if histories}
        with np.errstate(all="ignore"):
            for t in range(times):
                for name, values in past.items():
                    values.appendleft(given[name][t] if name in given else values[0])
                if t == 0:
                    continue
                for name, equation in structure.equations.items():
                    if isinstance(equation, str):
                        increment = structure.step / 2 * (past[equation][0] + past[equation][1])
                    else:
                        increment = sum(
                            (row * term(lags) for row, term in zip(coefficients[name], equation, strict=True)), rest
                        )
                    past[name][0] = value = past[name][1] + increment
                    largest[name] = np.maximum(largest[name], np.abs(value))
                    if histories:
                        kept[name][t] = value
        sound = np.all([largest[name] <= limit for name, limit in self.limits.items()], axis=0)
        peaks = {
            peak: np.where(sound | (name in given), largest[name], np.nan) for peak, name in structure.peaks.items()
        }
        return {name: np.where(sound, values, np.nan).T for name, values in kept.items()} | peaks | {"diverged": ~sound}


def _recent(values: "deque[Array]", lag: float) -> Array:
    return values[int(lag)]


def _fitted_histories(histories: Mapping[str, Array], structure: Structure) -> dict[str, Array]:
    """The excitations and the left side of each equation."""
    data = {name: histories[name] for name in structure.excitation}
    modelled = [name for name, equation in structure.equations.items() if not isinstance(equation, str)]
    if len({histories[name].shape for name in (*data, *modelled)}) > 1:
        raise InputError("the histories differ in length; give them all at the same times")
    for name, equation in structure.equations.items():
        if isinstance(equation, str):
            # As in free run, and not as the simulator has it, or the two would drift apart.
            rate = data[equation]
            data[name] = structure.step * (np.cumsum(rate, axis=1) - (rate + rate[:, :1]) / 2)
            continue
        data[name] = history = histories[name]
        if history.ndim != 2 or np.abs(history[:, 0]).max() > 1e-9 * np.abs(history).max():
            raise InputError(f"{name} is not a history that starts from rest; return it at every time, from 0")
    return data


def fit_histories(
    germs: Germs,
    x: Array,
    histories: Mapping[str, Array],
    structure: Structure,
    parameters: list[int],
    degree: int,
    tolerance: float,
) -> NarxFit:
    """The coefficients depend on the variables `parameters`, up to the total `degree`."""
    data, small = _fitted_histories(histories, structure), hyperbolic_indices(len(parameters), degree)
    chaos = Terms(np.array(parameters, dtype=np.int32)[small.variables] * (small.degrees > 0), small.degrees)
    if len(x) < len(chaos) + 2:
        raise InputError(
            f"{len(x)} runs are too few for a chaos of {len(chaos)} terms; list fewer 'parameters', or add runs"
        )
    psi = term_values(germs.families, chaos, germs.from_physical(x))
    runs = [{name: values[i] for name, values in data.items()} for i in range(len(x))]
    equations, coefficients = dict(structure.equations), {}
    watched = next(name for name in (*structure.peaks.values(), *equations) if name in equations)
    strongest = np.argsort(-np.abs(data[watched]).max(axis=1), kind="stable")[:10]
    for name, candidates in structure.equations.items():
        if not isinstance(candidates, str):
            chosen = select_terms([_triangle(candidates, runs[i], name) for i in strongest], tolerance)
            equations[name] = terms = [candidates[k] for k in chosen]
            triangles = np.array([_triangle(terms, run, name) for run in runs])
            pooled = np.einsum("nrk,an->nrka", triangles[..., :-1], psi).reshape(-1, len(terms) * len(chaos))
            coefficients[name] = _least_squares(pooled, triangles[..., -1].ravel()).reshape(len(terms), -1)
    limits = {name: _DIVERGED * float(np.abs(data[name]).max()) for name in equations}
    return NarxFit(germs, chaos, replace(structure, equations=equations), coefficients, limits)


def trajectory_errors(predicted: Array, solved: Array) -> Array:
    """For each run, the mean square error over the history's variance in time."""
    return np.asarray(np.mean((predicted - solved) ** 2, axis=1) / np.maximum(solved.var(axis=1), 1e-300))


def time_frozen(germs: Germs, x: Array, history: Array, points: Array) -> Array:
    """The history at other points, by a separate chaos of all the inputs at each instant. It cannot see the noise."""
    size = germs.joint.size
    terms = hyperbolic_indices(size, 2 if (size + 1) * (size + 2) <= len(x) else 1)
    fitted, asked = (term_values(germs.families, terms, germs.from_physical(some)).T for some in (x, points))
    return asked @ np.linalg.lstsq(fitted, history)[0]
