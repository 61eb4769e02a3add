"""Which answers of a summary cannot be trusted, and why."""

import math
from typing import Any

import numpy as np

# Above this relative error, the std and the Sobol' indices can be off by several per cent.
POOR = 0.02
# That of a lognormal law with a cov of 1.05.
HEAVY = 50
ERROR_NAMES = {"validation": "validation", "cv": "cross-validation", "loo": "leave-one-out"}


def leading_error(output: dict[str, Any]) -> tuple[str, float] | None:
    """The most honest of an output's errors, with its key."""
    return next(((key, output["error"][key]) for key in ERROR_NAMES if output["error"].get(key) is not None), None)


def varies(output: dict[str, Any]) -> bool:
    return bool(np.any(output["std"]))


def is_constant(output: dict[str, Any]) -> bool:
    """Whether the runs were all alike. A surrogate may also be flat because it found no pattern in them."""
    return not varies(output) and output["surrogate"]["method"] in ("constant", "none")


def describe_event(name: str, record: dict[str, Any]) -> str:
    return f"{name} {record['side']} {record['threshold']:g}"


def _surrogate_doubts(output: dict[str, Any], record: dict[str, Any]) -> list[str]:
    doubts = []
    low, high = output["solved_range"]
    if is_constant(output):
        doubts.append("every run gave the same value, which rules out no rare event; check with using: [model]")
    elif not low <= record["threshold"] <= high:
        reached = high if record["threshold"] > high else low
        doubts.append(
            f"the design's nearest run is at {reached:.4g}, so the surrogate extrapolates; check with using: [model]"
        )
    low, high = record.get("surrogate_interval") or (0.5, 0.5)
    error = leading_error(output)
    if min(high, 1 - low) > 4 * min(low, 1 - high):
        doubts.append(f"the surrogate's error allows any pf from {low:.2g} to {high:.2g}; add runs")
    # An error of e standard deviations moves beta by about e, and pf by a share of about e beta.
    elif error and math.sqrt(error[1]) * max(1, abs(record["beta"] or 0)) > 0.3:
        doubts.append(f"a surrogate with an error of {error[1]:.2g} is too coarse for this probability; add runs")
    return doubts


def _contradictions(record: dict[str, Any], records: list[dict[str, Any]]) -> list[str]:
    """A method that misses a region of failure comes out too low, and a surrogate answers to the model."""
    if record["pf"] is None or record["pf"] > 0.5:
        return []
    low, high = record["interval"] or (record["pf"], record["pf"])
    for other in records:
        same = all(other[key] == record[key] for key in ("side", "threshold"))
        if not (same and other["converged"] and other["interval"]):
            continue
        checks = (other["using"], record["using"]) == ("model", "surrogate")
        higher = (checks or other["using"] == record["using"]) and other["interval"][0] > 2 * high
        if higher or (checks and other["interval"][1] < low / 2):
            return [f"{other['method']} on the {other['using']} gives {other['pf']:.2g}"]
    return []


def judge(name: str, output: dict[str, Any], failed_share: float) -> list[str]:
    """The warnings about one output. Its reliability records gain their doubts, and `trusted`."""
    warnings, method = [], output["surrogate"]["method"]
    error = leading_error(output)
    if is_constant(output) and error:
        warnings.append(f"{name} is constant over the design, but not over the validation runs; add runs.")
    elif is_constant(output):
        warnings.append(f"{name} is constant over the runs, so it has no Sobol' indices.")
    elif not varies(output):
        warnings.append(
            f"The surrogate of {name} is poor: it found no pattern in the runs, and holds their mean alone. Its std of "
            "0 and its quantiles are wrong; add runs, or take them from the runs with 'method: none'."
        )
    elif error and error[1] > POOR:
        warnings.append(
            f"The surrogate of {name} is poor: its {ERROR_NAMES[error[0]]} error is {error[1]:.2g} of the variance. "
            "Its std, quantiles and Sobol' indices are rough at best; add runs."
        )
    elif not error and method != "none":
        warnings.append(
            f"The surrogate of {name} has no estimate of its error; add 'validation: {{size: 100}}' to get one."
        )
    elif (ends := (output.get("intervals") or {}).get("std")) and ends[1] > 1.15 * ends[0]:
        warnings.append(f"The std of {name} is known only to lie between {ends[0]:.3g} and {ends[1]:.3g}; add runs.")
    if method != "none" and (output["kurtosis"] or 0) > HEAVY:
        warnings.append(
            f"{name} has a very long tail (kurtosis {output['kurtosis']:.0f}). Its std and Sobol' indices rest on "
            "values that no run reached, and may lie outside their intervals; its quantiles are the safer guide."
        )
    for record in output["reliability"]:
        record["doubts"] += _contradictions(record, output["reliability"])
        if record["using"] == "surrogate":
            record["doubts"] += _surrogate_doubts(output, record)
            if failed_share and record["pf"] is not None:
                upper = min(1.0, (record["interval"] or [0, record["pf"]])[1] + failed_share)
                record["interval"] = [(record["interval"] or [record["pf"]])[0], upper]
                record["doubts"].append(
                    f"the dropped runs are not known to be safe; with them pf may reach {upper:.2g}"
                )
        record["trusted"] = record["converged"] and not record["doubts"]
        warnings += [
            f"P({describe_event(name, record)}) by {record['method']} on the {record['using']} is not to be trusted: "
            f"{'; and '.join(record['doubts'])}."
        ] * (not record["trusted"])
    return warnings


def judge_narx(narx: dict[str, Any], validation_runs: int) -> list[str]:
    diverged, error = narx["diverged"], narx["trajectory_error"][narx["watched"]]["mean"]
    warnings = [
        f"{diverged['validation']} of {validation_runs} validation runs and {diverged['sample']} of {narx['sample']} "
        "sampled runs diverged in free run. They count as failures, but the moments, densities and errors are without "
        "them. Lower the tolerance, or offer other terms."
    ] * any(diverged.values())
    if error is not None and error > POOR:
        warnings.append(
            f"The NARX model is poor: the mean trajectory error of {narx['watched']} is {error:.2g}; offer other terms."
        )
    return warnings
