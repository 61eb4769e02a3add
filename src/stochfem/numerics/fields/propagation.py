"""Expectation propagation, which replaces each bound on a Gaussian variable by an observation with a Gaussian error.

A bound such as ">120" says only on which side of a limit the variable lies. Its pseudo-observation is chosen so that
it changes the variable's mean and variance just as the bound does, given all the other readings. Since these include
the other pseudo-observations, all are updated in turns until they agree (Rasmussen and Williams, 2006, section 3.6).

A `side` is 1 for a lower bound, -1 for an upper bound, and 0 for a measured value.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array

# The iteration ends when no update would move a mean by this many standard deviations, or a variance by this fraction.
TOLERANCE = 1e-3
MAX_ITERATIONS = 200
# All bounds are updated at once, which overshoots where they are correlated. So only this part of a step is taken, and
# that part shrinks by the second factor whenever the mismatch grows, down to the third number.
_FIRST_STEP = 0.8
_STEP_REDUCTION = 0.8
_LEAST_STEP = 0.2
# The pseudo-observation of a bound that is sure to hold has this error variance, in units of the field's variance.
_LARGEST_VARIANCE = 1e12
# Beyond this many standard deviations the moments of a tail lose their digits, and their asymptotic series takes over.
_FAR_TAIL = 100
# The variance of a variable, given the others, is at least this fraction of the field's. Less is round-off.
LEAST_VARIANCE = 1e-12


def truncated_moments(z: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a normal variable with mean z and variance 1, given that it is positive."""
    near = np.maximum(z, -_FAR_TAIL)
    hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-near / np.sqrt(2))
    inverse = -1 / np.minimum(z, -_FAR_TAIL)
    is_far = z < -_FAR_TAIL
    mean = np.where(is_far, inverse - 2 * inverse**3, near + hazard)
    variance = np.where(is_far, inverse**2 - 6 * inverse**4, 1 - hazard * (near + hazard))
    return mean, variance


@dataclass(frozen=True)
class PseudoObservations:
    """Gaussian observations that stand for bounds."""

    offsets: Array
    """Each pseudo-observation less its bound."""
    variances: Array
    """The variance of each one's error."""

    @classmethod
    def matching(cls, means: Array, variances: Array, sides: Array) -> "PseudoObservations":
        """Return those that act as the bounds do on normal variables, whose `means` are counted from the bounds."""
        stds = np.sqrt(variances)
        z = sides * means / stds
        mean, variance = truncated_moments(z)
        removed = np.maximum(1 - variance, variances / _LARGEST_VARIANCE)
        return cls(sides * stds * (variance + mean**2) / mean, variances * variance / removed)

    def moved_towards(self, target: "PseudoObservations", step: float) -> "PseudoObservations":
        """Return the weighted product of these and the target ones, which has the weight `step`."""
        own_weights = (1 - step) / self.variances
        target_weights = step / target.variances
        precisions = own_weights + target_weights
        offsets = (own_weights * self.offsets + target_weights * target.offsets) / precisions
        return PseudoObservations(offsets, 1 / precisions)

    def mismatch(self, target: "PseudoObservations", means: Array, variances: Array) -> float:
        """Return the largest relative difference in what these and the target ones make of some normal variables."""
        own_gains = variances / (variances + self.variances)
        target_gains = variances / (variances + target.variances)
        own_variances = own_gains * self.variances
        shifts = target_gains * (target.offsets - means) - own_gains * (self.offsets - means)
        variance_changes = target_gains * target.variances / own_variances - 1
        return float(max(np.abs(shifts / np.sqrt(own_variances)).max(), np.abs(variance_changes).max()))

    def log_scales(self, means: Array, variances: Array, sides: Array) -> Array:
        """Return the logarithm of each bound's probability, less that of its pseudo-observation's density."""
        total = variances + self.variances
        log_densities = -(np.log(2 * np.pi * total) + (self.offsets - means) ** 2 / total) / 2
        return np.asarray(scipy.special.log_ndtr(sides * means / np.sqrt(variances)) - log_densities)


