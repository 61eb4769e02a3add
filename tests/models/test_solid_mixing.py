"""The check of a solid's cut cells against a mesh that follows the layers, and that mesh against other ones."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import codes, study_of, summary_of
from solid_layers import BASE, ROLLERS, axis, built, grid, ground, layers
from solid_meshes import SOLID_KINDS, as_solid_kind

from stochfem.models import conforming
from stochfem.models.conforming import conforming_model
from stochfem.models.elasticity import mixing
from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh

NO_INPUTS = Sample({})
SLAB = layers((3000, 0.2, -0.15), (1, 0.3))


def texts(model):
    return {caution.about: caution.text for caution in model.cautions([NO_INPUTS]) if caution.code == "mixed_cell"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tetra10", "hexahedron27"])
@pytest.mark.parametrize(("dip_x", "dip_y"), [(0, 0), (0.3, 0), (-0.1, 0.3)])
def test_cut_cells_and_their_pieces_agree_with_a_mesh_that_has_the_boundary(kind, dip_x, dip_y):
    model = ground(layers((1, 0.3, f"-1.3 - {dip_x}*x - {dip_y}*y"), (10, 0.2)))
    box = box_mesh(np.arange(4.0), np.arange(4.0), np.array([-3, -2, -1.3, -1, 0]))
    x, y, z = box.points.T
    points = np.column_stack([x, y, z - np.interp(z, [-3, -1.3, 0], [0, 1, 0]) * (dip_x * x + dip_y * y)])
    following = built(model, as_solid_kind(replace(box, points=points), kind))
    assert not following.layers(NO_INPUTS).cuts
    expected = following.solve(NO_INPUTS)
    cut = built(model, grid(kind, 3, 3, 3))
    assert cut.solve(NO_INPUTS) == pytest.approx(expected, rel=0.02)
    assert conforming_model(cut, NO_INPUTS).solve(NO_INPUTS) == pytest.approx(expected, rel=0.02)
    assert texts(cut) == {}


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_slab_that_bends_inside_a_cell_draws_a_caution(kind):
    assert "differs by" in texts(built(ground(SLAB), grid(kind, 3, 3, 3)))["w"]


def test_thinner_cells_remove_the_caution_on_a_slab():
    model = ground(SLAB)
    model["mesh"]["z"] = {"breaks": [-3, -0.16, -0.14, 0], "cells": [3, 1, 1]}
    assert codes(model) == []


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron27"])
def test_a_seam_slips_on_the_pieces_as_in_the_plane_and_draws_a_caution(kind):
    def sheared(z, at, traction):
        materials = layers((500, 0.3, "-0.7 - 0.5*x"), (0.1, 0.3, "-0.72 - 0.5*x"), (500, 0.3))
        outputs = {"u": {"displacement": "x", "at": at}}
        return ground(materials, loads=[{"traction": traction, "at": "top"}], outputs=outputs)

    plane = sheared("y", [1, 0], [1, 0]) | {
        "kind": "plane",
        "mesh": {"x": axis(0, 3, 6), "y": axis(-3, 0, 6), "elements": "quadratic"},
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
    }
    solid = built(sheared("z", [1, 0, 0], [1, 0, 0]) | {"supports": [*ROLLERS[2:], BASE]}, grid(kind, 3, 1, 3))
    expected = conforming_model(built(plane), NO_INPUTS).solve(NO_INPUTS)
    assert conforming_model(solid, NO_INPUTS).solve(NO_INPUTS) == pytest.approx(expected, rel=0.02)
    assert list(texts(solid)) == ["u"]


def test_a_seam_that_crosses_the_level_of_a_region_cannot_be_measured():
    materials = layers((500, 0.3, "-0.7 - 0.5*x"), (0.1, 0.3, "-0.72 - 0.5*x"), (500, 0.3))
    materials.append({"E": 500, "nu": 0.3, "region": {"x": [2, 3], "z": [-1, 0]}})
    assert "could not be measured" in texts(built(ground(materials), grid("hexahedron27", 3, 1, 3)))["w"]


def test_rock_under_a_footing_and_beside_a_pile_draws_no_caution_on_any_kind_of_output():
    materials = layers((1, 0.3, "-1.8 + 0.2*x - 0.1*y"), (200, 0.2))
    materials += [
        {"E": 1000, "nu": 0.2, "region": region} for region in ("pad", {"x": [2, 3], "y": [2, 3], "z": [-2, 0]})
    ]
    outputs = {
        "w": {"displacement": "z", "at": [0, 0, 0.5]},
        "level": {"displacement": "z", "mean": {"z": -1}},
        "profile": {"displacement": "z", "along": {"x": 0, "y": 0}},
        "largest": {"displacement": "-z", "largest": "pad"},
        "stress": {"stress": "zz", "at": [0.5, 0.5, -0.5]},
    }
    model = ground(materials, loads=[{"pressure": 1, "at": "pad.top"}], outputs=outputs)
    model["mesh"] |= {"z": axis(-3, 0, 6), "blocks": {"pad": {"x": [0, 1], "y": [0, 1], "height": 0.5, "cells": 1}}}
    assert texts(built(model)) == {}


@pytest.mark.parametrize(("modulus", "is_drawn"), [(1.3, False), (5, True)])
def test_an_error_that_cannot_be_measured_is_said_unless_the_layers_are_alike(modulus, is_drawn, monkeypatch):
    model = ground(layers((1, 0.3, -1.3), (modulus, 0.3)))
    mesh = grid("hexahedron", 3, 3, 3)
    leaning = replace(mesh, points=mesh.points + np.outer(mesh.points[:, 2], [0, 0, 0.1]) * mesh.points[:, :1])
    assert ("could not be measured, as these hexahedra" in str(texts(built(model, leaning)))) == is_drawn
    monkeypatch.setattr(conforming, "_LARGEST_SOLID", 1100)
    assert ("has over 1,100 unknowns" in str(texts(built(model)))) == is_drawn


@pytest.mark.parametrize(("level", "elements"), [(-1, "linear"), (-1, "quadratic"), (-1.2, "quadratic")])
def test_a_stress_on_a_boundary_draws_a_caution_only_if_it_jumps_there(level, elements, monkeypatch):
    """No finer mesh is solved, as for a large model."""
    monkeypatch.setattr(conforming, "_LARGEST_FINER_MODEL", {3: 0})
    outputs = {name: {"stress": name, "at": [0.5, 0.5, level]} for name in ("xx", "zz")}
    model = ground(layers((1, 0.4, level), (7, 0.1)), outputs=outputs)
    model["mesh"]["elements"] = elements
    assert [caution.about for caution in mixing.boundary_stress_cautions(built(model), [NO_INPUTS])] == ["xx"]


@pytest.mark.slow
def test_a_study_with_a_field_as_the_boundary_has_the_moments_of_a_column(tmp_path):
    """Without lateral strain the mean settlement is the mean of thickness / E, if the field is nearly level."""
    field = {"distribution": "normal", "mean": -1.2, "std": 0.3, "kernel": "gaussian", "length": 100, "terms": 3}
    outputs = {"w": {"displacement": "-z", "mean": "top"}}
    model = ground(layers((1, 0, "base"), (10, 0)), loads=[{"pressure": 1, "at": "top"}], outputs=outputs)
    model["mesh"] |= {"x": axis(0, 3, 2), "y": axis(0, 2, 2)}
    study = {"fields": {"base": field}, "model": model, "design": {"size": 30}, "error_budget": False}
    assert study_of(study).build_model().field_box("base") == pytest.approx(np.array([[0, 3], [0, 2]]))
    settlement = summary_of(study, tmp_path).outputs["w"]
    assert [settlement.mean, settlement.std] == pytest.approx([1.2 + 0.18, 0.9 * 0.3], rel=2e-3)
