"""The coefficients of a chaos by projection."""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import Family


def project(families: Sequence[Family], terms: Terms, points: Array, y: Array, weights: Array) -> Expansion:
    """Return the expansion of y on these terms, with each coefficient computed by quadrature (Sudret, 2015).

    The coefficient of alpha is the sum over the points of weight * y * Psi_alpha. The standardised `points` have shape
    (variables, points), and the weights sum to 1.
    """
    # Taking the mean out changes nothing under an exact rule, and gives much less noise with a random sample.
    mean = weights @ y
    coefficients = np.zeros(len(terms))
    for part in blocks(len(y), max(16, 2_000_000 // len(terms))):
        coefficients += term_values(families, terms, points[:, part]) @ (weights[part] * (y[part] - mean))
    coefficients[0] = mean
    return Expansion(families, terms, coefficients)
