"""The matrices that each Gauss point adds to its element, for a unit value of each of its material values.

Stored, they make the assembly of a plane mesh one product. A solid one has no room for them: see `element_products.py`.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.elements import CellBlock
from stochfem.numerics.fem.system import Contributions


def unit_hoop_strains(block: CellBlock) -> Array:
    """Return the hoop strain N / x due to a unit radial displacement of each node, shape (cells, points, nodes)."""
    return np.asarray(block.values / block.points[..., :1])


def elastic_contributions(block: CellBlock, ratios: Array | None) -> Contributions:
    """Return the stiffness that each Gauss point adds to its element for a unit lambda and for a unit mu.

    If `ratios` gives lambda / mu at the Gauss points, the two are combined into one matrix for a unit mu.
    """
    axes = block.cell_type.axes
    gradients = np.ascontiguousarray(block.gradients.transpose(3, 2, 0, 1))
    dx = block.dx
    hoop_strains = np.moveaxis(unit_hoop_strains(block), 2, 0) if block.revolved else None
    rows, columns = np.triu_indices(axes * len(gradients))
    matrices = np.empty((len(dx), dx.shape[1], 2 if ratios is None else 1, len(rows)))
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
        u_node, u_axis = divmod(row, axes)
        v_node, v_axis = divmod(column, axes)
        grad_u = gradients[u_node]
        grad_v = gradients[v_node]
        same_axis_term = (grad_u * grad_v).sum(axis=0) if u_axis == v_axis else 0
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
    dofs = (axes * block.nodes[:, :, None] + np.arange(axes)).reshape(len(dx), -1)
    return Contributions(dofs, matrices.reshape(len(dx), -1, len(rows)))
