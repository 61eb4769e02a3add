"""Replacing the bounds among a unit-variance field's readings by observations with errors, which kriging can take.

The field that is conditioned on these has nearly the mean and the covariance that the bounds give it. It stays
Gaussian, whereas its exact distribution is skewed near a bound.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.averaging import Averages, averaged, averaging_cells, cell_averages, cell_centres
from stochfem.numerics.fields.discretise import gauss_grid
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.propagation import (
    Bounds,
    Propagated,
    given_measured,
    leave_one_out_variances,
    propagate,
    truncated_moments,
)

# The field is sure to keep a bound that lies this many standard deviations out, so one further out is moved there.
_SURE_LIMIT = 40
# This is added to the diagonal, so that the correlation matrix of a smooth kernel stays positive definite.
_NUGGET = 1e-10
# An average over the field's box is taken with about this many points.
_INTEGRATION_POINTS = 1000
# The errors that give a correlated field its variances are found in this many half steps, and have at least this
# precision, which keeps their values finite.
_MATCHING_STEPS = 40
_LEAST_PRECISION = 1e-4


@dataclass(frozen=True)
class BoundedReadings:
    """A field's measured readings, followed by one pseudo-observation for each place that has bounds."""

    readings: Averages
    bounds: Bounds
    propagated: Propagated

    @property
    def places(self) -> Array:
        """The points that have bounds."""
        return self.readings.points[-len(self.propagated.values) :]

    def weights(self, values: Array, means: Array) -> Array:
        """Return the importance weights that make realisations respect the bounds, given their values at `places`.

        A weight is the bounds' likelihood over that of their pseudo-observation, as a share of that ratio at the
        field's `means`. It is 1 on the side that the bounds favour, and 0 beyond an exact bound.
        """
        bounds = self.bounds
        stds = np.sqrt(np.maximum(bounds.error_variances, _NUGGET))

        def log_ratios(field: Array) -> Array:
            """Return the logarithm of that ratio for each realisation and place."""
            ratios = (field - self.propagated.values) ** 2 / (2 * self.propagated.variances)
            likelihoods = scipy.special.log_ndtr(bounds.sides * (field[:, bounds.elements] - bounds.limits) / stds)
            np.add.at(ratios.T, bounds.elements, likelihoods.T)
            return np.asarray(ratios)

        is_towards_bound = np.zeros(values.shape, dtype=bool)
        np.logical_or.at(
            is_towards_bound.T, bounds.elements, (bounds.sides * (values - means)[:, bounds.elements] < 0).T
        )
        weights = np.exp(np.minimum(log_ratios(values) - log_ratios(means[None]), 0))
        return np.where(is_towards_bound, weights, 1)

    def skewness_of_average(self, kernel: Kernel, box: Array) -> float:
        """Return the skewness that the bounds give to the field's average over the box, and that kriging leaves out.

        Each bound gives a third cumulant k to the field at its place. To first order, it adds b^3 k to that of the
        average, where b is the average's regression coefficient on the field there.
        """
        bounds = self.bounds
        cavity_variances = self.propagated.cavity_variances
        stds = np.sqrt(cavity_variances + bounds.error_variances)
        z = bounds.sides * (self.propagated.cavity_means - bounds.limits) / stds
        means, variances = truncated_moments(z)
        cumulants = bounds.sides * (cavity_variances / stds) ** 3 * (means - z) * (means**2 - variances)
        local_variances = cavity_variances - (cavity_variances / stds) ** 2 * (1 - variances)

        readings = self.readings
        nodes, weights = gauss_grid(box, [round(_INTEGRATION_POINTS ** (1 / len(box)))] * len(box))
        weights = weights / weights.sum()
        with_average = kernel.apply(readings.points, nodes, weights)
        matrix = kernel(readings.points, readings.points) + np.diag(readings.errors**2 + _NUGGET)
        solved = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), with_average)
        variance = weights @ kernel.apply(nodes, nodes, weights) - with_average @ solved
        covariances = (solved * readings.errors**2)[-len(self.propagated.values) :]
        regressions = covariances[bounds.elements] / np.maximum(local_variances, _NUGGET)
        return float(regressions**3 @ cumulants / max(variance, _NUGGET) ** 1.5)


def _distinct_places(points: Array) -> tuple[Array, Array]:
    """Return the distinct points in sorted order, and which of them each point is."""
    places, numbers = np.unique(points, axis=0, return_inverse=True)
    return places, numbers.ravel()


def _bounds(elements: Array, limits: Array, sides: Array, error_variances: Array) -> Bounds:
    """Return the bounds, with those that are sure to hold brought near enough to keep the digits."""
    is_sure = sides * limits < -_SURE_LIMIT
    limits = np.where(is_sure, -sides * _SURE_LIMIT, limits)
    return Bounds(elements, limits, sides, np.where(is_sure, 0, error_variances))


