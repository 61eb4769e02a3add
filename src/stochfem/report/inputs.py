"""A study's inputs, fields and model as table rows and text, so that the user can check how they were read."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stochfem.core.formula import Formula
from stochfem.core.tables import Cell, Row
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.marginals import Marginal, Truncated
from stochfem.numerics.probability.scipy_distribution import ScipyDistribution
from stochfem.study.fitted_data import FittedData
from stochfem.study.parameter_formulas import as_numbers
from stochfem.study.schema import Study

# The most values of a discrete input that are listed.
_MAX_LISTED_VALUES = 8
# The quantile of the standard normal distribution at 97.5 %.
_NORMAL_QUANTILE = 1.959964


def _named_numbers(numbers: dict[str, float]) -> str:
    """Return numbers as text, each after its name."""
    return ", ".join(f"{name} {number:.6g}" for name, number in numbers.items())


def _parameters_text(marginal: Marginal) -> str:
    """Return a distribution's own parameters as text, each with its name, for a cell of the table of inputs."""
    if isinstance(marginal, Discrete):
        masses = zip(marginal.values, marginal.probabilities, strict=True)
        entries = [f"{value:g} at {probability:.3g}" for value, probability in masses]
        text = ", ".join(entries[:_MAX_LISTED_VALUES])
        unlisted = len(entries) - _MAX_LISTED_VALUES
        return f"{text} and {unlisted} more" if unlisted > 0 else text
    if isinstance(marginal, Truncated):
        return f"{_parameters_text(marginal.parent)}, truncated to [{marginal.lower:.6g}, {marginal.upper:.6g}]"
    if isinstance(marginal, ScipyDistribution):
        return _named_numbers(marginal.parameters)
    return _named_numbers({field.name: getattr(marginal, field.name) for field in fields(marginal)})  # type: ignore[arg-type]


def _data_text(data: FittedData) -> str:
    """Return how many values an input is fitted to, as in `30 values, 2 of them bounds`."""
    count = data.bound_count
    bounds = f", {count:,} of them {'a bound' if count == 1 else 'bounds'}" if count else ""
    return f"{len(data.values):,} values{bounds}"


def input_rows(study: Study) -> list[Row]:
    """Return a table row for each input, with its moments, its central 95 % range and its distribution's parameters."""
    rows: list[Row] = []
    for name, entry in study.inputs.items():
        row: dict[str, Cell] = {"input": name, "unit": entry.unit, "distribution": entry.distribution or "constant"}
        row |= {"mean": entry.value, "std": None, "2.5 %": None, "97.5 %": None, "parameters": None}
        if entry.distribution:
            marginal = entry.marginal()
            mean, std = marginal.moments
            low, high = marginal.from_normal(np.array([-_NORMAL_QUANTILE, _NORMAL_QUANTILE])).tolist()
            row |= {"mean": mean, "std": std, "2.5 %": low, "97.5 %": high, "parameters": _parameters_text(marginal)}
        row["fitted to"] = _data_text(entry.fitted) if entry.fitted else None
        rows.append(row | {"description": entry.description})
    return rows


def correlation_rows(study: Study) -> list[Row]:
    """Return a table row for each entry under `among` and `pairs` in the study's correlation."""
    correlation = study.correlation
    if correlation is None:
        return []
    entries = [(", ".join(names), "each other", value) for names, value in correlation.among] + correlation.pairs
    return [{"first": first, "second": second, correlation.kind: value} for first, second, value in entries]


def copula_rows(study: Study) -> list[Row]:
    """Return a table row for each of the study's copulas, which says which extremes of its inputs occur together."""
    return [
        {
            "inputs": ", ".join(copula.inputs),
            "copula": copula.family,
            "tau": copula.tau,
            "dof": copula.dof,
            "rotation": copula.rotation or None,
            "extremes that occur together": copula.joint_extremes,
        }
        for copula in study.copulas
    ]


def _formula_cell(formula: Formula) -> Cell:
    """Return a formula's text if it has variables, and otherwise its value."""
    return formula.text if formula.names else float(formula({}))


def _truncation_text(limits: tuple[float | None, float | None]) -> str:
    """Return the limits of a truncation as text, such as `0 to no end`."""
    return " to ".join("no end" if limit is None else f"{limit:g}" for limit in limits)


def field_rows(study: Study) -> dict[str, Row]:
    """Return a table row for each field, by its name, with the distribution and the kernel that the study gives it."""
    rows: dict[str, Row] = {}
    for name, field in study.fields.items():
        rows[name] = {
            "field": name,
            "unit": field.unit,
            "distribution": field.distribution,
            "mean": _formula_cell(field.mean) if field.mean else None,
            **{key: as_numbers(getattr(field, key)) for key in ("std", "cov", "lower", "mode", "upper")},
            "parameters": _named_numbers(field.parameters) if field.parameters else None,
            "truncated to": _truncation_text(field.truncate) if field.truncate else None,
            "kernel": f"{field.kernel}, separable" if field.separable else field.kernel,
            "length": ", ".join(f"{length:g}" for length in field.length),
        }
    return rows


def _strip_folders(value: Any) -> Any:
    """Return nested data with each absolute path cut down to its file name.

    A report is passed on to other people, to whom its author's folders mean nothing.
    """
    if isinstance(value, dict):
        return {key: _strip_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strip_folders(item) for item in value]
    return Path(value).name if isinstance(value, str) and value.startswith("/") else value


def describe_model(study: Study) -> str:
    """Return the study's `model` section as YAML text for the report, with a variant's changes applied."""
    model = _strip_folders(study.model.plain())
    text = yaml.safe_dump(model, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100)
    return text.replace("'", "")
