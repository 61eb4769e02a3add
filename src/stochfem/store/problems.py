"""A problem's folder in the store, as the jobs see it."""

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from stochfem.core.arrays import Array
from stochfem.core.digests import short_hash
from stochfem.models.base import LOG, Model
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, with_run_settings
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.external.tracing.watcher import Observed
from stochfem.models.kinds import supports
from stochfem.models.protocols import NeedsPreparation
from stochfem.numerics.fields.conditioning import Conditioning
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import ExponentialModes, NodalModes, ProductModes
from stochfem.store.contents import FailedRun, FieldPictures, FieldSummaries
from stochfem.store.editions import Family
from stochfem.store.files import read_arrays, write_arrays
from stochfem.store.layout import ProblemFolder
from stochfem.store.scratch_lock import ScratchLock
from stochfem.store.tasks import ProblemTask, RunSettings, holds_plain_runs
from stochfem.store.use_recorder import UseRecorder, changed_while_running
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem

T = TypeVar("T")
# The parts of a field that come from the study.
_STATED = ("moments", "translation")
_STORED_TYPES = {kind.__name__: kind for kind in (Kernel, ExponentialModes, NodalModes, ProductModes, Conditioning)}


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        return {"type": type(value).__name__, **{f.name: _encode(getattr(value, f.name)) for f in fields(value)}}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        return _STORED_TYPES[value["type"]](**{key: _decode(item) for key, item in value.items() if key != "type"})
    return [_decode(item) for item in value] if isinstance(value, list) else value


def write_fields(
    folder: ProblemFolder, problem: BuiltProblem, summaries: FieldSummaries, pictures: FieldPictures
) -> None:
    encoded = {
        name: {part.name: _encode(getattr(field, part.name)) for part in fields(field) if part.name not in _STATED}
        for name, field in problem.fields.items()
    }
    prepared = dict(problem.prepared) if supports(problem.spec.model, NeedsPreparation) else {}
    write_arrays(folder.fields, {"fields": encoded, "prepared": prepared, **summaries.plain(), **pictures.plain()})


class StoredProblem(BuiltProblem):
    """Its fields are those that the rule `fields` stored, so that every run sees the same modes."""

    # Whether it is one of the error budget's, whose runs are solved one at a time.
    for_budget = False

    def __init__(
        self, folder: ProblemFolder, task: ProblemTask | None = None, settings: RunSettings | None = None
    ) -> None:
        """Open a stored problem, with the given `settings` for running it in place of the stored ones.

        `task` may differ from the stored one in what changes no run, such as its labels.
        """
        self.folder = folder
        self.task = task or folder.task.read()
        spec = self.task.problem
        if settings is not None:
            spec = spec.model_copy(update={"model": with_run_settings(spec.model, settings)})
        super().__init__(spec)
        self._due = -math.inf

    @property
    def keyed_spec(self) -> Problem:
        """The settings from which the key of its folder follows."""
        return self.spec

    def require_unchanged(self) -> None:
        """An edited model's run must not be stored under the old key. Looking takes 5 % of the time at most."""
        if (began := time.monotonic()) > self._due:
            if self.task.naming.key(self.keyed_spec) != self.folder.key:
                raise changed_while_running("a file that the model reads")
            self._due = began + 20 * (time.monotonic() - began)

    def record_uses(self) -> None:
        """Record what a user's model has used. It is called before runs are stored, so that none lacks its record."""
        if isinstance(self.model, UserCodeModel):
            self.require_unchanged()
            self._recorder.record(self.model.observed())

    @cached_property
    def _recorder(self) -> UseRecorder:
        assert isinstance(self.spec.model, RunsUserCode)
        return UseRecorder(self.family, self.task.naming.edition, self.task.home, self.spec.model.unwatched)

    def undisturbed(self, solve: Callable[[], T]) -> T:
        """Return the result of a call of the model that has shared no scratch file with a parallel run."""
        return self._scratch_lock.run(solve) if self._scratch_lock else solve()

    @cached_property
    def _scratch_lock(self) -> ScratchLock | None:
        folder = self.spec.model.shared_folder() if isinstance(self.spec.model, RunsUserCode) else None
        if folder is None:
            return None
        model = self.model
        assert isinstance(model, UserCodeModel)

        def report(files: set[str]) -> None:
            self._recorder.record(Observed([FileUse.fact("shared", path) for path in sorted(files)]))

        # Variants with other inputs, and finer models, run the same code in the same folder.
        return ScratchLock(
            self.folder.store.scratch_lock(short_hash(str(folder))),
            lambda: model.watcher.scratch_files,
            report,
        )

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        return self.spec.build_model()

    @cached_property
    def family(self) -> Family:
        return self.folder.store.family(self.task.naming.family(self.keyed_spec))

    @cached_property
    def _without_readings(self) -> ProblemFolder:
        return self.folder.store.problem(self.task.naming.folders_key(self.keyed_spec))

    def run_folder(self, point_id: int) -> Path:
        """Where an external model keeps the files of a run."""
        return self._without_readings.run_folder(point_id).absolute()

    def claims_file(self, source: str) -> Path:
        """Return the file of claims for a source. All the sources that solve one and the same model share it."""
        key = self._without_readings.key if self.spec.model.traits.is_external else self.folder.key
        return self.folder.store.claims(key if holds_plain_runs(source) else f"{key}-{source}")

    @property
    def repeats_points(self) -> bool:
        """Whether many points of a sample are one run: every input is discrete, and the model has no noise."""
        is_discrete = not self.spec.fields and len(self.spec.discrete) == len(self.spec.random_inputs)
        return is_discrete and not self.has_noise

    def failed_run(self, point_id: int, x: Array, reason: str) -> FailedRun:
        log = self.run_folder(point_id) / LOG if self.spec.model.traits.is_external else None
        path = os.path.relpath(log, self.folder.store.results) if log and log.exists() else ""
        return FailedRun(reason=reason, x=x[: self.joint.size].tolist(), log=path)

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        if not self.spec.fields:
            return {}
        return {
            name: RandomField(
                moments=self.spec.fields[name].moments(parts["axes"], self.spec.constants),
                translation=self.spec.fields[name].translation(),
                **{key: _decode(value) for key, value in parts.items()},
            )
            for name, parts in read_arrays(self.folder.fields, ["fields"])["fields"].items()
        }

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        return dict(read_arrays(self.folder.fields, ["prepared"])["prepared"])

    @cached_property
    def terms(self) -> dict[str, int]:
        if not self.spec.fields:
            return {}
        return {name: field.terms for name, field in self.folder.field_summaries.read().summary.items()}
