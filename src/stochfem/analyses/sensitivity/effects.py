"""The univariate effect E[y | x_i] - E[y] of each input, read from the coefficients of a polynomial chaos."""

import math

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.dependence import CopulaBlock
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.polynomials import HERMITE
from stochfem.numerics.surrogates.scalar import ScalarFit

# The effects are kept for this many inputs. One that is under _ROUND_OFF times the output's std is left out.
_MOST_EFFECTS = 12
_ROUND_OFF = 1e-6
# The values of a standard normal variable that span its central 99.8 %.
_CENTRAL_U = np.linspace(-3.09, 3.09, 121)
# Under a copula that is not Gaussian, an effect is sampled with so many draws at each of so many values of the input.
_DRAWS_PER_NODE = 2048
_NODES = 24


def root_multinomials(degrees: Array) -> Array:
    """Return sqrt(|alpha|! / alpha!) for each row alpha of degrees, where |alpha| is the row's sum."""
    log_multinomials = scipy.special.gammaln(degrees.sum(axis=1) + 1) - scipy.special.gammaln(degrees + 1).sum(axis=1)
    return np.asarray(np.exp(log_multinomials / 2))


def _effect_by_quadrature(fit: ScalarFit, block: CopulaBlock, variable: int) -> Array:
    """Return the Hermite coefficients of E[y | z] - E[y], where z is the normal variable of an input with a copula.

    The conditional mean is sampled at each node of a Gauss rule for z. An orthonormal function of variables outside the
    block has the conditional mean 0, and is left out.
    """
    terms = fit.basis.terms
    coefficients = fit.basis.coefficients(fit.expansion.coefficients, without=block)
    is_in_block = (np.isin(terms.variables, block.columns) | (terms.degrees == 0)).all(axis=1)
    part = Expansion(fit.expansion.families, terms[is_in_block], coefficients[is_in_block])
    if not part.active:
        return np.zeros(1)
    nodes, weights = HERMITE.gauss_rule(_NODES)
    draws = sobol([_DRAWS_PER_NODE], len(block.columns) - 1, stream(0, "effects"))
    u = block.given(block.columns.index(variable), np.repeat(nodes, len(draws)), np.tile(draws, (_NODES, 1)))
    points = fit.standardised_variables.from_independent_normal(u, block.columns)
    values = part.evaluate_active(points[[block.columns.index(i) for i in part.active]])
    means = values.reshape(_NODES, -1).mean(axis=1)
    return np.asarray(HERMITE.table(nodes, _NODES - 1) @ (weights * (means - fit.mean)))


def effect_coefficients(fit: ScalarFit, variable: int) -> Array:
    """Return the coefficients of E[y | x_i] - E[y] in variable i's polynomials of degree 1, 2, ...

    Those of a dependent input are the Hermite polynomials of its own standard normal variable z. Under a Gaussian
    copula z = l . u, with the loadings l, and E[Psi_alpha(u) | z] = sqrt(|alpha|! / alpha!) l^alpha psi_|alpha|(z).
    """
    joint = fit.standardised_variables.joint
    expansion = fit.orthonormal
    loadings = np.zeros(joint.size)
    loadings[variable] = 1
    for block in joint.blocks:
        if variable in block.columns:
            if isinstance(block, CopulaBlock):
                return _effect_by_quadrature(fit, block, variable)
            loadings[block.columns] = block.factor[block.columns.index(variable)]
    degrees = expansion.terms.degrees
    weights = root_multinomials(degrees) * (loadings[expansion.terms.variables] ** degrees).prod(axis=1)
    return np.bincount(degrees.sum(axis=1), weights * expansion.coefficients)[1:]


def univariate_effects(fit: ScalarFit) -> dict[str, tuple[Array, Array]]:
    """Return values x and E[y | x_i = x] - E[y] for each of the inputs with the largest effects, the largest first.

    The values span the central 99.8 % of a continuous input, and are all those of a discrete one.
    """
    variables = fit.standardised_variables
    joint = variables.joint
    candidates = sorted({*fit.expansion.active, *joint.correlated})
    coefficients = {i: effect_coefficients(fit, i) for i in candidates}
    sizes = {i: math.hypot(*values) for i, values in coefficients.items()}
    influential = [i for i in candidates if sizes[i] > _ROUND_OFF * fit.std]
    effects = {}
    for i in sorted(influential, key=lambda i: -sizes[i])[:_MOST_EFFECTS]:
        marginal = joint.marginals[i]
        u = marginal.to_normal(np.array(marginal.values)) if isinstance(marginal, Discrete) else _CENTRAL_U
        if i in joint.correlated:
            polynomials = HERMITE.table(u, len(coefficients[i]))
        else:
            standardised = variables.from_own_normal(u[:, None], [i])[0]
            polynomials = variables.families[i].table(standardised, len(coefficients[i]))
        effects[joint.names[i]] = marginal.from_normal(u), coefficients[i] @ polynomials
    return effects
