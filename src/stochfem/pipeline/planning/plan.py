"""From study files to the tasks of the workflow.

A task is a folder in the store whose name is the hash of all that decides its result. So a result is up to date if it
exists, whatever the clock, the command line or Snakemake's own records say.
"""

import hashlib
from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

from stochfem.analyses.reliability.records import ACTIVE
from stochfem.core.digests import digest
from stochfem.core.errors import InputError
from stochfem.core.filenames import folded, ignores_case
from stochfem.core.network_files import patiently
from stochfem.core.records import Record
from stochfem.models.external.spec import run_settings
from stochfem.models.protocols import HasRunTable
from stochfem.pipeline.planning.checks import Checker, require_apart
from stochfem.pipeline.planning.edition_choice import Choice
from stochfem.pipeline.planning.naming import Namer, home_of
from stochfem.pipeline.planning.questions import questions
from stochfem.store.changes import CopiedRuns
from stochfem.store.files import json_text
from stochfem.store.layout import (
    ActiveFolder,
    AnswersFolder,
    BudgetFolder,
    DesignFolder,
    FitFolder,
    ModelReliabilityFolder,
    PointsFile,
    ProblemFolder,
    ReliabilityFolder,
    ReviewFolder,
    RoundsFolder,
    SensitivityFolder,
    Store,
    TaskFolder,
)
from stochfem.store.tasks import (
    ActiveTask,
    AnswersTask,
    Asked,
    BudgetTask,
    CaseTasks,
    DesignTask,
    FitTask,
    Growth,
    HeldOut,
    ModelReliabilityTask,
    ProblemTask,
    ReliabilityTask,
    SensitivityTask,
    SolvingTask,
    Target,
)
from stochfem.study.cases import Case, read_cases
from stochfem.study.schema import Study

T = TypeVar("T", bound=Record)
S = TypeVar("S", bound=SolvingTask)


