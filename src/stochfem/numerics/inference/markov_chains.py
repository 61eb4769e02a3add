"""Many Markov chains side by side, on a density that is a factor times that of independent standard normal variables.

The chains take two kinds of step. One is the Crank-Nicolson step (Cotter and others, 2013) about Student's distribution
that is fitted to a sample of the density; it stays efficient among many variables. The other adds the difference of
two points of that sample (ter Braak, 2006), which suits narrow modes, and jumps between them.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import scipy

from stochfem.core.arrays import Array

# No variable goes beyond this, where the standard normal tail has a probability of 1e-23.
LARGEST_U = 10.0
# Up to so many variables, every direction may matter. Among more, those that do are found by regression.
_FEW_VARIABLES = 12
# The reference distribution is standard normal, except where the sample's variance differs from 1 by this factor.
_NOTABLE_VARIANCE_RATIO = 2.5
# A reference with lighter tails than the density's would leave those tails unsampled, and rare events too improbable.
_DEGREES_OF_FREEDOM = 6
# The size of each kind of step is steered towards this rate of acceptance.
_TARGET_ACCEPTANCE = 0.3
# This share of the differences is added whole, which leads from one mode to the same place in another.
_SHARE_OF_JUMPS = 0.2


@dataclass(frozen=True)
class Particles:
    """Points with the values that decide their density. Each array has a row for each point."""

    u: Array
    log_likelihood: Array
    features: Array
    """Some smooth functions of u through which the density depends on it. They show the directions that matter."""
    excess: Array
    """How far each point lies within an event, if one is being sampled."""

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Array | slice) -> "Particles":
        return Particles(self.u[rows], self.log_likelihood[rows], self.features[rows], self.excess[rows])

    @classmethod
    def joined(cls, parts: list["Particles"]) -> "Particles":
        """Return the points of all the parts, in their order."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


# A function that returns the particles at the points u.
Evaluate = Callable[[Array], Particles]
# A function that returns, for each particle, the logarithm of the factor on the standard normal density.
LogFactor = Callable[[Particles], Array]


def _important_directions(sample: Particles) -> Array:
    """Return orthonormal columns that span the directions in which the features change, by linear regression."""
    variables = sample.u.shape[1]
    if variables <= _FEW_VARIABLES:
        return np.eye(variables)
    u = sample.u - sample.u.mean(axis=0)
    features = np.column_stack([sample.features, sample.excess])
    features = (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1e-300)
    gradients = np.linalg.solve(u.T @ u + 1e-6 * len(u) * np.eye(variables), u.T @ features)
    directions, sizes, _ = np.linalg.svd(gradients, full_matrices=False)
    return np.asarray(directions[:, sizes >= 1e-3 * sizes[0]])


def _changed_directions(u: Array, candidates: Array) -> Array:
    """Return orthonormal columns, within the candidates, along which the points u are far from standard normal.

    Fitting a distribution along any other would only add the noise of the sample, which then grows from stage to stage.
    """
    along = u @ candidates
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(along.T)))
    is_changed = (variances < 1 / _NOTABLE_VARIANCE_RATIO) | (variances > _NOTABLE_VARIANCE_RATIO)
    return np.asarray(candidates @ scipy.linalg.orth(np.column_stack([axes[:, is_changed], along.mean(axis=0)])))


class Proposals:
    """The two kinds of step for one sample. Each returns its points with the logarithm of a ratio for Metropolis."""

    def __init__(self, sample: Particles, rng: np.random.Generator) -> None:
        self._rng = rng
        self._important = _important_directions(sample)
        self._sample = sample.u @ self._important
        self._directions = _changed_directions(sample.u, self._important)
        along = sample.u @ self._directions
        self._mean = along.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(along.T)))
        stds = np.sqrt(np.maximum(variances, 1e-20))
        self._from_white = (axes * stds).T
        self._to_white = axes / stds

    def order(self, u: Array) -> Array:
        """Return the order of some points along a random direction in which the sample differs from the prior."""
        return np.argsort(u @ (self._directions @ self._rng.standard_normal(self._directions.shape[1])))

    def crank_nicolson(self, u: Array, sizes: Array) -> tuple[Array, Array]:
        """Return steps that keep the fitted distribution. One of the size 1 is independent of its start."""
        sizes = np.minimum(sizes, 1)
        kept = np.sqrt(1 - sizes**2)
        along = u @ self._directions
        white = (along - self._mean) @ self._to_white
        power = (_DEGREES_OF_FREEDOM + white.shape[1]) / 2
        squares = _DEGREES_OF_FREEDOM + np.sum(white**2, axis=1)
        # Student's distribution is a normal one with a random variance, which is drawn here given the present point.
        stds = np.sqrt(squares / 2 / self._rng.gamma(power, size=len(u)))
        new_white = kept * white + sizes * stds[:, None] * self._rng.standard_normal(white.shape)
        new_squares = _DEGREES_OF_FREEDOM + np.sum(new_white**2, axis=1)
        new_along = self._mean + new_white @ self._from_white
        points = kept * u + sizes * self._rng.standard_normal(u.shape)
        points += (new_along - points @ self._directions) @ self._directions.T
        return points, np.sum(along**2 - new_along**2, axis=1) / 2 + power * np.log(new_squares / squares)

    def difference(self, u: Array, sizes: Array) -> tuple[Array, Array]:
        """Return steps that are multiples of the difference between two points of the sample."""
        first, second = self._sample[self._rng.integers(len(self._sample), size=(2, len(u)))]
        factors = np.where(self._rng.random(sizes.shape) < _SHARE_OF_JUMPS, 1, sizes)
        points = u + (factors * (first - second)) @ self._important.T
        return points, np.sum(u**2 - points**2, axis=1) / 2


class Chains:
    """A set of chains. It remembers the sizes of its steps from one density to the next."""

    def __init__(self, count: int, length: int, rng: np.random.Generator) -> None:
        self.count = count
        self.length = length
        self.rng = rng
        self._log_sizes = np.zeros(2)

    def run(self, sample: Particles, proposals: Proposals, evaluate: Evaluate, log_factor: LogFactor) -> Particles:
        """Return every state of chains that start at points of an equally weighted sample of the density."""
        steps = (proposals.crank_nicolson, proposals.difference)
        # A difference leaves all but the important directions as they are, so it is of less use among many variables.
        kinds = (0, 1) if sample.u.shape[1] <= _FEW_VARIABLES else (0, 0, 0, 0, 1)
        starts = (np.arange(self.count) + self.rng.random()) * len(sample) / self.count
        # Evenly spaced points of an ordered sample give each mode its share of the chains.
        states = [sample[proposals.order(sample.u)[starts.astype(int)]]]
        for step in range(self.length - 1):
            kind = kinds[step % len(kinds)]
            current = states[-1]
            sizes = np.exp(self._log_sizes[kind] + self.rng.uniform(-1, 1, (self.count, 1)))
            points, log_ratios = steps[kind](current.u, sizes)
            proposed = evaluate(points.clip(-LARGEST_U, LARGEST_U))
            log_ratios += log_factor(proposed) - log_factor(current)
            is_accepted = (np.log(self.rng.random(self.count)) < log_ratios) & (np.abs(points).max(axis=1) < LARGEST_U)
            states.append(Particles.joined([current, proposed])[np.arange(self.count) + self.count * is_accepted])
            change = (is_accepted.mean() - _TARGET_ACCEPTANCE) * 2 / np.sqrt(1 + step / 4)
            self._log_sizes[kind] = np.clip(self._log_sizes[kind] + change, -10, 0)
        return Particles.joined(states)
