"""The krigings of the outputs. Columns that are alike form a group, which shares one set of hyperparameters.

A kriging is of a column's logarithm if that is more probable. Where gradients are known, it is of what a quadratic
that was fitted to them leaves.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from operator import attrgetter

import numpy as np

from stochfem.analyses.updating.readings import Given
from stochfem.analyses.updating.responses import Column, Predict, column_values
from stochfem.analyses.updating.runs import SolvedRuns
from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Record
from stochfem.numerics.surrogates.gradient_quadratic import GradientQuadratic, fit_with_held_out_values
from stochfem.numerics.surrogates.kriging import Kriging

# If more outputs than this are measured, or are only predicted, they form one group, since each group takes time.
_MOST_GROUPS = 6
# The hyperparameters of a group are fitted to at most so many of its columns.
_MOST_FITTED_COLUMNS = 8
# A few iterations of the optimiser are enough, since each round goes on from the parameters of the last.
_ITERATIONS = 25
# With more runs than this, a fit takes so long that the form of the last round is kept.
_MOST_RUNS_TO_CHOOSE_A_FORM = 120
# A kriging gets at most so many oblique directions, and only with so many runs for each of their entries and lengths.
_MOST_DIRECTIONS = 3
_RUNS_PER_ENTRY = 1.5
_FEWEST_GRADIENTS = 4
_GRADIENT_GROUP = "outputs with gradients"
# Far from the runs, a logarithm and its std are kept within these limits, so that nothing overflows.
_LARGEST_LOG_CHANGE = 50
_LARGEST_LOG_STD = 3


class Hyperparameters(Record):
    """The form and the parameters of a group's kriging, from which the next round starts."""

    is_logarithmic: bool
    is_gaussian: bool
    values: Numbers | None = None
    """The parameters of `Kriging`. By default they are their prior means."""


@dataclass(frozen=True)
class _Fitted:
    """A group's kriging, with the misfit by which it is compared with those of other forms."""

    kriging: Kriging
    is_logarithmic: bool
    misfit: float

    @property
    def form(self) -> Hyperparameters:
        """The form and the parameters of this fit."""
        prior = self.kriging.prior
        return Hyperparameters(
            is_logarithmic=self.is_logarithmic, is_gaussian=prior.is_gaussian, values=prior.parameters
        )


_MISFIT = attrgetter("misfit")


def evenly_chosen(columns: Sequence[Column], most: int) -> list[Column]:
    """Return at most so many of the columns, evenly spread from the first to the last."""
    return [columns[i] for i in np.unique(np.linspace(0, len(columns) - 1, most).round().astype(int))]


@dataclass(frozen=True)
class _Trend:
    """The quadratics of the columns that have gradients, and their held-out values in the runs."""

    columns: list[Column]
    quadratic: GradientQuadratic
    in_runs: Array


