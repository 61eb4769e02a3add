"""The jobs of the analyses: a task's computation, a round of a loop, and the runs that either asks for."""

from pathlib import Path

import numpy as np

from stochfem.analyses.context import Round
from stochfem.analyses.interface import Loop, ScheduledTask, Task, TooManyFailedRuns
from stochfem.pipeline.stages.context import StoredContext
from stochfem.store.contents import BatchCounts, JobOutcome
from stochfem.store.files import write_arrays
from stochfem.store.layout import JobFolder, Receipt, RoundFile


def _outcome(context: StoredContext) -> JobOutcome:
    """Return a task's result, or the reason why it has none."""
    reason = context.reason_for_no_surrogates()
    if reason:
        validation = context.validation()
        has_failed_runs = bool(context.design().failed or (validation and validation.failed))
        return JobOutcome(stopped=reason, has_failed_runs=has_failed_runs)
    if context.lacks_first_runs:
        return JobOutcome()
    task = context.job.work
    assert isinstance(task, Task)
    try:
        return JobOutcome(result=task.compute(context).plain())
    except TooManyFailedRuns as error:
        return JobOutcome(stopped=str(error), has_failed_runs=True)


def compute(result: Path, *points: Path) -> None:
    """Compute a task of an analysis, and store its result with the list of its failed runs."""
    folder = JobFolder(result.parent)
    context = StoredContext(folder, points)
    outcome = _outcome(context)
    failed_runs = {stage: list(runs.values()) for stage, runs in context.failed_runs.items()}
    folder.outcome.write(outcome.replaced(failed_runs=failed_runs))


def next_round(path: Path, *points: Path) -> None:
    """Compute and store one round of a loop. A loop whose first runs have failed finishes at once."""
    file = RoundFile(path)
    context = StoredContext(file.loop, points)
    loop = context.job.work
    assert isinstance(loop, Loop)
    if context.lacks_first_runs:
        file.content().write(Round())
    else:
        context.compute_round(loop, file)


def solve_proposed(receipt: Receipt, file: RoundFile) -> BatchCounts:
    """Solve a receipt's share of the points that a round has proposed, and return how many were solved."""
    context = StoredContext(file.loop, [])
    content = file.content().read()
    is_in_share = np.zeros(content.proposed_runs, dtype=bool)
    is_in_share[receipt.rows.start - receipt.start :: receipt.rows.step] = True
    failed = 0
    first = 0
    for proposal in content.proposals:
        u = proposal.u[is_in_share[first : first + len(proposal.u)]]
        first += len(proposal.u)
        if len(u):
            failed += len(context.solve_proposal(proposal.replaced(u=u)).failures)
    return BatchCounts(solved=context.solved, reused=int(is_in_share.sum()) - context.solved, failed=failed)


def _scheduled_task(context: StoredContext) -> ScheduledTask:
    """Return the job's task, which must be one with a schedule."""
    assert isinstance(context.job.work, ScheduledTask)
    return context.job.work


def schedule(path: Path, *points: Path) -> None:
    """Decide and store which runs a task wants. The schedule is empty if the runs that it starts from have failed."""
    context = StoredContext(JobFolder(path.parent), points)
    write_arrays(path, {} if context.lacks_first_runs else _scheduled_task(context).schedule(context).plain())


def solve_again(receipt: Path, *points: Path) -> None:
    """Solve one share of a task's scheduled runs. The receipt's name, solved-k-n, means every n-th from number k."""
    folder = JobFolder(receipt.parent)
    context = StoredContext(folder, points)
    k, n = map(int, receipt.stem.split("-")[1:])
    if not context.lacks_first_runs:
        _scheduled_task(context).solve_share(context, slice(k, None, n))
    folder.receipt(k, n).write(BatchCounts(solved=context.solved, reused=0, failed=0))
