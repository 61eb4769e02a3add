"""Turning study files into the tasks of the workflow.

A task's folder is named by a hash, so its result is up to date if it exists, whatever the clock, the command line or
Snakemake's own records say. The terms are defined in the docstring of stochfem.pipeline.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

from stochfem.analyses.growth import DesignGrowth
from stochfem.analyses.interface import Need, RoundsTask, ScheduledTask, Task, Work
from stochfem.core.digests import digest
from stochfem.core.errors import InputError
from stochfem.core.filenames import case_folded, ignores_case
from stochfem.core.network_files import retry_file_access
from stochfem.core.processes import available_megabytes
from stochfem.core.records import Record
from stochfem.models.external.spec import run_settings
from stochfem.models.protocols import HasRunTable
from stochfem.pipeline.planning.checks import Checker, require_results_not_copied
from stochfem.pipeline.planning.edition_choice import Choice
from stochfem.pipeline.planning.memory import can_be_built, require_case_fits
from stochfem.pipeline.planning.naming import NamingChooser, study_folder_of
from stochfem.pipeline.planning.stored_fits import StoredFits
from stochfem.store.changes import CopiedRuns
from stochfem.store.files import is_whole, json_text
from stochfem.store.layout import (
    DesignFolder,
    FitFolder,
    JobFolder,
    LoopFolder,
    PointsFile,
    ProblemFolder,
    ReviewFolder,
    Store,
    TaskFolder,
)
from stochfem.store.tasks import (
    FINER,
    AnalysisJob,
    CaseTasks,
    DesignPart,
    DesignTask,
    FitTask,
    Growth,
    JobName,
    ProblemTask,
    SolvingTask,
    Target,
)
from stochfem.study.cases import Case, read_cases
from stochfem.study.schema import Study

T = TypeVar("T", bound=Record)
S = TypeVar("S", bound=SolvingTask)


@cache
def _code_digest() -> str:
    """Return a hash of stochfem's own source files and report templates.

    It is part of the names of fits, analyses and reports, so that an upgrade makes them again. Solved runs are kept.
    """
    package = Path(__file__).parents[2]
    files = sorted([*package.rglob("*.py"), *package.glob("report/templates/*")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def _sampled_design(method: str, seed: int, purpose: str) -> DesignTask:
    """Return the task that samples points for a purpose, `design` or `validation`, with a source of its own name."""
    return DesignTask(method=method, seed=seed, purpose=purpose, source=f"{purpose}-{method}-{seed}")


def _with_rare_values(study: Study, task: DesignTask) -> DesignTask:
    """Return a sample's task, with added runs at rare discrete values if the study's surrogate can use them.

    Statistics of the runs alone, a projection and a NARX model need runs that follow the distribution of the inputs.
    """
    has_discrete = any(entry.distribution == "discrete" for entry in study.inputs.values())
    is_regression = study.surrogate.options(study.design.level).method not in ("none", "projection", "narx")
    return task.replaced(adds_rare_values=True) if has_discrete and is_regression else task


def design_task(study: Study) -> DesignTask:
    """Return the task that draws the points of a study's design.

    The task holds the design's sizes only for a Latin hypercube. Other designs keep their first points as they grow.
    """
    design = study.design
    if design.level:
        polynomials = study.surrogate.polynomials or "classical"
        return DesignTask(method=design.method, level=design.level, polynomials=polynomials, source=design.method)
    task = _sampled_design(design.method, design.seed, "design")
    if design.gradients:
        task = task.replaced(gradients=True)
    if design.method == "lhs":
        task = task.replaced(sizes=design.sizes)
    return _with_rare_values(study, task)


def _fit_task(study: Study, design: str) -> FitTask:
    """Return the task that fits a study's surrogates to the design of this name."""
    surrogate = study.surrogate
    target = study.design.target_error
    return FitTask(
        design=design,
        surrogate=surrogate,
        order=list(surrogate.narx.equations) if surrogate.narx else None,
        level=study.design.level,
        stop_on=study.stop_on,
        target=Target(error=target, largest=study.design.largest) if target else None,
        through_zero=study.outputs_with_events_at_zero if surrogate.method == "auto" else [],
        failed_runs=study.failed_runs,
    )


def _add_run_settings(study: Study, task: S) -> S:
    """Return the task with the study's settings for running its model. Defaults leave the task's hash as it is."""
    settings = run_settings(study.model)
    return task.replaced(settings=settings) if settings else task


def _holds_text(path: Path, text: str) -> bool:
    """Return whether a file exists and holds exactly this text."""
    return path.is_file() and path.read_bytes() == text.encode()


