"""Conductivity tensors in the plane and in space: that of a bedded soil, and that of a stack of layers.

Values have the points along their last axis. A symmetric tensor is stored as its upper triangle, row after row:
(xx, xy, yy) in the plane, and (xx, xy, xz, yy, yz, zz) in space. A name `wrt_a` holds the derivative of one scalar
output with respect to a, as it is stored.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from stochfem.core.arrays import Array

# By the number of axes: the row and the column of each stored entry, and the stored entry for each row and column.
ENTRIES = {axes: list(combinations_with_replacement(range(axes), 2)) for axes in (2, 3)}
_POSITIONS = {2: np.array([[0, 1], [1, 2]]), 3: np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])}
# The stored entries that lie on the diagonal.
DIAGONAL = {axes: positions.diagonal() for axes, positions in _POSITIONS.items()}


def tensor_times_vector(tensor: Array, vector: Array) -> Array:
    """Return the product of a symmetric tensor and a vector at each point, shape (axes, points)."""
    products: Array = np.empty(vector.shape)
    for product, row in zip(products, _POSITIONS[len(vector)].tolist(), strict=True):
        np.multiply(tensor[row[0]], vector[0], out=product)
        for entry, component in zip(row[1:], vector[1:], strict=True):
            product += tensor[entry] * component
    return products


def whole_tensor(tensor: Array, axes: int) -> Array:
    """Return a symmetric tensor with all its entries, shape (axes, axes, ...)."""
    return np.asarray(tensor[_POSITIONS[axes]])


def form_derivatives(left: Array, right: Array) -> Array:
    """Return the derivatives of left . K right with respect to the stored entries of a symmetric tensor K."""
    entries = ENTRIES[len(left)]
    return np.array([left[i] * right[j] + left[j] * right[i] if i != j else left[i] * right[i] for i, j in entries])


def _whole_derivative(wrt_tensor: Array, axes: int) -> Array:
    """Return the symmetric W, shape (axes, axes, points), for which an output changes by the sum of W_ij dK_ij."""
    return np.asarray(whole_tensor(wrt_tensor, axes) * (1 + np.eye(axes)[..., None]) / 2)


def _bedding_normal(angle: Any, direction: Any) -> list[Any]:
    """Return the components of the unit normal of a bedding, for the arguments of `conductivity`."""
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    if direction is None:
        return [-sin, cos]
    return [-sin * np.cos(np.radians(direction)), -sin * np.sin(np.radians(direction)), cos]


def conductivity(along: Any, ratio: Any, angle: Any, direction: Any = None) -> list[Any]:
    """Return the entries of the tensor K = along (I - n n^T + ratio n n^T), for a bedding with the unit normal n.

    The bedding rises at the `angle` in degrees. In space it does so towards the `direction` in plan, in degrees
    anticlockwise from x. Without a direction the tensor is plane, and the bedding rises towards x.
    """
    normal = _bedding_normal(angle, direction)
    squares = [component**2 for component in normal]
    # On the diagonal, the other squares stand for 1 - n_i^2, which would lose the digits of a tiny ratio.
    return [
        along * (ratio - 1) * normal[i] * normal[j]
        if i != j
        else along * (sum(squares[:i] + squares[i + 1 :]) + ratio * squares[i])
        for i, j in ENTRIES[len(normal)]
    ]


def conductivity_adjoint(wrt_tensor: Array, along: Any, ratio: Any, angle: Any, direction: Any = None) -> list[Any]:
    """Return an output's derivatives with respect to the four arguments of `conductivity`, at each point."""
    normal = _bedding_normal(angle, direction)

    def weighted(entries: Any) -> Any:
        """Return the change of the output for this change of the tensor's stored entries."""
        return sum(weight * entry for weight, entry in zip(wrt_tensor, entries, strict=True))

    def with_normal(vector: list[Any]) -> Any:
        """Return the change of the output if the tensor changes by vector n^T + n vector^T."""
        return weighted([vector[i] * normal[j] + vector[j] * normal[i] for i, j in ENTRIES[len(normal)]])

    per_degree = np.radians(along * (ratio - 1))
    return [
        weighted(conductivity(1, ratio, angle, direction)),
        along * with_normal(normal) / 2,
        per_degree * with_normal(_bedding_normal(angle + 90, direction)),
        0 if direction is None else per_degree * with_normal([-normal[1], normal[0], 0]),
    ]


class Laminate:
    """Layers that act in parallel along themselves and in series across, at some points.

    `tensors` are their conductivities k, shape (layers, entries, points), and `shares` their volume fractions, shape
    (layers, points). `inclinations`, shape (axes - 1, points), is the gradient in plan of their level, so that their
    normal is n = (-inclinations, 1). With <.> for the mean weighted by volume, a = k n and k_n = n . k n, the
    equivalent conductivity is

        K = <k - a a^T / k_n> + b b^T <1 / k_n>,   where b = K n = <a / k_n> / <1 / k_n>.
    """

    def __init__(self, tensors: Array, shares: Array, inclinations: Array) -> None:
        self._axes = len(inclinations) + 1
        self._shares = shares
        self._normal = np.vstack([-inclinations, np.ones(shares.shape[1])])
        # In the arrays below, the axes of a tensor or a vector come first, and then the layers and the points.
        self._tensors = whole_tensor(tensors.swapaxes(0, 1), self._axes)
        self._a = np.einsum("ijlp,jp->ilp", self._tensors, self._normal)
        self._k_n = np.where(shares > 0, np.einsum("ilp,ip->lp", self._a, self._normal), 1)
        self._resistance = (shares / self._k_n).sum(axis=0)
        self._b = (shares * self._a / self._k_n).sum(axis=1) / self._resistance

    def conductivity(self) -> Array:
        """Return the equivalent conductivity, shape (entries, points)."""
        rows, columns = np.transpose(ENTRIES[self._axes])
        along = self._tensors[rows, columns] - self._a[rows] * (self._a[columns] / self._k_n)
        return np.asarray((self._shares * along).sum(axis=1) + self._b[rows] * self._b[columns] * self._resistance)

    def adjoint(self, wrt_conductivity: Array) -> tuple[Array, Array, Array]:
        """Return an output's derivatives with respect to the tensors, the shares and the inclinations.

        Under the mean gradient g, a layer has the gradient (I + n c^T) g, where c = (b - a) / k_n.
        """
        weights = _whole_derivative(wrt_conductivity, self._axes)
        c = (self._b[:, None] - self._a) / self._k_n
        to_layer = np.eye(self._axes)[..., None, None] + self._normal[:, None, None] * c
        in_layer = np.einsum("iklp,jklp->ijlp", np.einsum("imlp,mkp->iklp", to_layer, weights), to_layer)
        wrt_tensors = np.stack([in_layer[i, j] * (1 if i == j else 2) for i, j in ENTRIES[self._axes]], axis=1)
        weighted_c = np.einsum("ijp,jlp->ilp", weights, c)
        form = (c * weighted_c).sum(axis=0)
        wrt_shares = np.einsum("ijp,ijlp->lp", weights, self._tensors) - self._k_n * form
        by_layer = np.einsum("ijlp,jlp->ilp", self._tensors, weighted_c) + form * self._a
        wrt_normal = 2 * (self._shares * by_layer).sum(axis=1)
        return self._shares[:, None] * wrt_tensors, np.where(self._shares > 0, wrt_shares, 0), -wrt_normal[:-1]
