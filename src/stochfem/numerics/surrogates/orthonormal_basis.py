"""The moments of a chaos whose variables are dependent, through Gram-Schmidt orthonormalisation of its terms.

A model is usually far smoother in its own inputs than in Rosenblatt's variables. So a regression tries polynomials of
each input under a copula as if it were independent (Torre et al., 2019). Their products are then not orthogonal.

Each term is the product of a factor in one copula's inputs and a factor in the rest. The copula's distinct factors have
a matrix G = R^T R of mean products. Multiplying the coefficients by R gives those of orthonormal functions, from which
the mean, the variance and the Sobol' indices are read as from any chaos.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Key, Terms, split_keys, terms_from_keys
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.dependence import Copula, CopulaBlock
from stochfem.numerics.probability.standardised_variables import StandardisedVariables

# The mean products come from so many independent rules with so many points each. Their scatter gives the error.
_RULES = 4
_POINTS_PER_RULE = 2**14
# The half-width of a 95 % interval of the mean of the rules, in standard errors (Student's t).
_RULES_STUDENT_FACTOR = 3.2
# For each factor, this share is added to the diagonal of G, so that factors that are equal within round-off have an R.
_JITTER = 1e-14


@lru_cache(maxsize=8)
def _quadrature_rules(copula: Copula, signs: tuple[int, ...]) -> list[tuple[Array, Array]]:
    """Return the dependent normal points z and the weights of each rule for means under a rotated copula.

    The rules are scrambled Sobol' points that are spread out and weighted, since polynomials grow in the tails. They
    are spread less in more variables, where the weights would become too uneven.
    """
    size = len(signs)
    block = CopulaBlock(list(range(size)), copula, signs)
    spread = 1 + 2 / size
    rules = []
    for k in range(_RULES):
        u = spread * sobol([_POINTS_PER_RULE], size, stream(k, "mean products"))
        weights = np.exp((1 / spread**2 - 1) * np.sum(u**2, axis=1) / 2)
        rules.append((block.to_dependent(u), weights / weights.sum()))
    return rules


def _mean_products(variables: StandardisedVariables, block: CopulaBlock, factors: Terms) -> Array:
    """Return the matrix G of these factors in a copula's inputs by each rule, shape (rules, factors, factors)."""
    families = [variables.families[i] for i in sorted(block.columns)]
    local = Terms(np.searchsorted(sorted(block.columns), factors.variables), factors.degrees)
    matrices = np.zeros((_RULES, len(factors), len(factors)))
    for matrix, (z, weights) in zip(matrices, _quadrature_rules(block.copula, block.signs), strict=True):
        points = variables.from_own_normal(z, block.columns)[np.argsort(block.columns)]
        for part in blocks(len(weights), 2_000_000 // len(factors)):
            psi = term_values(families, local, points[:, part]) * np.sqrt(weights[part])
            matrix += psi @ psi.T
    return matrices


def _upper_root(matrix: Array) -> Array:
    """Return the upper triangular R with R^T R = G. The first factor is the constant, which is left exact."""
    jitter = _JITTER * len(matrix) * matrix.diagonal()
    jitter[0] = 0
    return np.linalg.cholesky(matrix / matrix[0, 0] + np.diag(jitter)).T


class OrthonormalBasis:
    """Orthonormal functions that span given terms in variables that may be dependent.

    `terms` lists the given terms, and then those that the orthonormalisation brings in. Function j involves the same
    independent groups of inputs as term j. If the variables are independent, the functions are the terms themselves.
    """

    def __init__(self, variables: StandardisedVariables, terms: Terms) -> None:
        self._variables = variables
        self._given_count = len(terms)
        self.terms = terms
        # The distinct factors of the terms in each copula's inputs, the constant first.
        self._factors: list[list[Key]] = []
        for block in variables.dependent_blocks:
            self._add_lower_factors(block)

    def _add_lower_factors(self, block: CopulaBlock) -> None:
        """List the terms' factors in a copula's inputs, and add the terms that have earlier ones in their place."""
        pairs = split_keys(self.terms, block.columns)
        distinct = list(dict.fromkeys([(), *(factor for factor, _ in pairs)]))
        degrees = terms_from_keys(distinct).degrees.sum(axis=1)
        factors = [distinct[k] for k in np.argsort(degrees, kind="stable")]
        position = {factor: k for k, factor in enumerate(factors)}
        last_position: dict[Key, int] = {}
        for factor, rest in pairs:
            last_position[rest] = max(last_position.get(rest, 0), position[factor])
        pairs += [(factor, rest) for rest, last in last_position.items() for factor in factors[: last + 1]]
        self.terms = terms_from_keys(tuple(sorted(factor + rest)) for factor, rest in pairs)
        self._factors.append(factors)

    @cached_property
    def _rows(self) -> list[list[Array]]:
        """For each copula, the rows of each set of terms that differ in its factor alone, in the factors' order."""
        by_block = []
        for block, factors in zip(self._variables.dependent_blocks, self._factors, strict=True):
            position = {factor: k for k, factor in enumerate(factors)}
            rows: dict[Key, dict[int, int]] = {}
            for row, (factor, rest) in enumerate(split_keys(self.terms, block.columns)):
                rows.setdefault(rest, {})[position[factor]] = row
            by_block.append([np.array([each[k] for k in range(len(each))]) for each in rows.values()])
        return by_block

    @cached_property
    def _matrices(self) -> list[Array]:
        """Each copula's matrix G by each rule."""
        pairs = zip(self._variables.dependent_blocks, self._factors, strict=True)
        return [_mean_products(self._variables, block, terms_from_keys(factors)) for block, factors in pairs]

    @cached_property
    def _roots(self) -> list[Array]:
        """Each copula's R, from all the rules together."""
        return [_upper_root(matrices.mean(axis=0)) for matrices in self._matrices]

    def _multiply(self, roots: Sequence[Array | None], coefficients: Array) -> Array:
        """Return the given terms' coefficients, along the first axis, times the R of each copula that has one."""
        added = np.zeros((len(self.terms) - self._given_count, *coefficients.shape[1:]))
        result = np.concatenate([coefficients, added])
        for root, sets in zip(roots, self._rows, strict=True):
            if root is not None:
                for rows in sets:
                    result[rows] = root[: len(rows), : len(rows)] @ result[rows]
        return result

    def coefficients(self, coefficients: Array, without: CopulaBlock | None = None) -> Array:
        """Return the coefficients of the orthonormal functions, given those of the terms along the first axis.

        The factors in the inputs of the copula `without` are left as they are.
        """
        pairs = zip(self._variables.dependent_blocks, self._roots, strict=True)
        return self._multiply([None if block is without else root for block, root in pairs], coefficients)

    def expansion(self, expansion: Expansion) -> Expansion:
        """Return an expansion in the given terms as one in the orthonormal functions."""
        if not self._factors:
            return expansion
        return Expansion(expansion.families, self.terms, self.coefficients(expansion.coefficients))

    def quadrature_error(self, expansion: Expansion) -> float:
        """Return the 95 % bound on the rules' error in an expansion's mean or std, as a share of that std."""
        if not self._factors or not expansion.std:
            return 0.0
        moments = []
        for k in range(_RULES):
            roots = [_upper_root(matrices[k]) for matrices in self._matrices]
            coefficients = self._multiply(roots, expansion.coefficients / expansion.std)
            moments.append([coefficients[0], np.linalg.norm(coefficients[1:])])
        standard_errors = np.std(moments, axis=0, ddof=1) / np.sqrt(_RULES)
        return float(_RULES_STUDENT_FACTOR * standard_errors.max() / moments[0][1])
