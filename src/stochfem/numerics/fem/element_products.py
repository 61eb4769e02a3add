"""The matrices of elements, and their products with vectors, computed on demand from the shape gradients.

Nothing is stored but the gradients themselves. Material values have the shape (cells, points, values per point), and
the unknowns of a node follow one another.
"""

from abc import ABC, abstractmethod

import numpy as np

from stochfem.core.arrays import Array, blocks

# The arrays of this many Gauss points fit the processor's cache together.
_CHUNK_POINTS = 2000


def product_seconds(cells: float, points: float) -> float:
    """Return the time of one product K u on a usual core, for so many cells with so many Gauss points in all."""
    return 1e-4 + 1e-7 * cells + 7e-8 * points


class Elements(ABC):
    """Elements of one type, whose matrix is the integral of grad v . C grad u for a C that is linear in the material.

    `nodes` has the shape (cells, nodes), the Gauss weights `dx` have (cells, points), and the shape functions'
    `gradients` have (cells, points, axes, nodes).
    """

    unknowns_per_node: int
    values_per_point: int

    def __init__(self, nodes: Array, dx: Array, gradients: Array) -> None:
        self.nodes = nodes
        self.dx = dx
        self.gradients = np.ascontiguousarray(gradients)
        self.axes = gradients.shape[2]
        # The same gradients as one matrix for each cell, with a row for each pair of a point and an axis.
        self._operators = self.gradients.reshape(len(nodes), -1, nodes.shape[1])
        self._chunks = blocks(len(nodes), _CHUNK_POINTS // dx.shape[1])

    @abstractmethod
    def fluxes(self, values: Array, gradients: Array) -> Array:
        """Return C grad u, for `values` of shape (points, values) and `gradients` of shape (points, components)."""

    @abstractmethod
    def matrices(self, values: Array, cells: Array) -> Array:
        """Return the matrices of these cells, shape (cells, n, n), given the material values of all the cells."""

    @abstractmethod
    def moduli(self, values: Array) -> Array:
        """Return, along the last axis, the positive numbers that say how stiff the material is in each way."""

    @abstractmethod
    def scaled(self, values: Array, factors: Array) -> Array:
        """Return the values of the material whose `moduli` are those of the given one times the factors."""

    def _gradients_of(self, vector: Array, cells: slice) -> Array:
        """Return the gradient of a vector of unknowns at these cells' Gauss points, shape (points, components)."""
        nodal = vector.reshape(-1, self.unknowns_per_node).take(self.nodes[cells], axis=0)
        return np.asarray(self._operators[cells] @ nodal).reshape(-1, self.axes * self.unknowns_per_node)

    def product(self, values: Array, vector: Array) -> Array:
        """Return K u, for the matrix K of all these elements together and a vector u of all the unknowns."""
        by_cell = np.empty((self.unknowns_per_node, *self.nodes.shape))
        for cells in self._chunks:
            weighted = (values[cells] * self.dx[cells, :, None]).reshape(-1, self.values_per_point)
            fluxes = self.fluxes(weighted, self._gradients_of(vector, cells))
            operators = self._operators[cells]
            nodal = fluxes.reshape(len(operators), -1, self.unknowns_per_node).swapaxes(1, 2) @ operators
            by_cell[:, cells] = nodal.swapaxes(0, 1)
        node_count = len(vector) // self.unknowns_per_node
        sums = [np.bincount(self.nodes.ravel(), component.ravel(), node_count) for component in by_cell]
        return np.column_stack(sums).ravel()

    def material_derivatives(self, left: Array, right: Array) -> Array:
        """Return the derivative of left . K right with respect to each material value, in the shape of the values."""
        derivatives = np.empty((*self.dx.shape, self.values_per_point))
        for cells in self._chunks:
            left_gradients = self._gradients_of(left, cells)
            right_gradients = self._gradients_of(right, cells)
            for k, unit_values in enumerate(np.eye(self.values_per_point)):
                fluxes = self.fluxes(np.tile(unit_values, (len(right_gradients), 1)), right_gradients)
                densities = np.einsum("pi,pi->p", left_gradients, fluxes)
                derivatives[cells, :, k] = densities.reshape(-1, self.dx.shape[1]) * self.dx[cells]
        return derivatives


class ElasticElements(Elements):
    """Elements of an isotropic elastic body, whose material values are the Lame constants lambda and mu."""

    values_per_point = 2

    def __init__(self, nodes: Array, dx: Array, gradients: Array) -> None:
        super().__init__(nodes, dx, gradients)
        self.unknowns_per_node = self.axes
        # These matrices turn a flattened displacement gradient into its trace, and into twice the strain.
        self._trace = np.eye(self.axes).ravel()
        identity = np.eye(self.axes**2).reshape(self.axes, self.axes, -1)
        self._double_strain = (identity + identity.swapaxes(0, 1)).reshape(self.axes**2, -1)

    def fluxes(self, values: Array, gradients: Array) -> Array:
        """Return the flattened stresses, lambda div u I + 2 mu eps(u)."""
        stresses = gradients @ self._double_strain
        stresses *= values[:, 1:]
        volumetric = values[:, 0] * (gradients @ self._trace)
        for axis in range(self.axes):
            stresses[:, axis * (self.axes + 1)] += volumetric
        return np.asarray(stresses)

    def matrices(self, values: Array, cells: Array) -> Array:
        """Return the stiffness matrices of these cells.

        Between node a along axis i and node b along axis j, the entry is the integral of
        lambda N_a,i N_b,j + mu N_a,j N_b,i + mu delta_ij N_a,k N_b,k.
        """
        _, points, axes, nodes = self.gradients.shape
        gradients = self.gradients[cells].reshape(-1, points, axes * nodes)
        weighted = values[cells] * self.dx[cells, :, None]
        shape = (-1, axes, nodes, axes, nodes)
        entries = (gradients.swapaxes(1, 2) @ (weighted[..., :1] * gradients)).reshape(shape)
        shear_terms = (gradients.swapaxes(1, 2) @ (weighted[..., 1:] * gradients)).reshape(shape)
        entries += shear_terms.swapaxes(1, 3)
        laplacian = np.einsum("ckakb->cab", shear_terms)
        for axis in range(axes):
            entries[:, axis, :, axis] += laplacian
        return np.asarray(entries.transpose(0, 2, 1, 4, 3).reshape(-1, nodes * axes, nodes * axes))

    def moduli(self, values: Array) -> Array:
        """Return the bulk modulus and the shear modulus."""
        return np.asarray(values @ [[1, 0], [2 / self.axes, 1]])

    def scaled(self, values: Array, factors: Array) -> Array:
        """Return lambda and mu once the bulk modulus and the shear modulus have been multiplied by the factors."""
        return np.asarray((self.moduli(values) * factors) @ [[1, 0], [-2 / self.axes, 1]])


class ConductionElements(Elements):
    """Elements with one unknown at each node, whose material values are the upper triangle of a conductivity."""

    unknowns_per_node = 1

    def __init__(self, nodes: Array, dx: Array, gradients: Array) -> None:
        super().__init__(nodes, dx, gradients)
        self._rows, self._columns = np.triu_indices(self.axes)
        self.values_per_point = len(self._rows)
        # The index among the material values of each entry of the whole tensor.
        self._tensor_indices = np.empty((self.axes, self.axes), dtype=int)
        self._tensor_indices[self._rows, self._columns] = range(self.values_per_point)
        self._tensor_indices[self._columns, self._rows] = range(self.values_per_point)

    def fluxes(self, values: Array, gradients: Array) -> Array:
        """Return the conductivity times the gradient, which is the opposite of the Darcy flux."""
        fluxes = np.zeros_like(gradients)
        for (i, j), k in np.ndenumerate(self._tensor_indices):
            fluxes[:, i] += values[:, k] * gradients[:, j]
        return fluxes

    def matrices(self, values: Array, cells: Array) -> Array:
        """Return the conductance matrices of these cells."""
        tensors = (values[cells] * self.dx[cells, :, None])[..., self._tensor_indices]
        operators = self._operators[cells]
        return np.asarray(operators.swapaxes(1, 2) @ (tensors @ self.gradients[cells]).reshape(operators.shape))

    def moduli(self, values: Array) -> Array:
        """Return the conductivity along each axis."""
        return np.asarray(values[..., self._tensor_indices.diagonal()])

    def scaled(self, values: Array, factors: Array) -> Array:
        """Return the tensor whose entry (i, j) is the given one times the root of factor i times factor j."""
        roots = np.sqrt(factors)
        return np.asarray(values * roots[..., self._rows] * roots[..., self._columns])
