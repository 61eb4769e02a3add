"""The figures of the readings beside the model's values for them, before and after updating."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.analyses.interface import Setup
from stochfem.analyses.maps import Maps
from stochfem.analyses.updating.figure_style import (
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
from stochfem.analyses.updating.records import ComparedReading, Updated
from stochfem.analyses.updating.tables import given_text, reading_rows
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.core.tables import columns_of, format_cell
from stochfem.models.sketch import Location

# Every bar and band reaches so many stds either way.
_STDS = 2
# Up to so many places along an axis, the model's values are bars. With more they are a band.
_MOST_BARS = 12
# More readings in a panel than these are dots, since their error bars would hide the model's values.
_MOST_ERROR_BARS = 60
# The names under a panel are slanted if they have more letters than these in all.
_MOST_LEVEL_LETTERS = 16
# Fewer residuals than these show no pattern.
_FEWEST_RESIDUALS = 8
# The marker and the legend's word for a reading, by its side.
_MARKS = ((None, "o", "reading"), ("above", "^", "lower bound"), ("below", "v", "upper bound"))
# The key of a vector's component among the coordinates of a reading. No input can have this name.
_COMPONENT = "component no."


@dataclass(frozen=True)
class ReadingPanel:
    """Some readings that share a pair of axes, with the place of each along the horizontal one."""

    readings: list[ComparedReading]
    places: Array
    quantity: str
    """The label of the vertical axis."""
    title: str
    axis: str = ""
    """The label of the horizontal axis, if the places are values."""
    ticks: tuple[str, ...] = ()
    """The name of each place from 0 on, if the places only count outputs."""

    def _draw_model(self, axes: Any, word: str, colour: str, moments: Array, bar_width: float) -> None:
        """Draw the model's mean with its bar or band at each place, from a mean and a std for each reading."""
        places, first = np.unique(self.places, return_index=True)
        mean, std = moments[first].T
        lower = mean - _STDS * std
        upper = mean + _STDS * std
        alpha = 0.25 if colour == PRIOR_COLOUR else 0.55
        if len(places) > _MOST_BARS:
            axes.fill_between(places, lower, upper, color=colour, alpha=alpha, linewidth=0, label=word)
            axes.plot(places, mean, color=colour, linewidth=0.9, zorder=3)
            return
        axes.vlines(places, lower, upper, color=colour, alpha=alpha, linewidth=bar_width, label=word)
        axes.plot(places, mean, "_", color=colour, markersize=bar_width)

    def _reading_places(self) -> Array:
        """Return where the readings are drawn. Repeated readings of a scalar stand side by side."""
        places = self.places.copy()
        for place in range(len(self.ticks)):
            repeats = np.flatnonzero(self.places == place)
            places[repeats] += np.linspace(-0.3, 0.3, len(repeats) + 2)[1:-1]
        return places

    def draw(self, axes: Any, trusted: bool) -> None:
        """Draw the prior's and the posterior's values, and the readings on top."""
        prior = np.array([(each.prior_mean, each.prior_std) for each in self.readings])
        updated = np.array([(each.mean, each.std) for each in self.readings])
        bar_width = min(18, 70 / len(set(self.places)))
        self._draw_model(axes, "prior", PRIOR_COLOUR, prior, bar_width)
        self._draw_model(axes, updated_word(trusted), UPDATED_COLOUR, updated, 0.7 * bar_width)
        values, errors = np.array([(each.value, each.error) for each in self.readings]).T
        places = self._reading_places()
        has_bars = len(self.readings) <= _MOST_ERROR_BARS
        dot_size = float(np.clip(12 / np.sqrt(len(self.readings)), 1, 3.5))
        for side, marker, word in _MARKS:
            chosen = np.array([each.side == side for each in self.readings])
            if not chosen.any():
                continue
            size = dot_size + 2.5 if side else dot_size
            style = {"color": COLOURS[1] if side else "black", "markersize": size, "elinewidth": 0.8, "label": word}
            bars = _STDS * errors[chosen] if has_bars else None
            axes.errorbar(places[chosen], values[chosen], bars, fmt=marker, zorder=4 if has_bars else 2, **style)
        axes.set(xlabel=self.axis, ylabel=self.quantity, title=self.title)
        if self.ticks:
            is_crowded = len(self.ticks) > 1 and sum(map(len, self.ticks)) > _MOST_LEVEL_LETTERS
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
            axes.set_xticks(range(len(self.ticks)), self.ticks, **slant)
            axes.set_xlim(-0.5, len(self.ticks) - 0.5)
        else:
            axes.margins(x=0.03 if len(set(self.places)) > _MOST_BARS else 0.15)
            axes.locator_params(axis="x", nbins=4, integer=bool((self.places % 1 == 0).all()))


