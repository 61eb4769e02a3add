"""Regression that adapts its set of candidate terms in the degree and in q (Blatman and Sudret, 2011, section 5.3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.greedy import omp, stepwise
from stochfem.numerics.chaos.indices import Terms, count_terms, hyperbolic_indices
from stochfem.numerics.chaos.lar import lar
from stochfem.numerics.chaos.lasso import lasso
from stochfem.numerics.chaos.least_squares import ROUND_OFF_ERROR, Selection, ols
from stochfem.numerics.probability.polynomials import MAX_DEGREE, Family

# A solver takes the candidates' values, shape (candidates, runs) with the constant first, and y of unit variance.
Solver = Callable[[Array, Array], Selection | None]
SOLVERS: dict[str, Solver] = {"lar": lar, "lasso": lasso, "omp": omp, "stepwise": stepwise, "ols": ols}

# The most entries of a candidate matrix (1.2 GB).
MAX_ENTRIES = 150_000_000
# A projection never holds the whole matrix. Its memory is reckoned as that of a matrix of this many runs.
_PROJECTION_RUNS = 200
# A later fit replaces the best only if its error is below this share of the best's, so round-off decides no tie.
_BETTER = 1 - 1e-6

# An adaptive search counts a degree as a gain if it brings the error below this share of the lowest so far.
_GAIN = 0.9
# It gives up a value of q once the degrees since the last gain add up to this count. A degree normally counts as 1.
_STALL_LIMIT = 3
# A degree that adds no interaction counts for half, since under a small q the first interaction comes late.
_COUNT_WITHOUT_INTERACTION = 0.5
# Two degrees suffice where each is expensive: where the candidates had to be thinned, or the fit keeps many terms.
_COUNT_IF_EXPENSIVE = 1.5
_MANY_TERMS = 400


@dataclass(frozen=True)
class Search:
    """The sets of candidate terms to try: one for each degree and q, with at most `rank` variables in a term.

    An `adaptive` search stops when the error no longer falls. It also thins a set that is too large, by allowing
    interactions only among the most important variables.
    """

    degrees: Sequence[int]
    qs: Sequence[float]
    rank: int | None = None
    adaptive: bool = False


@dataclass(frozen=True)
class Regression:
    """The best fit of a search, with the degree, the q and the number of the candidates that it was chosen from."""

    expansion: Expansion
    selection: Selection
    degree: int
    q: float
    candidates: int


def require_feasible(method: str, search: Search, variables: int, runs: int) -> None:
    """Raise an InputError if the search cannot fit in memory, or if ordinary least squares has too few runs."""
    degrees = search.degrees[:1] if search.adaptive else search.degrees
    sizes = sorted((count_terms(variables, degree, q, search.rank), degree, q) for degree in degrees for q in search.qs)
    # Ordinary least squares skips the sets that are too large, so only its smallest set must be feasible.
    size, degree, q = sizes[0 if method == "ols" else -1]
    basis = f"degree {degree} with q = {q:g} in {variables} variables has {size:,} terms"
    if method == "ols" and size + 2 > runs:
        raise InputError(
            f"{basis}, too many for least squares on {runs:,} runs; use about {2 * size:,} runs, a lower degree, or "
            "method: lar"
        )
    entries = size * (_PROJECTION_RUNS if method == "projection" else runs)
    can_thin = search.adaptive and method in SOLVERS and method != "ols"
    if entries > MAX_ENTRIES and not can_thin:
        raise InputError(
            f"{basis}, which would take {8e-9 * entries:,.1f} GB; lower the degree, q or rank, or let a sparse method "
            f"choose with degree: {{max: {degree}}}"
        )


def _count_interacting(search: Search, degree: int, q: float, runs: int, variables: int) -> int:
    """Return how many variables may interact, so that there are no more candidates than the runs can choose among.

    The limit is 12 candidates for each run, and at least 3,000. On a large design it is lowered to keep the matrix
    within 20 million entries, but never below 2 for each run. Two variables may always interact.
    """
    limit_by_runs = max(3000, 12 * runs)
    limit_by_memory = max(20_000_000 // runs, 2 * runs)
    limit = min(limit_by_runs, limit_by_memory)
    for interacting in range(variables, 1, -1):
        if count_terms(variables, degree, q, search.rank, interacting) <= limit:
            return interacting
    return min(2, variables)


def existing_terms(terms: Terms, families: Sequence[Family]) -> Terms:
    """Return the terms without those that need a higher degree in some variable than its family has."""
    highest = np.array([family.highest for family in families])
    exists = (terms.degrees <= highest[terms.variables]).all(axis=1)
    return terms if exists.all() else terms[np.flatnonzero(exists)]


def _runs_at_each_value(families: Sequence[Family], points: Array) -> dict[int, Array]:
    """Return the number of runs at each distinct value, for each variable whose family ends for lack of values."""
    few_valued = [i for i, family in enumerate(families) if family.highest <= MAX_DEGREE]
    return {i: np.unique(points[i], return_counts=True)[1] for i in few_valued}


def _determinable_interactions(terms: Terms, runs_at_values: dict[int, Array]) -> Terms:
    """Return the terms without the interactions that a value with too few runs cannot determine.

    A term of the degree d in one variable and m in the others has (d + 1) (m + 1) coefficients together with the terms
    below it. The runs at one value of that variable determine at most m + 1 of them, and no more than their number.
    """
    total_degrees = terms.degrees.sum(axis=1)
    is_kept = np.ones(len(terms), dtype=bool)
    for variable, counts in runs_at_values.items():
        own_degrees = np.sum(terms.degrees * (terms.variables == variable), axis=1)
        per_value = total_degrees - own_degrees + 1
        determined = np.minimum(counts, per_value[:, None]).sum(axis=1)
        is_kept &= (own_degrees == 0) | (determined >= (own_degrees + 1) * per_value)
    return terms if is_kept.all() else terms[np.flatnonzero(is_kept)]


def _most_important_variables(best: Regression | None, points: Array, y: Array, count: int) -> list[int]:
    """Return the `count` variables with the most variance in the best fit or, without one, most correlated with y."""
    importance = best.expansion.variance_by_variable() if best else (points @ y) ** 2
    ranked: list[int] = np.argsort(-importance, kind="stable").tolist()
    return ranked[:count]


def _stall_count(search: Search, degree: int, q: float, variables: int, is_expensive: bool) -> float:
    """Return how much this degree counts towards giving up its q, if it brings no gain."""
    if is_expensive:
        return _COUNT_IF_EXPENSIVE
    new_terms = count_terms(variables, degree, q, search.rank) - count_terms(variables, degree - 1, q, search.rank)
    adds_interactions = new_terms > variables
    return 1 if adds_interactions else _COUNT_WITHOUT_INTERACTION


def regress(families: Sequence[Family], points: Array, y: Array, solver: Solver, search: Search) -> Regression:
    """Fit y with the solver on each candidate set of the search, and return the fit with the least error.

    `points` are the standardised runs, shape (variables, runs), and y has unit variance. An adaptive search raises the
    degree, for each q, until about three degrees in a row bring no gain or a fit is exact.
    """
    variables, runs = points.shape
    runs_at_values = _runs_at_each_value(families, points)
    may_thin = search.adaptive and solver is not ols
    best: Regression | None = None
    lowest_error = dict.fromkeys(search.qs, np.inf)
    stalled = dict.fromkeys(search.qs, 0.0)
    # The error and the number of kept terms for each candidate set. Two values of q may give the same set.
    results: dict[tuple[int, int, int], tuple[float, int]] = {}
    for degree in search.degrees:
        for q in sorted(q for q in search.qs if stalled[q] < _STALL_LIMIT):
            interacting = _count_interacting(search, degree, q, runs, variables) if may_thin else variables
            size = count_terms(variables, degree, q, search.rank, interacting)
            if solver is ols and (size + 2 > runs or size * runs > MAX_ENTRIES):
                continue
            earlier_best_error = best.selection.error if best else np.inf
            candidate_set = (degree, size, interacting)
            if candidate_set not in results:
                important = _most_important_variables(best, points, y, interacting)
                terms = existing_terms(hyperbolic_indices(variables, degree, q, search.rank, important), families)
                terms = _determinable_interactions(terms, runs_at_values)
                selection = solver(term_values(families, terms, points), y)
                results[candidate_set] = (selection.error, len(selection.rows)) if selection else (np.inf, 0)
                if selection and (best is None or selection.error < best.selection.error * _BETTER):
                    expansion = Expansion(families, terms[selection.rows], selection.coefficients)
                    best = Regression(expansion, selection, degree, q, size)
            if not search.adaptive:
                continue
            if best and best.selection.error <= ROUND_OFF_ERROR:
                return best
            error, kept_terms = results[candidate_set]
            keeps_many = kept_terms >= _MANY_TERMS
            if keeps_many and error > earlier_best_error:
                # The error of so large a fit is steady, so a gain must be over the best of any q.
                lowest_error[q] = min(lowest_error[q], earlier_best_error)
            if error < _GAIN * lowest_error[q]:
                stalled[q] = 0
            else:
                is_expensive = keeps_many or interacting < variables
                stalled[q] += _stall_count(search, degree, q, variables, is_expensive)
            lowest_error[q] = min(lowest_error[q], error)
    if best is None:
        raise InputError("these runs cannot tell the terms apart; use more varied runs, a lower degree, or method: lar")
    return best
