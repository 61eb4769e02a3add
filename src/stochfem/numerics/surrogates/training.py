"""One way to fit, applied to one set of runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos import bayes
from stochfem.numerics.chaos.adaptive import SOLVERS, Regression, regress
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.exponential import Exponential
from stochfem.numerics.chaos.indices import count_terms
from stochfem.numerics.chaos.lar import lar_by_folds
from stochfem.numerics.chaos.ridge import Ridge
from stochfem.numerics.chaos.with_gradients import GradientFit
from stochfem.numerics.designs.sampling import monte_carlo, sobol, stream
from stochfem.numerics.probability.germs import Germs
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.held_out import Fold, pooled
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors, Sparsity
from stochfem.numerics.surrogates.scalar import ScalarFit

# Replicates of the coefficients, for intervals.
DRAWS = 100
# Above this error of the gradients, the response may have a kink.
_KINKED = 0.01
# A fitted logarithm may pass the runs by their span, or by this many of its standard deviations.
_LEAST_REACH = 4.5


@dataclass(frozen=True)
class Recipe:
    method: str
    polynomials: str
    logarithm: bool = False


def has_logarithm(y: Array) -> bool:
    """Whether the runs all have one sign."""
    return bool(y.min() > 0 or y.max() < 0)


def sample_germs(germs: Germs, count: int, even: bool = False) -> Array:
    """The same germs at every call. `even` ones are quasi-random."""
    size = germs.joint.size
    return germs.from_scores(
        (sobol if even else monte_carlo)([min(count, 8_000_000 // size)], size, stream(0, "germs"))
    )


class Trained:
    """It predicts at once; `surrogate` does the further work that only a final fit needs."""

    def __init__(
        self, recipe: Recipe, joint: Joint, x: Array, y: Array, options: FitOptions, gradients: Array | None = None
    ) -> None:
        if recipe.logarithm and not has_logarithm(y):
            raise InputError("the runs do not all have one sign, so they have no logarithm; remove 'logarithm'")
        self.recipe, self.germs, self._y = recipe, Germs.choose(joint, recipe.polynomials), y
        self._values, target = self.germs.from_physical(x), np.log(np.abs(y)) if recipe.logarithm else y
        self._centre, span = target.mean(), np.ptp(target) or 1
        self._spread = span * np.std((target - self._centre) / span, ddof=1) or 1
        self._unit, std = (target - self._centre) / self._spread, self._spread
        self._fit: bayes.Posterior | Regression | GradientFit | Ridge
        self._search = options.search
        if gradients is not None:
            slopes = self.germs.by_germs(x, gradients / self._rates()[:, None])
            std *= max(1, np.nanmean(np.sum(slopes**2, axis=0)) ** 0.5)
            self._fit = GradientFit.of(
                self.germs.families, self._values, self._unit, slopes, options.search.degrees[-1]
            )
        elif recipe.method == "bayes":
            self._fit = bayes.Posterior.fit(self.germs.families, self._values, self._unit, options.search.degrees[-1])
        elif recipe.method == "ridge":
            self._fit = Ridge.fit(self._values, self._unit)
        else:
            solver = lar_by_folds if options.by_folds else SOLVERS[recipe.method]
            self._fit = regress(self.germs.families, self._values, self._unit, solver, options.search)
        # A few runs span too little of the output to say where it ends.
        reach = max(span, _LEAST_REACH * std)
        self._limits = target.min() - reach, target.max() + reach

    def _rates(self) -> Array:
        """The slope of each run's y by the variable that is fitted."""
        return np.asarray(self._spread * (self._y if self.recipe.logarithm else np.ones(len(self._y))))

    def left_out(self) -> CrossValidation:
        """For a fit with gradients, each run's value and gradient being left out together.

        So few values can all be lucky. What a fit misses is mostly of degree 2 or more, and so has at least twice as
        much in its gradient, whose residuals are many.
        """
        assert isinstance(self._fit, GradientFit)
        values, *slopes = self._fit.left_out
        tested, scale = slice(len(values)), np.ptp(self._y)
        found = pooled([Fold.of(self._y[tested], self._physical(self._unit[tested] - values), self._y)], self._y)
        squares = np.sum(np.square(slopes * self._rates()[tested] / scale), axis=0)
        by_slopes = squares[self._fit.given].mean() / np.var(self._y / scale) / 2
        # Only a close fit misses terms of high degree, whose gradients overstate them. A kink leaves a large residual.
        ceiling = np.inf if by_slopes > _KINKED else 4 * found.error
        return found.replaced(error=np.clip(by_slopes, found.error, ceiling))

    def _physical(self, unit: Array) -> Array:
        target = self._centre + self._spread * unit
        return np.asarray(
            np.sign(self._y[0]) * np.exp(np.clip(target, *self._limits)) if self.recipe.logarithm else target
        )

    def predict(self, x: Array) -> Array:
        function = self._fit if isinstance(self._fit, bayes.Posterior | Ridge) else self._fit.expansion
        return self._physical(function(self.germs.from_physical(x)))

    @cached_property
    def _projection(self) -> tuple[Expansion, Array]:
        assert isinstance(self._fit, Ridge)
        return self._fit.projection(self._search.degrees[-1], self._search.rank)

    @property
    def lost(self) -> float:
        """The share of the variance by which `surrogate` falls short of `predict`. Only a ridge loses much."""
        if not isinstance(self._fit, Ridge):
            return 0
        return max(0, self._fit.mean_square() - float(np.sum(self._projection[0].coefficients ** 2)))

    def _left_out(self, unit: Expansion) -> tuple[Array, Array]:
        """The leave-one-out residuals of least squares, and the matrix that takes runs to coefficients."""
        psi = term_values(unit.families, unit.terms, self._values)
        solve = np.linalg.solve(psi @ psi.T, psi)
        return (self._unit - unit.coefficients @ psi) / np.maximum(1 - np.einsum("ij,ij->j", psi, solve), 1e-6), solve

    def _bootstrap(self, unit: Expansion) -> Array:
        """A wild bootstrap of the leave-one-out residuals, scaled to an error of 1."""
        residuals, solve = self._left_out(unit)
        noise = stream(0, "draws").standard_normal((DRAWS, len(residuals))) * residuals
        return noise @ solve.T / (np.sqrt(np.mean(residuals**2)) or 1)

    def _regression_errors(self, fit: Regression) -> tuple[float, float]:
        """The leave-one-out error of the output itself, and the same corrected for the number of terms."""
        loo = fit.selection.loo
        if self.recipe.logarithm:
            loo = relative_error(self._physical(self._unit - self._left_out(fit.expansion)[0]), self._y) or 0
        return loo, loo * fit.selection.corrected_loo / (fit.selection.loo or 1)

    def _details(self, fitted: Expansion) -> FitDetails:
        details, fit = FitDetails(**vars(self.recipe), terms=len(fitted.terms), degree=fitted.degree), self._fit
        if not isinstance(fit, Regression):
            return details
        sparsity = Sparsity(
            truncation=fit.candidates / count_terms(self.germs.joint.size, fit.degree),
            selection=len(fitted.terms) / fit.candidates,
        )
        return details.replaced(q=fit.q, candidate_degree=fit.degree, candidates=fit.candidates, sparsity=sparsity)

    def surrogate(self) -> ScalarFit:
        unit_draws: Callable[[], Array]
        if isinstance(self._fit, Regression):
            unit, (loo, corrected) = self._fit.expansion, self._regression_errors(self._fit)
            unit_draws = partial(self._bootstrap, unit)
        elif isinstance(self._fit, GradientFit):
            loo = corrected = self.left_out().error
            unit, unit_draws = self._fit.trimmed(
                0.01 * float(np.mean(self._fit.left_out[0] ** 2)), DRAWS, stream(0, "draws")
            )
        elif isinstance(self._fit, Ridge):
            unit, kernels = self._projection
            loo = corrected = float(np.mean(self._fit.left_out() ** 2)) + self.lost
            unit_draws = partial(self._fit.draws, kernels, DRAWS, stream(0, "draws"))
        else:
            residuals = self._fit.left_out()
            unit, variances = self._fit.expansion(sample_germs(self.germs, 1000), 0.02 * float(np.mean(residuals**2)))
            loo = corrected = relative_error(self._physical(self._unit - residuals), self._y) or 0
            unit_draws = partial(self._fit.draws, unit.terms, variances, DRAWS, stream(0, "draws"))
        coefficients = unit.coefficients * self._spread
        coefficients[0] += self._centre
        expansion, logarithm, scale = Expansion(unit.families, unit.terms, coefficients), None, self._spread
        fitted = expansion(self._values)
        if self.recipe.logarithm:
            logarithm = Exponential(expansion, float(np.sign(self._y[0])), *self._limits)
            expansion, fitted = (
                logarithm.expansion(sample_germs(self.germs, 2**15, even=True)),
                logarithm.of_exponent(fitted),
            )
            scale = expansion.std / np.hypot(expansion.mean, expansion.std)
        error = FitErrors(loo=corrected, r2=1 - (relative_error(fitted, self._y) or 0), q2=1 - loo)
        return ScalarFit(self.germs, expansion, error, self._details(unit), logarithm, lambda: scale * unit_draws())
