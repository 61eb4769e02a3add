"""Steady Darcy flow, and the mean time that water has left in the domain.

    div q = 0,  q = -K grad H;      -q . grad E - div(D grad E) = porosity.

The lifetime expectancy E solves the backward advection-dispersion equation, with (q E + D grad E) . n = 0 where water
leaves and no dispersive flux elsewhere. Its advection is stabilised along the streamlines (SUPG). Values at the Gauss
points have the points along their last axis; a symmetric tensor is (xx, xy, yy).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.system import AffineSystem, Contributions


def conductivity(major: Array, ratio: Array, angle: Array) -> tuple[Array, Array, Array]:
    """diag(major, ratio * major), turned anticlockwise by the angle in degrees."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return major * (cos**2 + ratio * sin**2), major * (1 - ratio) * cos * sin, major * (sin**2 + ratio * cos**2)


def laminate(tensors: Array, shares: Array, slope: Array) -> Array:
    """The conductivity of layers that act in parallel along themselves and in series across, shape (3, points).

    `tensors` has shape (layers, 3, points), `shares` has shape (layers, points), and `slope` is the layers' dy/dx. With
    t along them, n across, and <.> for the mean by share:

        K_nn = 1 / <1 / k_nn>,   K_tn = K_nn <k_tn / k_nn>,   K_tt = <k_tt - k_tn^2 / k_nn> + K_tn^2 / K_nn.
    """

    def turned(xx: Array, xy: Array, yy: Array, angle: Array) -> tuple[Array, Array, Array]:
        c, s = np.cos(angle), np.sin(angle)
        return (
            c * c * xx + 2 * c * s * xy + s * s * yy,
            (c * c - s * s) * xy + c * s * (yy - xx),
            s * s * xx - 2 * c * s * xy + c * c * yy,
        )

    tt, tn, nn = turned(tensors[:, 0], tensors[:, 1], tensors[:, 2], np.arctan(slope))
    nn = np.where(shares > 0, nn, 1)
    across = 1 / (shares / nn).sum(axis=0)
    mixed = across * (shares * tn / nn).sum(axis=0)
    along = (shares * (tt - tn**2 / nn)).sum(axis=0) + mixed**2 / across
    return np.array(turned(along, mixed, across, -np.arctan(slope)))


def dispersion(flux: Array, longitudinal: Array, transverse: Array, diffusion: Array) -> Array:
    """(longitudinal - transverse) q q^T / |q| + (transverse |q| + diffusion) I."""
    speed = np.hypot(*flux)
    along, across = (longitudinal - transverse) / np.maximum(speed, 1e-300), transverse * speed + diffusion
    return np.array([along * flux[0] ** 2 + across, along * flux[0] * flux[1], along * flux[1] ** 2 + across])


def _times(tensor: Array, vector: Array) -> Array:
    x, y = vector
    return np.array([tensor[0] * x + tensor[1] * y, tensor[1] * x + tensor[2] * y])


