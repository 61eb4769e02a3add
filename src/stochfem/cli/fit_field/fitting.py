"""Estimating a field from readings, printing its block and drawing its variogram."""

import argparse
import math
from pathlib import Path

import numpy as np

from stochfem.cli.fit_field.cautions import estimate_cautions, negative_value_notes, smoothing_notes
from stochfem.cli.fit_field.options import WORDING
from stochfem.cli.fit_field.trend import DEPTH, Trend, build_trend, needs_depth_term
from stochfem.cli.fit_field.yaml_block import field_block
from stochfem.cli.table_options import print_to_stderr
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError
from stochfem.core.figures import Plot, save
from stochfem.core.tables import write_csv
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.estimation import FieldData
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.numerics.fields.model_selection import Estimate, estimate
from stochfem.readers.site.columns.roles import MIN_VALUES
from stochfem.readers.site.distinct import sorted_distinct_readings
from stochfem.readers.site.readings import Readings
from stochfem.readers.site.selection import Selection
from stochfem.report.figures.variogram import variogram_plot

# More values would take too long.
_MAX_VALUES = 200_000
# A smaller fraction of measured values shows only the far tail of the distribution.
_MIN_MEASURED_FRACTION = 0.05
# With more values than this the fit is slow, so each step is reported.
_REPORT_PROGRESS_ABOVE = 1500
# Residuals below this fraction of the values are round-off.
_NEGLIGIBLE_RESIDUAL = 1e-12


def _save_variogram(plot: Plot, path: Path) -> None:
    """Write the figure to `path` and its numbers to a CSV file beside it, without overwriting any other table."""
    save(plot, path)
    csv_path = path.with_suffix(".csv")
    header = ",".join(plot.numbers).encode()
    while csv_path.exists() and not csv_path.read_bytes().startswith(header):
        csv_path = csv_path.with_stem(f"{csv_path.stem}_variogram")
    with csv_path.open("wb") as file:
        write_csv(file, plot.numbers)
    print_to_stderr(f"Variogram: {path} and {csv_path}")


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


def _require_usable_count(readings: Readings) -> None:
    """Raise an InputError if there are too many values, or too few that are measured and not merely bounds."""
    count = len(readings.lines)
    bound_count = np.count_nonzero(readings.sides)
    needed = max(MIN_VALUES, math.ceil(_MIN_MEASURED_FRACTION * count))
    if bound_count and count - bound_count < needed:
        raise InputError(
            f"{readings.name}: {bound_count:,} of the {count:,} values are only bounds, and a fit needs at least "
            f"{needed:,} measured values; add readings of a test that reaches further, or change --where"
        )
    if not MIN_VALUES <= count <= _MAX_VALUES:
        raise InputError(f"{readings.name}: there are {count:,} values; give from {MIN_VALUES} to {_MAX_VALUES:,}")


def _data_to_fit(readings: Readings, axes: list[str], trend: Trend, independent_holes: bool) -> FieldData:
    """Return the readings as data for the estimation, or raise an InputError if they cannot determine a field."""
    points = readings.points(axes)
    values = readings.columns["value"]
    groups = _hole_numbers(readings) if independent_holes else None
    data = FieldData(points, values, trend.basis, groups, readings.sides if readings.sides.any() else None)
    measured = data.measured()
    if np.ptp(measured.residuals()) <= _NEGLIGIBLE_RESIDUAL * np.abs(measured.values).max():
        noun = "value" if data.sides is None else "measured value"
        is_constant = not np.ptp(measured.values)
        cause = f"every {noun} is {measured.values[0]:g}" if is_constant else f"the {noun}s lie on the trend"
        raise InputError(f"{readings.name}: {cause}; use a constant input or a formula, not a field")
    if groups is not None and not any(np.ptp(points[groups == k]) for k in np.unique(groups)):
        raise InputError(f"{readings.name}: no hole has readings at two depths; place the holes by --hole NAME=X")
    return data


def _estimate_field(
    options: argparse.Namespace, data: FieldData, axes: list[str], trend: Trend, has_error: bool
) -> Estimate:
    """Return the most likely field among the distributions and kernels that the options allow."""
    if options.distribution:
        distributions = [options.distribution]
    else:
        # A lower bound is no obstacle to a lognormal field, even if it is not positive.
        deciding = data.values if data.sides is None else data.values[data.sides <= 0]
        distributions = ["normal", "lognormal"] if deciding.min() > 0 else ["normal"]
    kernels = [options.kernel] if options.kernel else list(KERNELS)
    trend_axes = [axes[-1] if name == DEPTH else name for name in trend.names]
    axes_without_trend = [i for i, axis in enumerate(axes) if axis not in trend_axes]

    def report_progress(step: str) -> None:
        """Print the current step of the fit, if there are enough values to make it slow."""
        if len(data.values) > _REPORT_PROGRESS_ABOVE:
            print_to_stderr(f"Fitting {len(data.values):,} values: {step}")

    return estimate(data, distributions, kernels, options.isotropic, has_error, axes_without_trend, report_progress)


def prepare_fit(
    options: argparse.Namespace, readings: Readings, axes: list[str]
) -> tuple[Readings, Trend, FieldData, bool]:
    """Return the sorted readings, their trend, their data for the fit, and whether that fits a measurement error.

    An InputError is raised if the readings cannot determine a field.
    """
    # Holes without an x cannot be related to each other, so each is taken as an independent profile.
    independent_holes = axes in (["y"], ["z"]) and "x" not in readings.columns and len(set(readings.holes)) > 1
    has_error = options.error
    if not has_error and _repeats_need_error(readings, axes, independent_holes):
        print_to_stderr("Note: some readings share a place, so a measurement error is estimated too.")
        has_error = True
    is_exact = not (has_error or independent_holes)
    readings = sorted_distinct_readings(readings, axes, options.distribution == "lognormal", is_exact, WORDING)
    _require_usable_count(readings)

    trend = build_trend(options.trend, readings, axes)
    data = _data_to_fit(readings, axes, trend, independent_holes)
    return readings, trend, data, has_error


def fit_and_report(options: argparse.Namespace, selection: Selection, readings: Readings, axes: list[str]) -> None:
    """Estimate a field from the readings, print its YAML block and its cautions, and save its variogram."""
    readings, trend, data, has_error = prepare_fit(options, readings, axes)
    field = _estimate_field(options, data, axes, trend, has_error)
    cautions = estimate_cautions(field, axes)
    if needs_depth_term(trend, readings, axes):
        others = [caution for caution in cautions if caution.code != Cause.UNFITTED_TREND.code]
        cautions = [Cause.UNFITTED_TREND.caution(axis=DEPTH), *others]

    keys = selection.plain()
    keys["file"] = list(map(str, options.data)) if len(options.data) > 1 else str(options.data[0])
    print(field_block(options.name, field, axes, trend, keys, cautions))
    print_to_stderr(*caution_lines(cautions, smoothing_notes(field, axes) + negative_value_notes(field)))
    plot = variogram_plot(field, axes[-1], field.data.points[:, -1], readings.unit)
    _save_variogram(plot, options.plot or Path(f"{options.data[0].stem}_variogram.png"))
