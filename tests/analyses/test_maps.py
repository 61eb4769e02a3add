"""Maps of a user's model on its own mesh, against the closed forms of a response that is linear in normal inputs."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
import scipy
from helpers import NORMAL, fit_of, study_of, summary_of
from matplotlib.figure import Figure
from solid_meshes import cube

from stochfem.analyses.field_maps import map_field
from stochfem.analyses.maps import Maps
from stochfem.analyses.vtu import write_vtu
from stochfem.models.own_mesh import OwnMesh, OwnMeshSpec
from stochfem.models.own_mesh_sketch import own_mesh_sketch
from stochfem.models.sketch import Location
from stochfem.numerics.fem.mesh import Group
from stochfem.numerics.fem.sections import triangle_areas
from stochfem.numerics.surrogates.component_groups import ComponentGroups
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.stages.summarising import summary_and_findings
from stochfem.report.case import case_content
from stochfem.report.figures.bodies import own_mesh_plot
from stochfem.study.built import BuiltProblem
from stochfem.study.validation import validate

# With s the sum of the coordinates over their number, y = s (1 + a) + s^2 b. It is 0 at the origin.
MODEL = """
import numpy as np

def solve(mesh, a, b):
    nodes = mesh.doflocs.mean(axis=0)
    cells = mesh.p[:, mesh.t].mean(axis=(0, 1))
    rough = np.where(nodes > 0.9, np.sin(1e4 * a), a)
    return {"n": nodes * (1 + a) + nodes**2 * b, "c": cells * (1 + a) + cells**2 * b, "rough": rough}
