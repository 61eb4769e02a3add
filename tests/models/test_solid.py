"""Solid models against the patch test, orders of convergence, the plane model and published values."""

import numpy as np
import pytest
import yaml
from helpers import codes, model_of, solve
from solid_meshes import SOLID_KINDS, as_solid_kind, cube, solid_on

from stochfem.core.errors import InputError
from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh, graded_axis
from stochfem.numerics.fem.elasticity import ElasticBody

ROLLERS = [{"at": "left", "fix": "x"}, {"at": "front", "fix": "y"}, {"at": "bottom", "fix": "z"}]
PAD = """
kind: solid
mesh:
  x: {breaks: [0, 1, 4], cells: 2}
  y: {breaks: [0, 1, 4], cells: 2}
  z: {breaks: [-2, 0], cells: 2}
materials: [{E: 1e4, nu: 0.3}]
supports: [{at: bottom, fix: [x, y, z]}, {at: left, fix: x}, {at: front, fix: y}]
loads: [{pressure: 10, at: {group: top, x: [0, 1], y: [0, 1]}}]
outputs: {w: {displacement: -z, at: [0, 0, 0]}}
""".replace("4], cells: 2", "4], cells: [2, 3]")


def pad(**keys):
    return yaml.safe_load(PAD) | keys


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_patch_test(kind):
    """Tractions from a uniform stress give that stress, and Hooke's strain, on any mesh."""
    stress = np.array([[3.0, 0.5, -1], [0.5, -2, 0.7], [-1, 0.7, 1]])
    faces = {"right": stress[0], "back": stress[1], "top": stress[2]}
    faces |= {"left": -stress[0], "front": -stress[1], "bottom": -stress[2]}
    pins = {(0, 0, 0): ["x", "y", "z"], (1, 0, 0): ["y", "z"], (0, 1, 0): ["z"]}
    components = ["xx", "yy", "zz", "xy", "xz", "yz", "mises"]
    model = solid_on(
        cube(kind, distortion=0.2),
        materials=[{"E": 1000, "nu": 0.25}],
        supports=[{"at": list(point), "fix": fix} for point, fix in pins.items()],
        loads=[{"traction": traction.tolist(), "at": face} for face, traction in faces.items()],
        outputs={key: {"stress": key, "at": [0.3, 0.6, 0.8]} for key in components}
        | {"u": {"displacement": "x", "at": [0.7, 0, 0]}, "worst": {"stress": "xx", "largest": "mesh"}},
    )
    outputs = model.solve(Sample({}))
    deviator = stress - np.trace(stress) / 3 * np.eye(3)
    expected = [3, -2, 1, 0.5, -1, 0.7, np.sqrt(1.5 * (deviator**2).sum())]
    assert [outputs[key] for key in components] == pytest.approx(expected, abs=1e-9)
    assert outputs["u"] == pytest.approx(0.7 * (3 - 0.25 * (-2 + 1)) / 1000, abs=1e-12)
    assert outputs["worst"] == pytest.approx(3, abs=1e-9)


def manufactured_error(kind, cells):
    """The error in the L2 norm for u = (1, 1, 1) sin(pi x) sin(pi y) sin(pi z), with lambda = mu = 1."""
    mesh = cube(kind, cells)
    body = ElasticBody(mesh, np.isin(mesh.points, [0, 1]).any(axis=1)[:, None].repeat(3, axis=1))
    sines = np.sin(np.pi * body.points)
    cosines = np.cos(np.pi * body.points)
    exact = sines.prod(axis=1, keepdims=True)
    # Navier's equations give the body force -(lambda + mu) grad div u - mu laplace u.
    others = np.roll(sines, 1, axis=1) * np.roll(cosines, 2, axis=1)
    others += np.roll(sines, 2, axis=1) * np.roll(cosines, 1, axis=1)
    forces = np.pi**2 * (2 * (exact - cosines * others) + 3 * exact)
    displacements = body.solve(np.ones(1), np.ones(1), body.load_matrix @ forces)
    at_points = body.load_matrix.T @ displacements / body.sizes[:, None]
    return np.sqrt(body.sizes @ ((at_points - exact) ** 2).sum(axis=1))


