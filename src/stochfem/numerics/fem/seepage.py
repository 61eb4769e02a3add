"""Steady Darcy flow in the plane or in space: div q = 0 and q = -K grad H.

H is the head, q the flux and K the conductivity. Values at the Gauss points have the points along their last axis, and
a symmetric tensor is stored as in `conductivity.py`. A name `wrt_a` holds the derivative of one scalar output with
respect to a.
"""

from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.conductivity import form_derivatives, tensor_times_vector
from stochfem.numerics.fem.element_products import ConductionElements
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.iterative_system import IterativeSystem
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, Contributions

# The relative error to which the heads in a solid mesh are solved. It is near round-off, since a discharge through a
# tight layer is set by tiny differences of head in the permeable ones.
_TOLERANCE = 1e-14


def _require_heads(mesh: Mesh, fixed: Array) -> None:
    """Raise an InputError if a connected part of the mesh has no prescribed head, or if every node has one."""
    labels = mesh.component_labels()
    nodes_without_head = np.flatnonzero(~np.isin(labels, labels[fixed]))
    if len(nodes_without_head):
        centre = mesh.points[labels == labels[nodes_without_head[0]]].mean(axis=0)
        raise InputError(
            f"the part of the mesh around {point_text(centre, 6)} is joined to no other and has no head; give it one, "
            "or join the parts (in Gmsh: Coherence; in Abaqus/CAE: merge the instances, as a tie is not read)"
        )
    if fixed.all():
        raise InputError("every node has a given head, so nothing is left to solve; use more cells")


