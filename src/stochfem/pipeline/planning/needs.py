"""The memory, time and cores that heavy jobs ask for, estimated from the problem's size unless a study sets them."""

import math
from dataclasses import dataclass
from functools import cached_property

from stochfem.analyses.error_budget.costs import MOST_MODE_VALUES
from stochfem.analyses.interface import MAX_DESIGN_VALUES, RoundsTask, Work
from stochfem.core.processes import available_megabytes
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import Footprint, ReadsFieldsAtPoints, StageMemory, footprint_of
from stochfem.study.schema import Study

# On a cluster, the runs of a design are shared among at most this many jobs, unless a study sets `resources.batches`.
CLUSTER_BATCHES = 50
# The number of terms that is assumed for a field which gives a share of the variance, until the field is discretised.
_ASSUMED_TERMS = 300
# A cluster kills a job that overruns its request, and its cores may be slow, so the estimates are multiplied by these.
_MEMORY_MARGIN = 1.5
_TIME_MARGIN = 4
# An estimate that is known to be close needs only this margin.
_CLOSE_MEMORY_MARGIN = 1.15

# The memory of a job, in megabytes, is the sum of: Python with its libraries;
BASE_MB = 400
# each number of the design, and in a fit of a map over the mesh, which is held in several copies;
_MB_PER_DESIGN_VALUE = 50e-6
# the value of each of the fields' modes at each point of the model;
MB_PER_MODE_VALUE = 9e-6
# and, while the fields are discretised, their eigenvalue problem.
_EIGENPROBLEM_MB = 600
# A fit holds the candidate terms with their QR factors, or a few square matrices with a row for each run.
_FIT_MB_PER_RUN = 0.25
_MAX_FIT_MB = 2400
# The least that is asked of a cluster, and the least where the size of a user's solver and its vectors is not known.
_MIN_CLUSTER_MB = 1000
_MIN_EXTERNAL_MB = 4000

# Every job gets this long on top of its estimate, for starting and for slow disks.
_MIN_MINUTES = 15
# No solved run is lost when a job runs out of time, whereas a cluster's partition refuses a request that is too long.
_MAX_MINUTES = 720
# A fit's time is hard to foresee. It gets a generous minimum, or more in proportion to the size of the design.
_MIN_FIT_MINUTES = 120
_FITTED_VALUES_PER_MINUTE = 10_000
# The seconds to compute one mode at one point, and to add it to a field in one run.
_SETUP_SECONDS_PER_MODE_VALUE = 1e-7
_RUN_SECONDS_PER_MODE_VALUE = 2e-9
# The runs that are assumed for a job with no estimate of its own, such as the review at the means.
_ASSUMED_RUNS = 5


