"""The structure that was built is the one that was meant, or the user is told."""

import re

import numpy as np
import pytest
import yaml
from helpers import codes, model_of, shipped, solve

from stochfem import InputError
from stochfem.cli import main
from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.joints import find_joints
from stochfem.numerics.fem.mesh import Mesh
from stochfem.study.built import BuiltProblem


def grid(x, y):
    return box_mesh(np.array(x, dtype=float), np.array(y, dtype=float))


def together(*meshes):
    firsts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    cells = np.concatenate([mesh.cells["quad"] + first for mesh, first in zip(meshes, firsts, strict=False)])
    return Mesh(np.concatenate([mesh.points for mesh in meshes]), {"quad": cells})


def ring(inner, outer, cells):
    flat = grid([inner, outer], np.linspace(0, np.pi / 2, cells + 1))
    return Mesh(
        flat.points[:, :1] * np.column_stack([np.cos(flat.points[:, 1]), np.sin(flat.points[:, 1])]), flat.cells
    )


LOWER = grid([0, 1, 2], [0, 1])
HINGED = Mesh(np.array([[0, 0], [1, 0], [1, 1], [2, 1], [2, 2.0]]), {"triangle": np.array([[0, 1, 2], [2, 3, 4]])})
MEETINGS = {
    "whole": (grid([0, 1e-3, 1, 500], [0, 1e-2, 1]), set()),
    "apart": (together(LOWER, grid([0, 0.7, 2], [1.02, 2])), set()),
    "hanging nodes": (together(LOWER, grid([0, 0.7, 2], [1, 2])), {"mismatched", "doubled"}),
    "rounded": (together(LOWER, grid([0.2, 0.7, 1.5], [1.00001, 2])), {"mismatched"}),
    "sunk in": (together(LOWER, grid([0.2, 0.7, 1.5], [0.9, 2])), {"mismatched"}),
    "curved": (together(ring(1, 2, 5), ring(2, 3, 7)), {"mismatched", "doubled"}),
    "halved arcs": (together(ring(1, 2, 8), ring(2, 3, 4)), {"mismatched", "doubled"}),
    "doubled nodes": (together(LOWER, grid([0, 1, 2], [1, 2])), {"doubled"}),
    "inside": (together(LOWER, grid([0.2, 0.4], [0.2, 0.4])), {"overlapping"}),
    "twice": (together(LOWER, LOWER), {"overlapping", "doubled"}),
    "hinge": (HINGED, {"pointwise"}),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", MEETINGS)
def test_how_pieces_meet_wherever_the_mesh_lies(name, order):
    mesh, expected = MEETINGS[name]
    for angle, scale, shift in ((0, 1, 0), (0.4, 1e-3, 0), (2.0, 30, 5e6)):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        moved = Mesh(shift + scale * mesh.points @ turn, mesh.cells)
        kinds = {
            kind for kind, spots in vars(find_joints(moved.quadratic() if order == 2 else moved)).items() if len(spots)
        }
        assert kinds - {"pointwise", "doubled"} == expected - {"pointwise", "doubled"}
        assert kinds == expected or "mismatched" in kinds


def deck(folder, mesh):
    nodes = "".join(f"{i + 1}, {x}, {y}\n" for i, (x, y) in enumerate(mesh.points))
    cells = "".join(f"{i + 1}, {', '.join(map(str, row + 1))}\n" for i, row in enumerate(mesh.cells["quad"]))
    (folder / "mesh.inp").write_text(f"*NODE\n{nodes}*ELEMENT, TYPE=DC2D4\n{cells}")


def seepage(**mesh):
    return {
        "kind": "flow",
        "mesh": {"file": "mesh.inp", **mesh},
        "materials": [{"K": 1}],
        "boundaries": [{"head": 1, "at": {"x": 0}}, {"head": 0, "at": {"x": 2}}],
        "outputs": {"q": {"value": "discharge", "at": {"x": 2}}},
    }


@pytest.mark.parametrize("name", ["hanging nodes", "doubled nodes"])
def test_the_cut_that_the_message_offers_works(tmp_path, name):
    deck(tmp_path, MEETINGS[name][0])
    try:
        (message,) = (caution.text for caution in model_of(seepage(), tmp_path).cautions([Sample({})]))
    except InputError as error:
        message = str(error)
    remedy = yaml.safe_load(re.search(r"'(cuts: .*)'", message)[1])
    assert codes(seepage(**remedy), tmp_path) == []
    assert solve(seepage(**remedy), tmp_path)["q"] == pytest.approx(1)


def test_a_cut_makes_no_gap_and_a_point_on_one_has_no_value(tmp_path):
    deck(tmp_path, grid([0, 1, 2], [0, 1, 2]))
    with pytest.raises(InputError, match=r"cuts\[1\]: the mesh has no gap here"):
        solve(seepage(cuts=[{"y": 1}]), tmp_path)
    deck(tmp_path, MEETINGS["doubled nodes"][0])
    with pytest.raises(InputError, match="lies on a gap"):
        solve(seepage(cuts=[{"y": 1}]) | {"outputs": {"h": {"value": "head", "at": [1, 1]}}}, tmp_path)


def test_a_part_without_a_head_is_refused(tmp_path):
    deck(tmp_path, together(LOWER, grid([0.5, 1.5], [2, 3])))
    with pytest.raises(InputError, match=r"around \(1, 2.5\) is joined to no other"):
        solve(seepage(), tmp_path)


@pytest.mark.parametrize("name", ["two_layer", "interface", "aquifer", "beam", "truss", "frame"])
def test_the_reactions_balance_the_loads(name):
    problem = BuiltProblem(shipped(name))
    x = problem.joint.physical(np.random.default_rng(0).standard_normal((1, problem.joint.size)))[0]
    amounts = np.array([list(total.amounts.values()) for total in problem.model.sketch(problem.sample(x)).totals])
    assert np.abs(amounts.sum(axis=0)).max() < 1e-7 * np.abs(amounts).max()


def test_a_propped_beam_has_the_textbooks_reactions():
    beam = {"kind": "beam", "length": 4, "E": 1, "I": 1, "loads": [{"pressure": 2}]}
    beam |= {"supports": [{"at": 0, "fix": ["y", "rotation"]}, {"at": 4, "fix": "y"}]}
    totals = model_of(beam | {"outputs": {"w": {"displacement": "y", "at": 2}}}).sketch(Sample({})).totals
    assert [total.amounts["force y"] for total in totals] == pytest.approx([-8, 5, 3])
    assert totals[1].amounts["moment about x = 0"] == pytest.approx(2 * 16 / 8)


def test_check_gives_the_resultants_and_the_areas_and_draws_them(tmp_path, capsys):
    (tmp_path / "a.yaml").write_text("""
inputs: {q: {distribution: normal, mean: 10, std: 1}}
model:
  kind: plane
  thickness: 2
  mesh: {x: {breaks: [0, 4], cells: 4}, y: {breaks: [0, 3], cells: 3}}
  materials: [{E: 5, nu: 0.3, bottom: 2.25}, {E: 9, nu: 0.3}]
  supports: [{at: bottom, fix: [x, y]}]
  loads: [{pressure: q, at: {group: top, x: [0, 1.5]}}, {force: [3, 0], at: [4, 3]}]
  outputs: {s: {displacement: y, at: [0, 3]}}
""")
    assert main(["check", str(tmp_path / "a.yaml"), "--plot", str(tmp_path / "a.png")]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    for row in ("load 1 1.5 0 -30", "load 2 3 0", "support 1 -3 30", "material 1 3", "material 2 9"):
        assert row.split() in rows
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def frame(nodes=(), members=(), **changes):
    return {
        "kind": "frame",
        "nodes": {"a": [0, 0], "b": [2, 0], "c": [1, 1]} | dict(nodes),
        "sections": {"s": {"theory": "bar", "E": 1e3, "A": 1, "members": [["a", "b", "c", "a"], *members]}},
        "supports": [{"at": ["a", "b"], "fix": ["x", "y"]}],
        "loads": [{"force": [0, -1], "at": "c"}],
        "outputs": {"w": {"displacement": "y", "at": "c"}},
    } | changes


def test_a_frames_node_must_belong_to_a_member_and_have_what_is_asked_of_it():
    with pytest.raises(InputError, match="node 'd' belongs to no member"):
        solve(frame({"d": [5, 5]}, supports=[{"at": ["a", "b", "d"], "fix": ["x", "y"]}]))
    with pytest.raises(InputError, match="has no rotation"):
        solve(frame(outputs={"r": {"displacement": "rotation", "at": "c"}}))


@pytest.mark.parametrize(
    ("point", "expected"), [([1, -1], []), ([1, 0], ["unjoined_members"]), ([2, 0], ["unjoined_members"])]
)
def test_a_node_on_a_member_that_does_not_list_it(point, expected):
    supports = [{"at": ["a", "b", "d"], "fix": ["x", "y"]}]
    assert codes(frame({"d": point}, [["c", "d"]], supports=supports)) == expected


def test_the_mean_along_a_line_takes_its_part_inside_the_mesh_too():
    model = {
        "kind": "flow",
        "mesh": {"x": {"breaks": [0, 4], "cells": 4}, "y": {"breaks": [-1, 0], "cells": 1}},
        "materials": [{"K": 1}],
        "boundaries": [{"head": "x", "at": {"y": [-1, 0]}}],
        "outputs": {"h": {"value": "head", "mean": {"y": 0}}},
    }
    model["mesh"]["blocks"] = {"dam": {"x": [0, 1], "height": 1}}
    assert solve(model)["h"] == pytest.approx(2)
