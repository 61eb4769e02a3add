"""The coordinates z in which the krigings are fitted: one for each random variable, and one for each given constant.

One kriging thus serves all the measurements of an output, whatever was given in them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.updating.readings import Given
from stochfem.core.arrays import Array
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.distributions import Discrete, Lognormal
from stochfem.numerics.probability.joint import Joint

# Up to so many coordinates, each has a correlation length of its own. More lengths could not be fitted from few runs.
_MOST_LENGTHS = 20
# The values of a linear or logarithmic axis are spread from minus this to plus this, as a normal variable's are.
_HALF_WIDTH = 2.0
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class _Axis:
    """A coordinate that is linear in a physical value, or in its logarithm."""

    is_logarithmic: bool
    centre: float
    unit: float

    @classmethod
    def spanning(cls, values: Sequence[float], is_positive: bool) -> "_Axis":
        """Return the axis that spans these values. It is logarithmic if the quantity can only be positive."""
        is_logarithmic = is_positive and min(values) > 0
        low, high = np.log([min(values), max(values)]) if is_logarithmic else (min(values), max(values))
        return cls(is_logarithmic, (low + high) / 2, (high - low) / (2 * _HALF_WIDTH) or 1)

    def __call__(self, x: Array | float) -> Array:
        return np.asarray(((np.log(x) if self.is_logarithmic else x) - self.centre) / self.unit)

    def derivative(self, x: Array) -> Array:
        """Return dx/dz at the physical values x."""
        return self.unit * (x if self.is_logarithmic else np.ones_like(x))


def dependent_normals(joint: Joint, u: Array) -> Array:
    """Return Phi^-1(F(x)) of each variable, at the independent standard normal points u."""
    normals = u.copy()
    for block in joint.blocks:
        normals[:, block.columns] = block.to_dependent(u[:, block.columns])
    return normals


class Coordinates:
    """The map from standard normal points u, with some given values, to the coordinates z.

    An input's coordinate is its standard normal value. One that is given, bounded or discrete gets an `_Axis` instead.
    A field's variables are scaled by the stds of their modes.
    """

    def __init__(
        self, joint: Joint, fields: Mapping[str, RandomField], constants: Mapping[str, float], givens: Sequence[Given]
    ) -> None:
        self.joint = joint
        given_values: dict[str, list[float]] = {}
        for name, value in sorted({pair for given in givens for pair in given}):
            given_values.setdefault(name, []).append(value)
        self._axes: dict[int, _Axis] = {}
        for i, (name, marginal) in enumerate(zip(joint.names, joint.marginals, strict=True)):
            if name in given_values or np.isfinite(marginal.support).all():
                usual = marginal.from_normal(np.array([-_HALF_WIDTH, _HALF_WIDTH]))
                ends = marginal.support if isinstance(marginal, Discrete) else usual
                is_positive = marginal.support[0] > 0 or isinstance(marginal, Lognormal)
                self._axes[i] = _Axis.spanning([*ends, *given_values.get(name, [])], is_positive)
        self._constants = {name: constants[name] for name in given_values if name not in joint.names}
        self._constant_axes = {
            name: _Axis.spanning([value, *given_values[name]], is_positive=True)
            for name, value in self._constants.items()
        }
        self.scales = np.ones(joint.size)
        for name, columns in joint.fields.items():
            eigenvalues = fields[name].modes.eigenvalues
            self.scales[columns] = np.sqrt(np.maximum(eigenvalues / eigenvalues.max(), 1e-12))

    @property
    def length_groups(self) -> Array:
        """The index of each coordinate's correlation length. Among many, a field's share one, and then the inputs'."""
        groups = np.arange(self.joint.size + len(self._constants))
        field_columns = list(self.joint.fields.values())
        if len(groups) > _MOST_LENGTHS:
            for columns in field_columns:
                groups[columns] = columns[0]
        if len(set(groups)) > _MOST_LENGTHS:
            groups[: self.joint.size - sum(map(len, field_columns))] = 0
        return np.asarray(np.unique(groups, return_inverse=True)[1])

    def __call__(self, u: Array, given: Given) -> Array:
        """Return the coordinates of the points u with these values given. Those of the constants come last."""
        values = self._constants | dict(given)
        z = np.empty((len(u), self.joint.size + len(self._constants)))
        z[:, : self.joint.size] = dependent_normals(self.joint, u) * self.scales
        for i, axis in self._axes.items():
            name = self.joint.names[i]
            z[:, i] = axis(values[name] if name in values else self.joint.marginals[i].from_normal_in_bulk(z[:, i]))
        for i, (name, axis) in enumerate(self._constant_axes.items(), self.joint.size):
            z[:, i] = axis(values[name])
        return z

    def unscaled(self, z: Array) -> tuple[Array, Array]:
        """Return the random variables' coordinates, each with a std of about 1, and those of the given constants."""
        return z[:, : self.joint.size] / self.scales, z[:, self.joint.size :]

    def derivatives(self, u: Array, x: Array) -> Array:
        """Return dx/dz of each random variable, at the points u whose physical values are x."""
        normals = dependent_normals(self.joint, u)
        derivatives = np.empty(u.shape)
        for i, marginal in enumerate(self.joint.marginals):
            if i in self._axes:
                derivatives[:, i] = self._axes[i].derivative(x[:, i])
            else:
                upper, lower = (marginal.from_normal(normals[:, i] + sign * _DIFFERENCE_STEP) for sign in (1, -1))
                derivatives[:, i] = (upper - lower) / (2 * _DIFFERENCE_STEP * self.scales[i])
        return derivatives
