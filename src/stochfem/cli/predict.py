"""`stochfem predict`: the stored surrogates at new points."""

import argparse
import sys
from typing import Any

import numpy as np

from stochfem.api import load
from stochfem.errors import InputError
from stochfem.readers.tables import read_table
from stochfem.report.tables import write_csv
from stochfem.summary.trust import POOR, leading_error


def main(options: argparse.Namespace) -> None:
    result = load(options.folder)
    if "narx" in result.summary:
        raise InputError("a NARX model needs an excitation for each point; call its predict() from Python")
    surrogates = {name: result.surrogate(name) for name in result.summary["outputs"]}
    joint = next(iter(surrogates.values()))._germs.joint
    remedy = "give a column for each input and each mode of a field, as in runs.csv. Add it, or rename one"
    table = read_table(options.points, {name: name for name in joint.names}, options.sheet, remedy=remedy)
    if ignored := [heading for heading in table.unread if heading not in (*surrogates, "status")]:
        print(
            f"Warning: only random inputs count, so these columns are ignored: {', '.join(ignored)}.", file=sys.stderr
        )
    x = np.column_stack([table.columns[name] for name in joint.names])
    if outside := joint.outside(x):
        raise table.error(*outside)
    columns: dict[str, Any] = dict(table.columns)
    for name, surrogate in surrogates.items():
        y = surrogate.predict(x)
        columns |= {name: y} if y.ndim == 1 else {f"{name}[{k + 1}]": component for k, component in enumerate(y.T)}
        if (error := leading_error(result.summary["outputs"][name])) and error[1] > POOR:
            print(
                f"Warning: the surrogate of {name} is poor; its error is {error[1]:.2g} of the variance.",
                file=sys.stderr,
            )
    # No design of a usual size has a point so far out.
    if len(far := np.flatnonzero(np.abs(joint.scores(x)).max(axis=1) > 4.5)):
        print(
            f"Warning: {len(far)} points, the first on line {table.lines[far[0]]}, lie at the very edge of their "
            "distributions, where the surrogate extrapolates. Check their units.",
            file=sys.stderr,
        )
    sys.stdout.flush()
    write_csv(sys.stdout.buffer, columns)
