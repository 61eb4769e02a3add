"""The answers for one output, from its surrogate or from its runs alone."""

import math
from dataclasses import replace

import numpy as np

from stochfem.analyses.error_budget.probability_correction import estimate_quantile_curve
from stochfem.analyses.sensitivity.effects import univariate_effects
from stochfem.analyses.sensitivity.indices import sobol_from_fit
from stochfem.analyses.statistics import samples
from stochfem.analyses.statistics.intervals import surrogate_intervals
from stochfem.analyses.statistics.records import Curves, ScalarAnswers, Scatter, Sobol, VectorAnswers
from stochfem.core.arrays import Array
from stochfem.numerics.designs.discrete_values import run_weights
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.surrogates.measures import (
    component_errors,
    component_scales,
    is_constant,
    relative_error,
    varying_components,
)
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit

# The size of the sample of a scalar's surrogate that gives its skewness, kurtosis, quantiles and density.
SAMPLES = 1_000_000
# A vector's surrogate is costlier, and is sampled at no more points, and no more values of its inputs, than these.
_VECTOR_SAMPLES = 20_000
_MOST_INPUT_VALUES = 4_000_000
# The indices in every component of a vector are kept for this many of the inputs, which bounds the size of its files.
_MOST_INPUTS_BY_COMPONENT = 50
_MOST_SCATTER_POINTS = 2000

# One output's statistics for the summary, with the arrays for its figures.
Answer = tuple[ScalarAnswers | VectorAnswers, Curves]
# The physical points of some runs, and one output there.
Solved = tuple[Array, Array]


def _vector_answers(
    mean: Array, std: Array, solved: Array, details: FitDetails, error: MeasuredErrors, sobol: Sobol | None
) -> VectorAnswers:
    """Return the record of a vector's statistics, which has no skewness, kurtosis or quantiles."""
    return VectorAnswers(
        components=len(mean),
        mean=mean,
        std=std,
        skewness=None,
        kurtosis=None,
        quantiles={},
        solved_range=(solved.min(), solved.max()),
        surrogate=details,
        error=error,
        sobol=sobol,
    )


def answers_from_runs(solved: Array, levels: list[float]) -> Answer:
    """Return an output's statistics and curves from its runs alone. A scalar's intervals come from the bootstrap."""
    # Runs that differ only by round-off are made exactly equal.
    y = solved * 0 + solved[0] if is_constant(solved) else solved
    details = FitDetails(method="none", terms=None, degree=None)
    error = MeasuredErrors(loo=None, cv=None, validation=None)
    if y.ndim > 1:
        # Without the first run, a constant component has a std of exactly 0.
        std = (y - y[0]).std(axis=0, ddof=1)
        extremes = np.column_stack([y.min(axis=1), y.max(axis=1)])
        curves = Curves(quantile_curve=estimate_quantile_curve(extremes))
        return _vector_answers(y.mean(axis=0), std, solved, details, error, None), curves
    answers = ScalarAnswers(
        **samples.sample_moments(y, levels).stated_fields(),
        intervals=samples.bootstrap_intervals(y, levels, stream(0, "bootstrap")),
        samples=len(y),
        solved_range=(solved.min(), solved.max()),
        surrogate=details,
        error=error,
        sobol=None,
    )
    return answers, Curves(
        density=samples.density(y) if answers.std else None, quantile_curve=estimate_quantile_curve(y)
    )


