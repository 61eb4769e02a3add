"""The runs of a `table` model, checked against the stated inputs."""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows, suggest, within
from stochfem.models.protocols import HasRunTable
from stochfem.models.sample import derivative_key
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.readers.tables import Table, read_table
from stochfem.study.schema import Problem


@dataclass(frozen=True)
class TableRuns:
    """A run that failed has NaN outputs."""

    x: Array
    outputs: dict[str, Array]
    gradients: dict[str, Array]
    """For each output, shaped like x, with NaN where the table has none."""
    lines: list[int]
    cautions: list[Caution]
    notes: list[str]


def _distinct_rows(table: Table, x: Array, y: Array) -> Array:
    """The first of each set of equal rows; a good run stands for a failed one at the same point."""
    kept: dict[bytes, int] = {}
    for row in np.argsort(np.isnan(y).any(axis=1), kind="stable").tolist():
        first = kept.setdefault((x[row] + 0.0).tobytes(), row)
        if not np.isnan(y[row]).any() and (y[row] != y[first]).any():
            raise table.error(
                row, f"this row has the inputs of row {table.lines[first]} but other outputs; keep one, or their mean"
            )
    return np.sort(list(kept.values()))


def _require_independent_columns(table: Table, names: list[str], x: Array) -> None:
    spans = np.ptp(x, axis=0)
    if not spans.all():
        raise InputError(
            f"{table.path}: {names[spans.argmin()]} is the same in every row; make it a constant of the study"
        )
    if len(x) > x.shape[1] + 1:
        _, sizes, directions = np.linalg.svd((x - x.mean(axis=0)) / spans, full_matrices=False)
        if sizes[-1] < 1e-5 * sizes[0]:
            tied = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 1e-3]
            raise InputError(
                f"{table.path}: the columns {' and '.join(tied)} are collinear, so their effects cannot be told apart; "
                "remove one from the inputs, or vary them separately"
            )


def _misfits(table: Table, joint: Joint, x: Array) -> list[Caution]:
    """Each test is so strict that a true sample sets off any of them about once in a thousand tables."""
    u, count = joint.scores(x), len(x)
    found = []
    for i, (name, marginal) in enumerate(zip(joint.names, joint.marginals, strict=True)):
        scores = marginal.to_normal(x[:, i])
        if isinstance(marginal, Discrete):
            # Spread over each value's own stretch of probability, they are normal again.
            masses = np.take(marginal.probabilities, marginal.nearest(x[:, i]))
            scores = scipy.special.ndtri(marginal.tails(x[:, i])[0] + masses * (stream(i, "ties").random(count) - 0.5))
        test = scipy.stats.kstest(scores, "norm")
        if test.pvalue < 5e-4 / joint.size and test.statistic > 0.05:
            found.append(
                Cause.TABLE_DISTRIBUTION.caution(
                    file=table.path.name,
                    name=name,
                    mean=x[:, i].mean(),
                    std=x[:, i].std(),
                    stated_mean=marginal.moments[0],
                    stated_std=marginal.moments[1],
                )
            )
    if joint.size > 1 and count > 4 and not found:
        correlation = np.triu(np.abs(np.corrcoef(u.T)), 1)
        i, j = np.unravel_index(correlation.argmax(), correlation.shape)
        if correlation[i, j] > max(0.1, np.tanh(-scipy.special.ndtri(5e-4 / joint.size**2) / np.sqrt(count - 3))):
            found.append(
                Cause.TABLE_CORRELATION.caution(file=table.path.name, first=joint.names[i], second=joint.names[j])
            )
    return found


def _stray_inputs(table: Table, joint: Joint) -> list[Caution]:
    """Where a few rows lie further out than one draw in a billion. If most do, it is the distribution that misfits."""
    found = []
    for name, marginal in zip(joint.names, joint.marginals, strict=True):
        values = table.columns[name]
        far = (np.abs(marginal.to_normal(values)) > 6) & ~np.isin(values, marginal.support)
        if 0 < far.mean() < 0.5 and not np.isfinite(marginal.support).all():
            rows = named_rows(np.array(table.lines)[far])
            found.append(Cause.STRAY_INPUT.caution(file=table.path.name, name=name, value=values[far][0], rows=rows))
    return found


def read_runs(problem: Problem, joint: Joint) -> TableRuns:
    spec = problem.model
    assert isinstance(spec, HasRunTable)
    source = spec.run_table()
    slopes = {output: [derivative_key(output, name) for name in joint.names] for output in spec.outputs}
    further = [*problem.constants, *(key for keys in slopes.values() for key in keys)]
    names = [*joint.names, *spec.outputs]
    with within("model", "columns"):
        for key in source.columns:
            if key not in names and not any(key in keys for keys in slopes.values()):
                raise InputError(f"'{key}' is not a random input or an output; {suggest(key, names)}", key)
    with within("model", "file"):
        headings = {name: source.columns.get(name, name) for name in (*names, *further)}
        table = read_table(
            source.file, headings, source.sheet, optional=further, may_lack=[*spec.outputs, *further]
        ).with_markers_as_nan(spec.outputs, source.missing)
        x, y = (np.column_stack([table.columns[name] for name in part]) for part in (joint.names, spec.outputs))
        if outside := joint.outside(x):
            raise table.error(*outside)
        rows = _distinct_rows(table, x, y)
        if (good := np.isfinite(y[rows]).all(axis=1).sum()) < 3:
            raise table.too_few_rows_error(f"only {good} rows have their outputs; fill in {', '.join(spec.outputs)}")
        _require_independent_columns(table, joint.names, x[rows])
    cautions = _misfits(table, joint, x[rows]) + table.unit_cautions(
        {name: given.unit for name, given in problem.inputs.items()}
    )
    cautions += _stray_inputs(table, joint)
    for name in spec.outputs:
        cautions += table.suspicious_value_cautions(name, name, "'missing: [{}]' to the model", joint.scores(x))
    cautions += [
        Cause.TABLE_CONSTANT.caution(file=source.file.name, name=name, value=value)
        for name, value in problem.constants.items()
        if name in table.columns and (np.abs(table.columns[name] - value) > 1e-5 * abs(value)).any()
    ]
    return TableRuns(
        x[rows],
        dict(zip(spec.outputs, y[rows].T, strict=True)),
        {
            name: np.column_stack([table.columns.get(key, x[:, 0] + np.nan) for key in keys])[rows]
            for name, keys in slopes.items()
        },
        [table.lines[row] for row in rows],
        cautions,
        table.notes,
    )
