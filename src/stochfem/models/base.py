"""The core that every kind of model provides: its settings, and `solve`.

Everything else, such as gradients or a finer mesh, is optional and stands in `protocols.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from stochfem.core.arrays import AXES
from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import within
from stochfem.core.schema_blocks import ConstantExpression, Section, formulas_in
from stochfem.models.sample import Sample

# Files in the folder of an external model's run: what its program printed, and how that program ended.
LOG = "stochfem.log"
OUTCOME = ".stochfem.json"
# The name of such a folder has this ending until its program has ended.
ATTEMPT = ".attempt"


class Variables(Protocol):
    """The names that a study defines, which a model's formulas may use."""

    @property
    def input_names(self) -> list[str]:
        """The names of the random inputs and of the constants."""

    @property
    def constants(self) -> dict[str, float]:
        """The value of each constant."""

    @property
    def discrete(self) -> dict[str, list[float]]:
        """The values that each discrete input can take."""

    @property
    def field_axes(self) -> dict[str, list[int] | None]:
        """The axes along which each field varies (0 for x), or None where the study does not state them."""

    @property
    def names_used_by_fields(self) -> set[str]:
        """The names that stand in the fields' own formulas, such as a mean's."""


@dataclass(frozen=True)
class Traits:
    """Facts about a model's runs, by which the workflow decides how to make and to store them."""

    is_vectorised: bool = False
    """Whether one call of `solve` takes many runs at once."""
    is_cheap: bool = False
    """Whether a large sample is quicker to solve again than to store."""
    is_exact: bool = False
    """Whether the model solves its equations exactly, and so has no mesh error."""
    is_external: bool = False
    """Whether it runs the user's own code, which may be slow and may leave files."""
    is_noisy: bool = False
    """Whether every run draws random numbers of its own, so that the outputs are no function of the inputs alone."""
    offers_gradients: bool = False
    """Whether a run may return gradients that were not asked for. They are then stored."""
    difference_step: float = 1e-4
    """FORM's default finite-difference step, in standard deviations. It must be large beside the outputs' rounding."""
    bulk_samples: int = 200_000
    """How many runs of a cheap model take a few seconds."""
    runs_at_once: int = 100_000
    """The most runs of a vectorised model that are solved between two writes to the store."""
    runs_per_job: int = 25
    """The fewest runs that are worth a job of their own."""
    threads: int = 1
    """The cores that one run uses."""


# The traits of a model that evaluates closed formulas on whole arrays.
EXACT_AND_VECTORISED = Traits(is_vectorised=True, is_cheap=True, is_exact=True, runs_per_job=50_000)


class ModelSpec(Section):
    """The `model` section of a study: the settings from which a `Model` is built."""

    # It is part of the key of the stored runs. Raise it when all of a kind's numbers change. When only some do, see
    # pipeline/planning/audit.py.
    revision: ClassVar[int] = 1
    # How many of the coordinates x, y and z its formulas may use.
    axes: ClassVar[int] = 0

    if TYPE_CHECKING:
        # Each kind declares its own, first among its keys.
        kind: str
    outputs: Any

    @property
    def traits(self) -> Traits:
        """The facts by which the workflow decides how to make and to store this model's runs."""
        return Traits()

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs, in the study's order."""
        return list(self.outputs)

    @property
    def mapped_outputs(self) -> list[str]:
        """The names of the outputs that have a value at each node or cell of a mesh, or of a part of it."""
        outputs = self.outputs if isinstance(self.outputs, dict) else {}
        return [name for name, output in outputs.items() if getattr(output, "along", None)]

    def longest_map(self) -> int:
        """Return about how many components the longest output over a whole mesh has, or 0 if there is none."""
        return 0

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates that the model's formulas may use."""
        return list(AXES[: self.axes])

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check. The report of its study states that."""
        return []

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if one of the model's formulas uses a name that the study does not define."""
        self.check_formulas(variables, self.coordinates)

    def check_formulas(self, variables: Variables, coordinates: Iterable[str]) -> None:
        """Raise an InputError if a formula uses a name other than the study's variables and these coordinates."""
        known = [*variables.input_names, *variables.field_axes, *coordinates]
        for keys, formula in formulas_in(self):
            with within(*keys):
                formula.check(known)


class Model(ABC):
    """A model that is ready to solve.

    Its constructor takes a `ModelSpec` and the study's `Variables`, and raises an InputError for a mistake that
    shows only when the model is built.
    """

    @abstractmethod
    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the outputs by name, or raise RunFailed if there is no result. A NaN counts as a failure too."""


class Output(Section):
    """The keys that the outputs of the built-in models and of a command have in common."""

    noun: ClassVar[str] = "an output"

    scale: ConstantExpression = 1
    """A factor, such as 1000 or 1/86400, for another unit or a sign."""


def scaled(outputs: Mapping[str, Output], results: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return each output's result multiplied by that output's `scale`."""
    return {
        name: results[name] if output.scale == 1 else output.scale * results[name] for name, output in outputs.items()
    }
