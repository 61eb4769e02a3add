"""Realisations of the truncated part of a field, which is what the terms of its expansion leave out.

An untruncated field G is drawn as a sum of waves, with frequencies from the kernel's spectrum, so that any mesh can
evaluate it. Its coefficients xi(G) in the expansion are linear in it, and G - sum of mode_k xi_k(G) has the covariance
that the terms lack.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.field import FieldAtPoints, RandomField
from stochfem.numerics.fields.kernels import SMOOTHNESS, Kernel

# The number of waves in one realisation. Each realisation draws new frequencies, so few are needed.
WAVES = 64
# No frequency is drawn from further out in the spectrum than this tail probability, which keeps it finite.
_SMALLEST_TAIL = 1e-6
# The waves are summed for this many points at a time, which bounds the memory.
_BATCH_POINTS = 4000


def _draw_frequencies(kernel: Kernel, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw wave frequencies from the kernel's spectrum, and return them, (waves, axes), with their variance fractions.

    The spectrum is a normal distribution for the Gaussian kernel, and Student's t for a Matern kernel. One wave is
    drawn from each stratum of its tail probability. The strata are narrow at high frequencies, where the truncated part
    lies.
    """
    dimension = len(kernel.lengths)
    strata = np.linspace(0, 1, WAVES + 1) ** 3
    variance_fractions = np.diff(strata)
    tails = np.maximum(strata[:-1] + variance_fractions * rng.random(WAVES), _SMALLEST_TAIL)
    if kernel.name in SMOOTHNESS:
        freedom = 2 * SMOOTHNESS[kernel.name]
        if kernel.is_product:
            # Each axis has a tail of its own. Their product is stratified, and its logarithm is a sum of exponentials.
            log_products = -scipy.special.gammainccinv(dimension, tails)[:, None]
            axis_tails = np.exp(log_products * rng.dirichlet(np.ones(dimension), WAVES))
            signs = rng.choice([-1, 1], axis_tails.shape)
            return signs * scipy.special.stdtrit(freedom, axis_tails / 2) / kernel.lengths, variance_fractions
        squared_norms = freedom * (1 / scipy.special.betaincinv(freedom / 2, dimension / 2, tails) - 1)
    else:
        squared_norms = 2 * scipy.special.chdtri(dimension, tails)
    directions = rng.standard_normal((WAVES, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.sqrt(squared_norms)[:, None] * directions / kernel.lengths, variance_fractions


def truncated_variance(random_field: RandomField, points: Array, weights: Array, kept: FieldAtPoints) -> float:
    """Return the exact variance of the weighted sum, over the points, of the truncated part of the field's Gaussian.

    `kept` is the field at these points. If the weights are an output's derivatives with respect to the Gaussian, the
    result is the variance that truncation takes from that output, to first order.
    """
    kernel = random_field.kernel
    unit_weights = weights * random_field.gaussian_moments(points)[1]
    total = unit_weights @ kernel.apply(points, points, unit_weights)
    conditioning = random_field.conditioning
    if conditioning:
        covariances = kernel.apply(conditioning.points, points, unit_weights)
        whitened = scipy.linalg.solve_triangular(conditioning.factor, covariances, lower=True)
        total -= whitened @ whitened
    return float(total - np.sum((weights @ kept.modes) ** 2))


@dataclass(frozen=True)
class TruncatedPart:
    """One realisation of the part of a random field that its terms leave out, which can be evaluated at any points.

    The untruncated G(x) is the real part of the sum over the waves of amplitude exp(i frequency . x), and `xi` holds
    its coefficients in the field's expansion.
    """

    random_field: RandomField
    frequencies: Array
    amplitudes: Array
    xi: Array
    sign: int = 1
    # The values that have been computed, by their points. A realisation shares them with its opposite.
    _cache: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def draw(cls, fields: list[RandomField], factor: Array, rng: np.random.Generator) -> list["TruncatedPart"]:
        """Draw one truncated part for each of some fields that have the same kernel.

        `factor` is the Cholesky factor of the correlation between the fields.
        """
        frequencies, variance_fractions = _draw_frequencies(fields[0].kernel, rng)
        real, imaginary = factor @ rng.standard_normal((2, len(fields), WAVES))
        all_amplitudes = np.sqrt(variance_fractions) * (real + 1j * imaginary)
        parts = []
        for random_field, amplitudes in zip(fields, all_amplitudes, strict=True):
            xi = (amplitudes @ random_field.modes.project_waves(frequencies)).real
            parts.append(cls(random_field, frequencies, amplitudes, xi))
        return parts

    def opposite(self) -> "TruncatedPart":
        """Return the same realisation with the opposite sign, for antithetic sampling."""
        return replace(self, sign=-self.sign)

    def _sum_of_waves(self, points: Array) -> Array:
        """Return the untruncated and unconditional field G of this realisation at the points."""
        magnitudes = np.abs(self.amplitudes)
        phases = np.angle(self.amplitudes)
        batches = blocks(len(points), _BATCH_POINTS)
        return np.concatenate([np.cos(points[rows] @ self.frequencies.T + phases) @ magnitudes for rows in batches])

    def __call__(self, points: Array, kept: FieldAtPoints) -> Array:
        """Return what this truncated part adds to the field's Gaussian at the points. `kept` is the field there."""
        key = points.tobytes()
        if key not in self._cache:
            untruncated = self._sum_of_waves(points)
            conditioning = self.random_field.conditioning
            if conditioning:
                correction = conditioning.correction_for(self._sum_of_waves(conditioning.points))
                untruncated -= self.random_field.kernel.apply(points, conditioning.points, correction)
            _, sigma = self.random_field.gaussian_moments(points)
            self._cache[key] = sigma * untruncated - kept.modes @ self.xi
        return self.sign * self._cache[key]
