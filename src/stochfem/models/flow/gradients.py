"""The chain rule from a flow model's output back to its materials and its boundary conditions.

A name such as `d_flux` holds the derivatives of the output with respect to the flux. `materials.py` lists the
properties, and defines a mixed point.
"""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.flow.materials import CONDUCTIVITY, KEY_RANGES, TRANSPORT, PorousMaterials, conductivity_keys
from stochfem.models.flow.outputs import Response, ResponseDerivatives
from stochfem.models.sample import Gradient, Sample, at_rows
from stochfem.models.zones import LAYERED
from stochfem.numerics.fem.conductivity import conductivity_adjoint
from stochfem.numerics.fem.lifetime import LifetimeEquation


def solve_adjoint(
    lifetime: LifetimeEquation | None, fixed: Array, response: Response, derivatives: ResponseDerivatives
) -> tuple[Array, Array, Array]:
    """Return an output's derivatives by the properties, by the prescribed heads and by the nodal inflow.

    `derivatives` are those with respect to the response of the run that was solved last. `fixed` marks the nodes that
    have a prescribed head.
    """
    body = response.flow.body
    properties = response.properties
    d_properties = np.zeros_like(properties)
    d_flux = derivatives.flux
    d_inflow = np.where(fixed, derivatives.head_outflow, 0)
    if lifetime and "lifetime" in derivatives.nodal:
        d_flux, d_outflow, d_properties[TRANSPORT] = lifetime.adjoint(derivatives.nodal["lifetime"])
        d_flux = d_flux + body.outflow_adjoint(d_outflow)
        d_inflow = np.where(fixed, 0, -d_outflow)
    d_head = derivatives.nodal.get("head", np.zeros(len(fixed)))
    head = response.nodal["head"]
    d_tensor, d_prescribed, d_inflow_via_head = body.adjoint(properties[CONDUCTIVITY], head, d_head, d_flux)
    d_properties[CONDUCTIVITY] = d_tensor
    d_properties += derivatives.properties
    return d_properties, d_prescribed, d_inflow + d_inflow_via_head


def _derivatives_by_keys(values: dict[str, Any], d_properties: Array, axes: int) -> dict[str, Any]:
    """Return the derivatives by each key of a material that has these values, given those by its properties."""
    keys = conductivity_keys(values, axes)
    d_porosity, d_longitudinal, d_transverse, d_diffusion = d_properties[TRANSPORT]
    return dict(zip(keys, conductivity_adjoint(d_properties[CONDUCTIVITY], *keys.values()), strict=True)) | {
        "porosity": d_porosity + d_diffusion * values["diffusion"],
        "dispersivity": d_longitudinal + d_transverse * values["transverse"],
        "transverse": d_transverse * values["dispersivity"],
        "diffusion": d_diffusion * values["porosity"],
    }


def _share_derivative_of_means(values: dict[str, Any], d_properties: Array) -> Array:
    """Return the derivative by a layer's share that comes from the four properties which are averaged by share."""
    d_porosity, d_longitudinal, d_transverse, d_diffusion = d_properties[TRANSPORT]
    return np.asarray(
        d_porosity * values["porosity"]
        + (d_longitudinal + d_transverse * values["transverse"]) * values["dispersivity"]
        + d_diffusion * values["porosity"] * values["diffusion"]
    )


def add_material_gradient(gradient: Gradient, sample: Sample, materials: PorousMaterials, d_properties: Array) -> None:
    """Add to the gradient the effect of the materials and the layers' boundaries, given `d_properties`.

    Those are the output's derivatives by the properties at the Gauss points.
    """
    zoning = materials.zoning
    mixed = materials.mixed_points(sample) if any(zone.bottom for zone in materials.materials) else None
    mixed_rows = mixed.layered_rows if mixed else np.zeros(0, dtype=int)
    if mixed and len(mixed_rows):
        laminate = materials.laminate(sample, mixed)
        d_tensors, d_laminate_shares, d_at_mixed_points = laminate.adjoint(d_properties[CONDUCTIVITY, mixed.rows])
        d_inclinations = np.zeros((materials.axes - 1, len(zoning.rows[LAYERED])))
        d_inclinations[:, mixed_rows] = d_at_mixed_points
        zoning.add_inclination_gradient(sample, gradient, d_inclinations)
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
                d_material[CONDUCTIVITY, columns] = d_tensors[layer][:, is_present]
                d_via_means = _share_derivative_of_means(values, d_mixture)[columns]
                d_shares[i][mixed_rows[is_present]] = d_laminate_shares[layer][is_present] + d_via_means
        for key, derivative in _derivatives_by_keys(values, d_material, materials.axes).items():
            gradient.add_formula(points, formulas[key], derivative, present)
    zoning.add_share_gradient(sample, gradient, d_shares)
