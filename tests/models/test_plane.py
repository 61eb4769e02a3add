"""The plane model against closed forms, convergence orders and scikit-fem's own assembly."""

import numpy as np
import pytest
import skfem
from helpers import codes, model_function, shipped, solve, study_of
from skfem.helpers import ddot, div, sym_grad

from stochfem import InputError
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem import system
from stochfem.numerics.fem.boxes import box_mesh, graded_axis
from stochfem.numerics.fem.elasticity import ElasticBody
from stochfem.numerics.fem.elements import Cells, probes
from stochfem.numerics.fem.facets import edge_rule
from stochfem.numerics.fem.mesh import Mesh

KINDS = ["triangle", "triangle6", "quad", "quad8", "quad9", "mixed"]


def unit_square(kind, cells, distortion=0.0):
    mesh = box_mesh(*[np.linspace(0, 1, cells + 1)] * 2)
    inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)
    points = (
        mesh.points + inner[:, None] * np.random.default_rng(0).uniform(-1, 1, mesh.points.shape) * distortion / cells
    )
    quads = mesh.cells["quad"]
    cut = {"mixed": len(quads) // 2}.get(kind, len(quads) if kind.startswith("triangle") else 0)
    blocks = {"triangle": np.concatenate([quads[:cut, :3], quads[:cut, [0, 2, 3]]]), "quad": quads[cut:]}
    mesh = Mesh(points, {name: block for name, block in blocks.items() if len(block)})
    if kind in ("triangle", "quad"):
        return mesh
    mesh = mesh.quadratic()
    return Mesh(mesh.points[: -len(quads)], {kind: mesh.cells["quad9"][:, :8]}) if kind == "quad8" else mesh


@pytest.mark.parametrize("kind", KINDS)
def test_patch(kind):
    """The linear displacement under a constant stress is exact, even on a distorted mesh."""
    mesh = unit_square(kind, 3, distortion=0.3)
    gradient = np.array([[1.0, 0.6], [0, -0.4]])
    stress = 2 * np.trace(gradient) * np.eye(2) + 3 * (gradient + gradient.T)
    fixed = np.column_stack([(mesh.points == 0).all(axis=1), mesh.points[:, 1] == 0])
    body = ElasticBody(mesh, fixed)
    rule = edge_rule(mesh, mesh.boundary)
    u = body.solve(2, 3, rule.integrals @ (rule.normals @ stress))
    assert u == pytest.approx(mesh.points @ gradient.T, abs=1e-12)
    for probe in probes(mesh, body.parts, np.array([0.41, 0.57])):
        assert pytest.approx(gradient, abs=1e-11) == (probe.gradients @ u[probe.nodes]).T


@pytest.mark.parametrize(("kind", "order"), list(zip(KINDS, [2, 3, 2, 3, 3, 3], strict=True)))
def test_convergence_order(kind, order):
    """u = (sin pi x sin pi y, 0) with lambda = mu = 1, in the L2 norm."""
    errors = []
    points = np.random.default_rng(0).random((6, 2))
    for cells in (16, 32):
        mesh = unit_square(kind, cells)
        body = ElasticBody(mesh, np.isin(mesh.points, [0, 1]).any(axis=1).repeat(2).reshape(-1, 2))
        sines = np.sin(np.pi * body.points).prod(axis=1)
        cosines = np.cos(np.pi * body.points).prod(axis=1)
        u = body.solve(1, 1, body.load_matrix @ (np.pi**2 * np.column_stack([4 * sines, -2 * cosines])))
        at_points = (body.load_matrix.T @ u[:, 0]) / body.load_matrix.sum(axis=0)
        errors.append(np.sqrt(body.load_matrix.sum(axis=0) @ (at_points - sines) ** 2))
        assert all(probes(mesh, body.parts, point) for point in points)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("widest_band", [900, 0], ids=["banded", "sparse"])
def test_a_varying_material_matches_scikit_fems_assembly(widest_band, monkeypatch):
    monkeypatch.setattr(system, "WIDEST_BAND", widest_band)
    x = graded_axis([0, 2, 5], [4, 3], [1, 3])
    y = np.linspace(-2, 0, 5)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(x, y), skfem.ElementVector(skfem.ElementQuad1()), intorder=3)
    stiffness = skfem.BilinearForm(
        lambda u, v, w: np.exp(w.x[0]) * div(u) * div(v) + 2 * (3 + w.x[1]) * ddot(sym_grad(u), sym_grad(v))
    ).assemble(basis)
    weight = skfem.LinearForm(lambda v, _: -v[1]).assemble(basis)
    expected = skfem.solve(*skfem.condense(stiffness, weight, D=basis.get_dofs(lambda p: p[1] == -2)))
    mesh = box_mesh(x, y)
    body = ElasticBody(mesh, (mesh.points[:, 1] == -2).repeat(2).reshape(-1, 2))
    u = body.solve(np.exp(body.points[:, 0]), 3 + body.points[:, 1], np.outer(body.load_matrix.sum(axis=1), [0, -1]))
    assert u.ravel() == pytest.approx(expected, abs=1e-12)


