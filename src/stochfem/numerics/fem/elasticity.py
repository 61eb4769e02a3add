"""Plane linear elasticity, a(u, v) = integral of lambda div u div v + 2 mu eps(u) : eps(v).

Node i has the unknowns 2 i (along x) and 2 i + 1 (along y). Material values are given at all the Gauss points. In a
body of revolution x is the radius, the hoop strain is u_x / x, and every integral is over the full circle.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, Quantity
from stochfem.core.errors import InputError
from stochfem.numerics.fem.elements import CellBlock, Cells
from stochfem.numerics.fem.laminate import LayeredCells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, Contributions, ElementMatrices

# Supports prevent a rotation only if their lines of action are further apart than this fraction of the body's size.
_SMALLEST_ARM = 1e-7


def lame(young: Array, poisson: Array, plane_stress: bool) -> tuple[Array, Array]:
    """Return the Lame constants lambda and mu for Young's modulus and Poisson's ratio.

    In plane stress, lambda is the one that remains once the out-of-plane stress has been eliminated.
    """
    mu = young / (2 * (1 + poisson))
    denominator = 1 - poisson if plane_stress else 1 - 2 * poisson
    return 2 * mu * poisson / denominator, mu


def _unit_hoop_strains(block: CellBlock) -> Array:
    """Return the hoop strain N / x due to a unit radial displacement of each node, shape (nodes, cells, points)."""
    return np.asarray(np.array(block.shape_values()) / block.points[..., 0])


def _element_matrices(block: CellBlock, ratios: Array | None, revolved: bool) -> Contributions:
    """Return the stiffness that each Gauss point adds to its element for a unit lambda and for a unit mu.

    If `ratios` gives lambda / mu at the Gauss points, the two are combined into one matrix for a unit mu.
    """
    gradients = block.shape_gradients()
    dx = block.dx
    hoop_strains = _unit_hoop_strains(block) if revolved else None
    rows, columns = np.triu_indices(2 * len(gradients))
    matrices = np.empty((len(dx), dx.shape[1], 2 if ratios is None else 1, len(rows)))
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
        u_node, u_axis = divmod(row, 2)
        v_node, v_axis = divmod(column, 2)
        grad_u = gradients[u_node]
        grad_v = gradients[v_node]
        same_axis_term = grad_u[0] * grad_v[0] + grad_u[1] * grad_v[1] if u_axis == v_axis else 0
        per_mu = (grad_u[v_axis] * grad_v[u_axis] + same_axis_term) * dx
        if hoop_strains is None:
            per_lambda = grad_u[u_axis] * grad_v[v_axis] * dx
        else:
            hoop_u = hoop_strains[u_node] if u_axis == 0 else 0
            hoop_v = hoop_strains[v_node] if v_axis == 0 else 0
            per_lambda = (grad_u[u_axis] + hoop_u) * (grad_v[v_axis] + hoop_v) * dx
            per_mu = per_mu + 2 * hoop_u * hoop_v * dx
        terms = [per_lambda, per_mu] if ratios is None else [ratios.reshape(dx.shape) * per_lambda + per_mu]
        matrices[..., entry] = np.stack(terms, axis=-1)
    dofs = (2 * block.nodes[:, :, None] + [0, 1]).reshape(len(dx), -1)
    return Contributions(dofs, matrices.reshape(len(dx), -1, len(rows)))


def _free_rigid_motion(points: Array, fixed: Array, revolved: bool) -> str | None:
    """Return the words for a rigid-body motion that the supports of one connected body allow, or None if none."""
    if revolved:
        # A ring can neither widen nor turn without straining.
        return None if fixed[:, 1].any() else "slide along y"
    for axis, name in enumerate("xy"):
        if not fixed[:, axis].any():
            return f"slide along {name}"
    x, y = ((points - points.mean(axis=0)) / np.ptp(points, axis=0).max()).T
    resists_rotation = np.ptp(y[fixed[:, 0]]) > _SMALLEST_ARM or np.ptp(x[fixed[:, 1]]) > _SMALLEST_ARM
    return None if resists_rotation else "rotate"


def require_supported(mesh: Mesh, fixed: Array, revolved: bool) -> None:
    """Raise an InputError if a connected part of the mesh can move as a rigid body, or if nothing at all can move.

    `fixed`, shape (nodes, 2), marks the fixed displacements.
    """
    if fixed.all():
        raise InputError("the supports hold every node, so nothing can move; name only the supported edges")
    labels = mesh.component_labels()
    components = np.unique(labels[mesh.sides[:, 0]])
    for label in components:
        points = mesh.points[labels == label]
        motion = _free_rigid_motion(points, fixed[labels == label], revolved)
        if motion is None:
            continue
        if len(components) == 1:
            raise InputError(f"the supports leave a mechanism: the structure can {motion}; add a support")
        centre = ", ".join(f"{value:.6g}" for value in points.mean(axis=0))
        raise InputError(
            f"the supports leave a mechanism: the part of the mesh around ({centre}), joined to no other, can "
            f"{motion}; add a support, or join the parts (in Gmsh: Coherence, and a Physical Surface for each; "
            "in Abaqus/CAE: merge the instances, as a tie is not read)"
        )


class PlaneElasticity(Cells):
    """A supported elastic body, plane or `revolved`, that can be solved for any Lame constants and nodal forces.

    `fixed`, shape (nodes, 2), marks the fixed displacements. If lambda / mu at the Gauss points is the same in every
    run, setting `ratios` to it before the first solve halves the work of assembly. Cells that hold several layers are
    given as `layered`, and have lambda = mu = 0 at their Gauss points.
    """

    def __init__(self, mesh: Mesh, fixed: Array, revolved: bool = False) -> None:
        super().__init__(mesh, revolved)
        self.fixed = fixed.copy()
        if revolved:
            # A node on the axis cannot move radially.
            self.fixed[mesh.points[:, 0] <= mesh.tolerance, 0] = True
        self.ratios: Array | None = None

    def has_firm_base(self) -> bool:
        """Return whether supports keep the body's underside from bending, over its whole width, and from stretching."""
        ends = self.mesh.boundary[:, :2]
        widths = np.diff(self.mesh.points[ends, 0]).ravel()
        # The boundary runs anticlockwise, so its underside runs towards larger x.
        is_base = (widths > self.mesh.tolerance) & self.fixed[ends, 1].all(axis=1)
        if not is_base.any() or widths[is_base].sum() < np.ptp(self.mesh.box[0]) - self.mesh.tolerance:
            return False
        nodes = ends[is_base].ravel()
        x = self.mesh.points[nodes, 0]
        return bool(self.fixed[nodes[[x.argmin(), x.argmax()]], 0].all())

    @cached_property
    def system(self) -> AffineSystem:
        """The stiffness equations, whose material values are lambda and mu at each Gauss point, or mu alone."""
        ratios = [None] * len(self.parts) if self.ratios is None else self.split_by_block(self.ratios)
        contributions = [
            _element_matrices(block, block_ratios, self.revolved)
            for block, block_ratios in zip(self.parts, ratios, strict=True)
        ]
        return AffineSystem(contributions, self.fixed.ravel(), self.mesh.points.repeat(2, axis=0))

    def solve(self, lam: Array, mu: Array, forces: Array, layered: Sequence[LayeredCells] = ()) -> Array:
        """Return the displacements, shape (nodes, 2), under nodal forces of that shape, per unit thickness."""
        if self.ratios is None:
            material_values = np.empty((len(self.points), 2))
            material_values[:, 0] = lam
        else:
            material_values = np.empty((len(self.points), 1))
        material_values[:, -1] = mu
        further = [ElementMatrices(self.parts.index(cells.block), cells.rows, cells.stiffness) for cells in layered]
        return self.system.solve(material_values.ravel(), forces.ravel(), further).reshape(-1, 2)

    def adjoint(self, displacements: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of weights . displacements with respect to the nodal forces, to lambda and to mu.

        It must follow the `solve` that gave the displacements, whose factor it uses. If `ratios` is set, lambda
        changes with mu: the derivative with respect to mu includes that, and the one with respect to lambda is zero.
        """
        wrt_forces = self.system.solve_again(weights.ravel())
        wrt_materials = -self.system.material_derivatives(wrt_forces, displacements.ravel()).reshape(
            len(self.points), -1
        )
        wrt_lambda = wrt_materials[:, 0] if self.ratios is None else np.zeros(len(wrt_materials))
        return wrt_forces.reshape(-1, 2), wrt_lambda, wrt_materials[:, -1]

    def gauss_stresses(
        self, lam: Array, mu: Array, displacements: Array
    ) -> Iterator[tuple[CellBlock, Array, dict[str, Array]]]:
        """Yield each block of cells with the displacement gradients and the stresses at its Gauss points.

        A gradient is indexed by the point, the coordinate and the component of the displacement.
        """
        lams = self.split_by_block(np.full(len(self.points), lam))
        mus = self.split_by_block(np.full(len(self.points), mu))
        for block, block_lam, block_mu in zip(self.parts, lams, mus, strict=True):
            cell_displacements = displacements[block.nodes]
            gradient = np.einsum("ndcp,cnk->cpdk", block.shape_gradients(), cell_displacements).reshape(-1, 2, 2)
            hoop_strain: Quantity = 0
            if self.revolved:
                hoop_strain = np.einsum("ncp,cn->cp", _unit_hoop_strains(block), cell_displacements[..., 0]).ravel()
            yield block, gradient, stresses(gradient, hoop_strain, block_lam, block_mu, plane_stress=False)

    def internal_forces(
        self, lam: Array, mu: Array, displacements: Array, layered: Sequence[LayeredCells] = ()
    ) -> Array:
        """Return the nodal forces K u, shape (nodes, 2), which equal the loads plus the reactions at the supports."""
        forces = np.zeros_like(displacements)
        for block, _, stress in self.gauss_stresses(lam, mu, displacements):
            shape_gradients = np.array(block.shape_gradients())
            unit_hoop_strains = _unit_hoop_strains(block) if self.revolved else 0
            xx, yy, xy, zz = (stress[key].reshape(block.dx.shape) * block.dx for key in ("xx", "yy", "xy", "zz"))
            along_x = shape_gradients[:, 0] * xx + shape_gradients[:, 1] * xy + unit_hoop_strains * zz
            along_y = shape_gradients[:, 0] * xy + shape_gradients[:, 1] * yy
            np.add.at(forces, block.nodes.T, np.stack([along_x.sum(axis=-1), along_y.sum(axis=-1)], axis=-1))
        for cells in layered:
            cell_forces = cells.stiffness @ displacements[cells.nodes].reshape(len(cells.rows), -1, 1)
            np.add.at(forces, cells.nodes, cell_forces.reshape(len(cells.rows), -1, 2))
        return forces


def stresses(gradient: Array, hoop: Quantity, lam: Array, mu: Array, plane_stress: bool) -> dict[str, Array]:
    """Return the stresses xx, yy, xy and zz, tension positive, and the von Mises stress under the key "mises".

    `gradient`, shape (points, 2, 2), is the displacement gradient. `hoop` is the hoop strain, or 0 for a plane body.
    """
    volumetric = lam * (gradient[:, 0, 0] + gradient[:, 1, 1] + hoop)
    xx = volumetric + 2 * mu * gradient[:, 0, 0]
    yy = volumetric + 2 * mu * gradient[:, 1, 1]
    xy = mu * (gradient[:, 0, 1] + gradient[:, 1, 0])
    zz = np.zeros_like(volumetric) if plane_stress else volumetric + 2 * mu * hoop
    mises = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
    return {"xx": xx, "yy": yy, "xy": xy, "zz": zz, "mises": mises}
