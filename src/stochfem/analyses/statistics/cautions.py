"""The cautions on an output's surrogate, on a NARX model, and on collapse mechanisms."""

from collections.abc import Iterator

from stochfem.analyses.findings import Review
from stochfem.analyses.statistics.heavy_tails import heavy_tail_caution
from stochfem.analyses.statistics.records import CaseAnswers, FitChecks, NarxAnswers
from stochfem.analyses.summary import Output, ScalarOutput, is_constant, varies
from stochfem.core.cautions import Cause, Caution
from stochfem.models.sketch import StrictBounds

# Above this relative error, the std and the Sobol' indices can be off by several per cent.
_POOR_ERROR = 0.02
# An error that lies in the tails, where there are few runs, may be this many times the measured one.
_TAIL_ERROR_FACTOR = 10
# The measured error is understated if a large sample of the model's formulas gives this many times as much.
_UNDERSTATED = 3
# A ridge levels off past the runs. If one run holds over this share of their variance, the output is still growing
# there, and the part of the variance that the ridge misses is of about that size.
_DOMINANT_RUN_SHARE = 0.1
# A std is uncertain if the upper end of its interval is over this many times the lower.
_WIDE_STD_INTERVAL = 1.15
# Above this kurtosis, which is that of a lognormal distribution with a cov of 1.05, the std may be too low.
_LONG_TAIL_KURTOSIS = 50
# The runs reach the tail if no more than this share of the variance, which is 5 % of the std, lies beyond their range.
_LITTLE_BEYOND_RUNS = 0.1
# The share of its value by which an output's strict bounds may differ without a caution.
_WIDE_BOUNDS = 0.15
# The share of the runs whose mechanism may reach a side of the mesh without a caution.
_MANY_AT_SIDE = 0.1
# A caution names at most this many of the values that have no run.
_MOST_VALUES_NAMED = 4

ERROR_NAMES = {"validation": "validation", "cv": "cross-validation", "loo": "leave-one-out"}


def poor_fit_caution(name: str, output: Output) -> Caution | None:
    """Return a caution if the error of the output's surrogate, or of its worst component, is large, and else None."""
    known_error = output.error.most_reliable_or_worst_component()
    if known_error is None:
        return None
    measure, error = known_error
    if error > _POOR_ERROR:
        where = f" in component {output.error.worst_component}" if error == output.error.worst else ""
        return Cause.POOR_SURROGATE.caution(name, name=name, measure=ERROR_NAMES[measure], error=error, where=where)
    return None


def fit_caution(name: str, output: Output) -> Caution | None:
    """Return the caution on the gravest fault of an output's surrogate, or None if it has no fault."""
    _, error = output.error.most_reliable() or (None, None)
    if is_constant(output):
        cause = Cause.CONSTANT_OUTPUT if error is None else Cause.CONSTANT_DESIGN
        return cause.caution(name, name=name)
    if not varies(output):
        return Cause.NO_PATTERN.caution(name, name=name)
    caution = poor_fit_caution(name, output)
    if caution:
        return caution
    if error is not None and output.error.lies_in_tail and _TAIL_ERROR_FACTOR * error > _POOR_ERROR:
        return Cause.ERROR_IN_TAIL.caution(name, name=name, error=error)
    if error is None and output.surrogate.method != "none":
        return Cause.UNCHECKED_SURROGATE.caution(name, name=name)
    if isinstance(output, ScalarOutput) and output.intervals and output.intervals.std:
        low, high = output.intervals.std
        if high > _WIDE_STD_INTERVAL * low:
            return Cause.UNCERTAIN_STD.caution(name, name=name, low=low, high=high)
    return None


def discrete_value_cautions(answers: CaseAnswers, review: Review) -> Iterator[Caution]:
    """Yield the cautions on added runs that failed, and on the values of discrete inputs that have no run.

    The values of an input that the model does not use cannot matter.
    """
    if answers.failed_added_runs:
        yield Cause.DROPPED_RUNS.caution(failed=f"{answers.failed_added_runs} at rare values of discrete inputs")
    for missing in answers.values_not_run:
        if not any(Cause.UNUSED_INPUT.caution(name=name) in review.cautions for name in missing.names):
            yield value_not_run_caution(missing.names, missing.values, missing.probability)


def _as_tuple(items: list[str]) -> str:
    """Return one item as it is, and several in brackets."""
    return items[0] if len(items) == 1 else f"({', '.join(items)})"


def value_not_run_caution(names: list[str], values: list[list[float]], probability: float) -> Caution:
    """Return the caution that no run has these `values`, each of which lists one value for every name."""
    texts = [_as_tuple([f"{value:g}" for value in combination]) for combination in values[:_MOST_VALUES_NAMED]]
    if len(values) > _MOST_VALUES_NAMED:
        texts.append(f"{len(values) - _MOST_VALUES_NAMED} more")
    return Cause.VALUE_NOT_RUN.caution(name=_as_tuple(names), values=" or ".join(texts), probability=probability)


