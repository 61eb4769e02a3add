"""Checking that the observations of a field lie where they are meant to in a solid mesh."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import AXES, Array, box_text, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.models.protocols import HasMesh
from stochfem.readers.site.columns.heading_words import names_depth
from stochfem.readers.site.place_checks import named_holes
from stochfem.readers.site.readings import Readings
from stochfem.readers.site.selection import Selection

# Holes that start at the level 0 are buried if the mesh reaches above them by this share of its height.
_LEAST_COVER = 0.02

# A mask of some readings, and why they may be misplaced, with the remedy.
Finding = tuple[Array, str]


def _distances_outside(points: Array, box: Array) -> Array:
    """Return how far each point lies outside a box, along the axis on which it is furthest."""
    return np.asarray(np.maximum(box[:, 0] - points, points - box[:, 1]).max(axis=1).clip(0))


def _plan_findings(readings: Readings, selection: Selection, box: Array) -> Iterator[Finding]:
    """Yield a finding if the holes fit the mesh only with x and y swapped, or lie further from it than its own size."""
    axes = [axis for axis in (0, 1) if AXES[axis] in readings.columns]
    if not axes:
        return
    points = readings.points([AXES[axis] for axis in axes])
    distances = _distances_outside(points, box[axes])
    is_far = distances > np.diff(box[:2]).max()
    if np.mean(distances > 0) > 0.5 and not _distances_outside(points[:, ::-1], box[axes]).any():
        advice = "they would all lie inside it if x and y were swapped. x is east or along the section, and y north"
        is_wrong = distances > 0
    elif not is_far.any():
        return
    elif selection.section:
        advice = "check that each point of 'section' is [east, north], and that the first is the model's origin"
        is_wrong = is_far
    elif is_far.all():
        advice = (
            "if the model has coordinates of its own, give the east and north of its origin and of a point on its x "
            "axis, as 'section: [[E, N], [E, N]]', or each hole's [x, y] under 'holes'"
        )
        is_wrong = is_far
    else:
        advice = "check that their coordinates are complete, and not swapped"
        is_wrong = is_far
    place = point_text(points[distances.argmax()], 10)
    yield is_wrong, f"One lies at {place}, but the mesh has {box_text(box[:2])}; {advice}"


def _rises_down_each_hole(readings: Readings) -> bool:
    """Return whether z rises from row to row of the file in every hole, as a depth does and a level does not."""
    in_plan = [readings.columns[axis] for axis in "xy" if axis in readings.columns]
    _, holes = np.unique(np.column_stack([readings.files, *in_plan]), axis=0, return_inverse=True)
    holes = holes.ravel()
    order = np.lexsort([readings.lines, holes])
    steps = np.diff(readings.columns["z"][order])[np.diff(holes[order]) == 0]
    return bool(len(steps) and (steps > 0).all())


def _level_findings(readings: Readings, selection: Selection, model: HasMesh, box: Array) -> Iterator[Finding]:
    """Yield a finding if the levels seem to be depths, or if holes without a ground level start deep in the body."""
    z = readings.columns["z"]
    everywhere = np.ones(len(z), dtype=bool)
    top = box[2, 1]
    if "depth" not in readings.columns:
        # Boreholes hang from the ground, so their readings end nearer to the top of the mesh than they start above 0.
        if 0 <= z.min() < top - z.max() and _rises_down_each_hole(readings):
            yield (
                everywhere,
                f"Their z grows down each hole from {z.min():g}, as a depth does, but z is a level and the mesh's top "
                f"is at {top:g}; if it is a depth, name its column as 'depth' and give the 'ground_level'",
            )
    elif selection.ground_level is None and not (z + readings.columns["depth"]).any():
        x, y = (readings.columns.get(AXES[axis], np.full(len(z), box[axis].mean())) for axis in (0, 1))
        above_tops = np.unique(np.column_stack([x, y, np.full(len(z), _LEAST_COVER * np.ptp(box[2]))]), axis=0)
        if model.contains(above_tops).all():
            yield (
                everywhere,
                f"Their depths are counted from z = 0, which lies inside the mesh, whose top is at {top:g}; give the "
                "'ground_level', or name its column",
            )


def _plan_field_findings(readings: Readings) -> Iterator[Finding]:
    """Yield a finding if a field that is the same at all depths has several readings in most of its holes."""
    points = readings.points([axis for axis in "xy" if axis in readings.columns])
    if 2 * len(np.unique(points, axis=0)) <= len(points):
        yield (
            np.ones(len(points), dtype=bool),
            "The field does not vary along z, so all the readings of a hole count as taken at one point. In a solid, y "
            "lies in plan and z is the level; add z to 'axes', or choose one reading for each hole by 'where'",
        )


def _layer_findings(readings: Readings, selection: Selection, box: Array) -> Iterator[Finding]:
    """Yield a finding if the readings of a layer's bottom are headed as depths, or all lie above or below the mesh."""
    values = readings.columns["value"]
    heading = selection.columns.get("value", "")
    if names_depth(heading) and not selection.transform and values.min() >= 0:
        cause = f"their column is headed {heading}"
    elif values.min() >= box[2, 1] or values.max() <= box[2, 0]:
        cause = f"they all lie outside the mesh, whose z runs from {box[2, 0]:g} to {box[2, 1]:g}"
    else:
        return
    yield (
        np.ones(len(values), dtype=bool),
        f"The values are taken as levels of a layer's bottom, but {cause}; if they are depths, add 'transform: "
        "ground_level - value'",
    )


def solid_place_cautions(name: str, readings: Readings, selection: Selection, model: HasMesh) -> list[Caution]:
    """Return the cautions on readings of a field that seem to be misplaced in a solid model."""
    box = model.box
    findings = list(_plan_findings(readings, selection, box))
    if "z" in readings.columns:
        findings += _level_findings(readings, selection, model, box)
    else:
        findings += _plan_field_findings(readings)
    if model.is_level_of_layer(name):
        findings += _layer_findings(readings, selection, box)
    return [
        Cause.UNCERTAIN_PLACE.caution(name, holes=named_holes(np.unique(readings.holes[rows]).tolist()), finding=text)
        for rows, text in findings
    ]
