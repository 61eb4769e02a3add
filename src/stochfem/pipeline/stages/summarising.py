"""Assembling the summary of a case from the stored results of its tasks."""

from stochfem.analyses.assembly import empty_summary, summarise
from stochfem.analyses.findings import Findings
from stochfem.analyses.table import WholeSummary
from stochfem.core.cautions import Cause, Caution
from stochfem.models.external.spec import RunsUserCode, run_settings
from stochfem.pipeline.planning.editions import compare
from stochfem.store.findings import read_findings
from stochfem.store.layout import Store
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import CaseTasks


def _cautions_on_files(store: Store, case: CaseTasks) -> list[Caution]:
    """Return the cautions on what a user's model has used, with those for changes since the case was planned."""
    cautions = list(case.changed)
    for key in (case.problem, *case.finer_namings):
        problem = StoredProblem(store.problem(key), settings=run_settings(case.study.model))
        if isinstance(problem.spec.model, RunsUserCode):
            uses = problem.family.read(problem.task.naming.edition).uses
            comparison = compare(uses, [], problem.spec.model, since=0, is_complete=True)
            known_codes = {caution.code for caution in cautions} | {Cause.SOFTWARE_CHANGED.code}
            cautions += [caution for caution in comparison.cautions() if caution.code not in known_codes]
    return cautions


def summary_and_findings(store: Store, case: CaseTasks) -> tuple[WholeSummary, Findings]:
    """Return a case's summary, and the findings from which it was made."""
    findings = read_findings(store, case)
    cautions = _cautions_on_files(store, case) if case.study.model.traits.is_external else case.changed
    start = empty_summary(case.study_name, case.variant, case.study.title, cautions)
    return summarise(start, case.study.analyses(), findings), findings
