"""The `Context` of an analysis's task, as the store and the solver provide it."""

import gc
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from stochfem.analyses.context import UNCHANGED_MODEL, FitOutcome, Fits, ModelVariant, Proposal, Round, SolvedDesign
from stochfem.analyses.interface import Loop, Need, RoundsTask, ScheduledTask
from stochfem.analyses.statistics.task import with_validation_errors
from stochfem.core.arrays import Array
from stochfem.core.digests import digest
from stochfem.core.records import Record
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import is_solid
from stochfem.models.runs import Lengths, Runs
from stochfem.pipeline.solver import Solver
from stochfem.pipeline.stages.model_function import ModelFunction
from stochfem.pipeline.stages.variants import FinerProblem, ProblemWithConstants
from stochfem.store.contents import FailedRun
from stochfem.store.designs import read_design, read_gradients, read_traces
from stochfem.store.files import RecordFile
from stochfem.store.findings import result_of
from stochfem.store.layout import FitAtSize, FitFolder, JobFolder, LoopFolder, PointsFile, RoundFile
from stochfem.store.problems import StoredProblem
from stochfem.store.proposals import ProposedPoints, keep_proposals, solved_proposals
from stochfem.store.surrogates import read_fits
from stochfem.store.tasks import gradient_source

R = TypeVar("R", bound=Record)
# So many vectorised models with other constants are kept between rounds, since they take longer to start than to solve.
_KEPT_MODELS = 8


