"""Steady Darcy flow, and the lifetime expectancy: the mean time that water at a point needs to leave the domain.

    div q = 0,  q = -K grad H;      -q . grad E - div(D grad E) = porosity.

H is the head, q the flux, K the conductivity and D the dispersion tensor. The lifetime expectancy E solves the backward
advection-dispersion equation, with (q E + D grad E) . n = 0 where water leaves and no dispersive flux elsewhere. Its
advection is stabilised along the streamlines (SUPG).

Values at the Gauss points have the points along their last axis, and a symmetric tensor is stored as (xx, xy, yy). A
name `wrt_a` holds the derivative of one scalar output with respect to a.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed
from stochfem.numerics.fem.element_products import ConductionElements
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.iterative_system import IterativeSystem
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, Contributions

# The LU factorisation keeps a diagonal pivot that is at least this fraction of the largest entry in its column, which
# preserves the sparse ordering.
_PIVOT_THRESHOLD = 0.1
# The relative error to which the heads in a solid mesh are solved. It is near round-off, since a discharge through a
# tight layer is set by tiny differences of head in the permeable ones.
_TOLERANCE = 1e-14


def conductivity(major: Array, ratio: Array, angle: Array) -> tuple[Array, Array, Array]:
    """Return (xx, xy, yy) of the tensor diag(major, ratio * major), turned anticlockwise by the angle in degrees."""
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    return major * (cos**2 + ratio * sin**2), major * (1 - ratio) * cos * sin, major * (sin**2 + ratio * cos**2)


def _in_rotated_axes(xx: Array, xy: Array, yy: Array, angle: Array) -> tuple[Array, Array, Array]:
    """Return the components of a symmetric tensor in axes that are turned anticlockwise by the angle in radians."""
    cos = np.cos(angle)
    sin = np.sin(angle)
    return (
        cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy,
        (cos * cos - sin * sin) * xy + cos * sin * (yy - xx),
        sin * sin * xx - 2 * cos * sin * xy + cos * cos * yy,
    )


def laminate(tensors: Array, shares: Array, slope: Array) -> Array:
    """Return the equivalent conductivity of layers that act in parallel along themselves and in series across.

    `tensors` has shape (layers, 3, points), the volume fractions `shares` have shape (layers, points), and `slope` is
    the layers' dy/dx. The result has shape (3, points). With t along the layers, n across them, and <.> for the mean
    weighted by volume:

        K_nn = 1 / <1 / k_nn>,   K_tn = K_nn <k_tn / k_nn>,   K_tt = <k_tt - k_tn^2 / k_nn> + K_tn^2 / K_nn.
    """
    k_tt, k_tn, k_nn = _in_rotated_axes(tensors[:, 0], tensors[:, 1], tensors[:, 2], np.arctan(slope))
    k_nn = np.where(shares > 0, k_nn, 1)
    across = 1 / (shares / k_nn).sum(axis=0)
    mixed = across * (shares * k_tn / k_nn).sum(axis=0)
    along = (shares * (k_tt - k_tn**2 / k_nn)).sum(axis=0) + mixed**2 / across
    return np.array(_in_rotated_axes(along, mixed, across, -np.arctan(slope)))


def dispersion(flux: Array, longitudinal: Array, transverse: Array, diffusion: Array) -> Array:
    """Return the dispersion tensor D, shape (3, points), for the flux q, the two dispersivities and the diffusion.

    D = (longitudinal - transverse) q q^T / |q| + (transverse |q| + diffusion) I.
    """
    speed = np.hypot(*flux)
    along = (longitudinal - transverse) / np.maximum(speed, 1e-300)
    isotropic = transverse * speed + diffusion
    return np.array([along * flux[0] ** 2 + isotropic, along * flux[0] * flux[1], along * flux[1] ** 2 + isotropic])


def _tensor_times_vector(tensor: Array, vector: Array) -> Array:
    """Return the product of a symmetric tensor (xx, xy, yy) and a vector at each point, shape (2, points)."""
    x, y = vector
    return np.array([tensor[0] * x + tensor[1] * y, tensor[1] * x + tensor[2] * y])


def _require_heads(mesh: Mesh, fixed: Array) -> None:
    """Raise an InputError if a connected part of the mesh has no prescribed head, or if every node has one."""
    labels = mesh.component_labels()
    nodes_without_head = np.flatnonzero(~np.isin(labels, labels[fixed]))
    if len(nodes_without_head):
        x, y = mesh.points[labels == labels[nodes_without_head[0]]].mean(axis=0)
        raise InputError(
            f"the part of the mesh around ({x:.6g}, {y:.6g}) is joined to no other and has no head; give it one, "
            "or join the parts (in Gmsh: Coherence; in Abaqus/CAE: merge the instances, as a tie is not read)"
        )
    if fixed.all():
        raise InputError("every node has a given head, so nothing is left to solve; use more cells")


class Seepage(Cells):
    """A seepage problem on one mesh, whose flow and lifetime expectancy can be solved for any material values.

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
        # The diagonal scaling and the LU factors of the matrix of the last call of `lifetime`.
        self._lifetime_factors: Any = None
        # For each type of cell: shape functions (points, nodes) and their gradients (2, cells, points, nodes).
        self._shapes = [block.values for block in self.parts]
        self._shape_gradients = [np.ascontiguousarray(np.moveaxis(block.gradients, 2, 0)) for block in self.parts]
        # The distance between nodes along x and y in the cell of each Gauss point, shape (2, points).
        self._node_spacing = (np.diff(mesh.cell_boxes)[self.cells, :, 0] / (mesh.sides.shape[1] - 1)).T

    @cached_property
    def system(self) -> AffineSystem | IterativeSystem:
        """The equations for the head, whose material values are the conductivity (xx, xy, yy) at each Gauss point."""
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
    def _gauss_weights(self) -> Array:
        """The area that each Gauss point stands for or, in a body of revolution, the volume of its ring."""
        return np.concatenate([block.dx.ravel() for block in self.parts])

    def gradient(self, nodal_values: Array) -> Array:
        """Return the spatial gradient of a nodal field, such as the head, at the Gauss points, shape (2, points)."""
        by_block = [
            np.einsum("dcpn,cn->dcp", gradients, nodal_values[block.nodes]).reshape(2, -1)
            for block, gradients in zip(self.parts, self._shape_gradients, strict=True)
        ]
        return np.concatenate(by_block, axis=1)

    def _darcy_flux(self, tensor: Array, head: Array) -> Array:
        """Return the flux -K grad H at the Gauss points, for the conductivity tensor K and the nodal heads H."""
        return -_tensor_times_vector(tensor, self.gradient(head))

    def cell_outflows(self, flux: Array) -> Array:
        """Return the water that each cell passes to each of its nodes, in the order of `pair_nodes`.

        It is the integral over the cell of q . grad N, for the node's shape function N.
        """
        outflows = []
        block_fluxes = self.split_by_block(flux.T)
        for block, gradients, block_flux in zip(self.parts, self._shape_gradients, block_fluxes, strict=True):
            weighted_flux = block_flux.T.reshape(2, *block.dx.shape) * block.dx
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
        return np.asarray(self.gradient(np.where(self._fixed, wrt_outflow, 0)) * self._gauss_weights)

    def cell_outflows_adjoint(self, wrt_cell_outflows: Array) -> Array:
        """Turn an output's derivative with respect to the result of `cell_outflows` into that to the flux."""
        block_values = np.split(wrt_cell_outflows, np.cumsum([block.nodes.size for block in self.parts])[:-1])
        by_block = [
            np.einsum("dcpn,cn->dcp", gradients, values.reshape(block.nodes.shape)).reshape(2, -1)
            for block, gradients, values in zip(self.parts, self._shape_gradients, block_values, strict=True)
        ]
        return np.asarray(np.concatenate(by_block, axis=1) * self._gauss_weights)

    def adjoint(
        self, tensor: Array, head: Array, wrt_head: Array, wrt_flux: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return an output's derivatives with respect to the conductivity tensor, the prescribed heads and the inflow.

        `wrt_head` and `wrt_flux` are its partial derivatives with respect to the nodal heads and the flux. It must
        follow the call of `flow` that gave `head`, whose factor it uses.
        """
        weights = self._gauss_weights
        if wrt_flux is None:
            wrt_flux_per_area = np.zeros((2, len(weights)))
        else:
            wrt_flux_per_area = wrt_flux / weights
            wrt_head = wrt_head - self._nodal_outflow(_tensor_times_vector(tensor, wrt_flux_per_area))
        wrt_inflow = self.system.solve_again(wrt_head)
        adjoint_gradient = self.gradient(wrt_inflow)
        head_x, head_y = self.gradient(head - head[self._fixed].mean())
        adjoint_x, adjoint_y = -(adjoint_gradient + wrt_flux_per_area) * weights
        wrt_tensor = np.array([adjoint_x * head_x, adjoint_x * head_y + adjoint_y * head_x, adjoint_y * head_y])
        wrt_fixed_heads = wrt_head - self._nodal_outflow(_tensor_times_vector(tensor, adjoint_gradient))
        return wrt_tensor, wrt_fixed_heads, wrt_inflow

    def _supg_parameter(self, flux: Array, dispersion_tensor: Array) -> Array:
        """Return the stabilisation parameter tau of the SUPG method at each Gauss point.

        It is the inverse norm of the rates of advection, 2 q / h, and of dispersion, 12 D / h^2, along both axes.
        """
        spacing = self._node_spacing
        rates = np.concatenate([2 * flux / spacing, 12 * dispersion_tensor[::2] / spacing**2])
        return np.asarray(1 / np.maximum(np.linalg.norm(rates, axis=0), 1e-150))

    def _assemble_lifetime(
        self, flux: Array, outflow: Array, porosity: Array, dispersion_tensor: Array
    ) -> tuple[Any, Array]:
        """Return the sparse matrix and the right-hand side of the stabilised equations for the lifetime expectancy."""
        size = len(self.mesh.points)
        matrix = scipy.sparse.diags_array(np.maximum(outflow, 0)).tocsc()
        source = np.zeros(size)
        coefficients = np.vstack([flux, dispersion_tensor, self._supg_parameter(flux, dispersion_tensor), porosity])
        by_block = zip(
            self.parts, self._shapes, self._shape_gradients, self.split_by_block(coefficients.T), strict=True
        )
        for block, shapes, (d_dx, d_dy), block_coefficients in by_block:
            qx, qy, xx, xy, yy, tau, block_porosity = block_coefficients.T.reshape(7, *block.dx.shape, 1)
            dx = block.dx[..., None]
            advection = qx * d_dx + qy * d_dy
            test_functions = (shapes - tau * advection) * dx
            # One matrix product sums the advective term and the two dispersive terms over the Gauss points.
            test_terms = np.concatenate([-test_functions, d_dx * dx, d_dy * dx], axis=1)
            trial_terms = np.concatenate([advection, xx * d_dx + xy * d_dy, xy * d_dx + yy * d_dy], axis=1)
            entries = (test_terms.swapaxes(1, 2) @ trial_terms).ravel()
            rows, columns = np.broadcast_arrays(block.nodes[:, :, None], block.nodes[:, None, :])
            matrix = matrix + scipy.sparse.csc_array((entries, (rows.ravel(), columns.ravel())), shape=(size, size))
            source += np.bincount(block.nodes.ravel(), (test_functions * block_porosity).sum(axis=1).ravel(), size)
        return matrix, source

    def lifetime(self, flux: Array, outflow: Array, porosity: Array, dispersion_tensor: Array) -> Array:
        """Return the lifetime expectancy E at the nodes, for the flux and the nodal outflow that `flow` gave.

        Raise RunFailed if water cannot leave the mesh, or some part of it.
        """
        if not outflow.max() > 0:
            raise RunFailed("no water leaves, so its lifetime has no end; give heads that differ")
        matrix, source = self._assemble_lifetime(flux, outflow, porosity, dispersion_tensor)
        # Conductivities span many decades. Scaling the diagonal to 1 keeps that from misleading the pivoting.
        scales = np.maximum(np.abs(matrix.diagonal()), 1e-300) ** -0.5
        scaled = (scipy.sparse.diags_array(scales) @ matrix @ scipy.sparse.diags_array(scales)).tocsc()
        try:
            factors = scipy.sparse.linalg.splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:
            raise RunFailed("water cannot leave some part of the mesh; give it a dispersivity or diffusion") from None
        self._lifetime_factors = (scales, factors)
        return np.asarray(scales * factors.solve(scales * source))

    def lifetime_adjoint(self, lifetime: Array, wrt_lifetime: Array) -> tuple[Callable[..., Array], Array]:
        """Solve the adjoint problem for the output wrt_lifetime . lifetime, after the call of `lifetime` that gave it.

        Return a function and an array. The function takes qx, qy, the porosity and the last three arguments of
        `dispersion` at the Gauss points, and its derivatives at each point are those of the output. The array is the
        output's derivative with respect to the outflow at the nodes.
        """
        scales, factors = self._lifetime_factors
        adjoint = scales * factors.solve(scales * wrt_lifetime, trans="T")
        lifetime_gradient = self.gradient(lifetime)
        adjoint_gradient = self.gradient(adjoint)
        weighted_adjoint = adjoint @ self.load_matrix
        weights = self._gauss_weights

        def weighted_residual(qx: Array, qy: Array, porosity: Array, *dispersion_parameters: Array) -> Array:
            """Return each Gauss point's part of the lifetime equation's residual, tested with the adjoint solution."""
            flux = np.array([qx, qy])
            tensor = dispersion(flux, *dispersion_parameters)
            stabilisation = self._supg_parameter(flux, tensor) * (flux * adjoint_gradient).sum(axis=0) * weights
            advection_and_source = (flux * lifetime_gradient).sum(axis=0) + porosity
            dispersive = (adjoint_gradient * _tensor_times_vector(tensor, lifetime_gradient)).sum(axis=0) * weights
            return np.asarray((weighted_adjoint - stabilisation) * advection_and_source - dispersive)

        return weighted_residual, -adjoint * lifetime
