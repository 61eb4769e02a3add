"""A study of many batches through the Slurm executor. Run it where `sbatch` works, in a folder that the nodes share.

python benchmarks/cluster.py [BATCHES [SNAKEMAKE OPTIONS]]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import show, timed

# isort: split
import numpy as np
import yaml

import stochfem


def main(batches: int, options: list[str]) -> None:
    """Each batch is one run that takes no time, so a job is all overhead."""
    study = {
        "inputs": {"x": {"distribution": "normal", "mean": 0, "std": 1}},
        "model": {"kind": "command", "run": ["echo", "y={{ 2*x }}"], "outputs": {"y": {"pattern": r"y=(\S+)"}}},
        "design": {"size": batches},
        "surrogate": {"method": "ols", "degree": 1},
        "resources": {"batches": batches, "solve": {"mem_mb": 500}},
    }
    command = [sys.executable, "-m", "stochfem", "run", "study.yaml", "--profile", "slurm", "--", *options]
    with tempfile.TemporaryDirectory(dir=".") as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))

        def seconds(*words: str) -> float:
            return timed(lambda: subprocess.run([*command, *words], cwd=folder, check=True, capture_output=True))[0]

        planning, whole = seconds("--dry-run"), seconds()
        store = Path(folder, "results", ".store")
        jobs = (store / "snakemake.log").read_text().count("submitted with SLURM jobid")
        logs = "".join(path.read_text() for path in store.glob("*/designs/**/solve*.log"))
        result = stochfem.load(Path(folder, "results", "study"))
        row = {"jobs": jobs, "runs": len(result.runs), "std, which is 2": result.surrogate("y").std}
        row |= {"plan, s": planning, "whole run, s": whole, "with nothing to do, s": seconds()}
        row["our stage in a job, s"] = float(np.median([float(s) for s in re.findall(r"time: (\S+) s", logs)]))
    show("Through Slurm", [row])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:])
