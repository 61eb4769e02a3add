"""The standardised variables t in which a chaos is a polynomial, and the maps to them.

Each has mean 0 and variance 1. With Hermite polynomials, t is the input's independent standard normal variable u. With
any other family it is (x - mean) / std, where log x takes the place of a loguniform x.

The t are independent, with one exception. A regression may leave the inputs of a non-Gaussian copula dependent:
each has the t that it would have without that copula.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.dependence import CopulaBlock, GaussianBlock
from stochfem.numerics.probability.distributions import Discrete, Loguniform, Uniform
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import HERMITE, Family, family_for


def _without_copulas(joint: Joint) -> Joint:
    """Return the joint distribution with its Gaussian blocks alone."""
    return replace(joint, blocks=[block for block in joint.blocks if isinstance(block, GaussianBlock)])


@dataclass(frozen=True)
class StandardisedVariables:
    """The family of polynomials of each variable of a joint distribution, and the maps to their arguments t.

    Arrays of t have shape (variables, points). Arrays of physical values x and of standard normal variables u have
    shape (points, variables). `is_dependent` says whether the inputs of such copulas are left dependent.
    """

    joint: Joint
    families: list[Family]
    is_dependent: bool = False

    @classmethod
    def choose(cls, joint: Joint, polynomials: str, dependent: bool = False) -> "StandardisedVariables":
        """Return the standardised variables, with each input's family chosen by the study's option `polynomials`.

        Correlated inputs take Hermite polynomials of their independent standard normal variables, unless they are left
        dependent.
        """
        is_dependent = dependent and bool(joint.copula_blocks)
        correlated = (_without_copulas(joint) if is_dependent else joint).correlated
        families = [
            HERMITE if i in correlated else family_for(marginal, polynomials)
            for i, marginal in enumerate(joint.marginals)
        ]
        return cls(joint, families, is_dependent)

    @property
    def dependent_blocks(self) -> list[CopulaBlock]:
        """The blocks whose standardised variables depend on each other."""
        return self.joint.copula_blocks if self.is_dependent else []

    @cached_property
    def _transformed(self) -> Joint:
        """The joint distribution with only those blocks that are transformed into independent variables."""
        return _without_copulas(self.joint) if self.is_dependent else self.joint

    def with_whole_blocks(self, columns: list[int]) -> list[int]:
        """Return these variables with all those on which they depend, in ascending order."""
        linked = [block.columns for block in self.dependent_blocks if not set(block.columns).isdisjoint(columns)]
        return sorted(set(columns).union(*linked))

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
        points = self._transformed.to_normal(x).T if has_hermite else np.empty(x.shape[::-1])
        for i in self._non_hermite:
            points[i] = self._standardise(i, x[:, i])
        return points

    def from_independent_normal(self, u: Array, columns: list[int] | None = None) -> Array:
        """Return the standardised variables, shape (columns, points), at the standard normal points u.

        u has shape (points, columns). `columns` lists the variables that it holds, by default all of them. It must
        hold all or none of each dependent block.
        """
        columns = list(range(u.shape[1])) if columns is None else columns
        z = np.array(u) if self.is_dependent else u
        for block in self.dependent_blocks:
            if block.columns[0] in columns:
                positions = [columns.index(i) for i in block.columns]
                z[:, positions] = block.to_dependent(u[:, positions])
        return self.from_own_normal(z, columns)

    def from_own_normal(self, z: Array, columns: list[int]) -> Array:
        """Return the standardised variables of these columns, given the standard normal value z of each one itself."""
        points = np.array(z.T, order="C")
        for row, i in enumerate(columns):
            if self.families[i].name != "hermite":
                x = self.joint.marginals[i].from_normal_in_bulk(points[row])
                points[row] = self._standardise(i, x)
        return points

    def gradients_from_physical(self, x: Array, gradients: Array) -> Array:
        """Convert an output's gradients dy/dx at the points x into gradients dy/dt by the standardised variables.

        `gradients` has shape (points, variables), and the result has shape (variables, points).
        """
        converted = self._transformed.gradients_by_normal(x, gradients).T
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