def narx_cautions(narx: NarxAnswers, validation_runs: int) -> list[Caution]:
    """Return the cautions on a NARX model whose simulations diverge, or follow the validation runs poorly."""
    cautions = []
    if narx.diverged.validation or narx.diverged.sample:
        cautions.append(
            Cause.NARX_DIVERGED.caution(
                validation=narx.diverged.validation,
                validation_runs=validation_runs,
                sample=narx.diverged.sample,
                sample_runs=narx.sample,
            )
        )
    error = narx.trajectory_error[narx.watched].mean
    if error is not None and error > _POOR_ERROR:
        cautions.append(Cause.POOR_NARX.caution(name=narx.watched, error=error))
    return cautions


def _unseen_error_caution(name: str, output: Output, checks: FitChecks | None) -> Caution | None:
    """Return a caution if the surrogate's measured error misses what happens where the design has no run, or None."""
    _, error = output.error.most_reliable() or (None, None)
    if checks is None or error is None:
        return None
    if checks.error_on_formulas is not None:
        is_understated = checks.error_on_formulas > max(_POOR_ERROR, _UNDERSTATED * error)
    else:
        is_understated = (checks.ridge_run_share or 0) > _DOMINANT_RUN_SHARE
    if is_understated:
        return Cause.ERROR_IN_TAIL.caution(name, name=name, error=error)
    if checks.has_untested_degree and output.error.validation is None and checks.error_on_formulas is None:
        return Cause.UNCHECKED_SURROGATE.caution(name, name=name)
    return None


def output_cautions(name: str, output: Output, answers: CaseAnswers, smoother_mesh: str | None = None) -> list[Caution]:
    """Return the cautions on an output's surrogate, and on a tail so long that its moments are in doubt.

    A rare discrete value gives a large kurtosis too, but that is harmless if the runs at it have reached the tail.
    `smoother_mesh` is the remedy for a response that cut cells make rough.
    """
    variance_beyond_runs = answers.curves[name].variance_beyond_runs
    is_reached = variance_beyond_runs is not None and variance_beyond_runs < _LITTLE_BEYOND_RUNS
    caution = fit_caution(name, output)
    if caution is None or caution.code == Cause.UNCERTAIN_STD.code:
        caution = _unseen_error_caution(name, output, answers.checks.get(name)) or caution
    if caution and smoother_mesh and varies(output):
        first = f"First write {smoother_mesh}, since the cells that a random boundary cuts make the response rough."
        caution = caution.replaced(remedy=f"{first} {caution.remedy}")
    cautions = [caution] if caution else []
    heavy_tail = heavy_tail_caution(name, answers.heavy_tails.get(name))
    if heavy_tail and varies(output):
        cautions.append(heavy_tail)
    elif output.surrogate.method != "none" and (output.kurtosis or 0) > _LONG_TAIL_KURTOSIS and not is_reached:
        cautions.append(Cause.LONG_TAIL.caution(name, name=name, kurtosis=output.kurtosis))
    return cautions


def _are_far_apart(bounds: StrictBounds) -> bool:
    """Return whether a strict bound is missing, or the two differ by too large a share of the output."""
    if bounds.lower is None or bounds.upper is None:
        return True
    return bounds.upper - bounds.lower > _WIDE_BOUNDS * abs(bounds.value) + 1e-9


def collapse_cautions(name: str, review: Review, answers: CaseAnswers) -> Iterator[Caution]:
    """Yield a limit analysis's cautions: on wide bounds, mechanisms at a side of the mesh, and unstable ground."""
    bounds = review.brackets.get(name)
    if bounds and _are_far_apart(bounds):
        lower, upper = ("none" if end is None else f"{end:.3g}" for end in (bounds.lower, bounds.upper))
        yield Cause.BOUNDS_APART.caution(name, name=name, lower=lower, upper=upper)
    mechanisms = answers.failures.get(name)
    if mechanisms is None:
        return
    earlier_codes = [caution.code for caution in review.cautions if caution.about == name]
    reaches_side = mechanisms.at_side > _MANY_AT_SIDE * mechanisms.runs or mechanisms.worst.at_side
    if reaches_side and Cause.MECHANISM_AT_SIDE.code not in earlier_codes:
        when = f"in {mechanisms.at_side} of {mechanisms.runs} runs"
        if mechanisms.worst.at_side:
            when += ", the worst among them"
        yield Cause.MECHANISM_AT_SIDE.caution(name, name=name, when=when)
    if mechanisms.unstable:
        yield Cause.GROUND_FAILS.caution(name, name=name, count=mechanisms.unstable, runs=mechanisms.runs)
