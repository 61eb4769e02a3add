"""Figures of a random field: eigenvalues, modes, the variance lost, and realisations."""

from typing import Any

import numpy as np

from stochfem.analyses.field_summary import FieldPicture
from stochfem.core.arrays import Array, grid_points
from stochfem.core.figures import COLOURS, GREY, LINES, Plot, label

# More readings than this would hide the field under their marks.
_FEW_READINGS = 100


def _veil(axes: Any, outlines: list[Array]) -> None:
    """Makes pale what lies outside the structure."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    seen = np.vstack([*outlines, np.transpose([axes.get_xlim(), axes.get_ylim()])])
    (left, bottom), (right, top) = seen.min(axis=0) - np.ptp(seen, axis=0), seen.max(axis=0) + np.ptp(seen, axis=0)
    clockwise = np.array([(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)])
    outside = Path.make_compound_path(*(Path(loop, closed=True) for loop in (clockwise, *outlines)))
    axes.add_artist(PathPatch(outside, facecolor=(1, 1, 1, 0.85), edgecolor="black", linewidth=0.6))


class FieldFigures:
    """`outlines` are those of a plane structure."""

    def __init__(self, name: str, picture: FieldPicture, unit: str | None, outlines: list[Array]) -> None:
        self.outlines = outlines if picture.axes == ["x", "y"] else []
        self.name, self.picture, self.label = name, picture, label(name, unit)
        self.shown = [i for i, axis in enumerate(picture.grid) if len(axis) > 1]
        self.grid = [picture.grid[i] for i in self.shown]
        self.axes = [picture.axes[i] for i in self.shown]
        self.flat = len(self.grid) == 1
        self.coordinates = dict(zip(picture.axes, grid_points(picture.grid).T, strict=True))
        self.where = f" Section at {picture.axes[1]} = {picture.grid[1][0]:g}." if len(picture.grid) == 3 else ""

    def plots(self) -> list[Plot]:
        return [self.eigenvalues(), self.modes(), self.variance_lost(), self.realisations()]

    def _maps(self, figure: Any, values: Array, columns: int, bar: str, titles: list[str], **style: Any) -> None:
        rows = -(-len(values) // columns)
        panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for axes, image, title in zip(panels.flat, values, titles, strict=False):
            extent = [end for axis in self.grid for end in (axis[0], axis[-1])]
            shaped = image.reshape(len(self.grid[0]), -1).T
            drawn = axes.imshow(shaped, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", **style)
            axes.set(title=title, xlabel=self.axes[0], ylabel=self.axes[1], xlim=extent[:2], ylim=extent[2:])
            axes.label_outer()
            if self.outlines:
                _veil(axes, self.outlines)
            if (observed := self.picture.observations) and bar != "mode":
                dots = observed.points[:, self.shown].T
                if len(observed.values) <= _FEW_READINGS:
                    axes.plot(*dots, "o", markersize=3, color="white", markeredgecolor="black")
                else:
                    axes.plot(*dots, ".", markersize=1.5, markeredgewidth=0, color=COLOURS[1], rasterized=True)
        for axes in panels.flat[len(values) :]:
            axes.set_visible(False)
        figure.colorbar(drawn, ax=panels, label=bar, aspect=12 * rows)

    def _height(self, count: int, columns: int) -> float:
        if self.flat:
            return 3.0
        aspect = float(np.clip(np.ptp(self.grid[1]) / np.ptp(self.grid[0]), 0.3, 0.9))
        return -(-count // columns) * (4.9 / columns * aspect + 0.3) + 0.5

    def eigenvalues(self) -> Plot:
        values = self.picture.eigenvalues
        terms, kept = np.arange(1, len(values) + 1), np.cumsum(values) / self.picture.volume

        def draw(figure: Any) -> None:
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
        modes = self.picture.modes[: 4 if self.flat else 9]
        titles, columns = [f"mode {k + 1}" for k in range(len(modes))], min(3, len(modes))

        def draw(figure: Any) -> None:
            if not self.flat:
                limit = np.abs(modes).max()
                return self._maps(figure, modes, columns, "mode", titles, cmap="RdBu_r", vmin=-limit, vmax=limit)
            axes = figure.subplots()
            for mode, title, line in zip(modes, titles, LINES, strict=False):
                axes.plot(self.grid[0], mode, line, label=title)
            axes.set(xlabel=self.axes[0], ylabel="eigenfunction")
            figure.legend(loc="outside upper center", ncols=4)

        numbers = self.coordinates | dict(zip(titles, modes, strict=True))
        caption = f"The first eigenfunctions of {self.name}.{self.where}"
        return Plot(f"modes_{self.name}", "fields", caption, numbers, draw, self._height(len(modes), columns))

    def variance_lost(self) -> Plot:
        lost = self.picture.variance_lost

        def draw(figure: Any) -> None:
            if not self.flat:
                return self._maps(figure, 100 * lost[None], 1, "variance lost [%]", [""], cmap="viridis", vmin=0)
            axes = figure.subplots()
            axes.plot(self.grid[0], 100 * lost)
            axes.set(xlabel=self.axes[0], ylabel="variance lost [%]", ylim=(0, None))

        caption = (
            f"The discretisation error of {self.name}: the variance that its terms lack at each point.{self.where}"
        )
        numbers = self.coordinates | {"variance_lost": lost}
        return Plot(f"discretisation_error_{self.name}", "fields", caption, numbers, draw, self._height(1, 1))

    def realisations(self) -> Plot:
        values, (low, median, high), observed = self.picture.realisations, self.picture.band, self.picture.observations
        titles = [f"realisation {k + 1}" for k in range(len(values))]

        def draw(figure: Any) -> None:
            if not self.flat:
                return self._maps(
                    figure, values, 2, self.label, titles, cmap="viridis", vmin=values.min(), vmax=values.max()
                )
            axes, x = figure.subplots(), self.grid[0]
            axes.fill_between(x, low, high, color=GREY, alpha=0.18, linewidth=0, label="central 95 %")
            axes.plot(x, values.T, color=COLOURS[0], linewidth=0.6, alpha=0.75)[0].set_label("realisations")
            axes.plot(x, median, color="black", label="median")
            if observed:
                style = {"color": COLOURS[1], "markersize": 6 if len(observed.values) <= _FEW_READINGS else 1.5}
                axes.plot(observed.points[:, 0], observed.values, "o", label="observed", **style)
            axes.set(xlabel=self.axes[0], ylabel=self.label, xlim=(x[0], x[-1]))
            figure.legend(loc="outside upper center", ncols=4)

        numbers = (
            self.coordinates | {"2.5 %": low, "median": median, "97.5 %": high} | dict(zip(titles, values, strict=True))
        )
        caption = f"Realisations of {self.name}{', given its observations' if observed else ''}.{self.where}"
        return Plot(f"realisations_{self.name}", "fields", caption, numbers, draw, self._height(len(values), 2))