class Seepage(Cells):
    """The flow and the lifetime on one mesh, for any conductivities."""

    def __init__(self, mesh: Mesh, fixed: Array, revolved: bool = False) -> None:
        """`fixed` marks the nodes whose head is given."""
        bodies = mesh.bodies()
        if len(dry := np.flatnonzero(~np.isin(bodies, bodies[fixed]))):
            x, y = mesh.points[bodies == bodies[dry[0]]].mean(axis=0)
            raise InputError(
                f"the part of the mesh around ({x:.6g}, {y:.6g}) is joined to no other and has no head; give it one, "
                "or join the parts (in Gmsh: Coherence; in Abaqus/CAE: merge the instances, as a tie is not read)"
            )
        if fixed.all():
            raise InputError("every node has a given head, so nothing is left to solve; use more cells")
        super().__init__(mesh, revolved)
        # Each node of each cell, in the order of `cell_outflows`.
        self.corner_nodes = np.concatenate([part.nodes.ravel() for part in self.parts])
        self.corner_cells = np.concatenate(
            [np.repeat(part.first + np.arange(len(part.nodes)), part.nodes.shape[1]) for part in self.parts]
        )
        self._fixed = fixed
        # The scales and the factors of the last lifetime's matrix.
        self._transport: Any = None
        # For each type of cell: shape functions (cells, points, nodes) and their gradients (2, cells, points, nodes).
        self._shapes = [np.stack([np.asarray(shape[0]) for shape in part.basis.basis], axis=-1) for part in self.parts]
        self._slopes = [np.stack([shape[0].grad for shape in part.basis.basis], axis=-1) for part in self.parts]
        self._sizes = (np.diff(mesh.cell_boxes)[self.cells, :, 0] / (mesh.sides.shape[1] - 1)).T

    @cached_property
    def _system(self) -> AffineSystem:
        parts = []
        for part, (x, y) in zip(self.parts, self._slopes, strict=True):
            i, j = np.triu_indices(part.nodes.shape[1])
            products = np.stack(
                [x[..., i] * x[..., j], x[..., i] * y[..., j] + y[..., i] * x[..., j], y[..., i] * y[..., j]], axis=2
            )
            matrices = products * part.dx[..., None, None]
            parts.append(Contributions(part.nodes, matrices.reshape(len(part.nodes), -1, len(i))))
        return AffineSystem(parts, self._fixed, self.mesh.points)

    def gradient(self, head: Array) -> Array:
        """Of any nodal values, at the Gauss points."""
        pieces = [
            np.einsum("dcpn,cn->dcp", slopes, head[part.nodes]).reshape(2, -1)
            for part, slopes in zip(self.parts, self._slopes, strict=True)
        ]
        return np.concatenate(pieces, axis=1)

    def _flux(self, tensor: Array, head: Array) -> Array:
        return -_times(tensor, self.gradient(head))

    def cell_outflows(self, flux: Array) -> Array:
        """The integral of q . grad N over each cell for each of its nodes: the water that it passes to that node."""
        passed = []
        for part, slopes, some in zip(self.parts, self._slopes, self.by_part(flux.T), strict=True):
            passed.append(np.einsum("dcpn,dcp->cn", slopes, some.T.reshape(2, *part.dx.shape) * part.dx).ravel())
        return np.concatenate(passed)

    def _outflow(self, flux: Array) -> Array:
        return np.bincount(self.corner_nodes, self.cell_outflows(flux), len(self.mesh.points))

    def flow(self, tensor: Array, given: Array, inflow: Array) -> tuple[Array, Array, Array]:
        """The head at the nodes, the flux at the Gauss points, and the water that leaves at each node.

        `given` holds the head at the fixed nodes, and `inflow` the water that enters at the others.
        """
        # Heads are large beside their differences.
        level = given[self._fixed].mean()
        head = np.where(self._fixed, given - level, 0)
        head += self._system.solve(tensor.T.ravel(), inflow + self._outflow(self._flux(tensor, head)))
        flux = self._flux(tensor, head)
        return head + level, flux, np.where(self._fixed, self._outflow(flux), -inflow)

    @cached_property
    def weights(self) -> Array:
        """What each Gauss point stands for."""
        return np.concatenate([part.dx.ravel() for part in self.parts])

    def through_outflow(self, by_outflow: Array) -> Array:
        """From slopes by the water that leaves at the fixed nodes, those by the flux."""
        return np.asarray(self.gradient(np.where(self._fixed, by_outflow, 0)) * self.weights)

    def through_cell_outflows(self, by_passed: Array) -> Array:
        """The same from slopes by `cell_outflows`."""
        ends = np.cumsum([part.nodes.size for part in self.parts])[:-1]
        pieces = [
            np.einsum("dcpn,cn->dcp", slopes, own.reshape(part.nodes.shape)).reshape(2, -1)
            for part, slopes, own in zip(self.parts, self._slopes, np.split(by_passed, ends), strict=True)
        ]
        return np.asarray(np.concatenate(pieces, axis=1) * self.weights)

    def adjoint(self, tensor: Array, head: Array, by_head: Array, by_flux: Array | None) -> tuple[Array, Array, Array]:
        """After `flow`: from slopes by the head and the flux, those by the tensor, the given heads and the inflow."""
        per_area = np.zeros((2, len(self.weights))) if by_flux is None else by_flux / self.weights
        if by_flux is not None:
            by_head = by_head - self._outflow(_times(tensor, per_area))
        by_inflow = self._system.solve_again(by_head)
        back, (x, y) = self.gradient(by_inflow), self.gradient(head - head[self._fixed].mean())
        a, b = -(back + per_area) * self.weights
        return np.array([a * x, a * y + b * x, b * y]), by_head - self._outflow(_times(tensor, back)), by_inflow

    def _delay(self, flux: Array, spread: Array) -> Array:
        """The stabilisation's time scale."""
        rates = np.concatenate([2 * flux / self._sizes, 12 * spread[::2] / self._sizes**2])
        return np.asarray(1 / np.maximum(np.linalg.norm(rates, axis=0), 1e-150))

    def lifetime_terms(self, lifetime: Array, by_lifetime: Array) -> tuple[Callable[..., Array], Array]:
        """After `lifetime`: a function whose slopes at each Gauss point are those of by_lifetime . lifetime.

        It takes the flux's two parts, the porosity and the arguments of `dispersion`. The array is the slopes by the
        water that leaves at the nodes.
        """
        scales, factor = self._transport
        adjoint = scales * factor.solve(scales * by_lifetime, trans="T")
        forward, back, values = self.gradient(lifetime), self.gradient(adjoint), adjoint @ self.volumes

        def terms(qx: Array, qy: Array, porosity: Array, *spreading: Array) -> Array:
            spread = dispersion(flux := np.array([qx, qy]), *spreading)
            tests = values - self._delay(flux, spread) * (flux * back).sum(axis=0) * self.weights
            spreads = (back * _times(spread, forward)).sum(axis=0) * self.weights
            return np.asarray(tests * ((flux * forward).sum(axis=0) + porosity) - spreads)

        return terms, -adjoint * lifetime

    def lifetime(self, flux: Array, outflow: Array, porosity: Array, spread: Array) -> Array:
        """E at the nodes, given the dispersion tensor `spread`."""
        if not outflow.max() > 0:
            raise RunFailed("no water leaves, so its lifetime has no end; give heads that differ")
        tau, count = self._delay(flux, spread), len(self.mesh.points)
        matrix, source = scipy.sparse.diags_array(np.maximum(outflow, 0)).tocsc(), np.zeros(count)
        values = self.by_part(np.vstack([flux, spread, tau, porosity]).T)
        for part, shapes, (x, y), some in zip(self.parts, self._shapes, self._slopes, values, strict=True):
            qx, qy, xx, xy, yy, delay, pores = some.T.reshape(7, *part.dx.shape, 1)
            dx, advected = part.dx[..., None], qx * x + qy * y
            tests = (shapes - delay * advected) * dx
            left = np.concatenate([-tests, x * dx, y * dx], axis=1)
            cells = left.swapaxes(1, 2) @ np.concatenate([advected, xx * x + xy * y, xy * x + yy * y], axis=1)
            rows, columns = np.broadcast_arrays(part.nodes[:, :, None], part.nodes[:, None, :])
            matrix = matrix + scipy.sparse.csc_array(
                (cells.ravel(), (rows.ravel(), columns.ravel())), shape=(count, count)
            )
            source += np.bincount(part.nodes.ravel(), (tests * pores).sum(axis=1).ravel(), count)
        # Conductivities span many decades, and a unit diagonal keeps the pivoting from minding that.
        scales = np.maximum(np.abs(matrix.diagonal()), 1e-300) ** -0.5
        scaled = (scipy.sparse.diags_array(scales) @ matrix @ scipy.sparse.diags_array(scales)).tocsc()
        try:
            self._transport = scales, scipy.sparse.linalg.splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise RunFailed("water cannot leave some part of the mesh; give it a dispersivity or diffusion") from None
        return np.asarray(scales * self._transport[1].solve(scales * source))
