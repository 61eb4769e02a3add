"""What updating needs of a surrogate: single values of the outputs, with their uncertainty, for any `given` values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from stochfem.analyses.reliability.records import Side
from stochfem.analyses.updating.readings import Given
from stochfem.core.arrays import Array
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit

Extreme = Literal["largest", "least"]
# A function from standard normal points u to the means and the stds of some columns, each shaped (points, columns).
Predict = Callable[[Array], tuple[Array, Array]]


class Column(NamedTuple):
    """One number of each run: a scalar, a component of a vector, or its largest or least component."""

    output: str
    part: int | Extreme = 0


def deciding_column(output: str, side: Side, lengths: Mapping[str, int]) -> Column:
    """Return the column that decides whether any component of an output lies on this side of a threshold."""
    if lengths[output] == 1:
        return Column(output)
    return Column(output, "largest" if side == "above" else "least")


def column_values(outputs: Mapping[str, Array], columns: Sequence[Column]) -> Array:
    """Return these columns of some runs' outputs, with the shape (runs, columns)."""
    values = []
    for output, part in columns:
        table = outputs[output].reshape(len(outputs[output]), -1)
        if isinstance(part, int):
            values.append(table[:, part])
        else:
            values.append(table.max(axis=1) if part == "largest" else table.min(axis=1))
    return np.column_stack(values)


def physical_points(joint: Joint, u: Array, given: Given) -> Array:
    """Return the physical points at u, in which the random inputs that are given have their given values."""
    x = joint.physical(u, bulk=True)
    for name, value in given:
        if name in joint.names:
            x[:, joint.names.index(name)] = value
    return x


class Responses(Protocol):
    """A surrogate of all the outputs."""

    @property
    def lengths(self) -> Mapping[str, int]:
        """The number of components of each output."""

    def range_of(self, output: str) -> float:
        """Return about how far an output varies in the prior."""

    def predictor(self, given: Given, columns: Sequence[Column], with_stds: bool = True) -> Predict:
        """Return the function that predicts these columns, with these values given. Its stds may be 0 unless asked."""


class ChaosResponses:
    """The study's own surrogates as `Responses`. Their uncertainty is the error of their cross-validation."""

    def __init__(self, joint: Joint, fits: Mapping[str, Fit]) -> None:
        self._joint = joint
        self._fits = fits
        self.lengths = {name: np.size(fit.mean) for name, fit in fits.items()}

    def range_of(self, output: str) -> float:
        """Return the largest std of an output's components."""
        return float(np.max(self._fits[output].std))

    def _error_std(self, output: str) -> Array:
        """Return the root mean square error of each component of an output, as the only row of a table."""
        fit = self._fits[output]
        measured = fit.error.as_record().most_reliable()
        return np.atleast_2d(np.sqrt(measured[1] if measured else 0) * fit.std)

    def predictor(self, given: Given, columns: Sequence[Column], with_stds: bool = True) -> Predict:
        """Return the function that predicts these columns, with these random inputs given."""
        outputs = {column.output for column in columns}
        largest_errors = [Column(output, part if isinstance(part, int) else "largest") for output, part in columns]
        stds = column_values({output: self._error_std(output) for output in outputs}, largest_errors)

        def predict(u: Array) -> tuple[Array, Array]:
            x = physical_points(self._joint, u, given)
            means = column_values({output: self._fits[output].predict(x) for output in outputs}, columns)
            return means, np.broadcast_to(stds, means.shape)

        return predict
