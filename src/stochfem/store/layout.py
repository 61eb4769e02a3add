"""The path of everything in a results folder. A name may be a wildcard, which gives the patterns of the rules."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Generic, Self, TypeVar

from stochfem.analyses.error_budget.records import Measured
from stochfem.analyses.error_budget.schedule import Schedule
from stochfem.analyses.findings import CaseAnswers, OutputReliability, Review, Sensitivities
from stochfem.analyses.reliability.active.records import Round as LearningRound
from stochfem.analyses.summary import Summary
from stochfem.core.filenames import STORE_FOLDER
from stochfem.core.records import Record
from stochfem.models.base import ATTEMPT
from stochfem.store.contents import (
    Audit,
    BatchCounts,
    Drawn,
    FailedRunList,
    FieldPictures,
    FieldSummaries,
    Points,
    RoundOutcome,
)
from stochfem.store.editions import Family
from stochfem.store.files import RecordFile
from stochfem.store.tasks import (
    ActiveTask,
    AnswersTask,
    Asked,
    BudgetTask,
    CaseNaming,
    CaseTasks,
    CaseUse,
    DesignTask,
    FitTask,
    Growth,
    ModelReliabilityTask,
    Named,
    ProblemTask,
    ReliabilityTask,
    SensitivityTask,
)

T = TypeVar("T", bound=Record)
# What the key of a problem and the name of a task look like, as a regular expression.
HASH = "[0-9a-f]{16}"


class Store:
    """The hidden part of a results folder, which holds all that the rest is made from."""

    def __init__(self, results: Path) -> None:
        self.results, self.path = results, results / STORE_FOLDER
        self.lock = self.path / "lock"
        self.config = self.path / "config.json"
        self.progress = self.path / "progress"

    def log(self, name: str) -> Path:
        return self.path / f"{name}.log"

    def claims(self, name: str) -> Path:
        """Return the file through which the jobs of one workflow share out some points."""
        return self.progress / f"{name}.claims"

    def scratch_lock(self, name: str) -> Path:
        """Return the file through which the jobs of one workflow find out whether their runs share files."""
        return self.progress / f"{name}.scratch"

    def problem(self, key: str) -> "ProblemFolder":
        return ProblemFolder(self.path / key)

    def problems(self) -> list["ProblemFolder"]:
        return [ProblemFolder(path) for path in sorted(self.path.glob("[0-9a-f]" * 16)) if path.is_dir()]

    def given_study(self, name: str) -> Path:
        """The file of a study that was given in Python."""
        return self.path / "studies" / f"{name}.yaml"

    def family(self, key: str) -> Family:
        return Family(self.path / "used" / key)

    def case(self, name: str) -> "CaseFolder":
        return CaseFolder(self.path / "cases" / name)

    def cases(self) -> list["CaseFolder"]:
        return [CaseFolder(path.parent) for path in sorted(self.path.glob("cases/**/case.json"))]

    def published(self, name: str) -> "Published":
        return Published(self.results / name)


class Published:
    """The folder of a case that users open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = RecordFile(path / "summary.json", Summary)
        self.runs = path / "runs.csv"
        self.validation_runs = path / "validation_runs.csv"
        self.failed_runs = path / "failed_runs.csv"
        self.surrogates = path / "surrogates.npz"
        self.page = path / "report.html"
        self.comparison = path / "variants.html"
        self.figures = path / "figures"
        self.tables = path / "tables"

    def inner(self) -> list["Published"]:
        """The variants of a study, or the studies of a results folder."""
        return [Published(found.parent) for found in sorted(self.path.glob("*/summary.json"))]


