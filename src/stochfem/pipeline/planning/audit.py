"""Whether runs that an earlier release stored are what the model gives today.

A correction to a reader or a model changes the numbers of some problems and not of others, and no key can tell which.
So each problem that was stored before the last correction is tested, once.
"""

import numpy as np

from stochfem.core.errors import RunFailed
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasPlaneMesh
from stochfem.store.files import DAMAGE
from stochfem.store.layout import ProblemFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore
from stochfem.store.tasks import holds_plain_runs
from stochfem.study.built import BuiltProblem

# Raise this with each correction that can change what a plane or a flow model, or a table of observations, gives.
CORRECTIONS = 1
_MOST_TESTED = 6


def is_due(problem: ProblemFolder) -> bool:
    try:
        return problem.audit.read().corrections < CORRECTIONS
    except (OSError, *DAMAGE):
        return True


def _same_observations(problem: StoredProblem) -> bool:
    for name, picture in problem.folder.field_pictures.read().pictures.items():
        then, now = picture.observations, problem.observations[name]
        if then and now and not (np.array_equal(then.points, now.points) and np.array_equal(then.values, now.values)):
            return False
    return True


def _same_values(problem: StoredProblem, store: RunStore) -> bool:
    """At the runs with the least and the largest outputs, since what happens in few runs is likeliest there."""
    runs = store.runs[store.runs.good]
    if not len(runs):
        return True
    sizes = [values.reshape(len(runs), -1).sum(axis=1) for values in runs.outputs.values()]
    rows = list(dict.fromkeys(row for size in sizes for row in (size.argmin(), size.argmax())))[:_MOST_TESTED]
    for row, x in zip(rows, store.points()[store.rows(runs.ids[rows])], strict=True):
        try:
            solved = problem.model.solve(problem.sample(x))
        except RunFailed:
            return False
        for name, stored in runs.outputs.items():
            now, then = np.ravel(solved[name]), np.ravel(stored[row])
            if now.shape != then.shape or np.abs(now - then).max() > 1e-6 * np.abs(stored).max():
                return False
    return True


def has_wrong_runs(problem: StoredProblem) -> bool:
    """It solves no model of the user's own."""
    if problem.spec.fields:
        try:
            if not _same_observations(problem):
                return True
        except (OSError, *DAMAGE):
            # Without the stored modes, they are made as they would be for any run.
            problem.fields = BuiltProblem(problem.spec).fields
            problem.terms = {name: field.terms for name, field in problem.fields.items()}
    return supports(problem.spec.model, HasPlaneMesh) and not gives_stored_values(problem)


def gives_stored_values(problem: StoredProblem) -> bool:
    """Return whether a built-in model gives its stored values again, at a few points of each source."""
    sources = filter(holds_plain_runs, problem.folder.sources())
    stores = [RunStore(problem.folder.runs(source), with_points=True) for source in sources]
    return all(_same_values(problem, store) for store in stores)
