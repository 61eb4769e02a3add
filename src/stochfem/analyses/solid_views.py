"""The panels in which figures show a solid mesh: views of its surface, its plan, and sections.

Each panel is an image whose pixels show the nearest triangle, since matplotlib hides triangles in space wrongly.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.figures import write_out_coordinates
from stochfem.core.number_format import format_coordinate
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.projection import Raster, rasterise
from stochfem.numerics.fem.sections import section_triangles

# The pixels along the longer side of a panel.
_PIXELS = 640
# An axis along which the mesh is this many times shorter than along another is stretched, to about a quarter of that.
_MAX_ASPECT_RATIO = 8
_STRETCHED_ASPECT_RATIO = 4
# The direction towards the viewer of an oblique view, without its signs. No two axes look alike from there.
_OBLIQUE = np.array([0.5, 0.72, 0.48])
# An edge is drawn where the surface turns by an angle with this cosine, or jumps by so many pixels towards the viewer.
_EDGE_COSINE = 0.8
_EDGE_JUMP = 6
# The lines of the mesh cover at most this share of a pixel's colour, and at most the second of a whole panel's.
_LINE_STRENGTH = 0.5
_TOTAL_LINE_STRENGTH = 0.08
# The greys of those lines and of the edges, which show on both pale and dark colours.
_LINE_GREY = 0.45
_EDGE_GREY = 0.3
# The colour of a value that is not known.
_UNKNOWN_COLOUR = "#c4c4c4"
# A value within this share of the range from an extreme belongs to its peak.
_NEARLY_EXTREME = 0.05
# A section lies so many of the mesh's tolerances beside its point, so that it cuts cells and does not just touch them.
_SECTION_SHIFT = 10


def stretch_factors(box: Array) -> Array:
    """Return the round factor by which each axis is stretched, which is 1 unless the mesh is very thin along it."""
    extents = np.diff(box).ravel()
    ratios = extents.max() / np.where(extents > 0, extents, np.inf)
    return np.array([float(f"{r / _STRETCHED_ASPECT_RATIO:.1g}") if r > _MAX_ASPECT_RATIO else 1 for r in ratios])


def panel_shapes(box: Array) -> tuple[float, float]:
    """Return the height over the width of the plan, and of the taller vertical section, limited to what fits a page."""
    x, y, z = np.diff(box).ravel() * stretch_factors(box) + 1e-300
    return float(np.clip(y / x, 0.6, 1.1)), float(np.clip(z / min(x, y), 0.25, 1.0))


def is_surface(mesh: Mesh) -> bool:
    """Return whether the cells of a mesh are triangles or quadrilaterals, and so not solid."""
    return mesh.side_type.axes == 1


def changes(image: Array) -> Array:
    """Return a mask of the pixels that differ from their neighbour below or to the left."""
    return np.asarray((image != np.roll(image, 1, axis=0)) | (image != np.roll(image, 1, axis=1)))


class Panel:
    """Some triangles in a mesh as seen from one direction.

    The rows of `basis` point to the right, upwards and to the viewer. `at_corners` turns values at the mesh's nodes
    into those at the triangles' corners, and `cells` has the cell of each triangle. The nodes are drawn at `points`.
    """

    def __init__(
        self, title: str, basis: Array, points: Array, at_corners: Callable[[Array], Array], cells: Array
    ) -> None:
        self.title = title
        self.basis = basis
        self._at_corners = at_corners
        self._cells = cells
        self.stretch = stretch_factors(np.column_stack([points.min(axis=0), points.max(axis=0)]))
        self.is_oblique = np.count_nonzero(basis) > 3
        # An oblique view has no scales, so its coordinates are stretched. The others stretch their scales.
        self._to_view = basis * self.stretch if self.is_oblique else basis
        view_stretch = np.ones(3) if self.is_oblique else np.abs(basis) @ self.stretch
        projected = self.project(points)
        extents = np.ptp(projected, axis=0)
        self._pixel = (extents * view_stretch)[:2].max() / _PIXELS / view_stretch
        # A margin of two pixels leaves room for the outline.
        self._origin = projected.min(axis=0) - 1.7 * self._pixel
        columns, rows = np.ceil(extents[:2] / self._pixel[:2]).astype(int) + 4
        self.shape = (int(rows), int(columns))
        self._corners = self.in_pixels(at_corners(points))
        self.raster = rasterise(self._corners, self.shape)
        self.is_filled = self.raster.triangles >= 0

    def project(self, points: Array) -> Array:
        """Return the coordinates of points to the right, upwards and towards the viewer, in the panel's scales."""
        return np.asarray(points @ self._to_view.T)

    def in_pixels(self, points: Array) -> Array:
        """Return the column, the row and the nearness of points, all in pixels."""
        return np.asarray((self.project(points) - self._origin) / self._pixel)

    @property
    def extent(self) -> list[float]:
        """The left, right, lower and upper edges of the image, in the panel's scales."""
        lower = self._origin[:2] - self._pixel[:2] / 2
        return list(np.column_stack([lower, lower + self._pixel[:2] * self.shape[::-1]]).ravel())

    def raster_of(self, triangles: Array) -> Raster:
        """Return how other triangles, with the shape (triangles, 3, 3), fall on this panel's pixels."""
        return rasterise(self.in_pixels(triangles), self.shape)

    @cached_property
    def _furthest_nearby(self) -> Array:
        """The nearness of the furthest surface at each pixel and its neighbours."""
        return np.asarray(scipy.ndimage.minimum_filter(self.raster.nearness, 3))

    def shows(self, points: Array) -> Array:
        """Return a mask of the points that the panel's triangles do not hide."""
        columns, rows, nearness = self.in_pixels(points).T
        furthest = self._furthest_nearby[np.rint(rows).astype(int), np.rint(columns).astype(int)]
        return np.asarray(nearness >= furthest - 1)

    def _at_pixels(self, triangle_values: Array, background: float) -> Array:
        """Return an image of values that are given for each triangle."""
        blank = np.full((1, *triangle_values.shape[1:]), background)
        return np.asarray(np.concatenate([triangle_values, blank])[self.raster.triangles])

    @cached_property
    def cells(self) -> Array:
        """The number of the cell that each pixel shows, or -1."""
        return self._at_pixels(self._cells, -1)

    def interpolated(self, nodal: Array) -> Array:
        """Return an image of values that are given at the mesh's nodes, with NaN beside the mesh."""
        corner_values = self._at_corners(nodal[:, None])[..., 0]
        return np.asarray((self._at_pixels(corner_values, np.nan) * self.raster.weights).sum(axis=-1))

    def image(self, values: Array, in_cells: bool) -> Array:
        """Return an image of values at the nodes, or `in_cells`. A pixel is NaN if it is mostly made from NaNs."""
        if in_cells:
            return np.asarray(values[self.cells])
        is_known = np.isfinite(values)
        if is_known.all():
            return self.interpolated(values)
        weights = self.interpolated(1.0 * is_known)
        return np.asarray(self.interpolated(np.where(is_known, values, 0)) / np.where(weights > 0.5, weights, np.nan))

    @cached_property
    def _edges(self) -> Array:
        """A mask of the pixels on the outline of the triangles, and on their sharp edges."""
        normals = np.cross(self._corners[:, 1] - self._corners[:, 0], self._corners[:, 2] - self._corners[:, 0])
        normals = self._at_pixels(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300), 0)
        nearness = np.where(self.is_filled, self.raster.nearness, 0)
        is_edge = changes(self.is_filled)
        for axis in (0, 1):
            cosines = np.abs((normals * np.roll(normals, 1, axis=axis)).sum(axis=-1))
            jumps = np.abs(np.roll(nearness, 1, axis=axis) - 2 * nearness + np.roll(nearness, -1, axis=axis))
            is_edge |= self.is_filled & ((cosines < _EDGE_COSINE) | (jumps > _EDGE_JUMP))
        return is_edge

    def _draw_directions(self, axes: Any) -> None:
        """Draw arrows along x, y and z beside the lower left corner."""
        centre = np.array([-20.0, 0.0])
        for name, direction in zip(AXES, self.basis[:2].T, strict=True):
            arrow = {
                "arrowstyle": "<|-",
                "color": "black",
                "linewidth": 0.6,
                "shrinkA": 0,
                "shrinkB": 0,
                "mutation_scale": 5,
            }
            tip = centre + 21 * direction
            style = {"ha": "center", "va": "center", "fontsize": 8, "bbox": {"pad": 0, "visible": False}}
            axes.annotate(name, centre, tip, xycoords="axes points", arrowprops=arrow, annotation_clip=False, **style)

    def draw(self, axes: Any, colours: Array) -> None:
        """Draw an image of RGB colours with the lines of the mesh, the outline, the title and the scales."""
        shown = np.where(self.is_filled[..., None], colours[..., :3], 1.0)
        is_line = changes(self.cells) & self.is_filled
        strength = min(_LINE_STRENGTH, _TOTAL_LINE_STRENGTH * self.is_filled.sum() / max(1, is_line.sum()))
        shown[is_line] += strength * (_LINE_GREY - shown[is_line])
        shown[self._edges] = _EDGE_GREY
        pixels = (255 * shown).astype(np.uint8)
        axes.imshow(pixels, origin="lower", extent=self.extent, aspect=self._pixel[0] / self._pixel[1])
        axes.set(title=self.title, xlim=self.extent[:2], ylim=self.extent[2:])
        if self.is_oblique:
            axes.set_axis_off()
            self._draw_directions(axes)
            return
        for scale, axis in zip((axes.xaxis, axes.yaxis), np.abs(self.basis).argmax(axis=1), strict=False):
            scale.set_label_text(AXES[axis] + (" (stretched)" if self.stretch[axis] > 1 else ""))
        write_out_coordinates(axes)


