"""Blocks of dependent variables, each of which is joined by one copula.

A block maps independent standard normal variables u to the dependent ones z_i = Phi^-1(F_i(x_i)), and back, by the
Rosenblatt transformation. Its arrays have the shape (..., variables), with the variables in the order of its `columns`.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stochfem.core.arrays import Array, blocks

# Beyond this standard normal value the tail's probability underflows.
_LARGEST_NORMAL = 37
# So many points are transformed at a time, which keeps the intermediate arrays in the processor's cache.
_POINTS_AT_ONCE = 16_384
# The step in u of the central differences for dz/du.
_DIFFERENCE_STEP = 1e-5
# A variable's axis is aimed at its extreme at this distance from the origin, that of a probability near 1e-4.
_AXIS_DISTANCE = 3.7
# An axis need only be roughly right, which it is after so many steps.
_AXIS_STEPS = 20


class Copula(Hashable, Protocol):
    """A copula that treats all its variables alike. Its arrays have the shape (variables, points)."""

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density at each point."""


@dataclass(frozen=True)
class GaussianBlock:
    """Variables with a Gaussian copula: their columns, and the lower Cholesky factor L of its matrix. Here z = L u."""

    columns: list[int]
    factor: Array

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        return np.asarray(u @ self.factor.T)

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        return np.linalg.solve(self.factor, z.reshape(-1, len(self.columns)).T).T.reshape(z.shape)

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density at z, in an array without the last axis."""
        inverse = np.linalg.inv(self.factor)
        form = np.eye(len(self.columns)) - inverse.T @ inverse
        return np.asarray(np.einsum("...i,...i->...", z @ form, z) / 2 - np.log(self.factor.diagonal()).sum())

    def gradients_by_independent(self, z: Array, gradients: Array) -> Array:
        """Convert gradients dy/dz at the points z into gradients dy/du."""
        return np.asarray(gradients @ self.factor)

    def axis_directions(self, side: int) -> Array:
        """Return a unit row for each variable: the direction of dz_i/du at its most probable extreme on this side."""
        return self.factor

    def redrawn(self, u: Array, position: int, draws: Array) -> Array:
        """Return the points u with one variable drawn again, given the others, from these standard normal draws.

        Moving u along a column of L^-1 changes that variable alone.
        """
        column = np.linalg.inv(self.factor)[:, position]
        direction = column / np.linalg.norm(column)
        return np.asarray(u + np.outer(draws - u @ direction, direction))


@dataclass(frozen=True)
class CopulaBlock:
    """Variables with any other copula: their columns, in the order in which each is conditioned on those before it.

    `signs` is -1 for each variable that a rotation reflects, and else 1. Both z and u are kept within -+37.
    """

    columns: list[int]
    copula: Copula
    signs: tuple[int, ...]

    def _evaluate(self, function: Callable[[Array], Array], points: Array) -> Array:
        """Return a function of the unrotated copula at these points, whose last axis it keeps or removes."""
        rows = points.reshape(-1, len(self.columns))
        signs = np.array(self.signs)[:, None]
        results = []
        for part in blocks(max(1, len(rows)), _POINTS_AT_ONCE):
            reflected = np.multiply(rows[part].T, signs, order="C", dtype=float)
            with np.errstate(over="ignore", divide="ignore"):
                results.append(function(reflected.clip(-_LARGEST_NORMAL, _LARGEST_NORMAL)).T)
        values = np.concatenate(results)
        return values.reshape(points.shape[:-1] + values.shape[1:])

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        z = self._evaluate(self.copula.to_dependent, u)
        return np.asarray(z.clip(-_LARGEST_NORMAL, _LARGEST_NORMAL) * self.signs)

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        u = self._evaluate(self.copula.to_independent, z)
        return np.asarray(u.clip(-_LARGEST_NORMAL, _LARGEST_NORMAL) * self.signs)

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density at z, in an array without the last axis."""
        return self._evaluate(self.copula.log_density, z)

    def _jacobians(self, u: Array) -> Array:
        """Return dz_i/du_j at the points u, shape (points, j, i), by central differences."""
        steps = _DIFFERENCE_STEP * np.eye(len(self.columns))
        difference = self.to_dependent(u[:, None] + steps) - self.to_dependent(u[:, None] - steps)
        return np.asarray(difference / (2 * _DIFFERENCE_STEP))

    def gradients_by_independent(self, z: Array, gradients: Array) -> Array:
        """Convert gradients dy/dz at the points z into gradients dy/du."""
        return np.asarray(np.einsum("pji,pi->pj", self._jacobians(self.to_independent(z)), gradients))

    def axis_directions(self, side: int) -> Array:
        """Return a unit row for each variable: the direction of dz_i/du at its most probable extreme on this side.

        `side` is 1 for high values and -1 for low ones. At that point u is parallel to the gradient, so each step turns
        u halfway towards the gradient.
        """
        directions = np.eye(len(self.columns))
        for _ in range(_AXIS_STEPS):
            gradients = np.einsum("iji->ij", self._jacobians(side * _AXIS_DISTANCE * directions))
            directions = directions + gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return directions

    def _reordered(self, order: list[int]) -> "CopulaBlock":
        """Return the block of the same distribution that conditions its variables in the order of these positions."""
        return CopulaBlock([self.columns[i] for i in order], self.copula, tuple(self.signs[i] for i in order))

    def _other_positions(self, position: int) -> list[int]:
        """Return the positions of all the variables but one."""
        return [i for i in range(len(self.columns)) if i != position]

    def redrawn(self, u: Array, position: int, draws: Array) -> Array:
        """Return the points u with one variable drawn again, given the others, from these standard normal draws."""
        order = [*self._other_positions(position), position]
        reordered = self._reordered(order)
        z = self.to_dependent(u)
        reordered_u = reordered.to_independent(z[:, order])
        reordered_u[:, -1] = draws
        z[:, position] = reordered.to_dependent(reordered_u)[:, -1]
        return self.to_independent(z)

    def given(self, position: int, values: Array, draws: Array) -> Array:
        """Return points u at which one variable has these values z, and the others follow their distribution given it.

        `draws` are independent and standard normal, with a column for each of the others.
        """
        order = [position, *self._other_positions(position)]
        z = self._reordered(order).to_dependent(np.column_stack([values, draws]))
        return self.to_independent(z[:, np.argsort(order)])


# A set of dependent variables, which are independent of all the others.
Block = GaussianBlock | CopulaBlock
