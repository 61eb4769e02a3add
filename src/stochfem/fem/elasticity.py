"""Plane linear elasticity, a(u, v) = integral of lambda div u div v + 2 mu eps(u) : eps(v).

Node i has the unknowns 2 i (along x) and 2 i + 1 (along y). Material values are given at all the Gauss points.
"""

import numpy as np
import scipy

from stochfem.arrays import Array
from stochfem.errors import InputError
from stochfem.fem.elements import Elements, elements_of
from stochfem.fem.mesh import Mesh
from stochfem.fem.system import AffineSystem, Contributions


def lame(young: Array, poisson: Array, plane_stress: bool) -> tuple[Array, Array]:
    """lambda and mu; in plane stress, the lambda that remains once the stress across the plane is eliminated."""
    mu = young / (2 * (1 + poisson))
    return 2 * mu * poisson / (1 - poisson if plane_stress else 1 - 2 * poisson), mu


def _contributions(part: Elements) -> Contributions:
    """The element matrices for a unit lambda, and for a unit mu, at each Gauss point."""
    gradients = [shape[0].grad for shape in part.basis.basis]
    rows, columns = np.triu_indices(2 * len(gradients))
    matrices = np.empty((len(part.nodes), len(rows), part.basis.dx.shape[1], 2))
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
        u, a, v, b = gradients[row // 2], row % 2, gradients[column // 2], column % 2
        matrices[:, entry, :, 0] = u[a] * v[b] * part.basis.dx
        matrices[:, entry, :, 1] = (u[b] * v[a] + (a == b) * (u[0] * v[0] + u[1] * v[1])) * part.basis.dx
    dofs = (2 * part.nodes[:, :, None] + [0, 1]).reshape(len(part.nodes), -1)
    return Contributions(dofs, matrices.reshape(len(part.nodes), len(rows), -1))


def require_held(mesh: Mesh, fixed: Array) -> None:
    """Refuse supports, shape (nodes, 2), under which a connected part of the mesh can move as a rigid body."""
    if fixed.all():
        raise InputError("the supports hold every node, so nothing can move; name only the held edges")
    sides, count = mesh.sides, len(mesh.points)
    links = (np.repeat(sides[:, 0], sides.shape[1]), sides.ravel())
    graph = scipy.sparse.coo_array((np.ones(sides.size), links), shape=(count, count))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    pieces = np.unique(labels[sides[:, 0]])
    for label in pieces:
        points, held = mesh.points[labels == label], fixed[labels == label]
        x, y = ((points - points.mean(axis=0)) / np.ptp(points, axis=0).max()).T
        turns = any(len(arm) and np.ptp(arm) > 1e-7 for arm in (y[held[:, 0]], x[held[:, 1]]))
        free = [f"slide along {axis}" for axis, on in zip("xy", held.any(axis=0), strict=True) if not on]
        if free or not turns:
            centre = ", ".join(f"{value:.6g}" for value in points.mean(axis=0))
            what = (
                "the structure" if len(pieces) == 1 else f"the part of the mesh around ({centre}), joined to no other,"
            )
            raise InputError(f"the supports leave a mechanism: {what} can {(free or ['rotate'])[0]}; add a support")


class PlaneElasticity:
    """`points` are the Gauss points, `cells` the cell of each, and `volumes` takes a body force there to the nodes."""

    def __init__(self, mesh: Mesh, fixed: Array) -> None:
        require_held(mesh, fixed)
        self.parts = elements_of(mesh)
        self.points = np.concatenate([part.points.reshape(-1, 2) for part in self.parts])
        self.cells = np.concatenate(
            [np.repeat(part.first + np.arange(len(part.nodes)), part.points.shape[1]) for part in self.parts]
        )
        self.volumes = scipy.sparse.hstack([self._volumes(part, len(mesh.points)) for part in self.parts], format="csr")
        self.system = AffineSystem(
            [_contributions(p) for p in self.parts], fixed.ravel(), mesh.points.repeat(2, axis=0)
        )

    @staticmethod
    def _volumes(part: Elements, nodes: int) -> "scipy.sparse.coo_array":
        dx = part.basis.dx
        entries = np.array([np.asarray(shape[0]) * dx for shape in part.basis.basis])
        rows, columns = np.broadcast_arrays(part.nodes.T[:, :, None], np.arange(dx.size).reshape(dx.shape))
        return scipy.sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(nodes, dx.size))

    def solve(self, lam: Array, mu: Array, forces: Array) -> Array:
        """Displacements, shape (nodes, 2), under nodal forces of that shape, per unit thickness."""
        values = np.empty((len(self.points), 2))
        values[:, 0], values[:, 1] = lam, mu
        return self.system.solve(values.ravel(), forces.ravel()).reshape(-1, 2)


def stresses(gradient: Array, lam: Array, mu: Array, plane_stress: bool) -> dict[str, Array]:
    """Stress components, tension positive, from displacement gradients of shape (points, 2, 2)."""
    volumetric = lam * (gradient[:, 0, 0] + gradient[:, 1, 1])
    xx, yy = volumetric + 2 * mu * gradient[:, 0, 0], volumetric + 2 * mu * gradient[:, 1, 1]
    xy, zz = mu * (gradient[:, 0, 1] + gradient[:, 1, 0]), volumetric * (not plane_stress)
    mises = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
    return {"xx": xx, "yy": yy, "xy": xy, "zz": zz, "mises": mises}
