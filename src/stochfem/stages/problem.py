"""A problem's folder in the store, as the jobs see it."""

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
from stochfem.models.base import Model, Sample
from stochfem.probability.joint import Joint
from stochfem.stages.files import read_arrays, read_json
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


class StoredProblem:
    """Everything is read when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.spec = validate(Problem, read_json(folder / "problem.json")["problem"])

    @classmethod
    def of_task(cls, task: Path) -> "StoredProblem":
        return cls(task.parents[1])

    def require_unchanged(self) -> None:
        """A run of an edited model must not be stored under the old one's key."""
        if self.spec.key() != self.folder.name:
            raise StudyStopped("a file that the model reads was changed while the study ran; start the study again")

    @cached_property
    def model(self) -> Model:
        self.require_unchanged()
        return self.spec.build_model()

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

    @cached_property
    def joint(self) -> Joint:
        return self.spec.joint(self.terms)

    def sample(self, x: Array) -> Sample:
        """For one physical point of shape (variables,), or for several."""
        return sample_of(self.spec, self.joint, self.fields, x)


def sample_of(spec: Problem, joint: Joint, random_fields: dict[str, RandomField], x: Array) -> Sample:
    scalars = joint.size - sum(map(len, joint.fields.values()))
    values: dict[str, Any] = spec.constants | dict(zip(joint.names[:scalars], x.T, strict=False))
    values |= {name: x[..., columns[0] : columns[-1] + 1] for name, columns in joint.fields.items()}
    return Sample(values, random_fields, len(x) if x.ndim == 2 else None)
