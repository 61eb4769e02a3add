"""A user's function that gets a mesh, and its fields as functions of position."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from helpers import study_of

from stochfem.cli.check_gradients import gradient_lines
from stochfem.core.errors import InputError, RunFailed, StudyStopped
from stochfem.models.external import field_function, field_values
from stochfem.models.external.field_function import FieldClient, FieldRequest, digest_of
from stochfem.models.protocols import HasDomain
from stochfem.numerics.fields.truncated_part import TruncatedPart
from stochfem.study.built import BuiltProblem

FIELD = {"distribution": "lognormal", "mean": 3, "cov": 0.2, "kernel": "matern32", "length": 1, "terms": 4}
SQUARE = {"x": {"breaks": [0, 2], "cells": 2}, "y": {"breaks": [0, 1], "cells": 3}}


def problem_of(folder, source, fields=None, study=None, **model):
    (folder / "m.py").write_text(f"import numpy as np\n{source}\n")
    model = {"kind": "python", "function": "m.py:f", "outputs": "y"} | model
    fields = {"E": FIELD} if fields is None else fields
    return BuiltProblem(study_of({"fields": fields, "model": model} | (study or {}), folder))


def some_sample(problem, seed=0):
    return problem.sample(problem.joint.physical(np.random.default_rng(seed).normal(size=(1, problem.joint.size)))[0])


def test_a_function_gives_the_values_of_the_same_field_at_points(tmp_path):
    """For a field along one axis, a conditioned one and a gamma one; at the means, and with the truncated part."""
    (tmp_path / "seen.csv").write_text("x,y,value\n0.5,0.5,4\n1.5,0.2,2.5\n")
    fields = {
        "A": FIELD | {"axes": "y", "mean": "3 + y"},
        "B": FIELD | {"observations": {"file": "seen.csv"}},
        "C": FIELD | {"distribution": "gamma", "axes": ["y", "x"]},
    }
    source = """
def f(mesh, A, B, C):
    x = mesh.p[:, mesh.t].mean(axis=1).reshape(2, 2, 3)
    return np.concatenate([(field(x) if callable(field) else field).ravel() for field in (A, B, C)])"""
    called = problem_of(tmp_path, source, fields, mesh=SQUARE)
    listed = problem_of(tmp_path, source, fields, mesh=SQUARE, points=dict.fromkeys(fields, "cells"))
    sample = some_sample(called)
    rng = np.random.default_rng(1)
    parts = {name: TruncatedPart.draw([field], np.eye(1), rng)[0] for name, field in called.fields.items()}
    samples = [sample, some_sample(called, 1), replace(sample, at_means=True), replace(sample, truncated_parts=parts)]
    values = [called.model.solve(each)["y"] for each in samples]
    for each, given in zip(samples, values, strict=True):
        assert given == pytest.approx(listed.model.solve(each)["y"], rel=1e-12)
    assert values[2][:6] == pytest.approx(3 + called.model.own_mesh.points("cells")[:, 1])
    assert (values[3] != values[0]).all()


def test_without_a_mesh_a_field_takes_its_own_axes_or_all_and_mesh_may_be_an_input(tmp_path):
    source = """
def f(mesh, E):
    first = E([[0.2, 0.7]])
    first *= 0
    return mesh * np.r_[E([[0.2, 0.7]]), E([9, [0.2, 0.7]]), E([0.2]), E([0.7]), E(np.zeros((1, 0)))]"""
    problem = problem_of(tmp_path, source, {"E": FIELD | {"axes": "y", "domain": [0, 1]}}, {"inputs": {"mesh": 2}})
    sample = some_sample(problem)
    expected = 2 * problem.fields["E"].at(np.array([[0.2], [0.7]]))(sample.values["E"])
    assert problem.model.solve(sample)["y"] == pytest.approx(np.tile(expected, 3))
    assert not isinstance(problem.model, HasDomain)


BAR = """
from skfem import Basis, BilinearForm, ElementQuad1, LinearForm, condense, solve
from skfem.helpers import dot, grad

