"""Darcy flow and the lifetime of water against closed forms, an identity and a finer mesh."""

import numpy as np
import pytest
from helpers import codes, shipped, solve, study_of

from stochfem import InputError
from stochfem.numerics.fem.conductivity import Laminate, conductivity
from stochfem.study.built import BuiltProblem


def strip(cells=40, elements="linear", **changes):
    return {
        "kind": "flow",
        "mesh": {"x": {"breaks": [0, 10], "cells": cells}, "y": {"breaks": [0, 2], "cells": 2}, "elements": elements},
        "materials": [{"K": 2, "porosity": 0.3, "dispersivity": 1.5, "diffusion": 0.5}],
        "boundaries": [{"head": 105, "at": "left"}, {"head": 100, "at": "right"}],
        "outputs": {
            "out": {"value": "discharge", "at": "right"},
            "head": {"value": "head", "at": [3.3, 1]},
            "profile": {"value": "lifetime", "along": "bottom"},
            "mean": {"value": "lifetime", "mean": {"x": [0, 10]}, "scale": "1/2"},
        },
    } | changes


def column_lifetime(x):
    """-E' - d E'' = 0.3 with E'(0) = 0 and E + d E' = 0 at 10, for a unit flux."""
    d = 1.5 + 0.3 * 0.5
    return 0.3 * (10 + d - x - d * np.exp(-x / d))


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_column_against_its_closed_form(elements):
    results = solve(strip(200, elements))
    x = np.linspace(0, 10, len(results["profile"]))
    assert (results["out"], results["head"]) == pytest.approx((2, 105 - 0.5 * 3.3))
    assert results["profile"] == pytest.approx(column_lifetime(x), rel=1e-4)
    assert 2 * results["mean"] == pytest.approx(np.trapezoid(column_lifetime(x), x) / 10, rel=1e-4)


def test_an_inflow_gives_the_same_column():
    results = solve(strip(boundaries=[{"inflow": 1, "at": "left"}, {"head": 100, "at": "right"}]))
    assert results["profile"] == pytest.approx(solve(strip())["profile"])


def test_a_rotated_tensor_drives_water_across_the_gradient():
    """Under H = -x the flux is the tensor's first column; the top passes q_y over its length."""
    edges = [{"head": "-x", "at": side} for side in ("left", "right", "top", "bottom")]
    outputs = {
        "up": {"value": "discharge", "at": {"group": "top", "x": [1, 9]}},
        "head": {"value": "head", "mean": {"y": 1}},
    }
    results = solve(
        strip(10, materials=[{"K": 4, "anisotropy": 0.25, "angle": "a"}], boundaries=edges, outputs=outputs), a=30.0
    )
    assert results == pytest.approx({"up": 8 * 3 * np.sin(np.pi / 6) * np.cos(np.pi / 6), "head": -5})


def test_layers_carry_water_side_by_side_wherever_they_meet():
    layers = [{"K": 2, "bottom": "level"}, {"K": 10}]
    results = solve(strip(materials=layers, outputs={"out": {"value": "discharge", "at": "right"}}), level=0.7)
    assert results["out"] == pytest.approx(0.5 * (2 * 1.3 + 10 * 0.7))


def aquifer(refinement):
    study = shipped("aquifer").plain()
    for axis in study["model"]["mesh"].values():
        axis["cells"] = [refinement * cells for cells in axis["cells"]]
    return BuiltProblem(study_of(study))


@pytest.mark.slow
def test_the_aquifer_converges_to_its_reference():
    problems = map(aquifer, (1, 2, 4))
    coarse, middle, fine = (p.model.solve(p.sample(p.joint.means))["lifetime"] for p in problems)
    assert coarse == pytest.approx(61_700, rel=0.01)
    assert abs(fine - middle) < abs(middle - coarse) / 3 < 0.001 * fine


def test_the_inflow_times_its_lifetime_is_the_pore_volume():
    problem = aquifer(1)
    study = shipped("aquifer")
    levels = [1040, *(material.bottom({}) for material in study.model.materials[:-1]), 0]
    for x in problem.joint.physical(np.random.default_rng(0).standard_normal((3, 78))):
        results = problem.model.response(problem.sample(x)).nodal
        pores = 25_000 * -np.diff(levels) @ x[:15]
        assert np.maximum(-results["discharge"], 0) @ results["lifetime"] == pytest.approx(pores, rel=1e-7)


