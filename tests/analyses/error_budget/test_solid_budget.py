"""The error budget of solid meshes against closed forms."""

import importlib
import re

import numpy as np
import pytest
import yaml
from helpers import ROOT, study_of, summary_of
from scipy import stats

from stochfem.analyses.context import UNCHANGED_MODEL
from stochfem.analyses.error_budget.costs import solid_schedule
from stochfem.analyses.error_budget.solid_convergence import extrapolate_solid
from stochfem.models import mesh_costs
from stochfem.models.axis import Axis
from stochfem.models.sample import Sample
from stochfem.report.terminal import case_text
from stochfem.study.built import BuiltProblem

LOG_STD = np.sqrt(np.log(1.04))
# The distribution of 1 / E.
COMPLIANCE = stats.lognorm(LOG_STD, scale=np.exp(LOG_STD**2 / 2))
QUICK = {
    "inputs": {"E": {"distribution": "lognormal", "mean": 1, "cov": 0.2}},
    "design": {"size": 12},
    "surrogate": {"method": "lar", "logarithm": True, "degree": 2},
    "error_budget": {"runs": 4},
}
ROLLERS = [{"at": {axis: 0}, "fix": axis} for axis in "xyz"]
EXACT = np.random.default_rng(0).uniform(1, 2, (6, 1))


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 100_000)
    monkeypatch.setattr("stochfem.analyses.statistics.intervals._POINTS_RANGE", (4000, 4000))


def box(cells, elements="linear", **keys):
    """Return the study of the unit cube with a lognormal E."""
    mesh = {axis: {"breaks": [0, 1], "cells": count} for axis, count in zip("xyz", cells, strict=True)}
    model = {"kind": "solid", "mesh": mesh | {"elements": elements}, "materials": [{"E": "E", "nu": 0}]}
    return QUICK | {"model": model | keys}


def column(cells, elements="linear"):
    """A column whose modulus grows tenfold with depth, so that it settles by ln(10 / (10 - 9 z)) / (9 E)."""
    return box(
        cells,
        elements,
        materials=[{"E": "E*(10 - 9*z)", "nu": 0}],
        supports=ROLLERS,
        loads=[{"pressure": 1, "at": "top"}],
        outputs={
            "top": {"displacement": "-z", "mean": "top"},
            "axis": {"displacement": "-z", "along": {"x": 0, "y": 0}},
        },
    )


def leave_room(monkeypatch, study, times):
    """Let the budget solve meshes with up to so many times the study's unknowns."""
    model = study_of(study).build_model()
    unknowns = model.spec.unknowns_per_node * len(model.mesh.points)
    monkeypatch.setattr(mesh_costs, "MAX_REFINED_UNKNOWNS", times * unknowns)


def codes(summary, name=None):
    return [caution.code for caution in summary.cautions if name in (None, caution.about)]


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def four_meshes(error):
    """The runs on L0, L1, Q0 and Q1, if at a singularity a quadratic cell does as well as three linear ones."""
    return [EXACT * (1 + error(1 / cells)) for cells in (1, 2, 3, 6)]


@pytest.mark.parametrize("order", [1, 1.5, 2])
@pytest.mark.parametrize("meshes", [3, 4])
@pytest.mark.parametrize("own", [0, 1, 2])
def test_the_interval_holds_a_power_of_the_step(order, meshes, own):
    runs = four_meshes(lambda step: 0.1 * step**order)[:meshes]
    mesh = extrapolate_solid(runs[own], runs[:2], runs[2:], may_diverge=False)
    half_width = np.sqrt(sum((alternative - mesh.changes) ** 2 for alternative in mesh.alternatives))
    assert (np.abs(mesh.base + mesh.changes - EXACT) < half_width).all()
    assert not extrapolate_solid(runs[own], runs[:2], runs[2:]).divergent.any()


@pytest.mark.parametrize(
    "growth", [lambda step: 0.1 / step, lambda step: 0.1 / step**0.3, lambda step: -0.05 * np.log(step)]
)
def test_four_meshes_find_divergence_and_three_leave_it_open(growth):
    runs = four_meshes(growth)
    assert extrapolate_solid(runs[0], runs[:2], [runs[2], runs[3][:1]]).divergent.all()
    assert extrapolate_solid(runs[0], runs[:2], runs[2:3]).is_unconfirmed


def test_a_small_irregular_change_is_no_divergence():
    """Where a boundary cuts the cells, halving them changes both orders alike."""
    runs = [EXACT * (1 - error) for error in (0.014, 0.007, 0.013, 0.006)]
    mesh = extrapolate_solid(runs[0], runs[:2], runs[2:], is_irregular=True)
    assert not mesh.divergent.any()
    assert not mesh.is_unconfirmed


