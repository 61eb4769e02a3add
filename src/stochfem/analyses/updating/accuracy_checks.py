"""The checks that new runs must pass before an answer is trusted.

A check is about some columns, at points of the posterior or of an event, with one set of values given. It has a scale
for each column, which is the size of an error that would change the answer by about its own uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.updating.density import Event, PosteriorDensity
from stochfem.analyses.updating.krigings import evenly_chosen
from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.analyses.updating.responses import Column
from stochfem.core.arrays import Array

# A check is passed if the root mean square error of each column is under this share of its scale.
TOLERANCE = 0.2
# In the error that a kriging expects, a point counts as at most so many scales, so that a few far ones do not decide.
_LARGEST_COUNTED_ERROR = 2
# The error of a run at an unusually uncertain point is allowed to be at most so many times larger.
_LARGEST_ALLOWANCE = 4
# So many components of a vector are checked.
_MOST_COMPONENTS = 100
# A component's scale is at least this share of the vector's root mean square std.
_LEAST_SHARE_OF_VECTOR = 0.3
# A change under this share of a value is rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Check:
    """What the surrogate predicts for some columns. The arrays have the shape (points, columns)."""

    name: str
    columns: list[Column]
    means: Array
    stds: Array
    scales: Array
    is_optional: bool = False
    """Whether it needs no new run if the kriging is very sure of it."""

    @property
    def relative_stds(self) -> Array:
        """The kriging's stds in units of the scales."""
        return np.asarray(self.stds / self.scales)

    @property
    def expected_error(self) -> float:
        """The root mean square error that the kriging expects of its worst column, in units of the scale."""
        return float(self._expected_errors.max())

    @property
    def _expected_errors(self) -> Array:
        """The root mean square error that the kriging expects of each column, in units of the scale."""
        return np.asarray(np.sqrt(np.mean(np.minimum(self.relative_stds, _LARGEST_COUNTED_ERROR) ** 2, axis=0)))

    def scales_for_runs(self, rows: Array) -> Array:
        """Return the scales by which runs at these points are judged.

        A point that was chosen for being more uncertain than the others may have a larger error, by that factor.
        """
        factors = self.relative_stds[rows] / np.maximum(self._expected_errors, 1e-300)
        return np.asarray(self.scales[rows] * factors.clip(1, _LARGEST_ALLOWANCE))


@dataclass(frozen=True)
class Site:
    """Points of the posterior or of an event, with the checks that a run at any of them serves."""

    u: Array
    given: Given
    checks: list[Check]


def readings_check_name(given: Given) -> str:
    """Return the name of the check on the quantities that are measured with these values given."""
    return f"readings {list(given)}"


def prediction_check_name(output: str) -> str:
    """Return the name of the check on an output's prediction."""
    return f"prediction of {output}"


def event_check_name(number: int, given: Given | None = None) -> str:
    """Return the name of the check on an event's own outputs or, with `given`, on the quantities measured within it."""
    return f"event {number}" if given is None else f"{readings_check_name(given)} in event {number}"


def _check(name: str, columns: list[Column], means: Array, stds: Array, scales: Array, is_optional: bool) -> Check:
    """Return a check whose scales are no smaller than rounding."""
    return Check(name, columns, means, stds, np.maximum(scales, _ROUNDING * np.abs(means) + 1e-140), is_optional)


def _reading_checks(density: PosteriorDensity, points: Array, event: int | None) -> dict[Given, Check]:
    """Return the check on the measured quantities for each set of given values, in the posterior or in an event.

    A quantity's scale is its std at the points, or the error of the mean of its readings if that is smaller. Away from
    a bound, the scale is the distance to it. An event pulls the model away from the readings, where the likelihood
    is steeper, and the scale is then smaller by as much.
    """
    likelihood = density.likelihood
    means, stds = density.measured(points)
    spreads = np.sqrt(means.var(axis=0) + np.median(stds, axis=0) ** 2)
    errors = likelihood.errors(points[:, density.variables :])
    scales = np.full(means.shape, np.inf)
    if (likelihood.signs == 0).any():
        quantities, averages, variances = likelihood.pooled(errors)
        if event is None:
            scales[:, quantities] = np.minimum(np.sqrt(variances), spreads[quantities])
        else:
            scales[:, quantities] = variances / np.maximum(np.sqrt(variances), np.abs(means[:, quantities] - averages))
    for i in np.flatnonzero(likelihood.signs):
        quantity = likelihood.quantity_of[i]
        distances = np.maximum(np.abs(means[:, quantity] - likelihood.values[i]), spreads[quantity])
        scales[:, quantity] = np.minimum(scales[:, quantity], distances)
    checks = {}
    for given, columns in likelihood.columns.items():
        rows = [i for i, quantity in enumerate(likelihood.quantities) if quantity.given == given]
        name = readings_check_name(given) if event is None else event_check_name(event, given)
        has_bound = any(reading.side and reading.given == given for reading in likelihood.readings)
        is_optional = event is not None and not has_bound
        checks[given] = _check(name, columns, means[:, rows], stds[:, rows], scales[:, rows], is_optional)
    return checks


def _prediction_check(density: PosteriorDensity, output: str, u: Array) -> Check:
    """Return the check on an output's prediction. Its scale is the output's posterior std."""
    components = [Column(output, i) for i in range(density.responses.lengths[output])]
    columns = evenly_chosen(components, _MOST_COMPONENTS)
    means, stds = density.responses.predictor(NOTHING_GIVEN, columns)(u)
    variances = means.var(axis=0)
    scales = np.sqrt(np.maximum(variances, _LEAST_SHARE_OF_VECTOR**2 * variances.mean()))
    return _check(prediction_check_name(output), columns, means, stds, np.broadcast_to(scales, means.shape), False)


def _event_check(density: PosteriorDensity, event: Event, number: int, u: Array) -> Check:
    """Return the check on an event's own outputs.

    The scale is the change of a threshold that changes the probability by a factor of e, or the distance from the
    threshold if that is larger. In an exponential tail, that change is the interquartile range over ln 3.
    """
    means, stds = density.responses.predictor(NOTHING_GIVEN, event.columns)(u)
    lower, upper = np.quantile(means, [0.25, 0.75], axis=0)
    scales = np.maximum((upper - lower) / np.log(3), np.abs(event.excesses(means)))
    return _check(event_check_name(number), event.columns, means, stds, scales, False)


def _sites(u: Array, checks: Sequence[tuple[Given, Check]]) -> list[Site]:
    """Return a site at the points u for each set of given values among the checks."""
    by_given: dict[Given, list[Check]] = {}
    for given, check in checks:
        by_given.setdefault(given, []).append(check)
    return [Site(u, given, site_checks) for given, site_checks in by_given.items()]


def posterior_sites(density: PosteriorDensity, points: Array, with_predictions: bool) -> list[Site]:
    """Return the checks on the readings at points of the posterior, and those on the predictions if asked."""
    u = points[:, : density.variables]
    checks = list(_reading_checks(density, points, None).items())
    if with_predictions:
        checks += [(NOTHING_GIVEN, _prediction_check(density, output, u)) for output in density.responses.lengths]
    return _sites(u, checks)


def event_sites(density: PosteriorDensity, event: Event, number: int, points: Array) -> list[Site]:
    """Return the checks on an event's outputs and on the readings, at points of that event."""
    u = points[:, : density.variables]
    own_check = _event_check(density, event, number, u)
    return _sites(u, [(NOTHING_GIVEN, own_check), *_reading_checks(density, points, number).items()])
