"""The expansion of a field on the very points at which a model reads it, which needs no more terms than points.

Its modes there are the eigenvectors of the points' covariance matrix, so with all of them that covariance is exact.
Kriging extends the modes to any other point.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fields.discretise import MAX_TERMS, SPARE_EIGENPAIRS, reproducible_eigenvectors
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.modes import PointModes

# An eigenvalue under this fraction of the largest, or of the field's unit variance, is round-off. Observations leave
# more of that than a plain kernel, since their covariance is a difference.
_ROUND_OFF = 1e-10


@dataclass(frozen=True)
class _Eigenpairs:
    """The leading eigenvalues, in descending order, and the eigenvectors of a covariance matrix, with its trace."""

    values: Array
    vectors: Array
    trace: float


def _leading_eigenpairs(covariance: Array, count: int) -> _Eigenpairs:
    """Return up to `count` eigenpairs of a covariance matrix, which is overwritten, without those at round-off."""
    trace = float(covariance.trace())
    index_range = [max(0, len(covariance) - count - SPARE_EIGENPAIRS), len(covariance) - 1]
    values, vectors = scipy.linalg.eigh(covariance, subset_by_index=index_range, overwrite_a=True)
    descending = np.flatnonzero(values > _ROUND_OFF * max(1, values[-1]))[::-1]
    if not len(descending):
        raise InputError(
            "these fix the field at every point at which the model reads it, so it is not random; give a measurement "
            "'error', or remove the field",
            "observations",
        )
    values = values[descending]
    vectors = reproducible_eigenvectors(values, vectors[:, descending])
    return _Eigenpairs(values[:count], vectors[:, :count], trace)


def _terms_that_keep(pairs: _Eigenpairs, variance: float) -> int:
    """Return the fewest terms that keep this share of the variance, or raise an InputError if that takes too many."""
    kept = np.cumsum(pairs.values) / pairs.trace
    if kept[-1] < variance and len(kept) == MAX_TERMS:
        raise InputError(
            f"{MAX_TERMS:,} terms keep only {100 * kept[-1]:.6g} % of the variance at the model's points; ask for "
            "less, or give 'terms'",
            "variance",
        )
    return int(np.searchsorted(kept, variance)) + 1


def point_modes(field: RandomField, points: Array, terms: int | None, variance: float) -> PointModes:
    """Return the first `terms` modes on distinct points, or else the fewest that keep the share `variance` there.

    Only the field's kernel, box and observations are used. For the eigenpairs (lambda_k, v_k) of the covariance of the
    points given the observations, variable k is v_k . (G(points) - A G(observed points)) / sqrt(lambda_k), where A is
    the kriging gain. Mode k is the covariance of G(x) with that variable.
    """
    pairs = _leading_eigenpairs(field.covariance(points), terms or MAX_TERMS)
    weights = pairs.vectors / np.sqrt(pairs.values)
    nodes = points
    conditioning = field.conditioning
    if conditioning:
        corrections = conditioning.correction_for(np.eye(len(conditioning.points)))
        at_observations = corrections.T @ field.kernel.apply(conditioning.points, points, weights)
        nodes = np.concatenate([points, conditioning.points])
        weights = np.concatenate([weights, -at_observations])
    eigenvalues = pairs.values / pairs.trace * np.diff(field.box).prod()
    modes = PointModes(eigenvalues, field.kernel, nodes, weights, len(points))
    return modes.first(terms or _terms_that_keep(pairs, variance))
