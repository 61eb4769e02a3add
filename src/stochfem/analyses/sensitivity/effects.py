"""The univariate effect E[y | x_i] - E[y] of each input, read from the coefficients of a polynomial chaos."""

import math

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables

# The effects are kept for this many inputs. One that is under _ROUND_OFF times the output's std is left out.
_MOST_EFFECTS = 12
_ROUND_OFF = 1e-6
# The values of a standard normal variable that span its central 99.8 %.
_CENTRAL_U = np.linspace(-3.09, 3.09, 121)


def root_multinomials(degrees: Array) -> Array:
    """Return sqrt(|alpha|! / alpha!) for each row alpha of degrees, where |alpha| is the row's sum."""
    log_multinomials = scipy.special.gammaln(degrees.sum(axis=1) + 1) - scipy.special.gammaln(degrees + 1).sum(axis=1)
    return np.asarray(np.exp(log_multinomials / 2))


def effect_coefficients(expansion: Expansion, joint: Joint, variable: int) -> Array:
    """Return the coefficients of E[y | x_i] - E[y] in variable i's own polynomials of degree 1, 2, ...

    A correlated input has the standard normal variable z = l . u, with the loadings l. For the Hermite polynomials,
    E[Psi_alpha(u) | z] = sqrt(|alpha|! / alpha!) l^alpha psi_|alpha|(z).
    """
    loadings = np.zeros(joint.size)
    loadings[variable] = 1
    for block in joint.blocks:
        if variable in block.columns:
            loadings[block.columns] = block.factor[block.columns.index(variable)]
    degrees = expansion.terms.degrees
    weights = root_multinomials(degrees) * (loadings[expansion.terms.variables] ** degrees).prod(axis=1)
    return np.bincount(degrees.sum(axis=1), weights * expansion.coefficients)[1:]


def univariate_effects(expansion: Expansion, variables: StandardisedVariables) -> dict[str, tuple[Array, Array]]:
    """Return values x and E[y | x_i = x] - E[y] for each of the inputs with the largest effects, the largest first.

    The values span the central 99.8 % of a continuous input, and are all those of a discrete one.
    """
    joint = variables.joint
    candidates = sorted({*expansion.active, *joint.correlated})
    coefficients = {i: effect_coefficients(expansion, joint, i) for i in candidates}
    sizes = {i: math.hypot(*values) for i, values in coefficients.items()}
    influential = [i for i in candidates if sizes[i] > _ROUND_OFF * expansion.std]
    effects = {}
    for i in sorted(influential, key=lambda i: -sizes[i])[:_MOST_EFFECTS]:
        marginal = joint.marginals[i]
        u = marginal.to_normal(np.array(marginal.values)) if isinstance(marginal, Discrete) else _CENTRAL_U
        standardised = variables.from_independent_normal(u[:, None], [i])[0]
        polynomials = variables.families[i].table(standardised, len(coefficients[i]))
        effects[joint.names[i]] = marginal.from_normal(u), coefficients[i] @ polynomials
    return effects
