"""The files that each job of a plan needs: the input functions of the rules, without Snakemake."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from stochfem.analyses.context import Round
from stochfem.analyses.interface import Need, RoundsTask, ScheduledTask
from stochfem.models.base import ModelSpec
from stochfem.models.external.spec import run_settings, with_run_settings
from stochfem.pipeline.planning.needs import Requests
from stochfem.pipeline.planning.plan import Plan
from stochfem.store.changes import Changes
from stochfem.store.findings import finding_files
from stochfem.store.layout import (
    DesignFolder,
    FitAtSize,
    FitFolder,
    JobFolder,
    LoopFolder,
    ProblemFolder,
    Receipt,
    RoundFile,
)
from stochfem.store.tasks import AnalysisJob, DesignPart, DesignTask, Growth, SolvingTask
from stochfem.study.schema import Study


def _priority(task: DesignTask) -> tuple[bool, float, int]:
    """Return a design's rank among those that share points. The runs of a higher one serve the lower ones too."""
    return task.gradients, task.settings.get("timeout", math.inf), task.settings.get("retries", 0)


class Graph:
    """The input files and the resources of each job of a plan.

    `cores` are those of a local run, or None on a cluster. `wait_for` is called with the file of a round that has not
    been computed yet, so that Snakemake can put off the jobs which depend on it. `unapplied` are the changes to the
    results folder that a dry run has left undone; the graph is then the one that would follow them.
    """

    def __init__(
        self,
        plan: Plan,
        cores: int | None,
        wait_for: Callable[[RoundFile], object] = lambda _: None,
        unapplied: Changes | None = None,
    ) -> None:
        self.plan = plan
        self.store = plan.store
        self._cores = cores
        self._wait_for = wait_for
        self._unapplied = unapplied or Changes()
        self._needs: dict[tuple[ProblemFolder, str | None, bool], Requests] = {}
        self._solving_tasks: dict[tuple[ProblemFolder, str | None], SolvingTask] = {
            (folder.problem, folder.name): task for folder, task in plan.tasks.items() if isinstance(task, SolvingTask)
        }
        self._rounds: dict[RoundFile, Round] = {}

    def outdated_files(self) -> list[Path]:
        """Return the files that would be made again after the unapplied changes, though they may look up to date."""
        changed = [name for name in self.plan.cases if self.store.case(name).tasks.path in self._unapplied.texts]
        return self._unapplied.stale_files + self._main_files(changed)

    def _main_files(self, case_names: list[str]) -> list[Path]:
        """Return the summary.json and the runs.csv of each of these cases."""
        folders = map(self.store.published, case_names)
        return [path for folder in folders for path in (folder.summary.path, folder.runs)]

    def _studies(self, problem: ProblemFolder) -> list[Study]:
        """Return the studies of the planned cases that share a problem."""
        return [case.study for case in self.plan.cases.values() if case.problem == problem.key]

    # Resources

    def needs(self, problem: ProblemFolder, task_name: str | None = None) -> Requests:
        """Return the resource requests of a problem's jobs. With a task's name, they follow that task's settings."""
        # Snakemake asks again when a job is ready, and by then the fields' terms are known.
        key = (problem, task_name, problem.fields.exists())
        if key not in self._needs:
            studies = self._studies(problem)
            task = self._solving_tasks.get((problem, task_name))
            job = task if isinstance(task, AnalysisJob) else None
            if task and (job is None or Need.MODEL in job.work.needs):
                studies = [study for study in studies if run_settings(study.model) == task.settings]
            terms = {}
            if studies[0].fields and problem.fields.exists():
                terms = {name: field.terms for name, field in problem.field_summaries.read().summary.items()}
            finer = self._finer_models(job) if job else []
            self._needs[key] = Requests(studies, finer, self._cores, terms, job.work if job else None)
        return self._needs[key]

    def _finer_models(self, job: AnalysisJob) -> list[ModelSpec]:
        """Return the study's own finer models that a task solves, each with its settings for running."""
        return [
            with_run_settings(self.plan.problems[self.store.problem(key)].problem.model, settings)
            for key, settings in zip(job.finer, job.finer_settings, strict=True)
        ]

    def request_for_runs(self, folder: JobFolder, key: str) -> int:
        """Return the `threads`, `mem_mb` or `runtime` of a job that makes runs for an analysis's task."""
        return self.needs(folder.problem, folder.name).amount(self.plan.task(folder).work.resources, key)

    def _max_batches(self, folder: DesignFolder | JobFolder | LoopFolder) -> int:
        """Return the most jobs among which a task's runs may be shared."""
        return self.needs(folder.problem, folder.name).max_batches

    # Designs and fits

    def _batches(self, design: DesignFolder, size: int) -> dict[Receipt, int]:
        """Return the receipts for a design's first `size` points, each with the number of its points (0 for a grid).

        The batches are cut at every size that a case reads, so that no two jobs overlap. A table of runs has none.
        """
        if self.plan.task(design).method == "table":
            return {}
        min_runs_per_job = self._studies(design.problem)[0].model.traits.runs_per_job
        max_batches = self._max_batches(design)
        sizes = sorted(read_size for read_size in self.plan.sizes[design] if read_size <= size)
        batches = {}
        for start, stop in pairwise([0, *sizes]):
            count = max_batches
            # A grid has the size 0, since the number of its points is not known before they are computed.
            if stop:
                count = max(1, min(max_batches, (stop - start) // min_runs_per_job))
            for k in range(count):
                batches[design.receipt(start, stop, k, count)] = len(range(start + k, stop, count))
        return batches

    def unsolved_batches(self, names: list[str]) -> dict[str, int]:
        """Return the number of runs in each unsolved batch that these cases start with, by the label of its receipt."""
        batches: dict[Receipt, int] = {}
        for name in names:
            case = self.plan.cases[name]
            first_result = self.store.problem(case.problem).job(case.jobs[0]).outcome.path
            if not first_result.exists():
                for design, size in self.plan.designs(case).items():
                    batches |= self._batches(design, size)
        return {receipt.label: runs for receipt, runs in batches.items() if not receipt.path.exists()}

    def receipts(self, problem: ProblemFolder, part: DesignPart | None) -> list[Path]:
        """Return the points file and the receipts which say that a design's first points are solved."""
        if part is None:
            return []
        design = DesignFolder.of(problem, part.design)
        return [self.plan.points(design).path, *(receipt.path for receipt in self._batches(design, part.size))]

    def design_points(self, receipt: Receipt) -> list[Path]:
        """Return the fields and the points file for a batch of a design.

        A batch of a round has no inputs, so that hundreds of rounds make no deep chain of jobs.
        """
        return [] if receipt.loop else [receipt.design.problem.fields, self.plan.points(receipt.design).path]

    def points_to_solve(self, receipt: Receipt) -> Path:
        """Return the file with a batch's points: that of its design, or that of the round which proposed them."""
        if receipt.loop is None:
            return self.plan.points(receipt.design).path
        rounds = receipt.loop.rounds(max_runs=receipt.start, read_round=self._read_round)
        last_file, _ = list(rounds)[-1]
        return last_file.path

    def receipts_to_wait_for(self, receipt: Receipt) -> list[Path]:
        """Return the receipts of other cases that want a batch's points with gradients or under wider limits."""
        if receipt.loop:
            return []
        problem = receipt.design.problem
        task = self.plan.task(receipt.design)
        earlier: list[Receipt] = []
        for case in self.plan.cases.values():
            designs = self.plan.designs(case) if case.problem == problem.key else {}
            for design, size in designs.items():
                other = self.plan.task(design)
                if other.source == task.source and _priority(other) > _priority(task):
                    earlier += self._batches(design, size)
        return [other.path for other in earlier]

    def fitted_points(self, fit: FitAtSize) -> Path:
        """Return the file with the points of a fit's design."""
        return self.plan.points(self.plan.design_of(fit.fit)).path

    def fitted_runs(self, fit: FitAtSize) -> list[Path]:
        """Return the receipts for the runs that a fit is made to."""
        return [receipt.path for receipt in self._batches(self.plan.design_of(fit.fit), fit.size)]

    # Loops

    def _read_round(self, file: RoundFile) -> Round:
        """Return what a round has proposed. If the round is still to come, Snakemake is told to wait for it."""
        if file not in self._rounds:
            if not file.path.exists() or file.path in self._unapplied.stale_files:
                self._wait_for(file)
            self._rounds[file] = file.content().read()
        return self._rounds[file]

    def runs_before(self, file: RoundFile) -> list[Path]:
        """Return the receipts for the runs that the round before has proposed, or for the loop's first runs."""
        loop = file.loop
        if file.number == 0:
            return self.receipts(loop.problem, self.plan.task(loop).start)
        counts = [self._read_round(loop.round(number)).proposed_runs for number in range(file.number)]
        batches = min(counts[-1], self._max_batches(loop))
        return [loop.receipt(sum(counts[:-1]), sum(counts), k, batches).path for k in range(batches)]

    def fit_before(self, file: RoundFile) -> list[Path]:
        """Return the file with the errors of the fit that a round looks at, if its loop grows the design."""
        job = self.plan.task(file.loop)
        if job.growing_fit is None or job.start is None:
            return []
        size: int | None = job.start.size
        if file.number:
            size = self._read_round(file.loop.round(file.number - 1)).design_size
        return [FitFolder.of(file.loop.problem, job.growing_fit).at_size(size).outcome.path] if size else []

    def last_round(self, folder: JobFolder) -> list[Path]:
        """Return a list with the file of the last round of a task's loop, or an empty list if the rounds are no jobs.

        Only an expensive external model has a job for each round. Otherwise the task computes the rounds itself.
        """
        job = self.plan.task(folder)
        traits = self._studies(folder.problem)[0].model.traits
        if not isinstance(job.work, RoundsTask) or job.loop is None or not traits.is_external or traits.is_cheap:
            return []
        rounds = LoopFolder.of(folder.problem, job.loop).rounds(job.work.max_runs, self._read_round)
        last_file, _ = list(rounds)[-1]
        return [last_file.path]

    # The tasks of the analyses

    def _points_files(self, problem: ProblemFolder, growth: Growth | None, *parts: DesignPart | None) -> list[Path]:
        """Return the points files of a fit's design and of these further designs, without waiting for any round."""
        designs = [self.plan.design_of(FitFolder.of(problem, growth.fit))] if growth else []
        designs += [DesignFolder.of(problem, part.design) for part in parts if part]
        return [self.plan.points(design).path for design in designs]

    def points(self, folder: JobFolder | LoopFolder) -> list[Path]:
        """Return the points file of the design that a task reads, and then that of any validation set."""
        job = self.plan.task(folder)
        further_design = job.validation if job.growth else job.start
        return self._points_files(folder.problem, job.growth, further_design)

    def runs(self, folder: JobFolder) -> list[Path]:
        """Return the receipts for the runs that a task starts from, and for any validation runs."""
        job = self.plan.task(folder)
        return self.receipts(folder.problem, job.start) + self.receipts(folder.problem, job.validation)

    def _fit_files(self, problem: ProblemFolder, growth: Growth | None) -> list[Path]:
        """Return a design's points file, the files of its fit at each size, and those of the rounds that chose them."""
        if growth is None:
            return []
        fits = problem.fits(growth, self._read_round)
        files = [path for fit in fits for path in (fit.surrogates, fit.outcome.path)]
        if growth.loop:
            files += [LoopFolder.of(problem, growth.loop).round(number).path for number in range(len(fits))]
        return self._points_files(problem, growth) + files

    def surrogates(self, folder: JobFolder) -> list[Path]:
        """Return the files of the surrogates, if a task needs them."""
        return self._fit_files(folder.problem, self.plan.task(folder).growth)

    def earlier_results(self, folder: JobFolder) -> list[Path]:
        """Return the results of the tasks that a task builds on."""
        return [folder.problem.job(name).outcome.path for name in self.plan.task(folder).earlier]

    def result_with_same_points(self, folder: JobFolder) -> list[Path]:
        """Return the result of the last task before this one that schedules runs from the same points, if any.

        Such tasks take turns, so that the later finds the runs of the earlier.
        """

        def origin(other: JobFolder) -> tuple[Path, str | None]:
            """Return the folder of a task's type within its problem, and the source of the runs that it starts from."""
            start = self.plan.task(other).start
            source = self.plan.task(DesignFolder.of(other.problem, start.design)).source if start else None
            return other.path.parent, source

        alike = [other for other in self.plan.tasks if isinstance(other, JobFolder) and origin(other) == origin(folder)]
        position = alike.index(folder)
        return [alike[position - 1].outcome.path] if position else []

    def scheduled_runs(self, folder: JobFolder) -> list[Path]:
        """Return the schedule of a task that has one, and the receipts for its runs."""
        task = self.plan.task(folder).work
        if not isinstance(task, ScheduledTask):
            return []
        batches = min(self._max_batches(folder), task.most_batches)
        return [folder.schedule, *(folder.receipt(k, batches).path for k in range(batches))]

    # What a case publishes

    def case_points(self, name: str) -> list[Path]:
        """Return the points file of a case's design, and then that of any validation set."""
        case = self.plan.cases[name]
        return self._points_files(self.store.problem(case.problem), case.growth, case.validation)

    def case_runs(self, name: str) -> list[Path]:
        """Return the files which say that a case's design is solved and fitted, and its validation set is solved."""
        case = self.plan.cases[name]
        problem = self.store.problem(case.problem)
        return [problem.fields, *self._fit_files(problem, case.growth), *self.receipts(problem, case.validation)]

    def case_file(self, name: str) -> list[Path]:
        """Return the file that names a case's tasks. No rule makes it, so a dry run leaves it out until it exists."""
        path = self.store.case(name).tasks.path
        return [] if path in self._unapplied.texts else [path]

    def findings(self, name: str) -> list[Path]:
        """Return the fields, the review and the results of every analysis of a case."""
        return finding_files(self.store, self.plan.cases[name])

    def files_to_compare(self, study: str) -> list[Path]:
        """Return the summaries of a study's cases, with all that they were made from."""
        files = []
        for name in self.cases_of(study):
            files += [self.store.published(name).summary.path, *self.findings(name), *self.case_file(name)]
        return files

    def cases_of(self, study: str) -> list[str]:
        """Return the names of a study's cases: its base case and its variants."""
        return [name for name, case in self.plan.cases.items() if case.study_name == study]

    def targets(self, names: list[str]) -> list[Path]:
        """Return the files that Snakemake must make for these cases: each one's summary.json and runs.csv.

        A study's page of variants is added if all its cases are among them.
        """
        files = self._main_files(names)
        for name in names:
            study_cases = self.cases_of(name)
            if len(study_cases) > 1 and set(study_cases) <= set(names):
                files.append(self.store.published(name).comparison)
        return files
