"""Truncated expansions of a Gaussian field of unit variance: G(x) = sum over k of mode_k(x) xi_k.

The xi_k are independent standard normal variables. A mode is sqrt(lambda_k) phi_k(x), for an eigenvalue lambda_k and an
eigenfunction phi_k of the kernel. `eigenvalues[k]` is the integral of the mode's square over the domain, so their sum
divided by the domain's volume is the fraction of the variance that is kept.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.kernels import Kernel

# The round-off in every computed eigenvalue, however small, is under this fraction of the largest eigenvalue.
EIGENVALUE_ERROR = 16 * float(np.finfo(float).eps)
# This many bisections narrow an interval of pi / 2 to the precision of floating point, even about a small root.
_BISECTIONS = 80


class Modes(Protocol):
    """The interface of a truncated expansion, however its modes are computed."""

    @property
    def eigenvalues(self) -> Array:
        """The integral of each mode's square over the domain."""

    def __call__(self, points: Array) -> Array:
        """Return the value of each mode at the points, shape (points, terms)."""

    def first(self, terms: int) -> "Modes":
        """Return the expansion truncated to its first `terms` modes."""

    def project_waves(self, frequencies: Array) -> Array:
        """Return the complex coefficients xi of each wave exp(i w . x) in this expansion, shape (waves, terms).

        `frequencies` holds the vectors w, shape (waves, axes).
        """


@dataclass(frozen=True)
class ExponentialModes:
    """The closed-form modes of the kernel exp(-|x - x'| / length) on an interval.

    They are cosines and sines in turn, with the circular `frequencies` (Ghanem and Spanos, Stochastic Finite Elements).
    """

    eigenvalues: Array
    frequencies: Array
    interval: Array
    length: float

    @classmethod
    def solve(cls, interval: Array, length: float, terms: int) -> "ExponentialModes":
        """Return the first `terms` modes on the interval, with their frequencies found by bisection.

        For the half-width a, the frequency w of mode k = 0, 1, ... solves w a = k pi / 2 + arctan(1 / (w length)).
        """
        half_width = (interval[1] - interval[0]) / 2
        quarter_turns = np.arange(terms) * np.pi / 2
        low = quarter_turns
        high = quarter_turns + np.pi / 2
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_above_root = middle > quarter_turns + np.arctan2(half_width, middle * length)
            low = np.where(is_above_root, low, middle)
            high = np.where(is_above_root, middle, high)
        frequencies = high / half_width
        eigenvalues = 2 * length / (1 + (frequencies * length) ** 2)
        return cls(eigenvalues, frequencies, interval, length)

    @property
    def _half_width(self) -> float:
        return float((self.interval[1] - self.interval[0]) / 2)

    def __call__(self, points: Array) -> Array:
        """Return the value of each mode at the points, shape (points, terms)."""
        nearest_inside = np.clip(points, *self.interval)
        is_sine = np.arange(len(self.frequencies)) % 2
        phases = (nearest_inside - self.interval.mean()) * self.frequencies - is_sine * np.pi / 2
        # The field has the Markov property, so beyond an end of the interval each mode decays with the kernel.
        decay = np.exp(-np.abs(points - nearest_inside) / self.length)
        amplitudes = np.sqrt(self.eigenvalues / (self._half_width + self.eigenvalues / 2))
        return np.asarray(np.cos(phases) * decay * amplitudes)

    def project_waves(self, frequencies: Array) -> Array:
        """Return the complex coefficients xi of each wave exp(i w x) in this expansion, shape (waves, terms)."""
        half_width = self._half_width
        is_sine = np.arange(len(self.frequencies)) % 2
        at_difference = np.sinc((frequencies - self.frequencies) * half_width / np.pi)
        at_sum = np.sinc((frequencies + self.frequencies) * half_width / np.pi)
        integrals = half_width * np.where(is_sine, 1j * (at_difference - at_sum), at_difference + at_sum)
        norms = np.sqrt(self.eigenvalues * (half_width + self.eigenvalues / 2))
        return np.asarray(np.exp(1j * frequencies * self.interval.mean()) * integrals / norms)

    def first(self, terms: int) -> "ExponentialModes":
        """Return the expansion truncated to its first `terms` modes."""
        return replace(self, eigenvalues=self.eigenvalues[:terms], frequencies=self.frequencies[:terms])


