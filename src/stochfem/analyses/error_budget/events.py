"""What the mesh and the fields do to the reliability index of an event, with no further sample.

The output as written is Q(z) of a normal score z. Under a map of gain g, offset a and noise s e it exceeds t when
z > Q^-1((t - a - s e) / g), which leaves one integral over e. The map is that of the logarithm if that fits better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.analyses.error_budget.maps import Map, correction
from stochfem.analyses.error_budget.records import Shift, Shifts, Spread
from stochfem.analyses.error_budget.tails import PLAIN, Noise
from stochfem.core.arrays import Array
from stochfem.core.records import Ends

_NOISE = np.linspace(-9, 9, 721)
_WEIGHTS = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()
# A straight map and a normal noise are approximations, which may be off by this share of what they correct.
_SHAPE_SLACK = 0.08
# Quantiles agree with an index from which they differ by less than this.
_AGREES = 0.1
# A chord from the runs to the threshold may miss the slope there by this share.
_CHORD_SLACK = 0.25
Scale = Callable[[Array], Array]


@dataclass(frozen=True)
class Moved:
    """In units of beta. `written` is where the output's own distribution puts the threshold."""

    written: float
    mesh: float
    field: float
    reach: float


def spread_of(y: Array) -> Spread:
    """From a sample of shape (points,), or (points, 2) for the least and the largest component."""
    far = -scipy.special.ndtri(min(0.25, max(1.5, len(y) ** 0.25) / len(y)))
    scores = np.linspace(-far, far, 2 * int(far * (4 if len(y) > 10_000 else 1.5)) + 1)
    quantiles = np.quantile(y.reshape(len(y), -1), scipy.special.ndtr(scores), axis=0)
    return Spread(size=len(y), scores=scores, least=quantiles[:, 0], largest=quantiles[:, -1])


def _quantiles(spread: Spread, sign: int) -> tuple[Array, Array]:
    """Those of sign * y, and their scores."""
    return (spread.largest, spread.scores) if sign > 0 else (-spread.least[::-1], -spread.scores[::-1])


def _rescaled(shift: Shift | None, sign: int, scale: Scale) -> Shift | None:
    """Of the component that fails first."""
    if shift is None:
        return None
    base = shift.base

    def worst(y: Array) -> Array:
        return scale((sign * y).max(axis=-1, keepdims=True))

    changes, *others = (worst(base + some) - worst(base) for some in (shift.changes, *shift.alternatives))
    return Shift(base=worst(base), changes=changes, alternatives=others)


def _logarithm(side: float) -> Scale:
    """Rising for values of this sign, and NaN for the others."""
    return lambda y: side * np.log(np.where(side * y > 0, side * y, np.nan))


def _scale(shifts: list[Shift], sign: int, values: Array) -> Scale:
    """The one under which the changes are likelier. `values` must all have a logarithm."""
    logarithm, advantage = _logarithm(np.sign(values[0])), 0.0
    for shift in shifts:
        plain, logged = _rescaled(shift, sign, np.asarray), _rescaled(shift, sign, logarithm)
        assert plain and logged
        if not all(np.isfinite(some).all() for some in (logged.changes, *logged.alternatives, logarithm(values))):
            return np.asarray
        noises = [float(np.sum(Map.fitted(one.base, one.changes).noise)) for one in (plain, logged)]
        if min(noises) > 0:
            advantage += len(shift.base) * (np.log(noises[0] / noises[1]) / 2 - np.log(np.abs(plain.base)).mean())
    # Where the runs cannot tell, errors are taken to grow with the output, as they do in most structures.
    return logarithm if advantage > -2 else np.asarray


def _inverse(values: Array, scores: Array) -> Callable[[Array], Array]:
    """Beyond its ends, with the slope of its last standard deviation."""
    inner = np.interp([scores[0] + 1, scores[-1] - 1], scores, values)
    low, high = np.maximum([inner[0] - values[0], values[-1] - inner[1]], 1e-9 * np.ptp(values))
    return lambda y: (
        np.interp(y, values, scores) + np.minimum(y - values[0], 0) / low + np.maximum(y - values[-1], 0) / high
    )


def _beta(fails: float, holds: float) -> float:
    """From the smaller of the two probabilities, which has the digits."""
    return float(np.clip(-scipy.special.ndtri(fails) if fails < holds else scipy.special.ndtri(holds), -30, 30))


