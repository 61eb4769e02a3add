"""An output with many components: figures along its profile or on its mesh, and a VTU file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.analyses.solid_views import SolidViews, draw_solid_map, map_height, stretch_factors
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import VectorOutput
from stochfem.core.arrays import AXES, Array
from stochfem.core.figures import LINES, Plot, label, write_out_coordinates
from stochfem.core.number_format import format_coordinate
from stochfem.models.sketch import Location
from stochfem.numerics.fem.mesh import Mesh


def _component_columns(output: VectorOutput, curves: Curves) -> dict[str, Array]:
    """Return each component's mean, std and Sobol' indices, as arrays by their headings."""
    first = {f"first {name}": shares for name, shares in curves.first.items()}
    total = {f"total {name}": shares for name, shares in curves.total.items()}
    return {"mean": output.mean, "std": output.std} | first | total


def write_vtu(path: Path, output: VectorOutput, curves: Curves, location: Location | None) -> None:
    """Write a vector's moments and Sobol' indices to a VTU file, on its mesh or else along a line of its components."""
    import meshio

    count = output.components
    location = location or Location(points=np.arange(1.0, count + 1)[:, None] * [1, 0])
    cells = location.cells or {"line": np.arange(count - 1)[:, None] + [0, 1]}
    points = np.pad(location.points, [(0, 0), (0, 3 - location.points.shape[1])])
    meshio.vtu.write(path, meshio.Mesh(points, list(cells.items()), point_data=_component_columns(output, curves)))


def _spanned_axes(mesh: Mesh) -> list[int]:
    """Return the axes along which a mesh extends. They are two for a plane mesh and for a level or upright face."""
    return [axis for axis, (lower, upper) in enumerate(mesh.box) if upper - lower > mesh.tolerance]


class VectorFigures:
    """The figures of a vector output: maps if it covers a surface or a volume, and otherwise curves along its line."""

    def __init__(self, name: str, output: VectorOutput, curves: Curves, location: Location | None) -> None:
        self.name = name
        self.output = output
        self.curves = curves
        self.mesh = None
        self.remark = ""
        if location and location.cells:
            self.mesh = Mesh(location.points, {kind: c for kind, c in location.cells.items() if kind != "vertex"})
            if "vertex" in location.cells:
                self.remark = f" {len(location.cells['vertex']):,} nodes lie in no whole cell here, and are not drawn."
        self.label = label(name, output.unit)
        self.coordinates: dict[str, Array] = {"component": np.arange(1, output.components + 1)}
        self.axis = "component"
        if location:
            self.coordinates |= dict(zip(AXES, location.points.T, strict=False))
            longer_axis = AXES[np.ptp(location.points, axis=0).argmax()]
            self.axis = location.axis or longer_axis
            self.coordinates.setdefault(self.axis, location.points[:, 0])

    def plots(self) -> list[Plot]:
        """Return the figure of the mean and the std, and that of the Sobol' indices if there are any."""
        plots = [self._moments_plot()]
        if self.curves.total:
            plots.append(self._indices_plot())
        return plots

    def _draw_maps(self, figure: Any, mesh: Mesh, images: dict[str, Array], **style: Any) -> None:
        """Draw each titled array of nodal values in colour on the mesh, one above another.

        The sections of a solid all pass through the point at which the output has its largest std.
        """
        shown_axes = _spanned_axes(mesh)
        if len(shown_axes) == 3:
            views = SolidViews(mesh, mesh.points[np.nan_to_num(self.output.std).argmax()])
            parts = figure.subfigures(len(images), squeeze=False).flat
            for part, (title, values) in zip(parts, images.items(), strict=True):
                draw_solid_map(part, views, np.nan_to_num(values), title, **style)
            return
        flat = Mesh(mesh.points[:, shown_axes], mesh.cells)
        aspect = "auto" if mesh.axes == 3 and stretch_factors(mesh.box).max() > 1 else "equal"
        panels = figure.subplots(len(images), sharex=True, squeeze=False)[:, 0]
        for axes, (title, values) in zip(panels, images.items(), strict=True):
            image = axes.tripcolor(
                *flat.points.T, flat.triangles(), np.nan_to_num(values), shading="gouraud", rasterized=True, **style
            )
            for across in set(range(mesh.axes)) - set(shown_axes):
                title += f" at {AXES[across]} = {format_coordinate(mesh.points[0, across])}"
            axes.set(aspect=aspect, xlabel=AXES[shown_axes[0]], ylabel=AXES[shown_axes[1]], title=title)
            write_out_coordinates(axes)
            axes.label_outer()
            figure.colorbar(image, ax=axes, aspect=10)

    def _figure_height(self, panels: int) -> float:
        """Return the height in inches of a figure with so many maps, or the fixed height of a profile's figure."""
        if self.mesh is None:
            return 3.2
        extents = np.diff(self.mesh.box).ravel()[_spanned_axes(self.mesh)]
        if len(extents) == 3:
            return panels * map_height(self.mesh)
        width, height = extents
        return 0.5 + panels * float(np.clip(4.9 * height / width + 0.4, 1.2, 2.8))

    def _moments_plot(self) -> Plot:
        """Return the figure of the mean and the standard deviation of every component."""
        mean = self.output.mean
        std = self.output.std
        along = self.coordinates[self.axis]

        def draw(figure: Any) -> None:
            """Draw two maps, or else the mean as a curve inside a band of one standard deviation."""
            if self.mesh:
                images = {f"mean of {self.label}": mean, f"standard deviation of {self.label}": std}
                self._draw_maps(figure, self.mesh, images)
                return
            axes = figure.subplots()
            axes.fill_between(
                along, mean - std, mean + std, alpha=0.2, linewidth=0, label="one standard deviation either way"
            )
            axes.plot(along, mean, label="mean")
            axes.set(xlabel=self.axis, ylabel=self.label)
            figure.legend(loc="outside upper center", ncols=2)

        numbers = self.coordinates | {"mean": mean, "std": std}
        caption = f"The mean and the standard deviation of {self.name}.{self.remark}"
        return Plot(f"profile_{self.name}", "answers", caption, numbers, draw, self._figure_height(2))

    def _indices_plot(self) -> Plot:
        """Return the figure of the leading inputs' total Sobol' indices in every component."""
        most_inputs = 6
        if self.mesh:
            most_inputs = 3 if len(_spanned_axes(self.mesh)) == 2 else 2
        shown = dict(list(self.curves.total.items())[:most_inputs])

        def draw(figure: Any) -> None:
            """Draw a map, or else a curve, for each input."""
            if self.mesh:
                images = {f"total Sobol' index of {name[:30]}": shares for name, shares in shown.items()}
                self._draw_maps(figure, self.mesh, images, vmin=0, vmax=1)
                return
            axes = figure.subplots()
            for i, (name, shares) in enumerate(shown.items()):
                axes.plot(self.coordinates[self.axis], shares, LINES[i % 4], label=label(name[:30]))
            axes.set(xlabel=self.axis, ylabel=f"total Sobol' index of {self.name}", ylim=(0, 1.02))
            figure.legend(loc="outside upper center", ncols=min(6, len(shown)))

        caption = f"Total Sobol' indices of the leading inputs for each component of {self.name}.{self.remark}"
        numbers = self.coordinates | _component_columns(self.output, self.curves)
        return Plot(
            f"component_indices_{self.name}", "sensitivity", caption, numbers, draw, self._figure_height(len(shown))
        )
