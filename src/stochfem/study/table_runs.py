"""The runs of a `table` model, checked against the stated inputs."""

from dataclasses import dataclass
from itertools import combinations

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
from stochfem.numerics.probability.marginals import Marginal
from stochfem.readers.tables import Table, read_table
from stochfem.study.schema import Problem

# The chance that a true sample fails a test of its distributions, of its ranges, or of its correlations.
# Together they give a false caution for one or two tables in a thousand.
_FALSE_ALARM_PROBABILITY = 5e-4
# In a large table even a harmless difference is significant, so smaller ones than these are ignored.
_MIN_KS_DISTANCE = 0.05
_MIN_OUTSIDE_RANGE = 0.01
_MIN_CORRELATION = 0.1
# Polynomials up to this degree show whether a copula's extremes occur together, and on which side.
_SMOOTH_TEST_DEGREE = 2
# With fewer rows, that test's statistic is not yet chi-squared, and would give too many false cautions.
_FEWEST_FOR_SMOOTH_TEST = 50
# An input whose standard normal variable is beyond this is drawn about once in a billion times.
_STRAY_DEVIATION = 6
# Columns are collinear if their smallest singular value is below this share of their largest.
_COLLINEAR_RATIO = 1e-5
# A column takes part in a collinearity if its weight in that singular vector is above this.
_COLLINEAR_WEIGHT = 1e-3
# A column equals a constant if it is within this relative difference, which allows for rounding in the file.
_CONSTANT_TOLERANCE = 1e-5
# No surrogate is fitted to fewer runs, as in a design.
_MIN_RUNS = 3


@dataclass(frozen=True)
class TableRuns:
    """The distinct runs in the file of a `table` model."""

    x: Array
    """The physical inputs, with the shape (runs, variables)."""
    outputs: dict[str, Array]
    """The values of each output, which are NaN for a run that failed."""
    gradients: dict[str, Array]
    """The gradients of each output, shaped like x, with NaN where the table has none."""
    lines: list[int]
    """The line of each run in the file."""
    cautions: list[Caution]
    notes: list[str]


def _distinct_rows(table: Table, x: Array, y: Array) -> Array:
    """Return the sorted indices of one row for each distinct point x, preferring the first that has all its outputs y.

    Two complete rows with the same inputs and different outputs raise an InputError.
    """
    row_by_point: dict[bytes, int] = {}
    complete_rows_first = np.argsort(np.isnan(y).any(axis=1), kind="stable").tolist()
    for row in complete_rows_first:
        # Adding 0.0 turns -0.0 into 0.0, which has other bytes.
        first = row_by_point.setdefault((x[row] + 0.0).tobytes(), row)
        if not np.isnan(y[row]).any() and (y[row] != y[first]).any():
            raise table.error(
                row, f"this row has the inputs of row {table.lines[first]} but other outputs; keep one, or their mean"
            )
    return np.sort(list(row_by_point.values()))


def _require_independent_columns(table: Table, joint: Joint, all_inputs: Array) -> None:
    """Raise an InputError if a column of inputs is constant, or is a linear combination of the others.

    A discrete input may be constant, since a true sample can miss a rare value. That has a caution of its own.
    """
    is_discrete = np.array([isinstance(marginal, Discrete) for marginal in joint.marginals])
    columns = np.flatnonzero(~is_discrete | (np.ptp(all_inputs, axis=0) > 0))
    names = [joint.names[i] for i in columns]
    x = all_inputs[:, columns]
    spans = np.ptp(x, axis=0)
    if not spans.all():
        raise InputError(
            f"{table.path}: {names[spans.argmin()]} is the same in every row; make it a constant of the study"
        )
    if len(x) <= x.shape[1] + 1:
        return
    _, singular_values, directions = np.linalg.svd((x - x.mean(axis=0)) / spans, full_matrices=False)
    if singular_values[-1] < _COLLINEAR_RATIO * singular_values[0]:
        weights = zip(names, directions[-1], strict=True)
        collinear = [name for name, weight in weights if abs(weight) > _COLLINEAR_WEIGHT]
        raise InputError(
            f"{table.path}: the columns {' and '.join(collinear)} are collinear, so their effects cannot be told "
            "apart; remove one from the inputs, or vary them separately"
        )


