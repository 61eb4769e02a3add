"""PC-NARX: time histories from a difference equation whose coefficients are a chaos of the inputs.

An equation gives a history's increment as a sum of terms, each a formula of histories at lags such as `v(1)`. LAR picks
the terms on the runs with the largest response. The coefficients of all runs then come from one least-squares problem,
since collinear terms must cancel, which they do not when each coefficient is fitted alone.

Prediction is in free run: it starts from rest, and each step builds on the predicted earlier steps. Histories have
shape (runs, times).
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
from stochfem.numerics.probability.standardised_variables import StandardisedVariables

# The most time steps that a term may look back.
MAX_LAG = 20
# A prediction has diverged once it is this many times the largest value of any run that was fitted.
_DIVERGED = 30
# The terms are chosen on this many runs with the largest response, which show the most nonlinearity.
_RUNS_FOR_SELECTION = 10
# Where even all the terms miss the tolerance, a selection may have this many times their error.
_ALLOWED_ERROR_FACTOR = 1.5
# A history starts from rest if its first values are within this share of its largest.
_AT_REST = 1e-9


@dataclass(frozen=True)
class Structure:
    """The form of a NARX model, without its coefficients.

    `excitation` names the histories that drive it. The `equations` are evaluated in their order: each history has a
    list of terms for its increment, or the name of the history whose integral it is. `peaks` maps the name of each
    peak output to its history, and `step` is the time step.
    """

    excitation: list[str]
    equations: dict[str, list[Formula] | str]
    peaks: dict[str, str]
    step: float


def _lagged(history: Array, lag: float) -> Array:
    """Return one run's history delayed by `lag` time steps, with zeros before its start."""
    return np.pad(history, (int(lag), 0))[: len(history)]


def _regression_triangle(terms: list[Formula], run: Mapping[str, Array], name: str) -> Array:
    """Return the triangle R of the QR factorisation of [terms, increments of the history `name`] over one run's times.

    R holds all that least squares needs of the run. It is divided by the norm of the increments, so that residuals are
    relative and all runs count alike.
    """
    lagged = {key: partial(_lagged, history) for key, history in run.items()}
    increments = np.diff(run[name], prepend=0)
    term_columns = [np.broadcast_to(term(lagged), len(increments)) for term in terms]
    columns = np.column_stack([*term_columns, increments])[1:]
    if not np.isfinite(columns).all():
        raise InputError(f"a term of {name} is not a number in some run; remember that every history starts at 0")
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    return np.asarray(triangle / (np.linalg.norm(increments) or 1))


def _least_squares(matrix: Array, target: Array) -> Array:
    """Return the least-squares solution of matrix @ x = target, with the columns scaled alike for the solve."""
    scales = np.linalg.norm(matrix, axis=0)
    scales[scales == 0] = 1
    return np.asarray(np.linalg.lstsq(matrix / scales, target, rcond=1e-13)[0] / scales)


def _mean_residual(triangles: list[Array], chosen: list[int]) -> float:
    """Return the mean, over the runs, of the relative squared residual when each is fitted with the chosen terms."""
    squares = []
    for triangle in triangles:
        target = triangle[:, -1]
        residual = target - triangle[:, chosen] @ _least_squares(triangle[:, chosen], target)
        squares.append(residual @ residual)
    return float(np.mean(squares))


def _rank_terms(triangle: Array) -> list[int]:
    """Return the indices of all the candidate terms in the order in which LAR takes them on one run."""
    # Mirrored rows have mean zero, so LAR, which centres its candidates, takes these as they are.
    mirrored = np.concatenate([triangle, -triangle]).T
    candidates = mirrored[:-1]
    with_constant = np.vstack([np.ones(2 * len(triangle)), candidates])
    order = [row - 1 for row in lar_order(with_constant, mirrored[-1])]
    return order + [k for k in range(len(candidates)) if k not in order]


def _drop_needless_terms(triangles: list[Array], chosen: list[int], limit: float) -> list[int]:
    """Return the chosen terms after backward elimination, which goes on while the mean residual is within `limit`."""
    while len(chosen) > 1:
        subsets = [[k for k in chosen if k != dropped] for dropped in chosen]
        error, best_subset = min((_mean_residual(triangles, subset), subset) for subset in subsets)
        if error > limit:
            break
        chosen = best_subset
    return chosen


