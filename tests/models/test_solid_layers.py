"""Layers that share a cell of a solid, against closed forms, the plane model and meshes that follow the layers."""

import numpy as np
import pytest
from helpers import solve, study_of
from scipy.optimize import minimize
from solid_layers import BASE, ROLLERS, axis, built, grid, ground, layers
from solid_meshes import SOLID_KINDS, cube

from stochfem.models import layers as layers_module
from stochfem.models.sample import Sample
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.laminate import LayeredCells

HEXAHEDRA = SOLID_KINDS[2:]


def constrained_modulus(young, nu):
    return young * (1 - nu) / ((1 + nu) * (1 - 2 * nu))


@pytest.mark.parametrize("kind", HEXAHEDRA)
def test_a_confined_column_and_its_derivative_are_exact_at_any_level(kind):
    """It shortens by the sum of thickness / M, and its lateral stress is nu / (1 - nu) of the vertical one."""
    outputs = {
        "w": {"displacement": "-z", "at": [1, 2, 0]},
        "least": {"stress": "yy", "largest": {"x": 0, "y": 0}},
        "most": {"stress": "xx", "largest": "mesh", "scale": -1},
    }
    materials = layers((2, 0.3, "a"), (0.1, 0.45, "a - 0.02"), (500, 0.2))
    model = ground(materials, loads=[{"pressure": 1, "at": "top"}], outputs=outputs)
    column = built(model, grid(kind, 1, 1, 2), "a")
    moduli = constrained_modulus(np.array([2, 0.1, 500]), np.array([0.3, 0.45, 0.2]))
    for level in (-0.01, -1.49, -1.5):
        values, gradients = column.solve_with_gradients(Sample({"a": level}))
        settlement = (np.array([-level, 0.02, 2.98 + level]) / moduli).sum()
        assert values == pytest.approx({"w": settlement, "least": -0.2 / 0.8, "most": 0.45 / 0.55})
        assert gradients["w"].by_name["a"] == pytest.approx(1 / moduli[2] - 1 / moduli[0])


@pytest.mark.parametrize("kind", SOLID_KINDS[:2])
def test_a_column_of_tetrahedra_errs_by_less_than_its_soft_part_of_the_cut_row_shortens(kind):
    """It is not exact, since the tetrahedra of a row hold different shares. Both meshes are cut at a third of a row."""
    outputs = {"w": {"displacement": "-z", "mean": "top"}}
    model = ground(layers((1, 0, -4 / 3), (10, 0)), loads=[{"pressure": 1, "at": "top"}], outputs=outputs)
    for n in (1, 4):
        assert 0 < 1.5 - built(model, grid(kind, n, n, 3 * n)).solve(Sample({}))["w"] < 0.9 / (3 * n)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_thin_layer_keeps_its_weight(kind):
    materials = layers((5, 0, -0.3), (5, 0, -0.32), (5, 0))
    materials[1]["weight"] = 100
    model = ground(materials, loads=[], outputs={"w": {"displacement": "-z", "mean": {"z": -1}}})
    assert built(model, grid(kind, 1, 1, 3)).solve(Sample({}))["w"] == pytest.approx(100 * 0.02 * 2 / 5, rel=0.01)


@pytest.mark.parametrize(("bottom", "expected"), [(-1, False), (-1.2, True), ("-1 - 0.1*y", True)])
def test_the_error_budget_is_told_that_cut_cells_converge_irregularly(bottom, expected):
    spec = study_of({"model": ground(layers((1, 0.3, bottom), (5, 0.3)))}).model
    assert spec.converges_irregularly("w") == expected


def test_an_inclined_laminate_has_the_least_energy_over_the_kinks_at_its_boundary():
    """The strains of two bonded layers differ by sym(a n) for the normal n, and a makes their energy stationary."""
    mesh = cube("tetra", cells=1)
    block = Cells(mesh).parts[0]
    points = mesh.points[block.nodes[0]]
    normal = np.array([0.6, -0.3, 1])
    heights = points @ normal - 0.2
    lam = np.array([2.0, 30])
    mu = np.array([1.0, 50])
    moduli = [values[None, :, None] for values in (lam + 2 * mu, mu, mu)]
    cell = LayeredCells(block, np.array([0]), heights[None, None], *moduli, has_firm_base=False)
    # The boundary cuts off the first corner alone.
    below = np.prod(heights[0] / (heights[0] - heights[1:]))
    shares = np.array([1 - below, below])
    gradient = np.random.default_rng(0).normal(size=(3, 3))

    def energy(kink):
        jump = np.outer(kink, normal)
        strains = np.array([gradient + shares[1] * jump, gradient - shares[0] * jump])
        strains = (strains + strains.swapaxes(1, 2)) / 2
        return shares @ (lam * np.trace(strains, axis1=1, axis2=2) ** 2 + 2 * mu * (strains**2).sum(axis=(1, 2))) / 6

    displacements = (points @ gradient.T).ravel()
    assert displacements @ cell.stiffness[0] @ displacements == pytest.approx(minimize(energy, [0, 0, 0]).fun)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
