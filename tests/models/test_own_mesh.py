"""The mesh of a user's own model: the file's order and numbers, and the mesh of scikit-fem."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from helpers import codes

from stochfem.core.errors import InputError
from stochfem.models.mesh_spec import MeshSpec
from stochfem.models.own_mesh import OwnMesh, OwnMeshSpec
from stochfem.numerics.fem.cell_types import CELL_TYPES

# Two squares side by side, with the nodes and elements in no order, and a node that no element uses.
DECK = """*NODE
60, 2, 1
10, 0, 0
99, 7, 7
30, 2, 0
20, 1, 0
50, 1, 1
40, 0, 1
*ELEMENT, TYPE=CPS4, ELSET=east
8, 20, 30, 60, 50
*ELEMENT, TYPE=CPS4, ELSET=west
3, 10, 40, 50, 20
*NSET, NSET=joint
20, 50
"""
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "joint"\n2 2 "east"\n2 3 "west"\n$EndPhysicalNames
$Nodes\n7\n60 2 1 0\n10 0 0 0\n99 7 7 0\n30 2 0 0\n20 1 0 0\n50 1 1 0\n40 0 1 0\n$EndNodes
$Elements\n4\n1 1 2 1 1 20 50\n8 3 2 2 1 20 30 60 50\n3 3 2 3 2 10 40 50 20\n9 3 2 4 1 20 30 60 50\n$EndElements
"""
ELEMENT_TYPES = {"triangle6": "CPS6", "quad8": "CPS8", "tetra10": "C3D10", "hexahedron20": "C3D20"}


def own(**keys):
    return OwnMesh(OwnMeshSpec.model_validate(keys))


def own_file(path, text, **keys):
    path.write_text(text)
    return own(file=path, **keys)


def size(basis):
    return basis.dx.sum()


@pytest.mark.parametrize(("name", "text"), [("a.inp", DECK), ("a.msh", GMSH)])
def test_order_and_numbers_are_the_files(tmp_path, name, text):
    mesh = own_file(tmp_path / name, text)
    assert mesh.labels("nodes").tolist() == [60, 10, 30, 20, 50, 40]
    assert mesh.points("nodes").tolist() == [[2, 1], [0, 0], [2, 0], [1, 0], [1, 1], [0, 1]]
    assert mesh.labels("cells").tolist() == [8, 3]
    assert mesh.points("cells").tolist() == [[1.5, 0.5], [0.5, 0.5]]
    converted = pickle.loads(pickle.dumps(mesh.skfem()))
    assert type(converted) is skfem.MeshQuad
    assert np.array_equal(converted.p.T, mesh.points("nodes"))
    assert np.array_equal(converted.p[:, converted.t].mean(axis=1).T, mesh.points("cells"))
    assert converted.subdomains["east"].tolist() == [0]
    assert converted.p[0, converted.facets[:, converted.boundaries["joint"]]].tolist() == [[1], [1]]


@pytest.mark.parametrize("keys", [{}, {"elements": "quadratic"}, {"refine": 1}])
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_box_has_its_size_and_its_sides(axes, keys):
    lengths = dict(zip(axes, [2, 3, 5], strict=False))
    mesh = own(**{axis: {"breaks": [0, length], "cells": 2} for axis, length in lengths.items()}, **keys)
    converted = mesh.skfem()
    volume = np.prod(list(lengths.values()))
    assert size(skfem.Basis(converted, converted.elem())) == pytest.approx(volume)
    right = skfem.FacetBasis(converted, converted.elem(), facets="right")
    assert size(right) == pytest.approx(volume / 2)
    assert np.array(right.global_coordinates())[0] == pytest.approx(2)
    assert np.array_equal(converted.doflocs.T, mesh.points("nodes")[mesh.skfem_nodes()])
    assert mesh.labels("cells")[0] == 1


@pytest.mark.parametrize("kind", ELEMENT_TYPES)
def test_a_curved_cell_keeps_its_shape(tmp_path, kind):
    """The map x -> x + x² / 4 has the Jacobian 1 + x / 2, whose mean is its value at the centroid."""
    cell_type = CELL_TYPES[kind]
    points = cell_type.reference_nodes.copy()
    points[:, 0] += points[:, 0] ** 2 / 4
    labels = 1 + np.arange(len(points))
    rows = [", ".join(map(str, [labels[i], *points[i]])) for i in np.random.default_rng(0).permutation(len(points))]
    element = f"*ELEMENT, TYPE={ELEMENT_TYPES[kind]}\n1, {', '.join(map(str, labels))}\n"
    mesh = own_file(tmp_path / "a.inp", "*NODE\n" + "\n".join(rows) + "\n" + element)
    converted = mesh.skfem()
    reference_size = {"triangle6": 1 / 2, "tetra10": 1 / 6}.get(kind, 1)
    centroid = cell_type.reference_nodes[:, 0].mean()
    assert size(skfem.Basis(converted, converted.elem())) == pytest.approx(reference_size * (1 + centroid / 2))
    is_in_file = mesh.skfem_nodes() >= 0
    assert is_in_file.sum() == len(points)
    assert np.array_equal(converted.doflocs.T[is_in_file], mesh.points("nodes")[mesh.skfem_nodes()[is_in_file]])


