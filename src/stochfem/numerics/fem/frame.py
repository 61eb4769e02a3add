"""Plane frames and trusses, solved for many runs at a time.

A member of length L has three independent deformations: its elongation, and the sum and the difference of its end
rotations relative to the chord. In a uniform member their stiffnesses are EA / L, 3 EI / (L (1 + phi)) and EI / L,
where phi = 12 EI / (G As L^2) for a Timoshenko member and 0 for an Euler-Bernoulli one. A fourth stiffness couples the
sum with the difference, and is 0 unless a hinge or a varying section makes the member unsymmetric. The compatibility
matrix B, which maps the displacements to the deformations, is the same in every run, and K = B^T stiffnesses B.

Node i has the unknowns 3 i, 3 i + 1 and 3 i + 2: x, y and the anticlockwise rotation.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed

DIRECTIONS = ("x", "y", "rotation")
# A singular value of the scaled compatibility matrix under this fraction of the largest is round-off: a mechanism.
_RANK_TOLERANCE = 1e-10
# Runs are solved in batches whose stiffness matrices have this many entries together, which bounds the memory.
_BATCH_ENTRIES = 200_000
# If the internal and the external work differ by more than this fraction, the solution has too few correct digits.
_WORK_TOLERANCE = 1e-4
_ROUND_OFF_MESSAGE = "round-off spoils the solution; make a member that stands for a rigid one less stiff"


def _basic_forces(stiffnesses: Array, deformations: Array) -> Array:
    """Return the tension, and the mean and half the difference of the end moments, along the last axis."""
    forces = stiffnesses[..., :3] * deformations
    forces[..., 1:] += stiffnesses[..., 3:] * deformations[..., :0:-1]
    return np.asarray(forces)


class Frame:
    """The geometry and the supports of a plane frame or truss, which can be solved for any stiffnesses and loads.

    `normals` are the unit vectors to the left of the members. `free`, shape (nodes, 3), marks the unknowns to solve.
    """

    def __init__(
        self, points: Array, members: Array, bends: Array, fixed: Array, released: Array | None = None
    ) -> None:
        """Set up the frame from its nodes' coordinates and each member's two nodes, shape (members, 2).

        `bends` is False for a pin-ended bar. `fixed`, shape (nodes, 3), marks the fixed displacements and rotations.
        `released`, shape (members, 2), marks the ends that have a hinge.
        """
        self.members = members
        self.bends = bends
        self.released = np.zeros(members.shape, dtype=bool) if released is None else released & bends[:, None]
        chords = points[members[:, 1]] - points[members[:, 0]]
        self.lengths = np.linalg.norm(chords, axis=1)
        tangents = chords / self.lengths[:, None]
        self.normals = tangents[:, ::-1] * [-1, 1]
        # This is B for all the unknowns, indexed by member, deformation, node and direction.
        self._compatibility = np.zeros((len(members), 3, len(points), 3))
        rows = np.arange(len(members))
        for nodes, sign in zip(members.T, (-1, 1), strict=True):
            self._compatibility[rows, 0, nodes, :2] = sign * tangents
            self._compatibility[rows, 1, nodes, :2] = -2 * sign * self.normals / self.lengths[:, None]
            self._compatibility[rows, 1, nodes, 2] = 1
            self._compatibility[rows, 2, nodes, 2] = -sign
        self._compatibility[~bends, 1:] = 0
        self.free = ~fixed
        # A node at which only bars and released ends meet has no rotation.
        self.has_rotation = np.isin(np.arange(len(points)), members[bends[:, None] & ~self.released])
        self.free[:, 2] &= self.has_rotation
        self._free_compatibility = self._compatibility[:, :, self.free].reshape(3 * len(members), -1)
        # The assembly matrix maps the stiffnesses of the deformations to the entries of K.
        sparse = scipy.sparse.csr_array(self._free_compatibility)
        outer_products = [scipy.sparse.kron(sparse[[i]], sparse[[i]]) for i in range(3 * len(members))]
        self._assembly = scipy.sparse.vstack(outer_products).T.tocsr()

    @cached_property
    def _coupling_assembly(self) -> Any:
        """The sparse matrix that maps each member's fourth stiffness to the entries of K."""
        sparse = scipy.sparse.csr_array(self._free_compatibility)
        pairs = [(sparse[[i + 1]], sparse[[i + 2]]) for i in range(0, sparse.shape[0], 3)]
        products = [scipy.sparse.kron(first, second) + scipy.sparse.kron(second, first) for first, second in pairs]
        return scipy.sparse.vstack(products).T.tocsr()

    def mechanism(self) -> tuple[int, str] | None:
        """Return a node and a direction in which the structure can move without deforming, or None if it is stable."""
        elongations, sums, differences = np.moveaxis(self._compatibility[:, :, self.free], 1, 0)
        end_rotations = np.stack([sums + differences, sums - differences], axis=1)
        resisted = np.vstack([elongations, end_rotations[~self.released]])
        column_norms = np.linalg.norm(resisted, axis=0)
        column_norms[column_norms == 0] = 1
        scaled = resisted / column_norms
        row_norms = np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)
        motions = scipy.linalg.null_space(scaled / row_norms[:, None], rcond=_RANK_TOLERANCE)
        if not motions.size:
            return None
        # The largest displacement shows a mechanism better than a rotation does.
        unknowns = np.argwhere(self.free)
        node, direction = unknowns[np.abs(motions[:, 0] / column_norms * (unknowns[:, 1] < 2)).argmax()]
        return int(node), DIRECTIONS[direction]

    def stiffnesses(self, axial: Array, bending: Array, shear: Array) -> Array:
        """Return the four stiffnesses of uniform members without hinges, shape (runs, members, 4).

        The arguments are EA, EI and G As, of shape (runs, members). G As is infinite for an Euler-Bernoulli member.
        """
        phi = 12 * bending / (shear * self.lengths**2)
        stiffnesses = np.zeros((*axial.shape, 4))
        for i, rigidity in enumerate([axial, 3 * bending / (1 + phi), bending]):
            stiffnesses[..., i] = rigidity / self.lengths
        return stiffnesses

    def release(self, member: int, stiffnesses: Array, moments: Array) -> tuple[Array, Array]:
        """Return a member's stiffnesses, (runs, 4), and hogging fixed-end moments, (2, runs), with its hinges.

        The arguments are those of the member without hinges. The rotation of a released end is condensed out.
        """
        new_stiffnesses = stiffnesses * [1, 0, 0, 0]
        new_moments = np.zeros_like(moments)
        if self.released[member].all():
            return new_stiffnesses, new_moments
        hinged_end = int(self.released[member, 1])
        sign = 1 - 2 * hinged_end
        _, sum_stiffness, difference_stiffness, coupling = stiffnesses.T
        at_hinge = sum_stiffness + difference_stiffness + 2 * sign * coupling
        quarter_at_other_end = (sum_stiffness * difference_stiffness - coupling**2) / at_hinge
        new_stiffnesses[:, 1:] = quarter_at_other_end[:, None] * [1, 1, -sign]
        carry_over = (sum_stiffness - difference_stiffness) / at_hinge
        new_moments[1 - hinged_end] = moments[1 - hinged_end] + carry_over * moments[hinged_end]
        return new_stiffnesses, new_moments

    def solve(self, stiffnesses: Array, loads: Array) -> Array:
        """Return the displacements, shape (runs, nodes, 3), under nodal loads of that shape.

        Raise RunFailed if the stiffnesses differ so much that round-off spoils a solution.
        """
        deformation_count, size = self._free_compatibility.shape
        displacements = np.zeros_like(loads)
        is_coupled = stiffnesses[..., 3].any()
        for runs in blocks(len(loads), _BATCH_ENTRIES // size**2):
            springs = stiffnesses[runs, :, :3].reshape(-1, deformation_count)
            forces = loads[runs][:, self.free]
            matrices = (self._assembly @ springs.T).T.reshape(-1, size, size)
            if is_coupled:
                couplings = stiffnesses[runs, :, 3]
                matrices = matrices + (self._coupling_assembly @ couplings.T).T.reshape(-1, size, size)
            try:
                solutions = np.linalg.solve(matrices, forces[..., None])[..., 0]
            except np.linalg.LinAlgError:
                raise RunFailed(_ROUND_OFF_MESSAGE) from None
            displacements[runs, self.free] = solutions
            # The members' separate energies keep the digits that were lost when their stiffnesses were summed in K.
            deformations = solutions @ self._free_compatibility.T
            internal_work = np.einsum("ij,ij->i", springs, deformations**2)
            if is_coupled:
                internal_work += 2 * np.einsum("ij,ij,ij->i", couplings, deformations[:, 1::3], deformations[:, 2::3])
            external_work = np.einsum("ij,ij->i", forces, solutions)
            if (np.abs(internal_work - external_work) > _WORK_TOLERANCE * np.abs(external_work)).any():
                raise RunFailed(_ROUND_OFF_MESSAGE)
        return displacements

    def internal_forces(self, stiffnesses: Array, displacements: Array) -> Array:
        """Return the nodal forces K u of one run, shape (nodes, 3), which equal the loads plus the reactions."""
        deformations = np.einsum("mknd,nd->mk", self._compatibility, displacements)
        return np.asarray(np.einsum("mknd,mk->nd", self._compatibility, _basic_forces(stiffnesses, deformations)))

    def end_forces(self, member: int, stiffnesses: Array, displacements: Array) -> tuple[Array, Array, Array]:
        """Return the tension in a member and the anticlockwise moments on its first and second end, for each run.

        They are those due to the nodal displacements, without the fixed-end moments of a pressure on the member.
        """
        deformations = (self._compatibility[member] * displacements[:, None]).sum(axis=(2, 3))
        tension, mean_moment, half_difference = _basic_forces(stiffnesses[:, member], deformations).T
        return tension, mean_moment + half_difference, mean_moment - half_difference
