"""Figures of a model in its run at the means: the mesh with supports and loads, the deformed shape, and maps."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.models.sketch import NodalMap, Sketch

_MARKERS = {"held in x": ">", "held in y": "^", "held in x, y": "s"}
_AT_THE_MEANS = "with every input and field at its mean"

# Paul Tol's pale colours, over which lines and marks stay legible.
_FILLS = ["#eeeebb", "#bbccee", "#ccddaa", "#ffcccc", "#cceeff", "#dddddd", "#eeccaa", "#ddccee"]
# Without the colour of the loads.
_MEMBERS = [COLOURS[0], *COLOURS[2:], "#882255"]
_ACTING = [COLOURS[1], COLOURS[4], COLOURS[3], COLOURS[5], COLOURS[2]]
# The most entries of one kind in the legend.
_LISTED = 8


def _segments(axes: Any, segments: Array, **style: Any) -> None:
    ends = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*ends.T, rasterized=len(segments) > 20_000, **style)


def _lines(axes: Any, points: Array, edges: Array, **style: Any) -> None:
    _segments(axes, points[edges], **style)


class ModelFigures:
    def __init__(self, sketch: Sketch, units: dict[str, str]) -> None:
        self.sketch, self.points, self.units = sketch, sketch.points, units
        self.solid, self.coordinates = sketch.triangles is not None, dict(zip("xy", sketch.points.T, strict=True))
        width, height = np.ptp(self.points, axis=0)
        self.to_scale = not self.solid or width < 12 * height
        self.height = float(np.clip(5.4 * height / (width or height) + 1.4, 1.9, 6)) if self.to_scale else 3.0

    def plots(self) -> list[Plot]:
        deformed = [] if self.sketch.displacements is None else [self.deformed(self.sketch.displacements)]
        return [self.mesh(), *deformed, *map(self.nodal_map, self.sketch.maps)]

    def _axes(self, figure: Any) -> Any:
        axes = figure.subplots()
        axes.set(xlabel="x", ylabel="y" if self.to_scale else "y (stretched)")
        axes.ticklabel_format(scilimits=(-3, 6))
        if self.to_scale:
            axes.set_aspect("equal", adjustable="datalim")
        if not np.ptp(self.points[:, 1]):
            axes.yaxis.set_visible(False)
            axes.spines["left"].set_visible(False)
        return axes

    def _arrows(self, axes: Any, loads: Array) -> None:
        sizes = np.linalg.norm(loads, axis=1)
        shown = np.flatnonzero(sizes > 1e-9 * sizes.max())
        # Of many arrows a few tell as much, but a point load must be among them.
        if len(shown) > 40:
            along = shown[np.argsort(-sizes[shown], kind="stable")]
            squares = np.floor(self.points[along] / (np.ptp(self.points[shown], axis=0).max() / 20 or 1))
            spaced = along[np.unique(squares, axis=0, return_index=True)[1]]
            shown = np.union1d(spaced, np.flatnonzero(sizes > 5 * np.median(sizes[shown])))
        arrows = loads[shown] * 0.07 * np.ptp(self.points, axis=0).max() / sizes.max()
        tails = self.points[shown] - arrows
        axes.quiver(
            *tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color=COLOURS[1], width=0.003, zorder=3
        )
        axes.update_datalim(tails)
        axes.plot([], [], marker=r"$\downarrow$", markersize=8, linestyle="", color=COLOURS[1], label="nodal load")

    def _materials(self, axes: Any) -> None:
        """Few materials are named in the legend. Many are numbered where they lie."""
        from matplotlib.colors import ListedColormap

        sketch, few = self.sketch, len(self.sketch.fillings) <= _LISTED
        for i, filling in enumerate(sketch.fillings):
            own, named = sketch.materials == i if sketch.materials is not None else slice(None), label(filling.material)
            if sketch.triangles is None:
                colour = _MEMBERS[i % 8] if len(sketch.fillings) > 1 else "black"
                _lines(axes, self.points, sketch.edges[own], color=colour, linewidth=1.4, label=named if few else None)
                continue
            corners = self.points[sketch.triangles[own]]
            if len(corners):
                cells = sketch.triangles[own]
                axes.tripcolor(
                    *self.points.T,
                    cells,
                    np.zeros(len(cells)),
                    cmap=ListedColormap([_FILLS[i % 8]]),
                    rasterized=True,
                    zorder=0,
                )
            if few:
                axes.fill([], [], facecolor=_FILLS[i % 8], edgecolor=GREY, linewidth=0.4, label=named)
            elif len(corners):
                centres = corners.mean(axis=1)
                spot = centres.mean(axis=0) + np.ptp(centres, axis=0) * [0.08 * (i % 5 - 2), 0]
                nearest = centres[np.abs((centres - spot) / np.ptp(self.points, axis=0)).sum(axis=1).argmin()]
                axes.annotate(str(i + 1), nearest, ha="center", va="center", fontsize=8)
        if self.solid:
            _lines(axes, self.points, sketch.edges, color=GREY, linewidth=0.3 if len(sketch.edges) < 20_000 else 0.05)
        if sketch.interfaces is not None and len(sketch.interfaces):
            _segments(axes, sketch.interfaces, color="black", linewidth=0.9, label="boundary of a layer")

    def _acting(self, axes: Any) -> None:
        if self.sketch.water is not None:
            axes.plot(*self.sketch.water.T, color=COLOURS[0], linestyle="--", linewidth=1.2, label="water level")
        for i, (name, segments) in enumerate(self.sketch.lines.items()):
            if not len(segments):
                continue
            style = {"color": "black" if name == "cut" else _ACTING[i % 5], "clip_on": False, "zorder": 2.2}
            named = name if i < _LISTED or name == "cut" else None
            if (segments[:, 0] == segments[:, 1]).all():
                axes.plot(
                    *segments[:, 0].T, marker=r"$\circlearrowleft$", markersize=14, linestyle="", label=named, **style
                )
            else:
                _segments(
                    axes,
                    segments,
                    linewidth=2 if name == "cut" else 7,
                    alpha=0.6,
                    solid_capstyle="butt",
                    label=named,
                    **style,
                )

    def _outputs(self, axes: Any) -> None:
        for i, (name, points) in enumerate(self.sketch.outputs.items()):
            whole = len(points) == len(self.points) and self.solid
            shown = points[:0] if whole else points[:: -(-len(points) // 150)]
            named = label(f"output {name}{', everywhere' if whole else ''}") if i < _LISTED else None
            style = {"markersize": 8 if len(points) == 1 else 3.5, "markeredgewidth": 1.2 if len(points) == 1 else 0.6}
            axes.plot(
                *shown.T,
                "ox+*pP1h"[i % 8],
                color="black",
                fillstyle="none",
                clip_on=False,
                zorder=4,
                label=named,
                **style,
            )

    def mesh(self) -> Plot:
        marks, loads = self.sketch.marks, self.sketch.loads
        counts = (len(some) for some in (self.sketch.fillings, self.sketch.lines, self.sketch.outputs))
        entries = 1 + len(marks) + sum(min(_LISTED, count) for count in counts)

        def draw(figure: Any) -> None:
            self._materials(axes := self._axes(figure))
            for (name, nodes), colour in zip(marks.items(), COLOURS[:1] + COLOURS[2:], strict=False):
                style = {"markersize": 3.5 if self.solid else 7, "color": colour, "clip_on": False, "zorder": 2.5}
                axes.plot(*self.points[nodes].T, _MARKERS.get(name, "D"), label=name, **style)
            self._acting(axes)
            if loads is not None and loads.any():
                self._arrows(axes, loads)
            self._outputs(axes)
            figure.legend(loc="outside upper center", ncols=3, fontsize=9)

        numbers = self.coordinates | {
            name: np.bincount(nodes, minlength=len(self.points)) for name, nodes in marks.items()
        }
        if loads is not None:
            numbers |= {"load_x": loads[:, 0], "load_y": loads[:, 1]}
        return Plot(
            "mesh",
            "model",
            "The materials, supports, loads and outputs as they were applied, at the means of the inputs.",
            numbers,
            draw,
            self.height + 0.19 * (entries // 3),
        )

    def deformed(self, displacements: Array) -> Plot:
        edges = self.sketch.edges
        sizes = np.linalg.norm(displacements, axis=1)
        scale = float(f"{0.05 * np.ptp(self.points, axis=0).max() / sizes.max():.1g}") if sizes.any() else 1.0
        moved = self.points + scale * displacements

        def draw(figure: Any) -> None:
            axes = self._axes(figure)
            if self.solid:
                filled = axes.tripcolor(*moved.T, self.sketch.triangles, sizes, shading="gouraud", rasterized=True)
                _lines(axes, moved, edges, color="white", linewidth=0.2, alpha=0.6)
                figure.colorbar(filled, label="displacement", aspect=15)
            else:
                _lines(axes, self.points, edges, color=GREY, linewidth=0.8, linestyle="--")
                _lines(axes, moved, edges, color=COLOURS[0])
            axes.set_title(f"displacements magnified {scale:g} times; the largest is {sizes.max():.3g}")

        numbers = self.coordinates | {"u_x": displacements[:, 0], "u_y": displacements[:, 1]}
        return Plot("deformed", "model", f"The deformed shape {_AT_THE_MEANS}.", numbers, draw, self.height)

    def nodal_map(self, drawn: NodalMap) -> Plot:
        """A logarithmic map covers four decades; an undershoot at an outlet takes the lowest colour."""
        values, logarithmic, title = drawn.values, drawn.logarithmic, drawn.title

        def draw(figure: Any) -> None:
            axes = self._axes(figure)
            shown = np.maximum(values, 1e-4 * np.abs(values).max()) if logarithmic else values
            style = {"shading": "gouraud", "rasterized": True, "norm": "log" if logarithmic else None}
            filled = axes.tripcolor(*self.points.T, self.sketch.triangles, shown, **style)
            axes.margins(0)
            figure.colorbar(filled, label=label(title, self.units.get(drawn.output or "")), aspect=15)

        return Plot(
            f"map_{title}",
            "model",
            f"The {title} {_AT_THE_MEANS}.",
            self.coordinates | {title: values},
            draw,
            self.height,
        )
