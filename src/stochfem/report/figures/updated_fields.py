"""The figure of a random field's mean and std, before and after the readings on the structure."""

from typing import Any

import numpy as np

from stochfem.analyses.field_summary import FieldPicture
from stochfem.analyses.updating.figure_style import (
    PRIOR_COLOUR,
    SECTION,
    UPDATED_COLOUR,
    shared_legend,
    updated_word,
    with_doubt,
)
from stochfem.analyses.updating.records import FieldMoments
from stochfem.core.arrays import Array
from stochfem.core.figures import Plot
from stochfem.numerics.fem.mesh import Mesh
from stochfem.report.figures.fields import FieldFigures

# A row of maps is at least so many inches high, which its colour bar needs for its label and a few ticks.
_LEAST_ROW_HEIGHT = 1.9


class UpdatedFieldFigures(FieldFigures):
    """The figure of an updated field, which is drawn as those of its prior are."""

    def __init__(
        self,
        name: str,
        picture: FieldPicture,
        moments: FieldMoments,
        unit: str | None,
        outlines: list[Array],
        solid: Mesh | None,
    ) -> None:
        super().__init__(name, picture.replaced(grid=moments.grid, through=moments.through), unit, outlines, solid)
        # Each has a row for the prior, and one for the posterior.
        self._means, self._stds = np.stack([moments.prior, moments.updated], axis=1)

    def _draw_curves(self, figure: Any, words: list[str]) -> None:
        """Draw the means in their bands of one std on the left, and the stds on the right."""
        left, right = figure.subplots(1, 2)
        x = self.picture.grid[0]
        styles = [{"color": PRIOR_COLOUR, "linestyle": "--"}, {"color": UPDATED_COLOUR, "linestyle": "-"}]
        for word, mean, std, style in zip(words, self._means, self._stds, styles, strict=True):
            left.fill_between(x, mean - std, mean + std, color=style["color"], alpha=0.22, linewidth=0)
            left.plot(x, mean, label=word, **style)
            right.plot(x, std, **style)
        left.set(xlabel=self.picture.axes[0], ylabel=f"mean ± std of {self.label}", xlim=(x[0], x[-1]))
        right.set(xlabel=self.picture.axes[0], ylabel=f"std of {self.label}", xlim=(x[0], x[-1]))
        right.set_ylim(0, 1.05 * self._stds.max())
        shared_legend(figure)

    def before_and_after(self, trusted: bool) -> Plot:
        """Return the plot of the mean and the std, in the prior and in the posterior."""
        words = ["prior", updated_word(trusted)]

        def draw(figure: Any) -> None:
            """Draw curves, or else the two means on one scale of colours and the two stds on another."""
            if self.has_one_axis:
                self._draw_curves(figure, words)
                return
            upper, lower = figure.subfigures(2, 1)
            self._draw_maps(upper, self._means, 2, f"mean of {self.label}", words, cmap="viridis")
            self._draw_maps(lower, self._stds, 2, f"std of {self.label}", words, cmap="magma", vmin=0)

        caption = (
            f"The mean and the standard deviation of {self.name}, before and after the readings. Both include the "
            "truncated part of the field, which the readings do not inform."
        )
        if len(self.sections) > 1:
            caption += " The sections pass through the point that is informed best."
        numbers = self.coordinates | {"prior mean": self._means[0], "prior std": self._stds[0]}
        numbers |= {"mean": self._means[1], "std": self._stds[1]}
        height = self._figure_height(2, 2)
        if not self.has_one_axis:
            height = 2 * max(height, _LEAST_ROW_HEIGHT)
        return Plot(f"updated_field_{self.name}", SECTION, with_doubt(caption, trusted), numbers, draw, height)
