"""`stochfem predict`: evaluate the stored surrogates at new points."""

import argparse
import sys

import numpy as np

from stochfem.analyses.statistics.cautions import poor_fit_caution
from stochfem.api.results import no_surrogate_error, read_published_fits, read_summary
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError
from stochfem.core.tables import Column, write_csv
from stochfem.readers.tables import read_table

# No design of a usual size has a point whose standard normal variable is beyond this.
_FAR_DEVIATION = 4.5
_MISSING_COLUMN_REMEDY = "give a column for each input and each mode of a field, as in runs.csv. Add it, or rename one"


def _output_columns(name: str, y: Array) -> dict[str, Column]:
    """Return the CSV columns for an output's predictions: one for a scalar, and one for each component of a vector."""
    if y.ndim == 1:
        return {name: y}
    return {f"{name}[{k + 1}]": component for k, component in enumerate(y.T)}


def main(options: argparse.Namespace) -> None:
    """Print the table of points as CSV with each output's prediction added. Cautions go to standard error."""
    summary = read_summary(options.folder)
    fits = read_published_fits(options.folder).outputs
    if summary.narx:
        raise InputError("a NARX model needs an excitation for each point; call its predict() from Python")
    if not fits:
        raise no_surrogate_error(next(iter(summary.outputs)))
    joint = next(iter(fits.values())).standardised_variables.joint
    headings = {name: name for name in joint.names}
    table = read_table(options.points, headings, options.sheet, remedy=lambda *_: _MISSING_COLUMN_REMEDY)
    cautions = []
    ignored = [heading for heading in table.unread if heading not in (*fits, "status")]
    if ignored:
        cautions.append(Cause.IGNORED_COLUMNS.caution(columns=", ".join(ignored)))
    x = np.column_stack([table.columns[name] for name in joint.names])
    impossible_value = joint.first_impossible_value(x)
    if impossible_value:
        raise table.error(*impossible_value)
    columns: dict[str, Column] = dict(table.columns)
    for name, fit in fits.items():
        columns |= _output_columns(name, fit.predict(x))
        caution = poor_fit_caution(name, summary.outputs[name])
        if caution:
            cautions.append(caution)
    far_rows = np.flatnonzero(np.abs(joint.to_normal(x)).max(axis=1) > _FAR_DEVIATION)
    if len(far_rows):
        cautions.append(Cause.FAR_POINTS.caution(count=len(far_rows), line=table.lines[far_rows[0]]))
    for line in caution_lines(cautions, table.notes):
        print(line, file=sys.stderr)
    sys.stdout.flush()
    write_csv(sys.stdout.buffer, columns)
