"""The figures of an output with many components: curves along its line, or maps on its mesh."""

from typing import Any

import numpy as np

from stochfem.analyses.maps import Maps
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import VectorOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import LINES, Plot, label
from stochfem.models.sketch import Location
from stochfem.numerics.surrogates.vector import POOR_COMPONENT_ERROR


def component_columns(output: VectorOutput, curves: Curves) -> dict[str, Array]:
    """Return each component's mean, std, Sobol' indices and surrogate's error, as arrays by their headings."""
    first = {f"first {name}": shares for name, shares in curves.first.items()}
    total = {f"total {name}": shares for name, shares in curves.total.items()}
    # The summary has no std for an output that the model knows to vary by round-off alone.
    indices = {heading: np.where(output.std > 0, shares, np.nan) for heading, shares in (first | total).items()}
    errors = {} if curves.errors is None else {"surrogate error": curves.errors}
    return {"mean": output.mean, "std": output.std} | indices | errors


class VectorFigures:
    """The figures of a vector output: maps if it covers a surface or a volume, and otherwise curves along its line.

    The sections of a solid all pass through the point at which the output has its largest std.
    """

    def __init__(self, name: str, output: VectorOutput, curves: Curves, location: Location | None) -> None:
        self.name = name
        self.output = output
        self.curves = curves
        self.maps = Maps(location, output.components)
        self.label = label(name, output.unit)

    def plots(self) -> list[Plot]:
        """Return the figure of the mean and the std, and that of the Sobol' indices if any are known."""
        plots = [self._moments_plot()]
        if any(np.isfinite(shares).any() for shares in self.curves.total.values()):
            plots.append(self._indices_plot())
        return plots

    def _moments_plot(self) -> Plot:
        """Return the figure of the mean and the standard deviation of every component."""
        maps = self.maps
        mean = self.output.mean
        std = self.output.std

        def draw(figure: Any) -> None:
            """Draw two maps, or else the mean as a curve inside a band of one standard deviation."""
            if maps.mesh:
                maps.draw(figure, {f"mean of {self.label}": mean, f"standard deviation of {self.label}": std}, std)
                return
            axes = figure.subplots()
            along, lower = maps.curve(mean - std)
            _, upper = maps.curve(mean + std)
            axes.fill_between(along, lower, upper, alpha=0.2, linewidth=0, label="one standard deviation either way")
            axes.plot(*maps.curve(mean), label="mean")
            axes.set(xlabel=maps.axis, ylabel=self.label)
            figure.legend(loc="outside upper center", ncols=2)

        numbers = maps.coordinates | {"mean": mean, "std": std}
        caption = f"The mean and the standard deviation of {self.name}.{maps.remark}"
        poor = 0 if self.curves.errors is None else np.count_nonzero(self.curves.errors > POOR_COMPONENT_ERROR)
        if poor:
            caption += (
                f" In {poor:,} of {len(std):,} components the surrogate misses over {100 * POOR_COMPONENT_ERROR:g} % "
                "of the variance, and the standard deviation may be too low."
            )
        return Plot(f"profile_{self.name}", "answers", caption, numbers, draw, maps.height(2))

    def _indices_plot(self) -> Plot:
        """Return the figure of the leading inputs' total Sobol' indices in every component."""
        maps = self.maps
        most_inputs = 6
        if maps.mesh:
            most_inputs = 2 if maps.is_solid else 3
        shown = dict(list(self.curves.total.items())[:most_inputs])

        def draw(figure: Any) -> None:
            """Draw a map, or else a curve, for each input."""
            if maps.mesh:
                images = {f"total Sobol' index of {label(name[:30])}": shares for name, shares in shown.items()}
                maps.draw(figure, images, self.output.std, vmin=0, vmax=1)
                return
            axes = figure.subplots()
            for i, (name, shares) in enumerate(shown.items()):
                axes.plot(*maps.curve(shares), LINES[i % 4], label=label(name[:30]))
            axes.set(xlabel=maps.axis, ylabel=f"total Sobol' index of {self.name}", ylim=(0, 1.02))
            figure.legend(loc="outside upper center", ncols=min(6, len(shown)))

        caption = f"Total Sobol' indices of the leading inputs for each component of {self.name}.{maps.remark}"
        if any(np.isnan(shares).any() for shares in shown.values()):
            caption += f" In the {maps.gaps} the output does not vary, or the surrogate is too poor to give them."
        numbers = maps.coordinates | component_columns(self.output, self.curves)
        return Plot(f"component_indices_{self.name}", "sensitivity", caption, numbers, draw, maps.height(len(shown)))
