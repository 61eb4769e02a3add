"""An estimate of an elastic body's geometrically nonlinear response, by which its linear analysis is checked.

With the displacement gradient G, the Green strain is (G + G' + G G') / 2. The displacements under a times the loads
are expanded as a u1 + a^2 u2 + a^3 u3, and each term takes one more solve with the linear stiffness matrix. u1 is the
linear solution. u2 holds the bending by compression, and the shortening of a member that bends. u3 holds the
stiffening by the tension that arises where supports prevent that shortening.
"""

from typing import NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.elasticity import ElasticBody, stress_tensors, stresses
from stochfem.numerics.fem.mesh import straight_pieces


class NonlinearResponse(NamedTuple):
    """The displacements with their first two terms, each (nodes, axes), and the extremes of the linear solution."""

    displacements: Array
    first: Array
    second: Array
    largest_strain: float
    largest_stress: float
    ripple: float = 0
    """The largest error in a stress that arises since the cells cannot follow the stretching exactly."""


def stretching(first: Array, second: Array) -> Array:
    """Return the symmetric part of G1 G2' for two displacement gradients, each shaped (points, axes, components)."""
    product = first @ second.swapaxes(1, 2)
    return np.asarray((product + product.swapaxes(1, 2)) / 2)


def _gradients_and_stresses(body: ElasticBody, lam: Array, mu: Array, displacements: Array) -> tuple[Array, Array]:
    """Return the displacement gradients and the linear stress tensors at all the Gauss points."""
    blocks = list(body.gauss_stresses(lam, mu, displacements))
    gradients = np.concatenate([gradient for _, gradient, _ in blocks])
    return gradients, np.concatenate([stress_tensors(stress, body.mesh.axes) for _, _, stress in blocks])


def _relieving_displacements(body: ElasticBody, unbalanced: Array) -> Array:
    """Return the displacements that restore equilibrium, given unbalanced nominal stresses at the Gauss points."""
    forces = np.zeros(body.mesh.points.shape)
    for block, block_stresses in zip(body.parts, body.split_by_block(unbalanced), strict=True):
        body.add_stress_forces(forces, block, -block_stresses)
    return body.system.solve_again(forces.ravel()).reshape(forces.shape)


def _support_shortening(body: ElasticBody, u1: Array) -> Array:
    """Return the second-order displacements by which each supported edge turns without being stretched.

    An end face that is fixed along itself stands for a hinge. Held strictly, it would be stretched as it turns.
    """
    segments = straight_pieces(body.mesh.facet_edges(body.mesh.boundary))
    shortening = np.zeros_like(u1)
    for axis in range(body.mesh.axes):
        start, end = segments[body.fixed[segments, axis].all(axis=1)].T
        chords = body.mesh.points[end] - body.mesh.points[start]
        squared_lengths = np.maximum((chords**2).sum(axis=1), body.mesh.tolerance**2)
        differences = -chords[:, axis] * ((u1[end] - u1[start]) ** 2).sum(axis=1) / squared_lengths / 2
        if differences.any():
            identity = scipy.sparse.eye_array(len(u1), format="csr")
            shortening[:, axis] = scipy.sparse.linalg.lsqr(identity[end] - identity[start], differences)[0]
    return shortening


def _ripple(body: ElasticBody, modulus: Array, gradient: Array) -> float:
    """Return the largest stress that the square of a rotation leaves in a cell, beyond its linear part.

    A rotation that changes by d across a cell leaves a strain of d^2 / 12. The Gauss points span only a part of d, so
    their range is squared and divided by 4 instead.
    """
    rotations = body.split_by_block((gradient - gradient.swapaxes(1, 2)) / 2)
    moduli = body.split_by_block(np.full(len(gradient), modulus))
    ripples = []
    for block, block_rotations, block_moduli in zip(body.parts, rotations, moduli, strict=True):
        ranges = np.ptp(block_rotations.reshape(*block.dx.shape, -1), axis=1).max(axis=1)
        ripples.append((block_moduli.reshape(block.dx.shape).max(axis=1) * ranges**2 / 4).max())
    return float(max(ripples))


def nonlinear_response(body: ElasticBody, lam: Array, mu: Array, u1: Array, stretches: bool) -> NonlinearResponse:
    """Return the nonlinear response. It must follow the `solve` that gave the linear displacements u1.

    Unless the body `stretches`, only one step with the geometric stiffness is taken. The series overshoots for a body
    that stiffens, so its part -c u1 of u3 is taken as a loss of load: the amplitude a then solves a + c a^3 = 1.
    """
    gradient1, stress1 = _gradients_and_stresses(body, lam, mu, u1)
    largest_strain = np.abs(gradient1 + gradient1.swapaxes(1, 2)).max() / 2
    largest_stress = np.abs(stress1).max()
    if not stretches or not u1.any():
        u2 = _relieving_displacements(body, stress1 @ gradient1)
        return NonlinearResponse(u1 + u2, u1, u2, largest_strain, largest_stress)

    def stress_from(strain: Array) -> Array:
        return stress_tensors(stresses(strain, 0, lam, mu, plane_stress=False), body.mesh.axes)

    stretching2 = stress_from(stretching(gradient1, gradient1) / 2)
    at_supports = _support_shortening(body, u1)
    _, support_stress = _gradients_and_stresses(body, lam, mu, at_supports)
    u2 = at_supports + _relieving_displacements(body, support_stress + stretching2 + stress1 @ gradient1)
    gradient2, stress2 = _gradients_and_stresses(body, lam, mu, u2)
    stretching3 = stress_from(stretching(gradient1, gradient2))
    u3 = _relieving_displacements(body, stretching3 + (stress2 + stretching2) @ gradient1 + stress1 @ gradient2)
    c = max(0.0, -(u3 * u1).sum() / (u1 * u1).sum())
    a = scipy.optimize.brentq(lambda amplitude: amplitude + c * amplitude**3 - 1, 0, 1)
    displacements = a * u1 + a**2 * u2 + a**3 * (u3 + c * u1)
    ripple = _ripple(body, lam + 2 * mu, a * gradient1)
    return NonlinearResponse(displacements, a * u1, a**2 * u2, largest_strain, largest_stress, ripple)
