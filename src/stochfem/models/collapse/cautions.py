"""Cautions for likely mistakes in a collapse model's soils and water, such as values in different units."""

from collections.abc import Iterator, Sequence

import numpy as np

from stochfem.core.cautions import Cause, Caution
from stochfem.models.collapse.discretisation import Discretisation
from stochfem.models.sample import Sample

# The length c / weight is under 30 m for a soil, and is 1,000 times larger or smaller if the units differ. Since it
# need not be in metres, it must be odd both as a number and beside the model's height.
_LONGEST = 100
_LONGEST_IN_HEIGHTS = 5
_SHORTEST_IN_HEIGHTS = 0.01
# Beside a weight in N/m3, a small c is probably in kPa. Beside one in kN/m3, it may be a sand's token value of 0.1.
_SHORTEST_FOR_NEWTONS = 0.03
_SHORTEST_FOR_KILONEWTONS = 0.004
# The range of a soil's weight divided by that of water.
_RELATIVE_WEIGHTS = (0.9, 5)


def _material_with_odd_cohesion(cohesions: dict[int, float], weight: float, height: float) -> int | None:
    """Return the index of a material whose c seems to be in another unit than the weight, or None if none does.

    Only the weakest material can be too strong, since rock may lie under a soil.
    """
    weakest = min(cohesions, key=lambda i: cohesions[i])
    if cohesions[weakest] / weight > max(_LONGEST, _LONGEST_IN_HEIGHTS * height):
        return weakest
    is_in_newtons = weight > 1000
    shortest = min(_SHORTEST_FOR_NEWTONS if is_in_newtons else _SHORTEST_FOR_KILONEWTONS, _SHORTEST_IN_HEIGHTS * height)
    return next((i for i, cohesion in cohesions.items() if 0 < cohesion / weight < shortest), None)


def unit_cautions(discretisation: Discretisation, sample: Sample) -> Iterator[Caution]:
    """Yield cautions if a cohesion or the water's weight seems to be in the wrong unit, or phi to be in radians."""
    _, friction, weights = discretisation.properties(sample)
    weight = weights.max()
    if weight:
        cohesions = discretisation.largest_cohesions(sample)
        i = _material_with_odd_cohesion(cohesions, weight, height=np.ptp(discretisation.mesh.box[1]))
        if i is not None:
            yield Cause.COHESION_UNIT.caution(number=i + 1, c=cohesions[i], weight=weight)
    largest_angle = np.degrees(np.arctan(friction.max()))
    if 0 < largest_angle < 1:
        yield Cause.ANGLE_IN_RADIANS.caution(angle=largest_angle)
    water = discretisation.spec.water
    lightest, heaviest = _RELATIVE_WEIGHTS
    if water and not lightest < weight / water.weight < heaviest:
        yield Cause.WATER_WEIGHT.caution(water=water.weight, soil=weight)


def dry_ground_cautions(discretisation: Discretisation, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution if the water table lies well below the mesh in all the samples, and so has no effect."""
    levels = [line[:, 1].max() for line in map(discretisation.water_line, samples) if line is not None]
    base = discretisation.mesh.points[:, 1].min()
    # A random level may well lie a little below the base in these few runs, so three times their range is allowed for.
    if levels and max(levels) + 3 * np.ptp(levels) < base:
        yield Cause.DRY_GROUND.caution(level=max(levels), base=base)
