"""Linear elasticity in the plane or in space, a(u, v) = integral of lambda div u div v + 2 mu eps(u) : eps(v).

Each node has one unknown for each axis, and these are numbered node after node. Material values are given at all the
Gauss points. In a body of revolution x is the radius, the hoop strain is u_x / x, and every integral is over the full
circle. A displacement gradient is indexed by the point, the coordinate and the component of the displacement.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from stochfem.core.arrays import AXES, Array, Quantity, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.element_matrices import elastic_contributions, unit_hoop_strains
from stochfem.numerics.fem.element_products import ElasticElements
from stochfem.numerics.fem.elements import CellBlock, Cells
from stochfem.numerics.fem.facets import facet_rule
from stochfem.numerics.fem.iterative_system import IterativeSystem, Material
from stochfem.numerics.fem.laminate import LayeredCells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, ElementMatrices

# Supports prevent a rotation only if their lines of action are further apart than this fraction of the body's size.
_SMALLEST_ARM = 1e-7
# The relative error to which a solid is solved. A difference quotient of its outputs then keeps five digits or more.
_TOLERANCE = 1e-10


def lame(young: Array, poisson: Array, plane_stress: bool) -> tuple[Array, Array]:
    """Return the Lame constants lambda and mu for Young's modulus and Poisson's ratio.

    In plane stress, lambda is the one that remains once the out-of-plane stress has been eliminated.
    """
    mu = young / (2 * (1 + poisson))
    denominator = 1 - poisson if plane_stress else 1 - 2 * poisson
    return 2 * mu * poisson / denominator, mu


def _free_rigid_motion(points: Array, fixed: Array, revolved: bool) -> str | None:
    """Return the words for a rigid-body motion that the supports of one connected body allow, or None if none."""
    if revolved:
        # A ring can neither widen nor turn without straining.
        return None if fixed[:, 1].any() else "slide along y"
    axes = points.shape[1]
    for axis in range(axes):
        if not fixed[:, axis].any():
            return f"slide along {AXES[axis]}"
    arms = np.zeros((len(points), 3))
    arms[:, :axes] = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    rotation_axes = np.eye(3) if axes == 3 else np.eye(3)[2:]
    # What a unit rotation about each axis moves the fixed displacements by, less what a translation can take back.
    motions = np.cross(rotation_axes[:, None], arms)
    at_supports = [motions[:, fixed[:, axis], axis] for axis in range(axes)]
    resisted = np.hstack([motion - motion.mean(axis=1, keepdims=True) for motion in at_supports])
    rotations, resistances, _ = np.linalg.svd(resisted, full_matrices=False)
    if resistances[-1] > _SMALLEST_ARM:
        return None
    if axes == 2:
        return "rotate"
    direction = rotations[:, -1] / rotations[np.abs(rotations[:, -1]).argmax(), -1]
    return f"rotate about an axis along {point_text(direction.round(2))}"


def require_supported(mesh: Mesh, fixed: Array, revolved: bool) -> None:
    """Raise an InputError if a connected part of the mesh can move as a rigid body, or if nothing at all can move.

    `fixed`, shape (nodes, axes), marks the fixed displacements.
    """
    if fixed.all():
        raise InputError("the supports hold every node, so nothing can move; name only the supported sides")
    labels = mesh.component_labels()
    components = np.unique(labels[mesh.sides[:, 0]])
    for label in components:
        points = mesh.points[labels == label]
        motion = _free_rigid_motion(points, fixed[labels == label], revolved)
        if motion is None:
            continue
        if len(components) == 1:
            raise InputError(f"the supports leave a mechanism: the structure can {motion}; add a support")
        centre = point_text(points.mean(axis=0), 6)
        entity = "Surface" if mesh.axes == 2 else "Volume"
        raise InputError(
            f"the supports leave a mechanism: the part of the mesh around {centre}, joined to no other, can "
            f"{motion}; add a support, or join the parts (in Gmsh: Coherence, and a Physical {entity} for each; "
            "in Abaqus/CAE: merge the instances, as a tie is not read)"
        )


class ElasticBody(Cells):
    """A supported elastic body, solid, plane or `revolved`, that can be solved for any Lame constants and nodal forces.

    `fixed`, shape (nodes, axes), marks the fixed displacements. If lambda / mu at the Gauss points is the same in every
    run, setting `ratios` to it before the first solve halves the work of assembly in the plane. Cells that hold several
    layers are given as `layered`, and have lambda = mu = 0 at their Gauss points.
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
        mesh = self.mesh
        rule = facet_rule(mesh, mesh.boundary)
        # The size of each facet of the boundary as seen from below, which is negative on the upper side.
        plan_sizes = np.bincount(rule.point_facets, -rule.weights * rule.normals[:, -1])
        widths = np.diff(mesh.box[:-1]).ravel()
        tolerance = mesh.tolerance * widths.prod() / widths.max()
        is_underside = plan_sizes > tolerance
        corners = rule.facets[:, : mesh.side_type.corner_count]
        is_base = is_underside & self.fixed[corners, -1].all(axis=1)
        whole_plan = min(widths.prod(), plan_sizes[is_underside].sum())
        if not is_base.any() or plan_sizes[is_base].sum() < whole_plan - tolerance:
            return False
        nodes = corners[is_base].ravel()
        plan = mesh.points[nodes, :-1]
        outermost = nodes[[plan.argmin(axis=0), plan.argmax(axis=0)]]
        return bool(self.fixed[outermost, np.arange(len(widths))].all())

    @cached_property
    def system(self) -> AffineSystem | IterativeSystem:
        """The stiffness equations, whose material values are lambda and mu at each Gauss point, or mu alone."""
        if self.mesh.axes == 3:
            elements = [ElasticElements(block.nodes, block.dx, block.gradients) for block in self.parts]
            return IterativeSystem(elements, self.fixed.ravel(), self.mesh.points, _TOLERANCE)
        ratios = [None] * len(self.parts) if self.ratios is None else self.split_by_block(self.ratios)
        contributions = [
            elastic_contributions(block, block_ratios) for block, block_ratios in zip(self.parts, ratios, strict=True)
        ]
        return AffineSystem(contributions, self.fixed.ravel(), self.mesh.points.repeat(self.mesh.axes, axis=0))

    def material(self, lam: Array, mu: Array, layered: Sequence[LayeredCells] = ()) -> Material:
        """Return the Lame constants and the layered cells in the form that `system` takes."""
        if self.ratios is None or self.mesh.axes == 3:
            material_values = np.empty((len(self.points), 2))
            material_values[:, 0] = lam
        else:
            material_values = np.empty((len(self.points), 1))
        material_values[:, -1] = mu
        further = [ElementMatrices(self.parts.index(cells.block), cells.rows, cells.stiffness) for cells in layered]
        return Material(material_values.ravel(), further)

    def solve(self, lam: Array, mu: Array, forces: Array, layered: Sequence[LayeredCells] = ()) -> Array:
        """Return the displacements, shape (nodes, axes), under nodal forces of that shape, per unit thickness."""
        values, further = self.material(lam, mu, layered)
        return self.system.solve(values, forces.ravel(), further).reshape(forces.shape)

    def adjoint(self, displacements: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of weights . displacements with respect to the nodal forces, to lambda and to mu.

        It must follow the `solve` that gave the displacements, whose factor it uses. If `ratios` is used, lambda
        changes with mu: the derivative with respect to mu includes that, and the one with respect to lambda is zero.
        """
        wrt_forces = self.system.solve_again(weights.ravel())
        wrt_materials = -self.system.material_derivatives(wrt_forces, displacements.ravel()).reshape(
            len(self.points), -1
        )
        wrt_lambda = wrt_materials[:, 0] if wrt_materials.shape[1] == 2 else np.zeros(len(wrt_materials))
        return wrt_forces.reshape(weights.shape), wrt_lambda, wrt_materials[:, -1]

    def gauss_stresses(
        self, lam: Array, mu: Array, displacements: Array
    ) -> Iterator[tuple[CellBlock, Array, dict[str, Array]]]:
        """Yield each block of cells with the displacement gradients and the stresses at its Gauss points."""
        axes = self.mesh.axes
        lams = self.split_by_block(np.full(len(self.points), lam))
        mus = self.split_by_block(np.full(len(self.points), mu))
        for block, block_lam, block_mu in zip(self.parts, lams, mus, strict=True):
            cell_displacements = displacements[block.nodes]
            gradient = (block.gradients @ cell_displacements[:, None]).reshape(-1, axes, axes)
            hoop_strain: Quantity = 0
            if self.revolved:
                hoop_strain = (unit_hoop_strains(block) @ cell_displacements[..., :1]).ravel()
            yield block, gradient, stresses(gradient, hoop_strain, block_lam, block_mu, plane_stress=False)

    def add_stress_forces(self, forces: Array, block: CellBlock, tensors: Array) -> None:
        """Add to the nodal forces those that balance the stress tensors at a block's Gauss points."""
        axes = self.mesh.axes
        weighted = (tensors * block.dx.reshape(-1, 1, 1)).reshape(len(block.nodes), -1, axes)
        gradients = block.gradients.reshape(len(block.nodes), weighted.shape[1], -1)
        np.add.at(forces, block.nodes, gradients.swapaxes(1, 2) @ weighted)

    def internal_forces(
        self, lam: Array, mu: Array, displacements: Array, layered: Sequence[LayeredCells] = ()
    ) -> Array:
        """Return the nodal forces K u, shape (nodes, axes), which equal the loads plus the supports' reactions."""
        axes = self.mesh.axes
        forces = np.zeros_like(displacements)
        for block, _, stress in self.gauss_stresses(lam, mu, displacements):
            self.add_stress_forces(forces, block, stress_tensors(stress, axes))
            if self.revolved:
                hoop_forces = (stress["zz"].reshape(block.dx.shape) * block.dx)[..., None] * unit_hoop_strains(block)
                np.add.at(forces[:, 0], block.nodes, hoop_forces.sum(axis=1))
        for cells in layered:
            cell_forces = cells.stiffness @ displacements[cells.nodes].reshape(len(cells.rows), -1, 1)
            np.add.at(forces, cells.nodes, cell_forces.reshape(len(cells.rows), -1, axes))
        return forces


def stresses(gradient: Array, hoop: Quantity, lam: Array, mu: Array, plane_stress: bool) -> dict[str, Array]:
    """Return the stresses, tension positive, under keys such as "xx" and "xy", and the von Mises stress as "mises".

    `gradient` is the displacement gradient. `hoop` is the hoop strain of a body of revolution, and else 0. A plane
    body has "zz" too, but no "xz" or "yz".
    """
    axes = gradient.shape[1]
    normal_strains = [gradient[:, i, i] for i in range(axes)] + [hoop] * (3 - axes)
    volumetric = lam * sum(normal_strains)
    xx, yy, zz = (volumetric + 2 * mu * strain for strain in normal_strains)
    if plane_stress:
        zz = np.zeros_like(volumetric)
    shears = {AXES[i] + AXES[j]: mu * (gradient[:, i, j] + gradient[:, j, i]) for i, j in combinations(range(axes), 2)}
    squared_shears = sum(shear**2 for shear in shears.values())
    mises = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * squared_shears)
    return {"xx": xx, "yy": yy, "zz": zz, **shears, "mises": mises}


def stress_tensors(stress: dict[str, Array], axes: int) -> Array:
    """Return the result of `stresses` as tensors along the mesh's axes, with the shape (points, axes, axes)."""
    rows = [[stress[AXES[min(i, j)] + AXES[max(i, j)]] for j in range(axes)] for i in range(axes)]
    return np.array(rows).transpose(2, 0, 1)
