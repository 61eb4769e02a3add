"""The posterior density on a surrogate, and the events within it, as the sampler takes them.

The sampler's variables are the study's standard normal variables, followed by one for each inferred error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.analyses.reliability.records import EventModes, Join, Mode
from stochfem.analyses.updating.likelihood import Likelihood
from stochfem.analyses.updating.readings import NOTHING_GIVEN
from stochfem.analyses.updating.responses import Column, Responses, deciding_column
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.inference.markov_chains import Chains, Particles
from stochfem.numerics.inference.sequential_monte_carlo import Exceedance, sample_exceedances, sample_posterior

_PRIOR_DRAWS = 2000
# An exact bound is blurred by this share of its quantity's prior interquartile range, so that a sampler can reach it.
_BLUR_OF_BOUNDS = 1e-4
# So many of the measured quantities show the sampler the directions that matter.
_MOST_FEATURES = 40
_MOST_VALUES = 5_000_000


class PosteriorDensity:
    """The posterior of the random variables, with a surrogate in place of the model."""

    def __init__(self, likelihood: Likelihood, responses: Responses, variables: int, with_stds: bool = True) -> None:
        self.likelihood = likelihood
        self.with_stds = with_stds
        self.responses = responses
        self.variables = variables
        self._predictors = [
            responses.predictor(given, columns, with_stds) for given, columns in likelihood.columns.items()
        ]
        self._blur = np.zeros(len(likelihood.quantities))
        self.in_prior, _ = self.measured(stream(0, "prior").standard_normal((_PRIOR_DRAWS, variables)))
        lower, upper = np.quantile(self.in_prior, [0.25, 0.75], axis=0)
        bounded = likelihood.quantity_of[likelihood.signs != 0]
        self._blur[bounded] = (_BLUR_OF_BOUNDS * (upper - lower) + 1e-12 * np.abs(upper) + 1e-150)[bounded]
        self._features = np.unique(np.linspace(0, len(self._blur) - 1, _MOST_FEATURES).astype(int))

    def some_of(self, points: Array, count: int) -> Array:
        """Return the first `count` points, or fewer if the measured quantities at so many would take much memory."""
        return points[: min(count, _MOST_VALUES // len(self.likelihood.readings))]

    def with_exact_surrogate(self) -> "PosteriorDensity":
        """Return the posterior that takes the surrogate's predictions as exact."""
        return PosteriorDensity(self.likelihood, self.responses, self.variables, with_stds=False)

    def measured(self, points: Array) -> tuple[Array, Array]:
        """Return the predicted means and stds of the measured quantities, each with the shape (points, quantities)."""
        means, stds = np.concatenate([predict(points[:, : self.variables]) for predict in self._predictors], axis=2)
        return means, np.maximum(stds, self._blur)

    def evaluate(self, points: Array) -> Particles:
        """Return the particles at some points."""
        means, stds = self.measured(points)
        v = points[:, self.variables :]
        features = np.column_stack([means[:, self._features], v])
        return Particles(points, self.likelihood.log(means, stds, v), features, np.zeros(len(points)))

    def sample(self, chains: Chains) -> tuple[Array, float]:
        """Return equally weighted points of the posterior in a random order, and the logarithm of the evidence."""
        particles, log_evidence = sample_posterior(
            self.evaluate, self.variables + len(self.likelihood.error_priors), chains
        )
        return particles.u, log_evidence


@dataclass(frozen=True)
class Event:
    """A failure mode or a system, with nothing given."""

    modes: list[Mode]
    join: Join | None
    columns: list[Column]
    """The column that decides each mode."""

    @classmethod
    def of(cls, event: EventModes, responses: Responses) -> "Event":
        """Return an event of the study with its columns."""
        modes, join = event
        return cls(modes, join, [deciding_column(mode.output, mode.side, responses.lengths) for mode in modes])

    @property
    def signs(self) -> Array:
        """For each mode, the factor 1 or -1 that makes larger values the failing ones."""
        return np.array([mode.sign for mode in self.modes])

    def excesses(self, values: Array) -> Array:
        """Return how far the columns' values lie past the threshold of each mode."""
        return np.asarray(self.signs * (values - [mode.threshold for mode in self.modes]))

    def joined(self, excesses: Array) -> Array:
        """Return the excess of the mode that decides, at each point."""
        return np.asarray(excesses.min(axis=1) if self.join == "all" else excesses.max(axis=1))


def _sample_alike_events(
    density: PosteriorDensity, events: list[Event], posterior: Array, chains: Chains, added_stds: float
) -> list[Exceedance]:
    """Return the exceedances of one system, or of modes that differ only in their thresholds."""
    first = events[0]
    predict = density.responses.predictor(NOTHING_GIVEN, first.columns, density.with_stds)
    # The modes of a system are compared in units of their spreads.
    units = np.ones(1)
    if first.join:
        spreads = predict(posterior[:, : density.variables])[0].std(axis=0)
        units = np.where(spreads > 0, spreads, 1)

    def evaluate(points: Array) -> Particles:
        means, stds = predict(points[:, : density.variables])
        return replace(
            density.evaluate(points), excess=first.joined((first.excesses(means) + added_stds * stds) / units)
        )

    thresholds = [event.modes[0].signed_threshold - first.modes[0].signed_threshold for event in events]
    return sample_exceedances(evaluate, posterior, thresholds, chains)


def sample_events(
    density: PosteriorDensity, events: Sequence[Event], posterior: Array, chains: Chains, added_stds: float = 0
) -> list[Exceedance]:
    """Return each event's posterior probability with a sample of it.

    With `added_stds`, an event also includes the points that lie within so many of the surrogate's stds of it.
    """
    alike: dict[object, list[int]] = {}
    for i, event in enumerate(events):
        alike.setdefault(i if event.join else (event.modes[0].output, event.modes[0].side), []).append(i)
    results: dict[int, Exceedance] = {}
    for positions in alike.values():
        sampled = _sample_alike_events(density, [events[i] for i in positions], posterior, chains, added_stds)
        results.update(zip(positions, sampled, strict=True))
    return [results[i] for i in range(len(events))]
