"""What beams and frames share in checking that their displacements are small."""

from collections.abc import Iterable

import numpy as np

from stochfem.core.formula import Formula
from stochfem.models.sample import EvaluationPoints, Sample

# Linear theory errs by about the square of a rotation, so by some 4 % at this one, in radians.
LARGE_ROTATION = 0.2
# In the usual units, even in GPa, the modulus of a structural material is larger than this.
_LEAST_REAL_MODULUS = 5


def is_normalised(moduli: Iterable[Formula], points: EvaluationPoints, means: Sample) -> bool:
    """Return whether every Young's modulus is of the order of 1 at these points, as in a dimensionless study.

    The size of such a study's displacements has no physical meaning, and so cannot contradict linear theory.
    """
    return all(np.max(points(modulus, means)) < _LEAST_REAL_MODULUS for modulus in moduli)
