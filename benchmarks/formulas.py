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


def coupled(m1: Array, m2: Array, k1: Array, k2: Array, z1: Array, z2: Array, noise: Array) -> Array:
    """The peak force in a light oscillator on a heavy one, under white noise (Igusa and Der Kiureghian, 1985)."""
    w1, w2, damping = np.sqrt(k1 / m1), np.sqrt(k2 / m2), (z1 + z2) / 2
    mean = (w1 + w2) / 2
    tuning = damping * z2 / (z1 * z2 * (4 * damping**2 + ((w1 - w2) / mean) ** 2) + m2 / m1 * damping**2)
    scale = np.pi * noise / (4 * z2 * w2**3) * (z1 * w1**3 + z2 * w2**3) * w1 / (4 * damping * mean**4)
    return 3 * k2 * np.sqrt(tuning * scale)


def machine(mass: Array, stiffness: Array, damping: Array, speed: Array, unbalance: Array) -> Array:
    """The amplitude of a machine on its mounts."""
    ratio = speed / np.sqrt(stiffness / mass)
    return unbalance / mass * ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio)


def absorber(m1: Array, m2: Array, k1: Array, k2: Array, c1: Array, c2: Array, speed: Array) -> Array:
    """The amplitude of a floor with a tuned mass."""
    link = k2 + 1j * speed * c2
    return np.abs(1 / (k1 + 1j * speed * c1 - m1 * speed**2 + link - link**2 / (link - m2 * speed**2)))


def layer(depth: Array, modulus: Array, density: Array, damping: Array, frequency: Array, shaking: Array) -> Array:
    """The motion at the top of a layer of soil on rock."""
    return shaking / np.abs(np.cos(2 * np.pi * frequency * depth / np.sqrt(modulus * (1 + 2j * damping) / density)))


def sway(load: Array, wind: Array, frame: Array, brace: Array, soil: Array, height: Array) -> Array:
    """A storey's drift with its second-order effect, which saturates at collapse."""
    stiffness = 1 / (1 / (frame + brace) + 1 / soil)
    return wind / np.hypot(stiffness - load / height, 0.1 * stiffness)


def quotient(a: Array, b: Array, c: Array, d: Array, e: Array, f: Array) -> Array:
    return (a * b - c) / (0.2 + (d - e) ** 2 + 0.1 * f)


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
_COUPLED = (1.5, 0.01, 1, 0.01, 0.05, 0.02, 100), (0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1)
RESONANT = {
    "coupled": _of(coupled, *map(_lognormal, *_COUPLED)),
    "coupled margin": _of(lambda *x: x[-1] - coupled(*x[:-1]), *map(_lognormal, *_COUPLED), _lognormal(15, 0.1)),
    "machine": _of(machine, *map(_lognormal, (1, 1, 0.1, 0.8, 1), (0.1, 0.2, 0.3, 0.05, 0.2))),
    "absorber": _of(
        absorber, *map(_lognormal, (1, 0.05, 1, 0.045, 0.04, 0.012, 1), (0.05, 0.05, 0.1, 0.1, 0.3, 0.3, 0.05))
    ),
    "layer": _of(layer, *map(_lognormal, (20, 70e6, 1900, 0.08, 1.9, 1), (0.1, 0.25, 0.05, 0.3, 0.05, 0.2))),
    "sway": _of(sway, *map(_lognormal, (2.4, 1, 1, 0.8, 6, 3), (0.2, 0.3, 0.15, 0.25, 0.4, 0.02))),
    "quotient": _of(quotient, *map(_lognormal, (1, 1, 0.8, 1.5, 1, 1), (0.2, 0.2, 0.3, 0.2, 0.2, 0.4))),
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
