"""Darcy flow in three dimensions against closed forms, the balance of water, differences and the plane model."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import codes, solve, study_of, uniform
from scipy.spatial.transform import Rotation
from solid_meshes import SOLID_KINDS, as_solid_kind, cube

from stochfem import InputError
from stochfem.core.assumptions import Unchecked
from stochfem.models.flow.model import FlowModel
from stochfem.models.flow.singularities import pumped_well_cautions
from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.mesh import Group
from stochfem.study.built import BuiltProblem

FACES = ("left", "right", "front", "back", "bottom", "top")
ENDS = [{"head": 3, "at": "left"}, {"head": 2, "at": "right"}]
DOWNWARDS = [{"head": 4, "at": "top"}, {"head": 3, "at": "bottom"}]


def box(cells=2, **keys):
    axis = {"breaks": [0, 1], "cells": cells}
    model = {"kind": "flow", "mesh": dict.fromkeys("xyz", axis), "materials": [{"K": 1}], "boundaries": ENDS}
    return model | {"outputs": discharges(q="right")} | keys


def discharges(**places):
    return {name: {"value": "discharge", "at": at} for name, at in places.items()}


def flow_on(mesh, **keys):
    study = study_of({"model": box(**keys)})
    return FlowModel(study.model, study, mesh)


def solved_on(mesh, **keys):
    return flow_on(mesh, **keys).solve(Sample({}))


def with_surface(mesh, is_on_surface):
    """The mesh with the group 'surface', of the inner facets at whose centres the function is true."""
    facets = mesh.facets[~mesh.among(mesh.facets, mesh.boundary)]
    facets = facets[is_on_surface(mesh.points[facets].mean(axis=1))]
    return replace(mesh, groups={**mesh.groups, "surface": Group(np.unique(facets), facets)})


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_patch_test_with_a_tilted_bedding(kind):
    """Under a linear head the flux is -K grad H, where K is diag(4, 4, 1) as SciPy turns it."""
    turn = Rotation.from_euler("yz", [-25, 40], degrees=True).as_matrix()
    flux = turn @ np.diag([4, 4, 1]) @ turn.T @ [2, 3, -1]
    outputs = discharges(side="right", inlet="front", patch={"group": "top", "x": [0.1, 0.8], "y": [0.25, 1]})
    outputs |= {
        "point": {"value": "head", "at": [0.3, 0.4, 0.7]},
        "volume": {"value": "head", "mean": "mesh"},
        "surface": {"value": "head", "mean": "back"},
        "line": {"value": "head", "mean": {"x": 1, "y": 0}},
    }
    results = solved_on(
        cube(kind, 3, distortion=0.2),
        materials=[{"K": 4, "anisotropy": 0.25, "angle": 25, "direction": 40}],
        boundaries=[{"head": "z - 2*x - 3*y", "at": face} for face in FACES],
        outputs=outputs,
    )
    assert list(results.values()) == pytest.approx([flux[0], -flux[1], 0.525 * flux[2], -1.1, -2, -3.5, -1.5], rel=1e-6)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_uniform_flux_crosses_every_part_of_every_section_by_its_area(kind):
    outputs = discharges(
        x={"x": 1 / 3},
        y={"y": 2 / 3},
        z={"z": 1 / 3},
        window={"x": 2 / 3, "y": [1 / 3, 2 / 3], "z": [0, 2 / 3]},
        within_faces={"z": 2 / 3, "x": [0.1, 0.9], "y": [0, 0.8]},
    )
    heads = [{"head": "z - 2*x - 3*y", "at": face} for face in FACES]
    results = solved_on(cube(kind, 3), boundaries=heads, outputs=outputs)
    assert list(results.values()) == pytest.approx([2, 3, -1, 4 / 9, -0.64])


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_recharge_and_pumping_balance_in_any_soil(kind):
    """The rain upstream of a section crosses it, unless the well takes it. The parts of the outlet sum to the whole."""
    well = {"x": 0.25, "y": 0.5, "z": [0.25, 0.75]}
    boundaries = [
        {"inflow": 2, "at": {"group": "top", "x": [0.1, 0.45], "y": [0.2, 0.9]}},
        {"pumping": 0.1, "at": well},
        {"head": 0, "at": "right"},
    ]
    outputs = discharges(
        out="right",
        section={"x": 0.75},
        rain="top",
        well=well,
        low={"x": 1, "z": [0, 0.4]},
        high={"x": 1, "z": [0.4, 1]},
    )
    model = flow_on(cube(kind, 4), materials=[{"K": "exp(3*sin(5*x*y + 7*z))"}], boundaries=boundaries, outputs=outputs)
    *whole, low, high = model.solve(Sample({})).values()
    assert [*whole, low + high] == pytest.approx([0.39, 0.39, -0.49, 0.1, 0.39])
    assert [total.amounts["water in"] for total in model.sketch(Sample({})).totals] == pytest.approx(
        [0.49, -0.1, -0.39]
    )


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("axes", [2, 3])
def test_the_water_of_a_well_crosses_a_tube_or_a_closed_surface_inwards(kind, axes):
    mesh = with_surface(cube(kind, 4), lambda points: np.isclose(np.abs(points[:, :axes] - 0.5).max(axis=1), 0.25))
    boundaries = [*ENDS, {"pumping": 5, "at": [0.5, 0.5, 0.5]}]
    assert solved_on(mesh, boundaries=boundaries, outputs=discharges(q="surface"))["q"] == pytest.approx(-5)


def test_a_surface_that_forks_is_refused():
    mesh = with_surface(cube("tetra"), lambda points: np.isclose(points[:, :2], 0.5).any(axis=1))
    with pytest.raises(InputError, match=r"this surface forks at \(0.5, 0.5,"):
        flow_on(mesh, outputs=discharges(q="surface"))


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_part_of_a_drain_takes_its_share_from_both_sides(kind):
    heads = [{"head": 1, "at": "top"}, {"head": 2, "at": "bottom"}, {"head": 0, "at": {"z": 0.5}}]
    outputs = discharges(whole={"z": 0.5}, part={"z": 0.5, "x": [0.2, 0.9], "y": [0, 0.5]})
    assert list(solved_on(cube(kind, 4), boundaries=heads, outputs=outputs).values()) == pytest.approx([6, 6 * 0.35])


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
def test_layers_within_a_cell_act_in_series_and_in_parallel(kind):
    layers = [{"K": 2, "bottom": 0.8}, {"K": 1e-5, "anisotropy": 0.1, "bottom": 0.7}, {"K": 5}]
    across = flow_on(cube(kind), materials=layers, boundaries=DOWNWARDS, outputs=discharges(q="bottom"))
    assert across.solve(Sample({}))["q"] == pytest.approx(1 / (0.2 / 2 + 0.1 / 1e-6 + 0.7 / 5))
    assert solved_on(cube(kind), materials=layers)["q"] == pytest.approx(0.2 * 2 + 0.1 * 1e-5 + 0.7 * 5)
    assert not across.cautions([Sample({})])


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("inlet", [{"head": 3}, {"inflow": 2}])
def test_the_lifetime_in_piston_flow_is_the_distance_over_the_velocity(kind, inlet):
    mesh = cube(kind, 3, distortion=0.2)
    boundaries = [inlet | {"at": "left"}, ENDS[1]]
    outputs = {"E": {"value": "lifetime", "along": "mesh"}}
    results = solved_on(mesh, materials=[{"K": 2, "porosity": 0.3}], boundaries=boundaries, outputs=outputs)
    assert results["E"] == pytest.approx(0.3 / 2 * (1 - mesh.points[:, 0]), abs=1e-9)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_lifetime_in_a_column_with_dispersion(kind):
    """The equation in one dimension has E(x) = n / q (L - x + a (1 - exp(-x / a))), for the dispersivity a."""
    mesh = as_solid_kind(box_mesh(np.linspace(0, 1, 21), *[np.linspace(0, 0.1, 3)] * 2), kind)
    materials = [{"K": 2, "porosity": 0.3, "dispersivity": 0.5}]
    results = solved_on(mesh, materials=materials, outputs={"E": {"value": "lifetime", "along": "mesh"}})
    x = mesh.points[:, 0]
    assert results["E"] == pytest.approx(0.15 * (1.5 - x - 0.5 * np.exp(-2 * x)), rel=3e-3)


@pytest.mark.parametrize(("kind", "order"), [("tetra", 2), ("hexahedron", 2), ("tetra10", 4), ("hexahedron20", 4)])
def test_the_order_of_convergence_of_a_discharge(kind, order):
    """H = cos(pi y) cos(pi z) cosh(k x) with k = sqrt(2) pi is harmonic, so its mean against the inflow is known."""
    k = np.sqrt(2) * np.pi
    boundaries = [{"head": 0, "at": "left"}, {"inflow": "cos(pi*y)*cos(pi*z)", "at": "right"}]
    errors = []
    for cells in (3, 6) if order == 4 else (6, 12):
        model = flow_on(cube(kind, cells), boundaries=boundaries)
        energy = model.response(Sample({})).nodal["head"] @ model.boundaries.nodal_inflow(Sample({}))
        errors.append(np.tanh(k) / k / 4 - energy)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_slice_is_the_plane_model(elements):
    def model(up):
        mesh = {"x": {"breaks": [0, 4], "cells": 4}, "y": {"breaks": [0, 1], "cells": 1}}
        soil = {"porosity": 0.3, "dispersivity": 0.5}
        return {
            "kind": "flow",
            "mesh": mesh | {up: {"breaks": [-2, 0], "cells": 3}, "elements": elements},
            "materials": [
                {"K": "2 + x", "anisotropy": 0.3, "angle": 20, "bottom": "0.1*x - 1.1"} | soil,
                {"K": 9} | soil,
            ],
            "boundaries": [{"inflow": "x", "at": {"group": "top", "x": [0, 2.5]}}, {"head": f"{up}/4", "at": "right"}],
            "outputs": discharges(out={"x": 4, up: [-1, 0]}, across={"x": 2, up: [-1.5, 0]})
            | {"h": {"value": "head", "mean": "left"}, "E": {"value": "lifetime", "mean": "left"}},
        }

    plane = solve(model("y"))
    solid = solve(model("z"))
    # The stabilisation of the lifetime also sees the width of the slice.
    assert solid.pop("E") == pytest.approx(plane.pop("E"), rel=1e-3)
    assert solid == pytest.approx(plane, rel=1e-9)


# Wells


def aquifer(well, half_width=0.0, **keys):
    """A quarter of a confined aquifer, 8 thick, whose head is that of Thiem's formula for Q / (2 pi K b) = 1."""
    breaks = {"breaks": [0, 2, 10, 50], "cells": [3, 3, 3], "grading": [3, 3, 3]}
    if half_width:
        breaks = {"breaks": [0, half_width, 2, 10, 50], "cells": [2, 4, 2, 2], "grading": [0.3, 15, 2, 2]}
    mesh = {"x": breaks, "y": breaks, "z": {"breaks": [-8, 0], "cells": 1}, "elements": "quadratic"}
    far = [{"head": "20 + log(hypot(x, y))", "at": side} for side in ("right", "back")]
    return box(mesh=mesh, materials=[{"K": 3, "porosity": 0.25}], boundaries=[*far, well]) | keys


