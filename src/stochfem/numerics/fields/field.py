"""A random field in physical units, built on a truncated expansion of a Gaussian field G of unit variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.averaging import Averages
from stochfem.numerics.fields.bounded_readings import gaussian_readings
from stochfem.numerics.fields.conditioning import Conditioning, condition
from stochfem.numerics.fields.discretise import gauss_grid
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import Modes, PointModes
from stochfem.numerics.fields.translation import Quantiles, Translation

# The modes are evaluated for this many pairs of a point and a term at a time, which bounds the memory.
_BATCH_ENTRIES = 4_000_000
# This many Gauss-Hermite points give the mean of a smooth function of a normal variable.
_HERMITE_POINTS = 16
# A variance is integrated over the box with about this many points.
_INTEGRATION_POINTS = 3000
# If the observations leave less than this fraction of the variance, the rest is round-off.
_NEGLIGIBLE_VARIANCE = 1e-8
# A measurement error counts as at most 1 / this standard deviations of G, even where the quantile function is flat.
_LEAST_DERIVATIVE_PER_ERROR = 1e-3


@dataclass(frozen=True)
class FieldAtPoints:
    """A truncated random field at fixed points, ready to be evaluated for many runs.

    Its underlying Gaussian is offset + modes @ xi, for the field's standard normal variables xi. The physical value is
    that Gaussian itself, its exponential if `lognormal`, or its image under `quantiles` for any other distribution.
    """

    offset: Array
    modes: Array
    lognormal: bool
    quantiles: Quantiles | None = None

    def physical(self, gaussian: Array) -> Array:
        """Return the physical values that correspond to these values of the underlying Gaussian at the points."""
        if self.quantiles:
            return self.quantiles(gaussian)
        return np.asarray(np.exp(gaussian) if self.lognormal else gaussian)

    def __call__(self, xi: Array, added: Array | None = None) -> Array:
        """Return the field's physical values at the points, for the standard normal variables xi.

        The result has shape (points,) for xi of shape (terms,), and (runs, points) for (runs, terms). `added`, such as
        the field's truncated part, is added to the underlying Gaussian.
        """
        # Each run has a product of its own, because a matrix product rounds differently from one batch size to another.
        gaussian = self.offset + (self.modes @ np.ascontiguousarray(xi)[..., None])[..., 0]
        if added is not None:
            gaussian += added
        return self.physical(gaussian)

    def derivatives(self, xi: Array, values: Array) -> Array | float:
        """Return the derivative of each of one run's physical `values` with respect to the Gaussian at its point."""
        if self.quantiles:
            return self.quantiles.derivatives(self.offset + self.modes @ np.ravel(xi))
        return values if self.lognormal else 1.0


