"""Tensor and Smolyak grids of Gauss nodes, with their weights.

`level` is the chaos degree that a grid must serve: it integrates every polynomial of total degree 2 level + 1.
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import combinations_with_replacement

import numpy as np

from stochfem.core.arrays import Array, grid_points

# (variable, number of nodes) -> nodes and weights
Rule = Callable[[int, int], tuple[Array, Array]]


def _product(rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    varying = [i for i, (nodes, _) in enumerate(rules) if len(nodes) > 1]
    weights = reduce(np.kron, [np.ones(1), *(rules[i][1] for i in varying)])
    points = np.tile([nodes[0] for nodes, _ in rules], (len(weights), 1))
    if varying:
        points[:, varying] = grid_points([rules[i][0] for i in varying])
    return points, weights


def tensor_size(variables: int, level: int) -> int:
    return int((level + 1) ** variables)


def tensor_grid(rule: Rule, variables: int, level: int) -> tuple[Array, Array]:
    """level + 1 nodes on each axis: points of shape (points, variables), and weights that sum to 1."""
    return _product([rule(i, level + 1) for i in range(variables)])


def smolyak_size(variables: int, level: int) -> int:
    """The number of nodes with repeats, which is the cost that papers print."""
    totals = range(max(0, level - variables + 1), level + 1)
    return sum(math.comb(2 * variables + total - 1, total) for total in totals)


def smolyak_grid(rule: Rule, variables: int, level: int) -> tuple[Array, Array]:
    """The sum over |i| <= level of (-1)^(level - |i|) C(M - 1, level - |i|) times the grid with i + 1 nodes per axis.

    A node that several grids share appears once, with the sum of its weights (Smolyak, 1963).
    """
    rule, points, weights = cache(rule), [], []
    for total in range(max(0, level - variables + 1), level + 1):
        factor = (-1) ** (level - total) * math.comb(variables - 1, level - total)
        for raised in combinations_with_replacement(range(variables), total):
            nodes, node_weights = _product([rule(i, 1 + raised.count(i)) for i in range(variables)])
            points.append(nodes)
            weights.append(factor * node_weights)
    repeated = np.concatenate(points)
    _, first, which = np.unique(repeated.round(10) + 0.0, axis=0, return_index=True, return_inverse=True)
    return repeated[first], np.bincount(which.ravel(), np.concatenate(weights))


GRIDS = {"quadrature": (tensor_grid, tensor_size), "smolyak": (smolyak_grid, smolyak_size)}
