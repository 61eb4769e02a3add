"""The time and memory of each stage that turns 200 runs into a map of 100,000 nodes, with an event.

python benchmarks/maps.py [settlement] [strain]

A block of soil columns has a lognormal modulus of 50 terms, under a random pressure. The settlement is largest on
top. The strain follows the field, so that its principal components die out slowly and any node may have its largest
value. Each stage has a process of its own, as in the workflow. Times are those of the processor, without the start of
Python, since the workflow forks its jobs from a process that has started.
"""

import importlib
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import alone, show

# isort: split
import yaml

from stochfem.analyses.interface import ScheduledTask
from stochfem.pipeline.jobs.stage import STAGES
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.store.layout import ReviewFolder

CELLS = 46
THRESHOLDS = {"settlement": 0.052, "strain": 0.0066}
# These stages make the field, its own map and the runs, and do not count towards the target.
BEFORE_THE_MAP = ("fields", "review", "draw", "solve")
MODEL = """
import numpy as np


def columns(mesh, E, q):
    strain = q / E
    x, y, z = mesh.p
    order = np.lexsort((z, y, x)).reshape(-1, len(np.unique(z)))
    steps = np.diff(z[order]) * (strain[order][:, 1:] + strain[order][:, :-1]) / 2
    settlement = np.zeros(len(z))
    settlement[order[:, 1:]] = steps.cumsum(axis=1)
    return {"OUTPUT": OUTPUT}
"""


def write_study(folder: Path, output: str) -> Path:
    (folder / "columns.py").write_text(MODEL.replace("OUTPUT", output))
    field = {"distribution": "lognormal", "mean": 3e7, "cov": 0.15, "kernel": "matern52", "length": 5, "terms": 50}
    model = {
        "kind": "python",
        "function": "columns.py:columns",
        "mesh": {axis: {"breaks": [0, 10], "cells": CELLS} for axis in "xyz"},
        "points": {"E": "nodes"},
        "outputs": [output],
        "maps": {output: "nodes"},
    }
    study = {
        "inputs": {"q": {"distribution": "normal", "mean": 1e5, "std": 1e4}},
        "fields": {"E": field},
        "model": model,
        "design": {"size": 200},
        "reliability": [{"output": output, "above": THRESHOLDS[output]}],
        "error_budget": False,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def stages(plan: Plan) -> Iterator[tuple[str, str, list[Path]]]:
    """The title, the stage and the paths of each job, in the workflow's order."""
    case = plan.cases["study"]
    graph = Graph(plan, 1)
    problem = plan.store.problem(case.problem)
    yield "fields", "fields", [problem.path]
    yield "review", "review", [ReviewFolder.of(problem, case.review).path]
    for design in plan.designs(case):
        points = plan.points(design)
        yield "draw", "draw", [points.path]
        yield "solve", "solve", [design.receipt(0, points.size, 0, 1).path, points.path]
    yield "fit", "fit", [problem.fits(case.growth)[-1].path, graph.case_points("study")[0]]
    for folder, job in plan.jobs(case).items():
        assert not isinstance(job.work, ScheduledTask)
        yield job.work.name, "compute", [folder.outcome.path, *graph.points(folder)]
    for stage in ("list_runs", "report"):
        yield stage, stage, [plan.store.case("study").path, *graph.case_points("study")]


def measure(title: str, stage: str, paths: list[Path]) -> dict[str, Any]:
    function = getattr(importlib.import_module(f"stochfem.pipeline.stages.{STAGES[stage]}"), stage)
    began = time.process_time()
    function(*paths)
    return {"stage": title, "seconds": time.process_time() - began}


def benchmark(folder: Path, output: str) -> None:
    plan = Plan([write_study(folder, output)], folder / "results")
    plan.check()
    find_changes(plan, False).apply(plan.store)
    rows = [alone(measure, *job) for job in stages(plan)]
    counted = [row for row in rows if row["stage"] not in BEFORE_THE_MAP]
    seconds = sum(row["seconds"] for row in counted)
    total = {"stage": "from the fit on", "seconds": seconds, "peak MB": max(row["peak MB"] for row in counted)}
    show(f"The {output} at {(CELLS + 1) ** 3:,} nodes (target: 60 s and 2,000 MB)", [*rows, total])
    published = plan.store.published("study")
    answers = published.summary.read().outputs[output]
    facts = {
        "principal components": answers.surrogate.principal_components,
        "error": answers.error.cv,
        "pf": answers.probabilities[0].pf,
    }
    files = [published.page, published.summary.path, published.tables / f"{output}.vtu"]
    show("Its answers and files", [facts | {f"{path.name} MB": path.stat().st_size / 1e6 for path in files}])


if __name__ == "__main__":
    for name in sys.argv[1:] or THRESHOLDS:
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch), name)
