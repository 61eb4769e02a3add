"""Tensor and Smolyak grids of Gauss nodes, with their weights.

`level` is the chaos degree that a grid must serve: it integrates every polynomial of total degree 2 level + 1.
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import combinations_with_replacement

import numpy as np

from stochfem.core.arrays import Array, grid_points

# A rule takes the index of a variable and a number of nodes, and returns the nodes and the weights on that axis.
Rule = Callable[[int, int], tuple[Array, Array]]


def _tensor_product(rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the points and weights of the tensor product of one-dimensional rules, each given as (nodes, weights)."""
    varying = [i for i, (nodes, _) in enumerate(rules) if len(nodes) > 1]
    weights = reduce(np.kron, [np.ones(1), *(rules[i][1] for i in varying)])
    points = np.tile([nodes[0] for nodes, _ in rules], (len(weights), 1))
    if varying:
        points[:, varying] = grid_points([rules[i][0] for i in varying])
    return points, weights


def tensor_size(variables: int, level: int) -> int:
    """Return the number of points in the tensor grid of this level."""
    return int((level + 1) ** variables)


def tensor_grid(rule: Rule, variables: int, level: int) -> tuple[Array, Array]:
    """Return the points and weights of the tensor grid with level + 1 Gauss nodes on each axis.

    The points have shape (points, variables), and the weights sum to 1.
    """
    return _tensor_product([rule(i, level + 1) for i in range(variables)])


def smolyak_size(variables: int, level: int) -> int:
    """Return the number of nodes in Smolyak's sparse grid, counting repeats, which is the cost that papers print."""
    totals = range(max(0, level - variables + 1), level + 1)
    return sum(math.comb(2 * variables + total - 1, total) for total in totals)


def smolyak_grid(rule: Rule, variables: int, level: int) -> tuple[Array, Array]:
    """Return the points and weights of Smolyak's sparse grid (Smolyak, 1963).

    For M variables it is the sum over |i| <= level of (-1)^(level - |i|) C(M - 1, level - |i|) times the tensor grid
    with i + 1 nodes on the axes. A node that several grids share appears once, with the sum of its weights.
    """
    rule = cache(rule)
    points = []
    weights = []
    for total in range(max(0, level - variables + 1), level + 1):
        factor = (-1) ** (level - total) * math.comb(variables - 1, level - total)
        # `raised` lists each axis once for every node that it has beyond the first.
        for raised in combinations_with_replacement(range(variables), total):
            nodes, node_weights = _tensor_product([rule(i, 1 + raised.count(i)) for i in range(variables)])
            points.append(nodes)
            weights.append(factor * node_weights)
    repeated = np.concatenate(points)
    # Nodes that differ by round-off are the same. Adding 0.0 turns -0.0 into 0.0.
    rounded = repeated.round(10) + 0.0
    _, first_rows, distinct_index = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return repeated[first_rows], np.bincount(distinct_index.ravel(), np.concatenate(weights))


# For each method of a study's design: the function that builds the grid, and the one that counts its nodes.
GRIDS = {"quadrature": (tensor_grid, tensor_size), "smolyak": (smolyak_grid, smolyak_size)}
