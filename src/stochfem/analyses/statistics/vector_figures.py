"""An output with many components: figures along its profile or on its mesh, and a VTU file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import VectorOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import LINES, Plot, label
from stochfem.models.sketch import Location


def _columns(output: VectorOutput, curves: Curves) -> dict[str, Array]:
    first = {f"first {name}": shares for name, shares in curves.first.items()}
    total = {f"total {name}": shares for name, shares in curves.total.items()}
    return {"mean": output.mean, "std": output.std} | first | total


def write_vtu(path: Path, output: VectorOutput, curves: Curves, location: Location | None) -> None:
    import meshio

    count = output.components
    location = location or Location(points=np.arange(1.0, count + 1)[:, None] * [1, 0])
    cells = location.cells or {"line": np.arange(count - 1)[:, None] + [0, 1]}
    points = np.column_stack([location.points, np.zeros(count)])
    meshio.vtu.write(path, meshio.Mesh(points, list(cells.items()), point_data=_columns(output, curves)))


class VectorFigures:
    def __init__(self, name: str, output: VectorOutput, curves: Curves, location: Location | None) -> None:
        self.name, self.output, self.curves = name, output, curves
        self.mesh = location if location and location.cells else None
        self.label = label(name, output.unit)
        self.coordinates: dict[str, Array] = {"component": np.arange(1, output.components + 1)}
        self.axis = "component"
        if location:
            self.coordinates |= dict(zip("xy", location.points.T, strict=True))
            self.axis = location.axis or "xy"[np.ptp(location.points, axis=0).argmax()]
            self.coordinates.setdefault(self.axis, location.points[:, 0])

    def plots(self) -> list[Plot]:
        return [self.moments()] + ([self.indices()] if self.curves.total else [])

    def _maps(self, figure: Any, mesh: Location, images: dict[str, Array], **style: Any) -> None:
        panels = figure.subplots(len(images), sharex=True, squeeze=False)[:, 0]
        for axes, (title, values) in zip(panels, images.items(), strict=True):
            drawn = axes.tripcolor(
                *mesh.points.T, mesh.triangles, np.nan_to_num(values), shading="gouraud", rasterized=True, **style
            )
            axes.set(aspect="equal", xlabel="x", ylabel="y", title=title)
            axes.label_outer()
            figure.colorbar(drawn, ax=axes, aspect=10)

    def _height(self, panels: int) -> float:
        if self.mesh is None:
            return 3.2
        width, height = np.ptp(self.mesh.points, axis=0)
        return 0.5 + panels * float(np.clip(4.9 * height / width + 0.4, 1.2, 2.8))

    def moments(self) -> Plot:
        mean, std, along = self.output.mean, self.output.std, self.coordinates[self.axis]

        def draw(figure: Any) -> None:
            if self.mesh:
                return self._maps(
                    figure, self.mesh, {f"mean of {self.label}": mean, f"standard deviation of {self.label}": std}
                )
            axes = figure.subplots()
            axes.fill_between(
                along, mean - std, mean + std, alpha=0.2, linewidth=0, label="one standard deviation either way"
            )
            axes.plot(along, mean, label="mean")
            axes.set(xlabel=self.axis, ylabel=self.label)
            figure.legend(loc="outside upper center", ncols=2)

        numbers = self.coordinates | {"mean": mean, "std": std}
        caption = f"The mean and the standard deviation of {self.name}."
        return Plot(f"profile_{self.name}", "answers", caption, numbers, draw, self._height(2))

    def indices(self) -> Plot:
        shown = dict(list(self.curves.total.items())[: 3 if self.mesh else 6])

        def draw(figure: Any) -> None:
            if self.mesh:
                return self._maps(
                    figure,
                    self.mesh,
                    {f"total Sobol' index of {name[:30]}": v for name, v in shown.items()},
                    vmin=0,
                    vmax=1,
                )
            axes = figure.subplots()
            for i, (name, shares) in enumerate(shown.items()):
                axes.plot(self.coordinates[self.axis], shares, LINES[i % 4], label=label(name[:30]))
            axes.set(xlabel=self.axis, ylabel=f"total Sobol' index of {self.name}", ylim=(0, 1.02))
            figure.legend(loc="outside upper center", ncols=min(6, len(shown)))

        caption = f"Total Sobol' indices of the leading inputs for each component of {self.name}."
        numbers = self.coordinates | _columns(self.output, self.curves)
        return Plot(f"component_indices_{self.name}", "sensitivity", caption, numbers, draw, self._height(len(shown)))
