"""A question answered on each source of values: the model, a surrogate, or a sample that is at hand."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from stochfem.analyses.reliability.assess import assess, record
from stochfem.analyses.reliability.fragility import fragility
from stochfem.analyses.reliability.monte_carlo import from_counts
from stochfem.analyses.reliability.problem import Slope
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.analyses.reliability.subset import levels
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import monte_carlo, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.scalar import STUDENT_FACTOR, ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit


def worst(y: Array, sign: int) -> Array:
    """A vector fails when any of its components does."""
    if y.ndim == 1:
        return y
    return np.asarray(y.max(axis=1) if sign > 0 else y.min(axis=1))


def _fails(question: Question, y: Array, threshold: float) -> Array:
    """A run without a result counts as a failure."""
    return ~(question.sign * (worst(y, question.sign) - threshold) <= 0)


def on_model(
    question: Question, function: Callable[[Array], Array], joint: Joint, cheap: bool, slope: Slope | None = None
) -> list[ReliabilityRecord]:
    """`function` gives the output at scores of shape (points, variables)."""
    return assess(question, lambda u: worst(function(u), question.sign), joint, list(range(joint.size)), cheap, slope)


def on_sample(question: Question, y: Array) -> list[ReliabilityRecord]:
    return [
        record(question, "mc", threshold, from_counts(int(_fails(question, y, threshold).sum()), len(y)))
        for threshold in question.thresholds
    ]


def system_on_sample(question: Question, sample: Mapping[str, Array]) -> list[ReliabilityRecord]:
    each = np.array([_fails(question.of_mode(m), sample[m.output], m.threshold) for m in question.modes])
    failing = each.any(axis=0) if question.join == "any" else each.all(axis=0)
    return [record(question, "mc", 0.0, from_counts(int(failing.sum()), each.shape[1]))]


def probability_factors(fit: ScalarFit, sign: int, threshold: float, likely: bool) -> tuple[float, float] | None:
    """The factors by which the surrogate's error may lower and raise the probability of sign * y > sign * threshold.

    If failure is `likely`, they are those of not failing. Subset simulation brings a sample to the limit state, where
    each replicate counts its failures.
    """
    if (draws := fit.draws()) is None:
        return None
    sign = -sign if likely else sign
    columns, rng, count = fit.active, stream(0, "factors"), 3000

    def function(u: Array) -> Array:
        return sign * fit.predict_from_normal(u)

    u = rng.standard_normal((count, len(columns)))
    level = next(
        (level for level in levels(function, u, function(u), rng) if np.mean(level.y > sign * threshold) > 0.02), None
    )
    if level is None:
        return None
    scores = np.zeros((count, fit.standardised_variables.joint.size))
    scores[:, columns] = level.u
    margins = level.y - sign * threshold
    changes = sign * fit.replicated(draws, fit.standardised_variables.from_independent_normal(scores))[1]
    # Counting through a smooth step lets a change that is smaller than the gaps between samples show.
    width = 0.1 * margins.std() or 1.0
    counts = [
        (1 + np.tanh(shifted / width)).mean(axis=0) + 1 / count for shifted in (margins, margins[:, None] + changes)
    ]
    reach = STUDENT_FACTOR * float(np.sqrt(np.mean(np.log(counts[1] / counts[0]) ** 2)))
    return float(np.exp(-reach)), float(np.exp(reach))


def on_surrogate(question: Question, fit: Fit) -> list[ReliabilityRecord]:
    """For a scalar, each record also has the interval from the surrogate's own error."""
    if isinstance(fit, VectorFit):
        return on_model(
            question, partial(fit.extreme, sign=question.sign), fit.standardised_variables.joint, cheap=True
        )
    factors = cache(partial(probability_factors, fit, question.sign))

    def with_interval(found: ReliabilityRecord) -> ReliabilityRecord:
        if not found.pf or found.pf >= 1 or not (spread := factors(found.threshold, found.pf > 0.5)):
            return found
        low, high = np.minimum(min(found.pf, 1 - found.pf) * np.array(spread), 1)
        return found.replaced(surrogate_interval=(1 - high, 1 - low) if found.pf > 0.5 else (low, high))

    return [
        with_interval(found)
        for found in assess(question, fit.predict_from_normal, fit.standardised_variables.joint, fit.active, cheap=True)
    ]


def fragility_sample(fits: Mapping[str, Fit], joint: Joint, seed: int) -> dict[str, Array]:
    """The inputs and these outputs at new points."""
    x = joint.physical(monte_carlo([20_000], joint.size, stream(seed, "fragility")))
    return dict(zip(joint.names, x.T, strict=True)) | {name: fit.predict(x) for name, fit in fits.items()}


def with_fragility(
    records: list[ReliabilityRecord], question: Question, y: Array, against: str, measure: Array
) -> list[ReliabilityRecord]:
    """`y` and `measure` are the output and the measure named `against` in one sample."""
    return [
        found.replaced(fragility=fragility(against, worst(measure, 1), _fails(question, y, found.threshold)))
        for found in records
    ]