def test_grading_is_the_ratio_of_the_last_cell_to_the_first():
    assert graded_axis([0, 7, 9], [3, 2], [4, 1]) == pytest.approx([0, 1, 3, 7, 8, 9])


def column(**changes):
    return {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 2], "cells": 2}, "y": {"breaks": [-4, 0], "cells": 4}},
        "materials": [{"E": 10, "nu": 0.25}],
        "supports": [{"at": "left", "fix": "x"}, {"at": "right", "fix": "x"}, {"at": "bottom", "fix": "y"}],
        "loads": [{"pressure": 3, "at": "top"}],
        "outputs": {"s": {"displacement": "-y", "at": [0.3, 0]}},
    } | changes


@pytest.mark.parametrize(("analysis", "modulus", "sideways"), [("strain", 12, 1 / 3), ("stress", 32 / 3, 1 / 4)])
def test_a_confined_column_under_its_weight_and_a_pressure(analysis, modulus, sideways):
    outputs = {"s": {"displacement": "-y", "mean": "top"}, "inner": {"displacement": "y", "mean": {"y": -2}}}
    outputs |= {name: {"stress": name, "at": [0.3, -1.7]} for name in ("xx", "yy", "zz", "xy", "mises")}
    model = column(analysis=analysis, materials=[{"E": 10, "nu": 0.25, "weight": "w"}], outputs=outputs)
    model["mesh"]["elements"] = "quadratic"
    results = solve(model, w=2.0)
    vertical = -3 - 2 * 1.7
    xx = sideways * vertical
    zz = sideways * vertical if analysis == "strain" else 0
    mises = np.sqrt(((xx - vertical) ** 2 + (vertical - zz) ** 2 + (zz - xx) ** 2) / 2)
    expected = {"s": (12 + 16) / modulus, "inner": -(6 + 12) / modulus, "xx": xx, "yy": vertical, "zz": zz, "xy": 0}
    assert results == pytest.approx(expected | {"mises": mises}, abs=1e-10)


@pytest.mark.parametrize("level", [-5, -2.6, -1, -0.01, 0.4])
def test_a_layer_boundary_may_cut_cells_or_leave_the_mesh(level):
    model = column(materials=[{"E": 10, "nu": 0, "bottom": "level"}, {"E": 50, "nu": 0}])
    upper = np.clip(-level, 0, 4)
    assert solve(model, level=level)["s"] == pytest.approx(3 * (upper / 10 + (4 - upper) / 50))


@pytest.mark.parametrize("kind", KINDS)
def test_interpolation_at_nodes_gives_the_derivatives_of_a_linear_field(kind):
    mesh = unit_square(kind, 3, distortion=0.3)
    interpolation = Cells(mesh).operators_at_nodes(np.arange(len(mesh.points)), np.arange(99))
    field = mesh.points @ [2, -3]
    assert len(interpolation.points) == sum(cells.size for cells in mesh.cells.values())
    assert interpolation.values @ field == pytest.approx(interpolation.points @ [2, -3])
    assert np.allclose(interpolation.derivatives[0] @ field, 2) and np.allclose(
        interpolation.derivatives[1] @ field, -3
    )


def test_the_largest_value_keeps_its_sign_and_its_material():
    """The sideways stress is nu / (1 - nu) of the vertical one, which is -3 - 2 depth."""
    outputs = {
        "least": {"stress": "yy", "largest": "mesh"},
        "most": {"stress": "yy", "largest": "left", "scale": -1},
        "above": {"stress": "xx", "largest": {"y": [-2, 0]}, "scale": -1},
        "either": {"stress": "xx", "largest": {"y": -2}},
        "sag": {"displacement": "-y", "largest": "mesh"},
        "top": {"displacement": "-y", "at": [0, 0]},
    }
    materials = [{"E": 10, "nu": 0.25, "weight": 2, "bottom": -2}, {"E": 10, "nu": 0.1, "weight": 2}]
    model = column(materials=materials, outputs=outputs)
    model["mesh"]["elements"] = "quadratic"
    results = solve(model)
    assert results.pop("sag") == pytest.approx(results.pop("top"))
    assert results == pytest.approx({"least": -3, "most": 11, "above": 7 / 3, "either": -7 / 9})


