"""The questions that follow from a study's reliability entries, including the check samples that it gets unasked."""

from collections.abc import Iterator

from stochfem.analyses.interface import Setup
from stochfem.analyses.reliability.keys import Reliability, Using
from stochfem.analyses.reliability.records import ACTIVE, APPROXIMATIONS, CHECK, Question
from stochfem.models.protocols import HasRunTable

# A smaller check sample of the model would confirm too little.
_FEWEST_CHECK_SAMPLES = 10_000
# A random field makes even a formula slow to evaluate.
_MOST_CHECK_SAMPLES_WITH_FIELDS = 50_000
# A surrogate is cheap to sample, and subset simulation takes over where too few of these fail.
_SURROGATE_CHECK_SAMPLES = 200_000


def _question_about(entry: Reliability, **settings: object) -> Question:
    """Return a question about the entry's events or system, with these methods and settings."""
    system = {"modes": entry.modes, "join": entry.join} if entry.join else {}
    return Question.model_validate({"side": entry.side, "thresholds": entry.thresholds, **system, **settings})


def _methods_question(entry: Reliability, using: Using, setup: Setup) -> Question:
    """Return the question that runs all the entry's methods but active learning, on the model or on the surrogate."""
    question = _question_about(
        entry,
        methods=entry.methods_except_active,
        using=using,
        samples=entry.samples,
        seed=entry.seed,
        step=entry.step or setup.model.traits.difference_step,
        restarts=entry.restarts,
    )
    has_gradients = using == "model" and setup.has_gradients and not setup.model.traits.is_external
    return question.replaced(gradients=True) if has_gradients else question


def model_check_samples(setup: Setup) -> int:
    """Return the size of a check sample of the model, or 0 if the model is too slow for one."""
    traits = setup.model.traits
    samples = min(traits.bulk_samples, _MOST_CHECK_SAMPLES_WITH_FIELDS) if setup.fields else traits.bulk_samples
    return samples if traits.is_cheap and samples >= _FEWEST_CHECK_SAMPLES else 0


def checks_surrogate_on_axes(setup: Setup) -> bool:
    """Return whether a few runs of the model look for failure modes that the surrogates lack.

    They do for a built-in model that is too slow for a check sample. A user's own code is never run unasked.
    """
    traits = setup.model.traits
    may_be_run = not (traits.is_external or traits.is_noisy or isinstance(setup.model, HasRunTable))
    return may_be_run and not model_check_samples(setup) and setup.surrogate_method not in ("none", "narx")


def _check_sample_question(entry: Reliability, setup: Setup) -> Question | None:
    """Return the question for a sample with which to check the entry's results, or None if it gets no such sample.

    A cheap built-in model is always sampled. A user's own function, if it is cheap, and otherwise the surrogate, is
    sampled only to confirm FORM or SORM.
    """
    traits = setup.model.traits
    has_approximation = not set(entry.methods).isdisjoint(APPROXIMATIONS)
    samples = model_check_samples(setup)
    if samples and (has_approximation or not traits.is_external):
        return _question_about(entry, methods=[CHECK], using="model", samples=samples)
    if has_approximation and setup.surrogate_method not in ("none", "narx"):
        return _question_about(entry, methods=[CHECK], using="surrogate", samples=_SURROGATE_CHECK_SAMPLES)
    return None


def questions(entries: list[Reliability], setup: Setup) -> Iterator[tuple[Reliability, Question]]:
    """Yield each entry with each of its questions: active learning, the other methods on each source, and a check."""
    for entry in entries:
        if ACTIVE in entry.methods:
            yield entry, _question_about(entry, methods=[ACTIVE], using="model", seed=entry.seed)
        if entry.methods_except_active:
            for using in entry.using:
                yield entry, _methods_question(entry, using, setup)
        check = _check_sample_question(entry, setup)
        if check:
            yield entry, check
