"""Truncated expansions of a Gaussian field of unit variance: G(x) = sum over k of mode_k(x) xi_k.

A mode is sqrt(lambda_k) phi_k(x). `eigenvalues[k]` is the integral of its square over the domain, so their sum over
the domain's volume is the share of the variance that is kept.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.kernels import Kernel

# The round-off in every computed eigenvalue, however small, is under this share of the largest eigenvalue.
EIGENVALUE_ERROR = 16 * float(np.finfo(float).eps)


class Modes(Protocol):
    @property
    def eigenvalues(self) -> Array: ...

    def __call__(self, points: Array) -> Array:
        """The modes at the points, shape (points, terms)."""

    def first(self, terms: int) -> "Modes": ...

    def of_waves(self, frequencies: Array) -> Array:
        """The variables xi of the fields exp(i w . x), shape (waves, terms), for frequencies w as (waves, axes)."""


@dataclass(frozen=True)
class ExponentialModes:
    """The closed form for exp(-|d| / length) on an interval (Ghanem and Spanos, Stochastic Finite Elements)."""

    eigenvalues: Array
    frequencies: Array
    interval: Array
    length: float

    @classmethod
    def solve(cls, interval: Array, length: float, terms: int) -> "ExponentialModes":
        """With half width a, frequency k = 0, 1, ... solves w a = k pi / 2 + arctan(1 / (w length))."""
        half = (interval[1] - interval[0]) / 2
        start = np.arange(terms) * np.pi / 2
        low, high = start, start + np.pi / 2
        for _ in range(80):
            middle = (low + high) / 2
            above = middle > start + np.arctan2(half, middle * length)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        frequencies = high / half
        return cls(2 * length / (1 + (frequencies * length) ** 2), frequencies, interval, length)

    def __call__(self, points: Array) -> Array:
        inside = np.clip(points, *self.interval)
        half = (self.interval[1] - self.interval[0]) / 2
        phase = (inside - self.interval.mean()) * self.frequencies - np.arange(len(self.frequencies)) % 2 * np.pi / 2
        # Beyond its ends the field is Markov: what the interval says of it decays with the kernel.
        decay = np.exp(-np.abs(points - inside) / self.length)
        return np.asarray(np.cos(phase) * decay * np.sqrt(self.eigenvalues / (half + self.eigenvalues / 2)))

    def of_waves(self, frequencies: Array) -> Array:
        half, odd = (self.interval[1] - self.interval[0]) / 2, np.arange(len(self.frequencies)) % 2
        below, above = (np.sinc((frequencies + sign * self.frequencies) * half / np.pi) for sign in (-1, 1))
        integrals = half * np.where(odd, 1j * (below - above), below + above)
        norms = np.sqrt(self.eigenvalues * (half + self.eigenvalues / 2))
        return np.asarray(np.exp(1j * frequencies * self.interval.mean()) * integrals / norms)

    def first(self, terms: int) -> "ExponentialModes":
        return replace(self, eigenvalues=self.eigenvalues[:terms], frequencies=self.frequencies[:terms])


@dataclass(frozen=True)
class NodalModes:
    """Modes interpolated from nodes by the kernel itself: the form of both Nystrom's method and EOLE."""

    eigenvalues: Array
    kernel: Kernel
    nodes: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        return self.kernel.apply(points, self.nodes, self.weights)

    def of_waves(self, frequencies: Array) -> Array:
        phases = frequencies @ self.nodes.T
        return np.asarray(np.cos(phases) @ self.weights + 1j * (np.sin(phases) @ self.weights))

    def first(self, terms: int) -> "NodalModes":
        return replace(self, eigenvalues=self.eigenvalues[:terms], weights=self.weights[:, :terms])


def _axis_eigenvalues(factors: list[Modes]) -> list[Array]:
    """Return the eigenvalues of each axis, in exact proportion for axes where they are so up to round-off.

    Otherwise the round-off in the small eigenvalues would decide the order of products that are equal, as on a square.
    """
    spectra: list[Array] = []
    for factor in factors:
        own = factor.eigenvalues
        scaled = (earlier * (own[0] / earlier[0]) for earlier in spectra if len(earlier) == len(own))
        matching = (other for other in scaled if np.abs(other - own).max() <= EIGENVALUE_ERROR * own[0])
        spectra.append(next(matching, own))
    return spectra


@dataclass(frozen=True)
class ProductModes:
    """Modes of a separable kernel: mode k is the product over the axes i of mode `orders[k, i]` of `factors[i]`."""

    eigenvalues: Array
    factors: list[Modes]
    orders: Array

    @classmethod
    def combine(cls, factors: list[Modes], terms: int) -> "ProductModes":
        eigenvalues, orders = np.ones(1), np.zeros((1, 0), dtype=int)
        for spectrum in _axis_eigenvalues(factors):
            products = np.outer(eigenvalues, spectrum).ravel()
            # Equal products, as on a square, keep the order of their indices whatever the round-off.
            kept = np.argsort(-np.log(products).round(7), kind="stable")[:terms]
            earlier, own = np.divmod(kept, len(spectrum))
            eigenvalues, orders = products[kept], np.column_stack([orders[earlier], own])
        return cls(eigenvalues, factors, orders)

    def __call__(self, points: Array) -> Array:
        values = np.ones((len(points), len(self.orders)))
        for axis, (factor, orders) in enumerate(zip(self.factors, self.orders.T, strict=True)):
            # The points of a grid have few distinct coordinates.
            distinct, which = np.unique(points[:, axis], return_inverse=True)
            values *= factor.first(orders.max() + 1)(distinct[:, None])[:, orders][which]
        return values

    def of_waves(self, frequencies: Array) -> Array:
        values = np.ones((len(frequencies), len(self.orders)), dtype=complex)
        for axis, (factor, orders) in enumerate(zip(self.factors, self.orders.T, strict=True)):
            values *= factor.first(orders.max() + 1).of_waves(frequencies[:, [axis]])[:, orders]
        return values

    def first(self, terms: int) -> "ProductModes":
        return replace(self, eigenvalues=self.eigenvalues[:terms], orders=self.orders[:terms])
