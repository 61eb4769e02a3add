"""The cautions on an output's surrogate, on a NARX model, and on collapse mechanisms."""

from collections.abc import Iterator

from stochfem.analyses.findings import Review
from stochfem.analyses.statistics.records import CaseAnswers, NarxAnswers
from stochfem.analyses.summary import Output, ScalarOutput, is_constant, varies
from stochfem.core.cautions import Cause, Caution

# Above this relative error, the std and the Sobol' indices can be off by several per cent.
POOR = 0.02


# The kurtosis of a lognormal law with a cov of 1.05.
HEAVY = 50


ERROR_NAMES = {"validation": "validation", "cv": "cross-validation", "loo": "leave-one-out"}


def poor_fit(name: str, output: Output) -> Caution | None:
    if (error := output.error.judged()) and error[1] > POOR:
        where = f" in component {output.error.worst_component}" if error[1] == output.error.worst else ""
        return Cause.POOR_SURROGATE.caution(name, name=name, measure=ERROR_NAMES[error[0]], error=error[1], where=where)
    return None


def fit_caution(name: str, output: Output) -> Caution | None:
    """The gravest fault of an output's surrogate, if it has one."""
    error = output.error.leading()
    if is_constant(output):
        return (Cause.CONSTANT_DESIGN if error else Cause.CONSTANT_OUTPUT).caution(name, name=name)
    if not varies(output):
        return Cause.NO_PATTERN.caution(name, name=name)
    if poor := poor_fit(name, output):
        return poor
    if error and output.error.lies_in_tail and 10 * error[1] > POOR:
        return Cause.ERROR_IN_TAIL.caution(name, name=name, error=error[1])
    if not error and output.surrogate.method != "none":
        return Cause.UNCHECKED_SURROGATE.caution(name, name=name)
    if isinstance(output, ScalarOutput) and output.intervals:
        low, high = output.intervals.std
        if high > 1.15 * low:
            return Cause.UNCERTAIN_STD.caution(name, name=name, low=low, high=high)
    return None


def narx_cautions(narx: NarxAnswers, validation_runs: int) -> list[Caution]:
    cautions, diverged, error = [], narx.diverged, narx.trajectory_error[narx.watched].mean
    if diverged.validation or diverged.sample:
        cautions.append(
            Cause.NARX_DIVERGED.caution(
                validation=diverged.validation,
                validation_runs=validation_runs,
                sample=diverged.sample,
                sample_runs=narx.sample,
            )
        )
    if error is not None and error > POOR:
        cautions.append(Cause.POOR_NARX.caution(name=narx.watched, error=error))
    return cautions


def output_cautions(name: str, output: Output) -> list[Caution]:
    """Return the cautions on an output's surrogate, and on a tail so long that its moments are in doubt."""
    caution = fit_caution(name, output)
    cautions = [caution] if caution else []
    if output.surrogate.method != "none" and (output.kurtosis or 0) > HEAVY:
        cautions.append(Cause.LONG_TAIL.caution(name, name=name, kurtosis=output.kurtosis))
    return cautions


# The share of the runs that may reach a side, and that by which bounds may differ, without a word.
_FEW, _WIDE = 0.1, 0.15


def collapse_cautions(name: str, review: Review, answers: CaseAnswers) -> Iterator[Caution]:
    if bracket := review.brackets.get(name):
        ends = bracket.lower, bracket.upper
        if ends[0] is None or ends[1] is None or ends[1] - ends[0] > _WIDE * abs(bracket.value) + 1e-9:
            lower, upper = ("none" if end is None else f"{end:.3g}" for end in ends)
            yield Cause.BOUNDS_APART.caution(name, name=name, lower=lower, upper=upper)
    if (failures := answers.failures.get(name)) is None:
        return
    is_said = any(one.code == Cause.MECHANISM_AT_SIDE.code and one.about == name for one in review.cautions)
    if not is_said and (failures.at_side > _FEW * failures.runs or failures.worst.at_side):
        when = f"in {failures.at_side} of {failures.runs} runs" + (
            ", the worst among them" if failures.worst.at_side else ""
        )
        yield Cause.MECHANISM_AT_SIDE.caution(name, name=name, when=when)
    if failures.unstable:
        yield Cause.GROUND_FAILS.caution(name, name=name, count=failures.unstable, runs=failures.runs)
