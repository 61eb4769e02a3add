"""The records that describe the tasks, each with all that decides its result, and the cases that are made of them.

A task is named by its hash. It refers by those names to the tasks of the same problem on which it builds.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, GetPydanticSchema, PlainSerializer, PlainValidator, field_validator
from pydantic_core import core_schema

from stochfem.analyses.context import FailedRunPolicy
from stochfem.analyses.interface import Work
from stochfem.analyses.table import WORK_TYPES
from stochfem.core.cautions import Caution
from stochfem.core.digests import digest, short_hash
from stochfem.core.records import Record
from stochfem.core.schema_blocks import Section
from stochfem.study.schema import Problem, Study
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate


def _section_schema(kind: type[Section], dump: Callable[[Any], Any] = Section.plain) -> GetPydanticSchema:
    """Return an annotation that lets a record hold a section of a study file, which `dump` turns into plain data.

    The section validates itself, so that its own schema, which is slow to build, is not built into the record's.
    """
    schema = core_schema.no_info_plain_validator_function(
        lambda data: data if isinstance(data, kind) else validate(kind, data),
        serialization=core_schema.plain_serializer_function_ser_schema(dump),
    )
    return GetPydanticSchema(lambda *_: schema.copy())


TRACES = "-traces"
GRADIENTS = "-gradients"
# The ends of the names of the sources that hold the traces or the gradients of another source's runs.
COMPANIONS = (TRACES, GRADIENTS)
# What follows a source's name, before a hash, if its runs have given values of some constants or inputs.
GIVEN = "-given-"
# The start of the name of a source whose runs are on a finer model, or have the fields' truncated parts.
FINER = "budget"
# The start of the name of a source whose runs were found to be wrong.
SET_ASIDE = "wrong-"
# The settings for running a model: its `timeout`, `retries` and `cores`, where they are not at their defaults.
RunSettings = dict[str, Any]


class Naming(Record):
    """The rule by which a problem's key follows from its fingerprint, the text that describes the problem in full."""

    saved_as: dict[str, str] = Field(default_factory=dict)
    """The replacements that turn parts of the fingerprint into what an earlier release wrote there.

    That is the digest of a table's bytes for that of its text, a scale with another last digit, or nothing for the
    order of the model's keys.
    """
    edition: int = 0
    """The number that tells apart problems which differ only in the files and software that their model uses."""

    def key_for(self, fingerprint: str) -> str:
        """Return the key for a fingerprint: its hash, after the replacements and with any edition added."""
        for current, earlier in self.saved_as.items():
            fingerprint = fingerprint.replace(current, earlier)
        return short_hash(f"{fingerprint} {self.edition}" if self.edition else fingerprint)

    def key(self, problem: Problem) -> str:
        """Return a problem's key, which names its folder in the store."""
        return self.key_for(problem.fingerprint())

    def folders_key(self, problem: Problem) -> str:
        """Return the key under which an external model's run folders are kept.

        Problems share that key if they differ only in how their outputs are read from those files.
        """
        return self.key_for(problem.fingerprint(with_readings=False))

    def family(self, problem: Problem) -> str:
        """Return the key that all the editions of a problem have in common."""
        return self.replaced(edition=0).folders_key(problem)


class WithNaming(Record):
    """The part of a problem's or a case's file that holds the naming. Release 1 wrote none."""

    naming: Naming = Naming()


class ProblemTask(WithNaming):
    """The content of problem.json: the inputs, fields and model of a problem."""

    problem: Annotated[Problem, _section_schema(Problem, Problem.problem)]
    home: str = ""
    """The folder of the problem's study file."""


def trace_source(source: str) -> str:
    """Return the name of the source that holds a source's traces, the arrays that its runs give beside the outputs."""
    return f"{source}{TRACES}"


def gradient_source(source: str) -> str:
    """Return the name of the source that holds the gradients of a source's runs."""
    return f"{source}{GRADIENTS}"


def source_with_given(source: str, given: Mapping[str, float]) -> str:
    """Return the name of the source that holds a source's runs at given values of some constants or inputs."""
    return f"{source}{GIVEN}{digest(dict(given))}" if given else source


def holds_plain_runs(source: str) -> bool:
    """Return whether a source holds the outputs of the problem's own model, with its fields as they are truncated."""
    return not source.startswith((FINER, SET_ASIDE)) and not source.endswith(COMPANIONS) and GIVEN not in source


class SolvingTask(Record):
    """A task that solves the model. Cases that share a problem may differ in the settings for running it."""

    settings: RunSettings = Field(default_factory=dict)


