"""A sample and its fitted distributions on probability paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from stochfem.analyses.input_summary import FittedInput
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, LINES, Plot, label
from stochfem.core.tables import Columns
from stochfem.numerics.inference.fitting import DataFit
from stochfem.numerics.inference.goodness_of_fit import plotting_positions

# The classical paper of these families has a logarithmic axis of values.
_LOGARITHMIC = ("lognormal", "weibull", "loguniform")
# The probabilities that are labelled, in %, with the most wanted first. One that would crowd another is left out.
_TICKS = (50, 99, 1, 99.9, 0.1, 90, 10, 99.99, 0.01, 95, 5, 75, 25)
_LEAST_TICK_SPACING = 0.06
# The curves reach to a probability this many times smaller than 1/n, which shows where the families part.
_TAIL_FACTOR = 5
_CURVE_POINTS = 101
# Within this range, the format `g` writes no exponent.
_PLAIN_RANGE = (1e-4, 1e6)


def _positions(fit: DataFit) -> Array:
    """Return the plotting position of each of a fit's values, which is NaN for a bound."""
    return plotting_positions(fit.likelihood.values, fit.likelihood.sides)


def _quantiles(fit: DataFit, probabilities: Array) -> Array:
    """Return the values that the fitted distribution stays below with these probabilities."""
    return fit.marginal.from_normal(scipy.special.ndtri(probabilities))


def _band(fit: DataFit, probabilities: Array) -> tuple[Array, Array]:
    """Return the range in which the value at each plotting position lies in 95 % of the samples of this size.

    The probability below the i-th of n sorted values has the distribution Beta(i, n + 1 - i).
    """
    count = len(fit.likelihood.values)
    rank = probabilities * count + 0.5
    low = scipy.special.betaincinv(rank, count + 1 - rank, 0.025)
    high = scipy.special.betaincinv(rank, count + 1 - rank, 0.975)
    return _quantiles(fit, low), _quantiles(fit, high)


def _label_probabilities(axes: Any, fit: DataFit) -> None:
    """Label the vertical axis, which holds the fit's quantiles, with their probabilities."""
    to_axes = axes.transScale + axes.transLimits
    ticks: dict[float, float] = {}
    heights: list[float] = []
    for percent, quantile in zip(_TICKS, _quantiles(fit, np.array(_TICKS) / 100), strict=True):
        height = to_axes.transform((quantile, quantile))[1]
        if 0 <= height <= 1 and all(abs(height - other) >= _LEAST_TICK_SPACING for other in heights):
            ticks[quantile] = percent
            heights.append(height)
    axes.set_yticks(list(ticks), [f"{percent:g}" for percent in ticks.values()])
    axes.set_yticks([], minor=True)
    axes.set_ylabel("Probability of a lower value [%]")


def _power_of_ten(value: float) -> str:
    """Return a tick's label as one digit times a power of ten."""
    digit, exponent = f"{value:.0e}".split("e")
    return rf"${digit}\times10^{{{int(exponent)}}}$"


def _label_logarithmic_values(axes: Any) -> None:
    """Label a logarithmic horizontal axis in one format, also if it spans less than a decade."""
    from matplotlib import ticker

    low, high = axes.get_xlim()
    if high < 5 * low:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(ticker.ScalarFormatter())
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
        is_plain = _PLAIN_RANGE[0] <= low and high < _PLAIN_RANGE[1]
        axes.xaxis.set_major_formatter("{x:g}" if is_plain else lambda value, _: _power_of_ten(value))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _draw_sample(axes: Any, fit: DataFit) -> None:
    """Draw the measured values as dots. A bound has no rank, so it is a triangle at the top or the bottom."""
    values = fit.likelihood.values
    sides = fit.likelihood.sides
    is_measured = sides == 0
    heights = _quantiles(fit, _positions(fit)[is_measured])
    axes.plot(values[is_measured], heights, "o", color="black", markersize=3, label=f"{is_measured.sum():,} values")
    for side, marker, height, noun in ((1, ">", 0.98, "lower bound"), (-1, "<", 0.02, "upper bound")):
        bounds = values[sides == side]
        if len(bounds):
            name = f"{len(bounds):,} {noun}{'s' if len(bounds) > 1 else ''}"
            style = {"color": "black", "markerfacecolor": "white", "markersize": 6, "label": name}
            axes.plot(bounds, np.full(len(bounds), height), marker, transform=axes.get_xaxis_transform(), **style)


def draw_probability_paper(axes: Any, fits: Sequence[DataFit], axis_label: str) -> None:
    """Draw fits of one sample into matplotlib's axes, on the paper on which the first fit is a straight line."""
    first = fits[0]
    sample = first.likelihood
    count = len(sample.values)
    reach = -scipy.special.ndtri(1 / (_TAIL_FACTOR * count))
    probabilities = scipy.special.ndtr(np.linspace(-reach, reach, _CURVE_POINTS))
    heights = _quantiles(first, probabilities)
    is_logarithmic = first.family in _LOGARITHMIC and sample.values.min() > 0
    if is_logarithmic:
        axes.set(xscale="log", yscale="log")
    for i, fit in enumerate(fits):
        curve = _quantiles(fit, probabilities)
        curve = np.where(is_logarithmic & (curve <= 0), np.nan, curve)
        axes.plot(curve, heights, LINES[i % len(LINES)], color=COLOURS[i % len(COLOURS)], label=label(fit.family))
    if not sample.sides.any():
        ranked = scipy.special.ndtr(np.linspace(1, -1, _CURVE_POINTS) * scipy.special.ndtri(0.5 / count))
        band = _band(first, ranked)
        axes.fill_betweenx(_quantiles(first, ranked), *band, color=COLOURS[0], alpha=0.15, lw=0, label="95 % band")
    _draw_sample(axes, first)
    axes.set_xlim(axes.get_xlim())
    axes.set_ylim(axes.get_ylim())
    _label_probabilities(axes, first)
    if is_logarithmic:
        _label_logarithmic_values(axes)
    axes.set_xlabel(axis_label)
    axes.grid(color=GREY, alpha=0.2, linewidth=0.5)
    axes.legend(loc="upper left", fontsize=8)


def probability_paper_plot(name: str, unit: str | None, fit: DataFit, tested: FittedInput) -> Plot:
    """Return the figure of an input's data with its fitted distribution, and the result of its test."""
    sample = fit.likelihood
    caption = (
        f"The data of {name} ({tested.source}) on {fit.family} probability paper, on which the fitted distribution is "
        "a straight line. "
    )
    if sample.sides.any():
        caption += "The triangles at the edges are bounds, which the fit and the places of the dots allow for."
    else:
        caption += "In a sample from that distribution, each dot lies in the band with a probability of 95 %."
    caption += f" The Anderson-Darling test gives a p-value of {tested.p_value:.2g}."
    numbers: Columns = {
        "value": sample.values,
        "bound": [{1: ">", -1: "<", 0: None}[side] for side in sample.sides.tolist()],
        "plotting position": _positions(fit),
        "fitted probability": scipy.special.ndtr(fit.marginal.to_normal(sample.values)),
    }
    return Plot(
        f"data_{name}",
        "inputs",
        caption,
        numbers,
        lambda figure: draw_probability_paper(figure.subplots(), [fit], label(name, unit)),
    )
