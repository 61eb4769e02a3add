"""Smoothing the change of volume in solid cells, from which the stress in a nearly incompressible material follows.

The pressure is lambda div u. As Poisson's ratio nears 0.5, lambda grows, and the elements' div u swings about its true
value within each cell. Its least-squares fit over the cell does not, and gives a pressure that converges.
"""

from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.elements import Cells, OutputOperators

# The part of lambda above this many times mu acts on the fit. So nothing changes up to a Poisson's ratio of 0.4.
_LARGEST_PLAIN_RATIO = 4


def smoothed_lambda(lam: Array, mu: Array) -> Array:
    """Return the part of lambda that acts on the smoothed change of volume, and not on that at the point itself."""
    return np.asarray(np.maximum(lam - _LARGEST_PLAIN_RATIO * mu, 0))


def smoothing_matrix(body: Cells, interpolation: OutputOperators) -> Any:
    """Return the matrix that turns the displacements, node after node, into the fit of div u less div u at some points.

    The fit is linear in a quadratic hexahedron, and constant in any other cell. A plane body gets a matrix of zeros.
    """
    mesh = body.mesh
    shape = (len(interpolation.points), mesh.points.size)
    if mesh.axes == 2:
        return scipy.sparse.csr_array(shape)
    [block] = body.parts
    cells = interpolation.cells
    weights = block.dx[cells] / block.dx[cells].sum(axis=1, keepdims=True)
    if not block.cell_type.is_linear and not block.cell_type.is_simplex:
        centres = np.einsum("cp,cpd->cd", weights, block.points[cells])
        offsets = block.points[cells] - centres[:, None]
        second_moments = np.einsum("cp,cpd,cpe->cde", weights, offsets, offsets)
        leverage = offsets @ np.linalg.solve(second_moments, (interpolation.points - centres)[..., None])
        weights = weights * (1 + leverage[..., 0])
    entries = sum(weights[:, i, None, None] * block.gradients[cells, i] for i in range(weights.shape[1]))
    columns = mesh.axes * block.nodes[cells][:, None] + np.arange(mesh.axes)[:, None]
    rows = np.arange(len(cells)).repeat(columns[0].size)
    fit = scipy.sparse.csr_array((np.ravel(entries), (rows, columns.ravel())), shape=shape)
    units = np.eye(mesh.axes)
    return fit - sum(scipy.sparse.kron(matrix, units[[axis]]) for axis, matrix in enumerate(interpolation.derivatives))
