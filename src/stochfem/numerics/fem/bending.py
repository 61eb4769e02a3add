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
    def __init__(self, nodes: Array, fixed: Array) -> None:
        """`fixed` has shape (nodes, 2)."""
        if fixed[:, 0].sum() < 2 and not fixed.any(axis=0).all():
            raise InputError("the supports leave a mechanism: hold y at two points, or y and rotation at one")
        if fixed.all():
            raise InputError("the supports hold every node, so nothing can move; use more cells")
        self.nodes, self.lengths = nodes, np.diff(nodes)
        self.dofs = 2 * np.arange(len(self.lengths))[:, None] + np.arange(4)
        # One element of unit length, scaled: scikit-fem builds Hermite elements in global coordinates, which loses
        # digits.
        self._unit = skfem.CellBasis(skfem.MeshLine(np.array([0.0, 1.0])), skfem.ElementLineHermite())
        unit = skfem.BilinearForm(lambda w, v, _: w.hess[0, 0] * v.hess[0, 0]).assemble(self._unit).toarray()
        self._scales = self.lengths[:, None] ** np.array([0, 1, 0, 1])
        self.matrices = (
            unit.round(9) * self._scales[:, :, None] * self._scales[:, None] / self.lengths[:, None, None] ** 3
        )
        rows, columns = np.triu_indices(4)
        contributions = Contributions(self.dofs, np.ascontiguousarray(self.matrices[:, None, rows, columns]))
        self.system = AffineSystem([contributions], fixed.ravel(), nodes.repeat(2)[:, None])

    def element_at(self, x: Array) -> Array:
        return np.clip(np.searchsorted(self.nodes, x) - 1, 0, len(self.lengths) - 1)

    def shapes(self, x: Array, slope: bool = False) -> Array:
        """The four shape functions, or their slopes, of the element that holds each point: shape (points, 4)."""
        elements = self.element_at(x)
        local = ((x - self.nodes[elements]) / self.lengths[elements])[None]
        fields = [self._unit.elem.gbasis(self._unit.mapping, local, i)[0] for i in range(4)]
        values = np.array(
            [field.grad[0, 0] / self.lengths[elements] if slope else np.asarray(field)[0] for field in fields]
        )
        return np.asarray(values.T * self._scales[elements])

    def interpolation(self, x: Array, slope: bool = False) -> "scipy.sparse.csr_array":
        """The matrix that takes the unknowns to the deflections or slopes at x."""
        places = (np.arange(len(x)).repeat(4), self.dofs[self.element_at(x)].ravel())
        return scipy.sparse.csr_array((self.shapes(x, slope).ravel(), places), shape=(len(x), 2 * len(self.nodes)))

    def gauss_rule(self, start: float, end: float) -> tuple[Array, Array]:
        """Points and weights on a stretch, three to each piece of an element."""
        cuts = np.unique(np.clip(self.nodes, start, end))
        points, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
