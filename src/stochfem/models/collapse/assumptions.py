"""Checks of what a collapse model assumes, which solve it at the means once more without the assumption.

One rule serves them all: a caution is raised about an output only if that changes it by more than `_MATTERS`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.core.formula import Formula
from stochfem.models.collapse.discretisation import Discretisation, water_level
from stochfem.models.collapse.estimates import Estimator, GroundFails
from stochfem.models.collapse.meshes import Mesher
from stochfem.models.collapse.spec import DEFAULT_TRIANGLES, CollapseSpec, Quantity, Water
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.limit_analysis.kinematic import KinematicProgramme
from stochfem.numerics.limit_analysis.problem import GAUSS, LimitResult, Unstable
from stochfem.numerics.limit_analysis.triangles import refine_adaptively

# A change of this share is as large as the error of the default mesh, and is well above the change that comes from the
# asymmetry of a mesh alone.
_MATTERS = 0.015
# Once so many cells share a mechanism's power, the asymmetry of a mesh changes a capacity by well under that share.
_FEWEST_SHEARING_CELLS = 100
# A restraint is named only if it is at least this share of the load, or of the load times the footing's width.
_LEAST_RESTRAINT = 0.005
# A pond is looked for at so many points across the ground.
_POND_POINTS = 200
# A pond's surface counts as level if it varies by less than this share of the ground's height.
_LEVEL_POND = 0.01


def _restraint_text(horizontal: float, moment: float) -> str:
    """Return the words for a footing's restraint, from the ratios H / V and M / (V B)."""
    force = f"a sideways force of {100 * abs(horizontal):.2g} % of its load"
    couple = f"a moment that moves its load off centre by {100 * abs(moment):.2g} % of its width"
    if min(abs(horizontal), abs(moment)) >= _LEAST_RESTRAINT:
        return f"{force} and {couple}"
    return force if abs(horizontal) > abs(moment) else couple


def _with_level_ponds(levels: Array, ground: Array) -> Array:
    """Return the water levels with each pond lowered to its own lowest level, but not below the ground."""
    is_ponded = levels > ground
    pond_numbers = np.cumsum(np.diff(is_ponded, prepend=False)) * is_ponded
    lowered = levels.copy()
    for number in np.unique(pond_numbers[is_ponded]):
        in_pond = pond_numbers == number
        lowered[in_pond] = np.maximum(levels[in_pond].min(), ground[in_pond])
    return lowered


