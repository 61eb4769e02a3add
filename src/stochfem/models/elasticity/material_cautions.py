"""The cautions on an elastic model's Poisson's ratios and weights, which may be inputs, fields or formulas."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.models.elasticity.materials import Materials
from stochfem.models.sample import Sample

# Linear cells are markedly too stiff (they lock) above this Poisson's ratio, unless they are in plane stress.
_LOCKING_POISSON = 0.45
# A value counts once this share of a material's points reach it, since a field has extreme values at a few.
_SHARE_OF_POINTS = 0.1


def material_cautions(materials: Materials, samples: Sequence[Sample], may_lock: bool) -> Iterator[Caution]:
    """Yield a caution if cells that `may_lock` do so in one of these runs, and one if a weight is negative there."""
    poisson = 0.0
    weight = 0.0
    for sample in samples:
        with suppress(RunFailed):
            for filling in materials.fillings(sample):
                poisson = max(poisson, float(np.quantile(filling.values("nu", sample), 1 - _SHARE_OF_POINTS)))
                weight = min(weight, float(np.quantile(filling.values("weight", sample), _SHARE_OF_POINTS)))
    if may_lock and poisson > _LOCKING_POISSON:
        yield Cause.LOCKING.caution(nu=round(poisson, 5))
    if weight < 0:
        yield Cause.NEGATIVE_WEIGHT.caution()
