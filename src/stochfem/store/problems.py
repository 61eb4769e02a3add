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
from stochfem.store.files import read_arrays, read_json
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem
from stochfem.study.validation import validate

_STORED_TYPES = {kind.__name__: kind for kind in (Kernel, ExponentialModes, NodalModes, ProductModes, Conditioning)}


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        return {"type": type(value).__name__, **{f.name: _encode(getattr(value, f.name)) for f in fields(value)}}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        return _STORED_TYPES[value["type"]](**{key: _decode(item) for key, item in value.items() if key != "type"})
    return [_decode(item) for item in value] if isinstance(value, list) else value


def encode_field(field: RandomField) -> dict[str, Any]:
    return {f.name: _encode(getattr(field, f.name)) for f in fields(field) if f.name != "moments"}


class StoredProblem(BuiltProblem):
    """Its fields are those that the rule `fields` stored, so that every run sees the same modes."""

    def __init__(self, folder: Path) -> None:
        super().__init__(validate(Problem, read_json(folder / "problem.json")["problem"]))
        self.folder, self._checked = folder, -math.inf

    @classmethod
    def of_task(cls, task: Path) -> "StoredProblem":
        return cls(task.parents[1])

    def require_unchanged(self) -> None:
        """A run of an edited model must not be stored under the old one's key. It looks once a second at most."""
        if time.monotonic() > self._checked + 1:
            if self.spec.key() != self.folder.name:
                raise StudyStopped("a file that the model reads was changed while the study ran; start the study again")
            self._checked = time.monotonic()

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        return self.spec.build_model()

    @cached_property
    def _run_folders(self) -> Path:
        return (self.folder.parent / self.spec.key(with_readings=False) / "folders").absolute()

    def run_folder(self, point_id: int) -> Path:
        return self._run_folders / f"{point_id:016x}"

    def prepared(self, key: str) -> Any:
        return read_arrays(self.folder / "fields.npz", [key])[key]

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        return {
            name: RandomField(
                moments=self.spec.fields[name].moments(parts["axes"], self.spec.constants),
                **{key: _decode(value) for key, value in parts.items()},
            )
            for name, parts in self.prepared("fields").items()
        }

    @cached_property
    def terms(self) -> dict[str, int]:
        return {name: field["terms"] for name, field in self.prepared("summary").items()}
