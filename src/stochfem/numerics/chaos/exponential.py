"""The exponential of a chaos, as an ordinary chaos.

The exponential of the additive part is a product of functions of one variable, whose coefficients follow from Gauss
rules. Only what the interactions add to it is projected by sampling.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Terms, in_products, union
from stochfem.numerics.chaos.product_prior import Features

_DEGREE, _TERMS = 10, 1000


@dataclass(frozen=True)
class Exponential:
    """sign * exp(g). A polynomial's tails would give it no moments, so g is held between `low` and `high`."""

    exponent: Expansion
    sign: float
    low: float
    high: float

    def of_exponent(self, values: Array) -> Array:
        return np.asarray(self.sign * np.exp(np.clip(values, self.low, self.high)))

    def __call__(self, germs: Array) -> Array:
        return self.of_exponent(self.exponent(germs))

    def _product_part(self) -> Expansion:
        g, mean, ratios = self.exponent, self.sign * np.exp(self.exponent.mean), []
        for i in g.active:
            nodes, weights = g.families[i].gauss_rule(20)
            own = (g.terms.ranks == 1) & (g.terms.variables[:, 0] == i)
            table = g.families[i].table(nodes, max(_DEGREE, g.terms.degrees.max()))
            factor = np.exp(
                np.clip(g.coefficients[own] @ table[g.terms.degrees[own, 0] - 1], self.low - g.mean, self.high - g.mean)
            )
            mean *= weights @ factor
            ratios.append(table[:_DEGREE] @ (weights * factor) / (weights @ factor))
        features, shares = Features.of(g.families, dict.fromkeys(g.active, _DEGREE), {}), np.concatenate(ratios)
        terms, squares = features.leading_terms(shares**2, _TERMS)
        terms = terms[squares > 1e-12 * squares[1:].sum()]
        by_degree = np.ones((len(g.families), _DEGREE + 1))
        by_degree[g.active, 1:] = ratios
        return Expansion(g.families, terms, mean * by_degree[terms.variables, terms.degrees].prod(axis=1))

    def _second_order_terms(self) -> Terms:
        """Those of the largest products in g^2 / 2 that involve an interaction, which the product part lacks."""
        g = self.exponent
        leading = 1 + np.argsort(-np.abs(g.coefficients[1:]), kind="stable")[:60]
        sizes = {
            (i, j): abs(g.coefficients[i] * g.coefficients[j]) / g.std
            for i, j in combinations_with_replacement(leading.tolist(), 2)
            if g.terms.degrees[[i, j], 1:].any()
        }
        pairs = sorted((pair for pair in sizes if sizes[pair] > 3e-3), key=lambda pair: -sizes[pair])[:60]
        return in_products(g.terms, pairs, _DEGREE)

    def expansion(self, sample: Array) -> Expansion:
        """`sample` holds germs drawn from their distribution, some tens of thousands of them."""
        if not self.exponent.active:
            return Expansion(self.exponent.families, self.exponent.terms, self.of_exponent(self.exponent.coefficients))
        product = self._product_part()
        terms = union(product.terms, self.exponent.terms, self._second_order_terms())
        coefficients = np.r_[product.coefficients, np.zeros(len(terms) - len(product.terms))]
        exact = self(sample)
        # Each pass takes the changes that stand out from its sampling noise, which lowers the noise of the next.
        for _ in range(3):
            residual = exact - Expansion(product.families, terms, coefficients)(sample)
            step, noise = _projection(product, terms, sample, residual)
            step[step**2 < 6 * noise] = 0
            change = Expansion(product.families, terms, step)(sample)
            coefficients = coefficients + step * np.clip((residual @ change) / (change @ change or 1), 0, 1)
        # What is still missing goes into the mean and the variance, with the expansion as a control variate.
        values = Expansion(product.families, terms, coefficients)(sample)
        coefficients[0] += np.mean(exact - values)
        variance = coefficients[1:] @ coefficients[1:]
        coefficients[1:] *= np.sqrt(np.clip(1 + (exact.var() - values.var()) / variance, 0.5, 2))
        whole = Expansion(product.families, terms, coefficients)
        kept = np.abs(coefficients) > 1e-5 * whole.std
        kept[0] = True
        return Expansion(product.families, terms[kept], coefficients[kept])


def _projection(like: Expansion, terms: Terms, sample: Array, values: Array) -> tuple[Array, Array]:
    """The sample mean of each term times the values, and the variance of that mean."""
    sums, squares = np.zeros((2, len(terms)))
    for part in blocks(len(values), 1_000_000 // len(terms)):
        psi = term_values(like.families, terms, sample[:, part])
        sums += psi @ values[part]
        squares += np.square(psi, out=psi) @ values[part] ** 2
    return sums / len(values), squares / len(values) ** 2


def mean_products(like: Expansion, terms: Terms, sample: Array, values: Array) -> Array:
    """The sample mean of each term times `values`, whose first axis is the sample's."""
    parts = blocks(sample.shape[1], 1_000_000 // len(terms))
    return np.asarray(
        sum(term_values(like.families, terms, sample[:, part]) @ values[part] for part in parts) / sample.shape[1]
    )