def select_terms(triangles: list[Array], tolerance: float) -> list[int]:
    """Return the indices of the fewest candidate terms whose mean relative residual is within the tolerance.

    `triangles` holds each run's `_regression_triangle`. The tolerance is raised to 1.5 times the residual of all the
    terms together, if that is more. Each run proposes a selection, and the shortest wins.
    """
    all_terms = list(range(triangles[0].shape[1] - 1))
    limit = max(tolerance, _ALLOWED_ERROR_FACTOR * _mean_residual(triangles, all_terms))
    proposals = []
    for triangle in triangles:
        order = _rank_terms(triangle)
        prefixes = (order[:count] for count in range(1, len(order) + 1))
        chosen = next(prefix for prefix in prefixes if _mean_residual(triangles, prefix) <= limit)
        proposals.append(sorted(_drop_needless_terms(triangles, chosen, limit)))
    return min(proposals, key=lambda chosen: (len(chosen), _mean_residual(triangles, chosen)))


def _value_at_lag(recent: "deque[Array]", lag: float) -> Array:
    """Return a history's values `lag` time steps ago, from its recent values with the newest first."""
    return recent[int(lag)]


@dataclass(frozen=True, eq=False)
class NarxFit:
    """A fitted PC-NARX model, whose `structure` holds only the selected terms.

    `coefficients[name]` has a row for each term of that equation and a column for each term of the `chaos`. A history
    whose absolute value passes its entry in `limits` has diverged.
    """

    standardised_variables: StandardisedVariables
    chaos: Terms
    structure: Structure
    coefficients: dict[str, Array]
    limits: dict[str, float]

    def _free_run(
        self, points: Array, excitation: dict[str, Array], keep_histories: bool
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Step the equations through time from rest, and return the histories and their largest absolute values.

        The excitations and the histories have shape (times, points). Without `keep_histories` the first result is
        empty. The second also covers the excitations.
        """
        equations = self.structure.equations
        variables = self.standardised_variables
        psi = term_values(variables.families, self.chaos, variables.from_physical(points))
        coefficients = {name: matrix @ psi for name, matrix in self.coefficients.items()}
        times = len(next(iter(excitation.values())))
        at_rest = np.zeros(len(points))
        # The last few values of each history, the newest first.
        recent = {name: deque([at_rest] * (MAX_LAG + 1), maxlen=MAX_LAG + 1) for name in (*excitation, *equations)}
        lagged: dict[str, Callable[[float], Array]] = {name: partial(_value_at_lag, recent[name]) for name in recent}
        largest = {name: np.abs(excitation[name]).max(axis=0) if name in excitation else at_rest for name in recent}
        histories = {name: np.zeros((times, len(points))) for name in equations if keep_histories}
        for time in range(times):
            # A predicted history repeats its last value until its equation has been evaluated.
            for name, values in recent.items():
                values.appendleft(excitation[name][time] if name in excitation else values[0])
            if time == 0:
                continue
            for name, equation in equations.items():
                if isinstance(equation, str):
                    increment = self.structure.step / 2 * (recent[equation][0] + recent[equation][1])
                else:
                    pairs = zip(coefficients[name], equation, strict=True)
                    increment = sum((coefficient * term(lagged) for coefficient, term in pairs), at_rest)
                value = recent[name][1] + increment
                recent[name][0] = value
                largest[name] = np.maximum(largest[name], np.abs(value))
                if keep_histories:
                    histories[name][time] = value
        return histories, largest

    def predict(self, points: Array, excitation: Mapping[str, Any], histories: bool = True) -> dict[str, Array]:
        """Return, by name, the predicted histories and peaks at physical points, and a mask "diverged" of those points.

        Excitations and histories have shape (points, times). If `histories` is False, they are left out of the result.
        A prediction that has diverged is NaN throughout.
        """
        by_time = {
            name: np.ascontiguousarray(np.atleast_2d(excitation[name]).T, dtype=float)
            for name in self.structure.excitation
        }
        with np.errstate(all="ignore"):
            predicted, largest = self._free_run(points, by_time, histories)
        is_stable = np.all([largest[name] <= limit for name, limit in self.limits.items()], axis=0)
        results = {name: np.where(is_stable, values, np.nan).T for name, values in predicted.items()}
        for peak, name in self.structure.peaks.items():
            # The peak of an excitation is known even where the response has diverged.
            results[peak] = np.where(is_stable | (name in by_time), largest[name], np.nan)
        results["diverged"] = ~is_stable
        return results


def _training_histories(histories: Mapping[str, Array], structure: Structure) -> dict[str, Array]:
    """Return the histories that the fit needs: the excitations, and the one on the left side of each equation.

    An integral is computed here by the trapezoidal rule. An InputError is raised if the histories differ in length, or
    if a modelled one does not start from rest.
    """
    training = {name: histories[name] for name in structure.excitation}
    modelled = [name for name, equation in structure.equations.items() if not isinstance(equation, str)]
    if len({histories[name].shape for name in (*training, *modelled)}) > 1:
        raise InputError("the histories differ in length; give them all at the same times")
    for name, equation in structure.equations.items():
        if isinstance(equation, str):
            # The rule must be that of the free run and not the simulator's, or the two would drift apart.
            rate = training[equation]
            training[name] = structure.step * (np.cumsum(rate, axis=1) - (rate + rate[:, :1]) / 2)
            continue
        history = histories[name]
        if history.ndim != 2 or np.abs(history[:, 0]).max() > _AT_REST * np.abs(history).max():
            raise InputError(f"{name} is not a history that starts from rest; return it at every time, from 0")
        training[name] = history
    return training


def _fit_equation(terms: list[Formula], runs: list[dict[str, Array]], name: str, psi: Array) -> Array:
    """Return the chaos coefficients of every term of one equation, shape (terms, chaos terms), from all runs at once.

    `psi` holds the chaos terms at the runs, shape (chaos terms, runs).
    """
    triangles = np.array([_regression_triangle(terms, run, name) for run in runs])
    # A row for each run n and row r of its triangle, and a column for each equation term k and chaos term a.
    matrix = np.einsum("nrk,an->nrka", triangles[..., :-1], psi).reshape(-1, len(terms) * len(psi))
    return _least_squares(matrix, triangles[..., -1].ravel()).reshape(len(terms), -1)


def fit_histories(
    variables: StandardisedVariables,
    x: Array,
    histories: Mapping[str, Array],
    structure: Structure,
    parameters: list[int],
    degree: int,
    tolerance: float,
) -> NarxFit:
    """Return the PC-NARX model that is fitted to the histories of the runs at the physical points x.

    Each equation's terms are selected from the structure's candidates, to within `tolerance`. Their coefficients are a
    chaos of this total `degree` in the variables whose indices `parameters` lists.
    """
    training = _training_histories(histories, structure)
    # The terms are built over the parameters alone, which are then renumbered as variables of the whole problem.
    local = hyperbolic_indices(len(parameters), degree)
    chaos = Terms(np.array(parameters, dtype=np.int32)[local.variables] * (local.degrees > 0), local.degrees)
    if len(x) < len(chaos) + 2:
        raise InputError(
            f"{len(x)} runs are too few for a chaos of {len(chaos)} terms; list fewer 'parameters', or add runs"
        )
    psi = term_values(variables.families, chaos, variables.from_physical(x))
    runs = [{name: values[i] for name, values in training.items()} for i in range(len(x))]
    equations = dict(structure.equations)
    # Runs are ranked by the first predicted history that has a peak, or else by the first equation's.
    response = next(name for name in (*structure.peaks.values(), *equations) if name in equations)
    strongest = np.argsort(-np.abs(training[response]).max(axis=1), kind="stable")[:_RUNS_FOR_SELECTION]
    coefficients = {}
    for name, candidates in structure.equations.items():
        if isinstance(candidates, str):
            continue
        triangles = [_regression_triangle(candidates, runs[i], name) for i in strongest]
        terms = [candidates[k] for k in select_terms(triangles, tolerance)]
        equations[name] = terms
        coefficients[name] = _fit_equation(terms, runs, name, psi)
    limits = {name: _DIVERGED * float(np.abs(training[name]).max()) for name in equations}
    return NarxFit(variables, chaos, replace(structure, equations=equations), coefficients, limits)


def trajectory_errors(predicted: Array, solved: Array) -> Array:
    """Return, for each run, the mean squared error of a history divided by that history's variance in time."""
    return np.asarray(np.mean((predicted - solved) ** 2, axis=1) / np.maximum(solved.var(axis=1), 1e-300))


def time_frozen_prediction(variables: StandardisedVariables, x: Array, history: Array, points: Array) -> Array:
    """Return a history predicted at new physical points by a separate chaos for each instant, fitted to the runs x.

    This is the simple method with which NARX is compared. Its chaos has degree 2 in all the inputs, or 1 if that would
    leave fewer than two runs for each term. It cannot see the random noise of the excitation.
    """
    size = variables.joint.size
    terms = hyperbolic_indices(size, 2 if (size + 1) * (size + 2) <= len(x) else 1)
    at_runs = term_values(variables.families, terms, variables.from_physical(x)).T
    at_points = term_values(variables.families, terms, variables.from_physical(points)).T
    return at_points @ np.linalg.lstsq(at_runs, history)[0]
