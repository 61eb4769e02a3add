"""How often sound test results draw a caution, and how often correlated ones do."""

from collections import Counter

import numpy as np
import scipy.signal
import scipy.stats

from stochfem.readers.site.sample_checks import serial_correlation
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem
from stochfem.study.validation import validate

FAMILIES = {
    "normal": scipy.stats.norm(400, 20),
    "lognormal": scipy.stats.lognorm(0.3, scale=150),
    "gumbel": scipy.stats.gumbel_r(400, 40),
}
SIZES = (10, 30, 100)
REPEATS = 100


def false_alarms(rounding: float, generator: np.random.Generator) -> Counter[str]:
    """Count the cautions on samples of the stated family that are rounded to this share of their std."""
    codes: Counter[str] = Counter()
    for family, distribution in FAMILIES.items():
        step = rounding * distribution.std()
        for size in np.repeat(SIZES, REPEATS):
            values = distribution.rvs(size, random_state=generator)
            inputs = {"x": {"distribution": family, "data": step * np.round(values / step) if step else values}}
            problem = validate(Problem, {"inputs": inputs, "model": {"kind": "formula", "outputs": {"r": "x"}}})
            codes.update(caution.code for caution in BuiltProblem(problem).cautions())
    return codes


def share_found(correlation: float, size: int, generator: np.random.Generator) -> float:
    """Return the share of first-order autoregressive series in which the correlation is found."""
    series = scipy.signal.lfilter([1], [1, -correlation], generator.standard_normal((1000, 2 * size)))
    return float(np.mean([serial_correlation(values[size:]) is not None for values in series]))


def main() -> None:
    generator = np.random.default_rng(0)
    count = len(FAMILIES) * len(SIZES) * REPEATS
    for rounding in (0, 0.1, 0.5):
        print(f"{count} samples rounded to {rounding} std: {dict(false_alarms(rounding, generator))}")
    for correlation in (0.5, 0.8):
        shares = {size: share_found(correlation, size, generator) for size in (30, 100)}
        print(f"A correlation of {correlation} is found, by the number of values, in {shares}")


if __name__ == "__main__":
    main()
