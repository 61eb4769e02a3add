"""Points far out in the posterior. Runs there show a way of failing that no run near its centre gives a sign of."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.inference.markov_chains import LARGEST_U
from stochfem.numerics.probability.joint import Joint

# The points lie at the reliability index of the rarest event, within these limits, in posterior stds.
_DISTANCE_LIMITS = (3.0, 5.0)
# Of each field, the first variables are varied. So many inputs are varied at most.
_VARIABLES_PER_FIELD = 2
_MOST_INPUTS = 20
# Two variables that the posterior correlates this strongly lead to nearly the same points.
_LARGEST_CORRELATION = 0.9


def exploration_points(joint: Joint, posterior: Array, beta: float) -> Array:
    """Return two points for each variable, in which it is far below and far above its posterior mean.

    The other variables follow by linear regression, so that the points still agree with the readings.
    """
    field_columns = list(joint.fields.values())
    inputs = range(joint.size - sum(map(len, field_columns)))
    columns = [*inputs[:_MOST_INPUTS], *(i for columns in field_columns for i in columns[:_VARIABLES_PER_FIELD])]
    covariances = np.atleast_2d(np.cov(posterior.T))
    stds = np.sqrt(covariances.diagonal().clip(1e-300))
    chosen: list[int] = []
    for i in columns:
        if all(abs(covariances[i, j]) < _LARGEST_CORRELATION * stds[i] * stds[j] for j in chosen):
            chosen.append(i)
    steps = np.clip(beta, *_DISTANCE_LIMITS) * covariances[chosen] / stds[chosen, None]
    return np.asarray((posterior.mean(axis=0) + np.concatenate([steps, -steps])).clip(-LARGEST_U, LARGEST_U))