@dataclass(frozen=True)
class CaseFolder:
    """Its file is rewritten only when the case changes, so the published files are up to date if they are newer."""

    path: Path

    @property
    def store(self) -> Store:
        return Store(
            next(folder for folder in self.path.parents if folder.parts[-2:] == (STORE_FOLDER, "cases")).parents[1]
        )

    @property
    def name(self) -> str:
        return self.path.relative_to(self.store.path / "cases").as_posix()

    @property
    def tasks(self) -> RecordFile[CaseTasks]:
        return RecordFile(self.path / "case.json", CaseTasks)

    @property
    def use(self) -> RecordFile[CaseUse]:
        return RecordFile(self.tasks.path, CaseUse)

    @property
    def naming(self) -> RecordFile[CaseNaming]:
        return RecordFile(self.tasks.path, CaseNaming)

    def log(self, name: str) -> Path:
        return self.path / f"{name}.log"


@dataclass(frozen=True)
class ProblemFolder:
    """All that shares inputs, fields and a model."""

    path: Path

    @property
    def key(self) -> str:
        return self.path.name

    @property
    def store(self) -> Store:
        return Store(self.path.parents[1])

    @property
    def task(self) -> RecordFile[ProblemTask]:
        return RecordFile(self.path / "problem.json", ProblemTask)

    @property
    def named(self) -> RecordFile[Named]:
        """It can be read when the files that the problem names are gone."""
        return RecordFile(self.task.path, Named)

    @property
    def audit(self) -> RecordFile[Audit]:
        return RecordFile(self.path / "audit.json", Audit)

    @property
    def fields(self) -> Path:
        return self.path / "fields.npz"

    @property
    def field_summaries(self) -> RecordFile[FieldSummaries]:
        return RecordFile(self.fields, FieldSummaries)

    @property
    def field_pictures(self) -> RecordFile[FieldPictures]:
        return RecordFile(self.fields, FieldPictures)

    @property
    def log(self) -> Path:
        return self.path / "fields.log"

    def runs(self, source: str) -> Path:
        return self.path / "runs" / source

    def sources(self) -> list[str]:
        return sorted(path.name for path in self.path.glob("runs/*"))

    def run_folder(self, point_id: int) -> Path:
        return self.path / "folders" / f"{point_id:016x}"

    def run_folders(self) -> list[Path]:
        return list(self.path.glob("folders/*"))

    def solved_parts(self) -> list[Path]:
        """Return the fields, the folder of the runs' values and that of their files."""
        return [self.fields, self.path / "runs", self.path / "folders"]

    def unfinished_attempts(self) -> list[Path]:
        return [path for path in self.run_folders() if path.suffix == ATTEMPT]

    def points_files(self) -> list["PointsFile"]:
        return [PointsFile(path) for path in sorted(self.path.glob(f"{DesignFolder.stage}/*/points-*.npz"))]

    def fit(self, growth: Growth) -> "FitFolder":
        return (RoundsFolder if growth.target_error else FitFolder).of(self, growth.fit)

    def reliability(self, asked: Asked) -> RecordFile[OutputReliability]:
        if asked.max_runs:
            return ActiveFolder.of(self, asked.task).result(asked.max_runs)
        return (ModelReliabilityFolder if asked.on_model else ReliabilityFolder).of(self, asked.task).result

    def rounds(self, growth: Growth, before_reading: Callable[["Round"], None] = lambda _: None) -> Iterator["Round"]:
        """The rounds of a fit, up to the first that is good enough. A design that does not grow has one."""
        for size in growth.sizes:
            yield (current := self.fit(growth).round(size))
            if size == growth.sizes[-1] or growth.target_error is None:
                return
            before_reading(current)
            outcome = current.outcome.read()
            if outcome.stopped or outcome.error <= growth.target_error:
                return

    def last_round(self, growth: Growth) -> "Round":
        return list(self.rounds(growth))[-1]

    def drawn(self) -> list[Path]:
        """The fields, and what is made from them without a solve."""
        stages = (ReviewFolder, DesignFolder)
        folders = [stage(path) for stage in stages for path in self.path.glob(f"{stage.stage}/*")]
        return [path for folder in folders for path in folder.results()] + [self.fields]

    def made_from_runs(self) -> list[Path]:
        """The results of every task that rests on solved runs, the receipts last."""
        answers = (AnswersFolder, ReliabilityFolder, ModelReliabilityFolder, SensitivityFolder, BudgetFolder)
        stages = (*answers, ActiveFolder, FitFolder, RoundsFolder)
        folders = [stage(path) for stage in stages for path in self.path.glob(f"{stage.stage}/*")]
        designs = [DesignFolder(path) for path in self.path.glob(f"{DesignFolder.stage}/*")]
        receipts = [receipt.path for design in designs for receipt in design.receipts()]
        return [path for folder in folders for path in folder.results()] + receipts


