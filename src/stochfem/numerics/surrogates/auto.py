"""`method: auto`: the method, the polynomials and the logarithm, chosen by how well they predict runs left out.

Every recipe is first tried on one split of the runs. The few that come close are cross-validated. Since a small
design cannot show that a fit runs wild in the tails, a winner that could must also agree with the best that cannot,
on a large sample of the inputs. Where all the polynomials are rough, a ridge is tried too.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos import bayes, ridge
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.germs import Germs
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.held_out import Fold, held_out_folds, pooled
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import Attempt, CrossValidation
from stochfem.numerics.surrogates.training import Recipe, Trained, has_logarithm

# A logarithm cannot follow an output through zero, so it must win clearly.
_LOG_HANDICAP = 1.2
_RIDGE = Recipe("ridge", "hermite")
# Below this error, polynomials have the right shape, and follow it further into the tails than a ridge does.
_ROUGH = 2e-3
# A fit within the round-off of a solver needs no witness.
_EXACT = 1e-16


def recipes(joint: Joint, y: Array, options: FitOptions) -> list[Recipe]:
    """Choices that give the same polynomials count once."""
    if options.logarithm is not None:
        logarithms = [options.logarithm]
    else:
        logarithms = [False, True] if has_logarithm(y) else [False]
    choices = {"lar": ["classical", "native"]}
    if 5 <= len(y) <= bayes.MAX_RUNS:
        choices["bayes"] = ["bounded", "native"]
    found: dict[Any, Recipe] = {}
    for method, families in choices.items():
        for logarithm, polynomials in product(logarithms, [options.polynomials or family for family in families]):
            key = method, logarithm, tuple(Germs.choose(joint, polynomials).families)
            found.setdefault(key, Recipe(method, polynomials, logarithm))
    return list(found.values())


@dataclass(frozen=True)
class _Trial:
    trained: Trained
    error: float


def _trial(recipe: Recipe, joint: Joint, x: Array, y: Array, options: FitOptions) -> _Trial:
    order = stream(0, "trial").permutation(len(y))
    fitted, tested = np.split(order[:1100], [min(600, 3 * len(y) // 4)])
    trained = Trained(recipe, joint, x[fitted], y[fitted], options)
    return _Trial(trained, _distance(trained.predict(x[tested]), y[tested], y))


def _admits_ridge(joint: Joint, runs: int, options: FitOptions) -> bool:
    is_hermite = all(f.name == "hermite" for f in Germs.choose(joint, options.polynomials or "hermite").families)
    has_size = joint.size <= ridge.MAX_VARIABLES and 4 * joint.size + 10 <= runs <= ridge.MAX_RUNS
    return is_hermite and has_size and not options.logarithm


def _distance(first: Array, second: Array, y: Array) -> float:
    return float(np.mean(((first - second) / np.ptp(y)) ** 2) / np.var(y / np.ptp(y), ddof=1))


def _score(recipe: Recipe, error: float) -> float:
    """Errors at round-off are equal, and the plainer recipe then wins."""
    return max(error, 1e-22) * (_LOG_HANDICAP if recipe.logarithm else 1)


def _finalists(trials: dict[Recipe, _Trial]) -> list[Recipe]:
    ranked = sorted(trials, key=lambda recipe: _score(recipe, trials[recipe].error))
    least = _score(ranked[0], trials[ranked[0]].error)
    finalists = [recipe for recipe in ranked[:3] if trials[recipe].error < 4 * least and least > 1e-22] or ranked[:1]
    # A sparse fit improves by leaps once it has enough runs, so it gets a second chance from further behind.
    sparse = next(recipe for recipe in ranked if recipe.method == "lar")
    if sparse not in finalists and trials[sparse].error < 8 * least:
        finalists.append(sparse)
    return finalists


def _is_safe(trained: Trained) -> bool:
    """Without a logarithm, and without the polynomials of an input that has a long tail."""
    pairs = zip(trained.germs.families, trained.germs.joint.marginals, strict=True)
    return not trained.recipe.logarithm and all(f.name == "hermite" or np.isfinite(m.support).all() for f, m in pairs)


def _agree(trained: Trained, error: float, witness: Trained, witness_error: float, y: Array) -> bool:
    joint = trained.germs.joint
    u = stream(0, "tails").standard_normal((min(20_000, 4_000_000 // max(len(y), joint.size)), joint.size))
    x = joint.physical(u, bulk=True)
    # A fit that is far better on the runs has the right shape, and then the witness is the likelier one to stray.
    allowed = (30 if 5 * error < witness_error else 4) * (error + witness_error) + 1e-20
    return _distance(trained.predict(x), witness.predict(x), y) < allowed


@dataclass(frozen=True)
class Choice:
    trained: Trained
    cv: CrossValidation
    tried: list[Attempt]


def choose(joint: Joint, x: Array, y: Array, options: FitOptions, with_ridge: bool = True) -> Choice:
    """`cv` takes, in each fold, the recipe that the other folds would have chosen."""
    trials = {recipe: _trial(recipe, joint, x, y, options) for recipe in recipes(joint, y, options)}
    final, wild = cache(lambda recipe: Trained(recipe, joint, x, y, options)), []

    def folds_of(recipe: Recipe) -> list[Fold]:
        found = held_out_folds(lambda kept: Trained(recipe, joint, x[kept], y[kept], options).predict(x[~kept]), y)
        lost = final(recipe).lost if recipe == _RIDGE else 0
        return [replace(fold, errors=fold.errors + lost) for fold in found]

    def mean_error(recipe: Recipe, without: int | None = None) -> float:
        others = [fold.errors for k, fold in enumerate(folds[recipe]) if k != without]
        return float(np.concatenate(others).mean()) if others else trials[recipe].error

    folds = {recipe: folds_of(recipe) for recipe in _finalists(trials)}
    if with_ridge and min(map(mean_error, folds)) > _ROUGH and _admits_ridge(joint, len(y), options):
        # On a rough response, the one split of a trial can flatter a recipe many times over.
        least = max(min(trial.error for trial in trials.values()), min(map(mean_error, folds)))
        trials[_RIDGE] = _trial(_RIDGE, joint, x, y, options)
        if trials[_RIDGE].error < 2 * least:
            folds[_RIDGE] = folds_of(_RIDGE)
    # A ridge levels off past the runs, so it would speak against any fit that rightly goes on growing.
    witnesses = [recipe for recipe in trials if recipe != _RIDGE and _is_safe(trials[recipe].trained)]
    safe = min(witnesses, key=lambda recipe: trials[recipe].error, default=None)
    while True:
        standing = [recipe for recipe in folds if recipe not in wild]
        best = min(standing, key=lambda recipe: _score(recipe, mean_error(recipe)))
        if safe is None or _is_safe(trials[best].trained) or mean_error(best) < _EXACT:
            break
        if safe not in folds:
            folds[safe] = folds_of(safe)
        elif _agree(final(best), mean_error(best), final(safe), mean_error(safe), y):
            break
        else:
            wild.append(best)
    nested = [
        folds[min(standing, key=lambda recipe: _score(recipe, mean_error(recipe, without=k)))][k]
        for k in range(len(folds[best]))
    ]
    tried = [
        Attempt(
            **vars(recipe),
            trial_error=trial.error,
            cv=mean_error(recipe) if recipe in folds else None,
            outcome="chosen" if recipe == best else "wild in the tails" if recipe in wild else "less accurate",
        )
        for recipe, trial in trials.items()
    ]
    return Choice(final(best), pooled(nested, y), tried)


def settled(options: FitOptions, recipe: Recipe) -> FitOptions:
    """The options that leave no choice but this recipe."""
    return replace(options, **vars(recipe))
