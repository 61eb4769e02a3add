"""Reading each chosen column, and ranking the families for it."""

import argparse
import shlex
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.cli.fit_inputs.choosing import Choice
from stochfem.cli.table_options import TABLE_WORDING, parse_missing, parse_where
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.inference.fitting import SIMILAR_AIC, DataFit, ImpossibleValue, TooFewValues, fit_distribution
from stochfem.numerics.inference.goodness_of_fit import Rejection, rejection
from stochfem.readers.site.files import Contents
from stochfem.readers.site.samples import MeasuredSample, read_sample
from stochfem.readers.site.selection import Selection
from stochfem.study.validation import validate


@dataclass(frozen=True)
class FittedColumn:
    """A column with the families that could be fitted to it."""

    name: str
    keys: dict[str, Any]
    """The key `data` with which a study reads the same values."""
    sample: MeasuredSample
    fits: list[DataFit]
    """The fits, with the least AIC first."""
    refusals: dict[str, str]
    """Why each other family has no fit."""

    @cached_property
    def tests(self) -> dict[str, Rejection]:
        """The test of each family's fit."""
        return {fit.family: rejection(fit) for fit in self.fits}

    @cached_property
    def plausible(self) -> list[DataFit]:
        """The fits that are about as good as the best, without those that the test rejects unless it rejects all."""
        accepted = [fit for fit in self.fits if not self.tests[fit.family].is_rejected] or self.fits
        return [fit for fit in accepted if fit.aic <= accepted[0].aic + SIMILAR_AIC]

    @property
    def chosen(self) -> DataFit:
        """The fit with the least AIC among the plausible ones."""
        return self.plausible[0]


def parse_transforms(texts: list[str], names: list[str]) -> dict[str, str]:
    """Return the formula that --transform gives each input, as NAME=FORMULA or as one FORMULA for all."""
    transforms: dict[str, str] = {}
    for text in texts:
        name, equals, formula = text.partition("=")
        name = name.strip()
        if not equals or not name.isidentifier() or formula.startswith("="):
            transforms = dict.fromkeys(names, text) | transforms
        elif name in names:
            transforms[name] = formula
        else:
            raise InputError(f"--transform {text}: no input is named '{name}'; {suggest(name, names)}")
    return transforms


def _data_keys(choice: Choice, options: argparse.Namespace, transform: str | None) -> dict[str, Any]:
    """Return the keys of `data` for a column, without those that are not given."""
    files = [path.as_posix() for path in options.data]
    keys = {
        "file": files if len(files) > 1 else files[0],
        "column": choice.column,
        "sheet": choice.sheets[0] if len(choice.sheets) == 1 else choice.sheets,
        "where": parse_where(options.where),
        "transform": transform,
        "missing": parse_missing(options.missing),
    }
    return {key: value for key, value in keys.items() if value}


def _read(choice: Choice, selection: Selection, contents: Contents) -> MeasuredSample:
    """Return the sample of a column."""

    def column_remedy(key: str, heading: str) -> str:
        if key != "value":
            return "correct its heading in --where"
        return f"name it, as in --column {shlex.quote(f'{choice.name}={heading}')}"

    return read_sample(selection, replace(TABLE_WORDING, column=column_remedy), choice.name, contents=contents)


def fit_column(
    choice: Choice, options: argparse.Namespace, transform: str | None, families: list[str], contents: Contents
) -> FittedColumn:
    """Return a column with the fit of each family, or raise an InputError if it cannot be read or no family fits."""
    keys = _data_keys(choice, options, transform)
    others = {key: value for key, value in keys.items() if key != "column"}
    selection = validate(Selection, others | {"columns": {"value": choice.column}})
    if selection.where:
        # Validation has turned the ends of each range from text into numbers.
        keys["where"] = selection.where
    sample = _read(choice, selection, contents)
    fits = []
    refusals = {}
    remedy = "try other families with --distribution"
    for family in families:
        try:
            fits.append(fit_distribution(family, sample.values, sample.sides))
        except InputError as error:
            # The remedy after the semicolon is meant for a study file.
            refusals[family] = error.problem.partition(";")[0]
            if isinstance(error, TooFewValues):
                remedy = "add results"
            if isinstance(error, ImpossibleValue):
                refusals[family] += f" ({sample.place(np.array([error.index]))[1]})"
    if not fits:
        raise InputError(f"{sample.source}: {refusals[families[-1]]}; {remedy}, or state the input by hand")
    return FittedColumn(choice.name, keys, sample, sorted(fits, key=lambda fit: fit.aic), refusals)
