"""Writing an estimated field as the `fields:` block of a study file, with cautions on what the data leave open."""

import json
from typing import Any

import numpy as np

from stochfem.cli.fit_field.cautions import format_range, smoothing_notes
from stochfem.cli.fit_field.trend import Trend
from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.core.tables import format_cell
from stochfem.numerics.fields.candidates import independent_variance
from stochfem.numerics.fields.discretise import variance_lost
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.model_selection import Estimate

# A trend is written about the data's centre if that lies more than this many spans from zero, as map coordinates do.
_FAR_FROM_ORIGIN = 5
# An interval that reaches this many times the estimate sets no useful limit, and is printed as ending at "any".
_NO_LIMIT = 100
# The numbers of terms to suggest. The first that loses less than this fraction of the variance is taken, or the last.
_TERM_COUNTS = (50, 100, 150, 200)
_MAX_VARIANCE_LOST = 0.04


def _interval_comment(field: Estimate, text: str) -> str:
    """Return the comment that gives an interval, or nothing if the readings contradict the field that it assumes."""
    return "" if field.is_contradicted else f"  # {text}"


def _trend_formula(value_at_centre: float, gradient: Array, trend: Trend) -> str:
    """Return a linear trend as a formula for the study file, such as `15 + 3*y`.

    A term whose values lie far from zero is written about their centre, as in `3*(y - 5700000)`, to keep its digits.
    """
    rounded_centres = [float(f"{centre:.7g}") for centre in trend.centres]
    origins = np.where(np.abs(trend.centres) > _FAR_FROM_ORIGIN * trend.spans, rounded_centres, 0)
    formula = f"{value_at_centre + gradient @ (origins - trend.centres):.6g}"
    for term, coefficient, origin in zip(trend.formulas, gradient, origins, strict=True):
        if origin:
            term = f"({term} {'-' if origin > 0 else '+'} {abs(origin):.7g})"
        formula += f" {'-' if coefficient < 0 else '+'} {abs(coefficient):.5g}*{term}"
    return formula


def _own_scatter(field: Estimate) -> str:
    """Return the words that give the readings' own scatter about their trend, which assumes no kernel."""
    variance = independent_variance(field.data)
    if field.distribution == "lognormal":
        return f"the readings themselves have a cov of {format_cell(np.sqrt(np.expm1(variance)), 3)}"
    return f"the readings themselves have a std of {format_cell(np.sqrt(variance), 3)}"


def _mean_and_std_lines(field: Estimate, trend: Trend) -> list[str]:
    """Return the YAML lines for the `mean` and the `std`, each with its interval in a comment.

    With a trend the mean is a formula, and a lognormal field then has a `cov` in place of the `std`.
    """
    fit = field.fit
    is_lognormal = field.distribution == "lognormal"
    # In each array the first row is the estimate. The others are what the likelihood admits, and give the interval.
    coefficients = np.vstack([fit.coefficients, field.intervals.coefficients])
    stds = np.r_[np.sqrt(fit.field_variance), field.intervals.stds]
    means = coefficients[:, 0]
    gradients = coefficients[:, 1:] / trend.spans
    with np.errstate(over="ignore"):
        if is_lognormal:
            # From the moments of the logarithm to the logarithm of the mean, and the coefficient of variation.
            means = means + stds**2 / 2
            stds = np.sqrt(np.expm1(stds**2))
        if is_lognormal and not trend.names:
            means = np.exp(means)
            stds = means * stds
    stds = np.where(stds > _NO_LIMIT * stds[0], np.inf, stds)
    if is_lognormal and not trend.names:
        means = np.where(means > _NO_LIMIT * means[0], np.inf, means)
    if trend.names:
        formula = _trend_formula(means[0], gradients[0], trend)
        if is_lognormal:
            formula = f"exp({formula})"
        ranges = [
            f"along {name} {format_range(column.min(), column.max())}"
            for name, column in zip(trend.names, gradients.T, strict=True)
        ]
        mean_line = f"mean: {formula}" + _interval_comment(field, f"the gradient {', '.join(ranges)}")
    else:
        mean_range = format_range(means.min(), means.max(), 5)
        mean_line = f"mean: {format_cell(means[0], 6)}" + _interval_comment(field, mean_range)
    std_key = "cov" if is_lognormal and trend.names else "std"
    std_line = f"{std_key}: {format_cell(stds[0])}" + _interval_comment(field, format_range(stds.min(), stds.max()))
    if field.is_contradicted:
        std_line += f"  # {_own_scatter(field)}"
    return [mean_line, std_line]


