"""Triangles and tetrahedra that a boundary cuts, in a confined column of two layers, which act in series."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from helpers import study_of, summary_of
from solid_files import write_gmsh
from solid_layers import BASE, ROLLERS, axis, built, layers
from solid_meshes import as_solid_kind

from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh

NO_INPUTS = Sample({})
HEIGHT = 6
CONTRAST = 20
BOX = {"x": axis(0, 1, 1), "y": axis(0, 1, 1), "z": axis(-HEIGHT, 0, 6)}
LEVEL = {"distribution": "normal", "mean": -3, "std": 0.4}


def column(kind="tetra"):
    """The column, whose inner rows of nodes are not level."""
    box = box_mesh(np.arange(2.0), np.arange(2.0), np.linspace(-HEIGHT, 0, 7))
    x, y, z = box.points.T
    z = z + 0.3 * (x - y) * (np.abs(z + HEIGHT / 2) < HEIGHT / 2)
    return as_solid_kind(replace(box, points=np.column_stack([x, y, z])), kind)


def resistance(level):
    """The sum of thickness / modulus, or of thickness / conductivity."""
    return -level + (HEIGHT + level) / CONTRAST


def oedometer(level, outputs=None, contrast=CONTRAST):
    return {
        "kind": "solid",
        "mesh": BOX,
        "materials": layers((1, 0, level), (contrast, 0)),
        "supports": [*ROLLERS, BASE],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": outputs or {"r": {"displacement": "-z", "mean": "top"}},
    }


def permeameter(level, contrast=CONTRAST):
    """Its head at the base, under a unit inflow, is the resistance."""
    return {
        "kind": "flow",
        "mesh": BOX,
        "materials": [{"K": 1, "bottom": level}, {"K": contrast}],
        "boundaries": [{"at": "top", "head": 0}, {"at": "bottom", "inflow": 1}],
        "outputs": {"r": {"value": "head", "mean": "bottom"}},
    }


def on_file(model, folder, **keys):
    mesh = column()
    names = ("top", "bottom", "left", "right", "front", "back")
    write_gmsh(folder / "column.msh", mesh, {name: mesh.groups[name].nodes for name in names})
    return model | {"mesh": {"file": "column.msh", **keys}}


@pytest.mark.parametrize("kind", ["tetra", "tetra10"])
@pytest.mark.parametrize("problem", [oedometer, permeameter])
def test_a_mesh_that_follows_the_boundary_is_exact_and_measures_the_error(problem, kind):
    for level in np.random.default_rng(0).uniform(-5, -1, 3).tolist():
        model = built(problem(level), column(kind))
        assert model.cuts_irregular_cells(NO_INPUTS)
        assert model.solve_along_layers(NO_INPUTS)["r"] == pytest.approx(resistance(level), rel=1e-6)
        quadratic = built(problem(level), column("tetra10")).solve(NO_INPUTS)["r"]
        assert model.unresolved_shares(NO_INPUTS)["r"] > abs(quadratic / resistance(level) - 1) > 1e-5


def test_linear_triangles_that_follow_the_boundary_are_exact():
    box = box_mesh(np.arange(2.0), np.linspace(-HEIGHT, 0, 7))
    quads = box.cells["quad"]
    triangles = replace(box, cells={"triangle": np.concatenate([quads[:, :3], quads[:, [0, 2, 3]]])}, regions={})
    plane = oedometer(-3.3, {"r": {"displacement": "-y", "mean": "top"}}) | {
        "kind": "plane",
        "mesh": {"x": axis(0, 1, 1), "y": axis(-HEIGHT, 0, 6)},
        "supports": [*ROLLERS[:2], {"at": "bottom", "fix": ["x", "y"]}],
    }
    model = built(plane, triangles)
    assert model.cuts_irregular_cells(NO_INPUTS)
    assert model.solve_along_layers(NO_INPUTS)["r"] == pytest.approx(resistance(-3.3))
    assert not built(plane).cuts_irregular_cells(NO_INPUTS)


@pytest.mark.parametrize("problem", [oedometer, permeameter])
def test_boxes_and_layers_that_are_alike_need_no_check(problem):
    assert not built(problem(-3.3)).cuts_irregular_cells(NO_INPUTS)
    assert not built(problem(-3.3, contrast=1.3), column()).cuts_irregular_cells(NO_INPUTS)
    assert built(problem(-3.3), column("hexahedron")).cuts_irregular_cells(NO_INPUTS)


def test_every_stress_is_right_or_draws_a_caution():
    """The vertical stress is the pressure everywhere. What linear cells lack is left to the error budget."""
    levels = np.linspace(-5.9, -0.1, 12).tolist()
    outputs = {f"s{i}": {"stress": "zz", "at": [0.3, 0.6, z]} for i, z in enumerate(levels)}
    outputs["most"] = {"stress": "zz", "largest": "mesh", "scale": -1}
    model = built(oedometer(-3.3, outputs), column("tetra10"))
    doubted = {caution.about for caution in model.cautions([NO_INPUTS]) if caution.code == "mixed_cell"}
    assert {"most", "s5", "s6"} <= doubted
    assert "s11" not in doubted
    for name, stress in model.solve(NO_INPUTS).items():
        assert name in doubted or stress == pytest.approx(-1, rel=0.03)


def test_only_a_random_boundary_in_irregular_cells_asks_for_a_smoother_mesh():
    def remedy(level, mesh):
        model = study_of({"inputs": {"b": LEVEL}, "model": oedometer(level)}).build_model()
        return model.on_mesh(mesh or model.mesh, model.spec.materials).smoother_mesh(Sample({"b": -3.3}))

    assert "elements: quadratic" in remedy("b", column())
    assert "refine: 1" in remedy("b", column("tetra10"))
    assert remedy("b", None) is None
    assert remedy(-3.3, column()) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "elements", "is_doubted"),
    [(oedometer, "linear", True), (oedometer, "quadratic", False), (permeameter, "linear", True)],
)
def test_a_small_probability_is_covered_or_doubted(problem, elements, is_doubted, tmp_path):
    """The resistance passes that of a level when the boundary lies below this level."""
    study = {
        "inputs": {"b": LEVEL},
        "model": on_file(problem("b"), tmp_path, elements=elements),
        "design": {"size": 30},
        "reliability": [{"output": "r", "above": resistance(-4.3), "methods": ["active"]}],
    }
    summary = summary_of(study, tmp_path)
    [event] = summary.outputs["r"].probabilities
    assert ("mixed_cell" in [caution.code for caution in summary.cautions]) == is_doubted
    if is_doubted:
        assert not event.trusted
    else:
        assert event.interval[0] < scipy.special.ndtr(-1.3 / 0.4) < event.interval[1]


@pytest.mark.slow
def test_a_stress_among_cut_tetrahedra_is_not_corrected_or_called_singular(tmp_path):
    outputs = {"most": {"stress": "zz", "largest": "mesh", "scale": -1}, "r": {"displacement": "-z", "mean": "top"}}
    model = on_file(oedometer(-3.3, outputs), tmp_path, elements="quadratic")
    model["loads"] = [{"pressure": "q", "at": "top"}]
    inputs = {"q": {"distribution": "normal", "mean": 1, "std": 0.1}}
    summary = summary_of({"inputs": inputs, "model": model, "design": {"size": 6}}, tmp_path)
    assert [(caution.code, caution.about) for caution in summary.cautions] == [("mixed_cell", "most")]
    assert summary.outputs["most"].budget.mean.mesh is None
    lower, upper = summary.outputs["r"].budget.mean.interval
    assert lower < resistance(-3.3) < upper