def test_mixed_cells_are_refused_only_for_scikit_fem(tmp_path):
    mesh = own_file(tmp_path / "a.inp", DECK + "*ELEMENT, TYPE=CPS3\n5, 30, 99, 60\n")
    assert mesh.labels("cells").tolist() == [8, 3, 5]
    assert mesh.points("cells")[:, 0] == pytest.approx([1.5, 0.5, 11 / 3])
    with pytest.raises(InputError, match="only one type"):
        mesh.skfem()


LINE_FILES = {
    "a.inp": "*NODE\n7, 0, 3\n5, 0, 0\n6, 0, 1\n*ELEMENT, TYPE=T2D2, ELSET=upper\n4, 7, 6\n"
    "*ELEMENT, TYPE=B21\n2, 5, 6\n*NSET, NSET=right\n7\n",
    "b.inp": "*NODE\n7, 3\n5, 0\n6, 1\n8, 2\n9, 0.5\n*ELEMENT, TYPE=T2D3, ELSET=upper\n4, 7, 8, 6\n"
    "*ELEMENT, TYPE=B22\n2, 5, 9, 6\n*NSET, NSET=right\n7\n",
    "a.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n0 1 "right"\n1 2 "upper"\n$EndPhysicalNames\n'
    "$Nodes\n3\n7 3 0 0\n5 0 0 0\n6 1 0 0\n$EndNodes\n"
    "$Elements\n3\n1 15 2 1 1 7\n4 1 2 2 1 7 6\n2 1 2 3 2 5 6\n$EndElements\n",
}


@pytest.mark.parametrize("keys", [{}, {"elements": "quadratic"}, {"refine": 2}])
@pytest.mark.parametrize("name", [None, *LINE_FILES])
def test_a_line_is_refined_with_its_ends_and_regions(tmp_path, name, keys):
    if name:
        mesh = own_file(tmp_path / name, LINE_FILES[name], **keys)
    else:
        mesh = own(x={"breaks": [0, 1, 3], "cells": [1, 1]}, **keys)
    converted = mesh.skfem()
    assert isinstance(converted, skfem.MeshLine1)
    assert mesh.spec.axis_count() == 1
    assert converted.nelements == mesh.spec.estimated_size()[0] == 2 * 2 ** keys.get("refine", 0)
    assert size(skfem.Basis(converted, converted.elem())) == pytest.approx(3)
    assert converted.p[0, converted.facets[0, converted.boundaries["right"]]].tolist() == [3]
    assert converted.p[0, converted.t].mean(axis=0) == pytest.approx(mesh.points("cells")[:, 0])
    if name:
        assert size(skfem.Basis(converted, converted.elem(), elements="upper")) == pytest.approx(2)


@pytest.mark.parametrize("name", LINE_FILES)
def test_the_built_in_models_refuse_lines(tmp_path, name):
    own_file(tmp_path / name, LINE_FILES[name])
    with pytest.raises(InputError, match="no triangles or quadrilaterals"):
        MeshSpec.model_validate({"file": tmp_path / name}).build()


def test_the_outline_of_a_surface_is_no_mesh_of_lines(tmp_path):
    with pytest.raises(InputError, match="has only lines"):
        own_file(tmp_path / "a.inp", LINE_FILES["a.inp"].replace("7, 0, 3", "7, 1, 1"))


def test_a_deck_with_ties_may_have_nodes_that_do_not_match(tmp_path):
    deck = DECK + "*NODE\n1, 2, 0.2\n2, 3, 0.2\n3, 3, 0.8\n4, 2, 0.8\n*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n"
    (tmp_path / "loose.inp").write_text(deck)
    (tmp_path / "tied.inp").write_text(deck + "*TIE, NAME=t\nA, B\n")
    (tmp_path / "f.py").write_text("def f(mesh):\n    return mesh.nelements\n")
    model = {"kind": "python", "function": "f.py:f", "outputs": "y"}
    with pytest.raises(InputError, match="do not match"):
        codes(model | {"mesh": "loose.inp"}, tmp_path)
    assert codes(model | {"mesh": "tied.inp"}, tmp_path) == []


