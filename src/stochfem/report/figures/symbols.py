"""The colours, marks, arrows and words that the figures of plane and of solid structures share."""

from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.figures import COLOURS, label
from stochfem.models.sketch import NodalMap, Sketch

AT_THE_MEANS = "with every input and field at its mean"
MESH_CAPTION = f"The materials, supports, loads and output points as the model applies them, {AT_THE_MEANS}."
# The marker for each kind of support, by the label that the models give it. Any other label gets a diamond.
PLANE_SUPPORT_MARKERS = {"fixed in x": ">", "fixed in y": "^", "fixed in x, y": "s"}
SOLID_SUPPORT_MARKERS = {"fixed in x": ">", "fixed in y": "<", "fixed in z": "^", "fixed in x, y, z": "s"}
# The colours of supports leave out the colour of the loads.
SUPPORT_COLOURS = COLOURS[:1] + COLOURS[2:]
# Paul Tol's pale colours, over which lines and marks stay legible.
MATERIAL_COLOURS = ["#eeeebb", "#bbccee", "#ccddaa", "#ffcccc", "#cceeff", "#dddddd", "#eeccaa", "#ddccee"]
# The most entries of one kind in the legend.
MAX_LEGEND_ENTRIES = 8
# This many lines are drawn thinner, and as pixels so that a PDF stays small.
MANY_LINES = 20_000
_OUTPUT_MARKERS = "ox+*pP1h"
# The colours of the lines and patches on which loads and boundary conditions act.
_BOUNDARY_COLOURS = [COLOURS[1], COLOURS[4], COLOURS[3], COLOURS[5], COLOURS[2], COLOURS[0], "#882255"]
# The largest drawn displacement, as a share of the size of the structure.
_DRAWN_DISPLACEMENT = 0.05
# A logarithmic map reaches down to this share of its largest value, which is four decades.
_LOG_MAP_RANGE = 1e-4


def draw_segments(axes: Any, segments: Array, **style: Any) -> None:
    """Draw straight segments, of shape (segments, 2, 2), as one line with gaps, which is much faster than many."""
    gaps = np.full((len(segments), 1, 2), np.nan)
    points = np.concatenate([segments, gaps], axis=1).reshape(-1, 2)
    axes.plot(*points.T, rasterized=len(segments) > MANY_LINES, **style)


def draw_arrows(axes: Any, tips: Array, arrows: Array, width: float) -> None:
    """Draw loads as arrows that end at these points. Their width is a share of that of the axes."""
    tails = tips - arrows
    axes.quiver(*tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color=COLOURS[1], width=width, zorder=3)
    axes.update_datalim(tails)


def name_arrows(axes: Any) -> None:
    """Enter the arrows of the loads in the legend."""
    axes.plot([], [], marker=r"$\downarrow$", markersize=8, linestyle="", color=COLOURS[1], label="nodal load")


def boundary_colour(name: str, index: int) -> str:
    """Return the colour of a cut in the mesh, or of the place of a load or a boundary condition."""
    return "black" if name == "cut" else _BOUNDARY_COLOURS[index % len(_BOUNDARY_COLOURS)]


def output_style(index: int, name: str, point_count: int, is_everywhere: bool) -> tuple[str | None, dict[str, Any]]:
    """Return an output's entry in the legend, if there is room for it, and the style of its marks."""
    title = f"output {name}, everywhere" if is_everywhere else f"output {name}"
    style = {
        "marker": _OUTPUT_MARKERS[index % len(_OUTPUT_MARKERS)],
        "color": "black",
        "fillstyle": "none",
        "zorder": 4,
        "markersize": 8 if point_count == 1 else 3.5,
        "markeredgewidth": 1.2 if point_count == 1 else 0.6,
    }
    return label(title) if index < MAX_LEGEND_ENTRIES else None, style


def legend_height(sketch: Sketch) -> float:
    """Return the height in inches that the legend of a structure takes beyond its first row."""
    counts = (len(sketch.fillings), len(sketch.lines) + len(sketch.patches), len(sketch.outputs))
    entries = 1 + len(sketch.marks) + sum(min(MAX_LEGEND_ENTRIES, count) for count in counts)
    entries += sketch.hinges is not None
    return 0.19 * (entries // 3)


def by_axis(prefix: str, vectors: Array) -> dict[str, Array]:
    """Return the components of some vectors as columns, each headed by the prefix and its axis."""
    return {f"{prefix}{axis}": column for axis, column in zip(AXES, vectors.T, strict=False)}


def mesh_numbers(sketch: Sketch) -> dict[str, Array]:
    """Return the columns of the figure of a structure: each node's coordinates, its marks and its load."""
    marks = {name: np.bincount(nodes, minlength=len(sketch.points)) for name, nodes in sketch.marks.items()}
    return by_axis("", sketch.points) | marks | ({} if sketch.loads is None else by_axis("load_", sketch.loads))


def magnification(points: Array, displacements: Array) -> float:
    """Return the round factor by which the displacements of these points are magnified, so that they can be seen."""
    largest = np.linalg.norm(displacements, axis=1).max()
    return float(f"{_DRAWN_DISPLACEMENT * np.ptp(points, axis=0).max() / largest:.1g}") if largest else 1.0


def deformed_title(scale: float, displacements: Array) -> str:
    """Return the title of a deformed shape, with its magnification and its largest displacement."""
    largest = np.linalg.norm(displacements, axis=1).max()
    return f"displacements magnified {scale:g} times; the largest is {largest:.3g}"


def shown_values(quantity: NodalMap) -> Array:
    """Return the values that a map shows.

    On a logarithmic scale, very small and negative values, such as an undershoot at an outlet, take the lowest colour.
    """
    values = quantity.values
    return np.maximum(values, _LOG_MAP_RANGE * np.abs(values).max()) if quantity.logarithmic else values
