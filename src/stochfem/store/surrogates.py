"""Surrogates in a file that needs nothing else to predict."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from stochfem.chaos.expansion import Expansion
from stochfem.chaos.exponential import Exponential
from stochfem.chaos.indices import Terms
from stochfem.formula import Formula
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint
from stochfem.probability.polynomials import Family
from stochfem.store.files import read_arrays, write_arrays
from stochfem.study.inputs import Uncertain
from stochfem.study.validation import validate
from stochfem.surrogates.narx import Narx, Structure
from stochfem.surrogates.scalar import Errors, Surrogate
from stochfem.surrogates.vector import VectorSurrogate

Fitted = Surrogate | VectorSurrogate


def errors_of(surrogate: Fitted, with_cv: bool = True) -> dict[str, float | None]:
    error = surrogate.error
    return {
        "loo": error.loo,
        "cv": error.cv if with_cv else None,
        "validation": error.validation,
        "r2": error.r2,
        "q2": error.q2,
    }


def _encode_expansion(expansion: Expansion) -> dict[str, Any]:
    return {
        "variables": expansion.terms.variables,
        "degrees": expansion.terms.degrees,
        "coefficients": expansion.coefficients,
    }


def _encode_germs(germs: Germs) -> dict[str, Any]:
    families = list(dict.fromkeys(germs.families))
    return {
        "families": [{"name": family.name, "a": family.a, "b": family.b} for family in families],
        "family_of_variable": np.array([families.index(family) for family in germs.families]),
    }


def _decode_germs(stored: dict[str, Any], joint: Joint) -> Germs:
    distinct = [Family(**family) for family in stored["families"]]
    return Germs(joint, [distinct[i] for i in stored["family_of_variable"]])


def _encode(surrogate: Fitted, with_cv: bool, with_draws: bool = True) -> dict[str, Any]:
    common = {"details": surrogate.details, "error": errors_of(surrogate, with_cv)}
    if isinstance(surrogate, VectorSurrogate):
        scores = [_encode(score, with_cv=False, with_draws=False) for score in surrogate._scores]
        return common | {"kind": "vector", "centre": surrogate._centre, "modes": surrogate._modes, "scores": scores}
    logarithm = surrogate._logarithm
    return {
        "kind": "scalar",
        **common,
        **_encode_germs(surrogate._germs),
        "expansion": _encode_expansion(surrogate._expansion),
        "logarithm": logarithm and vars(logarithm) | {"exponent": _encode_expansion(logarithm.exponent)},
        "draws": surrogate._draws() if with_draws else None,
    }


def _decode(stored: dict[str, Any], joint: Joint) -> Fitted:
    cv = stored["error"].pop("cv")
    errors = Errors(**stored["error"], _cross_validate=lambda: cv)
    if stored["kind"] == "vector":
        scores = [cast(Surrogate, _decode(score, joint)) for score in stored["scores"]]
        return VectorSurrogate(stored["centre"], stored["modes"], scores, errors, stored["details"])
    germs = _decode_germs(stored, joint)

    def expansion(parts: dict[str, Any]) -> Expansion:
        return Expansion(germs.families, Terms(parts["variables"], parts["degrees"]), parts["coefficients"])

    logarithm = stored["logarithm"] and Exponential(
        **stored["logarithm"] | {"exponent": expansion(stored["logarithm"]["exponent"])}
    )
    return Surrogate(
        germs, expansion(stored["expansion"]), errors, stored["details"], logarithm, lambda: stored["draws"]
    )


def _encode_narx(narx: Narx) -> dict[str, Any]:
    equations = {
        name: e if isinstance(e, str) else [term.text for term in e] for name, e in narx._structure.equations.items()
    }
    parts = {"chaos": vars(narx._chaos), "coefficients": narx._coefficients, "limits": narx._limits}
    return _encode_germs(narx._germs) | parts | {"structure": vars(narx._structure) | {"equations": equations}}


def _decode_narx(stored: dict[str, Any], joint: Joint) -> Narx:
    equations = {
        name: e if isinstance(e, str) else list(map(Formula.parse, e))
        for name, e in stored["structure"]["equations"].items()
    }
    structure = Structure(**stored["structure"] | {"equations": equations})
    return Narx(
        _decode_germs(stored, joint), Terms(**stored["chaos"]), structure, stored["coefficients"], stored["limits"]
    )


def write_surrogates(
    path: Path,
    inputs: Uncertain,
    field_terms: dict[str, int],
    surrogates: dict[str, Fitted],
    with_cv: bool,
    narx: Narx | None,
) -> None:
    write_arrays(
        path,
        {
            "inputs": {key: value for key, value in inputs.plain().items() if key in Uncertain.model_fields},
            "field_terms": field_terms,
            "narx": narx and _encode_narx(narx),
            "outputs": {name: _encode(surrogate, with_cv) for name, surrogate in surrogates.items()},
        },
    )


def _read(path: Path, key: str) -> tuple[Any, Joint]:
    content = read_arrays(path, ["inputs", "field_terms", key])
    return content[key], validate(Uncertain, content["inputs"]).joint(content["field_terms"])


def read_surrogates(path: Path) -> dict[str, Fitted]:
    outputs, joint = _read(path, "outputs")
    return {name: _decode(stored, joint) for name, stored in outputs.items()}


def read_narx(path: Path) -> Narx | None:
    stored, joint = _read(path, "narx")
    return _decode_narx(stored, joint) if stored else None