def square(cells=4, elements="linear", **changes):
    axis = {"breaks": [0, 4], "cells": cells}
    return {"kind": "flow", "mesh": {"x": axis, "y": axis, "elements": elements}, "materials": [{"K": 1}]} | changes


def discharges(model, **places):
    return solve(model | {"outputs": {name: {"value": "discharge", "at": at} for name, at in places.items()}})


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_uniform_flux_crosses_every_stretch_of_every_line_by_its_length(elements):
    heads = [{"head": "-2*x - 3*y", "at": side} for side in ("left", "right", "top", "bottom")]
    results = discharges(
        square(elements=elements, boundaries=heads),
        upright={"x": 2},
        level={"y": 1},
        ends_inside={"x": 1, "y": [1, 3]},
        ends_in_an_edge={"y": 2, "x": [0, 2.5]},
        side="right",
        corner={"group": "top", "x": [0, 1.25]},
        inlet="bottom",
    )
    assert list(results.values()) == pytest.approx([8, 12, 4, 7.5, 8, 3.75, -12])


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_recharge_all_leaves_and_crosses_a_section_as_it_has_gathered(elements):
    model = square(elements=elements, boundaries=[{"inflow": 0.5, "at": "top"}, {"head": 0, "at": "right"}])
    results = discharges(model, out="right", section={"x": 3}, rain="top", some={"group": "top", "x": [0.5, 2]})
    assert list(results.values()) == pytest.approx([2, 1.5, -2, -0.75])


def test_heads_one_cell_apart_pass_the_same_water():
    upstream = {"group": "top", "x": [0, 1]}
    downstream = {"group": "top", "x": [2, 4]}
    model = square(boundaries=[{"head": 1, "at": upstream}, {"head": 0, "at": downstream}])
    results = discharges(model, enters=upstream, leaves=downstream, below={"x": 2})
    assert -results["enters"] == pytest.approx(results["leaves"])
    assert results["below"] == pytest.approx(results["leaves"])


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
@pytest.mark.parametrize("analysis", ["plane", "axisymmetric"])
def test_a_part_of_a_drain_or_a_section_takes_its_share_of_a_uniform_flux(elements, analysis):
    heads = [{"head": 2, "at": "top"}, {"head": 2, "at": "bottom"}, {"head": 0, "at": {"y": 2}}]
    model = square(elements=elements, boundaries=heads, analysis=analysis, materials=[{"K": 1}])
    for start, end in ((0, 1), (1, 4), (0, 0.5), (0.3, 2.6)):
        area = end - start if analysis == "plane" else np.pi * (end**2 - start**2)
        results = discharges(model, drain={"y": 2, "x": [start, end]}, section={"y": 1, "x": [start, end]})
        assert list(results.values()) == pytest.approx([2 * area, area])


def test_a_discharge_needs_a_line_of_the_mesh():
    with pytest.raises(InputError, match="no edge of the mesh and no given head"):
        discharges(square(boundaries=[{"head": 0, "at": "top"}]), q={"x": 1.5})


@pytest.mark.parametrize("thickness", [0.01, 0.6, 1.7])
def test_a_thin_barrier_acts_in_series(thickness):
    layers = [{"K": 1, "bottom": 2.8}, {"K": 1e-4, "bottom": 2.8 - thickness}, {"K": 1}]
    model = square(materials=layers, boundaries=[{"head": 5, "at": "top"}, {"head": 0, "at": "bottom"}])
    assert discharges(model, q="bottom")["q"] == pytest.approx(4 * 5 / (4 - thickness + thickness / 1e-4))


def test_the_laminate_carries_a_flux_that_is_continuous_across_and_a_gradient_that_is_along():
    rng = np.random.default_rng(0)
    tensors = np.array([conductivity(*rng.uniform(0.1, 80, 3)) for _ in "abc"])
    shares = [0.2, 0.5, 0.3]
    slope = 0.7
    t, n = np.array([[1, slope], [-slope, 1]]) / np.hypot(1, slope)
    matrices = tensors[:, [[0, 1], [1, 2]]]
    gradients = np.array([t + n * (2 - n @ k @ t) / (n @ k @ n) for k in matrices])
    laminate = Laminate(tensors[..., None], np.array(shares)[:, None], np.array([[slope]]))
    mixed = laminate.conductivity()[:, 0][[[0, 1], [1, 2]]]
    assert mixed @ (shares @ gradients) == pytest.approx(shares @ np.einsum("kij,kj->ki", matrices, gradients))


