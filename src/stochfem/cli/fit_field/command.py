"""Read, estimate, print and draw."""

import argparse
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.cli.fit_field.block import block, doubts_of
from stochfem.cli.fit_field.listing import listing
from stochfem.cli.fit_field.options import WORDING, observation_keys
from stochfem.cli.fit_field.trend import DEPTH, follows_depth, trend_of
from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError, suggest
from stochfem.core.figures import Plot, save
from stochfem.core.tables import write_csv
from stochfem.numerics.fields.averaging import MANY
from stochfem.numerics.fields.choice import estimate
from stochfem.numerics.fields.coordinates import merge_close_coordinates, round_off
from stochfem.numerics.fields.estimation import Data
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.readers.headings import NoSuchColumn
from stochfem.readers.site.files import site_file
from stochfem.readers.site.readings import Readings, distinct, read_site
from stochfem.readers.site.selection import Selection
from stochfem.report.figures.variogram import variogram_plot
from stochfem.study.validation import validate

LEAST, MOST = 8, 200_000
# With more values than this, each step is reported.
_SLOW = 1500


def _say(*lines: str) -> None:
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
    points = merge_close_coordinates(np.column_stack([readings.columns[axis] for axis in axes]))
    return replace(readings, columns=readings.columns | dict(zip(axes, points.T, strict=True)))


def _read(keys: dict[str, Any]) -> tuple[Selection, Readings]:
    """Holes that the file places, and the options do not, go on the section through the two furthest apart."""
    chosen = validate(Selection, keys)
    readings = read_site(chosen, list(AXES), WORDING)
    places = np.unique([(hole.east, hole.north) for hole in readings.positions.values()], axis=0)
    if "x" in readings.columns or len(places) < 2 or len(readings.positions) < len(set(readings.holes)):
        return chosen, readings
    _say("Note: x runs along the section through the two holes furthest apart. Give yours by --section or --hole.")
    return _read(keys | {"section": _furthest_pair(places)})


def _save(plot: Plot, path: Path) -> None:
    save(plot, path)
    numbers = path.with_suffix(".csv")
    # The name may be that of the user's own table.
    while numbers.exists() and not numbers.read_bytes().startswith(",".join(plot.numbers).encode()):
        numbers = numbers.with_stem(f"{numbers.stem}_variogram")
    with numbers.open("wb") as file:
        write_csv(file, plot.numbers)
    _say(f"Variogram: {path} and {numbers}")


def _fit(options: argparse.Namespace, chosen: Selection, readings: Readings) -> None:
    axes = [axis for axis in AXES if axis in readings.columns and np.ptp(readings.columns[axis])]
    if not axes:
        raise InputError(
            f"{readings.name}: no column x, y or z varies; name the coordinates, as in --column y=Level or --column "
            "depth=Depth"
        )
    cautions, is_site = list(readings.cautions), "depth" in chosen.columns or site_file(chosen.file[0])
    if readings.unread and not is_site:
        cautions.append(Cause.UNFITTED_COLUMNS.caution(axes=", ".join(axes), columns=", ".join(readings.unread)))
    _say(*caution_lines(cautions, readings.notes))
    is_apart = axes in (["y"], ["z"]) and "x" not in readings.columns and len(set(readings.holes)) > 1
    places = np.column_stack(
        [*(readings.columns[axis] for axis in axes), np.unique(readings.holes, return_inverse=True)[1] * is_apart]
    )
    if (
        not (with_error := options.error)
        and (is_apart or len(places) > MANY)
        and len(np.unique(places, axis=0)) < len(places)
    ):
        _say("Note: some readings share a place, so a measurement error is estimated too.")
        with_error = True
    readings = distinct(readings, axes, options.distribution == "lognormal", not (with_error or is_apart), WORDING)
    points, values = np.column_stack([readings.columns[axis] for axis in axes]), readings.columns["value"]
    if not LEAST <= len(values) <= MOST:
        raise InputError(f"{readings.name}: there are {len(values):,} values; give from {LEAST} to {MOST:,}")
    trend = trend_of(options.trend, readings, axes)
    if np.ptp(trend.misfit(values)) <= 1e-12 * np.abs(values).max():
        what = "the values lie on the trend" if np.ptp(values) else f"every value is {values[0]:g}"
        raise InputError(f"{readings.name}: {what}; use a constant input or a formula, not a field")
    groups = np.unique(readings.holes, return_inverse=True)[1] if is_apart else None
    if groups is not None and not any(np.ptp(points[groups == k]) for k in np.unique(groups)):
        raise InputError(f"{readings.name}: no hole has readings at two depths; place the holes by --hole NAME=X")
    fitted = [axes[-1] if name == DEPTH else name for name in trend.names]
    found = estimate(
        Data(points, values, trend.basis, groups),
        [options.distribution] if options.distribution else ["normal", "lognormal"][: 1 + (values.min() > 0)],
        [options.kernel] if options.kernel else list(KERNELS),
        options.isotropic,
        with_error,
        [i for i, axis in enumerate(axes) if axis not in fitted],
        lambda step: _say(f"Fitting {len(values):,} values: {step}") if len(values) > _SLOW else None,
    )
    keys, doubts = chosen.plain(), doubts_of(found, axes)
    if follows_depth(trend, readings, axes):
        doubts = [Cause.UNFITTED_TREND.caution(axis=DEPTH), *(d for d in doubts if d.code != Cause.UNFITTED_TREND.code)]
    keys["file"] = list(map(str, options.data)) if len(options.data) > 1 else str(options.data[0])
    print(block(options.name, found, axes, trend, keys, doubts))
    _say(*caution_lines(doubts))
    plot = variogram_plot(found, axes[-1], found.data.points[:, -1], readings.unit)
    _save(plot, options.plot or Path(f"{options.data[0].stem}_variogram.png"))


def main(options: argparse.Namespace) -> None:
    if not options.name.isidentifier():
        raise InputError(f"--name {options.name}: use letters, digits and _")
    if options.kernel not in (None, *KERNELS):
        raise InputError(f"'{options.kernel}' is not a known kernel; {suggest(options.kernel, KERNELS)}")
    for path in (path for path in options.data if not path.is_file()):
        raise InputError(f"{path}: cannot be read, since there is no such file; check the path")
    keys = observation_keys(options)
    try:
        chosen, readings = _read(keys)
    except NoSuchColumn:
        if len(keys) > 1:
            raise
        print(listing(options.data))
    else:
        _fit(options, chosen, _without_round_off(readings))
