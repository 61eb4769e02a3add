"""The limit of a solid's runs, from one mesh and its halved cells with linear and with quadratic elements.

Three halvings in a row cannot be afforded, so no order is observed. Call the values on the linear meshes L0 and L1, and
those on the quadratic ones Q0 and Q1. The limit is extrapolated from Q1 - Q0 with an assumed order, or without Q1 from
L1 - L0. Each array has the shape (runs, components).
"""

import numpy as np

from stochfem.analyses.error_budget.convergence import (
    NEGLIGIBLE_DIFFERENCE,
    error_scales,
    extend_to_all_runs,
    rms,
)
from stochfem.analyses.error_budget.records import MeshChanges
from stochfem.core.arrays import Array

# The error that is left in Q1 is this share of Q1 - Q0, give or take the second share. That reaches from none, for a
# smooth solution, to beyond the 1 of the first order, as at a crack or at the edge of a rigid footing.
_LEFT_IN_FINEST = 0.4
_DOUBT_OF_FINEST = 0.9
# Q1 - Q0 may be small by chance. So this share of L1 - L0 and of Q0 - L1 counts as uncertain too, or the second share
# for an irregular output, whose error depends on where in a cell it is taken.
_CHANCE_IF_REGULAR = 0.02
_CHANCE_IF_IRREGULAR = 0.12
# Without Q1, the error that is left in Q0 is this share of L1 - L0. It is 0.62 at the first order, and L1 - L0 is small
# where linear cells lock, so the uncertain shares of the two differences are then much larger.
_LEFT_IN_QUADRATIC = 0.1
_DOUBT_IF_REGULAR = 0.7
_DOUBT_IF_IRREGULAR = 0.9
# Halving changes quadratic cells as much as linear ones if the output grows as log h, and more if it grows faster. At
# the first order it changes them by a third as much. An output diverges if that ratio is above this.
_DIVERGENT_RATIO = 0.7
# A singular stress or lifetime grows by far more than this share with each halving, so less raises no suspicion.
_NEGLIGIBLE_IF_IRREGULAR = 0.02


def _diverges(linear: list[Array], quadratic: list[Array]) -> Array:
    """Return for each component whether halving the cells changes quadratic ones about as much as linear ones.

    Linear cells that lock hardly change, but they are then far from the quadratic ones.
    """
    runs = len(quadratic[1])
    of_quadratic = quadratic[1] - quadratic[0][:runs]
    of_linear = (linear[1] - linear[0])[:runs]
    linear_error = np.maximum(rms(of_linear), rms((quadratic[0] - linear[1])[:runs]))
    has_same_sign = (of_quadratic * of_linear).sum(axis=0) > 0
    return np.asarray(has_same_sign & (rms(of_quadratic) > _DIVERGENT_RATIO * linear_error))


def extrapolate_solid(
    base: Array, linear: list[Array], quadratic: list[Array], is_irregular: bool = False, may_diverge: bool = True
) -> MeshChanges:
    """Return the change of each run from the study's own mesh, which gave `base`, to an infinitely fine one.

    `linear` is [L0, L1], or empty. `quadratic` is [Q0, Q1], of which Q1 may have only the first runs or be left out.
    An output that `may_diverge` and still changes notably is either found divergent, or marked as unconfirmed.
    """
    scales = error_scales(base)
    steps = [linear[1] - linear[0], quadratic[0] - linear[1]] if linear else []
    divergent = np.zeros(base.shape[1], dtype=bool)
    if len(quadratic) > 1:
        last = extend_to_all_runs(quadratic[1] - quadratic[0][: len(quadratic[1])], base)
        chance = _CHANCE_IF_IRREGULAR if is_irregular else _CHANCE_IF_REGULAR
        uncertainties = [_DOUBT_OF_FINEST * last, *(chance * step for step in steps)]
        limit = quadratic[0] + (1 + _LEFT_IN_FINEST) * last
        if linear and may_diverge:
            divergent = _diverges(linear, quadratic)
    else:
        last = steps[1]
        uncertainties = [(_DOUBT_IF_IRREGULAR if is_irregular else _DOUBT_IF_REGULAR) * step for step in steps]
        limit = quadratic[0] + _LEFT_IN_QUADRATIC * steps[0]
    still_changes = rms(last) > (_NEGLIGIBLE_IF_IRREGULAR if is_irregular else NEGLIGIBLE_DIFFERENCE) * scales
    change = limit - base
    return MeshChanges(
        base=base,
        changes=change[None],
        alternatives=[(change + uncertainty)[None] for uncertainty in uncertainties],
        order=np.full(base.shape[1], np.nan),
        divergent=(divergent & still_changes).astype(float),
        locks=False,
        is_unconfirmed=bool(may_diverge and still_changes.any()),
    )