THIEM = 2 * np.pi * 3 * 8 / 4
SQUARE_WELL = {"x": [0, 0.169 / 2], "y": [0, 0.169 / 2]}


def test_a_pumped_line_gives_thiems_heads_and_travel_times():
    """Water at the radius r stays pi r^2 b n / Q."""
    outputs = {"h": {"value": "head", "at": [6, 8, -3]}, "t": {"value": "lifetime", "at": [6, 8, -3]}}
    model = aquifer({"pumping": THIEM, "at": {"x": 0, "y": 0}}, outputs=outputs)
    results = solve(model)
    assert results["h"] == pytest.approx(20 + np.log(10), abs=2e-3)
    assert results["t"] == pytest.approx(np.pi * 100 * 8 * 0.25 / (4 * THIEM), rel=0.01)
    assert codes(model) == []


def test_a_square_well_with_a_head_acts_as_a_round_one():
    """A square with the side a has the conformal radius 0.5902 a."""
    outputs = discharges(q=SQUARE_WELL) | {"t": {"value": "lifetime", "along": "mesh"}}
    model = aquifer({"head": 20 + np.log(0.1), "at": SQUARE_WELL}, 0.169 / 2, outputs=outputs)
    results = solve(model)
    assert results["q"] == pytest.approx(THIEM, rel=5e-3)
    assert results["t"].max() == pytest.approx(np.pi * 5000 * 8 * 0.25 / (4 * THIEM), rel=0.02)
    assert codes(model) == []


