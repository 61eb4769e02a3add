"""A plane model, assembled once: each run is a product, a factorisation and a few small readings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.following import held_cautions, line_cautions
from stochfem.models.meshed import MeshedModel
from stochfem.models.places import Place
from stochfem.models.plane.materials import Materials
from stochfem.models.plane.readings import Displacement, Loading, Stress
from stochfem.models.plane.spec import PlaneLoad, PlaneOutput, PlaneSpec
from stochfem.models.protocols import HasRoundOff
from stochfem.models.sample import Gradient, Sample, Sites, Solved
from stochfem.models.sketch import Sketch
from stochfem.models.supports import by_support, support_marks, totals_of
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.elasticity import PlaneElasticity, lame, require_held
from stochfem.numerics.fem.elements import Gauges


class PlaneModel(MeshedModel, HasRoundOff):
    spec: PlaneSpec

    def __init__(self, spec: PlaneSpec, variables: Variables) -> None:
        super().__init__(spec)
        if self.revolved and spec.thickness != 1:
            raise InputError(
                "an axisymmetric model is a full circle, and has no thickness; remove this key", "thickness"
            )
        self.held = np.zeros((len(spec.supports), *self.mesh.points.shape), dtype=bool)
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                self.held[i, support.at.held(self.mesh)] = ["x" in support.fix, "y" in support.fix]
        self.fixed = self.held.sum(axis=0) > 0
        for i, support in enumerate(spec.supports):
            held = self.fixed[:, self.held[i].any(axis=0)].all(axis=1)
            self.found += held_cautions(self.mesh, support.at, f"support {i + 1}", held)
        with within("supports"):
            require_held(self.mesh, self.fixed, self.revolved)
        with within("mesh"):
            self.body = PlaneElasticity(self.mesh, self.fixed, self.revolved)
        self.place_materials(self.body)
        self.body.ratios = self._ratios()
        self.materials = Materials(spec.materials, self.zoning, len(self.body.points), self.analysis == "stress")
        self.loads: list[Loading] = []
        self.readers: dict[str, Displacement | Stress] = {}
        self.lengths: dict[str, float] = {}
        self._searched_nodes: dict[str, Array] = {}
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._load(f"load {i + 1}", load))
        for name, output in spec.outputs.items():
            with within("outputs", name):
                reader = self._stress_reader if output.stress else self._displacement_reader
                self.readers[name] = reader(name, output)

    def _ratios(self) -> Array | None:
        """lambda / mu at the Gauss points, if Poisson's ratio there is the same in every run."""
        materials = self.spec.materials
        if any(material.nu.names for material in materials) or len({m.nu for m in materials if not m.region}) > 1:
            return None
        poisson = np.empty(len(self.body.points))
        for i, material in enumerate(materials):
            poisson[self.zoning.rows[i if material.region else -1]] = nu = material.nu({})
            if not -1 < nu < 0.5:
                remedy = "for undrained soil take 0.49, on quadratic elements"
                raise InputError(f"Poisson's ratio must lie between -1 and 0.5; {remedy}", "materials", i, "nu")
        return np.divide(*lame(np.ones(1), poisson, self.analysis == "stress"))

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        found, spec, thicknesses = super().cautions(samples), self.spec, sorted(self.mesh.origin.thicknesses)
        matters = len(thicknesses) > 1 or any(load.force for load in spec.loads)
        if spec.mesh.file and matters and not self.revolved and thicknesses not in ([], [1], [spec.thickness]):
            given = " and ".join(f"{value:g}" for value in thicknesses)
            found.append(Cause.DECK_THICKNESS.caution(file=spec.mesh.file.name, found=given, thickness=spec.thickness))
        poisson = max(samples[0].fixed_values(material.nu for material in spec.materials), default=0)
        if poisson > 0.45 and self.analysis != "stress" and self.mesh.sides.shape[1] == 2:
            found.append(Cause.LOCKING.caution(nu=poisson))
        if min(samples[0].fixed_values(material.weight for material in spec.materials), default=0) < 0:
            found.append(Cause.NEGATIVE_WEIGHT.caution())
        with suppress(RunFailed):
            found += self._points_in_places(samples[0])
        return found

    def _is_at_points(self, held: Array) -> bool:
        """Whether a support holds no whole edge."""
        return not np.isin(self.mesh.edges[:, :2], np.nonzero(held)[0]).all(axis=1).any()

    def _points_in_places(self, sample: Sample) -> Iterator[Caution]:
        """A smooth peak elsewhere can hide such a point from the error budget."""
        names = [name for name, output in self.spec.outputs.items() if output.stress and output.largest]
        if not names:
            return
        lam, mu, _ = materials = self.materials(sample)
        applied, displacements = self._response(sample, materials)
        inner = self.body.inner_forces(lam, mu, displacements)
        # A point that only keeps the body from drifting bears nothing.
        bears = np.abs(inner - applied - self._weight(materials[2])) > 1e-6 * np.abs(inner).sum()
        along_edges = sum((held for held in self.held if not self._is_at_points(held)), np.zeros_like(bears))
        # Each point with the nodes that take its force.
        pins = np.flatnonzero((bears & self.fixed & ~along_edges).any(axis=1))
        points = {tuple(self.mesh.points[node]): np.array([node]) for node in pins}
        for one in (one for one in self.loads if one.load.force):
            points[tuple(one.sites.points[0])] = np.flatnonzero(np.abs(one.spread) > 1e-6 * np.abs(one.spread).max())
        for name, ((x, y), nodes) in product(names, points.items()):
            if np.isin(nodes, self._searched_nodes[name]).all():
                yield Cause.POINT_IN_PLACE.caution(name, name=name, x=x, y=y)

    def _load(self, what: str, load: PlaneLoad) -> Loading:
        if load.force:
            point = load.at.point(self.mesh)
            spread = self.body.shapes_at(point)[:, None] / self.spec.thickness
            return Loading(load, Sites(point[None]), spread, np.zeros((1, 2)))
        rule = self.loaded(load.at, what)
        self.lengths[what] = rule.length
        return Loading(load, Sites(rule.points), rule.over(self.revolved), rule.normals)

    def _searched(self, name: str, place: Place) -> tuple[Array, Array]:
        """The nodes over which an output is the largest, and the cells that count."""
        mesh = self.mesh
        if place.is_area(mesh):
            self.note_box(place, name)
            cells = np.flatnonzero(inside := place.cells(mesh))
            own = [part.nodes[inside[part.first : part.first + len(part.nodes)]] for part in self.body.parts]
            nodes = np.unique(np.concatenate([some.ravel() for some in own]))
        else:
            self.found += line_cautions(mesh, place, name)
            nodes, cells = place.held(mesh), np.arange(len(mesh.cell_boxes))
        self._searched_nodes[name], self.read_at[name] = nodes, mesh.points[nodes]
        return nodes, cells

    def _displacement_reader(self, name: str, output: PlaneOutput) -> Displacement:
        sign, axis = -1 if str(output.displacement).startswith("-") else 1, "xy".index(str(output.displacement)[-1])
        if output.along:
            nodes = output.along.profile(self.mesh)
            self.read_at[name] = self.mesh.points[nodes]
            return Displacement(nodes, axis, np.full(len(nodes), sign), is_vector=True)
        if output.largest:
            nodes = self._searched(name, output.largest)[0]
            return Displacement(nodes, axis, np.full(len(nodes), sign), sense=np.sign(output.scale))
        if output.mean:
            weights = self.mean_along(output.mean, name)
        elif output.at:
            weights = self.body.shapes_at(output.at.point(self.mesh))
        nodes = np.flatnonzero(weights)
        self.read_at[name] = output.at.point(self.mesh)[None] if output.at else self.mesh.points[nodes]
        return Displacement(nodes, axis, sign * weights[nodes] / weights.sum())

    def _hoops(self, gauges: Gauges) -> Any:
        """The hoop strain is u / x, which tends to its slope on the axis."""
        if not self.revolved:
            return 0 * gauges.values
        on_axis = (radii := gauges.points[:, 0]) <= self.mesh.tolerance
        shares = ~on_axis / np.maximum(radii, self.mesh.tolerance), 1.0 * on_axis
        return (
            scipy.sparse.diags_array(shares[0]) @ gauges.values + scipy.sparse.diags_array(shares[1]) @ gauges.along_x
        )

    def _stress_reader(self, name: str, output: PlaneOutput) -> Stress:
        if output.largest:
            gauges, sense = self.body.gauges_on(*self._searched(name, output.largest)), np.sign(output.scale)
            if not len(gauges.points):
                raise InputError("the cells here are collapsed, and have no stress; name a larger place", "largest")
        elif output.at:
            point = output.at.point(self.mesh)
            # This refuses a point on a gap.
            self.body.shapes_at(point)
            self.read_at[name], gauges, sense = point[None], self.body.gauges_at(point), 0
        zoning = Zoning(self.spec.materials, self.mesh, gauges.points, gauges.cells)
        materials = Materials(self.spec.materials, zoning, len(gauges.points), self.analysis == "stress")
        return Stress(str(output.stress), gauges, self._hoops(gauges), materials, sense)

    def _weight(self, weight: Array) -> Array | float:
        """Its nodal forces."""
        return np.outer(self.body.volumes @ weight, [0, -1]) if weight.any() else 0.0

    def _response(self, sample: Sample, materials: tuple[Array, Array, Array] | None = None) -> tuple[Array, Array]:
        """The nodal forces of the loads, and the displacements under them and the weight."""
        lam, mu, weight = materials or self.materials(sample)
        applied = sum((forces(sample) for forces in self.loads), np.zeros(self.mesh.points.shape))
        return applied, self.body.solve(lam, mu, applied + self._weight(weight))

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        displacements = self._response(sample)[1]
        return scaled(self.spec.outputs, {name: read(sample, displacements) for name, read in self.readers.items()})

    def solve_with_gradients(self, sample: Sample) -> Solved:
        materials = self.materials(sample)
        displacements, gradients = self._response(sample, materials)[1], {}
        has_weight = any(material.weight for material in self.spec.materials)
        for name, read in self.readers.items():
            if self.spec.outputs[name].along:
                continue
            gradient = gradients[name] = Gradient(sample, self.spec.outputs[name].scale)
            by_forces, by_lam, by_mu = self.body.adjoint(displacements, read.pull(gradient, sample, displacements))
            by_weight = -by_forces[:, 1] @ self.body.volumes if has_weight else np.zeros(len(by_mu))
            self.materials.pull(gradient, sample, materials[:2], (by_lam, by_mu, by_weight))
            for loading in self.loads:
                loading.pull(gradient, by_forces)
        values = {name: read(sample, displacements) for name, read in self.readers.items()}
        return scaled(self.spec.outputs, values), gradients

    def is_sure_to_converge(self, output: str) -> bool:
        """Only a force or a support at a point can move without end, and a stress is singular only at a node."""
        forces = [load.at.point(self.mesh) for load in self.spec.loads if load.force]
        if not self.spec.outputs[output].stress:
            return not forces and not any(map(self._is_at_points, self.held))
        if self.spec.outputs[output].largest:
            return False
        distances = np.linalg.norm(np.vstack([self.mesh.points, *forces]) - self.read_at[output], axis=1)
        return bool(distances.min() > 100 * self.mesh.tolerance)

    def round_off(self, sample: Sample) -> dict[str, float]:
        moved = np.abs(self._response(sample)[1]).max()
        stress = moved * np.median(self.materials(sample)[1]) / np.diff(self.mesh.box).max()
        return {
            name: 1e-8 * abs(out.scale) * (stress if out.stress else moved) for name, out in self.spec.outputs.items()
        }

    def sketch(self, sample: Sample) -> Sketch:
        applied, displacements = self._response(sample)
        lam, mu, weight = self.materials(sample)
        loads = {f"load {i + 1}": forces(sample) for i, forces in enumerate(self.loads)}
        if weight.any():
            loads["weight"] = np.asarray(self._weight(weight))
        reactions = self.body.inner_forces(lam, mu, displacements) - sum(loads.values())
        loads |= {f"support {i + 1}": forces for i, forces in enumerate(by_support(list(self.held), reactions))}
        rows = [
            (what, self.lengths.get(what), self.spec.thickness * forces.sum(axis=0)) for what, forces in loads.items()
        ]
        peaks = {
            f"{name}, largest here": read.largest_at(self.mesh.points, sample, displacements)
            for name, read in self.readers.items()
            if read.sense
        }
        return self.outline(sample).replaced(
            outputs=self.read_at | peaks,
            marks=support_marks(self.fixed, "xy"),
            loads=applied,
            displacements=displacements,
            totals=totals_of(("force x", "force y"), rows),
        )
