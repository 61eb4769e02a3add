"""Discretised fields as plain data, and the file fields.npz among a case's results, which needs nothing else."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from stochfem.numerics.fields.conditioning import Conditioning
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import ExponentialModes, NodalModes, PointModes, ProductModes
from stochfem.store.files import read_arrays, write_arrays
from stochfem.study.fields.spec import FieldSpec
from stochfem.study.parameter_formulas import FIELD_KEYS, ParameterScope
from stochfem.study.scalar_inputs import ScalarInputs
from stochfem.study.validation import validate

# The parts of a field that are not stored, since they follow from the study.
_PARTS_FROM_STUDY = ("moments", "translation")
# The dataclasses of which a field is made, by the names under which they are stored.
_STORED_TYPES = {
    kind.__name__: kind for kind in (Kernel, ExponentialModes, NodalModes, PointModes, ProductModes, Conditioning)
}


def _encode(value: Any) -> Any:
    """Return a part of a field as plain data for a file. A dataclass becomes a dict that names its type."""
    if is_dataclass(value):
        parts = {part.name: _encode(getattr(value, part.name)) for part in fields(value)}
        return {"type": type(value).__name__, **parts}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value: Any) -> Any:
    """Return the part of a field that some stored data describe. A dict becomes the dataclass that it names."""
    if isinstance(value, dict):
        parts = {key: _decode(item) for key, item in value.items() if key != "type"}
        return _STORED_TYPES[value["type"]](**parts)
    return [_decode(item) for item in value] if isinstance(value, list) else value


def encode_field(field: RandomField) -> dict[str, Any]:
    """Return those parts of a field that do not follow from the study, as plain data for a file."""
    return {
        part.name: _encode(getattr(field, part.name)) for part in fields(field) if part.name not in _PARTS_FROM_STUDY
    }


def decode_field(parts: Mapping[str, Any], spec: FieldSpec, constants: dict[str, float]) -> RandomField:
    """Return the field that has these stored parts, and the distribution that its keys in the study give."""
    return RandomField(
        moments=spec.moments(parts["axes"], constants),
        translation=spec.translation(),
        **{key: _decode(value) for key, value in parts.items()},
    )


def whole_fields(stored: Path, problem: Mapping[str, Any]) -> dict[str, Any]:
    """Return by name, as plain data, all that is needed to evaluate each field, with no reference to another file.

    `stored` is the problem's fields.npz in the store, and `problem` holds its keys as `Problem.problem` gives them.
    """
    constants = validate(ScalarInputs, {"inputs": problem.get("inputs", {})}).constants
    whole = {}
    for name, parts in read_arrays(stored, ["fields"])["fields"].items():
        # The observations are among the stored parts, and their files may be gone.
        keys = {key: value for key, value in problem["fields"][name].items() if key != "observations"}
        whole[name] = {"parts": parts, "keys": keys, "constants": constants}
    return whole


def field_from_whole(whole: Mapping[str, Any]) -> RandomField:
    """Return the field that one entry of `whole_fields` describes."""
    keys = ParameterScope(whole["constants"]).evaluated(whole["keys"], FIELD_KEYS)
    return decode_field(whole["parts"], validate(FieldSpec, keys), whole["constants"])


def publish_fields(path: Path, stored: Path, problem: Mapping[str, Any]) -> None:
    """Write the `whole_fields` of a problem to a file among the results, or remove that file if it has no fields."""
    if problem.get("fields"):
        write_arrays(path, {"fields": whole_fields(stored, problem)})
    else:
        path.unlink(missing_ok=True)