def test_the_level_in_a_pumped_well_needs_a_box_of_high_conductivity():
    outputs = {"level": {"value": "head", "at": [0, 0, -4]}}
    assert codes(aquifer({"pumping": THIEM, "at": {"x": 0, "y": 0}}, outputs=outputs)) == ["well_without_size"]
    model = aquifer({"pumping": THIEM, "at": SQUARE_WELL}, 0.169 / 2, outputs=outputs)
    assert codes(model) == ["uneven_well"]
    model["materials"].append({"K": 3e6, "region": SQUARE_WELL})
    assert codes(model) == []
    assert solve(model)["level"] == pytest.approx(20 + np.log(0.1), abs=0.03)


def test_a_point_source_on_the_surface_is_hemispherical():
    """The head is Q / (2 pi K r), and the mesh holds a quarter of the half-space."""
    axis = {"breaks": [0, 1, 4], "cells": [4, 3], "grading": [3, 3]}
    mesh = dict.fromkeys("xyz", axis) | {"elements": "quadratic"}
    far = [{"head": "1/sqrt(x**2 + y**2 + z**2) - 9", "at": side} for side in ("right", "back", "top")]
    boundaries = [*far, {"pumping": -np.pi / 2, "at": [0, 0, 0]}]
    results = solve(box(mesh=mesh, boundaries=boundaries, outputs={"h": {"value": "head", "at": [1, 1, 1]}}))
    assert results["h"] + 9 == pytest.approx(1 / np.sqrt(3), rel=2e-3)


