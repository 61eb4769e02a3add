"""The way back from a flow model's output to its materials and boundaries."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.derivatives import pointwise
from stochfem.models.flow.readings import Response, Slopes
from stochfem.models.flow.spec import Porous
from stochfem.models.sample import Gradient, Sample
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.seepage import Seepage, conductivity, laminate

_KEYS = ("K", "anisotropy", "angle", "porosity", "dispersivity", "transverse", "diffusion")


def adjoint(body: Seepage, fixed: Array, found: Response, slopes: Slopes) -> tuple[Array, Array, Array]:
    """The slopes by the seven properties at the Gauss points, by the given heads, and by the nodal inflow."""
    materials, by_flux, nothing = found.materials, slopes.flux, np.zeros(len(fixed))
    by_materials, by_inflow = np.zeros_like(materials), np.where(fixed, slopes.nodal.get("taken", nothing), 0)
    if "lifetime" in slopes.nodal:
        terms, by_outflow = body.lifetime_terms(found.nodal["lifetime"], slopes.nodal["lifetime"])
        flux, by_outflow = found.flowing.flux, np.where(found.nodal["discharge"] > 0, by_outflow, 0)
        speed = np.hypot(*flux)
        scales = [speed, speed, materials[3], materials[4], materials[5], materials[6] + speed * materials[4]]
        by_arguments = np.array(pointwise(terms, [*flux, *materials[3:]], scales))
        by_flux, by_materials[3:] = by_arguments[:2] + body.through_outflow(by_outflow), by_arguments[2:]
        by_inflow = np.where(fixed, 0, -by_outflow)
    by_materials[:3], by_given, through = body.adjoint(
        materials[:3], found.nodal["head"], slopes.nodal.get("head", nothing), by_flux
    )
    return by_materials, by_given, by_inflow + through


def _through_laminate(tensors: Array, shares: Array, slope: Array, by_tensor: Array) -> tuple[Array, Array, Array]:
    """The slopes by each layer's tensor and share, and by the layers' dy/dx, at the points of cells that they share."""
    # Only the few layers that reach a point matter there.
    present = np.argsort(shares <= 0, axis=0, kind="stable")[: (shares > 0).sum(axis=0).max()]
    points, count = np.arange(len(slope)), len(present)
    own, parts = tensors[present, :, points].swapaxes(1, 2), shares[present, points]

    def weighted(*values: Array) -> Array:
        mixed = laminate(np.reshape(values[: 3 * count], own.shape), np.array(values[3 * count : -1]), values[-1])
        return np.asarray((mixed * by_tensor).sum(axis=0))

    scales = [*np.minimum(own[:, 0], own[:, 2]).repeat(3, axis=0), *parts, 1.0]
    slopes = np.array(pointwise(weighted, [*own.reshape(3 * count, -1), *parts, slope], scales))
    by_tensors, by_shares = np.zeros_like(tensors), np.zeros_like(shares)
    by_tensors[present, :, points] = np.where(parts[:, None] > 0, slopes[: 3 * count].reshape(own.shape), 0).swapaxes(
        1, 2
    )
    by_shares[present, points] = np.where(parts > 0, slopes[3 * count : -1], 0)
    return by_tensors, by_shares, slopes[-1]


def _by_keys(values: list[Any], by: Array) -> list[Any]:
    """From the slopes by a material's seven properties, those by its keys."""
    major, ratio, angle, pores, spread, transverse, diffusion = values
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    xx, xy, yy = conductivity(major, ratio, angle)
    return [
        (by[0] * xx + by[1] * xy + by[2] * yy) / major,
        major * (by[0] * sin**2 - by[1] * cos * sin + by[2] * cos**2),
        np.radians(2 * xy * (by[2] - by[0]) + by[1] * (xx - yy)),
        by[3] + by[6] * diffusion,
        by[4] + by[5] * transverse,
        by[5] * spread,
        by[6] * pores,
    ]


def pull_materials(
    gradient: Gradient,
    sample: Sample,
    materials: list[Porous],
    zoning: Zoning,
    sharing: tuple[Array, Array, Array] | None,
    by_materials: Array,
) -> None:
    """`sharing` has the layered points that layers share, and each layer's tensor and share there."""
    by_share, layer = {}, 0
    if sharing and len(mixed := sharing[0]):
        slopes, by_tensor = zoning.slopes(sample), by_materials[:3, zoning.rows[-1][mixed]]
        by_tensors, by_shares, by_slope = _through_laminate(*sharing[1:], slopes[mixed], by_tensor)
        zoning.pull_slopes(sample, gradient, np.bincount(mixed, by_slope, len(slopes)))
    for i, points, sites, share in zoning.shares(sample):
        rows = np.flatnonzero(share) if np.ndim(share) else slice(None)
        formulas, whole = [getattr(materials[i], key) for key in _KEYS], by_materials[:, points[rows]]
        values: list[Any] = [sites(formula, sample) if formula else 0 for formula in formulas]
        values = [value[rows] if np.ndim(value) else value for value in values]
        own = share[rows] * whole if np.ndim(share) else whole
        if np.ndim(share):
            by_share[i] = np.zeros(len(points))
            if sharing and len(mixed):
                pores, spread, reached = values[3], values[4], share[mixed] > 0
                means = whole[3] * pores + (whole[4] + whole[5] * values[5]) * spread + whole[6] * pores * values[6]
                at = np.searchsorted(np.flatnonzero(share), mixed[reached])
                own[:3, at], by_share[i][mixed[reached]] = (
                    by_tensors[layer][:, reached],
                    by_shares[layer][reached] + means[at],
                )
            layer += 1
        for formula, slope in zip(formulas, _by_keys(values, own), strict=True):
            gradient.add(sites, formula, slope, rows)
    zoning.pull_shares(sample, gradient, by_share)