@pytest.mark.parametrize(
    ("kind", "cells", "order"),
    [("tetra", 6, 2), ("hexahedron", 4, 2), ("tetra10", 3, 3), ("hexahedron20", 3, 3), ("hexahedron27", 3, 3)],
)
def test_the_orders_of_convergence(kind, cells, order):
    """The error in the L2 norm falls with one power of the cell size more than the degree of the elements."""
    observed = np.log2(manufactured_error(kind, cells) / manufactured_error(kind, 2 * cells))
    assert observed == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_slice_between_rollers_is_the_plane_model(elements):
    """Plane strain is a solid that cannot move across the plane, here with a block, layers and self-weight."""
    x = {"breaks": [0, 1, 4], "cells": [2, 3], "grading": [1, 2]}
    depth = {"breaks": [-3, -1, 0], "cells": [2, 2]}
    materials = [
        {"E": "1e4 * (1 + x)", "nu": 0.3, "weight": 18, "bottom": -1},
        {"E": 5e4, "nu": 0.2, "weight": 20},
        {"region": "pad", "E": 1e6, "nu": 0.2},
    ]

    def outputs(up, mesh, block, supports, point):
        model = {
            "kind": "plane" if up == "y" else "solid",
            "mesh": {"x": x, up: depth, **mesh, "elements": elements, "blocks": {"pad": block | {"height": 0.5}}},
            "materials": materials,
            "supports": [{"at": "bottom", "fix": ["x", up]}, {"at": {"x": 0}, "fix": "x"}, *supports],
            "loads": [{"pressure": "100 + 50 * x", "at": {"group": "pad.top", "x": [0, 0.8]}}],
            "outputs": {
                "w": {"displacement": f"-{up}", "mean": "pad.top"},
                "s": {"stress": 2 * up, "at": point},
                "worst": {"stress": "mises", "largest": {up: [-3, -1]}},
            },
        }
        return list(solve(model).values())

    rollers = [{"at": {"y": side}, "fix": "y"} for side in (0, 2)]
    solid = outputs("z", {"y": {"breaks": [0, 2], "cells": 1}}, {"x": [0, 1], "y": [0, 2]}, rollers, [0.3, 1, -0.7])
    assert solid == pytest.approx(outputs("y", {}, {"x": [0, 1]}, [], [0.3, -0.7]), rel=1e-8)


def test_the_reactions_balance_the_loads_and_the_weight():
    loads = [
        {"pressure": 10, "at": {"group": "top", "x": [0.2, 1.7], "y": [0.1, 0.5]}},
        {"force": [1, 2, 3], "at": [2.3, 1.2, -0.4]},
    ]
    model = model_of(pad(loads=loads, materials=[{"E": 1e4, "nu": 0.3, "weight": 2}]))
    totals = {total.what: list(total.amounts.values()) for total in model.sketch(Sample({})).totals}
    assert totals["load 1"] == pytest.approx([0, 0, -6])
    assert totals["load 2"] == pytest.approx([1, 2, 3])
    assert totals["weight"] == pytest.approx([0, 0, -64])
    assert np.sum(list(totals.values()), axis=0) == pytest.approx(0, abs=1e-7)


def test_means_over_a_surface_and_along_a_line():
    """A column between rollers under a pressure q settles by q (z + H) / M, with the constrained modulus M."""
    supports = [*ROLLERS, {"at": "right", "fix": "x"}, {"at": "back", "fix": "y"}]
    places = {"level": {"z": -1, "x": [0.3, 2.2]}, "axis": {"x": 1, "y": 1}, "edge": {"group": "left", "y": 0}}
    outputs = {name: {"displacement": "-z", "mean": place} for name, place in places.items()}
    model = pad(supports=supports, loads=[{"pressure": 10, "at": "top"}], outputs=outputs)
    assert list(solve(model).values()) == pytest.approx([10 / (1e4 * 0.7 / 1.3 / 0.4)] * 3)
    assert codes(model) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"supports": [{"at": "bottom", "fix": ["x", "z"]}]}, "slide along y"),
        ({"supports": [{"at": {"x": 0, "z": -2}, "fix": ["x", "y", "z"]}]}, r"rotate about an axis along \(0, 1, 0\)"),
        ({"supports": [{"at": "bottom", "fix": "z"}, {"at": [0, 0, -2], "fix": ["x", "y"]}]}, r"along \(0, 0, 1\)"),
        ({"loads": [{"force": [0, -1], "at": [0, 0, 0]}]}, "has 3 components"),
        ({"loads": [{"pressure": 1, "at": {"x": 0, "z": 0}}]}, "this is a line"),
        ({"outputs": {"w": {"displacement": "z", "at": [0, 0]}}}, r"write it as \[x, y, z\]"),
        ({"outputs": {"w": {"displacement": "z", "at": [0, 0, 1]}}}, "z from -2 to 0"),
        ({"kind": "plane"}, "kind: solid"),
    ],
)
def test_a_mistake_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        model_of(pad(**keys))