@pytest.mark.parametrize("kind", ["hexahedron", "hexahedron27"])
@pytest.mark.parametrize("well", [{"x": 0, "y": 0}, {"x": [0, 0.25], "y": [0, 0.25]}, "left"])
def test_a_screen_draws_from_each_layer_by_its_transmissivity(kind, well):
    """The head is then the same in all the layers, and no water passes between them."""
    results = solved_on(
        cube(kind, 4),
        materials=[{"K": 1, "bottom": 0.75}, {"K": 1e-4, "bottom": 0.5}, {"K": 3}],
        boundaries=[ENDS[1], {"pumping": 1.750025, "at": well}],
        outputs=discharges(lower={"x": 1, "z": [0, 0.5]}, screen={"x": [0, 0.5], "z": [0.5, 1]})
        | {"h": {"value": "head", "along": {"x": 0.5, "y": 0}}},
    )
    assert (results["lower"], results["screen"]) == pytest.approx((-1.5, 0.250025))
    assert np.ptp(results["h"]) < 1e-9


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("condition", [{"head": 2}, {"pumping": 1}])
def test_a_section_along_the_face_of_a_well_counts_it_once(kind, condition):
    well = {"x": [0.5, 0.75], "y": [0.25, 0.5], "z": [0.25, 0.75]}
    outputs = discharges(well=well, inlet="left", before={"x": 0.5}, after={"x": 0.75})
    results = solved_on(cube(kind, 4), boundaries=[ENDS[0], condition | {"at": well}], outputs=outputs)
    assert list(results.values()) == pytest.approx(results["well"] * np.array([1, -1, 1, 0]), abs=1e-9)


@pytest.mark.parametrize("well", [{"x": 0.5, "y": 0.5}, [0.5, 0.5, 0.5], {"x": [0.4, 0.6], "y": [0.4, 0.6]}])
def test_a_head_on_a_line_or_at_a_point_is_in_doubt(well):
    model = box(boundaries=[*ENDS, {"head": 2.2, "at": well}], outputs=discharges(q=well))
    assert "well_without_size" in codes(model)


def test_a_head_at_a_point_may_set_the_datum():
    through = [{"inflow": 1, "at": "left"}, {"inflow": -1, "at": "right"}, {"head": 5, "at": [0, 0, 0]}]
    model = box(boundaries=through, outputs={"h": {"value": "head", "at": [1, 1, 1]}})
    assert codes(model) == []
    assert solve(model)["h"] == pytest.approx(4)


@pytest.mark.parametrize("well", [{"x": 0.5, "y": 0.5}, {"x": 0.5}, {key: [0.4, 0.6] for key in "xyz"}])
def test_an_inflow_inside_the_mesh_points_to_pumping(well):
    with pytest.raises(InputError, match="as 'pumping'"):
        solve(box(boundaries=[*ENDS, {"inflow": -1, "at": well}]))


# Gradients

