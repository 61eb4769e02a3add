"""The readings of boreholes lie at their true places in a solid, and likely misplacements do not pass in silence."""

import numpy as np
import pytest
import yaml
from helpers import study_of
from site_files import ags4
from soundings import gef_text

from stochfem.analyses.field_summary import Observed, picture_field, section_grids
from stochfem.cli import main
from stochfem.core.arrays import grid_points
from stochfem.core.errors import InputError
from stochfem.study.built import BuiltProblem

# The model's origin lies at (1000, 2000) of the map, and its x runs along (0.6, 0.8).
SECTION = "section: [[1000, 2000], [1003, 2004]]"
HOLES = {"A": (5, 0, 10), "B": (20, 5, 9.5), "C": (35, 10, 9)}
LOCA = ["LOCA_ID LOCA_NATE:m LOCA_NATN:m LOCA_GL:m"]
LOCA += [(name, 1000 + 0.6 * x - 0.8 * y, 2000 + 0.8 * x + 0.6 * y, top) for name, (x, y, top) in HOLES.items()]
READINGS = [(name, depth, 50 + depth) for name in HOLES for depth in (1, 2, 3)]
POINTS = [[HOLES[name][0], HOLES[name][1], HOLES[name][2] - depth] for name, depth, _ in READINGS]
GEOL = ["LOCA_ID GEOL_TOP:m GEOL_BASE:m GEOL_GEOL", *((n, 0, 4 + i, "CLAY") for i, n in enumerate(HOLES))]
GEOL += [(name, 4 + i, 9, "SAND") for i, name in enumerate(HOLES)]
AGS = ags4(LOCA=LOCA, IVAN=["LOCA_ID IVAN_DPTH:m IVAN_IVAN:kPa", *READINGS], GEOL=GEOL)
VANES = "columns: {value: IVAN_IVAN}"
CLAY = f"columns: {{value: GEOL_BASE}}, where: {{GEOL_GEOL: CLAY}}, {SECTION}"


def table(header, rows):
    return "\n".join(",".join(map(str, row)) for row in ([header], *rows))


def problem_of(folder, fields, box=((0, 40), (0, 12), (-2, 10))):
    """A block of ground whose modulus is the field E, or whose upper layer ends at the field `base`."""
    materials = [{"E": "E", "nu": 0.3}]
    if "base" in fields:
        materials = [{"E": 1, "nu": 0.3, "bottom": "base"}, {"E": 2, "nu": 0.3}]
    model = {
        "kind": "solid",
        "mesh": {axis: {"breaks": list(ends), "cells": 2} for axis, ends in zip("xyz", box, strict=True)},
        "materials": materials,
        "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
        "loads": [{"pressure": 1e-3, "at": "top"}],
        "outputs": {"w": {"displacement": "z", "mean": "top"}},
    }
    return BuiltProblem(study_of({"fields": fields, "model": model}, folder))


def observed(folder, text, keys, name="E", axes=None, **mesh):
    (folder / "site.txt").write_text(text)
    field = {"distribution": "normal", "mean": 52 if name == "E" else 5, "std": 3, "kernel": "gaussian", "length": 30}
    field |= {"terms": 4, "observations": yaml.safe_load(f"{{file: site.txt, error: 1, {keys}}}")}
    return problem_of(folder, {name: field | ({"axes": list(axes)} if axes else {})}, **mesh)


def doubts(problem):
    return " ".join(caution.text for caution in problem.cautions() if caution.code == "uncertain_place")


def in_order(points):
    return np.array(sorted(np.round(points, 9).tolist()))


MAP_ROWS = [(name, *LOCA[1 + list(HOLES).index(name)][1:], depth, value) for name, depth, value in READINGS]
LOCAL_ROWS = [(*HOLES[name], depth, value) for name, depth, value in READINGS]
LEVELS = table("x,y,z,value", [(*point, 52) for point in POINTS])


@pytest.mark.parametrize("axes", ["xyz", "zxy", "xz", "yz", "z"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (AGS, f"{VANES}, {SECTION}"),
        (AGS, f"{VANES}, holes: {{A: [5, 0], B: [20, 5], C: [35, 10]}}"),
        (table("hole,east,north,GL,depth,value", MAP_ROWS), f"columns: {{ground_level: GL}}, {SECTION}"),
        (table("x,y,GL,Depth [m],value", LOCAL_ROWS), "columns: {ground_level: GL}"),
        (table("x,y,GL,d,value", LOCAL_ROWS), "columns: {ground_level: GL, depth: d}"),
        (LEVELS, ""),
    ],
    ids=["ags", "holes", "map", "local", "named depth", "levels"],
)
def test_every_way_of_placing_gives_the_same_points(tmp_path, text, keys, axes):
    problem = observed(tmp_path, text, keys, axes=axes)
    expected = np.array(POINTS)[:, ["xyz".index(axis) for axis in axes]]
    assert in_order(problem.observations["E"].points) == pytest.approx(in_order(expected))
    assert not problem.observations["E"].readings.cautions
    if axes == "xyz":
        assert not doubts(problem)


