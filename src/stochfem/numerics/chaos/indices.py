"""Sets of multi-indices alpha, each of which stands for one term of a chaos.

The storage is sparse: a term lists only the variables that it involves. The number of those is the term's rank.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations, islice, product

import numpy as np

from stochfem.core.arrays import Array

# A term's key is a hashable tuple with the number variable * _KEY_BASE + degree for each of its factors.
_KEY_BASE = 256
Key = tuple[int, ...]
# The product of two terms in many variables expands into very many terms. Only so many of them are listed.
_MOST_TERMS_PER_PRODUCT = 30
# This relative margin keeps round-off from excluding a multi-index whose q-norm is exactly the degree.
_NORM_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Terms:
    """A list of the terms of a chaos.

    Term j is the product over k of the polynomial of degree `degrees[j, k]` in the variable `variables[j, k]`.
    Variables ascend along a row, and rows are padded at the end with degree 0 and variable 0.
    """

    variables: Array
    degrees: Array

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Terms":
        """Return the terms in these rows, without any columns that hold only padding."""
        degrees = self.degrees[rows]
        width = max(1, int(degrees.any(axis=0).sum()))
        return Terms(self.variables[rows, :width], degrees[:, :width])

    @property
    def ranks(self) -> Array:
        """The number of variables that each term involves."""
        return np.asarray(np.count_nonzero(self.degrees, axis=1))

    def highest_degrees(self, variables: int) -> Array:
        """Return the highest degree that any term has in each of the variables, or 0 where none involves it."""
        highest = np.zeros(variables, dtype=int)
        np.maximum.at(highest, self.variables.ravel(), self.degrees.ravel())
        return highest


def _keys(terms: Terms) -> list[Key]:
    """Return a hashable key for each term: a tuple with one number for each of its variables and degrees."""
    codes = (terms.variables.astype(np.int64) * _KEY_BASE + terms.degrees).tolist()
    return [tuple(row[:rank]) for row, rank in zip(codes, terms.ranks.tolist(), strict=True)]


def terms_from_keys(keys: Iterable[Key]) -> Terms:
    """Return the terms that have these keys, without repeats, in the order in which they first appear."""
    distinct = list(dict.fromkeys(keys))
    width = max(1, *map(len, distinct))
    codes = np.array([key + (0,) * (width - len(key)) for key in distinct], dtype=np.int32)
    variables, degrees = np.divmod(codes, _KEY_BASE)
    return Terms(variables, degrees)


def split_keys(terms: Terms, variables: Iterable[int]) -> list[tuple[Key, Key]]:
    """Return for each term the key of its factor in these variables, and the key of its factor in all the others."""
    chosen = set(variables)
    pairs = []
    for key in _keys(terms):
        factor = tuple(code for code in key if code // _KEY_BASE in chosen)
        pairs.append((factor, tuple(code for code in key if code not in factor)))
    return pairs


def union(*sets: Terms) -> Terms:
    """Return all the terms of these sets, without repeats, in the order in which they first appear."""
    return terms_from_keys(key for terms in sets for key in _keys(terms))


def _keys_in_product(first: Key, second: Key, highest: int) -> Iterator[Key]:
    """Yield the keys of the terms into which the product of two terms expands, up to degree `highest` in a variable.

    Polynomials of the degrees m and n have a product with degrees from |m - n| to m + n.
    """
    m = Counter(dict(divmod(code, _KEY_BASE) for code in first))
    n = Counter(dict(divmod(code, _KEY_BASE) for code in second))
    variables = sorted(m | n)
    degree_ranges = [range(abs(m[i] - n[i]), min(m[i] + n[i], highest) + 1) for i in variables]
    for degrees in product(*degree_ranges):
        yield tuple(_KEY_BASE * i + degree for i, degree in zip(variables, degrees, strict=True) if degree)


def terms_in_products(terms: Terms, pairs: Iterable[tuple[int, int]], highest: int) -> Terms:
    """Return the constant and the terms into which the products terms[i] * terms[j] expand, for each (i, j) in `pairs`.

    No variable's degree passes `highest`, and each product contributes at most `_MOST_TERMS_PER_PRODUCT` terms.
    """
    keys = _keys(terms)
    product_keys: list[Key] = [()]
    for i, j in pairs:
        product_keys += islice(_keys_in_product(keys[i], keys[j], highest), _MOST_TERMS_PER_PRODUCT)
    return terms_from_keys(product_keys)


def positions(subset: Terms, terms: Terms) -> list[int]:
    """Return the row of `terms` that holds each term of `subset`."""
    rows = {key: row for row, key in enumerate(_keys(terms))}
    return [rows[key] for key in _keys(subset)]


@cache
def _degree_patterns(degree: int, q: float, rank: int) -> tuple[tuple[int, ...], ...]:
    """Return all the descending tuples of at most `rank` positive degrees whose q-norm is at most `degree`.

    Such a pattern, like (2, 1), gives the degrees of a term without saying which variables have them.
    """

    def extensions(pattern: tuple[int, ...], room: float) -> Iterator[tuple[int, ...]]:
        """Yield every longer pattern that starts with this one and adds at most `room` to the sum of degree^q."""
        largest = pattern[-1] if pattern else degree
        for part in range(1, largest + 1):
            if len(pattern) < rank and part**q <= room:
                yield (*pattern, part)
                yield from extensions((*pattern, part), room - part**q)

    patterns = extensions((), degree**q * (1 + _NORM_TOLERANCE))
    return tuple(sorted(patterns, key=lambda pattern: (len(pattern), sum(pattern))))


@cache
def _distinct_permutations(pattern: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Return every ordering of a tuple of degrees, counting orderings that only swap equal degrees once."""
    if len(pattern) == 1:
        return (pattern,)
    permutations = []
    for first in dict.fromkeys(pattern):
        i = pattern.index(first)
        others = pattern[:i] + pattern[i + 1 :]
        permutations += [(first, *rest) for rest in _distinct_permutations(others)]
    return tuple(permutations)


