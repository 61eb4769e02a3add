"""The kriging of one output for active learning: the choice of its form, and the handling of awkward values.

The values y and the thresholds are signed so that large values fail.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from stochfem.analyses.reliability.active.records import Hyperparameters
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.kriging import Kriging

# The time of a fit grows with the cube of the number of runs, so it takes no more than this.
_MOST_RUNS = 500
# A few iterations of the optimiser are enough, since each round goes on from the parameters of the last.
_ITERATIONS = 25
# A value this many times further from the threshold than is usual, such as -1e30 for a collapse, only marks a side.
_MARKER_RATIO = 1e12
# The fewest runs with a result to which a kriging is fitted.
FEWEST_RUNS = 3
# A run of which only the side is known is put this many standard deviations of the other runs beyond the thresholds.
_SUBSTITUTE_DEPTH = 0.3


class Refit(Enum):
    """How much of the last round's hyperparameters a fit may change."""

    NOTHING = auto()
    PARAMETERS = auto()
    FORM_AND_PARAMETERS = auto()
    """Both kernels are tried, each with the output and with its logarithm."""


def _signed_logarithm(y: Array) -> Array:
    """Return sign(y) ln |y|, which rises with y among values of one sign."""
    return np.asarray(np.sign(y) * np.log(np.abs(y)))


@dataclass(frozen=True)
class OutputKriging:
    """A kriging of an output divided by `unit`, or of the logarithm of that."""

    kriging: Kriging
    is_logarithmic: bool
    unit: float

    @property
    def hyperparameters(self) -> Hyperparameters:
        """The form and the parameters of this fit, from which the next round starts."""
        prior = self.kriging.prior
        return Hyperparameters(
            is_logarithmic=self.is_logarithmic, is_gaussian=prior.is_gaussian, values=prior.parameters
        )

    def transform(self, value: float) -> float:
        """Return a signed value of the output, such as a threshold, on the scale of the kriging's predictions."""
        scaled = value / self.unit
        return float(_signed_logarithm(np.array(scaled))) if self.is_logarithmic else scaled


def distinct_rows(points: Array) -> Array:
    """Return the index of the first occurrence of each distinct row, in rising order."""
    _, first_rows = np.unique(points, axis=0, return_index=True)
    return np.sort(first_rows)


def _distances_to_thresholds(y: Array, thresholds: Array) -> Array:
    """Return the distance from each value to the threshold that is nearest to it."""
    return np.asarray(np.abs(y[:, None] - thresholds).min(axis=1))


