"""How the truncated part of the fields changes an output, from pairs of runs with that part added and subtracted.

The mean of a pair's two changes is their even part, which is a bias. Half of their difference is the odd part, which is
lost variance. A coarse mesh averages a rough truncated part away, so the first pairs are solved on finer meshes too,
and correct the others.
"""

import numpy as np
import scipy

from stochfem.analyses.error_budget.convergence import quotient
from stochfem.analyses.error_budget.records import RunChanges
from stochfem.core.arrays import Array

# If no finer mesh was solved, one might make the even and the odd parts this many times larger.
_UNSEEN_EVEN_FACTOR = 1.5
_UNSEEN_ODD_FACTOR = 1.1
# The ratio by which the bias's differences shrink from one mesh to the next. The variance inside a cell halves with its
# size for the roughest kernel, and falls faster for the others. One difference shows no ratio, so one is assumed.
_BIAS_RATIO_RANGE = (0.25, 0.6)
_ASSUMED_BIAS_RATIO = 0.45
# The cells of a solid are often as long as the correlation length, and the ratio may then be as high as this.
_SLOWEST_BIAS_RATIO_IN_SOLID = 0.75
# A mesh's gain is not believed below this, nor from runs that differ by less than _ROUND_OFF times their size.
_LEAST_MESH_GAIN = 0.2
_ROUND_OFF = 1e-9


def _pair_changes(even: Array, odd: Array) -> Array:
    """Return the two changes of each pair, even + odd and even - odd, along a new first axis."""
    return np.stack([even + odd, even - odd])


def _mesh_gain(fine: Array, base: Array) -> Array:
    """Return the factor by which a finer mesh scales each component's std, or 1 where the runs cannot show it."""
    gain = quotient(fine.std(axis=0), base.std(axis=0))
    varies = base.std(axis=0) > _ROUND_OFF * np.abs(base).max(axis=0)
    return np.where((gain > _LEAST_MESH_GAIN) & varies, gain, 1)


def _half_width_of_mean(values: Array) -> Array:
    """Return the half-width of Student's 95 % interval for each component's mean over the runs."""
    factor = scipy.special.stdtrit(len(values) - 1, 0.975) / np.sqrt(len(values))
    return np.asarray(factor * values.std(axis=0, ddof=1))


def _extrapolate_bias(evens: list[Array], scale: Array, solid_step: int) -> tuple[Array, Array]:
    """Return what an infinitely fine mesh adds to the even parts, and its 95 % half-width, as multiples of `scale`."""
    differences = []
    squared_half_width: Array | float = 0.0
    for level in range(1, len(evens)):
        pairs = len(evens[level])
        difference = (evens[level] - evens[level - 1][:pairs]) / scale[:pairs]
        differences.append(difference.mean(axis=0))
        squared_half_width += _half_width_of_mean(difference) ** 2
    ratio: Array | float = _ASSUMED_BIAS_RATIO
    if len(differences) > 1:
        ratio = np.clip(quotient(differences[-1], differences[-2]), *_BIAS_RATIO_RANGE)
    remaining = differences[-1] * ratio / (1 - ratio)
    doubt = remaining
    if solid_step:
        doubt = differences[-1] * _SLOWEST_BIAS_RATIO_IN_SOLID / (1 - _SLOWEST_BIAS_RATIO_IN_SOLID) - remaining
    bias = -remaining if solid_step < 0 else sum(differences) + remaining
    return bias, np.sqrt(2 * squared_half_width + doubt**2)


def _gain_of_odd_parts(odds: list[Array]) -> tuple[Array, Array]:
    """Return the factor by which the finest solved mesh enlarges the odd parts, and its relative 95 % half-width."""
    gains = []
    squared_half_width: Array | float = 0.0
    for level in range(1, len(odds)):
        fine = odds[level] ** 2
        coarse = odds[level - 1][: len(fine)] ** 2
        gains.append(np.sqrt(quotient(fine.mean(axis=0), coarse.mean(axis=0))))
        scatter = quotient(fine, fine.mean(axis=0)) - quotient(coarse, coarse.mean(axis=0))
        squared_half_width += (_half_width_of_mean(scatter) / 2) ** 2
    # Still finer meshes may add half as much again as the last one did.
    return np.prod(gains, axis=0), np.sqrt(squared_half_width + (gains[-1] - 1) ** 2 / 4)


def _between_points(base: Array, evens: list[Array], odds: list[Array]) -> RunChanges:
    """Return the changes on the finest level, for fields whose truncated part lies mostly between the study's points.

    The study's own model hardly sees that part, so its pairs cannot be scaled up. Still finer levels may change both
    parts by half as much again as the last one did.
    """
    even = evens[-1]
    odd = odds[-1]
    count = len(even)
    even_step = (even - evens[-2][:count]).mean(axis=0)
    odd_step = 1 - quotient(np.linalg.norm(odds[-2][:count], axis=0), np.linalg.norm(odd, axis=0))
    alternatives = [_pair_changes(even + even_step / 2, odd), _pair_changes(even, odd * (1 + np.abs(odd_step) / 2))]
    return RunChanges(base=base[:count], changes=_pair_changes(even, odd), alternatives=alternatives)


def field_changes(
    bases: list[Array],
    pairs: list[Array],
    is_meshed: bool,
    sampling_factor: float = 1.0,
    solid_step: int = 0,
    on_points: bool = False,
) -> RunChanges:
    """Return how the fields' truncated part changes each run, corrected for what a coarse mesh averages away.

    For each mesh, the study's first, `bases` holds the runs with the truncated fields, shape (runs, components), and
    `pairs` holds their pairs, shape (2, runs, components). `sampling_factor` is how many times larger the odd parts of
    the drawn realisations are than those of all realisations, where that is known. The further meshes are ever finer.
    A solid has only one, as may a user's function. `solid_step` is then 1 if that is finer, and -1 if it is coarser.
    `on_points` says that a field is expanded on the points of the study's own model.
    """
    evens = []
    odds = []
    for level_base, level_pairs in zip(bases, pairs, strict=True):
        # The mesh's own correction will apply its gain, so it must not be counted here too.
        changes = (level_pairs - level_base) / _mesh_gain(level_base, bases[0][: len(level_base)])
        evens.append(changes.mean(axis=0))
        odds.append((changes[0] - changes[1]) / (2 * sampling_factor))
    base = bases[0]
    if on_points and len(bases) > 1:
        return _between_points(base, evens, odds)
    even = evens[0]
    odd = odds[0]
    alternatives = []
    if len(bases) > 1:
        # A bias grows with an output that keeps one sign.
        scale = np.where((base > 0).all(axis=0) | (base < 0).all(axis=0), base, 1)
        bias, bias_half_width = _extrapolate_bias(evens, scale, solid_step)
        gain, gain_half_width = _gain_of_odd_parts(odds)
        even = even + bias * scale
        odd = odd if solid_step < 0 else odd * gain
        alternatives.append(_pair_changes(even + bias_half_width * scale, odd))
        alternatives.append(_pair_changes(even, odd * (1 + gain_half_width)))
    elif is_meshed:
        alternatives.append(_pair_changes(_UNSEEN_EVEN_FACTOR * even, odd))
        alternatives.append(_pair_changes(even, _UNSEEN_ODD_FACTOR * odd))
    return RunChanges(base=base, changes=_pair_changes(even, odd), alternatives=alternatives)
