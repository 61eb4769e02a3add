"""Univariate effects, read from the coefficients of a chaos."""

import math

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables


def effect_coefficients(expansion: Expansion, joint: Joint, variable: int) -> Array:
    """E[Y | X_i] - E[Y] in variable i's own polynomials of degree 1, 2, ...

    A correlated input has the score z = l . u, and E[Psi_alpha(u) | z] = sqrt(|alpha|! / alpha!) l^alpha
    psi_|alpha|(z).
    """
    loadings = np.zeros(joint.size)
    loadings[variable] = 1
    for block in joint.blocks:
        if variable in block.columns:
            loadings[block.columns] = block.factor[block.columns.index(variable)]
    degrees = expansion.terms.degrees
    totals = degrees.sum(axis=1)
    multinomial = np.exp((scipy.special.gammaln(totals + 1) - scipy.special.gammaln(degrees + 1).sum(axis=1)) / 2)
    weights = multinomial * (loadings[expansion.terms.variables] ** degrees).prod(axis=1)
    return np.bincount(totals, weights * expansion.coefficients)[1:]


def univariate_effects(
    expansion: Expansion, standardised_variables: StandardisedVariables, most: int = 12
) -> dict[str, tuple[Array, Array]]:
    """x and E[Y | X_i = x] - E[Y] over the central 99.8 % of each of the inputs whose effects are largest."""
    joint = standardised_variables.joint
    candidates = sorted({*expansion.active, *joint.correlated})
    coefficients = {i: effect_coefficients(expansion, joint, i) for i in candidates}
    sizes = {i: math.hypot(*values) for i, values in coefficients.items()}
    leading = sorted((i for i in candidates if sizes[i] > 1e-6 * expansion.std), key=lambda i: -sizes[i])[:most]
    effects = {}
    for i in leading:
        law = joint.marginals[i]
        u = law.to_normal(np.array(law.values)) if isinstance(law, Discrete) else np.linspace(-3.09, 3.09, 121)
        table = standardised_variables.families[i].table(
            standardised_variables.from_independent_normal(u[:, None], [i])[0], len(coefficients[i])
        )
        effects[joint.names[i]] = law.from_normal(u), coefficients[i] @ table
    return effects
