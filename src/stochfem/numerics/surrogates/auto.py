"""`method: auto`: the method, the polynomials and the logarithm are chosen by how well they predict runs left out.

A recipe is one combination of the three. Every recipe first has a trial on one split of the runs, and the few that come
close to the best are cross-validated. Where all those are poor, kriging with a ridge is tried too.

A small design cannot show that a fit runs wild in the tails. A winner that could do so must therefore also agree, on a
large sample of the inputs, with a check fit: the best fit that cannot.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos import bayes, ridge
from stochfem.numerics.designs.discrete_values import run_weights
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import determinable_families
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.cross_validation import Fold, held_out_folds, pool_folds
from stochfem.numerics.surrogates.measures import weighted_variance
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import Attempt, CrossValidation
from stochfem.numerics.surrogates.training import Recipe, TrainedRecipe, has_one_sign

# Fewer runs than this cannot tell the recipes apart.
FEWEST_RUNS_TO_CHOOSE = 8
# A logarithm cannot follow an output through zero, so it must win clearly: its error counts this many times.
LOGARITHM_HANDICAP = 1.2
# Fewer runs than this cannot choose the prior of the Bayesian chaos.
_FEWEST_RUNS_FOR_BAYES = 5
# To stay quick, a trial uses at most so many runs in all, and fits at most so many of them.
_TRIAL_RUNS = 1100
_TRIAL_FITTED_RUNS = 600
# Errors below this are round-off and count as equal, so that the simpler recipe, which is listed first, wins.
_ROUND_OFF = 1e-22
# At most so many recipes are cross-validated, if their trial errors are within this factor of the best.
_MAX_FINALISTS = 3
_FINALIST_FACTOR = 4
# A sparse fit improves by leaps once it has enough runs, so the best LAR gets a second chance from further behind.
_LAR_FINALIST_FACTOR = 8

_RIDGE = Recipe("ridge", "hermite")
# Below this error, polynomials have the right shape, and follow it further into the tails than a ridge does.
_LEAST_ERROR_FOR_RIDGE = 2e-3
# The ridge is expensive to cross-validate, so its trial error must be within this factor of the polynomials' error.
_RIDGE_FINALIST_FACTOR = 2

# A fit within the round-off of a solver needs no check fit.
_NEEDS_NO_CHECK = 1e-16
# A winner and the check fit agree if their mean squared difference is within this factor of their summed errors.
_AGREEMENT_FACTOR = 4
# A winner whose error is many times smaller has the right shape, so that the check fit is the likelier one to stray.
# It is allowed a wider factor.
_FAR_BETTER = 5
_WIDE_AGREEMENT_FACTOR = 30


def candidate_recipes(joint: Joint, y: Array, options: FitOptions) -> list[Recipe]:
    """Return the recipes to try: LAR and the Bayesian chaos, with each choice that the options leave open.

    Choices that give the same polynomials count once.
    """
    polynomials_by_method = {"lar": ["classical", "native"]}
    if _FEWEST_RUNS_FOR_BAYES <= len(y) <= bayes.MAX_RUNS:
        polynomials_by_method["bayes"] = ["bounded", "native"]
    distinct: dict[Any, Recipe] = {}
    for method, default_choices in polynomials_by_method.items():
        choices = [options.polynomials] if options.polynomials else default_choices
        for logarithm, polynomials in product(logarithm_choices(y, options), choices):
            families = tuple(StandardisedVariables.choose(joint, polynomials, options.dependent).families)
            distinct.setdefault((method, logarithm, families), Recipe(method, polynomials, logarithm))
    return list(distinct.values())


def logarithm_choices(y: Array, options: FitOptions) -> list[bool]:
    """Return the values of `logarithm` to try: the user's choice, or else False and, if y has one sign, also True."""
    if options.logarithm is not None:
        return [options.logarithm]
    return [False, True] if has_one_sign(y) else [False]


@dataclass(frozen=True)
class _Trial:
    """A recipe that is fitted to a part of the runs, with its relative error on the others."""

    trained: TrainedRecipe
    error: float


