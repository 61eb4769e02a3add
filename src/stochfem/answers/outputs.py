"""The answers for one output: a part for the summary, and the numbers that only figures use."""

from typing import Any

import numpy as np

from stochfem.answers import statistics
from stochfem.answers.intervals import intervals
from stochfem.arrays import Array
from stochfem.designs.sampling import stream
from stochfem.surrogates.fitting import is_constant
from stochfem.surrogates.scalar import Surrogate, score_function
from stochfem.surrogates.sobol import univariate_effects
from stochfem.surrogates.vector import VectorSurrogate

SAMPLES = 1_000_000
Answer = tuple[dict[str, Any], dict[str, Any]]


def _components(mean: Array, std: Array) -> dict[str, Any]:
    return {"components": len(mean), "mean": mean, "std": std, "skewness": None, "kurtosis": None, "quantiles": {}}


def from_runs(y: Array, levels: list[float]) -> Answer:
    y = y * 0 + y[0] if is_constant(y) else y
    unfitted = {
        "surrogate": {"method": "none", "terms": None, "degree": None},
        "error": dict.fromkeys(("loo", "cv", "validation")),
        "sobol": None,
    }
    if y.ndim > 1:
        return _components(y.mean(axis=0), (y - y[0]).std(axis=0, ddof=1)) | unfitted, {}
    summary = statistics.describe(y, levels) | {
        "intervals": statistics.bootstrap_intervals(y, levels, stream(0, "bootstrap"))
    }
    return summary | unfitted | {"samples": len(y)}, {"density": statistics.density(y) if summary["std"] else None}


def from_surrogate(surrogate: Surrogate, levels: list[float], groups: dict[str, list[str]]) -> Answer:
    columns, function = score_function(surrogate)
    y, indices = statistics.sample(function, len(columns), SAMPLES, stream(0, "statistics")), surrogate.sobol()
    sobol = {
        "first": indices.first,
        "total": indices.total,
        "modes": indices.modes,
        "groups": {
            group: dict(zip(("first", "total"), indices.group(members), strict=True))
            | {"sum_of_first": sum(indices.first[member] for member in members) if surrogate.std else None}
            for group, members in groups.items()
        },
        "interactions": {":".join(names): share for names, share in indices.interactions.items() if share > 1e-8},
    }
    exact = {"mean": surrogate.mean, "std": surrogate.std, "sobol": sobol, "intervals": intervals(surrogate, y, levels)}
    details = {
        "density": statistics.density(y) if surrogate.std else None,
        "effects": univariate_effects(surrogate._expansion, surrogate._germs),
    }
    return statistics.describe(y, levels) | exact, details


def from_vector(surrogate: VectorSurrogate) -> Answer:
    """The summary's indices are shares of the variance summed over the components."""
    overall, each = surrogate.sobol(aggregated=True), surrogate.sobol()
    sobol = {"first": overall.first, "total": overall.total, "modes": {}, "groups": {}, "interactions": {}}
    leading = sorted(overall.total, key=lambda name: -(overall.total[name] or 0))[:50]
    details = {
        key: {name: np.asarray(shares[name]) for name in leading}
        for key, shares in (("first", each.first), ("total", each.total))
    }
    return _components(surrogate.mean, surrogate.std) | {"sobol": sobol}, details
