"""Plane frames and trusses, many samples at a time.

A member of length L deforms in three independent ways: its elongation, and the sum and the difference of its end
rotations against the chord. Their stiffnesses are EA / L, 3 EI / (L (1 + phi)) and EI / L, where phi = 12 EI / (G As
L^2) for a Timoshenko member and 0 for an Euler-Bernoulli one. So K = B^T diag(stiffnesses) B with a constant B.
Node i has the unknowns 3 i, 3 i + 1 and 3 i + 2: x, y and the anticlockwise rotation.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed

DIRECTIONS = ("x", "y", "rotation")
# The Gauss points at which a pressure is taken, as shares of a member's length, and their weights.
STATIONS, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_ROUND_OFF = "round-off spoils the solution; make a member that stands for a rigid one less stiff"


class Frame:
    def __init__(self, points: Array, members: Array, bends: Array, fixed: Array) -> None:
        """`members` has shape (members, 2), `bends` is False for a bar, and `fixed` has shape (nodes, 3)."""
        chords = points[members[:, 1]] - points[members[:, 0]]
        self.lengths = np.linalg.norm(chords, axis=1)
        along = chords / self.lengths[:, None]
        self.normals = along[:, ::-1] * [-1, 1]
        self.deformations = np.zeros((len(members), 3, len(points), 3))
        each = np.arange(len(members))
        for nodes, sign in zip(members.T, (-1, 1), strict=True):
            self.deformations[each, 0, nodes, :2] = sign * along
            self.deformations[each, 1, nodes, :2] = -2 * sign * self.normals / self.lengths[:, None]
            self.deformations[each, 1, nodes, 2] = 1
            self.deformations[each, 2, nodes, 2] = -sign
        self.deformations[~bends, 1:] = 0
        # A node that only bars reach has no rotation.
        self.free = ~fixed
        self.free[:, 2] &= np.isin(np.arange(len(points)), members[bends])
        self._b = self.deformations[:, :, self.free].reshape(3 * len(members), -1)
        sparse = scipy.sparse.csr_array(self._b)
        self._map = scipy.sparse.vstack(
            [scipy.sparse.kron(sparse[[i]], sparse[[i]]) for i in range(len(self._b))]
        ).T.tocsr()

    def mechanism(self) -> tuple[int, str] | None:
        """A node and a direction in which the structure can move without deforming, if there is one."""
        scales = np.linalg.norm(self._b, axis=0)
        scaled = self._b / np.where(scales > 0, scales, 1)
        motions = scipy.linalg.null_space(
            scaled / np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)[:, None], rcond=1e-10
        )
        if not motions.size:
            return None
        node, direction = np.argwhere(self.free)[np.abs(motions[:, 0]).argmax()]
        return int(node), DIRECTIONS[direction]

    def stiffnesses(self, axial: Array, bending: Array, shear: Array) -> Array:
        """Shape (runs, members, 3), from EA, EI and G As of shape (runs, members); G As may be infinite."""
        phi = 12 * bending / (shear * self.lengths**2)
        return np.asarray(np.stack([axial, 3 * bending / (1 + phi), bending], axis=-1) / self.lengths[:, None])

    def solve(self, stiffnesses: Array, loads: Array) -> Array:
        """Displacements, shape (runs, nodes, 3), under nodal loads of that shape."""
        size, displacements = self._b.shape[1], np.zeros_like(loads)
        for runs in blocks(len(loads), 200_000 // size**2):
            springs, forces = stiffnesses[runs].reshape(-1, len(self._b)), loads[runs][:, self.free]
            matrices = (self._map @ springs.T).T.reshape(-1, size, size)
            try:
                displacements[runs, self.free] = moved = np.linalg.solve(matrices, forces[..., None])[..., 0]
            except np.linalg.LinAlgError:
                raise RunFailed(_ROUND_OFF) from None
            # The members' own energies keep the digits that their sum in the matrix may have lost.
            work = np.einsum("ij,ij->i", forces, moved)
            if (np.abs(np.einsum("ij,ij->i", springs, (moved @ self._b.T) ** 2) - work) > 1e-4 * np.abs(work)).any():
                raise RunFailed(_ROUND_OFF)
        return displacements

    def inner_forces(self, stiffnesses: Array, displacements: Array) -> Array:
        """The nodal forces that the members balance in one run, shape (nodes, 3)."""
        deformed = np.einsum("mknd,nd->mk", self.deformations, displacements)
        return np.asarray(np.einsum("mknd,mk->nd", self.deformations, stiffnesses * deformed))

    def clamped(self, member: int, stiffnesses: Array, pressures: Array) -> tuple[Array, Array]:
        """The forces and the hogging moments, shape (2, runs), at the ends of a member that is held at both.

        `pressures` has shape (runs, STATIONS).
        """
        length, (_, together, apart) = self.lengths[member], stiffnesses[:, member].T
        loads, bulge = pressures * _WEIGHTS * length, length * STATIONS * (1 - STATIONS) / 2
        even = (loads * bulge).sum(axis=1) * (apart > 0)
        odd = (loads * bulge * (1 - 2 * STATIONS)).sum(axis=1) * together / np.where(apart > 0, 3 * apart, 1)
        second = (loads * STATIONS).sum(axis=1) - 2 * odd / length
        return np.array([loads.sum(axis=1) - second, second]), np.array([even + odd, even - odd])

    def end_forces(self, member: int, stiffnesses: Array, displacements: Array) -> tuple[Array, Array, Array]:
        """The tension in a member, and the anticlockwise moments on its first and second end."""
        deformed = (self.deformations[member] * displacements[:, None]).sum(axis=(2, 3))
        tension, together, apart = (stiffnesses[:, member] * deformed).T
        return tension, together + apart, together - apart
