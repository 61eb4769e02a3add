"""Studies in three dimensions whose exact solution is known, as in `exact_problems.py`. Each has one output, y.

The closed forms are those of Timoshenko and Goodier (the bent bar, the thick cylinder and sphere), Pavlovsky (the dam
and the sheet pile) and Thiem (the well). The other values come from far finer meshes, as their docstrings say.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations

import exact_problems as plane
import numpy as np
from exact_problems import Exact, Study
from scipy.special import ndtr

from stochfem.core.arrays import Array
from stochfem.numerics.fem.boxes import box_mesh, graded_axis
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Mesh

_ABAQUS_TYPES = {"tetra": "C3D4", "tetra10": "C3D10", "hexahedron": "C3D8", "hexahedron20": "C3D20"}
_ROLLERS = [{"at": {axis: 0}, "fix": axis} for axis in "xyz"]


def _axis(breaks: list[float], cells: list[int], grading: list[float] | None = None) -> Study:
    return {"breaks": breaks, "cells": cells, "grading": grading or [1] * len(cells)}


def _as_tetrahedra(bricks: Array) -> Array:
    """Six around the main diagonal of each brick."""
    corners = CELL_TYPES["hexahedron"].shape.corners
    pieces = []
    for axes in permutations(range(3)):
        steps = np.eye(3, dtype=int)[list(axes)]
        nodes = [corners.index(tuple(point)) for point in np.cumsum([[0, 0, 0], *steps], axis=0)]
        pieces.append(nodes if np.linalg.det(steps) > 0 else [nodes[1], nodes[0], *nodes[2:]])
    return np.asarray(bricks[:, pieces].reshape(-1, 4))


def deck(kind: str, axes: list[Study], mapping: Callable[..., Array] = lambda *xyz: np.array(xyz)) -> str:
    """An Abaqus deck of a box that is bent by the mapping, with a set of nodes for each of the box's sides."""
    box = box_mesh(*(graded_axis(**axis) for axis in axes))
    mesh = Mesh(box.points, {"tetra": _as_tetrahedra(box.cells["hexahedron"])}) if kind.startswith("tetra") else box
    mesh = mesh if CELL_TYPES[kind].is_linear else mesh.quadratic()
    cells = next(iter(mesh.cells.values()))[:, : CELL_TYPES[kind].node_count]
    points = mesh.points[: cells.max() + 1]
    lines = ["*NODE"]
    lines += [f"{i + 1}, {x:.12f}, {y:.12f}, {z:.12f}" for i, (x, y, z) in enumerate(mapping(*points.T).T)]
    lines.append(f"*ELEMENT, TYPE={_ABAQUS_TYPES[kind]}")
    lines += [", ".join(map(str, [i + 1, *cell + 1])) for i, cell in enumerate(cells)]
    for axis, names in enumerate([("left", "right"), ("front", "back"), ("bottom", "top")]):
        for name, end in zip(names, box.box[axis], strict=True):
            lines += [f"*NSET, NSET={name}", *map(str, 1 + np.flatnonzero(np.isclose(points[:, axis], end)))]
    return "\n".join([*lines, ""])


def _on_mesh(problem: Exact, kind: str, axes: list[Study], *mapping: Callable[..., Array]) -> Exact:
    """The kinds "linear" and "quadratic" are boxes of the study file. The others are written to a deck."""
    is_box = kind in ("linear", "quadratic")
    mesh = dict(zip("xyz", axes, strict=True), elements=kind) if is_box else "mesh.inp"
    model = problem.study["model"] | {"mesh": mesh}
    model["kind"] = "flow" if model["kind"] == "flow" else "solid"
    files = {} if is_box else {"mesh.inp": deck(kind, axes, *mapping)}
    return replace(problem, study=problem.study | {"model": model}, files=files)


def _with_fixed_ratio(model: Study, nu: float, exact: float) -> Exact:
    """An elastic problem whose exact output is known for one Poisson's ratio."""
    return plane.elastic(model, (nu - 1e-6, nu + 1e-6), lambda ratios: exact + 0 * ratios)


def _revolved(radius: Array, angle: Array, z: Array) -> Array:
    return np.array([radius * np.cos(angle), radius * np.sin(angle), z])


