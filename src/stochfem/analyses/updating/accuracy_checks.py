"""The checks that new runs must pass before an answer is trusted.

A check is about some columns, at points of the posterior or of an event, with one set of values given. It has a scale
for each column, which is the size of an error that would change the answer by about its own uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.analyses.updating.density import Event, PosteriorDensity
from stochfem.analyses.updating.krigings import evenly_chosen
from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.analyses.updating.responses import Column
from stochfem.core.arrays import Array

# The root mean square error that the kriging expects of each column must be under this share of its scale. Among few
# variables, the error is smooth and may shift the whole posterior. Among many, it is like noise, and largely cancels.
_TOLERANCE_AMONG_FEW = 0.12
_TOLERANCE_AMONG_MANY = 0.2
_FEW_VARIABLES = 12
# New runs must also pass a check in so many rounds in a row. With more sets of given values than `_FEW_GIVENS`, one
# round is enough for each, since they all test one kriging.
_ROUNDS_TO_CONFIRM = 2
_FEW_GIVENS = 4
# In the error that a kriging expects, a point counts as at most so many scales, so that a few far ones do not decide.
_LARGEST_COUNTED_ERROR = 2
# A few far points can decide a variance. So the expected error is also averaged with each point's share of each
# variance as its weight, and the square of that counts by this factor.
_WEIGHT_OF_VARIANCES = 0.25
# The error of a run at an unusually uncertain point is allowed to be at most so many times larger.
_LARGEST_ALLOWANCE = 4
# So many components of a vector are checked.
_MOST_COMPONENTS = 100
# A component's scale is at least this share of the vector's root mean square std.
_LEAST_SHARE_OF_VECTOR = 0.3
# Far out in a long tail, the scale is this share of the distance from the mean.
_SHARE_OF_DEVIATION = 0.25
# A prediction that varies by less than this share of the output's range in the prior counts as constant.
_NEGLIGIBLE_SHARE = 1e-4
# A change under this share of a value is rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Check:
    """What the surrogate predicts for some columns at the points u. The other arrays are shaped (points, columns)."""

    name: str
    u: Array
    columns: list[Column]
    means: Array
    stds: Array
    scales: Array
    rounds: int = _ROUNDS_TO_CONFIRM
    """In how many rounds in a row new runs must pass it."""
    is_optional: bool = False
    """Whether it needs no new run if the kriging is very sure of it."""

    @property
    def tolerance(self) -> float:
        """The largest expected error with which the check is confirmed, in units of the scale."""
        return _TOLERANCE_AMONG_FEW if self.u.shape[1] <= _FEW_VARIABLES else _TOLERANCE_AMONG_MANY

    @cached_property
    def _relative_stds(self) -> Array:
        """The kriging's stds in units of the scales."""
        return np.asarray(self.stds / self.scales)

    @cached_property
    def _weights(self) -> Array:
        """The weight of each point in the mean, and then in the variance of each variable and each column."""
        values = np.hstack([self.u, self.means[:, :: 1 + len(self.columns) // _MOST_COMPONENTS]])
        squares = (values - values.mean(axis=0)) ** 2
        shares = squares / np.maximum(squares.sum(axis=0), 1e-300)
        return np.column_stack([np.full(len(self.u), 1 / len(self.u)), _WEIGHT_OF_VARIANCES * shares])

    @cached_property
    def _expected_errors(self) -> Array:
        """The root mean square error that the kriging expects of each column, by the weights that make it largest."""
        squares = np.minimum(self._relative_stds, _LARGEST_COUNTED_ERROR) ** 2
        return np.asarray(np.sqrt((self._weights.T @ squares).max(axis=0)))

    @property
    def expected_error(self) -> float:
        """The error that the kriging expects of its worst column, in units of the scale."""
        return float(self._expected_errors.max())

    @property
    def uncertainty(self) -> Array:
        """How much each point adds to the expected error."""
        return np.asarray(self._weights.max(axis=1) * self._relative_stds.max(axis=1) ** 2)

    def scales_for_runs(self, rows: Array) -> Array:
        """Return the scales by which runs at these points are judged.

        A point that was chosen for being more uncertain than the others may have a larger error, by that factor.
        """
        factors = self._relative_stds[rows] / np.maximum(self._expected_errors, 1e-300)
        return np.asarray(self.scales[rows] * factors.clip(1, _LARGEST_ALLOWANCE))


@dataclass(frozen=True)
class Site:
    """The checks that one run serves: they have the same points, and the same values given."""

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


def _above_rounding(scales: Array, means: Array) -> Array:
    """Return the scales for each point, raised where they are smaller than rounding."""
    return np.asarray(np.maximum(scales, _ROUNDING * np.abs(means) + 1e-140))


def _reading_checks(
    density: PosteriorDensity, points: Array, event: int | None, least_spreads: Array | float = 0
) -> dict[Given, Check]:
    """Return the check on the measured quantities for each set of given values, in the posterior or in an event.

    A quantity's scale is its std at the points, but at most the error of the mean of its readings. It is at least that
    error over the root of the number of quantities, since so small an error in each cannot move the posterior by a std.
    Away from a bound, the scale is the distance to it. An event pulls the model away from the readings, where the
    likelihood is steeper, and the scale is then smaller by as much.
    """
    likelihood = density.likelihood
    means, stds = density.measured(points)
    spreads = np.maximum(np.sqrt(means.var(axis=0) + np.median(stds, axis=0) ** 2), least_spreads)
    errors = likelihood.errors(points[:, density.variables :])
    scales = np.full(means.shape, np.inf)
    if (likelihood.signs == 0).any():
        quantities, averages, variances = likelihood.pooled(errors)
        if event is None:
            pooled_errors = np.sqrt(variances)
            scales[:, quantities] = spreads[quantities].clip(pooled_errors / np.sqrt(len(quantities)), pooled_errors)
        else:
            scales[:, quantities] = variances / np.maximum(np.sqrt(variances), np.abs(means[:, quantities] - averages))
    for i in np.flatnonzero(likelihood.signs):
        quantity = likelihood.quantity_of[i]
        distances = np.maximum(np.abs(means[:, quantity] - likelihood.values[i]), spreads[quantity])
        scales[:, quantity] = np.minimum(scales[:, quantity], distances)
    scales = _above_rounding(scales, means)
    rounds = _ROUNDS_TO_CONFIRM if len(likelihood.columns) <= _FEW_GIVENS else 1
    checks = {}
    for given, columns in likelihood.columns.items():
        rows = [i for i, quantity in enumerate(likelihood.quantities) if quantity.given == given]
        name = readings_check_name(given) if event is None else event_check_name(event, given)
        has_bound = any(reading.side and reading.given == given for reading in likelihood.readings)
        is_optional = event is not None and not has_bound
        checks[given] = Check(
            name, points, columns, means[:, rows], stds[:, rows], scales[:, rows], rounds, is_optional
        )
    return checks


def _prediction_check(density: PosteriorDensity, output: str, points: Array) -> Check:
    """Return the check on an output's prediction. Its scale is the output's posterior std."""
    components = [Column(output, i) for i in range(density.responses.lengths[output])]
    columns = evenly_chosen(components, _MOST_COMPONENTS)
    means, stds = density.responses.predictor(NOTHING_GIVEN, columns)(points[:, : density.variables])
    variances = means.var(axis=0)
    scales = np.sqrt(np.maximum(variances, _LEAST_SHARE_OF_VECTOR**2 * variances.mean()))
    scales = np.maximum(scales, _SHARE_OF_DEVIATION * np.abs(means - means.mean(axis=0)))
    scales = np.maximum(scales, _NEGLIGIBLE_SHARE * density.responses.range_of(output))
    return Check(prediction_check_name(output), points, columns, means, stds, _above_rounding(scales, means))


def _event_check(density: PosteriorDensity, event: Event, number: int, points: Array) -> Check:
    """Return the check on an event's own outputs.

    The scale is the change of a threshold that changes the probability by a factor of e, or the distance from the
    threshold if that is larger. In an exponential tail, that change is the interquartile range over ln 3.
    """
    means, stds = density.responses.predictor(NOTHING_GIVEN, event.columns)(points[:, : density.variables])
    lower, upper = np.quantile(means, [0.25, 0.75], axis=0)
    scales = np.maximum((upper - lower) / np.log(3), np.abs(event.excesses(means)))
    return Check(event_check_name(number), points, event.columns, means, stds, _above_rounding(scales, means))


def _sites(checks: Sequence[tuple[Given, Check]]) -> list[Site]:
    """Return a site for each set of given values among the checks."""
    by_given: dict[Given, list[Check]] = {}
    for given, check in checks:
        by_given.setdefault(given, []).append(check)
    return [Site(given, site_checks) for given, site_checks in by_given.items()]


def posterior_sites(density: PosteriorDensity, points: Array, with_predictions: bool) -> list[Site]:
    """Return the checks on the readings at points of the posterior, and those on the predictions if asked."""
    checks = list(_reading_checks(density, points, None).items())
    if with_predictions:
        checks += [(NOTHING_GIVEN, _prediction_check(density, output, points)) for output in density.responses.lengths]
    return _sites(checks)


def event_sites(density: PosteriorDensity, event: Event, number: int, points: Array, posterior: Array) -> list[Site]:
    """Return the checks on an event's outputs and on the readings, at the points that came nearest to that event."""
    own_check = _event_check(density, event, number, points)
    is_reached = (event.joined(event.excesses(own_check.means)) > 0).any()
    # If a bound makes the event impossible, the points crowd at that bound, and their spread is no measure for it.
    least_spreads = 0 if is_reached else density.measured(posterior)[0].std(axis=0)
    return _sites([(NOTHING_GIVEN, own_check), *_reading_checks(density, points, number, least_spreads).items()])
