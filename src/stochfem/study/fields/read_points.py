"""The points at which a model reads its fields, on which a field may be expanded, and the notes on that."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import within
from stochfem.models.protocols import ReadsFieldsAtPoints
from stochfem.numerics.fields.field import RandomField
from stochfem.study.schema import Problem

_EXPANDED_NOTE = (
    "No expansion over the whole domain keeps enough of the variance of {name}, so it is expanded on the {points:,} "
    "points at which the model reads it. 'method: points' does so at once, and also with 'terms'."
)
_MORE_TERMS_NOTE = (
    "{name} has {terms:,} terms, but the model reads it at only {points:,} points. With 'method: points' it needs no "
    "more terms than points. The runs are then solved anew."
)


def read_points(spec: Problem, names: list[str], axes: list[int]) -> Array | None:
    """Return the distinct points, along these axes and sorted, at which the model reads any of the named fields.

    The result is None unless the study lists the points of each of them.
    """
    if not isinstance(spec.model, ReadsFieldsAtPoints):
        return None
    with within("model"):
        sites = spec.model.sites(spec)
    if not all(name in sites for name in names):
        return None
    return np.unique(np.concatenate([sites[name].points[:, axes] for name in names]), axis=0)


def point_notes(spec: Problem, names: list[str], fields: dict[str, RandomField]) -> list[str]:
    """Return a note if a group of correlated fields was expanded on its points unasked, or would gain by that."""
    field = fields[names[0]]
    name = " and ".join(names)
    if field.own_points is not None:
        is_asked = spec.fields[names[0]].method == "points"
        return [] if is_asked else [_EXPANDED_NOTE.format(name=name, points=len(field.own_points))]
    points = read_points(spec, names, field.axes)
    if points is None or field.terms <= len(points):
        return []
    return [_MORE_TERMS_NOTE.format(name=names[0], terms=field.terms, points=len(points))]