UNCERTAIN = """
inputs:
  a: {distribution: lognormal, mean: 1, cov: 0.2}
  b: {distribution: gumbel, mean: 2, cov: 0.1}
  c: {distribution: uniform, lower: 0.1, upper: 0.4}
fields:
  F: {distribution: lognormal, mean: 3, cov: 0.3, kernel: gaussian, length: 2, terms: 2}
  G: {distribution: normal, mean: 0.8, std: 0.03, kernel: gaussian, length: 1, terms: 3}
model:
  kind: flow
  mesh: {x: &axis {breaks: [0, 1], cells: 2}, y: *axis, z: *axis}
  materials:
    - {K: F, anisotropy: c, angle: 20*b, direction: 50*a, porosity: c, dispersivity: a, transverse: c, bottom: G}
    - {K: a/9, angle: 9*a, porosity: 0.1, dispersivity: b, diffusion: a/9, bottom: 0.6 + c*x/9 - a*y/25}
    - {K: b, porosity: c/2, diffusion: 1}
  boundaries:
    - {inflow: c*F, at: {group: top, x: [0, 0.7]}}
    - {head: 10 + a*y, at: right}
    - {pumping: b, at: {x: 0.5, y: 0.5}}
    - {head: b + 9, at: {x: 0, y: 0, z: [0, 0.5]}}
  outputs:
    h: {value: head, at: [0.3, 0.7, 0.6]}
    out: {value: discharge, at: {x: 1, z: [0.2, 1]}}
    across: {value: discharge, at: {x: 0.5, y: [0, 0.8]}}
    pumped: {value: discharge, at: {x: 0.5, y: 0.5, z: [0, 0.7]}}
    well: {value: discharge, at: {x: 0, y: 0}}
    life: {value: lifetime, mean: mesh}
"""


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron"])
def test_gradients_against_central_differences(kind):
    problem = BuiltProblem(study_of(UNCERTAIN))
    model = FlowModel(problem.spec.model, problem.spec, cube(kind))
    rng = np.random.default_rng(0)
    x = problem.joint.physical(rng.standard_normal((1, problem.joint.size)))[0]
    _, gradients = model.solve_with_gradients(problem.sample(x))
    for step in 1e-6 * rng.standard_normal((2, len(x))):
        ahead, behind = (model.solve(problem.sample(x + sign * step)) for sign in (1, -1))
        for name, gradient in gradients.items():
            derivatives = np.hstack([gradient.by_name[variable] for variable in "abcFG"])
            assert 2 * derivatives @ step == pytest.approx(ahead[name] - behind[name], rel=1e-4, abs=1e-12), name


# Cautions and mistakes


def test_water_above_the_water_table_draws_a_caution():
    banks = [
        {"head": level, "at": {"group": side, "z": [0, level]}} for side, level in (("left", 0.75), ("right", 0.25))
    ]
    [caution] = study_of({"model": box(4, boundaries=banks)}).build_model().cautions([Sample({})])
    assert caution.code == "not_saturated"
    assert "below z" in caution.text


def test_a_jump_in_head_affects_a_discharge_that_has_any_part_of_it():
    boundaries = [{"head": 3, "at": "top"}, {"head": 2, "at": "right"}]
    outputs = discharges(far_end={"x": 1, "y": [0.5, 1]}, below={"x": 1, "z": [0, 0.5]})
    [caution] = flow_on(cube("tetra"), boundaries=boundaries, outputs=outputs).cautions([Sample({})])
    assert (caution.code, caution.affects) == ("heads_differ", ("far_end",))


@pytest.mark.parametrize(("limits", "expected"), [({"z": [0, 0.7]}, ["split_cell"]), ({"y": [0, 0.7]}, [])])
def test_only_a_level_rim_divides_the_layers_of_a_cell_wrongly(limits, expected):
    layers = [{"K": 1, "bottom": 0.8}, {"K": 20}]
    assert codes(box(materials=layers, outputs=discharges(q={"x": 1} | limits))) == expected


def layered(conductivities, bottoms):
    upper = [{"K": k, "bottom": f"{bottom} + 0*x"} for k, bottom in zip(conductivities, bottoms, strict=False)]
    return [*upper, {"K": conductivities[-1]}]


