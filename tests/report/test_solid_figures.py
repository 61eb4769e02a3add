"""The figures and files of solids show what lies where it does, against exact geometry and linear functions."""

import meshio
import numpy as np
import pytest
from helpers import model_of, study_of
from matplotlib.figure import Figure
from solid_meshes import SOLID_KINDS, cube

from stochfem.analyses.field_summary import FieldPicture, Observed, picture_field
from stochfem.analyses.solid_views import SolidViews
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.statistics.vector_figures import VectorFigures
from stochfem.analyses.summary import VectorOutput
from stochfem.analyses.vtu import write_vtu
from stochfem.core.figures import render
from stochfem.models.locations import location_of
from stochfem.models.sample import Sample
from stochfem.numerics.fem.projection import projection_contains, rasterise
from stochfem.pipeline.stages.influence import influence_maps
from stochfem.report.case_tables import structure_tables
from stochfem.report.figures.fields import FieldFigures
from stochfem.report.figures.influence import influence_plot
from stochfem.report.figures.structure import model_figures
from stochfem.study.built import BuiltProblem

GRADIENT = np.array([1.0, -2, 3])
GROUND = {
    "kind": "solid",
    "mesh": {
        "x": {"breaks": [0, 1, 4], "cells": [1, 3]},
        "y": {"breaks": [0, 3], "cells": 3, "grading": 3},
        "z": {"breaks": [-3, 0], "cells": 3},
        "elements": "linear",
    },
    "materials": [{"E": 100, "nu": 0}],
    "supports": [{"at": "bottom", "fix": "z"}, {"at": "left", "fix": "x"}, {"at": "front", "fix": "y"}],
    "loads": [{"pressure": 10, "at": "top"}],
    "outputs": {"w": {"displacement": "-z", "mean": "top"}},
}


def test_each_pixel_has_the_nearest_triangle():
    """Triangles that pass through each other, against a test of every triangle at every pixel."""
    triangles = np.random.default_rng(0).uniform(-5, 35, (40, 3, 3))
    raster = rasterise(triangles, (20, 30))
    rows, columns = np.indices((20, 30))
    nearness = np.full((40, 20, 30), -np.inf)
    for k, corners in enumerate(triangles):
        weights = np.linalg.solve([*corners.T[:2], np.ones(3)], [columns.ravel(), rows.ravel(), np.ones(600)])
        nearness[k].flat = np.where(weights.min(axis=0) >= 0, corners[:, 2] @ weights, -np.inf)
    assert raster.nearness == pytest.approx(nearness.max(axis=0))
    assert (raster.triangles == np.where(np.isinf(nearness).all(axis=0), -1, nearness.argmax(axis=0))).all()


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize("y", [0, 0.37, 1])
def test_a_section_is_whole_and_has_the_values_of_a_linear_function(kind, y):
    mesh = cube(kind, distortion=0.2)
    panel = SolidViews(mesh, np.array([0.5, y, 0.5])).section(1)
    left, right, lower, upper = panel.extent
    x = np.linspace(left, right, 2 * panel.shape[1] + 1)[1::2]
    z = np.linspace(lower, upper, 2 * panel.shape[0] + 1)[1::2, None]
    assert (panel.is_filled == ((x > 0) & (x < 1) & (z > 0) & (z < 1))).all()
    errors = panel.interpolated(mesh.points @ GRADIENT) - (x - 2 * y + 3 * z)
    assert np.abs(errors[panel.is_filled]).max() < 1e-5


def test_two_opposite_views_show_all_of_a_box_s_surface_and_nothing_inside():
    mesh = cube("hexahedron", 4)
    views = SolidViews(mesh, np.array([1.0, 0, 1]))
    x, y, z = mesh.points.T
    assert (views.view().shows(mesh.points) == ((x == 1) | (y == 0) | (z == 1))).all()
    assert (views.view(from_above=False).shows(mesh.points) == ((x == 0) | (y == 1) | (z == 0))).all()


def test_the_projection_of_a_sheared_cube():
    mesh = cube("tetra")
    mesh.points[:, 0] += mesh.points[:, 2]
    points = np.random.default_rng(0).uniform(-0.5, 2.5, (300, 2))
    points[:2] = [[0, 0], [2, 1]]
    x, z = points.T
    assert (projection_contains(mesh, [0, 2], points) == ((z >= 0) & (z <= 1) & (x >= z) & (x <= z + 1))).all()


def test_a_sketch_gives_volumes_and_areas_and_draws_each_material_where_it_lies():
    lens = {"E": 5, "nu": 0, "region": {"x": [1, 2], "z": [-1, 0]}}
    materials = [{"E": 1, "nu": 0, "bottom": "-2.2 + 0.1*x"}, {"E": 2, "nu": 0}, lens]
    loads = [{"pressure": 10, "at": {"group": "top", "x": [0.5, 2.5], "y": [0, 1.5]}}]
    sketch = model_of(GROUND | {"materials": materials, "loads": loads}).sketch(Sample({}))
    totals, sizes = (table.columns for table in structure_tables(sketch))
    assert list(totals) == ["at the means", "area", "force x", "force y", "force z"]
    assert totals["area"][0] == pytest.approx(3)
    assert sizes["volume"] == pytest.approx([21, 12, 3])
    figures = model_figures(sketch, {})
    panel = SolidViews(figures.body, np.ones(3)).section(1)
    shown = figures.materials_on(panel)[panel.is_filled]
    assert np.bincount(shown) / len(shown) == pytest.approx(np.array([21, 12, 3]) / 36, abs=0.003)
    assert render(figures.mesh())["png"]


