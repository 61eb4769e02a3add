"""The terms and coefficients of a surrogate, written out in full so that a reader can evaluate the chaos."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.indices import Terms, positions, union
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import VectorFit


def dense_indices(terms: Terms, variables: int) -> Array:
    """Return the degree of each term in each variable, as whole numbers with the shape (terms, variables)."""
    indices = np.zeros((len(terms), variables), dtype=int)
    rows, places = np.nonzero(terms.degrees)
    indices[rows, terms.variables[rows, places]] = terms.degrees[rows, places]
    return indices


def family_names(fit: ScalarFit) -> list[str]:
    """Return the name of each variable's family of polynomials."""
    return [family.name for family in fit.standardised_variables.families]


def vector_terms(fit: VectorFit) -> Terms:
    """Return all the terms that any component of a vector has. The first is the constant."""
    return union(*(score.expansion.terms for score in fit.scores))


def component_families(fit: VectorFit) -> list[list[str]]:
    """Return for each component of a vector the names of its families, or raise an InputError if it mixes several."""
    names = [family_names(score) for score in fit.scores]
    if all(each == names[0] for each in names):
        return [list(names[0]) for _ in fit.centre]
    families = []
    for weights in fit.modes.T:
        first, *others = [names[k] for k in np.flatnonzero(weights)] or names[:1]
        if any(other != first for other in others):
            raise InputError("this surrogate is a sum of chaoses in different polynomials; fit it with 'polynomials'")
        families.append(list(first))
    return families


def vector_coefficients(fit: VectorFit) -> Array:
    """Return the coefficients of `vector_terms` in each component of a vector, with the shape (terms, components)."""
    component_families(fit)
    terms = vector_terms(fit)
    by_score = np.zeros((len(terms), len(fit.scores)))
    for column, score in zip(by_score.T, fit.scores, strict=True):
        column[positions(score.expansion.terms, terms)] = score.expansion.coefficients
    coefficients = by_score @ fit.modes
    coefficients[0] += fit.centre
    return np.asarray(coefficients)
