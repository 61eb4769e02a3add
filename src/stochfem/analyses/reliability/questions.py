"""The questions about failure that a study asks, and the samples against which their answers are held."""

from collections.abc import Iterator

from stochfem.analyses.interface import Setup
from stochfem.analyses.reliability.keys import Reliability
from stochfem.analyses.reliability.records import ACTIVE, APPROXIMATIONS, CHECK, Question

# A smaller sample confirms too little, and a field makes a formula slower.
_FEWEST_SAMPLES, _WITH_FIELDS = 10_000, 50_000


def _question(entry: Reliability, **keys: object) -> Question:
    system = {"modes": entry.modes, "join": entry.join} if entry.join else {}
    return Question.model_validate({"side": entry.side, "thresholds": entry.thresholds, **system, **keys})


def _check(setup: Setup, entry: Reliability) -> Question | None:
    """A user's function is sampled unasked only to confirm FORM or SORM."""
    model, approximate = setup.model, not set(entry.methods).isdisjoint(APPROXIMATIONS)
    question = _question(entry, methods=[CHECK], using="model")
    samples = min(model.traits.bulk_samples, _WITH_FIELDS) if setup.fields else model.traits.bulk_samples
    if model.traits.is_cheap and samples >= _FEWEST_SAMPLES and (approximate or not model.traits.is_external):
        return question.replaced(samples=samples)
    if approximate and setup.surrogate_method not in ("none", "narx"):
        return question.replaced(using="surrogate", samples=200_000)
    return None


def questions(entries: list[Reliability], setup: Setup) -> Iterator[tuple[Reliability, Question]]:
    for entry in entries:
        if ACTIVE in entry.methods:
            yield entry, _question(entry, methods=[ACTIVE], using="model", seed=entry.seed)
        for using in entry.using if entry.sampled_methods else ():
            question = _question(
                entry,
                methods=entry.sampled_methods,
                using=using,
                samples=entry.samples,
                seed=entry.seed,
                step=entry.step or setup.model.traits.difference_step,
                restarts=entry.restarts,
            )
            has_gradients = using == "model" and setup.has_gradients and not setup.model.traits.is_external
            yield entry, question.replaced(gradients=True) if has_gradients else question
        if check := _check(setup, entry):
            yield entry, check