@pytest.mark.parametrize(
    ("pin", "place", "expected"),
    [("x", "mesh", False), (["x", "y"], "mesh", True), (["x", "y"], {"y": [-4, -1]}, False)],
)
def test_a_point_that_bears_a_load_in_the_place_of_a_largest_stress(pin, place, expected):
    supports = [{"at": "bottom", "fix": "y"}, {"at": [1, 0], "fix": pin}]
    model = column(supports=supports, outputs={"s": {"stress": "mises", "largest": place}})
    assert ("point_in_place" in codes(model)) == expected


@pytest.mark.parametrize(("place", "expected"), [("mesh", True), ({"y": [-4, -1]}, False), ("top", False)])
def test_a_point_force_inside_a_cell_of_the_place_of_a_largest_stress(place, expected):
    model = column(loads=[{"force": [0, -1], "at": [0.3, -0.4]}], outputs={"s": {"stress": "yy", "largest": place}})
    assert ("point_in_place" in codes(model)) == expected


def test_a_bonded_block_carries_the_load_down():
    model = column(
        materials=[{"E": 10, "nu": 0}, {"E": 2, "nu": 0, "region": "cap"}],
        loads=[{"traction": [0, -3], "at": "cap.top"}],
        outputs={"s": {"displacement": "-y", "mean": "cap.top"}},
    )
    model["mesh"]["blocks"] = {"cap": {"x": [0, 2], "height": 0.5}}
    assert solve(model)["s"] == pytest.approx(3 * (4 / 10 + 0.5 / 2))


def test_a_point_load_and_a_pressure_that_ends_inside_an_edge_obey_reciprocity():
    strip = {"group": "top", "x": [0.2, 1.3]}
    point = [1.6, -0.7]
    spread = solve(
        column(loads=[{"pressure": 1 / 1.1, "at": strip}], outputs={"u": {"displacement": "x", "at": point}})
    )
    forced = column(
        thickness=2, loads=[{"force": [2, 0], "at": point}], outputs={"u": {"displacement": "-y", "mean": strip}}
    )
    assert solve(forced) == pytest.approx(spread)


def test_published_settlements_at_the_means():
    joint, outputs = model_function(shipped("two_layer"))
    assert outputs(joint.means[None])["settlement"] == pytest.approx(94.94915e-3, rel=1e-5)
    uniform = shipped("foundation").model.plain()
    assert solve(uniform, E=50e6, P=0.2e6)["settlement"] == pytest.approx(65.50548e-3, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"supports": [{"at": "bottom", "fix": "y"}]}, "mechanism: the structure can slide along x"),
        ({"supports": [{"at": [0, -4], "fix": ["x", "y"]}]}, "can rotate"),
        ({"supports": [{"at": "botom", "fix": "y"}]}, r"supports\[1\].at: .*did you mean 'bottom'"),
        ({"loads": [{"pressure": 1, "at": {"group": "top", "x": [3, 4]}}]}, "no boundary edge"),
        ({"outputs": {"s": {"displacement": "y", "at": [0, 4]}}}, "outside the mesh"),
        ({"materials": [{"E": 1, "nu": 0, "region": {"y": [-1, 0]}}]}, "6 cells have no material"),
        ({"materials": [{"E": 1, "nu": 0}, {"E": 2, "nu": 0}]}, "needs 'bottom'"),
    ],
)
def test_mistakes_in_the_structure(changes, message):
    with pytest.raises(InputError, match=message):
        study_of({"model": column(**changes)}).build_model()


@pytest.mark.parametrize(
    ("young", "poisson", "message"), [(-1.0, 0.3, r"E \(a\) is -1"), (1.0, 0.5, r"nu \(b\) is 0.5")]
)
def test_an_unphysical_sample_fails_with_its_cause(young, poisson, message):
    with pytest.raises(RunFailed, match=message):
        solve(column(materials=[{"E": "a", "nu": "b"}]), a=young, b=poisson)
