"""The memory, time and cores that a heavy rule asks for, from the size of its problem unless a study says."""

import math
from dataclasses import dataclass
from functools import cached_property

from stochfem.analyses.interface import MAX_DESIGN_VALUES, RoundsTask, Work
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import Footprint, ReadsFieldsAtPoints, footprint_of
from stochfem.study.schema import Study

CLUSTER_BATCHES = 50
# What Python and the libraries take, and what is assumed of a user's solver on a cluster.
_BASE_MB, _EXTERNAL_MB = 400, 4000
_MOST_MINUTES = 720
# For a field whose terms follow from its variance, until they are known.
_ASSUMED_TERMS = 300
# A cluster kills a job that overruns, and its cores may be slow.
_MEMORY_MARGIN, _TIME_MARGIN, _LEAST_MINUTES = 1.5, 4, 15


@dataclass
class Requests:
    """`studies` share a problem, and `finer` are the models that their budgets name.

    `cores` are those of a local run, or None on a cluster.
    """

    studies: list[Study]
    finer: list[ModelSpec]
    cores: int | None
    known_terms: dict[str, int]
    work: Work | None = None
    """The analysis's task whose jobs they are, if they are one's."""

    def of(self, rule: str, key: str) -> int:
        """`mem_mb`, `runtime` or `threads`."""
        if asked := max(getattr(getattr(study.resources, rule), key) or 0 for study in self.studies):
            return int(asked)
        return {"mem_mb": self._memory, "runtime": self._minutes, "threads": self._threads}[key](rule)

    @cached_property
    def _terms(self) -> int:
        fields = self.studies[0].fields
        return sum(self.known_terms.get(name) or field.terms or _ASSUMED_TERMS for name, field in fields.items())

    @cached_property
    def _variables(self) -> int:
        return len(self.studies[0].random_inputs) + self._terms

    @cached_property
    def _runs(self) -> int:
        """Repeated nodes of a grid count. A grid on the assumed terms would be refused, so they must be fewer."""
        runs = max(max(s.design.count(self._variables, largest=True), s.validation.size) for s in self.studies)
        return min(runs, MAX_DESIGN_VALUES // max(1, self._variables))

    @cached_property
    def _written(self) -> Footprint:
        return footprint_of(self.studies[0].model)

    @cached_property
    def _finest(self) -> Footprint:
        found = [footprint_of(self.studies[0].model, finest=True), *(footprint_of(model) for model in self.finer)]
        return max(found, key=lambda footprint: footprint.megabytes)

    def _threads(self, rule: str) -> int:
        model = self.studies[0].model
        if rule in ("fields", "fit"):
            return 1
        if rule == "error_budget":
            return max(own.traits.threads for own in (model, *self.finer))
        # An analysis that runs an external model itself shares the runs among all the local cores.
        if (
            rule != "solve"
            and not isinstance(self.work, RoundsTask)
            and model.traits.is_external
            and not model.traits.is_vectorised
        ):
            return max(model.traits.threads, self.cores or 1)
        return model.traits.threads

    def _memory(self, rule: str) -> int:
        """Locally it only limits how many jobs run at once, so it has no margin there."""
        megabytes = _BASE_MB + 50e-6 * self._runs * (self._variables + 2)
        if rule == "fit":
            # The candidates, their orthonormal basis and its triangle; or a few matrices of runs by runs.
            megabytes += min(2400, 0.25 * self._runs)
        else:
            own = self._finest if rule == "error_budget" else self._written
            values = own.effort.points * self._terms
            # The budget takes no finer mesh whose fields would be larger.
            values = min(values, max(100_000_000, self._written.effort.points * self._terms))
            megabytes += own.megabytes + 9e-6 * values + (600 if rule == "fields" and self._terms else 0)
        if self.cores:
            return math.ceil(megabytes)
        # The size of a user's solver, and of its vectors, is not known.
        least = (
            _EXTERNAL_MB
            if self.studies[0].model.traits.is_external or isinstance(self.studies[0].model, ReadsFieldsAtPoints)
            else 1000
        )
        return max(least, 100 * math.ceil(_MEMORY_MARGIN * megabytes / 100))

    def _solves(self, rule: str) -> float:
        """Of one job."""
        expected = self.work.expected_runs(self._variables) if self.work else None
        if expected is not None:
            return expected
        if rule == "solve":
            return max(self._runs / self.slots, 2 * min(self._runs, self.studies[0].model.traits.runs_per_job))
        return 5

    def _minutes(self, rule: str) -> int:
        effort = self._written.effort
        if rule == "fit":
            return math.ceil(max(120, min(_MOST_MINUTES, self._runs * self._variables / 10_000)))
        if rule != "fields" and self.studies[0].model.traits.is_external:
            return _MOST_MINUTES
        setup, run = effort.setup + 1e-7 * effort.points * self._terms, effort.run + 2e-9 * effort.points * self._terms
        if rule == "error_budget":
            # It spends about as much as the whole design.
            seconds = setup + self._finest.effort.setup + self._runs * run
        else:
            seconds = setup + self._solves(rule) * run + (self._terms if rule == "fields" else 0)
        # No solve is lost when a job runs out of time, whereas a partition refuses a request that is too long.
        return min(_MOST_MINUTES, _LEAST_MINUTES + math.ceil(_TIME_MARGIN * seconds / 60))

    @cached_property
    def slots(self) -> int:
        """The most jobs that share the solves of a design."""
        if asked := max(study.resources.batches or 0 for study in self.studies):
            return asked
        return max(1, self.cores // self.of("solve", "threads")) if self.cores else CLUSTER_BATCHES