def scalar_fit_answers(
    fit: ScalarFit, solved: Array, levels: list[float], groups: dict[str, list[str]]
) -> tuple[ScalarAnswers, Curves]:
    """Return a scalar output's statistics and curves from its surrogate.

    The mean, the std and the Sobol' indices come from the coefficients, and the rest from a sample of the surrogate.
    """
    y = samples.sample_function(fit.predict_from_normal, len(fit.active), SAMPLES, stream(0, "statistics"))
    answers = ScalarAnswers(
        **samples.sample_moments(y, levels).replaced(mean=fit.mean, std=fit.std).stated_fields(),
        intervals=surrogate_intervals(fit, y, levels),
        solved_range=(solved.min(), solved.max()),
        surrogate=fit.details,
        error=fit.error.as_record(),
        sobol=sobol_from_fit(fit, groups),
    )
    curves = Curves(
        density=samples.density(y) if fit.std else None,
        quantile_curve=estimate_quantile_curve(y),
        effects=univariate_effects(fit),
    )
    if np.ptp(y) and any(isinstance(marginal, Discrete) for marginal in fit.standardised_variables.joint.marginals):
        within_runs = np.var(y.clip(solved.min(), solved.max()) / fit.std) / np.var(y / fit.std)
        curves = curves.replaced(variance_beyond_runs=1 - within_runs)
    return answers, curves


def _vector_fit_answers(fit: VectorFit, solved: Array) -> Answer:
    """Return a vector output's moments and Sobol' indices from its surrogate, with the curves of its components."""
    overall = fit.sobol(aggregated=True)
    by_component = fit.sobol()
    sobol = Sobol(first=overall.first, total=overall.total, modes={}, groups={}, interactions={})
    leading = sorted(overall.total, key=lambda name: -(overall.total[name] or 0))[:_MOST_INPUTS_BY_COMPONENT]
    variables = fit.standardised_variables.joint.size
    count = min(_VECTOR_SAMPLES, _MOST_INPUT_VALUES // variables)
    u = stream(0, "spread").standard_normal((count, variables))
    has_indices = varying_components(solved) & ~fit.poor_components
    curves = Curves(
        quantile_curve=estimate_quantile_curve(
            np.column_stack([fit.extreme_component(u, -1), fit.extreme_component(u, 1)])
        ),
        errors=fit.error.components,
        first={name: np.where(has_indices, by_component.first[name], np.nan) for name in leading},
        total={name: np.where(has_indices, by_component.total[name], np.nan) for name in leading},
    )
    return _vector_answers(fit.mean, fit.std, solved, fit.details, fit.error.as_record(), sobol), curves


def _solved_and_predicted(fit: Fit, x: Array, y: Array) -> Scatter:
    """Return the solved and the predicted values for a scatter plot: of a vector, in the component that varies most."""
    stride = math.ceil(len(y) / _MOST_SCATTER_POINTS)
    solved = y[::stride]
    predicted = fit.predict(x[::stride])
    if y.ndim == 1:
        return Scatter(solved=solved, predicted=predicted)
    component = np.argmax(fit.std)
    return Scatter(solved=solved[:, component], predicted=predicted[:, component])


def add_validation_error(fit: Fit, x: Array, y: Array) -> Fit:
    """Return the fit with its error on runs that it never saw, or unchanged if those runs are all alike."""
    if is_constant(y):
        return fit
    predicted = fit.predict(x)
    weights = run_weights(fit.standardised_variables.joint, x)
    by_component = component_errors(predicted, y, component_scales(y, weights), weights) if y.ndim > 1 else None
    error = replace(fit.error, validation=relative_error(predicted, y, weights), validated_components=by_component)
    return replace(fit, error=error)


def answers_from_fit(fit: Fit, sets: dict[str, Solved], levels: list[float], groups: dict[str, list[str]]) -> Answer:
    """Return an output's statistics and curves from its surrogate, with its predictions of the solved runs.

    `sets` holds the runs of the `design` and, if there are any, those for `validation`.
    """
    _, y = sets["design"]
    if isinstance(fit, VectorFit):
        answers, curves = _vector_fit_answers(fit, y)
    else:
        answers, curves = scalar_fit_answers(fit, y, levels, groups)
    predicted = {label: _solved_and_predicted(fit, *runs) for label, runs in sets.items()}
    return answers, curves.replaced(predicted=predicted)
