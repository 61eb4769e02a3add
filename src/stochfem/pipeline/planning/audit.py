"""Checking whether the runs that an earlier release stored are what the model gives today.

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
# At most this many runs of each source are solved again, so that the audit costs little beside a design.
_MAX_TESTED_RUNS = 6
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
    return True


def _reproduces_extreme_runs(problem: StoredProblem, store: RunStore) -> bool:
    """Solve the stored runs with the smallest and largest outputs again, and return whether the values agree.

    An error that affects only a few runs is most likely to show in those.
    """
    runs = store.runs[store.runs.good]
    if not len(runs):
        return True
    extreme_rows = []
    for values in runs.outputs.values():
        sums = values.reshape(len(runs), -1).sum(axis=1)
        extreme_rows += [sums.argmin(), sums.argmax()]
    rows = list(dict.fromkeys(extreme_rows))[:_MAX_TESTED_RUNS]
    points = store.points()[store.rows(runs.ids[rows])]
    for row, x in zip(rows, points, strict=True):
        try:
            outputs = problem.model.solve(problem.sample(x))
        except RunFailed:
            return False
        for name, values in runs.outputs.items():
            current = np.ravel(outputs[name])
            stored = np.ravel(values[row])
            tolerance = _RELATIVE_TOLERANCE * np.abs(values).max()
            if current.shape != stored.shape or np.abs(current - stored).max() > tolerance:
                return False
    return True


def has_wrong_runs(problem: StoredProblem) -> bool:
    """Return whether a problem's stored runs rest on misread observations, or differ from what its model gives today.

    Only a built-in model with a plane mesh is solved for this, and never a model of the user's own.
    """
    if problem.spec.fields:
        try:
            if not _observations_are_unchanged(problem):
                return True
        except (OSError, *DAMAGE):
            # The stored modes are missing, so they are computed as they would be for any run.
            problem.fields = BuiltProblem(problem.spec).fields
            problem.terms = {name: field.terms for name, field in problem.fields.items()}
    return supports(problem.spec.model, HasPlaneMesh) and not gives_stored_values(problem)


def gives_stored_values(problem: StoredProblem) -> bool:
    """Return whether a built-in model gives its stored values again, at a few points of each source."""
    sources = filter(holds_plain_runs, problem.folder.sources())
    stores = [RunStore(problem.folder.runs(source), with_points=True) for source in sources]
    return all(_reproduces_extreme_runs(problem, store) for store in stores)
