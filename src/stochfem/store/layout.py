"""The path of everything in a results folder. The rules under workflow/rules spell out the same paths as patterns."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Generic, Self, TypeVar

from stochfem.analyses.context import FitOutcome, Round
from stochfem.analyses.findings import Review
from stochfem.analyses.table import TASK_TYPES, WholeSummary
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
    JobOutcome,
    Points,
)
from stochfem.store.editions import Family
from stochfem.store.files import RecordFile
from stochfem.store.tasks import (
    AnalysisJob,
    CaseNaming,
    CaseTasks,
    CaseUse,
    DesignTask,
    FitTask,
    Growth,
    JobName,
    Named,
    ProblemTask,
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
        self.summary = RecordFile(path / "summary.json", WholeSummary)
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

    def drawn(self) -> list[Path]:
        """The fields, and what is made from them without a solve."""
        stages = (ReviewFolder, DesignFolder)
        folders = [stage(path) for stage in stages for path in self.path.glob(f"{stage.stage}/*")]
        return [path for folder in folders for path in folder.results()] + [self.fields]

    def job(self, name: JobName) -> "JobFolder":
        """Return the folder of an analysis's task."""
        return JobFolder(self.path / name.stage / name.name)

    def fits(self, growth: Growth, read_round: "RoundReader | None" = None) -> list["FitAtSize"]:
        """Return the fit at each size through which a design has grown. A design that does not grow has one."""
        sizes = growth.sizes[:1]
        if growth.loop:
            rounds = LoopFolder.of(self, growth.loop).rounds(read_round=read_round)
            sizes += [content.design_size for _, content in rounds if content.design_size]
        return [FitFolder.of(self, growth.fit).at_size(size) for size in sizes]

    def made_from_runs(self) -> list[Path]:
        """Return the results of every task that rests on solved runs, with the designs' receipts last."""
        stages = [*(task_type.name for task_type in reversed(TASK_TYPES)), LoopFolder.stage, FitFolder.stage]
        folders = [JobFolder(path) for stage in stages for path in self.path.glob(f"{stage}/*")]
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

    def points(self, size: int) -> "PointsFile":
        return PointsFile(self.path / f"points-{size}.npz")

    def receipt(self, *batch: int) -> "Receipt":
        return Receipt(self.path / f"solved-{'-'.join(map(str, batch))}.json")

    def receipts(self) -> list["Receipt"]:
        return [Receipt(path) for path in self.path.glob("solved-*.json")]


@dataclass(frozen=True)
class _OfDesign:
    path: Path

    @property
    def design(self) -> DesignFolder:
        return DesignFolder(self.path.parent)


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

    @property
    def start(self) -> int:
        """The number of the points that come before its batch's range."""
        return int(self.path.stem.split("-")[1])

    @property
    def loop(self) -> "LoopFolder | None":
        """The loop that proposed its points, which it then counts over all rounds. It is None for a design's points."""
        return LoopFolder(self.path.parent) if self.path.parents[1].name == LoopFolder.stage else None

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
    """The surrogates of one design, at each size that a case has asked for."""

    stage = "fits"
    kind = FitTask

    def at_size(self, size: int) -> "FitAtSize":
        """Return the folder of the fit to the design's first `size` runs."""
        return FitAtSize(self.path / str(size))


class FitAtSize:
    """A fit to the first runs of a design."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fit = FitFolder(path.parent)
        self.surrogates = path / "surrogates.npz"
        self.outcome = RecordFile(path / "error.json", FitOutcome)

    @property
    def size(self) -> int:
        """The number of runs, or 0 for the whole of a grid or a table."""
        return int(self.path.name)


class JobFolder(TaskFolder[AnalysisJob]):
    """A task of an analysis. The folder above it is named after the task's type."""

    kind = AnalysisJob

    @property
    def outcome(self) -> RecordFile[JobOutcome]:
        """The file with the task's result."""
        return RecordFile(self.path / "result.npz", JobOutcome)

    @property
    def failed_runs(self) -> RecordFile[FailedRunList]:
        """The same file, of which only the list of failed runs is read."""
        return RecordFile(self.outcome.path, FailedRunList)

    @property
    def schedule(self) -> Path:
        """For a `ScheduledTask`, the file that lists its runs."""
        return self.path / "schedule.npz"

    def receipt(self, k: int, n: int) -> RecordFile[BatchCounts]:
        """Return the file which says that every n-th point of the schedule, from number k, is in the store."""
        return RecordFile(self.path / f"solved-{k}-{n}.json", BatchCounts)


@dataclass(frozen=True)
class RoundFile:
    """The file of one round of a loop."""

    path: Path

    @property
    def loop(self) -> "LoopFolder":
        """The loop that it belongs to."""
        return LoopFolder(self.path.parent)

    @property
    def number(self) -> int:
        """Its position among the rounds, from 0."""
        return int(self.path.stem.removeprefix("round-"))

    def content(self, round_type: type[Round] = Round) -> RecordFile[Round]:
        """Return the file as a record: of what the round proposes, or with a loop's own type of all that it holds."""
        return RecordFile(self.path, round_type)


RoundReader = Callable[[RoundFile], Round]


class LoopFolder(TaskFolder[AnalysisJob]):
    """The rounds of a loop, and the receipts for the points that they proposed."""

    stage = "loops"
    kind = AnalysisJob

    def round(self, number: int) -> RoundFile:
        """Return the file of a round."""
        return RoundFile(self.path / f"round-{number}.npz")

    def receipt(self, start: int, stop: int, k: int, n: int) -> Receipt:
        """Return the receipt for every n-th of the proposed points from start + k up to stop."""
        return Receipt(self.path / f"solved-{start}-{stop}-{k}-{n}.json")

    def rounds(
        self, max_runs: float = math.inf, read_round: RoundReader | None = None
    ) -> Iterator[tuple[RoundFile, Round]]:
        """Yield each round, up to the last or to the first whose proposals would bring the runs over `max_runs`.

        `read_round` replaces the plain reading of a round's file. It may wait for the round, or compute it.
        """
        proposed = 0
        for number in itertools.count():
            file = self.round(number)
            content = read_round(file) if read_round else file.content().read()
            yield file, content
            proposed += content.proposed_runs
            if content.is_last or proposed > max_runs:
                return
