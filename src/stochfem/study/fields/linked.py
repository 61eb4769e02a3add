"""Building a study's random fields. Fields that are correlated with each other share one set of modes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochfem.core.activity import activity
from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, within
from stochfem.models.base import Model
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.bounded_readings import correlated_readings
from stochfem.numerics.fields.discretise import MAX_NODES
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import correlated_blocks
from stochfem.study.fields.observations import Observations
from stochfem.study.fields.read_points import read_points
from stochfem.study.schema import Problem


def correlated_groups(spec: Problem) -> list[list[str]]:
    """Return the names of the fields in groups that are correlated. An uncorrelated field is a group of one."""
    names = list(spec.fields)
    groups = [[names[i] for i in members] for members, _ in correlated_blocks(spec.field_links())]
    return groups + [[name] for name in names if not any(name in group for group in groups)]


def _observed_points(observed: Observations | None) -> Array:
    """Return the distinct points of the observations in sorted order, or an empty array if there are none."""
    return np.unique(observed.points, axis=0) if observed else np.zeros((0, 0))


def _differing_keys(
    spec: Problem, model: Model, observed: dict[str, Observations | None], name: str, other: str
) -> Iterator[str]:
    """Yield the keys in which two fields differ, among those that decide a field's modes."""
    field = spec.fields[name]
    other_field = spec.fields[other]
    _, axes = field.box_and_axes(name, model, observed[name])
    _, other_axes = other_field.box_and_axes(other, model, observed[other])
    if axes != other_axes:
        yield "axes"
    elif not np.array_equal(field.build_kernel(len(axes)).lengths, other_field.build_kernel(len(axes)).lengths):
        yield "length"
    for key in ("kernel", "separable", "method", "grid"):
        if getattr(field, key) != getattr(other_field, key):
            yield key


def _require_few_readings_with_bounds(name: str, other: str, observed: dict[str, Observations | None]) -> None:
    """Raise an InputError if two correlated fields have bounds, and so many readings that they would be averaged."""
    pair = [observations for observations in (observed[name], observed[other]) if observations]
    if any(each.sides.any() for each in pair) and any(len(each.values) > MAX_UNAVERAGED_READINGS for each in pair):
        raise InputError(
            f"{name} is correlated with {other}, and with bounds among their readings each may have at most "
            f"{MAX_UNAVERAGED_READINGS}; select fewer by 'where', or remove the correlation",
            "fields",
            name,
            "observations",
        )


def require_compatible_fields(spec: Problem, model: Model, observed: dict[str, Observations | None]) -> None:
    """Raise an InputError unless correlated fields can share their modes, and can be conditioned one at a time.

    They can be conditioned one at a time only if all are observed at the same points and without error. Otherwise the
    observations of one field would tell something more about another.
    """
    for first, *others in correlated_groups(spec):
        for name in others:
            for key in _differing_keys(spec, model, observed, first, name):
                problem = f"{name} is correlated with {first}, so give both the same '{key}'"
                raise InputError(problem, "fields", name, key)
            pair = (observed[first], observed[name])
            has_errors = any(observations is not None and observations.errors.any() for observations in pair)
            if has_errors or not np.array_equal(_observed_points(observed[first]), _observed_points(observed[name])):
                raise InputError(
                    f"{name} is correlated with {first}, so both must be observed at the same points, and without an "
                    "error; keep only such readings, or remove the correlation",
                    "fields",
                    name if observed[name] else first,
                    "observations",
                )
            _require_few_readings_with_bounds(name, first, observed)


def _on_box(
    names: list[str], spec: Problem, model: Model, box: Array, axes: list[int], observed: dict[str, Observations | None]
) -> dict[str, RandomField]:
    """Return some fields by name, each expanded over the box, or raise an InputError if one needs too many terms."""
    for name in names:
        with within("fields", name):
            own_box, _ = spec.fields[name].box_and_axes(name, model, observed[name])
            spec.fields[name].require_reachable_variance(own_box)
    fields = {}
    for name in names:
        with within("fields", name), activity(f"solving the eigenproblem of the field {name}"):
            fields[name] = spec.fields[name].build(box, axes, spec.constants, observed[name])
    return fields


def _expanded(
    names: list[str], spec: Problem, model: Model, box: Array, axes: list[int], observed: dict[str, Observations | None]
) -> dict[str, RandomField]:
    """Return correlated fields by name: expanded over the box, or on the model's points if asked or if the box fails.

    A field that the box can serve is never moved to the points unasked, since stored runs rest on its modes.
    """
    method = spec.fields[names[0]].method
    points = read_points(spec, names, axes)
    if method != "points":
        try:
            return _on_box(names, spec, model, box, axes, observed)
        except InputError as refusal:
            needs_too_many_terms = refusal.keys[2:] in (("variance",), ("length",))
            if not needs_too_many_terms or method != "kl" or points is None or len(points) > MAX_NODES:
                raise
    assert points is not None
    fields = {}
    for name in names:
        with within("fields", name), activity(f"solving the eigenproblem of the field {name}"):
            fields[name] = spec.fields[name].build_on_points(points, box, axes, spec.constants, observed[name])
    return fields


def _build_group(
    names: list[str], spec: Problem, model: Model, observed: dict[str, Observations | None]
) -> dict[str, RandomField]:
    """Return a group of correlated fields by name, on the box that contains all of theirs and with the same modes."""
    boxes, axes = zip(*(spec.fields[name].box_and_axes(name, model, observed[name]) for name in names), strict=True)
    box = np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])
    fields = _expanded(names, spec, model, box, axes[0], observed)
    shared_modes = max((field.modes for field in fields.values()), key=lambda modes: len(modes.eigenvalues))
    for name in names:
        if fields[name].modes is shared_modes:
            continue
        field = replace(fields[name], modes=shared_modes, conditioning=None)
        observations = observed[name]
        if observations:
            field = field.conditioned_on(
                observations.points, observations.values, observations.errors, observations.sides
            )
        fields[name] = field
    return fields


def _conditioned_together(
    fields: dict[str, RandomField], correlation: Array, observed: dict[str, Observations | None]
) -> dict[str, RandomField]:
    """Return correlated fields conditioned on each other's readings too, which matters only where one has a bound."""
    observations = [each for each in map(observed.get, fields) if each]
    if not any(each.sides.any() for each in observations):
        return fields
    pairs = zip(fields.values(), observations, strict=True)
    values = [field.standardised(each.points, each.values, each.errors)[0] for field, each in pairs]
    kernel = next(iter(fields.values())).kernel
    points = [each.points for each in observations]
    readings = correlated_readings(kernel, correlation, points, values, [each.sides for each in observations])
    return {name: field.kriged_from(own) for (name, field), own in zip(fields.items(), readings, strict=True)}


def build_fields(spec: Problem, model: Model, observed: dict[str, Observations | None]) -> dict[str, RandomField]:
    """Return every field of the problem by name, discretised and conditioned on its observations.

    Correlated fields all get the largest number of terms that any of them asks for.
    """
    fields: dict[str, RandomField] = {}
    for names in correlated_groups(spec):
        fields |= _build_group(names, spec, model, observed)
    for members, correlation in correlated_blocks(spec.field_links()):
        names = [list(spec.fields)[i] for i in members]
        with within("fields", names[0], "observations"):
            fields |= _conditioned_together({name: fields[name] for name in names}, correlation, observed)
    return {name: fields[name] for name in spec.fields}
