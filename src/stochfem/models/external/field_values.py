"""The job's side of the fields that a user's function gets as functions: their values at any coordinates."""

import numpy as np

from stochfem.core.arrays import AXES, Array, blocks, point_text
from stochfem.core.errors import StudyStopped
from stochfem.models.external.field_function import FieldRequest, digest_of
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fields.field import RandomField

# The modes of all the fields are kept up to this many bytes. At further points they are computed in each run.
_KEPT_BYTES = 1_000_000_000
# Keeping a set of points takes about this many bytes, and this many numbers for each point, beside the modes.
_BYTES_PER_SET = 3000
_NUMBERS_PER_POINT = 6
# Modes that are not kept are computed for this many pairs of a point and a term at a time.
_BATCH_ENTRIES = 4_000_000
# The modes hold a little beyond the domain: by this share of its size or of the correlation length, whichever is less.
_MARGIN = 0.02
# A curved cell reaches beyond the box of its nodes by less than this share of that box. The Lebesgue constant of
# quadratic interpolation is 1.25 along each of the two directions of a face, and (1.25**2 - 1) / 2 = 0.28.
_BULGE = 0.3


class _KeptPoints(EvaluationPoints):
    """The points of an array of coordinates, with the shape that a field's values have there."""

    def __init__(self, points: Array, shape: tuple[int, ...], terms: int) -> None:
        super().__init__(points)
        self.shape = shape
        self.size = 8 * len(points) * (terms + _NUMBERS_PER_POINT) + _BYTES_PER_SET


