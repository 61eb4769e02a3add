"""What a task of an analysis is given to work with: the problem, its runs, its surrogates and the model itself.

The pipeline implements these protocols, so an analysis reads and writes no file.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record
from stochfem.models.base import Model, ModelSpec
from stochfem.models.runs import Runs
from stochfem.models.sample import Sample
from stochfem.numerics.fields.bounded_readings import BoundedReadings
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.truncated_part import TruncatedPart
from stochfem.numerics.inference.fitting import DataFit
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.records import MeasuredErrors
from stochfem.numerics.surrogates.vector import Fit

R = TypeVar("R", bound=Record)
FailedRunPolicy = Literal["stop", "drop"]
_FEWEST_GOOD_RUNS = 3


@dataclass(frozen=True)
class SolvedDesign:
    """The points of a design with their runs."""

    x: Array
    """The physical points, with the shape (runs, variables)."""
    runs: Runs
    u: Array | None = None
    """The design's points as independent standard normal variables, or None for a table of runs."""
    weights: Array | None = None
    """The weights of the points, if they are the nodes of a quadrature."""
    gradients: dict[str, Array] | None = None
    """If the design asks for them: for each output an array shaped like x, with NaN in a run that has none."""
    added: "SolvedDesign | None" = None
    """The runs that were added at rare values of discrete inputs. They are no sample of the inputs."""

    @property
    def is_table(self) -> bool:
        """Whether the runs were made elsewhere, and read from a table."""
        return self.u is None

    @property
    def failed(self) -> int:
        """The number of failed runs."""
        return int((~self.runs.good).sum())

    def good(self) -> tuple[Array, dict[str, Array]]:
        """Return the physical points and the outputs of the runs that did not fail."""
        return self.x[self.runs.good], self.runs[self.runs.good].outputs

    def good_with_added(self) -> tuple[Array, dict[str, Array]]:
        """Return the points and the outputs of the good runs and the good added runs, to fit or to test a surrogate."""
        x, outputs = self.good()
        if self.added is None or not self.added.runs.good.any():
            return x, outputs
        added_x, added_outputs = self.added.good()
        if not len(x):
            return added_x, added_outputs
        joined = {name: np.concatenate([values, added_outputs[name]]) for name, values in outputs.items()}
        return np.concatenate([x, added_x]), joined

    def reason_to_stop(self, policy: FailedRunPolicy, what: str = "runs") -> str | None:
        """Return why the study cannot go on with this design's failed runs, or None if it can."""
        if not self.failed:
            return None
        if policy == "stop":
            retry = "" if self.is_table else " and try them again with --retry-failed"
            remedy = f"Fix the cause{retry}, or go on without them by writing 'failed_runs: drop' in the study."
        elif self.weights is not None:
            remedy = "A quadrature needs every node; fix the cause, or use a sampled design."
        elif len(self.runs) - self.failed < _FEWEST_GOOD_RUNS:
            remedy = "Too few are left to go on; fix the cause."
        else:
            return None
        first = next(iter(self.runs.failures.values())).rstrip(".")
        return f"{self.failed} of {len(self.runs)} {what} failed. The first: {first}. {remedy}"


@dataclass(frozen=True)
class Fits:
    """The surrogates of a case: one for each output, or one NARX model, or none."""

    outputs: dict[str, Fit] = field(default_factory=dict)
    narx: NarxFit | None = None


class FitOutcome(Record):
    """How well the surrogates fit the first runs of a design."""

    runs: int
    error: Real
    """The largest error among the outputs, by the measure on which a growing design stops."""
    outputs: dict[str, MeasuredErrors]
    stopped: str | None
    """Why no surrogate could be fitted, if none could."""


class Proposal(Record):
    """Points at which a task wants the model solved."""

    u: Numbers
    """The points as independent standard normal variables, with the shape (points, variables)."""
    given: dict[str, float] = Field(default_factory=dict)
    """Values that some constants and random inputs take in these runs alone, whatever `u` says of those inputs."""
    gradients: bool = False
    """Whether the gradients are computed and stored with the runs."""


class Round(Record):
    """What one round of a loop decides. A loop's subclass adds whatever the next round must know."""

    proposals: list[Proposal] = Field(default_factory=list)
    """The points to solve before the next round."""
    design_size: int | None = None
    """If it is given, the design grows to this many points and is fitted again before the next round."""

    @property
    def proposed_runs(self) -> int:
        """The number of points in the proposals."""
        return sum(len(proposal.u) for proposal in self.proposals)

    @property
    def is_last(self) -> bool:
        """Whether the loop has finished, since this round asks for nothing more."""
        return not self.proposed_runs and self.design_size is None


@dataclass(frozen=True)
class ModelVariant:
    """The study's model, or the same on another mesh."""

    refinements: int = 0
    """How many times each cell is halved. With -1, the cells of a solid are merged instead."""
    quadratic: bool = False
    """Whether its elements are made quadratic."""
    override: int | None = None
    """In place of those two, the position of one of the study's own entries under `error_budget.finer`."""
    linear: bool = False
    """Whether its quadratic elements are made linear."""

    @property
    def resolution(self) -> int:
        """How many times the distance between the study's nodes is halved."""
        return self.refinements + self.quadratic - self.linear

    @property
    def name(self) -> str:
        """A short name, such as h1, q0 or finer1, under which its runs are stored."""
        if self.override is not None:
            return f"finer{self.override + 1}"
        order = "l" if self.linear else "q" if self.quadratic else "h"
        return f"{order}{self.refinements}"


