"""Solid models on mesh files against NAFEMS LE10 and against CalculiX."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from helpers import model_of, need_calculix, solve
from solid_files import deck, write_gmsh
from solid_meshes import as_solid_kind, cube

from stochfem.models.sample import Sample
from stochfem.numerics.fem.boxes import box_mesh, graded_axis


def thick_plate(kind, cells):
    """A quarter of the plate between two ellipses, from a box whose x runs outwards and whose y runs around."""
    outwards, around, through = cells
    axes = graded_axis([0, 1], [outwards], [4]), graded_axis([0, np.pi / 2], [around], [4])
    box = as_solid_kind(box_mesh(*axes, np.linspace(-0.3, 0.3, through + 1)), kind)
    share, angle, z = box.points.T
    return replace(
        box, points=np.column_stack([(2 + 1.25 * share) * np.cos(angle), (1 + 1.75 * share) * np.sin(angle), z])
    )


@pytest.mark.parametrize(
    ("kind", "cells", "file"), [("hexahedron20", (12, 16, 8), "plate.inp"), ("tetra10", (8, 10, 6), "plate.msh")]
)
def test_nafems_le10(tmp_path, kind, cells, file):
    """The thick elliptical plate under 1 MPa has a stress of -5.38 MPa along y at its point D."""
    mesh = thick_plate(kind, cells)
    names = {"upper": "top", "outer": "right", "CD": "front", "AB": "back"}
    surfaces = {name: mesh.groups[side].nodes for name, side in names.items()}
    lines = {"midline": surfaces["outer"][np.abs(mesh.points[surfaces["outer"], 2]) < 1e-9]}
    if file.endswith(".msh"):
        write_gmsh(tmp_path / file, mesh, surfaces, lines)
    else:
        (tmp_path / file).write_text(deck(mesh, surfaces, lines))
    supports = {"CD": "y", "AB": "x", "outer": ["x", "y"], "midline": "z"}
    model = {
        "kind": "solid",
        "mesh": file,
        "materials": [{"E": 210e3, "nu": 0.3}],
        "supports": [{"at": name, "fix": axes} for name, axes in supports.items()],
        "loads": [{"pressure": 1, "at": "upper"}],
        "outputs": {"D": {"stress": "yy", "at": [2, 0, 0.3]}},
    }
    stress = solve(model, tmp_path)["D"]
    assert stress == pytest.approx(-5.38, rel=0.01)


STEP = """*MATERIAL, NAME=soil
*ELASTIC
1000, 0.3
*DENSITY
2
*SOLID SECTION, ELSET=body, MATERIAL=soil
*STEP
*STATIC
*BOUNDARY
base, 1, 3
*DSLOAD
side, P, 5
*DLOAD
body, GRAV, 10, 0, 0, -1
*CLOAD
tip, 2, 0.7
*NODE PRINT, NSET=all
U
*END STEP
"""


@pytest.mark.parametrize("kind", ["tetra", "tetra10", "hexahedron", "hexahedron20"])
def test_one_deck_gives_the_displacements_of_calculix(tmp_path, kind):
    """A distorted block under its weight, a pressure and a force. CalculiX prints seven digits."""
    need_calculix()
    mesh = cube(kind, 3, distortion=0.2)
    sets = {"base": mesh.groups["bottom"].nodes, "tip": np.flatnonzero((mesh.points == 1).all(axis=1))}
    (tmp_path / "block.inp").write_text(deck(mesh, {"side": mesh.groups["left"].nodes}, sets) + STEP)
    subprocess.run(["ccx", "block"], cwd=tmp_path, check=True, capture_output=True, timeout=120)
    rows = [line.split() for line in (tmp_path / "block.dat").read_text().splitlines()]
    expected = np.array([row[1:] for row in rows if len(row) == 4 and row[0].isdigit()], dtype=float)
    model = model_of(
        {
            "kind": "solid",
            "mesh": "block.inp",
            "materials": [{"E": 1000, "nu": 0.3, "weight": 20}],
            "supports": [{"at": "base", "fix": ["x", "y", "z"]}],
            "loads": [{"pressure": 5, "at": "side"}, {"force": [0, 0.7, 0], "at": "tip"}],
            "outputs": {axis: {"displacement": axis, "along": "all"} for axis in "xyz"},
        },
        tmp_path,
    )
    outputs = model.solve(Sample({}))
    displacements = np.column_stack([outputs[axis] for axis in "xyz"])
    assert displacements == pytest.approx(expected, rel=1e-6, abs=1e-10)
