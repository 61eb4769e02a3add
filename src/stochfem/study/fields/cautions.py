"""The cautions on a random field: too few terms, observations that contradict it, and a mesh that is too coarse."""

from collections.abc import Iterator

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.models.base import Model
from stochfem.models.protocols import HasDomain, HasMesh, field_box_of
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.bounded_readings import gaussian_readings
from stochfem.numerics.fields.conditioning import leave_one_out_residuals
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import Kernel
from stochfem.study.fields.observations import Observations
from stochfem.study.fields.spec import MIN_VARIANCE_KEPT, FieldSpec

# An observation is suspicious if it is this many standard deviations from the field's mean.
_STRAY_DEVIATION = 4.5
# Among thousands of observations some lie further out by chance. The limit then rises, so that this stays the
# probability that any of them passes it on one side.
_FALSE_ALARM_PROBABILITY = 1e-3
# An observation contradicts the kernel if it is this many standard deviations from its kriged value.
_CONTRADICTING_RESIDUAL = 5
# An observation agrees with the kernel if it is within this many standard deviations of its kriged value.
_AGREEING_RESIDUAL = 3
# Long soundings have spikes that no kernel follows. They pass while chi-squared is below this many times their count.
_CHI2_RATIO = 2
# The range in which a measurement error is sought that makes the observations agree, in units of the field's std.
_SMALLEST_ERROR = 0.02
_LARGEST_ERROR = 5
# This skewness of a field's average moves its quantile at a probability of 0.001 by about half a standard deviation.
_LARGE_SKEWNESS = 0.35


def _truncation_cautions(name: str, spec: FieldSpec, field: RandomField) -> Iterator[Caution]:
    """Yield a caution if the field has fewer terms than were asked for, and one if they keep too little variance."""
    if spec.terms and field.terms < spec.terms:
        reason = "its grid has no more modes above round-off" if spec.grid else "the other eigenvalues are round-off"
        if field.own_points is not None and field.terms == len(field.own_points):
            reason = "the model reads it at only that many points"
        yield Cause.FEWER_TERMS.caution(name, name=name, terms=field.terms, asked=spec.terms, why=reason)
    kept = field.variance_kept
    is_conditional = field.conditioning and field.own_points is not None
    if kept < MIN_VARIANCE_KEPT and not is_conditional:
        yield Cause.VARIANCE_LOST.caution(name, name=name, terms=field.terms, percent=100 * kept)
    elif field.conditioning:
        kept = field.conditional_variance_kept()[-1]
        if kept < MIN_VARIANCE_KEPT:
            yield Cause.CONDITIONAL_VARIANCE_LOST.caution(name, name=name, terms=field.terms, percent=100 * kept)


def _outside_cautions(name: str, field: RandomField, observed: Observations) -> Iterator[Caution]:
    """Yield a caution if any observations lie outside the field's domain.

    Kriging uses those rightly. Only when most lie outside are their coordinates likely to be wrong.
    """
    is_outside = ((observed.points < field.box[:, 0]) | (observed.points > field.box[:, 1])).any(axis=1)
    if is_outside.any():
        caution = Cause.OBSERVATIONS_OUTSIDE.caution(
            name,
            outside=int(is_outside.sum()),
            count=len(observed.values),
            file=observed.readings.name,
            box=field.box.tolist(),
        )
        yield caution if is_outside.mean() > 0.5 else caution.replaced(affects=())


def _error_for_agreement(kernel: Kernel, points: Array, values: Array, errors: Array) -> float:
    """Return about the smallest added measurement error with which all the observations agree with the kernel.

    The values, their errors and the result are those of the standardised field, whose std is 1.
    """
    added_error = _SMALLEST_ERROR
    while added_error < _LARGEST_ERROR:
        residuals, _ = leave_one_out_residuals(kernel, points, values, np.hypot(errors, added_error))
        if not np.abs(residuals).max() > _AGREEING_RESIDUAL:
            break
        added_error *= 2
    return added_error


def _kernel_cautions(
    name: str, spec: FieldSpec, field: RandomField, observed: Observations, rows: Array, values: Array, errors: Array
) -> Iterator[Caution]:
    """Yield a caution if observations in these `rows` differ from their neighbours more than the kernel allows.

    `values` and `errors` are those of all the observations, standardised to a field whose std is 1. The residual
    of a bound's pseudo-observation is large only if the neighbours put the field far on the wrong side of the bound.
    """
    averages = gaussian_readings(field.kernel, observed.points[rows], values[rows], errors[rows], observed.sides[rows])
    residuals, chi2 = leave_one_out_residuals(field.kernel, averages.points, averages.values, averages.errors)
    count = len(averages.values)
    if count > MAX_UNAVERAGED_READINGS and chi2 < _CHI2_RATIO * count:
        return
    # Only the worst are named, since their neighbours have large residuals merely because of them.
    sizes = np.abs(residuals)
    worst = np.flatnonzero(sizes > max(_CONTRADICTING_RESIDUAL, sizes.max() / 2))
    if not len(worst):
        return
    added_error = _error_for_agreement(field.kernel, averages.points, averages.values, averages.errors)
    _, std = field.moments(averages.points)
    yield Cause.CONTRADICTED_KERNEL.caution(
        name,
        name=name,
        **observed.readings.file_and_rows(rows[np.isin(averages.cells, worst)]),
        kernel=spec.kernel,
        chi2=chi2,
        count=count,
        error=added_error * std.mean() + observed.errors.mean(),
    )


