"""`stochfem predict`: the stored surrogates at new points."""

import argparse
import sys

import numpy as np

from stochfem.analyses.statistics.cautions import poor_fit
from stochfem.api.results import no_surrogate_error, read_published_fits, read_summary
from stochfem.core.cautions import Cause, caution_lines
from stochfem.core.errors import InputError
from stochfem.core.tables import Column, write_csv
from stochfem.readers.tables import read_table


def main(options: argparse.Namespace) -> None:
    summary, fits = read_summary(options.folder), read_published_fits(options.folder).outputs
    if summary.narx:
        raise InputError("a NARX model needs an excitation for each point; call its predict() from Python")
    if not fits:
        raise no_surrogate_error(next(iter(summary.outputs)))
    joint = next(iter(fits.values())).standardised_variables.joint
    remedy = "give a column for each input and each mode of a field, as in runs.csv. Add it, or rename one"
    table = read_table(options.points, {name: name for name in joint.names}, options.sheet, remedy=lambda *_: remedy)
    cautions = []
    if ignored := [heading for heading in table.unread if heading not in (*fits, "status")]:
        cautions.append(Cause.IGNORED_COLUMNS.caution(columns=", ".join(ignored)))
    x = np.column_stack([table.columns[name] for name in joint.names])
    if outside := joint.outside(x):
        raise table.error(*outside)
    columns: dict[str, Column] = dict(table.columns)
    for name, fit in fits.items():
        y = fit.predict(x)
        columns |= {name: y} if y.ndim == 1 else {f"{name}[{k + 1}]": component for k, component in enumerate(y.T)}
        if caution := poor_fit(name, summary.outputs[name]):
            cautions.append(caution)
    # No design of a usual size has a point so far out.
    if len(far := np.flatnonzero(np.abs(joint.scores(x)).max(axis=1) > 4.5)):
        cautions.append(Cause.FAR_POINTS.caution(count=len(far), line=table.lines[far[0]]))
    for line in caution_lines(cautions, table.notes):
        print(line, file=sys.stderr)
    sys.stdout.flush()
    write_csv(sys.stdout.buffer, columns)
