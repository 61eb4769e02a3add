"""`stochfem fit-field`: a `fields:` block from measured values."""

import argparse
import json
import shlex
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stochfem.arrays import Array
from stochfem.cautions import Cause, Caution, caution_lines
from stochfem.errors import InputError, suggest
from stochfem.fields.estimation import FieldFit, FieldIntervals, Likelihood
from stochfem.fields.kernels import KERNELS
from stochfem.models.base import AXES
from stochfem.readers.tables import read_table
from stochfem.report.figures.variogram import variogram_plot
from stochfem.report.plot import save
from stochfem.report.tables import short, write_csv
from stochfem.study.fields.observations import observations_of

LEAST, MOST = 8, 2000
_DECLARE = "--missing='{}'"


@dataclass(frozen=True)
class Candidate:
    """`height` is the log-likelihood of the values themselves, so that normal and lognormal fields compare."""

    distribution: str
    likelihood: Likelihood
    parameters: Array
    fit: FieldFit
    height: float


def _named_columns(options: argparse.Namespace) -> dict[str, str]:
    named = {}
    for text in options.column:
        key, _, heading = text.partition("=")
        if key not in (*AXES, "value") or not heading:
            raise InputError(
                f"--column {text}: write x, y, z or value, then = and the heading, as in --column value=Su"
            )
        named[key] = heading
    return named


def _missing(options: argparse.Namespace) -> list[float]:
    return [value for values in options.missing for value in values]


def _read(options: argparse.Namespace, named: dict[str, str]) -> tuple[list[str], Array, Array]:
    headings = {key: key for key in (*AXES, "value") if key not in map(str.lower, named.values())} | named
    table = read_table(
        options.data,
        headings,
        options.sheet,
        set(AXES) - set(named),
        may_lack=headings,
        remedy=lambda key, heading: f"name it, as in --column {shlex.quote(f'{key}={heading}')}",
    )
    table = table.with_missing(["value"], _missing(options))
    # A coordinate that no row has is no column.
    table = replace(
        table, columns={key: some for key, some in table.columns.items() if key == "value" or np.isfinite(some).any()}
    )
    table = table.readings_of("value")
    axes = [axis for axis in AXES if axis in table.columns and np.ptp(table.columns[axis])]
    if not axes:
        raise InputError(f"{options.data}: no column x, y or z varies; name the coordinates, as in --column y=Level")
    cautions = table.suspect_values("value", None, _DECLARE)
    if table.unread:
        cautions.append(Cause.UNFITTED_COLUMNS.caution(axes=", ".join(axes), columns=", ".join(table.unread)))
    for line in caution_lines(cautions, table.notes):
        print(line, file=sys.stderr)
    positive = options.distribution == "lognormal"
    points, values, _ = observations_of(table, axes, positive, not options.error, "add --error", _DECLARE)
    if not LEAST <= len(values) <= MOST:
        raise InputError(f"{options.data}: there are {len(values):,} values; give from {LEAST} to {MOST:,}")
    if not np.ptp(values):
        raise InputError(f"{options.data}: every value is {values[0]:g}; use a constant input, not a field")
    return axes, points - points.min(axis=0), values


def _candidates(options: argparse.Namespace, points: Array, values: Array) -> list[Candidate]:
    if options.kernel not in (None, *KERNELS):
        raise InputError(f"'{options.kernel}' is not a known kernel; {suggest(options.kernel, KERNELS)}")
    found = []
    distributions = ["normal", "lognormal"] if values.min() > 0 else ["normal"]
    for distribution in [options.distribution] if options.distribution else distributions:
        gaussian = np.log(values) if distribution == "lognormal" else values
        for kernel in [options.kernel] if options.kernel else KERNELS:
            likelihood = Likelihood(kernel, points, gaussian, options.isotropic, options.error)
            fit = likelihood.fit(parameters := likelihood.maximise())
            height = fit.log_likelihood - (gaussian.sum() if distribution == "lognormal" else 0)
            found.append(Candidate(distribution, likelihood, parameters, fit, height))
    return sorted(found, key=lambda candidate: -candidate.height)


def _physical(distribution: str, mean: Array, std: Array) -> tuple[Array, Array]:
    if distribution == "normal":
        return mean, std
    with np.errstate(over="ignore"):
        return np.exp(mean + std**2 / 2), np.exp(mean + std**2 / 2) * np.sqrt(np.expm1(std**2))


