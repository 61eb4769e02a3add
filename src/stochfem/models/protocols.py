"""What a kind of model may provide beyond `solve`.

A kind inherits from each protocol that it supports, and the rest of stochfem asks `isinstance(model, Protocol)`, never
which kind it has. The first group is for a `ModelSpec`, and so is known without building the model. The second is for
the `Model`. The two protocols of a user's own code are in `external/spec.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.models.base import Model, ModelSpec, Variables
from stochfem.models.sample import EvaluationPoints, Sample, Solved
from stochfem.models.sketch import Location, Sketch, StrictBounds
from stochfem.models.theory import TheoryCheck
from stochfem.numerics.fem.mesh import Mesh

# The memory that is assumed for a model whose size is not known.
USUAL_MEGABYTES = 400


@dataclass(frozen=True)
class Effort:
    """The work of a model, in seconds of a usual core."""

    setup: float
    """The time to build it."""
    run: float
    """The time to solve it once."""
    points: int
    """The number of points at which it evaluates a field."""


@dataclass(frozen=True)
class StageMemory:
    """The megabytes that a model takes in the jobs that do not also check its theory."""

    building: float
    solving: float


@dataclass(frozen=True)
class Footprint:
    """Estimates of a model's time and memory, for the requests of jobs. Its fields come on top."""

    effort: Effort
    megabytes: float
    unknowns: int = 0
    """The number of its unknowns, or 0 if that is not known."""
    stages: StageMemory | None = None
    """The memory of the lesser jobs, if the estimates are close to the truth. Otherwise they are generous."""
    finer: tuple["Footprint", ...] = ()
    """If the estimates are close, those for each mesh that the error budget may solve."""


@dataclass(frozen=True)
class SolidLevels:
    """The meshes that the error budget can compare with that of a solid model."""

    is_quadratic: bool
    """Whether the model's own elements are quadratic."""
    efforts: Mapping[tuple[int, bool], Effort]
    """The work on each mesh that exists and is not too large, by its halvings and whether it is quadratic."""
    merges_every_cell: bool
    """Whether the mesh of -1 halvings is coarser everywhere, in every direction."""
    remedy: str
    """What a user must write in the study for a better mesh that can still be solved."""


@dataclass(frozen=True)
class RunTable:
    """Where a table of runs that were made elsewhere lies, and how it is read."""

    file: Path
    sheet: str | None
    columns: dict[str, str]
    """The table's heading for each input or output that it does not call by the study's name."""
    missing: list[float]
    """The values that mark an output of a failed run."""


# Protocols of a ModelSpec


class Refinable(ABC):
    """The settings of a model whose cells can be halved, so that its mesh error can be measured."""

    @abstractmethod
    def refined(self, refinements: int, quadratic: bool) -> ModelSpec:
        """Return the settings with every cell halved so many times, and with quadratic elements if asked.

        A model is asked for -1 halvings if its `SolidLevels` have them, or if it is a user's and has that `effort`.
        """

    def with_linear_elements(self) -> ModelSpec:
        """Return the settings with linear elements. Only a model whose `SolidLevels` are quadratic is asked."""
        raise NotImplementedError

    @abstractmethod
    def refinement_advice(self, refinements: int) -> str:
        """Return what a user must write in the study to halve the cells so many times."""

    def converges_irregularly(self, output: str) -> bool:
        """Return whether an output's mesh error depends on where in a cell it is taken, as a stress's does."""
        return False


class HasFootprint(ABC):
    """The settings of a model that can estimate its time and memory before it is built."""

    @abstractmethod
    def footprint(self, finest: bool = False) -> Footprint:
        """Return the estimates for this model, or with `finest` for the finest that the error budget may solve.

        Close estimates take no notice of `finest`, and list the `finer` meshes instead.
        """


class HasRunTable(ABC):
    """The settings of a model that cannot solve, and has only a table of runs that were made elsewhere."""

    @abstractmethod
    def run_table(self) -> RunTable:
        """Return where the table lies, and how it is read."""


class ReadsFieldsAtPoints(ABC):
    """The settings of a model that gets each field as its values at some listed points."""

    @abstractmethod
    def sites(self, variables: Variables) -> dict[str, EvaluationPoints]:
        """Return the points of each field."""

    @abstractmethod
    def point_files(self) -> list[Path]:
        """Return the tables from which points are read. Their text is part of the key of the stored runs."""


