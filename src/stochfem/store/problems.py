"""A problem as the jobs see it: with the fields that are stored in its folder, and the places of its runs' files."""

import math
import os
import re
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from stochfem.core.arrays import Array
from stochfem.core.digests import short_hash
from stochfem.models.base import LOG, Model
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, with_run_settings
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.external.tracing.watcher import Observed
from stochfem.models.kinds import supports
from stochfem.models.protocols import NeedsPreparation
from stochfem.numerics.fields.field import RandomField
from stochfem.store.contents import FailedRun, FieldPictures, FieldSummaries
from stochfem.store.editions import Family
from stochfem.store.fields import decode_field, encode_field
from stochfem.store.files import read_arrays, write_arrays
from stochfem.store.layout import HASH, ProblemFolder
from stochfem.store.scratch_lock import ScratchLock
from stochfem.store.tasks import FINER, ProblemTask, RunSettings, holds_plain_runs
from stochfem.store.use_recorder import UseRecorder, changed_while_running
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem

T = TypeVar("T")
# After a look at the model's files, the next waits this many times as long as it took, so looks cost 5 % at most.
_PAUSE_BETWEEN_CHECKS = 20


def write_fields(
    folder: ProblemFolder, problem: BuiltProblem, summaries: FieldSummaries, pictures: FieldPictures
) -> None:
    """Write a problem's fields.npz: its discretised fields, their summaries and pictures, and any prepared arrays."""
    encoded = {name: encode_field(field) for name, field in problem.fields.items()}
    prepared = dict(problem.prepared) if supports(problem.spec.model, NeedsPreparation) else {}
    write_arrays(folder.fields, {"fields": encoded, "prepared": prepared, **summaries.plain(), **pictures.plain()})


class StoredProblem(BuiltProblem):
    """A problem whose fields are read from its folder in the store, so that every run sees the same modes."""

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
        self._next_check = -math.inf

    @property
    def keyed_spec(self) -> Problem:
        """The settings from which the key of its folder follows."""
        return self.spec

    def require_unchanged(self) -> None:
        """Raise an error if a file that the model reads has changed, so that the problem no longer has its key.

        An edited model's run must not be stored under the old key. A call soon after the last one checks nothing.
        """
        began = time.monotonic()
        if began > self._next_check:
            if self.task.naming.key(self.keyed_spec) != self.folder.key:
                raise changed_while_running("a file that the model reads")
            self._next_check = began + _PAUSE_BETWEEN_CHECKS * (time.monotonic() - began)

    def record_uses(self) -> None:
        """Record the files and software that a user's model has used so far. For a built-in model, do nothing.

        It is called before runs are stored, so that none lacks its record.
        """
        if isinstance(self.model, UserCodeModel):
            self.require_unchanged()
            self._recorder.record(self.model.observed())

    @cached_property
    def _recorder(self) -> UseRecorder:
        """The recorder that writes down what a user's model has used, for this problem's edition."""
        assert isinstance(self.spec.model, RunsUserCode)
        return UseRecorder(self.family, self.task.naming.edition, self.task.home, self.spec.model.unwatched)

    def solve_in_isolation(self, solve: Callable[[], T]) -> T:
        """Call `solve` so that it shares no scratch file with a parallel run, and return its result."""
        return self._scratch_lock.run(solve) if self._scratch_lock else solve()

    @cached_property
    def _scratch_lock(self) -> ScratchLock | None:
        """The lock that keeps runs apart if they write the same files, or None if they share no working folder."""
        folder = self.spec.model.shared_folder() if isinstance(self.spec.model, RunsUserCode) else None
        if folder is None:
            return None
        model = self.model
        assert isinstance(model, UserCodeModel)

        def report(files: set[str]) -> None:
            """Record that parallel runs would share these files."""
            self._recorder.record(Observed([FileUse.fact("shared", path) for path in sorted(files)]))

        # Variants with other inputs, and finer models, run the same code in the same folder.
        return ScratchLock(
            self.folder.store.scratch_lock(short_hash(str(folder))),
            lambda: model.watcher.scratch_files,
            report,
        )

    @cached_property
    def model(self) -> Model:
        """The model, which is built on first use, after a check that its files are unchanged."""
        self.require_unchanged()
        return self.spec.build_model()

    @cached_property
    def family(self) -> Family:
        """The records of all this problem's editions, which differ only in the files and software that they used."""
        return self.folder.store.family(self.task.naming.family(self.keyed_spec))

    @cached_property
    def _folder_of_run_files(self) -> ProblemFolder:
        """The problem folder that holds an external model's files, shared by problems that read them differently."""
        return self.folder.store.problem(self.task.naming.folders_key(self.keyed_spec))

    def run_folder(self, point_id: int, source: str = "") -> Path:
        """Return the absolute path of the folder in which an external model keeps the files of a run.

        A `source` whose runs take the fields of another problem has folders of its own, since a point means another
        realisation there.
        """
        other_problem = re.fullmatch(f"{FINER}-({HASH})", source)
        if other_problem:
            point_id = (point_id + int(other_problem[1], 16)) % 2**64
        return self._folder_of_run_files.run_folder(point_id).absolute()

    def claims_file(self, source: str) -> Path:
        """Return the file in which parallel jobs claim the points of a source, so that no point is solved twice.

        All the sources that solve one and the same model share it.
        """
        key = self._folder_of_run_files.key if self.spec.model.traits.is_external else self.folder.key
        return self.folder.store.claims(key if holds_plain_runs(source) else f"{key}-{source}")

    @property
    def repeats_points(self) -> bool:
        """Whether many points of a sample are one run: every input is discrete, and the model has no noise."""
        is_discrete = not self.spec.fields and len(self.spec.discrete) == len(self.spec.random_inputs)
        return is_discrete and not self.has_noise

    def failed_run(self, point_id: int, x: Array, reason: str) -> FailedRun:
        """Return the record of a failed run: its reason, its physical point and the path of any log."""
        relative_log = ""
        if self.spec.model.traits.is_external:
            log = self.run_folder(point_id) / LOG
            if log.exists():
                relative_log = os.path.relpath(log, self.folder.store.results)
        return FailedRun(reason=reason, x=x[: self.joint.size].tolist(), log=relative_log)

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        """The discretised random fields, as the rule `fields` stored them."""
        if not self.spec.fields:
            return {}
        stored = read_arrays(self.folder.fields, ["fields"])["fields"]
        return {
            name: decode_field(parts, self.spec.fields[name], self.spec.constants) for name, parts in stored.items()
        }

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        """The stored arrays that the model has computed once for all its runs."""
        return dict(read_arrays(self.folder.fields, ["prepared"])["prepared"])

    @cached_property
    def terms(self) -> dict[str, int]:
        """The number of terms of each field, which is read without loading its modes."""
        if not self.spec.fields:
            return {}
        return {name: field.terms for name, field in self.folder.field_summaries.read().summary.items()}
