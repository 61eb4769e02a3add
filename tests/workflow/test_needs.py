"""What jobs ask for, beside what they take."""

import re
from itertools import pairwise

import pytest
from helpers import Project

from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan


def block(cells):
    return {
        "fields": {
            "E": {"distribution": "lognormal", "mean": 1, "cov": 0.3, "kernel": "gaussian", "length": 1, "terms": 9}
        },
        "model": {
            "kind": "plane",
            "mesh": {"x": {"breaks": [0, 2], "cells": 2 * cells}, "y": {"breaks": [0, 1], "cells": cells}},
            "materials": [{"E": "E", "nu": 0.3}],
            "loads": [{"pressure": 1, "at": {"y": 1}}],
            "supports": [{"at": {"y": 0}, "fix": ["x", "y"]}],
            "outputs": {"s": {"displacement": "y", "at": [1, 1]}},
        },
        "design": {"size": 4},
    }


def needs(folder, study, cores=None):
    project = Project(folder, study)
    project.write()
    plan = Plan([folder / "study.yaml"], project.results)
    return Graph(plan, cores).needs(plan.store.problem(plan.cases["study"].problem))


def test_requests_grow_with_the_mesh_and_the_design_unless_the_study_sets_them(tmp_path):
    small, large = (needs(tmp_path / str(cells), block(cells)) for cells in (10, 700))
    assert small.amount("solve", "mem_mb") < 2000 < 8000 < large.amount("solve", "mem_mb")
    middling = needs(tmp_path / "middling", block(50))
    assert middling.amount("error_budget", "mem_mb") > 2 * middling.amount("solve", "mem_mb")
    long = needs(tmp_path / "long", block(700) | {"design": {"size": 5000}})
    assert small.amount("solve", "runtime") < large.amount("solve", "runtime") < long.amount("solve", "runtime")
    assert (
        needs(tmp_path / "set", block(700) | {"resources": {"solve": {"mem_mb": 99}}}).amount("solve", "mem_mb") == 99
    )


@pytest.mark.slow
def test_a_large_solve_stays_within_its_share_of_the_machines_memory(tmp_path):
    asked = needs(tmp_path, block(170), cores=2).amount("solve", "mem_mb")
    project = Project(tmp_path, block(170))
    project.run("--", "--until", "solve")
    (log,) = project.results.glob(".store/*/designs/*/solved-*.log")
    assert asked / 3 < int(re.search(r"peak memory: (\d+)", log.read_text())[1]) < asked
    assert re.search(r"Provided resources: .*mem_mb=", (project.results / ".store" / "snakemake.log").read_text())


@pytest.mark.slow
def test_the_jobs_of_two_solid_variants_get_what_they_take_and_wait_for_memory(tmp_path):
    study = block(1) | {"design": {"size": 3}, "variants": {"stiff": {"fields": {"E": {"mean": 2}}}}}
    study["model"] = {
        "kind": "solid",
        "mesh": {axis: {"breaks": [0, 1], "cells": 13} for axis in "xyz"} | {"elements": "quadratic"},
        "materials": [{"E": "E", "nu": 0.3}],
        "loads": [{"pressure": 1e-3, "at": "top"}],
        "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
        "outputs": {"s": {"displacement": "z", "at": [1, 1, 1]}},
    }
    asked = needs(tmp_path, study, cores=2).amount("solve", "mem_mb")
    project = Project(tmp_path, study)
    project.run("--cores", "2", "--", "--until", "solve", "--resources", f"mem_mb={3 * asked // 2}")
    spans = []
    for log in project.results.glob(".store/*/designs/*/solved-*.log"):
        seconds, peak = map(float, re.search(r"time: (\S+) s\npeak memory: (\d+)", log.read_text()).groups())
        assert peak < asked < 1.7 * peak
        spans.append((log.stat().st_mtime - seconds, log.stat().st_mtime))
    assert len(spans) >= 2
    assert all(first[1] < second[0] + 0.1 for first, second in pairwise(sorted(spans)))


def test_a_fit_asks_for_the_memory_of_its_map(tmp_path):
    """The runs of a map are 8 bytes for each node, and a fit holds several copies of them."""
    study = block(200) | {"design": {"size": 200}}
    scalar = needs(tmp_path / "scalar", study, cores=1).amount("fit", "mem_mb")
    study["model"]["outputs"]["u"] = {"displacement": "y", "along": "mesh"}
    assert needs(tmp_path / "map", study, cores=1).amount("fit", "mem_mb") > scalar + 4 * 8e-6 * 200 * 401 * 201
