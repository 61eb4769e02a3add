"""A problem's folder in the store, as the jobs see it."""

import math
import time
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stochfem.arrays import Array
from stochfem.errors import StudyStopped
from stochfem.fields.conditioning import Conditioning
from stochfem.fields.field import RandomField
from stochfem.fields.kernels import Kernel
from stochfem.fields.modes import ExponentialModes, NodalModes, ProductModes
from stochfem.models.base import Model
from stochfem.models.external.spec import ExternalModel
from stochfem.models.external.tracing.uses import Use
from stochfem.store.contents import FieldPictures, FieldSummaries
from stochfem.store.editions import Used
from stochfem.store.files import read_arrays, write_arrays
from stochfem.store.layout import ProblemFolder
from stochfem.store.tasks import ProblemTask
from stochfem.study.built import BuiltProblem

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
    prepared = dict(problem.prepared) if problem.spec.model.has_bounds else {}
    write_arrays(folder.fields, {"fields": encoded, "prepared": prepared, **summaries.plain(), **pictures.plain()})


def _changed(what: str) -> StudyStopped:
    return StudyStopped(f"{what} was changed while the study ran; start the study again")


class StoredProblem(BuiltProblem):
    """Its fields are those that the rule `fields` stored, so that every run sees the same modes."""

    # Whether it is one of the error budget's, whose runs are solved one at a time.
    for_budget = False

    def __init__(self, folder: ProblemFolder, task: ProblemTask | None = None) -> None:
        """`task` may differ from the stored one in what changes no run, such as its labels."""
        self.folder, self.task = folder, task or folder.task.read()
        super().__init__(self.task.problem)
        self._due, self._noted = -math.inf, set[Use]()

    def require_unchanged(self) -> None:
        """An edited model's run must not be stored under the old key. Looking takes 5 % of the time at most."""
        if (began := time.monotonic()) > self._due:
            if self.task.naming.key(self.spec) != self.folder.key:
                raise _changed("a file that the model reads")
            self._due = began + 20 * (time.monotonic() - began)

    def record_uses(self) -> None:
        """Called before runs are stored, so that none is ever stored without what it rests on."""
        if not isinstance(self.model, ExternalModel):
            return
        self.require_unchanged()
        if new := [use for use in self.model.uses() if use not in self._noted]:
            family, edition = self.folder.store.family(self._family), self.task.naming.edition
            recorded = {use for used in family.read(edition) for use in used.uses}
            fixed = {use.path: use.state for use in recorded if use.kind in ("code", "listed")}
            for use in new:
                if use.kind in ("code", "listed") and fixed.setdefault(use.path, use.state) != use.state:
                    raise _changed(use.path)
            if unknown := [use for use in new if use not in recorded]:
                family.file(edition, used := Used.now(self.task.home, unknown)).write(used)
            self._noted.update(new)

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        return self.spec.build_model()

    @cached_property
    def _family(self) -> str:
        return self.task.naming.family(self.spec)

    @cached_property
    def _without_readings(self) -> ProblemFolder:
        return self.folder.store.problem(self.task.naming.folders_key(self.spec))

    def run_folder(self, point_id: int) -> Path:
        """Where an external model keeps the files of a run."""
        return self._without_readings.run_folder(point_id).absolute()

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
