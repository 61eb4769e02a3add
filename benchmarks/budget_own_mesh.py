"""How often the error budget's intervals hold the exact mean and std, for scikit-fem functions that take a mesh.

Each model is -div(k grad u) = f on the unit line, square or cube. Run it with the words that select some cases, such as
`python benchmarks/budget_own_mesh.py 2D`.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from helpers import summary_of
from own_models import CASES, exact_moments, write_study


def main(words: list[str]) -> None:
    """Print each output's error, its interval and its verdict, and then how many intervals hold the exact value."""
    covered = []
    for case in CASES:
        if not all(word in case.name for word in words):
            continue
        began = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            summary = summary_of(write_study(case, Path(folder)), Path(folder))
        print(f"{case.name}: {summary.runs.error_budget} runs, {time.process_time() - began:.0f} s")
        for name, exact in exact_moments(case).items():
            output = summary.outputs[name]
            cells = []
            estimates = (output.budget.mean, output.budget.std)
            for estimate, uncorrected, value in zip(estimates, (output.mean, output.std), exact, strict=True):
                if estimate.interval is None or math.isinf(value):
                    cells.append("no interval" if estimate.interval is None else "an interval that assumes a limit")
                    continue
                low, high = estimate.interval
                covered.append(low - 1e-9 * value <= value <= high + 1e-9 * value)
                errors = f"{uncorrected / value - 1:+.2%} -> {estimate.best / value - 1:+.2%}"
                cells.append(f"{errors} ± {(high - low) / 2 / value:.2%}{'' if covered[-1] else ' MISSED'}")
            print(f"  {name:8}{cells[0]:38}{cells[1]:38}{output.verdict.text}", flush=True)
    print(f"{sum(covered)} of {len(covered)} intervals hold the exact value")


if __name__ == "__main__":
    main(sys.argv[1:])
