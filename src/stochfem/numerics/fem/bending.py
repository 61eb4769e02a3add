"""An Euler-Bernoulli beam of Hermite elements, a(w, v) = integral of EI w'' v'', with EI constant in each element.

Node i has the unknowns 2 i (deflection, upwards) and 2 i + 1 (rotation, anticlockwise).
"""

import numpy as np
import scipy
import skfem

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.system import AffineSystem, Contributions


class Bending:
    """A supported beam along the x axis, whose `system` is solved for the EI of each element and the nodal loads.

    `dofs`, shape (elements, 4), holds each element's unknowns, and `matrices` its stiffness matrix for EI = 1.
    """

    def __init__(self, nodes: Array, fixed: Array) -> None:
        """Set up the beam, and raise an InputError if its supports leave a mechanism or leave nothing free.

        `nodes` holds ascending values of x. `fixed`, shape (nodes, 2), marks the fixed deflections and rotations.
        """
        if fixed[:, 0].sum() < 2 and not fixed.any(axis=0).all():
            raise InputError("the supports leave a mechanism: hold y at two points, or y and rotation at one")
        if fixed.all():
            raise InputError("the supports hold every node, so nothing can move; use more cells")
        self.nodes = nodes
        self.lengths = np.diff(nodes)
        self.dofs = 2 * np.arange(len(self.lengths))[:, None] + np.arange(4)
        # Every element is a scaled copy of one of unit length, because scikit-fem builds Hermite elements in global
        # coordinates, which loses digits.
        self._unit_basis = skfem.CellBasis(skfem.MeshLine(np.array([0.0, 1.0])), skfem.ElementLineHermite())
        bending_form = skfem.BilinearForm(lambda w, v, _: w.hess[0, 0] * v.hess[0, 0])
        unit_matrix = bending_form.assemble(self._unit_basis).toarray().round(9)
        # The shape functions of the rotations are proportional to the element's length.
        self._shape_scales = self.lengths[:, None] ** np.array([0, 1, 0, 1])
        scaled_matrices = unit_matrix * self._shape_scales[:, :, None] * self._shape_scales[:, None]
        self.matrices = scaled_matrices / self.lengths[:, None, None] ** 3
        rows, columns = np.triu_indices(4)
        contributions = Contributions(self.dofs, np.ascontiguousarray(self.matrices[:, None, rows, columns]))
        self.system = AffineSystem([contributions], fixed.ravel(), nodes.repeat(2)[:, None])

    def element_at(self, x: Array) -> Array:
        """Return the number of the element that contains each point. An inner node counts to the element before it."""
        return np.clip(np.searchsorted(self.nodes, x) - 1, 0, len(self.lengths) - 1)

    def shapes(self, x: Array, slope: bool = False) -> Array:
        """Return the four shape functions of the element that contains each point, shape (points, 4).

        With `slope`, return their derivatives with respect to x, which interpolate the beam's rotation.
        """
        elements = self.element_at(x)
        local_x = ((x - self.nodes[elements]) / self.lengths[elements])[None]
        functions = [self._unit_basis.elem.gbasis(self._unit_basis.mapping, local_x, i)[0] for i in range(4)]
        if slope:
            values = np.array([function.grad[0, 0] / self.lengths[elements] for function in functions])
        else:
            values = np.array([np.asarray(function)[0] for function in functions])
        return np.asarray(values.T * self._shape_scales[elements])

    def interpolation(self, x: Array, slope: bool = False) -> "scipy.sparse.csr_array":
        """Return the sparse matrix that maps the unknowns to the deflections at x, or with `slope` to the rotations."""
        rows = np.arange(len(x)).repeat(4)
        columns = self.dofs[self.element_at(x)].ravel()
        entries = self.shapes(x, slope).ravel()
        return scipy.sparse.csr_array((entries, (rows, columns)), shape=(len(x), 2 * len(self.nodes)))

    def gauss_rule(self, start: float, end: float) -> tuple[Array, Array]:
        """Return the Gauss points and weights for an integral from `start` to `end`, with three points per element."""
        breaks = np.unique(np.clip(self.nodes, start, end))
        points, weights = np.polynomial.legendre.leggauss(3)
        half_lengths = np.diff(breaks)[:, None] / 2
        return (breaks[:-1, None] + half_lengths * (points + 1)).ravel(), (half_lengths * weights).ravel()