@dataclass
class Requests:
    """The resources that the jobs of one problem ask for.

    A `rule` in its methods is a key under a study's `resources`, such as `fields`, `solve`, `fit` or `error_budget`.
    The rule `review` shares the key `fields`.
    """

    studies: list[Study]
    """The studies of the cases that share the problem."""
    finer: list[ModelSpec]
    """The models that the studies list under `error_budget.finer`."""
    cores: int | None
    """The cores of a local run, or None on a cluster."""
    known_terms: dict[str, int]
    """The number of terms of each field that has been discretised."""
    work: Work | None = None
    """The task or loop, if these are the jobs of an analysis."""

    def amount(self, rule: str, key: str) -> int:
        """Return the `mem_mb`, `runtime` or `threads` of a rule's jobs: the most that a study sets, or an estimate."""
        section = "fields" if rule == "review" else rule
        requested = max(getattr(getattr(study.resources, section), key) or 0 for study in self.studies)
        if key == "mem_mb" and self.cores and rule != "fit" and self._footprint.stages:
            # A cluster enforces a request, but here one that is too small would let too many jobs run at once.
            return max(requested, self.estimated_megabytes(rule))
        if requested:
            return int(requested)
        if key == "mem_mb":
            return self.estimated_megabytes(rule)
        return self._minutes(section) if key == "runtime" else self._threads(section)

    @property
    def light_megabytes(self) -> int:
        """The memory of a job that makes no run. It counts only if the job may build a large model for its shape."""
        stages = self._footprint.stages
        return math.ceil(BASE_MB + stages.building) if stages and self.cores and self._field_terms else 0

    @cached_property
    def max_batches(self) -> int:
        """The largest number of jobs among which the runs of a design are shared."""
        requested = max(study.resources.batches or 0 for study in self.studies)
        if requested:
            return requested
        if self.cores:
            jobs = self.cores // self.amount("solve", "threads")
            if self._footprint.stages:
                # Each job factorises the matrix at the means, so there are no more than can run at once. The fields
                # are left out, since the batches must not change once their terms are known.
                jobs = min(jobs, int(available_megabytes() / (BASE_MB + self._footprint.stages.solving)))
            return max(1, jobs)
        return CLUSTER_BATCHES

    @property
    def _model(self) -> ModelSpec:
        """The model that the studies share."""
        return self.studies[0].model

    @cached_property
    def _field_terms(self) -> int:
        """The number of terms of all the fields together, with an assumed number for any that is not yet known."""
        fields = self.studies[0].fields
        return sum(self.known_terms.get(name) or field.terms or _ASSUMED_TERMS for name, field in fields.items())

    @cached_property
    def _variables(self) -> int:
        """The number of random variables: the random inputs and the fields' terms."""
        return len(self.studies[0].random_inputs) + self._field_terms

    @cached_property
    def _design_runs(self) -> int:
        """The number of runs in the largest design or validation set, in which a grid's repeated nodes count."""
        design_runs = max(study.design.count(self._variables, largest=True) for study in self.studies)
        validation_runs = max(study.validation.size for study in self.studies)
        # The assumed terms can make a grid seem so large that it would be refused. The true one must be smaller.
        allowed_runs = MAX_DESIGN_VALUES // max(1, self._variables)
        return min(max(design_runs, validation_runs), allowed_runs)

    @cached_property
    def _footprint(self) -> Footprint:
        """The estimated time and memory of the model on the study's own mesh."""
        return footprint_of(self._model)

    @cached_property
    def _longest_map(self) -> int:
        """The number of components of the longest output over the whole mesh."""
        return self._model.longest_map()

    @cached_property
    def _finest_footprint(self) -> Footprint:
        """The estimated time and memory of the largest model that the error budget may solve."""
        finest = footprint_of(self._model, finest=True)
        footprints = [finest, *finest.finer, *(footprint_of(model) for model in self.finer)]
        return max(footprints, key=lambda footprint: footprint.megabytes)

    def _threads(self, rule: str) -> int:
        """Return the number of threads that a job of this rule needs."""
        traits = self._model.traits
        if rule in ("fields", "fit"):
            return 1
        if rule == "error_budget":
            return max(model.traits.threads for model in (self._model, *self.finer))
        # An analysis that runs an external model itself shares the runs among all the local cores.
        makes_runs_itself = rule != "solve" and not isinstance(self.work, RoundsTask)
        if makes_runs_itself and traits.is_external and not traits.is_vectorised:
            return max(traits.threads, self.cores or 1)
        return traits.threads

    def _mode_values(self, footprint: Footprint) -> int:
        """Return the number of values that the fields' modes have at a model's points."""
        return footprint.effort.points * self._field_terms

    def _solving_megabytes(self, footprint: Footprint) -> float:
        """Return the memory that a model takes with its fields, in a job that only solves it."""
        model = footprint.stages.solving if footprint.stages else footprint.megabytes
        return model + MB_PER_MODE_VALUE * self._mode_values(footprint)

    def _budget_footprints(self) -> list[Footprint]:
        """Return the estimates for the other models that the error budget may solve, of a model with close ones."""
        if self.finer:
            return [footprint_of(model) for model in self.finer]
        return [footprint for footprint in self._footprint.finer if self._mode_values(footprint) <= MOST_MODE_VALUES]

    def _close_megabytes(self, rule: str, stages: StageMemory) -> float:
        """Return the memory of the model and its fields in a job of this rule, from a model's close estimates."""
        if rule == "fields":
            return stages.building + (_EIGENPROBLEM_MB if self._field_terms else 0)
        solving = self._solving_megabytes(self._footprint)
        if rule in ("review", "model_reliability", "updating"):
            return solving + self._footprint.megabytes - stages.solving
        # The study's own model is built while the others are solved, one at a time, and is itself solved last.
        others = self._budget_footprints() if rule == "error_budget" else []
        return max([solving, *(stages.building + self._solving_megabytes(other) for other in others)])

    def _model_megabytes(self, rule: str) -> float:
        """Return the estimated memory that the model and its fields take in a job of this rule."""
        if self._footprint.stages:
            return self._close_megabytes(rule, self._footprint.stages)
        footprint = self._finest_footprint if rule == "error_budget" else self._footprint
        max_mode_values = max(MOST_MODE_VALUES, self._mode_values(self._footprint))
        mode_values = min(self._mode_values(footprint), max_mode_values)
        modes = MB_PER_MODE_VALUE * mode_values
        eigenproblem = _EIGENPROBLEM_MB if rule in ("fields", "review") and self._field_terms else 0
        return footprint.megabytes + modes + eigenproblem

    def estimated_megabytes(self, rule: str) -> int:
        """Return the memory to ask for a job of this rule. On a cluster it has a margin, and is rounded up to 100 MB.

        In a local run the request only limits how many jobs run at once, so it needs no margin.
        """
        megabytes = BASE_MB + _MB_PER_DESIGN_VALUE * self._design_runs * (self._variables + 2)
        if rule == "fit":
            megabytes += min(_MAX_FIT_MB, _FIT_MB_PER_RUN * self._design_runs)
            megabytes += _MB_PER_DESIGN_VALUE * self._design_runs * self._longest_map
        else:
            megabytes += self._model_megabytes(rule)
        if self.cores:
            return math.ceil(megabytes)
        has_unknown_size = self._model.traits.is_external or isinstance(self._model, ReadsFieldsAtPoints)
        minimum = _MIN_EXTERNAL_MB if has_unknown_size else _MIN_CLUSTER_MB
        margin = _CLOSE_MEMORY_MARGIN if rule != "fit" and self._footprint.stages else _MEMORY_MARGIN
        return max(minimum, 100 * math.ceil(margin * megabytes / 100))

    def _runs_per_job(self, rule: str) -> float:
        """Return about how many runs one job of this rule solves."""
        expected = self.work.expected_runs(self._variables) if self.work else None
        if expected is not None:
            return expected
        if rule == "solve":
            # A small design is cut into fewer batches, each with up to twice the model's smallest share of runs.
            small_batch = 2 * min(self._design_runs, self._model.traits.runs_per_job)
            return max(self._design_runs / self.max_batches, small_batch)
        return _ASSUMED_RUNS

    def _minutes(self, rule: str) -> int:
        """Return the time limit, in minutes and with a margin, to ask for a job of this rule."""
        if rule == "fit":
            minutes = self._design_runs * self._variables / _FITTED_VALUES_PER_MINUTE
            return math.ceil(max(_MIN_FIT_MINUTES, min(_MAX_MINUTES, minutes)))
        if rule != "fields" and self._model.traits.is_external:
            return _MAX_MINUTES
        effort = self._footprint.effort
        setup_seconds = effort.setup + _SETUP_SECONDS_PER_MODE_VALUE * effort.points * self._field_terms
        run_seconds = effort.run + _RUN_SECONDS_PER_MODE_VALUE * effort.points * self._field_terms
        if rule == "error_budget":
            # The error budget spends about as much time as the whole design.
            seconds = setup_seconds + self._finest_footprint.effort.setup + self._design_runs * run_seconds
        else:
            seconds = setup_seconds + self._runs_per_job(rule) * run_seconds
        if rule == "fields":
            # The eigenvalue problem is given a second for each term.
            seconds += self._field_terms
        return min(_MAX_MINUTES, _MIN_MINUTES + math.ceil(_TIME_MARGIN * seconds / 60))
