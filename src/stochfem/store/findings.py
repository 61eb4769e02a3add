"""What the tasks of a case have found."""

from pathlib import Path

from stochfem.analyses.error_budget.bounds import with_bounds
from stochfem.analyses.error_budget.records import Measured
from stochfem.analyses.findings import Findings, Sensitivities
from stochfem.core.errors import StudyStopped
from stochfem.store.layout import AnswersFolder, BudgetFolder, ReviewFolder, SensitivityFolder, Store
from stochfem.store.tasks import CaseTasks


def finding_files(store: Store, case: CaseTasks) -> list[Path]:
    problem = store.problem(case.problem)
    answers = AnswersFolder.of(problem, case.answers)
    files = [problem.fields, ReviewFolder.of(problem, case.review).result.path, answers.result.path, answers.surrogates]
    files += [problem.reliability(asked).path for asked in case.reliability]
    if case.sensitivity:
        files.append(SensitivityFolder.of(problem, case.sensitivity).result.path)
    if case.budget:
        files.append(BudgetFolder.of(problem, case.budget).result.path)
    return files


def read_findings(store: Store, case: CaseTasks) -> Findings:
    """Raises StudyStopped for a case that could not be fitted."""
    problem = store.problem(case.problem)
    answers = AnswersFolder.of(problem, case.answers).result.read()
    sampled = SensitivityFolder.of(problem, case.sensitivity).result.read() if case.sensitivity else Sensitivities()
    if answers.stopped or sampled.stopped:
        message = f"{case.name}: {answers.stopped or sampled.stopped}"
        if answers.runs.failed or sampled.failed:
            listing = store.published(case.name).failed_runs.absolute()
            message += f" They are listed in {listing}, and the good runs are kept."
        raise StudyStopped(message)
    fields, review = problem.field_summaries.read().summary, ReviewFolder.of(problem, case.review).result.read()
    measured = BudgetFolder.of(problem, case.budget).result.read() if case.budget else Measured()
    return Findings(
        fields=fields,
        review=review,
        changed=case.changed,
        answers=answers,
        reliability=[problem.reliability(asked).read() for asked in case.reliability if not asked.is_check],
        checks=[problem.reliability(asked).read() for asked in case.reliability if asked.is_check],
        measured=with_bounds(measured, review, answers, bool(fields)),
        pictures=problem.field_pictures.read().pictures,
        sampled=sampled,
    )
