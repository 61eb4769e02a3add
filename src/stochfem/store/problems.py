"""A problem's folder in the store, as the jobs see it."""

import math
import time
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stochfem.errors import StudyStopped
from stochfem.fields.conditioning import Conditioning
from stochfem.fields.field import RandomField
from stochfem.fields.kernels import Kernel
from stochfem.fields.modes import ExponentialModes, NodalModes, ProductModes
from stochfem.models.base import Model
from stochfem.store.contents import FieldPictures, FieldSummaries
from stochfem.store.files import read_arrays, write_arrays
from stochfem.store.layout import ProblemFolder
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem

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
    folder: ProblemFolder, discretised: dict[str, RandomField], summaries: FieldSummaries, pictures: FieldPictures
) -> None:
    encoded = {
        name: {part.name: _encode(getattr(field, part.name)) for part in fields(field) if part.name != "moments"}
        for name, field in discretised.items()
    }
    write_arrays(folder.fields, {"fields": encoded, **summaries.plain(), **pictures.plain()})


class StoredProblem(BuiltProblem):
    """Its fields are those that the rule `fields` stored, so that every run sees the same modes."""

    def __init__(self, folder: ProblemFolder, spec: Problem | None = None) -> None:
        """`spec` may differ from the stored one in what changes no run, such as its labels."""
        super().__init__(spec or folder.task.read().problem)
        self.folder, self._checked = folder, -math.inf

    def require_unchanged(self) -> None:
        """A run of an edited model must not be stored under the old one's key. It looks once a second at most."""
        if time.monotonic() > self._checked + 1:
            if self.spec.key() != self.folder.key:
                raise StudyStopped("a file that the model reads was changed while the study ran; start the study again")
            self._checked = time.monotonic()

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        return self.spec.build_model()

    @cached_property
    def _without_readings(self) -> ProblemFolder:
        return self.folder.store.problem(self.spec.key(with_readings=False))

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
                **{key: _decode(value) for key, value in parts.items()},
            )
            for name, parts in read_arrays(self.folder.fields, ["fields"])["fields"].items()
        }

    @cached_property
    def terms(self) -> dict[str, int]:
        if not self.spec.fields:
            return {}
        return {name: field.terms for name, field in self.folder.field_summaries.read().summary.items()}
