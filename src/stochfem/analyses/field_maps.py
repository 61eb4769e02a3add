"""A random field at the nodes or in the cells of a model's mesh."""

from collections.abc import Callable

import numpy as np

from stochfem.analyses.context import ProblemView
from stochfem.analyses.field_summary import physical_moments
from stochfem.core.arrays import Array, blocks
from stochfem.core.records import Numbers, Record
from stochfem.models.protocols import HasMesh, ShowsOwnMesh
from stochfem.models.sketch import Location
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.field import RandomField

_REALISATIONS = 4
# The field is evaluated at so many points at a time, which bounds the memory.
_BLOCK_POINTS = 5000
# A point that lies outside the field's domain by less than this share of the domain's size is on its edge.
_EDGE_SHARE = 1e-6


class FieldMap(Record):
    """The mean and the std of a whole field on a mesh, and some realisations of the terms that are kept."""

    location: Location
    values: Numbers
    """Rows of the mean, the std and the realisations, with NaN outside the field's domain."""

    def columns(self) -> dict[str, Array]:
        """Return the rows by their names."""
        names = ["mean", "std", *(f"realisation {k}" for k in range(1, len(self.values) - 1))]
        return dict(zip(names, self.values, strict=True))


def field_location(problem: ProblemView, name: str) -> Location | None:
    """Return the nodes or the cells on which a field is mapped, or None if the model has no mesh for it."""
    model = problem.model
    if isinstance(model, ShowsOwnMesh):
        return model.field_location(name)
    if not isinstance(model, HasMesh):
        return None
    mesh = model.mesh_of_run(problem.at_means())
    return Location(points=mesh.points, cells=mesh.cells)


def on_location(field: RandomField, location: Location, count: int, evaluate: Callable[[Array], Array]) -> Array:
    """Return `count` rows of values on a location, from a function of points in the field's domain, and NaN outside."""
    in_space = np.pad(location.component_points, [(0, 0), (0, 3 - location.points.shape[1])])
    # A field that lacks one of the mesh's axes may have far fewer distinct points.
    points, rows = np.unique(in_space[:, field.axes], axis=0, return_inverse=True)
    nearest = points.clip(*field.box.T)
    inside = np.flatnonzero((np.abs(points - nearest) <= _EDGE_SHARE * np.diff(field.box).ravel()).all(axis=1))
    values = np.full((count, len(points)), np.nan)
    if len(inside):
        values[:, inside] = evaluate(nearest[inside])
    return values[:, rows.ravel()]


def map_field(field: RandomField, location: Location) -> FieldMap:
    """Return a field's map on a location. Its realisations are the first ones of the field's other figures."""
    xi = stream(0, "realisations").standard_normal((_REALISATIONS, field.terms))

    def evaluate(points: Array) -> Array:
        values = np.empty((2 + _REALISATIONS, len(points)))
        for block in blocks(len(points), _BLOCK_POINTS):
            part = points[block]
            at_points = field.at(part)
            values[:2, block] = physical_moments(field, part, at_points, field.exact_variance(part))
            values[2:, block] = at_points(xi)
        return values

    return FieldMap(location=location, values=on_location(field, location, 2 + _REALISATIONS, evaluate))