@pytest.mark.parametrize(
    ("layers", "boundaries", "leaks"),
    [
        (layered([1, 1e-3, 1], [0.6, 0.55]), DOWNWARDS, True),
        (layered([1e-3, 1], [0.95]), DOWNWARDS, True),
        (layered([1, 1e-3], [0.05]), DOWNWARDS, True),
        (layered([1, 1e3], [0.05]), ENDS, True),
        (layered([1e-3, 1], [0.95]), ENDS, False),
        (layered([1, 0.2, 1], [0.6, 0.55]), DOWNWARDS, True),
        (layered([1, 0.4, 1], [0.6, 0.55]), DOWNWARDS, False),
    ],
)
def test_a_thin_layer_in_irregular_tetrahedra_is_right_or_draws_a_caution(layers, boundaries, leaks):
    """Level layers on a grid give the exact discharge, as the test of layers in series and in parallel shows."""
    keys = {"materials": layers, "boundaries": boundaries, "outputs": discharges(q=boundaries[1]["at"])}
    model = flow_on(cube("tetra", 4, distortion=0.25), **keys)
    assert [caution.code for caution in model.cautions([Sample({})])] == ["oblique_layer"] * leaks
    if not leaks:
        assert model.solve(Sample({})) == pytest.approx(solve(box(**keys)), rel=0.02)


@pytest.mark.parametrize(("inclination", "leaks"), [(1e-4, False), (3e-3, True)])
def test_a_gently_inclined_barrier_leaks_where_it_passes_to_other_cells(inclination, leaks):
    mesh = {
        axis: {"breaks": [0, size], "cells": cells} for axis, size, cells in (("x", 1, 1), ("y", 1e3, 10), ("z", 3, 3))
    }
    top = f"1.4 + {inclination}*(y - 500)/2"
    model = box(mesh=mesh, materials=layered([1, 1e-3, 1], [top, f"{top} - 0.01"]), boundaries=DOWNWARDS)
    model["outputs"] = discharges(q="bottom")
    assert codes(model) == ["oblique_layer"] * leaks
    assert (solve(model)["q"] != pytest.approx(1e3 / 12.99, rel=0.02)) == leaks


def test_z_on_a_mesh_from_a_file_is_judged_once_that_is_read(tmp_path):
    nodes = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
    (tmp_path / "plane.inp").write_text(f"{nodes}*Element, type=CPE4\n1,1,2,3,4\n")
    boundaries = [{"head": 0, "at": {"x": 0}}, {"inflow": 1, "at": {"x": 1}}]
    model = box(mesh="plane.inp", materials=[{"K": "z"}], boundaries=boundaries, outputs=discharges(q={"x": 0}))
    with pytest.raises(InputError, match=r"materials.*K: 'z' is not known"):
        solve(model, tmp_path)
    assert BuiltProblem(study_of({"inputs": {"z": uniform(1, 2)}, "model": model}, tmp_path)).cautions() == []
    in_space = BuiltProblem(study_of({"inputs": {"z": uniform(1, 2)}, "model": box(materials=[{"K": "z"}])}))
    assert [caution.code for caution in in_space.cautions()] == ["hidden_name"]


def test_the_keys_and_the_assumptions_follow_the_number_of_axes():
    plane = box(mesh={key: {"breaks": [0, 1], "cells": 2} for key in "xy"})
    with pytest.raises(InputError, match="for a plane mesh"):
        solve(box(analysis="axisymmetric"))
    with pytest.raises(InputError, match="for a solid mesh"):
        solve(plane | {"materials": [{"K": 1, "direction": 10}]})
    with pytest.raises(InputError, match="'z' is not known"):
        study_of({"model": plane | {"materials": [{"K": "z"}]}})
    assert Unchecked.TWO_DIMENSIONS in study_of({"model": plane}).model.unchecked_assumptions()
    assert Unchecked.TWO_DIMENSIONS not in study_of({"model": box()}).model.unchecked_assumptions()


def two_aquifers(cells, place, **keys):
    """Between the ends, water takes 0.3 / K in each layer."""
    mesh = {axis: {"breaks": [0, 1], "cells": 2} for axis in "xy"} | {"z": {"breaks": [0, 1], "cells": 2 * cells}}
    materials = [{"K": 1, "porosity": 0.3, "bottom": 0.5}, {"K": 9, "porosity": 0.3}]
    return box(mesh=mesh, materials=materials, outputs={"t": {"value": "lifetime"} | place}) | keys


@pytest.mark.parametrize(("cells", "is_near"), [(2, True), (6, False)])
@pytest.mark.parametrize("place", [{"at": [0, 0.5, 0.75]}, {"mean": {"x": 0, "z": 0.75}}])
@pytest.mark.parametrize("keys", [{}, {"materials": [{"K": "where(z > 0.5, 1, 9)", "porosity": 0.3}]}])
def test_a_lifetime_beside_its_jump_is_right_or_draws_a_caution(cells, is_near, place, keys):
    model = two_aquifers(cells, place, **keys)
    assert ("lifetime_jump" in codes(model)) == is_near
    assert (solve(model)["t"] != pytest.approx(0.3, rel=0.02)) == is_near


