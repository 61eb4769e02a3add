"""A place that the mesh cannot follow draws a caution, and one that it can follow draws none."""

import numpy as np
import pytest
from helpers import codes, solve

from stochfem.models.place_cautions import off_mesh_cautions
from stochfem.models.places import Place
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.sections import size_through_cells


def block(*breaks):
    return {"x": {"breaks": [0, *breaks, 10], "cells": [10] * (len(breaks) + 1)}, "y": {"breaks": [0, 6], "cells": 6}}


def flow(**changes):
    return {
        "kind": "flow",
        "mesh": block(),
        "materials": [{"K": 1}],
        "boundaries": [{"head": 1, "at": "left"}, {"head": 0, "at": "right"}],
        "outputs": {"q": {"value": "discharge", "at": "right"}},
    } | changes


def plane(**changes):
    return {
        "kind": "plane",
        "mesh": block(),
        "materials": [{"E": 1, "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"w": {"displacement": "-y", "mean": "top"}},
    } | changes


@pytest.mark.parametrize("seed", range(5))
def test_a_line_runs_either_through_cells_or_along_their_edges(seed):
    rng = np.random.default_rng(seed)
    grid = box_mesh(np.arange(7.0), np.arange(7.0))
    moved = (grid.points % 6 > 0).all(axis=1) & (rng.random(49) < 0.4)
    mesh = Mesh(grid.points + moved[:, None] * rng.uniform(-0.3, 0.3, (49, 2)), grid.cells)
    for place in (Place(x=[3]), Place(y=[2]), Place(x=[2.5]), Place(y=[4], x=[0.4, 4.7])):
        through = size_through_cells(mesh, place.box(2))
        along = place.interior_rule(mesh).size
        assert through + along == pytest.approx(4.3 if place.x and place.y else 6)
        assert bool(list(off_mesh_cautions(mesh, place, "q"))) == (through > 0)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_fixed_stretch_that_ends_between_nodes_and_its_remedy(elements):
    stretch = {"y": 0, "x": [0, 3.9]}
    for model in (
        flow(boundaries=[{"head": 1, "at": stretch}, {"head": 0, "at": "right"}]),
        plane(supports=[{"at": stretch, "fix": ["x", "y"]}]),
    ):
        assert codes(model | {"mesh": block() | {"elements": elements}}) == ["ends_between_nodes"]
        assert codes(model | {"mesh": block(3.9) | {"elements": elements}}) == []


def test_stretches_that_together_fix_an_edge_leave_nothing_free():
    assert codes(plane(supports=[{"at": {"y": 0, "x": x}, "fix": ["x", "y"]} for x in ([0, 3.5], [3.5, 10])])) == []


def test_a_wall_thinner_than_a_cell_and_its_remedy():
    model = flow(materials=[{"K": 1}, {"K": 1e-4, "region": {"x": [2.49, 2.51]}}])
    assert codes(model) == ["box_cuts_cells"]
    corrected = model | {"mesh": block(2.49, 2.51)}
    assert codes(corrected) == []
    assert solve(corrected)["q"] == pytest.approx(6 / (9.98 + 0.02 / 1e-4))


def test_heads_that_meet_matter_to_a_discharge_if_they_differ():
    corner = flow(boundaries=[{"head": 1, "at": "top"}, {"head": 0, "at": "right"}])
    assert codes(corner) == ["heads_differ"]
    assert codes(corner | {"outputs": {"h": {"value": "head", "at": [2, 2]}}}) == []
    assert codes(flow(boundaries=[{"head": "10 - x", "at": "top"}, {"head": 0, "at": "right"}])) == []


def test_a_stretch_that_ends_at_a_gap_fixes_only_its_own_side():
    left = box_mesh(np.arange(3.0), np.arange(2.0))
    right = box_mesh(2 + np.arange(3.0), np.arange(2.0))
    cells = np.concatenate([left.cells["quad"], right.cells["quad"] + 6])
    mesh = Mesh(np.concatenate([left.points, right.points]), {"quad": cells})
    assert Place(y=[1], x=[0, 2]).nodes_on_this_side(mesh).tolist() == [1, 3, 5]
    assert Place(y=[1], x=[2, 4]).nodes_on_this_side(mesh).tolist() == [7, 9, 11]


def test_layers_in_one_cell_draw_a_caution_only_for_what_is_read_inside_it():
    model = flow(materials=[{"K": 1, "bottom": 2.5}, {"K": 1e-3}])
    assert codes(model) == []
    for output, expected in (
        ({"value": "discharge", "at": {"x": 5, "y": [0, 2.5]}}, ["split_cell"]),
        ({"value": "discharge", "at": {"x": 10, "y": [0, 2.5]}}, ["split_cell"]),
        ({"value": "discharge", "at": {"x": 5, "y": [0, 4.5]}}, []),
        ({"value": "head", "at": [5, 2.2]}, ["layer_cuts_cells"]),
        ({"value": "head", "at": [5, 2]}, []),
    ):
        assert codes(model | {"outputs": {"q": output}}) == expected
