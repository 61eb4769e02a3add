"""Setting every published value beside ours, and judging it by the tolerances of docs/replication.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.core.tables import Cell, Columns
from stochfem.pipeline.replication.published import PrintedLine, PrintedTable, rounding_error

# The note on a value that differs for no known reason.
UNEXPLAINED = "cause unknown"
_RELATIVE_TOLERANCES = {"mean": 0.005, "quantile": 0.005, "std": 0.02}
_ABSOLUTE_TOLERANCES = {"skewness": 0.05, "kurtosis": 0.15, "total": 0.01, "mode": 0.01, "variance lost": 0.01}
_SURROGATE_ERRORS = ("loo", "validation", "1 - r2", "1 - q2")
# A surrogate's error depends on the design, and ours are not the papers'. It may be up to this many times theirs.
_MAX_ERROR_RATIO = 3
# The tolerance on a reliability index. It is wider for a surrogate's estimate, and wider again where that estimate is
# hard to make: far out in the tail, or from few runs.
_BETA_TOLERANCE = 0.03
_SURROGATE_BETA_TOLERANCE = 0.05
_HARD_BETA_TOLERANCE = 0.1
_FAR_BETA = 3.7
_FEW_RUNS = 200
_NORMAL = NormalDist()


@dataclass(frozen=True)
class _PrintedValue:
    """One value of a printed line, with its own entries of the line's lists. `PrintedLine` describes them."""

    line: PrintedLine
    position: int
    """The position of the value among those in its line of the paper's table, from 1."""
    printed: str
    variant: str
    at: str
    reference: str
    """The paper's own reference value as printed, or an empty text if there is none."""
    sampling: float

    @property
    def target(self) -> str:
        """The printed number from which our value's distance is measured: the reference if there is one."""
        return self.reference or self.printed


def _printed_values(line: PrintedLine) -> list[_PrintedValue]:
    """Return the values of a line one by one. A list with a single entry applies to all of them."""
    lists = (line.variant, line.at, line.reference or [""])
    values = []
    for i, printed in enumerate(line.published):
        variant, at, reference = (entries[i % len(entries)] for entries in lists)
        sampling = line.sampling[i % len(line.sampling)]
        values.append(_PrintedValue(line, i + 1, printed, variant, at, reference, sampling))
    return values


def _sobol_index(output: ScalarOutput, line: PrintedLine, at: str) -> float | None:
    """Return our Sobol' index of the line's kind for the input, mode or group `at`, or None if there is none."""
    sobol = output.sobol
    if line.quantity == "total":
        indices = output.sampled_sobol if line.using == "model" else sobol
        return indices.total[at] if indices else None
    if sobol is None:
        return None
    return sobol.modes[at] if line.quantity == "mode" else sobol.groups[at].sum_of_first


def _statistic(summary: Summary, output: ScalarOutput, line: PrintedLine, at: str) -> Any:
    """Return our value of a line's quantity, if that is neither a result of reliability nor a surrogate's error."""
    fit = output.surrogate
    match line.quantity:
        case "quantile":
            return output.quantiles[at]
        case "total" | "sum of first" | "mode":
            return _sobol_index(output, line, at)
        case "runs":
            sampled = output.sampled_sobol if line.using == "model" else None
            return sampled.calls if sampled else summary.runs.design
        case "sparsity":
            return math.prod(share for key, share in fit.sparsity if at in (key, "overall")) if fit.sparsity else None
        case "full_terms":
            return round(fit.candidates / fit.sparsity.truncation) if fit.candidates and fit.sparsity else None
        case "variance lost":
            return 1 - summary.fields[at].variance_kept
        case name:
            return getattr(output if name in ScalarOutput.model_fields else fit, name)


def _label_and_our_value(summary: Summary, line: PrintedLine, at: str) -> tuple[str, float | None]:
    """Return the label of a line's quantity, and our value of it for the case's first scalar output."""
    output = next(iter(summary.scalars.values()))
    quantity = line.quantity
    if quantity in ("pf", "beta", "calls", "cov"):
        wanted = (line.method, line.using)
        records = [record for record in output.reliability if (record.method, record.using) == wanted]
        record = records[int(at) - 1]
        label = f"{quantity} {record.side} {record.threshold:g} by {line.method} on the {line.using}"
        return label, getattr(record, quantity)
    if quantity in _SURROGATE_ERRORS:
        value = getattr(output.error, quantity.removeprefix("1 - "))
        if quantity.startswith("1 - "):
            value = 1 - value
        return f"error {quantity}", value
    return f"{quantity} {at}".strip(), _statistic(summary, output, line, at)


