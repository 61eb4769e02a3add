"""The path of everything in a results folder. The rules under workflow/rules spell out the same paths as patterns.

results/CASE/                         Published: the files that users open
results/.store/cases/CASE/            CaseFolder: the names of the case's tasks
results/.store/PROBLEM/               ProblemFolder: the fields and the runs
results/.store/PROBLEM/STAGE/TASK/    TaskFolder: a task and its results
"""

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
    FailedRunList,
    FieldPictures,
    FieldSummaries,
    JobOutcome,
    Points,
    RenderedFigure,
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
    ProblemTask,
    WithNaming,
)

T = TypeVar("T", bound=Record)
# What the key of a problem and the name of a task look like, as a regular expression.
HASH = "[0-9a-f]{16}"


class Store:
    """The hidden part of a results folder, which holds all that the rest is made from."""

    def __init__(self, results: Path) -> None:
        self.results = results
        self.path = results / STORE_FOLDER
        self.lock = self.path / "lock"
        self.config = self.path / "config.json"
        self.progress = self.path / "progress"

    def log(self, name: str) -> Path:
        """Return the path of the store's log file with this name."""
        return self.path / f"{name}.log"

    def claims(self, name: str) -> Path:
        """Return the file through which the jobs of one workflow share out some points."""
        return self.progress / f"{name}.claims"

    def scratch_lock(self, name: str) -> Path:
        """Return the file through which the jobs of one workflow find out whether their runs share files."""
        return self.progress / f"{name}.scratch"

    def problem(self, key: str) -> "ProblemFolder":
        """Return the folder of the problem with this key."""
        return ProblemFolder(self.path / key)

    def problems(self) -> list["ProblemFolder"]:
        """Return the folders of all the stored problems, sorted by key."""
        return [ProblemFolder(path) for path in sorted(self.path.glob("[0-9a-f]" * 16)) if path.is_dir()]

    def given_study(self, name: str) -> Path:
        """Return the path of the YAML file that is written for a study which `stochfem.run` runs under this name."""
        return self.path / "studies" / f"{name}.yaml"

    def family(self, key: str) -> Family:
        """Return the records of a problem's editions, which differ only in the files and software that they used."""
        return Family(self.path / "used" / key)

    def case(self, name: str) -> "CaseFolder":
        """Return the store's folder for the case with this name, such as `truss` or `truss/coarse`."""
        return CaseFolder(self.path / "cases" / name)

    def cases(self) -> list["CaseFolder"]:
        """Return the store's folders of all the cases that have been planned."""
        return [CaseFolder(path.parent) for path in sorted(self.path.glob("cases/**/case.json"))]

    def published(self, name: str) -> "Published":
        """Return the folder of the files that users open for the case with this name."""
        return Published(self.results / name)


class Published:
    """The folder of a case that users open, with the path of each file in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = RecordFile(path / "summary.json", WholeSummary)
        self.runs = path / "runs.csv"
        self.validation_runs = path / "validation_runs.csv"
        self.added_runs = path / "added_runs.csv"
        self.failed_runs = path / "failed_runs.csv"
        self.posterior = path / "posterior.csv"
        self.surrogates = path / "surrogates.npz"
        self.fields = path / "fields.npz"
        self.page = path / "report.html"
        self.comparison = path / "variants.html"
        self.figures = path / "figures"
        self.tables = path / "tables"

    def subfolders(self) -> list["Published"]:
        """Return the subfolders that have a summary.json: the variants of a study, or the studies among the results."""
        return [Published(summary.parent) for summary in sorted(self.path.glob("*/summary.json"))]


@dataclass(frozen=True)
class CaseFolder:
    """The store's folder for one case, with the file case.json, which names the case's tasks.

    That file is rewritten only when the case changes, so the published files are up to date if they are newer.
    """

    path: Path

    @property
    def store(self) -> Store:
        """The store that holds this folder."""
        cases = next(folder for folder in self.path.parents if folder.parts[-2:] == (STORE_FOLDER, "cases"))
        return Store(cases.parents[1])

    @property
    def name(self) -> str:
        """The name of the case, such as `truss` or `truss/coarse`."""
        return self.path.relative_to(self.store.path / "cases").as_posix()

    @property
    def tasks(self) -> RecordFile[CaseTasks]:
        """The file case.json, which holds the case's study and the names of its tasks."""
        return RecordFile(self.path / "case.json", CaseTasks)

    @property
    def use(self) -> RecordFile[CaseUse]:
        """The part of case.json that says which stored runs the case uses."""
        return RecordFile(self.tasks.path, CaseUse)

    @property
    def naming(self) -> RecordFile[CaseNaming]:
        """The part of case.json that says how the keys of the case's problems were chosen."""
        return RecordFile(self.tasks.path, CaseNaming)


