"""The values of discrete inputs among the runs: which are missing, which to add, and what each run then counts for.

A model may do anything at a value of a discrete input, so no surrogate can predict a value that was never run. A sample
misses a rare value, and so gets added runs at it. These are more frequent than their probability says, so they serve
only to fit and to test a surrogate, and count for less in its error.

A combination is one value each of one, two or three discrete inputs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, islice

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint

# A combination with a smaller probability is left out, as is the far tail of a continuous input.
_LEAST_PROBABILITY = 1e-10
# An input with more values than its polynomials can tell apart stands for a continuous quantity. A run then speaks for
# the values within this many of the input's standard deviations.
_MOST_SEPARATE_VALUES = 16
_CLOSE_IN_STDS = 0.25
# The runs that a value needs to show its effect and how that changes with other inputs, with one run left out to test
# it. A combination of several inputs needs fewer, since it shares its runs with their values.
_RUNS_FOR_A_VALUE = 5
_RUNS_FOR_A_COMBINATION = 3
# A larger design asks for more: this part of the runs that each combination would get if all were equally probable.
_PART_OF_EQUAL_SHARE = 0.1
# A combination is over-represented with this many times its expected runs, and never needs more than the equal share
# divided by this. An even sample of equally probable values thus gets neither added runs nor weights.
_UNEVEN = 2
# The added runs number at most this share of the sample's, or the fixed number if that is more.
_MOST_ADDED_SHARE = 0.5
_MOST_ADDED_TO_FEW = 10
# Many discrete inputs have too many pairs and triples to go through. At most this many of each are looked at.
_MOST_SETS = 1000


@dataclass(frozen=True, eq=False)
class _InputSet:
    """One, two or three discrete inputs, by their columns. Their combinations are numbered as an array's entries."""

    columns: tuple[int, ...]
    marginals: tuple[Discrete, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each input."""
        return tuple(len(marginal.values) for marginal in self.marginals)

    @cached_property
    def probabilities(self) -> Array:
        """The probability of each combination."""
        return np.asarray(reduce(np.kron, [np.array(marginal.probabilities) for marginal in self.marginals]))

    @property
    def is_like_continuous(self) -> bool:
        """Whether this is a single input with so many values that neighbouring ones can speak for each other."""
        return len(self.columns) == 1 and self.shape[0] > _MOST_SEPARATE_VALUES

    def values(self, combination: int) -> list[float]:
        """Return each input's value in a combination."""
        indices = np.unravel_index(combination, self.shape)
        return [marginal.values[index] for marginal, index in zip(self.marginals, indices, strict=True)]

    def combinations_at(self, x: Array) -> Array:
        """Return the number of the combination at each of the physical points x."""
        indices = [marginal.nearest_index(x[:, i]) for i, marginal in zip(self.columns, self.marginals, strict=True)]
        return np.asarray(np.ravel_multi_index(indices, self.shape))

    def counts(self, x: Array) -> Array:
        """Return how many of the points x have each combination."""
        return np.bincount(self.combinations_at(x), minlength=len(self.probabilities))

    def nearest_run_values(self, counts: Array) -> Array:
        """Return, for each value of a single input, the number of the nearest value that has a run."""
        values = np.array(self.marginals[0].values)
        run = np.flatnonzero(counts)
        return np.asarray(run[np.searchsorted((values[run[1:]] + values[run[:-1]]) / 2, values)])

    def unknown(self, counts: Array) -> Array:
        """Return a mask of the combinations that have no run, nor a close value that has one."""
        is_unknown = (counts == 0) & (self.probabilities > _LEAST_PROBABILITY)
        if self.is_like_continuous:
            values = np.array(self.marginals[0].values)
            _, std = self.marginals[0].moments
            is_unknown &= np.abs(values - values[self.nearest_run_values(counts)]) > _CLOSE_IN_STDS * std
        return np.asarray(is_unknown)

    def most_runs_needed(self, size: int) -> int:
        """Return the number of runs that each combination should have, for a sample of this size."""
        if self.is_like_continuous:
            return 1
        equal_share = size / len(self.probabilities)
        least = _RUNS_FOR_A_VALUE if len(self.columns) == 1 else _RUNS_FOR_A_COMBINATION
        return max(1, int(min(max(least, _PART_OF_EQUAL_SHARE * equal_share), equal_share / _UNEVEN)))

    def lacking(self, counts: Array, runs: int, size: int) -> Array:
        """Return a mask of the combinations that need so many runs and have fewer, for a sample of this size."""
        if _UNEVEN * len(counts) > size:
            return self.unknown(counts)
        return np.asarray((counts < runs) & (self.probabilities > _LEAST_PROBABILITY))


def _input_sets(joint: Joint, rank: int, size: int) -> Iterator[_InputSet]:
    """Yield the sets of `rank` discrete inputs whose combinations a sample of this size should all have.

    Every single input is one. Several are one only if an even sample would have two runs at each combination, with room
    to spare. Otherwise most combinations have one run or none, and cross-validation measures the error of that.
    """
    discrete = {i: marginal for i, marginal in enumerate(joint.marginals) if isinstance(marginal, Discrete)}
    for columns in islice(combinations(discrete, rank), None if rank == 1 else _MOST_SETS):
        inputs = _InputSet(columns, tuple(discrete[i] for i in columns))
        if rank == 1 or 2 * _UNEVEN * math.prod(inputs.shape) <= size:
            yield inputs


def _point_at(joint: Joint, inputs: _InputSet, combination: int, number: int, seed: int, purpose: str) -> Array:
    """Return point `number` of a combination's own Sobol' sequence, as standard normal variables."""
    u = sobol([number + 1], joint.size, stream(seed, f"{purpose} at {inputs.columns} {combination}"))[number]
    for i, marginal, value in zip(inputs.columns, inputs.marginals, inputs.values(combination), strict=True):
        u[i] = marginal.to_normal(np.array([value]))[0]
    return np.asarray(u)


def added_points(joint: Joint, x: Array, seed: int, purpose: str) -> Array:
    """Return the standard normal points to add to a sample x, so that each combination has the runs that it needs.

    Single values come before pairs and triples. Among each of those, every combination gets one run before any gets a
    second, and the most probable goes first, until the limit on added runs is reached. A combination draws its points
    from a sequence of its own, so a larger sample asks for the same ones again.
    """
    size = len(x)
    limit = max(_MOST_ADDED_TO_FEW, int(_MOST_ADDED_SHARE * size))
    points: list[Array] = []
    for rank in (1, 2, 3):
        counts = {inputs: inputs.counts(x) for inputs in _input_sets(joint, rank, size)}
        if points:
            added_x = joint.physical(np.array(points))
            counts = {inputs: count + inputs.counts(added_x) for inputs, count in counts.items()}
        drawn = {inputs: np.zeros_like(count) for inputs, count in counts.items()}
        for inputs, combination in _requests(counts, size):
            if len(points) == limit:
                break
            points.append(_point_at(joint, inputs, combination, drawn[inputs][combination], seed, purpose))
            drawn[inputs][combination] += 1
            new_x = joint.physical(points[-1][None])
            for other, count in counts.items():
                count[other.combinations_at(new_x)] += 1
    return np.array(points).reshape(-1, joint.size)


def _requests(counts: dict[_InputSet, Array], size: int) -> Iterator[tuple[_InputSet, int]]:
    """Yield the combination that needs the next run. The caller must add that run to the `counts` before it goes on."""
    needed = {inputs: inputs.most_runs_needed(size) for inputs in counts}
    for runs in range(1, max(needed.values(), default=0) + 1):
        lacking = []
        for inputs, count in counts.items():
            if runs <= needed[inputs]:
                lacking += [(inputs, int(k)) for k in np.flatnonzero(inputs.lacking(count, runs, size))]
        for inputs, combination in sorted(lacking, key=lambda item: -item[0].probabilities[item[1]]):
            if inputs.lacking(counts[inputs], runs, size)[combination]:
                yield inputs, combination


def run_weights(joint: Joint, x: Array) -> Array:
    """Return the weight of each run in a mean over the distribution of the inputs. The weights have the mean 1.

    They are equal, except that the runs at an over-represented combination share its probability among them.
    """
    weights = np.ones(len(x))
    for rank in (1, 2, 3):
        for inputs in _input_sets(joint, rank, len(x)):
            counts = inputs.counts(x)
            probabilities = inputs.probabilities
            if inputs.is_like_continuous:
                probabilities = np.bincount(inputs.nearest_run_values(counts), probabilities, len(counts))
            at_runs = inputs.combinations_at(x)
            ratios = len(x) * probabilities[at_runs] / counts[at_runs]
            weights = np.minimum(weights, np.where(_UNEVEN * ratios < 1, ratios, 1))
    return np.asarray(weights / weights.mean())


@dataclass(frozen=True)
class MissingValues:
    """The values of one discrete input, or the pairs of values of two, that no run has."""

    names: list[str]
    values: list[list[float]]
    """For each missing combination, the value of each input. The most probable comes first."""
    probability: float
    """The probability of all of them together."""


def missing_values(joint: Joint, x: Array, size: int) -> list[MissingValues]:
    """Return what the runs at x lack: values of discrete inputs, and pairs of values that were run only apart.

    `size` is that of the sample, without any added runs.
    """
    missing = []
    is_run = {}
    for rank in (1, 2):
        for inputs in _input_sets(joint, rank, size):
            counts = inputs.counts(x)
            is_unknown = inputs.unknown(counts)
            if rank == 1:
                is_run[inputs.columns[0]] = counts > 0
            else:
                is_unknown &= np.outer(*(is_run[i] for i in inputs.columns)).ravel()
            unknown = sorted(np.flatnonzero(is_unknown), key=lambda k: -inputs.probabilities[k])
            if unknown:
                names = [joint.names[i] for i in inputs.columns]
                values = [inputs.values(int(k)) for k in unknown]
                missing.append(MissingValues(names, values, float(inputs.probabilities[unknown].sum())))
    return missing