@cache
def _code_digest() -> str:
    """Fits and reports follow the code, so that an upgrade corrects them. Solved runs do not."""
    package = Path(__file__).parents[2]
    files = sorted([*package.rglob("*.py"), *package.glob("report/templates/*")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def _sampled(method: str, seed: int, purpose: str) -> DesignTask:
    return DesignTask(method=method, seed=seed, purpose=purpose, source=f"{purpose}-{method}-{seed}")


def design_task(study: Study) -> DesignTask:
    """What decides the points of a study's design. Its size does not, but for a Latin hypercube."""
    design = study.design
    if design.level:
        polynomials = study.surrogate.polynomials or "classical"
        return DesignTask(method=design.method, level=design.level, polynomials=polynomials, source=design.method)
    task = _sampled(design.method, design.seed, "design")
    task = task.replaced(gradients=True) if design.gradients else task
    return task.replaced(sizes=design.sizes) if design.method == "lhs" else task


def _fit_task(study: Study, design: str) -> FitTask:
    surrogate, target = study.surrogate, study.design.target_error
    # A fit of the logarithm never reaches zero, so it cannot tell how often the output does.
    modes = [mode for entry in study.reliability for mode in entry.modes]
    crossing = {mode.output for mode in modes if mode.threshold == 0 or (mode.side == "below" and mode.threshold < 0)}
    return FitTask(
        design=design,
        surrogate=surrogate,
        order=list(surrogate.narx.equations) if surrogate.narx else None,
        level=study.design.level,
        stop_on="cv" if target and surrogate.method == "auto" else "loo",
        target=Target(error=target, largest=study.design.largest) if target else None,
        through_zero=sorted(crossing) if surrogate.method == "auto" else [],
        failed_runs=study.failed_runs,
    )


def _run_by(study: Study, task: S) -> S:
    """Return the task with the study's settings for running its model. Defaults leave the task's hash as it is."""
    settings = run_settings(study.model)
    return task.replaced(settings=settings) if settings else task


class Plan:
    """The cases of some study files, and their tasks. `solve_changed` and `settled` are those of `Namer`."""

    def __init__(
        self,
        study_files: Iterable[str | Path],
        results: Path,
        solve_changed: bool = False,
        settled: bool = False,
        error_budget: bool = True,
    ) -> None:
        self.store, self._error_budget = Store(results), error_budget
        self._namer = Namer(self.store, solve_changed, settled)
        # For the cases that are solved again because of something that their study does not name, what that is.
        self.edits: dict[str, str] = {}
        self.cases: dict[str, CaseTasks] = {}
        self.problems: dict[ProblemFolder, ProblemTask] = {}
        self.tasks: dict[TaskFolder[Any], Record] = {}
        # For each design, every size at which some case reads it.
        self.sizes: dict[DesignFolder, set[int]] = {}
        self._read: list[Case] = []
        paths: dict[str, Path] = {}
        for path in dict.fromkeys(map(Path, study_files)):
            if path.stem.startswith((".", "-")) or set(path.stem) & set("{}\n"):
                raise InputError(f"{path}: a study's name cannot start with . or -, or hold braces; rename the file")
            first = paths.setdefault(folded(path.stem) if ignores_case(results) else path.stem, path)
            if first.resolve() != path.resolve():
                raise InputError(f"{first} and {path} would share the folder {path.stem}; rename one")
            for case in read_cases(path):
                require_apart(case, results)
                self._read.append(case)
                self.cases[case.name] = self._case(case)

    def task(self, folder: TaskFolder[T]) -> T:
        task = self.tasks[folder]
        assert isinstance(task, folder.task.kind)
        return task

    def points(self, design: DesignFolder) -> PointsFile:
        """Cases that read one sequence at different sizes share its longest file."""
        return design.points(max(self.sizes[design]))

    def design_of(self, fit: FitFolder) -> DesignFolder:
        return DesignFolder.of(fit.problem, self.task(fit).design)

    def designs(self, case: CaseTasks) -> dict[DesignFolder, int]:
        """The designs of a case, each with the size that it needs from the start."""
        problem = self.store.problem(case.problem)
        found = {self.design_of(problem.fit(case.growth)): case.growth.sizes[0]}
        if case.validation:
            found[DesignFolder.of(problem, case.validation.design)] = case.validation.size
        if case.budget:
            budget = self.task(BudgetFolder.of(problem, case.budget))
            found.setdefault(DesignFolder.of(problem, budget.design), budget.size)
        return found

    def _add(self, stage: type[TaskFolder[T]], problem: ProblemFolder, task: T) -> str:
        # Drawn points outlast the code, but a table's follow its reader. `False` is part of stored hashes.
        code = False if isinstance(task, DesignTask) and task.method != "table" else _code_digest()
        folder = stage.of(problem, digest([task.plain(), code]))
        self.tasks[folder] = task
        return folder.name

    def _design(self, problem: ProblemFolder, study: Study, task: DesignTask, sizes: list[int]) -> str:
        name = self._add(DesignFolder, problem, _run_by(study, task))
        self.sizes.setdefault(DesignFolder.of(problem, name), set()).update(sizes)
        return name

    def _growth(self, problem: ProblemFolder, study: Study, design: DesignTask) -> Growth:
        sizes = [0] if design.level or design.method == "table" else study.design.sizes
        task = _fit_task(study, self._design(problem, study, design, sizes))
        fit = self._add(RoundsFolder if task.target else FitFolder, problem, task)
        return Growth(fit=fit, sizes=sizes, target_error=study.design.target_error, stop_on=task.stop_on)

    def _reliability(self, problem: ProblemFolder, study: Study, growth: Growth, answers: str) -> list[Asked]:
        found = []
        for entry, question in questions(study):
            if question.methods == [ACTIVE]:
                active = ActiveTask(
                    output=entry.subject,
                    question=question,
                    design=self.design_of(problem.fit(growth)).name,
                    size=growth.sizes[0],
                    batch=entry.batch,
                    failed_runs=study.failed_runs,
                )
                name = self._add(ActiveFolder, problem, _run_by(study, active))
                found.append(Asked(task=name, on_model=True, max_runs=entry.max_runs))
                continue
            if question.using == "model":
                on_model = ModelReliabilityTask(output=entry.subject, question=question)
                name = self._add(ModelReliabilityFolder, problem, _run_by(study, on_model))
            else:
                task = ReliabilityTask(
                    output=entry.subject, question=question, growth=growth, answers=answers, against=entry.against
                )
                name = self._add(ReliabilityFolder, problem, task)
            found.append(Asked(task=name, on_model=question.using == "model", is_check=question.is_check))
        return list(dict.fromkeys(found))

    def _problem(self, case: Case, study: Study) -> tuple[ProblemFolder, Choice]:
        with case.located():
            choice = patiently(lambda: self._namer.choose(case, study))
            problem = self.store.problem(choice.naming.key(study))
        if choice.edits:
            self.edits.setdefault(case.name if study is case.study else f"A finer model of {case.name}", choice.edits)
        self.problems.setdefault(problem, ProblemTask(problem=study, naming=choice.naming, home=home_of(case)))
        return problem, choice

    def _budget(self, problem: ProblemFolder, case: Case, finer: list[str]) -> BudgetTask:
        study = case.study
        assert study.error_budget
        runs, design, size = study.error_budget.runs, design_task(study), study.design.size
        # The nodes of a grid are no sample.
        if design.level:
            design, size = _sampled("sobol", study.design.seed, "design"), runs
        return BudgetTask(
            design=self._design(problem, study, design, [size]),
            size=size,
            runs=min(runs, size),
            finer=finer if study.has_own_budget else None,
            finer_settings=[run_settings(own.model) for own in case.finer],
            failed_runs=study.failed_runs,
        )

    def _case(self, case: Case) -> CaseTasks:
        study = case.study
        problem, choice = self._problem(case, study)
        stated = ProblemTask(problem=study, naming=choice.naming, home=home_of(case))
        design = design_task(study)
        if isinstance(study.model, HasRunTable):
            design = DesignTask(method="table", gradients=study.design.gradients)
        growth, sources = self._growth(problem, study, design), [design.source]
        validation = sensitivity = None
        if size := study.validation.size:
            held_out = _sampled("mc", study.validation.seed, "validation")
            validation = HeldOut(design=self._design(problem, study, held_out, [size]), size=size)
            sources.append(held_out.source)
        asked = AnswersTask(
            growth=growth,
            validation=validation,
            quantiles=study.quantiles,
            groups=study.groups,
            free_runs=study.surrogate.narx.samples if study.surrogate.narx else 0,
            failed_runs=study.failed_runs,
        )
        answers = self._add(AnswersFolder, problem, asked)
        reliability = self._reliability(problem, study, growth, answers)
        if any(entry.on_model for entry in reliability):
            sources.append(ModelReliabilityTask.source)
        if study.sensitivity:
            sampled = SensitivityTask(
                samples=study.sensitivity.rounded, seed=study.sensitivity.seed, failed_runs=study.failed_runs
            )
            sensitivity = self._add(SensitivityFolder, problem, _run_by(study, sampled))
            sources.append(sampled.source)
        budget, finer, finer_keys = None, {}, []
        if self._error_budget and study.has_budget_runs:
            for own in case.finer:
                folder, finer[folder.key] = self._problem(case, own)
                finer_keys += [folder.key, finer[folder.key].naming.folders_key(own)]
            task = _run_by(study, self._budget(problem, case, list(finer)))
            budget = self._add(BudgetFolder, problem, task)
            sources += [task.source, self.task(DesignFolder.of(problem, task.design)).source]
        return CaseTasks(
            name=case.name,
            study_name=case.study_name,
            variant=case.variant,
            file=str(case.document.path.absolute()),
            problem=problem.key,
            run_folders=choice.naming.folders_key(study),
            sources=list(dict.fromkeys(sources)),
            finer=finer_keys,
            review=self._add(ReviewFolder, problem, stated),
            growth=growth,
            validation=validation,
            answers=answers,
            reliability=reliability,
            sensitivity=sensitivity,
            naming=choice.naming,
            budget=budget,
            finer_namings={key: chosen.naming for key, chosen in finer.items()},
            changed=list(dict.fromkeys(c for chosen in (choice, *finer.values()) for c in chosen.cautions)),
            study=study,
            source=case.document.text,
        )

    @cached_property
    def _texts(self) -> dict[Path, str]:
        records: dict[Path, Record] = dict(self._namer.editions.records)
        records |= {problem.task.path: task for problem, task in self.problems.items()}
        records |= {folder.task.path: task for folder, task in self.tasks.items()}
        records |= {self.store.case(name).tasks.path: case for name, case in self.cases.items()}
        return {path: json_text(record.plain()) for path, record in records.items()}

    @property
    def copies(self) -> list[CopiedRuns]:
        """The runs that a new edition takes over from the same model in another folder."""
        return self._namer.editions.copies

    def unwritten(self) -> dict[Path, str]:
        """The files of the plan that the store lacks, or has with other content. Those of the cases come last."""
        return {
            path: text for path, text in self._texts.items() if not path.is_file() or path.read_bytes() != text.encode()
        }

    def check(self) -> None:
        """Refuse what the schema cannot see. A case whose file is in the store has passed already."""
        unwritten, checker = self.unwritten(), Checker()
        for case in self._read:
            if self.store.case(case.name).tasks.path in unwritten:
                checker.check(case)
