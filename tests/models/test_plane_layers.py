"""Layers that share a cell of a plane model, against closed forms and against meshes that follow their boundaries."""

import numpy as np
import pytest
from helpers import codes, solve, study_of, uniform
from scipy.optimize import minimize

from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.laminate import LayeredCells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.splitting import split_along_boundaries


def layers(*rows):
    """Materials from rows of E, nu and, but for the last, the bottom."""
    return [dict(zip(("E", "nu", "bottom"), row, strict=False)) for row in rows]


def grid(x, x_cells, y, y_cells, elements="quadratic"):
    return {"x": {"breaks": x, "cells": x_cells}, "y": {"breaks": y, "cells": y_cells}, "elements": elements}


def unit_square(triangles, quadratic):
    """Nine distorted quadrilaterals, of which so many are halved into triangles."""
    mesh = box_mesh(*[np.linspace(0, 1, 4)] * 2)
    is_inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1, keepdims=True)
    points = mesh.points + is_inner * np.random.default_rng(0).uniform(-0.08, 0.08, mesh.points.shape)
    halved, quads = np.split(mesh.cells["quad"], [triangles])
    cells = {"triangle": np.concatenate([halved[:, :3], halved[:, [0, 2, 3]]]), "quad": quads}
    mesh = Mesh(points, {kind: nodes for kind, nodes in cells.items() if len(nodes)})
    return mesh.quadratic() if quadratic else mesh


def cantilever(materials, **changes):
    return {
        "kind": "plane",
        "analysis": "stress",
        "mesh": grid([0, 4], 12, [0, 0.6], 3),
        "materials": materials,
        "supports": [{"at": "left", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1e5, "at": "top"}],
        "outputs": {"tip": {"displacement": "-y", "at": [4, 0.3]}, "top": {"stress": "xx", "at": [1.1, 0.6]}},
    } | changes


def ground(materials, **changes):
    return {
        "kind": "plane",
        "mesh": grid([0, 6], 6, [-4, 0], 4),
        "materials": materials,
        "supports": [{"at": "left", "fix": "x"}, {"at": "right", "fix": "x"}, {"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": {"group": "top", "x": [0, 2]}}],
        "outputs": {"w": {"displacement": "-y", "at": [0, 0]}},
    } | changes


def with_lines(model, *levels):
    """The same model with further lines of the mesh at these levels."""
    axis = model["mesh"]["y"]
    breaks = sorted([*np.linspace(*axis["breaks"], axis["cells"] + 1).tolist(), *levels])
    return model | {"mesh": model["mesh"] | {"y": {"breaks": breaks, "cells": [1] * (len(breaks) - 1)}}}


def drawn(model, *runs):
    """The code and the output of each caution, for runs with these values of the inputs."""
    study = study_of({"inputs": dict.fromkeys(runs[0], uniform(0, 1)), "model": model})
    return [(caution.code, caution.about) for caution in study.build_model().cautions([Sample(run) for run in runs])]


@pytest.mark.parametrize("top", [0.6, 0.553, 0.402])
def test_a_steel_plate_in_a_beam_has_the_stress_of_the_transformed_section(top):
    """The largest stress lies in the plate, even where that holds no node."""
    thickness = 0.005
    added = 6 * thickness
    centre = top - thickness / 2
    axis = (0.6 * 0.3 + added * centre) / (0.6 + added)
    inertia = 0.6**3 / 12 + 0.6 * (axis - 0.3) ** 2 + added * (centre - axis) ** 2
    outputs = {
        "steel": {"stress": "xx", "at": [1, centre]},
        "concrete": {"stress": "xx", "at": [1, top - 0.02]},
        "largest": {"stress": "xx", "largest": {"x": 1}},
    }
    model = cantilever(layers((30e9, 0, top), (210e9, 0, top - thickness), (30e9, 0)), outputs=outputs)
    expected = 4.5e5 / inertia * np.array([7 * (centre - axis), top - 0.02 - axis, 7 * (top - axis)])
    assert list(solve(model).values()) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
