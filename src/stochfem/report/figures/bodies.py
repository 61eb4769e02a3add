"""Figures of a model's body: a user's own mesh, a field on a solid, and the part of a section that lies outside it."""

from dataclasses import replace
from typing import Any

import numpy as np

from stochfem.analyses.field_maps import FieldMap
from stochfem.analyses.maps import Maps
from stochfem.analyses.solid_views import Panel
from stochfem.core.figures import Plot, label
from stochfem.models.own_mesh_sketch import MOST_NAMES_DRAWN
from stochfem.models.sketch import Sketch
from stochfem.report.figures.structure import model_figures

# The pixels at the edge of a panel that may lie beside the mesh's box.
_MARGIN = 3


def own_mesh_plot(sketch: Sketch) -> Plot:
    """Return the plot of a user's own mesh, with its named subdomains and boundaries."""
    caption = f"The mesh, with its named subdomains and boundaries: up to {MOST_NAMES_DRAWN} of each."
    if sketch.cells:
        caption += " The plan and the sections show the outlines of the boundaries in projection."
    return replace(model_figures(sketch, {}).mesh(), caption=caption)


def solid_field_plot(name: str, unit: str | None, field_map: FieldMap) -> Plot:
    """Return the plot of a field's first realisation on the surface of a solid, and on sections near its middle."""
    values = field_map.columns()["realisation 1"]
    maps = Maps(field_map.location, len(values))

    def draw(figure: Any) -> None:
        """Draw the panels and their colour bar."""
        points = field_map.location.component_points[np.isfinite(values)]
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        distances = np.linalg.norm(field_map.location.component_points - middle, axis=1)
        maps.draw(figure, {label(name, unit): values}, peak_of=-distances)

    caption = f"A random realisation of {name} on the mesh."
    if np.isnan(values).any():
        caption += " The grey parts lie outside the field's domain."
    return Plot(f"field_{name}", "fields", caption, maps.coordinates | {"realisation 1": values}, draw, maps.height(1))


def fade_beside_section(axes: Any, section: Panel) -> None:
    """Cover all that lies beside a section of a solid with translucent white, and draw the section's outline."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    edges = np.reshape(section.extent, (2, 2))
    is_within_box = (limits[:, 0] >= edges[:, 0]).all() and (limits[:, 1] <= edges[:, 1]).all()
    if is_within_box and section.is_filled[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].all():
        return
    centres = []
    for (lower, upper), count, shown in zip(edges, section.shape[::-1], limits, strict=True):
        pixels = lower + (upper - lower) * (np.arange(count) + 0.5) / count
        # The outermost pixels are empty, and reach as far as the axes do.
        centres.append(np.r_[min(lower, shown[0]), pixels[1:-1], max(upper, shown[1])])
    is_filled = 1.0 * section.is_filled
    axes.contourf(*centres, is_filled, [-1, 0.5], colors="white", alpha=0.85)
    if is_filled.any():
        axes.contour(*centres, is_filled, [0.5], colors="black", linewidths=0.6)
    axes.set(xlim=limits[0], ylim=limits[1])