def _distinct_study_files(study_files: Iterable[str | Path], results: Path) -> Iterator[Path]:
    """Yield each study file once. Raise an InputError if its name cannot be a folder of its own in the results."""
    by_folder: dict[str, Path] = {}
    for path in dict.fromkeys(map(Path, study_files)):
        if path.stem.startswith((".", "-")) or set(path.stem) & set("{}\n"):
            raise InputError(f"{path}: a study's name cannot start with . or -, or hold braces; rename the file")
        folder = case_folded(path.stem) if ignores_case(results) else path.stem
        first = by_folder.setdefault(folder, path)
        if first.resolve() != path.resolve():
            raise InputError(f"{first} and {path} would share the folder {path.stem}; rename one")
        yield path


@dataclass
class _CasePlan:
    """What has been planned for one case so far."""

    case: Case
    problem: ProblemFolder
    growth: Growth
    sources: list[str]
    """The names under which its runs are stored."""
    validation: DesignPart | None = None
    jobs: list[JobName] = field(default_factory=list)
    finer: dict[str, Choice] = field(default_factory=dict)
    """The edition that was chosen for each of its finer models, by the key of that model's problem."""
    finer_keys: list[str] = field(default_factory=list)
    """The keys under which the runs and the files of those models are kept."""


class Plan:
    """The cases of some study files, with every task that they need.

    With `solve_changed`, runs are solved again if the software that they used has changed. `already_planned` says that
    another process has chosen the problems' keys and written the cases, so that its choices are read and not made
    again. Without `error_budget`, the tasks on finer models are left out.
    """

    def __init__(
        self,
        study_files: Iterable[str | Path],
        results: Path,
        solve_changed: bool = False,
        already_planned: bool = False,
        error_budget: bool = True,
    ) -> None:
        self.store = Store(results)
        self._error_budget = error_budget
        self._namer = NamingChooser(self.store, solve_changed, already_planned)
        # What has been edited, for each case that is solved again because of a file that its study does not name.
        self.edits: dict[str, str] = {}
        self.cases: dict[str, CaseTasks] = {}
        self.problems: dict[ProblemFolder, ProblemTask] = {}
        self.tasks: dict[TaskFolder[Any], Record] = {}
        # For each design, every size at which some case reads it.
        self.sizes: dict[DesignFolder, set[int]] = {}
        self._study_cases: list[Case] = []
        # The number of terms of each field, for the cases that `check` has built.
        self._checked_terms: dict[str, dict[str, int]] = {}
        stored_fits = StoredFits(self.store)
        for path in _distinct_study_files(study_files, results):
            for case in map(stored_fits.applied_to, read_cases(path)):
                require_results_not_copied(case, results)
                self._study_cases.append(case)
                self.cases[case.name] = self._plan_case(case)

    def task(self, folder: TaskFolder[T]) -> T:
        """Return the planned task that belongs in a folder."""
        task = self.tasks[folder]
        assert isinstance(task, folder.task.kind)
        return task

    def points(self, design: DesignFolder) -> PointsFile:
        """Return the file with a design's points, at the largest size that any case reads. All those cases share it."""
        return design.points(max(self.sizes[design]))

    def design_of(self, fit: FitFolder) -> DesignFolder:
        """Return the folder of the design whose runs a fit is made to."""
        return DesignFolder.of(fit.problem, self.task(fit).design)

    def jobs(self, case: CaseTasks) -> dict[JobFolder, AnalysisJob]:
        """Return the tasks of a case's analyses, by their folders."""
        folders = [self.store.problem(case.problem).job(name) for name in case.jobs]
        return {folder: self.task(folder) for folder in folders}

    def designs(self, case: CaseTasks) -> dict[DesignFolder, int]:
        """Return the designs of a case, each with the size that it needs from the start."""
        problem = self.store.problem(case.problem)
        sizes = {self.design_of(FitFolder.of(problem, case.growth.fit)): case.growth.sizes[0]}
        for part in (case.validation, *(job.start for job in self.jobs(case).values())):
            if part:
                sizes.setdefault(DesignFolder.of(problem, part.design), part.size)
        return sizes

    def _add_task(self, stage: type[TaskFolder[T]], problem: ProblemFolder, task: T) -> str:
        """Add a problem's task to the plan, and return its name, which is its hash. `stage` is its type of folder."""
        # Drawn points are kept across upgrades, whereas a table is read again, since its reader may have been fixed.
        outlasts_upgrades = isinstance(task, DesignTask) and task.method != "table"
        # The value False is part of the hashes in existing stores.
        code = False if outlasts_upgrades else _code_digest()
        folder = stage.of(problem, digest([task.plain(), code]))
        self.tasks[folder] = task
        return folder.name

    def _plan_design(self, problem: ProblemFolder, study: Study, task: DesignTask, sizes: list[int]) -> str:
        """Add a design to the plan, note the sizes at which this study reads it, and return its name."""
        name = self._add_task(DesignFolder, problem, _add_run_settings(study, task))
        self.sizes.setdefault(DesignFolder.of(problem, name), set()).update(sizes)
        return name

    def _plan_problem(self, case: Case, study: Study) -> tuple[ProblemFolder, Choice]:
        """Add the problem of a case, or of a finer model, to the plan. Return its folder and the choice of its key."""
        with case.located():
            choice = retry_file_access(lambda: self._namer.choose(case, study))
            problem = self.store.problem(choice.naming.key(study))
        if choice.edits:
            subject = case.name if study is case.study else f"A finer model of {case.name}"
            self.edits.setdefault(subject, choice.edits)
        self.problems.setdefault(problem, ProblemTask(problem=study, naming=choice.naming, home=study_folder_of(case)))
        return problem, choice

    def _plan_growth(self, problem: ProblemFolder, study: Study, design: DesignTask) -> Growth:
        """Plan a study's design and its fit, with the loop that lets the design grow if it has a target error."""
        sizes = [0] if design.level or design.method == "table" else study.design.sizes
        design_name = self._plan_design(problem, study, design, sizes)
        fit = self._add_task(FitFolder, problem, _fit_task(study, design_name))
        loop = None
        if study.design.target_error:
            job = AnalysisJob(
                work=DesignGrowth(sizes=sizes, target_error=study.design.target_error),
                failed_runs=study.failed_runs,
                start=DesignPart(design=design_name, size=sizes[0]),
                growing_fit=fit,
            )
            loop = self._add_task(LoopFolder, problem, job)
        return Growth(fit=fit, sizes=sizes, loop=loop)

    def _first_runs(self, planned: _CasePlan, work: Work) -> DesignPart:
        """Return the runs that a task starts from. The nodes of a grid are no sample, so it may get a small design."""
        study = planned.case.study
        if study.design.level and Need.SAMPLED_RUNS in work.needs:
            size = work.runs if isinstance(work, ScheduledTask) else study.design.size
            sample = _sampled_design("sobol", study.design.seed, "design")
            return DesignPart(design=self._plan_design(planned.problem, study, sample, [size]), size=size)
        design = self.design_of(FitFolder.of(planned.problem, planned.growth.fit))
        return DesignPart(design=design.name, size=planned.growth.sizes[0])

    def _plan_job(self, planned: _CasePlan, work: Work) -> AnalysisJob:
        """Return a task or a loop with the names of all that it needs, and plan any of that which is new."""
        study = planned.case.study
        job = AnalysisJob(work=work, failed_runs=study.failed_runs)
        if study.paired_data:
            job = job.replaced(paired_data=list(map(sorted, study.paired_data)))
        if Need.SURROGATES in work.needs:
            job = job.replaced(growth=planned.growth, validation=planned.validation)
        if Need.FIRST_RUNS in work.needs or Need.SAMPLED_RUNS in work.needs:
            start = self._first_runs(planned, work)
            planned.sources.append(self.task(DesignFolder.of(planned.problem, start.design)).source)
            job = job.replaced(start=start)
        if Need.MODEL in work.needs:
            planned.sources.append(work.source)
            job = _add_run_settings(study, job)
        if Need.FINER_MODELS in work.needs:
            for finer_study in planned.case.finer:
                folder, choice = self._plan_problem(planned.case, finer_study)
                planned.finer[folder.key] = choice
                planned.finer_keys += [folder.key, choice.naming.folders_key(finer_study)]
            planned.sources.append(FINER)
            settings = [run_settings(finer_study.model) for finer_study in planned.case.finer]
            job = job.replaced(finer=list(planned.finer), finer_settings=settings)
        if isinstance(work, RoundsTask):
            job = job.replaced(loop=self._add_task(LoopFolder, planned.problem, self._plan_job(planned, work.loop())))
        if isinstance(work, Task) and work.builds_on:
            stages = [task_type.name for task_type in work.builds_on]
            job = job.replaced(earlier=[name for name in planned.jobs if name.stage in stages])
        return job

    def _plan_analyses(self, planned: _CasePlan) -> None:
        """Plan the tasks of every analysis. The config's `error_budget: false` leaves out those on finer models."""
        for analysis in planned.case.study.analyses():
            for task in analysis.tasks():
                if Need.FINER_MODELS in task.needs and not self._error_budget:
                    continue
                job = self._plan_job(planned, task)
                name = JobName(stage=task.name, name=digest([job.plain(), _code_digest()]))
                self.tasks[planned.problem.job(name)] = job
                if name not in planned.jobs:
                    planned.jobs.append(name)

    def _plan_case(self, case: Case) -> CaseTasks:
        """Plan all the tasks of a case, and return the record that names them."""
        study = case.study
        problem, choice = self._plan_problem(case, study)
        design = design_task(study)
        if isinstance(study.model, HasRunTable):
            design = DesignTask(method="table", gradients=study.design.gradients)
        planned = _CasePlan(case, problem, self._plan_growth(problem, study, design), sources=[design.source])
        if study.validation.size:
            validation_design = _with_rare_values(study, _sampled_design("mc", study.validation.seed, "validation"))
            name = self._plan_design(problem, study, validation_design, [study.validation.size])
            planned.validation = DesignPart(design=name, size=study.validation.size)
            planned.sources.append(validation_design.source)
        self._plan_analyses(planned)
        review_task = ProblemTask(problem=study, naming=choice.naming, home=study_folder_of(case))
        cautions = [caution for chosen in (choice, *planned.finer.values()) for caution in chosen.cautions]
        return CaseTasks(
            name=case.name,
            study_name=case.study_name,
            variant=case.variant,
            file=str(case.document.path.absolute()),
            problem=problem.key,
            run_folders=choice.naming.folders_key(study),
            sources=list(dict.fromkeys(planned.sources)),
            finer=planned.finer_keys,
            review=self._add_task(ReviewFolder, problem, review_task),
            growth=planned.growth,
            validation=planned.validation,
            jobs=planned.jobs,
            naming=choice.naming,
            finer_namings={key: chosen.naming for key, chosen in planned.finer.items()},
            changed=list(dict.fromkeys(cautions)),
            study=study,
            source=case.document.text,
        )

    @cached_property
    def _file_texts(self) -> dict[Path, str]:
        """The JSON text of every file that describes the plan's editions, problems, tasks and cases, by its path."""
        records: dict[Path, Record] = dict(self._namer.editions.records)
        records |= {problem.task.path: task for problem, task in self.problems.items()}
        records |= {folder.task.path: task for folder, task in self.tasks.items()}
        records |= {self.store.case(name).tasks.path: case for name, case in self.cases.items()}
        return {path: json_text(record.plain()) for path, record in records.items()}

    @property
    def copies(self) -> list[CopiedRuns]:
        """The runs that a new edition takes over from the same model in another folder."""
        return self._namer.editions.copies

    def unwritten_files(self) -> dict[Path, str]:
        """Return the text, by path, of each of the plan's files that the store lacks or has with other content.

        The files of the cases come last.
        """
        return {path: text for path, text in self._file_texts.items() if not _holds_text(path, text)}

    def require_memory(self, megabytes: int) -> None:
        """Raise an InputError if the model of a case needs more than this memory, unless that case is finished."""
        unwritten = self.unwritten_files()
        for case in self._study_cases:
            is_unchanged = self.store.case(case.name).tasks.path not in unwritten
            if is_unchanged and self.store.published(case.name).summary.path.exists():
                continue
            folder = self.store.problem(self.cases[case.name].problem)
            terms = self._checked_terms.get(case.name, {})
            if case.study.fields and not terms and folder.fields.exists() and is_whole(folder.fields):
                terms = {name: field.terms for name, field in folder.field_summaries.read().summary.items()}
            require_case_fits(case, terms, megabytes, self._error_budget)

    def check(self, local_megabytes: int | None = None) -> None:
        """Raise an InputError for a mistake that shows only once a case's model and inputs are built.

        A case whose file is already in the store, unchanged, has passed before and is skipped. If the jobs will
        run on this machine, a model that needs more than `local_megabytes` is refused too. Otherwise a model that is
        too large even to be built here is left to the jobs.
        """
        megabytes = local_megabytes or available_megabytes()
        if local_megabytes:
            self.require_memory(megabytes)
        unwritten = self.unwritten_files()
        checker = Checker()
        for case in self._study_cases:
            if self.store.case(case.name).tasks.path in unwritten and can_be_built(case, megabytes):
                joint = checker.check(case)
                self._checked_terms[case.name] = {name: len(columns) for name, columns in joint.fields.items()}
        if local_megabytes and any(self._checked_terms.values()):
            self.require_memory(megabytes)
