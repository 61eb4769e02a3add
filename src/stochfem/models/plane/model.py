"""A plane model, assembled once: each run is a product, a factorisation and a few small readings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stochfem.arrays import Array, Quantity
from stochfem.cautions import Cause, Caution
from stochfem.errors import InputError, within
from stochfem.fem.elasticity import PlaneElasticity, lame, require_held, stresses
from stochfem.fem.elements import probes
from stochfem.models.base import Sample, Sites, Variables, require_between, scaled
from stochfem.models.following import held_cautions
from stochfem.models.meshed import MeshedModel
from stochfem.models.plane.spec import PlaneLoad, PlaneOutput, PlaneSpec
from stochfem.models.sketch import Sketch, by_support, support_marks, totals_of
from stochfem.models.zones import Zoning


class PlaneModel(MeshedModel):
    spec: PlaneSpec
    per_node = 2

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
        self.loads, self.readers = [], {}
        self.lengths: dict[str, float] = {}
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._load(f"load {i + 1}", load))
        for name, output in spec.outputs.items():
            with within("outputs", name):
                self.readers[name] = (self._stress_reader if output.stress else self._displacement_reader)(name, output)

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
        poisson = max((material.nu({}) for material in self.spec.materials if not material.nu.names), default=0)
        if poisson > 0.45 and self.analysis != "stress" and self.mesh.sides.shape[1] == 2:
            found.append(Cause.LOCKING.caution(nu=poisson))
        if any(m.weight and not m.weight.names and m.weight({}) < 0 for m in self.spec.materials):
            found.append(Cause.NEGATIVE_WEIGHT.caution())
        return found

    def _load(self, what: str, load: PlaneLoad) -> Callable[[Sample], Array]:
        """The nodal forces of a load in a run."""
        if load.force:
            point = load.at.point(self.mesh)
            sites, spread = Sites(point[None]), self.body.shapes_at(point)[:, None] / self.spec.thickness
        else:
            rule = self.loaded(load.at, what)
            sites, spread, self.lengths[what] = Sites(rule.points), rule.over(self.revolved), rule.length

        def forces(sample: Sample) -> Array:
            if load.pressure:
                return np.asarray(spread @ (-np.reshape(sites(load.pressure, sample), (-1, 1)) * rule.normals))
            ones = np.ones(len(sites.points))
            return np.asarray(
                spread @ np.column_stack([sites(part, sample) * ones for part in load.force or load.traction or ()])
            )

        return forces

    def _displacement_reader(self, name: str, output: PlaneOutput) -> Callable[[Sample, Array], Any]:
        sign, axis = -1 if str(output.displacement).startswith("-") else 1, "xy".index(str(output.displacement)[-1])
        if output.along:
            nodes = output.along.profile(self.mesh)
            self.read_at[name] = self.mesh.points[nodes]
            return lambda _, displacements: sign * displacements[nodes, axis]
        if output.mean:
            weights = self.mean_along(output.mean, name)
        elif output.at:
            weights = self.body.shapes_at(output.at.point(self.mesh))
        nodes = np.flatnonzero(weights)
        self.read_at[name] = output.at.point(self.mesh)[None] if output.at else self.mesh.points[nodes]
        weights = sign * weights[nodes] / weights.sum()
        return lambda _, displacements: weights @ displacements[nodes, axis]

    def _stress_reader(self, name: str, output: PlaneOutput) -> Callable[[Sample, Array], Any]:
        assert output.at is not None
        point = output.at.point(self.mesh)
        found, shapes = probes(self.mesh, self.body.parts, point), self.body.shapes_at(point)
        self.read_at[name] = point[None]
        zoning = Zoning(
            self.spec.materials, self.mesh, np.tile(point, (len(found), 1)), np.array([p.cell for p in found])
        )

        def read(sample: Sample, displacements: Array) -> Any:
            gradients = np.array([probe.gradients @ displacements[probe.nodes] for probe in found])
            lam, mu, _ = self._materials(zoning, len(found), sample)
            hoop: Quantity = 0.0
            if self.revolved:
                # On the axis u / x tends to its slope.
                on_axis = point[0] <= self.mesh.tolerance
                hoop = gradients[:, 0, 0] if on_axis else shapes @ displacements[:, 0] / point[0]
            return stresses(gradients, hoop, lam, mu, self.analysis == "stress")[str(output.stress)].mean()

        return read

    def _materials(self, zoning: Zoning, count: int, sample: Sample) -> tuple[Array, Array, Array]:
        """lambda, mu and the unit weight at a zoning's points.

        Where layers share a cell they act in series, as under a vertical load: the compliances add.
        """
        shares = zoning.shares(sample)
        constrained, shear, weight = np.zeros((3, count)) if len(shares) > 1 else (np.zeros(0),) * 3
        for i, rows, sites, share in shares:
            material, present = self.spec.materials[i], share > 0
            young, poisson = sites(material.E, sample), sites(material.nu, sample)
            if np.ndim(share):
                # A layer's formulas need make sense only where the layer is.
                young, poisson = np.where(present, young, 1), np.where(present, poisson, 0)
            require_between("E", material.E, young, sample, 0)
            require_between("nu", material.nu, poisson, sample, -1, 0.5)
            lam, mu = lame(young, poisson, self.analysis == "stress")
            if len(shares) == 1:
                return lam, mu, np.full(count, sites(material.weight, sample)) if material.weight else weight
            reached = slice(None) if len(rows) == count else rows
            constrained[reached] += share / (lam + 2 * mu)
            shear[reached] += share / mu
            if material.weight:
                weight[reached] += np.where(present, share * sites(material.weight, sample), 0)
        return 1 / constrained - 2 / shear, 1 / shear, weight

    def _response(self, sample: Sample) -> tuple[Array, Array]:
        """The nodal forces of the loads, and the displacements under them and the weight."""
        lam, mu, weight = self._materials(self.zoning, len(self.body.points), sample)
        applied = sum((forces(sample) for forces in self.loads), np.zeros(self.mesh.points.shape))
        total = applied + np.outer(self.body.volumes @ weight, [0, -1]) if weight.any() else applied
        return applied, self.body.solve(lam, mu, total)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        displacements = self._response(sample)[1]
        return scaled(self.spec.outputs, {name: read(sample, displacements) for name, read in self.readers.items()})

    def is_bounded(self, output: str) -> bool:
        """Only a force or a support at a point can move without end, and a stress is singular only at a node."""
        forces = [load.at.point(self.mesh) for load in self.spec.loads if load.force]
        if not self.spec.outputs[output].stress:
            ends = self.mesh.edges[:, :2]
            return not forces and all(held.any(axis=1)[ends].all(axis=1).any() for held in self.held)
        distances = np.linalg.norm(np.vstack([self.mesh.points, *forces]) - self.read_at[output], axis=1)
        return bool(distances.min() > 100 * self.mesh.tolerance)

    def round_off(self, sample: Sample) -> dict[str, float]:
        moved = np.abs(self._response(sample)[1]).max()
        stress = (
            moved
            * np.median(self._materials(self.zoning, len(self.body.points), sample)[1])
            / np.diff(self.mesh.box).max()
        )
        return {
            name: 1e-8 * abs(out.scale) * (stress if out.stress else moved) for name, out in self.spec.outputs.items()
        }

    def sketch(self, sample: Sample) -> Sketch:
        applied, displacements = self._response(sample)
        lam, mu, weight = self._materials(self.zoning, len(self.body.points), sample)
        loads = {f"load {i + 1}": forces(sample) for i, forces in enumerate(self.loads)}
        if weight.any():
            loads["weight"] = np.outer(self.body.volumes @ weight, [0, -1])
        reactions = self.body.inner_forces(lam, mu, displacements) - sum(loads.values())
        loads |= {f"support {i + 1}": forces for i, forces in enumerate(by_support(list(self.held), reactions))}
        rows = [
            (what, self.lengths.get(what), self.spec.thickness * forces.sum(axis=0)) for what, forces in loads.items()
        ]
        return self.outline(sample).replaced(
            marks=support_marks(self.fixed, "xy"),
            loads=applied,
            displacements=displacements,
            totals=totals_of(("force x", "force y"), rows),
        )