def test_a_model_in_map_coordinates_takes_east_and_north(tmp_path):
    problem = observed(tmp_path, AGS, VANES, box=((990, 1030), (1990, 2040), (-2, 10)))
    expected = [(east, north, top - depth) for _, east, north, top, depth, _ in MAP_ROWS]
    assert in_order(problem.observations["E"].points) == pytest.approx(in_order(expected))
    assert not doubts(problem)


def test_a_cone_test_stands_at_its_position(tmp_path):
    header = ["#XYID= 31000, 1012, 2016", "#ZID= 31000, 9.5"]
    text = gef_text({1: [1.0, 2.0], 2: [50.0, 51.0]}, "\n".join(header))
    points = observed(tmp_path, text, f"columns: {{value: qc}}, {SECTION}").observations["E"].points
    assert points == pytest.approx(np.array([[20, 0, 7.5], [20, 0, 8.5]]))


def test_an_inclined_hole_moves_in_plan(tmp_path):
    """The hole dips at 60 degrees towards the north, which is (0.8, 0.6) in the model's plan."""
    horn = ["LOCA_ID HORN_TOP:m HORN_BASE:m HORN_ORNT:deg HORN_INCL:deg", ("A", 0, 9, 0, 60)]
    text = ags4(LOCA=LOCA, IVAN=["LOCA_ID IVAN_DPTH:m IVAN_IVAN:kPa", ("A", 4, 50)], HORN=horn)
    points = observed(tmp_path, text, f"{VANES}, {SECTION}").observations["E"].points
    assert points[0] == pytest.approx([5 + 2 * 0.8, 2 * 0.6, 10 - 2 * np.sqrt(3)])


def test_the_base_of_a_stratum_becomes_the_bottom_of_a_layer(tmp_path):
    problem = observed(tmp_path, AGS, f"{CLAY}, transform: ground_level - value", "base")
    observations = problem.observations["base"]
    assert observations.points == pytest.approx(np.array([[5, 0], [20, 5], [35, 10]]))
    assert observations.values == pytest.approx([6, 4.5, 3])
    assert not doubts(problem)


DEPTHS = [(x, y, depth, value) for x, y, _, depth, value in LOCAL_ROWS]


