"""What the store is told: the tasks, each with all that decides its result, and the cases that are made of them.

A task is named by its hash, and names the tasks of the same problem on which it builds.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, GetPydanticSchema, PlainSerializer, PlainValidator, field_validator
from pydantic_core import core_schema

from stochfem.analyses.context import FailedRunPolicy
from stochfem.analyses.interface import Work
from stochfem.analyses.table import WORK_TYPES
from stochfem.core.cautions import Caution
from stochfem.core.digests import short_hash
from stochfem.core.records import Record
from stochfem.core.schema_blocks import Section
from stochfem.study.schema import Problem, Study
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate


def _reading(kind: type[Section], dump: Callable[[Any], Any] = Section.plain) -> GetPydanticSchema:
    """A section inside a record. Its own schema, which is slow to build, is not built into the record's."""
    schema = core_schema.no_info_plain_validator_function(
        lambda data: data if isinstance(data, kind) else validate(kind, data),
        serialization=core_schema.plain_serializer_function_ser_schema(dump),
    )
    return GetPydanticSchema(lambda *_: schema.copy())


TRACES = "-traces"
GRADIENTS = "-gradients"
# The ends of the names of sources that hold something else of the same runs.
COMPANIONS = TRACES, GRADIENTS
# The end of the name of a source whose runs have other constants than the study's.
OTHER_CONSTANTS = "-constants"
# The start of the name of a source whose runs are on a finer model, or have the fields' truncated parts.
FINER = "budget"
# The start of the name of a source whose runs were found to be wrong.
SET_ASIDE = "wrong-"
# Those of a model's `timeout`, `retries` and `cores` that are not at their defaults.
RunSettings = dict[str, Any]


class Naming(Record):
    """How a problem's key follows from the problem."""

    saved_as: dict[str, str] = Field(default_factory=dict)
    """For a part of the fingerprint, what stood there when an earlier release stored the runs.

    That is the digest of a table's bytes for that of its text, a scale with another last digit, or nothing for the
    order of the model's keys.
    """
    edition: int = 0
    """Problems that differ only in what their model uses, such as a module in another folder, are numbered."""

    def key_for(self, fingerprint: str) -> str:
        for of_text, of_bytes in self.saved_as.items():
            fingerprint = fingerprint.replace(of_text, of_bytes)
        return short_hash(f"{fingerprint} {self.edition}" if self.edition else fingerprint)

    def key(self, problem: Problem) -> str:
        return self.key_for(problem.fingerprint())

    def folders_key(self, problem: Problem) -> str:
        """Where an external model's files are kept, which problems share if they only read them differently."""
        return self.key_for(problem.fingerprint(with_readings=False))

    def family(self, problem: Problem) -> str:
        """What its editions have in common."""
        return self.replaced(edition=0).folders_key(problem)


class Named(Record):
    naming: Naming = Naming()


class ProblemTask(Named):
    problem: Annotated[Problem, _reading(Problem, Problem.problem)]
    home: str = ""
    """The folder of its study file."""


def trace_source(source: str) -> str:
    """The name under which a source's runs keep what is no output."""
    return f"{source}{TRACES}"


def gradient_source(source: str) -> str:
    """The name under which the gradients of a source's runs are kept."""
    return f"{source}{GRADIENTS}"


def holds_plain_runs(source: str) -> bool:
    """Return whether a source holds the outputs of the problem's own model, with its fields as they are truncated."""
    return not source.startswith((FINER, SET_ASIDE)) and not source.endswith((*COMPANIONS, OTHER_CONSTANTS))


class SolvingTask(Record):
    """A task that solves the model. Cases that share a problem may differ in the settings for running it."""

    settings: RunSettings = Field(default_factory=dict)


class DesignTask(SolvingTask):
    """A sampled design gives `seed` and `purpose`, a grid `level` and `polynomials`, and a table neither."""

    method: str
    source: str = "table"
    """The name under which its runs are kept."""
    seed: int = 0
    purpose: str = "design"
    sizes: list[int] | None = None
    """Given where the points depend on them."""
    level: int | None = None
    polynomials: str = "classical"
    gradients: bool = False


class Target(Record):
    error: float
    largest: int


class FitTask(Record):
    design: str
    surrogate: Annotated[SurrogateSpec, _reading(SurrogateSpec)]
    order: list[str] | None
    """That of a NARX model's equations, which a hash of sorted keys would lose."""
    level: int | None
    stop_on: Literal["loo", "cv"]
    target: Target | None
    through_zero: list[str]
    """The outputs whose logarithm `auto` must not fit."""
    failed_runs: FailedRunPolicy


class Growth(Record):
    """A fit, and the sizes at which it may be made in turn. The size 0 stands for the whole of a grid or a table."""

    fit: str
    sizes: list[int]
    loop: str | None
    """For a design that grows, the loop that decides how many of the sizes it takes."""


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
    """For SURROGATES, the fit."""
    validation: DesignPart | None = None
    """For SURROGATES, any validation runs."""
    start: DesignPart | None = None
    """For FIRST_RUNS, SAMPLED_RUNS and GROWING_FIT, the runs from which it starts."""
    growing_fit: str | None = None
    """For GROWING_FIT, the fit."""
    finer: list[str] = Field(default_factory=list)
    """For FINER_MODELS, the keys of the problems that the study's own overrides make."""
    finer_settings: list[RunSettings] = Field(default_factory=list)
    """The settings for running each of those problems."""
    loop: str | None = None
    """For a `RoundsTask`, its loop."""
    earlier: list[JobName] = Field(default_factory=list)
    """The tasks that it builds on."""


class CaseUse(Record):
    """What a case keeps from being cleaned away. Every release's case file has these keys."""

    file: str
    problem: str
    run_folders: str
    """The key under which an external model's files are kept."""
    sources: list[str]
    finer: list[str] = Field(default_factory=list)
    """The keys under which the runs and the files of its finer models are kept."""

    @field_validator("problem", "run_folders")
    @classmethod
    def _key(cls, key: str) -> str:
        # Release 1 wrote a key with its folder.
        return key.removeprefix(".store/")


class CaseNaming(Named):
    problem: str
    changed: list[Caution] = Field(default_factory=list)
    finer_namings: dict[str, Naming] = Field(default_factory=dict)


class CaseTasks(CaseUse):
    name: str
    study_name: str
    variant: str | None
    review: str
    growth: Growth
    validation: DesignPart | None
    jobs: list[JobName]
    """The tasks of its analyses, in the order of their table."""
    naming: Naming
    finer_namings: dict[str, Naming]
    changed: list[Caution]
    """For what its stored runs used, and this machine no longer has."""
    study: Annotated[Study, _reading(Study)]
    source: str
    """The text of the study file."""
