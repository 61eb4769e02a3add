"""Meshes as meshers export them. Each holds a two-layer column, whose settlement has a closed form."""

import meshio
import numpy as np
import pytest
from helpers import DATA, altered, codes, model_of, solve

from stochfem import InputError
from stochfem.readers.meshes import read_mesh

MESHES = DATA / "meshes"
FILES = sorted(MESHES.glob("*.[mi]*"))
EXACT = 3 * (1 / 10 + 3 / 50)


def column(file, lower="lower", upper="upper", base="base", ground="ground"):
    return {
        "kind": "plane",
        "mesh": file,
        "materials": [{"region": lower, "E": 50, "nu": 0}, {"region": upper, "E": 10, "nu": 0}],
        "supports": [{"at": base, "fix": "y"}, {"at": {"x": 0}, "fix": "x"}],
        "loads": [{"pressure": 3, "at": ground}],
        "outputs": {"s": {"displacement": "-y", "at": [0.7, 0]}},
    }


@pytest.mark.parametrize("file", [path.name for path in FILES])
def test_every_export_by_its_groups_or_by_coordinates(file):
    places = {"base": {"y": -4}, "ground": {"y": 0}}
    regions = {"numbered": {"lower": 10, "upper": 20}, "bare": {"lower": 1, "upper": "surface 2"}}.get(
        file.split("_")[0]
    )
    assert solve(column(file, **(regions | places if regions else {})), MESHES)["s"] == pytest.approx(EXACT)
    assert solve(column(file, {"y": [-4, -1]}, {"y": [-1, 0]}, **places), MESHES)["s"] == pytest.approx(EXACT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("file", ["named_22.msh", "named_41.msh", "named.inp"])
def test_a_mesh_saved_on_windows(tmp_path, file, encoding):
    (tmp_path / file.upper()).write_text((MESHES / file).read_text(), encoding, newline="\r\n")
    assert solve(column(file.upper()), tmp_path)["s"] == pytest.approx(EXACT)


def test_a_first_order_mesh_can_be_raised():
    model = column({"file": "named_41_binary.msh", "elements": "quadratic"}) | {"loads": []}
    model["materials"] = [{"region": "soil", "E": 8, "nu": 0, "weight": 2}]
    model["outputs"]["s"]["at"] = [0.7, -0.3]
    assert solve(model, MESHES)["s"] == pytest.approx(2 * (16 - 0.09) / 2 / 8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CPE4R", "COH2D4", r"cae.inp:12: \*ELEMENT cannot be read: elements of type COH2D4 are not plane"),
        ("1, 1, 2, 3, 4", "1, 1, 3, 2, 4", "flat or not convex"),
        ("4, 15, 16", "4, 15, 17", "a node that the file does not give"),
        ("elset=upper", "elset=Upper", "did you mean 'Upper'"),
    ],
)
def test_mistakes_in_a_mesh(tmp_path, old, new, message):
    (tmp_path / "cae.inp").write_text((MESHES / "cae.inp").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        solve(column("cae.inp"), tmp_path)


def test_a_truncated_mesh(tmp_path):
    (tmp_path / "cut.msh").write_bytes((MESHES / "named_41.msh").read_bytes()[:1500])
    with pytest.raises(InputError, match="not a whole Gmsh mesh"):
        solve(column("cut.msh"), tmp_path)


def test_nodes_that_are_not_joined_draw_a_caution(tmp_path):
    text = (MESHES / "cae.inp").read_text().replace("2, 4, 3, 15", "2, 4, 9, 15").replace("     15,", "9, 2., -1.\n15,")
    (tmp_path / "cae.inp").write_text(text)
    assert "unjoined_nodes" in codes(column("cae.inp"), tmp_path)


@pytest.mark.parametrize("file", ["split_2.msh", "split22_2.msh"])
def test_one_partition_is_not_the_mesh(file):
    with pytest.raises(InputError, match="only some partitions"):
        read_mesh(MESHES / "refused" / file)


@pytest.mark.parametrize("file", ["named_22.msh", "named_41.msh", "named_41_binary.msh", "bare_41.msh", "named.inp"])
def test_meshio_finds_the_same_cells(file):
    ours = read_mesh(MESHES / file)
    theirs = meshio.read(MESHES / file)

    def shapes(points, blocks):
        return {frozenset(map(tuple, points[cell, :2])) for block in blocks for cell in block}

    assert shapes(ours.points, ours.cells.values()) == shapes(
        theirs.points, [b.data for b in theirs.cells if b.dim == 2]
    )


def test_a_group_holds_a_curve_in_either_direction_beside_its_other_groups():
    mesh = read_mesh(MESHES / "named_41_reversed.msh")
    assert set(mesh.groups["both"].nodes) == {*mesh.groups["base"].nodes, *mesh.groups["ground"].nodes}


def test_a_group_that_lies_on_no_element_is_refused(tmp_path):
    text = (MESHES / "cae.inp").read_text().replace("*End Assembly", "*Nset, nset=ground\n1\n*End Assembly")
    (tmp_path / "cae.inp").write_text(text)
    with pytest.raises(InputError, match=r"'ground' belongs to no element at \(7, 7\)"):
        solve(column("cae.inp"), tmp_path)


def test_the_number_of_a_surface_is_doubted_where_groups_may_have_been_lost():
    places = {"base": {"y": -4}, "ground": {"y": 0}}
    assert codes(column("bare_22.msh", 1, "surface 2", **places), MESHES) == ["entity_number"]
    assert codes(column("bare_22.msh", "surface 1", "surface 2", **places), MESHES) == []
    assert codes(column("bare_41.msh", 1, 2, **places), MESHES) == []


def written(mesh, suffix, rng):
    """The mesh as a file, with new numbers and a new order, and each cell from another corner and perhaps turned."""
    labels = rng.choice(10_000, len(mesh.points), replace=False) + 1
    nodes = [f"{labels[i]} {mesh.points[i, 0]:.17g} {mesh.points[i, 1]:.17g} 0" for i in rng.permutation(len(labels))]
    cells = [cell for block in mesh.cells.values() for cell in block]
    sets = {name: [cells[i] for i in mesh.regions[name]] for name in ("lower", "upper")}
    sets |= {name: mesh.groups[name].facets for name in ("base", "ground")}
    rows = [
        (tag, labels[np.roll(row, rng.integers(4))[:: rng.choice([-1, 1])]])
        for tag, name in enumerate(sets)
        for row in sets[name]
    ]
    rows = [(3 * k + 1, *rows[i]) for k, i in enumerate(rng.permutation(len(rows)))]
    if suffix == "inp":
        types = {2: "T2D2", 3: "CPE3", 4: "CPE4"}
        cards = [
            f"*Element, type={types[len(row)]}, elset={list(sets)[tag]}\n{k}, {', '.join(map(str, row))}"
            for k, tag, row in rows
        ]
        return "\n".join(["*Node", *(node.replace(" ", ", ") for node in nodes), *cards])
    names = [f'{2 if tag < 2 else 1} {tag + 1} "{name}"' for tag, name in enumerate(sets)]
    elements = [f"{k} {len(row) - 1} 2 {tag + 1} 9 {' '.join(map(str, row))}" for k, tag, row in rows]
    sections = {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}
    body = ["\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}"]) for name, lines in sections.items()]
    return "\n".join(["$MeshFormat\n2.2 0 8\n$EndMeshFormat", *body])


@pytest.mark.parametrize("suffix", ["msh", "inp"])
def test_renumbering_and_reordering_change_nothing(tmp_path, suffix):
    def settlement(file, folder):
        return solve(column(file) | {"loads": [{"pressure": "x**2", "at": "ground"}]}, folder)["s"]

    for seed in range(5):
        text = written(read_mesh(MESHES / "named.inp"), suffix, np.random.default_rng(seed))
        (tmp_path / f"{seed}.{suffix}").write_text(text)
        assert settlement(f"{seed}.{suffix}", tmp_path) == pytest.approx(settlement("named.inp", MESHES), rel=1e-10)


@pytest.mark.parametrize("file", FILES, ids=lambda path: path.name)
def test_a_cut_or_altered_file_gives_an_error_or_a_model(tmp_path, file):
    rng = np.random.default_rng(0)
    data = file.read_bytes()
    refused = 0
    for k in range(40):
        (tmp_path / f"{k}{file.suffix}").write_bytes(altered(data, rng))
        try:
            model_of(column(f"{k}{file.suffix}", {"y": [-4, -1]}, {"y": [-1, 0]}, {"y": -4}, {"y": 0}), tmp_path)
        except InputError:
            refused += 1
    assert refused > 10
