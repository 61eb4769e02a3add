"""Figures of a random field: eigenvalues, modes, the variance lost, and realisations."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.analyses.field_summary import FieldPicture, Observed, section_grids
from stochfem.analyses.solid_views import Panel, SolidViews
from stochfem.core.arrays import AXES, Array, grid_points
from stochfem.core.figures import COLOURS, GREY, LINES, Plot, label, write_out_coordinates
from stochfem.core.number_format import format_coordinate
from stochfem.numerics.fem.mesh import Mesh
from stochfem.report.figures.bodies import fade_beside_section
from stochfem.report.figures.bounds import mark_bounds

# More readings than this would hide the field under their marks.
_FEW_READINGS = 100


def _sides(observed: Observed) -> Array:
    """Return 1 for each of the observations that is a lower bound, -1 for each upper bound, and 0 for the others."""
    return np.zeros(len(observed.values)) if observed.sides is None else observed.sides


def _fade_outside(axes: Any, outlines: list[Array]) -> None:
    """Cover all that lies outside the structure's outlines with translucent white."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = np.vstack([*outlines, np.transpose([axes.get_xlim(), axes.get_ylim()])])
    margin = np.ptp(points, axis=0)
    left, bottom = points.min(axis=0) - margin
    right, top = points.max(axis=0) + margin
    # The frame runs the other way round than the outlines, which therefore become holes in it.
    frame = np.array([(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)])
    outside = Path.make_compound_path(*(Path(loop, closed=True) for loop in (frame, *outlines)))
    axes.add_artist(PathPatch(outside, facecolor=(1, 1, 1, 0.85), edgecolor="black", linewidth=0.6))


