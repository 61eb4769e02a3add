"""Finding a `fit-field` command that runs on some files, among guesses at their columns."""

import argparse
import shlex
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stochfem.cli.fit_field.fitting import prepare_fit
from stochfem.cli.fit_field.options import observation_keys
from stochfem.cli.fit_field.placing import read_selection, varying_axes
from stochfem.core.errors import InputError
from stochfem.readers.site.files import Contents
from stochfem.readers.site.selection import NeedsKeys
from stochfem.readers.site.site_table import level_keys

# A guess is given up if it is still refused after this many remedies.
_MAX_REMEDIES = 8


@dataclass(frozen=True)
class Guess:
    """The options of a command that may run, as the texts that follow each flag."""

    column: list[str]
    sheet: list[str] = field(default_factory=list)
    where: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    ground_level: float | None = None
    trend: list[str] = field(default_factory=list)

    def words(self) -> list[str]:
        """Return the options as the words of a command line."""
        words = []
        for name in ("column", "sheet", "where"):
            for text in getattr(self, name):
                words += [f"--{name}", text]
        words += [f"--missing={text}" for text in self.missing]
        if self.ground_level is not None:
            words += ["--ground-level", f"{self.ground_level:g}"]
        if self.trend:
            words += ["--trend", *self.trend]
        return [*words, "--error"]

    def in_solid(self) -> "Guess":
        """Return the guess for a solid, where a column of levels is z and not y. Such a column is the first."""
        first, *others = self.column
        return replace(self, column=[f"z={first[2:]}", *others]) if first.startswith("y=") else self

    def with_keys(self, keys: dict[str, Any]) -> "Guess":
        """Return the guess with these keys of a field's `observations` added to it."""
        where = [f"{heading}={','.join(values)}" for heading, values in keys.get("where", {}).items()]
        missing = [f'"{marker}"' if "," in str(marker) else str(marker) for marker in keys.get("missing", [])]
        ground_level = keys.get("ground_level", self.ground_level)
        return replace(self, where=self.where + where, missing=missing or self.missing, ground_level=ground_level)


def _checked(guess: Guess, options: argparse.Namespace, contents: Contents) -> Guess:
    """Return the guess with a trend in the level if the readings allow one, or raise an InputError if it fails."""
    trial = copy(options)
    vars(trial).update(vars(guess), error=True)
    _, readings = read_selection(observation_keys(trial), contents, options.solid)
    axes = varying_axes(readings)
    prepare_fit(trial, readings, axes)
    trial.trend = [axis for axis in axes[-1:] if axis in level_keys(bool(options.solid))]
    try:
        prepare_fit(trial, readings, axes)
    except InputError:
        return guess
    return replace(guess, trend=trial.trend)


def _mended(guess: Guess, options: argparse.Namespace, contents: Contents) -> Guess:
    """Return the guess with whatever further options it needs in order to run, or raise an InputError."""
    for _ in range(_MAX_REMEDIES):
        try:
            return _checked(guess, options, contents)
        except NeedsKeys as error:
            guess = guess.with_keys(error.further_keys)
    return _checked(guess, options, contents)


def suggested_command(guesses: list[Guess], paths: list[Path], options: argparse.Namespace, contents: Contents) -> str:
    """Return the command for the first guess that can be fitted, or raise the InputError of the first guess.

    Everything but the fit itself is tried, so that the command is known to run. If no guess serves all the files
    together, the command is for one of them.
    """
    errors = []
    solid = ["--solid", options.solid] if options.solid else []
    guesses = [guess.in_solid() for guess in guesses] if solid else guesses
    for files in dict.fromkeys([tuple(paths), *((path,) for path in paths)]):
        with_files = copy(options)
        with_files.data = list(files)
        for guess in guesses:
            try:
                words = _mended(guess, with_files, contents).words()
            except InputError as error:
                errors.append(InputError(f"With {shlex.join(guess.words()[:-1])}: {error}"))
            else:
                return shlex.join(["stochfem", "fit-field", *map(str, files), *solid, *words])
    raise errors[0]
