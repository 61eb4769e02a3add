"""A flow model, set up once for all its runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.errors import within
from stochfem.fem.seepage import Seepage, conductivity, dispersion
from stochfem.models.base import Sample, Sites, Variables, require_between, scaled
from stochfem.models.flow.spec import FlowOutput, FlowSpec
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.models.zones import ZonedModel

_RANGES = {
    "K": (0, np.inf),
    "anisotropy": (0, np.inf),
    "angle": (-np.inf, np.inf),
    "porosity": (0, 1 + 1e-12),
    **dict.fromkeys(("dispersivity", "transverse", "diffusion"), (-1e-300, np.inf)),
}


class FlowModel(ZonedModel):
    spec: FlowSpec

    def __init__(self, spec: FlowSpec, variables: Variables) -> None:
        super().__init__(spec)
        self.fixed, self.boundaries = np.zeros(len(self.mesh.points), dtype=bool), []
        for i, boundary in enumerate(spec.boundaries):
            with within("boundaries", i, "at"):
                if boundary.head:
                    self.fixed[nodes := boundary.at.nodes(self.mesh)] = True
                    self.boundaries.append((Sites(self.mesh.points[nodes]), nodes))
                else:
                    rule = boundary.at.edges(self.mesh)
                    self.boundaries.append((Sites(rule.points), rule.integrals))
        self.body = Seepage(self.mesh, self.fixed)
        self.place_materials(self.body)
        self.readers = {}
        for name, output in spec.outputs.items():
            with within("outputs", name):
                self.readers[name] = self._reader(output)

    def _reader(self, output: FlowOutput) -> tuple[Array, Array | None]:
        """The nodes that an output reads and, unless it is a vector, their weights."""
        if output.along:
            return output.along.profile(self.mesh), None
        if output.at:
            through = output.value == "discharge"
            weights = (
                np.bincount(output.at.nodes(self.mesh)) if through else self.body.shapes_at(output.at.point(self.mesh))
            )
        elif output.mean:
            if output.mean.is_area(self.mesh):
                weights = self.body.volumes @ output.mean.cells(self.mesh)[self.body.cells]
            else:
                weights = output.mean.edges(self.mesh, interior=True).integrals.sum(axis=1)
            weights /= weights.sum()
        return np.flatnonzero(weights), weights[weights != 0]

    def _materials(self, sample: Sample) -> Array:
        """The conductivity tensor, the porosity, both dispersivities and the diffusion; means where layers share a
        cell.
        """
        totals = np.zeros((7, len(self.body.points)))
        for i, rows, sites, share in self.zoning.shares(sample):
            present = np.flatnonzero(share) if np.ndim(share) else slice(None)
            if not len(rows[present]):
                continue
            values = {}
            for key in self.spec.materials[i].given(*_RANGES):
                found = sites(formula := getattr(self.spec.materials[i], key), sample)
                values[key] = found[present] if np.ndim(found) else found
                require_between(key, formula, values[key], *_RANGES[key])
            pores, spread = values.get("porosity", 0), values["dispersivity"]
            tensor = conductivity(values["K"], values["anisotropy"], values["angle"])
            for total, value in zip(
                totals,
                (*tensor, pores, spread, spread * values["transverse"], pores * values["diffusion"]),
                strict=True,
            ):
                total[rows[present]] += value * (share[present] if np.ndim(share) else share)
        return totals

    def response(self, sample: Sample) -> dict[str, Array]:
        """Each quantity at the nodes."""
        materials, (given, inflow) = self._materials(sample), np.zeros((2, len(self.fixed)))
        for boundary, (sites, nodes) in zip(self.spec.boundaries, self.boundaries, strict=True):
            if boundary.head:
                given[nodes] = sites(boundary.head, sample)
            elif boundary.inflow:
                inflow += nodes @ np.full(len(sites.points), sites(boundary.inflow, sample))
        head, flux, outflow = self.body.flow(materials[:3], given, inflow)
        found = {"head": head, "discharge": outflow}
        if self.spec.has_lifetime:
            found["lifetime"] = self.body.lifetime(flux, outflow, materials[3], dispersion(flux, *materials[4:]))
        return found

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        found, results = self.response(sample), {}
        for name, output in self.spec.outputs.items():
            nodes, weights = self.readers[name]
            values = found[output.value][nodes]
            results[name] = values if weights is None else weights @ values
        return scaled(self.spec.outputs, results)

    def sketch(self, sample: Sample) -> Sketch:
        found = self.response(sample)
        lifetimes = [
            NodalMap(title="lifetime", values=found["lifetime"] * output.scale, logarithmic=True, output=name)
            for name, output in self.spec.outputs.items()
            if output.value == "lifetime"
        ]
        return Sketch(
            points=self.mesh.points,
            edges=self.mesh.edges[:, :2],
            triangles=self.mesh.triangles(),
            marks={"given head": np.flatnonzero(self.fixed)},
            maps=[*lifetimes[:1], NodalMap(title="head", values=found["head"])],
        )