def _measurement_error_keys(field: Estimate) -> dict[str, float]:
    """Return the estimated measurement error under `error`, or `error_cov` for a lognormal field. It may be empty."""
    variance = field.error_variance
    if not variance:
        return {}
    if field.distribution == "lognormal":
        return {"error_cov": min(1, float(f"{np.sqrt(np.expm1(variance)):.4g}"))}
    return {"error": float(f"{np.sqrt(variance):.4g}")}


def _suggested_terms(field: Estimate) -> int:
    """Return a number of expansion terms, from 50 to 200, that keeps most of the variance over the data's extent."""
    points = field.data.points
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    kernel = Kernel(field.fit.kernel, np.broadcast_to(field.fit.lengths, len(box)))
    for terms in _TERM_COUNTS[:-1]:
        if variance_lost(kernel, box, terms) < _MAX_VARIANCE_LOST:
            return terms
    return _TERM_COUNTS[-1]


def _kernel_lines(field: Estimate) -> list[str]:
    """Return the YAML lines for the `kernel` and its `length`, with the alternatives and intervals in comments."""
    kernel_line = f"kernel: {field.fit.kernel}"
    if field.similar_candidates:
        alternatives = ", ".join(f"{other.distribution} {other.fit.kernel}" for other in field.similar_candidates)
        kernel_line += f"  # about as likely: {alternatives}"
    lengths = ", ".join(map(format_cell, field.fit.lengths))
    if len(field.fit.lengths) > 1:
        lengths = f"[{lengths}]"
    ranges = "; ".join(format_range(low, high) for low, high in field.intervals.lengths)
    return [kernel_line, f"length: {lengths}" + _interval_comment(field, ranges)]


def _observation_lines(field: Estimate, observation_keys: dict[str, Any]) -> list[str]:
    """Return the YAML line that conditions the field on the readings, or comments if the holes have no places."""
    if field.data.groups is None:
        observations = json.dumps(observation_keys | _measurement_error_keys(field), ensure_ascii=False)
        return [f"observations: {observations}  # the path starts from the study file"]
    levels = field.data.points[:, 0]
    return [
        "# The holes were taken as independent. Place them by --hole NAME=X to condition on them.",
        f"# A model without a mesh also needs 'domain: [{levels.min():g}, {levels.max():g}]'.",
    ]


def _count_of_values(field: Estimate) -> str:
    """Return the words that count the values and the bounds among them, if there are any."""
    sides = field.data.sides
    total = f"{len(field.data.values)} values"
    if sides is None:
        return total
    counts = {"lower": np.count_nonzero(sides > 0), "upper": np.count_nonzero(sides < 0)}
    bounds = [f"{count} {kind} bound{'s' if count > 1 else ''}" for kind, count in counts.items() if count]
    return f"{total} (among them {' and '.join(bounds)})"


def field_block(
    name: str, field: Estimate, axes: list[str], trend: Trend, observation_keys: dict[str, Any], cautions: list[Caution]
) -> str:
    """Return the YAML text that defines an estimated field in a study file, under comments that give the cautions."""
    intervals = "without intervals, which would not hold" if field.is_contradicted else "with 95 % intervals"
    comments = [
        f"Restricted maximum likelihood from {_count_of_values(field)}, {intervals}.",
        *smoothing_notes(field, axes),
        *(caution.text for caution in cautions),
    ]
    keys = [
        f"distribution: {field.distribution}",
        *_mean_and_std_lines(field, trend),
        *_kernel_lines(field),
        f"axes: [{', '.join(axes)}]",
        f"terms: {_suggested_terms(field)}  # raise this if the report warns of the variance kept",
        *_observation_lines(field, observation_keys),
    ]
    lines = [f"# {comment}" for comment in comments]
    lines += ["fields:", f"  {name}:"]
    lines += [f"    {line}" for line in keys]
    return "\n".join(lines)
