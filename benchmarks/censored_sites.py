"""Fields from readings whose top 30 % are only lower bounds: `python benchmarks/censored_sites.py [SEEDS [FIRST]]`.

Each simulated site goes through `stochfem fit-field`, which chooses the distribution and the kernel. The table gives
the share of the printed intervals that hold the truth, and the share of the fits that draw a caution on the model.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from common import show

# isort: split
import numpy as np

from stochfem.cli import main
from stochfem.numerics.fields.kernels import Kernel

MEAN, CENSORED = 40, 0.3
TREATMENTS = ("bounds", "uncensored", "dropped")
MODEL_CAUTIONS = ("contradicted_fit", "unfitted_trend", "unfitted_error", "two_scales", "smoothed_readings")


@dataclass(frozen=True)
class Site:
    """Holes of `count` readings, 1 m apart. Holes without a `spacing` are independent, and the file gives no x."""

    distribution: str
    cov: float
    kernel: str
    length: float
    holes: int
    count: int
    spacing: float = 0
    gradient: float = 0
    """The rise of the mean, or of its logarithm, over a hole's depth, in standard deviations."""
    noise: float = 0
    """The measurement error, in standard deviations. Noisy readings are also rounded to whole numbers."""

    @property
    def std(self) -> float:
        """The standard deviation of the underlying Gaussian field."""
        return float(np.sqrt(np.log1p(self.cov**2))) if self.distribution == "lognormal" else MEAN * self.cov

    def readings(self, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the hole, the level and the value of each reading."""
        rng = np.random.default_rng([seed, self.holes, self.count])
        holes, depths = (each.ravel() for each in np.indices((self.holes, self.count)))
        points = np.column_stack([holes * (self.spacing or 1e6), depths])
        correlation = Kernel(self.kernel, self.length * np.array([10, 1]))(points, points)
        u = np.linalg.cholesky(correlation + (self.noise**2 + 1e-10) * np.eye(len(points))) @ rng.normal(
            size=len(holes)
        )
        deviations = self.std * (u + self.gradient * (depths - depths.mean()) / self.count)
        is_lognormal = self.distribution == "lognormal"
        values = MEAN * np.exp(deviations - self.std**2 / 2) if is_lognormal else MEAN + deviations
        return holes, -depths, values.round(0 if self.noise else 4)


SITES = {
    "one profile, normal": Site("normal", 0.2, "exponential", 2, 1, 100),
    "one profile, lognormal": Site("lognormal", 0.35, "exponential", 2, 1, 100),
    "one smooth profile, noise": Site("lognormal", 0.25, "matern32", 4, 1, 150, noise=0.3),
    "3 short holes": Site("lognormal", 0.4, "exponential", 1, 3, 10),
    "6 holes, trend, noise": Site("normal", 0.2, "exponential", 2, 6, 15, gradient=3, noise=0.4),
    "section, normal": Site("normal", 0.25, "matern32", 1.5, 5, 20, spacing=15),
    "section, trend, noise": Site("lognormal", 0.4, "exponential", 2, 8, 15, spacing=20, gradient=2.5, noise=0.4),
    "4 holes, noise": Site("lognormal", 0.3, "exponential", 3, 4, 25, noise=0.5),
    "smooth section, trend": Site("lognormal", 0.3, "matern52", 2, 6, 12, spacing=12, gradient=2),
    "30 holes, noise": Site("lognormal", 0.5, "exponential", 3, 30, 20, noise=0.4),
}


def printed(site: Site, seed: int, treatment: str) -> str:
    """Return all that the command prints for one simulated site."""
    holes, levels, values = site.readings(seed)
    limit = np.quantile(values, 1 - CENSORED, method="lower") + (0.5 if site.noise else 0)
    lines = ["hole,y,value" + (",x" if site.spacing else "")]
    for hole, level, value in zip(holes, levels, values, strict=True):
        is_bound = value > limit and treatment != "uncensored"
        if not (is_bound and treatment == "dropped"):
            cell = f">{limit}" if is_bound else value
            lines.append(f"H{hole},{level},{cell}" + (f",{hole * site.spacing}" if site.spacing else ""))
    options = ["--column", "hole=hole", *["--error"] * bool(site.noise), *["--trend", "y"] * bool(site.gradient)]
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("stochfem.cli.fit_field.fitting._save_variogram"),
        patch("stochfem.cli.fit_field.yaml_block._suggested_terms", return_value=50),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        path = Path(folder, "site.csv")
        path.write_text("\n".join(lines))
        main(["fit-field", str(path), *options])
    return output.getvalue()


def holds(text: str, key: str, truth: float) -> bool:
    """Return whether the line of this key has an interval that holds the truth. A missing interval is a miss."""
    ends = re.search(rf"^ +{key}: .*# .*?(\S+) to (\S+)$", text, re.MULTILINE)
    return bool(ends and float(ends[1].replace("any", "-inf")) <= truth <= float(ends[2].replace("any", "inf")))


def judged(site: Site, text: str) -> tuple[bool, bool, bool]:
    """Return whether the mean's and the std's intervals hold the truth, and whether there is a caution on the model.

    Under a trend the mean's interval is that of its gradient. The truth is taken at the centre of the holes, in the
    terms of the distribution that was chosen.
    """
    is_cautioned = any(code in text for code in MODEL_CAUTIONS)
    if not site.gradient:
        return holds(text, "mean", MEAN), holds(text, "std", MEAN * site.cov), is_cautioned
    gradient = -site.gradient * site.std / site.count * (MEAN if site.distribution == "lognormal" else 1)
    if "distribution: lognormal" in text:
        return holds(text, "mean", gradient / MEAN), holds(text, "cov", site.cov), is_cautioned
    return holds(text, "mean", gradient), holds(text, "std", MEAN * site.cov), is_cautioned


def coverage(name: str, treatment: str, seeds: range) -> dict[str, Any]:
    site = SITES[name]
    began = time.process_time()
    shares = np.mean([judged(site, printed(site, seed, treatment)) for seed in seeds], axis=0)
    row = {"site": name, "values": site.holes * site.count, "top 30 %": treatment}
    seconds = (time.process_time() - began) / len(seeds)
    return row | dict(zip(("mean", "std", "cautioned"), shares, strict=True)) | {"s per fit": seconds}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    first = int(sys.argv[2]) if sys.argv[2:] else 5000
    for name in SITES:
        show(f"{count} sites", [coverage(name, treatment, range(first, first + count)) for treatment in TREATMENTS])
