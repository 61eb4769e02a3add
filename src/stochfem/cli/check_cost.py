"""The estimate of a study's runs and time that `stochfem check` prints.

The stages that `check` goes through itself are timed. The others are estimated from the size of the study, with
constants that were measured on the machine of docs/performance.md.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from stochfem.analyses.error_budget.analysis import ErrorBudgetAnalysis
from stochfem.core.number_format import format_duration
from stochfem.core.processes import available_cores
from stochfem.models.base import Model
from stochfem.models.protocols import HasBounds, effort_of
from stochfem.numerics.designs.discrete_values import added_points
from stochfem.numerics.probability.joint import Joint
from stochfem.pipeline.planning.plan import design_task
from stochfem.pipeline.stages.design import draw_points
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case
from stochfem.study.schema import Study

# The seconds to start the workflow and to draw a report, and those that each field's and each output's figures add.
_START_AND_REPORT_SECONDS = 7
_FIGURE_SECONDS = 1
# The strict bounds on one output take as long as a few runs, and then refine their meshes for some seconds more.
_RUNS_IN_BOUNDS = 4
_REFINING_BOUNDS_SECONDS = 6
# One output's fit by `auto` takes these seconds, and these more for each run, and for each run and variable.
_FIT_SECONDS = 1.5
_FIT_SECONDS_PER_RUN = 4e-3
_FIT_SECONDS_PER_VALUE = 2e-4
# One stated method takes this share of that time, and a fit to gradients takes these seconds per derivative on top.
_SHARE_FOR_ONE_METHOD = 0.25
_FIT_SECONDS_PER_DERIVATIVE = 5e-4
# A vector is fitted by about so many principal components, or by its own components if they are fewer.
_FITS_PER_VECTOR = 6
# The statistics of an output, and a probability by default, each take so many samples of the surrogate.
_SURROGATE_SAMPLES = 1_000_000
# Such a sample takes these seconds, and these more for each variable.
_SAMPLE_SECONDS = 5e-7
_SAMPLE_SECONDS_PER_VARIABLE = 1.5e-8
# The error budget finds the truncated part of the fields, which takes about as long as so many discretisations.
_DISCRETISATIONS_IN_BUDGET = 1.5
# A stage that takes less than this share of the whole is not listed.
_LEAST_LISTED_SHARE = 0.03
# The names of the stages whose work is shared among the cores.
_SOLVES = "solves"
_BUDGET_SOLVES = "solves for the error budget"


@dataclass
class Measurements:
    """What `check` has measured on the base case."""

    seconds: dict[str, float] = field(default_factory=dict)
    """The time of each of the stages 'fields', 'preparation' and 'review'."""
    run_seconds: float = 0
    """The time of a typical run."""
    output_sizes: list[int] = field(default_factory=list)
    """The number of components of each output."""

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Record the time that the `with` block takes as that of a stage."""
        stopwatch = Stopwatch()
        yield
        self.seconds[stage] = stopwatch.seconds()


class Stopwatch:
    """A clock for work inside this process. It leaves out the time for which other programs have the processor."""

    def __init__(self) -> None:
        self._wall_start = time.perf_counter()
        self._processor_start = time.process_time()

    def wall_seconds(self) -> float:
        """Return the time that has passed since the clock was made."""
        return time.perf_counter() - self._wall_start

    def seconds(self) -> float:
        """Return the processor time since the clock was made, or the time that has passed if threads made that less."""
        return min(self.wall_seconds(), time.process_time() - self._processor_start)


def _fit_seconds(study: Study, variables: int, fits: int) -> float:
    """Return the time to fit so many scalar surrogates to the largest design of a study."""
    if study.surrogate.method in ("none", "projection"):
        return 0
    runs = study.design.count(variables, largest=True)
    seconds = _FIT_SECONDS + runs * (_FIT_SECONDS_PER_RUN + _FIT_SECONDS_PER_VALUE * variables)
    if study.surrogate.method != "auto":
        seconds *= _SHARE_FOR_ONE_METHOD
    if study.design.gradients:
        seconds += _FIT_SECONDS_PER_DERIVATIVE * runs * variables
    return fits * seconds