@pytest.mark.parametrize("analysis", ["strain", "stress", "axisymmetric"])
def test_layers_act_in_parallel_along_and_in_series_across(analysis, elements):
    """A uniform stretch and a uniform pressure, with each layer's stress on its side, are exact by Hooke's law."""
    thicknesses = np.array([0.23, 0.02, 0.75])
    young = np.array([3.0, 900, 1])
    nu = np.array([0.1, 0.3, 0.4])
    stretch = 0.1
    normal = -2
    if analysis == "stress":
        along = young * stretch + nu * normal
        third = 0 * along
    elif analysis == "strain":
        along = (young * stretch + nu * (1 + nu) * normal) / (1 - nu**2)
        third = nu * (along + normal)
    else:
        along = (young * stretch + nu * normal) / (1 - nu)
        third = along
    spans = [[0.77, 1], [0.75, 0.77], [0, 0.75]]
    loads = [{"traction": [s, 0], "at": {"x": 2, "y": span}} for s, span in zip(along.tolist(), spans, strict=True)]
    model = {
        "kind": "plane",
        "analysis": analysis,
        "mesh": grid([0, 2], 2, [0, 1], 1, elements),
        "materials": layers((3, 0.1, 0.77), (900, 0.3, 0.75), (1, 0.4)),
        "supports": [{"at": "left", "fix": "x"}, {"at": "bottom", "fix": "y"}],
        "loads": [*loads, {"pressure": -normal, "at": "top"}],
        "outputs": {
            "u": {"displacement": "x", "at": [2, 1]},
            "v": {"displacement": "y", "at": [1.3, 1]},
            "thin": {"stress": "xx", "at": [1.3, 0.76]},
            "third": {"stress": "zz", "at": [1.3, 0.5]},
            "normal": {"stress": "yy", "at": [1.3, 0.76]},
        },
    }
    rise = thicknesses @ ((normal - nu * (along + third)) / young)
    assert list(solve(model).values()) == pytest.approx([2 * stretch, rise, along[1], third[2], normal], abs=1e-8)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_soft_seam_slips_by_its_own_compliance_and_keeps_its_weight(elements):
    materials = layers((50, 0, -1.3), (0.1, 0, -1.32), (50, 0))
    sheared = ground(
        materials,
        mesh=grid([0, 2], 2, [-4, 0], 4, elements),
        supports=[{"at": "mesh", "fix": "y"}, {"at": "bottom", "fix": "x"}],
        loads=[{"traction": [1, 0], "at": "top"}],
        outputs={"u": {"displacement": "x", "at": [1, 0]}, "t": {"stress": "xy", "at": [1, -1.31]}},
    )
    assert solve(sheared) == pytest.approx({"u": 3.98 / 25 + 0.02 / 0.05, "t": 1})
    materials[1]["weight"] = 100
    below = {"displacement": "-y", "at": [1, -2]}
    heavy = ground(materials, mesh=sheared["mesh"], loads=[], outputs={"w": below})
    assert solve(heavy)["w"] == pytest.approx(100 * 0.02 * 2 / 50)


def test_an_inclined_laminate_has_the_least_energy_over_the_kinks_at_its_boundary():
    """The strains of two bonded layers differ by sym(a n) for the normal n, and a makes their energy stationary."""
    body = Cells(Mesh(np.array([[0.0, 0], [1, 0], [1, 1]]), {"triangle": np.array([[0, 1, 2]])}))
    block = body.parts[0]
    x, y = body.mesh.points[block.nodes[0]].T
    lam = np.array([2.0, 30])
    mu = np.array([1.0, 50])
    moduli = [np.tile(values[None, :, None], 3) for values in (lam + 2 * mu, mu, mu)]
    cell = LayeredCells(block, np.array([0]), (y - 0.6 + 0.6 * x)[None, None], *moduli, has_firm_base=False)
    # The boundary meets the sides of the triangle (0, 0), (1, 0), (1, 1) at (1, 0) and (0.375, 0.375).
    shares = np.array([0.625, 0.375])
    gradient = np.array([[0.3, -0.2], [0.5, 0.1]])

    def energy(kink):
        jump = np.outer(kink, [0.6, 1])
        strains = np.array([gradient + shares[1] * jump, gradient - shares[0] * jump])
        strains = (strains + strains.swapaxes(1, 2)) / 2
        return shares @ (lam * np.trace(strains, axis1=1, axis2=2) ** 2 + 2 * mu * (strains**2).sum(axis=(1, 2))) / 2

    displacements = (np.column_stack([x, y]) @ gradient.T).ravel()
    assert displacements @ cell.stiffness[0] @ displacements == pytest.approx(minimize(energy, [0, 0]).fun)


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (cantilever(layers((70e9, 0.3, 0.597), (1e8, 0.3, 0.003), (70e9, 0.3))), [0.597, 0.003]),
        (ground(layers((10, 0.3, -0.3), (1, 0.3))), [-0.3]),
        (ground(layers((1, 0.3, -0.6), (2000, 0.3, -0.603), (1, 0.3))), [-0.6, -0.603]),
        (ground(layers((1, 0.3, -1.4), (4000, 0.2))), [-1.4]),
        (
            cantilever(
                layers((210e9, 0.3, 0.595), (30e9, 0.2)),
                analysis="axisymmetric",
                supports=[{"at": "right", "fix": "y"}],
                outputs={"w": {"displacement": "y", "at": [0, 0]}, "hoop": {"stress": "zz", "at": [1.1, 0.6]}},
            ),
            [0.595],
        ),
    ],
    ids=["sandwich", "crust", "geogrid", "bedrock", "lining"],
)
def test_cut_cells_agree_with_a_mesh_that_has_the_lines_and_draw_no_caution(model, levels):
    assert solve(model) == pytest.approx(solve(with_lines(model, *levels)), rel=0.01)
    assert codes(model) == []


