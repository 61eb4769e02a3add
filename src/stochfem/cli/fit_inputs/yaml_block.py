"""Writing fitted columns as the blocks `inputs`, `copulas` and `correlation` of a study file."""

import sys
import textwrap
from itertools import combinations
from typing import Any

import yaml

from stochfem.cli.fit_inputs.columns import FittedColumn
from stochfem.cli.fit_inputs.findings import column_cautions, count_of_values, moments_text
from stochfem.cli.fit_inputs.pairs import LinkedSet

_COMMENT_WIDTH = 110


def _flow(data: Any) -> str:
    """Return data as one line of YAML, with quotes wherever a text needs them."""
    text = yaml.safe_dump([data], default_flow_style=True, sort_keys=False, allow_unicode=True, width=sys.maxsize)
    return text.strip()[1:-1]


def _comments(texts: list[str], indent: str) -> list[str]:
    """Return texts as lines of comment."""
    return [f"{indent}# {line}" for text in texts for line in textwrap.wrap(text, _COMMENT_WIDTH)]


def _input_lines(column: FittedColumn) -> list[str]:
    """Return the lines that define a column's input, with the fit and its rivals in comments."""
    rivals = ", ".join(fit.family for fit in column.plausible[1:])
    cautions = [caution.text for caution in column_cautions(column)]
    return [
        f"  {_flow(column.name)}:  # {count_of_values(column)}: {moments_text(column)}",
        *_comments(cautions, "    "),
        f"    distribution: {column.chosen.family}" + (f"  # about as likely: {rivals}" if rivals else ""),
        f"    data: {_flow(column.keys)}",
        *([f"    unit: {_flow(column.sample.unit)}"] if column.sample.unit else []),
    ]


def _copula_lines(linked: LinkedSet) -> list[str]:
    """Return the lines that join two inputs by their best copula."""
    best = linked.pairs[0].copulas[0]
    keys = {"family": best.family, "inputs": list(linked.pairs[0].names), "tau": round(best.tau, 3)}
    further = {"dof": best.dof, "rotation": best.rotation}
    keys |= {key: value for key, value in further.items() if value}
    return [f"  - {_flow(keys)}"]


def _correlation_lines(linked: LinkedSet) -> list[str]:
    """Return the lines under `pairs` that join three or more inputs."""
    lines = []
    for (i, first), (j, second) in combinations(enumerate(linked.names), 2):
        lines.append(f"    - {_flow([first, second, round(float(linked.correlations[i, j]), 4)])}")
    return lines


def study_block(columns: list[FittedColumn], sets: list[LinkedSet]) -> str:
    """Return the YAML text that defines these inputs and their dependence in a study file."""
    lines = ["# The study repeats each fit, and counts the error from few data. A path starts from the study file."]
    lines += ["inputs:", *(line for column in columns for line in _input_lines(column))]
    copulas = [line for linked in sets if len(linked.names) == 2 for line in _copula_lines(linked)]
    if copulas:
        lines += ["copulas:", *copulas]
    correlations = [line for linked in sets if len(linked.names) > 2 for line in _correlation_lines(linked)]
    if correlations:
        lines += ["correlation:", "  kind: copula", "  pairs:", *correlations]
    return "\n".join(lines)