@dataclass(frozen=True)
class TaskFolder(Generic[T]):
    """A task with its results and its log. Its name is the task's hash, so a result is up to date if it exists."""

    path: Path
    stage: ClassVar[str]
    kind: ClassVar[type[Record]]

    @classmethod
    def of(cls, problem: ProblemFolder, name: str) -> Self:
        return cls(problem.path / cls.stage / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def problem(self) -> ProblemFolder:
        return ProblemFolder(self.path.parents[1])

    @property
    def task(self) -> RecordFile[T]:
        return RecordFile(self.path / "task.json", self.kind)  # type: ignore[arg-type]

    @property
    def log(self) -> Path:
        return self.path / f"{self.stage}.log"

    def results(self) -> list[Path]:
        return [
            path for path in self.path.rglob("[!.]*") if path.suffix in (".npz", ".json") and path != self.task.path
        ]


class ReviewFolder(TaskFolder[ProblemTask]):
    stage, kind = "review", ProblemTask

    @property
    def result(self) -> RecordFile[Review]:
        return RecordFile(self.path / "review.npz", Review)

    def figure(self, name: str) -> RecordFile[Drawn]:
        return RecordFile(self.path / "figures" / f"{name}.npz", Drawn)


class DesignFolder(TaskFolder[DesignTask]):
    stage, kind = "designs", DesignTask

    def points(self, size: int | str) -> "PointsFile":
        return PointsFile(self.path / f"points-{size}.npz")

    def receipt(self, *batch: int | str) -> "Receipt":
        return Receipt(self.path / f"solved-{'-'.join(map(str, batch))}.json")

    def receipts(self) -> list["Receipt"]:
        return [Receipt(path) for path in self.path.glob("solved-*.json")]


@dataclass(frozen=True)
class _OfDesign:
    path: Path

    @property
    def design(self) -> DesignFolder:
        return DesignFolder(self.path.parent)

    @property
    def log(self) -> Path:
        return self.path.with_suffix(".log")


class PointsFile(_OfDesign):
    """The first points of a design. A grid or a table has the size 0."""

    @property
    def size(self) -> int:
        return int(self.path.stem.removeprefix("points-"))

    @property
    def content(self) -> RecordFile[Points]:
        return RecordFile(self.path, Points)


class Receipt(_OfDesign):
    """It says that the batch (start, stop, k, n) is in the store: every n-th point from start + k up to stop.

    Taking every n-th point shares out the new ones evenly, wherever the stored ones lie.
    """

    BATCH = r"\d+-\d+-\d+-\d+"

    @property
    def rows(self) -> slice:
        start, stop, k, n = map(int, self.path.stem.split("-")[1:])
        return slice(start + k, stop or None, n)

    @property
    def label(self) -> str:
        """The same from whichever folder the store is reached."""
        return "/".join(self.path.parts[-4:])

    @property
    def counts(self) -> RecordFile[BatchCounts]:
        return RecordFile(self.path, BatchCounts)


class FitFolder(TaskFolder[FitTask]):
    stage, kind = "fits", FitTask

    def round(self, size: int | str) -> "Round":
        return Round(self.path / str(size))


class RoundsFolder(FitFolder):
    """The fit of a growing design lies apart, since its rule is a checkpoint."""

    stage = "rounds"


class Round:
    """A fit to the first runs of a design."""

    def __init__(self, path: Path) -> None:
        self.path, self.fit = path, FitFolder(path.parent)
        self.surrogates = path / "surrogates.npz"
        self.outcome = RecordFile(path / "error.json", RoundOutcome)
        self.log = path / "fit.log"

    @property
    def size(self) -> int:
        """0 for the whole of a grid or a table."""
        return int(self.path.name)


class AnswersFolder(TaskFolder[AnswersTask]):
    stage, kind = "answers", AnswersTask

    @property
    def result(self) -> RecordFile[CaseAnswers]:
        return RecordFile(self.path / "answers.npz", CaseAnswers)

    @property
    def surrogates(self) -> Path:
        return self.path / "surrogates.npz"


class ReliabilityFolder(TaskFolder[ReliabilityTask]):
    stage, kind = "reliability", ReliabilityTask

    @property
    def result(self) -> RecordFile[OutputReliability]:
        return RecordFile(self.path / "result.json", OutputReliability)


class ModelReliabilityFolder(TaskFolder[ModelReliabilityTask]):
    stage, kind = "model_reliability", ModelReliabilityTask

    @property
    def result(self) -> RecordFile[OutputReliability]:
        return RecordFile(self.path / "result.json", OutputReliability)


class SensitivityFolder(TaskFolder[SensitivityTask]):
    stage, kind = "sensitivity", SensitivityTask

    @property
    def result(self) -> RecordFile[Sensitivities]:
        return RecordFile(self.path / "result.json", Sensitivities)


def failed_runs_beside(result: Path) -> RecordFile[FailedRunList]:
    """Return the file that lists the failed runs on which a task's result rests."""
    return RecordFile(result.with_name(f"{result.stem}.failed.json"), FailedRunList)


def share_of(receipt: Path) -> slice:
    """The points that a receipt of the budget or of a round of learning stands for."""
    k, n = map(int, receipt.stem.split("-")[-2:])
    return slice(k, None, n)


class BudgetFolder(TaskFolder[BudgetTask]):
    stage, kind = "budgets", BudgetTask

    @property
    def schedule(self) -> RecordFile[Schedule]:
        return RecordFile(self.path / "schedule.npz", Schedule)

    def receipt(self, k: int | str, n: int | str) -> RecordFile[BatchCounts]:
        """It says that every n-th of its points, from number k, is in the store."""
        return RecordFile(self.path / f"solved-{k}-{n}.json", BatchCounts)

    @property
    def result(self) -> RecordFile[Measured]:
        return RecordFile(self.path / "result.npz", Measured)


class ActiveFolder(TaskFolder[ActiveTask]):
    stage, kind = "active", ActiveTask

    def round(self, number: int | str) -> "ActiveRound":
        return ActiveRound(self.path / f"round-{number}.npz")

    def result(self, max_runs: int | str) -> RecordFile[OutputReliability]:
        return RecordFile(self.path / f"result-{max_runs}.json", OutputReliability)


@dataclass(frozen=True)
class ActiveRound:
    path: Path

    @property
    def folder(self) -> ActiveFolder:
        return ActiveFolder(self.path.parent)

    @property
    def number(self) -> int:
        return int(self.path.stem.removeprefix("round-"))

    @property
    def content(self) -> RecordFile[LearningRound]:
        return RecordFile(self.path, LearningRound)

    def receipt(self, k: int | str, n: int | str) -> RecordFile[BatchCounts]:
        """It says that every n-th point of the round's batch, from number k, is in the store."""
        return RecordFile(self.path.with_name(f"{self.path.stem}.solved-{k}-{n}.json"), BatchCounts)

    @classmethod
    def of_receipt(cls, receipt: Path) -> "ActiveRound":
        return cls(receipt.with_name(f"{receipt.name.partition('.')[0]}.npz"))