class DependsOnKeyOrder(ABC):
    """The settings of a model that may become another model when the study's keys are written in another order."""

    @abstractmethod
    def order_that_matters(self, variables: Variables) -> list[str]:
        """Return the names in the study's order if another order would change the results, and else an empty list."""


class MayLackGradients(ABC):
    """The settings of a model that can tell beforehand when its runs will have no gradients."""

    @abstractmethod
    def why_no_gradients(self, variables: Variables) -> str | None:
        """Return the reason and a remedy if the runs are sure to have no gradients, and else None."""


class HasNotes(ABC):
    """The settings of a model that may have something to tell the user which is no reason for care."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return the notes, each a sentence or two."""


# Protocols of a Model


class HasGradients(ABC):
    """A model that can return the derivatives of its outputs by its inputs and fields."""

    @abstractmethod
    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the gradients of those outputs that have one."""


class HasCautions(ABC):
    """A model that checks itself for likely mistakes."""

    @abstractmethod
    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on the model, given a few runs' inputs of which the first are the means."""


class ChecksTheory(ABC):
    """A model whose solution can contradict its own theory, as large rotations contradict linear theory."""

    @abstractmethod
    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Solve one run and return what contradicts the theory, or raise RunFailed.

        `when` names the run's inputs in the cautions. The `means` show whether the theory applies to the study at all.
        """


class NoConformingMesh(Exception):
    """No mesh that follows the layers can be made or solved. The message gives the reason, as a clause."""


class MixesLayers(ABC):
    """A model in which the boundaries between layers may cut cells."""

    @abstractmethod
    def cuts_irregular_cells(self, sample: Sample) -> bool:
        """Return whether unlike layers of this run share triangles, tetrahedra, or cells that are not in level rows."""

    @abstractmethod
    def solve_along_layers(self, sample: Sample) -> Mapping[str, Any]:
        """Return the outputs of a run on a mesh that follows its boundaries, or raise NoConformingMesh."""

    @abstractmethod
    def smoother_mesh(self, means: Sample) -> str | None:
        """Return what to write in the study if a random boundary cuts irregular cells, which makes outputs rough."""


class HasSketch(ABC):
    """A model that can draw its structure."""

    @abstractmethod
    def sketch(self, sample: Sample) -> Sketch:
        """Return the geometry, the supports, the loads and the response in one run, for the report to draw."""


class HasLocations(ABC):
    """A model whose vector outputs lie along a structure or along time."""

    @abstractmethod
    def locations(self) -> dict[str, Location]:
        """Return where the components of each vector output lie."""


class ShowsOwnMesh(ABC):
    """A user's own model that has a mesh, which can be drawn although its supports and loads are not known."""

    @abstractmethod
    def mesh_sketch(self) -> Sketch:
        """Return the mesh with its named subdomains and boundaries, for the report to draw."""

    @abstractmethod
    def field_location(self, name: str) -> Location | None:
        """Return the nodes or the cells at which a field is mapped, or None if it is read only at other points."""


class HasRoundOff(ABC):
    """A model that knows how large the round-off in its outputs is."""

    @abstractmethod
    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return for each output the size of a change that is only round-off."""


class HasDomain(ABC):
    """A model that occupies a region of space, over which its random fields vary."""

    @abstractmethod
    def field_box(self, name: str) -> Array | None:
        """Return the default domain of a field, with the shape (axes, 2), or None if the model does not use it."""

    @abstractmethod
    def cell_sizes(self, name: str) -> Array | None:
        """Return the largest distance along each axis within which the mesh cannot follow a field."""


class HasMesh(ABC):
    """A model that is solved on a mesh, in the plane or in space."""

    @property
    @abstractmethod
    def axes(self) -> int:
        """The number of the mesh's axes, of which the last points upwards."""

    @property
    @abstractmethod
    def box(self) -> Array:
        """The bounding box of the mesh, with the shape (axes, 2)."""

    @abstractmethod
    def mesh_of_run(self, sample: Sample) -> Mesh:
        """Return the mesh on which this run is solved."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Return for each point, given by all its coordinates, whether it lies in the model's body."""

    @abstractmethod
    def sum_by_cell(self, points: Array, amounts: Array) -> tuple[Array, Array]:
        """Return the sum in each cell of some amounts at points, and the size of each cell."""

    @abstractmethod
    def is_level_of_layer(self, field: str) -> bool:
        """Return whether a field is itself the `bottom` of a layer, and not just a part of its formula."""


