"""Sobol' indices by sampling the model itself, with the estimators of Saltelli et al. (2010)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import SampledSobol, ShareIntervals
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.measures import is_constant


@dataclass(frozen=True)
class PickFreezeSample:
    """The outputs at two sets of points, A and B, and at A with each group of inputs in turn taken from B."""

    outputs: dict[str, Array]
    """Each has the shape (2 + groups, samples), and a further axis if it is a vector."""
    is_complete: Array
    """For each sample, whether none of its runs failed."""


def _indices(a: Array, b: Array, mixed: Array) -> Array:
    """Return the first-order and the total indices, shape (2, groups), by the formulas of Saltelli et al. (2010)."""
    centre = np.mean([a, b])
    a, b, mixed = ((part - centre) / np.ptp(a) for part in (a, b, mixed))
    first = np.mean(b * (mixed - a), axis=-1)
    total = np.mean((a - mixed) ** 2, axis=-1) / 2
    return np.asarray(np.array([first, total]) / np.var([a, b]))


def _by_input(joint: Joint, values: Array) -> Any:
    return dict(zip(joint.groups, values.tolist(), strict=True))


def sample_for_indices(
    function: Callable[[Array], dict[str, Array]], joint: Joint, samples: int, seed: int
) -> PickFreezeSample:
    """Solve the samples x (groups + 2) runs from which the indices follow. `samples` is a power of two."""
    a, b = np.hsplit(sobol([samples], 2 * joint.size, stream(seed, "sensitivity")), 2)
    solved = [function(a), function(b)]
    solved += [function(np.where(np.isin(np.arange(joint.size), columns), b, a)) for columns in joint.groups.values()]
    is_complete = np.ones(samples, dtype=bool)
    for values in (values for part in solved for values in part.values()):
        is_complete &= ~np.isnan(values).reshape(samples, -1).any(axis=1)
    outputs = {name: np.array([part[name] for part in solved]) for name in solved[0]} if is_complete.any() else {}
    return PickFreezeSample(outputs, is_complete)


def indices_of(sample: PickFreezeSample, joint: Joint, seed: int) -> dict[str, SampledSobol]:
    """Return the indices of each scalar output, from the samples in which no run failed.

    The bootstrap intervals treat the Sobol' points as random, and so are on the wide side.
    """
    found = {}
    rng = stream(seed, "bootstrap")
    samples = int(sample.is_complete.sum())
    for name, every in sample.outputs.items():
        y = every[:, sample.is_complete]
        if y.ndim > 2 or is_constant(y[0]):
            continue
        resampled = (y[:, rng.integers(samples, size=samples)] for _ in range(100))
        spread = 1.96 * np.std([_indices(again[0], again[1], again[2:]) for again in resampled], axis=0)
        indices = _indices(y[0], y[1], y[2:])
        intervals = np.stack([indices - spread, indices + spread], axis=-1)
        found[name] = SampledSobol(
            first=_by_input(joint, indices[0]),
            total=_by_input(joint, indices[1]),
            intervals=ShareIntervals(first=_by_input(joint, intervals[0]), total=_by_input(joint, intervals[1])),
            calls=every.size,
            seed=seed,
        )
    return found
