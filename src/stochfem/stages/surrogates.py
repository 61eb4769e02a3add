"""Surrogates in a file that needs nothing else to predict."""

from pathlib import Path
from typing import Any

import numpy as np

from stochfem.analysis.surrogate import Errors, Surrogate
from stochfem.chaos.expansion import Expansion
from stochfem.chaos.indices import Terms
from stochfem.probability.germs import Germs
from stochfem.probability.polynomials import Family
from stochfem.stages.files import read_arrays, write_arrays
from stochfem.study.inputs import Uncertain
from stochfem.study.validation import validate


def errors_of(surrogate: Surrogate, with_cv: bool = True) -> dict[str, float | None]:
    error = surrogate.error
    return {
        "loo": error.loo,
        "cv": error.cv if with_cv else None,
        "validation": error.validation,
        "r2": error.r2,
        "q2": error.q2,
    }


def _encode(surrogate: Surrogate, errors: dict[str, float | None]) -> dict[str, Any]:
    expansion = surrogate._expansion
    families = list(dict.fromkeys(expansion.families))
    return {
        "families": [{"name": family.name, "a": family.a, "b": family.b} for family in families],
        "family_of_variable": np.array([families.index(family) for family in expansion.families]),
        "variables": expansion.terms.variables,
        "degrees": expansion.terms.degrees,
        "coefficients": expansion.coefficients,
        "details": surrogate.details,
        "error": errors,
    }


def write_surrogates(
    path: Path, inputs: Uncertain, field_terms: dict[str, int], surrogates: dict[str, Surrogate], with_cv: bool
) -> None:
    write_arrays(
        path,
        {
            "inputs": {key: value for key, value in inputs.plain().items() if key in Uncertain.model_fields},
            "field_terms": field_terms,
            "outputs": {
                name: _encode(surrogate, errors_of(surrogate, with_cv)) for name, surrogate in surrogates.items()
            },
        },
    )


def read_surrogates(path: Path) -> dict[str, Surrogate]:
    content = read_arrays(path)
    joint = validate(Uncertain, content["inputs"]).joint(content["field_terms"])

    def decode(stored: dict[str, Any]) -> Surrogate:
        distinct = [Family(**family) for family in stored["families"]]
        germs = Germs(joint, [distinct[i] for i in stored["family_of_variable"]])
        expansion = Expansion(germs.families, Terms(stored["variables"], stored["degrees"]), stored["coefficients"])
        cv = stored["error"].pop("cv")
        return Surrogate(germs, expansion, Errors(**stored["error"], _cross_validate=lambda: cv), stored["details"])

    return {name: decode(stored) for name, stored in content["outputs"].items()}
