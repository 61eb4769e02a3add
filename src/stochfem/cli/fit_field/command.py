"""The steps of `stochfem fit-field`: read and place the values, and then fit a field or list what the files hold."""

import argparse
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from stochfem.cli.fit_field.file_overview import describe_files
from stochfem.cli.fit_field.fitting import fit_and_report, print_to_stderr
from stochfem.cli.fit_field.options import WORDING, observation_keys
from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.fields.coordinates import merge_close_coordinates, round_off
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.readers.headings import NoSuchColumn
from stochfem.readers.site.files import read_site_file
from stochfem.readers.site.readings import Readings, read_site
from stochfem.readers.site.selection import Selection
from stochfem.study.validation import validate


def _furthest_pair(places: Array) -> list[list[float]]:
    """Return the two places furthest apart. Of equal pairs, such as a rectangle's diagonals, the first is taken."""
    merged = merge_close_coordinates(places)
    pairs = np.array(list(combinations(np.lexsort(merged.T[::-1]), 2)))
    distances = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    first = np.argmax(distances >= distances.max() - round_off(places))
    return [place.tolist() for place in places[pairs[first]]]


def _without_round_off(readings: Readings) -> Readings:
    """Return the readings with coordinates that differ only by round-off made equal."""
    axes = [axis for axis in AXES if axis in readings.columns]
    if not axes:
        return readings
    points = merge_close_coordinates(readings.points(axes))
    return replace(readings, columns=readings.columns | dict(zip(axes, points.T, strict=True)))


def _read_selection(keys: dict[str, Any]) -> tuple[Selection, Readings]:
    """Return the validated selection for these `observations` keys, and its readings.

    If all the holes have positions but no x, the selection gains the section through the two that are furthest apart.
    """
    selection = validate(Selection, keys)
    readings = read_site(selection, list(AXES), WORDING)
    places = np.unique([(hole.east, hole.north) for hole in readings.positions.values()], axis=0)
    if "x" in readings.columns or len(places) < 2 or len(readings.positions) < len(set(readings.holes)):
        return selection, readings
    print_to_stderr(
        "Note: x runs along the section through the two holes furthest apart. Give yours by --section or --hole."
    )
    return _read_selection(keys | {"section": _furthest_pair(places)})


def _varying_axes(readings: Readings) -> list[str]:
    """Return the axes along which the readings' coordinates vary, or raise an InputError if there are none."""
    axes = [axis for axis in AXES if axis in readings.columns and np.ptp(readings.columns[axis])]
    if not axes:
        raise InputError(
            f"{readings.name}: no column x, y or z varies; name the coordinates, as in --column y=Level or --column "
            "depth=Depth"
        )
    return axes


def _print_reading_cautions(selection: Selection, readings: Readings, axes: list[str]) -> None:
    """Print the cautions and notes from reading the files, and a caution if a plain table has unused columns."""
    cautions = list(readings.cautions)
    is_site_data = "depth" in selection.columns or read_site_file(selection.file[0])
    if readings.unread and not is_site_data:
        cautions.append(Cause.UNFITTED_COLUMNS.caution(axes=", ".join(axes), columns=", ".join(readings.unread)))
    print_to_stderr(*caution_lines(cautions, readings.notes))


def main(options: argparse.Namespace) -> None:
    """Run `stochfem fit-field`. If only files are given and they lack the default columns, list what they hold."""
    if not options.name.isidentifier():
        raise InputError(f"--name {options.name}: use letters, digits and _")
    if options.kernel not in (None, *KERNELS):
        raise InputError(f"'{options.kernel}' is not a known kernel; {suggest(options.kernel, KERNELS)}")
    for path in options.data:
        if not path.is_file():
            raise InputError(f"{path}: cannot be read, since there is no such file; check the path")
    keys = observation_keys(options)
    try:
        selection, readings = _read_selection(keys)
    except NoSuchColumn:
        if list(keys) != ["file"]:
            raise
        print(describe_files(options.data))
        return
    readings = _without_round_off(readings)
    axes = _varying_axes(readings)
    _print_reading_cautions(selection, readings, axes)
    fit_and_report(options, selection, readings, axes)
