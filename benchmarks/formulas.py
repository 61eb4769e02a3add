"""Smooth engineering formulas of 6 to 10 inputs, and a few awkward ones, for judging surrogates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Formula:
    inputs: dict[str, Any]
    function: Callable[..., np.ndarray]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.function(*x.T)


def _between(lower: float, upper: float) -> dict[str, Any]:
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def _law(name: str) -> Callable[[float, float], dict[str, Any]]:
    return lambda mean, cov: {"distribution": name, "mean": mean, "cov": cov}


def _of(function: Callable[..., np.ndarray], *laws: dict[str, Any]) -> Formula:
    return Formula({f"x{i}": law for i, law in enumerate(laws)}, function)


_normal, _lognormal, _gumbel, _weibull, _gamma = map(_law, ("normal", "lognormal", "gumbel", "weibull", "gamma"))
Array = np.ndarray


def well(
    radius: Array, reach: Array, upper: Array, lower: Array, high: Array, low: Array, length: Array, k: Array
) -> Array:
    """Flow through a borehole between two aquifers."""
    spread = np.log(reach / radius)
    return 2 * np.pi * upper * (high - low) / (spread * (1 + upper / lower) + 2 * length * upper / (radius**2 * k))


def slope(c: Array, phi: Array, weight: Array, depth: Array, angle: Array, wet: Array) -> Array:
    """The factor of safety of an infinite slope."""
    tilt, stress = np.radians(angle), weight * depth
    friction = (stress - 9.81 * wet * depth) * np.cos(tilt) ** 2 * np.tan(np.radians(phi))
    return (c + friction) / (stress * np.sin(tilt) * np.cos(tilt))


def column(load: Array, modulus: Array, width: Array, depth: Array, length: Array, offset: Array, wind: Array) -> Array:
    """The largest stress in an eccentric column, amplified towards buckling."""
    euler = np.pi**2 * modulus * width * depth**3 / (12 * length**2)
    return load / (width * depth) + 6 * (load * offset + wind * length**2 / 8) / (width * depth**2 * (1 - load / euler))


def oscillator(mass: Array, first: Array, second: Array, limit: Array, force: Array, duration: Array) -> Array:
    """The margin of a mass on two springs under a pulse."""
    return 3 * limit - 2 * force / (first + second) * np.sin(np.sqrt((first + second) / mass) * duration / 2)


def river(
    flow: Array, roughness: Array, down: Array, up: Array, length: Array, width: Array, dyke: Array, bank: Array
) -> Array:
    """How far a flood rises above a dyke."""
    return (flow / (width * roughness * np.sqrt((up - down) / length))) ** 0.6 + down - dyke - bank


def clay(
    index: Array, voids: Array, thickness: Array, stress: Array, load: Array, rate: Array, modulus: Array
) -> Array:
    """Consolidation after one year, with the immediate settlement."""
    degree = 1 - 8 / np.pi**2 * np.exp(-(np.pi**2) * rate / thickness**2)
    return degree * index * thickness / (1 + voids) * np.log10(1 + load / stress) + load * thickness / modulus


def section(
    b: Array, d: Array, steel: Array, fy: Array, fc: Array, dead: Array, live: Array, snow: Array, model: Array
) -> Array:
    """The margin of a reinforced concrete section in bending."""
    return model * steel * fy * (d - 0.59 * steel * fy / (fc * b)) - dead - live - snow


def exchanger(
    hot: Array,
    cold: Array,
    inner: Array,
    outer: Array,
    fouling: Array,
    area: Array,
    t1: Array,
    t2: Array,
    c1: Array,
    c2: Array,
) -> Array:
    """The duty of a counterflow heat exchanger."""
    ratio, units = hot * c1 / (cold * c2), area / (1 / inner + 1 / outer + fouling) / (hot * c1)
    decay = np.exp(-units * (1 - ratio))
    return (1 - decay) / (1 - ratio * decay) * hot * c1 * (t1 - t2)


SMOOTH = {
    "well": _of(
        well,
        _normal(0.1, 0.16),
        _lognormal(3700, 1.3),
        *map(_between, (63e3, 63, 990, 700, 1120, 9855), (116e3, 116, 1110, 820, 1680, 12045)),
    ),
    "slope": _of(
        slope,
        _lognormal(8, 0.3),
        _normal(32, 0.08),
        _normal(19, 0.05),
        _between(2, 5),
        _normal(26, 0.06),
        _between(0, 1),
    ),
    "column": _of(
        column,
        *(_gumbel(300e3, 0.15), _lognormal(11e9, 0.12), _normal(0.2, 0.03), _normal(0.25, 0.03)),
        *(_normal(4, 0.01), _normal(0.03, 0.25), _weibull(2e3, 0.35)),
    ),
    "oscillator": _of(oscillator, *map(_normal, (1, 1, 0.1, 0.5, 1, 1), (0.05, 0.1, 0.1, 0.1, 0.2, 0.2))),
    "river": _of(
        river,
        _gumbel(1300, 0.3),
        _lognormal(30, 0.2),
        *map(_between, (49, 54, 4990, 295, 7, 55), (51, 56, 5010, 305, 9, 56)),
    ),
    "clay": _of(
        clay,
        *(_lognormal(0.4, 0.25), _lognormal(1.1, 0.15), _between(4, 6), _normal(80, 0.08)),
        *(_gamma(60, 0.25), _lognormal(3, 0.5), _weibull(9e3, 0.15)),
    ),
    "section": _of(
        section,
        *(
            _normal(0.3, 0.02),
            _normal(0.55, 0.03),
            _normal(2e-3, 0.03),
            _lognormal(550e6, 0.06),
            _lognormal(35e6, 0.18),
        ),
        *(_normal(180e3, 0.1), _gumbel(90e3, 0.3), _gamma(30e3, 0.6), _lognormal(1.05, 0.08)),
    ),
    "exchanger": _of(
        exchanger,
        *(_between(0.8, 1.4), _between(2, 3), _lognormal(3e3, 0.2), _lognormal(1.5e3, 0.25), _gamma(3e-4, 0.5)),
        *(_normal(6, 0.02), _normal(90, 0.04), _normal(15, 0.2), _normal(4190, 0.01), _normal(4180, 0.01)),
    ),
}
AWKWARD = {
    "long tails": _of(
        lambda a, b, c, d: np.log1p(a) * np.sqrt(b) + c / (1 + d),
        _gamma(2, 1),
        _weibull(1, 0.9),
        _gumbel(3, 0.3),
        _gamma(1, 0.8),
    ),
    "saturating": _of(lambda a, b, c: np.tanh(a * b) + 0.2 * c, _gumbel(1, 0.4), _gamma(1, 0.7), _normal(1, 0.3)),
    "wide product": _of(lambda a, b, c, d: a * b**2 / c + d, *map(_lognormal, (1, 1, 1, 0.3), (0.6, 0.3, 0.5, 0.2))),
    "kink": _of(lambda a, b, c, d, e: np.maximum(a * b, c + d) + np.abs(e - 1), *[_normal(1.5, 0.3)] * 5),
    "step": _of(lambda a, b, c, d: 2 + (a + b > 1) + c * d, *[_between(0, 1)] * 4),
    "sparse": _of(lambda *x: x[0] ** 2 * x[1] + np.sin(3 * x[2]) + x[3], *[_between(-1, 1)] * 20),
}