def _grouped(readings: list[ComparedReading], keys: list[Hashable]) -> list[list[ComparedReading]]:
    """Return the readings in groups that have the same key, in the order in which the keys first occur."""
    groups: dict[Hashable, list[ComparedReading]] = {}
    for key, reading in zip(keys, readings, strict=True):
        groups.setdefault(key, []).append(reading)
    return list(groups.values())


class ReadingPanels:
    """The division of the readings into panels.

    The readings of an output are drawn along the coordinate in which they differ most: their component or a given
    value. Any other coordinate that differs at one place along that axis gets a panel for each of its values.
    """

    def __init__(self, updated: Updated, setup: Setup, locations: Mapping[str, Location]) -> None:
        self._updated = updated
        self._constants = setup.constants
        self._units = setup.units
        self._locations = locations

    def _coordinates(self, readings: list[ComparedReading]) -> dict[str, list[float | None]]:
        """Return each coordinate of each reading. A random input that is not given has None."""
        names = dict.fromkeys(name for each in readings for name in each.given)
        coordinates = {name: [each.given.get(name, self._constants.get(name)) for each in readings] for name in names}
        return {_COMPONENT: [each.component for each in readings], **coordinates}

    def _component_axis(self, readings: list[ComparedReading]) -> tuple[str, Array]:
        """Return the name of a vector's axis and the readings' places on it. On a mesh, components are only counted."""
        components = np.array([each.component for each in readings])
        location = self._locations.get(readings[0].output)
        maps = Maps(location, len(location.component_points)) if location else None
        if maps is None or maps.mesh:
            return "component", components
        places = maps.coordinates[maps.axis][components - 1]
        return (maps.axis, places) if len(set(places)) == len(set(components)) else ("component", components)

    def _panel_along(self, axis: str, readings: list[ComparedReading], fixed: Mapping[str, float]) -> ReadingPanel:
        """Return the panel of one output's readings along a coordinate. Its title gives the `fixed` coordinates."""
        output = readings[0].output
        if axis == _COMPONENT:
            name, places = self._component_axis(readings)
        else:
            name = axis
            places = np.array([each.given.get(axis, self._constants.get(axis)) for each in readings])
        quantity = label(short_name(output), self._units.get(output))
        title = label(given_text(fixed).replace(f"{_COMPONENT} =", "component"))
        return ReadingPanel(readings, places, quantity, title, label(name, self._units.get(name)))

    def _series(self, readings: list[ComparedReading]) -> list[ReadingPanel]:
        """Return the panels of one output's readings, or none if no coordinate is known for all and differs."""
        coordinates = self._coordinates(readings)
        counts = {name: len(set(values)) for name, values in coordinates.items() if None not in values}
        if max(counts.values(), default=1) == 1:
            return []
        axis = max(counts, key=counts.__getitem__)
        along = coordinates.pop(axis)
        dividing = [
            values for values in coordinates.values() if len(set(zip(along, values, strict=True))) > counts[axis]
        ]
        panels = []
        for group in _grouped(readings, [tuple(values[i] for values in dividing) for i in range(len(readings))]):
            own = {name: values for name, values in self._coordinates(group).items() if name != axis}
            fixed = {name: values[0] for name, values in own.items() if len(set(values)) == 1 and values[0] is not None}
            panels.append(self._panel_along(axis, group, fixed))
        return panels

    def _kind(self, reading: ComparedReading) -> Hashable:
        """Return what single quantities share if they share a panel: a unit, or else a name apart from its digits."""
        return self._units.get(reading.output) or re.sub(r"\d", "", reading.output), tuple(reading.given.items())

    def _part(self, reading: ComparedReading) -> str:
        """Return the words that follow a vector's name to say which component was read. A scalar has none."""
        if reading.component:
            return f" ({reading.component})"
        if not isinstance(self._updated.outputs[reading.output].mean, list):
            return ""
        return " (least)" if reading.side == "above" else " (largest)"

    def _side_by_side(self, readings: list[ComparedReading]) -> ReadingPanel:
        """Return the panel of some single quantities, each under its name."""
        quantities = [(each.output, self._part(each)) for each in readings]
        place_of = {quantity: place for place, quantity in enumerate(dict.fromkeys(quantities))}
        ticks = [short_name(output) + part for output, part in place_of]
        places = np.array([place_of[quantity] for quantity in quantities], dtype=float)
        quantity = label("value", self._units.get(readings[0].output))
        title = label(given_text(readings[0].given))
        if len(ticks) > 2 * _MOST_BARS:
            return ReadingPanel(readings, places + 1, quantity, title, label(f"{ticks[0]} to {ticks[-1]}"))
        return ReadingPanel(readings, places, quantity, title, ticks=tuple(map(label, ticks)))

    def panels(self) -> list[ReadingPanel]:
        """Return the panels of all the readings."""
        readings = self._updated.readings
        keys: list[Hashable] = [(each.output, "" if each.component else self._part(each)) for each in readings]
        panels = []
        single = []
        for group in _grouped(readings, keys):
            series = self._series(group)
            panels += series
            single += [] if series else group
        return [self._side_by_side(group) for group in _grouped(single, list(map(self._kind, single)))] + panels


