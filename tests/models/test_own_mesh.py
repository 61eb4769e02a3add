"""The mesh of a user's own model: the file's order and numbers, and the mesh of scikit-fem."""

import pickle

import numpy as np
import pytest
import skfem

from stochfem.core.errors import InputError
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
