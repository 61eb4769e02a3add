"""The cautions and notes on an estimated field: what its readings contradict, and what they leave open."""

import numpy as np
import scipy

from stochfem.core.cautions import Cause, Caution
from stochfem.core.tables import format_cell
from stochfem.numerics.fields.model_selection import Estimate
from stochfem.numerics.fields.nonstationarity import ChangingScatter, Feature, Outliers, SoundingMeans, Step
from stochfem.readers.site.distinct import reading_text

# The data do not determine a correlation length if the upper end of its interval is this many times the lower end.
_WIDE_RATIO = 10
# A smaller ratio is enough if the upper end also exceeds this many times the extent of the data.
_WIDE_RATIO_BEYOND_DATA = 3
_BEYOND_DATA = 2
# If the smoothing leaves less than this fraction of the variance, the soil's std depends much on the assumed kernel.
_LEAST_VARIANCE_SEEN = 0.7
# A normal field that is negative this often is likely to make some runs of a model fail.
_NOTABLE_NEGATIVE_SHARE = 0.01
# At most this many outliers are named.
_NAMED_OUTLIERS = 5
# With a larger fraction of bounds, even the median of the readings is not measured.
_MAX_BOUND_FRACTION = 0.5


def format_range(low: float, high: float, digits: int = 3) -> str:
    """Return a range as text, such as `1.2 to 3.4`, with `any` for an infinite end."""
    return f"{format_cell(low, digits) or 'any'} to {format_cell(high, digits) or 'any'}"


def _why_length_is_undetermined(low: float, high: float, extent: float) -> str | None:
    """Return why data of this extent leave a correlation length open, or None if its interval is narrow enough."""
    if low == 0 and high > extent:
        return "any length fits them"
    if low == 0:
        return (
            f"the points are too far apart, and any length under {format_cell(high, 3)} fits; measure at closer points"
        )
    if high > max(_BEYOND_DATA * extent, _WIDE_RATIO_BEYOND_DATA * low):
        return f"they span too little, and lengths from {format_range(low, high)} fit; measure over a wider range"
    if high > _WIDE_RATIO * low:
        return f"lengths from {format_range(low, high)} fit; measure at more points"
    return None


def _outlier_finding(field: Estimate, outliers: Outliers, axes: list[str]) -> str:
    """Return the words that name the furthest outliers, with their places."""
    readings = outliers.readings
    values = np.exp(readings.values) if field.distribution == "lognormal" else readings.values
    sides = np.zeros(len(values), dtype=int) if readings.sides is None else readings.sides
    places = []
    for value, side, point in zip(values[:_NAMED_OUTLIERS], sides, readings.points, strict=False):
        place = ", ".join(f"{axis} = {at:.8g}" for axis, at in zip(axes, point, strict=True))
        places.append(f"{reading_text(value, int(side))} at {place}")
    return (
        f"a few outliers change its std or its length, such as {' and '.join(places)}. If they are not the soil's, "
        "delete them from the file"
    )


def _feature_finding(field: Estimate, feature: Feature, axes: list[str]) -> str:
    """Return the words that name a feature of the readings which no stationary field has."""
    match feature:
        case Step(level):
            return (
                f"their mean has a step near {axes[-1]} = {level:.6g}, as between two strata, which passes for a large "
                "std and a long correlation length"
            )
        case SoundingMeans():
            return (
                f"the holes have different means, which pass for a long correlation length along {axes[-1]}. Fit the "
                "holes of each zone separately"
            )
        case ChangingScatter(ratio):
            larger, smaller = ("highest", "lowest") if ratio > 1 else ("lowest", "highest")
            return (
                f"their scatter is about {max(ratio, 1 / ratio):.2g} times as large at the {larger} {axes[-1]} as at "
                f"the {smaller}, but the field has one value for it. Fit each part of that range separately"
            )
        case Outliers():
            return _outlier_finding(field, feature, axes)


