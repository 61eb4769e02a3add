"""One way to fit, called a recipe, applied to one set of runs.

The target is the output y, or log |y| if the recipe takes the logarithm. The methods of `chaos` are given the unit
target, which is the target shifted and scaled to mean 0 and variance 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.adaptive import SOLVERS, Regression, regress
from stochfem.numerics.chaos.bayes import Posterior
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.exponential import Exponential
from stochfem.numerics.chaos.gradient_enhanced import GradientFit
from stochfem.numerics.chaos.indices import Terms, count_terms
from stochfem.numerics.chaos.lar import lar_by_folds
from stochfem.numerics.chaos.ridge import Ridge
from stochfem.numerics.designs.discrete_values import run_weights
from stochfem.numerics.designs.sampling import monte_carlo, sobol, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import determinable_families
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.cross_validation import Fold, pool_folds
from stochfem.numerics.surrogates.measures import relative_error, weighted_variance
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.orthonormal_basis import OrthonormalBasis
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors, Sparsity
from stochfem.numerics.surrogates.scalar import ScalarFit

# The number of replicates of the coefficients, from which intervals are computed.
_REPLICATES = 100
# A few runs span too little of the output to say where it ends. So a fitted logarithm may pass the runs by their whole
# span, or by this many of its standard deviations if that is more.
_LEAST_MARGIN_IN_STDS = 4.5
# A close fit misses terms of high degree, whose gradients overstate them. So the gradients' residuals may raise the
# error by at most this factor, unless their own error is above the limit, as it is where the response has a kink.
_MOST_RAISED_BY_GRADIENTS = 4
_ERROR_OF_A_KINK = 0.01
# The smallest terms of a Bayesian chaos are dropped, up to this share of its leave-one-out error: one share for a fit
# to the values, and one for a fit with gradients.
_DROPPED_SHARE = 0.02
_DROPPED_SHARE_WITH_GRADIENTS = 0.01
# The number of points at which what is dropped is measured, and at which an exponential is expanded.
_TEST_POINTS = 1000
_EXPONENTIAL_POINTS = 2**15


@dataclass(frozen=True)
class Recipe:
    """One way to fit: the method, the choice of polynomials, and whether to fit the logarithm of the output."""

    method: str
    polynomials: str
    logarithm: bool = False


def has_one_sign(y: Array) -> bool:
    """Return whether the runs are all positive or all negative, so that log |y| can be fitted."""
    return bool(y.min() > 0 or y.max() < 0)


def sample_standardised(variables: StandardisedVariables, count: int, quasi_random: bool = False) -> Array:
    """Return a random sample of the standardised variables, shape (variables, points), the same at every call.

    It has `count` points, or fewer if there are so many variables that memory would run short.
    """
    size = variables.joint.size
    sampler = sobol if quasi_random else monte_carlo
    # The name of the stream seeds the sample, so changing it would change results.
    u = sampler([min(count, 8_000_000 // size)], size, stream(0, "germs"))
    return variables.from_independent_normal(u)


class _UnitChaos(NamedTuple):
    """A chaos of the unit target, the output's leave-one-out errors, and a function that draws the replicates."""

    expansion: Expansion
    loo: float
    corrected_loo: float
    draw: Callable[[], Array]


