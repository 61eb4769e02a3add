"""Plane linear elasticity, a(u, v) = integral of lambda div u div v + 2 mu eps(u) : eps(v).

Node i has the unknowns 2 i (along x) and 2 i + 1 (along y). Material values are given at all the Gauss points. In a
body of revolution x is the radius, the strain across the plane is u_x / x, and every integral is over the full circle.
"""

from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, Quantity
from stochfem.core.errors import InputError
from stochfem.numerics.fem.elements import Cells, Elements
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, Contributions


def lame(young: Array, poisson: Array, plane_stress: bool) -> tuple[Array, Array]:
    """lambda and mu; in plane stress, the lambda that remains once the stress across the plane is eliminated."""
    mu = young / (2 * (1 + poisson))
    return 2 * mu * poisson / (1 - poisson if plane_stress else 1 - 2 * poisson), mu


def _hoops(part: Elements) -> Array:
    """The hoop strain for a unit radial displacement of each node, shape (nodes, cells, points)."""
    return np.asarray(np.array([np.asarray(shape[0]) for shape in part.basis.basis]) / part.points[..., 0])


def _contributions(part: Elements, ratios: Array | None, revolved: bool) -> Contributions:
    """The element matrices for a unit lambda and a unit mu at each Gauss point; given their ratio, for mu alone."""
    gradients, dx = [shape[0].grad for shape in part.basis.basis], part.dx
    hoops = _hoops(part) if revolved else None
    rows, columns = np.triu_indices(2 * len(gradients))
    matrices = np.empty((len(dx), dx.shape[1], 2 if ratios is None else 1, len(rows)))
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
        u, a, v, b = gradients[row // 2], row % 2, gradients[column // 2], column % 2
        same_axis = u[0] * v[0] + u[1] * v[1] if a == b else 0
        volume, shear = u[a] * v[b] * dx, (u[b] * v[a] + same_axis) * dx
        if hoops is not None:
            first, second = (hoops[k // 2] if k % 2 == 0 else 0 for k in (row, column))
            volume, shear = (u[a] + first) * (v[b] + second) * dx, shear + 2 * first * second * dx
        matrices[..., entry] = np.stack(
            [volume, shear] if ratios is None else [ratios.reshape(dx.shape) * volume + shear], axis=-1
        )
    dofs = (2 * part.nodes[:, :, None] + [0, 1]).reshape(len(dx), -1)
    return Contributions(dofs, matrices.reshape(len(dx), -1, len(rows)))


def require_held(mesh: Mesh, fixed: Array, revolved: bool) -> None:
    """Refuse supports, shape (nodes, 2), under which a connected part of the mesh can move as a rigid body."""
    if fixed.all():
        raise InputError("the supports hold every node, so nothing can move; name only the held edges")
    labels = mesh.bodies()
    pieces = np.unique(labels[mesh.sides[:, 0]])
    for label in pieces:
        points, held = mesh.points[labels == label], fixed[labels == label]
        x, y = ((points - points.mean(axis=0)) / np.ptp(points, axis=0).max()).T
        turns = any(len(arm) and np.ptp(arm) > 1e-7 for arm in (y[held[:, 0]], x[held[:, 1]]))
        free = [f"slide along {axis}" for axis, on in zip("xy", held.any(axis=0), strict=True) if not on]
        if revolved:
            # A ring can neither widen nor turn without straining.
            free, turns = [] if held[:, 1].any() else ["slide along y"], True
        if free or not turns:
            centre = ", ".join(f"{value:.6g}" for value in points.mean(axis=0))
            what = (
                "the structure" if len(pieces) == 1 else f"the part of the mesh around ({centre}), joined to no other,"
            )
            remedy = "add a support"
            if len(pieces) > 1:
                remedy += ", or join the parts (in Gmsh: Coherence, and a Physical Surface for each; "
                remedy += "in Abaqus/CAE: merge the instances, as a tie is not read)"
            raise InputError(f"the supports leave a mechanism: {what} can {(free or ['rotate'])[0]}; {remedy}")


class PlaneElasticity(Cells):
    """Setting `ratios` to lambda / mu at the Gauss points, where no run changes it, halves the work of assembly."""

    def __init__(self, mesh: Mesh, fixed: Array, revolved: bool = False) -> None:
        super().__init__(mesh, revolved)
        self._fixed = fixed.copy()
        if revolved:
            self._fixed[mesh.points[:, 0] <= mesh.tolerance, 0] = True
        self.ratios: Array | None = None

    @cached_property
    def system(self) -> AffineSystem:
        ratios = [None] * len(self.parts) if self.ratios is None else self.by_part(self.ratios)
        parts = [_contributions(*pair, self.revolved) for pair in zip(self.parts, ratios, strict=True)]
        return AffineSystem(parts, self._fixed.ravel(), self.mesh.points.repeat(2, axis=0))

    def solve(self, lam: Array, mu: Array, forces: Array) -> Array:
        """Displacements, shape (nodes, 2), under nodal forces of that shape, per unit thickness."""
        values = np.empty((len(self.points), 2 if self.ratios is None else 1))
        values[:, 0], values[:, -1] = lam, mu
        return self.system.solve(values.ravel(), forces.ravel()).reshape(-1, 2)

    def adjoint(self, displacements: Array, weights: Array) -> tuple[Array, Array, Array]:
        """After `solve`: the slopes of weights . displacements by the nodal forces, by lambda and by mu.

        With `ratios`, that by mu takes lambda along.
        """
        by_forces = self.system.solve_again(weights.ravel())
        slopes = -self.system.slopes(by_forces, displacements.ravel()).reshape(len(self.points), -1)
        return by_forces.reshape(-1, 2), slopes[:, 0] if self.ratios is None else np.zeros(len(slopes)), slopes[:, -1]

    def inner_forces(self, lam: Array, mu: Array, displacements: Array) -> Array:
        """The nodal forces that the stresses balance: the loads, and at the supports the reactions too."""
        forces, lams, mus = (
            np.zeros_like(displacements),
            *(self.by_part(np.full(len(self.points), v)) for v in (lam, mu)),
        )
        for part, own_lam, own_mu in zip(self.parts, lams, mus, strict=True):
            slopes, moved = np.array([shape[0].grad for shape in part.basis.basis]), displacements[part.nodes]
            hoops = _hoops(part) if self.revolved else np.zeros_like(slopes[:, 0])
            gradient = np.einsum("ndcp,cnk->cpdk", slopes, moved).reshape(-1, 2, 2)
            hoop = np.einsum("ncp,cn->cp", hoops, moved[..., 0]).ravel()
            found = stresses(gradient, hoop, own_lam, own_mu, plane_stress=False)
            xx, yy, xy, zz = (found[key].reshape(part.dx.shape) * part.dx for key in ("xx", "yy", "xy", "zz"))
            along_x, along_y = slopes[:, 0] * xx + slopes[:, 1] * xy + hoops * zz, slopes[:, 0] * xy + slopes[:, 1] * yy
            np.add.at(forces, part.nodes.T, np.stack([along_x.sum(axis=-1), along_y.sum(axis=-1)], axis=-1))
        return forces


def stresses(gradient: Array, hoop: Quantity, lam: Array, mu: Array, plane_stress: bool) -> dict[str, Array]:
    """Stress components, tension positive, from displacement gradients of shape (points, 2, 2) and the hoop strain."""
    volumetric = lam * (gradient[:, 0, 0] + gradient[:, 1, 1] + hoop)
    xx, yy = volumetric + 2 * mu * gradient[:, 0, 0], volumetric + 2 * mu * gradient[:, 1, 1]
    xy = mu * (gradient[:, 0, 1] + gradient[:, 1, 0])
    zz = np.zeros_like(volumetric) if plane_stress else volumetric + 2 * mu * hoop
    mises = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
    return {"xx": xx, "yy": yy, "xy": xy, "zz": zz, "mises": mises}
