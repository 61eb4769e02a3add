"""Synthetic ground motions: white noise, filtered by an oscillator whose frequency drifts, and modulated in time.

The form is that of Rezaeian and Der Kiureghian's model. Units are metres and seconds.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

GRAVITY = 9.81
# The filter's frequency, in Hz, is kept within these limits, which its linear drift would pass in a long record.
_LOWEST_FREQUENCY = 0.3
_HIGHEST_FREQUENCY = 20.0
# The corner frequency of the high-pass filter, in Hz. It lies below every frequency of the oscillator.
_CORNER_FREQUENCY = 0.2
# The response to a pulse is negligible, and is dropped, once it has decayed by e to the minus this power.
_DECAY_EXPONENT = 10


@dataclass(frozen=True)
class Motion:
    """The parameters of a stochastic ground motion, from which acceleration records are drawn."""

    intensity: float
    """The expected Arias intensity, in m/s."""
    duration: float
    """The time in which the expected Arias intensity grows from 5 to 95 % of its total."""
    middle: float
    """The time at which 45 % of the expected Arias intensity is reached."""
    frequency: float
    """The filter's frequency at the time `middle`, in Hz."""
    frequency_rate: float
    """The change of the filter's frequency, in Hz per second."""
    damping: float
    """The filter's damping ratio."""

    def _gamma_parameters(self) -> tuple[float, float]:
        """Return the shape and the scale of the gamma distribution that has the stated `duration` and `middle`."""

        def quantiles(log_shape: float) -> Array:
            """Return the 5, 45 and 95 % quantiles of the gamma distribution of unit scale and this log shape."""
            return scipy.special.gammaincinv(math.exp(log_shape), [0.05, 0.45, 0.95])

        def duration_misfit(log_shape: float) -> float:
            """Return the gamma distribution's ratio of duration to middle time, less the stated ratio."""
            early, middle, late = quantiles(log_shape)
            return float((late - early) / middle - self.duration / self.middle)

        log_shape = scipy.optimize.brentq(duration_misfit, -2.5, 16)
        return math.exp(log_shape), self.middle / quantiles(log_shape)[1]

    def share_of_intensity(self, time: float) -> float:
        """Return the share of the expected Arias intensity that is reached at this time."""
        shape, scale = self._gamma_parameters()
        return float(scipy.special.gammainc(shape, time / scale))

    def envelope(self, times: Array) -> Array:
        """Return the modulating function q at these times, which is the standard deviation of the acceleration.

        q^2 is 2 g / pi times the intensity times the gamma density that has the stated `duration` and `middle`.
        """
        shape, scale = self._gamma_parameters()
        # The density may be infinite at time 0, so it is evaluated half a step later there.
        scaled_times = np.maximum(times, times[1] / 2) / scale
        density = np.exp((shape - 1) * np.log(scaled_times) - scaled_times - math.lgamma(shape)) / scale
        return np.asarray(np.sqrt(2 * GRAVITY * self.intensity / math.pi * density))

    def filtered_noise(self, times: Array, noise: Array) -> Array:
        """Return the white noise after it has passed the oscillator, scaled to unit variance at each time.

        It is sum(h_i noise_i) / sqrt(sum(h_i^2)), where h_i is the oscillator's response to a pulse at time i.
        """
        count = len(times)
        step = times[1]
        frequencies = self.frequency + self.frequency_rate * (times - self.middle)
        omega = 2 * np.pi * np.clip(frequencies, _LOWEST_FREQUENCY, _HIGHEST_FREQUENCY)
        damped_ratio = math.sqrt(1 - self.damping**2)
        # A pulse's response is the imaginary part of a complex amplitude, which each step multiplies by one factor.
        amplitudes = omega / damped_ratio + 0j
        step_factors = np.exp(omega * step * (1j * damped_ratio - self.damping))
        steps_to_decay = _DECAY_EXPONENT / (self.damping * omega * step)
        active_steps = np.minimum(steps_to_decay, count - 1 - np.arange(count)).astype(int)
        # Omega is monotonic, so the pulses that are still active after a given lag are consecutive.
        lags = np.arange(1, active_steps.max() + 1)
        firsts = np.searchsorted(np.maximum.accumulate(active_steps), lags)
        ends = count - np.searchsorted(np.maximum.accumulate(active_steps[::-1]), lags)
        sums, squares = np.zeros((2, count))
        for lag, first, end in zip(lags.tolist(), firsts.tolist(), ends.tolist(), strict=True):
            active = amplitudes[first:end]
            active *= step_factors[first:end]
            response = active.imag
            sums[first + lag : end + lag] += response * noise[first:end]
            squares[first + lag : end + lag] += response * response
        return sums / np.sqrt(np.where(squares > 0, squares, 1))

    def acceleration(self, times: Array, rng: np.random.Generator) -> Array:
        """Draw one record of ground acceleration, in m/s^2, at equally spaced times that start at 0.

        A high-pass filter is applied last, so that the ground comes to rest in the end.
        """
        corner_omega = 2 * np.pi * _CORNER_FREQUENCY
        numerator, denominator = _high_pass(corner_omega * times[1] / 2)
        modulated = self.envelope(times) * self.filtered_noise(times, rng.standard_normal(len(times)))
        return scipy.signal.lfilter(numerator, denominator, modulated)


def _high_pass(c: float) -> tuple[list[float], list[float]]:
    """Return the numerator and the denominator coefficients of a critically damped digital high-pass filter.

    It is the bilinear transform of p^2 / (p + omega)^2, for the circular corner frequency omega and c = omega dt / 2.
    """
    return [1, -2, 1], [(1 + c) ** 2, 2 * (c**2 - 1), (1 - c) ** 2]