class DesignTask(SolvingTask):
    """All that decides the points of a design.

    A sampled design gives `seed` and `purpose`, a grid gives `level` and `polynomials`, and a table gives neither.
    """

    method: str
    source: str = "table"
    """The name under which its runs are kept."""
    seed: int = 0
    purpose: str = "design"
    """The name of the random stream, `design` or `validation`, which keeps the two samples independent."""
    sizes: list[int] | None = None
    """The sizes through which a Latin hypercube grows, since its points depend on them."""
    level: int | None = None
    polynomials: str = "classical"
    gradients: bool = False
    adds_rare_values: bool = False
    """Whether runs are added at the values of discrete inputs that the sample lacks, or has too seldom."""


class Target(Record):
    """The goal of a growing design: the `error` at which it stops, and the `largest` size that it may reach."""

    error: float
    largest: int


class FitTask(Record):
    """All that decides the surrogates of a design, apart from the number of runs that they are fitted to."""

    design: str
    """The name of the design's task."""
    surrogate: Annotated[SurrogateSpec, _section_schema(SurrogateSpec)]
    order: list[str] | None
    """The order of a NARX model's equations, which a hash of sorted keys would lose."""
    level: int | None
    """The level of the quadrature, if the design is a grid."""
    stop_on: Literal["loo", "cv"]
    target: Target | None
    through_zero: list[str]
    """The outputs that have an event at zero, so that `auto` must not fit their logarithm."""
    failed_runs: FailedRunPolicy


class Growth(Record):
    """A fit, and the sizes at which it may be made in turn. The size 0 stands for the whole of a grid or a table."""

    fit: str
    sizes: list[int]
    loop: str | None
    """The name of the loop that decides how many of the sizes are taken, if the design grows."""


class DesignPart(Record):
    """The first points of a design."""

    design: str
    size: int


class JobName(Record):
    """The names of the two folders in which an analysis's task lies: that of its type, and its hash."""

    stage: str
    name: str


def _parse_work(data: Any) -> Work:
    """Return a task or a loop from its stored form, which names its type."""
    return data if isinstance(data, Work) else WORK_TYPES[data["type"]].model_validate(data["fields"])


def _stored_work(work: Work) -> dict[str, Any]:
    """Return the stored form of a task or a loop."""
    return {"type": work.name, "fields": work.plain()}


class AnalysisJob(SolvingTask):
    """A task or a loop of an analysis, with the names of all that it needs. What it does not need is left out."""

    work: Annotated[Work, PlainValidator(_parse_work), PlainSerializer(_stored_work)]
    failed_runs: FailedRunPolicy
    growth: Growth | None = None
    """The fit, if the work needs SURROGATES."""
    validation: DesignPart | None = None
    """Any validation runs, if the work needs SURROGATES."""
    start: DesignPart | None = None
    """The runs from which the work starts, if it needs FIRST_RUNS, SAMPLED_RUNS or GROWING_FIT."""
    growing_fit: str | None = None
    """The name of the fit, if the work needs GROWING_FIT."""
    finer: list[str] = Field(default_factory=list)
    """The keys of the problems under the study's `error_budget.finer`, if the work needs FINER_MODELS."""
    finer_settings: list[RunSettings] = Field(default_factory=list)
    """The settings for running each of those problems."""
    loop: str | None = None
    """The name of the loop, if the work is a `RoundsTask`."""
    earlier: list[JobName] = Field(default_factory=list)
    """The tasks that it builds on."""
    paired_data: list[list[str]] = Field(default_factory=list)
    """The sets of inputs that are read from the same rows. They change the intervals, but not the problem's key."""


class CaseUse(Record):
    """The stored runs that a case uses, which `stochfem clean` keeps. Every release's case file has these keys."""

    file: str
    """The absolute path of the study file."""
    problem: str
    """The key of the case's problem."""
    run_folders: str
    """The key under which an external model's files are kept."""
    sources: list[str]
    finer: list[str] = Field(default_factory=list)
    """The keys under which the runs and the files of its finer models are kept."""

    @field_validator("problem", "run_folders")
    @classmethod
    def _strip_folder(cls, key: str) -> str:
        """Return a key without the name of the store's folder, which release 1 wrote before it."""
        return key.removeprefix(".store/")


class CaseNaming(WithNaming):
    """The part of a case's file that says how its problems' keys were chosen. `CaseTasks` describes the fields."""

    problem: str
    changed: list[Caution] = Field(default_factory=list)
    finer_namings: dict[str, Naming] = Field(default_factory=dict)


class CaseTasks(CaseUse):
    """The content of case.json: a case's study, and the names of all its tasks."""

    name: str
    study_name: str
    variant: str | None
    review: str
    """The name of the task that reviews its problem."""
    growth: Growth
    validation: DesignPart | None
    jobs: list[JobName]
    """The tasks of its analyses, in the order of their table."""
    naming: Naming
    finer_namings: dict[str, Naming]
    """The naming of each finer model's problem, by its key."""
    changed: list[Caution]
    """The cautions about files and software that the stored runs used, and that this machine no longer has."""
    study: Annotated[Study, _section_schema(Study)]
    source: str
    """The text of the study file."""