def _is_marker(y: Array, thresholds: Array) -> Array:
    """Return which values are so far from the thresholds that they only say on which side a run lies."""
    distances = _distances_to_thresholds(y, thresholds)
    distinct = np.unique(distances[np.isfinite(distances) & (distances > 0)])
    if not len(distinct):
        return np.zeros(len(y), dtype=bool)
    median = distinct[(len(distinct) - 1) // 2]
    return np.asarray(distances / _MARKER_RATIO > median)


def _safe_unit(values: Array) -> float:
    """Return a unit in which the values can be squared without overflow or underflow. It is 1 for usual values."""
    largest = float(np.abs(values[np.isfinite(values)]).max())
    return 1.0 if largest == 0 or 1e-100 < largest < 1e100 else largest


def _rows_to_fit(z: Array, y: Array, thresholds: Array) -> Array:
    """Return the indices of the runs to fit, without repeated points.

    Of more than 500 runs, these are the 250 nearest a threshold and an even selection of the others.
    """
    half = _MOST_RUNS // 2
    order = np.argsort(_distances_to_thresholds(y, thresholds), kind="stable")
    others = order[half:]
    stride = max(1, int(np.ceil(len(others) / half)))
    rows = np.sort(np.r_[order[:half], others[::stride]])
    return np.asarray(rows[distinct_rows(z[rows])])


def _fit_best_form(
    z: Array, y: Array, thresholds: Array, length_groups: Array, start: Hyperparameters | None, refit: Refit
) -> tuple[Kriging, bool]:
    """Return the most probable kriging of the finite values y, and whether it is fitted to their logarithm.

    The forms that are tried depend on `refit`. A logarithm needs values and thresholds that all have one sign.
    """
    has_logarithm = abs(np.sign(np.r_[y, thresholds]).mean()) == 1
    rows = _rows_to_fit(z, y, thresholds)
    z = z[rows]
    y = y[rows]
    # A form says whether the logarithm is fitted, and whether the kernel is Gaussian.
    forms = [(False, False), (False, True)]
    if has_logarithm:
        forms += [(True, False), (True, True)]
    last_form = (start.is_logarithmic and has_logarithm, start.is_gaussian) if start else None
    if last_form and refit is not Refit.FORM_AND_PARAMETERS:
        forms = [last_form]
    candidates = []
    for is_logarithmic, is_gaussian in forms:
        parameters = start.values if start and (is_logarithmic, is_gaussian) == last_form else None
        iterations = 0 if refit is Refit.NOTHING and parameters is not None else _ITERATIONS
        values = _signed_logarithm(y) if is_logarithmic else y
        kriging = Kriging.fit(z, values, length_groups, is_gaussian, parameters, iterations)
        # The Jacobian of the logarithm makes the likelihoods of the two scales comparable.
        log_jacobian = np.log(np.abs(y)).sum() if is_logarithmic else 0
        candidates.append((kriging.misfit + log_jacobian, kriging, bool(is_logarithmic)))
    _, kriging, is_logarithmic = min(candidates, key=lambda candidate: candidate[0])
    return kriging, is_logarithmic


def _substitute_values(
    z: Array, y: Array, thresholds: Array, length_groups: Array, start: Hyperparameters | None
) -> Array:
    """Return a finite substitute for each value of y: a safe one for -inf, and a failing one for +inf or NaN.

    Where the other runs predict that side, their prediction is taken, since it keeps the response smooth. The entries
    for the finite values of y have no meaning.
    """
    sides = np.where(y == -np.inf, -1, 1)
    outer_thresholds = np.where(sides > 0, thresholds.max(), thresholds.min())
    is_finite = np.isfinite(y)
    if is_finite.sum() < FEWEST_RUNS:
        return np.asarray(outer_thresholds + sides * (abs(thresholds.max()) or 1))
    kriging, is_logarithmic = _fit_best_form(
        z[is_finite], y[is_finite], thresholds, length_groups, start, Refit.PARAMETERS
    )
    predicted = kriging.mean(z)
    if is_logarithmic:
        sign = np.sign(thresholds[0])
        predicted = sign * np.exp(np.clip(sign * predicted, -300, 300))
    depth = _SUBSTITUTE_DEPTH * (y[is_finite].std() or abs(thresholds.max()) or 1)
    is_on_right_side = sides * (predicted - outer_thresholds) > 0
    return np.where(is_on_right_side, predicted, outer_thresholds + sides * depth)


def fit_output_kriging(
    z: Array, y: Array, thresholds: Array, length_groups: Array, start: Hyperparameters | None, refit: Refit
) -> OutputKriging:
    """Return the kriging of an output's values y at the points z, starting from the last round's hyperparameters.

    A run without a result, or with an absurdly large value, gets a substitute on its side of the thresholds.
    """
    is_marker = _is_marker(y, thresholds)
    unit = _safe_unit(np.r_[y[~is_marker], thresholds])
    y = np.where(is_marker, np.copysign(np.inf, y), y) / unit
    thresholds = thresholds / unit
    is_finite = np.isfinite(y)
    if not is_finite.all():
        y = np.where(is_finite, y, _substitute_values(z, y, thresholds, length_groups, start))
    kriging, is_logarithmic = _fit_best_form(z, y, thresholds, length_groups, start, refit)
    return OutputKriging(kriging, is_logarithmic, unit)
