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

# This many bootstrap replicates give the standard error of an index.
_REPLICATES = 100


@dataclass(frozen=True)
class PickFreezeSample:
    """The outputs at two sets of points, A and B, and at A with each group of inputs in turn taken from B."""

    outputs: dict[str, Array]
    """Each output's values, with the shape (2 + groups, samples) and a further axis for a vector."""
    is_complete: Array
    """For each sample, whether none of its runs failed."""


def _saltelli_indices(y: Array) -> Array:
    """Return the first-order and the total indices, shape (2, groups), from one output of a `PickFreezeSample`."""
    centre = np.mean([y[0], y[1]])
    scale = np.ptp(y[0])
    at_a = (y[0] - centre) / scale
    at_b = (y[1] - centre) / scale
    at_mixed = (y[2:] - centre) / scale
    first = np.mean(at_b * (at_mixed - at_a), axis=-1)
    total = np.mean((at_a - at_mixed) ** 2, axis=-1) / 2
    return np.asarray(np.array([first, total]) / np.var([at_a, at_b]))


def _by_input(joint: Joint, values: Array) -> Any:
    """Return the rows of an array in a dict, by the name of each input, field or block of correlated inputs."""
    return dict(zip(joint.groups, values.tolist(), strict=True))


def sample_for_indices(
    function: Callable[[Array], dict[str, Array]], joint: Joint, samples: int, seed: int
) -> PickFreezeSample:
    """Solve and return the samples x (groups + 2) runs from which the indices follow. `samples` is a power of two."""
    points_a, points_b = np.hsplit(sobol([samples], 2 * joint.size, stream(seed, "sensitivity")), 2)
    solved = [function(points_a), function(points_b)]
    for columns in joint.groups.values():
        is_from_b = np.isin(np.arange(joint.size), columns)
        solved.append(function(np.where(is_from_b, points_b, points_a)))
    is_complete = np.ones(samples, dtype=bool)
    for runs in solved:
        for values in runs.values():
            is_complete &= ~np.isnan(values).reshape(samples, -1).any(axis=1)
    outputs = {name: np.array([runs[name] for runs in solved]) for name in solved[0]} if is_complete.any() else {}
    return PickFreezeSample(outputs, is_complete)


def pick_freeze_indices(sample: PickFreezeSample, joint: Joint, seed: int) -> dict[str, SampledSobol]:
    """Return the Sobol' indices of each scalar output that varies, from the samples in which no run failed.

    The bootstrap intervals treat the Sobol' points as random, and so are on the wide side.
    """
    results = {}
    rng = stream(seed, "bootstrap")
    samples = int(sample.is_complete.sum())
    for name, all_runs in sample.outputs.items():
        y = all_runs[:, sample.is_complete]
        if y.ndim > 2 or is_constant(y[0]):
            continue
        replicates = [_saltelli_indices(y[:, rng.integers(samples, size=samples)]) for _ in range(_REPLICATES)]
        half_width = 1.96 * np.std(replicates, axis=0)
        indices = _saltelli_indices(y)
        intervals = np.stack([indices - half_width, indices + half_width], axis=-1)
        results[name] = SampledSobol(
            first=_by_input(joint, indices[0]),
            total=_by_input(joint, indices[1]),
            intervals=ShareIntervals(first=_by_input(joint, intervals[0]), total=_by_input(joint, intervals[1])),
            calls=all_runs.size,
            seed=seed,
        )
    return results
