"""Pointing from `stochfem fit-field` to `stochfem fit-inputs`, for values that have no positions."""

import argparse

from stochfem.cli.fit_inputs import working_command
from stochfem.cli.fit_inputs.choosing import valid_name
from stochfem.cli.table_options import key_value_pairs


def fit_inputs_advice(options: argparse.Namespace) -> str:
    """Return further lines with a `fit-inputs` command for the same values, or nothing if that would fail too."""
    words = list(map(str, options.data))
    heading = dict(key_value_pairs("--column", options.column, "value=Su")).get("value")
    if heading:
        words += ["--column", f"{valid_name(heading)}={heading}"]
    for option in ("sheet", "where", "missing"):
        words += [f"--{option}={text}" for text in getattr(options, option) or ()]
    if options.transform:
        words += [f"--transform={options.transform}"]
    command = working_command(words)
    return f"\nIf these are separate tests without positions, fit random inputs to them:\n{command}" if command else ""
