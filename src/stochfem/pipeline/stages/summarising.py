"""The summary of a case, from the store."""

from dataclasses import replace

from stochfem.analyses.assembly import summarise
from stochfem.analyses.error_budget.advice import Levers
from stochfem.analyses.error_budget.components import Exists
from stochfem.analyses.findings import Findings, Heading
from stochfem.analyses.summary import Summary
from stochfem.core.cautions import Cause, Caution
from stochfem.models.external.spec import RunsUserCode, run_settings
from stochfem.models.protocols import Refinable
from stochfem.pipeline.planning.editions import compare
from stochfem.store.findings import read_findings
from stochfem.store.layout import Store
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import CaseTasks


def heading_of(case: CaseTasks, found: Findings) -> Heading:
    study, growth = case.study, case.growth
    finer = study.error_budget.finer if study.error_budget else None

    def mesh_line(refinements: int) -> str:
        if not finer:
            assert isinstance(study.model, Refinable)
            return study.model.refinement_advice(refinements)
        if refinements > len(finer):
            return f"a step {2**refinements} times smaller, by the keys that 'error_budget.finer' sets"
        return (
            f"entry {refinements} of 'error_budget.finer' into the study itself, leaving only later ones under 'finer'"
        )

    def terms_line(name: str, terms: int) -> str:
        return f"'terms: {terms}' under 'fields.{name}'" + (
            ", in place of 'variance'" if study.fields[name].variance else ""
        )

    return Heading(
        study=case.study_name,
        variant=case.variant,
        title=study.title,
        units=study.all_units,
        target_error=growth.target_error,
        stop_on=growth.stop_on,
        exists=Exists(mesh=bool(finer) or not study.model.traits.is_exact, field=bool(study.fields)),
        levers=Levers(mesh_line, terms_line, found.pictures),
    )


def _cautions_on_files(store: Store, case: CaseTasks) -> list[Caution]:
    """Return the cautions on what a user's model has used, with those for changes since the case was planned."""
    cautions = list(case.changed)
    for key in (case.problem, *case.finer_namings):
        problem = StoredProblem(store.problem(key), settings=run_settings(case.study.model))
        if isinstance(problem.spec.model, RunsUserCode):
            uses = problem.family.read(problem.task.naming.edition).uses
            comparison = compare(uses, [], problem.spec.model, since=0, is_complete=True)
            planned = {caution.code for caution in cautions} | {Cause.SOFTWARE_CHANGED.code}
            cautions += [caution for caution in comparison.cautions() if caution.code not in planned]
    return cautions


def summarised(store: Store, case: CaseTasks) -> tuple[Summary, Findings]:
    found = read_findings(store, case)
    if case.study.model.traits.is_external:
        found = replace(found, changed=_cautions_on_files(store, case))
    return summarise(heading_of(case, found), found), found