class HasMeshError(ABC):
    """A model that was built from `Refinable` settings."""

    @abstractmethod
    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        """Return the work of the model with these refinements, or None if it cannot be built or is too large."""

    @abstractmethod
    def unresolved_shares(self, means: Sample) -> dict[str, float]:
        """Return the share of each output by which jumps of formulas within the cells can change it.

        Such an error does not fall steadily as the cells are halved, so the finer meshes may not show it.
        """

    def solid_levels(self) -> SolidLevels | None:
        """Return the meshes that a solid one can be compared with, or None if the mesh is not solid."""
        return None

    def is_sure_to_converge(self, output: str, sample: Sample) -> bool:
        """Return whether an output is known to have a limit as the cells shrink, given the inputs of a usual run."""
        return False


class NeedsPreparation(ABC):
    """A model whose runs all share something, such as an adapted mesh, that is computed once and stored."""

    # How many random runs' inputs `prepare` takes.
    draws: int

    @abstractmethod
    def prepare(self, means: Sample, draws: Sequence[Sample]) -> dict[str, Array]:
        """Return the arrays that every later `Sample` carries as `prepared`."""


class HasBounds(ABC):
    """A model of limit analysis. It gives strict bounds on its outputs, and each run keeps its collapse mechanisms."""

    @abstractmethod
    def strict_bounds(self, sample: Sample) -> dict[str, StrictBounds]:
        """Return a strict lower and upper bound on each output of one run."""


class HasExcitation(ABC):
    """A dynamic model whose excitation, such as a ground motion, can be drawn without solving the structure."""

    @abstractmethod
    def excitation(self, sample: Sample) -> Mapping[str, Array]:
        """Return the outputs that drive the model, for several runs."""


# What holds for a model without the protocol


def footprint_of(spec: ModelSpec, finest: bool = False) -> Footprint:
    """Return a model's estimates of its time and memory, or modest ones if it has none."""
    if isinstance(spec, HasFootprint):
        return spec.footprint(finest)
    return Footprint(Effort(5, 1e-3 if spec.traits.is_cheap else 0.05, 20_000), USUAL_MEGABYTES)


def takes_own_mesh(spec: ModelSpec) -> bool:
    """Return whether these are the settings of a user's own code to which the error budget can give other meshes."""
    return isinstance(spec, Refinable) and spec.traits.is_external


def is_solid(model: Model) -> bool:
    """Return whether a model is solved on a mesh in three dimensions."""
    return isinstance(model, HasMesh) and model.axes == 3


def effort_of(model: Model, refinements: int = 0, quadratic: bool = False) -> Effort | None:
    """Return the work of a model with these refinements, or None if there is no such model."""
    if isinstance(model, HasMeshError):
        return model.effort(refinements, quadratic)
    return None if refinements or quadratic else Effort(0, 1e-3, 100)


def solid_levels_of(model: Model) -> SolidLevels | None:
    """Return the meshes that a solid model's own can be compared with, or None for any other model."""
    return model.solid_levels() if isinstance(model, HasMeshError) else None


def why_no_gradients(spec: ModelSpec, variables: Variables) -> str | None:
    """Return the reason and a remedy if a model's runs are sure to have no gradients, and else None."""
    if isinstance(spec, MayLackGradients):
        return spec.why_no_gradients(variables)
    outputs: Any = spec.outputs
    if isinstance(outputs, dict) and all(getattr(output, "along", None) for output in outputs.values()):
        return "a vector has no gradient, and every output is one; add a scalar output"
    return None


def solve_with_gradients(model: Model, sample: Sample) -> Solved:
    """Return the outputs of one run and whatever gradients the model has, which may be none."""
    if isinstance(model, HasGradients):
        return model.solve_with_gradients(sample)
    return model.solve(sample), {}


def locations_of(model: Model) -> dict[str, Location]:
    """Return where the components of each vector output lie, for the outputs of which the model knows it."""
    return model.locations() if isinstance(model, HasLocations) else {}


def field_box_of(model: Model, name: str) -> Array | None:
    """Return the region over which a model takes a field, with the shape (axes, 2), or None if it has none."""
    return model.field_box(name) if isinstance(model, HasDomain) else None