class StoredContext:
    """The access of a task or a loop to its stored runs, surrogates and model, with a list of its failed runs.

    `points` are the files with the points of the design and of any validation set. The methods are described in
    analyses/context.py.
    """

    def __init__(self, folder: JobFolder | LoopFolder, points: Sequence[Path]) -> None:
        self._folder = folder
        self._points = [PointsFile(path) for path in points]
        self.job = folder.task.read()
        self.problem = StoredProblem(folder.problem, settings=self.job.settings)
        self.failed_run_policy = self.job.failed_runs
        # The failed runs by the name of their stage, and then by their id.
        self.failed_runs: dict[str, dict[int, FailedRun]] = defaultdict(dict)
        # How many runs were solved here, and not found in the store.
        self.solved = 0
        self._variants: dict[ModelVariant, FinerProblem] = {}
        self._with_constants: dict[str, ProblemWithConstants] = {}

    @property
    def spec(self) -> ModelSpec:
        """The settings of the study's model."""
        return self.problem.spec.model

    @cached_property
    def _fits(self) -> list[FitAtSize]:
        """The fit at each size through which the design has grown."""
        assert self.job.growth, "the task must list Need.SURROGATES among its needs"
        return self._folder.problem.fits(self.job.growth)

    @cached_property
    def _design(self) -> SolvedDesign:
        """The runs that the task starts from, or else those of the whole design."""
        size = self.job.start.size if self.job.start else self._fits[-1].size
        return read_design(self._points[0], size)

    @cached_property
    def _validation(self) -> SolvedDesign | None:
        """The validation runs, if the study has any."""
        return read_design(self._points[1], self.job.validation.size) if self.job.validation else None

    def design(self) -> SolvedDesign:
        """Return the design's runs."""
        return self._design

    def validation(self) -> SolvedDesign | None:
        """Return the validation runs, if the study has any."""
        return self._validation

    def _fit_at(self, size: int) -> FitAtSize:
        """Return the folder of the fit to the design's first runs."""
        name = self.job.growth.fit if self.job.growth else self.job.growing_fit
        assert name, "the task must list Need.SURROGATES among its needs"
        return FitFolder.of(self._folder.problem, name).at_size(size)

    def surrogates(self, size: int | None = None) -> Fits:
        """Return the last surrogates with their validation errors, or those of the design's first `size` runs."""
        if size is not None:
            return read_fits(self._fit_at(size).surrogates)
        return with_validation_errors(read_fits(self._fits[-1].surrogates), self._validation)

    def fit_outcome(self, size: int) -> FitOutcome:
        """Return the errors of the fit to the design's first runs."""
        return self._fit_at(size).outcome.read()

    def fit_outcomes(self) -> list[FitOutcome]:
        """Return the errors of the fit at each size through which the design has grown."""
        return [fit.outcome.read() for fit in self._fits]

    def traces(self) -> dict[str, Array]:
        """Return what the design's runs kept beside their outputs."""
        return read_traces(self._points[0], self._design.runs.ids)

    def earlier(self, result_type: type[R]) -> R:
        """Return the result of a task that this one builds on, or this task's own schedule."""
        work = self.job.work
        if isinstance(work, ScheduledTask) and result_type is work.schedule_type:
            return RecordFile(JobFolder(self._folder.path).schedule, result_type).read()
        for name in self.job.earlier:
            result = result_of(name, self._folder.problem.job(name).outcome.read())
            if isinstance(result, result_type):
                return result
        raise LookupError(f"no task under `builds_on` gives a {result_type.__name__}")

    @contextmanager
    def _solving(self, solver: Solver, stage: str) -> Iterator[Solver]:
        """Use a solver, and afterwards count its runs and list the failed ones under the name of a stage."""
        assert Need.MODEL in self.job.work.needs, "the task must list Need.MODEL among its needs"
        with solver:
            yield solver
        self.solved += solver.solved
        self.failed_runs[stage] |= solver.failed_runs

    @contextmanager
    def output_function(self, gradients: bool = False) -> Iterator[ModelFunction]:
        """Yield the model as a function of standard normal variables. The job's cores share an external one's runs."""
        # Snakemake puts a job's threads into this variable.
        workers = int(os.environ.get("OMP_NUM_THREADS", "1")) // self.spec.traits.threads
        with self._solving(Solver(self.problem, self.job.work.source, workers), self.job.work.label) as solver:
            yield ModelFunction(solver, gradients)

    def solve(self, proposal: Proposal) -> Runs:
        """Return the runs at some points. One whose outputs have other lengths than the design's has failed."""
        return self.solve_proposal(proposal, self._design.runs.usual_lengths())

    @contextmanager
    def _problem_with(self, given: dict[str, float]) -> Iterator[StoredProblem]:
        """Yield the problem whose constants have the given values. A few quick models are kept for later."""
        constants = {name: value for name, value in given.items() if name not in self.problem.spec.random_inputs}
        if not constants:
            yield self.problem
            return
        key = digest(constants)
        problem = self._with_constants.get(key) or ProblemWithConstants(self.problem, constants)
        if len(self._with_constants) < _KEPT_MODELS and self.spec.traits.is_vectorised:
            self._with_constants[key] = problem
        try:
            yield problem
        finally:
            if key not in self._with_constants:
                problem.close()

    def solve_proposal(self, proposal: Proposal, lengths: Lengths | None = None) -> Runs:
        """Return the runs at some points, with the proposal's given values in place of the study's."""
        points = ProposedPoints(self.problem, self.job.work.source, proposal)
        stage = self.job.work.label
        if points.given:
            stage += f" ({', '.join(f'{name} = {value:g}' for name, value in points.given.items())})"
        with (
            self._problem_with(points.given) as problem,
            self._solving(Solver(problem, points.source), stage) as solver,
        ):
            return solver.runs_by_id(points.ids, points.x, proposal.gradients, lengths)

    def gradients(self, proposal: Proposal) -> dict[str, Array]:
        """Return each output's gradients by the physical variables at some points, with NaN where there is none."""
        runs = self.solve(proposal.replaced(gradients=True))
        source = ProposedPoints(self.problem, self.job.work.source, proposal).source
        shape = (len(runs), self.problem.joint.size)
        stored = read_gradients(self._folder.problem.runs(gradient_source(source)), runs, shape)
        return {name: stored.get(name, np.full(shape, np.nan)) for name in self.spec.output_names}

    def earlier_proposals(self) -> list[Proposal]:
        """Return the points of all other loops of this type on this problem that have good runs in the store."""
        work = self.job.work
        loop = work.loop() if isinstance(work, RoundsTask) else work
        return solved_proposals(self.problem, work.source, loop.name, self.job.loop or self._folder.name)

    def compute_round(self, loop: Loop, file: RoundFile) -> Round:
        """Compute a round of a loop from the one before it, store it, and return it."""
        previous = None
        if file.number:
            previous = file.loop.round(file.number - 1).content(loop.round_type).read()
        content = loop.next_round(self, previous, file.number)
        keep_proposals(file.loop, loop.name, content.proposals)
        file.content().write(content)
        return content

    def rounds(self) -> list[Round]:
        """Return the rounds of the task's loop. A quick model's rounds have no jobs, and so are computed here."""
        task = self.job.work
        assert isinstance(task, RoundsTask) and self.job.loop
        loop = task.loop()

        def read_or_compute(file: RoundFile) -> Round:
            """Return a round from its file, or compute and store it if there is no file."""
            return file.content(loop.round_type).read() if file.path.exists() else self.compute_round(loop, file)

        folder = LoopFolder.of(self._folder.problem, self.job.loop)
        return [content for _, content in folder.rounds(task.max_runs, read_or_compute)]

    def variant(self, variant: ModelVariant) -> FinerProblem:
        """Return the problem with a finer model."""
        if variant not in self._variants:
            self._variants[variant] = FinerProblem(self.problem, self.job, variant)
        return self._variants[variant]

    def release(self, variant: ModelVariant) -> None:
        """Free the memory of a finer model, and end its process."""
        problem = self._variants.pop(variant, None)
        if problem is None:
            return
        problem.close()
        del problem
        if self.spec.traits.is_external or is_solid(self.problem.model):
            # A model and its samples refer to each other, and a solid is too large to wait for the next collection.
            gc.collect()

    def solve_variant(self, variant: ModelVariant, ids: Array, x: Array) -> Runs:
        """Return the runs of a finer model at the physical points x."""
        problem = self.variant(variant)
        source = problem.source(self._points[0].design.task.read().source)
        lengths = self._design.runs.usual_lengths() if variant == UNCHANGED_MODEL else None
        # A study of the finer model will want the gradients that this one wants.
        solver = Solver(problem, source, keep_gradients=self._design.gradients is not None)
        with self._solving(solver, f"{self.job.work.label} ({variant.name})"):
            return solver.runs_by_id(ids, x, lengths=lengths)

    @property
    def lacks_first_runs(self) -> bool:
        """Whether so many of the runs that the task starts from have failed that it cannot start."""
        needs_runs = self.job.start and not self.job.growing_fit
        return bool(needs_runs and self._design.reason_to_stop(self.failed_run_policy))

    def reason_for_no_surrogates(self) -> str | None:
        """Return why the surrogates that the task needs could not be fitted or validated, or None."""
        if self.job.growth is None:
            return None
        reason = self._fits[-1].outcome.read().stopped
        if reason is None and self._validation:
            return self._validation.reason_to_stop(self.failed_run_policy, "validation runs")
        return reason
