"""How often the 95 % intervals hold the truth when an input is fitted to few data.

    python benchmarks/input_data.py [DATA_SETS] [FAMILY ...]

Each simulated data set is the whole of a study's knowledge of one input. The margin is that input against a second one,
whose distribution is stated. The true probability of failure is 1e-3, by quadrature. Every study goes through the
workflow's own stages, with their defaults.
"""

import common  # isort: skip

import io
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from stochfem.core.errors import InputError
from stochfem.core.tables import as_text, columns_of

sys.path.append(str(common.ROOT / "tests"))
from helpers import summary_of

TRUE_PF = 1e-3
SIZES = (10, 30, 100)
OTHER_STD = 5.0
# Each family's true distribution, and 1 if it is a resistance or -1 if it is a load.
FAMILIES = {
    "lognormal": (stats.lognorm(0.15, scale=100), 1),
    "gumbel": (stats.gumbel_r(90, 15), -1),
    "weibull": (stats.weibull_min(9, scale=105), 1),
}
FURTHER_FAMILIES = {
    "normal": (stats.norm(100, 12), 1),
    "gamma": (stats.gamma(6, scale=15), -1),
    "scipy.genextreme": (stats.genextreme(0.05, 90, 15), -1),
}


def other_mean(distribution: Any, sign: int) -> float:
    """The mean of the stated normal input for which P(sign * (x - other) < 0) is `TRUE_PF`."""
    u, weights = np.polynomial.hermite_e.hermegauss(80)
    tail = distribution.cdf if sign > 0 else distribution.sf
    return optimize.brentq(lambda mean: weights @ tail(mean + OTHER_STD * u) / weights.sum() - TRUE_PF, 0, 1000)


def judged(family: str, size: int, seed: int) -> dict[str, bool] | None:
    """Whether each interval of one study holds the truth, or None if its data are refused or draw a doubt."""
    distribution, sign = (FAMILIES | FURTHER_FAMILIES)[family]
    values = distribution.rvs(size, random_state=np.random.default_rng([seed, size, *family.encode()]))
    mean = other_mean(distribution, sign)
    study = {
        "inputs": {
            "x": {"distribution": family, "data": {"values": values.tolist()}},
            "other": {"distribution": "normal", "mean": mean, "std": OTHER_STD},
        },
        "model": {"kind": "formula", "outputs": {"margin": "x - other" if sign > 0 else "other - x"}},
        "design": {"size": 40},
        "reliability": {"output": "margin", "below": 0},
    }
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            summary = summary_of(study, Path(folder))
        except InputError:
            return None
    output = summary.outputs["margin"]
    if output.probabilities[0].interval is None or output.budget.std.interval is None:
        return None
    low, high = output.probabilities[0].interval

    def holds(interval: tuple[float, float], truth: float) -> bool:
        return interval[0] <= truth <= interval[1]

    return {
        "pf": low <= TRUE_PF <= high,
        "pf is above": high < TRUE_PF,
        "mean": holds(output.budget.mean.interval, sign * (distribution.mean() - mean)),
        "std": holds(output.budget.std.interval, np.hypot(distribution.std(), OTHER_STD)),
        "family_decides": any(caution.code == "family_decides" for caution in summary.cautions),
    }


def main(data_sets: int, families: list[str]) -> None:
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for family in families:
            for size in SIZES:
                results = pool.map(judged, [family] * data_sets, [size] * data_sets, range(data_sets))
                studies = [result for result in results if result]
                shares = {f"{key}, %": 100 * np.mean([study[key] for study in studies]) for key in studies[0]}
                rows.append({"family": family, "values": size, "with intervals": len(studies), **shares})
    print(as_text(columns_of(rows)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:] or list(FAMILIES))