@dataclass(frozen=True)
class ProblemFolder:
    """The folder of one problem, which holds its fields, its runs and all the tasks on it."""

    path: Path

    @property
    def key(self) -> str:
        """The hash that names the problem and its folder."""
        return self.path.name

    @property
    def store(self) -> Store:
        """The store that holds this folder."""
        return Store(self.path.parents[1])

    @property
    def task(self) -> RecordFile[ProblemTask]:
        """The file problem.json, which holds the problem's inputs, fields and model."""
        return RecordFile(self.path / "problem.json", ProblemTask)

    @property
    def naming_file(self) -> RecordFile[WithNaming]:
        """The part of problem.json that says how its key was made. It can be read when the model's files are gone."""
        return RecordFile(self.task.path, WithNaming)

    @property
    def audit(self) -> RecordFile[Audit]:
        """The file that says up to which correction of stochfem the stored runs have been checked."""
        return RecordFile(self.path / "audit.json", Audit)

    @property
    def fields(self) -> Path:
        """The path of the file with the discretised fields."""
        return self.path / "fields.npz"

    @property
    def field_summaries(self) -> RecordFile[FieldSummaries]:
        """The part of fields.npz that sums up each field."""
        return RecordFile(self.fields, FieldSummaries)

    @property
    def field_pictures(self) -> RecordFile[FieldPictures]:
        """The part of fields.npz from which the fields' figures are drawn."""
        return RecordFile(self.fields, FieldPictures)

    def runs(self, source: str) -> Path:
        """Return the folder that holds the values of a source's runs."""
        return self.path / "runs" / source

    def proposals(self, loop_type: str) -> Path:
        """Return the folder that keeps the points which the loops of one type have proposed."""
        return self.path / "proposals" / loop_type

    def sources(self) -> list[str]:
        """Return the sorted names of the sources under which this problem has runs."""
        return sorted(path.name for path in self.path.glob("runs/*"))

    def run_folder(self, point_id: int) -> Path:
        """Return the folder for the files of one run of an external model."""
        return self.path / "folders" / f"{point_id:016x}"

    def run_folders(self) -> list[Path]:
        """Return all the existing folders with the files of an external model's runs."""
        return list(self.path.glob("folders/*"))

    def solved_parts(self) -> list[Path]:
        """Return the paths of the fields' file, and of the folders of the runs' values, files and proposed points."""
        return [self.fields, self.path / "runs", self.path / "folders", self.path / "proposals"]

    def unfinished_attempts(self) -> list[Path]:
        """Return the folders of the external runs that were started and have not ended."""
        return [path for path in self.run_folders() if path.suffix == ATTEMPT]

    def points_files(self) -> list["PointsFile"]:
        """Return the existing points files of all this problem's designs."""
        return [PointsFile(path) for path in sorted(self.path.glob(f"{DesignFolder.stage}/*/points-*.npz"))]

    def made_from_fields(self) -> list[Path]:
        """Return the result files of all the reviews and designs, and last the fields' file, on which they rest."""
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
    """The folder of a task, with its results and logs. Its name is the task's hash."""

    path: Path
    # The name of the folder, inside a problem's, that holds all the tasks of this type.
    stage: ClassVar[str]
    # The type of the record in its task.json.
    kind: ClassVar[type[Record]]

    @classmethod
    def of(cls, problem: ProblemFolder, name: str) -> Self:
        """Return the folder of a problem's task of this type with this name."""
        return cls(problem.path / cls.stage / name)

    @property
    def name(self) -> str:
        """The name of the task, which is its hash."""
        return self.path.name

    @property
    def problem(self) -> ProblemFolder:
        """The folder of the problem that the task belongs to."""
        return ProblemFolder(self.path.parents[1])

    @property
    def task(self) -> RecordFile[T]:
        """The file task.json, which holds all that decides the task's result."""
        return RecordFile(self.path / "task.json", self.kind)  # type: ignore[arg-type]

    def results(self) -> list[Path]:
        """Return the task's existing result files: all the npz and JSON files in its folder but task.json."""
        visible = self.path.rglob("[!.]*")
        return [path for path in visible if path.suffix in (".npz", ".json") and path != self.task.path]


