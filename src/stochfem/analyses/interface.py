"""What an analysis is: its keys in the study file, its tasks, its part of the summary and its part of the report.

CONTRIBUTING.md has the steps for adding one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import ClassVar, Generic, Literal, TypeVar

from stochfem.analyses.context import Context, Round
from stochfem.analyses.findings import Findings
from stochfem.analyses.summary import Summary
from stochfem.core.errors import InputError
from stochfem.core.figures import Plot
from stochfem.core.records import Record
from stochfem.core.schema_blocks import Section
from stochfem.core.tables import CaptionedTable
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import HasRunTable
from stochfem.numerics.probability.joint import Joint

Keys = TypeVar("Keys", bound=Section)
# The most numbers that a design, or one level of a sampling method, may hold in memory.
MAX_DESIGN_VALUES = 50_000_000


@dataclass(frozen=True)
class Setup:
    """What an analysis may know of the study beside its own keys."""

    model: ModelSpec
    random_inputs: list[str]
    discrete_inputs: list[str]
    discrete_values: Mapping[str, list[float]]
    """The values that each discrete input can take."""
    constants: Mapping[str, float]
    constants_in_distributions: set[str]
    """The names that stand in the formulas of the random inputs and of the fields."""
    data_inputs: list[str]
    """The inputs that are fitted to data."""
    has_correlation: bool
    copula_families: list[str]
    """The family of each entry under `copulas` that makes its inputs dependent."""
    fields: list[str]
    has_observations: bool
    """Whether any field is conditioned on readings."""
    fields_by_variance: list[str]
    """The fields that give a share of the `variance` to keep, in place of a number of `terms`."""
    units: Mapping[str, str]
    """The unit of each input, field and output that has one."""
    design_size: int | None
    """The number of runs before any growth. It is None for a quadrature grid."""
    has_gradients: bool
    """Whether the design's runs give their gradients."""
    target_error: float | None
    """The error at which a growing design stops."""
    stop_on: Literal["loo", "cv"]
    """Whether that error is measured by leave-one-out or by cross-validation."""
    surrogate_method: str
    narx_peaks: list[str] | None
    """For a NARX model, the outputs that are peaks of its histories."""
    narx_samples: int
    """For a NARX model, the number of its simulations from which statistics are taken."""
    finer_models: int
    """How many finer models the study itself lists under `error_budget.finer`."""


class Need(Enum):
    """What must be ready before a task is computed. It decides which methods of the `Context` may be called."""

    SURROGATES = auto()
    """The surrogates of the whole design, with the runs of the design and of the validation set."""
    FIRST_RUNS = auto()
    """The runs of the design before any growth."""
    SAMPLED_RUNS = auto()
    """The runs of the design before any growth, or those of a small sample if the design is a quadrature grid."""
    GROWING_FIT = auto()
    """For a loop that grows the design: the fit at the size that the last round asked for."""
    MODEL = auto()
    """The model itself, to make further runs."""
    FINER_MODELS = auto()
    """Finer versions of the model, to make further runs."""


class TooManyFailedRuns(Exception):
    """A task raises this when its failed runs leave it no answer. The study stops, and lists those runs."""


class Work(Record):
    """A task or a loop. Its fields must hold every setting that decides its result, since their hash names it."""

    # The name of its folder in the store and, for a task, of its Snakemake rule.
    name: ClassVar[str]
    needs: ClassVar[tuple[Need, ...]]
    # What failed_runs.csv calls its runs.
    label: ClassVar[str] = "analysis"
    # The key under the study's `resources` that sets the memory and the time of its jobs, if it needs the model.
    resources: ClassVar[str] = "solve"

    @property
    def source(self) -> str:
        """The name under which the runs that it makes are stored."""
        return self.name

    def expected_runs(self, variables: int) -> int | None:
        """Return about how many runs one of its jobs solves, for the time to ask of a cluster, if that is known."""
        return None