@pytest.mark.parametrize("seed", range(10))
def test_a_coarser_axis_keeps_its_breaks_and_named_nodes_and_merges_the_rest(seed):
    rng = np.random.default_rng(seed)
    axis = Axis(breaks=[0, 1, 4], cells=rng.integers(1, 10, 2).tolist(), grading=[1, 5])
    nodes = axis.nodes()
    named = [float(rng.choice(nodes)), 0.123]
    coarser = axis.coarsened(named)
    steps = np.diff(np.flatnonzero(np.isin(nodes, coarser.nodes())))
    assert {0, 1, 4, named[0]} <= set(coarser.nodes()) <= set(nodes)
    assert set(steps) <= {1, 2, 3}
    is_single = np.diff(np.flatnonzero(np.isin(nodes, [0, 1, 4, named[0]]))) == 1
    assert (np.sum(steps == 1), axis.shares_a_cell_with(coarser)) == (is_single.sum(), is_single.any())


@pytest.mark.parametrize(
    ("elements", "layers", "room", "names"),
    [
        ("linear", 4, 100, {"h1", "q0", "q1"}),
        ("linear", 4, 10, {"h-1", "q-1", "q0"}),
        ("linear", 1, 10, {"h1", "q0"}),
        ("linear", 4, 1, {"h-1", "q-1"}),
        ("quadratic", 4, 10, {"l0", "l1", "h1"}),
        ("quadratic", 4, 1, {"l-1", "l0", "h-1"}),
        ("quadratic", 1, 1, {"l0", "l1"}),
    ],
)
def test_the_best_meshes_that_fit_are_chosen(monkeypatch, elements, layers, room, names):
    study = column([4, 4, layers], elements)
    leave_room(monkeypatch, study, room)
    problem = BuiltProblem(study_of(study))
    scheduler, _ = solid_schedule(problem, problem.model.solid_levels(), 100, 12)
    assert {entry.level.name for entry in scheduler.entries()} == names


@pytest.mark.parametrize(("cells", "elements"), [(9, "linear"), (22, "linear"), (10, "quadratic"), (14, "quadratic")])
def test_every_size_is_measured_for_about_the_cost_of_the_design(cells, elements):
    field = {"distribution": "lognormal", "mean": 1, "cov": 0.3, "kernel": "exponential", "length": 1, "terms": 4}
    problem = BuiltProblem(study_of(column([cells] * 3, elements) | {"inputs": {}, "fields": {"E": field}}))
    levels = problem.model.solid_levels()
    scheduler, comparison = solid_schedule(problem, levels, 100, 12)
    assert comparison
    assert scheduler.pairs[UNCHANGED_MODEL] >= 12
    assert scheduler.spent <= max(60, 101 * problem.model.effort().run)


@pytest.mark.parametrize(
    ("elements", "layers", "room"),
    [
        ("linear", 5, 10),
        ("quadratic", 4, 1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("linear", 4, 100), ("linear", 6, 1), ("quadratic", 2, 10)]
        ),
    ],
)
def test_the_intervals_hold_for_a_scalar_and_for_every_node_of_a_vector(tmp_path, monkeypatch, elements, layers, room):
    study = column([2, 2, layers], elements)
    leave_room(monkeypatch, study, room)
    summary = summary_of(study, tmp_path)
    for output in summary.outputs.values():
        budget = output.budget
        z = 1 if budget.component is None else (budget.component - 1) / (len(output.mean) - 1)
        exact = np.log(10 / (10 - 9 * z)) / 9
        assert holds(budget.mean, exact * COMPLIANCE.mean())
        assert holds(budget.std, exact * COMPLIANCE.std())
    assert set(codes(summary)) <= {"mesh_error"}


@pytest.mark.slow
@pytest.mark.parametrize(("layers", "room"), [(4, 10), (6, 5)])
def test_the_advice_fits_and_ends_the_caution(tmp_path, monkeypatch, layers, room):
    study = column([2, 2, layers])
    leave_room(monkeypatch, study, room)
    summary = summary_of(study, tmp_path)
    assert "mesh_error" in codes(summary)
    change = summary.outputs["top"].budget.change
    assert "'elements: quadratic'" in change
    cells = [yaml.safe_load(counts) for counts in re.findall(r"'cells: (.*?)'", change)] or [2, 2, layers]
    advised = column(cells, "quadratic")
    assert study_of(advised).build_model().mesh.points.size <= mesh_costs.MAX_REFINED_UNKNOWNS
    assert codes(summary_of(advised, tmp_path)) == []


