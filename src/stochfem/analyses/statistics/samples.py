"""Moments, quantiles and the density of a sample."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from stochfem.analyses.statistics.records import Intervals, Moments
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import standard_normal_blocks

# The bootstrap draws about this many values in all, in a number of replicates within the range below.
_BOOTSTRAP_VALUES = 50_000_000
_REPLICATES_RANGE = (200, 1000)
# A density is shown without this share of the sample in each tail, so that a few far values do not set its range.
_TAIL_SHARE = 0.0002
# A sample is first counted in this many bins, which makes its density fast to estimate.
_BINS = 8192


def sample_function(function: Callable[[Array], Array], variables: int, count: int, rng: np.random.Generator) -> Array:
    """Return a function's values at `count` random points of so many independent standard normal variables."""
    return np.concatenate([function(u) for u in standard_normal_blocks(count, variables, rng)])


def sample_moments(y: Array, levels: Sequence[float]) -> Moments:
    """Return a sample's mean, std, skewness and kurtosis, and its quantiles at these levels.

    The std divides by n - 1. With the central moments m, the skewness is m3 / m2^1.5 and the kurtosis is m4 / m2^2.
    Both are None for a constant sample.
    """
    mean = y.mean()
    # Dividing by the range keeps the fourth powers from overflowing or underflowing.
    scale = np.ptp(y)
    centred = (y - mean) / (scale or 1)
    squares = centred * centred
    variance = squares.mean()
    return Moments(
        mean=mean,
        std=scale * np.sqrt(variance * len(y) / (len(y) - 1)),
        skewness=(squares * centred).mean() / variance**1.5 if scale else None,
        kurtosis=(squares * squares).mean() / variance**2 if scale else None,
        quantiles=dict(zip(map(repr, levels), np.quantile(y, levels).tolist(), strict=True)),
    )


def _central_interval(values: Iterable[float]) -> tuple[float, float]:
    """Return the quantiles of the values at 2.5 % and 97.5 %."""
    low, high = np.quantile(list(values), [0.025, 0.975])
    return low, high


def bootstrap_intervals(y: Array, levels: Sequence[float], rng: np.random.Generator) -> Intervals:
    """Return the 95 % percentile bootstrap intervals of a sample's moments and quantiles."""
    count = int(np.clip(_BOOTSTRAP_VALUES // len(y), *_REPLICATES_RANGE))
    replicates = [sample_moments(rng.choice(y, len(y)), levels) for _ in range(count)]
    # A replicate that is constant has no skewness and no kurtosis.
    skewness = [moments.skewness for moments in replicates if moments.skewness is not None]
    kurtosis = [moments.kurtosis for moments in replicates if moments.kurtosis is not None]
    quantiles = {}
    for level in map(repr, levels):
        quantiles[level] = _central_interval(moments.quantiles[level] for moments in replicates)
    return Intervals(
        mean=_central_interval(moments.mean for moments in replicates),
        std=_central_interval(moments.std for moments in replicates),
        skewness=_central_interval(skewness) if skewness else None,
        kurtosis=_central_interval(kurtosis) if kurtosis else None,
        quantiles=quantiles,
    )


def density(y: Array, points: int = 400) -> tuple[Array, Array] | None:
    """Return evenly spaced values and a sample's estimated density at each, or None if the sample hardly varies.

    It is a Gaussian kernel estimate with Silverman's bandwidth, h = 0.9 min(std, IQR / 1.34) n^(-1/5).
    """
    low, lower_quartile, upper_quartile, high = np.quantile(y, [_TAIL_SHARE, 0.25, 0.75, 1 - _TAIL_SHARE])
    std = sample_moments(y, []).std
    bandwidth = 0.9 * (min(std, (upper_quartile - lower_quartile) / 1.34) or std) * len(y) ** -0.2
    edges = np.linspace(low - 8 * bandwidth, high + 8 * bandwidth, _BINS + 1)
    bin_width = edges[1] - edges[0]
    if not (np.diff(edges) > 0).all():
        return None
    kernel_bins = int(5 * bandwidth / bin_width)
    kernel = np.exp(-((np.arange(-kernel_bins, kernel_bins + 1) * bin_width / bandwidth) ** 2) / 2)
    counts, _ = np.histogram(y, edges)
    values = np.convolve(counts, kernel / kernel.sum(), mode="same") / (len(y) * bin_width)
    x = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, points)
    return x, np.interp(x, edges[:-1] + bin_width / 2, values)
