"""Surrogates in a file that needs nothing else to predict."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from stochfem.analyses.context import Fits
from stochfem.core.formula import Formula
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.exponential import Exponential
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import Family
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.narx import NarxFit, Structure
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors, MeasuredErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit
from stochfem.store.files import read_arrays, write_arrays
from stochfem.study.inputs import Uncertain
from stochfem.study.validation import validate


def _encode_expansion(expansion: Expansion) -> dict[str, Any]:
    return {
        "variables": expansion.terms.variables,
        "degrees": expansion.terms.degrees,
        "coefficients": expansion.coefficients,
    }


def _encode_germs(standardised_variables: StandardisedVariables) -> dict[str, Any]:
    families = list(dict.fromkeys(standardised_variables.families))
    return {
        "families": [vars(family) for family in families],
        "family_of_variable": np.array([families.index(family) for family in standardised_variables.families]),
    }


def _decode_germs(stored: dict[str, Any], joint: Joint) -> StandardisedVariables:
    distinct = [Family(**family) for family in stored["families"]]
    return StandardisedVariables(joint, [distinct[i] for i in stored["family_of_variable"]])


def _encode(surrogate: Fit, with_cv: bool, with_draws: bool = True) -> dict[str, Any]:
    common = {"details": surrogate.details.plain(), "error": surrogate.error.measured(with_cv).plain()}
    if with_cv and (held_out := surrogate.error.held_out):
        common["held_out"] = held_out.plain()
    if isinstance(surrogate, VectorFit):
        scores = [_encode(score, with_cv=False, with_draws=False) for score in surrogate.scores]
        return common | {"kind": "vector", "centre": surrogate.centre, "modes": surrogate.modes, "scores": scores}
    logarithm = surrogate.logarithm
    return {
        "kind": "scalar",
        **common,
        **_encode_germs(surrogate.standardised_variables),
        "expansion": _encode_expansion(surrogate.expansion),
        "logarithm": vars(logarithm) | {"exponent": _encode_expansion(logarithm.exponent)} if logarithm else None,
        "draws": surrogate.unit_draws if with_draws else None,
    }


def _decode(stored: dict[str, Any], joint: Joint) -> Fit:
    known, details = MeasuredErrors(**stored["error"]), FitDetails(**stored["details"])
    held_out = None if known.cv is None else CrossValidation(**stored.get("held_out", {"error": known.cv}))
    errors = FitErrors(known.loo, known.r2, known.q2, known.validation, lambda: held_out, lambda: known.tail)
    if stored["kind"] == "vector":
        scores = [cast(ScalarFit, _decode(score, joint)) for score in stored["scores"]]
        return VectorFit(stored["centre"], stored["modes"], scores, errors, details)
    standardised_variables = _decode_germs(stored, joint)

    def expansion(parts: dict[str, Any]) -> Expansion:
        return Expansion(
            standardised_variables.families, Terms(parts["variables"], parts["degrees"]), parts["coefficients"]
        )

    logarithm = None
    if parts := stored["logarithm"]:
        logarithm = Exponential(**parts | {"exponent": expansion(parts["exponent"])})
    return ScalarFit(
        standardised_variables, expansion(stored["expansion"]), errors, details, logarithm, lambda: stored["draws"]
    )


def _encode_narx(narx: NarxFit) -> dict[str, Any]:
    equations = {
        name: e if isinstance(e, str) else [term.text for term in e] for name, e in narx.structure.equations.items()
    }
    parts = {"chaos": vars(narx.chaos), "coefficients": narx.coefficients, "limits": narx.limits}
    return (
        _encode_germs(narx.standardised_variables)
        | parts
        | {"structure": vars(narx.structure) | {"equations": equations}}
    )


def _decode_narx(stored: dict[str, Any], joint: Joint) -> NarxFit:
    equations = {
        name: e if isinstance(e, str) else list(map(Formula.parse, e))
        for name, e in stored["structure"]["equations"].items()
    }
    structure = Structure(**stored["structure"] | {"equations": equations})
    return NarxFit(
        _decode_germs(stored, joint), Terms(**stored["chaos"]), structure, stored["coefficients"], stored["limits"]
    )


def write_fits(path: Path, inputs: Uncertain, field_terms: dict[str, int], fits: Fits, with_cv: bool = True) -> None:
    write_arrays(
        path,
        {
            "inputs": {key: value for key, value in inputs.plain().items() if key in Uncertain.model_fields},
            "field_terms": field_terms,
            "field_links": [[*pair, value] for pair, value in inputs.field_links().items()],
            "narx": _encode_narx(fits.narx) if fits.narx else None,
            "outputs": {name: _encode(fit, with_cv) for name, fit in fits.outputs.items()},
        },
    )


def read_fits(path: Path) -> Fits:
    content = read_arrays(path)
    links = {(first, second): value for first, second, value in content.get("field_links", [])}
    joint = validate(Uncertain, content["inputs"]).joint(content["field_terms"], links)
    outputs = {name: _decode(stored, joint) for name, stored in content["outputs"].items()}
    return Fits(outputs, _decode_narx(content["narx"], joint) if content["narx"] else None)
