"""The keywords of a deck: each is honoured, refused by name, or cannot touch the geometry."""

import numpy as np
import pytest
from helpers import codes, solve, study_of

from stochfem import InputError
from stochfem.readers.meshes import read_mesh

NODES = "*Node\n1, 0., 0.\n2, 2., 0.\n3, 4., 0.\n4, 0., 3.\n5, 2., 3.\n6, 4., 3.\n"
CELLS = "*Element, type=CPS4\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
TOP = "*Nset, nset=Top\n4, 5, 6\n"
PLAIN = NODES + CELLS + TOP


def assembled(part=NODES + CELLS, instance="", assembly=""):
    return (
        f"*Part, name=Pier\n{part}*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=pier\n{instance}"
        f"*End Instance\n{assembly}*End Assembly\n"
    )


def block(**changes):
    return {
        "kind": "plane",
        "mesh": "deck.inp",
        "materials": [{"E": 600, "nu": 0.25}],
        "supports": [{"at": {"y": 0}, "fix": "y"}, {"at": {"x": 0}, "fix": "x"}],
        "loads": [{"pressure": 10, "at": "Top"}],
        "outputs": {"sink": {"displacement": "-y", "at": [4, 3]}},
    } | changes


def saved(folder, text):
    (folder / "deck.inp").write_text(text)
    return folder


SAME = {
    "plain": PLAIN,
    "spelling": PLAIN.replace("*Element, type=CPS4", "* ELE MENT ,\n Type = cps4r ,").replace(
        "2., 3.", "0.2D1,+3.,0,0,0,1"
    ),
    "blank fields": PLAIN.replace("1, 0., 0.", "1").replace("4, 0., 3.", "4, , 3.\n** note\n"),
    "continued element": PLAIN.replace("1, 1, 2, 5, 4", "1, 1, 2,\n5, 4"),
    "generated nodes": "*Node\n1,0,0\n3,4,0\n4,0,3\n6,4,3\n*Ngen\n1,3\n*Ngen, nset=Top\n4,6,1\n" + CELLS,
    "generated elements": NODES + "*Element, type=CPS4\n7, 1, 2, 5, 4\n*Elgen\n7, 2\n" + TOP,
    "a local system": "*System\n0,3,0,0,2,0\n*Node\n1,3,0\n2,3,2\n3,3,4\n*System\n*Node\n4,0,3\n5,2,3\n6,4,3\n"
    + CELLS
    + TOP,
    "cylindrical": PLAIN.replace("*Element", "*Node, system=C\n4, 3., 90.\n*Element"),
    "sets of sets": NODES + CELLS + '*Nset, nset=a, gen\n4, 5\n*Nset, nset="Top"\nA,\n*Nset, nset=TOP\n6\n',
    "blanks in values": PLAIN.replace("CPS4", "CPS 4").replace(TOP, "*Nset, nset=Top\n4\n*Nset, nset=T op\n5, 6\n"),
    "blanks in a listed name": NODES + CELLS + "*Nset, nset=Up per\n4, 5, 6\n*Nset, nset=Top\nU pper\n",
    "quotes left off": NODES + CELLS + '*Nset, nset="Up per"\n4, 5, 6\n*Nset, nset=Top\nUp per\n',
    "blanks in an instance": assembled(
        assembly="*Nset, nset=Top, instance=P - 1\n4\n*Nset, nset=Top\nP -1.5, P-1. 6\n"
    ),
    "a surface in two spellings": NODES
    + CELLS
    + "*Surface, name=T op\n1, S3\n*Surface, name=Top, type=ELE MENT\n2, S3\n",
    "surface": NODES + CELLS + "*Surface, name=Top\n1, S3\n2, s3\n",
    "surface of nodes": NODES + CELLS + "*Surface, name=Top, type=NODE\n4, 1.\n5\n6\n",
    "set and surface alike": PLAIN + "*Surface, name=Top\n1, S3\n2, S3\n",
    "mass and dashpot": PLAIN
    + "*Element, type=MASS, elset=m\n9, 6\n*Element, type=DASHPOTA\n10, 4, 6\n*Mass, elset=m\n1.\n",
    "a part's set": assembled(NODES + CELLS + TOP),
    "an instance's own mesh": assembled("", NODES + CELLS, "*Nset, nset=Top\nP-1.4, p-1.5, P-1.6\n"),
    "shifted and turned": assembled(
        "*Node\n1,0,0\n2,0,-2\n3,0,-4\n4,3,0\n5,3,-2\n6,3,-4\n" + CELLS + TOP,
        "-1., -1., 0.\n-1.,0.,0., -1.,0.,1., 90.\n",
    ),
    "a step": PLAIN + "*Material, name=S\n*Elastic\n1., 0.3\n*Step\n*Static\n*Anything\n*Node Output\nU\n*End Step\n",
}


