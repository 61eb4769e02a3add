"""Whether the model and the prior can explain the readings."""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.updating.density import PosteriorDensity
from stochfem.core.arrays import Array
from stochfem.numerics.inference.markov_chains import LARGEST_U

# The readings are unexplained if the measurement errors would leave such residuals less often than this.
_LEAST_P_VALUE = 1e-3
# The posterior is far from the prior if the prior has a smaller probability than this of lying as far out.
_LEAST_PRIOR_PROBABILITY = 1e-4
# An inferred error has taken up a mistake if it lies this far out in its own prior, as a standard normal value, and is
# so many times the prior std of the model.
_HIGH_ERROR = 2.3
_ERROR_PER_SPREAD = 3
# A variable this near to the end of the sampler's range is held there, and would have gone further.
_NEAR_THE_END = LARGEST_U - 1


@dataclass(frozen=True)
class Consistency:
    """How well the posterior agrees with the readings, and with the prior."""

    p_value: float
    """The posterior predictive p-value of the sum of the squared residuals, or of the largest one if that is less."""
    worst_reading: int
    worst_residual: float
    """How many stds the model lies from that reading."""
    distance: float
    """How many stds the posterior lies from the centre of the prior."""
    farthest_variable: int
    is_far_from_prior: bool
    is_beyond_reach: bool
    """Whether the readings push a variable to the end of the sampler's range."""
    excessive_error: str | None
    """An inferred error that has had to grow so large that its readings count as mere noise."""

    @property
    def has_misfit(self) -> bool:
        """Whether the residuals are too large for the measurement errors."""
        return self.p_value < _LEAST_P_VALUE

    @property
    def is_unexplained(self) -> bool:
        """Whether no possible values of the inputs explain the readings."""
        return self.has_misfit or self.is_beyond_reach or self.excessive_error is not None


def _excessive_error(density: PosteriorDensity, v: Array) -> str | None:
    """Return an inferred error that is high in its prior, and far exceeds the prior scatter of the model."""
    likelihood = density.likelihood
    errors = np.median(likelihood.errors(v), axis=0)
    spreads = np.ptp(np.quantile(density.in_prior, [0.16, 0.84], axis=0), axis=0)[likelihood.quantity_of] / 2
    for name, normals in zip(likelihood.error_priors, v.T, strict=True):
        own = [reading.inferred_error == name for reading in likelihood.readings]
        if normals.mean() > _HIGH_ERROR and errors[own].max() > _ERROR_PER_SPREAD * spreads[own].max():
            return name
    return None


def consistency(density: PosteriorDensity, points: Array) -> Consistency:
    """Return how well these points of the posterior agree with the readings, and with the prior."""
    means, stds = density.measured(points)
    residuals = np.abs(density.likelihood.residuals(means, stds, points[:, density.variables :])).clip(max=1e100)
    count = residuals.shape[1]
    of_sum = scipy.special.chdtrc(count, np.sum(residuals**2, axis=1)).mean()
    of_largest = np.minimum(1, 2 * count * scipy.special.ndtr(-residuals.max(axis=1))).mean()
    usual_residuals = np.median(residuals, axis=0)
    # The readings can move the posterior along no more directions than there are quantities and inferred errors.
    directions = min(points.shape[1], means.shape[1] + len(density.likelihood.error_priors))
    squared_distance = np.sum(points.mean(axis=0) ** 2)
    return Consistency(
        p_value=float(min(of_sum, of_largest)),
        worst_reading=int(usual_residuals.argmax()),
        worst_residual=float(usual_residuals.max()),
        distance=float(np.sqrt(squared_distance)),
        farthest_variable=int(np.abs(points).mean(axis=0).argmax()),
        is_far_from_prior=bool(scipy.special.chdtrc(directions, squared_distance) < _LEAST_PRIOR_PROBABILITY),
        is_beyond_reach=bool(np.mean(np.abs(points).max(axis=1) > _NEAR_THE_END) > 0.01),
        excessive_error=_excessive_error(density, points[:, density.variables :]),
    )
