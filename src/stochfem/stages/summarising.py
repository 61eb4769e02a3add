"""The summary of a case, from the store."""

from stochfem.store.findings import read_findings
from stochfem.store.layout import Store
from stochfem.store.tasks import CaseTasks
from stochfem.summary.advice import Levers
from stochfem.summary.assembly import summarise
from stochfem.summary.budget import Exists
from stochfem.summary.findings import Findings, Heading
from stochfem.summary.records import Summary


def heading_of(case: CaseTasks, found: Findings) -> Heading:
    study, growth = case.study, case.growth
    finer = study.error_budget.finer if study.error_budget else None

    def mesh_line(halvings: int) -> str:
        if not finer:
            return study.model.finer_line(halvings)
        if halvings > len(finer):
            return f"a step {2**halvings} times smaller, by the keys that 'error_budget.finer' sets"
        return f"entry {halvings} of 'error_budget.finer' into the study itself, leaving only later ones under 'finer'"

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
        exists=Exists(mesh=bool(finer) or not study.model.exact, field=bool(study.fields)),
        levers=Levers(mesh_line, terms_line, found.pictures),
    )


def summarised(store: Store, case: CaseTasks) -> tuple[Summary, Findings]:
    found = read_findings(store, case)
    return summarise(heading_of(case, found), found), found
