"""Coefficients by projection: a_alpha = sum over the points of weight * y * Psi_alpha."""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import Family


def project(families: Sequence[Family], terms: Terms, germs: Array, y: Array, weights: Array) -> Expansion:
    """`germs` has shape (variables, points), and the weights sum to 1 (Sudret, 2015)."""
    # An exact rule gives the same with the mean taken out, and a random sample gives much less noise.
    mean = weights @ y
    coefficients = np.zeros(len(terms))
    for part in blocks(len(y), max(16, 2_000_000 // len(terms))):
        coefficients += term_values(families, terms, germs[:, part]) @ (weights[part] * (y[part] - mean))
    coefficients[0] = mean
    return Expansion(families, terms, coefficients)
