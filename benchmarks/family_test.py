"""The size and the power of the test of a fitted family, also with rounded values and with bounds."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.inference.fitting import fit_distribution
from stochfem.numerics.inference.goodness_of_fit import rejection

# Maps true values, their distribution and a generator to the recorded values and their sides.
Recording = Callable[[Array, Any, np.random.Generator], tuple[Array, Array | None]]
# Each true distribution, with the family that is fitted.
RIGHT = [
    (scipy.stats.norm(100, 15), "normal"),
    (scipy.stats.lognorm(0.3, scale=100), "lognormal"),
    (scipy.stats.weibull_min(5, scale=100), "weibull"),
]
WRONG = [(scipy.stats.lognorm(0.3, scale=100), "normal")]


def rounded(x: Array, step: Array | float) -> Array:
    """Return the values rounded to multiples of the step."""
    return np.round(x / step) * step


def censored(x: Array, lower: float, upper: Array | float) -> tuple[Array, Array]:
    """Return the values and their sides, where those beyond the limits have become bounds."""
    return np.clip(x, lower, upper), 1 * (x > upper) - 1 * (x < lower)


RECORDINGS: dict[str, Recording] = {
    "exact": lambda x, truth, rng: (x, None),
    "rounded to std/4": lambda x, truth, rng: (rounded(x, truth.std() / 4), None),
    "rounded to std": lambda x, truth, rng: (np.maximum(rounded(x, truth.std()), 1), None),
    "2 digits": lambda x, truth, rng: (rounded(x, 10 ** np.floor(np.log10(x) - 1)), None),
    "half to 1, half to 5": lambda x, truth, rng: (rounded(x, rng.choice([1, 5], len(x))), None),
    "30 % above a limit": lambda x, truth, rng: censored(x, 0, truth.ppf(0.7)),
    "random limits": lambda x, truth, rng: censored(x, 0, 1.15 * truth.rvs(len(x), random_state=rng)),
    "both sides, rounded": lambda x, truth, rng: censored(rounded(x, truth.std() / 4), *truth.ppf([0.15, 0.8])),
}


def p_values(truth: Any, family: str, count: int, record: Recording, repeats: int) -> list[float]:
    """Return the p-value of each simulated sample that can be fitted."""
    rng = np.random.default_rng([count, *family.encode()])
    results = []
    for _ in range(repeats):
        values, sides = record(truth.rvs(count, random_state=rng), truth, rng)
        with suppress(InputError):
            results.append(rejection(fit_distribution(family, values, sides)).p_value)
    return results


def main() -> None:
    """Print the percentages of p-values up to 0.05 and up to 0.01, for each way of recording and size of sample."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="the samples of each case (default: 100)")
    repeats = parser.parse_args().repeats
    for title, cases, counts in (("Size", RIGHT, (10, 30, 100)), ("Power", WRONG, (30, 100))):
        print(f"| {title} | " + " | ".join(f"{count} values" for count in counts) + " |")
        for name, record in RECORDINGS.items():
            cells = []
            for count in counts:
                p = np.concatenate([p_values(truth, family, count, record, repeats) for truth, family in cases])
                cells.append(f"{100 * np.mean(p <= 0.05):.1f} / {100 * np.mean(p <= 0.01):.1f}")
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
