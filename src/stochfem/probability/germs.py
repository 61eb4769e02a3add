"""The independent variables in which a chaos is a polynomial, and the maps to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.arrays import Array
from stochfem.probability.joint import Joint
from stochfem.probability.polynomials import HERMITE, Family, family_for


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

    def _standardised(self, i: int, x: Array) -> Array:
        mean, std = self.joint.marginals[i].moments
        return (x - mean) / std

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
            found[i] = slopes[:, i] * self.joint.marginals[i].moments[1]
        return found

    def gauss_rule(self, i: int, count: int) -> tuple[Array, Array]:
        """The Gauss rule of variable i's family, with its nodes as scores."""
        nodes, weights = self.families[i].gauss_rule(count)
        if i in self._own:
            marginal = self.joint.marginals[i]
            nodes = marginal.to_score(marginal.moments[0] + marginal.moments[1] * nodes)
        return nodes, weights
