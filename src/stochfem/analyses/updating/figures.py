"""The figures of the posterior: each distribution beside its prior, the pairs, and the vector outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from stochfem.analyses.maps import Maps
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import VectorOutput
from stochfem.analyses.updating.figure_style import (
    DETAILS,
    MOST_PANELS,
    PRIOR_COLOUR,
    SECTION,
    UPDATED_COLOUR,
    grid_height,
    panel_grid,
    shared_legend,
    short_name,
    updated_word,
    with_doubt,
)
from stochfem.analyses.updating.records import Posterior, PriorCurve, Updated, UpdatedOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, Plot, label
from stochfem.core.tables import Columns, Row, columns_of
from stochfem.models.sketch import Location

_BINS = 36
# A histogram leaves out this share of each tail, so that a few far draws do not set its range.
_TAIL_SHARE = 0.001
_MOST_PAIRED = 4
_PAIRED_DRAWS = 1500
# A discrete input with up to so many values has a tick at each.
_MOST_TICKED_VALUES = 6
_SCALING = "Each density is scaled to its own peak."


@dataclass(frozen=True)
class _Distribution:
    """The prior and the posterior of one number, which share a panel."""

    name: str
    unit: str | None
    prior: PriorCurve | None
    draws: Array
    trusted: bool
    title: str = ""
    thresholds: Sequence[float] = ()

    def updated_heights(self) -> tuple[Array, Array]:
        """Return the middle and the density of each bin of the draws, or each discrete value and its share of them."""
        if self.prior and self.prior.is_discrete:
            values = self.prior.values
            return values, np.array([np.mean(self.draws == value) for value in values])
        low, high = np.quantile(self.draws, [_TAIL_SHARE, 1 - _TAIL_SHARE])
        edges = np.linspace(low, high, _BINS + 1)
        if not (np.diff(edges) > 0).all():
            return np.array([low]), np.ones(1)
        counts, _ = np.histogram(self.draws, edges)
        return (edges[1:] + edges[:-1]) / 2, counts / (len(self.draws) * np.diff(edges))

    def _draw_probabilities(self, axes: Any, prior: PriorCurve) -> None:
        """Draw the two probabilities of each discrete value as bars side by side."""
        values, shares = self.updated_heights()
        width = 0.35 * np.diff(values).min() if len(values) > 1 else 0.35
        axes.bar(values - width / 2, prior.heights, width, color=PRIOR_COLOUR, alpha=0.5)
        axes.bar(values + width / 2, shares, width, color=UPDATED_COLOUR, alpha=0.7, label=updated_word(self.trusted))
        axes.plot([], color=PRIOR_COLOUR, label="prior")
        axes.set_ylabel("probability")
        if len(values) <= _MOST_TICKED_VALUES:
            axes.set_xticks(values)

    def _draw_densities(self, axes: Any) -> None:
        """Draw the prior as a curve and the posterior as a histogram, with any thresholds."""
        if self.prior:
            heights = self.prior.heights / self.prior.heights.max()
            axes.plot(self.prior.values, heights, color=PRIOR_COLOUR, label="prior")
        values, heights = self.updated_heights()
        # The outline keeps a posterior visible that is far narrower than its prior.
        style = {"facecolor": (UPDATED_COLOUR, 0.5), "edgecolor": UPDATED_COLOUR, "linewidth": 0.7}
        style |= {"label": updated_word(self.trusted), "hatch": None if self.trusted else "////"}
        axes.fill_between(values, heights / heights.max(), step="mid", **style)
        for threshold in self.thresholds:
            axes.axvline(threshold, color=COLOURS[1], linewidth=1.1, linestyle=":", label="threshold")
        axes.set(ylabel="density", ylim=(0, 1.05), yticks=[])

    def draw(self, axes: Any) -> None:
        """Draw the panel."""
        axes.locator_params(axis="x", nbins=4)
        if self.prior and self.prior.is_discrete:
            self._draw_probabilities(axes, self.prior)
        else:
            self._draw_densities(axes)
        axes.set_xlabel(label(short_name(self.name), self.unit))
        axes.set_title(self.title, fontstyle="italic")


def _numbers_of(distributions: list[_Distribution]) -> Columns:
    """Return the points of all the curves and histograms, one to a row."""
    rows: list[Row] = []
    for each in distributions:
        curves = {"prior": (each.prior.values, each.prior.heights)} if each.prior else {}
        for which, (values, heights) in (curves | {"updated": each.updated_heights()}).items():
            rows += [
                {"name": each.name, "distribution": which, "value": value, "density or probability": height}
                for value, height in zip(values.tolist(), heights.tolist(), strict=True)
            ]
    return columns_of(rows)


def _distributions_plot(name: str, caption: str, distributions: list[_Distribution]) -> Plot:
    """Return the figure with a panel for each of the first distributions. Its numbers are those of them all."""
    shown = distributions[:MOST_PANELS]

    def draw(figure: Any) -> None:
        """Draw the panels under one legend."""
        for axes, distribution in zip(panel_grid(figure, len(shown)), shown, strict=True):
            distribution.draw(axes)
        shared_legend(figure)

    caption = with_doubt(f"{caption} {_SCALING}", any(each.trusted for each in shown))
    return Plot(name, SECTION, caption, _numbers_of(distributions), draw, grid_height(len(shown), 1.6))


def _ranked_draws(posterior: Posterior) -> dict[str, Array]:
    """Return the draws of the inputs and of the inferred errors. Those that the readings changed most come first."""
    entries = posterior.updated.inputs | posterior.updated.errors
    draws = dict(zip(posterior.variables, posterior.x.T, strict=True)) | posterior.errors
    ranked = sorted(entries, key=lambda name: (not entries[name].informed, -entries[name].change))
    return {name: draws[name] for name in ranked}


def input_plots(updated: Updated, posterior: Posterior, units: Mapping[str, str]) -> list[Plot]:
    """Return the figure of the inputs and the inferred errors beside their priors, if the study has any."""
    entries = updated.inputs | updated.errors
    distributions = []
    for name, draws in _ranked_draws(posterior).items():
        title = "" if entries[name].informed else "not informed"
        distributions.append(
            _Distribution(name, units.get(name), posterior.priors[name], draws, updated.trusted, title)
        )
    caption = f"The inputs{' and the inferred errors' if updated.errors else ''} before and after the readings."
    if len(distributions) > MOST_PANELS:
        caption += f" These are the {MOST_PANELS} of {len(distributions):,} that changed most."
    return [_distributions_plot("posterior_inputs", caption, distributions)] if distributions else []


def output_plots(
    updated: Updated, posterior: Posterior, curves: Mapping[str, Curves], units: Mapping[str, str]
) -> list[Plot]:
    """Return the figure of the scalar outputs beside their priors, if any varies. Those with events come first."""
    distributions = []
    for name in sorted(posterior.scalars, key=lambda name: not updated.outputs[name].probabilities):
        output = updated.outputs[name]
        density = curves[name].density
        prior = PriorCurve(values=density[0], heights=density[1], is_discrete=False) if density else None
        thresholds = [event.threshold for event in output.probabilities]
        draws = posterior.scalars[name]
        if prior or np.ptp(draws):
            distributions.append(_Distribution(name, units.get(name), prior, draws, output.trusted, "", thresholds))
    caption = "The outputs before and after the readings, with nothing given and without any measurement error."
    if len(distributions) > MOST_PANELS:
        caption += f" These are {MOST_PANELS} of {len(distributions):,}."
    return [_distributions_plot("posterior_outputs", caption, distributions)] if distributions else []


def pair_plots(updated: Updated, posterior: Posterior, units: Mapping[str, str]) -> list[Plot]:
    """Return the figure of the draws of each pair of the most informed inputs, if two or more vary."""
    entries = updated.inputs | updated.errors
    draws = {name: values for name, values in _ranked_draws(posterior).items() if np.ptp(values)}
    names = [name for name in draws if entries[name].informed][:_MOST_PAIRED]
    if len(names) < 2:
        return []

    def draw(figure: Any) -> None:
        """Draw a triangle of scatter plots, each with its correlation coefficient."""
        size = len(names) - 1
        panels = figure.subplots(size, size, sharex="col", sharey="row", squeeze=False)
        for axes in panels[np.triu_indices(size, 1)]:
            axes.set_visible(False)
        for (column, across), (row, up) in combinations(enumerate(names), 2):
            axes = panels[row - 1, column]
            x = draws[across]
            y = draws[up]
            axes.plot(x[:_PAIRED_DRAWS], y[:_PAIRED_DRAWS], ".", markersize=3, alpha=0.35, mew=0, rasterized=True)
            axes.set_title(f"r = {round(np.corrcoef(x, y)[0, 1], 2) + 0:.2f}", loc="right")
            axes.locator_params(nbins=4)
            if row == size:
                axes.set_xlabel(label(short_name(across), units.get(across)))
            if column == 0:
                axes.set_ylabel(label(short_name(up), units.get(up)))
        if not updated.trusted:
            figure.suptitle(updated_word(False), fontsize=10)

    caption = (
        "Draws of the posterior for the most informed inputs, with their correlation r. A narrow band means that the "
        "readings fix only a combination of the two, and separate clouds are separate explanations of the readings."
    )
    numbers = {name: draws[name][:_PAIRED_DRAWS] for name in names}
    height = max(3.0, 1.7 * (len(names) - 1))
    return [Plot("posterior_pairs", SECTION, with_doubt(caption, updated.trusted), numbers, draw, height)]


def vector_plot(name: str, prior: VectorOutput, output: UpdatedOutput, location: Location | None) -> Plot:
    """Return the figure of a vector's mean and std before and after the readings: as curves, or as maps on its mesh."""
    maps = Maps(location, prior.components)
    words = ["prior", updated_word(output.trusted)]
    means = np.array([prior.mean, output.mean])
    stds = np.array([prior.std, output.std])
    title = label(name, prior.unit)

    def draw_maps(figure: Any) -> None:
        """Draw the two means on one scale of colours, and the two stds on another."""
        for part, moment, values in zip(figure.subfigures(2), ("mean", "std"), (means, stds), strict=True):
            images = {f"{moment} of {title}, {word}": row for word, row in zip(words, values, strict=True)}
            maps.draw(part, images, prior.std, vmin=np.nanmin(values), vmax=np.nanmax(values))

    def draw_curves(figure: Any) -> None:
        """Draw each mean as a curve inside a band of one std."""
        axes = figure.subplots()
        for word, mean, std, colour in zip(words, means, stds, (PRIOR_COLOUR, UPDATED_COLOUR), strict=True):
            along, lower = maps.curve(mean - std)
            axes.fill_between(along, lower, maps.curve(mean + std)[1], color=colour, alpha=0.22, linewidth=0)
            axes.plot(*maps.curve(mean), "--" if word == "prior" else "-", color=colour, label=word)
        axes.set(xlabel=maps.axis, ylabel=title)
        shared_legend(figure)

    shown = "and the standard deviation of" if maps.mesh else "with one standard deviation either way of"
    caption = with_doubt(f"The mean {shown} {name}, before and after the readings.{maps.remark}", output.trusted)
    numbers = maps.coordinates | {"prior mean": means[0], "prior std": stds[0], "mean": means[1], "std": stds[1]}
    if maps.mesh:
        return Plot(f"updated_profile_{name}", DETAILS, caption, numbers, draw_maps, 2 * maps.height(2))
    return Plot(f"updated_profile_{name}", SECTION, caption, numbers, draw_curves, maps.height(2))
