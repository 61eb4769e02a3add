"""The files that each job of a plan needs: the input functions of the rules, without Snakemake."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from stochfem.models.base import ModelSpec
from stochfem.models.external.spec import run_settings, with_run_settings
from stochfem.pipeline.planning.needs import Requests
from stochfem.pipeline.planning.plan import Plan
from stochfem.store.changes import Changes
from stochfem.store.findings import finding_files
from stochfem.store.layout import (
    ActiveFolder,
    ActiveRound,
    AnswersFolder,
    BudgetFolder,
    CaseFolder,
    DesignFolder,
    FitFolder,
    ProblemFolder,
    Receipt,
    ReliabilityFolder,
    Round,
)
from stochfem.store.tasks import (
    ActiveTask,
    BudgetTask,
    CaseTasks,
    DesignTask,
    Growth,
    HeldOut,
    RunSettings,
    SolvingTask,
)
from stochfem.study.schema import Study

# The inputs of a job, by their names in its rule.
Inputs = dict[str, list[Path]]
# A job that reads the last fit of a design, and its runs.
Reader = AnswersFolder | ReliabilityFolder | CaseFolder


def _priority(task: DesignTask) -> tuple[bool, float, int]:
    """Return a design's rank among those that share points. The runs of a higher one serve the lower ones too."""
    return task.gradients, task.settings.get("timeout", math.inf), task.settings.get("retries", 0)