def _as_normal_sample(marginal: Marginal, values: Array, column: int) -> Array:
    """Return the values transformed so that they are a standard normal sample if they follow the distribution.

    A discrete value is first spread at random over its own range of probability. `column` seeds that.
    """
    if not isinstance(marginal, Discrete):
        return marginal.to_normal(values)
    masses = np.take(marginal.probabilities, marginal.nearest_index(values))
    offsets = masses * (stream(column, "ties").random(len(values)) - 0.5)
    return np.asarray(scipy.special.ndtri(marginal.tails(values)[0] + offsets))


def _has_narrow_range(marginal: Marginal, values: Array, significance: float) -> bool:
    """Return whether the values leave out more of a continuous distribution's two tails than a true sample would.

    The probability outside the range of n random values has the beta distribution with the shapes 2 and n - 1.
    """
    if isinstance(marginal, Discrete):
        return False
    lowest, highest = marginal.to_normal(np.array([values.min(), values.max()]))
    outside = scipy.special.ndtr(lowest) + scipy.special.ndtr(-highest)
    return bool(outside > _MIN_OUTSIDE_RANGE and scipy.special.bdtr(1, len(values), outside) < significance)


def _distribution_cautions(table: Table, joint: Joint, x: Array) -> list[Caution]:
    """Return a caution for each input whose column does not follow its distribution.

    The tests are that of Kolmogorov and Smirnov, and one of the column's range, since the first misses a lost tail.
    """
    significance = _FALSE_ALARM_PROBABILITY / joint.size
    cautions = []
    for i, (name, marginal) in enumerate(zip(joint.names, joint.marginals, strict=True)):
        test = scipy.stats.kstest(_as_normal_sample(marginal, x[:, i], i), "norm")
        differs = test.pvalue < significance and test.statistic > _MIN_KS_DISTANCE
        if differs or _has_narrow_range(marginal, x[:, i], significance):
            caution = Cause.TABLE_DISTRIBUTION.caution(
                file=table.path.name,
                name=name,
                mean=x[:, i].mean(),
                std=x[:, i].std(),
                stated_mean=marginal.moments[0],
                stated_std=marginal.moments[1],
            )
            cautions.append(caution)
    return cautions


def _correlation_cautions(table: Table, joint: Joint, x: Array) -> list[Caution]:
    """Return a caution for the pair of inputs whose correlation differs most from the study's, if it is significant.

    The points are mapped to standard normal variables, which are independent if the study is right. The test is
    Fisher's: the artanh of a sample correlation then has the variance 1 / (runs - 3).
    """
    count = len(x)
    if joint.size < 2 or count <= 4:
        return []
    # A discrete input that has one value in every row has no correlation.
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.triu(np.abs(np.corrcoef(joint.to_normal(x).T)), 1)
    is_constant = np.ptp(x, axis=0) == 0
    correlation[is_constant] = 0
    correlation[:, is_constant] = 0
    i, j = np.unravel_index(correlation.argmax(), correlation.shape)
    significant = np.tanh(-scipy.special.ndtri(_FALSE_ALARM_PROBABILITY / joint.size**2) / np.sqrt(count - 3))
    if correlation[i, j] > max(_MIN_CORRELATION, significant):
        return [Cause.TABLE_CORRELATION.caution(file=table.path.name, first=joint.names[i], second=joint.names[j])]
    return []


def _copula_cautions(table: Table, joint: Joint, x: Array) -> list[Caution]:
    """Return a caution for the first pair of inputs that has another copula than the study's, if that is not Gaussian.

    A wrong family, rotation or tau may leave the independent variables uncorrelated. So Neyman's smooth test is made:
    for independent uniform variables, each product of their Legendre polynomials has the mean 0 and the variance 1.
    """
    pairs = [pair for block in joint.copula_blocks for pair in combinations(block.columns, 2)]
    if not pairs or len(x) < _FEWEST_FOR_SMOOTH_TEST:
        return []
    uniform = 2 * scipy.special.ndtr(joint.to_normal(x)) - 1
    scales = np.sqrt(2 * np.arange(_SMOOTH_TEST_DEGREE + 1) + 1)
    for first, second in pairs:
        polynomials = scales * np.polynomial.legendre.legvander(uniform[:, [first, second]], _SMOOTH_TEST_DEGREE)
        # The first variable's own distribution has been tested, with its input's or with an earlier pair.
        means = polynomials[:, 0].T @ polynomials[:, 1, 1:] / len(x)
        size = np.sum(means**2)
        p_value = scipy.special.chdtrc(means.size, len(x) * size)
        if p_value < _FALSE_ALARM_PROBABILITY / len(pairs) and size > _MIN_CORRELATION**2:
            names = joint.names
            return [Cause.TABLE_CORRELATION.caution(file=table.path.name, first=names[first], second=names[second])]
    return []


