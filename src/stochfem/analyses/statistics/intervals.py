"""95 % intervals that come from the surrogate's own error: each answer is computed again for every replicate of it."""

from collections.abc import Sequence

import numpy as np

from stochfem.analyses.statistics.records import Intervals, ShareIntervals
from stochfem.analyses.statistics.samples import describe
from stochfem.core.arrays import Array
from stochfem.numerics.chaos.exponential import mean_products
from stochfem.numerics.surrogates.scalar import STUDENT_FACTOR, ScalarFit
from stochfem.numerics.surrogates.sobol import involved_groups
from stochfem.numerics.surrogates.training import sample_standardised


def _around(value: Array | float, changes: Array, below: Array | float, above: Array | float) -> Array:
    """value -+ Student's value times the root mean square of the changes, widened by `below` and `above`."""
    reach = STUDENT_FACTOR * np.sqrt(np.mean(changes**2, axis=0))
    return np.stack([value - reach - below, value + reach + above], axis=-1)


def _shape(y: Array, levels: Sequence[float]) -> Array:
    """The skewness, the kurtosis and the quantiles."""
    moments = describe(y, levels)
    return np.array([moments.skewness, moments.kurtosis, *moments.quantiles.values()], dtype=float)


def intervals(fit: ScalarFit, sample: Array, levels: Sequence[float]) -> Intervals | None:
    """For the moments, quantiles and Sobol' indices. `sample` is the one that gave the sampled ones among them."""
    if (draws := fit.draws()) is None:
        return None
    error, expansion, joint = fit.measured_error, fit.expansion, fit.standardised_variables.joint
    standardised_variables = sample_standardised(
        fit.standardised_variables, int(np.clip(20_000_000 // len(expansion.terms), 4000, 20_000))
    )
    y, changes = fit.replicated(draws, standardised_variables)
    slack = 0.0
    if fit.logarithm:
        draws = mean_products(expansion, expansion.terms, standardised_variables, changes).T
        # One far sample can swell the projection on a long-tailed input's polynomials past the size of the change.
        sizes, norms = np.sqrt(np.mean(changes**2, axis=0)), np.linalg.norm(draws[:, 1:], axis=1)
        draws[:, 1:] *= (sizes / np.maximum(norms, np.maximum(sizes, 1e-300)))[:, None]
        # The ordinary expansion of an exponential is itself sampled.
        missed = np.mean(((expansion(standardised_variables) - y) / expansion.std) ** 2)
        slack = 2 * missed + 0.03 * np.sqrt(missed)
    # Terms that the surrogate lacks can add up to its error to the variance, and to any input's share of it.
    squares = (np.vstack([expansion.coefficients, expansion.coefficients + draws])[:, 1:] / expansion.std) ** 2
    variances, involved = squares.sum(axis=1), involved_groups(expansion.terms[1:], joint)

    def share_intervals(counted: Array) -> dict[str, tuple[float, float]]:
        shares = squares @ counted / variances[:, None]
        ends = _around(shares[0], shares[1:] - shares[0], error * shares[0] + slack, error * (1 - shares[0]) + slack)
        return dict(zip(joint.groups, ends.clip(0, 1).tolist(), strict=True))

    replicates = np.array([_shape(y + change, levels) for change in changes.T]) - _shape(y, levels)
    batches = np.array([_shape(part, levels) for part in np.array_split(sample, 10)])
    sampling = 2.26 * batches.std(axis=0, ddof=1) / np.sqrt(10)
    skewness, kurtosis, *quantiles = _around(_shape(sample, levels), replicates, sampling, sampling).tolist()
    std_factors = _around(1, np.sqrt(variances[1:]) - 1, slack / 2, np.sqrt(1 + error) - 1 + slack / 2).clip(0)
    return Intervals(
        mean=_around(expansion.mean, draws[:, 0], slack * expansion.std / 2, slack * expansion.std / 2).tolist(),
        std=(expansion.std * std_factors).tolist(),
        skewness=skewness,
        kurtosis=kurtosis,
        quantiles=dict(zip(map(repr, levels), quantiles, strict=True)),
        sobol=ShareIntervals(
            first=share_intervals(involved & (involved.sum(axis=1, keepdims=True) == 1)),
            total=share_intervals(involved),
        ),
    )
