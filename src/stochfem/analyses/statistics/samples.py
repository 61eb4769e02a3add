"""Moments, quantiles and the density of a sample."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from stochfem.analyses.statistics.records import Intervals, Moments
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import standard_normal_blocks


def sample(function: Callable[[Array], Array], variables: int, count: int, rng: np.random.Generator) -> Array:
    """The function at `count` standard normal points."""
    return np.concatenate([function(u) for u in standard_normal_blocks(count, variables, rng)])


def describe(y: Array, levels: Sequence[float]) -> Moments:
    """The std divides by n - 1; the skewness and the kurtosis are m3 / m2^1.5 and m4 / m2^2 of the central moments."""
    mean, scale = y.mean(), np.ptp(y)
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


def _central(values: Iterable[float]) -> tuple[float, float]:
    low, high = np.quantile(list(values), [0.025, 0.975])
    return low, high


def bootstrap_intervals(y: Array, levels: Sequence[float], rng: np.random.Generator) -> Intervals:
    """95 % percentile intervals of everything that `describe` gives."""
    count = int(np.clip(50_000_000 // len(y), 200, 1000))
    replicates = [describe(rng.choice(y, len(y)), levels) for _ in range(count)]
    # A replicate that is constant has no shape.
    skewness = [moments.skewness for moments in replicates if moments.skewness is not None]
    kurtosis = [moments.kurtosis for moments in replicates if moments.kurtosis is not None]
    return Intervals(
        mean=_central(moments.mean for moments in replicates),
        std=_central(moments.std for moments in replicates),
        skewness=_central(skewness) if skewness else None,
        kurtosis=_central(kurtosis) if kurtosis else None,
        quantiles={level: _central(moments.quantiles[level] for moments in replicates) for level in map(repr, levels)},
    )


def density(y: Array, points: int = 400) -> tuple[Array, Array] | None:
    """A kernel estimate with Silverman's bandwidth, h = 0.9 min(std, IQR / 1.34) n^(-1/5), binned for speed."""
    low, first, third, high = np.quantile(y, [0.0002, 0.25, 0.75, 0.9998])
    std = describe(y, []).std
    bandwidth = 0.9 * (min(std, (third - first) / 1.34) or std) * len(y) ** -0.2
    edges = np.linspace(low - 8 * bandwidth, high + 8 * bandwidth, 8193)
    width = edges[1] - edges[0]
    if not (np.diff(edges) > 0).all():
        return None
    reach = int(5 * bandwidth / width)
    kernel = np.exp(-((np.arange(-reach, reach + 1) * width / bandwidth) ** 2) / 2)
    values = np.convolve(np.histogram(y, edges)[0], kernel / kernel.sum(), mode="same") / (len(y) * width)
    x = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, points)
    return x, np.interp(x, edges[:-1] + width / 2, values)