class FieldValues:
    """Evaluates fields at the coordinates that a user's function names, in a study with this mesh or with none.

    The modes at a set of points are kept for as long as each run asks there again.
    """

    def __init__(self, mesh: Mesh | None) -> None:
        self._mesh = mesh
        self._regions: dict[str, Array] = {}
        self._kept: dict[tuple[str, bytes], _KeptPoints] = {}
        self._used: set[tuple[str, bytes]] = set()
        self._bytes = 0

    def begin_run(self) -> None:
        """Drop the modes at the points which the last run did not use."""
        self._kept = {key: points for key, points in self._kept.items() if key in self._used}
        self._bytes = sum(points.size for points in self._kept.values())
        self._used = set()

    def _rows_of_axes(self, name: str, field: RandomField, shape: tuple[int, ...]) -> list[int]:
        """Return the row of each of a field's axes in coordinates of this shape, or stop the study if none fits.

        With a mesh the rows are its axes. Without one they are the field's own axes, or else x, y and z in turn.
        """
        axes = list(range(self._mesh.axes)) if self._mesh else field.axes
        rows = shape[0] if shape else 0
        if rows == len(axes):
            return [axes.index(axis) for axis in field.axes]
        is_transposed = len(shape) > 1 and shape[-1] == len(axes)
        if not self._mesh and len(shape) > 1 and max(axes) < rows <= len(AXES) and not is_transposed:
            return axes
        if is_transposed:
            remedy = f"write {name}(x.T)" if len(shape) == 2 else f"write {name}(np.moveaxis(x, -1, 0))"
        elif len(axes) == 1:
            remedy = f"write {name}([{AXES[axes[0]]}])"
        else:
            remedy = f"write {name}([{', '.join(AXES[axis] for axis in axes)}]), or {name}(w.x) in a form"
        raise StudyStopped(
            f"the field {name} takes coordinates of shape ({len(axes)}, ...), with the axis first, but the function "
            f"gave it the shape {shape}; {remedy}"
        )

    def _region(self, name: str, field: RandomField) -> Array:
        """Return the box in which a field may be asked: its domain and the mesh, with a margin."""
        if name not in self._regions:
            box = field.box
            margin = _MARGIN * np.minimum(np.ptp(box, axis=1), field.kernel.lengths)
            if self._mesh:
                both = np.column_stack([box, self._mesh.box[field.axes]])
                box = np.column_stack([both.min(axis=1), both.max(axis=1)])
            if self._mesh and not self._mesh.is_linear:
                margin = margin + _BULGE * np.ptp(self._mesh.cell_boxes, axis=2).max(axis=0)[field.axes]
            self._regions[name] = box + np.outer(margin, [-1, 1])
        return self._regions[name]

    def _require_inside(self, name: str, field: RandomField, points: Array) -> None:
        """Stop the study if one of these points, given along the field's own axes, lies outside its domain."""
        if not np.isfinite(points).all():
            raise StudyStopped(f"the function asked for the field {name} at a coordinate that is not a finite number")
        region = self._region(name, field)
        distances = np.maximum(region[:, 0] - points, points - region[:, 1]).max(axis=1)
        if not (distances > 0).any():
            return
        axes = ", ".join(AXES[axis] for axis in field.axes)
        domain = ", ".join(f"[{low:g}, {high:g}]" for low, high in field.box)
        raise StudyStopped(
            f"the function asked for the field {name} at {axes} = {point_text(points[distances.argmax()])}, outside "
            f"its domain [{domain}]; check the units and the order of the coordinates, or give it a wider 'domain'"
        )

    def _new_points(self, name: str, digest: bytes, coordinates: Array, sample: Sample) -> _KeptPoints:
        """Return checked coordinates as points along x, y and z, and keep them if there is room."""
        field = sample.fields[name]
        rows = self._rows_of_axes(name, field, coordinates.shape)
        along_axes = coordinates.reshape(len(coordinates), -1)[rows].T
        self._require_inside(name, field, along_axes)
        in_space = np.zeros((len(along_axes), len(AXES)))
        in_space[:, field.axes] = along_axes
        if self._mesh:
            in_space[:, : len(coordinates)] = coordinates.reshape(len(coordinates), -1).T
        points = _KeptPoints(in_space, coordinates.shape[1:], field.terms)
        if self._bytes + points.size <= _KEPT_BYTES:
            self._kept[name, digest] = points
            self._bytes += points.size
        return points

    def derivatives_at(self, name: str, key: str, pair: object, sample: Sample) -> tuple[EvaluationPoints, Array]:
        """Return the points and the derivatives by a field there, from the pair that the function gave as `key`."""
        if not isinstance(pair, tuple) or not all(isinstance(part, np.ndarray) for part in pair):
            raise StudyStopped(
                f"{name} is a function of position, so {key} must be a pair; return (x, derivatives), with the "
                f"derivative by each of the values {name}(x)"
            )
        coordinates, derivatives = pair
        if derivatives.shape != coordinates.shape[1:]:
            raise StudyStopped(
                f"{key} has coordinates of shape {coordinates.shape} and derivatives of shape {derivatives.shape}; "
                "return (x, derivatives) with the shapes (axes, ...) and (...)"
            )
        digest = digest_of(coordinates)
        self._used.add((name, digest))
        return self._kept.get((name, digest)) or self._new_points(name, digest, coordinates, sample), derivatives

    def answer(self, sample: Sample, request: FieldRequest) -> Array | None:
        """Return a field's values in a run, or None if the request must be repeated with its coordinates."""
        name, digest, coordinates = request
        if digest is None:
            where = "cells" if self._mesh else "[[0], [1]]"
            raise StudyStopped(
                f"the function uses the field {name} as a number or an array, but it is a function of position; call "
                f"it, as in {name}(x), or get its values as an array by adding 'points: {{{name}: {where}}}'"
            )
        self._used.add((name, digest))
        points = self._kept.get((name, digest))
        if points is None:
            if coordinates is None:
                return None
            points = self._new_points(name, digest, coordinates, sample)
        if not len(points.points):
            return np.zeros(points.shape)
        if (name, digest) in self._kept:
            return points.field_values(name, sample).reshape(points.shape)
        batches = blocks(len(points.points), _BATCH_ENTRIES // sample.fields[name].terms)
        values = [EvaluationPoints(points.points[rows]).field_values(name, sample) for rows in batches]
        return np.concatenate(values).reshape(points.shape)
