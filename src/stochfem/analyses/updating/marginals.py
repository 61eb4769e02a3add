"""The statistics of the posterior's draws: of each input, inferred error, field, output and reading."""

from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.analyses.statistics.samples import sample_moments
from stochfem.analyses.updating.density import PosteriorDensity
from stochfem.analyses.updating.readings import NOTHING_GIVEN
from stochfem.analyses.updating.records import ComparedReading, UpdatedField, UpdatedInput, UpdatedOutput
from stochfem.analyses.updating.responses import Column, Responses
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.probability.marginals import Marginal

# A variable is informed if its distribution function has changed by this much somewhere. A shift of the mean by a tenth
# of the std does that, and so does a std that is a seventh smaller.
_NOTICEABLE_CHANGE = 0.04
# A surrogate predicts about so many values at once, and so many for a vector in all, but at no fewer points.
_VALUES_AT_ONCE = 2_000_000
_VALUES_PER_VECTOR = 20_000_000
_FEWEST_POINTS = 2000
# The model's value for each reading is predicted at so many points.
_POINTS_PER_READING = 4000


def _is_informed(normals: Array) -> bool:
    """Return whether the draws of a variable that is standard normal in the prior are noticeably otherwise."""
    probabilities = scipy.special.ndtr(np.sort(normals))
    return bool(np.abs(probabilities - np.linspace(0, 1, len(normals))).max() > _NOTICEABLE_CHANGE)


def updated_input(prior: Marginal, normals: Array, levels: Sequence[float]) -> UpdatedInput:
    """Return the statistics of a variable, from its draws as standard normal values of the prior."""
    moments = sample_moments(prior.from_normal_in_bulk(normals), levels)
    prior_mean, prior_std = prior.moments
    return UpdatedInput(
        mean=moments.mean,
        std=moments.std,
        quantiles=moments.quantiles,
        prior_mean=prior_mean,
        prior_std=prior_std,
        informed=_is_informed(normals),
    )


def updated_field(eigenvalues: Array, normals: Array) -> UpdatedField:
    """Return how far a field is informed, from the draws of its variables."""
    variance_left = eigenvalues @ normals.var(axis=0) / eigenvalues.sum()
    return UpdatedField(variance_left=min(1.0, variance_left), informed=any(map(_is_informed, normals.T)))


def scalar_draws(responses: Responses, output: str, u: Array) -> Array:
    """Return the surrogate's values of a scalar output at the points u."""
    predict = responses.predictor(NOTHING_GIVEN, [Column(output)], with_stds=False)
    return np.concatenate([predict(u[rows])[0][:, 0] for rows in blocks(len(u), _FEWEST_POINTS)])


def updated_scalar(draws: Array, levels: Sequence[float], trusted: bool) -> UpdatedOutput:
    """Return the statistics of a scalar output's draws."""
    moments = sample_moments(draws, levels)
    return UpdatedOutput(mean=moments.mean, std=moments.std, quantiles=moments.quantiles, trusted=trusted)


def updated_vector(responses: Responses, output: str, u: Array, trusted: bool) -> UpdatedOutput:
    """Return the mean and the std of each component of a vector output, from some of the points u."""
    length = responses.lengths[output]
    u = u[: max(_FEWEST_POINTS, _VALUES_PER_VECTOR // length)]
    means, stds = np.empty((2, length))
    for part in blocks(length, _VALUES_AT_ONCE // len(u)):
        predict = responses.predictor(NOTHING_GIVEN, [Column(output, i) for i in range(length)[part]], with_stds=False)
        values = np.concatenate([predict(u[rows])[0] for rows in blocks(len(u), _FEWEST_POINTS)])
        means[part] = values.mean(axis=0)
        stds[part] = values.std(axis=0, ddof=1)
    return UpdatedOutput(mean=means.tolist(), std=stds.tolist(), quantiles={}, trusted=trusted)


def compared_readings(density: PosteriorDensity, points: Array) -> list[ComparedReading]:
    """Return each reading beside the model's value for it, in the prior and at these points of the posterior."""
    likelihood = density.likelihood
    points = points[:_POINTS_PER_READING]
    values, _ = density.measured(points)
    errors = likelihood.errors(points[:, density.variables :]).mean(axis=0)
    return [
        ComparedReading(
            output=reading.output,
            component=None if reading.component is None else reading.component + 1,
            given=dict(reading.given),
            side=reading.side,
            value=reading.value,
            error=error,
            prior_mean=density.in_prior[:, quantity].mean(),
            prior_std=density.in_prior[:, quantity].std(),
            mean=values[:, quantity].mean(),
            std=values[:, quantity].std(),
        )
        for reading, quantity, error in zip(likelihood.readings, likelihood.quantity_of, errors, strict=True)
    ]
