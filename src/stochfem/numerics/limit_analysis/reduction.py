"""The factor of safety F by strength reduction: the root of a programme's reserve, which is nearly linear in 1 / F."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stochfem.core.errors import RunFailed
from stochfem.numerics.limit_analysis.problem import Found, NoMechanism, Soil

Reserve = Callable[[Soil, float], Found]
# A factor beyond these is 0, or no number.
_LEAST, _MOST = 0.05, 1e3
# A reserve that is nearer to 0 has no sign.
_NOISE = 2e-6


def _newton(reserve: Reserve, soil: Soil, guess: float, aim: float = 0) -> Iterator[tuple[float, float, Found]]:
    """Each scale 1 / F that was tried, and the root to which it points. The next try lies `aim` beyond that root."""
    scale, failing, standing = 1 / np.clip(guess, 2 * _LEAST, 20), 0.0, np.inf
    for count in range(40):
        found = reserve(soil, scale)
        if found.value < -_NOISE:
            failing = scale
        else:
            standing = scale
        root = scale - found.value / found.by_scale if found.by_scale > 1e-4 / scale else np.nan
        # Where the reserve is flat, its sign alone leads to the root.
        yield scale, scale if standing < 1.001 * failing and not abs(root / scale - 1) < 1e-3 else root, found
        if standing < 1 / _MOST or (root < 1 / _MOST and not soil.friction.any()):
            raise NoMechanism
        if failing > 1 / _LEAST:
            return
        scale = root * (1 + aim)
        # Newton's steps may swing about a kink, so every other late one halves the bracket.
        if (count > 8 and count % 2) or not max(failing, standing / 10 if standing < np.inf else 0) < scale < min(
            standing, 10 * failing or np.inf
        ):
            scale = 3 * failing if standing == np.inf else np.sqrt(failing * standing) or standing / 3
    raise RunFailed("the factor of safety did not converge; check the strengths, or change the mesh")


def safety(reserve: Reserve, soil: Soil, guess: float = 1.0, step: float = 0.01) -> Found:
    """With its slopes. The last step is under this share, and leaves an error of about its square."""
    for scale, root, found in _newton(reserve, soil, guess):
        # Without friction the reserve is linear.
        if root > 1 / _MOST and abs(root - scale) < (step if soil.friction.any() else 0.7) * scale:
            gain, ratio = 1 / (max(found.by_scale, 1e-4 / scale) * root**2), root / scale
            slopes = found.slopes and found.slopes.times(gain * ratio, gain)
            return replace(found, value=1 / root, slopes=slopes)
    return replace(found, value=0, slopes=found.slopes and found.slopes.times(0, 0))


def strict_safety(reserve: Reserve, soil: Soil, guess: float, is_upper: bool) -> Found:
    """A factor at which a mechanism was seen to fail, or a stress field to hold."""
    best, other = None, np.nan
    for scale, root, found in _newton(reserve, soil, guess, -5e-4 if is_upper else 5e-4):
        if (found.value < -_NOISE) == is_upper:
            best = replace(found, value=1 / scale)
            if is_upper and abs(root - scale) < 2e-3 * scale:
                break
        else:
            other = 1 / scale
        if best and (
            abs(best.value - other) < 4e-3 * other or (found.value > _NOISE and abs(root * best.value - 1) < 2e-3)
        ):
            break
    return best or replace(found, value=0)
