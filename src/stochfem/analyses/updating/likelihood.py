"""The likelihood of the readings, given what a surrogate predicts for them and how uncertain that is."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from stochfem.analyses.reliability.records import Side, failure_sign
from stochfem.analyses.updating.readings import Given, Reading, Readings
from stochfem.analyses.updating.responses import Column, deciding_column
from stochfem.core.arrays import Array

# A lower logarithm of the likelihood is raised to this, so that sums and differences of it stay finite.
_LEAST_LOG_LIKELIHOOD = -1e200


class Quantity(NamedTuple):
    """What one or more readings measure."""

    given: Given
    column: Column


def _quantity_of(reading: Reading, lengths: Mapping[str, int]) -> Quantity:
    """Return what a reading measures. A bound on a whole vector holds if no component lies on its other side."""
    if reading.component is None and reading.side:
        other_side: Side = "below" if reading.side == "above" else "above"
        return Quantity(reading.given, deciding_column(reading.output, other_side, lengths))
    return Quantity(reading.given, Column(reading.output, reading.component or 0))


class Likelihood:
    """The likelihood of readings with independent normal errors.

    Its methods take the predicted `means` and `stds` of the quantities, with the shape (points, quantities), and the
    standard normal variables `v` of the inferred errors, with the shape (points, inferred errors).
    """

    def __init__(self, readings: Readings, lengths: Mapping[str, int]) -> None:
        self.readings = readings.entries
        self.error_priors = readings.error_priors
        self.lengths = lengths
        measured = [_quantity_of(reading, lengths) for reading in self.readings]
        self.columns: dict[Given, list[Column]] = {}
        for given, column in dict.fromkeys(measured):
            self.columns.setdefault(given, []).append(column)
        self.quantities = [Quantity(given, column) for given, columns in self.columns.items() for column in columns]
        positions = {quantity: i for i, quantity in enumerate(self.quantities)}
        # For each reading: the position of its quantity, its value, and 1 or -1 if that is a lower or an upper bound.
        self.quantity_of = np.array([positions[quantity] for quantity in measured])
        self.values = np.array([reading.value for reading in self.readings])
        self.signs = np.array([failure_sign(reading.side) if reading.side else 0 for reading in self.readings])
        self._errors = np.array([reading.error for reading in self.readings])
        names = [*self.error_priors, None]
        self._error_columns = np.array([names.index(reading.inferred_error) for reading in self.readings])
        self._bounds = np.flatnonzero(self.signs)
        # The other readings, in the order of their quantities, and where those of each quantity begin.
        values = np.flatnonzero(self.signs == 0)
        self._values = values[np.argsort(self.quantity_of[values], kind="stable")]
        self._valued, self._starts, self._counts = np.unique(
            self.quantity_of[self._values], return_index=True, return_counts=True
        )

    def of_one_quantity(self, position: int) -> "Likelihood":
        """Return the likelihood of the readings of one quantity alone."""
        entries = [self.readings[i] for i in np.flatnonzero(self.quantity_of == position)]
        return Likelihood(Readings(entries, self.error_priors), self.lengths)

    def inferred_errors(self, v: Array) -> Array:
        """Return the value of each inferred error, with the shape of v."""
        priors = self.error_priors.values()
        return np.reshape([prior.from_normal_in_bulk(v[:, i]) for i, prior in enumerate(priors)], v.shape[::-1]).T

    def errors(self, v: Array) -> Array:
        """Return the std of each reading, with a row for each point, or one row for all if no error is inferred."""
        if not self.error_priors:
            return self._errors[None]
        factors = np.column_stack([self.inferred_errors(v).clip(1e-100), np.ones(len(v))])
        return np.asarray(self._errors * factors[:, self._error_columns])

    def pooled(self, errors: Array) -> tuple[Array, Array, Array]:
        """Return the positions of the quantities that have values, the weighted mean of each, and its variance."""
        weights = errors[:, self._values] ** -2.0
        variances = 1 / np.add.reduceat(weights, self._starts, axis=1)
        means = variances * np.add.reduceat(weights * self.values[self._values], self._starts, axis=1)
        return self._valued, means, variances

    def _log_of_values(self, means: Array, stds: Array, errors: Array) -> Array:
        """Return the log density of the readings that are values. Those of one quantity share the surrogate's error."""
        quantities, averages, variances = self.pooled(errors)
        own_errors = errors[:, self._values]
        scatter = (self.values[self._values] - np.repeat(averages, self._counts, axis=1)) / own_errors
        widened = variances + stds[:, quantities] ** 2
        about_averages = np.sum(scatter**2 + 2 * np.log(own_errors) + np.log(2 * np.pi), axis=1)
        of_averages = np.sum((averages - means[:, quantities]) ** 2 / widened + np.log(widened / variances), axis=1)
        return np.asarray(-(about_averages + of_averages) / 2)

    def _margins(self, means: Array, stds: Array, errors: Array, rows: Array | slice) -> Array:
        """Return how many stds the model lies above some readings."""
        quantities = self.quantity_of[rows]
        return np.asarray((means[:, quantities] - self.values[rows]) / np.hypot(errors[:, rows], stds[:, quantities]))

    def log(self, means: Array, stds: Array, v: Array) -> Array:
        """Return the logarithm of the likelihood at each point."""
        errors = self.errors(v)
        logs = np.zeros(len(means))
        with np.errstate(all="ignore"):
            if len(self._values):
                logs += self._log_of_values(means, stds, errors)
            if len(self._bounds):
                margins = self.signs[self._bounds] * self._margins(means, stds, errors, self._bounds)
                logs += scipy.special.log_ndtr(margins).sum(axis=1)
        return np.asarray(np.fmax(logs, _LEAST_LOG_LIKELIHOOD))

    def residuals(self, means: Array, stds: Array, v: Array) -> Array:
        """Return how many stds the model lies above each reading. It is 0 for a bound that the model keeps."""
        margins = self._margins(means, stds, self.errors(v), slice(None))
        return np.where(self.signs * margins > 0, 0, margins)
