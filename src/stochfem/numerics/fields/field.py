"""A random field in physical units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.averaging import averaged
from stochfem.numerics.fields.conditioning import Conditioning, condition
from stochfem.numerics.fields.discretise import gauss_grid
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import Modes
from stochfem.numerics.fields.translation import Quantiles, Translation


@dataclass(frozen=True)
class FieldAtPoints:
    """A field at fixed points: its Gaussian is offset + modes @ xi."""

    offset: Array
    modes: Array
    lognormal: bool
    quantiles: Quantiles | None = None

    def physical(self, gaussian: Array) -> Array:
        if self.quantiles:
            return self.quantiles(gaussian)
        return np.asarray(np.exp(gaussian) if self.lognormal else gaussian)

    def __call__(self, xi: Array, added: Array | None = None) -> Array:
        """Shape (points,) for xi of shape (terms,), and (runs, points) for (runs, terms). `added` joins the offset."""
        # One product per run: a matrix product would round differently from one batch size to another.
        gaussian = self.offset + (self.modes @ np.ascontiguousarray(xi)[..., None])[..., 0]
        if added is not None:
            gaussian += added
        return self.physical(gaussian)

    def slopes(self, xi: Array, values: Array) -> Array | float:
        """Of one run's values, by the Gaussian."""
        if self.quantiles:
            return self.quantiles.slopes(self.offset + self.modes @ np.ravel(xi))
        return values if self.lognormal else 1.0


@dataclass(frozen=True)
class RandomField:
    """H(x) = mu(x) + sigma(x) G(x), or exp of that, where G is Gaussian with unit variance and the given kernel.

    A field with a `translation` is that of G itself. `moments` gives the physical mean and standard deviation at
    points. `axes` says which of a model's coordinates (0 for x) the field varies along.
    """

    kernel: Kernel
    box: Array
    axes: list[int]
    modes: Modes
    moments: Callable[[Array], tuple[Array, Array]]
    lognormal: bool
    conditioning: Conditioning | None = None
    translation: Translation | None = None

    @property
    def terms(self) -> int:
        return len(self.modes.eigenvalues)

    @property
    def variance_kept(self) -> float:
        """The share of the unconditional Gaussian field's variance that the terms keep, on average over the box."""
        return min(1.0, float(self.modes.eigenvalues.sum() / np.diff(self.box).prod()))

    def gaussian_moments(self, points: Array) -> tuple[Array, Array]:
        """mu and sigma at the points."""
        if self.translation:
            return np.zeros(len(points)), np.ones(len(points))
        mean, std = self.moments(points)
        if not self.lognormal:
            return mean, std
        log_variance = np.log1p((std / mean) ** 2)
        return np.log(mean) - log_variance / 2, np.sqrt(log_variance)

    def standardised(self, points: Array, values: Array, errors: Array) -> tuple[Array, Array]:
        """Physical values, and the standard deviations of their measurement errors, as those of G."""
        if self.translation:
            scores = self.translation.scores(means := self.moments(points)[0], values)
            return scores, errors / np.maximum(self.translation.at(means).slopes(scores), 1e-3 * errors + 1e-300)
        mu, sigma = self.gaussian_moments(points)
        if self.lognormal:
            values, errors = np.log(values), np.sqrt(np.log1p((errors / values) ** 2))
        return (values - mu) / sigma, errors / sigma

    def observed(self, points: Array, values: Array, errors: Array) -> "RandomField":
        """The field given those measurements."""
        given = averaged(self.kernel, points, *self.standardised(points, values, errors))
        return replace(self, conditioning=condition(self.kernel, self.modes, given.points, given.values, given.errors))

    def unit_modes(self, points: Array) -> tuple[Array, Array]:
        """The mean and the modes of G."""
        modes, given = self.modes(points), self.conditioning
        if given is None:
            return np.zeros(len(points)), modes
        kriged = self.kernel.apply(points, given.points, np.column_stack([given.shift, given.correction]))
        return kriged[:, 0], modes - kriged[:, 1:]

    def at(self, points: Array) -> FieldAtPoints:
        mu, sigma = self.gaussian_moments(points)
        mean, modes = np.empty(len(points)), np.empty((len(points), self.terms))
        for rows in blocks(len(points), 4_000_000 // self.terms):
            mean[rows], modes[rows] = self.unit_modes(points[rows])
        modes *= sigma[:, None]
        quantiles = self.translation.at(self.moments(points)[0]) if self.translation else None
        return FieldAtPoints(mu + sigma * mean, modes, self.lognormal, quantiles)

    def mean(self, points: Array) -> Array:
        """That of the whole field, given any observations."""
        if not self.conditioning and not self.translation:
            return self.moments(points)[0]
        at, (scores, weights) = self.at(points), np.polynomial.hermite_e.hermegauss(16)
        spread = self.gaussian_moments(points)[1] * np.sqrt(self.exact_variance(points))
        return np.asarray(weights @ at.physical(at.offset + scores[:, None] * spread) / weights.sum())

    def exact_variance(self, points: Array) -> Array:
        """That of G, given any observations."""
        return self.conditioning.variance(self.kernel, points) if self.conditioning else np.ones(len(points))

    def covariance(self, points: Array) -> Array:
        """The same between the points."""
        if (given := self.conditioning) is None:
            return self.kernel(points, points)
        seen = scipy.linalg.solve_triangular(given.factor, self.kernel(given.points, points), lower=True)
        return np.asarray(self.kernel(points, points) - seen.T @ seen)

    def variances(self, points: Array) -> tuple[Array, Array]:
        """The variance of G at the points: the exact one, and the one that the terms give."""
        parts = blocks(len(points), 4_000_000 // self.terms)
        return self.exact_variance(points), np.concatenate(
            [(self.unit_modes(points[rows])[1] ** 2).sum(axis=1) for rows in parts]
        )

    def conditional_variance_kept(self) -> Array:
        """The share of the variance left by the observations that the first 1, 2, ... terms keep over the box."""
        points, volumes = gauss_grid(self.box, [round(3000 ** (1 / len(self.box)))] * len(self.box))
        left = volumes @ self.exact_variance(points)
        kept = np.cumsum(volumes @ self.unit_modes(points)[1] ** 2)
        return np.ones(self.terms) if left < 1e-8 * volumes.sum() else kept / left