@pytest.mark.parametrize(("along", "dip"), [("x", 0), ("x", 0.3), ("y", 0.3)])
def test_a_slice_between_rollers_is_the_plane_model(along, dip, elements):
    def model(x, z, point):
        materials = layers((1, 0.3, f"-0.7 - {dip}*{x}"), (f"8 - {z}", 0.4, f"-0.9 - {dip}*{x}"), (300, 0.2))
        materials[1]["weight"] = 3
        outputs = {
            "w": {"displacement": z, "at": point(0, 0)},
            "s": {"stress": x + x, "at": point(0.2, -0.85)},
            "t": {"stress": x + z, "at": point(1.2, -1.1)},
            "largest": {"stress": "mises", "largest": "mesh"},
        }
        return ground(materials, loads=[{"pressure": 1, "at": {"group": "top", x: [0, 1]}}], outputs=outputs)

    plane = model("x", "y", lambda x, z: [x, z]) | {
        "kind": "plane",
        "mesh": {"x": axis(0, 3, 3), "y": axis(-3, 0, 3), "elements": elements},
        "supports": [*ROLLERS[:2], {"at": "bottom", "fix": ["x", "y"]}],
    }
    solid = model(along, "z", lambda x, z: [x, 0.4, z] if along == "x" else [0.4, x, z])
    solid["mesh"] |= {"y" if along == "x" else "x": axis(0, 1, 1), "elements": elements}
    in_plane = solve(plane)
    in_solid = solve(solid)
    # An inclined boundary crosses other lines between the nodes, on which the largest stress is sought.
    assert in_solid.pop("largest") == pytest.approx(in_plane.pop("largest"), rel=0.05 if dip else 1e-7)
    assert in_solid == pytest.approx(in_plane, rel=1e-7)


@pytest.mark.parametrize("kind", ["tetra", *HEXAHEDRA])
def test_swapping_x_and_y_changes_nothing(kind):
    def outputs(x, y, step):
        bottom = f"-1.1 + 0.4*sin(2*{x} + {y}) - 0.1*{y}**2"
        stress = {"stress": x + "z", "at": [*[0.4, 1.1][::step], -1]}
        model = ground(layers((1, 0.3, bottom), (20, 0.2, f"-1.2 - 0.1*{x}"), (3, 0.4)))
        model["outputs"] |= {"stress": stress, "largest": {"stress": x + x, "largest": "mesh"}}
        return built(model, grid(kind, 2, 2, 2)).solve(Sample({}))

    assert outputs("x", "y", 1) == pytest.approx(outputs("y", "x", -1), rel=1e-7)


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("bottom", ["a", "a + 0.25*x - 0.25*y**2"])
def test_the_response_is_continuous_where_a_boundary_passes_nodes(kind, bottom):
    model = ground(layers((1, 0.3, bottom), ("30 - z", 0.2)))
    model["outputs"]["s"] = {"stress": "xx", "at": [0.4, 0.3, -0.6]}
    model = built(model, grid(kind, 2, 2, 3), "a")
    below, on, above = (model.solve(Sample({"a": -1 + step})) for step in (-1e-6, 0, 1e-6))
    assert below == pytest.approx(on, rel=1e-3)
    assert above == pytest.approx(on, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_gradients_with_a_thin_inclined_layer_over_bedrock_are_their_differences(kind, monkeypatch):
    """The cut cells are taken in several batches."""
    monkeypatch.setattr(layers_module, "_BATCH_ENTRIES", 15_000)
    materials = layers(("1 + a*z", 0.3, "0.3 + b*x - a*y**2"), ("90*a", "b", "0.28 + c*x - b*y"), ("400*c", "a"))
    materials[1]["weight"] = "20*c"
    outputs = {
        "w": {"displacement": "-z", "at": [0.2, 0.6, 1]},
        "rock": {"stress": "xy", "at": [0.4, 0.1, 0.3]},
        "largest": {"stress": "mises", "largest": "mesh"},
    }
    model = ground(materials, supports=[BASE], loads=[{"traction": [0.3, 0.1, -1], "at": "top"}], outputs=outputs)
    model["mesh"] = dict.fromkeys("xyz", axis(0, 1, 1))
    values = {"a": 0.21, "b": 0.31, "c": 0.27}
    model = built(model, cube(kind, distortion=0.15), values)
    _, gradients = model.solve_with_gradients(Sample(values))
    for key, value in values.items():
        ahead, behind = (model.solve(Sample(values | {key: value + step})) for step in (1e-6, -1e-6))
        for name in outputs:
            assert gradients[name].by_name[key] == pytest.approx((ahead[name] - behind[name]) / 2e-6, rel=1e-4)