class SolidViews:
    """The panels of a solid mesh, or of a surface in space, whose sections pass through the point `focus`.

    The nodes are drawn at `points`, which may be those of a deformed shape.
    """

    def __init__(self, mesh: Mesh, focus: Array, points: Array | None = None) -> None:
        self.mesh = mesh
        self.focus = focus
        self.points = mesh.points if points is None else points
        polygons = Mesh(mesh.points[:, :2], mesh.cells) if is_surface(mesh) else mesh
        self._triangles = polygons.triangles()
        self._cells = polygons.triangle_cells()

    def _surface(self, title: str, basis: Array) -> Panel:
        """Return the panel that shows the surface from one direction."""
        return Panel(title, basis, self.points, lambda nodal: nodal[self._triangles], self._cells)

    def view(self, from_above: bool = True) -> Panel:
        """Return the oblique view from above, or that from the opposite corner.

        The viewer stands to the left and in front, but on the other side if the focus lies in its quarter of the mesh.
        """
        is_far_side = self.focus > self.mesh.box @ [0.25, 0.75] + self.mesh.tolerance
        towards = _OBLIQUE * np.where([*is_far_side[:2], True], 1, -1) * (1 if from_above else -1)
        right = np.cross([0, 0, 1], towards)
        basis = np.array([right, np.cross(towards, right), towards])
        title = "from above" if from_above else "from below and opposite"
        stretched = [axis for axis, factor in zip(AXES, stretch_factors(self.mesh.box), strict=True) if factor > 1]
        title += f" ({', '.join(stretched)} stretched)" if stretched else ""
        return self._surface(title, basis / np.linalg.norm(basis, axis=1, keepdims=True))

    def section(self, axis: int) -> Panel:
        """Return the section through the focus, across one axis."""
        mesh = self.mesh
        position = self.focus[axis]
        inwards = 1 if position < mesh.box[axis].mean() else -1
        heights = mesh.points[:, axis] - position - inwards * _SECTION_SHIFT * mesh.tolerance
        basis = np.eye(3)[[*np.delete([0, 1, 2], axis), axis]]
        _, cells = section_triangles(mesh, heights)
        title = f"section at {AXES[axis]} = {format_coordinate(position)}"
        return Panel(title, basis, self.points, lambda nodal: section_triangles(mesh, heights, nodal)[0], cells)

    def plan(self) -> Panel:
        """Return the horizontal section if the focus is buried and it fills most of the plan, else the top view."""
        above = self._surface("plan", np.eye(3))
        if is_surface(self.mesh) or self.points is not self.mesh.points or above.shows(self.focus[None])[0]:
            return above
        section = self.section(2)
        return section if 2 * section.is_filled.sum() > above.is_filled.sum() else above

    @cached_property
    def map_panels(self) -> list[Panel]:
        """The panels of a map: a view and the plan, and for a solid also two vertical sections."""
        sections = [] if is_surface(self.mesh) else [self.section(1), self.section(0)]
        return [self.view(), self.plan(), *sections]