class Task(Work):
    """One computation of an analysis. It becomes a job of the workflow, and its result is stored."""

    result_type: ClassVar[type[Record]]
    # The types of the tasks whose results it reads through `Context.earlier`.
    builds_on: ClassVar[tuple[type["Task"], ...]] = ()

    def compute(self, context: Context) -> Record:
        """Return the task's result, which is of its `result_type`."""
        raise NotImplementedError

    @classmethod
    def is_light(cls) -> bool:
        """Return whether its job makes no run of the model, and so may run on a cluster's login node."""
        return Need.MODEL not in cls.needs


class Loop(Work):
    """Rounds, each of which looks at the runs so far, and then proposes further points or finishes."""

    round_type: ClassVar[type[Round]] = Round

    def next_round(self, context: Context, previous: Round | None, number: int) -> Round:
        """Return round `number`, counted from 0, once all that the `previous` round proposed has been solved."""
        raise NotImplementedError


class RoundsTask(Task):
    """A task that is computed when a loop has finished."""

    max_runs: int
    """The most runs that the loop may add. It is no part of the loop, so a larger one goes on with the same rounds."""

    def loop(self) -> Loop:
        """Return the loop whose rounds `Context.rounds` gives."""
        raise NotImplementedError


class ScheduledTask(Task):
    """A task that first decides which runs it wants, and has them solved by parallel jobs before it is computed."""

    schedule_type: ClassVar[type[Record]]

    runs: int
    """How many of the design's points it starts from."""
    most_batches: int
    """The most jobs that are worth sharing its runs among."""

    def schedule(self, context: Context) -> Record:
        """Return the runs to make, as a record of its `schedule_type`."""
        raise NotImplementedError

    def solve_share(self, context: Context, share: slice) -> None:
        """Solve this share of the runs in the schedule, which `Context.earlier` gives."""
        raise NotImplementedError

    @classmethod
    def is_light(cls) -> bool:
        """Return True, since the runs are made by the jobs before it."""
        return True


@dataclass(frozen=True)
class ReportSection:
    """A part of the report under "In detail". A figure or a table joins it by giving its `name` as its section."""

    name: str
    title: str
    introduction: str = ""


@dataclass
class ReportPart:
    """What an analysis adds to a case's report and folder."""

    figures: list[Plot] = field(default_factory=list)
    tables: list[CaptionedTable] = field(default_factory=list)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    """Further files for the folder `tables`, each by its name, as a function that writes it to a path."""


class Analysis(Generic[Keys]):
    """One thing that a study can ask. It is made for each study from its own `keys` and the study's `setup`."""

    # The section whose keys join those at the top level of the study file.
    keys_type: ClassVar[type[Section]]
    # A record whose fields join the keys at the top level of summary.json. Each needs a default.
    summary_keys: ClassVar[type[Record] | None] = None
    # Every type of task and of loop that it may plan.
    work_types: ClassVar[tuple[type[Work], ...]]
    report_sections: ClassVar[tuple[ReportSection, ...]] = ()

    def __init__(self, keys: Keys, setup: Setup) -> None:
        self.keys = keys
        self.setup = setup

    def check(self) -> None:
        """Raise an InputError if the keys contradict the rest of the study."""

    def check_variables(self, joint: Joint) -> None:
        """Raise an InputError for a mistake that shows only once the number of the fields' variables is known."""

    def check_outputs(self, lengths: Mapping[str, int]) -> None:
        """Raise an InputError for a mistake that shows only once the number of each output's components is known."""

    def tasks(self) -> list[Task]:
        """Return the tasks that the study asks for, which may be none."""
        raise NotImplementedError

    def estimated_runs(self, joint: Joint) -> int:
        """Return about how many runs of the study's model the tasks make, for `stochfem check`."""
        return 0

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with this analysis's answers and cautions. Those before it in the table are in it."""
        raise NotImplementedError

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return this analysis's figures and tables, given the finished summary."""
        raise NotImplementedError


def require_solvable(model: ModelSpec, key: str) -> None:
    """Raise an InputError at the study's `key` if the model is a table of runs, and so cannot make further ones."""
    if isinstance(model, HasRunTable):
        raise InputError("this needs further runs, and a table has only its own; remove what asks for them", key)
