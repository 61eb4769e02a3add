"""Fields that are correlated with each other. They share one set of modes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, within
from stochfem.models.base import Model
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import correlated_blocks
from stochfem.study.fields.observations import Observations
from stochfem.study.schema import Problem


def _sets(spec: Problem) -> list[list[str]]:
    """The groups of correlated fields. Any other field is a group of one."""
    names = list(spec.fields)
    linked = [[names[i] for i in members] for members, _ in correlated_blocks(spec.field_links())]
    return linked + [[name] for name in names if not any(name in members for members in linked)]


def _places(observed: Observations | None) -> Array:
    return np.unique(observed.points, axis=0) if observed else np.zeros((0, 0))


def _differences(
    spec: Problem, model: Model, observed: dict[str, Observations | None], name: str, other: str
) -> Iterator[str]:
    one, two = spec.fields[name], spec.fields[other]
    axes = [spec.fields[key].geometry(key, model, observed[key])[1] for key in (name, other)]
    if axes[0] != axes[1]:
        yield "axes"
    elif not np.array_equal(one.covariance(len(axes[0])).lengths, two.covariance(len(axes[0])).lengths):
        yield "length"
    yield from (key for key in ("kernel", "separable", "method", "grid") if getattr(one, key) != getattr(two, key))


def require_alike(spec: Problem, model: Model, observed: dict[str, Observations | None]) -> None:
    """Only if all are observed exactly, at the same points, does one field's data say no more of another."""
    for first, *others in _sets(spec):
        for name in others:
            for key in _differences(spec, model, observed, first, name):
                raise InputError(
                    f"{name} is correlated with {first}, so give both the same '{key}'", "fields", name, key
                )
            has_errors = any(one is not None and one.errors.any() for one in (observed[first], observed[name]))
            if has_errors or not np.array_equal(_places(observed[first]), _places(observed[name])):
                raise InputError(
                    f"{name} is correlated with {first}, so both must be observed at the same points, and without an "
                    "error; keep only such readings, or remove the correlation",
                    "fields",
                    name if observed[name] else first,
                    "observations",
                )


def build_fields(spec: Problem, model: Model, observed: dict[str, Observations | None]) -> dict[str, RandomField]:
    """Correlated fields take the box that holds all of theirs, and the most terms that any asks for."""
    found = {}
    for names in _sets(spec):
        boxes, axes = zip(*(spec.fields[name].geometry(name, model, observed[name]) for name in names), strict=True)
        box = np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])
        for name in names:
            with within("fields", name):
                found[name] = spec.fields[name].build(box, axes[0], spec.constants, observed[name])
        modes = max((found[name].modes for name in names), key=lambda modes: len(modes.eigenvalues))
        for name in (name for name in names if found[name].modes is not modes):
            found[name] = replace(found[name], modes=modes, conditioning=None)
            if one := observed[name]:
                found[name] = found[name].observed(one.points, one.values, one.errors)
    return {name: found[name] for name in spec.fields}