@pytest.mark.parametrize(("layers", "code"), [(2, "no_limit"), (1, "unconfirmed_limit")])
def test_a_point_force_is_not_trusted_and_a_spread_one_is(tmp_path, monkeypatch, layers, code):
    """One layer of cells cannot be merged, which leaves three meshes."""
    outputs = {"w": {"displacement": "-z", "at": [0, 0, 1]}}
    study = box([4, 4, layers], supports=ROLLERS, loads=[{"force": [0, 0, -1], "at": [0, 0, 1]}], outputs=outputs)
    study["reliability"] = [{"output": "w", "above": 30}]
    leave_room(monkeypatch, study, 10)
    summary = summary_of(study, tmp_path)
    assert code in codes(summary, "w")
    assert not summary.outputs["w"].probabilities[0].trusted
    study["model"]["loads"] = [{"pressure": 20, "at": {"z": 1, "x": [0, 0.5]}}]
    assert not {"no_limit", "unconfirmed_limit"} & set(codes(summary_of(study, tmp_path)))


@pytest.mark.parametrize(
    ("point", "is_finite"),
    [
        ([0.5, 0.5, 0.5], True),
        ([0, 0, 0.5], True),
        ([0, 0, 1.5], True),
        ([0.75, 0.5, 1], True),
        ([1, 1, 1], True),
        ([0.5, 0.5, 0], True),
        ([0, 0.5, 0], True),
        ([1, 0.5, 0], False),
        ([0.25, 0, 1], False),
        ([0.25, 0.1, 1], False),
        ([1, 0.5, 0.5], False),
    ],
)
def test_a_stress_can_be_singular_only_at_a_re_entrant_edge_or_where_a_support_ends(point, is_finite):
    """A block stands on a corner of the cube, whose bottom is clamped, and whose right side is held in part."""
    supports = [*ROLLERS[:2], {"at": "bottom", "fix": list("xyz")}, {"at": {"x": 1, "z": [0.25, 0.5]}, "fix": "x"}]
    study = box([4, 4, 4], supports=supports, loads=[{"pressure": 1, "at": "pad.top"}])
    study["model"]["outputs"] = {"s": {"stress": "zz", "at": point}}
    study["model"]["mesh"]["blocks"] = {"pad": {"x": [0, 0.25], "y": [0, 0.25], "height": 0.5}}
    assert study_of(study).build_model().is_sure_to_converge("s", Sample({"E": 1.0})) == is_finite


def test_a_pin_that_bears_nothing_raises_no_doubt():
    study = box([2, 2, 2], supports=[*ROLLERS[:2], {"at": [0, 0, 0], "fix": "z"}])
    study["model"]["outputs"] = {"w": {"displacement": "z", "mean": "top"}}
    for side, is_sure in (("right", True), ("top", False)):
        study["model"]["loads"] = [{"pressure": 1, "at": side}]
        assert study_of(study).build_model().is_sure_to_converge("w", Sample({"E": 1.0})) == is_sure


@pytest.mark.slow
def test_a_mesh_that_cannot_be_compared_says_so(tmp_path, monkeypatch):
    """A support lies at the middle of an edge, which no linear mesh has, and a finer quadratic one does not fit."""
    study = column([1, 1, 3], "quadratic")
    study["model"]["supports"] = [*ROLLERS, {"at": [0, 0.5, 0], "fix": "x"}]
    assert summary_of(study, tmp_path).outputs["top"].budget.mean.mesh is not None
    leave_room(monkeypatch, study, 1)
    (tmp_path / "large").mkdir()
    summary = summary_of(study, tmp_path / "large")
    assert (summary.outputs["top"].budget.mean.mesh, codes(summary)) == (None, ["budget_incomplete"])
    assert "Accurate" not in case_text("", summary)


@pytest.mark.slow
@pytest.mark.parametrize("room", [10, 1])
def test_the_truncated_part_of_a_field_is_measured_with_a_finer_or_a_coarser_mesh(tmp_path, monkeypatch, room):
    """The mean of 1 / E is 1 + cov^2 at every height, whatever the correlation."""
    field = {"distribution": "lognormal", "mean": 1, "cov": 0.5, "kernel": "exponential", "length": 0.15, "terms": 3}
    study = column([2, 2, 16]) | {"inputs": {}, "fields": {"E": field | {"axes": "z"}}, "design": {"size": 30}}
    study["model"]["materials"] = [{"E": "E", "nu": 0}]
    del study["error_budget"]
    leave_room(monkeypatch, study, room)
    top = summary_of(study, tmp_path).outputs["top"]
    assert top.mean < top.budget.mean.interval[0] < 1.25 < top.budget.mean.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cylinder", "dam_tetra10", "strip"])
def test_the_intervals_hold_on_the_problems_of_the_benchmark(monkeypatch, name):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = importlib.import_module("budget_solids")
    rows = {size: [] for size in benchmark.ROOM}
    benchmark.run(name, (benchmark.FIRST_HALF | benchmark.SECOND_HALF)[name], rows)
    assert rows["medium"]
    assert [row for some in rows.values() for row in some if not row.holds] == []
