"""Measured values with their trend, and their variogram beside that of the fitted kernel."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.numerics.fields.choice import Estimate
from stochfem.numerics.fields.estimation import variogram
from stochfem.numerics.fields.kernels import KERNELS


def _readings(axes: Any, found: Estimate, along: Array, names: tuple[str, str]) -> None:
    """Against `along`, with any other part of the trend taken out. y and z are drawn upright."""
    data, fit, back = found.data, found.fit, np.exp if found.distribution == "lognormal" else np.asarray
    is_own = [np.ptp(column) and abs(np.corrcoef(column, along)[0, 1]) > 1 - 1e-9 for column in data.trend.T]
    order, trend = np.argsort(along), np.where(is_own, data.trend, data.trend.mean(axis=0)) @ fit.coefficients
    line, values = trend[order], data.values + trend - data.trend @ fit.coefficients
    turned, spread = slice(None, None, 1 if names[0] == "x" else -1), 1.96 * np.sqrt(fit.variance)
    style = {"markersize": 3 if len(along) < 500 else 1, "color": GREY, "rasterized": True, "markeredgewidth": 0}
    axes.plot(*(along, back(values))[turned], "o", label="readings", **style)
    fill = axes.fill_between if names[0] == "x" else axes.fill_betweenx
    fill(along[order], back(line - spread), back(line + spread), alpha=0.2, linewidth=0, label="95 % of readings")
    axes.plot(*(along[order], back(line))[turned], label="median", zorder=3)
    axes.set(**dict(zip(("xlabel", "ylabel"), names[turned], strict=True)))


def variogram_plot(found: Estimate, axis: str, along: Array, unit: str | None) -> Plot:
    fit, (distance, semivariance, pairs) = found.fit, variogram(found.data, found.fit)
    single = len(fit.lengths) == 1
    scale, r = fit.lengths[0] if single else 1, np.linspace(0, 1.05 * distance.max(), 300)

    def draw(figure: Any) -> None:
        beside, axes = figure.subplots(1, 2)
        _readings(beside, found, along, (axis, label("value", unit)))
        sizes = 12 + 60 * pairs / pairs.max()
        axes.scatter(scale * distance, semivariance, sizes, color=GREY, label="pairs (larger for more)")
        model = fit.variance * (1 - (1 - fit.error_share) * KERNELS[fit.kernel](r))
        axes.plot(scale * r, model, color=COLOURS[1], label=f"{fit.kernel} kernel")
        axes.set(xlabel="distance" if single else "distance, in lengths", xlim=(0, None), ylim=(0, None))
        axes.set_ylabel("semivariance of the logarithm" if found.distribution == "lognormal" else "semivariance")
        figure.legend(loc="outside upper center", ncols=3)

    numbers = {"distance": scale * distance, "semivariance": semivariance, "pairs": pairs}
    return Plot("variogram", "fields", "The readings and their variogram.", numbers, draw, 4)
