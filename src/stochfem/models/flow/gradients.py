"""The chain rule from a flow model's output back to its materials and its boundary conditions.

A name such as `d_flux` holds the derivatives of the output with respect to the flux. `materials.py` lists the seven
properties, and defines a mixed point.
"""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.derivatives import central_differences
from stochfem.models.flow.materials import KEY_RANGES, MixedPoints, PorousMaterials
from stochfem.models.flow.outputs import HEAD_OUTFLOW, Response, ResponseDerivatives
from stochfem.models.sample import Gradient, Sample, at_rows
from stochfem.numerics.fem.seepage import Seepage, conductivity, laminate


def solve_adjoint(
    body: Seepage, fixed: Array, response: Response, derivatives: ResponseDerivatives
) -> tuple[Array, Array, Array]:
    """Return an output's derivatives by the seven properties, by the prescribed heads and by the nodal inflow.

    `derivatives` are those with respect to the response of the run that `body` solved last. `fixed` marks the nodes
    that have a prescribed head.
    """
    properties = response.properties
    zeros = np.zeros(len(fixed))
    d_properties = np.zeros_like(properties)
    d_flux = derivatives.flux
    d_inflow = np.where(fixed, derivatives.nodal.get(HEAD_OUTFLOW, zeros), 0)
    if "lifetime" in derivatives.nodal:
        terms, d_outflow = body.lifetime_adjoint(response.nodal["lifetime"], derivatives.nodal["lifetime"])
        # The lifetime's equation holds the outflow only where water leaves.
        d_outflow = np.where(response.nodal["discharge"] > 0, d_outflow, 0)
        flux = response.flow.flux
        speed = np.hypot(*flux)
        porosity, longitudinal, transverse, diffusion = properties[3:]
        arguments = [*flux, porosity, longitudinal, transverse, diffusion]
        scales = [speed, speed, porosity, longitudinal, transverse, diffusion + speed * longitudinal]
        d_arguments = np.array(central_differences(terms, arguments, scales))
        d_flux = d_arguments[:2] + body.outflow_adjoint(d_outflow)
        d_properties[3:] = d_arguments[2:]
        d_inflow = np.where(fixed, 0, -d_outflow)
    d_head = derivatives.nodal.get("head", zeros)
    d_tensor, d_prescribed, d_inflow_via_head = body.adjoint(properties[:3], response.nodal["head"], d_head, d_flux)
    d_properties[:3] = d_tensor
    return d_properties, d_prescribed, d_inflow + d_inflow_via_head


def _laminate_adjoint(mixed: MixedPoints, inclinations: Array, d_laminate: Array) -> tuple[Array, Array, Array]:
    """Return the derivatives by each layer's conductivity, by each layer's share and by dy/dx, at the mixed points.

    They follow by central differences from `d_laminate`, the derivatives by the laminate's conductivity.
    """
    # Only the few layers that reach a point matter there, so those are gathered first.
    count = (mixed.shares > 0).sum(axis=0).max()
    layers = np.argsort(mixed.shares <= 0, axis=0, kind="stable")[:count]
    points = np.arange(len(inclinations))
    tensors = mixed.tensors[layers, :, points].swapaxes(1, 2)
    shares = mixed.shares[layers, points]
    tensor_rows = slice(3 * count)
    share_rows = slice(3 * count, -1)

    def weighted_laminate(*rows: Array) -> Array:
        """Return d_laminate . K at each point, for the laminate K of these tensors' rows, shares and dy/dx."""
        tensor = laminate(np.reshape(rows[tensor_rows], tensors.shape), np.array(rows[share_rows]), rows[-1])
        return np.asarray((tensor * d_laminate).sum(axis=0))

    arguments = [*tensors.reshape(3 * count, -1), *shares, inclinations]
    scales = [*np.minimum(tensors[:, 0], tensors[:, 2]).repeat(3, axis=0), *shares, 1.0]
    d_arguments = np.array(central_differences(weighted_laminate, arguments, scales))
    d_gathered = np.where(shares[:, None] > 0, d_arguments[tensor_rows].reshape(tensors.shape), 0)
    d_tensors = np.zeros_like(mixed.tensors)
    d_tensors[layers, :, points] = d_gathered.swapaxes(1, 2)
    d_shares = np.zeros_like(mixed.shares)
    d_shares[layers, points] = np.where(shares > 0, d_arguments[share_rows], 0)
    return d_tensors, d_shares, d_arguments[-1]


