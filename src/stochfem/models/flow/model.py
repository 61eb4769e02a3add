"""A flow model, set up once for all its runs."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.flow.gradients import adjoint, pull_materials
from stochfem.models.flow.readings import Discharge, Nodal, Response
from stochfem.models.flow.spec import Boundary, FlowOutput, FlowSpec
from stochfem.models.following import held_cautions, line_cautions
from stochfem.models.meshed import MeshedModel
from stochfem.models.places import Place
from stochfem.models.protocols import HasRoundOff
from stochfem.models.sample import Gradient, Sample, Sites, Solved, require_between
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.models.supports import by_support, totals_of
from stochfem.numerics.fem.discharge import Crossing, Flowing, Outlet, drain
from stochfem.numerics.fem.edges import EVERYWHERE, EdgeRule, edge_rule
from stochfem.numerics.fem.seepage import Seepage, conductivity, dispersion, laminate

_RANGES = {
    "K": (0, np.inf),
    "anisotropy": (0, np.inf),
    "angle": (-np.inf, np.inf),
    "porosity": (0, 1 + 1e-12),
    **dict.fromkeys(("dispersivity", "transverse", "diffusion"), (-1e-300, np.inf)),
}


@dataclass(frozen=True)
class _Applied:
    """A boundary with the points at which its value is taken: its nodes for a head, else its rule's."""

    boundary: Boundary
    rule: EdgeRule
    sites: Sites
    nodes: Array


Reader = Nodal | Discharge


def _contrast(tensors: Array, shares: Array) -> float:
    """The largest ratio between the conductivities of layers that share a point."""
    across = np.where(shares > 0, tensors[:, 2], np.nan)
    return float((np.nanmax(across, axis=0) / np.nanmin(across, axis=0)).max()) if across.size else 1.0


def _largest(contrast: Callable[[Sample], float], samples: Sequence[Sample]) -> float:
    largest = 1.0
    for sample in samples:
        with contextlib.suppress(RunFailed):
            largest = max(largest, contrast(sample))
    return largest


