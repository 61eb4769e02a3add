"""Meshes as meshers export them. Each holds a two-layer column, whose settlement has a closed form."""

import pytest
from helpers import DATA, solve, study_of

from stochfem import InputError

MESHES = DATA / "meshes"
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


@pytest.mark.parametrize("file", [path.name for path in sorted(MESHES.glob("*.[mi]*"))])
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
        ("CPE4R", "C3D8", r"cae.inp:12: \*ELEMENT cannot be read \(elements of type C3D8 are not plane"),
        ("1, 1, 2, 3, 4", "1, 1, 3, 2, 4", "flat or not convex"),
        ("4, 15, 16", "4, 15, 17", "a node that the file does not give"),
        ("elset=upper", "elset=Upper", "did you mean 'Upper'"),
        ("*End Instance", "5., 0., 0.\n*End Instance", "only one part, in its own place"),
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


def test_nodes_that_are_not_joined_are_a_warning(tmp_path):
    text = (MESHES / "cae.inp").read_text().replace("2, 4, 3, 15", "2, 4, 9, 15").replace("     15,", "9, 2., -1.\n15,")
    (tmp_path / "cae.inp").write_text(text)
    assert "act as a crack" in study_of({"model": column("cae.inp")}, tmp_path).build_model().cautions()[0].text
