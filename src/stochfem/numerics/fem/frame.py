"""Plane frames and trusses, solved for many runs at a time.

A member of length L has three independent deformations: its elongation, and the sum and the difference of its end
rotations relative to the chord. Their stiffnesses are EA / L, 3 EI / (L (1 + phi)) and EI / L, where
phi = 12 EI / (G As L^2) for a Timoshenko member and 0 for an Euler-Bernoulli one. The compatibility matrix B, which
maps the displacements to the deformations, is the same in every run, and K = B^T diag(stiffnesses) B.

Node i has the unknowns 3 i, 3 i + 1 and 3 i + 2: x, y and the anticlockwise rotation.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed

DIRECTIONS = ("x", "y", "rotation")
# The Gauss points at which a pressure is evaluated, as fractions of a member's length, and their weights.
STATIONS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_STATION_WEIGHTS = np.array([5, 8, 5]) / 18
# A singular value of the scaled compatibility matrix under this fraction of the largest is round-off: a mechanism.
_RANK_TOLERANCE = 1e-10
# Runs are solved in batches whose stiffness matrices have this many entries together, which bounds the memory.
_BATCH_ENTRIES = 200_000
# If the internal and the external work differ by more than this fraction, the solution has too few correct digits.
_WORK_TOLERANCE = 1e-4
_ROUND_OFF_MESSAGE = "round-off spoils the solution; make a member that stands for a rigid one less stiff"


class Frame:
    """The geometry and the supports of a plane frame or truss, which can be solved for any stiffnesses and loads.

    `normals` are the unit vectors to the left of the members. `free`, shape (nodes, 3), marks the unknowns to solve.
    """

    def __init__(self, points: Array, members: Array, bends: Array, fixed: Array) -> None:
        """Set up the frame from its nodes' coordinates and each member's two nodes, shape (members, 2).

        `bends` is False for a pin-ended bar. `fixed`, shape (nodes, 3), marks the fixed displacements and rotations.
        """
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
        # A node at which only bars meet has no rotation.
        self.free[:, 2] &= np.isin(np.arange(len(points)), members[bends])
        self._free_compatibility = self._compatibility[:, :, self.free].reshape(3 * len(members), -1)
        # The assembly matrix maps the stiffnesses of the deformations to the entries of K.
        sparse = scipy.sparse.csr_array(self._free_compatibility)
        outer_products = [scipy.sparse.kron(sparse[[i]], sparse[[i]]) for i in range(3 * len(members))]
        self._assembly = scipy.sparse.vstack(outer_products).T.tocsr()

    def mechanism(self) -> tuple[int, str] | None:
        """Return a node and a direction in which the structure can move without deforming, or None if it is stable."""
        column_norms = np.linalg.norm(self._free_compatibility, axis=0)
        scaled = self._free_compatibility / np.where(column_norms > 0, column_norms, 1)
        row_norms = np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)
        motions = scipy.linalg.null_space(scaled / row_norms[:, None], rcond=_RANK_TOLERANCE)
        if not motions.size:
            return None
        node, direction = np.argwhere(self.free)[np.abs(motions[:, 0]).argmax()]
        return int(node), DIRECTIONS[direction]

    def stiffnesses(self, axial: Array, bending: Array, shear: Array) -> Array:
        """Return the stiffnesses of each member's three deformations, shape (runs, members, 3).

        The arguments are EA, EI and G As, of shape (runs, members). G As is infinite for an Euler-Bernoulli member.
        """
        phi = 12 * bending / (shear * self.lengths**2)
        return np.asarray(np.stack([axial, 3 * bending / (1 + phi), bending], axis=-1) / self.lengths[:, None])

    def solve(self, stiffnesses: Array, loads: Array) -> Array:
        """Return the displacements, shape (runs, nodes, 3), under nodal loads of that shape.

        Raise RunFailed if the stiffnesses differ so much that round-off spoils a solution.
        """
        deformation_count, size = self._free_compatibility.shape
        displacements = np.zeros_like(loads)
        for runs in blocks(len(loads), _BATCH_ENTRIES // size**2):
            springs = stiffnesses[runs].reshape(-1, deformation_count)
            forces = loads[runs][:, self.free]
            matrices = (self._assembly @ springs.T).T.reshape(-1, size, size)
            try:
                solutions = np.linalg.solve(matrices, forces[..., None])[..., 0]
            except np.linalg.LinAlgError:
                raise RunFailed(_ROUND_OFF_MESSAGE) from None
            displacements[runs, self.free] = solutions
            # The members' separate energies keep the digits that were lost when their stiffnesses were summed in K.
            internal_work = np.einsum("ij,ij->i", springs, (solutions @ self._free_compatibility.T) ** 2)
            external_work = np.einsum("ij,ij->i", forces, solutions)
            if (np.abs(internal_work - external_work) > _WORK_TOLERANCE * np.abs(external_work)).any():
                raise RunFailed(_ROUND_OFF_MESSAGE)
        return displacements

    def internal_forces(self, stiffnesses: Array, displacements: Array) -> Array:
        """Return the nodal forces K u of one run, shape (nodes, 3), which equal the loads plus the reactions."""
        deformations = np.einsum("mknd,nd->mk", self._compatibility, displacements)
        return np.asarray(np.einsum("mknd,mk->nd", self._compatibility, stiffnesses * deformations))

    def fixed_end_forces(self, member: int, stiffnesses: Array, pressures: Array) -> tuple[Array, Array]:
        """Return the fixed-end forces and the fixed-end hogging moments of a member under pressure, each (2, runs).

        `pressures` has a row for each run and a column for each of the `STATIONS`. A bar has no end moments.
        """
        length = self.lengths[member]
        _, sum_stiffness, difference_stiffness = stiffnesses[:, member].T
        bends = difference_stiffness > 0
        point_loads = pressures * _STATION_WEIGHTS * length
        # The end moments are split into a symmetric and an antisymmetric part. Only the second feels shear strain.
        symmetric_terms = point_loads * (length * STATIONS * (1 - STATIONS) / 2)
        symmetric = symmetric_terms.sum(axis=1) * bends
        without_shear = (symmetric_terms * (1 - 2 * STATIONS)).sum(axis=1)
        antisymmetric = without_shear * sum_stiffness / np.where(bends, 3 * difference_stiffness, 1)
        second_force = (point_loads * STATIONS).sum(axis=1) - 2 * antisymmetric / length
        forces = np.array([point_loads.sum(axis=1) - second_force, second_force])
        moments = np.array([symmetric + antisymmetric, symmetric - antisymmetric])
        return forces, moments

    def end_forces(self, member: int, stiffnesses: Array, displacements: Array) -> tuple[Array, Array, Array]:
        """Return the tension in a member and the anticlockwise moments on its first and second end, for each run.

        They are those due to the nodal displacements, without the fixed-end moments of a pressure on the member.
        """
        deformations = (self._compatibility[member] * displacements[:, None]).sum(axis=(2, 3))
        tension, mean_moment, half_difference = (stiffnesses[:, member] * deformations).T
        return tension, mean_moment + half_difference, mean_moment - half_difference