def test_a_thin_barrier_across_the_cells_draws_a_caution():
    def layered(top):
        layers = [{"K": 1, "bottom": top}, {"K": 1e-4, "bottom": f"{top} - 0.1"}, {"K": 1}]
        outputs = {"h": {"value": "head", "at": [1, 1]}}
        return square(materials=layers, boundaries=[{"head": 5, "at": "top"}], outputs=outputs)

    assert codes(layered("2.8 - 0.3*x")) == ["oblique_layer"]
    assert codes(layered("2.8 - 0*x")) == []


def test_flow_to_a_well():
    """Thiem: Q = 2 pi K b (H2 - H1) / ln(r2 / r1), and water at r stays pi (r^2 - r1^2) b n / Q."""
    mesh = {"x": {"breaks": [0.1, 50], "cells": 60, "grading": 400}, "y": {"breaks": [0, 8], "cells": 1}}
    well = 2 * np.pi * 3 * 8 * 5 / np.log(500)
    model = square(analysis="axisymmetric", materials=[{"K": 3, "porosity": 0.25, "dispersivity": 0.001}])
    model |= {"mesh": mesh | {"elements": "quadratic"}}
    model["outputs"] = {
        "q": {"value": "discharge", "at": "left"},
        "h": {"value": "head", "at": [10, 4]},
        "t": {"value": "lifetime", "at": [10, 4]},
    }
    expected = {"q": well, "h": 5 * np.log(100) / np.log(500), "t": np.pi * (100 - 0.01) * 8 * 0.25 / well}
    far = {"head": 5, "at": "right"}
    for near in ({"head": 0, "at": "left"}, {"inflow": -well / (2 * np.pi * 0.1 * 8), "at": "left"}):
        assert solve(model | {"boundaries": [near, far]}) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("well", [{"x": 0}, {"x": [0, 0.1]}, {"x": 0.1}])
def test_a_pumped_well_about_an_axis(well):
    """Thiem: the head falls by Q / (2 pi K b) ln(r2 / r), and each part of the screen yields by its length."""
    x = {"breaks": [0, 0.1, 10, 50], "cells": [1, 20, 10], "grading": [1, 50, 4]}
    model = square(analysis="axisymmetric", boundaries=[{"head": 5, "at": "right"}, {"pumping": 3, "at": well}])
    model["mesh"] = {"x": x, "y": {"breaks": [0, 8], "cells": 4}, "elements": "quadratic"}
    model["outputs"] = {"h": {"value": "head", "at": [10, 4]}, "q": {"value": "discharge", "at": well | {"y": [0, 2]}}}
    assert solve(model) == pytest.approx({"h": 5 - 3 / (2 * np.pi * 8) * np.log(5), "q": 0.75})


def test_the_mean_over_the_mesh_is_over_its_area():
    model = square(16, boundaries=[{"inflow": 1, "at": "top"}, {"head": 0, "at": "right"}])
    results = solve(
        model | {"outputs": {k: {"value": "head", "mean": at} for k, at in (("a", "mesh"), ("b", {"x": [0, 4]}))}}
    )
    assert results["a"] == results["b"] == pytest.approx(4 / 3, rel=0.01)


def test_mistakes():
    with pytest.raises(InputError, match="unless a head is given"):
        solve(strip(boundaries=[{"inflow": 1, "at": "left"}]))
    with pytest.raises(InputError, match="needs 'porosity'"):
        solve(strip(materials=[{"K": 1}]))


def test_water_ends_its_way_at_a_box_with_a_given_head():
    """Piston flow over a length L takes porosity L^2 / (K dH), and all of it crosses the side of the box."""
    outputs = solve(
        """
        kind: flow
        mesh: {x: {breaks: [0, 10, 12], cells: [5, 2]}, y: {breaks: [0, 1], cells: 1}}
        materials: [{K: 1, porosity: 0.3}]
        boundaries: [{at: left, head: 1}, {at: {x: [10, 12]}, head: 0}]
        outputs: {q: {value: discharge, at: {x: 10}}, life: {value: lifetime, at: [0, 0.5]}}
        """
    )
    assert list(outputs.values()) == pytest.approx([0.1, 30])
