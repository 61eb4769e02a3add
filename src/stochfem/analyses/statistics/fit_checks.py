"""Checks for the errors of a surrogate that cross-validation cannot see, since they lie where the design has no run."""

from contextlib import suppress

import numpy as np

from stochfem.analyses.context import Context, Fits
from stochfem.analyses.statistics.records import FitChecks
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit

# A model of formulas is compared with its surrogates at this many points, which reach a probability of about 1e-4, or
# at fewer if those would hold more than _MOST_VALUES numbers.
_FORMULA_POINTS = 2**15
_MOST_VALUES = 1_000_000
# The degree of a fit in an input is tested if the runs could have shown one more even and one more odd degree.
_SPARE_DEGREES = 2


def _errors_on_formulas(context: Context, fits: Fits) -> dict[str, float | None]:
    """Return each scalar surrogate's error on a large sample of the model, if that is built in and cheap.

    Points at which the model has no result are left out.
    """
    traits = context.spec.traits
    if not fits.outputs or not traits.is_cheap or traits.is_external:
        return {}
    joint = context.problem.joint
    u = sobol([min(_FORMULA_POINTS, _MOST_VALUES // joint.size)], joint.size, stream(0, "formulas"))
    x = joint.physical(u, bulk=True)
    errors = {}
    with suppress(RunFailed), np.errstate(all="ignore"):
        outputs = context.problem.model.solve(context.problem.sample(x))
        for name, fit in fits.outputs.items():
            if isinstance(fit, ScalarFit):
                solved = np.broadcast_to(outputs[name], len(x)).astype(float)
                has_result = np.isfinite(solved)
                errors[name] = relative_error(fit.predict(x[has_result]), solved[has_result])
    return errors


def _has_untested_degree(fit: Fit, x: Array) -> bool:
    """Return whether some continuous input has too few distinct values among the runs to test the fit's degree in it.

    That happens in a grid or a factorial table. A run that is left out then shares that input's value with others, so
    cross-validation says nothing about any other value.
    """
    joint = fit.standardised_variables.joint
    scalars = fit.scores if isinstance(fit, VectorFit) else [fit]
    degrees = np.max([scalar.fitted.terms.highest_degrees(joint.size) for scalar in scalars], axis=0)
    for marginal, values, degree in zip(joint.marginals, x.T, degrees, strict=True):
        distinct = len(np.unique(values))
        if not isinstance(marginal, Discrete) and 2 * distinct <= len(x) and distinct <= degree + _SPARE_DEGREES:
            return True
    return False


def _largest_run_share(y: Array) -> float:
    """Return the largest share that one run has of the sum of the squared deviations from the runs' mean."""
    squares = ((y - y.mean()) / (np.ptp(y) or 1)) ** 2
    return float(squares.max() / (squares.sum() or 1))


def fit_checks(context: Context, fits: Fits) -> dict[str, FitChecks]:
    """Return the checks of each output's surrogate."""
    x, outputs = context.design().good_with_added()
    errors = _errors_on_formulas(context, fits)
    checks = {}
    for name, fit in fits.outputs.items():
        is_ridge = isinstance(fit, ScalarFit) and fit.details.method == "ridge"
        checks[name] = FitChecks(
            error_on_formulas=errors.get(name),
            has_untested_degree=fit.details.gradients != "used" and _has_untested_degree(fit, x),
            ridge_run_share=_largest_run_share(outputs[name]) if is_ridge else None,
        )
    return checks
