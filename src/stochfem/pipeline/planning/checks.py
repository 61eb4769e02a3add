"""The checks that are made before any run is solved, beyond those of the study file's schema."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.analyses.updating.measurements import Measurement
from stochfem.analyses.updating.study_checks import refuse_noise
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Model
from stochfem.models.external.spec import RunsUserCode, UserCodeModel
from stochfem.models.protocols import HasRunTable
from stochfem.models.runs import Lengths, checked_runs
from stochfem.numerics.probability.joint import Joint
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case
from stochfem.study.schema import Study


def _require_runnable(model: Model) -> None:
    """Raise an InputError if the model is a user's own code that cannot be started."""
    if isinstance(model, UserCodeModel):
        model.require_runnable()


def _build_and_check(study: Study) -> BuiltProblem:
    """Return a study's problem with its model built and its observations read, or raise an InputError if that fails."""
    problem = BuiltProblem(study)
    model = problem.model
    with within("model"):
        _require_runnable(model)
    has_observations = any(problem.observations.values())
    states_terms = all(field.terms and not field.grid and field.method != "points" for field in study.fields.values())
    # The slow eigenvalue problem is left to its own job, unless only it can tell the number of terms, or whether the
    # observations can be met.
    if not has_observations and states_terms and not study.field_links() and not isinstance(study.model, HasRunTable):
        problem.terms = {name: field.terms or 0 for name, field in study.fields.items()}
    return problem


def _output_lengths(problem: BuiltProblem) -> Lengths:
    """Return the number of each output's components if that takes no time to find, and otherwise nothing."""
    model = problem.spec.model
    if isinstance(model, HasRunTable):
        return {name: values[0].size for name, values in problem.table_runs.outputs.items()}
    if model.traits.is_cheap and not model.traits.is_external:
        with suppress(RunFailed):
            results = problem.model.solve(replace(problem.sample(problem.joint.means[None]), at_means=True))
            return checked_runs(np.zeros(1, dtype=np.uint64), results, vectorised=True).usual_lengths()
    return {}


def _check_given_constants(study: Study, measurement: Measurement) -> None:
    """Raise an InputError if the model cannot be built with the constants that a measurement gives.

    Building may be slow, so only the readings with the least and the largest value of each constant are tried. A
    user's own model is the same for any values.
    """
    if study.model.traits.is_external or isinstance(study.model, HasRunTable):
        return
    for given in measurement.extreme_given():
        constants = study.changed_constants(given)
        try:
            study.with_constants(constants).build_model()
        except InputError as error:
            listed = " and ".join(f"{name} = {value:g}" for name, value in constants.items())
            raise InputError(f"with {listed}, the model has a mistake at {error}", "given") from None


def _check_updating(study: Study, has_noise: bool) -> None:
    """Raise an InputError for a mistake under `updating` that shows only once the model is built."""
    with within("updating"):
        refuse_noise(has_noise)
    lengths = _output_lengths(BuiltProblem(study))
    if lengths:
        study.check_outputs(lengths)
    for i, measurement in enumerate(study.measurements):
        with within("updating", "measurements", i):
            _check_given_constants(study, measurement)


def require_results_not_copied(case: Case, results: Path) -> None:
    """Raise an InputError if the results would lie in a folder that a user's model copies for each run.

    Every run would then change the model.
    """
    model = case.study.model
    if not isinstance(model, RunsUserCode):
        return
    for path in model.copied_paths():
        if results.resolve().is_relative_to(path.resolve()):
            with case.located():
                raise InputError(f"the results would lie in {path}; write them elsewhere with --out", "model", "copy")


class Checker:
    """A checker of cases, which builds a problem only once for all the cases that share it."""

    def __init__(self) -> None:
        # By a problem's key: its joint distribution, the number of its runs if it is a table, and whether it is noisy.
        self._problems: dict[str, tuple[Joint, int | None, bool]] = {}

    def check(self, case: Case) -> Joint:
        """Return the joint distribution of a case's variables, or raise an InputError if the case cannot be run."""
        study = case.study
        with case.located():
            key = study.key()
            if key not in self._problems:
                problem = _build_and_check(study)
                joint = problem.joint
                table_size = len(problem.table_runs.x) if isinstance(study.model, HasRunTable) else None
                self._problems[key] = (joint, table_size, problem.has_noise)
            joint, table_size, has_noise = self._problems[key]
            study.check_variables(joint, table_size)
            if study.measurements:
                _check_updating(study, has_noise)
            for i, finer in enumerate(case.finer):
                with within("error_budget", "finer", i):
                    _require_runnable(finer.build_model())
        return joint
