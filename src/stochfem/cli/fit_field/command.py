"""The steps of `stochfem fit-field`: read the values, estimate the field, print its block and draw its variogram."""

import argparse
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.cli.fit_field.cautions import estimate_cautions, smoothing_notes
from stochfem.cli.fit_field.file_overview import describe_files
from stochfem.cli.fit_field.options import WORDING, observation_keys
from stochfem.cli.fit_field.trend import DEPTH, Trend, build_trend, needs_depth_term
from stochfem.cli.fit_field.yaml_block import field_block
from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError, suggest
from stochfem.core.figures import Plot, save
from stochfem.core.tables import write_csv
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.coordinates import merge_close_coordinates, round_off
from stochfem.numerics.fields.estimation import FieldData
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.numerics.fields.model_selection import Estimate, estimate
from stochfem.readers.headings import NoSuchColumn
from stochfem.readers.site.files import read_site_file
from stochfem.readers.site.readings import Readings, read_site, sorted_distinct_readings
from stochfem.readers.site.selection import Selection
from stochfem.report.figures.variogram import variogram_plot
from stochfem.study.validation import validate

# Fewer values cannot determine a mean, a variance and a length, and more would take too long.
_MIN_VALUES = 8
_MAX_VALUES = 200_000
# With more values than this the fit is slow, so each step is reported.
_REPORT_PROGRESS_ABOVE = 1500
# Residuals below this fraction of the values are round-off.
_NEGLIGIBLE_RESIDUAL = 1e-12


def _print_to_stderr(*lines: str) -> None:
    """Print messages to standard error, so that standard output holds only the YAML block."""
    for line in lines:
        print(line, file=sys.stderr, flush=True)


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
    _print_to_stderr(
        "Note: x runs along the section through the two holes furthest apart. Give yours by --section or --hole."
    )
    return _read_selection(keys | {"section": _furthest_pair(places)})


def _save_variogram(plot: Plot, path: Path) -> None:
    """Write the figure to `path` and its numbers to a CSV file beside it, without overwriting any other table."""
    save(plot, path)
    csv_path = path.with_suffix(".csv")
    header = ",".join(plot.numbers).encode()
    while csv_path.exists() and not csv_path.read_bytes().startswith(header):
        csv_path = csv_path.with_stem(f"{csv_path.stem}_variogram")
    with csv_path.open("wb") as file:
        write_csv(file, plot.numbers)
    _print_to_stderr(f"Variogram: {path} and {csv_path}")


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
    _print_to_stderr(*caution_lines(cautions, readings.notes))


def _hole_numbers(readings: Readings) -> Array:
    """Return the number of each reading's hole, counted from 0 in the order of their names."""
    return np.unique(readings.holes, return_inverse=True)[1]


def _repeats_need_error(readings: Readings, axes: list[str], independent_holes: bool) -> bool:
    """Return whether readings share a place in data where that calls for a measurement error and is not refused.

    That is so for independent holes, and for more readings than a field is conditioned on one by one.
    """
    places = readings.points(axes)
    if independent_holes:
        places = np.column_stack([places, _hole_numbers(readings)])
    elif len(places) <= MAX_UNAVERAGED_READINGS:
        return False
    return len(np.unique(places, axis=0)) < len(places)


def _data_to_fit(readings: Readings, axes: list[str], trend: Trend, independent_holes: bool) -> FieldData:
    """Return the readings as data for the estimation, or raise an InputError if they cannot determine a field."""
    points = readings.points(axes)
    values = readings.columns["value"]
    if np.ptp(trend.residuals(values)) <= _NEGLIGIBLE_RESIDUAL * np.abs(values).max():
        cause = "the values lie on the trend" if np.ptp(values) else f"every value is {values[0]:g}"
        raise InputError(f"{readings.name}: {cause}; use a constant input or a formula, not a field")
    groups = _hole_numbers(readings) if independent_holes else None
    if groups is not None and not any(np.ptp(points[groups == k]) for k in np.unique(groups)):
        raise InputError(f"{readings.name}: no hole has readings at two depths; place the holes by --hole NAME=X")
    return FieldData(points, values, trend.basis, groups)


def _estimate_field(
    options: argparse.Namespace, data: FieldData, axes: list[str], trend: Trend, has_error: bool
) -> Estimate:
    """Return the most likely field among the distributions and kernels that the options allow."""
    if options.distribution:
        distributions = [options.distribution]
    else:
        distributions = ["normal", "lognormal"] if data.values.min() > 0 else ["normal"]
    kernels = [options.kernel] if options.kernel else list(KERNELS)
    trend_axes = [axes[-1] if name == DEPTH else name for name in trend.names]
    axes_without_trend = [i for i, axis in enumerate(axes) if axis not in trend_axes]

    def report_progress(step: str) -> None:
        """Print the current step of the fit, if there are enough values to make it slow."""
        if len(data.values) > _REPORT_PROGRESS_ABOVE:
            _print_to_stderr(f"Fitting {len(data.values):,} values: {step}")

    return estimate(data, distributions, kernels, options.isotropic, has_error, axes_without_trend, report_progress)


def _fit_and_report(options: argparse.Namespace, selection: Selection, readings: Readings) -> None:
    """Estimate a field from the readings, print its YAML block and its cautions, and save its variogram."""
    axes = _varying_axes(readings)
    _print_reading_cautions(selection, readings, axes)
    # Holes without an x cannot be related to each other, so each is taken as an independent profile.
    independent_holes = axes in (["y"], ["z"]) and "x" not in readings.columns and len(set(readings.holes)) > 1
    has_error = options.error
    if not has_error and _repeats_need_error(readings, axes, independent_holes):
        _print_to_stderr("Note: some readings share a place, so a measurement error is estimated too.")
        has_error = True
    is_exact = not (has_error or independent_holes)
    readings = sorted_distinct_readings(readings, axes, options.distribution == "lognormal", is_exact, WORDING)
    count = len(readings.lines)
    if not _MIN_VALUES <= count <= _MAX_VALUES:
        raise InputError(f"{readings.name}: there are {count:,} values; give from {_MIN_VALUES} to {_MAX_VALUES:,}")

    trend = build_trend(options.trend, readings, axes)
    data = _data_to_fit(readings, axes, trend, independent_holes)
    field = _estimate_field(options, data, axes, trend, has_error)
    cautions = estimate_cautions(field, axes)
    if needs_depth_term(trend, readings, axes):
        others = [caution for caution in cautions if caution.code != Cause.UNFITTED_TREND.code]
        cautions = [Cause.UNFITTED_TREND.caution(axis=DEPTH), *others]

    keys = selection.plain()
    keys["file"] = list(map(str, options.data)) if len(options.data) > 1 else str(options.data[0])
    print(field_block(options.name, field, axes, trend, keys, cautions))
    _print_to_stderr(*caution_lines(cautions, smoothing_notes(field, axes)))
    plot = variogram_plot(field, axes[-1], field.data.points[:, -1], readings.unit)
    _save_variogram(plot, options.plot or Path(f"{options.data[0].stem}_variogram.png"))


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
    else:
        _fit_and_report(options, selection, _without_round_off(readings))
