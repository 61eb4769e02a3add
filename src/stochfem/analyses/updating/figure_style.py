"""What the figures of updating share: their two colours, their words for doubt, and their grid of panels."""

import math
from typing import Any

from stochfem.core.figures import COLOURS, GREY

# The report's sections for the main figures and tables of updating, and for the others.
SECTION = "updated"
DETAILS = "updating"
PRIOR_COLOUR = GREY
UPDATED_COLOUR = COLOURS[0]
# More panels than these would be too small to read.
MOST_PANELS = 12
_MOST_PANEL_LABEL = 18


def updated_word(trusted: bool) -> str:
    """Return what a legend calls the updated answers. A figure thus shows its doubt outside the report too."""
    return "updated" if trusted else "updated (in doubt)"


def with_doubt(caption: str, trusted: bool) -> str:
    """Return a caption that starts with a warning, unless what it describes is trusted."""
    return caption if trusted else f"In doubt; see the cautions. {caption}"


def short_name(name: str) -> str:
    """Return a name that fits beside a small panel. Its end is kept, since like names mostly differ there."""
    if len(name) <= _MOST_PANEL_LABEL:
        return name
    return f"{name[: _MOST_PANEL_LABEL - 10]}...{name[-7:]}"


def _grid_shape(count: int) -> tuple[int, int]:
    """Return the rows and the columns in which so many panels stand."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def grid_height(count: int, row_height: float) -> float:
    """Return the height in inches of a figure with so many panels, and a legend above them."""
    rows, _ = _grid_shape(count)
    return max(2.7, rows * row_height + 0.4)


def panel_grid(figure: Any, count: int) -> list[Any]:
    """Add so many panels to a figure, and return their axes."""
    return [figure.add_subplot(*_grid_shape(count), number) for number in range(1, count + 1)]


def shared_legend(figure: Any) -> None:
    """Put one legend above all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=5, columnspacing=1.2, handlelength=1.4)