@dataclass(frozen=True)
class AssumptionChecks:
    """The checks of a model that has been solved at the means."""

    discretisation: Discretisation
    mesher: Mesher
    means: Sample
    solutions: Mapping[Quantity, LimitResult | None]
    """The solution for each quantity on that discretisation."""

    @property
    def _spec(self) -> CollapseSpec:
        return self.discretisation.spec

    def cautions(self) -> Iterator[Caution]:
        """Yield the cautions of all the checks."""
        yield from self._restrained_footing()
        yield from self._weight_left_out()
        yield from self._lighter_than_water()
        yield from self._sloping_pond()

    def _changes(self, values: Mapping[Quantity, float]) -> Iterator[tuple[str, str]]:
        """Yield each output that these other values change by enough to matter, with the words for that change."""
        for name, output in self._spec.outputs.items():
            solution = self.solutions[output.value]
            present = solution.value if solution else 0
            other = values.get(output.value, present)
            if abs(other - present) > _MATTERS * present:
                yield name, f"{name} at the means would be {output.scale * other:.4g}, not {output.scale * present:.4g}"

    def _changes_with(self, **keys: object) -> Iterator[tuple[str, str]]:
        """Yield each output that changes by enough to matter if the model has these other keys, with the change."""
        estimator = Estimator(self.discretisation.with_spec(self._spec.model_copy(update=keys)))
        values: dict[Quantity, float] = {}
        for quantity, solution in self.solutions.items():
            try:
                other = estimator.estimate(quantity, self.means, solution.value if solution else 1)
            except GroundFails:
                other = None
            except RunFailed:
                continue
            values[quantity] = other.value if other else 0
        return self._changes(values)

    def _free_share(self, restrained: LimitResult) -> float:
        """Return a free footing's capacity as a share of that of the restrained one, whose solution is given.

        A coarse mesh may itself differ on the two sides, so a loss on such a mesh is measured on a finer one.
        """
        discretisation = self.discretisation
        while True:
            programme = KinematicProgramme(discretisation.body, GAUSS)
            soil = discretisation.clear_under_footing(discretisation.soil(self.means))
            try:
                if discretisation is not self.discretisation:
                    restrained = programme.bearing(soil)
                free = programme.bearing(soil, is_free=True)
            except Unstable:
                return 0
            share = free.value / restrained.value if restrained.value else 1
            cells = len(free.flow)
            shearing_cells = 1 / (restrained.flow @ restrained.flow or 1)
            if share > 1 - _MATTERS or shearing_cells >= _FEWEST_SHEARING_CELLS or cells > 2 * DEFAULT_TRIANGLES:
                return share
            finer = refine_adaptively(discretisation.mesh, restrained.flow + free.flow + 1e-12, 2 * cells)
            discretisation = Discretisation(self._spec, self.mesher.add_fans(finer), mix_layers=False)

    def _restrained_footing(self) -> Iterator[Caution]:
        """Yield a caution for each bearing pressure that would be lower if the footing could slide and tilt."""
        body = self.discretisation.body
        restrained = self.solutions.get("bearing")
        if restrained is None or not restrained.value or body.is_half_footing:
            return
        for name, change in self._changes({"bearing": self._free_share(restrained) * restrained.value}):
            restraint = _restraint_text(*KinematicProgramme(body, GAUSS).restraint(restrained))
            yield Cause.RESTRAINED_FOOTING.caution(name, restraint=restraint, effect=f"If it were free, {change}.")

    def _weight_left_out(self) -> Iterator[Caution]:
        """Yield cautions for materials that have no key `weight`, unless the problem is a textbook's weightless one."""
        materials = self._spec.materials
        numbers = [str(i + 1) for i, material in enumerate(materials) if material.weight is None]
        if not numbers:
            return
        which = " or ".join(numbers)
        _, friction, weights = self.discretisation.properties(self.means)
        if len(numbers) == len(materials):
            if friction.any() and self._is_sloping():
                effect = "The weight of a slope is usually what makes it fail."
                yield Cause.WEIGHT_LEFT_OUT.caution(number=which, effect=effect)
            return
        weight = Formula.parse(f"{weights.max():.3g}")
        weighted = [material.model_copy(update={"weight": material.weight or weight}) for material in materials]
        for name, change in self._changes_with(materials=weighted):
            yield Cause.WEIGHT_LEFT_OUT.caution(name, number=which, effect=f"With a weight of {weight.text}, {change}.")

    def _is_sloping(self) -> bool:
        """Return whether the boundary that is not supported lies at more than one level."""
        mesh = self.discretisation.mesh
        levels = mesh.points[mesh.boundary[~self.discretisation.body.fixed.any(axis=1)], 1]
        return bool(levels.size and np.ptp(levels) > mesh.tolerance)

    def _lighter_than_water(self) -> Iterator[Caution]:
        """Yield cautions for a material under the water that is lighter than it, as if given its buoyant weight.

        Only such a material lets the pore pressure exceed the total vertical stress. If every material is that light,
        the caution on the water's weight names the fault.
        """
        water = self._spec.water
        discretisation = self.discretisation
        weights = discretisation.properties(self.means)[2].ravel()
        if water is None or weights.max() < water.weight:
            return
        points = discretisation.points
        is_submerged = water_level(water, EvaluationPoints(points), self.means) > points[:, 1]
        for part in discretisation.zoning.shares(self.means):
            material = self._spec.materials[part.material]
            own_weights = weights[part.rows][is_submerged[part.rows] & np.isclose(part.share, 1)]
            if material.weight is None or not own_weights.size or own_weights.min() >= water.weight:
                continue
            materials = list(self._spec.materials)
            total_weight = Formula.parse(f"({material.weight.text}) + {water.weight}")
            materials[part.material] = material.model_copy(update={"weight": total_weight})
            for name, change in self._changes_with(materials=materials):
                yield Cause.LIGHTER_THAN_WATER.caution(
                    name, number=part.material + 1, weight=own_weights.min(), water=water.weight, change=change
                )

    def _sloping_pond(self) -> Iterator[Caution]:
        """Yield cautions if the water table lies above the ground where it is not level, as water at rest cannot."""
        water = self._spec.water
        if water is None or not self._spec.mesh.ground:
            return
        profile = self._spec.mesh.profile()
        x = np.linspace(profile[0, 0], profile[-1, 0], _POND_POINTS)
        ground = np.interp(x, *profile.T)
        levels = water_level(water, EvaluationPoints(np.column_stack([x, ground])), self.means)
        lowered = _with_level_ponds(levels, ground + self.discretisation.mesh.tolerance)
        worst = np.argmax(levels - lowered)
        if levels[worst] - lowered[worst] < _LEVEL_POND * np.ptp(self.discretisation.mesh.box[1]):
            return
        at_rest = Water.model_validate({"level": np.column_stack([x, lowered]).tolist(), "weight": water.weight})
        for name, change in self._changes_with(water=at_rest):
            yield Cause.SLOPING_POND.caution(name, depth=levels[worst] - ground[worst], x=x[worst], change=change)