@pytest.mark.parametrize("name", SAME)
def test_decks_of_one_block_in_plane_stress(tmp_path, name):
    assert solve(block(), saved(tmp_path, SAME[name]))["sink"] == pytest.approx(10 * 3 / 600)
    assert codes(block(), tmp_path) == []


def test_included_files_are_read_in_place_and_count_in_the_key(tmp_path):
    (tmp_path / "Mesh").mkdir()
    (tmp_path / "Mesh" / "nodes.inp").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "Mesh" / "cells.inp").write_text("*Include, input=nodes.inp\n" + CELLS)
    saved(tmp_path, '*Node\n*Include, input="Mesh\\CELLS.inp"\n' + TOP)
    key = study_of({"model": block()}, tmp_path).key()
    assert solve(block(), tmp_path)["sink"] == pytest.approx(0.05)
    (tmp_path / "Mesh" / "nodes.inp").write_text(NODES.removeprefix("*Node\n").replace("2., 3.", "2.5, 3."))
    assert study_of({"model": block()}, tmp_path).key() != key


def test_instances_keep_their_own_sets(tmp_path):
    text = assembled(PLAIN, assembly="*Instance, name=P-2, part=Pier\n9., 0., 0.\n*End Instance\n")
    mesh = read_mesh(saved(tmp_path, text) / "deck.inp")
    assert np.sort(mesh.points[mesh.groups["P-2.Top"].nodes, 0]).tolist() == [9, 11, 13]
    assert mesh.cell_boxes[mesh.regions["P-2"], 0].tolist() == [[9, 11], [11, 13]]
    with pytest.raises(InputError, match=r"several instances have this name; say which, as in 'P-1\.Top'"):
        solve(block(supports=[{"at": {"y": 0}, "fix": ["x", "y"]}]), tmp_path)


def x_of_groups(folder, text):
    mesh = read_mesh(saved(folder, text) / "deck.inp")
    return {name: sorted(mesh.points[group.nodes, 0]) for name, group in mesh.groups.items()}


def test_blanks_in_a_name_count_only_inside_quotes(tmp_path):
    """The rule is that of "Input syntax rules" in the Abaqus manual."""
    sets = "*Nset, nset=Base Line\n1, 2\n*Nset, nset=BaseLine\n3\n"
    assert x_of_groups(tmp_path, NODES + CELLS + sets) == {"Base Line": [0, 2, 4], "BaseLine": [0, 2, 4]}
    for first in (
        sets.replace("Base Line", '"Base Line"'),
        '*Nset, nset=Base Line\n3\n*Nset, nset="Base Line"\n1, 2\n',
    ):
        assert x_of_groups(tmp_path, NODES + CELLS + first) == {"Base Line": [0, 2], "BaseLine": [4]}


@pytest.mark.parametrize("listed", ['"P 1"."Top Line"', '"P 1.Top Line"'])
def test_quoted_names_of_an_instance_and_its_set(tmp_path, listed):
    text = assembled(PLAIN.replace("Top", '"Top Line"'), assembly=f"*Nset, nset=All\n{listed}\n")
    groups = x_of_groups(tmp_path, text.replace("name=P-1", 'name="P 1"'))
    assert groups == {key: [0, 2, 4] for key in ["Top Line", "P 1.Top Line", "All"]}


def test_a_name_with_blanks_serves_with_and_without_them(tmp_path):
    (tmp_path / "mymesh.inp").write_text(PLAIN.replace("Top", "Top Line"))
    text = assembled("*Include, input=my mesh.inp\n").replace("name=P-1, part=pier", "name=P 1, part=pi er")
    names = {prefix + name for prefix in ("", "P 1.", "P1.") for name in ("Top Line", "TopLine")}
    assert set(x_of_groups(tmp_path, text)) == names


