"""Finding out how a results folder differs from what a plan needs."""

from pathlib import Path

from stochfem.core.network_files import retry_file_access
from stochfem.pipeline.planning.audit import CORRECTIONS, has_wrong_runs, needs_audit
from stochfem.pipeline.planning.plan import Plan
from stochfem.store.changes import Changes, stores_with_failures
from stochfem.store.contents import Audit
from stochfem.store.designs import broken_receipts
from stochfem.store.files import DAMAGE, is_whole, json_text
from stochfem.store.layout import FitFolder, ProblemFolder
from stochfem.store.problems import StoredProblem


def find_changes(plan: Plan, retry_failed: bool) -> Changes:
    """Return what must be removed from the results folder, and written to it, before a plan's jobs can run.

    Nothing is changed here. With `retry_failed`, the changes include forgetting the failed runs.
    """
    return retry_file_access(lambda: _compare_with_store(plan, retry_failed))


def _compare_with_store(plan: Plan, retry_failed: bool) -> Changes:
    """Return the changes that a plan needs in the results folder, in one attempt that a stale file handle may end."""
    stored = {problem: StoredProblem(problem, task) for problem, task in plan.problems.items()}
    audited = [problem for problem in plan.problems if needs_audit(problem)]
    audit_text = json_text(Audit(corrections=CORRECTIONS).plain())
    texts = {problem.audit.path: audit_text for problem in audited} | plan.unwritten_files()
    wrong = [problem for problem in audited if problem.path.exists() and has_wrong_runs(stored[problem])]
    retried = []
    if retry_failed:
        retried = [problem for problem in plan.problems if problem not in wrong and stores_with_failures(problem)]

    stale = _truncated_files(plan) + _files_of_dropped_variants(plan) + _results_from_runs(plan, wrong + retried)
    for problem in wrong:
        stale += problem.made_from_fields()
    # Reading every run is slow, so it is done only for the cases whose jobs may be about to read them.
    pending_cases = [
        name
        for name in plan.cases
        if stale or plan.store.case(name).tasks.path in texts or not _is_published(plan, name)
    ]
    stale += _files_resting_on_lost_runs(plan, pending_cases, set(stale))
    return Changes(
        stale_files=stale,
        with_wrong_runs=[stored[problem] for problem in wrong],
        retried=[stored[problem] for problem in retried],
        texts=texts,
        copies=plan.copies,
        backdated=[problem for problem in plan.problems if _fields_look_newer_than_points(problem, stale)],
    )


def _truncated_files(plan: Plan) -> list[Path]:
    """Return those of the plan's result files that exist but have lost their end."""
    results = []
    for name in plan.cases:
        published = plan.store.published(name)
        results += [published.summary.path, published.surrogates, published.page]
    results += [problem.fields for problem in plan.problems]
    results += [path for folder in plan.tasks for path in folder.results()]
    return [path for path in results if path.is_file() and not is_whole(path)]


def _files_of_dropped_variants(plan: Plan) -> list[Path]:
    """Return the case files of the stored variants that their study, which is in the plan, no longer lists."""
    files = []
    for case in plan.store.cases():
        study_name = case.name.split("/")[0]
        if case.name not in plan.cases and study_name in plan.cases:
            files.append(case.tasks.path)
    return files


def _results_from_runs(plan: Plan, problems: list[ProblemFolder]) -> list[Path]:
    """Return the result files that were made from the runs of these problems, also where one is a finer model."""
    keys = {problem.key for problem in problems}
    files = []
    for case in plan.cases.values():
        for folder, job in plan.jobs(case).items():
            if not keys.isdisjoint(job.finer):
                files += [plan.store.published(case.name).summary.path, *folder.results()]
    for problem in problems:
        for case in plan.cases.values():
            if case.problem == problem.key:
                published = plan.store.published(case.name)
                files += [published.summary.path, published.runs]
        files += problem.made_from_runs()
    return files


def _is_published(plan: Plan, case_name: str) -> bool:
    """Return whether a case's summary.json and runs.csv both exist, and are no older than its case file."""
    published = plan.store.published(case_name)
    planned_at = plan.store.case(case_name).tasks.path.stat().st_mtime_ns
    files = [published.summary.path, published.runs]
    return all(path.exists() and path.stat().st_mtime_ns >= planned_at for path in files)


def _files_resting_on_lost_runs(plan: Plan, case_names: list[str], stale: set[Path]) -> list[Path]:
    """Return the files to remove because runs of these cases' designs have gone from the store.

    For each such design they are the tables of runs, then the fits, and last the receipts of the lost runs. A points
    file that cannot be read is returned too. `stale` are the files that will be removed anyway.
    """
    files: list[Path] = []
    designs = dict.fromkeys(design for name in case_names for design in plan.designs(plan.cases[name]))
    for design in designs:
        points = plan.points(design)
        # If the points are drawn again, every batch of theirs runs again anyway.
        if points.path in stale or not points.path.exists():
            continue
        try:
            receipts = broken_receipts(points, plan.task(design))
        except DAMAGE:
            files.append(points.path)
            continue
        if receipts:
            affected_cases = [name for name in case_names if design in plan.designs(plan.cases[name])]
            fits = [fit for fit in plan.tasks if isinstance(fit, FitFolder) and plan.design_of(fit) == design]
            files += [plan.store.published(name).runs for name in affected_cases]
            files += [path for fit in fits for path in fit.results()]
            files += [receipt.path for receipt in receipts]
    return files


def _fields_look_newer_than_points(problem: ProblemFolder, stale: list[Path]) -> bool:
    """Return whether a problem's fields file has a later time than one of its points files, ignoring `stale` files.

    That can happen in a copied folder. Snakemake would then delete the stored points, to have them drawn again.
    """
    if problem.fields in stale or not problem.fields.exists():
        return False
    kept = [file.path for file in problem.points_files() if file.path not in stale]
    return any(path.stat().st_mtime_ns < problem.fields.stat().st_mtime_ns for path in kept)
