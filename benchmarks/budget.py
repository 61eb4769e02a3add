"""Whether the error budget is honest: `python benchmarks/budget.py [FOLDER [SEED]]` runs studies with exact answers.

Each has a mean, a std, and an event of probability 0.005, which is judged by its beta.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from exact_problems import PROBLEMS, Exact
from scipy.special import ndtri
from scipy.stats import qmc

PF = 0.005


@dataclass(frozen=True)
class Judged:
    name: str
    truth: float
    written: float
    best: float
    interval: tuple[float, float]

    @property
    def holds(self) -> bool:
        return self.interval[0] <= self.truth <= self.interval[1]

    @property
    def width(self) -> float:
        """Over the uncorrected error, like `left`."""
        return (self.interval[1] - self.interval[0]) / abs(self.written - self.truth)

    @property
    def left(self) -> float:
        return abs(self.best - self.truth) / abs(self.written - self.truth)


def reference(problem: Exact) -> tuple[float, float, float]:
    """The mean, the std and the threshold, from a million quasi-random points."""
    points = qmc.Sobol(problem.variables, rng=np.random.default_rng(0))
    y = np.concatenate([problem.exact(ndtri(points.random(2**15) + 2.0**-31)) for _ in range(32)])
    return float(y.mean()), float(y.std()), float(np.quantile(y, 1 - PF))


def judged(output: dict[str, Any], name: str, mean: float, std: float) -> Iterator[Judged]:
    for key, truth in (("mean", mean), ("std", std)):
        estimate = output["budget"][key]
        yield Judged(
            f"{name} {key}", truth, output[key], estimate["best"] or np.nan, estimate["interval"] or [np.nan] * 2
        )
    (quoted,), (record,) = output["probabilities"], output["reliability"]
    # Where no sample fails, the bound stands for the estimate.
    written = -ndtri(record["pf"] or record["interval"][1])
    low, high = -ndtri((quoted["interval"] or [np.nan] * 2)[::-1])
    yield Judged(f"{name} beta", -ndtri(PF), written, quoted["beta"] or np.nan, (low, high))


def main(folder: Path, seed: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truths = {name: reference(problem) for name, problem in PROBLEMS.items()}
    for name, problem in PROBLEMS.items():
        asked = {"design": {"size": 100, "seed": seed}, "reliability": [{"output": "y", "above": truths[name][2]}]}
        for file, text in {
            f"{name}.yaml": yaml.safe_dump(problem.study | asked, sort_keys=False),
            **problem.files,
        }.items():
            (folder / file).write_text(text)
    line = [sys.executable, "-m", "stochfem", "run", *(f"{name}.yaml" for name in PROBLEMS)]
    subprocess.run(line, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    rows: list[Judged] = []
    for name, (mean, std, _) in truths.items():
        summary = json.loads((folder / "results" / name / "summary.json").read_text())
        rows += judged(summary["outputs"]["y"], name, mean, std)
    print_rows(rows)
    print_coverage(rows)


def print_rows(rows: list[Judged]) -> None:
    print(f"{'':35} {'truth':>9} {'written':>9} {'best':>9} {'width':>6} {'left':>6}")
    for row in rows:
        numbers = f"{row.truth:9.5g} {row.written:9.5g} {row.best:9.5g} {row.width:6.2f} {row.left:6.3f}"
        print(f"{row.name:35} {numbers}{'' if row.holds else '  missed'}")


def print_coverage(rows: list[Judged]) -> None:
    for what in ("mean", "std", "beta", ""):
        some = [row for row in rows if row.name.endswith(what)]
        width, left = np.median(np.nan_to_num([(row.width, row.left) for row in some], nan=np.inf), axis=0)
        print(
            f"{what or 'all'}: {sum(row.holds for row in some)} of {len(some)} intervals hold the truth; the median "
            f"one is {width:.2f} times the uncorrected error, of which the best estimate leaves {100 * left:.1f} %"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch), int(sys.argv[2]) if len(sys.argv) > 2 else 0)
