"""Our times beside those of release 1, in one run. It needs a clone with its history.

python benchmarks/release.py [lar] [million] [overhead] [run] [replication]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from common import ROOT, show, timed

RELEASE_1 = "7efc080"
NO_BUDGET = "--config", "error_budget=false"
Row = dict[str, Any]
# Each release measures itself with its own benchmarks.
LAR = "import speed; row = speed.alone(speed.scaling_case, 'runs', 2000, 10, 1, 'lar')"
OVERHEAD = "import speed; row = speed.overhead()"
MILLION = """
import resource, numpy, speed
def start():
    study = speed._plane({"x": {"breaks": [-60, 60], "cells": 1000}, "y": {"breaks": [-30, 0], "cells": 500}})
    sample = study.sample(numpy.random.default_rng(0).standard_normal(38))
    study.model.solve(sample)
    return study.model, sample
first, (model, sample) = speed.timed(start)
later, outputs = speed.timed(lambda: model.solve(sample))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
row = {"set-up and first solve, s": first, "a solve, s": later, "peak MB": peak, "settlement": float(outputs["s"])}
"""


def _python(tree: Path, folder: Path, *words: Any) -> str:
    environment = os.environ | {"PYTHONPATH": str(tree / "src")}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, check=True, capture_output=True)
    return done.stdout.decode()


def script(tree: Path, source: str) -> Row:
    return json.loads(_python(tree, tree / "benchmarks", "-c", f"{source}\nimport json; print(json.dumps(row))"))


def workflow(tree: Path, *words: str) -> Row:
    """With the seconds in each kind of job, where the logs give them."""
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "snakemake", "--snakefile", tree / "Snakefile", "--cores", "2", *words
        row = {"whole, s": timed(lambda: _python(tree, Path(folder), *command))[0]}
        for log in Path(folder).glob("results/.store/**/*.log"):
            if found := re.search(r"^time: (\S+) s", log.read_text(), re.MULTILINE):
                kind = re.match("[a-z]*", log.stem)[0]
                row[kind] = row.get(kind, 0) + float(found[1])
    return row


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE_1], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        old = Path(folder)
        for tree in (old, ROOT):
            _python(tree, tree, "-m", "compileall", "-q", "src")
        works = {
            "lar": lambda tree: script(tree, LAR),
            "million": lambda tree: script(tree, MILLION),
            "overhead": lambda tree: script(tree, OVERHEAD),
            "run": workflow,
            "replication": lambda tree: workflow(tree, "replication", *([] if tree == old else NO_BUDGET)),
        }
        for part in parts or works:
            for name, tree in (("release 1", old), ("this one", ROOT)):
                show(f"{part}: {name}", [works[part](tree)])


if __name__ == "__main__":
    main(sys.argv[1:])
