"""The factor of safety of an infinite slope, which bounds that of any ground with cohesionless soil at its surface.

A layer of such soil can slide along the surface, and the ends of that layer matter the less the thinner it is. A mesh
approaches this mechanism very slowly, above all under seepage, so its limit is taken in closed form.
"""

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.models.collapse.discretisation import Discretisation, water_level
from stochfem.models.collapse.spec import Water
from stochfem.models.sample import EvaluationPoints, Sample

# The inclination of the water table is measured over this share of an edge's length, to each side of its middle.
_DIFFERENCE_STEP = 1e-3
# The soil counts as pushed along the surface if more than this share of its body force acts that way. The factor
# is raised by the same share, so that round-off cannot put it under the exact one.
_ROUND_OFF = 1e-9


def _water_forces(water: Water, ends: Array, tolerance: float, sample: Sample) -> Array:
    """Return the buoyancy and the seepage force on a unit volume just under the middle of each edge with these ends."""
    middles = ends.mean(axis=1)
    steps = _DIFFERENCE_STEP * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    before, level, after = (
        water_level(water, EvaluationPoints(middles + np.outer(side * steps, [1, 0])), sample) for side in (-1, 0, 1)
    )
    inclinations = (after - before) / (2 * steps)
    is_submerged = level >= middles[:, 1] - tolerance
    return np.asarray(water.weight * is_submerged[:, None] * np.column_stack([-inclinations, np.ones(len(ends))]))


def surface_slip_factor(discretisation: Discretisation, sample: Sample) -> float:
    """Return the least factor of safety against a thin slip along the surface, or infinity if none can form.

    It is tan(phi) / tan(a), where a is the angle between the effective body force and the inward normal. Only the free
    and unloaded edges of cells without any cohesion count. The footing is left out.
    """
    mesh = discretisation.mesh
    cohesion, friction, weight = discretisation.properties(sample)
    cells = mesh.boundary_sides // 3
    is_loaded = np.zeros(len(cells), dtype=bool)
    for load in discretisation.loads:
        is_loaded[load.edges] = True
    may_slip = ~(discretisation.body.fixed.any(axis=1) | is_loaded | cohesion[cells].any(axis=1))
    if not may_slip.any():
        return np.inf
    cells = cells[may_slip]
    ends = mesh.points[mesh.boundary[may_slip]]
    # The largest weight and friction in a cell give the largest factor, so the result stays an upper bound.
    forces = np.outer(weight[cells].max(axis=1), [0.0, -1.0])
    if discretisation.spec.water:
        forces += _water_forces(discretisation.spec.water, ends, mesh.tolerance, sample)
    # The boundary runs anticlockwise, so the soil lies to the left of each edge.
    directions = (ends[:, 1] - ends[:, 0]) / discretisation.body.lengths[may_slip, None]
    pressing = cross(directions, forces)
    pushing = np.abs((directions * forces).sum(axis=1))
    is_driven = pushing > _ROUND_OFF * np.abs(pressing)
    factors = friction[cells].max(axis=1)[is_driven] * pressing[is_driven].clip(0) / pushing[is_driven]
    return (1 + _ROUND_OFF) * float(factors.min(initial=np.inf))
