"""Sobol' indices of single inputs that are correlated.

first = Var E[y | x_i] / Var y takes in what x_i says of the others. total = E Var[y | all the others] / Var y is only
what they cannot say of it, and so may be the smaller.
"""

import numpy as np

from stochfem.analyses.sensitivity.effects import effect_coefficients
from stochfem.analyses.statistics.records import DependentShares
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.surrogates.scalar import ScalarFit

_SAMPLES = 2**14


def dependent_indices(fit: ScalarFit) -> dict[str, DependentShares]:
    """The first comes from the coefficients, and the total from a sample of the surrogate.

    With scores z = L u, moving u along column i of L^-1 changes z_i alone.
    """
    joint, found = fit.standardised_variables.joint, {}
    if not joint.input_blocks or not fit.std:
        return {}
    points = sobol([min(_SAMPLES, 8_000_000 // joint.size)], joint.size + 1, stream(0, "dependent"))
    u, fresh = points[:, 1:], points[:, 0]
    y = fit.predict_from_normal(u[:, fit.active]) / fit.std
    for block in joint.input_blocks:
        for i, column in zip(block.columns, np.linalg.inv(block.factor).T, strict=True):
            direction, moved = column / np.linalg.norm(column), u.copy()
            moved[:, block.columns] += np.outer(fresh - u[:, block.columns] @ direction, direction)
            other = fit.predict_from_normal(moved[:, fit.active]) / fit.std
            found[joint.names[i]] = DependentShares(
                first=np.sum((effect_coefficients(fit.expansion, joint, i) / fit.std) ** 2),
                total=min(1, np.mean((y - other) ** 2) / (y.var() + other.var())),
            )
    return found
