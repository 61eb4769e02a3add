"""Limit states with exact answers, as functions of standard normal scores that fail below 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from stochfem.core.arrays import Array

_T = np.linspace(-12, 12, 48_001)
_WEIGHTS = stats.norm.pdf(_T) * (_T[1] - _T[0])


@dataclass(frozen=True)
class Rare:
    variables: int
    margin: Callable[[Array], Array]
    pf: float
    system: Callable[[Array], dict[str, Array]] | None = None
    """Its modes, if it is to be learnt as a series system."""
    limit: float = 0.0
    """The output is the margin less this, as minus a deflection is."""

    def outputs(self, u: Array) -> dict[str, Array]:
        return self.system(u) if self.system else {"g": self.margin(u) - self.limit}


def _past(height: Callable[[Array], Array], variables: int = 2) -> Rare:
    """Failure is past a curve in the plane of two diagonals, so pf is one integral."""
    along, across = np.ones(variables), np.resize([1.0, -1.0], variables)
    scale = np.sqrt(variables)
    return Rare(variables, lambda u: height(u @ across / scale) - u @ along / scale, _WEIGHTS @ ndtr(-height(_T)))


def _branches(u: Array) -> dict[str, Array]:
    along, across = (u[:, 0] + u[:, 1]) / np.sqrt(2), u[:, 0] - u[:, 1]
    bowl, side = 3 + 0.1 * across**2, 6 / np.sqrt(2)
    return {"a": bowl - along, "b": bowl + along, "c": side - across, "d": side + across}


def _four_branches(u: Array) -> Array:
    return np.asarray(np.min(list(_branches(u).values()), axis=0))


_FOUR = 2 * ndtr(-3) + _WEIGHTS @ ((np.abs(_T) < 3) * 2 * ndtr(-3 - 0.2 * _T**2))


def _lognormal_sum(u: Array) -> Array:
    return np.asarray(3.5 - np.exp(0.3 * u[:, 0]) - np.exp(0.2 * u[:, 1]))


PROBLEMS = {
    "plane, 1e-1": _past(lambda t: 1.28 + 0 * t),
    "plane, 1e-8": _past(lambda t: 5.6 + 0 * t, 6),
    "convex": _past(lambda t: 2.5 + 0.2 * t**2),
    "concave, two regions": _past(lambda t: 5 - 0.5 * (t - 0.1) ** 2),
    "wavy": _past(lambda t: 3 + 0.7 * np.sin(2 * t)),
    "quartic": _past(lambda t: 2.5 - 0.3 * t + 0.2 * t**4),
    "kink, parallel": _past(lambda t: 3 + 0.7 * np.abs(t)),
    "kink, series": _past(lambda t: 4.5 - 0.5 * np.abs(t)),
    "parabola in 10": _past(lambda t: 3.5 - 0.08 * t**2, 10),
    "plane in 40": _past(lambda t: 3.5 + 0 * t, 40),
    "four branches, one output": Rare(2, _four_branches, _FOUR),
    "four branches, a system": Rare(2, _four_branches, _FOUR, _branches),
    "hyperbola": Rare(2, lambda u: 12.5 - u[:, 0] * u[:, 1], _WEIGHTS @ ndtr(-12.5 / np.maximum(np.abs(_T), 1e-9))),
    "sphere in 4": Rare(4, lambda u: 24 - (u**2).sum(axis=1), stats.chi2.sf(24, 4)),
    "product of 8": Rare(8, lambda u: np.exp(4.5 * 0.15 * 8**0.5) - np.exp(0.15 * u.sum(axis=1)), ndtr(-4.5)),
    "sum of lognormals": Rare(
        2, _lognormal_sum, _WEIGHTS @ ndtr(-np.log(np.maximum(3.5 - np.exp(0.2 * _T), 1e-300)) / 0.3)
    ),
}
