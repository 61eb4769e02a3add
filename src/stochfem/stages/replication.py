"""Rule `published`: every published value beside ours, judged by the tolerances of docs/replication.md."""

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist
from typing import Any

from stochfem.replication.published import Printed, PrintedTable, read_published, rounding
from stochfem.report.tables import write_csv
from stochfem.store.files import read_json, replacing

UNEXPLAINED = "cause unknown"
RELATIVE = {"mean": 0.005, "quantile": 0.005, "std": 0.02}
ABSOLUTE = {"skewness": 0.05, "kurtosis": 0.15, "total": 0.01, "mode": 0.01, "variance lost": 0.01}
ERRORS = ("loo", "validation", "1 - r2", "1 - q2")
_NORMAL = NormalDist()


def _computed(summary: dict[str, Any], line: Printed, at: str) -> tuple[str, Any]:
    """The quantity's label and our value of it."""
    output, quantity = next(iter(summary["outputs"].values())), line.quantity
    if quantity in ("pf", "beta", "calls", "cov"):
        record = [r for r in output["reliability"] if (r["method"], r["using"]) == (line.method, line.using)][
            int(at) - 1
        ]
        return f"{quantity} {record['side']} {record['threshold']:g} by {line.method} on the {line.using}", record.get(
            quantity
        )
    fit = output["surrogate"]
    sobol = output.get("sampled_sobol") if line.using == "model" else output["sobol"]
    lookups = {
        "quantile": lambda: output["quantiles"][at],
        "total": lambda: sobol["total"][at],
        "sum of first": lambda: sobol["groups"][at]["sum_of_first"],
        "mode": lambda: sobol["modes"][at],
        "runs": lambda: sobol["calls"] if line.using == "model" else summary["runs"]["design"],
        "sparsity": lambda: math.prod(share for key, share in fit["sparsity"].items() if at in (key, "overall")),
        "full_terms": lambda: round(fit["candidates"] / fit["sparsity"]["truncation"]),
        "variance lost": lambda: 1 - summary["fields"][at]["variance_kept"],
    }
    if quantity in ERRORS:
        value = output["error"][quantity.removeprefix("1 - ")]
        return f"error {quantity}", 1 - value if quantity.startswith("1 - ") else value
    value = lookups[quantity]() if quantity in lookups else (fit | output)[quantity]
    return f"{quantity} {at}".strip(), value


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


def _rows(results: Path, study: str, table: PrintedTable, line: Printed) -> Iterator[dict[str, Any]]:
    for i, printed in enumerate(line.published):
        variant, at, reference = (values[i % len(values)] for values in (line.variant, line.at, line.reference or [""]))
        sampling = line.sampling[i % len(line.sampling)]
        summary = read_json(results / study / ("" if variant == "base" else variant) / "summary.json")
        label, computed = _computed(summary, line, at)
        row: dict[str, Any] = {"study": study, "variant": variant, "quantity": label, "source": table.source}
        row |= {"published": float(f"{float(printed) * line.scale:.10g}"), "computed": computed, "tolerance": None}
        ends = _agreeing(line, printed, reference, sampling, summary["runs"]["design"])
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
        notes += [] if agrees else [line.causes.get(str(i + 1), UNEXPLAINED)]
        yield row | {"status": "agrees" if agrees else "differs", "note": "; ".join(notes) or None}


def replication(table_file: Path, *published_files: Path) -> None:
    """Each published file is named after its study."""
    rows = [
        row
        for path in published_files
        for table in read_published(path)
        for line in table.lines
        for row in _rows(table_file.parent, path.stem, table, line)
    ]
    headings = ["study", "variant", "quantity", "source", "published", "computed", "tolerance", "status", "note"]
    with replacing(table_file) as file:
        write_csv(file, {key: [row[key] for row in rows] for key in headings})