class TrainedRecipe:
    """A recipe that is fitted to runs as soon as it is created.

    It can predict at once. `surrogate` does the further work that only a final fit needs. If `gradients` are given,
    shaped like x, the method is the Bayesian chaos with gradients.
    """

    def __init__(
        self, recipe: Recipe, joint: Joint, x: Array, y: Array, options: FitOptions, gradients: Array | None = None
    ) -> None:
        if recipe.logarithm and not has_one_sign(y):
            raise InputError("the runs do not all have one sign, so they have no logarithm; remove 'logarithm'")
        self.recipe = recipe
        self.standardised_variables = StandardisedVariables.choose(joint, recipe.polynomials, options.dependent)
        self._search = options.search
        self._points = self.standardised_variables.from_physical(x)
        self._x = x
        self._y = y

        target = np.log(np.abs(y)) if recipe.logarithm else y
        # Dividing by the span keeps the squares from overflowing.
        span = np.ptp(target) or 1
        self._target_mean = target.mean()
        self._target_std = span * np.std((target - self._target_mean) / span, ddof=1) or 1
        self._unit_target = (target - self._target_mean) / self._target_std

        self._fit: Posterior | Regression | GradientFit | Ridge
        std = self._target_std
        if gradients is None:
            self._fit = self._fit_values(options)
        else:
            unit_gradients = gradients / self._y_per_unit_target()[:, None]
            unit_gradients = self.standardised_variables.gradients_from_physical(x, unit_gradients)
            families = self.standardised_variables.families
            degree = self._search.degrees[-1]
            self._fit = GradientFit.fit(families, self._points, self._unit_target, unit_gradients, degree)
            # The gradients may show a wider scatter than a few values do.
            std *= max(1, np.nanmean(np.sum(unit_gradients**2, axis=0)) ** 0.5)
        margin = max(span, _LEAST_MARGIN_IN_STDS * std)
        self._logarithm_limits = (target.min() - margin, target.max() + margin)

    @cached_property
    def _weights(self) -> Array:
        """The weight of each run in the fit's errors, which is small at a rare discrete value that has added runs."""
        return run_weights(self.standardised_variables.joint, self._x)

    def _mean_square(self, residuals: Array) -> float:
        """Return the weighted mean square of the runs' residuals."""
        return float(np.mean(self._weights * residuals**2))

    def _fit_values(self, options: FitOptions) -> Posterior | Regression | Ridge:
        """Return the fit of the unit target by the recipe's method, without gradients."""
        families = determinable_families(self.standardised_variables.families, self._points)
        if self.recipe.method == "bayes":
            return Posterior.fit(families, self._points, self._unit_target, options.search.degrees[-1])
        if self.recipe.method == "ridge":
            return Ridge.fit(self._points, self._unit_target)
        solver = lar_by_folds if options.by_folds else SOLVERS[self.recipe.method]
        return regress(families, self._points, self._unit_target, solver, options.search)

    def _y_per_unit_target(self) -> Array:
        """Return, for each run, the derivative of the output y by the unit target."""
        y_per_target = self._y if self.recipe.logarithm else np.ones(len(self._y))
        return np.asarray(self._target_std * y_per_target)

    def _to_output(self, unit_target: Array) -> Array:
        """Convert values of the unit target into values of the output y, undoing the scaling and any logarithm."""
        target = np.asarray(self._target_mean + self._target_std * unit_target)
        if not self.recipe.logarithm:
            return target
        return np.asarray(np.sign(self._y[0]) * np.exp(np.clip(target, *self._logarithm_limits)))

    def _output_error(self, unit_residuals: Array) -> float:
        """Return the relative mean squared error of the output y, given each run's residual of the unit target."""
        return relative_error(self._to_output(self._unit_target - unit_residuals), self._y, self._weights) or 0

    def predict(self, x: Array) -> Array:
        """Return the predicted output at physical points, shape (points, variables)."""
        function = self._fit if isinstance(self._fit, Posterior | Ridge) else self._fit.expansion
        return self._to_output(function(self.standardised_variables.from_physical(x)))

    def gradient_cross_validation(self) -> CrossValidation:
        """Return the cross-validation of a fit with gradients, which leaves out a run's value and gradient together.

        So few values can all be predicted well by chance. What a fit misses is mostly of degree 2 or more, and so has
        at least twice as much in its gradient, whose residuals are many. The error is therefore raised towards half
        the mean square of those.
        """
        assert isinstance(self._fit, GradientFit)
        value_residuals, *derivative_residuals = self._fit.loo_residuals
        tested = slice(len(value_residuals))
        predicted = self._to_output(self._unit_target[tested] - value_residuals)
        cv = pool_folds([Fold.from_predictions(self._y, tested, predicted, self._weights)], self._y, self._weights)
        scale = np.ptp(self._y)
        squares = np.sum(np.square(derivative_residuals * self._y_per_unit_target()[tested] / scale), axis=0)
        gradient_error = squares[self._fit.has_gradient].mean() / np.var(self._y / scale) / 2
        ceiling = np.inf if gradient_error > _ERROR_OF_A_KINK else _MOST_RAISED_BY_GRADIENTS * cv.error
        return cv.replaced(error=np.clip(gradient_error, cv.error, ceiling))

    @cached_property
    def _ridge_projection(self) -> tuple[Expansion, Array]:
        """The ridge's expansion in Hermite polynomials, and the matrix from its kriging weights to the coefficients."""
        assert isinstance(self._fit, Ridge)
        return self._fit.projection(self._search.degrees[-1], self._search.rank)

    @property
    def lost_variance_share(self) -> float:
        """The share of the variance that is lost when a ridge is cut to a finite expansion, or 0 for other methods."""
        if not isinstance(self._fit, Ridge):
            return 0
        expansion, _ = self._ridge_projection
        return max(0, self._fit.mean_square() - float(np.sum(expansion.coefficients**2)))

    def _least_squares_residuals(self, expansion: Expansion) -> tuple[Array, Array]:
        """Return the leave-one-out residuals of a least-squares expansion of the unit target, and its pseudo-inverse.

        The pseudo-inverse, shape (terms, runs), takes values at the runs to coefficients.
        """
        psi = term_values(expansion.families, expansion.terms, self._points)
        pseudo_inverse = np.linalg.solve(psi @ psi.T, psi)
        leverages = np.einsum("ij,ij->j", psi, pseudo_inverse)
        residuals = self._unit_target - expansion.coefficients @ psi
        return residuals / np.maximum(1 - leverages, 1e-6), pseudo_inverse

    def _bootstrap_draws(self, expansion: Expansion) -> Array:
        """Return random changes of a least-squares expansion's coefficients, shape (replicates, terms).

        They come from a wild bootstrap of the leave-one-out residuals, which are scaled to a mean square of 1.
        """
        residuals, pseudo_inverse = self._least_squares_residuals(expansion)
        noise = stream(0, "draws").standard_normal((_REPLICATES, len(residuals))) * residuals
        return np.asarray(noise @ pseudo_inverse.T / (np.sqrt(self._mean_square(residuals)) or 1))

    def _regression_chaos(self, fit: Regression) -> _UnitChaos:
        """Return a regression's expansion, with its leave-one-out errors in the output itself and its bootstrap."""
        loo = fit.selection.loo
        if self.recipe.logarithm or np.ptp(self._weights):
            residuals, _ = self._least_squares_residuals(fit.expansion)
            loo = self._output_error(residuals)
        corrected_loo = loo * fit.selection.corrected_loo / (fit.selection.loo or 1)
        return _UnitChaos(fit.expansion, loo, corrected_loo, partial(self._bootstrap_draws, fit.expansion))

    def _unit_chaos(self) -> _UnitChaos:
        """Return the fit, whatever its method, as a chaos of the unit target with its errors and its replicates."""
        fit = self._fit
        if isinstance(fit, Regression):
            return self._regression_chaos(fit)
        rng = stream(0, "draws")
        if isinstance(fit, GradientFit):
            tolerance = _DROPPED_SHARE_WITH_GRADIENTS * float(np.mean(fit.loo_residuals[0] ** 2))
            expansion, draw = fit.trimmed(tolerance, _REPLICATES, rng)
            loo = self.gradient_cross_validation().error
        elif isinstance(fit, Ridge):
            expansion, to_coefficients = self._ridge_projection
            draw = partial(fit.draws, to_coefficients, _REPLICATES, rng)
            loo = float(np.mean(fit.loo_residuals() ** 2)) + self.lost_variance_share
        else:
            residuals = fit.loo_residuals()
            test_points = sample_standardised(self.standardised_variables, _TEST_POINTS)
            expansion, variances = fit.expansion(test_points, _DROPPED_SHARE * self._mean_square(residuals))
            draw = partial(fit.draws, expansion.terms, variances, _REPLICATES, rng)
            loo = self._output_error(residuals)
        return _UnitChaos(expansion, loo, loo, lambda: self._scaled_for_dependence(expansion.terms, draw()))

    def _scaled_for_dependence(self, terms: Terms, draws: Array) -> Array:
        """Return posterior draws with the mean square that they would have if these terms were orthonormal."""
        if not self.standardised_variables.is_dependent:
            return draws
        orthonormal = OrthonormalBasis(self.standardised_variables, terms).coefficients(draws.T)
        return np.asarray(draws * np.linalg.norm(draws) / (np.linalg.norm(orthonormal) or 1))

    def _details(self, expansion: Expansion) -> FitDetails:
        """Return the record of how this expansion was fitted: the recipe, its size and any search for its terms."""
        details = FitDetails(**vars(self.recipe), terms=len(expansion.terms), degree=expansion.degree)
        fit = self._fit
        if not isinstance(fit, Regression):
            return details
        sparsity = Sparsity(
            truncation=fit.candidates / count_terms(self.standardised_variables.joint.size, fit.degree),
            selection=len(expansion.terms) / fit.candidates,
        )
        return details.replaced(q=fit.q, candidate_degree=fit.degree, candidates=fit.candidates, sparsity=sparsity)

    def surrogate(self) -> ScalarFit:
        """Return the finished surrogate in the output's own units, with its errors but no cross-validation yet."""
        variables = self.standardised_variables
        unit = self._unit_chaos()
        coefficients = unit.expansion.coefficients * self._target_std
        coefficients[0] += self._target_mean
        expansion = Expansion(variables.families, unit.expansion.terms, coefficients)
        at_runs = expansion(self._points)
        exponential = None
        # This is the change in the target that amounts to a relative error of 1 in the output.
        draw_scale = self._target_std * np.sqrt(weighted_variance(self._unit_target, self._weights))
        if self.recipe.logarithm:
            exponential = Exponential(expansion, float(np.sign(self._y[0])), *self._logarithm_limits)
            expansion = exponential.expansion(sample_standardised(variables, _EXPONENTIAL_POINTS, quasi_random=True))
            at_runs = exponential.exponentiate(at_runs)
            draw_scale = expansion.std / np.hypot(expansion.mean, expansion.std)
        errors = FitErrors(
            loo=unit.corrected_loo, r2=1 - (relative_error(at_runs, self._y, self._weights) or 0), q2=1 - unit.loo
        )
        details = self._details(unit.expansion)
        if variables.is_dependent:
            details = details.replaced(dependent_variables=True)
        return ScalarFit(variables, expansion, errors, details, exponential, lambda: draw_scale * unit.draw())