def stiffening_column(kind: str, cells: int) -> Exact:
    """A confined column whose modulus grows tenfold with depth."""
    model = {
        "materials": [{"E": "E*(10 - 9*z)", "nu": "nu"}],
        "supports": [*_ROLLERS, {"at": "right", "fix": "x"}, {"at": "back", "fix": "y"}],
        "loads": [{"pressure": "p", "at": "top"}],
        "outputs": {"y": {"displacement": "-z", "mean": "top"}},
    }
    problem = plane.elastic(model, (0.1, 0.4), lambda nu: np.log(10) / 9 * (1 + nu) * (1 - 2 * nu) / (1 - nu))
    return _on_mesh(problem, kind, [_axis([0, 0.5], [2])] * 2 + [_axis([0, 1], [cells])])


def bent_bar(kind: str, along: int, across: int) -> Exact:
    """Half of a bar under a constant moment, in which linear cells lock."""
    model = {
        "supports": [*_ROLLERS[:2], {"at": [0, 0, 0], "fix": "z"}],
        "loads": [{"traction": ["p*z", 0, 0], "at": "right"}],
        "outputs": {"y": {"displacement": "-z", "at": [10, 0, 0]}},
    }
    axes = [_axis([0, 10], [along]), _axis([0, 0.5], [2]), _axis([-0.5, 0.5], [across])]
    return _on_mesh(plane.elastic(model, (0.1, 0.4), lambda nu: 50 + 0 * nu), kind, axes)


def thick_cylinder(kind: str, around: int, across: int, poisson: tuple[float, float], stress: bool = False) -> Exact:
    model = {
        "supports": [*_ROLLERS, {"at": "top", "fix": "z"}],
        "loads": [{"pressure": "p", "at": "left"}],
        "outputs": {"y": {**({"stress": "yy"} if stress else {"displacement": "x"}), "at": [1, 0, 0]}},
    }
    problem = plane.elastic(model, poisson, (lambda nu: 1.25 + 0 * nu) if stress else plane.bore)
    axes = [_axis([1, 3], [across], [2]), _axis([0, np.pi / 2], [around]), _axis([0, 0.6], [2])]
    return _on_mesh(problem, kind, axes, _revolved)


def square_on_layer(kind: str, under: int, beside: int, down: int) -> Exact:
    """A quarter of a flexible square of side 2 on a layer of depth 2, for which wE/(qB) = 0.650 at the centre.

    The further digits are those of quadratic meshes with 4 and 6 cells under it, which agree to 5e-5.
    """
    model = {
        "supports": [*_ROLLERS[:2], {"at": "bottom", "fix": ["x", "y", "z"]}],
        "loads": [{"pressure": "p", "at": {"group": "top", "x": [0, 1], "y": [0, 1]}}],
        "outputs": {"y": {"displacement": "-z", "at": [0, 0, 0]}},
    }
    plan = _axis([0, 1, 8], [under, beside], [1, 8])
    return _on_mesh(_with_fixed_ratio(model, 0.3, 1.29996), kind, [plan, plan, _axis([-2, 0], [down], [0.4])])


def clamped_slice(kind: str, along: int, across: int, nu: float) -> Exact:
    """A cantilever under a pressure, in plane strain. Its values are extrapolated from finely graded plane meshes."""
    model = {
        "supports": [{"at": "left", "fix": ["x", "z"]}, {"at": "front", "fix": "y"}, {"at": "back", "fix": "y"}],
        "loads": [{"pressure": "p", "at": "top"}],
        "outputs": {"y": {"displacement": "-z", "mean": "right"}},
    }
    axes = [_axis([0, 4], [along]), _axis([0, 0.5], [2]), _axis([0, 1], [across])]
    return _on_mesh(_with_fixed_ratio(model, nu, {0.3: 373.430, 0.49: 312.184}[nu]), kind, axes)


def _upright(problem: Exact, kind: str, axes: list[Study], inlet: object, outlet: object) -> Exact:
    """A slice of unit width of a plane problem of seepage."""
    model = problem.study["model"] | {
        "boundaries": [{"head": 11, "at": inlet}, {"head": 10, "at": outlet}],
        "outputs": {"y": {"value": "discharge", "at": outlet}},
    }
    return _on_mesh(replace(problem, study=problem.study | {"model": model}), kind, axes)


def dam(kind: str, cells: int) -> Exact:
    x = _axis([-5.5, -0.5, 0.5, 5.5], [2 * cells, cells, 2 * cells], [0.2, 1, 5])
    sides = [{"group": "top", "x": ends} for ends in ([-5.5, -0.5], [0.5, 5.5])]
    return _upright(plane.dam(cells), kind, [x, _axis([0, 1], [2]), _axis([-1, 0], [cells])], *sides)