@pytest.mark.parametrize("bottom", ["level", "level + 0.25*x"])
def test_the_response_is_continuous_where_a_boundary_passes_nodes(bottom):
    outputs = {"w": {"displacement": "-y", "at": [0, 0]}, "s": {"stress": "xx", "at": [0.4, -1.6]}}
    model = ground(layers((1, 0.3, bottom), ("30 - y", 0.2)), outputs=outputs)
    built = study_of({"inputs": {"level": uniform(-4, 0)}, "model": model}).build_model()
    below, on, above = (built.solve(Sample({"level": -2 + step})) for step in (-1e-6, 0, 1e-6))
    assert below == pytest.approx(on, rel=1e-3)
    assert above == pytest.approx(on, rel=1e-3)


def test_a_step_in_a_boundary_may_lie_on_lines_of_the_mesh():
    stepped = ground(layers((1, 0.3, "where(x < 2, -1, -3)"), (50, 0.2)))
    boxes = [{"x": [0, 2], "y": [-4, -1]}, {"y": [-4, -3]}]
    regions = ground([{"E": 1, "nu": 0.3}, *({"E": 50, "nu": 0.2, "region": box} for box in boxes)])
    assert solve(stepped) == pytest.approx(solve(regions), rel=1e-12)


def test_the_derivative_by_a_boundary_on_a_line_of_the_mesh():
    """A column shortens by the sum of thickness / E."""
    model = ground(layers((10, 0, "level"), (50, 0)), loads=[{"pressure": 3, "at": "top"}])
    built = study_of({"inputs": {"level": uniform(-4, 0)}, "model": model}).build_model()
    _, gradients = built.solve_with_gradients(Sample({"level": -2.0}))
    assert gradients["w"].by_name["level"] == pytest.approx(3 / 50 - 3 / 10)


