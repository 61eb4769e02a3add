"""The refusal of models that do not fit in memory, and the estimates behind it."""

import re
import tracemalloc

import numpy as np
import pytest
from helpers import Project, study_of
from solid_meshes import SOLID_KINDS, as_solid_kind

from stochfem.core.errors import InputError
from stochfem.models.solid_costs import SolidSize
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.iterative_system import planned_work
from stochfem.numerics.fem.refinement import refined
from stochfem.pipeline.planning import needs, plan
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.needs import Requests


def cube(cells, field=None, **keys):
    usual = {"distribution": "lognormal", "mean": 1, "cov": 0.3, "kernel": "gaussian", "length": 1}
    return {
        "fields": {"E": usual | (field or {"terms": 9})},
        "model": {
            "kind": "solid",
            "mesh": {axis: {"breaks": [0, 1], "cells": cells} for axis in "xyz"},
            "materials": [{"E": "E", "nu": 0.3}],
            "loads": [{"pressure": 1e-3, "at": "top"}],
            "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
            "outputs": {"s": {"displacement": "z", "at": [1, 1, 1]}},
        },
        "design": {"size": 4},
    } | keys


def plan_of(folder, study):
    project = Project(folder, study)
    project.write()
    return plan.Plan([folder / "study.yaml"], project.results)


@pytest.fixture
def machine(monkeypatch):
    def with_memory(megabytes):
        for module in (plan, needs):
            monkeypatch.setattr(module, "available_megabytes", lambda: megabytes)

    return with_memory


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("counts", [(4, 4, 4), (9, 8, 1), (24, 2, 2)])
def test_the_size_of_a_mesh_foretells_that_of_its_refinement(kind, counts):
    mesh = as_solid_kind(box_mesh(*(np.arange(count + 1.0) for count in counts)), kind)
    size = SolidSize.of_dissected_mesh(mesh)
    assert size.points == pytest.approx(len(Cells(mesh).points))
    finer = size.finer(2)
    mesh = refined(mesh)
    assert finer.nodes == pytest.approx(len(mesh.points), rel=0.05)
    work = planned_work(list(mesh.cells.values()), mesh.points, 3)
    assert finer.factor_ratio * finer.box_work(3).peak_bytes == pytest.approx(work.peak_bytes, rel=0.35)


def test_a_model_too_large_for_any_machine_is_refused_before_it_is_built(tmp_path):
    huge = plan_of(tmp_path, cube(999))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"study.yaml:\d+: model.mesh: its 3,000,000,000 unknowns need about .* GB"):
        huge.check(10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_the_size_that_a_refusal_offers_is_not_refused(tmp_path):
    with pytest.raises(InputError, match=r"this machine has 4.0 GB") as refusal:
        plan_of(tmp_path / "large", cube(60)).require_memory(4000)
    unknowns = int(re.search(r"([\d,]+) unknowns will fit", str(refusal.value))[1].replace(",", ""))
    plan_of(tmp_path / "smaller", cube(int((unknowns / 3) ** (1 / 3)) - 1)).require_memory(4000)


def test_the_modes_of_a_field_count(tmp_path):
    plan_of(tmp_path / "few", cube(25)).require_memory(1500)
    with pytest.raises(InputError, match=r"for the fields' 1,000 terms.*fewer 'terms'"):
        plan_of(tmp_path / "many", cube(25, {"terms": 1000})).require_memory(1500)


def test_terms_that_only_the_discretisation_tells_count_too(tmp_path):
    rough = plan_of(tmp_path, cube(10, {"length": 0.2}))
    rough.require_memory(430)
    with pytest.raises(InputError, match=r"unknowns need"):
        rough.check(430)


def test_variants_and_listed_finer_models_are_refused_at_their_place(tmp_path):
    with pytest.raises(InputError, match=r"fine.*unknowns need"):
        plan_of(tmp_path / "a", cube(4, variants={"fine": {"model": {"mesh": {"refine": 4}}}})).require_memory(4000)
    with pytest.raises(InputError, match=r"error_budget.finer.*unknowns need"):
        plan_of(tmp_path / "b", cube(4, error_budget={"finer": [{"model": {"mesh": {"refine": 4}}}]})).require_memory(
            4000
        )


def test_a_cluster_is_not_judged_by_its_login_node(tmp_path, machine):
    machine(1000)
    large = plan_of(tmp_path, cube(70))
    large.check()
    requests = Graph(large, None).needs(large.store.problem(large.cases["study"].problem))
    assert requests.amount("fields", "mem_mb") < 10_000 < requests.amount("solve", "mem_mb")


def test_a_workstation_runs_no_more_jobs_than_fit_whatever_the_study_asks(machine):
    machine(8000)
    study = study_of(cube(40, resources={"solve": {"mem_mb": 500}}))
    local = Requests([study], [], 16, {})
    assert 1 < local.max_batches <= 8000 // local.amount("solve", "mem_mb") < 4
    assert Requests([study], [], None, {}).amount("solve", "mem_mb") == 500


def test_the_error_budget_asks_for_the_meshes_that_it_may_solve():
    def megabytes(rule, cells, terms=9):
        return Requests([study_of(cube(cells, {"terms": terms}))], [], 2, {}).amount(rule, "mem_mb")

    assert 1 < megabytes("error_budget", 22) / megabytes("solve", 44) < 1.1
    # Halved cells would have too many unknowns, or too many values of the field's modes.
    assert megabytes("error_budget", 30) < 1.2 * megabytes("solve", 30)
    assert megabytes("error_budget", 22, terms=1000) < 1.2 * megabytes("solve", 22, terms=1000)


def test_a_model_that_fits_only_without_its_error_budget_is_told_so(tmp_path):
    with pytest.raises(InputError, match=r"the model fits, but .* 'error_budget: false'"):
        plan_of(tmp_path / "with", cube(20)).require_memory(1500)
    plan_of(tmp_path / "without", cube(20, error_budget=False)).require_memory(1500)