@dataclass(frozen=True)
class NodalModes:
    """Modes of the form rho(x, nodes) @ weights, as both Nystrom's method and EOLE give them."""

    eigenvalues: Array
    kernel: Kernel
    nodes: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        """Return the value of each mode at the points, shape (points, terms)."""
        return self.kernel.apply(points, self.nodes, self.weights)

    def project_waves(self, frequencies: Array) -> Array:
        """Return the complex coefficients xi of each wave exp(i w . x) in this expansion, shape (waves, terms)."""
        phases = frequencies @ self.nodes.T
        return np.asarray(np.cos(phases) @ self.weights + 1j * (np.sin(phases) @ self.weights))

    def first(self, terms: int) -> Self:
        """Return the expansion truncated to its first `terms` modes."""
        return replace(self, eigenvalues=self.eigenvalues[:terms], weights=self.weights[:, :terms])


@dataclass(frozen=True)
class PointModes(NodalModes):
    """Modes that are made for the points at which a model reads the field, which are the first `point_count` nodes.

    Any further nodes are those of the observations. Here an eigenvalue is the domain's volume times the share that
    the mode holds of the variance at those points, given the observations.
    """

    point_count: int


def _axis_eigenvalues(factors: list[Modes]) -> list[Array]:
    """Return the eigenvalues of each axis, in exact proportion for axes where they are so up to round-off.

    Otherwise the round-off in the small eigenvalues would decide the order of products that are equal, as on a square.
    """
    spectra: list[Array] = []
    for factor in factors:
        spectrum = factor.eigenvalues
        for earlier in spectra:
            if len(earlier) != len(spectrum):
                continue
            proportional = earlier * (spectrum[0] / earlier[0])
            if np.abs(proportional - spectrum).max() <= EIGENVALUE_ERROR * spectrum[0]:
                spectrum = proportional
                break
        spectra.append(spectrum)
    return spectra


@dataclass(frozen=True)
class ProductModes:
    """Modes of a separable kernel: mode k is the product over the axes i of mode `orders[k, i]` of `factors[i]`."""

    eigenvalues: Array
    factors: list[Modes]
    orders: Array

    @classmethod
    def combine(cls, factors: list[Modes], terms: int) -> "ProductModes":
        """Return the `terms` products of one-dimensional modes, one from each axis, with the largest eigenvalues."""
        eigenvalues = np.ones(1)
        orders = np.zeros((1, 0), dtype=int)
        for spectrum in _axis_eigenvalues(factors):
            products = np.outer(eigenvalues, spectrum).ravel()
            # Equal products, as on a square, keep the order of their indices whatever the round-off.
            largest = np.argsort(-np.log(products).round(7), kind="stable")[:terms]
            earlier_rows, axis_orders = np.divmod(largest, len(spectrum))
            eigenvalues = products[largest]
            orders = np.column_stack([orders[earlier_rows], axis_orders])
        return cls(eigenvalues, factors, orders)

    def __call__(self, points: Array) -> Array:
        """Return the value of each mode at the points, shape (points, terms)."""
        values = np.ones((len(points), len(self.orders)))
        for axis, (factor, orders) in enumerate(zip(self.factors, self.orders.T, strict=True)):
            # The points of a grid have few distinct coordinates.
            coordinates, inverse = np.unique(points[:, axis], return_inverse=True)
            axis_modes = factor.first(orders.max() + 1)
            values *= axis_modes(coordinates[:, None])[:, orders][inverse]
        return values

    def project_waves(self, frequencies: Array) -> Array:
        """Return the complex coefficients xi of each wave exp(i w . x) in this expansion, shape (waves, terms)."""
        coefficients = np.ones((len(frequencies), len(self.orders)), dtype=complex)
        for axis, (factor, orders) in enumerate(zip(self.factors, self.orders.T, strict=True)):
            axis_modes = factor.first(orders.max() + 1)
            coefficients *= axis_modes.project_waves(frequencies[:, [axis]])[:, orders]
        return coefficients

    def first(self, terms: int) -> "ProductModes":
        """Return the expansion truncated to its first `terms` modes."""
        return replace(self, eigenvalues=self.eigenvalues[:terms], orders=self.orders[:terms])
