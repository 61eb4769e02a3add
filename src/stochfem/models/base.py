"""What every kind of model provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Caution
from stochfem.core.errors import RunLimits, within
from stochfem.core.schema_blocks import Factor, Section, formulas_in
from stochfem.models.sample import Sample, Solved
from stochfem.models.sketch import Bracket, Location, Sketch

# In a run's folder: what an external model printed, and how its program ended.
LOG, OUTCOME = "stochfem.log", ".stochfem.json"
# The end of such a folder's name until its program has ended.
ATTEMPT = ".attempt"


@dataclass(frozen=True)
class Effort:
    """The seconds of a usual core to build a model and to solve it, and the points at which it takes a field."""

    setup: float
    run: float
    points: int


@dataclass(frozen=True)
class Footprint:
    """Generous figures for the jobs' requests, known without building the model. Its fields come on top."""

    effort: Effort
    megabytes: float


class Model(ABC):
    """Made from a `ModelSpec` and the study's `Variables`, with an InputError for a mistake that only then shows."""

    # How many random runs `prepare` takes. With none it is not called.
    draws = 0

    # Whether each run has random numbers of its own.
    has_noise = False

    @abstractmethod
    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """The outputs by name. Raises RunFailed when there is no result; a NaN counts as a failure too."""

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """For one run: the outputs, and the gradients of those that have one."""
        return self.solve(sample), {}

    def prepare(self, means: Sample, draws: Sequence[Sample]) -> dict[str, Array]:
        """What all the runs share, such as a mesh. It is found once, and stored with the fields."""
        return {}

    def brackets(self, sample: Sample) -> dict[str, Bracket]:
        """Strict bounds on the outputs of a run, if the model `has_bounds`."""
        return {}

    def require_runnable(self) -> None:
        """Refuse a model that this machine cannot run. Stored runs need no such check."""
        return

    def ignored(self, names: list[str]) -> list[str]:
        """For an external model: those of these inputs and fields that are sure not to reach it."""
        return []

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """`samples` are a few runs, for what depends on the values. The first is at the means."""
        return []

    def sketch(self, sample: Sample) -> Sketch | None:
        """The structure in one run, if the model has one to draw."""
        return None

    def excitation(self, sample: Sample) -> Mapping[str, Array]:
        """The outputs that drive a dynamic model, for several runs and without solving it, if it can give them."""
        return {}

    def locations(self) -> dict[str, Location]:
        """For each output that is a vector."""
        return {}

    def is_bounded(self, output: str) -> bool:
        """Whether it is sure to have a limit as the cells shrink."""
        return False

    def round_off(self, sample: Sample) -> dict[str, float]:
        """For each output whose kind it knows, the size of a change that is only rounding."""
        return {}

    def effort(self, halvings: int = 0, quadratic: bool = False) -> Effort | None:
        """That of `ModelSpec.finer`, from its unknowns. None if there is no such model, or if it is too large."""
        return None if halvings or quadratic else Effort(0, 1e-3, 100)

    def field_box(self, name: str) -> Array | None:
        """The default domain of a field, shape (axes, 2)."""
        return None

    def cell_sizes(self, name: str) -> Array | None:
        """The largest distance along each axis over which the mesh cannot follow a field."""
        return None


class Variables(Protocol):
    """The names that a study defines: its inputs, and the axes of each field where it states them."""

    @property
    def input_names(self) -> list[str]: ...

    @property
    def constants(self) -> dict[str, float]: ...

    @property
    def discrete(self) -> dict[str, list[float]]: ...

    @property
    def field_axes(self) -> dict[str, list[int] | None]: ...


class Output(Section):
    """What the outputs of the built-in models and of a command have in common."""

    noun: ClassVar[str] = "an output"

    scale: Factor = 1
    """A factor, such as 1000 or 1/86400, for another unit or a sign."""


def scaled(outputs: Mapping[str, Output], results: Mapping[str, Any]) -> Mapping[str, Any]:
    return {
        name: results[name] if output.scale == 1 else output.scale * results[name] for name, output in outputs.items()
    }


