"""The krigings of the outputs. Columns that are alike form a group, which shares one set of hyperparameters.

A kriging is of a column's logarithm if that is more probable. The outputs that have gradients form one group, whose
kriging is fitted to those too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import attrgetter

import numpy as np

from stochfem.analyses.updating.readings import Given
from stochfem.analyses.updating.responses import Column, Predict, column_values
from stochfem.analyses.updating.runs import SolvedRuns
from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Record
from stochfem.numerics.surrogates.gradient_kriging import GradientKriging, fit_gradient_kriging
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
# An output's gradients are fitted if so many runs have them, and this share as many as for any other output.
_FEWEST_GRADIENTS = 6
_LEAST_SHARE_OF_GRADIENTS = 0.95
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
        self._compared_outputs = {column.output for column in thresholds}
        self._start = start
        self._refit = refit
        self.lengths = runs.lengths
        self.run_count = len(runs.z)
        counts = {name: np.isfinite(gradients).all(axis=1).sum() for name, gradients in runs.gradients.items()}
        least_count = max(_FEWEST_GRADIENTS, _LEAST_SHARE_OF_GRADIENTS * max(counts.values(), default=0))
        self._with_gradients = [Column(name) for name, count in counts.items() if count >= least_count]
        self._fitted: dict[str, _Fitted] = {}

    @property
    def hyperparameters(self) -> dict[str, Hyperparameters]:
        """The hyperparameters of each group that has been fitted, in this round or in an earlier one."""
        return {**self._start, **{group: fitted.form for group, fitted in self._fitted.items()}}

    def range_of(self, output: str) -> float:
        """Return the largest range of an output's components in the design or, if that is 0, in all the runs."""
        values = self._runs.outputs[output]
        ranges = [
            np.ptp(np.quantile(part, [0.1, 0.9], axis=0), axis=0).max()
            for part in (values[: self._runs.from_design], values)
        ]
        return float(ranges[0] or ranges[1])

    def _group(self, column: Column) -> str:
        """Return the name of a column's group."""
        if column in self._with_gradients:
            return _GRADIENT_GROUP
        if not isinstance(column.part, int):
            return f"{column.part} of {column.output}"
        compared = self._compared_outputs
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

    @cached_property
    def _gradient_kriging(self) -> tuple[GradientKriging, bool]:
        """The kriging of the columns with gradients, and whether it is of their logarithms."""
        runs = self._runs
        columns = self._with_gradients
        gradients = np.stack([runs.gradients[column.output] for column in columns], axis=2)
        rows = np.isfinite(gradients).all(axis=(1, 2))
        u, settings = runs.coordinates.unscaled(runs.z[rows])
        outputs = column_values(runs.outputs, columns)[rows]
        candidates = []
        for is_logarithmic in (False, True):
            values, signs = self._transformed(columns, is_logarithmic)
            divisors = np.where(signs != 0, outputs, 1)
            scaled = gradients[rows] * runs.coordinates.scales[:, None] / divisors[:, None]
            kriging = fit_gradient_kriging(u, settings, values[rows], scaled)
            errors = kriging.usual_error * np.median(np.abs(divisors[len(u) // 2 :]), axis=0)
            candidates.append((np.log(errors + 1e-300).mean(), kriging, is_logarithmic))
        _, kriging, is_logarithmic = min(candidates, key=lambda candidate: candidate[0])
        return kriging, is_logarithmic

    def _fit_form(self, columns: list[Column], form: Hyperparameters, iterations: int) -> _Fitted:
        """Return the kriging of one form, after so many iterations from its parameters."""
        values, signs = self._transformed(columns, form.is_logarithmic)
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

    def _transformed_predictor(self, group: str, columns: Sequence[Column], with_stds: bool) -> tuple[Predict, bool]:
        """Return the function that predicts some columns as they are fitted, and whether that is as logarithms."""
        if group == _GRADIENT_GROUP:
            gradient_kriging, is_logarithmic = self._gradient_kriging
            positions = [self._with_gradients.index(column) for column in columns]

            def predict(z: Array) -> tuple[Array, Array]:
                means, stds = gradient_kriging(*self._runs.coordinates.unscaled(z))
                return means[:, positions], stds[:, positions] * with_stds

            return predict, is_logarithmic
        if group not in self._fitted:
            self._fitted[group] = self._fit(group)
        fitted = self._fitted[group]
        kriging = fitted.kriging.with_values(self._transformed(columns, fitted.is_logarithmic)[0])
        if with_stds:
            return kriging.mean_and_local_std, fitted.is_logarithmic
        return (lambda z: (kriging.mean(z), np.zeros(1))), fitted.is_logarithmic

    def _group_predictor(self, group: str, columns: Sequence[Column], with_stds: bool) -> Predict:
        """Return the function that predicts some columns of one group from the coordinates z."""
        predict_transformed, is_logarithmic = self._transformed_predictor(group, columns, with_stds)
        values, signs = self._transformed(columns, is_logarithmic)
        usual = values.mean(axis=0)

        def predict(z: Array) -> tuple[Array, Array]:
            means, stds = predict_transformed(z)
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