def _span(low: float, high: float) -> str:
    return f"{short(low, 3)} to {short(high, 3) or 'any'}"


def _doubts(axes: list[str], best: Candidate, intervals: FieldIntervals, points: Array) -> list[Caution]:
    doubts = []
    shared = len(best.fit.lengths) < len(axes)
    extents = [np.linalg.norm(np.ptp(points, axis=0))] if shared else np.ptp(points, axis=0)
    for axis, (low, high), extent in zip(axes, intervals.lengths, extents, strict=False):
        if low == 0 and high > extent:
            why = "any length fits them"
        elif low == 0:
            why = f"the points are too far apart, and any length under {short(high, 3)} fits; measure at closer points"
        elif high > max(2 * extent, 3 * low):
            why = (
                f"they span too little, and lengths from {_span(low, high)} fit; measure over a wider range, or "
                "remove a trend"
            )
        elif high > 10 * low:
            why = f"lengths from {_span(low, high)} fit; measure at more points"
        else:
            continue
        doubts.append(Cause.UNFIXED_LENGTH.caution(along="" if shared else f" along {axis}", why=why))
    return doubts


def main(options: argparse.Namespace) -> None:
    if not options.name.isidentifier():
        raise InputError(f"--name {options.name}: use letters, digits and _")
    named = _named_columns(options)
    axes, points, values = _read(options, named)
    best, *others = _candidates(options, points, values)
    fit, intervals, logarithm = best.fit, best.likelihood.intervals(best.parameters), best.distribution == "lognormal"
    mean, std = _physical(best.distribution, np.array(fit.mean), np.sqrt(fit.variance * (1 - fit.error_share)))
    means, stds = _physical(best.distribution, intervals.means, intervals.stds)
    observed = (
        {"file": str(options.data)}
        | ({"columns": named} if named else {})
        | ({"sheet": options.sheet} if options.sheet else {})
    )
    if options.missing:
        observed["missing"] = _missing(options)
    if options.error:
        error = fit.variance * fit.error_share
        observed["error_cov" if logarithm else "error"] = float(short(np.sqrt(np.expm1(error) if logarithm else error)))
    alike = [f"{other.distribution} {other.fit.kernel}" for other in others if other.height > best.height - 2]
    lengths = ", ".join(map(short, fit.lengths))
    doubts = _doubts(axes, best, intervals, points)
    lines = [
        f"# Maximum likelihood from {len(values)} values, with 95 % intervals.",
        *(f"# {doubt.text}" for doubt in doubts),
        "fields:",
        f"  {options.name}:",
        f"    distribution: {best.distribution}",
        f"    mean: {short(float(mean), 6)}  # {short(means.min(), 5)} to {short(means.max(), 5) or 'any'}",
        f"    std: {short(float(std))}  # {_span(stds.min(), stds.max())}",
        f"    kernel: {fit.kernel}" + (f"  # about as likely: {', '.join(alike)}" if alike else ""),
        (
            f"    length: {f'[{lengths}]' if ',' in lengths else lengths}  # "
            f"{'; '.join(_span(*ends) for ends in intervals.lengths)}"
        ),
        f"    axes: [{', '.join(axes)}]",
        "    terms: 50  # raise this if the report warns of the variance kept",
        f"    observations: {json.dumps(observed, ensure_ascii=False)}  # the path starts from the study file",
        "    # A model without a mesh also needs 'domain': [lower, upper] for each axis.",
    ]
    print("\n".join(lines))
    plot, path = (
        variogram_plot(fit, points, best.likelihood.values, logarithm),
        options.plot or Path(f"{options.data.stem}_variogram.png"),
    )
    save(plot, path)
    numbers = path.with_suffix(".csv")
    # The name may be that of the user's own table.
    while numbers.exists() and not numbers.read_bytes().startswith(",".join(plot.numbers).encode()):
        numbers = numbers.with_stem(f"{numbers.stem}_variogram")
    with numbers.open("wb") as file:
        write_csv(file, plot.numbers)
    print(*caution_lines(doubts), f"Variogram: {path} and {numbers}", sep="\n", file=sys.stderr)