@dataclass(frozen=True)
class RandomField:
    """A random field H(x) = mu(x) + sigma(x) G(x), or the exponential of that if it is `lognormal`.

    G is a Gaussian field of unit variance with the correlation `kernel`, expanded in `modes` on the `box`.
    """

    kernel: Kernel
    box: Array
    axes: list[int]
    """The coordinates of the model (0 for x) along which the field varies."""
    modes: Modes
    moments: Callable[[Array], tuple[Array, Array]]
    """A function that returns the physical mean and standard deviation at points, before any observations."""
    lognormal: bool
    conditioning: Conditioning | None = None
    """The kriging terms of the observations, if there are any."""
    translation: Translation | None = None
    """The map from G itself to the physical value, for a field that is neither normal nor lognormal."""

    @property
    def terms(self) -> int:
        """The number of terms in the expansion, which is the number of the field's random variables."""
        return len(self.modes.eigenvalues)

    @property
    def own_points(self) -> Array | None:
        """The points on which the field is expanded, or None if it is expanded over its whole box."""
        return self.modes.nodes[: self.modes.point_count] if isinstance(self.modes, PointModes) else None

    @property
    def variance_kept(self) -> float:
        """The fraction of the unconditional variance of G that the terms keep, on average over the box.

        For a field with `own_points`, it is the fraction of the variance at those, given any observations.
        """
        return min(1.0, float(self.modes.eigenvalues.sum() / np.diff(self.box).prod()))

    def gaussian_moments(self, points: Array) -> tuple[Array, Array]:
        """Return the unconditional mean mu and standard deviation sigma of the underlying Gaussian at the points.

        For a lognormal field they are those of its logarithm, and for a field with a translation they are 0 and 1.
        """
        if self.translation:
            return np.zeros(len(points)), np.ones(len(points))
        mean, std = self.moments(points)
        if not self.lognormal:
            return mean, std
        log_variance = np.log1p((std / mean) ** 2)
        return np.log(mean) - log_variance / 2, np.sqrt(log_variance)

    def standardised(self, points: Array, values: Array, errors: Array) -> tuple[Array, Array]:
        """Return measured physical values, and the standard deviations of their errors, converted to those of G."""
        if self.translation:
            means, _ = self.moments(points)
            u = self.translation.to_standard_normal(means, values)
            derivatives = self.translation.quantiles(means).derivatives(u)
            return u, errors / np.maximum(derivatives, _LEAST_DERIVATIVE_PER_ERROR * errors + 1e-300)
        mu, sigma = self.gaussian_moments(points)
        if self.lognormal:
            # Only a lower bound can be at or below zero. It says nothing, and so does the least positive one.
            errors = np.where(values > 0, errors, 0)
            values = np.maximum(values, np.finfo(float).tiny)
            errors = np.sqrt(np.log1p((errors / values) ** 2))
            values = np.log(values)
        return (values - mu) / sigma, errors / sigma

    def conditioned_on(self, points: Array, values: Array, errors: Array, sides: Array | None = None) -> "RandomField":
        """Return the field conditioned on values measured at the points, with errors of these standard deviations.

        `sides` is 1 where a value is only a lower bound, -1 where it is an upper bound, and otherwise 0.
        """
        return self.kriged_from(
            gaussian_readings(self.kernel, points, *self.standardised(points, values, errors), sides)
        )

    def kriged_from(self, readings: Averages) -> "RandomField":
        """Return the field conditioned on readings of the unit-variance field G."""
        conditioning = condition(self.kernel, self.modes, readings.points, readings.values, readings.errors)
        return replace(self, conditioning=conditioning)

    def unit_modes(self, points: Array) -> tuple[Array, Array]:
        """Return the mean (points,) and the modes (points, terms) of the unit-variance field G, given observations."""
        modes = self.modes(points)
        conditioning = self.conditioning
        if conditioning is None:
            return np.zeros(len(points)), modes
        weights = np.column_stack([conditioning.shift, conditioning.correction])
        kriged = self.kernel.apply(points, conditioning.points, weights)
        return kriged[:, 0], modes - kriged[:, 1:]

    def at(self, points: Array) -> FieldAtPoints:
        """Return the field at these points, with its modes evaluated once so that each realisation is cheap."""
        mu, sigma = self.gaussian_moments(points)
        mean = np.empty(len(points))
        modes = np.empty((len(points), self.terms))
        for rows in blocks(len(points), _BATCH_ENTRIES // self.terms):
            mean[rows], modes[rows] = self.unit_modes(points[rows])
        modes *= sigma[:, None]
        quantiles = self.translation.quantiles(self.moments(points)[0]) if self.translation else None
        return FieldAtPoints(mu + sigma * mean, modes, self.lognormal, quantiles)

    def mean(self, points: Array) -> Array:
        """Return the physical mean of the untruncated field at the points, given any observations."""
        if not self.conditioning and not self.translation:
            return self.moments(points)[0]
        batches = blocks(len(points), _BATCH_ENTRIES // max(self.terms, _HERMITE_POINTS))
        if len(batches) > 1:
            return np.concatenate([self.mean(points[rows]) for rows in batches])
        at_points = self.at(points)
        u, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
        stds = self.gaussian_moments(points)[1] * np.sqrt(self.exact_variance(points))
        return np.asarray(weights @ at_points.physical(at_points.offset + u[:, None] * stds) / weights.sum())

    def exact_variance(self, points: Array) -> Array:
        """Return the variance of the untruncated field G at the points, which is 1 unless observations reduce it."""
        return self.conditioning.variance(self.kernel, points) if self.conditioning else np.ones(len(points))

    def covariance(self, points: Array) -> Array:
        """Return the covariance matrix of the untruncated unit-variance field G at the points, given observations."""
        conditioning = self.conditioning
        if conditioning is None:
            return self.kernel(points, points)
        correlations = self.kernel(conditioning.points, points)
        whitened = scipy.linalg.solve_triangular(conditioning.factor, correlations, lower=True)
        return np.asarray(self.kernel(points, points) - whitened.T @ whitened)

    def variances(self, points: Array) -> tuple[Array, Array]:
        """Return two variances of G at the points: the exact one, and the one that the truncated expansion keeps."""
        kept = []
        for rows in blocks(len(points), _BATCH_ENTRIES // self.terms):
            _, modes = self.unit_modes(points[rows])
            kept.append((modes**2).sum(axis=1))
        return self.exact_variance(points), np.concatenate(kept)

    def conditional_variance_kept(self) -> Array:
        """Return the fractions of the conditional variance of G, over the box, that the first 1, 2, ... terms keep.

        A field with `own_points` is judged at those.
        """
        dimension = len(self.box)
        points, volumes = gauss_grid(self.box, [round(_INTEGRATION_POINTS ** (1 / dimension))] * dimension)
        if self.own_points is not None:
            points = self.own_points
            volumes = np.ones(len(points))
        total = volumes @ self.exact_variance(points)
        if total < _NEGLIGIBLE_VARIANCE * volumes.sum():
            return np.ones(self.terms)
        _, modes = self.unit_modes(points)
        return np.asarray(np.cumsum(volumes @ modes**2) / total)
