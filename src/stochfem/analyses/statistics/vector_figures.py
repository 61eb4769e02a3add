"""An output with many components: figures along its profile or on its mesh, and a VTU file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import VectorOutput
from stochfem.core.arrays import AXES, Array
from stochfem.core.figures import LINES, Plot, label
from stochfem.models.sketch import Location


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


class VectorFigures:
    """The figures of a vector output: maps if it covers a mesh, and otherwise curves along its profile."""

    def __init__(self, name: str, output: VectorOutput, curves: Curves, location: Location | None) -> None:
        self.name = name
        self.output = output
        self.curves = curves
        self.mesh = location if location and location.cells and location.points.shape[1] == 2 else None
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

    def _draw_maps(self, figure: Any, mesh: Location, images: dict[str, Array], **style: Any) -> None:
        """Draw each titled array of nodal values in colour on the mesh, in panels one above another."""
        panels = figure.subplots(len(images), sharex=True, squeeze=False)[:, 0]
        for axes, (title, values) in zip(panels, images.items(), strict=True):
            image = axes.tripcolor(
                *mesh.points.T, mesh.triangles, np.nan_to_num(values), shading="gouraud", rasterized=True, **style
            )
            axes.set(aspect="equal", xlabel="x", ylabel="y", title=title)
            axes.label_outer()
            figure.colorbar(image, ax=axes, aspect=10)

    def _figure_height(self, panels: int) -> float:
        """Return the height in inches of a figure with so many maps, or the fixed height of a profile's figure."""
        if self.mesh is None:
            return 3.2
        width, height = np.ptp(self.mesh.points, axis=0)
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
        caption = f"The mean and the standard deviation of {self.name}."
        return Plot(f"profile_{self.name}", "answers", caption, numbers, draw, self._figure_height(2))

    def _indices_plot(self) -> Plot:
        """Return the figure of the leading inputs' total Sobol' indices in every component."""
        most_inputs = 3 if self.mesh else 6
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

        caption = f"Total Sobol' indices of the leading inputs for each component of {self.name}."
        numbers = self.coordinates | _component_columns(self.output, self.curves)
        return Plot(
            f"component_indices_{self.name}", "sensitivity", caption, numbers, draw, self._figure_height(len(shown))
        )
