"""The distributions that the data of one input allow, each as its probabilities of the same narrow bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.inference.fitting import DataFit, plausible_rivals
from stochfem.numerics.inference.parameter_draws import draw_parameters
from stochfem.numerics.probability.marginals import TransformedNormal

# The number of sets of parameters that are drawn. It is a square, so that `scenarios` can arrange them in a grid.
DRAWS = 1024
# The bins are equally wide in the standard normal variable of the mixture, and reach this far.
_BIN_EDGES_IN_U = np.linspace(-8, 8, 401)
# The mixture is first found at the quantiles that a few of the drawn distributions have at these values of u.
_COARSE_U = np.array([-8, -6.5, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5, 8])
_COARSE_POINTS = 200
# The fitted distribution and the rival families together have this share of the mixture.
_SHARE_OF_FITS = 0.15
# This stands for the infinite standard normal variable beyond the bound of a distribution.
_LARGEST_SCORE = 40


def normal_scores(below: Array, above: Array) -> Array:
    """Return Phi^-1(F) from the smaller of the probabilities F and 1 - F. It is infinite beyond a bound."""
    return np.asarray(scipy.special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1))


@dataclass(frozen=True, eq=False)
class _Interpolated(TransformedNormal):
    """A distribution whose standard normal variable u is linear in x between the points (`x`, `u`)."""

    x: Array
    u: Array

    def from_normal(self, u: Array) -> Array:
        """Return the physical values of the standard normal values u."""
        return np.asarray(np.interp(u, self.u, self.x))

    def to_normal(self, x: Array) -> Array:
        """Return the standard normal values of the physical values x."""
        return np.asarray(np.interp(x, self.x, self.u))


class PossibleDistributions:
    """The distributions that one input may have. Each is a row of the tables here.

    Row 0 is the fitted distribution, the next `DRAWS` rows have drawn parameters, and the last rows are the fits of the
    `rivals`. Their `mixture` is wider than any of them, so a sample of it can be weighted to follow each.
    """

    def __init__(self, name: str, fit: DataFit) -> None:
        self.fit = fit
        self.rivals = plausible_rivals(fit)
        self._draws = draw_parameters(fit.likelihood, fit.parameters, DRAWS, stream(0, f"data of {name}"))
        self._shares = np.full(1 + DRAWS + len(self.rivals), _SHARE_OF_FITS / (1 + len(self.rivals)))
        self._shares[1 : 1 + DRAWS] = (1 - _SHARE_OF_FITS) / DRAWS

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x) under each distribution, both with the shape (rows, points)."""
        parts = [self.fit.likelihood.tails(np.vstack([self.fit.parameters, self._draws]), x)]
        parts += [rival.likelihood.tails(rival.parameters[None], x) for rival in self.rivals]
        below, above = np.concatenate(parts, axis=1)
        return below, above

    def _mixture_through(self, x: Array) -> _Interpolated:
        """Return the mixture, interpolated between those of the ascending points x at which its probability rises."""
        below, above = self.tails(x)
        u = normal_scores(self._shares @ below, self._shares @ above)
        finite = np.flatnonzero(np.isfinite(u))
        _, rising = np.unique(np.maximum.accumulate(u[finite]), return_index=True)
        return _Interpolated(x[finite[rising]], u[finite[rising]])

    def _coarse_points(self) -> Array:
        """Return ascending values that span all the distributions, and lie densest where they have most probability."""
        likelihood = self.fit.likelihood
        keywords = likelihood.keywords(self._draws)
        u = _COARSE_U[np.arange(DRAWS) % len(_COARSE_U), None]
        tail = scipy.special.ndtr(-np.abs(u))
        with np.errstate(all="ignore"):
            drawn = np.where(u < 0, likelihood.family.ppf(tail, **keywords), likelihood.family.isf(tail, **keywords))
        drawn = np.unique(np.clip(drawn[np.isfinite(drawn)], *likelihood.limits))
        kept = drawn[np.linspace(0, len(drawn) - 1, _COARSE_POINTS).astype(int)]
        fitted = [fit.marginal.from_normal(_BIN_EDGES_IN_U[::10]) for fit in (self.fit, *self.rivals)]
        return np.unique(np.concatenate([kept, *fitted]))

    @cached_property
    def mixture(self) -> _Interpolated:
        """The mixture of all the rows. Its points are the edges of the bins."""
        coarse = self._mixture_through(self._coarse_points())
        return self._mixture_through(np.unique(coarse.from_normal(_BIN_EDGES_IN_U)))

    def bins(self, x: Array) -> Array:
        """Return the index of the bin that holds each value. The first and the last bin have no outer end."""
        return np.asarray(np.searchsorted(self.mixture.x[1:-1], x))

    @cached_property
    def probabilities(self) -> Array:
        """The probability of each bin under each distribution, with the shape (rows, bins)."""
        below, above = self.tails(np.r_[-np.inf, self.mixture.x[1:-1], np.inf])
        return np.asarray(np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)).clip(0))

    @cached_property
    def density_ratios(self) -> Array:
        """The density of each distribution over that of the mixture in each bin, with the shape (rows, bins)."""
        mixed = np.maximum(self._shares @ self.probabilities, np.finfo(float).tiny)
        return np.asarray(self.probabilities / mixed, dtype=np.float32)

    @cached_property
    def _scores_at_edges(self) -> Array:
        """The standard normal variable of each distribution at the mixture's points, with the shape (rows, points)."""
        return np.clip(normal_scores(*self.tails(self.mixture.x)), -_LARGEST_SCORE, _LARGEST_SCORE)

    def from_normal(self, row: int, z: Array) -> Array:
        """Return the physical values that one of the distributions has at the standard normal values z."""
        return np.asarray(np.interp(z, self._scores_at_edges[row], self.mixture.x))

    def draws_in_a_grid(self) -> Array:
        """Return the rows of the drawn distributions as a square array, ordered by location and then by spread."""
        side = round(DRAWS**0.5)
        centres = (self.mixture.u[1:] + self.mixture.u[:-1]) / 2
        locations = self.probabilities @ centres
        variances = self.probabilities @ centres**2 - locations**2
        by_location = 1 + np.argsort(locations[1 : 1 + DRAWS]).reshape(side, side)
        return np.take_along_axis(by_location, np.argsort(variances[by_location], axis=1), axis=1)