def test_the_cells_beside_a_set_of_nodes_leave_out_a_gap_of_one_edge(tmp_path):
    text = "*Node\n1,0,0\n4,3,0\n5,0,1\n8,3,1\n*Ngen\n1,4\n5,8\n*Element, type=CPE4\n1,1,2,6,5\n*Elgen\n1,3\n"
    mesh = read_mesh(saved(tmp_path, text + "*Nset, nset=feet\n5,6,7,8\n*Elset, elset=feet\n1,3\n") / "deck.inp")
    assert sorted(mesh.points[mesh.groups["feet"].facets, 0].mean(axis=1)) == [0.5, 2.5]
    assert len(mesh.quadratic().groups["feet"].nodes) == 6


@pytest.mark.parametrize(
    ("more", "message"),
    [
        *(
            (f"*{word}\n", rf"deck.inp:13: \*{word.upper()} changes the mesh")
            for word in ("Nfill", "Ncopy", "Nmap", "Elcopy", "Imperfection")
        ),
        ("*Step\n*Model Change, remove\n", r"\*MODEL CHANGE changes the mesh"),
        ("*Ngen, line=C\n1, 3, 1, 5\n", "LINE=C"),
        ("*Node, system=S\n9, 1, 2, 3\n", "SYSTEM=S"),
        ("*Node\n9, <width>, 0\n", r"<width> of \*PARAMETER"),
        ("*Element, type=CPS4, offset=100\n3, 1, 2, 5, 4\n", "parameter OFFSET"),
        ("*Element, type=COH2D4\n3, 1, 2, 5, 4\n", "COH2D4"),
        ("*Element, type=CPE3\n3, 4, 5, 6\n", "mixes elements for strain and stress"),
        ("*Element, type=CPS4\n1, 2, 3, 6, 5\n", "element 1 a second time"),
        ("*Nset, nset=Top\nTpo\n", "neither a label nor a set"),
        ("*Nset, nset=Top\n77\n", "lists node 77"),
        ("*Surface, name=Top, combine=union\na, b\n", "parameter COMBINE"),
        ("*Surface, name=Top\n1, S3\n", "write 'set Top' or 'surface Top'"),
        ("*Include, input=deck.inp\n", "again and again"),
        ("*Include, input=other.inp\n", "'other.inp', which is not there"),
        ("*Part, name=B\n", "has no end"),
    ],
)
def test_what_is_not_read_is_refused_by_name(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        solve(block(), saved(tmp_path, PLAIN + more))


@pytest.mark.parametrize(
    ("more", "code"),
    [
        ("*Equation\n2\n4, 2, 1., 6, 2, -1.\n", "deck_ignored"),
        ("*Element, type=SPRING1\n9, 6\n", "deck_ignored"),
        ("*Element, type=T2D2, elset=bar\n9, 4, 5\n*Solid Section, elset=bar, material=S\n0.1\n", "deck_ignored"),
        ("*Warp Everything\n", "deck_unknown"),
        ("*Solid Section, elset=1, material=S\n2.\n*Solid Section, elset=2, material=S\n,\n", "deck_thickness"),
    ],
)
def test_what_changes_the_structure_only_in_abaqus_draws_a_caution(tmp_path, more, code):
    assert codes(block(), saved(tmp_path, PLAIN + more)) == [code]


def test_the_analysis_is_the_decks_unless_a_converter_wrote_it(tmp_path):
    with pytest.raises(InputError, match=r"model\.analysis: deck\.inp has plane stress elements"):
        solve(block(analysis="strain"), saved(tmp_path, PLAIN))
    for text in (PLAIN.replace("CPS", "CPE"), NODES + "******* E L E M E N T S *************\n" + CELLS + TOP):
        assert solve(block(), saved(tmp_path, text))["sink"] == pytest.approx(0.05 * (1 - 0.25**2))


def test_the_usual_analysis_and_a_cut_leave_the_key_alone(tmp_path):
    models = [block(), block(analysis="strain"), block(mesh={"file": "deck.inp", "cuts": ["Top"]})]
    assert len({study_of({"model": model}, saved(tmp_path, PLAIN)).key() for model in models}) == 1
