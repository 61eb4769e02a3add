"""Every published value beside ours, judged by the tolerances of docs/replication.md."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from statistics import NormalDist
from typing import Any

from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.core.tables import Cell, Columns, Row
from stochfem.pipeline.replication.published import Printed, PrintedTable, rounding

UNEXPLAINED = "cause unknown"
RELATIVE = {"mean": 0.005, "quantile": 0.005, "std": 0.02}
ABSOLUTE = {"skewness": 0.05, "kurtosis": 0.15, "total": 0.01, "mode": 0.01, "variance lost": 0.01}
ERRORS = ("loo", "validation", "1 - r2", "1 - q2")
_NORMAL = NormalDist()


def _index(output: ScalarOutput, line: Printed, at: str) -> float | None:
    sobol = output.sobol
    if line.quantity == "total":
        shares = output.sampled_sobol if line.using == "model" else sobol
        return shares.total[at] if shares else None
    if sobol is None:
        return None
    return sobol.modes[at] if line.quantity == "mode" else sobol.groups[at].sum_of_first


def _value(summary: Summary, output: ScalarOutput, line: Printed, at: str) -> Any:
    fit = output.surrogate
    match line.quantity:
        case "quantile":
            return output.quantiles[at]
        case "total" | "sum of first" | "mode":
            return _index(output, line, at)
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


def _computed(summary: Summary, line: Printed, at: str) -> tuple[str, float | None]:
    """The quantity's label and our value of it."""
    output, quantity = next(iter(summary.scalars.values())), line.quantity
    if quantity in ("pf", "beta", "calls", "cov"):
        records = [
            record for record in output.reliability if (record.method, record.using) == (line.method, line.using)
        ]
        record = records[int(at) - 1]
        label = f"{quantity} {record.side} {record.threshold:g} by {line.method} on the {line.using}"
        return label, getattr(record, quantity)
    if quantity in ERRORS:
        value = getattr(output.error, quantity.removeprefix("1 - "))
        return f"error {quantity}", 1 - value if quantity.startswith("1 - ") else value
    return f"{quantity} {at}".strip(), _value(summary, output, line, at)


def _reliability(line: Printed, printed: str, reference: str, sampling: float, runs: int) -> tuple[float, float]:
    """The values of pf or beta that agree. Both are judged as beta."""

    def index(value: float) -> float:
        return value if line.quantity == "beta" else -_NORMAL.inv_cdf(value)

    target = reference or printed
    beta = index(float(target))
    reach = abs(index(float(target) + rounding(target)) - beta) + abs(index(float(printed)) - beta)
    reach += sampling * _NORMAL.cdf(-beta) / _NORMAL.pdf(beta)
    reach += 0.03 if not reference else 0.1 if beta > 3.7 or runs < 200 else 0.05
    return (
        (beta - reach, beta + reach)
        if line.quantity == "beta"
        else (_NORMAL.cdf(-beta - reach), _NORMAL.cdf(reach - beta))
    )


def _agreeing(line: Printed, printed: str, reference: str, sampling: float, runs: int) -> tuple[float, float] | None:
    """The range of values that agree, in the printed unit, or None for a quantity that is shown and not judged."""
    if line.quantity in ERRORS:
        return 0, 3 * float(printed)
    if line.quantity in ("pf", "beta"):
        return _reliability(line, printed, reference, sampling, runs)
    if line.quantity not in RELATIVE | ABSOLUTE:
        return None
    target = float(reference or printed)
    reach = ABSOLUTE.get(line.quantity) or (line.tolerance or RELATIVE[line.quantity]) * abs(target)
    reach += rounding(reference or printed) + sampling + abs(float(printed) - target)
    return target - reach, target + reach


def _rows(summary_of: Callable[[str], Summary], study: str, table: PrintedTable, line: Printed) -> Iterator[Row]:
    for i, printed in enumerate(line.published):
        variant, at, reference = (values[i % len(values)] for values in (line.variant, line.at, line.reference or [""]))
        sampling = line.sampling[i % len(line.sampling)]
        summary = summary_of(study if variant == "base" else f"{study}/{variant}")
        label, computed = _computed(summary, line, at)
        row: dict[str, Cell] = {"study": study, "variant": variant, "quantity": label, "source": table.source}
        row |= {"published": float(f"{float(printed) * line.scale:.10g}"), "computed": computed, "tolerance": None}
        ends = _agreeing(line, printed, reference, sampling, summary.runs.design)
        if table.context:
            yield row | {"status": "context", "note": "a stand-in with other data, so not a replication"}
            continue
        if ends is None:
            yield row | {"status": "shown", "note": None}
            continue
        low, high = (end * line.scale for end in ends)
        target = float(reference or printed) * line.scale
        row["tolerance"] = float(f"{high - target if (computed or 0) >= target else target - low:.3g}")
        notes = [f"measured from the paper's reference, {target:g}"] if reference else []
        agrees = computed is not None and low <= computed <= high
        if not agrees:
            notes.append(line.causes.get(str(i + 1), UNEXPLAINED))
        yield row | {"status": "agrees" if agrees else "differs", "note": "; ".join(notes) or None}


def compared_values(papers: dict[str, list[PrintedTable]], summary_of: Callable[[str], Summary]) -> Columns:
    """`papers` holds the printed tables by study, and `summary_of` takes the name of a case."""
    read = cache(summary_of)
    rows = [
        row
        for study, tables in papers.items()
        for table in tables
        for line in table.lines
        for row in _rows(read, study, table, line)
    ]
    headings = ["study", "variant", "quantity", "source", "published", "computed", "tolerance", "status", "note"]
    return {key: [row[key] for row in rows] for key in headings}
