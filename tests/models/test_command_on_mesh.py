"""A command with a mesh: the file's own numbers in its deck, and maps that are matched by those numbers."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from helpers import ROOT, need_calculix, study_of

from stochfem.core.errors import InputError, RunFailed
from stochfem.models.external.templates import Template
from stochfem.models.sample import EvaluationPoints, Sample

# Three bars along x, with the nodes and elements in no order, and the node 9 that no element uses.
BARS = "*NODE\n40, 3\n10, 0\n9, 7\n30, 2\n20, 1\n*ELEMENT, TYPE=T2D2\n8, 30, 40\n3, 10, 20\n5, 20, 30\n"
IN_ORDER = "*NODE\n1, 0\n2, 1\n3, 2\n*ELEMENT, TYPE=T2D2\n1, 1, 2\n2, 2, 3\n"
FIELD = {"distribution": "normal", "mean": 5, "std": 1, "kernel": "gaussian", "length": 2, "terms": 2}
NUMBERED = {"pattern": r"^(?P<point>\d+) (\S+)"}


def sample_of(values, field, folder):
    """A run in which the field E is this function of the points."""
    return Sample(values, {"E": SimpleNamespace(mean=field, axes=[0, 1, 2])}, folder=folder / "run", at_means=True)


def solved(folder, printed, reading, on="cells", mesh=BARS, points=None, **keys):
    """The map that a program gives by printing a template."""
    (folder / "mesh.inp").write_text(mesh)
    (folder / "deck").write_text(printed)
    points = points or {"E": on}
    model = {"kind": "command", "run": ["cat", "deck"], "templates": {"deck": "deck"}, "mesh": "mesh.inp"}
    model |= {"points": points, "outputs": {"y": reading}, "maps": {"y": on}, **keys}
    built = study_of({"fields": dict.fromkeys(points, FIELD), "model": model}, folder).build_model()
    return built.solve(sample_of({}, lambda points: 10 * points[:, 0], folder))["y"].tolist()


def test_a_loop_has_the_files_numbers():
    sites = {"E": EvaluationPoints(np.arange(6.0).reshape(2, 3))}
    text = "{{ for E }}{{ point }}: {{ 2*E }} at {{ y : .0f }}; {{ end }}{{ E[3] }}"
    template = Template(text, "deck", [], sites, {"E": np.array([8, 3])})
    assert template.fill({"E": np.array([1.5, 2.5])}) == "8: 3.0 at 1; 3: 5.0 at 4; 2.5"
    with pytest.raises(InputError, match="the mesh's numbers"):
        Template("{{ E[1] }}", "deck", [], sites, {"E": np.array([8, 3])})


@pytest.mark.parametrize(("on", "expected"), [("cells", [25, 5, 15]), ("nodes", [30, 0, 20, 10])])
def test_a_field_comes_back_as_a_map(tmp_path, on, expected):
    assert solved(tmp_path, "{{ for E }}\n{{ point }} {{ E }}\n{{ end }}\n", NUMBERED, on) == expected


@pytest.mark.parametrize(
    ("printed", "reading", "expected"),
    [
        ("3 1\n5 2\n8 3\n", NUMBERED, [3, 1, 2]),
        ("1 3\n2 5\n3 8\n", {"pattern": r"^(\S+) (?P<point>\d+)", "scale": 2}, [6, 2, 4]),
        ("id,u\n3,1\n5,2\n8,3\n", {"column": "u", "point": "id"}, [3, 1, 2]),
        ('{"id": [3, 5, 8], "u": [1, 2, 3]}', {"key": "u", "point": "id"}, [3, 1, 2]),
        ("3 1\n5 2\n8 3\n3 7\n3 4\n", NUMBERED | {"take": "mean"}, [3, 4, 2]),
        ("3 1\n5 2\n8 3\n3 7\n3 5\n", NUMBERED | {"take": "last"}, [3, 5, 2]),
        ("3 1\n5 2\n8 3\n3 7\n3 5\n", NUMBERED | {"take": "max"}, [3, 7, 2]),
    ],
)
def test_values_are_put_into_the_files_order(tmp_path, printed, reading, expected):
    assert solved(tmp_path, printed, reading) == expected


def test_a_node_that_no_element_uses_may_be_printed(tmp_path):
    assert solved(tmp_path, "9 0\n10 1\n20 2\n30 3\n40 4\n", NUMBERED, "nodes") == [4, 1, 3, 2]


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("3 1\n5 2\n", "such as element 8"),
        ("3 1\n5 2\n8 3\n10 4\n", "element 10, which the mesh lacks"),
        ("3 1\n5 2\n8 3\n5 4\n", "several values for element 5"),
    ],
)
def test_values_that_do_not_match_the_mesh_fail_the_run(tmp_path, printed, message):
    with pytest.raises(RunFailed, match=message):
        solved(tmp_path, printed, NUMBERED)


def test_values_without_numbers_need_a_file_in_the_order_of_its_numbers(tmp_path):
    reading = {"pattern": r"^(\S+)", "take": "all"}
    with pytest.raises(InputError, match="either order"):
        solved(tmp_path, "1\n2\n3\n", reading)
    assert solved(tmp_path, "1\n2\n", reading, mesh=IN_ORDER) == [1, 2]
    with pytest.raises(RunFailed, match="2 values, but the mesh has 3 nodes"):
        solved(tmp_path, "1\n2\n", reading, "nodes", IN_ORDER)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"maps": {}}, "only a map"),
        ({"outputs": {"y": {"pattern": r"(\S+)"}}}, "take: all"),
        ({"points": {"E": "cells", "T": "nodes"}}, "other points than E"),
        ({"mesh": "".join(f"*PART, NAME={name}\n{IN_ORDER}*END PART\n" for name in "AB")}, "more than one element 1"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        solved(tmp_path, "{{ for E }}{{ T }}{{ end }}", NUMBERED, **keys)


@pytest.mark.slow
def test_calculix_on_a_mesh_against_the_solid_model(tmp_path):
    """The built-in model gets a region for each element, with the field at its centre. CalculiX prints seven digits."""
    need_calculix()
    shutil.copytree(ROOT / "config" / "examples" / "corbel", tmp_path, dirs_exist_ok=True)
    model = study_of((tmp_path / "corbel.yaml").read_text(), tmp_path).build_model()
    mesh = model.own_mesh

    def modulus(points):
        return 30e9 * np.exp(np.sin(points @ [3.0, 5, 7]))

    outputs = model.solve(sample_of({"q": 4e5}, modulus, tmp_path))
    labels = mesh.labels("cells")
    sets = "".join(f"*ELSET, ELSET=E{label}\n{label}\n" for label in labels)
    (tmp_path / "regions.inp").write_text(f"*INCLUDE, INPUT=corbel_mesh.inp\n{sets}")
    solid = yaml.safe_load(
        """
        kind: solid
        mesh: regions.inp
        supports: [{at: WALL, fix: [x, y, z]}]
        loads: [{pressure: 4.0e+5, at: {z: 0}}]
        """
    )
    moduli = modulus(mesh.points("cells")).tolist()
    solid["materials"] = [{"region": f"E{n}", "E": E, "nu": 0.2} for n, E in zip(labels, moduli, strict=True)]
    places = {f"w{i}": point for i, point in enumerate(mesh.points("nodes").tolist())}
    places["tip"] = [1.6, 0.2, 0]
    solid["outputs"] = {name: {"displacement": "-z", "at": at, "scale": 1000} for name, at in places.items()}
    expected = study_of({"model": solid}, tmp_path).build_model().solve(Sample({}))
    assert [*outputs["deflection"], outputs["tip"]] == pytest.approx(
        [float(np.squeeze(expected[name])) for name in places], rel=2e-6, abs=1e-9
    )