class Seepage(Cells):
    """A seepage problem on one mesh, whose flow can be solved for any material values.

    `pair_cells` and `pair_nodes` list every pair of a cell and one of its nodes, cell after cell.
    """

    def __init__(self, mesh: Mesh, fixed: Array, revolved: bool = False) -> None:
        """Set up the problem, with a prescribed head at the nodes that the mask `fixed` marks."""
        _require_heads(mesh, fixed)
        super().__init__(mesh, revolved)
        self.pair_nodes = np.concatenate([block.nodes.ravel() for block in self.parts])
        self.pair_cells = np.concatenate(
            [np.repeat(block.first + np.arange(len(block.nodes)), block.nodes.shape[1]) for block in self.parts]
        )
        self._fixed = fixed
        # For each type of cell, the shape functions' gradients with the shape (axes, cells, points, nodes).
        self._shape_gradients = [np.moveaxis(block.gradients, 2, 0) for block in self.parts]
        if mesh.axes == 2:
            # A copy in this order is quicker to use, but a solid mesh has no memory to spare for it.
            self._shape_gradients = [np.ascontiguousarray(gradients) for gradients in self._shape_gradients]

    @cached_property
    def system(self) -> AffineSystem | IterativeSystem:
        """The equations for the head, whose material values are the conductivity at each Gauss point."""
        if self.mesh.axes == 3:
            elements = [ConductionElements(block.nodes, block.dx, block.gradients) for block in self.parts]
            return IterativeSystem(elements, self._fixed, self.mesh.points, _TOLERANCE)
        contributions = []
        for block, (d_dx, d_dy) in zip(self.parts, self._shape_gradients, strict=True):
            i, j = np.triu_indices(block.nodes.shape[1])
            per_xx = d_dx[..., i] * d_dx[..., j]
            per_xy = d_dx[..., i] * d_dy[..., j] + d_dy[..., i] * d_dx[..., j]
            per_yy = d_dy[..., i] * d_dy[..., j]
            matrices = np.stack([per_xx, per_xy, per_yy], axis=2) * block.dx[..., None, None]
            contributions.append(Contributions(block.nodes, matrices.reshape(len(block.nodes), -1, len(i))))
        return AffineSystem(contributions, self._fixed, self.mesh.points)

    @cached_property
    def gauss_weights(self) -> Array:
        """The area or the volume that each Gauss point stands for. In a body of revolution, it is that of its ring."""
        return np.concatenate([block.dx.ravel() for block in self.parts])

    def gradient(self, nodal_values: Array) -> Array:
        """Return the spatial gradient of a nodal field, such as the head, at the Gauss points, shape (axes, points)."""
        by_block = [
            np.einsum("dcpn,cn->dcp", gradients, nodal_values[block.nodes]).reshape(len(gradients), -1)
            for block, gradients in zip(self.parts, self._shape_gradients, strict=True)
        ]
        return np.concatenate(by_block, axis=1)

    def _darcy_flux(self, tensor: Array, head: Array) -> Array:
        """Return the flux -K grad H at the Gauss points, for the conductivity tensor K and the nodal heads H."""
        return -tensor_times_vector(tensor, self.gradient(head))

    def cell_outflows(self, flux: Array) -> Array:
        """Return the water that each cell passes to each of its nodes, in the order of `pair_nodes`.

        It is the integral over the cell of q . grad N, for the node's shape function N.
        """
        outflows = []
        block_fluxes = self.split_by_block(flux.T)
        for block, gradients, block_flux in zip(self.parts, self._shape_gradients, block_fluxes, strict=True):
            weighted_flux = block_flux.T.reshape(-1, *block.dx.shape) * block.dx
            outflows.append(np.einsum("dcpn,dcp->cn", gradients, weighted_flux).ravel())
        return np.concatenate(outflows)

    def _nodal_outflow(self, flux: Array) -> Array:
        """Return the net water that the cells pass to each node, which is what must leave the mesh there."""
        return np.bincount(self.pair_nodes, self.cell_outflows(flux), len(self.mesh.points))

    def flow(self, tensor: Array, fixed_heads: Array, inflow: Array) -> tuple[Array, Array, Array]:
        """Solve the flow, and return the nodal heads, the flux at the Gauss points and the net outflow at each node.

        `tensor` is the conductivity. `fixed_heads` and `inflow` have a value for every node: the head counts at the
        fixed nodes, and the water that enters counts at the others.
        """
        # Heads are large beside their differences, so they are measured from their mean to keep digits.
        datum = fixed_heads[self._fixed].mean()
        head = np.where(self._fixed, fixed_heads - datum, 0)
        load = inflow + self._nodal_outflow(self._darcy_flux(tensor, head))
        head += self.system.solve(tensor.T.ravel(), load)
        flux = self._darcy_flux(tensor, head)
        return head + datum, flux, np.where(self._fixed, self._nodal_outflow(flux), -inflow)

    def outflow_adjoint(self, wrt_outflow: Array) -> Array:
        """Turn an output's derivative with respect to the outflow at the fixed nodes into that to the flux."""
        return np.asarray(self.gradient(np.where(self._fixed, wrt_outflow, 0)) * self.gauss_weights)

    def cell_outflows_adjoint(self, wrt_cell_outflows: Array) -> Array:
        """Turn an output's derivative with respect to the result of `cell_outflows` into that to the flux."""
        block_values = np.split(wrt_cell_outflows, np.cumsum([block.nodes.size for block in self.parts])[:-1])
        by_block = [
            np.einsum("dcpn,cn->dcp", gradients, values.reshape(block.nodes.shape)).reshape(len(gradients), -1)
            for block, gradients, values in zip(self.parts, self._shape_gradients, block_values, strict=True)
        ]
        return np.asarray(np.concatenate(by_block, axis=1) * self.gauss_weights)

    def adjoint(
        self, tensor: Array, head: Array, wrt_head: Array, wrt_flux: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return an output's derivatives with respect to the conductivity tensor, the prescribed heads and the inflow.

        `wrt_head` and `wrt_flux` are its partial derivatives with respect to the nodal heads and the flux. It must
        follow the call of `flow` that gave `head`, whose factor it uses.
        """
        weights = self.gauss_weights
        if wrt_flux is None:
            wrt_flux_density = np.zeros((self.mesh.axes, len(weights)))
        else:
            wrt_flux_density = wrt_flux / weights
            wrt_head = wrt_head - self._nodal_outflow(tensor_times_vector(tensor, wrt_flux_density))
        wrt_inflow = self.system.solve_again(wrt_head)
        adjoint_gradient = self.gradient(wrt_inflow)
        head_gradient = self.gradient(head - head[self._fixed].mean())
        wrt_tensor = form_derivatives(-(adjoint_gradient + wrt_flux_density) * weights, head_gradient)
        wrt_fixed_heads = wrt_head - self._nodal_outflow(tensor_times_vector(tensor, adjoint_gradient))
        return wrt_tensor, wrt_fixed_heads, wrt_inflow