@pytest.mark.parametrize(
    ("text", "keys", "options", "finding"),
    [
        (AGS, VANES, {}, "'section: "),
        (AGS, f"{VANES}, section: [[2000, 1000], [2004, 1003]]", {}, "each point of 'section' is [east, north]"),
        (LEVELS.replace("x,y", "y,x"), "", {}, "if x and y were swapped"),
        (LEVELS.replace("35,10,", "350,10,"), "", {}, "coordinates are complete"),
        (LEVELS.replace("x,y", "Northing,Easting"), "columns: {x: Northing, y: Easting}", {}, "mirror image"),
        (table("x,y,Depth,value", DEPTHS), "columns: {z: Depth}", {}, "name that column as depth"),
        (table("x,y,z,value", DEPTHS), "", {}, "as a depth does"),
        (table("x,y,depth,value", DEPTHS), "", {"box": ((0, 40), (0, 12), (-5, 10))}, "counted from z = 0"),
        (AGS, f"{VANES}, {SECTION}", {"axes": "xy"}, "does not vary along z"),
        (AGS, CLAY, {"name": "base"}, "headed GEOL_BASE"),
        (table("x,y,value", [(5, 5, 12), (9, 5, 14)]), "", {"name": "base"}, "all lie outside the mesh"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_likely_misplacement_draws_a_caution(tmp_path, text, keys, options, finding):
    assert finding in doubts(observed(tmp_path, text, keys, **options))


def test_readings_near_the_mesh_and_grids_that_start_at_its_base_draw_no_doubt(tmp_path):
    assert not doubts(observed(tmp_path, LEVELS.replace("35,10,", "55,20,"), ""))
    grid = table("x,y,z,value", [(5, 5, z, 52) for z in range(11)])
    assert not doubts(observed(tmp_path, grid, "", box=((0, 40), (0, 12), (0, 10))))
    assert not doubts(observed(tmp_path, table("x,y,depth,value", DEPTHS), "", box=((0, 40), (0, 12), (-9, 0))))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (AGS, f"{VANES}, holes: {{A: 5, B: 20}}", r"no column is headed 'y'.*holes: \{A: \[0, 0\]\}"),
        (AGS, f"{VANES}, holes: {{A: [5, 0], B: 20}}", "give this one both too"),
        (AGS, f"{VANES}, holes: {{A: [5, 0, 10]}}", "its level comes from 'ground_level'"),
        (AGS.replace('"1008.0","2019.0"', '"",""'), VANES, "the hole B has no position"),
        ("x,y,value\n1,-1,50\n1,-2,51", "", "no column is headed 'z'.*z is the level"),
        (LEVELS, "transform: ground_level - value", "has no ground level"),
    ],
    ids=range(6),
)
def test_readings_that_cannot_be_placed_are_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        _ = observed(tmp_path, text, keys).observations


def test_a_conditioned_field_and_its_picture_agree_with_simple_kriging(tmp_path):
    (tmp_path / "site.ags").write_text(AGS)
    lengths = np.array([25, 15, 4])
    field = {"distribution": "normal", "mean": 50, "std": 3, "kernel": "gaussian", "length": lengths.tolist()}
    field |= {"variance": 0.9999, "observations": yaml.safe_load(f"{{file: site.ags, error: 1, {VANES}, {SECTION}}}")}
    problem = problem_of(tmp_path, {"E": field})
    observations = problem.observations["E"]
    picture = picture_field(problem.fields["E"], Observed(points=observations.points, values=observations.values))
    assert np.isclose(POINTS, picture.through).all(axis=1).any()
    points = np.concatenate([grid_points(grid) for grid in section_grids(picture.axes, picture.grid, picture.through)])

    def covariance(first, second):
        return 9 * np.exp(-(((np.array(first)[:, None] - second) / lengths) ** 2).sum(axis=-1))

    weights = np.linalg.solve(covariance(POINTS, POINTS) + np.eye(9), covariance(POINTS, points))
    mean = 50 + np.array([value - 50 for *_, value in READINGS]) @ weights
    std = np.sqrt(9 - (weights * covariance(POINTS, points)).sum(axis=0))
    assert picture.moments == pytest.approx(np.array([mean, std]), abs=1e-6)
    assert (picture.band[2] - picture.band[1]) / 1.96 == pytest.approx(std, abs=0.02)


def simulated_site(rng):
    """Twelve holes under an uneven ground, with strengths that grow by 4 with each metre of depth."""
    plan = rng.uniform([0, 0], [40, 12], (12, 2)).round(1)
    tops = rng.uniform(6, 10, 12).round(2)
    depths = np.arange(0.5, 6)
    points = np.array([(*xy, top - depth) for xy, top in zip(plan, tops, strict=True) for depth in depths])
    correlations = np.exp(-np.linalg.norm((points[:, None] - points) / [15, 15, 2], axis=-1))
    values = 50 + 4 * np.tile(depths, 12) + 2 * np.linalg.cholesky(correlations) @ rng.standard_normal(len(points))
    loca = [(i, 1000 + 0.6 * x - 0.8 * y, 2000 + 0.8 * x + 0.6 * y, tops[i]) for i, (x, y) in enumerate(plan)]
    vanes = [(k // 6, depths[k % 6], value) for k, value in enumerate(values)]
    strata = [(i, 0, 4 + np.sin(x / 10) + 0.1 * rng.standard_normal(), "CLAY") for i, (x, _) in enumerate(plan)]
    text = ags4(LOCA=[LOCA[0], *loca], IVAN=["LOCA_ID IVAN_DPTH:m IVAN_IVAN:kPa", *vanes], GEOL=[GEOL[0], *strata])
    return text, points, np.tile(depths, 12)


@pytest.mark.slow
def test_the_blocks_that_fit_field_prints_work_in_a_solid(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, points, depths = simulated_site(np.random.default_rng(0))
    (tmp_path / "site.ags").write_text(text)
    command = ["fit-field", "site.ags", "--section", "1000,2000,1003,2004", "--kernel", "exponential"]
    command += ["--distribution", "normal"]
    assert not main([*command, "--solid", "xyz", "--column", "value=IVAN_IVAN", "--trend", "depth"])
    problem = problem_of(tmp_path, {"E": yaml.safe_load(capsys.readouterr().out)["fields"]["E"] | {"terms": 4}})
    assert in_order(problem.observations["E"].points) == pytest.approx(in_order(points))
    means, _ = problem.fields["E"].moments(points)
    assert means == pytest.approx(np.polyval(np.polyfit(depths, means, 1), depths), abs=0.02)
    assert means == pytest.approx(50 + 4 * depths, abs=2)
    assert not doubts(problem)

    bottom = ["--solid", "xy", "--name", "base", "--column", "value=GEOL_BASE", "--transform", "ground_level - value"]
    assert not main([*command, *bottom])
    problem = problem_of(tmp_path, {"base": yaml.safe_load(capsys.readouterr().out)["fields"]["base"] | {"terms": 4}})
    assert in_order(problem.observations["base"].points) == pytest.approx(in_order(points[::6, :2]))
    assert not doubts(problem)


@pytest.mark.parametrize("header", ["Easting,Northing,Level,Su", "x,y,z,Su"])
def test_the_suggested_command_keeps_the_solid(tmp_path, capsys, header):
    (tmp_path / "site.csv").write_text(table(f"Hole,{header}", [(p[0], *p, 50 + i % 4) for i, p in enumerate(POINTS)]))
    assert not main(["fit-field", str(tmp_path / "site.csv"), "--solid", "xyz"])
    assert "--solid xyz --column z=" in capsys.readouterr().out
