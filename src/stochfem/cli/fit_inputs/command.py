"""The steps of `stochfem fit-inputs`: choose and fit the columns, test their pairs, and print and draw the result."""

import argparse
import shlex
from pathlib import Path

from stochfem.cli.fit_inputs import findings
from stochfem.cli.fit_inputs.choosing import Choices, has_positions, named_columns, site_columns, table_columns
from stochfem.cli.fit_inputs.columns import FittedColumn, fit_column, parse_transforms
from stochfem.cli.fit_inputs.figure import MOST_PAIRS, fits_plot
from stochfem.cli.fit_inputs.pairs import linked_sets, tested_pairs
from stochfem.cli.fit_inputs.yaml_block import study_block
from stochfem.cli.table_options import parse_where, print_to_stderr, require_files
from stochfem.core.cautions import caution_lines
from stochfem.core.errors import InputError, suggest
from stochfem.core.figures import save
from stochfem.numerics.inference.fitting import USUAL_FAMILIES
from stochfem.numerics.probability.scipy_families import family_name, is_scipy_name
from stochfem.readers.site.columns.only_column import require_no_units_in_cells
from stochfem.readers.site.files import Contents, read_site_file

# The pairs of more columns would take minutes, and their figure would be too long to read.
_MOST_COLUMNS = 30
# The built-in families that need no stated parameter.
_FAMILIES = (*USUAL_FAMILIES, "exponential", "uniform", "loguniform")


def _families(texts: list[str]) -> list[str]:
    """Return the families that --distribution lists, or else the usual ones."""
    families = list(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))
    for family in families:
        if family in ("beta", "triangular"):
            raise InputError(
                f"--distribution {family}: it needs 'lower' and 'upper'; give those with 'data' in a study"
            )
        if is_scipy_name(family):
            family_name(family)
        elif family not in _FAMILIES:
            raise InputError(f"--distribution {family}: no such family can be fitted; {suggest(family, _FAMILIES)}")
    return families or list(USUAL_FAMILIES)


def _choices(options: argparse.Namespace, contents: Contents) -> Choices:
    """Return the columns that --column names, or else those of the first file that may hold results."""
    path = options.data[0]
    site = contents[path]
    sheets = options.sheet or []
    if options.column:
        choices = named_columns(options.column, sheets)
    elif site:
        choices = site_columns(path, site, sheets)
    else:
        lists = [key for key, condition in parse_where(options.where).items() if isinstance(condition, list)]
        choices = table_columns(path, sheets, lists)
    if not choices.columns:
        if not site:
            require_no_units_in_cells(path)
        left_out = f", and these were left out: {', '.join(choices.left_out)}" if choices.left_out else ""
        raise InputError(f"{path}: no column of results was found{left_out}; name one, as in --column fy=HEADING")
    if len(choices.columns) > _MOST_COLUMNS:
        raise InputError(
            f"{path}: {len(choices.columns)} columns are over the limit of {_MOST_COLUMNS}; choose some by --column"
        )
    return choices


def _fitted_columns(options: argparse.Namespace, contents: Contents) -> tuple[list[FittedColumn], list[str]]:
    """Return the fitted columns, and notes on those that are left out.

    A column that cannot be fitted raises its InputError if the user named it, or if no other can be fitted.
    """
    families = _families(options.distribution)
    require_files(options.data)
    contents[options.data[0]] = read_site_file(options.data[0])
    choices = _choices(options, contents)
    transforms = parse_transforms(options.transform, [choice.name for choice in choices.columns])
    columns = []
    errors = {}
    for choice in choices.columns:
        try:
            columns.append(fit_column(choice, options, transforms.get(choice.name), families, contents))
        except InputError as error:
            # Without headings, the error may mean that the other columns were split wrongly too.
            if options.column or choice.name in transforms or choices.without_headings:
                raise
            errors[choice.name] = error
    if not columns:
        raise next(iter(errors.values()))
    notes = [
        f"{table} seems to have no headings, so its first row counts as results." for table in choices.without_headings
    ]
    notes += [f"{name} is left out. {error}" for name, error in errors.items()]
    if choices.left_out:
        notes.insert(0, f"Left out: {', '.join(choices.left_out)}. To choose the columns, use --column NAME=HEADING.")
    return columns, notes


def _reading_notes(columns: list[FittedColumn]) -> list[str]:
    """Return each note from reading the columns once, with the inputs that it is about unless that is all of them."""
    notes = []
    for note in dict.fromkeys(note for column in columns for note in column.sample.notes):
        names = [column.name for column in columns if note in column.sample.notes]
        notes.append(note if len(names) == len(columns) else f"For {', '.join(names)}: {note}")
    return notes


def _field_notes(paths: list[Path], contents: Contents) -> list[str]:
    """Return the note that points to `fit-field`, if the values seem to have positions."""
    try:
        is_placed = bool(contents[paths[0]]) or has_positions(paths[0])
    except InputError:
        return []
    command = shlex.join(["stochfem", "fit-field", *map(str, paths)])
    note = (
        "The table seems to have depths or coordinates. Readings that lie close together are not separate tests, as "
        f"is assumed here. For a property that varies in space, try: {command}"
    )
    return [note] if is_placed else []


def working_command(words: list[str]) -> str | None:
    """Return the command `stochfem fit-inputs` with these further words, or None if it would fit nothing."""
    from stochfem.cli import parser

    try:
        _fitted_columns(parser().parse_args(["fit-inputs", *words]), {})
    except InputError:
        return None
    return shlex.join(["stochfem", "fit-inputs", *words])


def main(options: argparse.Namespace) -> None:
    """Run `stochfem fit-inputs`. The block goes to standard output, and the rankings and notes to standard error."""
    contents: Contents = {}
    columns, notes = _fitted_columns(options, contents)
    notes += _reading_notes(columns)
    cautions = [caution for column in columns for caution in column.sample.cautions]
    for column in columns:
        print_to_stderr(findings.family_ranking(column), "")
        cautions += findings.column_cautions(column)
        notes += findings.column_notes(column)
    notes += findings.open_tail_notes(columns)

    pairs = tested_pairs(columns)
    dependent = [pair for pair in pairs if pair.is_dependent]
    for pair in dependent:
        print_to_stderr(findings.copula_ranking(pair), "")
    sets = linked_sets([column.name for column in columns], pairs)
    notes += [note for linked in sets for note in findings.set_notes(linked)]
    notes += findings.independence_notes(columns, pairs, sets) + _field_notes(options.data, contents)

    print(study_block(columns, sets), flush=True)
    print_to_stderr(*caution_lines(cautions, notes))
    path = options.plot or Path(f"{options.data[0].stem}_fits.png")
    save(fits_plot(columns, dependent), path)
    shown = f", with the {MOST_PAIRS} most significant pairs" if len(dependent) > MOST_PAIRS else ""
    print_to_stderr(f"Figure: {path}{shown}")
