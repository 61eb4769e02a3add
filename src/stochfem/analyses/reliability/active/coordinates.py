"""The coordinates z in which the kriging models are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint

# Up to this many variables, each has a correlation length of its own. More lengths could not be fitted from few runs.
FEW_VARIABLES = 20
# Shrinking what the important directions leave by this factor gives it a far longer length, and a far smaller trend.
_RESIDUAL_SCALE = 0.1


@dataclass(frozen=True)
class KrigingCoordinates:
    """The map from standard normal variables u to the coordinates z of the kriging.

    Among few variables, z is u itself. Among many, z has the components of u along some important `directions`,
    followed by the residual that those leave.
    """

    joint: Joint
    directions: Array
    """The important directions, as unit rows. There may be none."""
    mode_directions: Sequence[Array] = ()
    """The unit normals of the further failure modes that runs on the axes have found."""

    @property
    def has_many_variables(self) -> bool:
        """Whether there are too many variables for each to have a correlation length of its own."""
        return self.joint.size > FEW_VARIABLES

    @property
    def length_groups(self) -> Array:
        """The index of each coordinate's correlation length. The coordinates of the residual share one."""
        if not self.has_many_variables:
            return np.arange(self.joint.size)
        count = len(self.directions)
        return np.concatenate([np.arange(count), np.full(self.joint.size, count)])

    def __call__(self, u: Array) -> Array:
        """Return the coordinates z of the standard normal points u, with a row for each point."""
        z = u.copy()
        for i, distribution in enumerate(self.joint.marginals):
            # All the values of u that give one value of a discrete input become one point.
            if isinstance(distribution, Discrete):
                z[:, i] = distribution.to_normal(distribution.from_normal(u[:, i]))
        if not self.has_many_variables:
            return z
        components = z @ self.directions.T
        residual = z - components @ self.directions
        scale = _RESIDUAL_SCALE if len(self.directions) else 1
        return np.hstack([components, residual * scale])
