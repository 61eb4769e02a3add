"""The error budget of a user's function that takes a mesh, against closed forms."""

import helpers
import numpy as np
import pytest
from own_models import K_COV, SOURCE, Case, exact_moments, write_study
from scipy import stats

from stochfem.analyses.context import UNCHANGED_MODEL
from stochfem.analyses.error_budget.map_transfer import map_transfer
from stochfem.analyses.error_budget.own_mesh_convergence import MOST_COMPONENTS, extrapolate_own_mesh, shortened
from stochfem.analyses.error_budget.own_mesh_schedule import schedule_own_mesh
from stochfem.analyses.error_budget.records import OutputChanges
from stochfem.analyses.error_budget.schedule import LevelCost
from stochfem.models.own_mesh import OwnMesh, OwnMeshSpec
from stochfem.models.own_mesh_costs import OwnMeshSize
from stochfem.study.validation import validate

slow = pytest.mark.slow
SQUARE = Case("sines", 2, 1, 4)


def summary_of(study, folder):
    """The summary with one quick kind of surrogate, and with few runs on the other meshes."""
    quick = {"surrogate": {"method": "lar", "logarithm": True}, "error_budget": {"runs": 6}}
    return helpers.summary_of(study | quick, folder)


def codes(summary):
    return [caution.code for caution in summary.cautions]


def with_function(folder, body, **model):
    """The study of SQUARE, whose function has this body and may call `sines`."""
    study = write_study(SQUARE, folder, **{"function": "model.py:other", "outputs": ["volume"]} | model)
    (folder / "model.py").write_text(f"{SOURCE}\n\ndef other(mesh, k, q, order):\n    {body}\n")
    return study


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Case("sines", 1, 1, 4), marks=slow),
        pytest.param(Case("sines", 3, 2, 2, simplices=True), marks=slow),
        pytest.param(Case("layers", 1, 1, 8, at_cells=True), marks=slow),
    ],
    ids=lambda case: case.name,
)
def test_the_intervals_hold_the_closed_form(case, tmp_path):
    summary = summary_of(write_study(case, tmp_path), tmp_path)
    for name, (mean, std) in exact_moments(case).items():
        budget = summary.outputs[name].budget
        assert budget.mean.interval[0] <= mean <= budget.mean.interval[1]
        assert budget.std.interval[0] <= std <= budget.std.interval[1]
    stated = [assumption.code for assumption in summary.assumptions]
    assert "converged_steps" in stated and "converged_solver" not in stated


@slow
def test_a_map_has_no_limit_only_at_a_point_source(tmp_path):
    maps = {"u": "nodes", "slope": "cells"}
    study = write_study(Case("point_source", 2, 1, 6), tmp_path, outputs=["under", *maps], maps=maps)
    summary = summary_of(study, tmp_path)
    assert [output.verdict.text for output in summary.outputs.values()] == ["No limit", *["No limit in places"] * 2]
    [text] = [caution.text for caution in summary.cautions if caution.about == "u" and "converge at" in caution.text]
    assert "1 of its 49 nodes, at (0.5, 0.5)" in text

    maps = {"u": "nodes", "flux": "cells"}
    summary = summary_of(write_study(Case("sines", 2, 1, 6), tmp_path, outputs=list(maps), maps=maps), tmp_path)
    assert not {"singular_places", "no_limit", "unconfirmed_limit"} & set(codes(summary))
    budget = summary.outputs["u"].budget
    mesh = OwnMesh(validate(OwnMeshSpec, {axis: {"breaks": [0, 1], "cells": 6} for axis in "xy"}))
    exact = (1 + K_COV**2) * np.sin(np.pi * mesh.points("nodes")[budget.component - 1]).prod()
    assert budget.mean.interval[0] <= exact <= budget.mean.interval[1]


@slow
def test_a_function_that_ignores_its_mesh_is_not_taken_for_converged(tmp_path):
    summary = summary_of(with_function(tmp_path, "return sines(type(mesh)().refined(2), k, q, order)"), tmp_path)
    assert summary.outputs["volume"].budget.mean.mesh is None
    assert any("seems not to solve on" in caution.text for caution in summary.cautions)
    assert "converged_solver" in [assumption.code for assumption in summary.assumptions]


@slow
def test_a_map_that_fits_only_the_own_mesh_stops_nothing(tmp_path):
    body = "return {'u': sines(mesh, k, q, order)['u'][:25]}"
    summary = summary_of(with_function(tmp_path, body, outputs=["u"], maps={"u": "nodes"}), tmp_path)
    assert any("runs on another mesh failed (the function returned 25 values" in each.text for each in summary.cautions)