def _isotropic_flow(inlet: object, outlet: object, discharge: float) -> Exact:
    model = {
        "kind": "flow",
        "materials": [{"K": "K"}],
        "boundaries": [{"head": 11, "at": inlet}, {"head": 10, "at": outlet}],
        "outputs": {"y": {"value": "discharge", "at": outlet}},
    }
    study = {"inputs": {"K": plane.lognormal(0.3)}, "model": model}
    return Exact(study, 1, lambda u: discharge * plane.of_scores(u[:, 0], 0.3))


def well(kind: str, around: int, across: int) -> Exact:
    axes = [_axis([1, 20], [across], [5]), _axis([0, np.pi / 2], [around]), _axis([0, 2], [2])]
    return _on_mesh(_isotropic_flow("right", "left", np.pi / np.log(20)), kind, axes, _revolved)


def rough_column(kind: str, cells: int, terms: int, kernel: str) -> Exact:
    """A confined column whose modulus is a random field along its height."""
    problem = plane.rough_column(cells, terms, kernel)
    model = problem.study["model"] | {
        "supports": [*_ROLLERS, {"at": "right", "fix": "x"}, {"at": "back", "fix": "y"}],
        "outputs": {"y": {"displacement": "-z", "mean": "top"}},
    }
    study = {"fields": {"E": problem.study["fields"]["E"] | {"axes": "z"}}, "model": model}
    return _on_mesh(replace(problem, study=study), kind, [_axis([0, 0.2], [2])] * 2 + [_axis([0, 1], [cells])])


def _on_sphere(radius: Array, u: Array, v: Array) -> Array:
    """A twenty-fourth of a sphere. Its sides lie in the planes y = 0, z = 0, y = x and z = x."""
    directions = np.array([np.ones_like(u), np.tan(u), np.tan(v)])
    return np.asarray(radius * directions / np.linalg.norm(directions, axis=0))


def _shell(around: int, across: int) -> list[Study]:
    return [_axis([1, 3], [across], [3]), *[_axis([0, np.pi / 4], [around])] * 2]


def thick_sphere(kind: str, around: int, across: int, poisson: tuple[float, float], stress: bool = False) -> Exact:
    """Radii 1 and 3. The oblique sides carry the exact hoop stress, since no roller can hold them."""
    hoop = "-p*(1 + 13.5/(x**2 + y**2 + z**2)**1.5)/26"
    model = {
        "supports": [*_ROLLERS[1:], {"at": [3, 0, 0], "fix": "x"}],
        "loads": [{"pressure": "p", "at": "left"}, {"pressure": hoop, "at": "back"}, {"pressure": hoop, "at": "top"}],
        "outputs": {"y": {**({"stress": "yy"} if stress else {"displacement": "x"}), "at": [1, 0, 0]}},
    }

    def exact(nu: Array) -> Array:
        inner, outer = (((1 - 2 * nu) * r + 13.5 * (1 + nu) / r**2) / 26 for r in (1, 3))
        return 14.5 / 26 + 0 * nu if stress else inner - outer

    return _on_mesh(plane.elastic(model, poisson, exact), kind, _shell(around, across), _on_sphere)


def spherical_flow(kind: str, around: int, across: int) -> Exact:
    return _on_mesh(_isotropic_flow("right", "left", np.pi / 4), kind, _shell(around, across), _on_sphere)


def sheet_pile(kind: str, cells: int) -> Exact:
    axes = [_axis([0, 6], [3 * cells], [10]), _axis([0, 1], [2]), _axis([-1, -0.25, 0], [2 * cells, cells])]
    return _upright(plane.sheet_pile(cells), kind, axes, {"group": "left", "z": [-1, -0.25]}, "top")


def stiff_strip(kind: str, cells: int) -> Exact:
    """A strip footing that is 100 times as stiff as its soil. Its value is extrapolated from fine plane meshes."""
    model = {
        "materials": [{"E": "E", "nu": "nu"}, {"region": "pad", "E": "100*E", "nu": 0.2}],
        "supports": [
            *_ROLLERS[:2],
            {"at": "right", "fix": "x"},
            {"at": {"y": 1}, "fix": "y"},
            {"at": "bottom", "fix": ["x", "z"]},
        ],
        "loads": [{"pressure": "p", "at": "pad.top"}],
        "outputs": {"y": {"displacement": "-z", "mean": "pad.top"}},
    }
    axes = [_axis([0, 1, 6], [cells, 2 * cells], [1, 6]), _axis([0, 1], [2]), _axis([-3, 0], [2 * cells], [0.25])]
    problem = _on_mesh(_with_fixed_ratio(model, 0.3, 1.53241), kind, axes)
    problem.study["model"]["mesh"]["blocks"] = {"pad": {"x": [0, 1], "y": [0, 1], "height": 0.5}}
    return problem


