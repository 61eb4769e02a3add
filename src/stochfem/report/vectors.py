"""An output with many components: figures along its profile or on its mesh, and a VTU file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.report.plot import LINES, Plot, label

# A model's `locations` entry, or None for an output that has no place.
Location = dict[str, Any] | None


def _columns(output: dict[str, Any], details: dict[str, Any]) -> dict[str, Array]:
    indices = {
        f"{kind} {name}": shares for kind in ("first", "total") for name, shares in details.get(kind, {}).items()
    }
    return {"mean": output["mean"], "std": output["std"]} | indices


def write_vtu(path: Path, output: dict[str, Any], details: dict[str, Any], location: Location) -> None:
    import meshio

    count = output["components"]
    location = location or {"points": np.arange(1.0, count + 1)[:, None] * [1, 0]}
    cells = location.get("cells") or {"line": np.arange(count - 1)[:, None] + [0, 1]}
    points = np.column_stack([location["points"], np.zeros(count)])
    meshio.vtu.write(path, meshio.Mesh(points, list(cells.items()), point_data=_columns(output, details)))


class VectorFigures:
    def __init__(self, name: str, output: dict[str, Any], details: dict[str, Any], location: Location) -> None:
        self.name, self.output, self.details, self.location = name, output, details, location or {}
        self.label = label(name, output["unit"])
        self.coordinates: dict[str, Array] = {"component": np.arange(1, output["components"] + 1)}
        self.axis = "component"
        if location:
            self.coordinates |= dict(zip("xy", location["points"].T, strict=True))
            self.axis = location.get("axis") or "xy"[np.ptp(location["points"], axis=0).argmax()]
            self.coordinates.setdefault(self.axis, location["points"][:, 0])

    def plots(self) -> list[Plot]:
        return [self.moments()] + ([self.indices()] if self.details.get("total") else [])

    def _maps(self, figure: Any, images: dict[str, Array], **style: Any) -> None:
        panels = figure.subplots(len(images), sharex=True, squeeze=False)[:, 0]
        for axes, (title, values) in zip(panels, images.items(), strict=True):
            points, triangles = self.location["points"].T, self.location["triangles"]
            drawn = axes.tripcolor(
                *points, triangles, np.nan_to_num(values), shading="gouraud", rasterized=True, **style
            )
            axes.set(aspect="equal", xlabel="x", ylabel="y", title=title)
            axes.label_outer()
            figure.colorbar(drawn, ax=axes, aspect=10)

    def _height(self, panels: int) -> float:
        if "cells" not in self.location:
            return 3.2
        width, height = np.ptp(self.location["points"], axis=0)
        return 0.5 + panels * float(np.clip(4.9 * height / width + 0.4, 1.2, 2.8))

    def moments(self) -> Plot:
        mean, std, along = self.output["mean"], self.output["std"], self.coordinates[self.axis]

        def draw(figure: Any) -> None:
            if "cells" in self.location:
                return self._maps(figure, {f"mean of {self.label}": mean, f"standard deviation of {self.label}": std})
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
        shown = dict(list(self.details["total"].items())[: 3 if "cells" in self.location else 6])

        def draw(figure: Any) -> None:
            if "cells" in self.location:
                return self._maps(
                    figure, {f"total Sobol' index of {name[:30]}": v for name, v in shown.items()}, vmin=0, vmax=1
                )
            axes = figure.subplots()
            for i, (name, shares) in enumerate(shown.items()):
                axes.plot(self.coordinates[self.axis], shares, LINES[i % 4], label=name[:30])
            axes.set(xlabel=self.axis, ylabel=f"total Sobol' index of {self.name}", ylim=(0, 1.02))
            figure.legend(loc="outside upper center", ncols=min(6, len(shown)))

        caption = f"Total Sobol' indices of the leading inputs for each component of {self.name}."
        numbers = self.coordinates | _columns(self.output, self.details)
        return Plot(f"component_indices_{self.name}", "sensitivity", caption, numbers, draw, self._height(len(shown)))
