"""Points far out along each variable.

Runs there show what no run near the posterior gives a sign of: a further mode of the posterior, or another way to fail.
"""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.core.arrays import Array
from stochfem.numerics.inference.markov_chains import LARGEST_U
from stochfem.numerics.probability.joint import Joint

# Each variable goes at least this far out in the prior. It goes as far as the posterior lies, if that is further,
# since a mode that lies nearer could be as probable.
_LEAST_DISTANCE = 3.0
# It also goes as many posterior stds as the reliability index of the rarest event, up to this.
_LARGEST_BETA = 5.0
# It goes this much further than either, since a mode or a failure that lies a little further out still matters.
_FURTHER = 0.5
# So many inputs are varied at most, and so many of the first variables of each field.
_MOST_INPUTS = 20
_VARIABLES_PER_FIELD = 2
# The readings depend on a variable if its posterior differs from its prior by this much in the mean or in the std.
_NOTABLE_CHANGE = 0.2
# An output bends towards failure along a variable if its second difference there is this share of its margin.
_NOTABLE_BEND = 0.1


def exploration_points(
    joint: Joint, posterior: Array, beta: float | None, givens: Sequence[Given]
) -> dict[Given, Array]:
    """Return, by the values that are given in them, points at which one variable is very low or very high.

    The others have their posterior means. `beta` is the largest reliability index, or None if there is no event.
    `givens` are the measurements' sets of given values.
    """
    field_columns = list(joint.fields.values())
    inputs = range(joint.size - sum(map(len, field_columns)))
    columns = [*inputs[:_MOST_INPUTS], *(i for columns in field_columns for i in columns[:_VARIABLES_PER_FIELD])]
    means = posterior.mean(axis=0)
    stds = posterior.std(axis=0)
    distance = max(_LEAST_DISTANCE, np.linalg.norm(means) + _FURTHER)
    steps = np.clip((beta or 0) + _FURTHER, 0, _LARGEST_BETA + _FURTHER) * stds
    lowest = np.minimum(-distance, means - steps).clip(-LARGEST_U)
    highest = np.maximum(distance, means + steps).clip(max=LARGEST_U)
    is_informed = np.maximum(np.abs(means), np.abs(stds - 1)) > _NOTABLE_CHANGE
    measured = cycle([NOTHING_GIVEN] if NOTHING_GIVEN in givens else givens)
    points: dict[Given, list[Array]] = {}
    for i in columns:
        pair = np.tile(means, (2, 1))
        pair[:, i] = lowest[i], highest[i]
        if is_informed[i] or beta is not None:
            points.setdefault(next(measured) if is_informed[i] else NOTHING_GIVEN, []).append(pair)
    return {given: np.concatenate(pairs) for given, pairs in points.items()}


def follow_up_point(centre: Array, explored: Array, excesses: Array) -> Array:
    """Return a point between the explored ones at which an output bends towards failure, or no row at all.

    A way to fail that depends on several variables shows only weakly along each of them. `explored` has the low and
    the high point of each variable in turn. `excesses` has how far the output lies past its threshold at the centre,
    and then at those points.
    """
    at_centre = excesses[0]
    pairs = excesses[1:].reshape(-1, 2)
    bends = pairs.sum(axis=1) - 2 * at_centre
    bending = np.flatnonzero(bends > _NOTABLE_BEND * abs(at_centre))
    if len(bending) < 2:
        return explored[:0]
    steps = explored[2 * bending + pairs[bending].argmax(axis=1)] - centre
    step = bends[bending] @ steps / np.linalg.norm(bends[bending])
    return np.asarray((centre + step).clip(-LARGEST_U, LARGEST_U)[None])