def _findings(field: Estimate, axes: list[str]) -> list[str]:
    """Return the ways in which the readings contradict the field: the causes if they are known, or else the effect."""
    if field.features or field.contradiction is None:
        return [_feature_finding(field, feature, axes) for feature in field.features]
    ratio = field.contradiction.ratio
    distance = field.contradiction.distance
    if distance is None:
        return [f"their scatter about the trend is {format_cell(np.sqrt(ratio), 2)} times what it predicts"]
    return [f"their variogram at a distance of {distance:.2g} is {format_cell(ratio, 2)} times what it predicts"]


def smoothing_notes(field: Estimate, axes: list[str]) -> list[str]:
    """Return a note that says how the fit allows for smoothed readings, if it does."""
    if field.may_be_smoothed and not field.is_contradicted:
        return [
            f"The readings are smooth along {axes[-1]}, which may be due to the soil or to the instrument. The "
            "intervals cover both."
        ]
    if field.smoothing is None:
        return []
    return [
        f"The readings are smoothed along {axes[-1]}, as a cone's are. The fit uses one in {field.smoothing.stride} of "
        "them, and gives the soil's own field."
    ]


def negative_value_notes(field: Estimate) -> list[str]:
    """Return a note if a normal field is often negative at the readings, although all of them are positive."""
    if field.distribution != "normal" or field.data.values.min() <= 0:
        return []
    means = field.data.trend @ field.fit.coefficients
    share = scipy.special.ndtr(-means / np.sqrt(field.fit.field_variance)).mean()
    if share < _NOTABLE_NEGATIVE_SHARE:
        return []
    return [
        f"This normal field is negative about {100 * share:.0f} % of the time. If the quantity cannot be, add "
        "--distribution lognormal."
    ]


def _smoothing_cautions(field: Estimate, axes: list[str]) -> list[Caution]:
    """Return a caution if the smoothing hides so much of the soil's variance that the std is an extrapolation."""
    reduction = field.fit.variance_reduction
    if field.smoothing is None or reduction >= _LEAST_VARIANCE_SEEN:
        return []
    consequence = (
        f"The soil's correlation length is not much longer, so the readings show only {100 * reduction:.0f} % of its "
        "variance. The rest follows from the kernel, and matters if your model feels such thin layers."
    )
    return [Cause.SMOOTHED_READINGS.caution(distance=field.smoothing.reach, axis=axes[-1], consequence=consequence)]


def estimate_cautions(field: Estimate, axes: list[str]) -> list[Caution]:
    """Return the cautions on an estimate: what the readings contradict, and otherwise what they leave open."""
    cautions = [Cause.UNFITTED_TREND.caution(axis=axes[axis]) for axis in field.trends]
    if field.thin_sample_fit:
        coarse = ", ".join(format_cell(length, 3) for length in field.thin_sample_fit.lengths)
        fine = ", ".join(format_cell(length, 3) for length in field.fit.lengths)
        cautions.append(Cause.TWO_SCALES.caution(coarse=coarse, fine=fine))
    if field.noisy_fit:
        lengths = ", ".join(format_cell(length, 3) for length in field.noisy_fit.lengths)
        percent = 100 * field.noisy_fit.error_share
        cautions.append(Cause.UNFITTED_ERROR.caution(percent=percent, kernel=field.noisy_fit.kernel, lengths=lengths))
    bound_fraction = field.data.is_bound.mean()
    if bound_fraction > _MAX_BOUND_FRACTION:
        cautions.append(Cause.MOSTLY_BOUNDS.caution(percent=100 * bound_fraction, distribution=field.distribution))
    if field.is_contradicted:
        return cautions + [Cause.CONTRADICTED_FIT.caution(finding=finding) for finding in _findings(field, axes)]
    cautions += _smoothing_cautions(field, axes)
    is_isotropic = len(field.fit.lengths) < len(axes)
    extents = np.ptp(field.data.points, axis=0)
    if is_isotropic:
        extents = np.array([np.linalg.norm(extents)])
    for axis, (low, high), extent in zip(axes, field.intervals.lengths, extents, strict=False):
        reason = _why_length_is_undetermined(low, high, extent)
        if reason:
            cautions.append(Cause.UNFIXED_LENGTH.caution(along="" if is_isotropic else f" along {axis}", why=reason))
    return cautions