def sharpest_extreme(points: Array, values: Array) -> Array:
    """Return the point of the least or of the largest value, whichever is confined to a smaller part of the mesh.

    That is the well and not the river. Of several points with that value, it is the one nearest to their middle.
    """
    nearly = _NEARLY_EXTREME * np.ptp(values)
    extreme = min(
        (values.max(), values.min()),
        key=lambda value: float(np.ptp(points[np.abs(values - value) <= nearly], axis=0).sum()),
    )
    candidates = points[values == extreme]
    return np.asarray(candidates[np.linalg.norm(candidates - candidates.mean(axis=0), axis=1).argmin()])


def map_height(mesh: Mesh) -> float:
    """Return the height in inches of a figure that `draw_solid_map` fills."""
    return sum(2.2 * shape + 0.7 for shape in panel_shapes(mesh.box)[: 1 if is_surface(mesh) else 2])


def colour_scale(values: Array, **scale: Any) -> Any:
    """Return matplotlib's map from values to colours, with NaN in grey. `scale` is as in `draw_solid_map`."""
    from matplotlib.cm import ScalarMappable

    colours = ScalarMappable(scale.get("norm"), scale.get("cmap"))
    colours.set_cmap(colours.cmap.with_extremes(bad=_UNKNOWN_COLOUR))
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    colours.set_clim(scale.get("vmin", known.min()), scale.get("vmax", known.max()))
    return colours


def draw_solid_map(
    figure: Any,
    views: SolidViews,
    values: Array,
    title: str,
    in_cells: bool = False,
    extend: str | None = None,
    **scale: Any,
) -> Any:
    """Draw values at the nodes, or `in_cells`, in colour. Return the colour bar, which has this title and these arrows.

    `scale` may give matplotlib's `cmap`, `norm`, `vmin` and `vmax`.
    """
    colours = colour_scale(values, **scale)
    rows = len(views.map_panels) // 2
    grid = figure.subplots(rows, 2, squeeze=False, height_ratios=panel_shapes(views.mesh.box)[:rows])
    bar = figure.colorbar(colours, ax=grid, label=title, aspect=12 * rows, shrink=0.9, extend=extend)
    for axes, panel in zip(grid.flat, views.map_panels, strict=True):
        panel.draw(axes, colours.to_rgba(panel.image(values, in_cells)))
    return bar