def test_a_lifetime_has_no_jump_across_layers_and_a_mean_is_not_upset_by_one():
    assert codes(two_aquifers(1, {"at": [0, 0.5, 0.75]}, boundaries=DOWNWARDS)) == []
    assert codes(two_aquifers(1, {"mean": "left"})) == []


@pytest.mark.parametrize(
    ("place", "pumping", "is_finite"),
    [
        ({"at": [0, 0.4, 0.4]}, 0, True),
        ({"at": [0.5, 0, 0.4]}, 0, False),
        ({"mean": "bottom"}, 0, False),
        ({"at": [0, 0.4, 0.4]}, 1.5, False),
        ({"mean": "left"}, 1.5, True),
        ({"mean": "mesh"}, 1.5, True),
    ],
)
def test_a_lifetime_may_be_infinite_only_on_a_wall_or_with_a_point_of_stagnation(place, pumping, is_finite):
    """The water stands still at Q / (2 pi q), which is 0.24, behind the well."""
    boundaries = [*ENDS, {"pumping": pumping, "at": {"x": 0.5, "y": 0.5}}]
    outputs = {"t": {"value": "lifetime"} | place}
    model = flow_on(
        cube("hexahedron", 8), materials=[{"K": 1, "porosity": 0.3}], boundaries=boundaries, outputs=outputs
    )
    assert model.is_sure_to_converge("t", Sample({})) == is_finite


def test_the_scatter_of_irregular_cells_is_no_uneven_well():
    """A whole side that is pumped has one head, to which a node adds 3 % of the drop."""
    boundaries = [ENDS[0], {"pumping": 1, "at": "right"}]
    model = flow_on(cube("tetra", 4), boundaries=boundaries, outputs={"h": {"value": "head", "mean": "right"}})
    response = model.response(Sample({}))
    response.nodal["head"][model.boundaries.wells[0].nodes[12]] += 0.03
    assert not list(pumped_well_cautions(model.boundaries, model.output_operators, lambda: response))
    model = box(4, boundaries=[ENDS[0], {"pumping": 1, "at": {"x": 1, "z": [0, 0.5]}}])
    assert codes(model | {"outputs": {"h": {"value": "head", "mean": {"x": 1, "z": [0, 0.5]}}}}) == ["uneven_well"]


@pytest.mark.parametrize("condition", [{"head": 1}, {"pumping": 1}])
def test_a_well_that_is_a_box_is_drawn_and_measured_by_its_wall(condition):
    well = {"x": [0.25, 0.5], "y": [0.25, 0.5], "z": [0.5, 1]}
    sketch = flow_on(cube("hexahedron", 4), boundaries=[*ENDS, condition | {"at": well}]).sketch(Sample({}))
    assert sketch.totals[-1].area == pytest.approx(4 * 0.25 * 0.5 + 0.25**2)
    assert np.ptp(sketch.patches["boundary 3"][..., 2]) == pytest.approx(0.5)


@pytest.mark.parametrize("well", [{"x": 0.3, "y": 0.3}, {"x": [0.3, 0.31], "y": [0.3, 0.31]}])
def test_a_well_between_nodes_is_told_to_get_breaks(well):
    with pytest.raises(InputError, match="'breaks'"):
        solve(box(boundaries=[*ENDS, {"pumping": 1, "at": well}]))


def test_a_wavy_barrier_is_exact_with_a_fixed_thickness_and_a_scaled_conductivity():
    """The mean of 1 / (1 + a cos x) is 1 / sqrt(1 - a^2)."""
    mesh = {axis: {"breaks": [0, 64], "cells": 8} for axis in "xy"} | {"z": {"breaks": [10, 16, 20], "cells": [1, 1]}}
    materials = [{"K": "1e-4 * 4/(4 + 0.8*cos(pi*x/32))", "bottom": 16}, {"K": 1}]
    model = box(mesh=mesh, materials=materials, boundaries=DOWNWARDS, outputs=discharges(q="bottom"))
    assert solve(model)["q"] == pytest.approx(64**2 * 1e-4 / 4 / np.sqrt(1 - 0.2**2), rel=1e-3)
