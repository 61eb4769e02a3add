"""Regression that adapts its candidates in degree and q (Blatman and Sudret, 2011, section 5.3)."""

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
from stochfem.numerics.chaos.least_squares import EXACT, Selection, ols
from stochfem.numerics.probability.polynomials import Family

# A solver takes the candidates' values, shape (candidates, runs) with the constant first, and y of unit variance.
Solver = Callable[[Array, Array], Selection | None]
SOLVERS: dict[str, Solver] = {"lar": lar, "lasso": lasso, "omp": omp, "stepwise": stepwise, "ols": ols}

# The most entries of a candidate matrix (1.2 GB).
MAX_ENTRIES = 150_000_000
_LONG_PATH = 400


@dataclass(frozen=True)
class Search:
    """The candidate sets to try. An `adaptive` search stops early, and thins a set that is too large."""

    degrees: Sequence[int]
    qs: Sequence[float]
    rank: int | None = None
    adaptive: bool = False


@dataclass(frozen=True)
class Regression:
    """The best fit of a search, and the candidate set that it came from."""

    expansion: Expansion
    selection: Selection
    degree: int
    q: float
    candidates: int


def require_feasible(method: str, search: Search, variables: int, runs: int) -> None:
    """Refuse a search that cannot fit in memory, or least squares with too few runs, before any work."""
    degrees = search.degrees[:1] if search.adaptive else search.degrees
    sizes = sorted((count_terms(variables, p, q, search.rank), p, q) for p in degrees for q in search.qs)
    size, degree, q = sizes[0 if method == "ols" else -1]
    basis = f"degree {degree} with q = {q:g} in {variables} variables has {size:,} terms"
    if method == "ols" and size + 2 > runs:
        raise InputError(
            f"{basis}, too many for least squares on {runs:,} runs; use about {2 * size:,} runs, a lower degree, or "
            "method: lar"
        )
    entries = size * (200 if method == "projection" else runs)
    if entries > MAX_ENTRIES and not (search.adaptive and method in SOLVERS and method != "ols"):
        raise InputError(
            f"{basis}, which would take {8e-9 * entries:,.1f} GB; lower the degree, q or rank, or let a sparse method "
            f"choose with degree: {{max: {degree}}}"
        )


def _interacting(search: Search, degree: int, q: float, runs: int, variables: int) -> int:
    """How many variables may interact, so that an adaptive search has no more candidates than the runs can sort out."""
    budget = min(max(3000, 12 * runs), max(20_000_000 // runs, 2 * runs))
    fitting = (m for m in range(variables, 1, -1) if count_terms(variables, degree, q, search.rank, m) <= budget)
    return next(fitting, min(2, variables))


def _existing(terms: Terms, families: Sequence[Family]) -> Terms:
    """Without the degrees that a discrete input lacks."""
    exists = (terms.degrees <= np.array([family.highest for family in families])[terms.variables]).all(axis=1)
    return terms if exists.all() else terms[np.flatnonzero(exists)]


def regress(families: Sequence[Family], germs: Array, y: Array, solver: Solver, search: Search) -> Regression:
    """The fit with the least error over the search. y has unit variance.

    Each q goes on until three degrees in a row bring no gain. A degree that adds no interaction counts for half,
    since under a small q the first comes late; two suffice once the set is so large that it is thinned. A long path is
    dear, and its error is steady: two suffice there too, and the gain must be over the best of any q.
    """
    variables, runs = germs.shape
    best: Regression | None = None
    lowest, strikes = dict.fromkeys(search.qs, np.inf), dict.fromkeys(search.qs, 0.0)
    # For each candidate set: its error, and its number of terms.
    scores: dict[tuple[int, int, int], tuple[float, int]] = {}
    for degree in search.degrees:
        for q in sorted(q for q in search.qs if strikes[q] < 3):
            thinned = search.adaptive and solver is not ols
            pool = _interacting(search, degree, q, runs, variables) if thinned else variables
            size = count_terms(variables, degree, q, search.rank, pool)
            if solver is ols and (size + 2 > runs or size * runs > MAX_ENTRIES):
                continue
            least = best.selection.score if best else np.inf
            if (degree, size, pool) not in scores:
                importance = best.expansion.variance_by_variable() if best else (germs @ y) ** 2
                leading = np.argsort(-importance, kind="stable")[:pool].tolist()
                terms = hyperbolic_indices(variables, degree, q, search.rank, leading)
                terms = _existing(terms, families)
                chosen = solver(term_values(families, terms, germs), y)
                scores[degree, size, pool] = (chosen.score, len(chosen.rows)) if chosen else (np.inf, 0)
                if chosen and (best is None or chosen.score < best.selection.score * (1 - 1e-6)):
                    best = Regression(
                        Expansion(families, terms[chosen.rows], chosen.coefficients), chosen, degree, q, size
                    )
            if not search.adaptive:
                continue
            if best and best.selection.score <= EXACT:
                return best
            (score, kept), earlier = scores[degree, size, pool], count_terms(variables, degree - 1, q, search.rank)
            interactions = count_terms(variables, degree, q, search.rank) > earlier + variables
            strike = 1.5 if pool < variables else 1 if interactions else 0.5
            if kept >= _LONG_PATH:
                strike, lowest[q] = 1.5, min(lowest[q], least if score > least else np.inf)
            strikes[q] = 0 if score < 0.9 * lowest[q] else strikes[q] + strike
            lowest[q] = min(lowest[q], score)
    if best is None:
        raise InputError("these runs cannot tell the terms apart; use more varied runs, a lower degree, or method: lar")
    return best