class Graph:
    """`cores` are those of a local run, or None on a cluster. `wait_for` is called with a round that is still to come.

    `unapplied` are the changes that a dry run has left undone. The graph is the one that would follow them.
    """

    def __init__(
        self,
        plan: Plan,
        cores: int | None,
        wait_for: Callable[[Round | ActiveRound], object] = lambda _: None,
        unapplied: Changes | None = None,
    ) -> None:
        self.plan, self.store, self._cores, self._wait_for = plan, plan.store, cores, wait_for
        self._unapplied = unapplied or Changes()
        self._needs: dict[tuple[ProblemFolder, str | None], Requests] = {}
        self._settings: dict[tuple[ProblemFolder, str | None], RunSettings] = {
            (folder.problem, folder.name): task.settings
            for folder, task in plan.tasks.items()
            if isinstance(task, SolvingTask)
        }
        # For each round of learning that has ended: its batch, and the points added so far.
        self._learnt: dict[ActiveRound, tuple[int, int]] = {}

    def outdated(self) -> list[Path]:
        """The files that would be made again after the unapplied changes, though they may look up to date."""
        changed = [name for name in self.plan.cases if self.store.case(name).tasks.path in self._unapplied.texts]
        published = map(self.store.published, changed)
        return [*self._unapplied.void, *(path for case in published for path in (case.summary.path, case.runs))]

    def _studies(self, problem: ProblemFolder) -> list[Study]:
        return [case.study for case in self.plan.cases.values() if case.problem == problem.key]

    def needs(self, problem: ProblemFolder, task: str | None = None) -> Requests:
        """Return what the jobs of a problem ask for; with the name of a `task`, under that task's own settings."""
        if (problem, task) not in self._needs:
            cases = [case for case in self.plan.cases.values() if case.problem == problem.key]
            if (problem, task) in self._settings:
                cases = [case for case in cases if run_settings(case.study.model) == self._settings[problem, task]]
            terms = {}
            if cases[0].study.fields and problem.fields.exists():
                terms = {name: field.terms for name, field in problem.field_summaries.read().summary.items()}
            finer = [model for case in cases for model in self._finer_models(case)]
            self._needs[problem, task] = Requests([case.study for case in cases], finer, self._cores, terms)
        return self._needs[problem, task]

    def _finer_models(self, case: CaseTasks) -> list[ModelSpec]:
        if not case.budget:
            return []
        budget = self.plan.task(BudgetFolder.of(self.store.problem(case.problem), case.budget))
        return [
            with_run_settings(self.plan.problems[self.store.problem(key)].problem.model, settings)
            for key, settings in zip(case.finer_namings, budget.finer_settings, strict=True)
        ]

    def _slots(self, folder: DesignFolder | BudgetFolder | ActiveFolder) -> int:
        return self.needs(folder.problem, folder.name).slots

    def _batches(self, design: DesignFolder, size: int) -> dict[Receipt, int]:
        """The receipts for a design's first points, each with its number of points if that is known.

        They are cut at every size that a case reads, so that no two jobs overlap.
        """
        if self.plan.task(design).method == "table":
            return {}
        studies, found = self._studies(design.problem), {}
        slots = self._slots(design)
        for start, stop in pairwise([0, *sorted(cut for cut in self.plan.sizes[design] if cut <= size)]):
            count = max(1, min(slots, (stop - start) // studies[0].model.traits.runs_per_job)) if stop else slots
            for k in range(count):
                found[design.receipt(start, stop, k, count)] = len(range(start + k, stop, count))
        return found

    def unsolved_batches(self, names: list[str]) -> dict[str, int]:
        """The batches that these cases need from the start and that have no receipt, by their labels."""
        found: dict[Receipt, int] = {}
        for case in map(self.plan.cases.__getitem__, names):
            if not AnswersFolder.of(self.store.problem(case.problem), case.answers).result.path.exists():
                for design, size in self.plan.designs(case).items():
                    found |= self._batches(design, size)
        return {receipt.label: runs for receipt, runs in found.items() if not receipt.path.exists()}

    def solve(self, design: DesignFolder) -> Inputs:
        """Return the inputs of a batch. A case that wants the same points with gradients or wider limits goes first."""
        task = self.plan.task(design)
        earlier = []
        for case in self.plan.cases.values():
            if case.problem == design.problem.key:
                for other, size in self.plan.designs(case).items():
                    if self.plan.task(other).source == task.source and _priority(self.plan.task(other)) > _priority(
                        task
                    ):
                        earlier += self._solved(other, size)["batches"]
        return {"points": [self.plan.points(design).path], "fields": [design.problem.fields], "earlier": earlier}

    def _solved(self, design: DesignFolder, size: int) -> Inputs:
        receipts = [receipt.path for receipt in self._batches(design, size)]
        return {"points": [self.plan.points(design).path], "batches": receipts}

    def fit(self, folder: FitFolder, size: int) -> Inputs:
        return self._solved(self.plan.design_of(folder), size)

    def start_points(self, folder: BudgetFolder | ActiveFolder) -> Path:
        return self._start(folder)["points"][0]

    def _start(self, folder: BudgetFolder | ActiveFolder) -> Inputs:
        """The solved design from which it starts."""
        task = self.plan.tasks[folder]
        assert isinstance(task, BudgetTask | ActiveTask)
        return self._solved(DesignFolder.of(folder.problem, task.design), task.size)

    def _starts_from(self, folder: BudgetFolder | ActiveFolder) -> list[Path]:
        solved = self._start(folder)
        return [folder.problem.fields, *solved["points"], *solved["batches"]]

    def schedule(self, folder: BudgetFolder) -> list[Path]:
        """Budgets that start from the same points take turns, so that the later finds the runs of the earlier."""

        def source(budget: BudgetFolder) -> tuple[ProblemFolder, str]:
            return budget.problem, self.plan.task(DesignFolder.of(budget.problem, self.plan.task(budget).design)).source

        alike = [
            other for other in self.plan.tasks if isinstance(other, BudgetFolder) and source(other) == source(folder)
        ]
        earlier = [other.result.path for other in alike[: alike.index(folder)][-1:]]
        return [*self._starts_from(folder), *earlier]

    def budget(self, folder: BudgetFolder) -> list[Path]:
        """Each batch builds the finer meshes anew, so a built-in model has few."""
        task, model = self.plan.task(folder), self._studies(folder.problem)[0].model
        count = min(
            self._slots(folder), task.runs, 1 if model.traits.is_cheap else task.runs if model.traits.is_external else 4
        )
        return [folder.schedule.path, *(folder.receipt(k, count).path for k in range(count))]

    def _counts(self, done: ActiveRound) -> tuple[int, int]:
        if done not in self._learnt:
            if not done.path.exists() or done.path in self._unapplied.void:
                self._wait_for(done)
            self._learnt[done] = (content := done.content.read()).batch, len(content.added)
        return self._learnt[done]

    def active_round(self, current: ActiveRound) -> list[Path]:
        """The receipts have no inputs, so that hundreds of rounds make no deep chain."""
        if not current.number:
            return self._starts_from(current.folder)
        count = min(self._counts(last := current.folder.round(current.number - 1))[0], self._slots(current.folder))
        return [last.receipt(k, count).path for k in range(count)]

    def active(self, folder: ActiveFolder, max_runs: int) -> list[Path]:
        """Only a user's solver has jobs for each round. For a quicker model the last job does all."""
        model = self._studies(folder.problem)[0].model
        if not model.traits.is_external or model.traits.is_cheap:
            return self._starts_from(folder)
        number = 0
        while (counts := self._counts(folder.round(number)))[0] and counts[1] <= max_runs:
            number += 1
        return [*self._starts_from(folder), folder.round(number).path]

    def _await(self, current: Round) -> None:
        if not current.outcome.path.exists() or current.outcome.path in self._unapplied.void:
            self._wait_for(current)

    def _reads(self, job: Reader) -> tuple[ProblemFolder, Growth, HeldOut | None]:
        if isinstance(job, CaseFolder):
            case = self.plan.cases[job.name]
            return self.store.problem(case.problem), case.growth, case.validation
        if isinstance(job, ReliabilityFolder):
            return job.problem, self.plan.task(job).growth, None
        return job.problem, self.plan.task(job).growth, self.plan.task(job).validation

    def points(self, job: Reader) -> list[Path]:
        """Those of the design, then those of any validation set. They are known before any round has ended."""
        problem, growth, validation = self._reads(job)
        designs = [self.plan.design_of(problem.fit(growth))]
        if validation:
            designs.append(DesignFolder.of(problem, validation.design))
        return [self.plan.points(design).path for design in designs]

    def inputs(self, job: Reader) -> list[Path]:
        problem, growth, validation = self._reads(job)
        files = [problem.fields, *self.points(job)]
        for done in problem.rounds(growth, self._await):
            files += [done.surrogates, done.outcome.path]
        if validation:
            files += self._solved(DesignFolder.of(problem, validation.design), validation.size)["batches"]
        if isinstance(job, ReliabilityFolder):
            answers = AnswersFolder.of(problem, self.plan.task(job).answers)
            files += [answers.result.path, answers.surrogates]
        if isinstance(job, CaseFolder):
            files += self._case_file(job.name)
        return files

    def _case_file(self, name: str) -> list[Path]:
        """No rule makes it, so in a dry run it is no input until it is written."""
        path = self.store.case(name).tasks.path
        return [] if path in self._unapplied.texts else [path]

    def report(self, name: str) -> list[Path]:
        return finding_files(self.store, self.plan.cases[name]) + self._case_file(name)

    def cases_of(self, study: str) -> list[str]:
        return [name for name, case in self.plan.cases.items() if case.study_name == study]

    def compare(self, study: str) -> list[Path]:
        names = self.cases_of(study)
        return [path for name in names for path in (self.store.published(name).summary.path, *self.report(name))]

    def targets(self, names: list[str]) -> list[Path]:
        """What these cases publish. A study is compared with its variants when they are all among them."""
        compared = [name for name in names if len(self.cases_of(name)) > 1 and set(self.cases_of(name)) <= set(names)]
        files = [path for case in map(self.store.published, names) for path in (case.summary.path, case.runs)]
        return files + [self.store.published(name).comparison for name in compared]
