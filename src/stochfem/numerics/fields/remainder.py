"""A realisation of what a field's terms leave out, as a function that any mesh can evaluate.

A whole field G is drawn as a sum of waves, with frequencies from the kernel's spectrum. Its own variables xi(G) are
linear in it, and G - sum of mode_k xi_k(G) has the covariance that the terms lack.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.field import FieldAtPoints, RandomField
from stochfem.numerics.fields.kernels import SMOOTHNESS, Kernel

WAVES = 64


def _waves(kernel: Kernel, rng: np.random.Generator) -> tuple[Array, Array]:
    """Frequencies, shape (waves, axes), and each one's share of the variance.

    The spectrum is a normal law for the Gaussian kernel, and Student's for Matern's. The strata of its tail probability
    are narrow at high frequencies, where the remainder lies.
    """
    axes, bounds = len(kernel.lengths), np.linspace(0, 1, WAVES + 1) ** 3
    shares = np.diff(bounds)
    tails = np.maximum(bounds[:-1] + shares * rng.random(WAVES), 1e-6)
    if kernel.name in SMOOTHNESS and kernel.is_product:
        # Each axis has a tail of its own. Their product is stratified, and its logarithm is a sum of exponentials.
        own = np.exp(-scipy.special.gammainccinv(axes, tails)[:, None] * rng.dirichlet(np.ones(axes), WAVES))
        signs = rng.choice([-1, 1], own.shape)
        return signs * scipy.special.stdtrit(2 * SMOOTHNESS[kernel.name], own / 2) / kernel.lengths, shares
    if kernel.name in SMOOTHNESS:
        freedom = 2 * SMOOTHNESS[kernel.name]
        squares = freedom * (1 / scipy.special.betaincinv(freedom / 2, axes / 2, tails) - 1)
    else:
        squares = 2 * scipy.special.chdtri(axes, tails)
    directions = rng.standard_normal((WAVES, axes))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.sqrt(squares)[:, None] * directions / kernel.lengths, shares


def lost_variance(of: RandomField, points: Array, slopes: Array, kept: FieldAtPoints) -> float:
    """That of the sum of the slopes times the remainder at the points."""
    weights = slopes * of.gaussian_moments(points)[1]
    whole = weights @ of.kernel.apply(points, points, weights)
    if given := of.conditioning:
        seen = scipy.linalg.solve_triangular(given.factor, of.kernel.apply(given.points, points, weights), lower=True)
        whole -= seen @ seen
    return float(whole - np.sum((slopes @ kept.modes) ** 2))


@dataclass(frozen=True)
class Remainder:
    """G(x) is the real part of the sum of amplitude exp(i frequency . x)."""

    of: RandomField
    frequencies: Array
    amplitudes: Array
    variables: Array
    sign: int = 1
    # The values by their points, which it shares with its opposite.
    _known: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def draw(cls, fields: list[RandomField], factor: Array, rng: np.random.Generator) -> list["Remainder"]:
        """For fields of one kernel, whose correlation has this Cholesky factor."""
        frequencies, shares = _waves(fields[0].kernel, rng)
        real, imaginary = factor @ rng.standard_normal((2, len(fields), WAVES))
        return [
            cls(of, frequencies, amplitudes, (amplitudes @ of.modes.of_waves(frequencies)).real)
            for of, amplitudes in zip(fields, np.sqrt(shares) * (real + 1j * imaginary), strict=True)
        ]

    def opposite(self) -> "Remainder":
        return replace(self, sign=-self.sign)

    def _whole(self, points: Array) -> Array:
        sizes, phases = np.abs(self.amplitudes), np.angle(self.amplitudes)
        parts = blocks(len(points), 4000)
        return np.concatenate([np.cos(points[rows] @ self.frequencies.T + phases) @ sizes for rows in parts])

    def __call__(self, points: Array, kept: FieldAtPoints) -> Array:
        """What it adds to the field's Gaussian at the points, where the field's terms are `kept`."""
        if (key := points.tobytes()) not in self._known:
            whole = self._whole(points)
            if given := self.of.conditioning:
                whole -= self.of.kernel.apply(points, given.points, given.gain(self._whole(given.points)))
            self._known[key] = self.of.gaussian_moments(points)[1] * whole - kept.modes @ self.variables
        return self.sign * self._known[key]
