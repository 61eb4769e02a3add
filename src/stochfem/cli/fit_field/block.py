"""An estimate as the lines of a study file, and what is doubtful in it."""

import json
from typing import Any

import numpy as np

from stochfem.cli.fit_field.trend import Trend
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.tables import short
from stochfem.numerics.fields.choice import Estimate
from stochfem.numerics.fields.discretise import variance_lost
from stochfem.numerics.fields.kernels import Kernel


def _span(low: float, high: float, digits: int = 3) -> str:
    return f"{short(low, digits)} to {short(high, digits) or 'any'}"


def doubts_of(found: Estimate, axes: list[str]) -> list[Caution]:
    doubts, points = [Cause.UNFITTED_TREND.caution(axis=axes[axis]) for axis in found.trends], found.data.points
    if found.coarse:
        coarse, fine = (", ".join(short(length, 3) for length in fit.lengths) for fit in (found.coarse, found.fit))
        doubts.append(Cause.TWO_SCALES.caution(coarse=coarse, fine=fine))
    shared = len(found.fit.lengths) < len(axes)
    extents = [np.linalg.norm(np.ptp(points, axis=0))] if shared else np.ptp(points, axis=0)
    for axis, (low, high), extent in zip(axes, found.intervals.lengths, extents, strict=False):
        if low == 0 and high > extent:
            why = "any length fits them"
        elif low == 0:
            why = f"the points are too far apart, and any length under {short(high, 3)} fits; measure at closer points"
        elif high > max(2 * extent, 3 * low):
            why = f"they span too little, and lengths from {_span(low, high)} fit; measure over a wider range"
        elif high > 10 * low:
            why = f"lengths from {_span(low, high)} fit; measure at more points"
        else:
            continue
        doubts.append(Cause.UNFIXED_LENGTH.caution(along="" if shared else f" along {axis}", why=why))
    return doubts


def _linear(first: float, slopes: Array, trend: Trend) -> str:
    """About the origin, unless that lies so far from the data that digits would be lost."""
    origins = np.where(np.abs(trend.centres) > 5 * trend.spans, [float(f"{at:.7g}") for at in trend.centres], 0)
    text = f"{first + slopes @ (origins - trend.centres):.6g}"
    for axis, slope, origin in zip(trend.formulas, slopes, origins, strict=True):
        offset = f"({axis} {'-' if origin > 0 else '+'} {abs(origin):.7g})" if origin else axis
        text += f" {'-' if slope < 0 else '+'} {abs(slope):.5g}*{offset}"
    return text


def _moments(found: Estimate, trend: Trend) -> list[str]:
    """The first of each array is the estimate, and the others are what the likelihood admits."""
    fit, is_lognormal = found.fit, found.distribution == "lognormal"
    coefficients = np.vstack([fit.coefficients, found.intervals.coefficients])
    stds = np.r_[np.sqrt(fit.variance * (1 - fit.error_share)), found.intervals.stds]
    means, slopes, key = coefficients[:, 0], coefficients[:, 1:] / trend.spans, "std"
    with np.errstate(over="ignore"):
        if is_lognormal:
            means, stds = means + stds**2 / 2, np.sqrt(np.expm1(stds**2))
        if is_lognormal and not trend.names:
            means, stds = np.exp(means), np.exp(means) * stds
    mean = f"{short(means[0], 6)}  # {_span(means.min(), means.max(), 5)}"
    if trend.names:
        formula, key = _linear(means[0], slopes[0], trend), "cov" if is_lognormal else "std"
        spans = (f"along {axis} {_span(own.min(), own.max())}" for axis, own in zip(trend.names, slopes.T, strict=True))
        mean = f"{f'exp({formula})' if is_lognormal else formula}  # the slope {', '.join(spans)}"
    return [f"mean: {mean}", f"{key}: {short(stds[0])}  # {_span(stds.min(), stds.max())}"]


def _error(found: Estimate) -> dict[str, float]:
    if not (error := found.fit.variance * found.fit.error_share):
        return {}
    if found.distribution == "lognormal":
        return {"error_cov": min(1, float(f"{np.sqrt(np.expm1(error)):.4g}"))}
    return {"error": float(f"{np.sqrt(error):.4g}")}


def _terms(found: Estimate) -> int:
    """Enough for the span of the data, within reason."""
    points = found.data.points
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    kernel = Kernel(found.fit.kernel, np.broadcast_to(found.fit.lengths, len(box)))
    return next((terms for terms in (50, 100, 150) if variance_lost(kernel, box, terms) < 0.04), 200)


def block(
    name: str, found: Estimate, axes: list[str], trend: Trend, keys: dict[str, Any], doubts: list[Caution]
) -> str:
    fit, alike = found.fit, ", ".join(f"{other.distribution} {other.fit.kernel}" for other in found.alike)
    lengths, spans = ", ".join(map(short, fit.lengths)), "; ".join(_span(*ends) for ends in found.intervals.lengths)
    observations = f"observations: {json.dumps(keys | _error(found), ensure_ascii=False)}"
    if found.data.groups is None:
        observations += "  # the path starts from the study file"
    else:
        observations = "# The holes were taken as independent. Place them by --hole NAME=X to condition on them."
    ends = found.data.points.min(axis=0)[0], found.data.points.max(axis=0)[0]
    lines = [
        f"distribution: {found.distribution}",
        *_moments(found, trend),
        f"kernel: {fit.kernel}" + (f"  # about as likely: {alike}" if alike else ""),
        f"length: {f'[{lengths}]' if len(fit.lengths) > 1 else lengths}  # {spans}",
        f"axes: [{', '.join(axes)}]",
        f"terms: {_terms(found)}  # raise this if the report warns of the variance kept",
        observations,
    ]
    if found.data.groups is not None:
        lines.append(f"# A model without a mesh also needs 'domain: [{ends[0]:g}, {ends[1]:g}]'.")
    head = [
        f"Restricted maximum likelihood from {len(found.data.values)} values, with 95 % intervals.",
        *(one.text for one in doubts),
    ]
    return "\n".join([*(f"# {line}" for line in head), "fields:", f"  {name}:", *(f"    {line}" for line in lines)])
