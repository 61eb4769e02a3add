"""The lifetime expectancy: the mean time that water at a point needs to leave the domain.

    -q . grad E - div(D grad E) = porosity.

q is the Darcy flux and D the dispersion tensor. The lifetime expectancy E solves this backward advection-dispersion
equation, with (q E + D grad E) . n = 0 where water leaves and no dispersive flux elsewhere. Its advection is stabilised
along the streamlines (SUPG). Arrays and their names are as in `seepage.py`.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.derivatives import central_differences
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem.conductivity import DIAGONAL, ENTRIES, tensor_times_vector, whole_tensor
from stochfem.numerics.fem.dissection import dissect
from stochfem.numerics.fem.elements import CellBlock
from stochfem.numerics.fem.facets import UNEVEN_FACES, area_shares, facet_rule
from stochfem.numerics.fem.seepage import Seepage

# The LU factorisation keeps a diagonal pivot that is at least this fraction of the largest entry in its column, which
# preserves the sparse ordering.
_PIVOT_THRESHOLD = 0.1
# The cells are assembled in chunks with this many values of the shape functions, which fit the processor's cache.
_CHUNK_VALUES = 50_000


def _speed(flux: Array) -> Array:
    """Return the magnitude of the flux at each point."""
    return np.asarray(np.sqrt(np.einsum("dp,dp->p", flux, flux)))


def dispersion(flux: Array, longitudinal: Array, transverse: Array, diffusion: Array) -> Array:
    """Return the dispersion tensor D for the flux q, the two dispersivities and the diffusion.

    D = (longitudinal - transverse) q q^T / |q| + (transverse |q| + diffusion) I.
    """
    speed = _speed(flux)
    along = (longitudinal - transverse) / np.maximum(speed, 1e-300)
    tensor = np.array([along * flux[i] * flux[j] for i, j in ENTRIES[len(flux)]])
    tensor[DIAGONAL[len(flux)]] += transverse * speed + diffusion
    return tensor


def _exit_matrices(body: Seepage, is_open: Array, cells: Array) -> tuple[Any, Any]:
    """Return two sparse matrices, shape (points, nodes), for the points at which water may leave the mesh.

    The first gives the water that leaves at each point from the nodal outflows, and the second interpolates E there.
    The points are the open nodes themselves, unless the mesh has faces on which a uniform flux gives the corners no
    outflow, or one of the wrong sign. Each such face then pools the water of its nodes, and has its own Gauss points.
    """
    mesh = body.mesh
    identity = scipy.sparse.eye_array(len(mesh.points), format="csr")
    if mesh.side_kind not in UNEVEN_FACES:
        return identity[np.flatnonzero(is_open)], identity[np.flatnonzero(is_open)]
    is_open_side = is_open[mesh.sides].all(axis=1) & cells[mesh.side_cells]
    rule = facet_rule(mesh, mesh.facets[np.unique(mesh.side_facets[is_open_side])])
    shares = area_shares(rule)
    node_areas = shares.sum(axis=1)
    to_faces = (shares.T @ scipy.sparse.diags_array(1 / np.where(node_areas > 0, node_areas, 1))).tocsr()
    to_points = scipy.sparse.diags_array(rule.weights / rule.sizes[rule.point_facets]) @ to_faces[rule.point_facets]
    shapes = scipy.sparse.diags_array(1 / rule.weights) @ rule.integrals.T
    other_nodes = identity[np.flatnonzero(is_open & (node_areas == 0))]
    return scipy.sparse.vstack([to_points, other_nodes], "csr"), scipy.sparse.vstack([shapes, other_nodes], "csr")


class _Run(NamedTuple):
    """What the adjoint problem needs of the latest run."""

    flux: Array
    transport: Array
    leaving: Array
    """The water that leaves at each point of `_exit_matrices`."""
    scales: Array
    factors: Any
    """The LU factors of the matrix, with its rows and its columns multiplied by `scales`."""
    lifetime: Array


class LifetimeEquation:
    """The equation for the lifetime expectancy on one mesh, which can be solved for any flow.

    `is_open` marks the nodes at which water may enter or leave. `well_cells` marks the cells that are the inside of a
    well, which the water has left the ground to enter.
    """

    def __init__(self, body: Seepage, is_open: Array, well_cells: Array) -> None:
        mesh = body.mesh
        self._body = body
        self._to_exits, self._shapes_at_exits = _exit_matrices(body, is_open, ~well_cells)
        self._is_ground = ~well_cells[body.cells]
        # Inside a well the lifetime is 0, which a 1 on the diagonal states.
        is_inside = np.bincount(body.pair_nodes, ~well_cells[body.pair_cells], len(mesh.points)) == 0
        self._inside_wells = scipy.sparse.diags_array(1.0 * is_inside).tocsc()
        # The distance between nodes along each axis in the cell of each Gauss point, shape (axes, points).
        self._node_spacing = (np.diff(mesh.cell_boxes)[body.cells, :, 0] / (1 if mesh.is_linear else 2)).T
        # SuperLU's own ordering suits a plane mesh, but fills the factors of a solid one far more than dissection does.
        self._order = None
        if mesh.axes == 3:
            self._order = np.concatenate([separator.pivots for separator in dissect(body.parts[0].nodes, mesh.points)])
        self._run: _Run | None = None

    def _supg_parameter(self, flux: Array, dispersion_tensor: Array) -> Array:
        """Return the stabilisation parameter tau of the SUPG method at each Gauss point.

        It is the inverse norm of the rates of advection, 2 q / h, and of dispersion, 12 D / h^2, along all the axes.
        """
        spacing = self._node_spacing
        rates = np.concatenate([2 * flux / spacing, 12 * dispersion_tensor[DIAGONAL[len(flux)]] / spacing**2])
        return np.asarray(1 / np.maximum(np.linalg.norm(rates, axis=0), 1e-150))

    def _assemble_block(self, block: CellBlock, coefficients: Array) -> tuple[Any, Array]:
        """Return the sparse matrix and the right-hand side that one type of cell adds.

        `coefficients` has the shape (cells, points, values), and holds q, D, tau, the porosity and the Gauss weight.
        """
        cell_count, point_count, axes, node_count = block.gradients.shape
        entries = np.empty((cell_count, node_count, node_count))
        sources = np.empty((cell_count, node_count))
        for cells in blocks(cell_count, _CHUNK_VALUES // (point_count * node_count)):
            gradients = block.gradients[cells]
            values = np.moveaxis(coefficients[cells], 2, 0)
            tau, porosity, dx = values[-3:, ..., None]
            advection = np.einsum("dcp,cpdn->cpn", values[:axes], gradients)
            test_functions = (block.values - tau * advection) * dx
            tensors = np.moveaxis(whole_tensor(values[axes:-3] * values[-1], axes), (0, 1), (2, 3))
            dispersive = (tensors @ gradients).reshape(len(gradients), -1, node_count)
            entries[cells] = gradients.reshape(dispersive.shape).swapaxes(1, 2) @ dispersive
            entries[cells] -= test_functions.swapaxes(1, 2) @ advection
            sources[cells] = (test_functions * porosity).sum(axis=1)
        size = len(self._body.mesh.points)
        nodes = block.nodes.astype(np.int32)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        matrix = scipy.sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
        return matrix, np.bincount(nodes.ravel(), sources.ravel(), size)

    def _assemble(self, flux: Array, leaving: Array, transport: Array) -> tuple[Any, Array]:
        """Return the sparse matrix and the right-hand side of the stabilised equations."""
        body = self._body
        shapes = self._shapes_at_exits
        weighted_shapes = shapes.copy()
        weighted_shapes.data *= leaving.repeat(np.diff(shapes.indptr))
        matrix = shapes.T @ weighted_shapes + self._inside_wells
        source = np.zeros(len(body.mesh.points))
        tensor = dispersion(flux, *transport[1:])
        weights = body.gauss_weights * self._is_ground
        coefficients = np.vstack([flux, tensor, self._supg_parameter(flux, tensor), transport[0], weights])
        for block, own in zip(body.parts, body.split_by_block(coefficients.T), strict=True):
            block_matrix, block_source = self._assemble_block(block, own.reshape(*block.dx.shape, -1))
            matrix = block_matrix + matrix
            source += block_source
        return matrix, source

    def _factorise(self, matrix: Any) -> Any:
        """Return the LU factors of a matrix in the order of elimination, or raise RunFailed if it is singular."""
        ordering: Literal["MMD_AT_PLUS_A", "NATURAL"] = "MMD_AT_PLUS_A"
        if self._order is not None:
            matrix = matrix[self._order][:, self._order]
            ordering = "NATURAL"
        try:
            return scipy.sparse.linalg.splu(matrix.tocsc(), ordering, diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:
            raise RunFailed("water cannot leave some part of the mesh; give it a dispersivity or diffusion") from None

    def _back_substitute(self, scales: Array, factors: Any, source: Array, transposed: bool = False) -> Array:
        """Return the solution for a right-hand side, from the factors of the scaled matrix or of its transpose."""
        order = slice(None) if self._order is None else self._order
        solution = np.empty(len(source))
        solution[order] = factors.solve((scales * source)[order], trans="T" if transposed else "N")
        return np.asarray(scales * solution)

    def solve(self, flux: Array, outflow: Array, transport: Array) -> Array:
        """Return the lifetime expectancy E at the nodes, for the flux and the nodal outflow of `Seepage.flow`.

        `transport` holds the porosity and the last three arguments of `dispersion`, at the Gauss points. Raise
        RunFailed if water cannot leave the mesh, or some part of it.
        """
        # The factors of the run before are freed first.
        self._run = None
        leaving = np.maximum(self._to_exits @ outflow, 0)
        if not leaving.max() > 0:
            raise RunFailed("no water leaves, so its lifetime has no end; give heads that differ")
        matrix, source = self._assemble(flux, leaving, transport)
        # Conductivities span many decades. Scaling the diagonal to 1 keeps that from misleading the pivoting.
        scales = np.maximum(np.abs(matrix.diagonal()), 1e-300) ** -0.5
        matrix.data *= scales[matrix.indices] * scales.repeat(np.diff(matrix.indptr))
        factors = self._factorise(matrix)
        lifetime = self._back_substitute(scales, factors, source)
        self._run = _Run(flux, transport, leaving, scales, factors, lifetime)
        return lifetime

    def adjoint(self, wrt_lifetime: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives of wrt_lifetime . E with respect to the three arguments of the latest `solve`."""
        assert self._run is not None
        flux, transport, leaving, scales, factors, lifetime = self._run
        body = self._body
        axes = len(flux)
        adjoint = self._back_substitute(scales, factors, wrt_lifetime, transposed=True)
        lifetime_gradient = body.gradient(lifetime)
        adjoint_gradient = body.gradient(adjoint)
        weighted_adjoint = adjoint @ body.load_matrix
        weights = body.gauss_weights

        def weighted_residual(*arguments: Array) -> Array:
            """Return each Gauss point's part of the equation's residual, tested with the adjoint solution."""
            q = np.array(arguments[:axes])
            porosity, *dispersion_parameters = arguments[axes:]
            tensor = dispersion(q, *dispersion_parameters)
            stabilisation = self._supg_parameter(q, tensor) * (q * adjoint_gradient).sum(axis=0) * weights
            advection_and_source = (q * lifetime_gradient).sum(axis=0) + porosity
            dispersive = (adjoint_gradient * tensor_times_vector(tensor, lifetime_gradient)).sum(axis=0) * weights
            return np.asarray((weighted_adjoint - stabilisation) * advection_and_source - dispersive)

        speed = _speed(flux)
        porosity, longitudinal, transverse, diffusion = transport
        steps = [*[speed] * axes, porosity, longitudinal, transverse, diffusion + speed * longitudinal]
        derivatives = np.where(self._is_ground, central_differences(weighted_residual, [*flux, *transport], steps), 0)
        wrt_leaving = -(self._shapes_at_exits @ adjoint) * (self._shapes_at_exits @ lifetime)
        return derivatives[:axes], np.where(leaving > 0, wrt_leaving, 0) @ self._to_exits, derivatives[axes:]