@slow
def test_a_coarser_mesh_stands_in_where_the_finer_runs_fail(tmp_path):
    body = "assert mesh.nelements <= 16; return sines(mesh, k, q, order)"
    summary = summary_of(with_function(tmp_path, body), tmp_path)
    low, high = summary.outputs["volume"].budget.mean.interval
    assert low <= exact_moments(SQUARE)["volume"][0] <= high
    assert {"budget_incomplete", "unconfirmed_limit"} <= set(codes(summary))
    logs = tmp_path.glob("results/.store/*/folders/*/stochfem.log")
    assert {path.parent.name[-3:] for path in logs} >= {"-h1", "-h2"}


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("on", ["nodes", "cells"])
def test_a_linear_function_is_the_same_map_on_every_mesh(axes, on):
    spec = validate(OwnMeshSpec, {axis: {"breaks": [-1, 2], "cells": 4 + i} for i, axis in enumerate("xyz"[:axes])})
    own = OwnMesh(spec).location(on)
    gradient = np.random.default_rng(axes).normal(size=(2, axes))
    expected = gradient @ own.component_points.T
    for other_spec in (spec.coarsened({}), *(spec.model_copy(update={"refine": count}) for count in (1, 2))):
        other = OwnMesh(other_spec).location(on)
        transferred = map_transfer(own, other)(gradient @ other.component_points.T, expected)
        assert transferred == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("order", [0.8, 1, 2, 4])
@pytest.mark.parametrize("halvings", [(0, 1), (-1, 0), (-1, 0, 1), (0, 1, 2)])
def test_any_likely_order_is_covered_and_two_meshes_confirm_no_limit(order, halvings):
    exact = np.linspace(1, 2, 5)[:, None]
    sequence = [exact * (1 - 0.05 * 2.0 ** (-order * count)) for count in halvings]
    changes = extrapolate_own_mesh(sequence, halvings.index(0), is_map=False)
    half_width = np.linalg.norm([each - changes.changes for each in changes.alternatives], axis=0)
    assert (np.abs(changes.base + changes.changes - exact) <= half_width).all()
    assert changes.is_unconfirmed == (len(halvings) == 2)


def test_a_long_map_keeps_few_components_and_the_worst_among_them():
    exact = np.linspace(1, 2, 4)[:, None] * np.linspace(1, 2, 100_000)
    errors = np.full(100_000, 0.001)
    errors[12_345] = 0.1
    sequence = [exact * (1 - errors / 4**count) for count in range(3)]
    changes = shortened(OutputChanges(mesh=extrapolate_own_mesh(sequence, 0, is_map=True)))
    assert {0, 12_345, 99_999} <= set(changes.components.tolist())
    assert changes.mesh.base.shape[1] == len(changes.components) <= MOST_COMPONENTS


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("across", [2, 6, 12, 40])
@pytest.mark.parametrize("design_runs", [10, 200])
def test_a_box_is_always_compared_for_about_the_cost_of_its_design(axes, across, design_runs):
    size = OwnMeshSize(axes, 2**axes, across**axes, across ** (axes - 1))
    footprints = {-1: size.halved(-1).footprint(), 0: size.footprint(), **size.finer_footprints()}

    def cost_of(level):
        footprint = footprints.get(level.refinements)
        return footprint and LevelCost(footprint.effort.setup, footprint.effort.run, 0)

    scheduler = schedule_own_mesh(cost_of, design_runs, min(12, design_runs), has_fields=False)
    assert max(scheduler.runs.values()) >= 3
    assert scheduler.spent <= 1.1 * max(60, 2 * design_runs * cost_of(UNCHANGED_MODEL).run)


@slow
@pytest.mark.parametrize(("length", "is_questioned"), [(0.2, True), (0.3, False)])
def test_cells_longer_than_the_correlation_length_stay_in_doubt(length, is_questioned, tmp_path):
    study = write_study(Case("layers", 1, 1, 4), tmp_path)
    [field] = study["fields"].values()
    field["length"] = length
    assert ("mesh_coarse_for_field" in codes(summary_of(study, tmp_path))) == is_questioned


@slow
def test_an_event_on_a_map_over_cells_is_that_of_its_true_peak(tmp_path):
    """The cells' means of q x^2 on [0, 1] are exact on any mesh. Their peak tends to q, which is lognormal."""
    (tmp_path / "model.py").write_text(
        "def moment(mesh, q):\n    a, b = mesh.p[0, mesh.t]\n    return q * (a * a + a * b + b * b) / 3\n"
    )
    model = {"kind": "python", "function": "model.py:moment", "outputs": "m", "maps": {"m": "cells"}}
    study = {
        "inputs": {"q": {"distribution": "lognormal", "mean": 1, "cov": 0.2}},
        "model": model | {"mesh": {"x": {"breaks": [0, 1], "cells": 8}}},
        "design": {"size": 40},
        "reliability": [{"output": "m", "above": 1.2}],
    }
    [probability] = summary_of(study, tmp_path).outputs["m"].probabilities
    exact = stats.lognorm(np.log(1.04) ** 0.5, scale=1.04**-0.5).sf(1.2)
    assert probability.interval[0] <= exact <= probability.interval[1]
    assert probability.pf == pytest.approx(exact, rel=0.05)
