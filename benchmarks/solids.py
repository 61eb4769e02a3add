"""Solid models beside scikit-fem's assembly with pyamg, in one run and on one thread.

python benchmarks/solids.py [peers] [large]

A block on a fixed base has a lognormal modulus, and a pressure on a quarter of its top. Times are those of the
processor. A sample's time includes the field, the assembly and the solve, but not the set-up that all samples share.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from common import alone, show

# isort: split
import numpy as np
import pyamg
import scipy
import skfem
from skfem.helpers import ddot, div, sym_grad

from stochfem.core.processes import peak_megabytes
from stochfem.models.elasticity.model import ElasticModel
from stochfem.models.elasticity.outputs import Solution
from stochfem.models.sample import Sample
from stochfem.numerics.fem.mesh import Mesh
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Study
from stochfem.study.validation import validate

Row = dict[str, Any]
Cells = tuple[int, int, int]
# The type of cell, the cells along each axis, the cov, and how many times faster than the peers a sample should be.
BESIDE_PEERS = [
    ("tetra10", (10, 9, 9), 0.3, 6),
    ("hexahedron", (29, 28, 28), 0.3, 8),
    ("tetra10", (10, 9, 9), 1.0, 3),
    ("hexahedron", (29, 28, 28), 1.0, 3),
]
LARGE = [("hexahedron", (46, 46, 46)), ("hexahedron27", (23, 23, 23))]
SAMPLES = 4
PEERS_RESIDUAL = 1e-8


def processor_time(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.process_time()
    result = work(*arguments)
    return time.process_time() - began, result


def tetrahedra(cells: Cells) -> Mesh:
    grid = skfem.MeshTet.init_tensor(*(np.linspace(0, 10, count + 1) for count in cells))
    points, corners = grid.p.T, grid.t.T.astype(int)
    is_inverted = np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]]) < 0
    corners[is_inverted] = corners[is_inverted][:, [1, 0, 2, 3]]
    return Mesh(points, {"tetra": corners}).quadratic()


def block(kind: str, cells: Cells, cov: float) -> tuple[BuiltProblem, ElasticModel, list[Sample]]:
    """The problem, its model, and some random samples."""
    axes = {name: {"breaks": [0, 10], "cells": count} for name, count in zip("xyz", cells, strict=True)}
    field = {"distribution": "lognormal", "mean": 3e7, "cov": cov, "kernel": "exponential", "length": 3, "terms": 100}
    keys = {
        "kind": "solid",
        "mesh": axes | {"elements": "quadratic" if kind == "hexahedron27" else "linear"},
        "materials": [{"E": "E", "nu": 0.3}],
        "supports": [{"at": {"z": 0}, "fix": ["x", "y", "z"]}],
        "loads": [{"pressure": 1e5, "at": {"x": [0, 5], "y": [0, 5], "z": 10}}],
        "outputs": {"w": {"displacement": "-z", "at": [0, 0, 10]}},
    }
    study = validate(Study, {"fields": {"E": field}, "model": keys})
    problem = BuiltProblem(study)
    if kind == "tetra10":
        problem.model = ElasticModel(study.model, study, tetrahedra(cells))
    assert isinstance(problem.model, ElasticModel)
    u = np.random.default_rng(0).standard_normal((SAMPLES, problem.joint.size))
    return problem, problem.model, [problem.sample(x) for x in problem.joint.physical(u)]


def residual(model: ElasticModel, solution: Solution) -> float:
    """The norm of the forces that are out of balance, over that of the loads."""
    loads = model.loads[0](solution.sample)
    internal = model.body.internal_forces(solution.materials.lam, solution.materials.mu, solution.displacements)
    return float(np.linalg.norm((internal - loads)[~model.fixed]) / np.linalg.norm(loads))


def ours(kind: str, cells: Cells, cov: float) -> tuple[Row, ElasticModel, list[Sample]]:
    began = time.process_time()
    problem, model, samples = block(kind, cells, cov)
    model.solve(problem.sample(problem.joint.means))
    row = {"cells": kind, "unknowns": model.fixed.size, "cov": cov, "set-up, s": time.process_time() - began}
    row["sample, s"] = np.mean([processor_time(model.solve, sample)[0] for sample in samples])
    row["residual"] = residual(model, model.solution(samples[0]))
    return row | {"our peak MB": peak_megabytes()}, model, samples


class Peers:
    """The same equations in scikit-fem, with the same Gauss points and a basis that is built once."""

    def __init__(self, model: ElasticModel) -> None:
        self.model = model
        (cells,) = model.body.parts
        cell_type = cells.cell_type
        corners = cells.nodes[:, np.argsort(cell_type.skfem_numbers[: cell_type.corner_count])]
        mesh_type = skfem.MeshTet if cell_type.is_simplex else skfem.MeshHex
        mesh = mesh_type(model.mesh.points[: corners.max() + 1].T.copy(), corners.T.copy(), sort_t=False)
        self.basis = skfem.Basis(mesh, skfem.ElementVector(cell_type.element), intorder=cell_type.gauss_degree)
        points = self.basis.doflocs.T[::3]
        # Our number for each of scikit-fem's nodes.
        self.nodes = scipy.spatial.KDTree(model.mesh.points).query(points)[1]
        self.free = np.flatnonzero(~model.fixed[self.nodes])
        translations = [np.tile(axis, len(points)) for axis in np.eye(3)]
        rotations = [np.cross(axis, points - points.mean(axis=0)).ravel() for axis in np.eye(3)]
        self.rigid_modes = np.column_stack([*translations, *rotations])[self.free]

    def assemble(self, sample: Sample) -> Any:
        lam, mu, _ = (np.resize(values, self.basis.dx.shape) for values in self.model.materials(sample))
        form = skfem.BilinearForm(lambda u, v, _: lam * div(u) * div(v) + 2 * mu * ddot(sym_grad(u), sym_grad(v)))
        return form.assemble(self.basis)[self.free][:, self.free].tobsr((3, 3))

    def solve(self, matrix: Any, sample: Sample) -> np.ndarray:
        load = self.model.loads[0](sample)[self.nodes].ravel()[self.free]
        # These settings are a third quicker than the defaults.
        settings = {"improve_candidates": None, "max_coarse": 200, "coarse_solver": "splu"}
        solver = pyamg.smoothed_aggregation_solver(matrix, B=self.rigid_modes, **settings)
        return np.asarray(solver.solve(load, tol=PEERS_RESIDUAL, accel="cg", maxiter=500))


def beside_peers(kind: str, cells: Cells, cov: float, target: int) -> Row:
    row, model, samples = ours(kind, cells, cov)
    peers = Peers(model)
    times, differences = [], []
    for sample in samples:
        assembly_seconds, matrix = processor_time(peers.assemble, sample)
        solve_seconds, theirs = processor_time(peers.solve, matrix, sample)
        times.append((assembly_seconds, solve_seconds))
        displacements = model.solution(sample).displacements[peers.nodes].ravel()[peers.free]
        differences.append(np.abs(displacements - theirs).max() / np.abs(theirs).max())
    assembly, multigrid = np.mean(times, axis=0)
    row |= {"scikit-fem, s": assembly, "pyamg, s": multigrid, "difference": max(differences)}
    return row | {"times faster": (assembly + multigrid) / row["sample, s"], "target": target}


def large(kind: str, cells: Cells) -> Row:
    return ours(kind, cells, 0.3)[0] | {"target MB": 8000}


def main(parts: list[str]) -> None:
    tables = {"peers": ("One sample", beside_peers, BESIDE_PEERS), "large": ("300,000 unknowns", large, LARGE)}
    for part in parts:
        title, measure, cases = tables[part]
        rows = [alone(measure, *case) for case in cases]
        for row in rows:
            # The process's own peak includes the peers' matrices.
            del row["peak MB"]
        show(title, rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "large"])