class FieldFigures:
    """The figures of one random field: curves if it varies along one axis, and otherwise maps.

    `outlines` are the boundary lines of a plane structure, outside which the maps are faded. `solid` is the mesh of a
    model in three dimensions, outside which the sections are faded.
    """

    def __init__(
        self, name: str, picture: FieldPicture, unit: str | None, outlines: list[Array], solid: Mesh | None = None
    ) -> None:
        self.name = name
        self.picture = picture
        self.label = label(name, unit)
        self.outlines = outlines if picture.axes == ["x", "y"] else []
        self.solid = solid
        self.is_in_solid = solid is not None or len(picture.axes) == 3
        self.sections = section_grids(picture.axes, picture.grid, picture.through)
        self.has_one_axis = len(picture.axes) == 1
        points = np.concatenate([grid_points(section) for section in self.sections])
        self.coordinates = dict(zip(picture.axes, points.T, strict=True))
        self.section_note = ""
        if len(picture.axes) == 3:
            self.section_note = f" Shown at {', '.join(map(self._section_title, self.sections))}."
        if picture.point_count:
            self.section_note += (
                f" The field is expanded on the {picture.point_count:,} points at which the model reads it. Between "
                "them it is kriged, and so has less variance."
            )
        if picture.through and picture.observations:
            self.section_note += " The plan marks all the boreholes, and a vertical section those that lie on it."

    def plots(self) -> list[Plot]:
        """Return the plots of the field's eigenvalues, modes, lost variance and realisations.

        A field in a solid that has observations also gets maps of its mean and its standard deviation.
        """
        plots = [self.eigenvalues(), self.modes(), self.variance_lost(), self.realisations()]
        if self.is_in_solid and not self.has_one_axis and self.picture.moments is not None:
            plots.append(self.moments(*self.picture.moments))
        return plots

    @cached_property
    def _body_sections(self) -> dict[str, Panel]:
        """The section of the solid across each axis, where a field with three axes has its own sections."""
        if self.solid is None or self.picture.through is None:
            return {}
        views = SolidViews(self.solid, np.array(self.picture.through)[np.argsort(self.picture.axes)])
        return {name: views.section(axis) for axis, name in enumerate(AXES)}

    def _shown_axes(self, section: list[Array]) -> list[int]:
        """Return which of the field's axes run across and up the map of a section. In a solid, z runs up."""
        shown = [k for k, axis in enumerate(section) if len(axis) > 1]
        return sorted(shown, key=self.picture.axes.__getitem__) if self.is_in_solid else shown

    def _section_title(self, section: list[Array]) -> str:
        """Return where a section of a field with three axes lies, such as `y = 2`."""
        across = int(np.argmin([len(axis) for axis in section]))
        return f"{self.picture.axes[across]} = {format_coordinate(section[across][0])}"

    def _show_whole_marks(self, lines: Any, coordinates: Array, grids: list[Array]) -> None:
        """Let marks on the domain's edge overlap it, unless some observations lie outside and must stay hidden."""
        if all(((row >= grid[0]) & (row <= grid[-1])).all() for row, grid in zip(coordinates, grids, strict=True)):
            for line in lines:
                line.set(clip_on=False, zorder=3)

    def _mark_observations(self, axes: Any, section: list[Array]) -> None:
        """Mark the points of the field's observations on a map. A vertical section has only those that lie on it."""
        observed = self.picture.observations
        if not observed:
            return
        shown_axes = self._shown_axes(section)
        is_shown = np.ones(len(observed.values), dtype=bool)
        for k, name in enumerate(self.picture.axes):
            if self.picture.through and k not in shown_axes and name != "z":
                is_shown = np.abs(observed.points[:, k] - section[k]) <= np.diff(self.picture.grid[k][:2])
        marks = np.column_stack([observed.points[:, shown_axes], _sides(observed)])[is_shown]
        # The readings of a borehole are one point in plan.
        marks = np.unique(marks, axis=0) if self.is_in_solid else marks
        coordinates = marks[:, :2].T
        sides = marks[:, 2]
        measured = coordinates[:, sides == 0]
        if len(marks) <= _FEW_READINGS:
            axes.plot(*measured, "o", markersize=3, color="white", markeredgecolor="black", in_layout=bool(len(marks)))
            mark_bounds(axes, coordinates, sides, "^v", 4.5, "black")
            self._show_whole_marks(axes.lines, coordinates, [section[k] for k in shown_axes])
        else:
            axes.plot(*measured, ".", markersize=1.5, markeredgewidth=0, color=COLOURS[1], rasterized=True)
            mark_bounds(axes, coordinates, sides, "^v", 2, "white")

    def _draw_map(self, axes: Any, section: list[Array], values: Array, has_marks: bool, **style: Any) -> Any:
        """Draw values on the grid of one section, with or without marks at the observations, and return the image."""
        across, up = self._shown_axes(section)
        extent = [*section[across][[0, -1]], *section[up][[0, -1]]]
        pixels = np.moveaxis(values.reshape([len(axis) for axis in section]), [up, across], [0, 1]).squeeze()
        image = axes.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", **style)
        axes.set(xlabel=self.picture.axes[across], ylabel=self.picture.axes[up], xlim=extent[:2], ylim=extent[2:])
        if len(self.sections) > 1:
            axes.locator_params(nbins=3)
        write_out_coordinates(axes)
        if self.outlines:
            _fade_outside(axes, self.outlines)
        if self._body_sections:
            fade_beside_section(axes, self._body_sections[self.picture.axes[3 - across - up]])
        if has_marks:
            self._mark_observations(axes, section)
        return image

    def _draw_maps(
        self, figure: Any, values: Array, columns: int, bar_label: str, titles: list[str], **style: Any
    ) -> None:
        """Draw each row of `values` as a map on the field's grid, in so many columns of panels with one colour bar.

        A field with three sections has a row of panels for each row of values.
        """
        style = {"vmin": values.min(), "vmax": values.max()} | style
        has_marks = bar_label != "mode"
        if len(self.sections) > 1:
            panels = figure.subplots(len(values), len(self.sections), sharex="col", squeeze=False)
            for row, row_values, title in zip(panels, values, titles, strict=True):
                for axes, section, part in zip(row, self.sections, np.split(row_values, len(row)), strict=True):
                    image = self._draw_map(axes, section, part, has_marks, **style)
                    place = axes.get_subplotspec()
                    axes.set_title(self._section_title(section) if place.is_first_row() else "")
                    axes.xaxis.label.set_visible(place.is_last_row())
                row[0].set_ylabel(f"{title}\n{row[0].get_ylabel()}".strip())
        else:
            panels = figure.subplots(math.ceil(len(values) / columns), columns, sharex=True, sharey=True, squeeze=False)
            for axes, map_values, title in zip(panels.flat, values, titles, strict=False):
                image = self._draw_map(axes, self.sections[0], map_values, has_marks, **style)
                axes.set_title(title)
                axes.label_outer()
            for axes in panels.flat[len(values) :]:
                axes.set_visible(False)
        figure.colorbar(image, ax=panels, label=bar_label, aspect=12 * len(panels))

    def _figure_height(self, count: int, columns: int) -> float:
        """Return the height in inches of a figure with `count` maps in so many columns, or of one with curves."""
        if self.has_one_axis:
            return 3.0
        if len(self.sections) > 1:
            return 1.25 * count + 0.75
        width, height = (np.ptp(self.picture.grid[k]) for k in self._shown_axes(self.sections[0]))
        aspect = float(np.clip(height / width, 0.3, 0.9))
        rows = math.ceil(count / columns)
        return rows * (4.9 / columns * aspect + 0.3) + 0.5

    def eigenvalues(self) -> Plot:
        """Return the plot of the eigenvalues, and of the share of the variance that the first terms keep."""
        values = self.picture.eigenvalues
        terms = np.arange(1, len(values) + 1)
        kept = np.cumsum(values) / self.picture.volume

        def draw(figure: Any) -> None:
            """Draw the eigenvalues on the left, and the variance kept on the right."""
            left, right = figure.subplots(1, 2)
            left.semilogy(terms, values, "o-", markersize=2.5, linewidth=0.8)
            right.plot(terms, 100 * kept, "o-", markersize=2.5, linewidth=0.8)
            left.set(xlabel="mode", ylabel="eigenvalue")
            right.set(xlabel="terms", ylabel="variance kept [%]", ylim=(0, 102))
            for axes in (left, right):
                axes.locator_params(axis="x", integer=True)

        caption = (
            f"Eigenvalues of the correlation of {self.name}, and the share of its variance that the first terms keep."
        )
        numbers = {"mode": terms, "eigenvalue": values, "variance_kept": kept}
        return Plot(f"eigenvalues_{self.name}", "fields", caption, numbers, draw, 2.6)

    def modes(self) -> Plot:
        """Return the plot of the first eigenfunctions: up to four curves or sets of sections, or up to nine maps."""
        modes = self.picture.modes[: 4 if self.has_one_axis or len(self.sections) > 1 else 9]
        titles = [f"mode {k + 1}" for k in range(len(modes))]
        columns = min(3, len(modes))

        def draw(figure: Any) -> None:
            """Draw the eigenfunctions as maps or as curves."""
            if not self.has_one_axis:
                limit = np.abs(modes).max()
                self._draw_maps(figure, modes, columns, "mode", titles, cmap="RdBu_r", vmin=-limit, vmax=limit)
                return
            axes = figure.subplots()
            for mode, title, line in zip(modes, titles, LINES, strict=False):
                axes.plot(self.picture.grid[0], mode, line, label=title)
            axes.set(xlabel=self.picture.axes[0], ylabel="eigenfunction")
            figure.legend(loc="outside upper center", ncols=4)

        numbers = self.coordinates | dict(zip(titles, modes, strict=True))
        caption = f"The first modes (eigenfunctions) of {self.name}.{self.section_note}"
        return Plot(f"modes_{self.name}", "fields", caption, numbers, draw, self._figure_height(len(modes), columns))

    def variance_lost(self) -> Plot:
        """Return the plot of the share of the variance that the truncation of the field loses at each point."""
        lost = self.picture.variance_lost

        def draw(figure: Any) -> None:
            """Draw the lost variance, in per cent, as a map or as a curve."""
            if not self.has_one_axis:
                self._draw_maps(figure, 100 * lost[None], 1, "variance lost [%]", [""], cmap="viridis", vmin=0)
                return
            axes = figure.subplots()
            axes.plot(self.picture.grid[0], 100 * lost)
            axes.set(xlabel=self.picture.axes[0], ylabel="variance lost [%]", ylim=(0, None))

        caption = (
            f"The discretisation error of {self.name}: the share of the variance that is lost at each point because "
            f"only the first terms are kept.{self.section_note}"
        )
        numbers = self.coordinates | {"variance_lost": lost}
        return Plot(f"discretisation_error_{self.name}", "fields", caption, numbers, draw, self._figure_height(1, 1))

    def realisations(self) -> Plot:
        """Return the plot of a few random realisations. Curves also show the median and the central 95 % band."""
        values = self.picture.realisations
        low, median, high = self.picture.band
        observed = self.picture.observations
        titles = [f"realisation {k + 1}" for k in range(len(values))]

        def draw(figure: Any) -> None:
            """Draw the realisations as maps or as curves, with any observations."""
            if not self.has_one_axis:
                self._draw_maps(figure, values, 2, self.label, titles, cmap="viridis")
                return
            axes = figure.subplots()
            x = self.picture.grid[0]
            axes.fill_between(x, low, high, color=GREY, alpha=0.18, linewidth=0, label="central 95 %")
            lines = axes.plot(x, values.T, color=COLOURS[0], linewidth=0.6, alpha=0.75)
            lines[0].set_label("realisations")
            axes.plot(x, median, color="black", label="median")
            if observed:
                size = 6 if len(observed.values) <= _FEW_READINGS else 1.5
                places = np.array([observed.points[:, 0], observed.values])
                sides = _sides(observed)
                if not sides.all():
                    axes.plot(*places[:, sides == 0], "o", label="observed", color=COLOURS[1], markersize=size)
                mark_bounds(axes, places, sides, "^v", size + 1, COLOURS[1])
                self._show_whole_marks(axes.lines, places[:1], [x])
            axes.set(xlabel=self.picture.axes[0], ylabel=self.label, xlim=(x[0], x[-1]))
            figure.legend(loc="outside upper center", ncols=4)

        numbers = self.coordinates | {"2.5 %": low, "median": median, "97.5 %": high}
        numbers |= dict(zip(titles, values, strict=True))
        conditioned = ", conditioned on its observations" if observed else ""
        caption = f"Random realisations of {self.name}{conditioned}.{self.section_note}"
        if observed and observed.sides is not None:
            caption += " A triangle that points up is a lower bound, and one that points down an upper bound."
        return Plot(f"realisations_{self.name}", "fields", caption, numbers, draw, self._figure_height(len(values), 2))

    def moments(self, mean: Array, std: Array) -> Plot:
        """Return the maps of the field's mean and standard deviation, given its observations."""
        is_in_rows = len(self.sections) > 1

        def draw(figure: Any) -> None:
            """Draw the two maps, each with its own colour bar."""
            first, second = figure.subfigures(2, 1) if is_in_rows else figure.subfigures(1, 2)
            self._draw_maps(first, mean[None], 1, f"mean of {self.label}", [""], cmap="viridis")
            self._draw_maps(second, std[None], 1, f"std of {self.label}", [""], cmap="magma", vmin=0)

        caption = f"The mean and the standard deviation of {self.name}, given its observations.{self.section_note}"
        numbers = self.coordinates | {"mean": mean, "std": std}
        height = 2 * self._figure_height(1, 1) if is_in_rows else self._figure_height(2, 2)
        return Plot(f"conditioned_{self.name}", "fields", caption, numbers, draw, height)
