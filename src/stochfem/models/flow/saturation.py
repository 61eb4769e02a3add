"""The check that a flow is saturated, which it cannot be where the head lies below the elevation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import AXES, Array, point_text
from stochfem.core.cautions import Cause
from stochfem.models.flow.outputs import Response
from stochfem.models.theory import Effect, TheoryCheck
from stochfem.numerics.fem.seepage import Seepage

# The error of a discharge is about the share of the flow that lies above the water table. This share is as large as
# the error of a mean that draws a caution in the error budget.
_UNSATURATED_SHARE = 0.02
# A head this near to a level, as a share of the mesh's height, is at that level. That allows for rounded numbers.
_SAME_LEVEL = 1e-3


class GivenHead(NamedTuple):
    """The level and the prescribed head at each node of one boundary."""

    level: Array
    head: Array


def is_level_the_elevation(given_heads: Sequence[GivenHead], bottom: float, top: float) -> bool:
    """Return whether the given heads show that the last axis of the mesh is the elevation, on their datum.

    A plan view, or a head that is only a drawdown, says nothing of the water's pressure. Otherwise, either a
    boundary ends at its own water level below the top of the mesh, as a reservoir does. Or the water of every
    boundary wets at least a part of it, and stands in the upper half of the mesh somewhere.
    """
    tolerance = _SAME_LEVEL * (top - bottom)
    wets_every_boundary = True
    for level, head in given_heads:
        pressures = head - level
        is_submerged = pressures.min() > -tolerance
        is_partly_submerged = pressures.max() > tolerance
        if is_partly_submerged and abs(pressures.min()) <= tolerance and level.max() < top - tolerance:
            return True
        wets_every_boundary &= bool(is_submerged or is_partly_submerged)
    highest_head = max(head.max() for _, head in given_heads)
    return wets_every_boundary and highest_head > (bottom + top) / 2


def saturation_check(body: Seepage, response: Response, discharges: Mapping[str, float], when: str) -> TheoryCheck:
    """Return a breach if much of one run's flow lies above the water table, or else what the discharges lose."""
    node_suctions = body.mesh.points[:, -1] - response.nodal["head"]
    volumes = body.load_matrix.sum(axis=0)
    suctions = node_suctions @ body.load_matrix / volumes
    flow = np.linalg.norm(response.flow.flux, axis=0) * volumes
    # Water at rest has a flux of round-off, and hydrostatic suction above it changes nothing.
    is_at_rest = np.ptp(response.nodal["head"]) < _SAME_LEVEL * np.abs(node_suctions).max()
    unsaturated_flow = flow[suctions > 0].sum()
    if is_at_rest or not unsaturated_flow:
        return TheoryCheck()
    share = unsaturated_flow / flow.sum()
    point = point_text(body.mesh.points[node_suctions.argmax()], 4)
    axis = AXES[body.mesh.axes - 1]
    caution = Cause.NOT_SATURATED.caution(percent=100 * share, axis=axis, point=point, suction=node_suctions.max())
    if when:
        caution = caution.replaced(text=f"{caution.text} The suction arises {when}.")
    if share > _UNSATURATED_SHARE:
        return TheoryCheck([caution])
    return TheoryCheck(effects={name: Effect(-share * value, share, caution) for name, value in discharges.items()})
