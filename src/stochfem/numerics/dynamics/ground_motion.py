"""Synthetic ground motions: white noise, filtered by a drifting oscillator and modulated in time.

The form is that of Rezaeian and Der Kiureghian's model. Units are metres and seconds.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

GRAVITY = 9.81
# The filter's frequency stays between these, and the high-pass filter turns at the last, all in Hz.
_LOWEST, _HIGHEST, _CORNER = 0.3, 20.0, 0.2


@dataclass(frozen=True)
class Motion:
    """The expected Arias `intensity` is 45 % spent at the time `middle`, and goes from 5 to 95 % within `duration`.

    The filter has the `frequency` (Hz) at that time, changes by `slope` Hz a second, and has the ratio `damping`.
    """

    intensity: float
    duration: float
    middle: float
    frequency: float
    slope: float
    damping: float

    def envelope(self, times: Array) -> Array:
        """q, where q^2 is 2 g / pi times the intensity times a gamma density."""

        def quantiles(log_shape: float) -> Array:
            return scipy.special.gammaincinv(math.exp(log_shape), [0.05, 0.45, 0.95])

        def misfit(log_shape: float) -> float:
            early, middle, late = quantiles(log_shape)
            return float((late - early) / middle - self.duration / self.middle)

        log_shape = scipy.optimize.brentq(misfit, -2.5, 16)
        shape, scale = math.exp(log_shape), self.middle / quantiles(log_shape)[1]
        t = np.maximum(times, times[1] / 2) / scale
        density = np.exp((shape - 1) * np.log(t) - t - math.lgamma(shape)) / scale
        return np.asarray(np.sqrt(2 * GRAVITY * self.intensity / math.pi * density))

    def filtered(self, times: Array, noise: Array) -> Array:
        """The sum of the responses h_i to the earlier pulses times their noise, over the root of the sum of h_i^2."""
        omega = 2 * np.pi * np.clip(self.frequency + self.slope * (times - self.middle), _LOWEST, _HIGHEST)
        count, root = len(times), math.sqrt(1 - self.damping**2)
        turn, state = np.exp(omega * times[1] * (1j * root - self.damping)), omega / root + 0j
        # A pulse is dropped once it has decayed by e^-10. Omega is monotonic, so those that remain are neighbours.
        lives = np.minimum(10 / (self.damping * omega * times[1]), count - 1 - np.arange(count)).astype(int)
        lags = np.arange(1, lives.max() + 1)
        firsts = np.searchsorted(np.maximum.accumulate(lives), lags)
        ends = count - np.searchsorted(np.maximum.accumulate(lives[::-1]), lags)
        sums, squares = np.zeros((2, count))
        for lag, first, end in zip(lags.tolist(), firsts.tolist(), ends.tolist(), strict=True):
            alive = state[first:end]
            alive *= turn[first:end]
            response = alive.imag
            sums[first + lag : end + lag] += response * noise[first:end]
            squares[first + lag : end + lag] += response * response
        return sums / np.sqrt(np.where(squares > 0, squares, 1))

    def acceleration(self, times: Array, rng: np.random.Generator) -> Array:
        """At equally spaced times from 0. The high-pass filter leaves the ground at rest in the end."""
        corner = 2 * np.pi * _CORNER
        numerator, denominator = _high_pass(corner * times[1] / 2)
        return scipy.signal.lfilter(
            numerator, denominator, self.envelope(times) * self.filtered(times, rng.standard_normal(len(times)))
        )


def _high_pass(c: float) -> tuple[list[float], list[float]]:
    """p^2 / (p + corner)^2 under the bilinear transform, with c = corner * step / 2."""
    return [1, -2, 1], [(1 + c) ** 2, 2 * (c**2 - 1), (1 - c) ** 2]