@cache
def _term_counts_by_rank(degree: int, q: float, rank: int) -> Counter[int]:
    """Return, for each r up to `rank`, how many terms of q-norm at most `degree` involve exactly r given variables."""
    counts: Counter[int] = Counter()
    for pattern in _degree_patterns(degree, q, rank):
        equal_orderings = math.prod(map(math.factorial, Counter(pattern).values()))
        counts[len(pattern)] += math.factorial(len(pattern)) // equal_orderings
    return counts


def count_terms(
    variables: int, degree: int, q: float = 1.0, rank: int | None = None, interacting: int | None = None
) -> int:
    """Return the number of terms that `hyperbolic_indices` would give, without building them.

    `interacting` is the number of variables that may appear together in a term, by default all.
    """
    interacting = variables if interacting is None else interacting
    max_rank = min(rank or variables, variables, degree)
    total = 1
    for term_rank, count in _term_counts_by_rank(degree, q, max_rank).items():
        total += count * math.comb(variables if term_rank == 1 else interacting, term_rank)
    return total


def hyperbolic_indices(
    variables: int, degree: int, q: float = 1.0, rank: int | None = None, interacting: Sequence[int] | None = None
) -> Terms:
    """Return the terms of all multi-indices alpha with (sum of alpha_i^q)^(1/q) <= degree.

    This is the hyperbolic truncation of Blatman and Sudret (2011), and q = 1 gives the total degree. A term involves at
    most `rank` variables, and a term with several takes them from `interacting`. The constant comes first, and the
    ranks ascend.
    """
    interacting = range(variables) if interacting is None else sorted(interacting)
    max_rank = min(rank or variables, max(1, len(interacting)), degree)
    patterns = _degree_patterns(degree, q, max_rank)
    size = count_terms(variables, degree, q, rank, len(interacting))
    width = max(map(len, patterns), default=1)
    terms = Terms(np.zeros((size, width), dtype=np.int32), np.zeros((size, width), dtype=np.int32))
    start = 1
    for term_rank in sorted(set(map(len, patterns))):
        combined = combinations(range(variables) if term_rank == 1 else interacting, term_rank)
        subsets = np.fromiter(chain.from_iterable(combined), dtype=np.int32).reshape(-1, term_rank)
        of_this_rank = [pattern for pattern in patterns if len(pattern) == term_rank]
        degrees = np.array([ordering for pattern in of_this_rank for ordering in _distinct_permutations(pattern)])
        rows = slice(start, start + len(subsets) * len(degrees))
        terms.variables[rows, :term_rank] = np.tile(subsets, (len(degrees), 1))
        terms.degrees[rows, :term_rank] = np.repeat(degrees, len(subsets), axis=0)
        start = rows.stop
    return terms
