"""Moments, quantiles and the density of a sample."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stochfem.arrays import Array, blocks


def score_blocks(count: int, variables: int, rng: np.random.Generator) -> Iterator[Array]:
    """`count` standard normal points in blocks of bounded size. The points do not depend on the blocks."""
    for rows in blocks(count, max(2000, 400_000 // max(1, variables))):
        yield rng.standard_normal((rows.stop - rows.start, variables))


def sample(function: Callable[[Array], Array], variables: int, count: int, rng: np.random.Generator) -> Array:
    return np.concatenate([function(u) for u in score_blocks(count, variables, rng)])


def describe(y: Array, levels: Sequence[float]) -> dict[str, Any]:
    """The four moments (the kurtosis of a normal law is 3) and the quantiles."""
    mean, scale = y.mean(), np.ptp(y)
    centred = (y - mean) / (scale or 1)
    squares = centred * centred
    variance = squares.mean()
    return {
        "mean": float(mean),
        "std": float(scale * np.sqrt(variance * len(y) / (len(y) - 1))),
        "skewness": float((squares * centred).mean() / variance**1.5) if scale else None,
        "kurtosis": float((squares * squares).mean() / variance**2) if scale else None,
        "quantiles": dict(zip(map(repr, levels), np.quantile(y, levels).tolist(), strict=True)),
    }


def central_interval(values: Sequence[Any]) -> Any:
    """The central 95 % of replicates of a number, or of each number in replicates of a nested dictionary."""
    if isinstance(values[0], dict):
        return {key: central_interval([value[key] for value in values]) for key in values[0]}
    defined = [value for value in values if value is not None]
    return np.quantile(defined, [0.025, 0.975]).tolist() if defined else None


def bootstrap_intervals(y: Array, levels: Sequence[float], rng: np.random.Generator) -> dict[str, Any]:
    """95 % percentile intervals of everything that `describe` gives."""
    replicates = int(np.clip(50_000_000 // len(y), 200, 1000))
    return central_interval([describe(rng.choice(y, len(y)), levels) for _ in range(replicates)])


def density(y: Array, points: int = 400) -> tuple[Array, Array]:
    """A kernel estimate with Silverman's bandwidth, h = 0.9 min(std, IQR / 1.34) n^(-1/5), binned for speed."""
    low, first, third, high = np.quantile(y, [0.0002, 0.25, 0.75, 0.9998])
    std = describe(y, [])["std"]
    bandwidth = 0.9 * (min(std, (third - first) / 1.34) or std) * len(y) ** -0.2
    edges = np.linspace(low - 8 * bandwidth, high + 8 * bandwidth, 8193)
    width = edges[1] - edges[0]
    reach = int(5 * bandwidth / width)
    kernel = np.exp(-((np.arange(-reach, reach + 1) * width / bandwidth) ** 2) / 2)
    values = np.convolve(np.histogram(y, edges)[0], kernel / kernel.sum(), mode="same") / (len(y) * width)
    x = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, points)
    return x, np.interp(x, edges[:-1] + width / 2, values)
