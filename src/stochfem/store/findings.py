"""What the jobs of a case have found, read from the store."""

from pathlib import Path

from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Task
from stochfem.analyses.table import WORK_TYPES
from stochfem.core.errors import StudyStopped
from stochfem.core.records import Record
from stochfem.store.contents import JobOutcome
from stochfem.store.layout import ReviewFolder, Store
from stochfem.store.tasks import CaseTasks, JobName


def finding_files(store: Store, case: CaseTasks) -> list[Path]:
    """Return the files from which a case's summary is made."""
    problem = store.problem(case.problem)
    results = [problem.job(name).outcome.path for name in case.jobs]
    return [problem.fields, ReviewFolder.of(problem, case.review).result.path, *results]


def result_of(name: JobName, outcome: JobOutcome) -> Record | None:
    """Return a task's result as its own record, or None if the runs that it needs have failed."""
    task_type = WORK_TYPES[name.stage]
    assert issubclass(task_type, Task)
    return None if outcome.result is None else task_type.result_type.model_validate(outcome.result)


def read_findings(store: Store, case: CaseTasks) -> Findings:
    """Return the results of a case's jobs, or raise StudyStopped if one of them says that the case cannot go on."""
    problem = store.problem(case.problem)
    results = []
    for name in case.jobs:
        outcome = problem.job(name).outcome.read()
        if outcome.stopped:
            listing = store.published(case.name).failed_runs.absolute()
            where = f" They are listed in {listing}, and the good runs are kept." if outcome.has_failed_runs else ""
            raise StudyStopped(f"{case.name}: {outcome.stopped}{where}")
        results.append(result_of(name, outcome))
    return Findings(
        fields=problem.field_summaries.read().summary,
        pictures=problem.field_pictures.read().pictures,
        review=ReviewFolder.of(problem, case.review).result.read(),
        results=[result for result in results if result is not None],
    )
