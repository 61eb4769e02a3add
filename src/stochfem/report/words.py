"""A summary's answers in words, for the terminal and the report."""

from typing import Any

from stochfem.report.tables import short
from stochfem.summary.trust import ERROR_NAMES, POOR, describe_event, is_constant, leading_error, varies


def _trust(output: dict[str, Any], counts: dict[str, Any]) -> str:
    fit, error, runs = output["surrogate"], leading_error(output), counts["design"]
    if fit["method"] == "none" and "components" in output:
        return f"From {runs:,} runs alone."
    if fit["method"] == "none":
        low, high = output["intervals"]["mean"]
        return (
            f"From {output['samples']:,} samples alone; the mean lies between {short(low)} and {short(high)} with "
            "95 % confidence."
        )
    how = f" ({fit['method']}{', on the logarithm' * bool(fit.get('logarithm'))})" * (fit["method"] != "narx")
    built = (
        f"{'a NARX model' if fit['method'] == 'narx' else 'a chaos'} of {fit['terms']} terms{how} from {runs:,} runs"
    )
    if error is None:
        return f"Unchecked: {built} has no estimate of its error."
    verdict = "Accurate" if error[1] < 1e-3 else "Fair" if error[1] <= POOR else "Poor"
    verdict += " only where the model has a result" * (counts["failed"] > 0 and error[1] <= POOR)
    return f"{verdict}: {built} has a {ERROR_NAMES[error[0]]} error of {short(error[1], 2)} of the variance."


def _probability(name: str, record: dict[str, Any]) -> str:
    if record["pf"] is None:
        value = "was not found"
    elif record["pf"] == 0:
        value = f"< {short(record['interval'][1], 2)}"
    elif record["pf"] == 1 and record["interval"] and record["interval"][0] < 1:
        value = f"> 1 - {short(1 - record['interval'][0], 2)}"
    else:
        value = f"= {short(record['pf'], 3)}" if record["pf"] < 0.99 else f"= 1 - {short(1 - record['pf'], 3)}"
    extras = [f"beta {record['beta']:.2f}"] if record["beta"] is not None else []
    extras += [f"cov {short(100 * record['cov'], 2)} %"] if record["cov"] else []
    low, high = (short(end, 2) for end in record.get("surrogate_interval") or (0, 0))
    if low != high and record["pf"] < 0.99:
        extras.append(f"{low} to {high} within the surrogate's error")
    extras += [f"{record['method']} on the {record['using']}"] + ["in doubt"] * (not record["trusted"])
    return f"P({describe_event(name, record)}) {value} ({', '.join(extras)})."


def answers(summary: dict[str, Any]) -> dict[str, list[str]]:
    """A few sentences for each output."""
    found = {}
    for name, output in summary["outputs"].items():
        unit = f" {output['unit']}" if output["unit"] else ""
        if "components" in output:
            peak, means = max(range(output["components"]), key=lambda k: output["std"][k]), output["mean"]
            lines = [
                f"{output['components']:,} components, with means from {short(min(means))} to "
                f"{short(max(means))}{unit}. The largest standard deviation is {short(output['std'][peak])}{unit}, "
                f"at component {peak + 1}."
            ]
        elif output["std"]:
            lines = [f"Mean {short(output['mean'])}{unit}, standard deviation {short(output['std'])}{unit}."]
        elif is_constant(output):
            lines = [f"It is constant at {short(output['mean'])}{unit}."]
        else:
            low, high = map(short, output["solved_range"])
            lines = [f"Mean {short(output['mean'])}{unit}. The runs go from {low} to {high}, but no fit follows them."]
        if not varies(output):
            found[name] = lines + [_probability(name, record) for record in output["reliability"]]
            continue
        if {"0.025", "0.975"} <= set(quantiles := output["quantiles"]):
            lines[0] += f" 95 % of outcomes lie between {short(quantiles['0.025'])} and {short(quantiles['0.975'])}."
        lines.append(_trust(output, summary["runs"]))
        if sobol := output["sobol"]:
            shares = sobol["total"] if len(sobol["total"]) > 1 else sobol["modes"] or sobol["total"]
            leading = sorted((item for item in shares.items() if item[1] >= 0.005), key=lambda item: -item[1])[:4]
            named = [f"{key if len(key) < 40 else key[:36] + '...'} {share:.2f}" for key, share in leading]
            lines += [f"Largest total Sobol' indices: {', '.join(named)}."] if named else []
        found[name] = lines + [_probability(name, record) for record in output["reliability"]]
    if narx := summary.get("narx"):
        error = short(narx["trajectory_error"][narx["watched"]]["mean"], 2) or "unknown"
        found[f"{narx['watched']} in time"] = [
            f"In free run the mean trajectory error is {error}, "
            f"and {narx['diverged']['validation']} of {summary['runs']['validation']} validation runs diverge.",
            f"A time-frozen chaos has an error of {short(narx['time_frozen_error'], 2)}.",
        ]
    return found


def as_text(name: str, summary: dict[str, Any]) -> str:
    title = "".join(character if character.isprintable() else " " for character in summary["title"] or "")
    lines = [f"{name}: {title}" if title else name]
    for output, sentences in answers(summary).items():
        lines += [f"  {output}", *(f"    {sentence}" for sentence in sentences)]
    return "\n".join(lines + [f"  Warning: {warning}" for warning in summary["warnings"]])
