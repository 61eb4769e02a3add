"""Sobol' indices by sampling the model itself, with SciPy's estimator (Saltelli et al., 2010)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from stochfem.answers.records import SampledSobol, ShareIntervals
from stochfem.arrays import Array
from stochfem.designs.sampling import sobol, stream
from stochfem.errors import StudyStopped
from stochfem.probability.joint import Joint
from stochfem.surrogates.measures import is_constant


def _indices(a: Array, b: Array, mixed: Array) -> Array:
    """First-order and total indices, shape (2, groups)."""
    centre, scale = a.mean(), np.ptp(a)
    # SciPy squeezes its arrays, and so needs a second group.
    padded = np.concatenate([mixed, mixed[:1]])[:, None]
    f_a, f_b, f_ab = ((part - centre) / scale for part in (a[None], b[None], padded))
    found = scipy.stats.sobol_indices(func={"f_A": f_a, "f_B": f_b, "f_AB": f_ab}, n=len(a))
    return np.array([found.first_order, found.total_order])[:, :-1]


def _by_input(joint: Joint, values: Array) -> Any:
    return dict(zip(joint.groups, values.tolist(), strict=True))


def sampled_indices(
    function: Callable[[Array], dict[str, Array]], joint: Joint, samples: int, seed: int
) -> dict[str, SampledSobol]:
    """For each scalar output, from samples x (groups + 2) runs; `samples` is a power of two.

    The bootstrap intervals treat the Sobol' points as random, and so are on the wide side.
    """
    a, b = np.hsplit(sobol([samples], 2 * joint.size, stream(seed, "sensitivity")), 2)
    solved = [function(a), function(b)]
    solved += [function(np.where(np.isin(np.arange(joint.size), columns), b, a)) for columns in joint.groups.values()]
    found, rng = {}, stream(seed, "bootstrap")
    for name in solved[0]:
        y = np.array([part[name] for part in solved])
        if failed := int(np.isnan(y).reshape(*y.shape[:2], -1).any(axis=2).sum()):
            raise StudyStopped(
                f"{failed} runs for the sampled Sobol' indices failed; mend the model, or remove 'sensitivity'"
            )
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
            calls=y.size,
            seed=seed,
        )
    return found