class FlowModel(MeshedModel, HasRoundOff):
    spec: FlowSpec

    def __init__(self, spec: FlowSpec, variables: Variables) -> None:
        super().__init__(spec)
        self.solves = 3 if spec.has_lifetime else 1
        self.fixed, self.applied = np.zeros(len(self.mesh.points), dtype=bool), []
        for i, boundary in enumerate(spec.boundaries):
            with within("boundaries", i, "at"):
                self.applied.append(self._apply(f"boundary {i + 1}", boundary))
        self.heads = np.unique(np.concatenate([one.rule.edges for one in self.applied if one.boundary.head]), axis=0)
        for i, boundary in enumerate(spec.boundaries):
            if boundary.head:
                self.found += held_cautions(self.mesh, boundary.at, f"boundary {i + 1}", self.fixed)
        with within("mesh"):
            self.body = Seepage(self.mesh, self.fixed, self.revolved)
        self.place_materials(self.body)
        self.readers = {}
        # For each discharge, the cells inside whose sides its stretch ends.
        self._ending_in: dict[str, Array] = {}
        for name, output in spec.outputs.items():
            with within("outputs", name):
                self.readers[name] = self._reader(name, output)

    def _apply(self, what: str, boundary: Boundary) -> _Applied:
        mesh, place = self.mesh, boundary.at
        if boundary.inflow:
            rule = self.loaded(place, what)
            return _Applied(boundary, rule, Sites(rule.points), np.zeros(0, dtype=int))
        nodes, edges = place.held(mesh), place.on_boundary(mesh).edges
        if self.revolved and mesh.points[nodes, 0].max() <= mesh.tolerance:
            raise InputError("this lies on the axis, where no water can pass; start the mesh at the radius of the well")
        self.fixed[nodes] = True
        rule = edge_rule(mesh, edges[np.isin(edges[:, :2], nodes).all(axis=1)], EVERYWHERE)
        self.show(what, rule, place)
        return _Applied(boundary, rule, Sites(mesh.points[nodes]), nodes)

    def _leaving(self, outlet: Outlet, crossing: Crossing | None = None) -> Discharge:
        mesh, inflows = self.mesh, []
        for one in self.applied:
            ends = np.stack([one.boundary.at.box, outlet.box])
            box = np.column_stack([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])
            if one.boundary.inflow and (box[:, 0] <= box[:, 1] + mesh.tolerance).all():
                rule = edge_rule(mesh, one.rule.edges[mesh.among(one.rule.edges, outlet.edges)], np.sort(box))
                if len(rule.points):
                    inflows.append((one.boundary.inflow, Sites(rule.points), outlet.counted @ rule.over(self.revolved)))
        return Discharge(outlet, inflows, crossing)

    def _discharge(self, name: str, place: Place) -> Reader:
        mesh, count = self.mesh, len(self.mesh.points)
        outer, inner = place.on_boundary(mesh), place.inside(mesh)
        here = np.zeros(count, dtype=bool)
        here[place.any_nodes(mesh)] = True
        self.read_at[name] = np.concatenate([mesh.points[here], (outer if outer.length else inner).points])
        self.found += line_cautions(mesh, place, name)
        rule = outer if outer.length else inner
        partly = rule.edges[rule.lengths < 0.999 * edge_rule(mesh, rule.edges, EVERYWHERE).lengths]
        self._ending_in[name] = mesh.side_cells[mesh.among(mesh.sides, partly)]
        if outer.length:
            self.note_part_inside(place, name)
            wells = np.where(here & ~np.isin(np.arange(count), self.heads), 1.0, 0)
            return self._leaving(Outlet(self.body, self.heads, outer.edges, place.box, np.ones(count), wells))
        if inner.length and not self.fixed[inner.edges[:, :2]].all():
            crossing = Crossing(self.body, self.heads, inner.edges, place.box)
            return self._leaving(crossing.outlet, crossing)
        if not self.fixed[here].any():
            raise InputError(
                "no edge of the mesh and no given head lies here, so no water can be counted; name a line of the mesh, "
                "such as one of its 'breaks'",
                "at",
            )
        drains = np.concatenate([one.boundary.at.inside(mesh).edges for one in self.applied if one.boundary.head])
        if inner.length and mesh.among(inner.edges, drains).all():
            return self._leaving(drain(self.body, self.heads, drains, inner.edges, place.box))
        return Nodal("taken", np.flatnonzero(here), np.ones(here.sum()))

    def _reader(self, name: str, output: FlowOutput) -> Reader:
        if output.along:
            profile = output.along.profile(self.mesh)
            self.read_at[name] = self.mesh.points[profile]
            return Nodal(output.value, profile)
        if output.at and output.value == "discharge":
            return self._discharge(name, output.at)
        if output.at:
            weights = self.body.shapes_at(output.at.point(self.mesh))
        elif output.mean:
            if output.mean.is_area(self.mesh):
                weights = self.body.volumes @ output.mean.cells(self.mesh)[self.body.cells]
                self.note_box(output.mean, name)
            else:
                weights = self.mean_along(output.mean, name)
            weights /= weights.sum()
        nodes, weights = np.flatnonzero(weights), weights[weights != 0]
        self.read_at[name] = output.at.point(self.mesh)[None] if output.at else self.mesh.points[nodes]
        return Nodal(output.value, nodes, weights)

    def _properties(self, i: int, sites: Sites, present: Array | slice, sample: Sample) -> list[Any]:
        """Of one material: the conductivity tensor, the porosity, both dispersivities and the diffusion."""
        values = {}
        for key in self.spec.materials[i].given(*_RANGES):
            found = sites(formula := getattr(self.spec.materials[i], key), sample)
            values[key] = found[present] if np.ndim(found) else found
            require_between(key, formula, values[key], sample, *_RANGES[key])
        pores, spread = values.get("porosity", 0), values["dispersivity"]
        tensor = conductivity(values["K"], values["anisotropy"], values["angle"])
        return [*tensor, pores, spread, spread * values["transverse"], pores * values["diffusion"]]

    def _layers_sharing(self, sample: Sample) -> tuple[Array, Array, Array]:
        """The layered points in cells that layers share, and each layer's tensor and share there, as for `laminate`."""
        layers = [(i, sites, share) for i, _, sites, share in self.zoning.shares(sample) if np.ndim(share)]
        shares = np.array([share for *_, share in layers]).reshape(len(layers), len(self.zoning.rows[-1]))
        mixed = np.flatnonzero((shares > 0).sum(axis=0) > 1)
        tensors = np.zeros((len(layers), 3, len(mixed)))
        for tensor, (i, sites, share) in zip(tensors, layers, strict=True):
            if (present := share[mixed] > 0).any():
                for component, values in zip(tensor, self._properties(i, sites, mixed[present], sample), strict=False):
                    component[present] = values
        return mixed, tensors, shares[:, mixed]

    def _materials(self, sample: Sample) -> Array:
        """The properties at the Gauss points. Where layers share a cell, all but the conductivity are means."""
        totals, shared = np.zeros((7, len(self.body.points))), False
        for i, rows, sites, share in self.zoning.shares(sample):
            present = np.flatnonzero(share) if np.ndim(share) else slice(None)
            if len(rows[present]):
                own = share[present] if np.ndim(share) else share
                for total, value in zip(totals, self._properties(i, sites, present, sample), strict=True):
                    total[rows[present]] += value * own
                shared = shared or bool(np.min(own) < 1)
        if shared:
            mixed, tensors, shares = self._layers_sharing(sample)
            totals[:3, self.zoning.rows[-1][mixed]] = laminate(tensors, shares, self.zoning.slopes(sample)[mixed])
        return totals

    def _leak(self, sample: Sample) -> float:
        """The largest contrast between a thin layer and the others in a cell that is not lined up with them."""
        mixed, tensors, shares = self._layers_sharing(sample)
        cells = self.body.cells[self.zoning.rows[-1][mixed]]
        upright = np.bincount(self.body.cells, self.body.areas)[cells] > 0.99 * np.diff(
            self.mesh.cell_boxes[cells]
        ).prod(axis=(1, 2))
        oblique = self.zoning.thin(sample)[mixed] & (~upright | (np.abs(self.zoning.slopes(sample)[mixed]) > 0.01))
        return _contrast(tensors[..., oblique], shares[:, oblique])

    def _split(self, name: str, sample: Sample) -> float:
        """The largest contrast between layers in a cell inside which a discharge's stretch ends."""
        mixed, tensors, shares = self._layers_sharing(sample)
        there = np.isin(self.body.cells[self.zoning.rows[-1][mixed]], self._ending_in[name])
        return _contrast(tensors[..., there], shares[:, there])

    def _minds_mixing(self, low: Array, high: Array) -> bool:
        """On a rectangle, level layers pass the right water. Only values inside their cells are smeared."""
        if self.spec.mesh.file or self.spec.has_lifetime:
            return True
        read = [self.read_at[name][:, 1] for name, output in self.spec.outputs.items() if output.value == "head"]
        rows, margin = np.unique(np.column_stack([low, high]), axis=0), self.mesh.tolerance
        return any(((y > bottom + margin) & (y < top - margin)).any() for y in read for bottom, top in rows)

    def _jumps(self, sample: Sample) -> Iterator[Caution]:
        """Where two boundaries give one node heads that differ by much of the whole drop."""
        given = np.full((len(self.applied), len(self.fixed)), np.nan)
        for heads, one in zip(given, self.applied, strict=True):
            if one.boundary.head:
                heads[one.nodes] = one.sites(one.boundary.head, sample)
        for first, second in combinations(range(len(given)), 2):
            if (differ := np.abs(given[first] - given[second]) > 0.1 * (np.nanmax(given) - np.nanmin(given))).any():
                x, y = self.mesh.points[differ.argmax()]
                yield Cause.HEADS_DIFFER.caution(first=first + 1, second=second + 1, x=x, y=y)

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        found = super().cautions(samples)
        if self._ending_in and samples:
            with contextlib.suppress(RunFailed):
                found += self._jumps(samples[0])
        for name, cells in self._ending_in.items():
            if len(cells) and (contrast := _largest(partial(self._split, name), samples)) > 2:
                found.append(Cause.SPLIT_CELL.caution(name=name, contrast=contrast))
        if (contrast := _largest(self._leak, samples)) > 10:
            found.append(Cause.OBLIQUE_LAYER.caution(contrast=contrast))
        return found

    def _inflow(self, one: _Applied, sample: Sample) -> Array:
        assert one.boundary.inflow is not None
        return np.asarray(
            one.rule.over(self.revolved) @ np.full(len(one.sites.points), one.sites(one.boundary.inflow, sample))
        )

    def response(self, sample: Sample) -> Response:
        materials, (given, inflow) = self._materials(sample), np.zeros((2, len(self.fixed)))
        for one in self.applied:
            if one.boundary.head:
                given[one.nodes] = one.sites(one.boundary.head, sample)
            else:
                inflow += self._inflow(one, sample)
        head, flux, outflow = self.body.flow(materials[:3], given, inflow)
        nodal = {"head": head, "discharge": outflow}
        if self.spec.has_lifetime:
            nodal["lifetime"] = self.body.lifetime(flux, outflow, materials[3], dispersion(flux, *materials[4:]))
        return Response(nodal, Flowing(self.body, flux, outflow + inflow), materials)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        found = self.response(sample)
        return scaled(self.spec.outputs, {name: read(sample, found) for name, read in self.readers.items()})

    def _gradient(self, name: str, sample: Sample, found: Response) -> Gradient:
        gradient = Gradient(sample, self.spec.outputs[name].scale)
        by_materials, by_given, by_inflow = adjoint(
            self.body, self.fixed, found, self.readers[name].pull(gradient, found)
        )
        for one in reversed(self.applied):
            if one.boundary.head:
                gradient.add(one.sites, one.boundary.head, by_given[one.nodes])
                # Where heads meet, the later one holds.
                by_given[one.nodes] = 0
            else:
                gradient.add(one.sites, one.boundary.inflow, by_inflow @ one.rule.over(self.revolved))
        sharing = self._layers_sharing(sample) if any(zone.bottom for zone in self.spec.materials) else None
        pull_materials(gradient, sample, self.spec.materials, self.zoning, sharing, by_materials)
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        found, outputs = self.response(sample), self.spec.outputs
        gradients = {name: self._gradient(name, sample, found) for name in outputs if not outputs[name].along}
        return scaled(outputs, {name: read(sample, found) for name, read in self.readers.items()}), gradients

    def round_off(self, sample: Sample) -> dict[str, float]:
        nodal, outputs = self.response(sample).nodal, self.spec.outputs.items()
        return {name: 1e-10 * abs(output.scale) * np.abs(nodal[output.value]).max() for name, output in outputs}

    def _entering(self, sample: Sample, found: Response) -> list[tuple[str, float | None, Array]]:
        count = len(self.fixed)
        # A node that lies on no edge with a head goes to the last boundary that holds it.
        lone = np.where(np.isin(np.arange(count), self.heads), 0, 1.0)
        masks = [np.isin(np.arange(count), one.nodes) for one in reversed(self.applied)]
        rows: list[tuple[str, float | None, Array]] = []
        counted = self.heads[:0]
        for one, wells in zip(reversed(self.applied), by_support(masks, lone), strict=True):
            if one.boundary.head:
                own = one.rule.edges[~self.mesh.among(one.rule.edges, counted)]
                water = -Outlet(self.body, self.heads, own, EVERYWHERE, np.ones(count), wells)(found.flowing)
                counted = np.concatenate([counted, own])
            else:
                water = self._inflow(one, sample).sum()
            rows.append((f"boundary {len(self.applied) - len(rows)}", one.rule.length or None, np.array([water])))
        return rows[::-1]

    def sketch(self, sample: Sample) -> Sketch:
        found = self.response(sample)
        lifetimes = [
            NodalMap(title="lifetime", values=found.nodal["lifetime"] * output.scale, logarithmic=True, output=name)
            for name, output in self.spec.outputs.items()
            if output.value == "lifetime"
        ]
        return self.outline(sample).replaced(
            marks={"given head": np.flatnonzero(self.fixed)},
            maps=[*lifetimes[:1], NodalMap(title="head", values=found.nodal["head"])],
            totals=totals_of(["water in"], self._entering(sample, found)),
        )
