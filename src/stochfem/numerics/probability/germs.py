"""The independent variables in which a chaos is a polynomial, and the maps to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.laws import Discrete, Loguniform, Uniform
from stochfem.numerics.probability.polynomials import HERMITE, Family, family_for


@dataclass(frozen=True)
class Germs:
    """One polynomial family per variable of a joint distribution. Germ arrays have shape (variables, points)."""

    joint: Joint
    families: list[Family]

    @classmethod
    def choose(cls, joint: Joint, polynomials: str) -> "Germs":
        """Correlated inputs take Hermite polynomials of their decorrelated scores, whatever `polynomials` says."""
        chosen = [
            HERMITE if i in joint.correlated else family_for(m, polynomials) for i, m in enumerate(joint.marginals)
        ]
        return cls(joint, chosen)

    @cached_property
    def _own(self) -> list[int]:
        """The variables whose germ is the standardised physical value."""
        return [i for i, family in enumerate(self.families) if family.name != "hermite"]

    def _is_logarithmic(self, i: int) -> bool:
        return isinstance(self.joint.marginals[i], Loguniform)

    def _moments(self, i: int) -> tuple[float, float]:
        marginal = self.joint.marginals[i]
        return (Uniform(*np.log(marginal.support)) if self._is_logarithmic(i) else marginal).moments

    def _standardised(self, i: int, x: Array) -> Array:
        mean, std = self._moments(i)
        return np.asarray(((np.log(x) if self._is_logarithmic(i) else x) - mean) / std)

    def from_physical(self, x: Array) -> Array:
        germs = self.joint.scores(x).T if len(self._own) < len(self.families) else np.empty(x.shape[::-1])
        for i in self._own:
            germs[i] = self._standardised(i, x[:, i])
        return germs

    def from_scores(self, u: Array, columns: list[int] | None = None) -> Array:
        """From scores of shape (points, columns), which by default are all the variables."""
        germs = np.array(u.T, order="C")
        for row, i in enumerate(range(len(germs)) if columns is None else columns):
            if self.families[i].name != "hermite":
                germs[row] = self._standardised(i, self.joint.marginals[i].from_many_scores(germs[row]))
        return germs

    def by_germs(self, x: Array, slopes: Array) -> Array:
        """From slopes by the physical values, shape (points, variables), those by the germs, shaped like germs."""
        found = self.joint.by_scores(x, slopes).T
        for i in self._own:
            found[i] = slopes[:, i] * self._moments(i)[1] * (x[:, i] if self._is_logarithmic(i) else 1)
        return found

    def gauss_rule(self, i: int, count: int) -> tuple[Array, Array]:
        """The Gauss rule of variable i's family, with its nodes as scores. A discrete input has all its values."""
        marginal = self.joint.marginals[i]
        if isinstance(marginal, Discrete):
            return marginal.to_score(np.array(marginal.values)), np.array(marginal.probabilities)
        nodes, weights = self.families[i].gauss_rule(count)
        if i in self._own:
            mean, std = self._moments(i)
            nodes = marginal.to_score(np.exp(mean + std * nodes) if self._is_logarithmic(i) else mean + std * nodes)
        return nodes, weights
