"""The function that every reliability method is given."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from stochfem.core.arrays import Array

# A function of standard normal points with the shape (points, variables), which returns a value for each point.
PointFunction = Callable[[Array], Array]
# A function of one standard normal point, which returns the gradient there, or None if it is not available.
GradientFunction = Callable[[Array], Array | None]


class Response:
    """An output as a function of standard normal variables, multiplied by `sign` so that large values fail.

    It counts the points at which it was evaluated in `calls`, and those that had no result in `failed_runs`.
    """

    def __init__(
        self, function: PointFunction, variables: int, sign: float = 1, gradient: GradientFunction | None = None
    ) -> None:
        self._function = function
        self._sign = sign
        self._gradient = gradient
        self._cache: dict[bytes, float] = {}
        self.variables = variables
        self.calls = 0
        self.failed_runs = 0

    def __call__(self, u: Array) -> Array:
        """Return the response at the points u. A run without a result gives +inf, so that it never counts as safe."""
        y = self._sign * self._function(u) if len(u) else np.zeros(0)
        has_no_result = ~np.isfinite(y)
        self.calls += len(u)
        self.failed_runs += int(has_no_result.sum())
        return np.where(has_no_result, np.inf, y)

    @contextmanager
    def overlooking_failed_runs(self) -> Iterator[None]:
        """Leave the runs within a `with` block out of `failed_runs`, since a model need not solve very far out."""
        failed_runs = self.failed_runs
        yield
        self.failed_runs = failed_runs

    def gradient(self, u: Array) -> Array | None:
        """Return the response's exact gradient at one point, or None if the model gives none.

        The gradient comes with the run at that point, so it does not count as a further call.
        """
        gradient = self._gradient(u) if self._gradient else None
        return None if gradient is None else self._sign * gradient

    def cached(self, u: Array) -> Array:
        """Return the response at the points u, and solve only those that this method has not seen before.

        Thresholds and methods share their points in this way. Every point still counts as a call.
        """
        keys = [row.tobytes() for row in u]
        new_rows = [i for i, key in enumerate(keys) if key not in self._cache]
        new_values = self(u[new_rows]).tolist()
        for row, value in zip(new_rows, new_values, strict=True):
            self._cache[keys[row]] = value
        self.calls += len(keys) - len(new_rows)
        return np.array([self._cache[key] for key in keys])
