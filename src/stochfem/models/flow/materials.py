"""The properties of the porous materials at the Gauss points.

In their order, these are the entries of the conductivity tensor, the porosity, the dispersivities along and across the
flow, and the porosity times the coefficient of diffusion. A "mixed point" is one that several layers share in a run.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.flow.spec import Porous
from stochfem.models.sample import JUST_ABOVE_ONE, JUST_BELOW_ZERO, EvaluationPoints, Sample, at_rows, require_between
from stochfem.models.zones import LAYERED, Zoning
from stochfem.numerics.fem.conductivity import ENTRIES, Laminate, conductivity

# The rows of the properties that hold the conductivity, and those that only the lifetime needs.
CONDUCTIVITY = slice(-4)
TRANSPORT = slice(-4, None)
# The keys of a material, each with its physical range.
KEY_RANGES = {
    "K": (0, np.inf),
    "anisotropy": (0, np.inf),
    "angle": (-np.inf, np.inf),
    "direction": (-np.inf, np.inf),
    "porosity": (0, JUST_ABOVE_ONE),
    "dispersivity": (JUST_BELOW_ZERO, np.inf),
    "transverse": (JUST_BELOW_ZERO, np.inf),
    "diffusion": (JUST_BELOW_ZERO, np.inf),
}


class MixedPoints(NamedTuple):
    """The Gauss points that several layers share in one run, with each layer's conductivity and share there."""

    layered_rows: Array
    """The indices of these points among the zoning's layered points."""
    rows: Array
    """Their indices among all the Gauss points."""
    tensors: Array
    """Each layer's conductivity, with the shape (layers, entries, points). It is 0 where the layer is absent."""
    shares: Array
    """Each layer's share, with the shape (layers, points)."""

    def contrasts(self) -> Array:
        """Return at each point the largest ratio between the vertical conductivities of its layers."""
        vertical = self.tensors[:, -1]
        return np.asarray(vertical.max(axis=0, initial=0) / vertical.min(axis=0, initial=np.inf, where=self.shares > 0))


def conductivity_keys(values: dict[str, Any], axes: int) -> dict[str, Any]:
    """Return the values of the keys that make a material's conductivity, in the order of `conductivity`."""
    direction = values.get("direction", 0) if axes == 3 else None
    return {"K": values["K"], "anisotropy": values["anisotropy"], "angle": values["angle"], "direction": direction}


def _checked_properties(material: Porous, points: EvaluationPoints, rows: Array | slice, sample: Sample) -> list[Any]:
    """Return one material's properties at these rows of the points, or raise RunFailed if a key is unphysical."""
    values = {}
    for key in material.given(*KEY_RANGES):
        formula = getattr(material, key)
        values[key] = at_rows(points(formula, sample), rows)
        require_between(key, formula, values[key], sample, *KEY_RANGES[key])
    tensor = conductivity(*conductivity_keys(values, points.points.shape[1]).values())
    porosity = values.get("porosity", 0)
    dispersivity = values["dispersivity"]
    return [*tensor, porosity, dispersivity, dispersivity * values["transverse"], porosity * values["diffusion"]]


@dataclass(frozen=True)
class PorousMaterials:
    """The porous materials at the Gauss points of a flow model."""

    materials: list[Porous]
    zoning: Zoning
    point_count: int
    axes: int

    def mixed_points(self, sample: Sample) -> MixedPoints:
        """Return the points that several layers share in this run, with each layer's conductivity and share there."""
        layered = self.zoning.rows[LAYERED]
        layers = [part for part in self.zoning.shares(sample) if np.ndim(part.share)]
        shares = np.array([layer.share for layer in layers]).reshape(len(layers), len(layered))
        mixed = np.flatnonzero((shares > 0).sum(axis=0) > 1)
        tensors = np.zeros((len(layers), len(ENTRIES[self.axes]), len(mixed)))
        for tensor, layer in zip(tensors, layers, strict=True):
            is_present = layer.share[mixed] > 0
            if is_present.any():
                material = self.materials[layer.material]
                properties = _checked_properties(material, layer.points, mixed[is_present], sample)
                for entry, values in zip(tensor, properties[CONDUCTIVITY], strict=True):
                    entry[is_present] = values
        return MixedPoints(mixed, layered[mixed], tensors, shares[:, mixed])

    def laminate(self, sample: Sample, mixed: MixedPoints) -> Laminate:
        """Return the laminate that the layers form at the mixed points of this run."""
        return Laminate(mixed.tensors, mixed.shares, self.zoning.inclinations(sample)[:, mixed.layered_rows])

    def __call__(self, sample: Sample) -> Array:
        """Return the properties in one run, with the shape (properties, Gauss points).

        At a mixed point the conductivity is that of a laminate, and the other properties are means by share.
        """
        properties = np.zeros((len(ENTRIES[self.axes]) + 4, self.point_count))
        has_mixed_points = False
        for i, all_rows, points, all_shares in self.zoning.shares(sample):
            present = np.flatnonzero(all_shares) if np.ndim(all_shares) else slice(None)
            rows = all_rows[present]
            if not len(rows):
                continue
            share = at_rows(all_shares, present)
            values = _checked_properties(self.materials[i], points, present, sample)
            for total, value in zip(properties, values, strict=True):
                total[rows] += value * share
            has_mixed_points = has_mixed_points or bool(np.min(share) < 1)
        if has_mixed_points:
            mixed = self.mixed_points(sample)
            properties[CONDUCTIVITY, mixed.rows] = self.laminate(sample, mixed).conductivity()
        return properties
