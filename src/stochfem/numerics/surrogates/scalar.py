"""A fitted chaos for one scalar output, in physical units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.exponential import Exponential
from stochfem.numerics.probability.germs import Germs
from stochfem.numerics.surrogates.records import FitDetails, FitErrors
from stochfem.numerics.surrogates.sobol import SobolIndices, sobol_indices

# Student's value for about five degrees of freedom: an error is estimated from a few large residuals.
STUDENT = 2.6


@dataclass(frozen=True, eq=False)
class ScalarFit:
    """`expansion` is always that of the output itself. A fit of the logarithm predicts through `logarithm`."""

    germs: Germs
    expansion: Expansion
    error: FitErrors
    details: FitDetails
    logarithm: Exponential | None = None
    draw: Callable[[], Array | None] = lambda: None

    @property
    def fitted(self) -> Expansion:
        """The expansion whose coefficients came from the runs."""
        return self.logarithm.exponent if self.logarithm else self.expansion

    @property
    def mean(self) -> float:
        return self.expansion.mean

    @property
    def std(self) -> float:
        return self.expansion.std

    def predict(self, x: Array) -> Array:
        """The output at physical points of shape (points, variables)."""
        y = np.empty(len(x))
        for rows in blocks(len(y), max(2000, 400_000 // x.shape[1])):
            y[rows] = (self.logarithm or self.expansion)(self.germs.from_physical(x[rows]))
        return y

    @property
    def active(self) -> list[int]:
        """The variables on which the output depends."""
        return self.fitted.active

    def at_scores(self, u: Array) -> Array:
        """The output as a function of the scores of the `active` variables alone."""
        values = self.fitted.evaluate_active(self.germs.from_scores(u, self.active))
        return self.logarithm.of_exponent(values) if self.logarithm else values

    def sobol(self) -> SobolIndices:
        return sobol_indices(self.expansion, self.germs.joint)

    @cached_property
    def unit_draws(self) -> Array | None:
        """Replicates of the change in the fitted coefficients for a relative error of 1, shape (replicates, terms).

        They come from the posterior or a wild bootstrap, and say which way the fit may be wrong.
        """
        return self.draw()

    @property
    def measured_error(self) -> float:
        """By how much the fit may be wrong."""
        return max(self.error.cv or 0, self.error.validation or 0)

    def draws(self) -> Array | None:
        """The replicates for the measured error, or None if the fit is constant or that error is unknown."""
        if not self.std or not self.measured_error or self.unit_draws is None:
            return None
        return np.asarray(np.sqrt(self.measured_error) * self.unit_draws.astype(float))

    def replicated(self, draws: Array, germs: Array) -> tuple[Array, Array]:
        """The output at the germs, and its change in each replicate, shape (points, replicates)."""
        fitted = self.fitted
        parts = blocks(germs.shape[1], 1_000_000 // len(fitted.terms))
        changes = np.concatenate(
            [term_values(fitted.families, fitted.terms, germs[:, part]).T @ draws.T for part in parts]
        )
        values = fitted(germs)
        if self.logarithm is None:
            return values, changes
        y = self.logarithm.of_exponent(values)
        return y, self.logarithm.of_exponent(values[:, None] + changes) - y[:, None]
