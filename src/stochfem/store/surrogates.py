"""Writing and reading surrogates.npz, a file that needs nothing else to predict."""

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
from stochfem.study.scalar_inputs import ScalarInputs
from stochfem.study.validation import validate


def _encode_expansion(expansion: Expansion) -> dict[str, Any]:
    """Return the terms and coefficients of a chaos expansion as plain data for a file."""
    return {
        "variables": expansion.terms.variables,
        "degrees": expansion.terms.degrees,
        "coefficients": expansion.coefficients,
    }


def _encode_variables(standardised_variables: StandardisedVariables) -> dict[str, Any]:
    """Return, as plain data for a file, the distinct polynomial families and which of them each variable has."""
    families = list(dict.fromkeys(standardised_variables.families))
    return {
        "families": [vars(family) for family in families],
        "family_of_variable": np.array([families.index(family) for family in standardised_variables.families]),
        "is_dependent": standardised_variables.is_dependent,
    }


def _decode_variables(stored: dict[str, Any], joint: Joint) -> StandardisedVariables:
    """Return the standardised variables of a joint distribution, each with its stored polynomial family."""
    distinct = [Family(**family) for family in stored["families"]]
    families = [distinct[i] for i in stored["family_of_variable"]]
    return StandardisedVariables(joint, families, stored.get("is_dependent", False))


def _decode_expansion(stored: dict[str, Any], variables: StandardisedVariables) -> Expansion:
    """Return the chaos expansion in these variables that has the stored terms and coefficients."""
    terms = Terms(stored["variables"], stored["degrees"])
    return Expansion(variables.families, terms, stored["coefficients"])


def encode_fit(surrogate: Fit, with_cv: bool, with_draws: bool = True) -> dict[str, Any]:
    """Return one output's surrogate, scalar or vector, as plain data for a file.

    `with_cv` includes the cross-validation, which is computed now if it has not been. `with_draws` includes the random
    changes of the coefficients that measure the fit's own uncertainty.
    """
    common = {"details": surrogate.details.plain(), "error": surrogate.error.as_record(with_cv).plain()}
    cross_validation = surrogate.error.held_out if with_cv else None
    if cross_validation:
        common["held_out"] = cross_validation.plain()
    if isinstance(surrogate, VectorFit):
        # The scores are the amplitudes of the principal components.
        scores = [encode_fit(score, with_cv=False, with_draws=False) for score in surrogate.scores]
        return common | {"kind": "vector", "centre": surrogate.centre, "modes": surrogate.modes, "scores": scores}
    logarithm = None
    if surrogate.logarithm:
        logarithm = vars(surrogate.logarithm) | {"exponent": _encode_expansion(surrogate.logarithm.exponent)}
    return {
        "kind": "scalar",
        **common,
        **_encode_variables(surrogate.standardised_variables),
        "expansion": _encode_expansion(surrogate.expansion),
        "logarithm": logarithm,
        "draws": surrogate.unit_draws if with_draws else None,
    }


def _decode_errors(stored: dict[str, Any]) -> FitErrors:
    """Return the errors of a stored surrogate, with its cross-validation if one was stored."""
    errors = MeasuredErrors(**stored["error"])
    cross_validation = None
    if errors.cv is not None:
        cross_validation = CrossValidation(**stored.get("held_out", {"error": errors.cv}))
    return FitErrors(errors.loo, errors.r2, errors.q2, errors.validation, lambda: cross_validation, lambda: errors.tail)


def decode_fit(stored: dict[str, Any], joint: Joint) -> Fit:
    """Return one output's surrogate, scalar or vector, from its stored data."""
    errors = _decode_errors(stored)
    details = FitDetails(**stored["details"])
    if stored["kind"] == "vector":
        scores = [cast(ScalarFit, decode_fit(score, joint)) for score in stored["scores"]]
        return VectorFit(stored["centre"], stored["modes"], scores, errors, details)
    variables = _decode_variables(stored, joint)
    logarithm = None
    if stored["logarithm"]:
        exponent = _decode_expansion(stored["logarithm"]["exponent"], variables)
        logarithm = Exponential(**stored["logarithm"] | {"exponent": exponent})
    expansion = _decode_expansion(stored["expansion"], variables)
    return ScalarFit(variables, expansion, errors, details, logarithm, lambda: stored["draws"])


def encode_narx(narx: NarxFit) -> dict[str, Any]:
    """Return a NARX model as plain data for a file, with the terms of its equations as text."""
    equations = {}
    for name, equation in narx.structure.equations.items():
        equations[name] = equation if isinstance(equation, str) else [term.text for term in equation]
    return {
        **_encode_variables(narx.standardised_variables),
        "chaos": vars(narx.chaos),
        "coefficients": narx.coefficients,
        "limits": narx.limits,
        "structure": vars(narx.structure) | {"equations": equations},
    }


def decode_narx(stored: dict[str, Any], joint: Joint) -> NarxFit:
    """Return a NARX model from its stored data."""
    equations = {}
    for name, equation in stored["structure"]["equations"].items():
        equations[name] = equation if isinstance(equation, str) else list(map(Formula.parse, equation))
    structure = Structure(**stored["structure"] | {"equations": equations})
    variables = _decode_variables(stored, joint)
    return NarxFit(variables, Terms(**stored["chaos"]), structure, stored["coefficients"], stored["limits"])


def write_fits(path: Path, inputs: ScalarInputs, field_terms: dict[str, int], fits: Fits, with_cv: bool = True) -> None:
    """Write surrogates to an npz file, together with all that defines the joint distribution of their variables.

    With `with_cv`, each surrogate's cross-validation is computed, if it has not been, and stored too.
    """
    content = {
        "inputs": {key: value for key, value in inputs.plain().items() if key in ScalarInputs.model_fields},
        "field_terms": field_terms,
        "field_links": [[*pair, value] for pair, value in inputs.field_links().items()],
        "narx": encode_narx(fits.narx) if fits.narx else None,
        "outputs": {name: encode_fit(fit, with_cv) for name, fit in fits.outputs.items()},
    }
    write_arrays(path, content)


def read_fits(path: Path) -> Fits:
    """Return the surrogates in an npz file, ready to predict."""
    content = read_arrays(path)
    links = {(first, second): value for first, second, value in content.get("field_links", [])}
    joint = validate(ScalarInputs, content["inputs"]).joint(content["field_terms"], links)
    outputs = {name: decode_fit(stored, joint) for name, stored in content["outputs"].items()}
    narx = decode_narx(content["narx"], joint) if content["narx"] else None
    return Fits(outputs, narx)
