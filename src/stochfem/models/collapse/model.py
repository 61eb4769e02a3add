"""A collapse model: one mesh for all the runs, and a few cone programmes for each."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.collapse.analysis import Estimates, Side, strict_bounds
from stochfem.models.collapse.meshes import Meshes
from stochfem.models.collapse.site import Site
from stochfem.models.collapse.spec import MOST_FINER_CELLS, CollapseSpec, Quantity
from stochfem.models.meshed import MeshedModel
from stochfem.models.protocols import Effort, HasBounds, NeedsPreparation
from stochfem.models.sample import Gradient, Sample, Solved
from stochfem.models.sketch import Bracket, Mechanism, Sketch
from stochfem.models.supports import support_marks
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.problem import Found
from stochfem.numerics.limit_analysis.triangles import adapted, triangle_mesh

# The rounds in which a ground's mesh is fitted to its mechanisms, and the random runs in each.
_ROUNDS, _DRAWS = 5, 3
# The soil at a side takes part in a mechanism if it moves at this share of the usual speed.
_MOVING = 0.05
# Where mixing layers in a cell changes a result by this share, each run has edges along its own layers.
_MISLED = 0.025


def _in_another_unit(cohesions: dict[int, float], weight: float, height: float) -> int | None:
    """The material whose c seems 1,000 times too large or too small, by c / weight: under 30 m for a soil.

    That length must be odd beside the `height` too, since it need not be in metres. Rock may lie under a soil.
    """
    weakest = min(cohesions, key=lambda i: cohesions[i])
    if cohesions[weakest] / weight > max(100, 5 * height):
        return weakest
    # Beside a weight in N/m3 a small c is likely in kPa. Beside one in kN/m3 it may be a sand's token 0.1.
    least = min(0.03 if weight > 1000 else 0.004, 0.01 * height)
    return next((i for i, c in cohesions.items() if 0 < c / weight < least), None)


class CollapseModel(MeshedModel, NeedsPreparation, HasBounds):
    spec: CollapseSpec
    draws = _ROUNDS * _DRAWS

    def __init__(self, spec: CollapseSpec, variables: Variables) -> None:
        self._meshes = Meshes(spec, variables)
        super().__init__(spec, self._meshes.given)
        if self.analysis != "strain":
            raise InputError("a collapse model is in plane strain; change the type of the file's elements", "mesh")
        for key, places in (("supports", [one.at for one in spec.supports]), ("loads", [one.at for one in spec.loads])):
            for i, place in enumerate(places):
                with within(key, i, "at"):
                    if not place.on_boundary(self.mesh).length and len(place.any_nodes(self.mesh)):
                        raise InputError("soil flows past a point or an inner line; name a stretch of the boundary")
                    if place.group in self.mesh.groups:
                        self.note_part_inside(place, f"{key[:-1]} {i + 1}")
        self._take(self._meshes.first())
        self._first, self._is_ready, self._guess, self._cuts = self.mesh, False, 1.0, False
        self._at_means: dict[Quantity, Found | None] = {}

    def _take(self, mesh: Mesh) -> None:
        self.mesh, self._estimates = mesh, Estimates(site := Site(self.spec, mesh))
        self._body, self.zoning = site, site.zoning

    def _ready(self, sample: Sample) -> None:
        """Takes the mesh and the first guess that all the runs share."""
        if not self._is_ready:
            prepared, self._is_ready = sample.prepared(), True
            self._guess = float(prepared.get("safety", [1])[0])
            self._cuts = "cuts" in prepared
            if self._meshes.ground:
                own = triangle_mesh(prepared["points"], prepared["triangles"]) if prepared else self._first
                self._take(self._meshes.refined(own))

    def _pilot(self, mesh: Mesh, samples: Sequence[Sample], cuts: bool) -> list[Found | None]:
        """Each quantity in each run, roughly. The first run is at the means, and improves the guess."""
        estimates, every = Estimates(Site(self.spec, mesh)), []
        estimate = partial(estimates.following, self._meshes) if cuts else estimates
        for sample, quantity in product(samples, self.spec.quantities):
            found = None
            with suppress(RunFailed):
                found = estimate(quantity, sample, self._guess, 0.05 if sample is samples[0] else 0.2)
            if found and sample is samples[0] and quantity == "safety":
                self._guess = found.value
            every.append(found)
        return every

    def _mixing_misleads(self, mesh: Mesh, samples: Sequence[Sample]) -> bool:
        """A mean strength in the cells that random layers share loses a thin, weak one."""
        pairs = zip(*(self._pilot(mesh, samples, cuts) for cuts in (True, False)), strict=True)
        return any(abs(mixed.value - cut.value) > _MISLED * cut.value for cut, mixed in pairs if cut and mixed)

    def prepare(self, means: Sample, draws: Sequence[Sample]) -> dict[str, Array]:
        """A ground's cells are divided where the soil fails, at the means and in a few random runs."""
        mesh, cells, prepared = self._first, len(self._first.cell_boxes), {}
        is_layered = self._meshes.has_random_layers
        if self._meshes.ground:
            for k, target in enumerate(np.geomspace(cells, max(self.spec.mesh.cells, 1.5 * cells), _ROUNDS + 1)[1:]):
                flows = [one.flow for one in self._pilot(mesh, [means, *draws[k::_ROUNDS]], is_layered) if one]
                mesh = self._meshes.with_fans(adapted(mesh, sum(flows, np.full(len(mesh.cell_boxes), 1e-12)), target))
            prepared = {"points": mesh.points, "triangles": mesh.cells["triangle"]}
        elif "safety" in self.spec.quantities:
            self._pilot(mesh, [means], is_layered)
        if is_layered and self._mixing_misleads(mesh, [means, *draws[:_DRAWS]]):
            prepared["cuts"] = np.ones(1)
        return prepared | {"safety": np.array([self._guess])}

    def plane_mesh(self, sample: Sample) -> Mesh:
        self._ready(sample)
        return self.mesh

    def _found(self, sample: Sample) -> dict[Quantity, Found | None]:
        self._ready(sample)
        estimate = partial(self._estimates.following, self._meshes) if self._cuts else self._estimates
        found = {quantity: estimate(quantity, sample, self._guess) for quantity in self.spec.quantities}
        sample.keep({key: part for one in self._mechanisms(found) for key, part in one.trace().items()})
        return found

    def _values(self, found: dict[Quantity, Found | None]) -> Mapping[str, Any]:
        values = {quantity: one.value if one else 0.0 for quantity, one in found.items()}
        return scaled(self.spec.outputs, {name: values[output.value] for name, output in self.spec.outputs.items()})

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        return self._values(self._found(sample))

    def solve_with_gradients(self, sample: Sample) -> Solved:
        found = self._found(sample)
        if self._cuts:
            return self._values(found), {}
        gradients = {name: Gradient(sample, output.scale) for name, output in self.spec.outputs.items()}
        for name, output in self.spec.outputs.items():
            if (one := found[output.value]) and one.slopes:
                self._estimates.site.pull(gradients[name], sample, one.slopes)
        return self._values(found), gradients

    @cached_property
    def _arrows(self) -> Array:
        """Nodes that are spread evenly where the cells are small."""
        centres = self.mesh.cell_boxes.mean(axis=-1)
        low, high = np.quantile(centres, [0.01, 0.99], axis=0)
        step = np.sqrt(np.prod(high - low) / 200)
        grid = grid_points([np.arange(low[axis], high[axis] + step / 2, step) for axis in (0, 1)])
        distances, nodes = scipy.spatial.KDTree(self.mesh.points).query(grid)
        return np.unique(np.asarray(nodes)[np.asarray(distances) < step / 2])

    @cached_property
    def _sides(self) -> Array:
        """The nodes of the held sides, or of a ground's. One that the footing touches is a line of symmetry."""
        mesh, body = self.mesh, self._estimates.site.body
        x, found = mesh.points[mesh.boundary, 0], np.zeros(len(mesh.boundary), dtype=bool)
        is_side = ~mesh.among(mesh.boundary, mesh.groups["top"].edges) if self._meshes.ground else body.fixed[:, 0]
        for end in mesh.box[0]:
            if not (np.abs(x[body.footing] - end) <= mesh.tolerance).any():
                found |= (np.abs(x - end) <= mesh.tolerance).all(axis=1) & is_side
        return np.unique(mesh.boundary[found])

    def _mechanisms(self, found: dict[Quantity, Found | None]) -> Iterator[Mechanism]:
        for quantity, one in found.items():
            name = next(name for name, output in self.spec.outputs.items() if output.value == quantity)
            if one is None or one.velocities is None:
                yield Mechanism.none(name, len(self.mesh.cell_boxes), len(self._arrows))
                continue
            speeds = np.linalg.norm(one.velocities, axis=1)
            usual = one.flow @ speeds[self.mesh.cells["triangle"]].max(axis=1) or 1
            yield Mechanism(
                output=name,
                value=one.value,
                scale=self.spec.outputs[name].scale,
                flow=one.flow,
                velocities=one.velocities[self._arrows] / usual,
                at_side=one.value > 0 and speeds[self._sides].max(initial=0) > _MOVING * usual,
            )

    def _found_at_means(self, sample: Sample) -> dict[Quantity, Found | None]:
        self._at_means = self._at_means or self._found(sample)
        return self._at_means

    def brackets(self, sample: Sample) -> dict[str, Bracket]:
        found, brackets = self._found_at_means(sample), {}
        starts: dict[Side, Mesh] = {"lower": self._first, "upper": self.mesh}
        for quantity, one in found.items():
            ends = strict_bounds(self.spec, self._meshes, starts, quantity, sample, one.value) if one else (0.0, 0.0)
            for name, output in self.spec.outputs.items():
                if output.value == quantity:
                    lower, upper = (end and output.scale * end for end in (ends if output.scale > 0 else ends[::-1]))
                    brackets[name] = Bracket(lower=lower, upper=upper, value=self._values(found)[name])
        return brackets

    def _minds_mixing(self, low: Array, high: Array) -> bool:
        return False

    def _unit_cautions(self, sample: Sample) -> Iterator[Caution]:
        _, friction, weight = self._estimates.site.properties(sample)
        cohesions, height = self._estimates.site.cohesions(sample), np.ptp(self.mesh.box[1])
        if weight.any() and (i := _in_another_unit(cohesions, weight.max(), height)) is not None:
            yield Cause.COHESION_UNIT.caution(number=i + 1, c=cohesions[i], weight=weight.max())
        if 0 < (angle := np.degrees(np.arctan(friction.max()))) < 1:
            yield Cause.ANGLE_IN_RADIANS.caution(angle=angle)
        if (water := self.spec.water) and not 0.9 < weight.max() / water.weight < 5:
            yield Cause.WATER_WEIGHT.caution(water=water.weight, soil=weight.max())

    def _dry(self, samples: Sequence[Sample]) -> Iterator[Caution]:
        site = self._estimates.site
        levels = [line[:, 1].max() for line in map(site.water_line, samples) if line is not None]
        # A random level may well lie a little below the base.
        if levels and max(levels) + 3 * np.ptp(levels) < (base := site.mesh.points[:, 1].min()):
            yield Cause.DRY_GROUND.caution(level=max(levels), base=base)

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        self._ready(samples[0])
        found = super().cautions(samples)
        if self.spec.footing and "bearing" not in self.spec.quantities:
            found.append(Cause.IDLE_FOOTING.caution())
        with suppress(RunFailed):
            found += [*self._unit_cautions(samples[0]), *self._dry(samples)]
            for mechanism in self._mechanisms(self._found_at_means(samples[0])):
                if mechanism.at_side:
                    found.append(
                        Cause.MECHANISM_AT_SIDE.caution(mechanism.output, name=mechanism.output, when="at the means")
                    )
        return found

    def is_sure_to_converge(self, output: str) -> bool:
        return True

    def cell_sizes(self, name: str) -> Array:
        """A ground's large cells lie where nothing fails."""
        return np.zeros(2) if self._meshes.ground else super().cell_sizes(name) / 2

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        cells = self._meshes.cells * 4**refinements
        if quadratic or (refinements and cells > MOST_FINER_CELLS):
            return None
        has_friction = any(material.phi.names or material.phi({}) for material in self.spec.materials)
        solves = sum(2.5 if quantity == "safety" and has_friction else 1 for quantity in self.spec.quantities)
        return Effort(5e-5 * cells, 0.6 * solves * (cells / 2400) ** 1.25, 3 * cells)

    def sketch(self, sample: Sample) -> Sketch:
        self._ready(sample)
        mesh, site = self.mesh, self._estimates.site
        self.lines = {f"load {i + 1}": mesh.points[mesh.boundary[load.edges]] for i, load in enumerate(site.loads)}
        if self.spec.footing:
            self.lines["footing"] = mesh.points[mesh.boundary[site.body.footing]]
        fixed = np.zeros(mesh.points.shape, dtype=bool)
        for axis in (0, 1):
            fixed[mesh.boundary[site.body.fixed[:, axis]], axis] = True
        return self.outline(sample).replaced(
            marks=support_marks(fixed, "xy"),
            water=site.water_line(sample),
            arrows=self._arrows,
            mechanisms=list(self._mechanisms(self._found_at_means(sample))),
        )