@pytest.mark.parametrize(("analysis", "quadratic"), [("axisymmetric", True), ("stress", False)])
def test_gradients_with_a_thin_inclined_layer_over_bedrock_are_their_differences(analysis, quadratic):
    materials = layers(("1 + a*y", 0.3, "0.3 + b*x"), ("90*a", "b", "0.28 + c*x"), ("400*c", "a"))
    materials[1]["weight"] = "20*c"
    outputs = {
        "w": {"displacement": "-y", "at": [0.2, 1]},
        "rock": {"stress": "xx", "at": [0.4, 0.36]},
        "largest": {"stress": "mises", "largest": "mesh"},
    }
    model = ground(
        materials,
        analysis=analysis,
        mesh=grid([0, 1], 1, [0, 1], 1),
        supports=[{"at": {"y": 0}, "fix": ["x", "y"]}],
        loads=[{"traction": [0.3, -1], "at": {"y": 1}}],
        outputs=outputs,
    )
    values = {"a": 0.2, "b": 0.31, "c": 0.27}
    built = study_of({"inputs": dict.fromkeys(values, uniform(0, 1)), "model": model}).build_model()
    built = built.on_mesh(unit_square(4, quadratic), built.spec.materials)
    _, gradients = built.solve_with_gradients(Sample(values))
    for key, value in values.items():
        ahead, behind = (built.solve(Sample(values | {key: value + step})) for step in (1e-6, -1e-6))
        for name in outputs:
            assert gradients[name].by_name[key] == pytest.approx((ahead[name] - behind[name]) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("triangles", [0, 4, 9])
def test_a_mesh_split_along_boundaries_has_no_gap_and_the_layers_areas(triangles):
    """The boundaries are y = 0.9 - 0.5 x and a parallel 0.01 lower."""
    mesh = unit_square(triangles, quadratic=True)
    corners = [mesh.points[mesh.sides[mesh.side_cells == cell, 0]] for cell in range(len(mesh.cell_boxes))]
    heights = {cell: points @ [0.5, 1] - np.array([[0.9], [0.89]]) for cell, points in enumerate(corners)}
    split, _, cell_layers = split_along_boundaries(mesh, heights)
    cells = Cells(split)
    assert np.bincount(cell_layers[cells.cells], cells.sizes) == pytest.approx([0.35, 0.01, 0.64])
    assert np.linalg.norm(np.diff(split.points[split.boundary[:, :2]], axis=1), axis=2).sum() == pytest.approx(4)


@pytest.mark.parametrize(("bottom", "expected"), [(-1, False), (-1.2, True), ("-1 - 0.1*x", True)])
def test_the_error_budget_is_told_that_cut_cells_converge_irregularly(bottom, expected):
    spec = study_of({"model": ground(layers((1, 0.3, bottom), (5, 0.3)))}).model
    assert spec.converges_irregularly("w") == expected


def test_a_slab_that_bends_inside_a_cell_draws_a_caution_which_thinner_cells_remove():
    model = ground(layers((3000, 0.2, "-t"), (1, 0.3)))
    assert drawn(model, {"t": 0.15}, {"t": 0.17}) == [("mixed_cell", "w")]
    thinner = with_lines(model, -0.05, -0.1, -0.14, -0.16, -0.18, -0.25)
    assert drawn(thinner, {"t": 0.15}, {"t": 0.17}) == []


def test_a_seam_that_cannot_slip_across_the_cells_draws_a_caution():
    def sheared(dip):
        return ground(
            layers((500, 0.3, f"-1.3 - {dip}*x"), (1, 0.3, f"-1.32 - {dip}*x"), (500, 0.3)),
            supports=[{"at": "bottom", "fix": ["x", "y"]}],
            loads=[{"traction": [1, 0], "at": "top"}],
            outputs={"u": {"displacement": "x", "at": [3, 0]}, "top": {"displacement": "x", "along": "top"}},
        )

    assert drawn(sheared(0.2), {}) == [("mixed_cell", "u"), ("mixed_cell", "top")]
    assert ("mixed_cell", "u") not in drawn(sheared(0), {})


@pytest.mark.parametrize("level", [0.4, 0.45])
def test_a_stress_on_a_boundary_draws_a_caution_only_if_it_jumps_there(level):
    outputs = {name: {"stress": name, "at": [1.1, level]} for name in ("xx", "yy")}
    assert drawn(cantilever(layers((7, 0, level), (1, 0)), outputs=outputs), {}) == [("mixed_cell", "xx")]


@pytest.mark.parametrize(
    ("material", "expected"),
    [
        ({"nu": "0.3 + 0.2*a"}, ["locking"]),
        ({"nu": "where(y < -2, 0.49, 0.3)"}, ["locking"]),
        ({"nu": "0.3 + 0.1*a"}, []),
        ({"weight": "8 - 10*a"}, ["negative_weight"]),
        ({"weight": "20*y"}, ["negative_weight"]),
        ({"weight": "-20*y"}, []),
    ],
)
def test_locking_and_a_negative_weight_are_found_in_random_values_and_formulas(material, expected):
    model = ground([{"E": 1, "nu": 0.3} | material], mesh=grid([0, 6], 6, [-4, 0], 4, "linear"))
    assert [code for code, _ in drawn(model, {"a": 0.5}, {"a": 0.95})] == expected
