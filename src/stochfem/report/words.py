"""A summary's answers in words, for the terminal and the report."""

from stochfem.answers.records import Sobol
from stochfem.cautions import caution_lines
from stochfem.reliability.records import ReliabilityRecord
from stochfem.report.tables import short
from stochfem.summary.records import Output, RunCounts, ScalarOutput, Summary, VectorOutput, is_constant, varies
from stochfem.summary.trust import ERROR_NAMES, POOR, describe_event


def _distribution(output: Output) -> str:
    unit = f" {output.unit}" if output.unit else ""
    if isinstance(output, VectorOutput):
        return (
            f"{output.components:,} components, with means from {short(output.mean.min())} to "
            f"{short(output.mean.max())}{unit}. The largest standard deviation is {short(output.std.max())}{unit}, "
            f"at component {output.std.argmax() + 1}."
        )
    if is_constant(output):
        return f"It is constant at {short(output.mean)}{unit}."
    if not varies(output):
        low, high = map(short, output.solved_range)
        return f"Mean {short(output.mean)}{unit}. The runs go from {low} to {high}, but no fit follows them."
    text = f"Mean {short(output.mean)}{unit}, standard deviation {short(output.std)}{unit}."
    if {"0.025", "0.975"} <= set(quantiles := output.quantiles):
        text += f" 95 % of outcomes lie between {short(quantiles['0.025'])} and {short(quantiles['0.975'])}."
    return text


def _trust(output: Output, counts: RunCounts) -> str:
    fit, error = output.surrogate, output.error.leading()
    if fit.method == "none":
        if not isinstance(output, ScalarOutput) or output.intervals is None:
            return f"From {counts.design:,} runs alone."
        low, high = map(short, output.intervals.mean)
        return f"From {output.samples:,} samples alone; the mean lies between {low} and {high} with 95 % confidence."
    if fit.method == "narx":
        built = f"a NARX model of {fit.terms} terms from {counts.design:,} runs"
    else:
        how = f"{fit.method}, on the logarithm" if fit.logarithm else fit.method
        built = f"a chaos of {fit.terms} terms ({how}) from {counts.design:,} runs"
    if error is None:
        return f"Unchecked: {built} has no estimate of its error."
    verdict = "Accurate" if error[1] < 1e-3 else "Fair" if error[1] <= POOR else "Poor"
    if counts.failed and error[1] <= POOR:
        verdict += " only where the model has a result"
    return f"{verdict}: {built} has a {ERROR_NAMES[error[0]]} error of {short(error[1], 2)} of the variance."


def _drivers(sobol: Sobol) -> list[str]:
    """The largest indices; for a study of one field, those of its modes."""
    shares = sobol.total if len(sobol.total) > 1 else sobol.modes or sobol.total
    large = {key: share for key, share in shares.items() if share and share >= 0.005}
    leading = sorted(large, key=lambda key: -large[key])[:4]
    return [f"{key if len(key) < 40 else key[:36] + '...'} {large[key]:.2f}" for key in leading]


def _probability(name: str, record: ReliabilityRecord) -> str:
    pf, interval = record.pf, record.interval
    if pf is None:
        value = "was not found"
    elif pf == 0 and interval:
        value = f"< {short(interval[1], 2)}"
    elif pf == 1 and interval and interval[0] < 1:
        value = f"> 1 - {short(1 - interval[0], 2)}"
    else:
        value = f"= {short(pf, 3)}" if pf < 0.99 else f"= 1 - {short(1 - pf, 3)}"
    extras = []
    if record.beta is not None:
        extras.append(f"beta {record.beta:.2f}")
    if record.cov:
        extras.append(f"cov {short(100 * record.cov, 2)} %")
    low, high = (short(end, 2) for end in record.surrogate_interval or (0, 0))
    if low != high and pf is not None and pf < 0.99:
        extras.append(f"{low} to {high} within the surrogate's error")
    extras.append(f"{record.method} on the {record.using}")
    if not record.trusted:
        extras.append("in doubt")
    return f"P({describe_event(name, record)}) {value} ({', '.join(extras)})."


def answers(summary: Summary) -> dict[str, list[str]]:
    """A few sentences for each output."""
    found = {}
    for name, output in summary.outputs.items():
        lines = [_distribution(output)]
        if varies(output):
            lines.append(_trust(output, summary.runs))
            if output.sobol and (drivers := _drivers(output.sobol)):
                lines.append(f"Largest total Sobol' indices: {', '.join(drivers)}.")
        found[name] = lines + [_probability(name, record) for record in output.reliability]
    if narx := summary.narx:
        error = short(narx.trajectory_error[narx.watched].mean, 2) or "unknown"
        found[f"{narx.watched} in time"] = [
            f"In free run the mean trajectory error is {error}, "
            f"and {narx.diverged.validation} of {summary.runs.validation} validation runs diverge.",
            f"A time-frozen chaos has an error of {short(narx.time_frozen_error, 2)}.",
        ]
    return found


def as_text(name: str, summary: Summary) -> str:
    title = "".join(character if character.isprintable() else " " for character in summary.title or "")
    lines = [f"{name}: {title}" if title else name]
    for output, sentences in answers(summary).items():
        lines += [output, *(f"  {sentence}" for sentence in sentences)]
    return "\n  ".join(lines + caution_lines(summary.cautions))
