"""Among many variables, the few directions that matter, from the design's gradients or a chaos of its runs."""

from collections.abc import Mapping

import numpy as np

from stochfem.analyses.reliability.active.learner import worst
from stochfem.analyses.reliability.active.rounds import Known
from stochfem.analyses.reliability.active.space import FEW, strong_directions
from stochfem.analyses.reliability.records import Mode
from stochfem.core.arrays import Array
from stochfem.numerics.chaos.adaptive import Search
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.surrogates.fitting import fit_scalar
from stochfem.numerics.surrogates.options import FitOptions

# A chaos with a larger error than this points nowhere in particular.
_TOO_POOR = 0.2


def _slopes_of_chaos(known: Known, y: Array) -> Array:
    joint, good, none = known.joint, np.isfinite(y), known.u[:0]
    if good.sum() < 8:
        return none
    fit = fit_scalar(
        joint, joint.physical(known.u[good]), y[good], FitOptions("auto", Search([1, 2, 3], [1.0], adaptive=True))
    )
    if fit.error.cv is None or fit.error.cv > _TOO_POOR:
        return none
    slopes, steps = np.zeros((40, joint.size)), 0.05 * np.eye(len(fit.active))
    for row, u in zip(slopes, stream(0, "directions").standard_normal((40, len(fit.active))), strict=True):
        row[fit.active] = fit.predict_from_normal(u + steps) - fit.predict_from_normal(u - steps)
    return slopes


def directions_of(known: Known, modes: list[Mode], gradients: Mapping[str, Array] | None) -> Array:
    """Unit rows. `gradients` are by the physical variables. There are none if any output shows none."""
    found, joint = [], known.joint
    for mode in modes if joint.size > FEW else ():
        if gradients and (rows := np.isfinite(gradients[mode.output]).all(axis=1)).any():
            found.append(joint.gradients_by_normal(joint.physical(known.u[rows]), gradients[mode.output][rows]))
        else:
            found.append(_slopes_of_chaos(known, worst(mode, known.outputs[mode.output])))
    return strong_directions(np.concatenate(found)) if found and all(map(len, found)) else known.u[:0]
