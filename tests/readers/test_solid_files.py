"""Files of tetrahedra and hexahedra, whose volumes, areas, lengths and uniform stresses are known."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from helpers import altered, codes, model_of, solve
from solid_files import deck, write_gmsh
from solid_meshes import SOLID_KINDS, cube, joined, stacked_boxes

from stochfem import InputError
from stochfem.models.places import Place
from stochfem.numerics.fem.mesh import Mesh
from stochfem.readers.meshes import read_mesh

ROLLERS = [{"at": {axis: 0}, "fix": axis} for axis in "xyz"]


def faces_of(mesh):
    return {name: group.nodes for name, group in mesh.groups.items()}


def pressed(mesh, at="top", **keys):
    """A block on rollers under a pressure of 2, whose top at z = 1 settles by 2 / E = 0.02."""
    return {
        "kind": "solid",
        "mesh": mesh,
        "materials": [{"E": 100, "nu": 0.3}],
        "supports": ROLLERS,
        "loads": [{"pressure": 2, "at": at}],
        "outputs": {"w": {"displacement": "-z", "at": [0.3, 0.4, 1]}},
    } | keys


def read_text(folder, text):
    (folder / "mesh.inp").write_text(text)
    return read_mesh(folder / "mesh.inp")


def size_of(mesh, group):
    return Place(group=group).mean_rule(mesh).size


@pytest.mark.parametrize("form", ["text", "binary", "surfaces", "node sets"])
@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_every_type_of_cell_and_every_face(tmp_path, kind, form):
    original = cube(kind, distortion=0.15)
    faces = faces_of(original)
    post = np.intersect1d(faces["left"], faces["back"])
    path = tmp_path / ("cube.msh" if form in ("text", "binary") else "cube.inp")
    if path.suffix == ".msh":
        write_gmsh(path, original, faces, {"post": post}, binary=form == "binary")
    elif form == "surfaces":
        path.write_text(deck(original, faces, {"post": post}))
    else:
        path.write_text(deck(original, node_sets=faces | {"post": post}))
    mesh = read_mesh(path)
    assert sorted(mesh.cells[kind].tolist()) == sorted(original.cells[kind].tolist())
    assert len(mesh.regions["body"]) == len(mesh.cells[kind])
    for name, nodes in (faces | {"post": post}).items():
        assert set(mesh.groups[name].nodes) == set(nodes)
        assert size_of(mesh, name) == pytest.approx(1)
    assert not len(mesh.groups["post"].facets)
    assert solve(pressed(path.name), tmp_path)["w"] == pytest.approx(0.02)
    assert codes(pressed(path.name), tmp_path) == []


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20"])
def test_version_4_of_gmsh(tmp_path, kind, binary):
    original = cube(kind)
    meshio.write(tmp_path / "cube.msh", meshio.Mesh(original.points, original.cells), "gmsh", binary=binary)
    assert sorted(read_mesh(tmp_path / "cube.msh").cells[kind].tolist()) == sorted(original.cells[kind].tolist())


@pytest.mark.parametrize("name", ["C3D8R", "C3D8I", "C3D8RH", "C3D8P", "DC3D8", "C3D10M", "C3D10MPH", "DC3D10"])
def test_the_variants_of_abaqus(tmp_path, name):
    kind = "hexahedron" if "8" in name else "tetra10"
    assert list(read_text(tmp_path, deck(cube(kind, 1), element_type=name)).cells) == [kind]


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_mirrored_cells_are_turned_over(tmp_path, kind):
    mesh = cube(kind, distortion=0.15)
    mirrored = replace(mesh, points=mesh.points[:, [1, 0, 2]])
    (tmp_path / "mirrored.inp").write_text(deck(mirrored, faces_of(mesh)))
    assert solve(pressed("mirrored.inp"), tmp_path)["w"] == pytest.approx(0.02)


def test_node_sets_on_linear_tetrahedra_take_no_face_or_edge_across_a_corner(tmp_path):
    mesh = cube("tetra", 3)
    faces = faces_of(mesh)
    walls = np.unique([faces[name] for name in ("left", "right", "front", "back")])
    x, y, z = mesh.points.T
    buried = np.flatnonzero(
        np.isclose(z, 1 / 3) & (np.isclose(x, 1 / 3) & (y < 0.7) | np.isclose(y, 2 / 3) & (x > 0.3))
    )
    sets = {"walls": walls, "rim": np.intersect1d(walls, faces["top"]), "buried": buried}
    read = read_text(tmp_path, deck(mesh, node_sets=sets))
    assert [size_of(read, name) for name in sets] == pytest.approx([4, 4, 4 / 3])
    assert len(read.groups["rim"].facets) == len(read.groups["buried"].facets) == 0


def test_free_faces_and_the_plane_and_line_elements_of_an_export_by_gmsh(tmp_path):
    groups = "*ELEMENT, type=CPS4, ELSET=lid\n7, 2, 6, 8, 4\n*ELEMENT, type=T3D2, ELSET=post\n8, 1, 2\n"
    mesh = read_text(tmp_path, deck(cube("hexahedron", 1)) + groups + "*SURFACE, NAME=skin\nbody,\n")
    assert [size_of(mesh, name) for name in ("lid", "post", "skin")] == pytest.approx([1, 1, 6])
    assert (list(mesh.regions), mesh.origin.analysis, mesh.origin.ignored) == (["body"], None, ())


def test_an_instance_is_shifted_and_then_turned(tmp_path):
    """A third of a turn about the diagonal takes x to y, y to z and z to x."""
    block = cube("tetra", 1)
    mesh = read_text(
        tmp_path,
        f"*Part, name=Block\n{deck(block, faces_of(block))}*End Part\n*Assembly, name=Assembly\n"
        "*Instance, name=Pad, part=Block\n10, 20, 30\n0, 0, 0, 1, 1, 1, 120\n*End Instance\n*End Assembly\n",
    )
    assert mesh.box == pytest.approx(np.array([[30, 31], [10, 11], [20, 21]]))
    assert mesh.points[mesh.groups["Pad.top"].nodes, 0] == pytest.approx(31)


@pytest.mark.parametrize("keys", [{}, {"elements": "quadratic"}, {"refine": 1}])
def test_hexahedra_that_are_collapsed_to_wedges(tmp_path, keys):
    box = cube("hexahedron")
    cells = box.cells["hexahedron"][:, [[0, 1, 2, 2, 4, 5, 6, 6], [2, 3, 0, 0, 6, 7, 4, 4]]].reshape(-1, 8)
    (tmp_path / "wedges.inp").write_text(deck(Mesh(box.points, {"hexahedron": cells}), faces_of(box)))
    model = pressed({"file": "wedges.inp"} | keys)
    assert solve(model, tmp_path)["w"] == pytest.approx(0.02)
    assert codes(model, tmp_path) == []


BRICK = deck(cube("hexahedron", 1))
CORNERS = "1, 1, 5, 7, 3, 2, 6, 8, 4"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            BRICK + "*ELEMENT, TYPE=C3D6\n2, 1, 5, 7, 2, 6, 8\n",
            "has wedges .prisms.; mesh the volume in tetrahedra alone",
        ),
        (BRICK + "*ELEMENT, TYPE=C3D5\n2, 1, 5, 7, 3, 8\n", "has pyramids"),
        (BRICK + "*ELEMENT, TYPE=C3D4\n2, 1, 5, 7, 8\n", "mixes tetrahedra and hexahedra"),
        (BRICK + "*ELEMENT, TYPE=S4, ELSET=lid\n2, 2, 6, 8, 4\n*SHELL SECTION, ELSET=lid\n", "makes shells"),
        (BRICK.replace("C3D8", "SC8R"), "SC8R are not plane or solid continuum elements"),
        (BRICK.replace(CORNERS, "1, 1, 5, 7, 3, 8, 4, 2, 6"), r"twisted or folded, one near \(0.5, 0.5, 0.5\)"),
        (BRICK.replace(CORNERS, "1, 1, 5, 3, 7, 2, 6, 4, 8"), "twisted or folded"),
        (BRICK.replace(CORNERS, "1, 1, 5, 7, 3").replace("C3D8", "C3D4"), "flat"),
        (
            BRICK.replace(CORNERS, "1, 1, 5, 7, 3\n2, 1, 5, 6, 2").replace("C3D8", "S4"),
            "only surfaces.*Physical Volume",
        ),
        (BRICK.replace(CORNERS, "1, 1, 5, 7, 3").replace("C3D8", "CPS4"), "three dimensions.*Physical Volume"),
        (BRICK + "*SURFACE, NAME=top\n1, S7\n", "S7 is no face of element 1"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "bad.inp").write_text(text)
    with pytest.raises(InputError, match=message):
        model_of(pressed("bad.inp"), tmp_path)


def test_wedges_from_gmsh_are_refused(tmp_path):
    wedge = meshio.Mesh(cube("hexahedron", 1).points, {"wedge": [[0, 4, 6, 1, 5, 7]]})
    meshio.write(tmp_path / "wedge.msh", wedge, "gmsh", binary=False)
    with pytest.raises(InputError, match=r"it has wedges.*without Recombine"):
        read_mesh(tmp_path / "wedge.msh")


def test_a_curved_cell_that_folds_over_itself(tmp_path):
    mesh = cube("tetra10", 1)
    points = mesh.points.copy()
    points[(points == [0.5, 0, 0]).all(axis=1)] = [0.5, 0.9, 0.9]
    with pytest.raises(InputError, match=r"folded.*with smaller cells"):
        read_text(tmp_path, deck(replace(mesh, points=points)))


def test_a_shell_that_stands_out_from_the_solid_draws_a_caution(tmp_path):
    (tmp_path / "fin.inp").write_text(BRICK + "*NODE\n9, 0, 0, 2\n*ELEMENT, TYPE=S3\n2, 2, 6, 9\n")
    assert codes(pressed("fin.inp", at={"z": 1}), tmp_path) == ["deck_ignored"]


@pytest.mark.parametrize(
    ("kind", "material", "output", "message"),
    [
        ("plane", {"E": 1, "nu": 0}, {"displacement": "x", "at": [1, 1]}, "write 'kind: solid'"),
        ("collapse", {"c": 1}, {"value": "safety"}, "needs a plane mesh"),
    ],
)
def test_a_plane_model_on_a_solid_file(tmp_path, kind, material, output, message):
    (tmp_path / "brick.inp").write_text(BRICK)
    model = {"kind": kind, "mesh": "brick.inp", "materials": [material | {"weight": 1}], "outputs": {"y0": output}}
    with pytest.raises(InputError, match=message):
        model_of(model | {"supports": [{"at": {"y": 0}, "fix": ["x", "y"]}]}, tmp_path)


def held_on_both_sides(mesh):
    return pressed(
        mesh,
        at={"z": 2},
        supports=[{"at": {"x": 0}, "fix": ["x", "y", "z"]}],
        outputs={"w": {"displacement": "z", "at": [1, 1, 2]}},
    )


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron"])
def test_a_gap_is_declared_by_its_coordinates_or_by_a_surface(tmp_path, kind):
    mesh = stacked_boxes(kind, merge=False, upper_cells=3)
    lower_face = np.flatnonzero(cube(kind).points[:, 2] == 1)
    half = lower_face[mesh.points[lower_face, 0] <= 0.5]
    (tmp_path / "gap.inp").write_text(deck(mesh, {"joint": lower_face, "half": half}))
    with pytest.raises(InputError, match=r"do not match.*'cuts: \[\{x: \[0, 1\], y: \[0, 1\], z: 1\}\]'"):
        model_of(held_on_both_sides("gap.inp"), tmp_path)
    with pytest.raises(InputError, match="do not match"):
        model_of(held_on_both_sides({"file": "gap.inp", "cuts": ["half"]}), tmp_path)
    for cut in ({"x": [0, 1], "y": [0, 1], "z": 1}, "joint"):
        assert codes(held_on_both_sides({"file": "gap.inp", "cuts": [cut]}), tmp_path) == []


@pytest.mark.parametrize(("shift", "merge", "code"), [(0, False, "unjoined_nodes"), (1, True, "point_joint")])
def test_cautions_on_parts_that_are_not_joined(tmp_path, shift, merge, code):
    lower = cube("hexahedron")
    mesh = joined(lower, replace(lower, points=lower.points + np.array([0, shift, 1])), merge=merge)
    (tmp_path / "parts.inp").write_text(deck(mesh))
    assert codes(held_on_both_sides("parts.inp"), tmp_path) == [code]


def test_blocks_of_a_box_that_touch():
    def box(cells, second_x):
        blocks = {
            "a": {"x": [0, 1], "y": [0, 1], "height": 1},
            "b": {"x": second_x, "y": [0, 1], "height": 1, "cells": cells},
        }
        axis = {"breaks": [0, 3], "cells": 3}
        return pressed({"x": axis, "y": axis, "z": {"breaks": [0, 1], "cells": 1}, "blocks": blocks}, at="a.top")

    assert codes(box(3, [2, 3])) == []
    assert codes(box(2, [1, 2])) == ["unjoined_nodes"]
    with pytest.raises(InputError, match="give the blocks equal cells"):
        model_of(box(3, [1, 2]))


def test_a_file_is_read_again_only_if_it_or_an_included_file_has_changed(tmp_path):
    (tmp_path / "brick.txt").write_text(BRICK)
    first = read_text(tmp_path, "*INCLUDE, INPUT=brick.txt\n")
    assert read_mesh(tmp_path / "mesh.inp") is first
    (tmp_path / "brick.txt").write_text(BRICK.replace("8, 1, 1, 1", "8, 1, 1, 2"))
    assert read_mesh(tmp_path / "mesh.inp").box[2, 1] == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["text.msh", "binary.msh", "deck.inp"])
def test_a_cut_or_altered_file_gives_an_error_or_a_model(tmp_path, name):
    mesh = cube("tetra10" if name == "text.msh" else "hexahedron", 1)
    path = tmp_path / name
    if path.suffix == ".msh":
        write_gmsh(path, mesh, faces_of(mesh), binary=name == "binary.msh")
    else:
        path.write_text(deck(mesh, faces_of(mesh)))
    data = path.read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(40):
        path.write_bytes(altered(data, rng))
        try:
            model_of(pressed(name), tmp_path)
        except InputError:
            refused += 1
    assert refused > 10