def f(mesh, E):
    mesh.doflocs[0] *= 0.5
    basis = Basis(mesh, ElementQuad1())
    matrix = BilinearForm(lambda u, v, w: E(w.x) * dot(grad(u), grad(v)), nthreads=2).assemble(basis)
    heat = LinearForm(lambda v, w: v).assemble(basis)
    u = solve(*condense(matrix, heat, D=basis.get_dofs("left")))
    flux = basis.interpolate(u).grad
    return {"y": heat @ u, "dy/dE": (basis.global_coordinates(), -SCALE * dot(flux, flux) * basis.dx)}
"""


@pytest.mark.parametrize("scale", [1, 2])
def test_check_tests_the_gradient_by_a_function(tmp_path, scale):
    """The function also moves the mesh's nodes, which must not reach the next run."""
    design = {"design": {"size": 8, "gradients": True}}
    problem = problem_of(tmp_path, f"SCALE = {scale}\n{BAR}", study=design, mesh=SQUARE)
    assert ("agree with finite differences" in gradient_lines(problem.spec, problem)[0]) == (scale == 1)


def test_maps_of_a_second_order_file_come_in_its_order_and_the_file_is_in_the_key(tmp_path):
    """A linear function is interpolated exactly from the vertices."""
    nodes = np.array([[0.5, 0], [1, 1], [0.5, 0.5], [0, 0], [1, 0.5], [0, 1], [1, 0], [0, 0.5], [0.5, 1]])
    cells = [("triangle6", [[3, 6, 1, 0, 4, 2], [3, 1, 5, 2, 8, 7]])]
    meshio.write_points_cells(tmp_path / "part.msh", np.c_[nodes, np.zeros(9)], cells, file_format="gmsh22")
    source = """
def f(mesh, E):
    x, y = mesh.doflocs
    return {"a": x * y**2, "b": (x + 3 * y)[None, : mesh.nvertices], "c": E}"""
    keys = {"outputs": list("abc"), "maps": dict.fromkeys("abc", "nodes"), "points": {"E": "nodes"}}
    problem = problem_of(tmp_path, source, mesh="part.msh", **keys)
    sample = some_sample(problem)
    outputs = problem.model.solve(sample)
    assert outputs["a"] == pytest.approx(nodes[:, 0] * nodes[:, 1] ** 2)
    assert outputs["b"] == pytest.approx(nodes @ [1, 3])
    assert outputs["c"] == pytest.approx(problem.fields["E"].at(nodes)(sample.values["E"]))
    uses = [*problem.model.observed().uses, *problem.spec.model.nearby(tmp_path)]
    assert all(use.is_software for use in uses)
    key = problem.spec.key()
    meshio.write_points_cells(tmp_path / "part.msh", 2 * np.c_[nodes, np.zeros(9)], cells, file_format="gmsh22")
    assert problem_of(tmp_path, source, mesh="part.msh", **keys).spec.key() != key


def test_a_field_may_be_asked_where_a_curved_cell_bulges_beyond_its_nodes(tmp_path):
    """The side through (0, 1), (0.5, 1.3) and (1, 1.3) is a parabola with its top at (0.75, 1.3375)."""
    nodes = [[0, 1, 0], [0.5, 0, 0], [1, 1.3, 0], [0.25, 0.5, 0], [0.75, 0.65, 0], [0.5, 1.3, 0]]
    meshio.write_points_cells(tmp_path / "part.msh", nodes, [("triangle6", [range(6)])], file_format="gmsh22")
    problem = problem_of(tmp_path, "def f(mesh, E): return mesh.dim() * E([0.75, 1.3375])", mesh="part.msh")
    assert problem.model.solve(replace(some_sample(problem), at_means=True))["y"] == pytest.approx(6)


