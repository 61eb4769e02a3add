"""A summary's answers in words, for the terminal and the report."""

from stochfem.answers.records import Sobol
from stochfem.budget.records import Estimate, Parts
from stochfem.cautions import Cause, caution_lines
from stochfem.report.budget import has_corrections, written_moments
from stochfem.report.tables import short
from stochfem.summary.budget import BETA_LIMIT, MEAN_LIMIT, STD_LIMIT
from stochfem.summary.records import Output, Probability, ScalarOutput, Summary, VectorOutput, is_constant, varies
from stochfem.summary.trust import ERROR_NAMES, POOR, describe_event

_LIMITED = {
    Cause.NO_LIMIT: "Without a limit",
    Cause.MESH_ERROR: "Limited by the mesh",
    Cause.FIELD_ERROR: "Limited by the field's terms",
}
_UNMEASURED = {"mesh": "any mesh or step of the model", "field": "the field's dropped terms"}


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


def _verdict(name: str, output: Output, summary: Summary, error: float) -> str:
    """An answer is as good as its largest source of error."""
    codes, budget = {caution.code for caution in summary.cautions if caution.about == name}, output.budget
    if error > POOR:
        return "Poor"
    for cause, verdict in _LIMITED.items():
        if cause.code in codes:
            return verdict
    verdict = "Accurate" if error < 1e-3 and Cause.FEW_RUNS.code not in codes and _is_small(output) else "Fair"
    if summary.runs.failed:
        return f"{verdict} only where the model has a result"
    if budget and (budget.mean.mesh is None or budget.mean.field is None):
        return f"The surrogate is {verdict.lower()}"
    return verdict


def _is_small(output: Output) -> bool:
    """Whether the corrections together stay under what matters."""
    if (budget := output.budget) is None:
        return True
    mean, std = written_moments(output)
    limits: list[tuple[Parts, float]] = [(budget.mean, MEAN_LIMIT * max(abs(mean), std)), (budget.std, STD_LIMIT * std)]
    limits += [(one.budget, BETA_LIMIT) for one in output.probabilities]
    return all(abs((parts.mesh or 0) + (parts.field or 0)) <= limit for parts, limit in limits)


def _estimate(estimate: Estimate) -> str:
    low, high = estimate.interval or (None, None)
    return f"{short(estimate.best)} ({short(low)} to {short(high)})"


def _budget(output: Output) -> list[str]:
    if (budget := output.budget) is None:
        return []
    lines = []
    if has_corrections(output) and budget.mean.best is not None:
        where = f" of component {budget.component}, the worst" if budget.component else ""
        lines.append(f"Best estimates{where}: mean {_estimate(budget.mean)}, std {_estimate(budget.std)}.")
        lines.append(f"The largest source of error is the {budget.largest}; to shrink it, write {budget.change}.")
    if missing := [source for source in ("mesh", "field") if getattr(budget.mean, source) is None]:
        lines.append(f"Not measured: {' and '.join(_UNMEASURED[source] for source in missing)}.")
    return lines


def _trust(name: str, output: Output, summary: Summary) -> str:
    fit, error, counts = output.surrogate, output.error.judged(), summary.runs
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
    verdict, where = _verdict(name, output, summary, error[1]), " in its worst component" if output.error.worst else ""
    return f"{verdict}: {built} has a {ERROR_NAMES[error[0]]} error of {short(error[1], 2)} of the variance{where}."


def _drivers(sobol: Sobol) -> list[str]:
    """The largest indices; for a study of one field, those of its modes."""
    shares = sobol.total if len(sobol.total) > 1 else sobol.modes or sobol.total
    large = {key: share for key, share in shares.items() if share and share >= 0.005}
    leading = sorted(large, key=lambda key: -large[key])[:4]
    return [f"{key if len(key) < 40 else key[:36] + '...'} {large[key]:.2f}" for key in leading]


def _probability(name: str, record: Probability) -> str:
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
    if interval and pf is not None and 0 < pf < 0.99:
        extras.insert(0, f"{short(interval[0], 2)} to {short(interval[1], 2)}")
    extras.append(record.basis)
    if not record.trusted:
        extras.append("in doubt")
    return f"P({describe_event(name, record)}) {value} ({'; '.join(extras)})."


def answers(summary: Summary) -> dict[str, list[str]]:
    """A few sentences for each output."""
    found = {}
    for name, output in summary.outputs.items():
        lines = [_distribution(output)]
        if varies(output):
            lines.append(_trust(name, output, summary))
            if output.sobol and (drivers := _drivers(output.sobol)):
                lines.append(f"Largest total Sobol' indices: {', '.join(drivers)}.")
        found[name] = lines + _budget(output) + [_probability(name, record) for record in output.probabilities]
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
