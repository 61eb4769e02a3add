"""A study's inputs and model, echoed for the user to check."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stochfem.core.formula import Formula
from stochfem.core.tables import Cell, Row
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.marginals import Marginal, Truncated
from stochfem.study.schema import Study


def _parameters(marginal: Marginal) -> str:
    if isinstance(marginal, Discrete):
        pairs = [
            f"{value:g} at {mass:.3g}" for value, mass in zip(marginal.values, marginal.probabilities, strict=True)
        ]
        return ", ".join(pairs[:8]) + (f" and {len(pairs) - 8} more" if len(pairs) > 8 else "")
    if isinstance(marginal, Truncated):
        return f"{_parameters(marginal.parent)}, truncated to [{marginal.lower:.6g}, {marginal.upper:.6g}]"
    return ", ".join(f"{field.name} {getattr(marginal, field.name):.6g}" for field in fields(marginal))  # type: ignore[arg-type]


def input_rows(study: Study) -> list[Row]:
    """Each input in both parametrisations."""
    rows: list[Row] = []
    for name, given in study.inputs.items():
        row: dict[str, Cell] = {"input": name, "unit": given.unit, "distribution": given.distribution or "constant"}
        row |= {"mean": given.value, "std": None, "2.5 %": None, "97.5 %": None, "parameters": None}
        if given.distribution:
            marginal = given.marginal()
            (mean, std), (low, high) = marginal.moments, marginal.from_normal(np.array([-1.959964, 1.959964])).tolist()
            row |= {"mean": mean, "std": std, "2.5 %": low, "97.5 %": high, "parameters": _parameters(marginal)}
        rows.append(row | {"description": given.description})
    return rows


def correlation_rows(study: Study) -> list[Row]:
    if (correlation := study.correlation) is None:
        return []
    among = [(", ".join(names), "each other", value) for names, value in correlation.among]
    return [{"first": a, "second": b, correlation.kind: value} for a, b, value in among + correlation.pairs]


def _stated(formula: Formula) -> Cell:
    return formula.text if formula.names else float(formula({}))


def field_rows(study: Study) -> dict[str, Row]:
    return {
        name: {
            "field": name,
            "unit": field.unit,
            "distribution": field.distribution,
            "mean": _stated(field.mean) if field.mean else None,
            "std": field.std,
            "cov": field.cov,
            "lower": field.lower,
            "mode": field.mode,
            "upper": field.upper,
            "truncated to": field.truncate
            and " to ".join("no end" if end is None else f"{end:g}" for end in field.truncate),
            "kernel": f"{field.kernel}, separable" if field.separable else field.kernel,
            "length": ", ".join(f"{length:g}" for length in field.length),
        }
        for name, field in study.fields.items()
    }


def _without_folders(value: Any) -> Any:
    """A report is passed on, and its author's folders mean nothing to its readers."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_folders(item) for item in value]
    return Path(value).name if isinstance(value, str) and value.startswith("/") else value


def describe_model(study: Study) -> str:
    """The model as the solver reads it, with a variant's changes made."""
    model = _without_folders(study.model.plain())
    text = yaml.safe_dump(model, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100)
    return text.replace("'", "")