def _derivatives_by_keys(values: dict[str, Any], d_properties: Array) -> dict[str, Any]:
    """Return the derivatives by each key of a material that has these values, given those by its seven properties."""
    d_xx, d_xy, d_yy, d_porosity, d_longitudinal, d_transverse, d_diffusion = d_properties
    cos = np.cos(np.radians(values["angle"]))
    sin = np.sin(np.radians(values["angle"]))
    xx, xy, yy = conductivity(values["K"], values["anisotropy"], values["angle"])
    return {
        "K": (d_xx * xx + d_xy * xy + d_yy * yy) / values["K"],
        "anisotropy": values["K"] * (d_xx * sin**2 - d_xy * cos * sin + d_yy * cos**2),
        "angle": np.radians(2 * xy * (d_yy - d_xx) + d_xy * (xx - yy)),
        "porosity": d_porosity + d_diffusion * values["diffusion"],
        "dispersivity": d_longitudinal + d_transverse * values["transverse"],
        "transverse": d_transverse * values["dispersivity"],
        "diffusion": d_diffusion * values["porosity"],
    }


def _share_derivative_of_means(values: dict[str, Any], d_properties: Array) -> Array:
    """Return the derivative by a layer's share that comes from the four properties which are averaged by share."""
    d_porosity, d_longitudinal, d_transverse, d_diffusion = d_properties[3:]
    return np.asarray(
        d_porosity * values["porosity"]
        + (d_longitudinal + d_transverse * values["transverse"]) * values["dispersivity"]
        + d_diffusion * values["porosity"] * values["diffusion"]
    )


def add_material_gradient(gradient: Gradient, sample: Sample, materials: PorousMaterials, d_properties: Array) -> None:
    """Add to the gradient the effect of the materials and the layers' boundaries, given `d_properties`.

    Those are the output's derivatives by the seven properties at the Gauss points.
    """
    zoning = materials.zoning
    mixed = materials.mixed_points(sample) if any(zone.bottom for zone in materials.materials) else None
    mixed_rows = mixed.layered_rows if mixed else np.zeros(0, dtype=int)
    if mixed and len(mixed_rows):
        inclinations = zoning.inclinations(sample)
        d_tensors, d_laminate_shares, d_inclinations = _laminate_adjoint(
            mixed, inclinations[mixed_rows], d_properties[:3, mixed.rows]
        )
        zoning.add_inclination_gradient(sample, gradient, np.bincount(mixed_rows, d_inclinations, len(inclinations)))
    d_shares: dict[int, Array] = {}
    for i, rows, points, share in zoning.shares(sample):
        present = np.flatnonzero(share) if np.ndim(share) else slice(None)
        formulas = {key: getattr(materials.materials[i], key) for key in KEY_RANGES}
        values = {key: at_rows(points(formula, sample), present) if formula else 0 for key, formula in formulas.items()}
        d_mixture = d_properties[:, rows[present]]
        d_material = d_mixture
        if np.ndim(share):
            layer = len(d_shares)
            d_shares[i] = np.zeros(len(rows))
            d_material = share[present] * d_mixture
            if len(mixed_rows):
                # At the mixed points the layer's conductivity enters through the laminate, and not by its share.
                is_present = share[mixed_rows] > 0
                columns = np.searchsorted(np.flatnonzero(share), mixed_rows[is_present])
                d_material[:3, columns] = d_tensors[layer][:, is_present]
                d_via_means = _share_derivative_of_means(values, d_mixture)[columns]
                d_shares[i][mixed_rows[is_present]] = d_laminate_shares[layer][is_present] + d_via_means
        for key, derivative in _derivatives_by_keys(values, d_material).items():
            gradient.add_formula(points, formulas[key], derivative, present)
    zoning.add_share_gradient(sample, gradient, d_shares)