class ReviewFolder(TaskFolder[ProblemTask]):
    """The folder of a problem's review: its likely mistakes, and what its model gives at the means."""

    stage = "review"
    kind = ProblemTask

    @property
    def result(self) -> RecordFile[Review]:
        """The file that holds the review."""
        return RecordFile(self.path / "review.npz", Review)

    def figure(self, name: str) -> RecordFile[RenderedFigure]:
        """Return the file that keeps a rendered figure of the model or its fields under this name."""
        return RecordFile(self.path / "figures" / f"{name}.npz", RenderedFigure)


class DesignFolder(TaskFolder[DesignTask]):
    """The folder of a design, with its points and the receipts for their runs."""

    stage = "designs"
    kind = DesignTask

    def points(self, size: int) -> "PointsFile":
        """Return the file that holds the design's first `size` points."""
        return PointsFile(self.path / f"points-{size}.npz")

    def receipt(self, start: int, stop: int, k: int, n: int) -> "Receipt":
        """Return the receipt for every n-th of the design's points from start + k up to stop."""
        return Receipt(self.path / f"solved-{start}-{stop}-{k}-{n}.json")

    def receipts(self) -> list["Receipt"]:
        """Return all the receipts that exist in the design's folder."""
        return [Receipt(path) for path in self.path.glob("solved-*.json")]


@dataclass(frozen=True)
class _FileInDesignFolder:
    """A file that knows its design from the folder in which it lies."""

    path: Path

    @property
    def design(self) -> DesignFolder:
        """The folder of the design that the file belongs to."""
        return DesignFolder(self.path.parent)


class PointsFile(_FileInDesignFolder):
    """The file points-SIZE.npz, which holds the first points of a design."""

    @property
    def size(self) -> int:
        """The number of points in the file, or 0 for the whole of a grid or a table."""
        return int(self.path.stem.removeprefix("points-"))

    @property
    def content(self) -> RecordFile[Points]:
        """The file as a record of points, to read or to write."""
        return RecordFile(self.path, Points)


class Receipt(_FileInDesignFolder):
    """The file solved-START-STOP-K-N.json: every n-th point from start + k up to stop has its run in the store.

    Taking every n-th point shares out the new ones evenly, wherever the stored ones lie. A stop of 0 means the end.
    """

    @property
    def start(self) -> int:
        """The number of points that come before the batch's range."""
        return int(self.path.stem.split("-")[1])

    @property
    def loop(self) -> "LoopFolder | None":
        """The loop that proposed the batch's points, which are numbered over all its rounds, or None for a design's."""
        return LoopFolder(self.path.parent) if self.path.parents[1].name == LoopFolder.stage else None

    @property
    def rows(self) -> slice:
        """The slice that selects the batch's points from all those of its design or loop."""
        start, stop, k, n = map(int, self.path.stem.split("-")[1:])
        return slice(start + k, stop or None, n)

    @property
    def added_rows(self) -> slice:
        """The slice that selects the batch's share of the points that are added to the design's first `stop`."""
        return slice(self.rows.start - self.start, None, self.rows.step)

    @property
    def label(self) -> str:
        """The last four parts of the receipt's path, which name it from whichever folder the store is reached."""
        return "/".join(self.path.parts[-4:])

    @property
    def counts(self) -> RecordFile[BatchCounts]:
        """The file as a record of how many runs were solved, reused and failed."""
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
        """The part of the result file that lists the task's failed runs."""
        return RecordFile(self.outcome.path, FailedRunList)

    @property
    def schedule(self) -> Path:
        """The path of the file that lists the runs of a `ScheduledTask`."""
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
        """The folder of the loop that the round belongs to."""
        return LoopFolder(self.path.parent)

    @property
    def number(self) -> int:
        """The round's position in its loop, from 0."""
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
