"""Everything that can be refused before a solve, beyond what the schema sees."""

from pathlib import Path

from stochfem.core.errors import InputError, within
from stochfem.models.base import Model
from stochfem.models.external.spec import RunsUserCode, UserCodeModel
from stochfem.models.protocols import HasRunTable
from stochfem.numerics.probability.joint import Joint
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case


def _require_runnable(model: Model) -> None:
    if isinstance(model, UserCodeModel):
        model.require_runnable()


def _checked(problem: BuiltProblem) -> BuiltProblem:
    spec, model = problem.spec, problem.model
    with within("model"):
        _require_runnable(model)
    observed = any(problem.observations.values())
    # The eigenproblem is left to its rule unless it alone tells the terms, or whether observations can be met.
    plain = not observed and all(field.terms and not field.grid for field in spec.fields.values())
    if plain and not spec.field_links() and not isinstance(spec.model, HasRunTable):
        problem.terms = {name: field.terms or 0 for name, field in spec.fields.items()}
    return problem


def require_apart(case: Case, results: Path) -> None:
    """Results in a folder that each run copies would change the model with every run."""
    if isinstance(model := case.study.model, RunsUserCode):
        for path in (path for path in model.copied_paths() if results.resolve().is_relative_to(path.resolve())):
            with case.located():
                raise InputError(f"the results would lie in {path}; write them elsewhere with --out", "model", "copy")


class Checker:
    """Variants that share a problem share its check."""

    def __init__(self) -> None:
        self._problems: dict[str, tuple[Joint, int | None]] = {}

    def check(self, case: Case) -> Joint:
        study = case.study
        with case.located():
            if (key := study.key()) not in self._problems:
                problem = _checked(BuiltProblem(study))
                self._problems[key] = (
                    problem.joint,
                    len(problem.table_runs.x) if isinstance(study.model, HasRunTable) else None,
                )
            joint, runs = self._problems[key]
            study.check_variables(joint, runs)
            for i, finer in enumerate(case.finer):
                with within("error_budget", "finer", i):
                    _require_runnable(finer.build_model())
        return joint