def _sampling_seconds(study: Study, variables: int, outputs: int) -> float:
    """Return the time to sample the surrogates for the statistics of so many outputs, and for the probabilities."""
    if study.surrogate.method == "none":
        return 0
    samples = outputs * _SURROGATE_SAMPLES
    samples += sum(entry.samples or _SURROGATE_SAMPLES for entry in study.reliability if "surrogate" in entry.using)
    return samples * (_SAMPLE_SECONDS + _SAMPLE_SECONDS_PER_VARIABLE * variables)


def _relative_effort(model: Model, base_model: Model) -> float:
    """Return how many times longer a run of a variant's model takes than one of the base case's."""
    effort = effort_of(model)
    base_effort = effort_of(base_model)
    return effort.run / base_effort.run if effort and base_effort and type(model) is type(base_model) else 1


@dataclass(frozen=True)
class CaseCost:
    """The runs of one case, and the processor time of each of its stages."""

    least_runs: int
    most_runs: int
    budget_runs: int
    seconds: dict[str, float]
    """The seconds of each stage, by the name under which it is printed."""


def _added_runs(study: Study, joint: Joint) -> int:
    """Return the number of runs that are added to the design at rare values of discrete inputs."""
    task = design_task(study)
    if not task.adds_rare_values:
        return 0
    x = draw_points(task, joint, study.design.size).x
    return len(added_points(joint, x, task.seed, task.purpose))


def estimate_cost(
    study: Study, problem: BuiltProblem, joint: Joint, base_model: Model, measured: Measurements
) -> CaseCost:
    """Return the cost of a case, from what was measured on the base case, whose model is `base_model`."""
    scale = _relative_effort(problem.model, base_model)
    run_seconds = scale * measured.run_seconds
    further_runs = study.validation.size + sum(analysis.estimated_runs(joint) for analysis in study.analyses())
    further_runs += _added_runs(study, joint)
    most_runs = study.design.count(joint.size, largest=True) + further_runs
    budget_runs, budget_seconds = ErrorBudgetAnalysis(study, study.setup()).estimated_cost(problem, run_seconds)
    outputs = len(measured.output_sizes)
    fits = sum(min(size, _FITS_PER_VECTOR) for size in measured.output_sizes)
    bounds_seconds = outputs * (_RUNS_IN_BOUNDS * run_seconds + _REFINING_BOUNDS_SECONDS)
    seconds = {
        "random fields": measured.seconds["fields"] * (1 + _DISCRETISATIONS_IN_BUDGET * bool(budget_runs)),
        "adapting the mesh": scale * measured.seconds["preparation"],
        "checks at the means": scale * measured.seconds["review"],
        "strict bounds": bounds_seconds if isinstance(problem.model, HasBounds) else 0,
        _SOLVES: most_runs * run_seconds,
        _BUDGET_SOLVES: budget_seconds,
        "fits": _fit_seconds(study, joint.size, fits),
        "samples of the surrogates": _sampling_seconds(study, joint.size, outputs),
        "start and report": _START_AND_REPORT_SECONDS + _FIGURE_SECONDS * (outputs + len(study.fields)),
    }
    return CaseCost(study.design.count(joint.size) + further_runs, most_runs, budget_runs, seconds)


def cost_lines(case: Case, cost: CaseCost) -> list[str]:
    """Return a line with a case's runs and its time, and one with the stages that take that time, longest first."""
    grows = cost.most_runs > cost.least_runs
    runs = f"{cost.least_runs:,} runs" + (f", growing to {cost.most_runs:,} at most" if grows else "")
    if cost.budget_runs:
        runs += f", and about {cost.budget_runs:,} for the error budget"
    total = sum(cost.seconds.values())
    times = f"{'up to' if grows else 'about'} {format_duration(total)} of processor time"
    at_once = available_cores() // case.study.model.traits.threads
    shared = cost.seconds[_SOLVES] + cost.seconds[_BUDGET_SOLVES]
    if at_once > 1:
        times += f", or {format_duration(total - shared + shared / at_once)} with {at_once} solves at a time"
    longest_first = sorted(cost.seconds.items(), key=lambda item: -item[1])
    stages = [
        f"{name} {format_duration(seconds)}" for name, seconds in longest_first if seconds > _LEAST_LISTED_SHARE * total
    ]
    return [f"  {case.name}: {runs}; {times}", f"    {', '.join(stages)}"]
