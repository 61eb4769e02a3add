"""A study's random field as a function of points and runs, as `Result.field` returns it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array, blocks
from stochfem.core.errors import InputError
from stochfem.store.fields import field_from_whole

# A point may lie beyond the domain by this share of its size, which allows for rounded coordinates.
_DOMAIN_TOLERANCE = 1e-6
# The modes are held for this many pairs of a point and a term at a time, which bounds the memory.
_BATCH_ENTRIES = 20_000_000


def _numbers(name: str, data: Any) -> Array:
    """Return a user's data as an array of finite floats, or raise an InputError that calls them `name`."""
    try:
        values = np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something that is not a number; give numbers, in rows of one length") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a value that is not finite; leave its row out")
    return values


class Field:
    """A random field of a study. `field(points, runs)` gives its values at any points, in any of the study's runs."""

    def __init__(self, name: str, whole: Mapping[str, Any]) -> None:
        self._name = name
        self._whole = whole
        self._field = field_from_whole(whole)
        self._axes = [AXES[axis] for axis in self._field.axes]

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._name, self._whole)

    def __repr__(self) -> str:
        return f"<Field: {self._name}({', '.join(self._axes)}), {self._field.terms} terms>"

    def _require_inside(self, points: Array) -> None:
        """Raise an InputError if a point lies outside the domain, unless the field was expanded on that point."""
        box = self._field.box
        margins = _DOMAIN_TOLERANCE * np.diff(box).ravel()
        outside = points[((points < box[:, 0] - margins) | (points > box[:, 1] + margins)).any(axis=1)]
        if len(outside) and self._field.own_points is not None:
            distances, _ = scipy.spatial.KDTree(self._field.own_points).query(outside)
            outside = outside[distances > margins.max()]
        if len(outside):
            raise InputError(
                f"the point {outside[0].tolist()} lies outside the domain of {self._name}, {box.tolist()}; check its "
                f"unit, and that its coordinates are {', '.join(self._axes)}"
            )

    def _checked_points(self, data: Any) -> Array:
        """Return a user's points as an array of shape (points, axes), or raise an InputError."""
        if hasattr(data, "columns") and all(axis in data.columns for axis in self._axes):
            data = data[self._axes]
        points = _numbers("points", data)
        if points.ndim < 2 and len(self._axes) == 1:
            points = points.reshape(-1, 1)
        if points.ndim != 2 or points.shape[1] != len(self._axes) or not len(points):
            raise InputError(
                f"points has shape {points.shape}; give the shape (points, {len(self._axes)}), with a row for each "
                f"point and the columns {', '.join(self._axes)}"
            )
        self._require_inside(points)
        return points

    def _variables(self, runs: Any) -> Array:
        """Return the field's variables in a user's runs, with the shape (runs, terms), or raise an InputError."""
        remedy = "give whole rows of this result's runs, such as result.runs[:5] or result.runs.iloc[0]"
        if not hasattr(runs, "keys"):
            raise InputError(f"runs has no names for its columns; {remedy}")
        names = [f"{self._name}[{k + 1}]" for k in range(self._field.terms + 1)]
        one_too_many = names.pop()
        for name in names:
            if name not in runs:
                raise InputError(f"runs has no column '{name}'; {remedy}")
        if one_too_many in runs:
            raise InputError(f"runs has the column '{one_too_many}', so it belongs to another field; {remedy}")
        return _numbers("runs", [runs[name] for name in names]).reshape(len(names), -1).T

    def __call__(self, points: Any, runs: Any) -> Array:
        """Return the field's physical values, as the model got them, as an array of shape (runs, points).

        `points` has the shape (points, axes), with the field's own axes. `runs` holds rows of `Result.runs`: the
        DataFrame, a part of it, or one row.
        """
        points = self._checked_points(points)
        variables = self._variables(runs)
        values = np.empty((len(variables), len(points)))
        for columns in blocks(len(points), _BATCH_ENTRIES // self._field.terms):
            values[:, columns] = self._field.at(points[columns])(variables)
        return values