def readings_plot(updated: Updated, panels: list[ReadingPanel]) -> Plot:
    """Return the figure of the readings beside the model's values for them."""
    shown = panels[:MOST_PANELS]

    def draw(figure: Any) -> None:
        """Draw the panels under one legend."""
        for axes, panel in zip(panel_grid(figure, len(shown)), shown, strict=True):
            panel.draw(axes, updated.trusted)
        shared_legend(figure)

    caption = (
        "The readings, and the model's values for them before and after updating. Each bar or band reaches "
        f"{_STDS} standard deviations either way. The model's values have no measurement error. Those of the prior "
        "are rough, since the surrogate is checked only in the posterior."
    )
    if any(reading.side for reading in updated.readings):
        caption += " A triangle is a bound, and points to where the output lay. A skewed posterior's bar may cross it."
    if len(panels) > len(shown):
        count = sum(len(panel.readings) for panel in shown)
        caption += f" These are {count:,} of the {len(updated.readings):,} readings."
    caption = with_doubt(caption, updated.trusted)
    numbers = columns_of(list(reading_rows(updated)))
    return Plot("readings_and_predictions", SECTION, caption, numbers, draw, max(3.2, grid_height(len(shown), 1.9)))


def residual_plots(updated: Updated) -> list[Plot]:
    """Return the figure of each reading's distance from the updated mean, if there are enough to show a pattern."""
    rows = [
        (number, (each.value - each.mean) / each.error)
        for number, each in enumerate(updated.readings, 1)
        if each.side is None
    ]
    if len(rows) < _FEWEST_RESIDUALS:
        return []
    numbers, residuals = map(np.array, zip(*rows, strict=True))

    def draw(figure: Any) -> None:
        """Draw the residuals in the order of the readings, over the band in which most should lie."""
        axes = figure.subplots()
        axes.axhspan(-_STDS, _STDS, color=GREY, alpha=0.15, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.7)
        axes.plot(numbers, residuals, "o", color="black", markersize=3.5 if len(rows) <= _MOST_ERROR_BARS else 1.2)
        axes.set(xlabel="number of the reading", ylabel="(reading - updated mean) / error")
        axes.set_title("" if updated.trusted else updated_word(False))
        axes.locator_params(axis="x", integer=True)

    outside = format_cell(int((np.abs(residuals) > _STDS).sum()))
    caption = (
        f"How far each reading lies from the updated mean, in units of its error. {outside} of {len(rows):,} lie "
        "outside the band, where up to one in twenty is expected. A trend means that the model lacks something, or "
        "that the errors are not independent."
    )
    columns = {"reading": numbers, "residual": residuals}
    return [Plot("residuals", SECTION, with_doubt(caption, updated.trusted), columns, draw, 3.0)]