def test_mistakes_in_a_run_stop_the_study_even_if_the_function_catches_errors(tmp_path):
    mistakes = {
        "E(mesh.p.T)": r"shape \(2, ...\).* \(12, 2\); write E\(x.T\)",
        "E(1000 * mesh.p)": r"outside its domain \[\[0, 2\], \[0, 1\]\]",
        "2 * E": "points: {E: cells}",
        "np.ones(35)": r"35 values for the map y, but the mesh has 12 nodes; .*basis.nodal_dofs",
        "np.ones(6)": "maps: {y: cells}",
    }
    source = f"def f(mesh, E, i):\n    try:\n        return eval({list(mistakes)}[int(i)])\n    except: return 0"
    problem = problem_of(tmp_path, source, study={"inputs": {"i": 0}}, mesh=SQUARE, maps={"y": "nodes"})
    sample = some_sample(problem)
    for i, message in enumerate(mistakes.values()):
        with pytest.raises(StudyStopped, match=message):
            problem.model.solve(replace(sample, values={**sample.values, "i": i}))


def test_a_function_that_keeps_asking_is_ended_at_its_timeout(tmp_path):
    source = "def f(E):\n    while True:\n        E([np.random.rand()])"
    problem = problem_of(tmp_path, source, {"E": FIELD | {"domain": [0, 1]}}, timeout=0.05)
    with pytest.raises(RunFailed, match="timeout"):
        problem.model.solve(some_sample(problem))


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("def f(E): return 1", {"maps": {"y": "nodes"}}, "model.maps: a map lies on a mesh"),
        ("def f(E): return 1", {"points": {"E": "cells"}}, "model.points.E: the model has no mesh"),
        ("def f(E): return 1", {"maps": {"yy": "nodes"}, "mesh": SQUARE}, "'yy' is not an output"),
        ("def f(mesh, E): return mesh", {"points": {"E": [0, 1]}, "mesh": SQUARE}, "give each point 2 coordinates"),
        ("def f(E): return 1", {"vectorized": True}, "gets the field E only at points"),
        ("def f(E): return 1", {"vectorized": True, "mesh": SQUARE}, "one run at a time"),
        ("def f(E): return 1", {"mesh": SQUARE}, "does not take the argument 'mesh'"),
        ("def f(mesh, E): return 1", {"mesh": SQUARE}, "never reads its argument 'mesh'"),
        ("def f(mesh, E): return 1", {}, "needs 'mesh', but the study has none"),
    ],
)
def test_mistakes_in_the_study_are_refused(tmp_path, source, keys, message):
    with pytest.raises(InputError, match=message):
        assert problem_of(tmp_path, source, **keys).model


def test_new_points_in_every_run_take_bounded_memory(tmp_path, monkeypatch):
    """Points beyond the limit are not kept, and get the same values."""
    problem = problem_of(tmp_path, "def f(E): return 1", {"E": FIELD | {"domain": [0, 1]}})
    sample = some_sample(problem)
    source = field_values.FieldValues(None)
    client = FieldClient(lambda request: source.answer(sample, request))
    monkeypatch.setattr(field_values, "_KEPT_BYTES", 50_000)
    monkeypatch.setattr(field_function, "_REMEMBERED_BYTES", 50_000)
    runs = np.random.default_rng(0).random((4, 9, 1, 100))
    for run in runs:
        source.begin_run()
        client.begin_run()
        for x in run:
            assert client.values("E", x) == pytest.approx(problem.fields["E"].at(x.T)(sample.values["E"]))
    is_kept = [source.answer(sample, FieldRequest("E", digest_of(x))) is not None for x in np.concatenate(runs)]
    assert not any(is_kept[:18])
    assert 0 < sum(is_kept) <= 50_000 / (8 * 100 * 4)


def test_a_repeated_call_asks_nothing_unless_the_array_was_edited():
    requests = []
    client = FieldClient(lambda request: requests.append(request) or x[0].copy())
    x = np.zeros((2, 1000))
    for _ in range(3):
        client.values("E", x)
    x[0, 1] = 5
    assert client.values("E", x)[1] == 5
    assert len(requests) == 2
