"""The solution of a second-order cone programme by the interior-point solver Clarabel."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed

SolverStatus = Literal["solved", "infeasible", "unbounded"]

# The settings that are tried in turn: whether each step is refined iteratively, and the static regularisation.
# Refinement doubles the time and is seldom needed, so it comes last.
_ATTEMPTS = ((False, 1e-8), (False, 2e-7), (True, 1e-7), (True, 1e-6))
# The tolerances on the duality gap and on the constraints are far below the error of any mesh. A solver that stalls
# is still accepted within the reduced ones.
_GAP_TOLERANCE = 1e-6
_FEASIBILITY_TOLERANCE = 1e-7
_REDUCED_GAP_TOLERANCE = 1e-4
_REDUCED_FEASIBILITY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ConeSolution:
    """The outcome of a cone programme."""

    status: SolverStatus
    x: Array
    duals: Array
    """The dual variables, with those of the equalities first."""
    iterations: int
    """The number of the solver's iterations in all its attempts, which measures the work."""


def _settings(refines_steps: bool, regularisation: float) -> Any:
    """Return Clarabel's settings for one attempt, which is silent and uses one thread."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.max_threads = 1
    settings.iterative_refinement_enable = refines_steps
    settings.static_regularization_constant = regularisation
    settings.tol_gap_abs = _GAP_TOLERANCE
    settings.tol_gap_rel = _GAP_TOLERANCE
    settings.tol_feas = _FEASIBILITY_TOLERANCE
    settings.reduced_tol_gap_abs = _REDUCED_GAP_TOLERANCE
    settings.reduced_tol_gap_rel = _REDUCED_GAP_TOLERANCE
    settings.reduced_tol_feas = _REDUCED_FEASIBILITY_TOLERANCE
    return settings


def solve_cone_programme(
    costs: Array, equality_matrix: Any, equality_rhs: Array, cone_matrix: Any, cone_offsets: Array
) -> ConeSolution:
    """Minimise costs . x under equality and cone constraints, and return the solution.

    The constraints are equality_matrix x = equality_rhs, and a >= sqrt(b^2 + c^2) for each three consecutive rows
    (a, b, c) of cone_offsets + cone_matrix x. Raise RunFailed if the solver does not converge with any of its settings.
    """
    import clarabel

    matrix = scipy.sparse.csc_matrix(scipy.sparse.vstack([equality_matrix, -cone_matrix]))
    matrix.eliminate_zeros()
    rhs = np.r_[equality_rhs, cone_offsets]
    cones = [clarabel.ZeroConeT(len(equality_rhs)), *[clarabel.SecondOrderConeT(3)] * (len(cone_offsets) // 3)]
    no_quadratic_costs = scipy.sparse.csc_matrix((len(costs), len(costs)))
    iterations = 0
    for refines_steps, regularisation in _ATTEMPTS:
        settings = _settings(refines_steps, regularisation)
        solution = clarabel.DefaultSolver(no_quadratic_costs, costs, matrix, rhs, cones, settings).solve()
        status = str(solution.status)
        iterations += solution.iterations
        if status in ("Solved", "AlmostSolved"):
            return ConeSolution("solved", np.array(solution.x), np.array(solution.z), iterations)
        # An approximate proof of infeasibility is believed only from an attempt with refined steps.
        if status.endswith("Infeasible") and (refines_steps or not status.startswith("Almost")):
            failure: SolverStatus = "infeasible" if "Primal" in status else "unbounded"
            return ConeSolution(failure, np.array(solution.x), np.array(solution.z), iterations)
    raise RunFailed(
        f"the cone programme did not converge ({status}); bring extreme strengths nearer to the others, or change "
        "the mesh"
    )
