"""What the dropped part of the fields does to an output, from runs with a remainder added and taken away.

The even part of the two changes is a bias, and the odd part is lost variance. A coarse mesh averages a rough remainder
away, so the first pairs are solved on finer meshes too, and correct the others.
"""

import numpy as np
import scipy

from stochfem.analyses.error_budget.convergence import quotient
from stochfem.analyses.error_budget.records import Shift
from stochfem.core.arrays import Array


def _joined(even: Array, odd: Array) -> Array:
    return np.stack([even + odd, even - odd])


def _gain(fine: Array, base: Array) -> Array:
    """By how much a finer mesh scales every change. The mesh's own correction will apply that."""
    gain = quotient(fine.std(axis=0), base.std(axis=0))
    return np.where((gain > 0.2) & (base.std(axis=0) > 1e-9 * np.abs(base).max(axis=0)), gain, 1)


def field_shift(bases: list[Array], pairs: list[Array], is_meshed: bool, luck: float = 1.0) -> Shift:
    """For each mesh in turn, the runs as written (runs, components) and their pairs (2, runs, components).

    `luck` is how many times larger the odd parts of these remainders are than those of all, where that is known.
    """
    changes = [(pair - base) / _gain(base, bases[0][: len(base)]) for base, pair in zip(bases, pairs, strict=True)]
    evens, odds = (
        [change.mean(axis=0) for change in changes],
        [(change[0] - change[1]) / (2 * luck) for change in changes],
    )
    base, even, odd = bases[0], evens[0], odds[0]
    if len(changes) == 1:
        others = [_joined(1.5 * even, odd), _joined(even, 1.1 * odd)] if is_meshed else []
        return Shift(base=base, changes=_joined(even, odd), alternatives=others)
    # A bias grows with an output that keeps one sign.
    shape = np.where((base > 0).all(axis=0) | (base < 0).all(axis=0), base, 1)
    steps, variance, gains, gain_variance = [], 0.0, [], 0.0
    for level in range(1, len(changes)):
        count = len(evens[level])
        student = scipy.special.stdtrit(count - 1, 0.975) / np.sqrt(count)
        step = (evens[level] - evens[level - 1][:count]) / shape[:count]
        steps.append(step.mean(axis=0))
        variance += (student * step.std(axis=0, ddof=1)) ** 2
        fine, coarse = odds[level] ** 2, odds[level - 1][:count] ** 2
        gains.append(np.sqrt(quotient(fine.mean(axis=0), coarse.mean(axis=0))))
        scatter = quotient(fine, fine.mean(axis=0)) - quotient(coarse, coarse.mean(axis=0))
        gain_variance += (student * scatter.std(axis=0, ddof=1) / 2) ** 2
    # The variance inside a cell halves with its size for the roughest kernel, and falls faster for the others.
    ratio = np.clip(quotient(steps[-1], steps[-2]), 0.25, 0.6) if len(steps) > 1 else 0.45
    rest = steps[-1] * ratio / (1 - ratio)
    even, odd = even + (sum(steps) + rest) * shape, odd * np.prod(gains, axis=0)
    bias_slack, gain_slack = np.sqrt(2 * variance + rest**2), np.sqrt(gain_variance + (gains[-1] - 1) ** 2 / 4)
    others = [_joined(even + bias_slack * shape, odd), _joined(even, odd * (1 + gain_slack))]
    return Shift(base=base, changes=_joined(even, odd), alternatives=others)
