"""The independent standardised variables t in which a chaos is a polynomial, and the maps to them.

Each has mean 0 and variance 1. With Hermite polynomials, t is the input's independent standard normal variable u. With
any other family it is (x - mean) / std, where log x takes the place of a loguniform x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.distributions import Discrete, Loguniform, Uniform
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import HERMITE, Family, family_for


@dataclass(frozen=True)
class StandardisedVariables:
    """The family of polynomials of each variable of a joint distribution, and the maps to their arguments t.

    Arrays of t have shape (variables, points). Arrays of physical values x and of standard normal variables u have
    shape (points, variables).
    """

    joint: Joint
    families: list[Family]

    @classmethod
    def choose(cls, joint: Joint, polynomials: str) -> "StandardisedVariables":
        """Return the standardised variables, with each input's family chosen by the study's option `polynomials`.

        Correlated inputs always take Hermite polynomials of their independent standard normal variables.
        """
        families = [
            HERMITE if i in joint.correlated else family_for(marginal, polynomials)
            for i, marginal in enumerate(joint.marginals)
        ]
        return cls(joint, families)

    @cached_property
    def _non_hermite(self) -> list[int]:
        """The indices of the variables whose t is the standardised physical value, and not u."""
        return [i for i, family in enumerate(self.families) if family.name != "hermite"]

    def _is_loguniform(self, i: int) -> bool:
        return isinstance(self.joint.marginals[i], Loguniform)

    def _moments(self, i: int) -> tuple[float, float]:
        """Return the mean and the standard deviation of variable i, or of its logarithm if it is loguniform."""
        marginal = self.joint.marginals[i]
        if self._is_loguniform(i):
            return Uniform(*np.log(marginal.support)).moments
        return marginal.moments

    def _standardise(self, i: int, x: Array) -> Array:
        """Return (x - mean) / std for physical values of variable i, with log x in place of a loguniform x."""
        mean, std = self._moments(i)
        values = np.log(x) if self._is_loguniform(i) else x
        return np.asarray((values - mean) / std)

    def from_physical(self, x: Array) -> Array:
        """Return the standardised variables, shape (variables, points), at the physical points x."""
        has_hermite = len(self._non_hermite) < len(self.families)
        points = self.joint.to_normal(x).T if has_hermite else np.empty(x.shape[::-1])
        for i in self._non_hermite:
            points[i] = self._standardise(i, x[:, i])
        return points

    def from_independent_normal(self, u: Array, columns: list[int] | None = None) -> Array:
        """Return the standardised variables, shape (columns, points), at the standard normal points u.

        u has shape (points, columns). `columns` lists the variables that it holds, by default all of them.
        """
        points = np.array(u.T, order="C")
        for row, i in enumerate(range(len(points)) if columns is None else columns):
            if self.families[i].name != "hermite":
                x = self.joint.marginals[i].from_normal_in_bulk(points[row])
                points[row] = self._standardise(i, x)
        return points

    def gradients_from_physical(self, x: Array, gradients: Array) -> Array:
        """Convert an output's gradients dy/dx at the points x into gradients dy/dt by the standardised variables.

        `gradients` has shape (points, variables), and the result has shape (variables, points).
        """
        converted = self.joint.gradients_by_normal(x, gradients).T
        for i in self._non_hermite:
            std = self._moments(i)[1]
            converted[i] = gradients[:, i] * std * (x[:, i] if self._is_loguniform(i) else 1)
        return converted

    def gauss_rule(self, i: int, count: int) -> tuple[Array, Array]:
        """Return the nodes, as standard normal values u, and the weights of the Gauss rule for variable i.

        The rule has `count` nodes, except that a discrete input has all its values with their probabilities.
        """
        marginal = self.joint.marginals[i]
        if isinstance(marginal, Discrete):
            return marginal.to_normal(np.array(marginal.values)), np.array(marginal.probabilities)
        nodes, weights = self.families[i].gauss_rule(count)
        if i in self._non_hermite:
            mean, std = self._moments(i)
            values = mean + std * nodes
            nodes = marginal.to_normal(np.exp(values) if self._is_loguniform(i) else values)
        return nodes, weights
