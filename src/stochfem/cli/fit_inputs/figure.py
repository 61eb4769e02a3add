"""The figure of `stochfem fit-inputs`: each column on probability paper, and the dependent pairs with their copulas."""

import math
from typing import Any

import numpy as np

from stochfem.cli.fit_inputs.columns import FittedColumn
from stochfem.cli.fit_inputs.findings import copula_name
from stochfem.cli.fit_inputs.pairs import Pair
from stochfem.core.figures import COLOURS, Plot, label
from stochfem.numerics.inference.copula_fitting import normal_scores
from stochfem.report.figures.probability_paper import draw_probability_paper

MOST_PAIRS = 12
"""The most pairs that are drawn."""
_PANEL_HEIGHT = 3.0
# The contours of a copula enclose these probabilities.
_ENCLOSED = (0.99, 0.9, 0.5)
_GRID = np.linspace(-4, 4, 241)
# With more dots than this they are drawn smaller and paler.
_FEW_DOTS = 300


def _draw_pair(axes: Any, pair: Pair) -> None:
    """Draw a pair's normal scores, with contours of their density under the best copula."""
    best = pair.copulas[0]
    z = np.stack(np.meshgrid(_GRID, _GRID), axis=2)
    density = np.exp(best.block.log_density(z) - (z**2).sum(axis=2) / 2)
    descending = np.sort(density, axis=None)[::-1]
    levels = np.unique(descending[np.searchsorted(np.cumsum(descending) / descending.sum(), _ENCLOSED)])
    style = {"markersize": 3} if len(pair.values) <= _FEW_DOTS else {"markersize": 1.5, "alpha": 0.4}
    axes.plot(*normal_scores(pair.values).T, "o", color="black", markeredgewidth=0, zorder=1, **style)
    axes.contour(_GRID, _GRID, density, levels, colors=COLOURS[0], linewidths=1)
    enclosed = ", ".join(f"{100 * share:g}" for share in reversed(_ENCLOSED))
    axes.plot([], [], color=COLOURS[0], linewidth=1, label=f"{enclosed} % of the copula")
    axes.legend(loc="upper left" if pair.tau > 0 else "upper right", fontsize=8)
    axes.set_title(f"{copula_name(best)}, tau {best.tau:.2f}")
    axes.set_xlabel(f"{label(pair.names[0])}, normal score")
    axes.set_ylabel(f"{label(pair.names[1])}, normal score")


def fits_plot(columns: list[FittedColumn], dependent: list[Pair]) -> Plot:
    """Return the figure with a panel for each column, and for each of the first `MOST_PAIRS` dependent pairs."""
    pairs = dependent[:MOST_PAIRS]
    count = len(columns) + len(pairs)
    across = min(count, 2)
    down = math.ceil(count / across)

    def draw(figure: Any) -> None:
        panels = [figure.add_subplot(down, across, i + 1) for i in range(count)]
        for axes, column in zip(panels, columns, strict=False):
            draw_probability_paper(axes, column.plausible, label(column.name, column.sample.unit))
        for axes, pair in zip(panels[len(columns) :], pairs, strict=True):
            _draw_pair(axes, pair)

    return Plot("fits", "", "The fitted inputs and their copulas.", {}, draw, height=_PANEL_HEIGHT * down)