"""


def content_of(folder, axes, elements="linear", outputs=None, **keys):
    """The summary, and the figures and files of the report, of that model on a unit line, square or cube."""
    (folder / "model.py").write_text(MODEL)
    outputs = outputs or {"n": "nodes", "c": "cells"}
    mesh = {axis: {"breaks": [0, 1], "cells": 3} for axis in axes} | {"elements": elements}
    model = {"kind": "python", "function": "model.py:solve", "mesh": mesh, "outputs": list(outputs), "maps": outputs}
    study = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": model, "error_budget": False, "design": {"size": 24}}
    summary_of(study | {"surrogate": {"method": "ols", "degree": 1}} | keys, folder)
    plan = Plan([folder / "study.yaml"], folder / "results")
    summary, findings = summary_and_findings(plan.store, plan.cases["study"])
    return summary, case_content(summary, findings, plan.cases["study"].study)


def read_back(content, name, folder):
    content.files[name](folder / name)
    return meshio.read(folder / name)


@pytest.mark.slow
@pytest.mark.parametrize(("axes", "elements"), [("x", "linear"), ("xy", "linear"), ("xyz", "quadratic")])
def test_the_maps_of_a_normal_response_have_its_moments_indices_and_probabilities(tmp_path, axes, elements):
    events = [
        {"output": "n", "above": [2, 3], "samples": 1000},
        {"output": "n", "below": -0.5, "samples": 1000},
        {"output": "c", "above": 2, "using": "model", "samples": 100},
    ]
    _, content = content_of(tmp_path, axes, elements, reliability=events)
    on_nodes = read_back(content, "n.vtu", tmp_path)
    on_cells = read_back(content, "c.vtu", tmp_path)
    assert not on_nodes.cell_data
    assert not on_cells.point_data
    centres = on_cells.points[on_cells.cells[0].data].mean(axis=1)
    cell_arrays = {name: values for name, [values] in on_cells.cell_data.items()}
    for points, arrays in ((on_nodes.points, on_nodes.point_data), (centres, cell_arrays)):
        s = points.sum(axis=1) / len(axes)
        std = np.hypot(s, s**2)
        assert arrays["mean"] == pytest.approx(s, abs=1e-9)
        assert arrays["std"] == pytest.approx(std, abs=1e-9)
        share = np.where(s > 0, 1 / (1 + s**2), np.nan)
        assert arrays["first a"] == pytest.approx(share, nan_ok=True)
        assert arrays["total b"] == pytest.approx(1 - share, nan_ok=True)
        betas = {"pf": 2 - s}
        if arrays is on_nodes.point_data:
            betas |= {"pf above 2": 2 - s, "pf above 3": 3 - s, "pf below -0.5": s + 0.5}
        for name, margin in betas.items():
            exact = scipy.stats.norm.sf(margin / np.maximum(std, 1e-9))
            assert (np.abs(arrays[name] - exact) <= 4.5 * np.sqrt(exact / 100_000) + 2e-5).all()


@pytest.mark.slow
def test_the_middle_nodes_of_quadratic_lines_have_the_mean_of_a_linear_response(tmp_path):
    _, content = content_of(tmp_path, "x", "quadratic", {"n": "nodes"})
    written = read_back(content, "n.vtu", tmp_path)
    assert written.cells[0].type == "line3"
    assert written.point_data["mean"] == pytest.approx(written.points[:, 0], abs=1e-9)


@pytest.mark.slow
def test_a_poorly_fitted_node_has_no_index_and_no_probability_within_reach(tmp_path):
    events = [{"output": "rough", "above": [0.8, 50], "samples": 1000}]
    _, content = content_of(tmp_path, "x", outputs={"rough": "nodes"}, reliability=events)
    written = read_back(content, "rough.vtu", tmp_path)
    is_rough = written.points[:, 0] > 0.9
    for name in ("pf", "first a", "total b"):
        assert (np.isnan(written.point_data[name]) == is_rough).all()
    assert not written.point_data["pf above 50"].any()
    assert "too poor" in next(plot.caption for plot in content.figures if plot.name == "local_probability_rough")


@pytest.mark.slow
def test_without_a_surrogate_the_probability_is_the_share_of_the_runs(tmp_path):
    keys = {"surrogate": {"method": "none"}, "reliability": [{"output": "rough", "above": 0}]}
    summary, content = content_of(tmp_path, "x", outputs={"rough": "nodes"}, **keys)
    pf = read_back(content, "rough.vtu", tmp_path).point_data["pf"]
    assert 24 * pf == pytest.approx(np.round(24 * pf))
    assert pf[0] == pytest.approx(0.5, abs=0.1)
    assert pf.max() <= summary.outputs["rough"].reliability[0].pf


@pytest.mark.parametrize("seed", range(4))
def test_groups_of_components_give_what_the_whole_product_gives(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(1500)
    modes = np.cos(np.outer(np.arange(6), 3 * x)) if seed % 2 else rng.normal(size=(6, 1500))
    modes[:, x < 0.2] = 0
    centre = 1e3 * (seed // 2) + np.round(x)
    scores = rng.normal(size=(4100, 6))
    groups = ComponentGroups(centre, modes, np.ones(6))
    for sign in (1, -1):
        y = sign * (centre + scores @ modes)
        thresholds = np.quantile(y[:100], [0.7, 0.999]) + 1e-6
        assert groups.largest(scores, sign) == pytest.approx(y.max(axis=1), abs=1e-9)
        floored = np.maximum(y.max(axis=1), thresholds[1])
        assert groups.largest(scores, sign, thresholds[1]) == pytest.approx(floored, abs=1e-9)
        assert (groups.counts_above(scores, sign, thresholds) == (y > thresholds[:, None, None]).sum(axis=1)).all()


@pytest.mark.parametrize("components", [3, 2500])
def test_the_extreme_component_is_that_of_the_prediction(components):
    inputs = {"a": NORMAL, "b": {"distribution": "gumbel", "mean": 1, "std": 1}}
    joint = BuiltProblem(study_of({"inputs": inputs, "model": {"kind": "formula", "outputs": {"y": "a+b"}}})).joint
    u = np.random.default_rng(0).normal(size=(30, 2))
    a, b = joint.physical(u).T[..., None]
    s = np.linspace(0, 3, components)
    fit = fit_of(joint, joint.physical(u), np.sin(s) * a + s * a * b + np.cos(s) * b**2, method="ols", degree=2)
    predicted = fit.predict(joint.physical(-u))
    assert fit.extreme_component(-u, 1) == pytest.approx(predicted.max(axis=1), abs=1e-4)
    assert fit.extreme_component(-u, -1) == pytest.approx(predicted.min(axis=1), abs=1e-4)


# A strip whose file lists a square, a triangle, a square and a triangle, from left to right.
STRIP = Location(
    points=np.array([[x, y] for y in (0.0, 1.0) for x in range(5)]),
    cells={"triangle": np.array([[3, 4, 8], [1, 2, 6]]), "quad": np.array([[0, 1, 6, 5], [2, 3, 8, 7]])},
    on="cells",
    order=np.array([3, 1, 0, 2]),
)


def test_cells_of_mixed_types_are_written_and_drawn_in_the_order_of_their_file(tmp_path):
    write_vtu(tmp_path / "strip.vtu", {"left": np.arange(4.0)}, STRIP)
    written = meshio.read(tmp_path / "strip.vtu")
    assert [block.type for block in written.cells] == ["quad", "triangle"] * 2
    assert [written.points[block.data, 0].min() for block in written.cells] == [0, 1, 2, 3]
    assert np.concatenate(written.cell_data["left"]).tolist() == [0, 1, 2, 3]
    figure = Figure()
    Maps(STRIP, 4).draw(figure, {"left": np.arange(4.0)}, np.zeros(4), cmap="gray")
    pixels = figure.axes[0].images[0].get_array()
    greys = pixels[20, (pixels.shape[1] * (np.arange(4) + 0.3) / 4).astype(int), 0]
    assert greys.tolist() == pytest.approx([0, 85, 170, 255], abs=2)


def test_a_curve_follows_x_with_level_cells_and_a_gap_between_pieces():
    points = np.array([[4.0], [0], [3], [1], [2]])
    cells = {"line": np.array([[2, 0], [3, 4], [1, 3]])}
    x, y = Maps(Location(points=points, cells=cells, on="cells"), 3).curve(np.array([30.0, 10, 0]))
    assert x == pytest.approx([0, 1, 1, 2, np.nan, 3, 4], nan_ok=True)
    assert y == pytest.approx([0, 0, 10, 10, np.nan, 30, 30], nan_ok=True)
    x, y = Maps(Location(points=points, cells=cells), 5).curve(points[:, 0] ** 2)
    assert y == pytest.approx(x**2, nan_ok=True)


def test_a_fields_map_has_its_moments_and_nothing_outside_its_domain():
    field = {"distribution": "lognormal", "mean": "10 + x", "cov": 0.3, "kernel": "gaussian", "length": 1, "terms": 4}
    study = {
        "fields": {"E": field | {"domain": [[0, 3]]}},
        "model": {"kind": "formula", "outputs": {"y": "1"}},
    }
    arrays = map_field(BuiltProblem(study_of(study)).fields["E"], STRIP.replaced(on="nodes", order=None)).columns()
    x = STRIP.points[:, 0]
    assert arrays["mean"] == pytest.approx(np.where(x <= 3, 10 + x, np.nan), nan_ok=True)
    assert arrays["std"] == pytest.approx(0.3 * arrays["mean"], nan_ok=True)
    assert arrays["realisation 4"][:4] == pytest.approx(arrays["realisation 4"][5:9])


def test_a_sketch_prefers_the_users_names_and_gives_a_cell_its_smallest_subdomain():
    mesh = cube("tetra10")
    count = len(mesh.cells["tetra10"])
    regions = {"volume 1": np.arange(3), "core": np.arange(3), "all": np.arange(count)}
    top = mesh.boundary[(mesh.points[mesh.boundary, 2] == 1).all(axis=1)]
    group = Group(np.unique(top), top[:, :3])
    sketch = own_mesh_sketch(replace(mesh, regions=regions, groups={"7": group, "lid": group}))
    assert [sketch.fillings[row].material for row in sketch.materials] == ["core"] * 3 + ["all"] * (count - 3)
    assert list(sketch.patches) == ["lid"]
    assert triangle_areas(sketch.patches["lid"]).sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_a_users_mesh_is_drawn_with_its_boundaries(axes):
    mesh = OwnMesh(validate(OwnMeshSpec, {axis: {"breaks": [0, 1], "cells": 2} for axis in axes})).mesh
    figure = Figure()
    own_mesh_plot(own_mesh_sketch(mesh)).draw(figure)
    assert {"left", "right"} <= {text.get_text() for text in figure.legends[0].get_texts()}
