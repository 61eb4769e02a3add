"""How a results folder differs from what a plan needs."""

from pathlib import Path

from stochfem.core.network_files import retry_file_access
from stochfem.pipeline.planning.audit import CORRECTIONS, has_wrong_runs, is_due
from stochfem.pipeline.planning.plan import Plan
from stochfem.store.changes import Changes, with_failures
from stochfem.store.contents import Audit
from stochfem.store.designs import broken_receipts
from stochfem.store.files import DAMAGE, is_whole, json_text
from stochfem.store.layout import FitFolder, ProblemFolder
from stochfem.store.problems import StoredProblem


def _damaged(plan: Plan) -> list[Path]:
    made = []
    for name in plan.cases:
        published = plan.store.published(name)
        made += [published.summary.path, published.surrogates, published.page]
    made += [problem.fields for problem in plan.problems]
    made += [path for folder in plan.tasks for path in folder.results()]
    return [path for path in made if path.is_file() and not is_whole(path)]


def _dropped_variants(plan: Plan) -> list[Path]:
    stored = plan.store.cases()
    return [case.tasks.path for case in stored if case.name not in plan.cases and case.name.split("/")[0] in plan.cases]


def _is_published(plan: Plan, name: str) -> bool:
    published, planned = plan.store.published(name), plan.store.case(name).tasks.path.stat().st_mtime_ns
    return all(
        path.exists() and path.stat().st_mtime_ns >= planned for path in (published.summary.path, published.runs)
    )


def _resting_on_lost_runs(plan: Plan, names: list[str], void: set[Path]) -> list[Path]:
    """The receipts of these cases' designs whose runs are gone, after the listings and the fits that read them."""
    found: list[Path] = []
    for design in dict.fromkeys(design for name in names for design in plan.designs(plan.cases[name])):
        points = plan.points(design)
        # Points that are drawn again make every batch of theirs run again.
        if points.path in void or not points.path.exists():
            continue
        try:
            broken = broken_receipts(points, plan.task(design))
        except DAMAGE:
            found.append(points.path)
            continue
        if broken:
            readers = [name for name in names if design in plan.designs(plan.cases[name])]
            found += [plan.store.published(name).runs for name in readers]
            fits = [fit for fit in plan.tasks if isinstance(fit, FitFolder) and plan.design_of(fit) == design]
            found += [path for fit in fits for path in fit.results()] + [receipt.path for receipt in broken]
    return found


def _looks_newer_than_its_points(problem: ProblemFolder, void: list[Path]) -> bool:
    """As in a copied folder. Snakemake would then delete the stored points, to have them drawn again."""
    kept = [file.path for file in problem.points_files() if file.path not in void]
    if problem.fields in void or not problem.fields.exists():
        return False
    return any(path.stat().st_mtime_ns < problem.fields.stat().st_mtime_ns for path in kept)


def find_changes(plan: Plan, retry_failed: bool) -> Changes:
    return retry_file_access(lambda: _changes(plan, retry_failed))


def _changes(plan: Plan, retry_failed: bool) -> Changes:
    texts, store = plan.unwritten(), plan.store
    void = _damaged(plan) + _dropped_variants(plan)
    stored = {problem: StoredProblem(problem, task) for problem, task in plan.problems.items()}
    due = [problem for problem in plan.problems if is_due(problem)]
    wrong = [problem for problem in due if problem.path.exists() and has_wrong_runs(stored[problem])]
    retried = [problem for problem in plan.problems if retry_failed and problem not in wrong and with_failures(problem)]
    redone = {problem.key for problem in wrong + retried}
    for case in plan.cases.values():
        for folder, job in plan.jobs(case).items():
            if not redone.isdisjoint(job.finer):
                void += [store.published(case.name).summary.path, *folder.results()]
    for problem in wrong + retried:
        for case in plan.cases.values():
            if case.problem == problem.key:
                void += [store.published(case.name).summary.path, store.published(case.name).runs]
        void += problem.made_from_runs()
    void += [path for problem in wrong for path in problem.drawn()]
    texts = {problem.audit.path: json_text(Audit(corrections=CORRECTIONS).plain()) for problem in due} | texts
    # Reading every run is slow, so it is done only for the cases whose jobs may be about to read them.
    pending = [
        name for name in plan.cases if void or store.case(name).tasks.path in texts or not _is_published(plan, name)
    ]
    void += _resting_on_lost_runs(plan, pending, set(void))
    return Changes(
        void=void,
        wrong=[stored[problem] for problem in wrong],
        retried=[stored[problem] for problem in retried],
        texts=texts,
        copies=plan.copies,
        backdated=[problem for problem in plan.problems if _looks_newer_than_its_points(problem, void)],
    )