class ModelSpec(Section):
    """The `model` section of a study."""

    # Part of the store's key. Raise it when all the kind's numbers change; see planning/audit.py for when some do.
    revision: ClassVar[int] = 1
    # How many coordinates its formulas may use.
    axes: ClassVar[int] = 0
    # Whether it is solved on a plane mesh.
    meshed: ClassVar[bool] = False
    # Whether it has cells that `finer` can halve; and whether it solves its equations exactly.
    refinable: ClassVar[bool] = False
    exact: ClassVar[bool] = False
    # Whether it gives strict bounds at the means.
    has_bounds: ClassVar[bool] = False
    # Whether it runs the user's own code, whose runs may be slow and may leave files.
    external: ClassVar[bool] = False
    # Whether its runs may bring gradients unasked, which are then kept.
    offers_gradients: ClassVar[bool] = False
    # Whether each run draws noise of its own, so that its outputs are no function of the inputs alone.
    seeded: ClassVar[bool] = False
    # FORM's default step, in standard deviations; it must be large beside the rounding of the outputs.
    difference_step: ClassVar[float] = 1e-4
    # Keys that change no result, and keys that only read the files of a finished run.
    running_keys: ClassVar[tuple[str, ...]] = ()
    reading_keys: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:
        # Each kind declares its own, first among its keys.
        kind: str
    outputs: Any

    @property
    def vectorised(self) -> bool:
        """Whether `solve` takes many runs at once."""
        return False

    @property
    def cheap(self) -> bool:
        """Whether bulk samples are quicker to solve again than to store."""
        return self.vectorised

    @property
    def bulk_samples(self) -> int:
        """How many runs of a cheap model take a few seconds."""
        return 200_000

    def why_no_gradients(self, variables: Variables) -> str | None:
        """The reason and a remedy, if it is sure to have none."""
        if isinstance(self.outputs, dict) and all(getattr(output, "along", None) for output in self.outputs.values()):
            return "a vector has no gradient, and every output is one; add a scalar output"
        return None

    def is_rough(self, output: str) -> bool:
        """Whether its error depends on where in a cell it is taken."""
        return False

    def finer(self, halvings: int, quadratic: bool) -> "ModelSpec":
        """For a `refinable` model."""
        raise NotImplementedError

    def finer_line(self, halvings: int) -> str:
        """What to write in the study to get that model."""
        raise NotImplementedError

    def footprint(self, finest: bool = False) -> Footprint:
        """With `finest`, that of the largest model that the error budget may take."""
        return Footprint(Effort(5, 1e-3 if self.cheap else 0.05, 20_000), 400)

    @property
    def runs_at_once(self) -> int:
        """The most runs of a vectorised model between two writes to the store."""
        return 100_000

    @property
    def batch_runs(self) -> int:
        """The fewest runs that are worth a job of their own."""
        return 50_000 if self.vectorised else 25

    @property
    def threads(self) -> int:
        """The cores that one run uses."""
        return 1

    def run_settings(self) -> dict[str, Any]:
        """Return those of the `running_keys` that are not at their defaults, with their values."""
        fields = type(self).model_fields
        return {key: getattr(self, key) for key in self.running_keys if getattr(self, key) != fields[key].default}

    def with_run_settings(self, settings: Mapping[str, Any]) -> Self:
        """Return the same model with these `running_keys`, and the others at their defaults."""
        defaults = {key: type(self).model_fields[key].default for key in self.running_keys}
        return self.model_copy(update={**defaults, **settings})

    def may_succeed_after(self, limits: RunLimits) -> bool:
        """Return whether a run that failed under these limits has a better chance under this model's."""
        return False

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in super().identity().items() if key not in self.running_keys}

    def order_that_matters(self, variables: Variables) -> list[str]:
        """Return the names in the order given, if another order would make this another model; else nothing."""
        return []

    def tables(self) -> list[Path]:
        """The files that count in the key by their text, however that is saved."""
        return []

    @property
    def output_names(self) -> list[str]:
        return list(self.outputs)

    def check_names(self, variables: Variables) -> None:
        known = [*variables.input_names, *variables.field_axes, *AXES[: self.axes]]
        for keys, formula in formulas_in(self):
            with within(*keys):
                formula.check(known)
