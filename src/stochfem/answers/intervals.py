"""95 % intervals that come from the surrogate's own error.

A fit gives replicates of its coefficients: draws from the posterior, or a wild bootstrap. They say which way the
surrogate may be wrong; its measured error says by how much. Each answer is computed again for every replicate.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochfem.answers.statistics import describe
from stochfem.arrays import Array, blocks
from stochfem.chaos.expansion import term_values
from stochfem.chaos.exponential import mean_products
from stochfem.designs.sampling import stream
from stochfem.reliability.subset import levels
from stochfem.surrogates.scalar import Surrogate, score_function
from stochfem.surrogates.sobol import membership
from stochfem.surrogates.training import sample_germs

# Student's value for about five degrees of freedom: an error is estimated from a few large residuals.
_REACH = 2.6


def _draws(surrogate: Surrogate) -> tuple[Array, float] | None:
    """Replicates of the change in the fitted coefficients, and the error that they stand for."""
    error = max(surrogate.error.cv or 0, surrogate.error.validation or 0)
    draws = surrogate._draws() if error else None
    return None if draws is None else (np.sqrt(error) * draws.astype(float), error)


def _replicated(surrogate: Surrogate, draws: Array, germs: Array) -> tuple[Array, Array]:
    """The surrogate at the germs, and its change in each replicate, shape (points, replicates)."""
    fitted = surrogate._fitted
    parts = blocks(germs.shape[1], 1_000_000 // len(fitted.terms))
    changes = np.concatenate([term_values(fitted.families, fitted.terms, germs[:, part]).T @ draws.T for part in parts])
    values = fitted(germs)
    if (logarithm := surrogate._logarithm) is None:
        return values, changes
    y = logarithm.of_exponent(values)
    return y, logarithm.of_exponent(values[:, None] + changes) - y[:, None]


def _around(value: Any, changes: Array, below: Any = 0, above: Any = 0) -> Array:
    reach = _REACH * np.sqrt(np.mean(changes**2, axis=0))
    return np.stack([value - reach - below, value + reach + above], axis=-1)


def _flat(described: dict[str, Any]) -> Array:
    return np.array([described["skewness"], described["kurtosis"], *described["quantiles"].values()], dtype=float)


def intervals(surrogate: Surrogate, sample: Array, quantiles: Sequence[float]) -> dict[str, Any] | None:
    """For the moments, quantiles and Sobol' indices. `sample` is the one that gave the sampled ones among them."""
    if not surrogate.std or not (found := _draws(surrogate)):
        return None
    (draws, error), expansion, joint = found, surrogate._expansion, surrogate._germs.joint
    germs = sample_germs(surrogate._germs, int(np.clip(20_000_000 // len(expansion.terms), 4000, 20_000)))
    y, changes = _replicated(surrogate, draws, germs)
    slack = 0.0
    if surrogate._logarithm:
        draws = mean_products(expansion, expansion.terms, germs, changes).T
        # The ordinary expansion of an exponential is itself sampled.
        missed = np.mean(((expansion(germs) - y) / expansion.std) ** 2)
        slack = 2 * missed + 0.03 * np.sqrt(missed)
    # Terms that the surrogate lacks can add up to its error to the variance, and to any input's share of it.
    squares = (np.vstack([expansion.coefficients, expansion.coefficients + draws])[:, 1:] / expansion.std) ** 2
    variances, involved = squares.sum(axis=1), membership(expansion.terms[1:], joint)
    result: dict[str, Any] = {
        "mean": _around(expansion.mean, draws[:, 0], *[slack * expansion.std / 2] * 2).tolist(),
        "std": (
            expansion.std
            * _around(1, np.sqrt(variances[1:]) - 1, slack / 2, np.sqrt(1 + error) - 1 + slack / 2).clip(0)
        ).tolist(),
        "sobol": {},
    }
    for key, counted in (("first", involved & (involved.sum(axis=1, keepdims=True) == 1)), ("total", involved)):
        shares = squares @ counted / variances[:, None]
        ends = _around(
            shares[0], shares[1:] - shares[0], error * shares[0] + slack, error * (1 - shares[0]) + slack
        ).clip(0, 1)
        result["sobol"][key] = dict(zip(joint.groups, ends.tolist(), strict=True))
    replicates = np.array([_flat(describe(y + change, quantiles)) for change in changes.T]) - _flat(
        describe(y, quantiles)
    )
    batches = np.array([_flat(describe(part, quantiles)) for part in np.array_split(sample, 10)])
    sampling = 2.26 * batches.std(axis=0, ddof=1) / np.sqrt(10)
    skewness, kurtosis, *others = _around(_flat(describe(sample, quantiles)), replicates, sampling, sampling).tolist()
    return result | {
        "skewness": skewness,
        "kurtosis": kurtosis,
        "quantiles": dict(zip(map(repr, quantiles), others, strict=True)),
    }


def probability_factors(surrogate: Surrogate, sign: int, threshold: float, likely: bool) -> tuple[float, float] | None:
    """The factors by which the surrogate's error may lower and raise the probability of sign * y > sign * threshold.

    If failure is `likely`, they are those of not failing. Subset simulation brings a sample to the limit state, where
    each replicate counts its failures.
    """
    if not surrogate.std or not (found := _draws(surrogate)):
        return None
    sign = -sign if likely else sign
    (columns, predict), rng, count = score_function(surrogate), stream(0, "factors"), 3000

    def function(u: Array) -> Array:
        return sign * predict(u)

    u = rng.standard_normal((count, len(columns)))
    level = next(
        (level for level in levels(function, u, function(u), rng) if np.mean(level.y > sign * threshold) > 0.02), None
    )
    if level is None:
        return None
    scores = np.zeros((count, surrogate._germs.joint.size))
    scores[:, columns] = level.u
    margins = level.y - sign * threshold
    changes = sign * _replicated(surrogate, found[0], surrogate._germs.from_scores(scores))[1]
    # Counting through a smooth step lets a change that is smaller than the gaps between samples show.
    width = 0.1 * margins.std() or 1.0
    counts = [
        (1 + np.tanh(shifted / width)).mean(axis=0) + 1 / count for shifted in (margins, margins[:, None] + changes)
    ]
    reach = _REACH * float(np.sqrt(np.mean(np.log(counts[1] / counts[0]) ** 2)))
    return float(np.exp(-reach)), float(np.exp(reach))