def _stray_input_cautions(table: Table, joint: Joint) -> list[Caution]:
    """Return a caution for each unbounded input that lies extremely far out in its distribution in some of the rows.

    If that is so in half of the rows or more, the distribution itself is wrong, which has another caution.
    """
    cautions = []
    for name, marginal in zip(joint.names, joint.marginals, strict=True):
        values = table.columns[name]
        is_far = (np.abs(marginal.to_normal(values)) > _STRAY_DEVIATION) & ~np.isin(values, marginal.support)
        if 0 < is_far.mean() < 0.5 and not np.isfinite(marginal.support).all():
            rows = named_rows(np.array(table.lines)[is_far])
            first_value = values[is_far][0]
            cautions.append(Cause.STRAY_INPUT.caution(file=table.path.name, name=name, value=first_value, rows=rows))
    return cautions


def _constant_cautions(table: Table, constants: dict[str, float]) -> list[Caution]:
    """Return a caution for each constant of the study that has a column with other values in the table."""
    cautions = []
    for name, value in constants.items():
        if name in table.columns and (np.abs(table.columns[name] - value) > _CONSTANT_TOLERANCE * abs(value)).any():
            cautions.append(Cause.TABLE_CONSTANT.caution(file=table.path.name, name=name, value=value))
    return cautions


def _table_cautions(table: Table, problem: Problem, joint: Joint, x: Array, rows: Array) -> list[Caution]:
    """Return all the cautions on a table of runs, whose inputs are x and whose distinct runs are the `rows`."""
    cautions = (
        _distribution_cautions(table, joint, x[rows])
        or _correlation_cautions(table, joint, x[rows])
        or _copula_cautions(table, joint, x[rows])
    )
    cautions += table.unit_cautions({name: entry.unit for name, entry in problem.inputs.items()})
    cautions += _stray_input_cautions(table, joint)
    for name in problem.model.output_names:
        cautions += table.suspicious_value_cautions(name, name, "'missing: [{}]' to the model", joint.to_normal(x))
    return cautions + _constant_cautions(table, problem.constants)


def _read_run_table(problem: Problem, joint: Joint, derivative_keys: list[str]) -> Table:
    """Return the model's table with its columns of inputs and outputs, and of any constants and derivatives."""
    model = problem.model
    assert isinstance(model, HasRunTable)
    source = model.run_table()
    required = [*joint.names, *model.outputs]
    optional = [*problem.constants, *derivative_keys]
    with within("model", "columns"):
        for key in source.columns:
            if key not in required and key not in derivative_keys:
                raise InputError(f"'{key}' is not a random input or an output; {suggest(key, required)}", key)
    headings = {name: source.columns.get(name, name) for name in (*required, *optional)}
    with within("model", "file"):
        table = read_table(source.file, headings, source.sheet, optional=optional, may_lack=[*model.outputs, *optional])
        return table.with_markers_as_nan(model.outputs, source.missing)


def read_runs(problem: Problem, joint: Joint) -> TableRuns:
    """Read the file of a `table` model, and return its distinct runs with the cautions on them.

    An InputError is raised if the runs are too few, or if their inputs are impossible or collinear.
    """
    output_names = problem.model.output_names
    derivative_keys = {output: [derivative_key(output, name) for name in joint.names] for output in output_names}
    table = _read_run_table(problem, joint, [key for keys in derivative_keys.values() for key in keys])
    x = np.column_stack([table.columns[name] for name in joint.names])
    y = np.column_stack([table.columns[name] for name in output_names])
    with within("model", "file"):
        impossible_value = joint.first_impossible_value(x)
        if impossible_value:
            raise table.error(*impossible_value)
        rows = _distinct_rows(table, x, y)
        complete = np.isfinite(y[rows]).all(axis=1).sum()
        if complete < _MIN_RUNS:
            raise table.too_few_rows_error(
                f"only {complete} rows have their outputs; fill in {', '.join(output_names)}"
            )
        _require_independent_columns(table, joint, x[rows])
    missing_column = np.full(len(x), np.nan)
    gradients = {}
    for output, keys in derivative_keys.items():
        gradients[output] = np.column_stack([table.columns.get(key, missing_column) for key in keys])[rows]
    return TableRuns(
        x=x[rows],
        outputs=dict(zip(output_names, y[rows].T, strict=True)),
        gradients=gradients,
        lines=[table.lines[row] for row in rows],
        cautions=_table_cautions(table, problem, joint, x, rows),
        notes=table.notes,
    )
