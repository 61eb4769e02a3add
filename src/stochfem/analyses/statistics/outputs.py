"""The answers for one output, from its surrogate or from its runs alone."""

from dataclasses import replace

import numpy as np

from stochfem.analyses.error_budget.events import spread_of
from stochfem.analyses.sensitivity.effects import univariate_effects
from stochfem.analyses.sensitivity.indices import sobol_of
from stochfem.analyses.statistics import samples as statistics
from stochfem.analyses.statistics.intervals import intervals
from stochfem.analyses.statistics.records import Curves, ScalarAnswers, Scatter, Sobol, VectorAnswers
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.surrogates.measures import component_errors, component_scales, is_constant, relative_error
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit

SAMPLES = 1_000_000
# The most points of a scatter plot.
_SHOWN = 2000
Answer = tuple[ScalarAnswers | VectorAnswers, Curves]
# The physical points of some runs, and one output there.
Solved = tuple[Array, Array]


def _vector(
    mean: Array, std: Array, y: Array, details: FitDetails, error: MeasuredErrors, sobol: Sobol | None
) -> VectorAnswers:
    return VectorAnswers(
        components=len(mean),
        mean=mean,
        std=std,
        skewness=None,
        kurtosis=None,
        quantiles={},
        solved_range=(y.min(), y.max()),
        surrogate=details,
        error=error,
        sobol=sobol,
    )


def from_runs(solved: Array, levels: list[float]) -> Answer:
    y = solved * 0 + solved[0] if is_constant(solved) else solved
    details, error = (
        FitDetails(method="none", terms=None, degree=None),
        MeasuredErrors(loo=None, cv=None, validation=None),
    )
    if y.ndim > 1:
        return _vector(y.mean(axis=0), (y - y[0]).std(axis=0, ddof=1), solved, details, error, None), Curves(
            spread=spread_of(np.column_stack([y.min(axis=1), y.max(axis=1)]))
        )
    answers = ScalarAnswers(
        **statistics.describe(y, levels).given(),
        intervals=statistics.bootstrap_intervals(y, levels, stream(0, "bootstrap")),
        samples=len(y),
        solved_range=(solved.min(), solved.max()),
        surrogate=details,
        error=error,
        sobol=None,
    )
    return answers, Curves(density=statistics.density(y) if answers.std else None, spread=spread_of(y))


def from_scalar(
    fit: ScalarFit, solved: Array, levels: list[float], groups: dict[str, list[str]]
) -> tuple[ScalarAnswers, Curves]:
    """The mean, the std and the indices come from the coefficients, and the rest from a sample of the surrogate."""
    y = statistics.sample(fit.predict_from_normal, len(fit.active), SAMPLES, stream(0, "statistics"))
    answers = ScalarAnswers(
        **statistics.describe(y, levels).replaced(mean=fit.mean, std=fit.std).given(),
        intervals=intervals(fit, y, levels),
        solved_range=(solved.min(), solved.max()),
        surrogate=fit.details,
        error=fit.error.measured(),
        sobol=sobol_of(fit, groups),
    )
    density = statistics.density(y) if fit.std else None
    return answers, Curves(
        density=density, spread=spread_of(y), effects=univariate_effects(fit.expansion, fit.standardised_variables)
    )


def from_vector(fit: VectorFit, solved: Array) -> Answer:
    overall, each = fit.sobol(aggregated=True), fit.sobol()
    sobol = Sobol(first=overall.first, total=overall.total, modes={}, groups={}, interactions={})
    leading = sorted(overall.total, key=lambda name: -(overall.total[name] or 0))[:50]
    u = stream(0, "spread").standard_normal(
        (min(20_000, 4_000_000 // fit.standardised_variables.joint.size), fit.standardised_variables.joint.size)
    )
    curves = Curves(
        spread=spread_of(np.column_stack([fit.extreme(u, -1), fit.extreme(u, 1)])),
        errors=fit.error.components,
        first={name: each.first[name] for name in leading},
        total={name: each.total[name] for name in leading},
    )
    return _vector(fit.mean, fit.std, solved, fit.details, fit.error.measured(), sobol), curves


def _scatter(fit: Fit, x: Array, y: Array) -> Scatter:
    """Of a vector, the component that varies the most."""
    shown = slice(None, None, -(-len(y) // _SHOWN))
    solved, predicted = y[shown], fit.predict(x[shown])
    if y.ndim == 1:
        return Scatter(solved=solved, predicted=predicted)
    return Scatter(solved=solved[:, np.argmax(fit.std)], predicted=predicted[:, np.argmax(fit.std)])


def validated(fit: Fit, x: Array, y: Array) -> Fit:
    """The fit with its error on runs that it never saw."""
    if is_constant(y):
        return fit
    predicted = fit.predict(x)
    each = component_errors(predicted, y, component_scales(y)) if y.ndim > 1 else None
    return replace(fit, error=replace(fit.error, validation=relative_error(predicted, y), validated_components=each))


def from_fit(fit: Fit, sets: dict[str, Solved], levels: list[float], groups: dict[str, list[str]]) -> Answer:
    """`sets` holds the runs of the `design` and, if there are any, those for `validation`."""
    y = sets["design"][1]
    answers, curves = from_vector(fit, y) if isinstance(fit, VectorFit) else from_scalar(fit, y, levels, groups)
    return answers, curves.replaced(predicted={label: _scatter(fit, *runs) for label, runs in sets.items()})
