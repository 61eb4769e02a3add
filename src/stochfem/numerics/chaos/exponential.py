"""The exponential of a chaos, rewritten as an ordinary chaos, so that its moments and indices can be read off.

The exponential of the additive part is a product of functions of one variable, whose coefficients follow from Gauss
rules. Only what the interactions add to it is projected by sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Terms, terms_in_products, union
from stochfem.numerics.chaos.product_prior import Features
from stochfem.numerics.probability.polynomials import Family

# The exponential of the additive part is expanded to this degree in each variable, with a Gauss rule of twice as many
# nodes, and at most this many of its terms are kept.
_DEGREE = 10
_GAUSS_NODES = 2 * _DEGREE
_MAX_PRODUCT_TERMS = 1000
# Of those, a term with less than this share of the variance is dropped.
_NEGLIGIBLE_VARIANCE_SHARE = 1e-12
# Of the square of the exponent, at most this many products of at most this many terms are expanded. A product counts
# only if its coefficient exceeds this share of the exponent's standard deviation.
_MAX_PRODUCTS = 60
_LEAST_PRODUCT = 3e-3
# A sampled correction of a coefficient is taken only if its square is at least this many times its sampling variance.
_SIGNIFICANT = 6
_CORRECTION_PASSES = 3
# The sample may change the variance of the expansion by no more than these factors, since it is noisy itself.
_VARIANCE_FACTOR_BOUNDS = (0.5, 2)
# A final coefficient below this share of the standard deviation is dropped.
_NEGLIGIBLE_COEFFICIENT = 1e-5


@dataclass(frozen=True)
class Exponential:
    """The function sign * exp(g), where g is the chaos `exponent`.

    With the tails of a polynomial it would have no moments, so g is clipped to lie between `low` and `high`.
    """

    exponent: Expansion
    sign: float
    low: float
    high: float

    def exponentiate(self, values: Array) -> Array:
        """Return sign * exp(g) for these values of the exponent g, after clipping them to `low` and `high`."""
        return np.asarray(self.sign * np.exp(np.clip(values, self.low, self.high)))

    def __call__(self, points: Array) -> Array:
        """Return sign * exp(g) at standardised points, shape (variables, points)."""
        return self.exponentiate(self.exponent(points))

    def _expand_factor(self, i: int) -> tuple[float, Array]:
        """Return the mean of exp(g_i), and its coefficients of degrees 1 to `_DEGREE` divided by that mean.

        g_i is the sum of the exponent's terms in variable i alone.
        """
        g = self.exponent
        nodes, weights = g.families[i].gauss_rule(_GAUSS_NODES)
        table = g.families[i].table(nodes, max(_DEGREE, g.terms.degrees.max()))
        in_g_i = (g.terms.ranks == 1) & (g.terms.variables[:, 0] == i)
        g_i = g.coefficients[in_g_i] @ table[g.terms.degrees[in_g_i, 0] - 1]
        factor = np.exp(np.clip(g_i, self.low - g.mean, self.high - g.mean))
        mean = weights @ factor
        return mean, table[:_DEGREE] @ (weights * factor) / mean

    def _expand_additive_part(self) -> Expansion:
        """Return the expansion of sign * exp(g) with the interactions of the exponent g left out."""
        g = self.exponent
        mean = self.sign * np.exp(g.mean)
        ratios = []
        for i in g.active:
            factor_mean, factor_ratios = self._expand_factor(i)
            mean *= factor_mean
            ratios.append(factor_ratios)
        # A term's coefficient is the mean times one ratio for each of its variables. That is the form of the product
        # prior, whose search for the largest terms therefore serves here too.
        features = Features.from_degrees(g.families, dict.fromkeys(g.active, _DEGREE), {})
        terms, squares = features.leading_terms(np.concatenate(ratios) ** 2, _MAX_PRODUCT_TERMS)
        terms = terms[squares > _NEGLIGIBLE_VARIANCE_SHARE * squares[1:].sum()]
        ratio_by_degree = np.ones((len(g.families), _DEGREE + 1))
        ratio_by_degree[g.active, 1:] = ratios
        return Expansion(g.families, terms, mean * ratio_by_degree[terms.variables, terms.degrees].prod(axis=1))

    def _second_order_terms(self) -> Terms:
        """Return the terms of the largest products in g^2 / 2 that involve an interaction of the exponent g.

        The exponential of the additive part lacks them.
        """
        g = self.exponent
        largest = 1 + np.argsort(-np.abs(g.coefficients[1:]), kind="stable")[:_MAX_PRODUCTS]
        sizes = {}
        for i, j in combinations_with_replacement(largest.tolist(), 2):
            has_interaction = g.terms.degrees[[i, j], 1:].any()
            if has_interaction:
                sizes[i, j] = abs(g.coefficients[i] * g.coefficients[j]) / g.std
        pairs = [pair for pair, size in sizes.items() if size > _LEAST_PRODUCT]
        pairs.sort(key=lambda pair: -sizes[pair])
        return terms_in_products(g.terms, pairs[:_MAX_PRODUCTS], _DEGREE)

    def expansion(self, sample: Array) -> Expansion:
        """Return an ordinary chaos that approximates sign * exp(g).

        `sample` holds some tens of thousands of standardised points that are drawn from their distribution.
        """
        families = self.exponent.families
        if not self.exponent.active:
            return Expansion(families, self.exponent.terms, self.exponentiate(self.exponent.coefficients))
        additive = self._expand_additive_part()
        terms = union(additive.terms, self.exponent.terms, self._second_order_terms())
        coefficients = np.r_[additive.coefficients, np.zeros(len(terms) - len(additive.terms))]
        expansion = Expansion(families, terms, coefficients)
        exact = self(sample)
        # Each pass lowers the residual, and so the sampling noise of the next.
        for _ in range(_CORRECTION_PASSES):
            expansion = _correct_by_projection(expansion, sample, exact)
        expansion = _match_moments(expansion, sample, exact)
        kept = np.abs(expansion.coefficients) > _NEGLIGIBLE_COEFFICIENT * expansion.std
        kept[0] = True
        return Expansion(families, terms[kept], expansion.coefficients[kept])


def _correct_by_projection(expansion: Expansion, sample: Array, exact: Array) -> Expansion:
    """Return the expansion moved closer to the `exact` values at the sample, by projecting its residual on its terms.

    Only the changes that stand out from the sampling noise are taken.
    """
    residual = exact - expansion(sample)
    step, sampling_variance = _sampled_projection(expansion.families, expansion.terms, sample, residual)
    step[step**2 < _SIGNIFICANT * sampling_variance] = 0
    change = replace(expansion, coefficients=step)(sample)
    step_length = np.clip((residual @ change) / (change @ change or 1), 0, 1)
    return replace(expansion, coefficients=expansion.coefficients + step * step_length)


def _match_moments(expansion: Expansion, sample: Array, exact: Array) -> Expansion:
    """Return the expansion shifted and scaled to the mean and the variance of the `exact` values at the sample.

    The expansion serves as a control variate, so only the differences of the moments are sampled.
    """
    values = expansion(sample)
    coefficients = expansion.coefficients.copy()
    coefficients[0] += np.mean(exact - values)
    variance = coefficients[1:] @ coefficients[1:]
    variance_factor = np.clip(1 + (exact.var() - values.var()) / variance, *_VARIANCE_FACTOR_BOUNDS)
    coefficients[1:] *= np.sqrt(variance_factor)
    return replace(expansion, coefficients=coefficients)


def _sampled_projection(families: Sequence[Family], terms: Terms, sample: Array, values: Array) -> tuple[Array, Array]:
    """Return the sample mean of each term times the values, and the sampling variance of that mean."""
    sums, squares = np.zeros((2, len(terms)))
    for part in blocks(len(values), 1_000_000 // len(terms)):
        psi = term_values(families, terms, sample[:, part])
        sums += psi @ values[part]
        squares += np.square(psi, out=psi) @ values[part] ** 2
    return sums / len(values), squares / len(values) ** 2


def mean_products(expansion: Expansion, terms: Terms, sample: Array, values: Array) -> Array:
    """Return the sample mean of each term times `values`, which estimates their coefficients on those terms.

    `sample` holds standardised points, and the first axis of `values` runs over them. The expansion gives only the
    families of polynomials.
    """
    count = sample.shape[1]
    parts = blocks(count, 1_000_000 // len(terms))
    total = sum(term_values(expansion.families, terms, sample[:, part]) @ values[part] for part in parts)
    return np.asarray(total / count)