def layered_column(kind: str, cells: int) -> Exact:
    """A confined column with a random boundary to a layer that is five times as stiff, and stiffens with depth."""
    problem = stiffening_column(kind, cells)
    materials = [{"E": "E", "nu": 0, "bottom": "level"}, {"E": "5*E*(2 - z)", "nu": 0}]
    inputs = {"E": plane.lognormal(0.2), "p": 1, "level": {"distribution": "uniform", "lower": 0.3, "upper": 0.7}}

    def exact(u: Array) -> Array:
        level = 0.3 + 0.4 * ndtr(u[:, 1])
        return np.asarray((1 - level + np.log(2 / (2 - level)) / 5) / plane.of_scores(u[:, 0], 0.2))

    study = {"inputs": inputs, "model": problem.study["model"] | {"materials": materials}}
    return Exact(study, 2, exact, problem.files)


def rough_strata(kind: str, cells: int, terms: int) -> Exact:
    """Flow across a conductivity that is a random field along it."""
    axes = [_axis([0, 1], [cells]), *[_axis([0, 1], [2])] * 2]
    return _upright(plane.rough_strata(cells, terms), kind, axes, "left", "right")


# The rules of the budget were chosen with these problems.
FIRST_HALF = {
    "column": stiffening_column("linear", 6),
    "column_tetra10": stiffening_column("tetra10", 2),
    "bar": bent_bar("linear", 12, 4),
    "bar_tetra": bent_bar("tetra", 12, 4),
    "cylinder": thick_cylinder("hexahedron", 6, 4, (0.2, 0.35)),
    "cylinder_tetra": thick_cylinder("tetra", 6, 4, (0.2, 0.35)),
    "cylinder_tetra10": thick_cylinder("tetra10", 4, 3, (0.2, 0.35)),
    "cylinder_undrained": thick_cylinder("hexahedron", 6, 4, (0.495, 0.499)),
    "cylinder_stress": thick_cylinder("hexahedron20", 6, 4, (0.2, 0.35), stress=True),
    "square": square_on_layer("linear", 2, 4, 4),
    "square_quadratic": square_on_layer("quadratic", 2, 4, 3),
    "square_tetra10": square_on_layer("tetra10", 2, 4, 3),
    "clamped": clamped_slice("linear", 16, 4, 0.3),
    "clamped_tetra10": clamped_slice("tetra10", 12, 3, 0.3),
    "clamped_undrained": clamped_slice("quadratic", 12, 4, 0.49),
    "dam": dam("linear", 6),
    "dam_quadratic": dam("quadratic", 4),
    "dam_tetra10": dam("tetra10", 4),
    "well_tetra": well("tetra", 4, 6),
    "rough_column": rough_column("linear", 8, 3, "exponential"),
}
# These were written after the rules were fixed.
SECOND_HALF = {
    "sphere": thick_sphere("hexahedron", 3, 6, (0.2, 0.35)),
    "sphere_tetra": thick_sphere("tetra", 4, 6, (0.2, 0.35)),
    "sphere_tetra10": thick_sphere("tetra10", 2, 4, (0.2, 0.35)),
    "sphere_undrained": thick_sphere("hexahedron20", 2, 4, (0.49, 0.499)),
    "sphere_stress": thick_sphere("tetra10", 3, 6, (0.2, 0.35), stress=True),
    "sphere_stress_linear": thick_sphere("hexahedron", 4, 8, (0.2, 0.35), stress=True),
    "spherical_flow": spherical_flow("hexahedron", 3, 5),
    "spherical_flow_tetra10": spherical_flow("tetra10", 2, 3),
    "sheet_pile": sheet_pile("linear", 3),
    "sheet_pile_quadratic": sheet_pile("quadratic", 2),
    "sheet_pile_tetra": sheet_pile("tetra", 4),
    "sheet_pile_hexahedron20": sheet_pile("hexahedron20", 3),
    "strip": stiff_strip("linear", 3),
    "strip_finer": stiff_strip("linear", 4),
    "strip_quadratic": stiff_strip("quadratic", 3),
    "layers": layered_column("linear", 7),
    "layers_tetra10": layered_column("tetra10", 4),
    "strata": rough_strata("linear", 10, 4),
    "strata_quadratic": rough_strata("quadratic", 6, 8),
    "smoother_column_tetra": rough_column("tetra", 12, 4, "matern32"),
}