def _beta_tolerance(is_surrogate_estimate: bool, beta: float, runs: int) -> float:
    """Return the tolerance on a reliability index, before the printed rounding and any sampling error are added."""
    if not is_surrogate_estimate:
        return _BETA_TOLERANCE
    if beta > _FAR_BETA or runs < _FEW_RUNS:
        return _HARD_BETA_TOLERANCE
    return _SURROGATE_BETA_TOLERANCE


def _agreeing_reliability_range(value: _PrintedValue, runs: int) -> tuple[float, float]:
    """Return the lowest and highest pf or beta that agree with a printed one. A pf is judged by its beta."""
    is_beta = value.line.quantity == "beta"

    def as_beta(number: float) -> float:
        """Return a number of the line's quantity as a reliability index."""
        return number if is_beta else -_NORMAL.inv_cdf(number)

    target = float(value.target)
    beta = as_beta(target)
    rounding = abs(as_beta(target + rounding_error(value.target)) - beta)
    papers_own_distance = abs(as_beta(float(value.printed)) - beta)
    sampling = value.sampling * _NORMAL.cdf(-beta) / _NORMAL.pdf(beta)
    half_width = rounding + papers_own_distance + sampling + _beta_tolerance(bool(value.reference), beta, runs)
    if is_beta:
        return beta - half_width, beta + half_width
    return _NORMAL.cdf(-beta - half_width), _NORMAL.cdf(half_width - beta)


def _agreeing_range(value: _PrintedValue, runs: int) -> tuple[float, float] | None:
    """Return the lowest and highest values that agree with a printed one, in its unit, or None if it is not judged."""
    quantity = value.line.quantity
    if quantity in _SURROGATE_ERRORS:
        return 0, _MAX_ERROR_RATIO * float(value.printed)
    if quantity in ("pf", "beta"):
        return _agreeing_reliability_range(value, runs)
    if quantity not in _RELATIVE_TOLERANCES | _ABSOLUTE_TOLERANCES:
        return None
    target = float(value.target)
    if quantity in _ABSOLUTE_TOLERANCES:
        half_width = _ABSOLUTE_TOLERANCES[quantity]
    else:
        half_width = (value.line.tolerance or _RELATIVE_TOLERANCES[quantity]) * abs(target)
    half_width += rounding_error(value.target) + value.sampling + abs(float(value.printed) - target)
    return target - half_width, target + half_width


def _verdict(value: _PrintedValue, computed: float | None, runs: int) -> dict[str, Cell]:
    """Return the columns `tolerance`, `status` and `note` that say whether our value agrees with a printed one."""
    ends = _agreeing_range(value, runs)
    if ends is None:
        return {"tolerance": None, "status": "shown", "note": None}
    low, high = (end * value.line.scale for end in ends)
    target = float(value.target) * value.line.scale
    # The range need not be symmetric, so the tolerance is that of the side on which our value lies.
    tolerance = high - target if (computed or 0) >= target else target - low
    notes = [f"measured from the paper's reference, {target:g}"] if value.reference else []
    agrees = computed is not None and low <= computed <= high
    if not agrees:
        notes.append(value.line.causes.get(str(value.position), UNEXPLAINED))
    return {
        "tolerance": float(f"{tolerance:.3g}"),
        "status": "agrees" if agrees else "differs",
        "note": "; ".join(notes) or None,
    }


def _row(summary: Summary, study: str, table: PrintedTable, value: _PrintedValue) -> dict[str, Cell]:
    """Return the row of replication.csv that compares one printed value with the one in a case's summary."""
    label, computed = _label_and_our_value(summary, value.line, value.at)
    row: dict[str, Cell] = {
        "study": study,
        "variant": value.variant,
        "quantity": label,
        "source": table.source,
        "published": float(f"{float(value.printed) * value.line.scale:.10g}"),
        "computed": computed,
    }
    if table.context:
        return row | {
            "tolerance": None,
            "status": "context",
            "note": "a stand-in with other data, so not a replication",
        }
    return row | _verdict(value, computed, summary.runs.design)


def compared_values(papers: dict[str, list[PrintedTable]], summary_of: Callable[[str], Summary]) -> Columns:
    """Return the columns of replication.csv, which has a row for each printed value with ours and a verdict.

    `papers` holds the printed tables by the name of their study. `summary_of` returns a case's summary by its name.
    """
    read_summary = cache(summary_of)
    rows = []
    for study, tables in papers.items():
        for table in tables:
            values = [value for line in table.lines for value in _printed_values(line)]
            for value in values:
                case_name = study if value.variant == "base" else f"{study}/{value.variant}"
                rows.append(_row(read_summary(case_name), study, table, value))
    headings = ["study", "variant", "quantity", "source", "published", "computed", "tolerance", "status", "note"]
    return {key: [row[key] for row in rows] for key in headings}
