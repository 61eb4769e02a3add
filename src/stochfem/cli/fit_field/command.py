"""The steps of `stochfem fit-field`: read and place the values, and then fit a field or list what the files hold."""

import argparse

from stochfem.cli.fit_field.file_overview import describe_files
from stochfem.cli.fit_field.fitting import fit_and_report
from stochfem.cli.fit_field.options import observation_keys
from stochfem.cli.fit_field.placing import read_selection, varying_axes
from stochfem.cli.fit_field.without_positions import fit_inputs_advice
from stochfem.cli.table_options import print_to_stderr, require_files
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.readers.headings import NoSuchColumn
from stochfem.readers.site.files import Contents
from stochfem.readers.site.readings import Readings
from stochfem.readers.site.selection import Selection


def _print_reading_cautions(selection: Selection, readings: Readings, axes: list[str], contents: Contents) -> None:
    """Print the cautions and notes from reading the files, and a caution if a plain table has unused columns."""
    cautions = list(readings.cautions)
    is_site_data = "depth" in selection.columns or contents[selection.file[0]]
    if readings.unread and not is_site_data:
        cautions.append(Cause.UNFITTED_COLUMNS.caution(axes=", ".join(axes), columns=", ".join(readings.unread)))
    print_to_stderr(*caution_lines(cautions, readings.notes))


def main(options: argparse.Namespace) -> None:
    """Run `stochfem fit-field`. If only files are given and they lack the default columns, list what they hold."""
    if not options.name.isidentifier():
        raise InputError(f"--name {options.name}: use letters, digits and _")
    if options.kernel not in (None, *KERNELS):
        raise InputError(f"'{options.kernel}' is not a known kernel; {suggest(options.kernel, KERNELS)}")
    require_files(options.data)
    keys = observation_keys(options)
    contents: Contents = {}
    try:
        selection, readings = read_selection(keys, contents, options.solid)
    except NoSuchColumn:
        if list(keys) != ["file"]:
            raise
        print(describe_files(options, contents))
        return
    try:
        axes = varying_axes(readings)
    except InputError as error:
        raise InputError(f"{error}{fit_inputs_advice(options)}") from None
    _print_reading_cautions(selection, readings, axes, contents)
    fit_and_report(options, selection, readings, axes)