def _tail_shift(mesh: Map, field: Shift, values: Array, score_of: Scale, limit: Array) -> float:
    """What the fields' noise does to beta beyond what a normal one of constant size would."""
    by = Map.fitted(field.base, field.changes)
    residuals = field.base + field.changes - by.offset - by.gain * field.base
    if not np.any(by.noise):
        return 0.0
    wide = np.concatenate([values[:1] - 20 * np.ptp(values), values, values[-1:] + 20 * np.ptp(values)])
    margins = mesh.offset + mesh.gain * (by.offset + by.gain * np.interp(_NOISE, score_of(wide), wide)) - limit

    def index(noise: Noise) -> float:
        factors, weights = noise.mixture()
        stds = np.sqrt(mesh.gain**2 * by.noise * np.outer(factors, noise.variance(_NOISE)) + mesh.noise)
        scores = (margins + mesh.gain * noise.bias(_NOISE)) / stds
        return _beta(*(weights @ scipy.special.ndtr(side * scores) @ _WEIGHTS for side in (1, -1)))

    return index(Noise.fitted(score_of(field.base[:, 0]), residuals[..., 0])) - index(PLAIN)


def _moved(
    mesh: Shift | None, field: Shift | None, spread: Spread, sign: int, threshold: float, beta: float | None
) -> Moved | None:
    (values, scores), level = _quantiles(spread, sign), sign * threshold
    if not np.ptp(values):
        return None
    if beta is not None and beta > scores[-1] and level > values[-1]:
        values, scores = np.append(values, level), np.append(scores, beta)
    elif beta is not None and beta < scores[0] and level < values[0]:
        values, scores = np.append(level, values), np.append(beta, scores)
    scale = _scale([shift for shift in (mesh, field) if shift], sign, np.append(values, level))
    score_of, limit = _inverse(scale(values), scores), scale(np.array([level]))

    def index(by: Map) -> Array:
        needed = score_of((limit - by.offset - np.sqrt(by.noise) * _NOISE) / np.maximum(by.gain, 1e-6)).clip(-30, 30)
        return np.asarray(_beta(*(_WEIGHTS @ scipy.special.ndtr(side * needed) for side in (-1, 1))))

    mesh, field = _rescaled(mesh, sign, scale), _rescaled(field, sign, scale)
    found, tail, widened, tilted = correction(mesh, field, index), 0.0, 0.0, 0.0
    if field:
        by_mesh, by_field = (
            Map.fitted(mesh.base, mesh.changes) if mesh else Map(),
            Map.fitted(field.base, field.changes),
        )
        tail = _tail_shift(by_mesh, field, scale(values), score_of, limit)
        widened = float(index(by_mesh.after(by_field)) - index(by_mesh.after(replace(by_field, noise=0.0))))
        level_map = Map(field.changes.mean(axis=(0, 1)), 1.0, by_field.noise)
        tilted = float(index(by_mesh.after(by_field)) - index(by_mesh.after(level_map)))
    written, whole = float(index(Map())), float(found.mesh + found.field)
    # The quantiles have a sampling error, which cancels where the threshold hardly moves.
    far = min(max(abs(written), abs(written + whole)), np.abs(spread.scores).max())
    sampling = min(0.5 * abs(whole), 4.9 * np.sqrt(scipy.special.ndtr(-far) / spread.size) * np.exp(far**2 / 2))
    # The further out, the less the runs say of the fields' noise and slope there.
    shape = _SHAPE_SLACK * math.hypot(found.mesh, found.field, widened * max(1, abs(written + whole) / 2.5), 5 * tilted)
    return Moved(written, float(found.mesh), float(found.field) + tail, math.hypot(found.reach, shape, tail, sampling))


def _through(spread: Spread, solved: Ends, sign: int, threshold: float, beta: float) -> Spread | None:
    """The quantiles that the runs bear out, and the threshold at `beta`, where those beyond the runs miss that."""
    (values, scores), level, (low, high) = _quantiles(spread, sign), sign * threshold, sorted(sign * np.array(solved))
    if low <= level <= high or not np.ptp(values):
        return None
    side, edge = (1, high) if level > high else (-1, low)
    kept = (side * values <= side * edge) & (side * (beta - scores) >= 1)
    allowed = _AGREES * (1 + 1.5 * max(0, abs(beta) - scores[-1]))
    if kept.sum() < 2 or abs(_inverse(values, scores)(np.array(level)) - beta) < allowed:
        return None
    values, scores = (np.sort(sign * np.append(some[kept], one)) for some, one in ((values, level), (scores, beta)))
    return Spread(size=spread.size, scores=scores, least=values, largest=values)


def moved(
    shifts: Shifts, spread: Spread, solved: Ends, sign: int, threshold: float, beta: float | None
) -> Moved | None:
    """For the event sign * y > sign * threshold, whose index as written is `beta` if that is known.

    `solved` is the range of the runs, beyond which the quantiles are a surrogate's guess.
    """
    guessed = _moved(shifts.mesh, shifts.field, spread, sign, threshold, beta)
    other = None if beta is None else _through(spread, solved, sign, threshold, beta)
    found = other and _moved(shifts.mesh, shifts.field, other, sign, threshold, beta)
    if not (found and guessed):
        return guessed
    whole = found.mesh + found.field
    return replace(found, reach=math.hypot(found.reach, whole - guessed.mesh - guessed.field, _CHORD_SLACK * whole))