def next_step(mismatches: list[float]) -> float:
    """Return the part of the next update to take, given the mismatch in each iteration so far."""
    increases = np.count_nonzero(np.diff(mismatches) > 0)
    return float(max(_LEAST_STEP, _FIRST_STEP * _STEP_REDUCTION**increases))


@dataclass(frozen=True)
class Bounds:
    """Bounds on the elements of a Gaussian vector. Several may be on one element, and each element has at least one."""

    elements: Array
    """The index of the element that each bound is on."""
    limits: Array
    sides: Array
    error_variances: Array
    """The variance of the error that was added to the element before it was compared with each limit."""


@dataclass(frozen=True)
class Propagated:
    """One pseudo-observation of each element of a Gaussian vector, which stands for all the bounds on that element."""

    values: Array
    variances: Array
    """The variance of each value's error."""
    cavity_means: Array
    """For each bound, the mean of its element given all the other bounds."""
    cavity_variances: Array
    """For each bound, the variance of its element given all the other bounds."""
    is_converged: bool


def leave_one_out_variances(covariance: Array, inverse: Array) -> Array:
    """Return the variance of each element of a Gaussian vector, given noisy observations of all the others.

    `inverse` is that of the observations' covariance matrix. In this form no large terms cancel.
    """
    return np.asarray(np.maximum((covariance * inverse).sum(axis=1) / inverse.diagonal(), LEAST_VARIANCE))


def _combined(covariance: Array, means: Array, bounds: Bounds, pseudo: PseudoObservations) -> Propagated:
    """Return the product of the pseudo-observations on each element, and what all but each one say of its element."""
    elements = bounds.elements
    precisions = 1 / (pseudo.variances + bounds.error_variances)
    weighted = precisions * (bounds.limits + pseudo.offsets)
    total_precisions = np.bincount(elements, precisions)
    total_weighted = np.bincount(elements, weighted)
    values = total_weighted / total_precisions
    inverse = np.linalg.inv(covariance + np.diag(1 / total_precisions))
    left_out_means = values - inverse @ (values - means) / inverse.diagonal()
    left_out_variances = leave_one_out_variances(covariance, inverse)
    variances = 1 / (1 / left_out_variances[elements] + (total_precisions[elements] - precisions))
    centres = variances * ((left_out_means / left_out_variances)[elements] + (total_weighted[elements] - weighted))
    return Propagated(values, 1 / total_precisions, centres, variances, is_converged=False)


def propagate(means: Array, covariance: Array, bounds: Bounds) -> Propagated:
    """Return the pseudo-observations that stand for the bounds on a Gaussian vector with variances of at most 1."""
    prior_variances = np.maximum(covariance.diagonal(), LEAST_VARIANCE)[bounds.elements] + bounds.error_variances
    pseudo = PseudoObservations.matching(means[bounds.elements] - bounds.limits, prior_variances, bounds.sides)
    mismatches = []
    for _ in range(MAX_ITERATIONS):
        result = _combined(covariance, means, bounds, pseudo)
        margins = result.cavity_means - bounds.limits
        variances = result.cavity_variances + bounds.error_variances
        target = PseudoObservations.matching(margins, variances, bounds.sides)
        mismatches.append(pseudo.mismatch(target, margins, variances))
        if mismatches[-1] < TOLERANCE:
            return replace(result, is_converged=True)
        pseudo = pseudo.moved_towards(target, next_step(mismatches))
    return result


def given_measured(covariance: Array, values: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of the last elements of a centred Gaussian vector, given the first `values`."""
    count = len(values)
    factor = np.linalg.cholesky(covariance[:count, :count])
    weights = scipy.linalg.solve_triangular(factor, covariance[:count, count:], lower=True)
    whitened = scipy.linalg.solve_triangular(factor, values, lower=True)
    return weights.T @ whitened, covariance[count:, count:] - weights.T @ weights
