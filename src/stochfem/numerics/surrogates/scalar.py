"""A fitted chaos for one scalar output, in physical units.

A replicate is a random change of the fitted coefficients, drawn from the posterior or by a wild bootstrap. The
replicates show in which ways the fit may be wrong, and give the intervals of everything that is read from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.exponential import Exponential
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.orthonormal_basis import OrthonormalBasis
from stochfem.numerics.surrogates.records import FitDetails, FitErrors
from stochfem.numerics.surrogates.sobol import SobolIndices, sobol_indices

# The half-width of a 95 % interval, in standard errors. It is Student's t for about five degrees of freedom, because an
# error is estimated from a few large residuals.
STUDENT_FACTOR = 2.6


@dataclass(frozen=True, eq=False)
class ScalarFit:
    """The surrogate of a scalar output.

    `expansion` is always a chaos of the output itself, and gives its moments and indices through `orthonormal`. If the
    logarithm was fitted, `logarithm` holds the exponential of that chaos, and predictions go through it. `draw`
    computes `unit_draws`.
    """

    standardised_variables: StandardisedVariables
    expansion: Expansion
    error: FitErrors
    details: FitDetails
    logarithm: Exponential | None = None
    draw: Callable[[], Array | None] = lambda: None

    @property
    def fitted(self) -> Expansion:
        """The expansion that was fitted to the runs: that of the logarithm if there is one, or else `expansion`."""
        return self.logarithm.exponent if self.logarithm else self.expansion

    @cached_property
    def basis(self) -> OrthonormalBasis:
        """The orthonormal functions that span the terms of `expansion`."""
        return OrthonormalBasis(self.standardised_variables, self.expansion.terms)

    @cached_property
    def orthonormal(self) -> Expansion:
        """The `expansion` in orthonormal functions, for reading variances. In dependent variables it cannot predict."""
        return self.basis.expansion(self.expansion)

    @property
    def mean(self) -> float:
        """The mean of the output."""
        return self.orthonormal.mean

    @property
    def std(self) -> float:
        """The standard deviation of the output."""
        return self.orthonormal.std

    @property
    def active(self) -> list[int]:
        """The indices of the standard normal variables u on which the predicted output depends."""
        return self.standardised_variables.with_whole_blocks(self.fitted.active)

    def predict(self, x: Array) -> Array:
        """Return the predicted output at physical points, shape (points, variables)."""
        y = np.empty(len(x))
        for rows in blocks(len(y), max(2000, 400_000 // x.shape[1])):
            y[rows] = self.predict_from_standardised(self.standardised_variables.from_physical(x[rows]))
        return y

    def predict_from_standardised(self, points: Array) -> Array:
        """Return the predicted output at standardised points, shape (variables, points)."""
        return self.logarithm(points) if self.logarithm else self.expansion(points)

    def predict_from_normal(self, u: Array) -> Array:
        """Return the predicted output at standard normal points u, with columns for the `active` variables only."""
        active = self.active
        points = self.standardised_variables.from_independent_normal(u, active)
        if len(active) > len(self.fitted.active):
            points = points[np.isin(active, self.fitted.active)]
        values = self.fitted.evaluate_active(points)
        return self.logarithm.exponentiate(values) if self.logarithm else values

    def sobol(self) -> SobolIndices:
        """Return the Sobol' indices of the output, read from the coefficients of its expansion."""
        return sobol_indices(self.orthonormal, self.standardised_variables.joint)

    @cached_property
    def unit_draws(self) -> Array | None:
        """Random changes of the fitted coefficients, shape (replicates, terms), of the size of a relative error of 1.

        A projection and a constant have None.
        """
        return self.draw()

    @property
    def measured_error(self) -> float:
        """The larger of the cross-validation error and the validation error, or 0 if neither is known."""
        return max(self.error.cv or 0, self.error.validation or 0)

    def draws(self) -> Array | None:
        """Return random changes of the fitted coefficients, scaled to the measured error, shape (replicates, terms).

        The result is None if the fit is constant, its error is unknown, or its method gives no replicates.
        """
        if not self.std or not self.measured_error or self.unit_draws is None:
            return None
        return np.asarray(np.sqrt(self.measured_error) * self.unit_draws.astype(float))

    def values_and_changes(self, draws: Array, points: Array) -> tuple[Array, Array]:
        """Return the output at standardised points, and its change there under each replicate of the coefficients.

        `draws` has shape (replicates, terms), and the changes have shape (points, replicates).
        """
        fitted = self.fitted
        parts = blocks(points.shape[1], 1_000_000 // len(fitted.terms))
        changes = np.concatenate(
            [term_values(fitted.families, fitted.terms, points[:, part]).T @ draws.T for part in parts]
        )
        values = fitted(points)
        if self.logarithm is None:
            return values, changes
        y = self.logarithm.exponentiate(values)
        return y, self.logarithm.exponentiate(values[:, None] + changes) - y[:, None]
