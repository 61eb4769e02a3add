"""A field of any continuous law: at each point, the law's quantile at the score of a Gaussian field."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Marginal

_SCORES = np.linspace(-8, 8, 401)


@dataclass(frozen=True)
class Quantiles:
    """Those at fixed points, read from a spline over the mean and the score."""

    spline: Any
    means: Array
    support: tuple[float, float]

    def __call__(self, scores: Array) -> Array:
        return np.asarray(self.spline.ev(self.means, scores.clip(-8, 8)).clip(*self.support))

    def slopes(self, scores: Array) -> Array:
        return np.asarray(self.spline.ev(self.means, scores.clip(-8, 8), dy=1))


@dataclass(frozen=True)
class Translation:
    """`law` gives the law of a point from the mean that is stated for it."""

    law: Callable[[float], Marginal]
    _tables: dict[tuple[float, float], tuple[Any, tuple[float, float]]] = field(default_factory=dict)

    def _table(self, least: float, most: float) -> tuple[Any, tuple[float, float]]:
        if most - least <= 1e-9 * abs(most):
            laws, means = [self.law(most)] * 2, most + np.array([-1, 1]) * (1 + abs(most))
        else:
            std = min(self.law(end).moments[1] for end in (least, most))
            means = np.linspace(least, most, int(np.clip(8 * (most - least) / std, 16, 200)))
            laws = list(map(self.law, means))
        table = [law.from_normal(_SCORES) for law in laws]
        spline = scipy.interpolate.RectBivariateSpline(means, _SCORES, table, kx=min(3, len(means) - 1))
        return spline, (min(law.support[0] for law in laws), max(law.support[1] for law in laws))

    def at(self, means: Array) -> Quantiles:
        if (ends := (float(means.min()), float(means.max()))) not in self._tables:
            self._tables[ends] = self._table(*ends)
        spline, support = self._tables[ends]
        return Quantiles(spline, means, support)

    def scores(self, means: Array, values: Array) -> Array:
        return np.concatenate(
            [self.law(mean).to_normal(value) for mean, value in zip(means, values[:, None], strict=True)]
        )