class Krigings:
    """The krigings of all the outputs, as `Responses`.

    `thresholds` has, for each column that is measured or has an event, the values that it is compared with. `start` has
    the last round's hyperparameters. Without `refit`, they are kept as they are.
    """

    def __init__(
        self,
        runs: SolvedRuns,
        thresholds: Mapping[Column, Sequence[float]],
        start: Mapping[str, Hyperparameters],
        refit: bool,
    ) -> None:
        self._runs = runs
        self._thresholds = thresholds
        self._start = start
        self._refit = refit
        self.lengths = runs.lengths
        self.run_count = len(runs.z)
        self._with_gradients = [
            Column(name)
            for name, gradients in runs.gradients.items()
            if np.isfinite(gradients).all(axis=1).sum() >= _FEWEST_GRADIENTS
        ]
        self._trends: dict[bool, _Trend] = {}
        self._fitted: dict[str, _Fitted] = {}

    @property
    def hyperparameters(self) -> dict[str, Hyperparameters]:
        """The hyperparameters of each group that has been fitted, in this round or in an earlier one."""
        return {**self._start, **{group: fitted.form for group, fitted in self._fitted.items()}}

    def range_of(self, output: str) -> float:
        """Return the largest range that a component of an output has in the runs, without their extreme twentieths."""
        return float(np.ptp(np.quantile(self._runs.outputs[output], [0.05, 0.95], axis=0), axis=0).max())

    def _group(self, column: Column) -> str:
        """Return the name of a column's group."""
        if column in self._with_gradients:
            return _GRADIENT_GROUP
        if not isinstance(column.part, int):
            return f"{column.part} of {column.output}"
        compared = {other.output for other in self._thresholds}
        if column.output in compared:
            return column.output if len(compared) <= _MOST_GROUPS else "compared outputs"
        return column.output if len(self.lengths) - len(compared) <= _MOST_GROUPS else "predicted outputs"

    def _columns_to_fit(self, group: str) -> list[Column]:
        """Return some columns that stand for a group: those that are compared with values, if it has any."""
        columns = [column for column in self._thresholds if self._group(column) == group]
        if not columns:
            for name, length in self.lengths.items():
                if self._group(Column(name)) == group:
                    columns += evenly_chosen([Column(name, i) for i in range(length)], 2 * _MOST_FITTED_COLUMNS)
        varies = np.ptp(column_values(self._runs.outputs, columns), axis=0) > 0
        varying = [column for column, does_vary in zip(columns, varies, strict=True) if does_vary]
        return evenly_chosen(varying or columns, _MOST_FITTED_COLUMNS)

    def _transformed(self, columns: Sequence[Column], is_logarithmic: bool) -> tuple[Array, Array]:
        """Return the columns' values as they are fitted, and the sign of each whose logarithm is taken, or else 0.

        A logarithm is taken only if the runs and the thresholds all have one sign.
        """
        values = column_values(self._runs.outputs, columns)
        signs = np.trunc(np.sign(values).mean(axis=0)) * is_logarithmic
        for i, column in enumerate(columns):
            signs[i] *= all(signs[i] * threshold > 0 for threshold in self._thresholds.get(column, ()))
        return np.where(signs != 0, np.log(np.abs(values).clip(1e-300)), values), signs

    def _trend(self, is_logarithmic: bool) -> _Trend:
        """Return the quadratics of the columns with gradients, or of their logarithms."""
        if is_logarithmic not in self._trends:
            columns = self._with_gradients
            _, signs = self._transformed(columns, is_logarithmic)
            divisors = np.where(signs != 0, column_values(self._runs.outputs, columns), 1)
            gradients = np.stack([self._runs.gradients[column.output] for column in columns], axis=2)
            z, settings = np.hsplit(self._runs.z, [gradients.shape[1]])
            quadratic, in_runs = fit_with_held_out_values(z, settings, gradients / divisors[:, None])
            self._trends[is_logarithmic] = _Trend(columns, quadratic, in_runs)
        return self._trends[is_logarithmic]

    def _residuals(self, columns: Sequence[Column], is_logarithmic: bool) -> tuple[Array, Array]:
        """Return what `_transformed` does, less any quadratic."""
        values, signs = self._transformed(columns, is_logarithmic)
        if columns[0] in self._with_gradients:
            trend = self._trend(is_logarithmic)
            values -= trend.in_runs[:, [trend.columns.index(column) for column in columns]]
        return values, signs

    def _fit_form(self, columns: list[Column], form: Hyperparameters, iterations: int) -> _Fitted:
        """Return the kriging of one form, after so many iterations from its parameters."""
        values, signs = self._residuals(columns, form.is_logarithmic)
        groups = self._runs.coordinates.length_groups
        kriging = Kriging.fit(self._runs.z, values, groups, form.is_gaussian, form.values, iterations)
        # The Jacobian of the logarithm makes the likelihoods of the two scales comparable.
        logarithms = np.log(np.abs(column_values(self._runs.outputs, columns)).clip(1e-300))
        log_jacobian = np.mean(logarithms.sum(axis=0) * np.abs(signs))
        return _Fitted(kriging, form.is_logarithmic, kriging.misfit + log_jacobian)

    def _with_oblique_directions(self, columns: list[Column], fitted: _Fitted) -> list[_Fitted]:
        """Return the krigings with one more oblique direction, or none if the runs are too few to fit it."""
        runs, size = self._runs.z.shape
        count = len(fitted.kriging.prior.directions) + 1
        if count > min(_MOST_DIRECTIONS, size - 1) or runs < _RUNS_PER_ENTRY * size * (count + 1):
            return []
        form = fitted.form.replaced(values=fitted.kriging.start_with_further_direction())
        return [self._fit_form(columns, form.replaced(is_gaussian=kind), 2 * _ITERATIONS) for kind in (False, True)]

    def _fit(self, group: str) -> _Fitted:
        """Return a group's most probable kriging."""
        columns = self._columns_to_fit(group)
        start = self._start.get(group)
        if start and not self._refit:
            return self._fit_form(columns, start, 0)
        candidates = [self._fit_form(columns, start, _ITERATIONS)] if start else []
        if not start or self.run_count <= _MOST_RUNS_TO_CHOOSE_A_FORM:
            has_logarithm = self._transformed(columns, is_logarithmic=True)[1].any()
            for is_logarithmic, is_gaussian in product([False, True] if has_logarithm else [False], [False, True]):
                form = Hyperparameters(is_logarithmic=is_logarithmic, is_gaussian=is_gaussian)
                candidates.append(self._fit_form(columns, form, _ITERATIONS))
            plain = min(candidates[bool(start) :], key=_MISFIT)
            candidates += self._with_oblique_directions(columns, plain)
        best = min(candidates, key=_MISFIT)
        if len(best.kriging.prior.directions):
            candidates += self._with_oblique_directions(columns, best)
        return min(candidates, key=_MISFIT)

    def _group_predictor(self, group: str, columns: Sequence[Column], with_stds: bool) -> Predict:
        """Return the function that predicts some columns of one group from the coordinates z."""
        if group not in self._fitted:
            self._fitted[group] = self._fit(group)
        is_logarithmic = self._fitted[group].is_logarithmic
        values, signs = self._residuals(columns, is_logarithmic)
        kriging = self._fitted[group].kriging.with_values(values)
        usual = self._transformed(columns, is_logarithmic)[0].mean(axis=0)
        trend = self._trend(is_logarithmic) if group == _GRADIENT_GROUP else None
        quadratic = trend and trend.quadratic.of([trend.columns.index(column) for column in columns])

        def predict(z: Array) -> tuple[Array, Array]:
            means, stds = kriging.mean_and_std(z) if with_stds else (kriging.mean(z), np.zeros(1))
            if quadratic:
                means += quadratic(z[:, : len(quadratic.centre)], z[:, len(quadratic.centre) :])
            if not signs.any():
                return means, stds
            sizes = np.exp(np.abs(signs) * means.clip(usual - _LARGEST_LOG_CHANGE, usual + _LARGEST_LOG_CHANGE))
            scatter = sizes * np.expm1(np.minimum(stds, _LARGEST_LOG_STD))
            return np.where(signs != 0, signs * sizes, means), np.where(signs != 0, scatter, stds)

        return predict

    def predictor(self, given: Given, columns: Sequence[Column], with_stds: bool = True) -> Predict:
        """Return the function that predicts these columns, with these values given."""
        positions: dict[str, list[int]] = {}
        for i, column in enumerate(columns):
            positions.setdefault(self._group(column), []).append(i)
        groups = [
            (rows, self._group_predictor(group, [columns[i] for i in rows], with_stds))
            for group, rows in positions.items()
        ]

        def predict(u: Array) -> tuple[Array, Array]:
            z = self._runs.coordinates(u, given)
            means, stds = np.empty((2, len(u), len(columns)))
            for rows, predict_group in groups:
                means[:, rows], stds[:, rows] = predict_group(z)
            return means, stds

        return predict
