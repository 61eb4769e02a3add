"""Marking the readings that are only bounds."""

from typing import Any

from stochfem.core.arrays import Array


def mark_bounds(axes: Any, places: Array, sides: Array, markers: str, size: float, colour: str) -> None:
    """Draw the bounds among some readings as open triangles, which point to where the true value lies.

    `places` has the shape (2, readings), and `markers` holds the marker of a lower bound and that of an upper one.
    """
    style = {"markersize": size, "color": colour, "markerfacecolor": "white", "markeredgewidth": size / 6}
    for side, marker, name in zip((1, -1), markers, ("lower bounds", "upper bounds"), strict=True):
        if (sides == side).any():
            axes.plot(*places[:, sides == side], marker, label=name, rasterized=True, **style)