@pytest.mark.parametrize("axes", ["xyz", "xy", "zx"])
def test_the_influence_of_a_modulus_is_uniform_in_an_oedometer(axes):
    """The settlement q H / E changes by -q H / E^2 for a unit rise of E, in equal parts all over the body."""
    field = {"distribution": "normal", "mean": 100, "std": 5, "kernel": "gaussian", "length": 5, "terms": 2}
    model = GROUND | {"materials": [{"E": "E", "nu": 0}]}
    problem = BuiltProblem(study_of({"fields": {"E": field | {"axes": list(axes)}}, "model": model}))
    [influence] = influence_maps(problem)
    size = np.prod([{"x": 4, "y": 3, "z": 3}[axis] for axis in axes])
    assert influence.values == pytest.approx(-5 * 10 * 3 / 100**2 / size, rel=1e-5)
    plot = influence_plot(influence, problem.model.sketch(problem.at_means()))
    assert list(plot.numbers) == [*sorted(axes), "change"]


PLACES = {
    "all": lambda x, y, z: x >= 0,
    "half": lambda x, y, z: x <= 0.5,
    "top": lambda x, y, z: z == 1,
    "two faces": lambda x, y, z: (z == 1) | (x == 0),
    "two ends": lambda x, y, z: (z == 0) | (z == 1),
    "inside": lambda x, y, z: y == 0.5,
    "line": lambda x, y, z: (x == 0) & (y == 0.5),
}


def vector_at(mesh, place):
    """A vector output at the nodes of a place, whose mean is a linear function of their coordinates."""
    nodes = np.flatnonzero(PLACES[place](*mesh.points.T))
    nodes = nodes[np.argsort(mesh.points[nodes, 2], kind="stable")]
    mean = mesh.points[nodes] @ GRADIENT
    output = VectorOutput.model_construct(components=len(nodes), mean=mean, std=np.abs(mean), unit=None)
    return output, Curves.model_construct(first={}, total={}), location_of(mesh, nodes)


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize(("place", "share"), [("all", 1), ("half", 1 / 2), ("top", 1), ("two ends", 2), ("inside", 1)])
def test_a_vtu_file_has_the_cells_or_the_faces_of_its_place(tmp_path, kind, place, share):
    mesh = cube(kind)
    output, _, location = vector_at(mesh, place)
    write_vtu(tmp_path / "u.vtu", {"mean": output.mean}, location)
    written = meshio.read(tmp_path / "u.vtu")
    [block] = written.cells
    is_volume = place in ("all", "half")
    assert block.type == (kind if is_volume else mesh.side_kind)
    assert len(block.data) == share * (len(mesh.cells[kind]) if is_volume else len(mesh.boundary) / 6)
    assert written.point_data["mean"] == pytest.approx(written.points @ GRADIENT)
    assert np.ptp(written.points[block.data], axis=1).max() == 0.5


@pytest.mark.slow
@pytest.mark.parametrize("place", ["half", "top", "two faces", "line"])
def test_a_vector_is_drawn_and_tabulated_with_its_z(place):
    output, curves, location = vector_at(cube("tetra10"), place)
    [plot] = VectorFigures("u", output, curves, location).plots()
    assert np.column_stack([plot.numbers[axis] for axis in "xyz"]) @ GRADIENT == pytest.approx(plot.numbers["mean"])
    assert render(plot)["png"]


@pytest.mark.slow
@pytest.mark.parametrize("axes", ["xyz", "zxy", "xy", "zx"])
def test_the_figures_of_a_field_in_a_solid_have_z_upwards(tmp_path, axes):
    (tmp_path / "o.csv").write_text("x,y,z,value\n1,1,-1,100\n3,2,-2,>90\n")
    field = {"distribution": "normal", "mean": f"100 + 30*{max(axes)}", "std": 5, "kernel": "gaussian", "length": 2}
    field |= {"terms": 3, "axes": list(axes), "observations": {"file": "o.csv", "error": 50}}
    study = study_of({"fields": {"E": field}, "model": GROUND | {"materials": [{"E": "E", "nu": 0}]}}, tmp_path)
    problem = BuiltProblem(study)
    readings = problem.observations["E"]
    observed = Observed(points=readings.points, values=readings.values, sides=readings.sides)
    plots = FieldFigures("E", picture_field(problem.fields["E"], observed), None, [], problem.model.mesh).plots()
    figures = [Figure() for _ in plots]
    for plot, figure in zip(plots, figures, strict=True):
        plot.draw(figure)
    mean = next(panel for panel in figures[-1].axes if panel.get_ylabel() == max(axes))
    assert (np.diff(mean.images[0].get_array(), axis=0) > 0).all()


def test_a_stored_picture_with_a_single_section_is_still_drawn():
    values = np.arange(12.0).reshape(2, 6)
    arrays = {"modes": values, "variance_lost": values[0], "realisations": values, "band": np.ones((3, 6))}
    grid = [[0, 1, 2], [0.5], [-1, 0]]
    picture = FieldPicture(axes=list("xyz"), grid=grid, eigenvalues=[2, 1], volume=4, observations=None, **arrays)
    plot = FieldFigures("E", picture, None, []).variance_lost()
    figure = Figure()
    plot.draw(figure)
    assert "y = 0.5" in plot.caption
    assert figure.axes[0].images[0].get_array().tolist() == [[0, 200, 400], [100, 300, 500]]