def write_tagged(path):
    """Write two triangles with the tags 7 and 4, and their edge at x = 1 with the tag 2."""
    points = [[1.0, 1, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]]
    cells = [("line", [[2, 0]]), ("triangle", [[1, 0, 3], [1, 2, 0]])]
    tag = {".bdf": "nastran:ref", ".mesh": "medit:ref"}.get(path.suffix, "material")
    meshio.Mesh(points, cells, cell_data={tag: [[2], [7, 4]]}).write(path)
    return path


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".mesh", ".bdf"])
def test_the_tags_of_other_formats_name_regions_and_groups(tmp_path, suffix):
    mesh = own(file=write_tagged(tmp_path / f"a{suffix}"))
    converted = mesh.skfem()
    assert mesh.points("cells")[:, 0] == pytest.approx([1 / 3, 2 / 3])
    assert mesh.labels("cells").tolist() == ([2, 3] if suffix == ".bdf" else [1, 2])
    assert converted.subdomains["4"].tolist() == [1]
    assert converted.p[0, converted.facets[:, converted.boundaries["2"]]].tolist() == [[1], [1]]


@pytest.mark.parametrize("mesh_class", [skfem.MeshTri, skfem.MeshHex, skfem.MeshTet2])
def test_names_that_scikit_fem_saved_come_back(tmp_path, mesh_class):
    saved = mesh_class().refined().with_boundaries({"end": lambda x: x[0] == 1})
    saved.with_subdomains({"near": lambda x: x[0] < 0.5}).save(tmp_path / "a.vtu")
    converted = own(file=tmp_path / "a.vtu").skfem()
    assert type(converted) is type(saved)
    assert np.array_equal(converted.subdomains["near"], saved.elements_satisfying(lambda x: x[0] < 0.5))
    assert np.array_equal(converted.boundaries["end"], converted.facets_satisfying(lambda x: x[0] == 1))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".bdf"])
def test_a_damaged_file_is_refused_without_a_printed_word(tmp_path, capsys, suffix):
    path = write_tagged(tmp_path / f"a{suffix}")
    path.write_bytes(path.read_bytes()[:150])
    capsys.readouterr()
    with pytest.raises(InputError, match="export it again"):
        own(file=path)
    assert capsys.readouterr() == ("", "")


def test_a_side_file_counts_in_the_key(tmp_path):
    (tmp_path / "a.xdmf").write_text('<DataItem Format="HDF">\n  a b.h5:/data0</DataItem>')
    spec = OwnMeshSpec.model_validate({"file": tmp_path / "a.xdmf"})
    with pytest.raises(InputError, match=r"a b\.h5, which is missing"):
        spec.build()
    digests = []
    for content in ("one", "other"):
        (tmp_path / "a b.h5").write_text(content)
        digests.append(spec.model_dump(context={"key": True})["included"])
    assert digests[0] != digests[1]


CUBE = "*NODE\n" + "".join(
    f"{i + 1}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(CELL_TYPES["hexahedron"].shape.corners)
)


@pytest.mark.parametrize(
    ("elements", "centres"),
    [
        ({"C3D6": "1, 2, 3, 5, 6, 7", "C3D4": "1, 3, 4, 8"}, [[2 / 3, 1 / 3, 1 / 2], [1 / 4, 3 / 4, 1 / 4]]),
        ({"C3D5": "1, 2, 3, 4, 5"}, [[0.4, 0.4, 0.2]]),
        ({"S4R": "1, 2, 3, 4", "S3": "1, 2, 5"}, [[1 / 2, 1 / 2, 0], [1 / 3, 0, 1 / 3]]),
    ],
)
def test_shells_and_wedges_have_their_centres_but_no_mesh_of_scikit_fem(tmp_path, elements, centres):
    cards = [f"*ELEMENT, TYPE={name}\n{9 - i}, {nodes}\n" for i, (name, nodes) in enumerate(elements.items())]
    mesh = own_file(tmp_path / "a.inp", CUBE + "".join(cards))
    assert mesh.points("cells") == pytest.approx(np.array(centres))
    assert mesh.labels("cells")[0] == 9
    with pytest.raises(InputError, match="cannot be a mesh of scikit-fem"):
        mesh.skfem()
    with pytest.raises(InputError, match="cannot change this mesh"):
        own(file=tmp_path / "a.inp", refine=1)


def test_a_nastran_deck_keeps_its_numbers_and_loses_no_element(tmp_path):
    nodes = "".join(
        f"grid,{10 * i + 10},,{x}.,{y}.,0.\r\n" for i, (x, y) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)])
    )
    deck = f"\ufeff$ Only bulk data\r\n{nodes}CTRIA3,7,1,10,20,30\r\nCTRIA3,4,1,10,30,40\r\nENDDATA"
    mesh = own_file(tmp_path / "a.bdf", deck)
    assert mesh.labels("nodes").tolist() == [10, 20, 30, 40]
    assert mesh.labels("cells").tolist() == [7, 4]
    with pytest.raises(InputError, match="only 1 of its 2 elements"):
        own_file(tmp_path / "b.bdf", deck.replace("CTRIA3,4", "CTRIAX,4"))
    with pytest.raises(InputError, match="local coordinate system"):
        own_file(tmp_path / "c.bdf", deck.replace(",,", ",2,"))