@pytest.mark.parametrize(
    ("place", "code"),
    [
        ({"group": "right", "y": [0, 1]}, None),
        ({"group": "right", "y": [0, 1.5]}, "ends_between_nodes"),
        ({"x": 4, "z": 0, "y": [0, 1.5]}, "ends_between_nodes"),
        ({"x": 3, "y": 3}, None),
    ],
)
def test_a_support_that_does_not_match_the_mesh_draws_a_caution(place, code):
    assert codes(pad(supports=[*pad()["supports"], {"at": place, "fix": "x"}])) == ([code] if code else [])


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_tilts_of_a_block_in_uniform_shear(kind):
    """With the side x = 0 or y = 0 fixed, a shear stress t moves the block down by t x / G or t y / G."""
    for axis, near, far in (("x", "left", "right"), ("y", "front", "back")):
        along = [3.0 * (name == axis) for name in "xyz"]
        tractions = {far: [0, 0, -3], "top": [-value for value in along], "bottom": along}
        places = {"patch": {"group": "top", "x": [0.1, 0.8], "y": [0.3, 0.9]}, "inside": {"z": 0.5}}
        model = solid_on(
            cube(kind),
            materials=[{"E": 250, "nu": 0.25}],
            supports=[{"at": near, "fix": ["x", "y", "z"]}],
            loads=[{"traction": traction, "at": face} for face, traction in tractions.items()],
            outputs={key + name: {"tilt": name, "mean": place} for key, place in places.items() for name in "xy"},
        )
        for name, tilt in model.solve(Sample({})).items():
            assert tilt == pytest.approx(0.03 * name.endswith(axis), abs=1e-12)


def test_a_place_without_width_along_the_axis_has_no_tilt():
    with pytest.raises(InputError, match="no tilt along x"):
        model_of(pad(outputs={"t": {"tilt": "x", "mean": "right"}}))


@pytest.mark.parametrize(("depth", "factor"), [(1, 0.650), (5, 0.942)])
def test_a_flexible_square_on_a_layer(depth, factor):
    """At the centre of a square of side B on a layer bonded to rock, with nu = 0.3, w E / (q B) is the factor."""
    plan = {"breaks": [0, 0.5, 0.5 + 4 * depth], "cells": [2, 6], "grading": [0.4, 15 * depth]}
    levels = {"breaks": [-depth, 0], "cells": 6, "grading": 0.2 / depth}
    load = {"pressure": 1, "at": {"group": "top", "x": [0, 0.5], "y": [0, 0.5]}}
    model = pad(mesh={"x": plan, "y": plan, "z": levels, "elements": "quadratic"}, loads=[load])
    assert solve(model)["w"] * 1e4 == pytest.approx(factor, rel=0.005)


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20", "hexahedron27"])
def test_the_stress_in_undrained_soil_is_boussinesqs(kind):
    """Under the centre of a square, at a depth of half its side, the vertical stress is 0.701 q for any nu."""
    plan = graded_axis([0, 1, 6], [2, 4], [1, 5])
    model = solid_on(
        as_solid_kind(box_mesh(plan, plan, graded_axis([-6, 0], [6], [0.15])), kind),
        materials=[{"E": 1, "nu": 0.499}],
        supports=[*ROLLERS, {"at": "right", "fix": "x"}, {"at": "back", "fix": "y"}],
        loads=[{"pressure": 1, "at": {"group": "top", "x": [0, 1], "y": [0, 1]}}],
        outputs={"s": {"stress": "zz", "at": [0, 0, -1]}},
    )
    assert model.solve(Sample({}))["s"] == pytest.approx(-0.701, rel=0.06)