def _disagreement_cautions(name: str, spec: FieldSpec, field: RandomField, observed: Observations) -> Iterator[Caution]:
    """Yield a caution for observations far from the field's mean, and one for others that contradict its kernel."""
    values, errors = field.standardised(observed.points, observed.values, observed.errors)
    deviations = observed.least_sizes(values) / np.hypot(1, errors)
    limit = max(_STRAY_DEVIATION, -scipy.special.ndtri(_FALSE_ALARM_PROBABILITY / len(deviations)))
    is_stray = deviations > limit
    if is_stray.any():
        furthest = deviations.argmax()
        yield Cause.STRAY_OBSERVATION.caution(
            name,
            name=name,
            value=observed.values[furthest],
            point=observed.points[furthest].round(6).tolist(),
            score=deviations.max(),
            **observed.readings.file_and_rows(is_stray),
        )
    if not is_stray.all():
        yield from _kernel_cautions(name, spec, field, observed, np.flatnonzero(~is_stray), values, errors)


def _bound_cautions(name: str, field: RandomField, observed: Observations) -> Iterator[Caution]:
    """Yield a caution if a Gaussian field describes the effect of the bounds badly, and not only close to them."""
    if not observed.sides.any():
        return
    bounded = observed.with_pseudo_observations(field)
    skewness = bounded.skewness_of_average(field.kernel, field.box)
    if not bounded.propagated.is_converged:
        finding = "the search for the mean and the standard deviation that they give it did not converge"
    elif abs(skewness) > _LARGE_SKEWNESS:
        tail, other = ("low", "high") if skewness > 0 else ("high", "low")
        finding = (
            f"they give it a clearly skewed distribution, which is left out, so its average is too often very {tail} "
            f"and too seldom very {other}"
        )
    else:
        return
    yield Cause.BOUNDS_NOT_HONOURED.caution(name, name=name, finding=finding)


def _mesh_cautions(name: str, field: RandomField, model: Model) -> Iterator[Caution]:
    """Yield a caution for each axis along which the model's cells are longer than half the correlation length."""
    cell_sizes = model.cell_sizes(name) if isinstance(model, HasDomain) else None
    if cell_sizes is None:
        return
    for axis, length in zip(field.axes, field.kernel.lengths, strict=True):
        size = cell_sizes[axis]
        if size > length / 2:
            yield Cause.MESH_COARSE_FOR_FIELD.caution(name, name=name, size=size, axis=AXES[axis], length=length)


def _axes_cautions(name: str, field: RandomField, model: Model) -> Iterator[Caution]:
    """Yield a caution if a model without a mesh would read its points in an order other than x, y, z."""
    if list(field.axes) != sorted(field.axes) and not isinstance(model, HasDomain):
        yield Cause.AXES_OUT_OF_ORDER.caution(name, name=name, axes=", ".join(AXES[axis] for axis in field.axes))


def _vertical_cautions(name: str, spec: FieldSpec, model: Model) -> Iterator[Caution]:
    """Yield a caution if a field that fills a part of a solid looks like one of a plane model, whose y is vertical."""
    box = field_box_of(model, name)
    if box is None or len(box) < 3:
        return
    if spec.mean and set(spec.mean.names) & set(AXES) == {"y"} and not spec.axes:
        yield Cause.Y_AS_VERTICAL.caution(finding=f"the mean of {name} varies along y alone")
    elif spec.domain and len(spec.domain) == 2 and not spec.axes:
        yield Cause.Y_AS_VERTICAL.caution(finding=f"the 'domain' of {name} has only x and y")


def field_cautions(
    name: str, spec: FieldSpec, field: RandomField, observed: Observations | None, model: Model
) -> list[Caution]:
    """Return all the cautions on one field: about its terms, its observations, its axes and the model's mesh."""
    cautions = list(observed.cautions) if observed else []
    cautions += _truncation_cautions(name, spec, field)
    if observed:
        cautions += _outside_cautions(name, field, observed)
        if spec.observations and isinstance(model, HasMesh) and model.axes == 3:
            # The readers of site files are loaded only for a study that has observations.
            from stochfem.study.fields.placing import solid_place_cautions

            cautions += solid_place_cautions(name, observed.readings, spec.observations, model)
        cautions += _disagreement_cautions(name, spec, field, observed)
        cautions += _bound_cautions(name, field, observed)
    cautions += _axes_cautions(name, field, model)
    cautions += _vertical_cautions(name, spec, model)
    cautions += _mesh_cautions(name, field, model)
    return cautions
