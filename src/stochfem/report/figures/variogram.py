"""The figure of `stochfem fit-field`: measured values with their trend, and their variogram with the fitted one."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.numerics.fields.model_selection import Estimate
from stochfem.numerics.fields.smoothing import reading_covariance
from stochfem.numerics.fields.variogram import variogram
from stochfem.report.figures.bounds import mark_bounds

# The half-width, in standard deviations, of the band that holds 95 % of a normal distribution.
_BAND_HALF_WIDTH = 1.96
# From this many readings on, the markers are made smaller so that they do not merge.
_CROWDED = 500


def _is_linear_in(term: Array, coordinate: Array) -> bool:
    """Return whether a term of the trend varies, and is a linear function of the coordinate up to round-off."""
    return bool(np.ptp(term) and abs(np.corrcoef(term, coordinate)[0, 1]) > 1 - 1e-9)


def _draw_readings(axes: Any, field: Estimate, coordinate: Array, axis: str, value_label: str) -> None:
    """Draw the readings against one coordinate, with the fitted median and the band that holds 95 % of them.

    The trend along any other coordinate is taken out. The coordinate is drawn horizontally if it is x, else vertically.
    """
    data = field.data
    fit = field.fit
    is_shown = [_is_linear_in(term, coordinate) for term in data.trend.T]
    shown_trend = np.where(is_shown, data.trend, data.trend.mean(axis=0)) @ fit.coefficients
    if not all(is_shown[1:]):
        value_label += ", with the trend taken out" if not any(is_shown) else ", with the other trends taken out"
    # The fit of a lognormal field is that of its logarithm.
    to_field_units = np.exp if field.distribution == "lognormal" else np.asarray
    values = to_field_units(data.values + shown_trend - data.trend @ fit.coefficients)
    order = np.argsort(coordinate)
    half_width = _BAND_HALF_WIDTH * np.sqrt(fit.variance)
    median = to_field_units(shown_trend[order])
    lower = to_field_units(shown_trend[order] - half_width)
    upper = to_field_units(shown_trend[order] + half_width)

    marker_size = 3 if len(coordinate) < _CROWDED else 1
    reading_style = {"markersize": marker_size, "color": GREY, "rasterized": True, "markeredgewidth": 0}
    band_style = {"alpha": 0.2, "linewidth": 0, "label": "95 % of readings"}
    is_measured = ~data.is_bound
    places = np.array([coordinate, values] if axis == "x" else [values, coordinate])
    axes.plot(*places[:, is_measured], "o", label="readings", **reading_style)
    if axis == "x":
        axes.fill_between(coordinate[order], lower, upper, **band_style)
        axes.plot(coordinate[order], median, label="median", zorder=3)
        axes.set(xlabel=axis, ylabel=value_label)
    else:
        axes.fill_betweenx(coordinate[order], lower, upper, **band_style)
        axes.plot(median, coordinate[order], label="median", zorder=3)
        axes.set(xlabel=value_label, ylabel=axis)
    if data.sides is not None:
        mark_bounds(axes, places, data.sides, "^v" if axis == "x" else "><", marker_size + 1.5, COLOURS[2])


def variogram_plot(field: Estimate, axis: str, coordinate: Array, unit: str | None) -> Plot:
    """Return a figure of two panels: the readings along one axis, and their empirical variogram with the fitted one.

    `coordinate` is each reading's position along `axis`. If the kernel has several correlation lengths, distances are
    shown in units of those lengths.
    """
    fit = field.fit
    scaled_distances, semivariances, pair_counts = variogram(field.data, fit)
    has_one_length = len(fit.lengths) == 1
    distance_unit = fit.lengths[0] if has_one_length else 1
    distances = distance_unit * scaled_distances
    curve_distances = np.linspace(0, 1.05 * scaled_distances.max(), 300)
    pairs_label = "pairs (larger for more)" if field.data.sides is None else "pairs, with values simulated for bounds"

    def draw(figure: Any) -> None:
        """Draw the readings on the left of the figure, and the variogram on the right."""
        reading_axes, axes = figure.subplots(1, 2)
        _draw_readings(reading_axes, field, coordinate, axis, label("value", unit))
        sizes = 12 + 60 * pair_counts / pair_counts.max()
        axes.scatter(distances, semivariances, sizes, color=GREY, label=pairs_label)
        fitted = fit.variance - reading_covariance(fit, np.zeros_like(curve_distances), curve_distances**2)
        kernel_label = f"{fit.kernel}, smoothed" if fit.filter_std else f"{fit.kernel} kernel"
        axes.plot(distance_unit * curve_distances, fitted, color=COLOURS[1], label=kernel_label)
        if fit.filter_std:
            unsmoothed = fit.field_variance * (1 - KERNELS[fit.kernel](curve_distances))
            axes.plot(distance_unit * curve_distances, unsmoothed, "--", color=COLOURS[1], label="the soil's own")
        axes.set(xlabel="distance" if has_one_length else "distance, in lengths", xlim=(0, None), ylim=(0, None))
        axes.set_ylabel("semivariance of the logarithm" if field.distribution == "lognormal" else "semivariance")
        figure.legend(loc="outside upper center", ncols=3)

    numbers = {"distance": distances, "semivariance": semivariances, "pairs": pair_counts}
    return Plot("variogram", "fields", "The readings and their variogram.", numbers, draw, height=4)
