"""Checking whether the runs that an earlier release stored are what the model gives today.

A correction to a reader or a model changes the numbers of some problems and not of others, and no key can tell which.
So each problem that was stored before the last correction is tested, once.
"""

from typing import Any

import numpy as np

from stochfem.core.errors import RunFailed
from stochfem.models.base import Traits
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasDomain, HasRoundOff
from stochfem.models.runs import Runs
from stochfem.store.files import DAMAGE
from stochfem.store.layout import ProblemFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore
from stochfem.store.tasks import holds_plain_runs
from stochfem.study.built import BuiltProblem

# Raise this with each correction that can change what a structural or flow model, or a table of observations, gives.
CORRECTIONS = 3
# At most this many runs of each source are solved again, so that the audit costs little beside a design.
_MAX_TESTED_RUNS = 6
# A cheap model solves further runs of each source in one call: this share of those that would take a few seconds.
_CHEAP_SHARE = 1e-3
# A difference above this fraction of an output's largest stored value is more than round-off.
_RELATIVE_TOLERANCE = 1e-6


def needs_audit(problem: ProblemFolder) -> bool:
    """Return whether a problem's stored runs have not been checked since the last correction to stochfem."""
    try:
        return problem.audit.read().corrections < CORRECTIONS
    except (OSError, *DAMAGE):
        return True


def _observations_are_unchanged(problem: StoredProblem) -> bool:
    """Return whether the fields' observations, as they are read today, equal those stored with the fields."""
    for name, picture in problem.folder.field_pictures.read().pictures.items():
        stored = picture.observations
        current = problem.observations[name]
        if not stored or not current:
            continue
        if not np.array_equal(stored.points, current.points) or not np.array_equal(stored.values, current.values):
            return False
        if not np.array_equal(np.zeros(len(stored.values)) if stored.sides is None else stored.sides, current.sides):
            return False
    return True


def _tested_rows(runs: Runs, traits: Traits) -> list[int]:
    """Return the rows of the runs that are solved again.

    An error that affects only a few runs is most likely to show in those with the smallest and largest outputs.
    """
    extreme_rows = []
    for values in runs.outputs.values():
        sums = values.reshape(len(runs), -1).sum(axis=1)
        extreme_rows += [int(sums.argmin()), int(sums.argmax())]
    rows = list(dict.fromkeys(extreme_rows))[:_MAX_TESTED_RUNS]
    further = int(_CHEAP_SHARE * traits.bulk_samples) if traits.is_cheap and traits.is_vectorised else 0
    return list(dict.fromkeys([*rows, *range(min(further, len(runs)))]))


def _reproduces_runs(problem: StoredProblem, store: RunStore) -> bool:
    """Solve some of the stored runs again, and return whether the values agree."""
    runs = store.runs[store.runs.good]
    if not len(runs):
        return True
    model = problem.model
    traits = problem.spec.model.traits
    rows = _tested_rows(runs, traits)
    batches: list[Any] = [rows] if traits.is_vectorised else rows
    for batch in batches:
        x = store.points()[store.rows(runs.ids[np.atleast_1d(batch)])]
        sample = problem.sample(x if traits.is_vectorised else x[0])
        try:
            outputs = model.solve(sample)
            round_off = model.round_off(sample) if isinstance(model, HasRoundOff) else {}
        except RunFailed:
            return False
        for name, values in runs.outputs.items():
            current = np.ravel(outputs[name])
            stored = np.ravel(values[batch])
            tolerance = _RELATIVE_TOLERANCE * np.abs(values).max() + round_off.get(name, 0)
            if current.shape != stored.shape or not np.abs(current - stored).max() <= tolerance:
                return False
    return True


def has_wrong_runs(problem: StoredProblem) -> bool:
    """Return whether a problem's stored runs rest on misread observations, or differ from what its model gives today.

    Only a built-in model that occupies a region of space is solved for this, and never a model of the user's own.
    """
    if problem.spec.fields:
        try:
            if not _observations_are_unchanged(problem):
                return True
        except (OSError, *DAMAGE):
            # The stored modes are missing, so they are computed as they would be for any run.
            problem.fields = BuiltProblem(problem.spec).fields
            problem.terms = {name: field.terms for name, field in problem.fields.items()}
    model = problem.spec.model
    return supports(model, HasDomain) and not model.traits.is_external and not gives_stored_values(problem)


def gives_stored_values(problem: StoredProblem) -> bool:
    """Return whether a built-in model gives its stored values again, at a few points of each source."""
    sources = filter(holds_plain_runs, problem.folder.sources())
    stores = [RunStore(problem.folder.runs(source), with_points=True) for source in sources]
    return all(_reproduces_runs(problem, store) for store in stores)
