"""Figures of a model in its run at the means: the mesh with supports and loads, the deformed shape, and maps."""

from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.report.plot import COLOURS, GREY, Plot, label

_MARKERS = {"held in x": ">", "held in y": "^", "held in x, y": "s"}
_AT_THE_MEANS = "with every input at its mean and every field variable at zero"


def _lines(axes: Any, points: Array, edges: Array, **style: Any) -> None:
    ends = np.concatenate([points[edges], np.full((len(edges), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*ends.T, rasterized=len(edges) > 20_000, **style)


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
        shown = np.union1d(shown[:: -(-len(shown) // 40)], np.flatnonzero(sizes > 5 * np.median(sizes[shown])))
        arrows = loads[shown] * 0.07 * np.ptp(self.points, axis=0).max() / sizes.max()
        tails = self.points[shown] - arrows
        axes.quiver(
            *tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color=COLOURS[1], width=0.003, zorder=3
        )
        axes.update_datalim(tails)
        axes.plot([], [], marker=r"$\downarrow$", markersize=8, linestyle="", color=COLOURS[1], label="nodal load")

    def mesh(self) -> Plot:
        marks, loads = self.sketch.marks, self.sketch.loads

        def draw(figure: Any) -> None:
            axes = self._axes(figure)
            _lines(
                axes,
                self.points,
                self.sketch.edges,
                color=GREY if self.solid else "black",
                linewidth=0.4 if self.solid else 1.4,
            )
            for (name, nodes), colour in zip(marks.items(), COLOURS[:1] + COLOURS[2:], strict=False):
                style = {"markersize": 3.5 if self.solid else 7, "color": colour, "clip_on": False}
                axes.plot(*self.points[nodes].T, _MARKERS.get(name, "D"), label=name, **style)
            if loads is not None and loads.any():
                self._arrows(axes, loads)
            figure.legend(loc="outside upper center", ncols=4)

        numbers = self.coordinates | {
            name: np.bincount(nodes, minlength=len(self.points)) for name, nodes in marks.items()
        }
        if loads is not None:
            numbers |= {"load_x": loads[:, 0], "load_y": loads[:, 1]}
        return Plot(
            "mesh",
            "model",
            "The mesh, with its boundary conditions at the means of the inputs.",
            numbers,
            draw,
            self.height,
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
