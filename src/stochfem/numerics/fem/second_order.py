"""Elastic buckling and second-order effects of a plane frame in one run, by which its linear analysis is checked.

Each member that bends is divided into pieces, so that it can buckle between its nodes. A piece of length l has the
three deformations of `frame.py`, and the rotation of its chord as a fourth. An axial force N adds N l times 0,
1 / (20 (1 + phi)^2), 1 / 12 and 1 to their stiffnesses, which is the consistent geometric stiffness of a uniform piece.
The second deformation is taken about the piece's elastic centre, which uncouples it from the third.

Half the sum of those factors times l times the squared deformations is the stretching that comes with bending and
turning. It gives the tension of a sagging beam between fixed ends, and the softening of a shallow arch.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.flexibility import MemberIntegrals, clamped_reactions
from stochfem.numerics.fem.frame import Frame

# With this many pieces, the buckling load of a member with clamped ends is right to 0.1 %.
_PIECES = 8
# The critical load factor is sought down to this share of its upper limit, and these bisections find it to 0.01 %.
_SMALLEST_FACTOR = 1e-15
_BISECTIONS = 19
# Where a section vanishes, the third stiffness is lost in round-off. It is kept at this share of the second.
_LEAST_STIFFNESS_RATIO = 1e-10
# No real member is so many radii of gyration long. Its area is made large to neglect axial strain, so it has no
# stretching either.
_MOST_SLENDERNESS = 500
# The axial forces are iterated at most so often, until they change by less than this share of the largest.
_MOST_ITERATIONS = 12
_TENSION_TOLERANCE = 0.002


class Response(NamedTuple):
    """The response of a frame in one run."""

    displacements: Array
    """Those of the nodes, shaped (nodes, 3)."""
    end_forces: Array
    """The tension, the shear and the anticlockwise moment, shaped (members, 2 ends, 3), without fixed-end forces."""


def piece_counts(frame: Frame) -> Array:
    """Return the number of pieces into which each member is divided. A bar stays whole."""
    return np.where(frame.bends, _PIECES, 1)


class DividedFrame:
    """A frame whose members are divided into pieces, with its loads and its linear solution."""

    def __init__(self, frame: Frame, pieces: MemberIntegrals, nodal_loads: Array) -> None:
        """Set it up from the integrals of the pieces, member after member, and the loads at the nodes."""
        self._node_count = len(frame.free)
        counts = piece_counts(frame)
        # The member to which each piece belongs.
        self.members = np.repeat(np.arange(len(counts)), counts)
        self._end_pieces = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
        self._lengths = (frame.lengths / counts)[self.members]
        lengths = self._lengths
        bends = frame.bends[self.members]
        axial, sum_stiffness, difference_stiffness, coupling = pieces.stiffnesses.T
        self._eccentricities = coupling / np.where(bends, sum_stiffness, 1)
        uncoupled = difference_stiffness - self._eccentricities * coupling
        uncoupled = np.maximum(uncoupled, _LEAST_STIFFNESS_RATIO * sum_stiffness)
        zeros = np.zeros(len(lengths))
        self._elastic = np.column_stack([axial, sum_stiffness, uncoupled, zeros])
        unknowns, self._free = _number_unknowns(frame)
        self._compatibility = self._compatibility_matrix(frame, unknowns)[:, self._free]

        loads = np.zeros(len(self._free))
        loads[: nodal_loads.size] = nodal_loads.ravel()
        reactions = clamped_reactions(pieces.reactions, pieces.moments, lengths)
        for end, sign in enumerate((-1, 1)):
            forces = -reactions[end, :, None] * frame.normals[self.members]
            np.add.at(loads, unknowns[:, end], np.column_stack([forces, sign * pieces.moments[end]]))
        self._loads = loads[self._free]

        deformations = self._deformations(self._solve(self._elastic))
        # The axial strain of each piece, and the rotation of its chord.
        self.strains = deformations[:, 0] / lengths
        self.rotations = deformations[:, 3]
        tensions = self._elastic[:, 0] * deformations[:, 0]
        # This is 1 / (1 + phi), the share of the second deformation that is bending and not shear.
        bending_shares = np.minimum(1, sum_stiffness / np.where(bends, 3 * uncoupled, 1))
        shape_factors = np.array([zeros, bending_shares**2 / 20, bends / 12, zeros + 1])
        self._geometric_per_tension = (lengths * shape_factors).T
        self._geometric = tensions[:, None] * self._geometric_per_tension
        gyration_radii = np.sqrt(uncoupled / axial)
        self._stretches = ~bends | (frame.lengths[self.members] < _MOST_SLENDERNESS * gyration_radii)

    def _compatibility_matrix(self, frame: Frame, unknowns: Array) -> Any:
        """Return the sparse matrix that maps all the unknowns to the four deformations of each piece."""
        normals = frame.normals[self.members]
        entries = np.zeros((len(normals), 4, 2, 3))
        for end, sign in enumerate((-1, 1)):
            entries[:, 0, end, :2] = sign * normals[:, ::-1] * [1, -1]
            entries[:, 3, end, :2] = sign * normals / self._lengths[:, None]
            entries[:, 1, end, :2] = -2 * entries[:, 3, end, :2]
            entries[:, 1, end, 2] = 1
            entries[:, 2, end, 2] = -sign
        entries[:, 1] += self._eccentricities[:, None, None] * entries[:, 2]
        rows, columns = np.broadcast_arrays(np.arange(4 * len(normals)).reshape(-1, 4, 1, 1), unknowns[:, None])
        shape = (4 * len(normals), len(self._free))
        return scipy.sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def _factorise(self, stiffnesses: Array) -> Any:
        """Return the LU factors of the stiffness matrix, with every pivot taken from the diagonal."""
        matrix = self._compatibility.T @ self._compatibility.multiply(stiffnesses.reshape(-1, 1))
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def _solve(self, stiffnesses: Array, stretching: Array | float = 0) -> Array:
        """Return the free unknowns under the loads, for these stiffnesses and this stretching of the pieces."""
        forces = np.zeros_like(stiffnesses)
        forces[:, 0] = stiffnesses[:, 0] * stretching
        return np.asarray(self._factorise(stiffnesses).solve(self._loads - self._compatibility.T @ forces.ravel()))

    def _deformations(self, solution: Array) -> Array:
        """Return the four deformations of each piece."""
        return np.asarray((self._compatibility @ solution).reshape(-1, 4))

    def is_stable(self, factor: float) -> bool:
        """Return whether the stiffness matrix is positive definite under this multiple of the axial forces."""
        try:
            factors = self._factorise(self._elastic + factor * self._geometric)
        except RuntimeError:
            # SuperLU has met a pivot of zero.
            return False
        return bool((factors.U.diagonal() > 0).all())

    def critical_factor(self, limit: float) -> float:
        """Return the multiple of the loads at which the frame buckles, or infinity if that is above the limit."""
        if self.is_stable(limit):
            return np.inf
        stable = _SMALLEST_FACTOR * limit
        unstable = limit
        for _ in range(_BISECTIONS):
            middle = float(np.sqrt(stable * unstable))
            if self.is_stable(middle):
                stable = middle
            else:
                unstable = middle
        return unstable

    def _response(self, stiffnesses: Array, stretching: Array | float = 0) -> Response:
        """Return the response to the loads, for these stiffnesses and this stretching of the pieces."""
        solution = self._solve(stiffnesses, stretching)
        unknowns = np.zeros(len(self._free))
        unknowns[self._free] = solution
        tension, mean_moment, half_difference, chord_moment = (stiffnesses * self._deformations(solution)).T
        tension += stiffnesses[:, 0] * stretching
        half_difference += self._eccentricities * mean_moment
        shear = (2 * mean_moment - chord_moment) / self._lengths
        ends = self._end_pieces
        moments = mean_moment[ends] + half_difference[ends] * [1, -1]
        displacements = unknowns[: 3 * self._node_count].reshape(-1, 3)
        return Response(displacements, np.stack([tension[ends], shear[ends], moments], axis=-1))

    def _second_order_state(self) -> tuple[Array, Array]:
        """Return the stiffnesses and the stretching of the pieces with which the displaced frame is in equilibrium.

        Each iteration goes half of the way to the new deformations, since the tension of a sagging beam overshoots.
        """
        axial = self._elastic[:, 0]
        stiffnesses = self._elastic + self._geometric
        deformations = self._deformations(self._solve(stiffnesses))
        tensions = axial * deformations[:, 0]
        for _ in range(_MOST_ITERATIONS):
            stretching = self._stretches * (self._geometric_per_tension * deformations**2).sum(axis=1) / 2
            elongations = self._deformations(self._solve(stiffnesses, stretching))[:, 0] + stretching
            change = np.abs(axial * elongations - tensions).max()
            tensions = axial * elongations
            stiffnesses = self._elastic + tensions[:, None] * self._geometric_per_tension
            if change <= _TENSION_TOLERANCE * np.abs(tensions).max():
                break
            deformations = (deformations + self._deformations(self._solve(stiffnesses, stretching))) / 2
        return stiffnesses, stretching

    def second_order_change(self) -> Response:
        """Return what the axial forces and the stretching add to the linear response."""
        linear = self._response(self._elastic)
        second = self._response(*self._second_order_state())
        return Response(second.displacements - linear.displacements, second.end_forces - linear.end_forces)


def _number_unknowns(frame: Frame) -> tuple[Array, Array]:
    """Return the unknowns of each piece, shaped (pieces, 2 ends, 3), and whether each unknown is free.

    Those of the frame's nodes come first. A released end of a member has a rotation of its own.
    """
    count = frame.free.size
    pieces = []
    for nodes, bends, released in zip(frame.members, frame.bends, frame.released, strict=True):
        ends = 3 * nodes[:, None] + np.arange(3)
        inside = count + np.arange(3 * (_PIECES - 1) if bends else 0).reshape(-1, 3)
        count += inside.size
        for end in np.flatnonzero(released):
            ends[end, 2] = count
            count += 1
        chain = np.vstack([ends[0], inside, ends[1]])
        pieces.append(np.stack([chain[:-1], chain[1:]], axis=1))
    free = np.ones(count, dtype=bool)
    free[: frame.free.size] = frame.free.ravel()
    return np.concatenate(pieces), free
