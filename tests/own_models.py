"""Functions of scikit-fem that solve -div(k grad u) = f on a unit box, and the exact moments of their outputs.

Without a field, f = q pi^2 d prod sin(pi x_i) and u = 0 on the boundary, so that u = q / k prod sin(pi x_i).
With a field k(x), a unit flux enters at x = 1 and leaves at x = 0, so that u(1) is q times the integral of 1 / k.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import quad

SOURCE = """
import numpy as np
from skfem import *
from skfem.helpers import dot, grad

ELEMENTS = {
    "line": (ElementLineP1, ElementLineP2),
    "triangle": (ElementTriP1, ElementTriP2),
    "quad": (ElementQuad1, ElementQuad2),
    "tetra": (ElementTetP1, ElementTetP2),
    "hexahedron": (ElementHex1, ElementHex2),
}


def basis_of(mesh, order):
    [element] = [pair[int(order) - 1] for pair in ELEMENTS.values() if pair[0].refdom is mesh.refdom]
    return Basis(mesh, element(), intorder=4)


def stiffness(basis, k):
    return BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v))).assemble(basis, k=k)


def sines(mesh, k, q, order):
    basis = basis_of(mesh, order)
    f = LinearForm(lambda v, w: q * np.pi**2 * mesh.dim() * np.sin(np.pi * w.x).prod(axis=0) * v).assemble(basis)
    u = solve(*condense(stiffness(basis, k), f, D=basis.get_dofs()))
    at_points = basis.interpolate(u)
    slope = np.linalg.norm(at_points.grad, axis=0)
    return {
        "volume": (at_points.value * basis.dx).sum(),
        "energy": f @ u / q,
        "point": (basis.probes(np.full((mesh.dim(), 1), 0.3)) @ u)[0],
        "peak": slope.max(),
        "u": u[basis.nodal_dofs[0]],
        "flux": (at_points.grad[0] * basis.dx).sum(axis=1) / basis.dx.sum(axis=1),
    }


def layers(mesh, k, q, order):
    basis = basis_of(mesh, order)
    f = LinearForm(lambda v, w: grad(v)[0]).assemble(basis)
    conductivity = k(basis.global_coordinates().value) if callable(k) else k[:, None] + 0 * basis.dx
    u = solve(*condense(stiffness(basis, conductivity), q * f, D=basis.get_dofs(lambda x: x[0] == 0)))
    return {"end": f @ u}


def point_source(mesh, k, q, order):
    basis = basis_of(mesh, order)
    f = 1.0 * (np.abs(basis.doflocs - 0.5).max(axis=0) < 1e-9)
    u = solve(*condense(stiffness(basis, k), q * f, D=basis.get_dofs()))
    slope = np.linalg.norm(basis.interpolate(u).grad, axis=0).mean(axis=1)
    return {"under": f @ u, "u": u[basis.nodal_dofs[0]], "slope": slope}
"""
K_COV = 0.2
Q_COV = 0.1
FIELD_COV = 0.4
LENGTH = 0.3


class Case(NamedTuple):
    function: str
    axes: int
    order: int
    cells: int
    simplices: bool = False
    at_cells: bool = False

    @property
    def name(self):
        kind = "file" if self.simplices else "box"
        return f"{self.function} {self.axes}D order{self.order} {kind} {self.cells}" + " at_cells" * self.at_cells


CASES = [
    *(Case("sines", 1, order, cells) for order in (1, 2) for cells in (4, 9)),
    *(Case("sines", 2, order, 6, simplices) for order in (1, 2) for simplices in (False, True)),
    *(Case("sines", 3, order, cells, True) for order in (1, 2) for cells in (2, 4)),
    Case("sines", 3, 1, 4),
    Case("sines", 3, 2, 4),
    Case("sines", 3, 1, 9),
    *(Case("layers", 1, order, 8) for order in (1, 2)),
    Case("layers", 1, 1, 8, at_cells=True),
    Case("layers", 2, 1, 6, True),
    Case("layers", 2, 2, 4),
    Case("layers", 3, 1, 4),
    Case("layers", 3, 2, 2, True),
    Case("point_source", 2, 1, 4),
    Case("point_source", 2, 2, 4, True),
    Case("point_source", 3, 1, 4),
    Case("point_source", 3, 1, 4, True),
]


def write_mesh(case, folder):
    import meshio
    from skfem import MeshTet, MeshTri

    mesh = (MeshTri if case.axes == 2 else MeshTet).init_tensor(*[np.linspace(0, 1, case.cells + 1)] * case.axes)
    cells = mesh.oriented().t.T
    points = np.pad(mesh.p.T, [(0, 0), (0, 3 - case.axes)])
    tags = {key: [np.ones(len(cells), dtype=int)] for key in ("gmsh:physical", "gmsh:geometrical")}
    written = meshio.Mesh(points, [("triangle" if case.axes == 2 else "tetra", cells)], cell_data=tags)
    meshio.write(folder / "box.msh", written, "gmsh22", binary=False)
    return {"file": "box.msh"}


def write_study(case, folder, **model):
    """Write the case's function and mesh, and return its study."""
    (folder / "model.py").write_text(SOURCE)
    box = {axis: {"breaks": [0, 1], "cells": case.cells} for axis in "xyz"[: case.axes]}
    study = {
        "inputs": {"q": {"distribution": "lognormal", "mean": 1, "cov": Q_COV}, "order": case.order},
        "model": {
            "kind": "python",
            "function": f"model.py:{case.function}",
            "mesh": write_mesh(case, folder) if case.simplices else box,
            "outputs": list(exact_moments(case)),
            **model,
        },
        "design": {"size": 60 if case.function == "layers" else 24},
    }
    k = {"distribution": "lognormal", "mean": 1, "cov": K_COV}
    if case.function != "layers":
        study["inputs"]["k"] = k
        return study
    if case.at_cells:
        study["model"]["points"] = {"k": "cells"}
    field = {"cov": FIELD_COV, "kernel": "exponential", "length": LENGTH, "terms": 3, "domain": [[0, 1]]}
    return study | {"fields": {"k": k | field}}


def exact_moments(case):
    """The mean and the std of each scalar output. Those of one without a limit are infinite."""
    if case.function == "point_source":
        return {"under": (np.inf, np.inf)}
    if case.function == "layers":
        mean = 1 + FIELD_COV**2
        second = mean**2 * quad(lambda r: 2 * (1 - r) * mean ** np.exp(-r / LENGTH), 0, 1)[0]
        return {"end": (mean, np.sqrt((1 + Q_COV**2) * second - mean**2))}
    mean = 1 + K_COV**2
    std = mean * np.sqrt((1 + K_COV**2) * (1 + Q_COV**2) - 1)
    factors = {
        "volume": (2 / np.pi) ** case.axes,
        "energy": np.pi**2 * case.axes / 2**case.axes,
        "point": np.sin(0.3 * np.pi) ** case.axes,
        "peak": np.pi,
    }
    return {name: (factor * mean, factor * std) for name, factor in factors.items()}
