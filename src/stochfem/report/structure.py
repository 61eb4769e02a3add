"""Figures of a model: its mesh with supports and loads, and its deformed shape."""

from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.report.plot import COLOURS, GREY, Plot


def _height(points: Array) -> float:
    width, height = np.ptp(points, axis=0)
    return float(np.clip(5.4 * height / (width or height) + 1.4, 1.9, 6))


def _lines(axes: Any, points: Array, edges: Array, **style: Any) -> None:
    ends = np.concatenate([points[edges], np.full((len(edges), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*ends.T, rasterized=len(edges) > 20_000, **style)


def _axes(figure: Any, sketch: dict[str, Any]) -> Any:
    axes = figure.subplots()
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")
    if not np.ptp(sketch["points"][:, 1]):
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
    return axes


def mesh_plot(sketch: dict[str, Any]) -> Plot:
    points, fixed, loads = sketch["points"], sketch["fixed"], sketch["load_vectors"]
    solid = len(sketch["triangles"]) > 0

    def draw(figure: Any) -> None:
        axes = _axes(figure, sketch)
        _lines(axes, points, sketch["edges"], color=GREY if solid else "black", linewidth=0.4 if solid else 1.4)
        for i, held in enumerate(np.unique(fixed[fixed.any(axis=1)], axis=0)):
            name = ", ".join(np.array(["x", "y", "rotation"])[held])
            marker = {"x": ">", "y": "^"}.get(name, "s" if "rotation" not in name else "D")
            style = {"markersize": 3.5 if solid else 7, "color": COLOURS[(0, 2, 3, 4, 5, 6, 7)[i]], "clip_on": False}
            axes.plot(*points[(fixed == held).all(axis=1)].T, marker, label=f"held in {name}", **style)
        sizes = np.linalg.norm(loads, axis=1)
        if sizes.any():
            shown = np.flatnonzero(sizes > 1e-9 * sizes.max())
            # Of many arrows a few tell as much, but a point load must be among them.
            shown = np.union1d(shown[:: -(-len(shown) // 40)], np.flatnonzero(sizes > 3 * np.median(sizes[shown])))
            arrows = loads[shown] * 0.07 * np.ptp(points, axis=0).max() / sizes.max()
            tails = sketch["load_points"][shown] - arrows
            axes.quiver(
                *tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color=COLOURS[1], width=0.003, zorder=3
            )
            axes.update_datalim(tails)
            axes.plot([], [], marker=r"$\downarrow$", markersize=8, linestyle="", color=COLOURS[1], label="nodal load")
        figure.legend(loc="outside upper center", ncols=4)

    numbers = {"x": points[:, 0], "y": points[:, 1]}
    numbers |= {f"held_{name}": fixed[:, i].astype(int) for i, name in enumerate(("x", "y", "rotation"))}
    numbers |= {"load_x": loads[:, 0], "load_y": loads[:, 1]}
    caption = "The mesh, with its supports and the nodal loads at the means of the inputs."
    return Plot("mesh", "model", caption, numbers, draw, _height(points))


def deformed_plot(sketch: dict[str, Any]) -> Plot:
    points, displacements = sketch["points"], sketch["displacements"]
    sizes = np.linalg.norm(displacements, axis=1)
    scale = float(f"{0.05 * np.ptp(points, axis=0).max() / sizes.max():.1g}") if sizes.any() else 1.0
    moved = points + scale * displacements

    def draw(figure: Any) -> None:
        axes = _axes(figure, sketch)
        if len(sketch["triangles"]):
            filled = axes.tripcolor(
                *moved.T, sketch["triangles"], sizes, shading="gouraud", cmap="viridis", rasterized=True
            )
            _lines(axes, moved, sketch["edges"], color="white", linewidth=0.2, alpha=0.6)
            figure.colorbar(filled, label="displacement", aspect=15)
        else:
            _lines(axes, points, sketch["edges"], color=GREY, linewidth=0.8, linestyle="--")
            _lines(axes, moved, sketch["edges"], color=COLOURS[0])
        axes.set_title(f"displacements magnified {scale:g} times; the largest is {sizes.max():.3g}")

    numbers = {"x": points[:, 0], "y": points[:, 1], "u_x": displacements[:, 0], "u_y": displacements[:, 1]}
    caption = "The deformed shape with every input at its mean and every field variable at zero."
    return Plot("deformed", "model", caption, numbers, draw, _height(points))