UNCHANGED_MODEL = ModelVariant()


class ProblemView(Protocol):
    """A model with the random inputs and the discretised fields that it is solved for."""

    @property
    def model(self) -> Model:
        """The model, which is built when it is first asked for."""

    @property
    def joint(self) -> Joint:
        """The joint distribution of the random inputs and of the fields' variables."""

    @property
    def fields(self) -> dict[str, RandomField]:
        """The discretised random fields."""

    @property
    def bounded_readings(self) -> dict[str, BoundedReadings]:
        """The readings of those fields that are conditioned on bounds."""

    @property
    def data_fits(self) -> dict[str, DataFit]:
        """The fit of each input that has data."""

    @property
    def paired_data(self) -> list[set[str]]:
        """The sets of two or more inputs that are read from the same rows of one table."""

    @property
    def has_noise(self) -> bool:
        """Whether each run draws random numbers of its own."""

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        """Return what the model is given for one physical point, or for an array of them."""

    def at_means(self) -> Sample:
        """Return what the model is given for a run at the means of the inputs and the fields."""


class VariantView(ProblemView, Protocol):
    """A problem with a `ModelVariant`, whose runs may include the truncated part of the fields."""

    def truncated_parts(self, mark: int) -> dict[str, TruncatedPart]:
        """Return realisation number |mark| of each field's truncated part, with the sign of `mark`."""


class OutputFunction(Protocol):
    """The model's outputs as a function of independent standard normal variables."""

    def __call__(self, u: Array) -> dict[str, Array]:
        """Return each output at the points u, which have the shape (points, variables). A failed run has NaN."""

    def gradient(self, output: str, u: Array) -> Array | None:
        """Return an output's gradient at one point, or None if it has none."""

    @property
    def failure_reasons(self) -> list[str]:
        """Why each failed run so far has failed."""


class Context(Protocol):
    """All that a task can ask for. Each method says which `Need` the task must have declared for it."""

    @property
    def problem(self) -> ProblemView:
        """The study's model, inputs and fields."""

    @property
    def spec(self) -> ModelSpec:
        """The settings of the study's model."""

    @property
    def failed_run_policy(self) -> FailedRunPolicy:
        """Whether the study stops at failed runs, or drops them."""

    def design(self) -> SolvedDesign:
        """Return the design's runs: all of them for SURROGATES, and those before any growth for FIRST_RUNS."""

    def validation(self) -> SolvedDesign | None:
        """Return the validation runs, if the study has any. It needs SURROGATES."""

    def surrogates(self, size: int | None = None) -> Fits:
        """Return the last surrogates with any validation errors, or those of the design's first `size` runs.

        It needs SURROGATES.
        """

    def fit_outcomes(self) -> list[FitOutcome]:
        """Return the errors of the fit at each size through which the design has grown. It needs SURROGATES."""

    def fit_outcome(self, size: int) -> FitOutcome:
        """Return the errors of the fit to the design's first runs. It needs SURROGATES or GROWING_FIT."""

    def traces(self) -> dict[str, Array]:
        """Return what the design's runs kept beside their outputs, such as mechanisms. It needs SURROGATES."""

    def earlier(self, result_type: type[R]) -> R:
        """Return the result of a task that this one `builds_on`."""

    def output_function(self, gradients: bool = False) -> AbstractContextManager[OutputFunction]:
        """Return the model as a function, for use in a `with` statement. It needs MODEL."""

    def solve(self, proposal: Proposal) -> Runs:
        """Return the runs at some points, and solve those that are not stored. It needs MODEL and FIRST_RUNS."""

    def gradients(self, proposal: Proposal) -> dict[str, Array]:
        """Return each output's gradients by the physical variables, and solve the points that have none stored.

        They have the shape (points, variables), with NaN where there is none. A given input keeps its derivative. It
        needs MODEL and FIRST_RUNS.
        """

    def earlier_proposals(self) -> list[Proposal]:
        """Return the points of all other loops of this type on this problem that have good runs in the store.

        Each point comes once, in a proposal that says whether it has gradients. The answer changes as other loops go
        on, so a loop must keep it in its first round. It needs MODEL and FIRST_RUNS.
        """

    def rounds(self) -> list[Round]:
        """Return the rounds of a `RoundsTask`'s loop, up to the last or to the first that would exceed `max_runs`."""

    def variant(self, variant: ModelVariant) -> VariantView:
        """Return the problem with a finer model. It needs FINER_MODELS."""

    def solve_variant(self, variant: ModelVariant, ids: Array, x: Array) -> Runs:
        """Return the runs of a finer model at the physical points x, and solve those that are not stored.

        A further last column of x is the `mark` of the fields' truncated part in each run. It needs FINER_MODELS.
        """

    def release(self, variant: ModelVariant) -> None:
        """Free the memory of a finer model that is no longer needed."""
