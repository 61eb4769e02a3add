"""Sets of multi-indices, kept sparse: a term lists only the variables that it involves."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations, islice, product

import numpy as np

from stochfem.core.arrays import Array


@dataclass(frozen=True)
class Terms:
    """Term j is the product over k of the polynomial of degree `degrees[j, k]` in variable `variables[j, k]`.

    Variables ascend along a row, and rows are padded at the end with degree 0 and variable 0.
    """

    variables: Array
    degrees: Array

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Terms":
        degrees = self.degrees[rows]
        width = max(1, int(degrees.any(axis=0).sum()))
        return Terms(self.variables[rows, :width], degrees[:, :width])

    @property
    def ranks(self) -> Array:
        return np.asarray(np.count_nonzero(self.degrees, axis=1))

    def highest_degrees(self, variables: int) -> Array:
        highest = np.zeros(variables, dtype=int)
        np.maximum.at(highest, self.variables.ravel(), self.degrees.ravel())
        return highest


def _keys(terms: Terms) -> list[tuple[int, ...]]:
    codes = (terms.variables.astype(np.int64) * 256 + terms.degrees).tolist()
    return [tuple(row[:rank]) for row, rank in zip(codes, terms.ranks.tolist(), strict=True)]


def _of_keys(keys: Iterable[tuple[int, ...]]) -> Terms:
    distinct = list(dict.fromkeys(keys))
    width = max(1, *map(len, distinct))
    return Terms(*np.divmod(np.array([key + (0,) * (width - len(key)) for key in distinct], dtype=np.int32), 256))


def union(*sets: Terms) -> Terms:
    """Each term once, in the order in which they first appear."""
    return _of_keys(key for terms in sets for key in _keys(terms))


def in_products(terms: Terms, pairs: Iterable[tuple[int, int]], highest: int) -> Terms:
    """The constant, and the terms up to degree `highest` in each variable that products of two terms expand into.

    Polynomials of degrees m and n have a product with degrees from |m - n| to m + n.
    """
    factors = [Counter(dict(divmod(code, 256) for code in key)) for key in _keys(terms)]

    def expand(a: Counter[int], b: Counter[int]) -> Iterator[tuple[int, ...]]:
        variables = sorted(a | b)
        for degrees in product(*(range(abs(a[v] - b[v]), min(a[v] + b[v], highest) + 1) for v in variables)):
            yield tuple(256 * v + degree for v, degree in zip(variables, degrees, strict=True) if degree)

    return _of_keys(chain([()], *(islice(expand(factors[i], factors[j]), 30) for i, j in pairs)))


def positions(some: Terms, terms: Terms) -> list[int]:
    """Where each of some terms is among others."""
    rows = {key: row for row, key in enumerate(_keys(terms))}
    return [rows[key] for key in _keys(some)]


@cache
def _patterns(degree: int, q: float, rank: int) -> tuple[tuple[int, ...], ...]:
    """The descending tuples of at most `rank` positive degrees whose q-norm is at most `degree`."""

    def extend(pattern: tuple[int, ...], room: float) -> Iterator[tuple[int, ...]]:
        for part in range(1, (pattern[-1] if pattern else degree) + 1):
            if len(pattern) < rank and part**q <= room:
                yield (*pattern, part)
                yield from extend((*pattern, part), room - part**q)

    return tuple(sorted(extend((), degree**q * (1 + 1e-10)), key=lambda pattern: (len(pattern), sum(pattern))))


@cache
def _arrangements(pattern: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    if len(pattern) == 1:
        return (pattern,)
    firsts = {part: pattern.index(part) for part in pattern}
    return tuple((part, *rest) for part, i in firsts.items() for rest in _arrangements(pattern[:i] + pattern[i + 1 :]))


@cache
def _arrangements_by_rank(degree: int, q: float, rank: int) -> Counter[int]:
    counts: Counter[int] = Counter()
    for pattern in _patterns(degree, q, rank):
        counts[len(pattern)] += math.factorial(len(pattern)) // math.prod(
            map(math.factorial, Counter(pattern).values())
        )
    return counts


def count_terms(
    variables: int, degree: int, q: float = 1.0, rank: int | None = None, interacting: int | None = None
) -> int:
    """The size of `hyperbolic_indices`, without building it."""
    pool = variables if interacting is None else interacting
    by_rank = _arrangements_by_rank(degree, q, min(rank or variables, variables, degree))
    return 1 + sum(count * math.comb(variables if r == 1 else pool, r) for r, count in by_rank.items())


def hyperbolic_indices(
    variables: int, degree: int, q: float = 1.0, rank: int | None = None, interacting: Sequence[int] | None = None
) -> Terms:
    """All alpha with (sum of alpha_i^q)^(1/q) <= degree (Blatman and Sudret, 2011); q = 1 is the total degree.

    A term involves at most `rank` variables, and a term with several takes them from `interacting`. The constant
    comes first, and ranks ascend.
    """
    pool = range(variables) if interacting is None else sorted(interacting)
    patterns = _patterns(degree, q, min(rank or variables, max(1, len(pool)), degree))
    shape = count_terms(variables, degree, q, rank, len(pool)), max(map(len, patterns), default=1)
    terms, row = Terms(np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.int32)), 1
    for r in sorted(set(map(len, patterns))):
        subsets = combinations(range(variables) if r == 1 else pool, r)
        chosen = np.fromiter(chain.from_iterable(subsets), dtype=np.int32).reshape(-1, r)
        degrees = np.array([order for pattern in patterns if len(pattern) == r for order in _arrangements(pattern)])
        rows = slice(row, row + len(chosen) * len(degrees))
        terms.variables[rows, :r] = np.tile(chosen, (len(degrees), 1))
        terms.degrees[rows, :r] = np.repeat(degrees, len(chosen), axis=0)
        row = rows.stop
    return terms
