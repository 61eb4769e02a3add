"""The Sobol' indices of single inputs that are correlated with others.

The first-order index, Var E[y | x_i] / Var y, includes the effect of the other inputs as far as x_i predicts them. The
total index, E Var[y | all the others] / Var y, holds only the part of x_i that they cannot predict, and so may be the
smaller.
"""

import numpy as np

from stochfem.analyses.sensitivity.effects import effect_coefficients
from stochfem.analyses.statistics.records import DependentShares
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.surrogates.scalar import ScalarFit

# The total indices come from this many points, or from fewer if those would hold more than _MOST_VALUES numbers.
_SAMPLES = 2**14
_MOST_VALUES = 8_000_000


def correlated_input_indices(fit: ScalarFit) -> dict[str, DependentShares]:
    """Return the first-order and the total index of each correlated input, or nothing if the output does not vary.

    The first-order index comes from the coefficients, and the total one from a sample of the surrogate in which one
    input at a time is drawn again, given the others.
    """
    joint = fit.standardised_variables.joint
    if not joint.input_blocks or not fit.std:
        return {}
    points = sobol([min(_SAMPLES, _MOST_VALUES // joint.size)], joint.size + 1, stream(0, "dependent"))
    new_draws = points[:, 0]
    u = points[:, 1:]
    y = fit.predict_from_normal(u[:, fit.active]) / fit.std
    indices = {}
    for block in joint.input_blocks:
        for i in sorted(block.columns):
            redrawn_u = u.copy()
            redrawn_u[:, block.columns] = block.redrawn(u[:, block.columns], block.columns.index(i), new_draws)
            redrawn_y = fit.predict_from_normal(redrawn_u[:, fit.active]) / fit.std
            indices[joint.names[i]] = DependentShares(
                first=np.sum((effect_coefficients(fit, i) / fit.std) ** 2),
                total=min(1, np.mean((y - redrawn_y) ** 2) / (y.var() + redrawn_y.var())),
            )
    return indices