def _given(kernel: Kernel, measured: Averages, places: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance of the field at some places, given its measured readings."""
    points = np.vstack([measured.points, places])
    error_variances = np.r_[measured.errors**2, np.zeros(len(places))]
    return given_measured(kernel(points, points) + np.diag(error_variances + _NUGGET), measured.values)


def _joined(measured: Averages, places: Array, values: Array, variances: Array, cells: Array) -> Averages:
    """Return the measured readings, followed by pseudo-observations that have these values and error variances."""
    errors = np.r_[measured.errors, np.sqrt(variances)]
    return Averages(np.vstack([measured.points, places]), np.r_[measured.values, values], errors, cells)


def bounded_readings(kernel: Kernel, points: Array, values: Array, errors: Array, sides: Array) -> BoundedReadings:
    """Return the readings with pseudo-observations in place of their bounds.

    Dense measured values are averaged as usual. The bounds in one cell all count as bounds on the field at their
    centre, each with a further error for the field's variation in the cell.
    """
    is_bound = sides != 0
    rows = ~is_bound
    error_variances = errors[is_bound] ** 2
    all_cells = averaging_cells(kernel, points, errors)
    if all_cells is None or is_bound.all():
        measured = Averages(points[rows], values[rows], errors[rows], np.arange(rows.sum()))
    else:
        cells = np.unique(all_cells[rows], return_inverse=True)[1]
        measured = cell_averages(kernel, points[rows], values[rows], errors[rows], cells)
    if all_cells is None:
        places, elements = _distinct_places(points[is_bound])
    else:
        elements = np.unique(all_cells[is_bound], return_inverse=True)[1]
        places = cell_centres(points[is_bound], elements)
        with_centre = kernel(points[is_bound] - places[elements], np.zeros((1, points.shape[1])))[:, 0]
        error_variances = np.maximum(error_variances, measured.noise_seen) + 2 * np.maximum(1 - with_centre, 0)
    bounds = _bounds(elements, values[is_bound], sides[is_bound], error_variances)
    propagated = propagate(*_given(kernel, measured, places), bounds)
    cells = np.empty(len(values), dtype=int)
    cells[rows] = measured.cells
    cells[is_bound] = len(measured.values) + elements
    return BoundedReadings(
        _joined(measured, places, propagated.values, propagated.variances, cells), bounds, propagated
    )


def gaussian_readings(kernel: Kernel, points: Array, values: Array, errors: Array, sides: Array | None) -> Averages:
    """Return the readings as kriging takes them: averaged if they are dense, and with any bounds replaced."""
    if sides is None or not sides.any():
        return averaged(kernel, points, values, errors)
    return bounded_readings(kernel, points, values, errors, sides).readings


def _matching(means: Array, covariance: Array, wanted_means: Array, wanted_variances: Array) -> tuple[Array, Array]:
    """Return the values and error variances of observations that give a Gaussian vector these means and variances."""
    precisions = np.ones(len(means))
    for _ in range(_MATCHING_STEPS):
        left_out = leave_one_out_variances(covariance, np.linalg.inv(covariance + np.diag(1 / precisions)))
        precisions = (precisions + np.maximum(1 / wanted_variances - 1 / left_out, _LEAST_PRECISION)) / 2
    return wanted_means + np.linalg.solve(covariance, wanted_means - means) / precisions, 1 / precisions


def correlated_readings(
    kernel: Kernel, correlation: Array, points: list[Array], values: list[Array], sides: list[Array]
) -> list[Averages]:
    """Return the readings of each of some correlated fields, which are read without error at the same places.

    Where one field has only a bound, the others' readings tell more about it. So the bounds are first taken together.
    Each field then gets the pseudo-observations that give it the resulting means and variances by its own kriging.
    """
    owners = np.repeat(np.arange(len(points)), [len(each) for each in points])
    keys = np.column_stack([owners, np.vstack(points)])
    all_values = np.concatenate(values)
    all_sides = np.concatenate(sides)
    is_bound = all_sides != 0
    bounded_keys, elements = _distinct_places(keys[is_bound])
    ordered = np.vstack([keys[~is_bound], bounded_keys])
    numbers = ordered[:, 0].astype(int)
    prior = correlation[np.ix_(numbers, numbers)] * kernel(ordered[:, 1:], ordered[:, 1:])
    means, covariance = given_measured(prior + _NUGGET * np.eye(len(prior)), all_values[~is_bound])
    bounds = _bounds(elements, all_values[is_bound], all_sides[is_bound], np.zeros(len(elements)))
    joint = propagate(means, covariance, bounds)
    gains = np.linalg.solve(covariance + np.diag(joint.variances), covariance).T
    joint_means = means + gains @ (joint.values - means)
    joint_variances = np.maximum(gains.diagonal() * joint.variances, _NUGGET)
    readings = []
    for number in range(len(points)):
        rows = (owners == number) & ~is_bound
        measured = Averages(keys[rows, 1:], all_values[rows], np.zeros(rows.sum()), np.arange(rows.sum()))
        is_own = bounded_keys[:, 0] == number
        places = bounded_keys[is_own, 1:]
        pseudo = _matching(*_given(kernel, measured, places), joint_means[is_own], joint_variances[is_own])
        readings.append(_joined(measured, places, *pseudo, np.arange(rows.sum() + len(places))))
    return readings