def _run_trial(recipe: Recipe, joint: Joint, x: Array, y: Array, weights: Array, options: FitOptions) -> _Trial:
    """Fit a recipe to three quarters of the runs, and return that fit with its error on the others."""
    shuffled = stream(0, "trial").permutation(len(y))[:_TRIAL_RUNS]
    fitted, tested = np.split(shuffled, [min(_TRIAL_FITTED_RUNS, 3 * len(y) // 4)])
    trained = TrainedRecipe(recipe, joint, x[fitted], y[fitted], options)
    return _Trial(trained, float(Fold.from_predictions(y, tested, trained.predict(x[tested]), weights).errors.mean()))


def _can_use_ridge(joint: Joint, x: Array, options: FitOptions) -> bool:
    """Return whether the ridge can be tried: it needs independent Hermite variables, no logarithm, and enough runs.

    Its expansion has every degree in every input, so each input needs enough distinct values for that.
    """
    runs = len(x)
    variables = StandardisedVariables.choose(joint, options.polynomials or "hermite")
    families = determinable_families(variables.families, variables.from_physical(x))
    is_hermite = all(family.name == "hermite" and family.highest >= options.search.degrees[-1] for family in families)
    # The ridge has two parameters for each variable, and needs about two runs for each of those.
    size_suits = joint.size <= ridge.MAX_VARIABLES and 4 * joint.size + 10 <= runs <= ridge.MAX_RUNS
    return is_hermite and size_suits and not options.logarithm and not options.dependent


def _ranking_error(recipe: Recipe, error: float) -> float:
    """Return the error by which a recipe is ranked: no less than round-off, and raised if it fits the logarithm."""
    return max(error, _ROUND_OFF) * (LOGARITHM_HANDICAP if recipe.logarithm else 1)


def _finalists(trials: dict[Recipe, _Trial]) -> list[Recipe]:
    """Return the recipes to cross-validate: the best in the trials, and the few that came close to it."""
    ranked = sorted(trials, key=lambda recipe: _ranking_error(recipe, trials[recipe].error))
    least = _ranking_error(ranked[0], trials[ranked[0]].error)
    close = [recipe for recipe in ranked[:_MAX_FINALISTS] if trials[recipe].error < _FINALIST_FACTOR * least]
    finalists = close if close and least > _ROUND_OFF else ranked[:1]
    best_lar = next(recipe for recipe in ranked if recipe.method == "lar")
    if best_lar not in finalists and trials[best_lar].error < _LAR_FINALIST_FACTOR * least:
        finalists.append(best_lar)
    return finalists


def _is_safe_in_tails(trained: TrainedRecipe) -> bool:
    """Return whether a fit cannot run wild in the tails.

    That is so if it uses no logarithm, and every unbounded input has Hermite polynomials.
    """
    if trained.recipe.logarithm:
        return False
    variables = trained.standardised_variables
    pairs = zip(variables.families, variables.joint.marginals, strict=True)
    return all(family.name == "hermite" or np.isfinite(marginal.support).all() for family, marginal in pairs)


class _Comparison:
    """The trials and the cross-validations of the recipes for one output.

    Creating it gives every candidate recipe a trial, and cross-validates the finalists. `folds` has an entry for each
    recipe that is cross-validated, and `rejected` lists those that ran wild in the tails.
    """

    def __init__(self, joint: Joint, x: Array, y: Array, options: FitOptions) -> None:
        self._joint = joint
        self._x = x
        self._y = y
        self.weights = run_weights(joint, x)
        self._options = options
        self._full_fits: dict[Recipe, TrainedRecipe] = {}
        self.trials = {
            recipe: _run_trial(recipe, joint, x, y, self.weights, options)
            for recipe in candidate_recipes(joint, y, options)
        }
        self.folds: dict[Recipe, list[Fold]] = {}
        self.rejected: list[Recipe] = []
        for recipe in _finalists(self.trials):
            self._cross_validate(recipe)

    def full_fit(self, recipe: Recipe) -> TrainedRecipe:
        """Return the recipe fitted to all the runs. Each recipe is fitted only once."""
        if recipe not in self._full_fits:
            self._full_fits[recipe] = TrainedRecipe(recipe, self._joint, self._x, self._y, self._options)
        return self._full_fits[recipe]

    def _cross_validate(self, recipe: Recipe) -> None:
        """Cross-validate a recipe and store its folds. A ridge's errors include what its expansion loses."""

        def predict_left_out(kept: Array) -> Array:
            """Fit the recipe to the runs in the mask `kept`, and return its predictions of the others."""
            trained = TrainedRecipe(recipe, self._joint, self._x[kept], self._y[kept], self._options)
            return trained.predict(self._x[~kept])

        folds = held_out_folds(predict_left_out, self._y, self.weights)
        lost = self.full_fit(recipe).lost_variance_share if recipe == _RIDGE else 0
        self.folds[recipe] = [replace(fold, errors=fold.errors + lost) for fold in folds]

    def _cv_error(self, recipe: Recipe, without_fold: int | None = None) -> float:
        """Return a recipe's mean error over its folds but `without_fold`, or its trial error if no fold is left."""
        errors = [fold.errors for k, fold in enumerate(self.folds[recipe]) if k != without_fold]
        return float(np.concatenate(errors).mean()) if errors else self.trials[recipe].error

    def _best_recipe(self, without_fold: int | None = None) -> Recipe:
        """Return the best cross-validated recipe that is not rejected, judged on all its folds but `without_fold`."""
        remaining = [recipe for recipe in self.folds if recipe not in self.rejected]
        return min(remaining, key=lambda recipe: _ranking_error(recipe, self._cv_error(recipe, without_fold)))

    def try_ridge(self) -> None:
        """Give the ridge a trial if all the polynomials fit poorly, and cross-validate it if it comes close to them."""
        least_cv_error = min(map(self._cv_error, self.folds))
        if least_cv_error > _LEAST_ERROR_FOR_RIDGE and _can_use_ridge(self._joint, self._x, self._options):
            # On a rough response, the one split of a trial can flatter a recipe many times over.
            least_error = max(min(trial.error for trial in self.trials.values()), least_cv_error)
            self.trials[_RIDGE] = _run_trial(_RIDGE, self._joint, self._x, self._y, self.weights, self._options)
            if self.trials[_RIDGE].error < _RIDGE_FINALIST_FACTOR * least_error:
                self._cross_validate(_RIDGE)

    def _check_recipe(self) -> Recipe | None:
        """Return the recipe for the check fit: the best in the trials that is safe in the tails, or None if none is."""
        # A ridge levels off past the runs, so it would speak against any fit that rightly goes on growing.
        safe = [
            recipe for recipe, trial in self.trials.items() if recipe != _RIDGE and _is_safe_in_tails(trial.trained)
        ]
        return min(safe, key=lambda recipe: self.trials[recipe].error, default=None)

    def _agrees_with_check(self, recipe: Recipe, check: Recipe) -> bool:
        """Return whether two recipes' fits differ, on a large sample of the inputs, no more than their errors allow."""
        variables = self._joint.size
        count = min(20_000, 4_000_000 // max(len(self._y), variables))
        x = self._joint.physical(stream(0, "tails").standard_normal((count, variables)), bulk=True)
        error = self._cv_error(recipe)
        check_error = self._cv_error(check)
        factor = _WIDE_AGREEMENT_FACTOR if _FAR_BETTER * error < check_error else _AGREEMENT_FACTOR
        predicted = self.full_fit(recipe).predict(x)
        check_predicted = self.full_fit(check).predict(x)
        span = np.ptp(self._y)
        difference = np.mean(((predicted - check_predicted) / span) ** 2) / weighted_variance(
            self._y / span, self.weights
        )
        return bool(difference < factor * (error + check_error) + 1e-20)

    def find_winner(self) -> Recipe:
        """Return the best recipe that is safe in the tails or agrees with the check fit, and reject any better ones."""
        check = self._check_recipe()
        while True:
            best = self._best_recipe()
            if check is None or _is_safe_in_tails(self.trials[best].trained) or self._cv_error(best) < _NEEDS_NO_CHECK:
                return best
            if check not in self.folds:
                # The check fit needs an error of its own, with which it may turn out to be the best.
                self._cross_validate(check)
            elif self._agrees_with_check(best, check):
                return best
            else:
                self.rejected.append(best)

    def nested_folds(self, winner: Recipe) -> list[Fold]:
        """Return each fold as it is predicted by the recipe that the other folds would have chosen."""
        return [self.folds[self._best_recipe(without_fold=k)][k] for k in range(len(self.folds[winner]))]

    def _outcome(self, recipe: Recipe, winner: Recipe) -> Literal["chosen", "wild in the tails", "less accurate"]:
        """Return the words that tell the user whether a recipe was chosen and, if not, why."""
        if recipe == winner:
            return "chosen"
        return "wild in the tails" if recipe in self.rejected else "less accurate"

    def attempts(self, winner: Recipe) -> list[Attempt]:
        """Return a record of every recipe that was tried, with its errors and its outcome."""
        return [
            Attempt(
                **vars(recipe),
                trial_error=trial.error,
                cv=self._cv_error(recipe) if recipe in self.folds else None,
                outcome=self._outcome(recipe, winner),
            )
            for recipe, trial in self.trials.items()
        ]


@dataclass(frozen=True)
class Choice:
    """The winning recipe fitted to all the runs, the cross-validation of the whole choice, and all that was tried."""

    trained: TrainedRecipe
    cv: CrossValidation
    tried: list[Attempt]


def choose_recipe(joint: Joint, x: Array, y: Array, options: FitOptions, with_ridge: bool = True) -> Choice:
    """Compare the recipes on runs that are left out, and return the best one fitted to all the runs.

    The result's `cv` takes, in each fold, the recipe that the other folds would have chosen, so that the choice does
    not flatter it.
    """
    comparison = _Comparison(joint, x, y, options)
    if with_ridge:
        comparison.try_ridge()
    winner = comparison.find_winner()
    cv = pool_folds(comparison.nested_folds(winner), y, comparison.weights)
    return Choice(comparison.full_fit(winner), cv, comparison.attempts(winner))
