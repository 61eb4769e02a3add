"""A random field at the nodes or in the cells of a model's mesh."""

import numpy as np

from stochfem.analyses.field_summary import physical_moments
from stochfem.core.arrays import Array, blocks
from stochfem.core.records import Numbers, Record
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


def map_field(field: RandomField, location: Location) -> FieldMap:
    """Return a field's map on a location. Its realisations are the first ones of the field's other figures."""
    in_space = np.pad(location.component_points, [(0, 0), (0, 3 - location.points.shape[1])])
    # A field that lacks one of the mesh's axes may have far fewer distinct points.
    points, rows = np.unique(in_space[:, field.axes], axis=0, return_inverse=True)
    nearest = points.clip(*field.box.T)
    inside = np.flatnonzero((np.abs(points - nearest) <= _EDGE_SHARE * np.diff(field.box).ravel()).all(axis=1))
    xi = stream(0, "realisations").standard_normal((_REALISATIONS, field.terms))
    values = np.full((2 + _REALISATIONS, len(points)), np.nan)
    for block in blocks(len(inside), _BLOCK_POINTS):
        part = nearest[inside[block]]
        at_points = field.at(part)
        values[:2, inside[block]] = physical_moments(field, part, at_points, field.exact_variance(part))
        values[2:, inside[block]] = at_points(xi)
    return FieldMap(location=location, values=values[:, rows.ravel()])
